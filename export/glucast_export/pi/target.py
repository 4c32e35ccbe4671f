"""The Pi folder as an export target."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from glucast.errors import ToolError
from glucast.forecaster import Forecaster
from glucast.model import Model
from glucast.readings import Readings
from glucast_export import pi
from glucast_export.checks import Check, compare
from glucast_export.targets import Export


def write(model: Model, export: Export) -> list[Path]:
    return pi.write(model, export.folder, alerts=export.alerts)


def check(model: Model, export: Export, readings: Readings, only: Sequence[str]) -> Iterator[Check]:
    reference = Forecaster(model, alerts=export.alerts).run(readings)
    try:
        answers = pi.replay(export.folder, readings, period_s=model.period_s)
        yield compare("numpy", reference, answers, export.precision, has_untreated=export.has_untreated)
    except ToolError as error:
        yield Check("numpy", "mismatch", str(error))
