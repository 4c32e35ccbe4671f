"""Which models the receiver has, and which of them suits the readings that are coming."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from glucast import shipped
from glucast.model import Model
from glucast.model_file import fingerprint, load_model
from glucast.receiver.store import Reading
from glucast.sources.base import Source, SourceError
from glucast.timeline import period_minutes

_READINGS_TO_JUDGE_PERIOD = 48


def load_models(path: Path | None) -> list[Model]:
    """The wearer's own, or else all the shipped ones, from the shortest period to the longest."""
    named = load_model(path) if path else None
    first, *slower = (shipped.shipped_model(minutes) for minutes in sorted(shipped.SHIPPED_FILES))
    # A folder for a Pi always names a model, by default a copy of the first. A copy from an earlier release
    # keeps its own forecasts, and must not leave a slower sensor without any.
    if named is None or fingerprint(named) in (fingerprint(first), *first.replaces):
        return [named or first, *slower]
    return [named]


def check_inputs(models: Sequence[Model], source: Source) -> None:
    needed = models[0].inputs[1:] if models else []
    if absent := [name for name in needed if name not in source.inputs]:
        raise SourceError(
            f"the model needs {' and '.join(absent)} beside glucose, which {source.name} cannot give"
        )


def choose(models: Sequence[Model], readings: Sequence[Reading]) -> tuple[Model, str | None]:
    """The first that the readings are not too slow for, or else the last, with why it does not suit.

    It goes by the readings alone, so a restart chooses as an unbroken run does.
    """
    times_s = [reading.time_s for reading in readings[-_READINGS_TO_JUDGE_PERIOD:]]
    # Six readings on time are enough for a forecast, whatever came before them.
    last_s = times_s[-7:]
    for model in models:
        if len(times_s) < 3 or max(map(int.__sub__, last_s[1:], last_s)) <= 1.5 * model.period_s:
            return model, None
        if (minutes := period_minutes(np.array(times_s))) <= model.period_minutes:
            return model, None
    return model, (
        f"the readings are {minutes} minutes apart, but the model is for {model.period_minutes}; "
        "'glucast train' makes one for them"
    )
