"""Readings and answers as bytes. glucast_golden.py and harness.py have the other side of each record."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucast.alarms import DEFAULT_ALERTS, HIGH_MG_DL, WARNING_MINUTES, Alarm
from glucast.forecast import HORIZONS, Forecasts
from glucast.forecaster import Forecaster
from glucast.logbook import ENTRIES, Logbook
from glucast.model import Model
from glucast.readings import Readings
from glucast.units import DAY_S, Floats
from glucast_export.checks import TOLERANCES, nudged
from glucast_export.golden_minutes import minutes_range
from glucast_firmware import replay

ANSWER = np.dtype(
    [
        ("alarm", "u1"),
        ("ready", "u1"),
        ("chances_x10000", "<u2", 2),
        ("curves_x100", "<u2", 3 * HORIZONS),
        *replay.UNTREATED_FIELDS,
    ]
)
_GOLDEN_ANSWER = np.dtype([*ANSWER.descr, ("most_minutes", "<u2")])
_ANY_ALARM = 255
_BATCH = 48
"""Readings sent at once: few enough for a small board's heap."""
# Slots since the last reading, and mg/dL: a high, a fall to LOW with gaps and a copy, a restart and a rise.
_GOLDEN = (
    *((1, 215.0), (1, 232.5), (1, 248.0), (1, 262.0), (1, 255.0), (2, 221.0), (1, 196.0), (3, 140.0)),
    *((1, 118.0), (0, 117.0), (1, 99.5), (1, 84.0), (1, 73.0), (1, 64.0), (1, 39.0), (1, 58.0)),
    *((70, 56.0), (1, 59.0), (1, 63.0), (1, 68.0), (1, 83.0)),
)


def requests(model: Model, readings: Readings) -> NDArray[Any]:
    """Those of the C harness, cut down for a small heap and a slow line."""
    fields = [("time_s", "<u4", ()), ("tenths", "<u2", ()), ("minute_of_day", "<i2", ())]
    entries = len(ENTRIES) if model.inputs[1:] else 0
    full = replay.requests(readings, DEFAULT_ALERTS, model.period_s)
    records = np.zeros(len(readings), [*fields, ("logged_x1000", "<u4", (entries,))])
    records["time_s"], records["minute_of_day"] = full["time_s"], full["minute_of_day"]
    records["tenths"], records["logged_x1000"] = full["glucose_x100"] // 10, full["logged_x1000"][:, :entries]
    return records


def batches(records: NDArray[Any]) -> Iterator[bytes]:
    return (records[first : first + _BATCH].tobytes() for first in range(0, len(records), _BATCH))


def forecasts(answers: NDArray[Any], glucose_mg_dl: Floats) -> Forecasts:
    ready = answers["ready"][:, None] == 1
    soon, night = np.where(ready, answers["chances_x10000"] / 10_000, np.nan).T
    curves = np.where(ready, answers["curves_x100"] / 100, np.nan)
    alarms = np.array(list(Alarm), object)[answers["alarm"]]
    return Forecasts(glucose_mg_dl, alarms, soon, curves, night, *replay.untreated_columns(answers))


def golden(model: Model) -> bytes:
    """A few hours of readings, each followed by numpy's answer at the balanced setting."""
    slots, glucose = np.array([(1, 205.0)] * model.warmup_readings + list(_GOLDEN)).T
    # It begins in the evening, so that a model with a night sees both.
    time_s = 20_000 * DAY_S + 22 * 3600 + np.cumsum(slots * model.period_s + 7)
    logbook = sum((Logbook.of(entry, time_s[i], 3.5) for i, entry in enumerate(ENTRIES, 1)), Logbook())
    readings = Readings.from_arrays(time_s, glucose, logbook=logbook)
    most_mg_dl, most_probability = TOLERANCES["int16"]
    wanted, eager, slow = (
        Forecaster(nudged(model, "balanced", by), alerts="balanced").run(readings)
        for by in (0, -most_probability, most_probability)
    )
    unsure = (eager.alarm != slow.alarm) | (np.abs(wanted.mg_dl[WARNING_MINUTES] - HIGH_MG_DL) <= most_mg_dl)
    answers = np.zeros(len(readings), _GOLDEN_ANSWER)
    answers["alarm"] = np.where(unsure, _ANY_ALARM, [list(Alarm).index(alarm) for alarm in wanted.alarm])
    answers["ready"] = wanted.ready
    chances = np.column_stack([wanted.low_probability, wanted.night_low_probability])
    answers["chances_x10000"] = np.rint(10_000 * np.nan_to_num(chances))
    answers["curves_x100"] = np.rint(100 * np.nan_to_num(wanted.curves_mg_dl))
    # The self-test levels the untreated curve itself, if a warning is given that `slow` lacks.
    answers["untreated_x100"] = np.rint(100 * np.nan_to_num(slow.untreated_curve_mg_dl))
    minutes = [minutes_range(forecast, most_mg_dl) for forecast in slow]
    answers["minutes_to_low"], answers["most_minutes"] = np.transpose(minutes)
    pairs = zip(requests(model, readings), answers, strict=True)
    return b"".join(record.tobytes() for pair in pairs for record in pair)
