"""What a worker does. Each function takes the models that it needs first, with None for a failed fit."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from glucast.errors import DataError, GlucastError, ModelError
from glucast.forecast import HORIZONS
from glucast.forecaster import Forecaster
from glucast.model import Model
from glucast.model_file import decode, encode
from glucast.units import DAY_S, Ints
from glucast_train.kinds import Job, offered_settings, trainer
from glucast_train.recipe import Recipe
from glucast_train.scoring.baselines import Curves
from glucast_train.scoring.scorecard import Said, score_person
from glucast_train.settings import resolved
from glucast_train.study.cost import parameters
from glucast_train.trace import Trace

RUN_IN_DAYS = 14
"""At most this much is followed before the first scored reading. The longest memory of a model is a week."""

Models = Sequence[Model | None]
Record = dict[str, Any]
Work = Callable[[Models], tuple[Record, Model | None]]

# The seeds and thread pools of the numerical libraries belong to the process, and Dask may share one.
_ALONE = threading.Lock()


class Outcome(NamedTuple):
    record: Record | None = None
    model: bytes | None = None
    failure: str | None = None


def perform(work: Work, models: Sequence[bytes | None]) -> Outcome:
    """Never raises: a fit that fails, however it does, must stop nothing else."""
    try:
        with _ALONE:
            start_s = time.process_time()
            record, model = work([decode(model) if model else None for model in models])
            return Outcome(
                {**record, "cpu_s": time.process_time() - start_s}, encode(model) if model else None
            )
    except GlucastError as error:
        return Outcome(failure=str(error))
    except Exception as error:
        return Outcome(failure=f"{type(error).__name__}: {error}")


@contextmanager
def _one_thread(kind: str) -> Iterator[None]:
    """Sums come out differently when they are shared among threads, and results would vary by machine."""
    trainer(kind)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    with threadpool_limits(1):
        yield


def _settled(recipe: Recipe, parents: Models) -> Recipe:
    for parent in parents:
        if not parent:
            raise ModelError("the population model, whose settings it takes, could not be fitted")
        recipe = recipe.settled_as(parent)
    return recipe


def fit(parents: Models, *, recipe: Recipe, traces: Sequence[Trace], seed: int) -> tuple[Record, Model]:
    if not traces:
        raise DataError("too few readings to train on: the margins leave none")
    with _one_thread(recipe.kind):
        model = _settled(recipe, parents).fit(traces, seed=seed)
    used = model.card["settings"]
    settings = {name: used[name] for name in offered_settings(recipe.kind) if used.get(name) is not None}
    return {"settings": settings, "parameters": parameters(model)}, model


def _numbered(trace: Trace, folds: Sequence[Ints]) -> tuple[int, Ints]:
    """The first scored row, and the fold of each from there on."""
    first = min(int(rows[0]) for rows in folds)
    fold = np.zeros(len(trace) - first, np.int64)
    for number, rows in enumerate(folds):
        fold[rows - first] = number
    return first, fold


def score(models: Models, *, trace: Trace, folds: Sequence[Ints], alerts: str) -> tuple[Record, None]:
    """Each model answers for the rows of its fold. One model alone answers for all."""
    first, fold = _numbered(trace, folds)
    scored = trace[first:]
    said, followed, spent_s = Said.nothing(scored), 0, 0.0
    shares = folds if len(models) > 1 else [np.arange(first, len(trace))]
    for model, rows in zip(models, shares, strict=True):
        if model:
            model.check_inputs(trace.readings.logbook)
            time_s = trace.readings.time_s
            start = int(np.searchsorted(time_s, time_s[rows[0]] - RUN_IN_DAYS * DAY_S))
            with threadpool_limits(1):
                start_s = time.process_time()
                forecasts = Forecaster(model, alerts=alerts).run(trace.readings[start : rows[-1] + 1])
                followed, spent_s = followed + len(forecasts), spent_s + time.process_time() - start_s
            said.take(rows - first, forecasts, rows - start)
    timing = {"predict_us": 1e6 * spent_s / followed} if followed else {}
    return {"card": score_person(scored, said, fold).as_dict(), **timing}, None


def score_baseline(
    _: Models, *, trace: Trace, folds: Sequence[Ints], forecast: Callable[[Trace], Curves] | None
) -> tuple[Record, None]:
    """The last reading needs no `forecast`, as silence is scored as it."""
    first, fold = _numbered(trace, folds)
    scored = trace[first:]
    said = Said.nothing(scored)
    if forecast:
        said.take_curve(np.arange(len(scored)), np.column_stack(list(forecast(trace).values()))[first:])
    return {"card": score_person(scored, said, fold).as_dict()}, None


def score_rolling(
    parents: Models, *, recipe: Recipe, trace: Trace, first: int, hours: int, seed: int
) -> tuple[Record, None]:
    """Fits afresh at each reading, to the window that ends with it. A window that fails gives no forecast."""
    recipe, time_s = _settled(recipe, parents), trace.readings.time_s
    settings = resolved(recipe.kind, offered_settings(recipe.kind), recipe.settings)
    job = Job(recipe.kind, [trace], settings, seed, forecasts_only=True)
    said, failures = Said.nothing(trace[first:]), []
    with _one_thread(recipe.kind):
        for row in range(first, len(trace)):
            window = trace[int(np.searchsorted(time_s, time_s[row] - 3600 * hours, "right")) : row + 1]
            try:
                model = trainer(recipe.kind).fit(replace(job, traces=[window]))
            except GlucastError as failure:
                failures.append(failure)
                continue
            said.take_curve(row - first, Forecaster(model).run(window.readings).curves_mg_dl[-1, :HORIZONS])
    if len(failures) == len(trace) - first:
        raise failures[-1]
    cause = str(failures[-1]) if failures else None
    windows = {"all": len(trace) - first, "failed": len(failures), "cause": cause}
    return {"card": score_person(trace[first:], said).as_dict(), "windows": windows}, None
