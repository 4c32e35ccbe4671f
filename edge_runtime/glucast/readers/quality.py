"""Signs that readings are not what one sensor measured. They are only warned of: nothing is changed."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glucast.readings import Readings
from glucast.units import DAY_S, JUMP_TO_ERROR_MG_DL, XDRIP_ERROR_MG_DL, Flags, Floats, Ints

_ZIGZAG_MG_DL = 15
_WINDOW = 60
"""Readings that are judged together. Every usual factor of upsampling divides it."""
_LINE = 24
"""Readings on one straight line that no body would draw."""


def warnings(readings: Readings, period_s: Ints) -> Iterator[str]:
    wall_s, glucose = readings.time_s + readings.offset_s, readings.glucose_mg_dl
    if (marked := (glucose[1:] == XDRIP_ERROR_MG_DL) & (glucose[:-1] >= JUMP_TO_ERROR_MG_DL)).any():
        yield (
            f"glucose jumps to 38 mg/dL {_when(np.unique(wall_s[1:][marked] // DAY_S))}; xDrip+ also writes "
            "38 for a sensor error, but it is kept as a low"
        )
    if len(readings) < 12:
        return
    days, day = np.unique(wall_s // DAY_S, return_inverse=True)
    steps_s, changes, counts = np.diff(readings.time_s), np.diff(glucose), np.bincount(day)

    jumps = (np.abs(changes) >= _ZIGZAG_MG_DL) & (steps_s <= np.minimum(period_s[1:], 300) + 30)
    zigzags = np.bincount(day[1:-1], jumps[1:] & jumps[:-1] & (changes[1:] * changes[:-1] < 0), len(days))
    mixed = (zigzags >= 8) & (zigzags >= 0.25 * counts)
    if mixed.any():
        yield f"two unrelated traces seem interleaved {_when(days[mixed])}; leave that span out"
    # Unlike scans, a second stream puts one reading into every period.
    halved = np.bincount(day[2:], np.abs(steps_s[1:] + steps_s[:-1] - period_s[2:]) <= 30, len(days))
    doubled = ~mixed & (halved >= 48) & (halved >= 0.7 * counts)
    if doubled.any():
        yield f"a second stream of readings is interleaved with the first {_when(days[doubled])}"
    if not readings.zone_known and len(nights := _mixed_hours(wall_s, period_s, readings)):
        yield f"the hour in which clocks go back is mixed {_when(nights)}; add --timezone to take it apart"

    regular = np.abs(steps_s - period_s[1:]) <= 0.2 * period_s[1:]
    grain = float(np.median(np.diff(np.unique(glucose)))) + 0.11 if changes.any() else 0.0
    if (drawn := _upsampled(glucose, regular, grain) | _straight(glucose, regular, grain)).mean() >= 0.02:
        yield (
            f"{drawn.mean():.0%} of the readings look interpolated, {_when(days[np.unique(day[drawn])])}; "
            "those tell of the future, so forecasts will score too well"
        )


def _when(days: Ints) -> str:
    first, last = days[[0, -1]].astype("M8[D]")
    return f"on {first}" if len(days) == 1 else f"on {len(days):,} days from {first} to {last}"


def _mixed_hours(wall_s: Ints, period_s: Ints, readings: Readings) -> Ints:
    """The days whose Sunday night has an hour with twice its readings, and no repair."""
    _, first, counts = np.unique(readings.time_s // 3600, return_index=True, return_counts=True)
    share = counts * period_s[first] / 3600
    lone = (share >= 1.7) & (np.append(0, share[:-1]) < 1.4) & (np.append(share[1:], 0) < 1.4)
    days, hour = np.divmod(wall_s[first] // 3600, 24)
    days = days[lone & (hour <= 3) & (days % 7 == 3)]
    # Europe changes on the last Sunday of October, America on the first of November, and Australia of April.
    dates = [str(day)[5:] for day in days.astype("M8[D]")]
    return np.asarray(days[["10-25" <= date <= "11-07" or "04-01" <= date <= "04-07" for date in dates]])


def _upsampled(glucose: Floats, regular: Flags, grain: float) -> Flags:
    """Between slower readings that were joined by lines, or repeated, the trace bends only at every k-th."""
    found = np.zeros(len(glucose), np.bool_)
    windows = max(len(glucose) - 2, 0) // _WINDOW
    size = windows * _WINDOW
    whole = (regular[:size] & regular[1 : size + 1]).reshape(windows, _WINDOW).all(axis=1)
    for bends in (np.abs(np.diff(glucose, 2)) > grain, np.diff(glucose) != 0):
        for factor in (2, 3, 5, 15):
            phases = bends[:size].reshape(windows, _WINDOW // factor, factor).sum(axis=1)
            only_one = (phases.sum(axis=1) == phases.max(axis=1)) & (
                phases.max(axis=1) >= min(10, 50 // factor)
            )
            found[:size] |= np.repeat(whole & only_one, _WINDOW)
    return found


def _straight(glucose: Floats, regular: Flags, grain: float) -> Flags:
    """A gap that was filled leaves a long line that slopes."""
    found = np.zeros(len(glucose), np.bool_)
    if len(glucose) >= _LINE:
        windows = sliding_window_view(glucose, _LINE)[::6]
        rise = windows[:, -1:] - windows[:, :1]
        off = np.abs(windows - windows[:, :1] - rise * np.linspace(0, 1, _LINE)).max(axis=1)
        whole = sliding_window_view(regular, _LINE - 1)[::6].all(axis=1)
        for start in 6 * np.flatnonzero(whole & (off < 0.9 * grain) & (np.abs(rise[:, 0]) > 10 * grain)):
            found[start : start + _LINE] = True
    return found
