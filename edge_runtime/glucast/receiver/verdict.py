"""What the streams mean at one moment: which alarm is in force, and which reading is shown for it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from glucast.alarms import Alarm
from glucast.forecast import Forecast
from glucast.receiver.levels import NO_DATA, SEVERITY, URGENT_HIGH
from glucast.receiver.limits import Profile
from glucast.receiver.stream import AHEAD, BEHIND, FRESH_S, ONE_READING_S, Arrival, Stream

SETTLE_S = 15
"""A reading that may have a successor waits this long for it, in case it is part of a backfill."""
_MAY_HAVE_SUCCESSOR_S = 270
_LOST_LOW_S = 2 * 3600


class Current(NamedTuple):
    """What one stream says now."""

    stream: Stream
    arrival: Arrival
    forecast: Forecast
    profile: Profile
    now_s: float

    @property
    def level(self) -> str:
        is_high = self.forecast.alarm == Alarm.HIGH
        is_urgent = is_high and self.profile.limits.is_urgent_high(self.arrival.glucose_mg_dl)
        return URGENT_HIGH if is_urgent else self.forecast.alarm.value

    @property
    def is_low(self) -> bool:
        return self.arrival.glucose_mg_dl < self.profile.limits.low_mg_dl

    @property
    def age_s(self) -> float:
        """For a stream whose dates are behind, it counts from when the reading came."""
        return self.now_s - (self.arrival.arrived_s if self.stream.fault == BEHIND else self.arrival.taken_s)

    @property
    def is_new_low(self) -> bool:
        """A low that comes late has its turn to sound, or a snoozed outage would hide it."""
        new = [each for each in self.stream.arrivals[-3:] if self.now_s - each.arrived_s < ONE_READING_S]
        return self.is_low and any(each.delay_s <= FRESH_S for each in new)

    @property
    def outranks_no_data(self) -> bool:
        is_high = self.forecast.alarm == Alarm.HIGH and self.stream.fault == BEHIND
        return self.is_new_low or is_high or (self.is_low and self.stream.fault is not None)

    @property
    def is_settling(self) -> bool:
        return (
            self.arrival.delay_s > _MAY_HAVE_SUCCESSOR_S
            and abs(self.now_s - self.arrival.arrived_s) < SETTLE_S
        )


class Verdict(NamedTuple):
    level: str
    shown: Current | None
    trusted_s: float
    """When the last trustworthy reading was taken."""
    is_fresh: bool = False
    is_settling: bool = False
    """Whether its sound should wait a moment."""
    other_mg_dl: float | None = None
    """What the stream says that disagrees most."""
    lost_low_mg_dl: float | None = None
    is_on_fallback: bool = False
    """Whether the fallback alone has a fresh reading."""


def decide(currents: Sequence[Current], now_s: float, started_s: float, no_data_s: float) -> Verdict:
    """Times are on the steady clock."""
    trusted = {each.stream: at_s for each in currents if (at_s := each.stream.trusted_s) is not None}
    trusted_s = max(trusted.values(), default=started_s)
    is_outage = now_s - trusted_s > no_data_s

    def holds(each: Current) -> bool:
        """A stale one holds until `no_data`, unless a later one is its own uploader's or is not low."""
        later = [c for c in currents if trusted.get(c.stream, -math.inf) > now_s - each.age_s + ONE_READING_S]
        is_relieved = any(not c.is_low or c.stream.name == each.stream.name for c in later)
        return each.age_s <= FRESH_S or each.is_new_low or (each.age_s <= no_data_s and not is_relieved)

    # Where the two sources carry one sensor, the slower would repeat a low that has ended.
    latest = [each for each in currents if not any(each.stream.trails(other.stream) for other in currents)]
    held = list(filter(holds, latest))
    deciding = [each for each in held if each.outranks_no_data or not is_outage]
    if is_outage and deciding:
        # If a misdated high takes the place of no_data, a misdated urgent high must not be passed over.
        deciding += [each for each in held if each.level == URGENT_HIGH and each.stream.fault == AHEAD]

    def precedence(each: Current) -> tuple[float, ...]:
        at_s = trusted.get(each.stream, -math.inf)
        is_timely = each.stream.is_followed and at_s > trusted_s - ONE_READING_S
        return SEVERITY[each.level], -each.arrival.glucose_mg_dl * each.is_low, is_timely, at_s

    if not deciding:
        known = [each for each in currents if each.stream in trusted] or currents
        last = [each for each in known if each.age_s <= min(c.age_s for c in known) + ONE_READING_S]
        shown = max(last, key=precedence, default=None)
        return Verdict(
            NO_DATA if is_outage else "", shown, trusted_s, is_settling=bool(shown and shown.is_settling)
        )
    shown = max(deciding, key=precedence)
    level, shown_mg_dl = shown.level, shown.arrival.glucose_mg_dl
    others = [each.arrival.glucose_mg_dl for each in held if _disagree(shown, each)]
    lost = [c for c in latest if c.is_low and c not in held and c.stream.name != shown.stream.name]
    working = [stream for stream, at_s in trusted.items() if now_s - at_s <= min(FRESH_S, no_data_s)]
    return Verdict(
        level,
        shown,
        trusted_s,
        # One reading from the future is worth its alarm, but must not pass for a working feed.
        is_fresh=bool(level) or shown.stream in trusted,
        is_settling=all(each.is_settling for each in deciding if each.level == level),
        other_mg_dl=max(others, key=lambda other: abs(other - shown_mg_dl), default=None),
        lost_low_mg_dl=min((c.arrival.glucose_mg_dl for c in lost if c.age_s < _LOST_LOW_S), default=None),
        is_on_fallback=bool(working) and all(stream.is_fallback for stream in working),
    )


def _disagree(one: Current, other: Current) -> bool:
    """Two sensors on one body differ by a tenth or so. Across the limit of a low, any difference counts."""
    lower, higher = sorted((one.arrival.glucose_mg_dl, other.arrival.glucose_mg_dl))
    return one.is_low != other.is_low or higher - lower > max(15, 0.2 * lower)
