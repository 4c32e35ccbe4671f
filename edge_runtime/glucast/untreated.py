"""The forecast for the case that nothing is eaten: the recent trend, damped, from the reading itself.

No model is asked, since each has learnt from people who treat their lows. docs/untreated.md gives the method.
"""

from collections.abc import Sequence

import numpy as np

from glucast.alarms import LOW_MG_DL
from glucast.scales import MAX_MODELLED_MG_DL
from glucast.units import SENSOR_LOW_MG_DL, Flags, Floats

STEP_MINUTES = 15
UNTREATED_MINUTES = (15, 30, 45, 60)
DAMPING = 0.85
"""The share of the trend that is left after each 5 minutes."""
TREND_GAINS_MINUTES = tuple(5 * DAMPING * (1 - DAMPING ** (m / 5)) / (1 - DAMPING) for m in UNTREATED_MINUTES)
"""The change by each horizon is the trend times this."""


def untreated_curve(glucose_mg_dl: float, trend_mg_dl_per_minute: float, warned: bool) -> tuple[float, ...]:
    """While a low is `warned` of, the curve never rises. It stops at a sensor's LOW."""
    start = min(glucose_mg_dl, MAX_MODELLED_MG_DL)
    if trend_mg_dl_per_minute >= 0:
        rise = 0.0 if warned else trend_mg_dl_per_minute
        return tuple([min(start + rise * gain, MAX_MODELLED_MG_DL) for gain in TREND_GAINS_MINUTES])
    floor = min(start, SENSOR_LOW_MG_DL)
    return tuple([max(start + trend_mg_dl_per_minute * gain, floor) for gain in TREND_GAINS_MINUTES])


def untreated_curves(glucose_mg_dl: Floats, trend_mg_dl_per_minute: Floats, warned: Flags) -> Floats:
    """A row for each reading, which is NaN where the trend is."""
    start = np.minimum(glucose_mg_dl, MAX_MODELLED_MG_DL)[:, None]
    trend = np.minimum(trend_mg_dl_per_minute, np.where(warned, 0, np.inf))[:, None]
    curves: Floats = start + trend * TREND_GAINS_MINUTES
    return np.clip(curves, np.minimum(start, SENSOR_LOW_MG_DL), MAX_MODELLED_MG_DL, out=curves)


def minutes_to_low(
    glucose_mg_dl: float, curve_mg_dl: Sequence[float], low_mg_dl: float = LOW_MG_DL
) -> int | None:
    """When straight lines through the reading and the curve pass under the limit. 0 means a low reading."""
    if glucose_mg_dl < low_mg_dl:
        return 0
    before = min(glucose_mg_dl, MAX_MODELLED_MG_DL)
    for steps, after in enumerate(curve_mg_dl):
        if after < low_mg_dl:
            return max(1, int(STEP_MINUTES * (steps + (before - low_mg_dl) / (before - after)) + 0.5))
        before = after
    return None


def all_minutes_to_low(glucose_mg_dl: Floats, curves_mg_dl: Floats) -> Floats:
    """For each reading, with NaN for None and where there is no curve."""
    minutes = np.full(len(glucose_mg_dl), np.nan)
    # A curve goes only one way, and does not rise from a low.
    rows = np.flatnonzero(curves_mg_dl[:, -1] < LOW_MG_DL)
    minutes[rows] = list(map(minutes_to_low, glucose_mg_dl[rows].tolist(), curves_mg_dl[rows].tolist()))
    return minutes
