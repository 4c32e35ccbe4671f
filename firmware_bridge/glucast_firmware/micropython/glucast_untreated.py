# glucast: the recent trend, and from it the forecast for the case that nothing is eaten.
# A trend is in tenths of mg/dL a minute, with 13 fraction bits. Divisions round toward 0, as in C.
# SPDX-License-Identifier: MIT
from glucast_base import clamp
from micropython import const

MINUTES = (15, 30, 45, 60)
# The change by each horizon is the trend times this: 5 minutes * (0.85 + 0.85^2 + ...), in 2,560ths.
_GAINS = (27989, 45177, 55733, 62216)
_FASTEST = const(68800)  # In 1,280ths of mg/dL a minute. It crosses the whole range in 15 minutes.
_MEMORY_MINUTES = const(20)
_LOW_X100 = const(7000)


def _divided(x: int, by: int) -> int:
    return -(-x // by) if x < 0 else x // by


def window_trend(history: memoryview, slots: int, period_minutes: int) -> int:
    """The mean of a history stage's newest changes, or just after a restart, of those that were seen."""
    lags, total = len(history) - 1, 0
    for i in range(slots):
        total += history[i]
    return _divided(320 * total, clamp(lags - (history[lags] >> 8), 1, slots) * period_minutes)


def running_trend(trend: int, rise_tenths: int, minutes: int, warming_minutes: int) -> int:
    """During the warm-up, which has lasted `warming_minutes`, it is the plain mean. Afterwards give 0."""
    span = max(minutes, min(warming_minutes or _MEMORY_MINUTES, _MEMORY_MINUTES))
    return _divided(trend * (span - minutes) + (rise_tenths << 13), span)


def point_x100(tenths: int, trend: int, warned: bool, horizon: int) -> int:
    """It stops at a sensor's LOW, and never rises while a low is `warned` of."""
    start, speed, gain = 10 * tenths, min(abs(trend) >> 6, _FASTEST), _GAINS[horizon]
    change = (speed * (gain >> 8) + (speed * (gain & 255) >> 8)) >> 7
    if trend < 0:
        return max(start - change, min(start, 3900))
    return start if warned else min(start + change, 60000)


def minutes_to_low(tenths: int, trend: int) -> int | None:
    """When straight lines through the reading and the curve pass under 70 mg/dL."""
    before = 10 * tenths
    if before < _LOW_X100:
        return 0
    for horizon in range(len(MINUTES)):
        after = point_x100(tenths, trend, True, horizon)
        if after < _LOW_X100:
            fall = before - after
            return max(1, 15 * horizon + (15 * (before - _LOW_X100) + (fall >> 1)) // fall)
        before = after
    return None
