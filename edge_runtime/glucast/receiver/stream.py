"""One stream: the readings of one sensor, through one uploader, on one clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from operator import attrgetter
from typing import NamedTuple

from glucast.receiver.limits import Limits
from glucast.receiver.store import Reading
from glucast.units import SENSOR_LOW_MG_DL

FRESH_S = 20 * 60
AHEAD_S = 5 * 60
"""How far a date may be ahead of the clock before it counts as in the future."""
ONE_READING_S = 360
STUCK_S = 3600
FALLBACK = "fallback:"
"""It starts the name of each stream that comes from the fallback source."""

# What can be wrong with a stream, as it is told to people.
AHEAD = "Some readings are dated in the future; check the phone's clock."
BEHIND = "New readings are dated long ago; check the phone's clock."
STUCK = "The sensor has given one value for an hour, and seems to be stuck."

DUE_S = {60: 45, 120: 105, 180: 165, 300: 225, 900: 225}
"""By a sensor's period, how soon after one reading its next can come."""
CLOCK_SLACK_S = 90
ONE_POLL_S = 10
NEARBY = 6

time_of = attrgetter("time_s")


class Arrival(NamedTuple):
    """A reading, and when it first came."""

    time_s: int
    glucose_mg_dl: float
    offset_s: int
    key: str | None
    arrived_s: float
    """On the steady clock."""
    delay_s: float
    """Its age then, which is negative if it was dated ahead."""

    @property
    def reading(self) -> Reading:
        return Reading(*self[:4])

    @property
    def taken_s(self) -> float:
        """On the steady clock. Whatever its date, it was not measured after it came."""
        return self.arrived_s - max(self.delay_s, 0.0)


Trace = Sequence[Arrival] | Sequence[Reading]


def period_s(trace: Trace) -> int:
    """Three short steps in a row show a fast sensor. Interleaved streams make short and long in turn."""
    steps_s = [later - first for first, later in pairwise(map(time_of, trace))]
    step_s = min(map(max, steps_s, steps_s[1:], steps_s[2:]), default=math.inf)
    return next((period for period in DUE_S if step_s <= period + (15 if period < 300 else period / 2)), 300)


@dataclass(eq=False)
class Stream:
    name: str | None
    """None for readings that were stored without one. They take the first that is offered."""
    arrivals: list[Arrival]
    """By date, and never empty."""
    is_followed: bool = False
    """By the model."""
    is_backdated: bool = False
    """Whether its readings came dated among their uploader's older ones. They count if they keep coming."""

    @property
    def newest(self) -> Arrival:
        return self.arrivals[-1]

    @property
    def is_fallback(self) -> bool:
        return bool(self.name and self.name.startswith(FALLBACK))

    def current(self, limits: Limits) -> Arrival:
        """The newest, or a low just before it: a reading that comes early may be another sensor's."""
        since_s = self.newest.time_s - DUE_S[period_s(self.arrivals[-NEARBY:])]
        latest = [each for each in self.arrivals[-NEARBY:] if each.time_s > since_s]
        lowest = min(latest, key=lambda each: each.glucose_mg_dl)
        is_worse = limits.alarm(lowest.glucose_mg_dl) != limits.alarm(self.newest.glucose_mg_dl)
        return lowest if lowest.glucose_mg_dl < limits.low_mg_dl and is_worse else self.newest

    @property
    def fault(self) -> str | None:
        newest = self.newest
        if newest.delay_s < -AHEAD_S:
            return AHEAD
        # Unlike a backfill, a stream on a slow clock goes on, a reading at a time, and stays as late.
        if newest.delay_s > FRESH_S and not newest.key and (before := self._before_last_poll()):
            step_s = min(newest.time_s - self.arrivals[-2].time_s, 900)
            if FRESH_S - 300 < before.delay_s <= newest.delay_s + step_s + CLOCK_SLACK_S:
                return BEHIND
        return STUCK if self._is_stuck() else None

    @property
    def trusted_s(self) -> float | None:
        """When it last showed that the sensor works. One upload of dates in the future shows nothing."""
        latest: Arrival | None = self.newest
        if self.newest.delay_s < -AHEAD_S:
            # A fast clock stays ahead by the same amount, from one poll to another.
            pairs = combinations(self.arrivals[: -3 * NEARBY : -1], 2)
            latest = next((later for later, earlier in pairs if _keeps_its_lead(earlier, later)), None)
        return latest and (-math.inf if self._is_stuck() else latest.taken_s)

    def is_continued_by(self, other: "Stream") -> bool:
        """Whether the other is this one on a clock that has been set: it took over, and has kept coming."""
        if other.name != self.name or len(other.arrivals) < 2 or other.trusted_s is None:
            return False
        is_misdated = self.fault == BEHIND or min(self.newest.delay_s, other.newest.delay_s) < -CLOCK_SLACK_S
        first, second = other.arrivals[:2]
        return is_misdated and self.newest.arrived_s <= first.arrived_s < second.arrived_s - ONE_POLL_S

    def trails(self, other: "Stream") -> bool:
        """Whether the other source has had its last readings too, and a sound one since."""
        if self.is_fallback == other.is_fallback or other.newest.time_s <= self.newest.time_s + CLOCK_SLACK_S:
            return False
        # Two sensors may agree for a few minutes by chance, and at a sensor's LOW whatever the glucose.
        since_s = max(self.newest.time_s - FRESH_S, other.arrivals[0].time_s) - CLOCK_SLACK_S
        last = [each for each in self.arrivals if each.time_s >= since_s]
        is_long = bool(last) and last[-1].time_s - last[0].time_s >= FRESH_S / 2
        is_telling = is_long and any(each.glucose_mg_dl > SENSOR_LOW_MG_DL + 2 for each in last[-3:])
        return (
            is_telling and other.newest.delay_s >= -CLOCK_SLACK_S and not other.fault and other.has_all(last)
        )

    def has_all(self, readings: Trace) -> bool:
        """As a second uploader of the same sensor would, give or take its rounding and its clock."""
        return all(
            any(
                abs(a.time_s - r.time_s) <= CLOCK_SLACK_S and abs(a.glucose_mg_dl - r.glucose_mg_dl) < 1
                for a in self.arrivals
            )
            for r in readings
        )

    def _is_stuck(self) -> bool:
        newest = self.newest
        for later, earlier in pairwise(reversed(self.arrivals)):
            if earlier.glucose_mg_dl != newest.glucose_mg_dl or later.time_s - earlier.time_s > FRESH_S:
                break
            if newest.time_s - earlier.time_s >= STUCK_S - 30:
                # At the ends of its range, a sensor repeats one value by design.
                return 41 < newest.glucose_mg_dl < 399
        return False

    def _before_last_poll(self) -> Arrival | None:
        """The latest reading that came in an earlier poll than the newest, unless the stream then paused."""
        earlier = (a for a in reversed(self.arrivals) if a.arrived_s < self.newest.arrived_s - ONE_POLL_S)
        found = next(earlier, None)
        return found if found and self.newest.arrived_s - found.arrived_s <= 2 * FRESH_S else None


def _keeps_its_lead(earlier: Arrival, later: Arrival) -> bool:
    is_next = ONE_POLL_S < later.arrived_s - earlier.arrived_s <= 2 * FRESH_S
    return is_next and abs(later.delay_s - earlier.delay_s) <= 60
