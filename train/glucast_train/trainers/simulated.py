"""Simulated people who eat only once they are low.

Real people often eat in time, so their data teach a net that a fall toward a low will stop. These show what
follows when it is left alone.
"""

from functools import partial

import numpy as np

from glucast_train.simulator.alarm_trial import simulate_with_alarm
from glucast_train.simulator.life import SCENARIOS, TICK_MINUTES
from glucast_train.trace import Trace

PEOPLE, DAYS = 60, 20
_FIRST_PERSON = 1_000_000
"""Benchmarks count their people from 0, and must not meet these."""


def late_treaters(period_minutes: int, seed: int) -> list[Trace]:
    """There are none for a sensor that is faster than the simulator's people act."""
    if period_minutes < TICK_MINUTES:
        return []
    rng, scenarios = np.random.default_rng(seed), list(SCENARIOS)
    runs = (
        simulate_with_alarm(
            partial(_is_under, rng.uniform(50, 70)),
            DAYS,
            person=_FIRST_PERSON + int(rng.integers(2**31)),
            period_minutes=period_minutes,
            scenario=scenarios[person % len(scenarios)],
            unrest=rng.random() ** 2,
        )
        for person in range(PEOPLE)
    )
    return [Trace.of(run.readings, period_minutes) for run in runs]


def _is_under(level_mg_dl: float, time_s: int, mg_dl: float, logged: object) -> bool:
    return mg_dl < level_mg_dl
