"""Puts readings on a model's grid of slots: the one place that judges jitter, copies and gaps."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from glucast.errors import DataError
from glucast.scales import MAX_MODELLED_MG_DL
from glucast.units import Floats, Ints

RESTART = 0
"""In place of a number of slots: a first reading, a long gap, or a clock that was set back or had stopped."""
EXTRA = -1
"""A reading that takes no slot, and is close enough to the last slot's to keep its forecast."""
STRAY = -2
"""One that is older than the last slot's, or far from it. It has no forecast, and ends no `low_soon`."""
EXPIRED = -3
"""One on a stopped clock that is above the last slot's. Nothing of that slot's forecast applies."""

MOMENT_S = 50
"""No sensor reads twice within this, so such readings are copies, or else the clock is not running."""
STOPPED_CHANGES = 3
"""Uploaders may disagree on a reading, but this many new values in one moment mean a stopped clock."""
NEAR_TENTHS = 200
"""How far an extra reading may be from its slot's. A tenth is added each second: 6 mg/dL a minute."""

_USUAL_PERIODS_MINUTES = (5, 15, 10, 20, 30, 60, 3, 2, 1)
_BLOCK_S = 6 * 3600


@dataclass
class SlotClock:
    """Counts the slots from one reading to the next. Each step is rounded alone, so drift makes no gap."""

    period_s: int
    max_gap_slots: int
    slot_time_s: int | None = None
    slot_tenths: int = 0
    """The last slot's glucose as it was modelled, in tenths of a mg/dL."""
    crowded: bool = False
    """Whether a later reading has come since the last slot."""
    moment_s: int = 0
    """When the latest moment began. After a restart, it is the time of the slot before."""
    last_tenths: int = 0
    changes: int = 0
    """New values within that moment. Once they show a stopped clock, the count stays until a restart."""

    def advance(self, time_s: int, glucose_mg_dl: float) -> int:
        """The slots since the last reading that took one, or RESTART. Under 0, it takes none."""
        tenths = round(10 * min(glucose_mg_dl, MAX_MODELLED_MG_DL))
        slots = RESTART
        if self.slot_time_s is not None:
            elapsed_s, moved_s = time_s - self.slot_time_s, time_s - self.moment_s
            # A lone early reading is jitter. In a fast feed, a better-timed one is on its way.
            if elapsed_s >= self.period_s * (9 if self.crowded else 7) // 10:
                slots = self._slots_in(elapsed_s)
            elif not self._confirms_set_back(elapsed_s, moved_s):
                return self._hold(time_s, elapsed_s, tenths)
        if slots > self.max_gap_slots or self.changes == STOPPED_CHANGES:
            slots = RESTART
        self._take(time_s, tenths, slots)
        return slots

    def _slots_in(self, elapsed_s: int) -> int:
        return (elapsed_s + self.period_s // 2) // self.period_s

    def _confirms_set_back(self, elapsed_s: int, moved_s: int) -> bool:
        """Whether an old reading follows on from one that was over two periods before the last slot."""
        follows = moved_s >= MOMENT_S and self._slots_in(moved_s) <= self.max_gap_slots
        return follows and elapsed_s <= -MOMENT_S and elapsed_s - moved_s < -2 * self.period_s

    def _take(self, time_s: int, tenths: int, slots: int) -> None:
        # If a restart was for one misdated reading, the next true one then confirms the old clock at once.
        self.moment_s = time_s if slots != RESTART or self.slot_time_s is None else self.slot_time_s
        self.slot_time_s, self.slot_tenths, self.last_tenths = time_s, tenths, tenths
        self.crowded, self.changes = False, 0

    def _hold(self, time_s: int, elapsed_s: int, tenths: int) -> int:
        self.crowded |= elapsed_s > 0
        stopped = self.changes == STOPPED_CHANGES
        if abs(time_s - self.moment_s) >= MOMENT_S:
            self.moment_s, self.last_tenths = time_s, tenths
            self.changes = self.changes if stopped else 0
        elif not stopped and tenths not in (self.slot_tenths, self.last_tenths):
            self.last_tenths = tenths
            self.changes += 1
        if self.changes == STOPPED_CHANGES:
            return EXPIRED if tenths > self.slot_tenths else STRAY
        near = elapsed_s > -MOMENT_S and abs(tenths - self.slot_tenths) <= NEAR_TENTHS + elapsed_s
        return EXTRA if near else STRAY

    def advance_all(self, time_s: Ints, glucose_mg_dl: Floats) -> Ints:
        """What `advance` gives for each in turn. Only the rows around an early reading need it."""
        elapsed_s = np.diff(time_s, prepend=time_s[:1])
        slots: Ints = (elapsed_s + self.period_s // 2) // self.period_s
        slots[slots > self.max_gap_slots] = RESTART
        times, glucose, row = time_s.tolist(), glucose_mg_dl.tolist(), 0
        for first in [*np.flatnonzero(elapsed_s < self.period_s * 7 // 10).tolist(), len(times)]:
            if first > row:
                # The rows that were skipped all took slots, and the last of them leaves the clock's state.
                self.slot_time_s, row = times[first - 2], first
                self.advance(times[first - 1], glucose[first - 1])
            while row < len(times) and (row == first or slots[row - 1] < RESTART):
                slots[row] = self.advance(times[row], glucose[row])
                row += 1
        return slots


def period_minutes(time_s: Ints) -> int:
    """The sensor's usual spacing, in spite of gaps, scans, copies and a second interleaved stream."""
    if len(time_s) < 2:
        raise DataError("one reading is too few to tell how often the sensor reads")
    steps_s = np.diff(time_s)
    # Where nearly every step agrees, that is the period, however unusual.
    lengths, counts = np.unique((steps_s + 30) // 60, return_counts=True)
    if counts.max() >= max(6, 0.85 * len(steps_s)):
        return max(1, int(lengths[counts.argmax()]))
    # A reading stands for the time to its nearer neighbour, so that gaps carry no weight.
    spans_s = np.minimum(np.append(900, steps_s), np.append(steps_s, 1)).clip(1, 900)
    shares = {}
    for minutes in _USUAL_PERIODS_MINUTES:
        slack_s = min(60, 15 + 10 * minutes)
        due_s = time_s + 60 * minutes
        followed = np.searchsorted(time_s, due_s + slack_s, "right") > np.searchsorted(
            time_s, due_s - slack_s
        )
        # Weighted by time and not by row, or a few weeks at 5 minutes would outvote months at 15.
        shares[minutes] = spans_s[followed].sum() / spans_s.sum()
    # Every multiple of the true period also fits, so the shortest that fits is taken.
    fitting = [minutes for minutes, share in shares.items() if share > max(0.25, 0.6 * max(shares.values()))]
    return min(fitting) if fitting else max(1, round(float(np.median(steps_s)) / 60))


def stretches(time_s: Ints) -> list[tuple[slice, int]]:
    """The rows and the period of each sensor in turn, as when someone moves from 15 minutes to 5.

    A change counts once it has held for two blocks of six hours. There is one stretch if none does.
    """
    steps = (np.diff(time_s) + 30) // 60
    edges = np.flatnonzero(np.diff(time_s[:-1] // _BLOCK_S)) + 1
    sure = []
    for first, end in pairwise([0, *edges.tolist(), len(steps)]):
        if end - first >= 8:
            block = steps[first:end]
            usual = int(np.partition(block, len(block) // 2)[len(block) // 2])
            if usual and np.count_nonzero(block == usual) >= 0.7 * len(block):
                sure.append((usual, first, end))
    # A Libre's 15 minutes are 16 at times, and that is no other sensor.
    lasting = [
        block
        for pair in pairwise(sure)
        if pair[0][0] == pair[1][0] in _USUAL_PERIODS_MINUTES
        for block in pair
    ]
    cuts, periods = [0], [block[0] for block in lasting[:1]]
    for (old, first, _), (new, _, end) in pairwise(lasting):
        if old != new:
            lead = np.cumsum((steps[first:end] == old).astype(np.int64) - (steps[first:end] == new))
            cuts.append(max(first + int(lead.argmax()) + 2, cuts[-1] + 1))
            periods.append(new)
    if len(periods) < 2:
        return [(slice(0, len(time_s)), period_minutes(time_s))]
    return [
        (slice(*rows), minutes) for rows, minutes in zip(pairwise([*cuts, len(time_s)]), periods, strict=True)
    ]


def periods_s(time_s: Ints) -> Ints:
    """For each reading, the period of its stretch. A lone reading is taken to be of a 5-minute sensor."""
    found = stretches(time_s) if len(time_s) > 1 else [(slice(0, len(time_s)), 5)]
    return np.repeat([60 * minutes for _, minutes in found], [rows.stop - rows.start for rows, _ in found])


def nearest(time_s: Ints, wanted_s: Ints) -> Ints:
    """For each wanted time, the row of the nearest of some rising times."""
    after = np.searchsorted(time_s, wanted_s).clip(max=len(time_s) - 1)
    before = (after - 1).clip(min=0)
    return np.where(wanted_s - time_s[before] < time_s[after] - wanted_s, before, after)
