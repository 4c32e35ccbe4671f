"""A short run of calls with numpy's answers, on which an app can test its own wiring."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from glucast.alarms import Alarm
from glucast.bench.ports import FIRST_OUTPUTS, NO_MINUTES_TO_LOW, OUTPUTS, Status
from glucast.forecast import HORIZONS
from glucast.forecaster import Forecaster
from glucast.logbook import ENTRIES
from glucast.model import Model
from glucast.model_file import fingerprint
from glucast.stages.base import NO_CLOCK
from glucast.units import DAY_S, Floats
from glucast.untreated import UNTREATED_MINUTES
from glucast_export.checks import TOLERANCES
from glucast_export.graph.description import FORMAT_VERSION
from glucast_export.targets import Export

_NO_READING = 0.0
_FALL_READINGS = 40
_START_S = 21 * 3600
_MEAL = (45.0, 4.0, 0.0, 0.5, 20.0, 10.0, 0.0)
_ROUGH_SHARE = 0.1
"""Of the calls, how many may miss where rounding can tip a branch, or int8 an alarm."""
_NO_UNTREATED: dict[str, list[float]] = {
    "untreated_mg_dl": [0.0] * len(UNTREATED_MINUTES),
    "minutes_to_low": [NO_MINUTES_TO_LOW],
}


def _script(model: Model) -> Iterator[tuple[float, int]]:
    """Glucose and elapsed time: a warm-up, a high, and a fall to an urgent low, with every kind of timing."""
    period_s = model.period_s
    yield from ((230.0, period_s) for _ in range(model.warmup_readings))
    for i in range(_FALL_READINGS):
        glucose_mg_dl = round(157 + 108 * math.cos(math.pi * (i - 7) / (_FALL_READINGS - 8)), 1)
        slots = min(2, model.max_gap_slots) if i == 15 else 1
        yield glucose_mg_dl, slots * period_s + (i % 3 - 1) * 9
        if i == 20:
            yield glucose_mg_dl - 1, 5
        if i == 25:
            yield _NO_READING, 4
    yield 120.0, (model.max_gap_slots + 2) * period_s


def vectors(model: Model, export: Export) -> dict[str, Any]:
    names = (OUTPUTS if export.has_untreated else FIRST_OUTPUTS)[1:]
    calls = list(_calls(model, export.alerts, names))
    most_mg_dl, most_probability = TOLERANCES[export.precision]
    tolerances = {
        name: most_mg_dl if name.endswith("mg_dl") else most_probability if "probability" in name else 0.0
        for name in names
    }
    if export.has_untreated:
        # No weight has a part in these, so they are as close at every precision. Rounding may tip a minute.
        tolerances |= {"untreated_mg_dl": TOLERANCES["float32"][0], "minutes_to_low": 1.0}
    rough = model.jumps or export.precision == "int8"
    return {
        "format_version": FORMAT_VERSION,
        "fingerprint": fingerprint(model),
        "precision": export.precision,
        "alerts": export.alerts,
        "tolerances": tolerances,
        "calls_that_may_miss": int(_ROUGH_SHARE * len(calls)) if rough else 0,
        "calls": calls,
    }


def _calls(model: Model, alerts: str, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    forecaster, time_s = Forecaster(model, alerts=alerts), _START_S
    outputs: dict[str, list[float]] = {}
    for i, (glucose_mg_dl, elapsed_s) in enumerate(_script(model), -model.warmup_readings):
        time_s += elapsed_s
        minute = None if i == 30 else time_s % DAY_S // 60
        inputs: dict[str, list[float]] = {
            "glucose_mg_dl": [glucose_mg_dl],
            "elapsed_s": [elapsed_s],
            "minute_of_day": [NO_CLOCK if minute is None else minute],
        }
        if model.inputs[1:]:
            inputs["logged"] = [amount * (i in (2, 21)) for amount in _MEAL]
            forecaster.log(**dict(zip(ENTRIES, inputs["logged"], strict=True)))
        if glucose_mg_dl == _NO_READING:
            outputs = outputs | _NO_UNTREATED | {"status": [Status.NOT_GLUCOSE]}
        else:
            said = forecaster.step(time_s, glucose_mg_dl, minute_of_day=minute)
            values: list[list[float]] = [
                *np.round(said.curves_mg_dl or np.zeros(3 * HORIZONS), 3).reshape(3, -1).tolist(),
                *([round(p or 0, 5)] for p in (said.low_probability, said.night_low_probability)),
                [list(Alarm).index(said.alarm)],
                [Status.READY if said.ready else Status.WARMING_UP],
                np.round(said.untreated_curve_mg_dl or _NO_UNTREATED["untreated_mg_dl"], 3).tolist(),
                [NO_MINUTES_TO_LOW if said.minutes_to_low is None else said.minutes_to_low],
            ]
            outputs = dict(zip(OUTPUTS[1:], values, strict=True))
        yield {"inputs": _as_floats(inputs), "outputs": _as_floats({name: outputs[name] for name in names})}


def _as_floats(tensors: dict[str, list[float]]) -> dict[str, list[float]]:
    """Every tensor is float32, and a typed JSON parser should find one type."""
    return {name: list(map(float, values)) for name, values in tensors.items()}


def rows(golden: dict[str, Any], side: str) -> Floats:
    """For each call, its `inputs` or its `outputs` end to end."""
    return np.array([np.concatenate(list(call[side].values())) for call in golden["calls"]], np.float64)


def missed_calls(golden: dict[str, Any], answers: Floats) -> int:
    sizes = {name: len(values) for name, values in golden["calls"][0]["outputs"].items()}
    tolerances = np.repeat([golden["tolerances"][name] for name in sizes], list(sizes.values()))
    if answers.shape[1] != len(tolerances):
        return len(answers)
    return int((~(np.abs(answers - rows(golden, "outputs")) <= tolerances)).any(axis=1).sum())
