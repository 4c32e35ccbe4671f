"""The wearer's lows by their own limit, each with what sounded before it.

They are found in the readings and not in the alarms, so one that the receiver missed is still listed.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal, NamedTuple, TypeVar

from glucast.readings import Readings
from glucast.receiver.levels import LOWS
from glucast.receiver.policy import EPISODE_END_S
from glucast_train.replay.clock import WearerClock
from glucast_train.replay.episodes import Episodes
from glucast_train.replay.playback import Change, Playback, Sounding

MIN_LEAD_S = 30
MAX_LEAD_S = 3600
"""An earlier warning is not taken to be of this low."""

WhyUnwarned = Literal["silent", "held_back", "gap", "no_forecast", "warning_ended", "not_foreseen"]
_Timed = TypeVar("_Timed", Sounding, Change)


@dataclass
class Low:
    start_s: int
    last_s: int
    """When it was last known to be low."""
    lowest_mg_dl: float
    limit_mg_dl: float
    first_row: int
    lead_minutes: float | None = None
    why_unwarned: WhyUnwarned | None = None
    sounded_after_minutes: float | None = None
    """From its start to the first measured low alarm, or None if none sounded while it lasted."""


class FalseWarning(NamedTuple):
    time_s: int
    is_cut_short: bool
    """Whether the readings stopped within the hour, so that a low may have gone unseen."""


def between(timed: Sequence[_Timed], first_s: float, last_s: float) -> Sequence[_Timed]:
    """Both ends are included."""
    time_of = attrgetter("time_s")
    return timed[bisect_left(timed, first_s, key=time_of) : bisect_right(timed, last_s, key=time_of)]


def find_lows(
    readings: Readings,
    clock: WearerClock,
    playback: Playback,
    episodes: Episodes,
    gap_s: float,
    silent: Sequence[str],
) -> list[Low]:
    """Readings that are more than `gap_s` apart have a gap between them."""
    lows, times_s = _in_readings(readings, clock, playback, gap_s), readings.time_s
    for number, low in enumerate(lows):
        # What sounded for the low before is no warning of this one.
        since_s = max(low.start_s - MAX_LEAD_S, lows[number - 1].last_s + 1 if number else -math.inf)
        warnings = [s for s in between(playback.soundings, since_s, low.start_s - 1) if s.level == "low_soon"]
        episode = episodes.latest(LOWS, low.start_s)
        is_on = episode and episode.end_s >= low.start_s
        # A warning that had long been withdrawn was a reassurance by the time that the low came.
        standing = [each for each in warnings if is_on and episodes.of(each) is episode]
        # A repeat that falls just before the low gives no time to act.
        standing = [each for each in standing if low.start_s - each.time_s >= MIN_LEAD_S]
        before_s = int(times_s[low.first_row - 1]) if low.first_row else -math.inf
        if standing:
            low.lead_minutes = (low.start_s - standing[0].time_s) / 60
        elif times_s[low.first_row] - before_s > gap_s:
            low.why_unwarned = "gap"
        elif _was_shown(playback.changes, low.start_s):
            low.why_unwarned = "silent" if "low_soon" in silent else "held_back"
        elif warnings:
            low.why_unwarned = "warning_ended"
        else:
            low.why_unwarned = "no_forecast" if before_s in playback.unforecast_s else "not_foreseen"
        # Its last reading is in force until the next one comes, or until it is stale.
        after = times_s[times_s.searchsorted(low.last_s, "right") :][:1].tolist()
        during = between(playback.soundings, low.start_s, min([low.last_s + gap_s, *(s - 1 for s in after)]))
        first = next((each for each in during if each.level in LOWS[1:]), None)
        low.sounded_after_minutes = (first.time_s - low.start_s) / 60 if first else None
    return lows


def _was_shown(changes: Sequence[Change], start_s: int) -> bool:
    """Whether `low_soon` was in force as the low began."""
    count = bisect_left(changes, start_s, key=attrgetter("time_s"))
    return count > 0 and changes[count - 1].level == "low_soon"


def _in_readings(readings: Readings, clock: WearerClock, playback: Playback, gap_s: float) -> list[Low]:
    lows: list[Low] = []
    recovered_s, before_s = -math.inf, -math.inf
    rows = zip(readings.time_s.tolist(), readings.glucose_mg_dl.tolist(), strict=True)
    for row, (time_s, glucose_mg_dl) in enumerate(rows):
        if time_s - before_s > gap_s:
            recovered_s = -math.inf
        before_s = time_s
        is_under = glucose_mg_dl < clock.limits(time_s).low_mg_dl
        low_s = time_s if is_under else playback.judged_low_s.get(time_s)
        if low_s is None:
            recovered_s = min(recovered_s, time_s)
            continue
        if low_s - recovered_s >= EPISODE_END_S:
            lows.append(Low(low_s, low_s, glucose_mg_dl, clock.limits(low_s).low_mg_dl, row))
        lows[-1].last_s, lows[-1].lowest_mg_dl = low_s, min(lows[-1].lowest_mg_dl, glucose_mg_dl)
        recovered_s = math.inf
    return lows


def find_false_warnings(
    readings: Readings, lows: Sequence[Low], episodes: Episodes, gap_s: float
) -> list[FalseWarning]:
    """The alarms that only ever warned, and had no low within an hour of their last sounding."""
    found, times_s = [], readings.time_s
    for episode in episodes.by_family[LOWS]:
        if not episode.soundings:
            continue
        first_s, until_s = episode.soundings[0].time_s, episode.soundings[-1].time_s + MAX_LEAD_S
        count = bisect_right(lows, max(until_s, episode.end_s), key=attrgetter("start_s"))
        if not count or lows[count - 1].last_s < episode.start_s:
            seen_s = times_s[times_s.searchsorted(first_s, "right") - 1 : times_s.searchsorted(until_s) + 1]
            is_cut_short = seen_s[-1] < until_s or (seen_s[1:] - seen_s[:-1] > gap_s).any()
            found.append(FalseWarning(first_s, bool(is_cut_short)))
    return found
