"""Counts the alarms of a signal at every level in one pass, by the rules of `events`."""

import numpy as np

from glucast.units import Floats
from glucast_train.scoring.events import MAX_LEAD_MINUTES, QUIET_MINUTES, is_false, low_starts
from glucast_train.trace import Trace


def count_levels(trace: Trace, signal: Floats, levels: Floats) -> Floats:
    """A row of `count_alarms(trace, signal < level)` for each of the rising `levels`."""
    quiet, reach = trace.slots_in(QUIET_MINUTES), trace.slots_in(MAX_LEAD_MINUTES)
    # In each slot, the warning is on from this row onward. In a gap it is on in none.
    first_row = np.full(trace.slot[-1] + 1, len(levels))
    first_row[trace.slot] = levels.searchsorted(signal, "right")
    # An alarm starts in the rows that are on now, and were off all through the quiet time. As in
    # `match_alarms`, every row counts as on before the trace.
    padded = np.concatenate([np.zeros(quiet, np.int64), first_row])
    end_row = padded[: len(first_row)].copy()
    for shift in range(1, quiet):
        np.minimum(end_row, padded[shift : shift + len(first_row)], out=end_row)

    # Each event holds for a run of rows, so it is added at the run's start and taken off at its end.
    changes = np.zeros((len(levels) + 1, reach + 3))
    alarms = np.flatnonzero(first_row < end_row)
    for column, slots in enumerate((alarms, alarms[is_false(trace, alarms)])):
        starts, ends = (np.bincount(rows[slots], minlength=len(changes)) for rows in (first_row, end_row))
        changes[:, column] = starts - ends

    leads = np.arange(1, reach + 1)
    # No alarm starts in the first slot, so it stands in for those before the trace.
    before_lows = np.maximum(low_starts(trace)[:, None] - leads, 0)
    firsts, lasts = first_row[before_lows], end_row[before_lows] - 1
    # A low's lead is the same all through a run of rows in which the same alarms come before it.
    edges = np.sort(np.hstack([firsts, lasts + 1, np.tile([0, len(levels)], (len(firsts), 1))]))
    runs = edges[:, :-1, None]
    lead = (leads * ((firsts[:, None] <= runs) & (runs <= lasts[:, None]))).max(axis=2)
    np.add.at(changes, (edges[:, :-1], 2 + lead), 1)
    np.add.at(changes, (edges[:, 1:], 2 + lead), -1)
    return changes.cumsum(axis=0)[:-1]
