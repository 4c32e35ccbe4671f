"""Puts a person, their days and a sensor together."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple, TypeVar

import numpy as np

from glucast.errors import GlucastError
from glucast.logbook import ENTRIES, Logbook
from glucast.readings import Readings
from glucast.units import DAY_MINUTES, Floats, Ints
from glucast_train.simulator.life import SCENARIOS, Life
from glucast_train.simulator.person import draw_person
from glucast_train.simulator.sensor import Sensor

START_S = 1_704_067_200
"""Midnight on 1 January 2024, on a clock with no zone."""
MAX_DAYS = 3_650
MAX_PERIOD_MINUTES = 60
# Lived and thrown away, while long-acting insulin builds up and the doses settle.
_RUN_IN_DAYS = 10
_Life = TypeVar("_Life", bound=Life)


class Meal(NamedTuple):
    time_s: int
    carbs_g: float
    """What was eaten, which is not quite what the person counted."""
    treats_low: bool


class Dose(NamedTuple):
    time_s: int
    amount_u: float
    insulin: str
    """`rapid` or `long`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """One virtual person. All times are on the clock of `readings`, in rising order."""

    readings: Readings
    """Their logbook has what was written down, which is not all that `meals` has."""
    blood_time_s: Ints
    blood_mg_dl: Floats
    """The true glucose, every minute."""
    meals: tuple[Meal, ...]
    doses: tuple[Dose, ...]


def simulate(
    days: int,
    *,
    seed: int = 0,
    person: int = 0,
    period_minutes: int = 5,
    scenario: str = "usual",
    pump: bool = False,
) -> Simulation:
    """`seed` and `person` decide everything: more days only add to the end, and the period only samples.

    The `stress` scenario has six meals a day, with boluses that are far off or skipped. With `pump`, a steady
    basal takes the place of the long-acting dose.
    """
    require_whole("period_minutes", period_minutes, 1, MAX_PERIOD_MINUTES)
    life, sensor = begin(Life, days, seed, person, scenario, pump)
    life.live(days)
    return record(life, sensor.read(life.metabolism.trace_mg_dl[-int(days) * DAY_MINUTES :]), period_minutes)


def begin(
    kind: type[_Life], days: int, seed: int, person: int, scenario: str, pump: bool, unrest: float = 1.0
) -> tuple[_Life, Sensor]:
    """A person after their run-in, with `days` ahead of them, and the sensor that they will wear."""
    if scenario not in SCENARIOS:
        raise GlucastError(f"scenario must be {' or '.join(SCENARIOS)}, not {scenario!r}")
    require_whole("days", days, 1, MAX_DAYS)
    require_whole("seed", seed, 0, 2**32 - 1)
    require_whole("person", person, 0, 2**32 - 1)
    traits, events, sensor = np.random.SeedSequence(int(seed), spawn_key=(int(person),)).spawn(3)
    who = draw_person(np.random.default_rng(traits))
    life = kind(replace(who, unrest=unrest * who.unrest), _RUN_IN_DAYS + int(days), events, scenario, pump)
    life.live(_RUN_IN_DAYS)
    return life, Sensor(int(days) * DAY_MINUTES, sensor)


def record(life: Life, sensed_mg_dl: Floats, period_minutes: int) -> Simulation:
    """All after the run-in. `sensed_mg_dl` has a value, or NaN, for each of those minutes."""
    first = _RUN_IN_DAYS * DAY_MINUTES
    origin_s = START_S - 60 * first
    blood_mg_dl = life.metabolism.trace_mg_dl[first:]
    time_s = START_S + 60 * np.arange(len(blood_mg_dl), dtype=np.int64)
    sensed_mg_dl = sensed_mg_dl[::period_minutes]
    present = ~np.isnan(sensed_mg_dl)
    logbook = Logbook()
    for entry in ENTRIES:
        minutes = sorted(at for at, its in life.logged if its == entry and 0 <= at - first < len(time_s))
        amounts = [life.logged[at, entry] / 1000 for at in minutes]
        logbook += Logbook.of(entry, [origin_s + 60 * at for at in minutes], amounts)
    return Simulation(
        readings=Readings.from_arrays(
            time_s[::period_minutes][present], sensed_mg_dl[present], logbook=logbook
        ),
        blood_time_s=time_s,
        blood_mg_dl=blood_mg_dl,
        meals=tuple(Meal(origin_s + 60 * at, carbs_g, low) for at, carbs_g, low in life.meals if at >= first),
        doses=tuple(Dose(origin_s + 60 * at, units, kind) for at, units, kind in life.doses if at >= first),
    )


def require_whole(name: str, value: object, least: int, most: int) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise GlucastError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
