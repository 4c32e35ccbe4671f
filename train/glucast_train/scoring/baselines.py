"""Forecasts that learn nothing, which a model has to beat."""

import numpy as np

from glucast.forecast import HORIZONS_MINUTES
from glucast.scales import SCALES
from glucast.trend import WINDOW_MINUTES
from glucast.units import SENSOR_LOW_MG_DL, Floats
from glucast.untreated import DAMPING
from glucast_train.trace import Trace

NIGHTSCOUT_RANGE_MG_DL = (36.0, 400.0)
_STEP_MINUTES = 5
"""The step for which Nightscout's poles and the trend's damping are given."""
_NIGHTSCOUT_POLES = np.roots([1, -1.716, 0.723])

Curves = dict[int, Floats]
"""By minutes ahead, a forecast in mg/dL at each reading."""


def last_reading(trace: Trace, horizons_minutes: tuple[int, ...] = HORIZONS_MINUTES) -> Curves:
    return dict.fromkeys(horizons_minutes, trace.readings.glucose_mg_dl)


def damped_trend(trace: Trace, horizons_minutes: tuple[int, ...] = HORIZONS_MINUTES) -> Curves:
    """Carries on the slope of the last 30 minutes, which shrinks to 0.85 of itself every 5 minutes."""
    now = trace.readings.glucose_mg_dl
    step_mg_dl = (now - _earlier_mg_dl(trace, WINDOW_MINUTES)) * _STEP_MINUTES / WINDOW_MINUTES
    whole_change = step_mg_dl * DAMPING / (1 - DAMPING)
    shares = {minutes: 1 - DAMPING ** (minutes / _STEP_MINUTES) for minutes in horizons_minutes}
    return {m: np.maximum(now + share * whole_change, SENSOR_LOW_MG_DL) for m, share in shares.items()}


def nightscout_coefficients(period_minutes: int) -> Floats:
    """Of the latest log reading and the one before. Other periods than 5 minutes get the same decay."""
    poles = _NIGHTSCOUT_POLES ** (period_minutes / _STEP_MINUTES)
    return np.array([poles.sum(), -poles.prod()], np.float64)


def nightscout_ar2(trace: Trace) -> Curves:
    """From two readings in a row, so it has no forecast straight after a gap."""
    return _ar2(trace, trace.shifted_mg_dl(-1), trace.period_minutes, HORIZONS_MINUTES)


def steady_ar2(trace: Trace, horizons_minutes: tuple[int, ...]) -> Curves:
    """Nightscout's AR2 for a fair contest of alarms.

    It bridges gaps, and looks at least 5 minutes back, since a shorter step is mostly noise.
    """
    back_minutes = max(trace.period_minutes, _STEP_MINUTES)
    return _ar2(trace, _earlier_mg_dl(trace, back_minutes), back_minutes, horizons_minutes)


def _ar2(trace: Trace, earlier_mg_dl: Floats, back_minutes: int, horizons_minutes: tuple[int, ...]) -> Curves:
    """The recursion in closed form, as two decaying modes, so that a horizon need not be whole periods."""
    scale = SCALES["log"]
    now, earlier = scale.signals(trace.readings.glucose_mg_dl), scale.signals(earlier_mg_dl)
    one_back, other_back = _NIGHTSCOUT_POLES ** (-back_minutes / _STEP_MINUTES)
    mode = (earlier - other_back * now) / (one_back - other_back)
    forecasts = {}
    for minutes in horizons_minutes:
        one, other = _NIGHTSCOUT_POLES ** (minutes / _STEP_MINUTES)
        later = one * mode + other * (now - mode)
        forecasts[minutes] = np.clip(scale.glucose_mg_dl(later), *NIGHTSCOUT_RANGE_MG_DL)
    return forecasts


def _earlier_mg_dl(trace: Trace, minutes: int) -> Floats:
    """Glucose that long before each reading, interpolated across a gap. No later reading has a say."""
    slots = trace.slot - minutes / trace.period_minutes
    earlier: Floats = np.interp(slots, trace.slot, trace.readings.glucose_mg_dl)
    return earlier
