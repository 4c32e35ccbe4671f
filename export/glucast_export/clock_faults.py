"""Made-up readings with every fault of a clock that the step must survive. No file can hold them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glucast.alarms import ALERT_SETTINGS
from glucast.forecaster import Forecaster
from glucast.model import Model
from glucast.readings import Readings
from glucast.timeline import MOMENT_S, NEAR_TENTHS
from glucast.units import DAY_S
from glucast_export.checks import TOLERANCES, nudged


def after_clock_faults(model: Model, readings: Readings) -> Readings:
    """The faults, a long gap, and then the readings. Unlike other `Readings`, their times do not rise."""
    # They end before the logbook begins, since an amount cannot be unlogged when time runs back.
    end_s = int(readings.logbook.start_s.min(initial=readings.time_s[0])) - DAY_S
    # One warning is held over many readings, so a sound export would fail if rounding could tip that one.
    falls = (_ending_at(end_s, _faults(model, steeper_mg_dl)) for steeper_mg_dl in (0, 2, 4, 6))
    faults = min(falls, key=lambda fall: _unsure_alarms(model, fall))
    return replace(
        readings,
        time_s=np.append(faults.time_s, readings.time_s),
        glucose_mg_dl=np.append(faults.glucose_mg_dl, readings.glucose_mg_dl),
        offset_s=np.append(faults.offset_s, readings.offset_s),
    )


def _ending_at(end_s: int, rows: Iterator[tuple[int, float]]) -> Readings:
    time_s, glucose_mg_dl = np.array(list(rows)).T
    time_s = (time_s - time_s.max() + end_s).astype(np.int64)
    return Readings(time_s, glucose_mg_dl.round(1), np.zeros_like(time_s))


def _unsure_alarms(model: Model, readings: Readings) -> int:
    count, by = 0, TOLERANCES["int16"][1]
    for alerts in ALERT_SETTINGS:
        eager, slow = (
            Forecaster(nudged(model, alerts, s * by), alerts=alerts).run(readings) for s in (-1, 1)
        )
        count += int((eager.alarm != slow.alarm).sum())
    return count


def _faults(model: Model, steeper_mg_dl: int) -> Iterator[tuple[int, float]]:
    """Seconds and mg/dL."""
    period_s, near_mg_dl, time_s = model.period_s, NEAR_TENTHS / 10, 0

    def sound(*values: float) -> Iterator[tuple[int, float]]:
        nonlocal time_s
        for mg_dl in values:
            time_s += period_s
            yield time_s, mg_dl

    warm_up = [126.0 + i % 2 for i in range(model.warmup_readings)]
    yield from sound(*warm_up, 125)
    # Copies, on each side of how far off they may be in glucose, and then in time.
    yield from ((time_s, 125 - near_mg_dl), (time_s, 124.9 - near_mg_dl))
    yield from sound(122)
    yield from ((time_s + 30, 125 + near_mg_dl), (time_s + 30, 125.1 + near_mg_dl))
    yield from sound(118)
    yield from ((time_s + 1 - MOMENT_S, 119), (time_s - MOMENT_S, 119))
    # During a fall, the last three readings are resent, and then old ones between the true ones.
    yield from ((time_s - 2 * period_s, 125), (time_s - period_s, 122), (time_s, 118))
    for mg_dl in (110, 100, 87 + steeper_mg_dl, 76):
        yield from [(time_s - 4 * period_s, 126)] * 2
        yield from sound(mg_dl)
    # The clock stops under low_soon. Glucose falls on, recovers and falls, and then the clock runs again.
    yield from ((time_s, mg_dl) for mg_dl in (75, 75, 76, 74, 73, 72, 71, 70, 77, 90, 100, 110, 90, 76))
    yield from sound(75, 75, 90, 105, 118, *warm_up)
    # Time is given in minutes.
    yield from ((time_s + 5 * i, 126 - 3 * i) for i in range(1, 6))
    yield from sound(*warm_up)
    # One reading is dated far ahead.
    yield time_s + DAY_S, 126
    yield from sound(*warm_up)
    # The clock is set back.
    time_s -= 4 * period_s
    yield from sound(126, *warm_up)
