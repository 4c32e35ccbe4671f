"""What the ONNX and TFLite targets share: the files beside the graph, and the check in each engine."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from glucast import atomic
from glucast.alarms import Alarm
from glucast.bench.engines import replay
from glucast.bench.ports import NO_MINUTES_TO_LOW, Status, calls_for
from glucast.errors import ToolError
from glucast.forecast import HORIZONS, Forecasts
from glucast.forecaster import Forecaster
from glucast.model import Model
from glucast.readings import Readings
from glucast.units import Floats
from glucast.untreated import UNTREATED_MINUTES
from glucast_export.checks import Check, compare, unanswered
from glucast_export.graph import golden
from glucast_export.targets import TARGETS, Export


def graph_path(export: Export) -> Path:
    return export.folder / f"{export.name}.{export.target}"


def compact(description: dict[str, Any]) -> str:
    return json.dumps(description, separators=(",", ":"))


def _readable(document: dict[str, Any]) -> str:
    """JSON with a line for each key, and for each object in a list."""

    def text(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"  {json.dumps(each)}" for each in value) + "\n ]"
        return json.dumps(value)

    return (
        "{\n" + ",\n".join(f" {json.dumps(key)}: {text(value)}" for key, value in document.items()) + "\n}\n"
    )


def write_files(model: Model, export: Export, content: bytes, description: dict[str, Any]) -> list[Path]:
    path = graph_path(export)
    files: dict[Path, bytes | str] = {
        path: content,
        path.with_name(f"{path.name}.json"): _readable(description),
        path.with_name(f"{path.name}.golden.json"): _readable(golden.vectors(model, export)),
    }
    for each, text in files.items():
        atomic.write(each, text)
    return list(files)


def check(model: Model, export: Export, readings: Readings, only: Sequence[str]) -> Iterator[Check]:
    reference = Forecaster(model, alerts=export.alerts).run(readings)
    vectors = golden.vectors(model, export)
    runs = [calls_for(model, readings), golden.rows(vectors, "inputs")]
    for engine in TARGETS[export.target].engines:
        if only and engine not in only:
            continue
        try:
            answers, golden_answers = replay(engine, graph_path(export), runs)
        except ToolError as error:
            yield unanswered(engine, error, bool(only))
            continue
        said = forecasts(readings, answers)
        verdict = compare(engine, reference, said, export.precision, model.jumps, export.has_untreated)
        if (missed := golden.missed_calls(vectors, golden_answers)) > vectors["calls_that_may_miss"]:
            detail = f"misses {missed} of {len(golden_answers)} golden vectors; {verdict.detail}"
            verdict = replace(verdict, result="mismatch", detail=detail)
        yield verdict


def forecasts(readings: Readings, answers: Floats) -> Forecasts:
    """From the rows that `replay` gives."""
    first, later = np.hsplit(answers, [3 * HORIZONS + 4])
    numbers, alarm, status = first[:, :-2], first[:, -2], first[:, -1]
    ready = (status == Status.READY)[:, None]
    numbers = np.where(ready, numbers, np.nan)
    # An app takes no alarm from a refused reading. That, and a number that is no alarm's, match none.
    alarm = np.where(np.isin(status, [Status.READY, Status.WARMING_UP]), alarm, -1)
    names = dict(enumerate(Alarm))
    alarms = np.array([names.get(number) for number in alarm.tolist()], object)
    said = Forecasts(readings.glucose_mg_dl, alarms, numbers[:, -2], numbers[:, :-2], numbers[:, -1])
    if later.shape[1] != len(UNTREATED_MINUTES) + 1:
        return said
    # Only the documented value means none, at any status. So a NaN from the file must match nothing.
    minutes = np.where(later[:, -1] == NO_MINUTES_TO_LOW, np.nan, np.nan_to_num(later[:, -1], nan=np.inf))
    return replace(said, untreated_curve_mg_dl=np.where(ready, later[:, :-1], np.nan), minutes_to_low=minutes)
