"""Which of an uploader's streams a new reading is of, going by its time, its value and its clock."""

import bisect
import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from glucast.receiver.stream import (
    AHEAD_S,
    BEHIND,
    CLOCK_SLACK_S,
    DUE_S,
    FRESH_S,
    NEARBY,
    ONE_POLL_S,
    Arrival,
    Stream,
    Trace,
    period_s,
    time_of,
)

# How much each of these counts against a stream, beside a difference in mg/dL.
_MISSED_READING, _OTHER_POLL, _OFF_BEAT, _NEW_STREAM, _STRAY, _ENDED = 12, 10, 10, 20, 100, 1000
_CLEARLY_BETTER = 3
_FEWEST_COPIES = 6
_LONGEST_STEP_S = 16 * 60

Pair = tuple[int, float]
"""The time and value of a reading."""


class Context(NamedTuple):
    """What else a new reading's uploader has sent."""

    times_s: list[int]
    """Of all its readings, in order."""
    runs_ahead: bool
    """Whether several in this delivery are dated in the future."""
    low_mg_dl: float

    def is_each_minute(self, time_s: int) -> bool:
        row = bisect.bisect_left(self.times_s, time_s)
        steps_s = [later - first for first, later in pairwise(self.times_s[max(row - 3, 0) : row + 4])]
        return len(steps_s) >= 3 and all(45 <= step_s <= 75 for step_s in steps_s)


def place(name: str, arrival: Arrival, streams: Sequence[Stream], context: Context) -> Arrival | None:
    """Puts a reading in the stream that it fits best. Returns any reading that is left with none."""
    misfits = {stream: _misfit(stream, arrival, context) for stream in streams}
    for stream in streams:
        others = [other for other in streams if other is not stream]
        if misfits[stream] == math.inf and _is_better_swapped(stream, arrival, others, context):
            displaced, stream.arrivals[-1] = stream.newest, arrival
            return place(name, displaced, others, context)
    best = min(streams, key=misfits.__getitem__, default=None)
    if best is None or misfits[best] == math.inf:
        return arrival
    best.name = name
    bisect.insort(best.arrivals, arrival, key=time_of)
    return None


def clashes(trace: Trace, new: Arrival, step_s: int) -> bool:
    """Whether a reading is too far from its neighbours, for how close it is to them in time."""
    row = bisect.bisect(trace, new.time_s, key=time_of)
    for near in trace[max(row - 1, 0) : row + 1]:
        apart_s = abs(near.time_s - new.time_s)
        first, last = trace[max(row - 3, 0)], trace[min(row + 2, len(trace) - 1)]
        slope = abs(last.glucose_mg_dl - first.glucose_mg_dl) / max(last.time_s - first.time_s, 300)
        # One that is due may differ by all that a body can do. After 5 minutes, any value is believed.
        is_early = apart_s < DUE_S[step_s]
        most_mg_dl = 3 + (2 / 60 + slope) * apart_s if is_early else 10 + 10 * apart_s / 60
        is_judged = is_early or (apart_s < DUE_S[300] and new.delay_s <= FRESH_S)
        if is_judged and abs(near.glucose_mg_dl - new.glucose_mg_dl) > most_mg_dl:
            return True
    return False


def shifted_copies(
    arrivals: Sequence[Arrival], known: Iterable[Pair], was_said: Callable[[Pair], bool]
) -> set[Arrival]:
    """After a change of zone an uploader may send its last hours again, dated on into the future.

    `known` holds other readings that may be the originals, and `was_said` knows older ones.
    """
    future = sorted(each[:2] for each in arrivals if each.delay_s < 0)
    own = {each[:2] for each in arrivals}
    said = own.union(known) if len(future) > 1 else set()
    shifts_s = {t - time_s for t, g in future[-3:] for time_s, mg_dl in said if mg_dl == g and t > time_s}
    for shift_s in sorted(shifts_s):

        def is_repeat(pair: Pair, shift_s: int = shift_s) -> bool:
            return (original := (pair[0] - shift_s, pair[1])) in said or was_said(original)

        if len(repeats := list(filter(is_repeat, future))) >= 0.9 * len(future):
            copies = {a for a in arrivals if is_repeat(a[:2]) or (a.delay_s < 0 and a[:2] < repeats[-1])}
            if len(copies) >= _FEWEST_COPIES and len({each.glucose_mg_dl for each in copies}) >= 3:
                if (repeats[-1][0] - shift_s, repeats[-1][1]) not in own:
                    return copies
                # The originals have come too, and may repeat still earlier values by chance.
                return {
                    a for a in copies if a.delay_s < 0 or (a.time_s + shift_s, a.glucose_mg_dl) not in own
                }
    return set()


def _is_better_swapped(stream: Stream, new: Arrival, others: Sequence[Stream], context: Context) -> bool:
    """Another sensor's reading may have come just when this stream's own was due, and taken its place."""
    rest = Stream(stream.name, stream.arrivals[-2 * NEARBY : -1])
    if context.runs_ahead or not rest.arrivals or new.time_s <= rest.newest.time_s:
        return False

    def elsewhere(arrival: Arrival) -> float:
        return min([_STRAY, *(_misfit(other, arrival, context) for other in others)])

    new_here, old_here = _misfit(rest, new, context), _misfit(rest, stream.newest, context)
    is_better = new_here + elsewhere(stream.newest) + _CLEARLY_BETTER < old_here + elsewhere(new)
    return is_better and new_here <= elsewhere(new) + _OFF_BEAT


def _misfit(stream: Stream, new: Arrival, context: Context) -> float:
    """It is infinite if the reading cannot be of this stream."""
    if new.key:
        return 0.0
    row = bisect.bisect(stream.arrivals, new.time_s, key=time_of)
    before, after = stream.arrivals[max(row - NEARBY, 0) : row], stream.arrivals[row : row + NEARBY]
    near = min(before[-1:] + after[:1], key=lambda other: abs(other.time_s - new.time_s))
    apart_s = abs(near.time_s - new.time_s)
    step_s = 60 if context.is_each_minute(new.time_s) else period_s(before + after)
    is_much_later = new.arrived_s > near.arrived_s + CLOCK_SLACK_S
    # A late reading can only fill a gap, and a stream that is dated behind does not leap to the present.
    is_late_double = bool(after) and is_much_later and apart_s < DUE_S[step_s]
    is_less_late = near.delay_s > FRESH_S >= new.delay_s or near.delay_s > max(new.delay_s, 0) + 1.5 * FRESH_S
    leaps = not after and apart_s > FRESH_S and is_less_late
    if (
        clashes(stream.arrivals, new, step_s)
        or is_late_double
        or (leaps and (is_much_later or stream.fault == BEHIND))
        or (before and not _is_on_one_clock(before, new, context))
        or (after and not _is_on_one_clock([*before, new], after[0], context))
    ):
        return math.inf
    # Scans and other early readings lie between those on the beat.
    is_on_beat = any((each.time_s - new.time_s + 20) % step_s <= 40 for each in before[-3:] + after[:3])
    missed = max(round(apart_s / step_s) - 1, 0)
    misfit = abs(near.glucose_mg_dl - new.glucose_mg_dl)
    misfit += _MISSED_READING * missed if apart_s <= FRESH_S else _ENDED
    if near.delay_s < min(-AHEAD_S, new.delay_s - FRESH_S):
        # Dates in the future come to pass, and must not then draw the true readings to them.
        misfit += _STRAY
    if is_on_beat and near.arrived_s == new.arrived_s:
        return misfit
    if len(stream.arrivals) < 3:
        # A stray reading or two must not draw a sensor's next ones away from it.
        misfit += _NEW_STREAM if is_on_beat and not missed else _STRAY
    return misfit + _OTHER_POLL + (0 if is_on_beat else _OFF_BEAT)


def _is_on_one_clock(earlier: list[Arrival], later: Arrival, context: Context) -> bool:
    last, lead_s = earlier[-1], -min(0.0, *(each.delay_s for each in earlier))
    if later.taken_s < last.taken_s - CLOCK_SLACK_S:
        return False
    if -later.delay_s <= lead_s + CLOCK_SLACK_S:
        return True
    if -last.delay_s > CLOCK_SLACK_S:
        # A stream that is ahead may prove to be further ahead than its first page showed.
        return later.arrived_s == last.arrived_s or later.delay_s > last.delay_s - 2 * FRESH_S
    # It is ahead, and the stream has not been: a clock that is a little fast, or a page of one that is fast.
    rise_mg_dl = later.glucose_mg_dl - last.glucose_mg_dl
    reassures = rise_mg_dl > (0 if last.glucose_mg_dl < context.low_mg_dl else 8)
    is_one_page = context.runs_ahead and all(
        abs(later.arrived_s - e.arrived_s) <= ONE_POLL_S for e in earlier
    )
    runs_on = later.time_s - last.time_s <= _LONGEST_STEP_S and abs(rise_mg_dl) <= 20
    return runs_on and (is_one_page or (-later.delay_s <= AHEAD_S and not reassures))
