"""Writes forecasts as the CSV of `glucast predict`.

Formatting each number in Python would take longer than forecasting it. So a block of rows is laid out as an
array of characters, with zero bytes wherever a cell is shorter than its column, and those are then dropped.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucast import atomic
from glucast.atomic import StrPath
from glucast.forecast import COLUMNS, Forecasts
from glucast.readings import Readings
from glucast.units import MG_DL_PER_MMOL_L, Floats, Units

_ROWS_A_WRITE = 4096
_DIGITS = 5
"""Enough for 1000.0, 55.51 and 1.0000."""

Characters = NDArray[np.uint8]


def write_forecasts(path: StrPath, readings: Readings, forecasts: Forecasts, units: Units = "mg/dL") -> None:
    """The same numbers as `Forecast.row`."""
    decimals, divisor = (2, MG_DL_PER_MMOL_L) if units == "mmol/L" else (1, 1.0)
    with atomic.replacing(path) as file:
        file.write((",".join(COLUMNS) + "\n").encode())
        for first in range(0, len(readings), _ROWS_A_WRITE):
            rows = slice(first, first + _ROWS_A_WRITE)
            glucose = np.column_stack([forecasts.glucose_mg_dl[rows], forecasts.curves_mg_dl[rows]]) / divisor
            block = [
                *_times(readings[rows]),
                _numbers(glucose, decimals),
                _numbers(forecasts.low_probability[rows], 4),
                _text(["," + alarm for alarm in forecasts.alarm[rows]]),
                _numbers(forecasts.night_low_probability[rows], 4),
                _numbers(forecasts.untreated_curve_mg_dl[rows] / divisor, decimals),
                _numbers(forecasts.minutes_to_low[rows], 0),
                np.full((len(glucose), 1), ord("\n"), np.uint8),
            ]
            file.write(np.hstack(block).tobytes().replace(b"\0", b""))


def _text(cells: Any) -> Characters:
    array = np.array(cells, "S")
    return array.view(np.uint8).reshape(len(array), -1)


def _times(readings: Readings) -> tuple[Characters, Characters]:
    """The wall clock, and its offset where that is known."""
    wall = _text((readings.time_s + readings.offset_s).astype("datetime64[s]").astype("S19"))
    _, examples, kinds = np.unique(readings.offset_s, return_index=True, return_inverse=True)
    return wall, _text([readings.wall_clock(row).isoformat()[19:] for row in examples.tolist()])[kinds]


def _numbers(values: Floats, decimals: int) -> Characters:
    """Each after a comma. None is negative, and NaN is an empty cell."""
    whole = np.rint(np.nan_to_num(values) * 10**decimals).astype(np.int32)
    cells = np.zeros((*values.shape, _DIGITS + 2), np.uint8)
    cells[..., -1 - decimals] = ord(".") if decimals else 0
    for power in range(_DIGITS):
        shown = (whole > 0) | (power <= decimals)
        whole, digit = np.divmod(whole, 10)
        cells[..., -1 - power - (power >= decimals)] = (digit + ord("0")) * shown
    cells[np.isnan(values)] = 0
    cells[..., 0] = ord(",")
    return cells.reshape(len(values), -1)
