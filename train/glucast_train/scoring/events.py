"""Scores warnings against lows, event by event. docs/evaluation.md gives the rules and their source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from glucast.alarms import LOW_MG_DL
from glucast.stages.day_night import is_night
from glucast.units import Flags, Floats, Ints
from glucast_train.trace import Trace

QUIET_MINUTES = 30
MAX_LEAD_MINUTES = 45
MAX_LATE_MINUTES = 40
USEFUL_LEAD_MINUTES = 15


@dataclass(frozen=True, kw_only=True)
class AlarmScores:
    """Pooled over people. Shares are in percent, and None where there is nothing to take a share of."""

    lows: int
    f1: float | None
    precision: float | None
    recall: float | None
    recall_15: float | None
    false_per_day: float
    alarms_per_day: float
    median_lead_minutes: float | None


def count_between(flags: Flags, first: Ints, last: Ints) -> Ints:
    """How many flags are set from `first` to `last`, both included, for each pair."""
    running = np.concatenate([[0], np.cumsum(flags)])
    counts: Ints = running[np.clip(last + 1, 0, len(flags))] - running[np.clip(first, 0, len(flags))]
    return counts


# Tuning and sweeps score hundreds of alarms against one trace.
_LOWS: WeakKeyDictionary[Trace, tuple[Ints, Ints]] = WeakKeyDictionary()


def _lows(trace: Trace) -> tuple[Ints, Ints]:
    """The slots of all the low readings, and of those that start a low."""
    if trace not in _LOWS:
        quiet = trace.slots_in(QUIET_MINUTES)
        lows = np.flatnonzero(trace.grid_mg_dl < LOW_MG_DL)
        fresh = count_between(trace.grid_mg_dl >= LOW_MG_DL, lows - quiet, lows - 1) == quiet
        _LOWS[trace] = lows, lows[fresh]
    return _LOWS[trace]


def low_starts(trace: Trace) -> Ints:
    return _lows(trace)[1]


def is_false(trace: Trace, alarms: Ints) -> Flags:
    """For alarms that start in these slots."""
    low_readings = _lows(trace)[0]
    first = low_readings.searchsorted(alarms - trace.slots_in(MAX_LATE_MINUTES))
    false: Flags = first == low_readings.searchsorted(alarms + trace.slots_in(MAX_LEAD_MINUTES), "right")
    return false


class Matches(NamedTuple):
    lows: Ints
    """The slots where they start."""
    lead_slots: Ints
    """For each low, or 0 if it was missed."""
    alarms: Ints
    false: Flags


def match_alarms(trace: Trace, warning: Flags) -> Matches:
    quiet, reach = trace.slots_in(QUIET_MINUTES), trace.slots_in(MAX_LEAD_MINUTES)
    # Nothing is known of the time before the trace, so an alarm counts as on until it starts.
    on = np.concatenate([[-1], trace.slot[warning]])
    alarms = on[1:][on[1:] - on[:-1] > quiet]
    lows = low_starts(trace)
    earliest = np.concatenate([alarms, trace.slot[-1:]])[alarms.searchsorted(lows - reach)]
    return Matches(lows, np.maximum(lows - earliest, 0), alarms, is_false(trace, alarms))


def night_slots(trace: Trace) -> Flags:
    """For the whole grid. A slot in a gap goes with the reading before it."""
    latest = np.searchsorted(trace.slot, np.arange(trace.slot[-1] + 1), "right") - 1
    return is_night(trace.readings.minute_of_day)[latest]


def count_alarms(trace: Trace, warning: Flags, within: Flags | None = None) -> Floats:
    """The alarms, the false ones, and then the lows by their lead in slots, from 0 for a miss.

    These add up over people. With `within`, only lows and alarms that start in those slots count.
    """
    lows, leads, alarms, false = match_alarms(trace, warning)
    if within is not None:
        leads, false = leads[within[lows]], false[within[alarms]]
    by_lead = np.bincount(leads, minlength=trace.slots_in(MAX_LEAD_MINUTES) + 1)
    return np.concatenate([[len(false), false.sum()], by_lead], dtype=np.float64)


def percent(part: float, whole: float) -> float | None:
    return float(100 * part / whole) if whole else None


def alarm_scores(counts: Floats, days: float, period_minutes: int) -> AlarmScores:
    """Of a sum of `count_alarms`, which may be weighted."""
    (alarms, false), by_lead = counts[:2].tolist(), counts[2:]
    lead_minutes = np.arange(len(by_lead)) * period_minutes
    lows, caught = by_lead.sum(), by_lead[1:].sum()
    middle = [np.searchsorted(np.cumsum(by_lead[1:]), caught / 2 + nudge) + 1 for nudge in (-1e-9, 1e-9)]
    return AlarmScores(
        lows=round(lows),
        f1=percent(2 * caught, caught + lows + false),
        precision=percent(caught, caught + false),
        recall=percent(caught, lows),
        recall_15=percent(by_lead[lead_minutes >= USEFUL_LEAD_MINUTES].sum(), lows),
        false_per_day=false / days,
        alarms_per_day=alarms / days,
        median_lead_minutes=float(lead_minutes[middle].mean()) if caught else None,
    )


def score_alarms(traces: Sequence[Trace], warnings: Sequence[Flags]) -> AlarmScores:
    """`warnings` say, for each reading of each trace, whether a warning of a low is on."""
    counts = [count_alarms(trace, warning) for trace, warning in zip(traces, warnings, strict=True)]
    return alarm_scores(np.sum(counts, axis=0), sum(trace.days for trace in traces), traces[0].period_minutes)
