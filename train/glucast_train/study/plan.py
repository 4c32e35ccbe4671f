"""Turns variants and trials into tasks. Work that is the same is planned once, whoever needs it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

from glucast.model import Model
from glucast.model_file import fingerprint
from glucast_train.scoring.baselines import Curves, damped_trend, nightscout_ar2
from glucast_train.study import work
from glucast_train.study.cost import device_cost, parameters
from glucast_train.study.engine import Task
from glucast_train.study.protocols import Protocol
from glucast_train.study.store import EXPORTERS, code_version, digest
from glucast_train.study.trials import Trial
from glucast_train.study.variants import BASELINE, DAMPED_TREND, NIGHTSCOUT_AR2, Variant
from glucast_train.trace import Trace

_BASELINE_FORECASTS: dict[Variant, Callable[[Trace], Curves]] = {
    DAMPED_TREND: damped_trend,
    NIGHTSCOUT_AR2: nightscout_ar2,
}


@dataclass
class Entry:
    """The keys of one variant's tasks."""

    variant: Variant
    scores: list[str] = field(default_factory=list)
    """One for each trial."""
    fits: dict[str, list[int]] = field(default_factory=dict)
    """With the people whom each serves."""
    cost: str | None = None


class Plan:
    def __init__(
        self,
        variants: Sequence[Variant],
        trials: Sequence[Trial],
        protocol: Protocol,
        alerts: str,
        chip: str | None,
    ) -> None:
        self.tasks: dict[str, Task] = {}
        self._protocol, self._alerts = protocol, alerts
        self._digest = cache(digest)
        self.entries = [Entry(variant) for variant in variants]
        for trial in trials:
            for entry in self.entries:
                entry.scores.append(self._score(entry, trial))
        for entry in self.entries:
            if needs := tuple(entry.fits):
                key = digest("cost", needs, chip, code_version(EXPORTERS))
                entry.cost = self._add(Task(key, "cost", partial(device_cost, chip=chip), needs, True))

    def _add(self, task: Task) -> str:
        return self.tasks.setdefault(task.key, task).key

    def _fit(self, variant: Variant, traces: Sequence[Trace], seed: int, *parent: str) -> str:
        assert variant.recipe
        key = digest("fit", code_version(), variant.recipe, list(map(self._digest, traces)), seed, parent)
        fit = partial(work.fit, recipe=variant.recipe, traces=traces, seed=seed)
        return self._add(Task(key, f"fit {variant.name}", fit, parent))

    def _score(self, entry: Entry, trial: Trial) -> str:
        variant, hours = entry.variant, self._protocol.window_hours
        folds = [fold.rows for fold in trial.folds]
        takes_settings = variant.scope == "refitted" and trial.others
        parent = (self._fit(variant, trial.others, trial.seed),) if takes_settings else ()
        score: work.Work
        needs: tuple[str, ...]
        if variant.scope == BASELINE:
            needs, what = (), variant.name
            forecast = _BASELINE_FORECASTS.get(variant)
            score = partial(work.score_baseline, trace=trial.trace, folds=folds, forecast=forecast)
        elif hours and variant.recipe and (variant.learns_from_person or not trial.others):
            needs, what = parent, digest(variant.recipe, hours, trial.seed)
            score = partial(
                work.score_rolling,
                recipe=variant.recipe,
                trace=trial.trace,
                first=int(trial.rows[0]),
                hours=hours,
                seed=trial.seed,
            )
        else:
            needs, what = self._fits(variant, trial, parent), self._alerts
            score = partial(work.score, trace=trial.trace, folds=folds, alerts=self._alerts)
            for key in needs:
                entry.fits.setdefault(key, []).append(trial.person)
        key = digest("score", code_version(), what, needs, self._digest(trial.trace), folds)
        return self._add(Task(key, f"score {variant.name}", score, needs, pictured=trial.repeat == 0))

    def _fits(self, variant: Variant, trial: Trial, parent: tuple[str, ...]) -> tuple[str, ...]:
        if variant.model:
            key = digest("given", code_version(), fingerprint(variant.model))
            return (self._add(Task(key, "given", partial(_as_given, model=variant.model))),)
        if variant.scope == "population" and trial.others:
            return (self._fit(variant, trial.others, trial.seed),)
        return tuple(self._fit(variant, fold.own, trial.seed, *parent) for fold in trial.folds)


def _as_given(_: work.Models, *, model: Model) -> tuple[work.Record, Model]:
    return {"settings": {}, "parameters": parameters(model)}, model
