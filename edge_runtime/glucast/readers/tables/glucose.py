"""From the numbers in a column of glucose to mg/dL: their unit, and what stands for LOW and HIGH."""

import numpy as np

from glucast.errors import DataError
from glucast.readers.tables import layouts, names, values
from glucast.readers.tables.cells import Cells
from glucast.units import (
    MAX_MMOL_L,
    MAX_READING_MG_DL,
    MG_DL_PER_MMOL_L,
    MIN_READING_MG_DL,
    SENSOR_HIGH_MG_DL,
    SENSOR_LOW_MG_DL,
    Flags,
    Floats,
    Ints,
    Units,
)

_NEIGHBOUR_S = 20 * 60


def in_mg_dl(cells: Cells, column: int, kept: Flags, input_units: Units | None) -> tuple[Floats, str]:
    """The unit comes from the user, else from the cell, its row, the header or the size of the values."""
    glucose, marks = cells.numbers[kept], cells.marks[kept]
    title = cells.columns.title(column)
    if not input_units and names.names_other_units(title):
        raise DataError("has glucose in a unit other than mg/dL and mmol/L")
    # These two keep mg/dL, whatever they show.
    fixed = cells.columns.layout.format in (layouts.NIGHTSCOUT, layouts.XDRIP)
    if cells.has("units") and not fixed:
        of_row = cells.of("units").each(
            lambda text: np.int8(values.MARK_OF_UNITS[names.units_in(text)]), kept
        )
        marks = np.where(marks == values.NUMBER, of_row, marks)
    found = set()
    for stated, mark in values.MARK_OF_UNITS.items():
        if (rows := marks == mark).any():
            numbers = glucose[rows]
            if fixed and not input_units and (numbers == np.rint(numbers)).all():
                units: Units = "mg/dL"
            else:
                units = _decide_units(numbers, input_units or stated or names.units_in(title))
            glucose[rows] = numbers * (MG_DL_PER_MMOL_L if units == "mmol/L" else 1)
            found.add(units)
    glucose[marks == values.LOW], glucose[marks == values.HIGH] = SENSOR_LOW_MG_DL, SENSOR_HIGH_MG_DL
    return glucose, " and ".join(sorted(found)) or "mg/dL"


def mark_bounds(cells: Cells) -> None:
    """Tidepool and CareLink say LOW and HIGH in a cell of its own."""
    cells.marks[cells.says("beyond", names.BELOW_RANGE)] = values.LOW
    # A Libre's HIGH comes with its value, 500 mg/dL, which says more than 401 would.
    cells.marks[cells.says("beyond", names.ABOVE_RANGE) & (cells.marks == values.MISSING)] = values.HIGH


def with_bounds(format: str, time_s: Ints, glucose: Floats, marks: Ints) -> Floats:
    if format in (layouts.NIGHTSCOUT, layouts.XDRIP):
        return glucose  # Their small numbers are states of the sensor, whatever comes before.
    if format == layouts.GLOOKO:
        # It writes 1 and 2001 mg/dL, or 0.1 and 111.1 mmol/L.
        glucose = np.where((glucose >= 1) & (glucose < 2), SENSOR_LOW_MG_DL, glucose)
        glucose = np.where(np.abs(glucose - 2001) < 1, SENSOR_HIGH_MG_DL, glucose)
    # Clarity writes no words among its readings but LOW and HIGH, in whatever language.
    return _find_bounds(time_s, glucose, (marks == values.UNREADABLE) & (format == layouts.CLARITY))


def _decide_units(numbers: Floats, stated: Units | None) -> Units:
    """The unit of some numbers. What the file or the user states must agree with their size."""
    fractional = numbers != np.rint(numbers)
    # A whole number from 20 to 35 could be a dire low or a dire high, and says nothing.
    small = numbers[(numbers >= 1) & (numbers < np.where(fractional, MAX_MMOL_L, 20))]
    large = numbers[(numbers > MAX_MMOL_L) & (numbers <= MAX_READING_MG_DL)]
    # Error codes are a few whole numbers, so only a spread of values shows a second unit.
    small_spread = len(np.unique(small[(small != np.rint(small)) & (small < MIN_READING_MG_DL)]))
    large_spread = len(np.unique(large))
    if min(small_spread, large_spread) >= 3:
        raise DataError("has some values in mg/dL and some in mmol/L; give each unit a file of its own")
    evident: Units | None = None
    if large_spread >= 3 or len(large) > len(small):
        evident = "mg/dL"
    elif len(small) > len(large):
        evident = "mmol/L"
    if stated and evident and stated != evident:
        raise DataError(
            f"the unit is given as {stated}, but the values look like {evident}; check --input-units"
        )
    # No sensor reads under 2.2 mmol/L for long, whereas g/L does.
    if not stated and evident == "mmol/L" and np.median(small) < 2.15:
        evident = None
    if units := stated or evident:
        return units
    raise DataError("the values do not show their unit; add --input-units mg/dL or mmol/L")


def _find_bounds(time_s: Ints, glucose_mg_dl: Floats, words: Flags) -> Floats:
    """Turns stand-ins for LOW and HIGH into those. The readings around them tell them from error codes.

    A stand-in is an impossible number, such as 0.1 or 111.1 mmol/L, or one of the `words`.
    """
    under = words | (glucose_mg_dl >= 0) & (glucose_mg_dl < MIN_READING_MG_DL)
    over = words | (glucose_mg_dl > MAX_READING_MG_DL)
    if not (under | over).any():
        return glucose_mg_dl
    real = (glucose_mg_dl >= MIN_READING_MG_DL) & (glucose_mg_dl <= MAX_READING_MG_DL)
    rows = np.flatnonzero(real | under | over)
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    # The real reading before each run of stand-ins and the one after it; and those again, if close in time.
    sides, near_sides = np.full((2, 2, len(time_s)), np.nan)
    for side, near, order in zip(sides, near_sides, (rows, rows[::-1]), strict=True):
        after_gap = np.abs(np.diff(time_s[order], prepend=time_s[order[0]])) > _NEIGHBOUR_S
        source = np.maximum.accumulate(np.where(real[order] | after_gap, np.arange(len(order)), 0))
        side[order] = np.where(real, glucose_mg_dl, np.nan)[order[source]]
        near[order] = np.where(
            np.abs(time_s[order] - time_s[order[source]]) <= _NEIGHBOUR_S, side[order], np.nan
        )
    lower, higher = np.fmin(*sides), np.fmax(*sides)
    # A whole run counts only if both its ends agree, or a long dropout after a low would become a long low.
    low = under & ((lower < 70) & (higher < 110) | (np.fmin(*near_sides) < 55))
    high = over & ((higher >= 350) & (lower >= 300) | (np.fmax(*near_sides) >= 380))
    return np.where(low, SENSOR_LOW_MG_DL, np.where(high, SENSOR_HIGH_MG_DL, glucose_mg_dl))
