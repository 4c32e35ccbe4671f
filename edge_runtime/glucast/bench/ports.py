"""The inputs and outputs of an exported ONNX or TFLite step. Apps depend on their names and their order."""

from enum import IntEnum

import numpy as np

from glucast.model import Model
from glucast.readings import Readings
from glucast.units import Floats

# All are flat and float32. A model of glucose alone has no `logged`.
INPUTS = ("state", "glucose_mg_dl", "elapsed_s", "minute_of_day", "logged")
OUTPUTS = (
    "next_state",
    "forecast_mg_dl",
    "lower_mg_dl",
    "upper_mg_dl",
    "low_probability",
    "night_low_probability",
    "alarm",
    "status",
    "untreated_mg_dl",
    "minutes_to_low",
)
FIRST_OUTPUTS = OUTPUTS[: OUTPUTS.index("status") + 1]
"""Those of a file that was exported without the untreated forecast."""
NO_MINUTES_TO_LOW = 255
"""In place of the minutes, if no low lies within the hour or there is no forecast. It never reads as soon."""


class Status(IntEnum):
    READY = 0
    WARMING_UP = 1
    NOT_GLUCOSE = 2


def calls_for(model: Model, readings: Readings) -> Floats:
    """A row for each reading: the inputs that follow the state, end to end."""
    before_s = int(readings.time_s[0]) - model.period_s
    columns = [readings.glucose_mg_dl, np.diff(readings.time_s, prepend=before_s), readings.minute_of_day]
    return np.column_stack([*columns, *([readings.logged(before_s)] if model.inputs[1:] else [])])
