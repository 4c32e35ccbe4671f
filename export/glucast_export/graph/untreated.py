"""`glucast.untreated` as a tensor graph."""

import numpy as np

from glucast.alarms import LOW_MG_DL
from glucast.bench.ports import NO_MINUTES_TO_LOW
from glucast.scales import MAX_MODELLED_MG_DL
from glucast.units import SENSOR_LOW_MG_DL
from glucast.untreated import STEP_MINUTES, TREND_GAINS_MINUTES
from glucast_export.graph.at_once import several_sums, sums
from glucast_export.graph.ops import Tensor, clip, floor, join, maximum, minimum, select, total

_LEAST_DROP_MG_DL = 1e-9
"""Keeps a flat line from dividing by 0. Near the limit, float32 has no drop as small."""


def untreated_forecast(tenths: Tensor, trend: Tensor, warned: Tensor, ready: Tensor) -> tuple[Tensor, Tensor]:
    """The curve and the minutes to a low, from a reading and a trend in mg/dL a minute.

    Unless the call is `ready`, the curve is 0 and the minutes are NO_MINUTES_TO_LOW.
    """
    start = tenths / 10
    curve = maximum(start + trend * np.array(TREND_GAINS_MINUTES), minimum(start, SENSOR_LOW_MG_DL))
    curve = minimum(curve, select(warned, start, MAX_MODELLED_MG_DL))
    # 0 means a low reading, so any other has at least 1.
    fewest = clip(tenths - (10 * LOW_MG_DL - 1), -1, 1)
    minutes = maximum(_minutes_above_low(start, curve), fewest)
    return select(ready, curve, 0), select(ready & (curve[-1] < LOW_MG_DL), minutes, NO_MINUTES_TO_LOW)


def _minutes_above_low(start: Tensor, curve: Tensor) -> Tensor:
    """For a curve that does not rise. Each straight line adds the share of it that is above the limit."""
    before = join(start, curve[:-1])
    # In sixths, since TFLite clips to 0 and 6 within the division.
    above, drop = several_sums((before - LOW_MG_DL) * 6, before - curve)
    sixths = clip(above / maximum(drop, _LEAST_DROP_MG_DL), 0, 6)
    return floor(sums(total(sixths) * (STEP_MINUTES / 6) + 0.5))
