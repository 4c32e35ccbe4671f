"""Glucose units and the range of a reading. Inside glucast everything is mg/dL."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Units = Literal["mg/dL", "mmol/L"]

MG_DL_PER_MMOL_L = 18.01559
DAY_S = 86_400
DAY_MINUTES = 1_440

# What a sensor's LOW and HIGH stand for.
SENSOR_LOW_MG_DL = 39.0
SENSOR_HIGH_MG_DL = 401.0

# Uploaders use 1 to 13 for sensor states, while true lows reach the 20s.
MIN_READING_MG_DL = 14.0
MAX_READING_MG_DL = 1000.0
MAX_MMOL_L = 35.0
"""No sensor reads this much in mmol/L, and few read so little in mg/dL."""

XDRIP_ERROR_MG_DL = 38.0
"""xDrip+ writes this for a failed reading, and others for a true low. So it is always kept as a low."""
JUMP_TO_ERROR_MG_DL = 55.0
"""A 38 straight after this or more is pointed out as a possible error."""


def parse_units(text: str) -> Units:
    """Accepts the usual spellings of either unit; raises ValueError for anything else."""
    letters = "".join(filter(str.isalpha, text.lower()))
    if letters in ("mgdl", "mg"):
        return "mg/dL"
    if letters in ("mmoll", "mmol"):
        return "mmol/L"
    raise ValueError(f"{text!r} is not a unit of glucose: use mg/dL or mmol/L")


def in_units(glucose_mg_dl: float, units: Units) -> float:
    """The value as it is written out: to 0.1 mg/dL or 0.01 mmol/L."""
    if units == "mmol/L":
        return round(glucose_mg_dl / MG_DL_PER_MMOL_L, 2)
    return round(glucose_mg_dl, 1)
