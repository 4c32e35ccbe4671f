"""One person's readings on a grid of slots, with what came after each: the ground for fits and scores."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glucast.alarms import LOW_MG_DL, LOW_WINDOWS_MINUTES, NIGHT_MINUTES
from glucast.forecast import HORIZONS_MINUTES
from glucast.forecaster import readings_since_restart
from glucast.readings import Readings
from glucast.scales import MAX_MODELLED_MG_DL, SCALES
from glucast.stages.base import Ticks
from glucast.stages.day_night import is_night
from glucast.tape import make_ticks
from glucast.timeline import RESTART, SlotClock
from glucast.units import Flags, Floats, Ints

MAX_GAP_MINUTES = 30
WARMUP_MINUTES = 15
MIN_NIGHT_COVERAGE = 0.75
_LONGEST_GAP_MINUTES = NIGHT_MINUTES + 30
"""Longer gaps are cut to this on the grid. No window reaches across it, and a stray year costs no memory."""


def max_gap_slots(period_minutes: int) -> int:
    return max(3, MAX_GAP_MINUTES // period_minutes)


def warmup_readings(period_minutes: int) -> int:
    return 1 + WARMUP_MINUTES // period_minutes


@dataclass(frozen=True, eq=False)
class Trace:
    """Holds only the readings that take a slot. The grid has NaN in gaps, so a gap is never a target."""

    readings: Readings
    period_minutes: int
    slot: Ints
    """Each reading's place on the grid."""
    part_of_day: str | None = None
    """`day` or `night`, to fit a model to that part alone."""

    @classmethod
    def of(cls, readings: Readings, period_minutes: int) -> "Trace":
        longest = _LONGEST_GAP_MINUTES // period_minutes
        steps = SlotClock(60 * period_minutes, longest).advance_all(readings.time_s, readings.glucose_mg_dl)
        own = steps >= RESTART
        steps = np.where(steps == RESTART, longest, steps)[own]
        return cls(readings[own], period_minutes, np.cumsum(steps) - longest)

    def __len__(self) -> int:
        return len(self.slot)

    def __getitem__(self, rows: slice) -> "Trace":
        slot = self.slot[rows]
        return replace(self, readings=self.readings[rows], slot=slot - slot[:1])

    @property
    def days(self) -> float:
        """Of readings, not counting gaps."""
        return len(self) * self.period_minutes / 1440

    def slots_in(self, minutes: int) -> int:
        return minutes // self.period_minutes

    def on_grid(self, values: Floats | Flags) -> Floats:
        grid = np.full(int(self.slot[-1]) + 1, np.nan)
        grid[self.slot] = values
        return grid

    @cached_property
    def grid_mg_dl(self) -> Floats:
        return self.on_grid(self.readings.glucose_mg_dl)

    def shifted_mg_dl(self, slots: int) -> Floats:
        """For each reading, the one that many slots later (or earlier, if negative), or NaN."""
        places = self.slot + slots
        inside = (places >= 0) & (places < len(self.grid_mg_dl))
        return np.where(inside, self.grid_mg_dl[np.where(inside, places, 0)], np.nan)

    @cached_property
    def steps(self) -> Ints:
        """Slots since the reading before, or RESTART, as a model counts them."""
        steps = np.diff(self.slot, prepend=0)
        return np.where(steps > max_gap_slots(self.period_minutes), RESTART, steps)

    @property
    def ready(self) -> Flags:
        """Where a model has warmed up."""
        return readings_since_restart(self.steps) >= warmup_readings(self.period_minutes)

    @property
    def in_part(self) -> Flags:
        night = is_night(self.readings.minute_of_day)
        return (
            np.ones(len(self), bool) if self.part_of_day is None else night == (self.part_of_day == "night")
        )

    @property
    def fitted(self) -> Flags:
        """The rows that a model learns from."""
        return self.ready & self.in_part

    def ticks(self, scale: str = "linear") -> Ticks:
        return make_ticks(SCALES[scale], self.readings, self.steps, 60 * self.period_minutes)

    def changes_ahead(self, scale: str = "linear") -> Floats:
        """The signal's change to each horizon, or NaN."""
        later = [self.shifted_mg_dl(self.slots_in(minutes)) for minutes in (0, *HORIZONS_MINUTES)]
        signal = SCALES[scale].signals(np.minimum(np.column_stack(later), MAX_MODELLED_MG_DL))
        return signal[:, 1:] - signal[:, :1]

    def lows_ahead(self) -> Floats:
        """For the night, 15 minutes and 30: 1 if a low follows, 0 if none does, or NaN if a gap hides it."""
        slots = self.slots_in(LOW_WINDOWS_MINUTES[-1])
        later = np.column_stack([self.shifted_mg_dl(ahead) for ahead in range(1, slots + 1)])
        windows = [later[:, : self.slots_in(minutes)] for minutes in LOW_WINDOWS_MINUTES]
        return np.column_stack(
            [self._low_in_night()]
            + [
                np.where((w < LOW_MG_DL).any(1), 1.0, np.where(np.isnan(w).any(1), np.nan, 0.0))
                for w in windows
            ]
        )

    def _low_in_night(self) -> Floats:
        """A night with too many gaps is left out even if it has a low, or lows would seem commoner."""
        slots = self.slots_in(NIGHT_MINUTES)
        after, ends = np.arange(1, len(self) + 1), np.searchsorted(self.slot, self.slot + slots, "right")
        lows = np.append(0, np.cumsum(self.readings.glucose_mg_dl < LOW_MG_DL))
        return np.where(ends - after >= MIN_NIGHT_COVERAGE * slots, lows[ends] > lows[after], np.nan)
