"""Virtual people who never feel a low, and eat only when an alarm tells them to."""

from collections.abc import Callable

import numpy as np

from glucast.errors import GlucastError
from glucast.logbook import ENTRIES
from glucast.units import DAY_MINUTES, Floats
from glucast_train.simulator.life import TICK_MINUTES, Life
from glucast_train.simulator.sensor import Sensor
from glucast_train.simulator.simulation import START_S, Simulation, begin, record

TREATMENT_G = 15

Warner = Callable[[int, float, dict[str, float]], bool]
"""Whether a low is warned of, from a reading's seconds and mg/dL, and what was logged since the last."""


class _Trial(Life):
    """An ordinary life until `wear`. From then on, doses and plans are the same whatever the alarm does."""

    _warns: Warner | None = None

    def wear(self, sensor: Sensor, warns: Warner, period_minutes: int, days: int) -> Floats:
        """Lives those days, and returns what the sensor read at each minute."""
        self._sensor, self._warns, self._period_minutes = sensor, warns, period_minutes
        self._sensed_mg_dl, self._read_minutes = np.full(days * DAY_MINUTES, np.nan), 0
        self._first_minute, self._is_warned = self.metabolism.minute, False
        self._unread = dict.fromkeys(ENTRIES, 0.0)
        # How many numbers a day draws depends on its highs, so each day has a seed of its own.
        for seed in self._random.integers(2**32, size=days):
            self._random = np.random.default_rng(seed)
            self.live(1)
        return self._sensed_mg_dl

    def _react(self, awake: bool) -> None:
        if self._warns is None:
            return super()._react(awake)
        # The warning is that of a tick ago: it takes that long to wake and find the sugar.
        if self._is_warned and self._may_treat:
            self._treat(TREATMENT_G)
        self._correct(awake)
        minute = self.metabolism.minute - self._first_minute
        for entry in ENTRIES:
            self._unread[entry] += self.logged[self.metabolism.minute, entry] / 1000
        if minute % self._period_minutes == 0:
            self._is_warned = self._read(minute, self._warns)

    def _read(self, minute: int, warns: Warner) -> bool:
        body = self.metabolism
        passed_mg_dl = body.trace_mg_dl[self._first_minute + self._read_minutes : body.minute]
        reading = float(self._sensor.read(np.append(passed_mg_dl, body.glucose_mg_dl))[-1])
        self._sensed_mg_dl[minute], self._read_minutes = reading, minute + 1
        if np.isnan(reading):
            return False
        logged, self._unread = self._unread, dict.fromkeys(ENTRIES, 0.0)
        return warns(START_S + 60 * minute, reading, logged)

    def _titrate(self, day_mg_dl: Floats) -> None:
        if self._warns is None:
            super()._titrate(day_mg_dl)


def simulate_with_alarm(
    warns: Warner,
    days: int,
    *,
    seed: int = 0,
    person: int = 0,
    period_minutes: int = 5,
    scenario: str = "usual",
    unrest: float = 1.0,
) -> Simulation:
    """The person of `simulate` eats 15 g, 5 minutes after a warning, and again every 25 while it stands.

    `unrest` scales the quick random part of their metabolism, whose falls end by themselves. With little of
    it, lows come from too much insulin, and last.
    """
    if period_minutes not in range(TICK_MINUTES, 61, TICK_MINUTES):
        raise GlucastError(
            f"people act on alarms at a multiple of {TICK_MINUTES} minutes, not {period_minutes}"
        )
    life, sensor = begin(_Trial, days, seed, person, scenario, pump=False, unrest=unrest)
    return record(life, life.wear(sensor, warns, period_minutes, days), period_minutes)
