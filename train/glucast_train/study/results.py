"""Gathers what the tasks found into each variant's standing."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from glucast.units import Floats
from glucast_train.scoring.contest import Contest
from glucast_train.scoring.events import alarm_scores
from glucast_train.scoring.rivals import RivalSweep
from glucast_train.scoring.scorecard import Scorecard
from glucast_train.study import statistics
from glucast_train.study.cost import Budget
from glucast_train.study.engine import Ledger
from glucast_train.study.figures import (
    RMSE,
    Figures,
    figures_of,
    pooled,
    spread_over_people,
    spread_over_repeats,
    tidy,
)
from glucast_train.study.plan import Entry
from glucast_train.study.protocols import Protocol
from glucast_train.study.rivals import early_sweeps
from glucast_train.study.trials import Trial
from glucast_train.study.variants import BASELINE, LAST_READING, Variant

_COSTS = ("cost", "flash_bytes", "ram_bytes", "instructions", "cycles")


@dataclass(frozen=True)
class Failure:
    model: str
    cause: str
    count: int
    people: list[int]
    windows_only: bool = False
    """Some windows of a rolling fit, as after a gap, and not all of a person's."""

    def __str__(self) -> str:
        what = f"{self.count:,} {'window' if self.windows_only else 'fit'}{'s' * (self.count > 1)}"
        whom = f"{'person' if len(self.people) == 1 else 'people'} {', '.join(map(str, self.people))}"
        return f"{self.model}: {what} failed ({whom}): {self.cause}"


@dataclass(frozen=True, eq=False)
class Standing:
    variant: Variant
    figures: Figures
    """Over all its people, by name."""
    card: Scorecard
    people: dict[int, Scorecard]
    trials: list[tuple[int, int, Scorecard]]
    """By repeat and person."""
    settings: list[dict[str, Any]]
    """Of each fit."""
    cost: dict[str, Any]
    times: dict[str, float | None]
    """Kept apart from the figures, which are the same on every run."""

    @property
    def name(self) -> str:
        return self.variant.name


@dataclass(eq=False)
class Results:
    protocol: Protocol
    period_minutes: int
    alerts: str
    seed: int
    budget: Budget
    people: int
    """In the study, whether scored or not."""
    scored_whole: bool
    notes: list[str]
    rivals: RivalSweep
    standings: list[Standing] = field(default_factory=list)
    """From the least error at 30 minutes. A variant with no fit that worked has none."""
    failures: list[Failure] = field(default_factory=list)
    anovas: dict[str, statistics.Anova | None] = field(default_factory=dict)
    pairs: Sequence[statistics.Pair] = ()
    reused: int = 0

    @property
    def models(self) -> list[Standing]:
        return [standing for standing in self.standings if standing.variant.scope != BASELINE]

    @property
    def last_reading(self) -> Standing:
        return next(standing for standing in self.standings if standing.variant is LAST_READING)

    def contest(self, standing: Standing) -> Contest:
        """Its alarm as it would run, against the simple alarms at its own rate of false ones."""
        counts = standing.card.counts["alarm"].sum(axis=0)
        alarms = alarm_scores(counts, standing.figures["days"], self.period_minutes)
        rate = alarms.false_per_day
        return Contest(alarms, self.rivals.best(rate), self.rivals.best(rate, early=True))


def gather(results: Results, entries: Sequence[Entry], trials: Sequence[Trial], ledger: Ledger) -> None:
    """Where a model failed it is scored as if it had said nothing, so that all have the same people."""
    silence = next(entry for entry in entries if entry.variant is LAST_READING).scores
    cards = {key: Scorecard.from_dict(r["card"]) for key, r in ledger.records.items() if "card" in r}
    sweeps = early_sweeps(trials, results.rivals)
    for entry in entries:
        failures = _failures(entry, trials, ledger)
        results.failures += failures
        if any(key in cards for key in entry.scores) and (
            not entry.fits or entry.fits.keys() & ledger.records
        ):
            scored = [
                (trial.repeat, trial.person, cards.get(key) or cards[otherwise])
                for trial, key, otherwise in zip(trials, entry.scores, silence, strict=True)
            ]
            if entry.variant.scope == BASELINE:
                scored = [(r, p, _swept(card, sweeps[entry.variant.name, p])) for r, p, card in scored]
            results.standings.append(_standing(entry, scored, failures, ledger, results.period_minutes))
    results.standings.sort(key=lambda standing: round(standing.figures[RMSE], 6))
    errors = np.array([[card.means[RMSE] for card in s.people.values()] for s in results.standings]).T
    results.anovas = {"one_way": statistics.anova(errors, False), "by_person": statistics.anova(errors, True)}
    results.pairs, results.reused = statistics.pairs(errors), ledger.reused
    against_best = {pair.other: pair.p for pair in results.pairs if pair.one == 0}
    for place, standing in enumerate(results.standings):
        standing.figures.update(tidy({"rank": place + 1, "p_against_best": against_best.get(place)}))


def _swept(card: Scorecard, sweep: Floats) -> Scorecard:
    """A copy, since the last reading's card also stands in for a model that failed."""
    return replace(card, counts=card.counts | {"sweep": sweep})


def _failures(entry: Entry, trials: Sequence[Trial], ledger: Ledger) -> list[Failure]:
    served = {key: [trial.person] for key, trial in zip(entry.scores, trials, strict=True)} | entry.fits
    people: dict[tuple[str, bool], set[int]] = defaultdict(set)
    counts = Counter[tuple[str, bool]]()
    for key, persons in served.items():
        windows = ledger.records.get(key, {}).get("windows", {})
        if key in ledger.failures or windows.get("failed"):
            cause = (windows["cause"], True) if windows else (ledger.failures[key], False)
            people[cause].update(persons)
            counts[cause] += windows.get("failed", 1)
    return [Failure(entry.variant.name, c[0], counts[c], sorted(people[c]), c[1]) for c in counts]


def _standing(
    entry: Entry,
    scored: list[tuple[int, int, Scorecard]],
    failures: Sequence[Failure],
    ledger: Ledger,
    period_minutes: int,
) -> Standing:
    by_person, by_repeat = defaultdict(list), defaultdict(list)
    for repeat, person, card in scored:
        by_person[person].append(card)
        by_repeat[repeat].append(card)
    people = {person: pooled(by_person[person], same_person=True) for person in sorted(by_person)}
    card, variant = pooled(list(people.values())), entry.variant
    cost = ledger.records.get(entry.cost or "", {})
    if entry.cost in ledger.failures:
        cost = {"cost": "unsupported", "why": ledger.failures[entry.cost]}
    figures = {
        "model": variant.name,
        "kind": variant.kind,
        "scope": variant.scope,
        "rank": 0,
        "p_against_best": None,
        **{name: cost.get(name) for name in _COSTS},
        "failed_fits": sum(failure.count for failure in failures if not failure.windows_only),
        "people": len(people),
        **figures_of(card, period_minutes),
        **spread_over_people(list(people.values()), period_minutes),
        **spread_over_repeats(list(map(pooled, by_repeat.values())), period_minutes),
    }
    fits = [ledger.records[key] for key in entry.fits if key in ledger.records]
    scores = [ledger.records[key] for key in entry.scores if key in ledger.records]
    spent = {
        "fit_s": [fit["cpu_s"] for fit in fits if variant.recipe]
        + [score["cpu_s"] / score["windows"]["all"] for score in scores if "windows" in score],
        "predict_us": [score["predict_us"] for score in scores if "predict_us" in score],
    }
    times = {name: float(np.median(values)) if values else None for name, values in spent.items()}
    return Standing(variant, tidy(figures), card, people, scored, [f["settings"] for f in fits], cost, times)
