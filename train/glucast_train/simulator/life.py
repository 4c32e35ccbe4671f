"""A person's days: meals, injections, exercise, and what they do about a low or a high."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glucast.units import DAY_MINUTES, Floats
from glucast_train.simulator.aida import Metabolism
from glucast_train.simulator.person import Person
from glucast_train.simulator.signals import lagged, wander

# People act on five-minute marks, so that at the usual period an event shares a row with a reading.
TICK_MINUTES = 5
_DAY_TICKS = DAY_MINUTES // TICK_MINUTES
_AWAKE_MINUTES = 16 * 60
_BASAL_MINUTE_OF_DAY = 22 * 60
_SUGAR_MMOL_H = 600.0
_EPOCH_MINUTES = 15
"""A watch and a pump report what has happened at the end of each."""
_WORKOUT_METS = 6.0
_LIGHT_KCAL_KG_H = 0.3


class _Course(NamedTuple):
    """When something is eaten, in minutes after waking, and how large it is beside a usual meal."""

    minute: int
    size: float
    chance: float
    bolus_chance: float


_COURSES = (
    _Course(30, 0.8, 0.85, 0.96),
    _Course(200, 0.3, 0.3, 0.4),
    _Course(330, 1.0, 0.95, 0.95),
    _Course(520, 0.35, 0.5, 0.4),
    _Course(700, 1.2, 1.0, 0.96),
    _Course(860, 0.35, 0.4, 0.4),
)
SCENARIOS = {
    "usual": _COURSES,
    "stress": tuple(_Course(course.minute, max(course.size, 0.7), 1.0, 0.7) for course in _COURSES),
}
_STRESS_COUNTING_ERROR = 0.5


class _Plan(NamedTuple):
    """One day, as far as it does not depend on glucose. The keys are minutes of the day."""

    awake: range
    meals: dict[int, tuple[float, float]]
    """Grams, and how fast they leave the stomach."""
    guesses_g: dict[int, float]
    """The carbohydrate that a bolus is meant to cover."""
    workout: range


class Life:
    """Lives up to `days` from a midnight, and keeps what was eaten and injected, by the minute."""

    def __init__(
        self, person: Person, days: int, seeds: np.random.SeedSequence, scenario: str, pump: bool
    ) -> None:
        self.person = (
            replace(person, counting_error=_STRESS_COUNTING_ERROR) if scenario == "stress" else person
        )
        self.logged: Counter[tuple[int, str]] = Counter()
        """By minute and entry, in thousandths: what the person, their watch and their pump write down."""
        self._courses, self._pump = SCENARIOS[scenario], pump
        self.metabolism = Metabolism(person.body, days * DAY_MINUTES)
        self.meals: list[tuple[int, float, bool]] = []
        self.doses: list[tuple[int, float, str]] = []
        self._random, slow, quick, self._fidgets = map(np.random.default_rng, seeds.spawn(4))
        self._dose_scale = 1.0
        self._next_treatment_minute = self._next_correction_minute = 0
        self._sensitivity = _sensitivity(person, days, slow).reshape(days, -1)
        self._unrest = lagged(wander(quick, days * _DAY_TICKS, 2), 1).reshape(days, -1)

    def live(self, days: int) -> None:
        today = self.metabolism.minute // DAY_MINUTES
        for day in range(today, today + days):
            self._live_day(self._sensitivity[day].tolist(), self._unrest[day].tolist())
            self._titrate(self.metabolism.trace_mg_dl[day * DAY_MINUTES : (day + 1) * DAY_MINUTES])

    def _live_day(self, sensitivity: list[float], unrest: list[float]) -> None:
        plan = self._plan_day()
        pumped_units = self._dose_scale * self.person.basal_units if self._pump else 0.0
        if self._pump:
            self.metabolism.infuse(pumped_units, DAY_MINUTES)
        self._log_epochs(plan, pumped_units)
        for tick, minute in enumerate(range(0, DAY_MINUTES, TICK_MINUTES)):
            awake = minute in plan.awake
            if minute in plan.meals:
                self._eat(*plan.meals[minute], treats_low=False)
            if minute in plan.guesses_g:
                self._log("carbs_g", round(plan.guesses_g[minute]))
                self._bolus(plan.guesses_g[minute])
            if minute == _BASAL_MINUTE_OF_DAY and not self._pump:
                self._inject(self._dose_scale * self.person.basal_units, "long")
            self._react(awake)
            spread = self.person.unrest * (1.2 if awake else 0.6)
            uptake = max(0.0, 1 + spread * unrest[tick]) + (1 if minute in plan.workout else 0)
            self.metabolism.advance(TICK_MINUTES, sensitivity[tick], uptake)

    def _plan_day(self) -> _Plan:
        person, random = self.person, self._random
        wake = person.wake_minute + int(random.triangular(-60, 0, 60))
        meals, guesses_g = {}, {}
        for course in self._courses:
            if random.random() >= course.chance:
                continue
            minute = _on_tick(wake + course.minute + random.triangular(-50, 0, 50))
            carbs_g = person.meal_g * course.size * 2 ** random.triangular(-1, 0, 1)
            meals[minute] = (carbs_g, person.emptying_mmol_h * 2 ** random.uniform(-0.7, 0.7))
            if random.random() < course.bolus_chance:
                guess_g = carbs_g * random.lognormal(0, person.counting_error)
                guesses_g[_on_tick(minute + random.triangular(-20, 0, 40))] = guess_g
        start = wake + int(random.integers(120, 780))
        length = int(random.integers(30, 75)) if random.random() < person.workouts_per_day else 0
        return _Plan(range(wake, wake + _AWAKE_MINUTES), meals, guesses_g, range(start, start + length))

    def _log_epochs(self, plan: _Plan, pumped_units: float) -> None:
        minutes = np.arange(DAY_MINUTES).reshape(-1, _EPOCH_MINUTES)
        awake, working = (np.isin(minutes, span).sum(axis=1) for span in (plan.awake, plan.workout))
        weight_kg, restlessness = self.person.body.weight_kg, self._fidgets.exponential(size=len(minutes))
        amounts = {
            "basal_insulin_u": np.full(len(minutes), pumped_units / len(minutes)),
            "light_energy_kcal": np.rint(
                (awake - working) / 60 * weight_kg * _LIGHT_KCAL_KG_H * restlessness
            ),
            # A MET is 1 kcal/kg/h, and the first is spent at rest too.
            "brisk_energy_kcal": np.rint(working / 60 * weight_kg * (_WORKOUT_METS - 1)),
            "sleep_minutes": _EPOCH_MINUTES - awake,
        }
        for entry, column in amounts.items():
            for epoch, amount in enumerate(column.tolist(), 1):
                self._log(entry, amount, epoch * _EPOCH_MINUTES)

    def _log(self, entry: str, amount: float, minutes_on: int = 0) -> None:
        if amount > 0:
            self.logged[self.metabolism.minute + minutes_on, entry] += round(1000 * amount)

    def _react(self, awake: bool) -> None:
        """Notices a low or a high, sooner or later; asleep, only a deeper low, and later."""
        if self.metabolism.glucose_mg_dl >= self.person.treats_below_mg_dl - (0 if awake else 10):
            self._correct(awake)
        elif self._may_treat and self._random.random() < (0.6 if awake else 0.25):
            self._treat(self._random.uniform(12, 25))

    @property
    def _may_treat(self) -> bool:
        return self.metabolism.minute >= self._next_treatment_minute

    def _treat(self, carbs_g: float) -> None:
        self._eat(carbs_g, _SUGAR_MMOL_H, treats_low=True)
        self._next_treatment_minute = self.metabolism.minute + 25

    def _correct(self, awake: bool) -> None:
        high = self.metabolism.glucose_mg_dl > self.person.usual_mg_dl + 45
        may_correct = awake and self.metabolism.minute >= self._next_correction_minute
        if high and may_correct and self._random.random() < 0.1:
            self._bolus(0)

    def _bolus(self, guess_g: float) -> None:
        person, now = self.person, self.metabolism.minute
        excess_mg_dl = self.metabolism.glucose_mg_dl - person.target_mg_dl
        if now < self._next_correction_minute:
            # The last bolus is still at work on any high.
            excess_mg_dl = min(excess_mg_dl, 0)
        units = guess_g / person.carbs_g_per_unit + excess_mg_dl / person.fall_mg_dl_per_unit
        self._inject(self._dose_scale * units, "rapid")
        self._next_correction_minute = now + 150

    def _titrate(self, day_mg_dl: Floats) -> None:
        """More insulin after a high day; less after more time low than they put up with."""
        too_high = day_mg_dl.mean() / self.person.usual_mg_dl - 1
        too_low = (day_mg_dl < 70).mean() - self.person.tolerated_low_share
        change = 0.08 * too_high - too_low
        self._dose_scale *= 1 + float(np.clip(change, -0.08, 0.05))

    def _eat(self, carbs_g: float, emptying_mmol_h: float, *, treats_low: bool) -> None:
        carbs_g = float(round(carbs_g))
        self.metabolism.eat(carbs_g, emptying_mmol_h)
        self.meals.append((self.metabolism.minute, carbs_g, treats_low))
        if treats_low:
            self._log("carbs_g", carbs_g)

    def _inject(self, units: float, insulin: str) -> None:
        # A pen gives half units.
        units = round(2 * units) / 2
        if units > 0:
            self.metabolism.inject(units, insulin)
            self.doses.append((self.metabolism.minute, units, insulin))
            self._log(f"{insulin}_insulin_u", units)


def _sensitivity(person: Person, days: int, random: np.random.Generator) -> Floats:
    """For each tick: a drift over a day or two, and a dip around waking."""
    minutes = np.arange(days * _DAY_TICKS) * TICK_MINUTES % DAY_MINUTES
    dawn = np.exp(-(((minutes - person.wake_minute) / 120) ** 2))
    drift = np.exp(0.12 * wander(random, len(minutes), _DAY_TICKS))
    sensitivity: Floats = drift * (1 - person.dawn_resistance * dawn)
    return sensitivity


def _on_tick(minute: float) -> int:
    return min(round(minute / TICK_MINUTES), _DAY_TICKS - 1) * TICK_MINUTES
