"""Calls that an app may really make, and the rows of outputs that numpy gives for them."""

import numpy as np

from glucast.alarms import Alarm
from glucast.bench.ports import Status
from glucast.errors import DataError
from glucast.forecaster import Forecaster
from glucast.logbook import ENTRIES

# The columns of a row.
ALARM, STATUS, UNTREATED, MINUTES = 20, 21, slice(22, 26), 26
NO_UNTREATED = [0, 0, 0, 0, 255]
# On each side of every edge of a 5-minute slot clock.
ELAPSED_S = [-(10**8), -601, -600, -1, 0, 5, 209, 210, 269, 270, 449, 450, 1949, 1950, 40_000, 10**6, 10**8]
GLUCOSE_MG_DL = [np.nan, np.inf, -5, 0, 13.9, 14, 39, 54.9, 55, 69.9, 69.96, 70, 250, 250.1, 401, 600]
GLUCOSE_MG_DL += [1000, 1001]


def unruly_calls(count, period_minutes=5, logbook=False):
    rng = np.random.default_rng(0)

    def mostly(usual, odd):
        return np.where(rng.random(count) < 0.75, usual, rng.choice(odd, count))

    glucose = mostly(np.rint(rng.uniform(60, 200, count)), GLUCOSE_MG_DL)
    # A whole wait is exact only up to 97 days, so the longest come with a reading.
    elapsed_s = mostly(300, ELAPSED_S)
    glucose[np.abs(elapsed_s) == 10**8] = 100
    elapsed_s = np.where(np.abs(elapsed_s) < 10**6, elapsed_s * period_minutes // 5, elapsed_s)
    minute = mostly(rng.integers(0, 1440, count), [-1, 0, 59, 60, 359, 360, 1379, 1380, 1439])
    logged = rng.choice([0, 0.25, 8, 5000], (count, len(ENTRIES)), p=[0.9, 0.06, 0.039, 0.001])
    return np.column_stack([glucose, elapsed_s, minute, *([logged] if logbook else [])])


def numpy_answers(model, calls):
    forecaster, time_s, held, rows = Forecaster(model), 0, [0] * 21, []
    for glucose_mg_dl, elapsed_s, minute, *logged in calls.tolist():
        time_s += elapsed_s
        forecaster.log(**dict(zip(ENTRIES, logged, strict=False)))
        try:
            said = forecaster.step(time_s, glucose_mg_dl, minute_of_day=None if minute < 0 else minute)
        except DataError:
            rows.append([*held, Status.NOT_GLUCOSE, *NO_UNTREATED])
            continue
        numbers = [*said.curves_mg_dl, said.low_probability, said.night_low_probability]
        held = [*(numbers if said.ready else [0] * 20), list(Alarm).index(said.alarm)]
        untreated = [*said.untreated_curve_mg_dl, 255 if said.minutes_to_low is None else said.minutes_to_low]
        rows.append(held + ([Status.READY, *untreated] if said.ready else [Status.WARMING_UP, *NO_UNTREATED]))
    return np.array(rows)


def assert_same_answers(got, expected):
    np.testing.assert_allclose(got[:, :18], expected[:, :18], atol=0.05)
    np.testing.assert_allclose(got[:, 18 : STATUS + 1], expected[:, 18 : STATUS + 1], atol=0.001)
    np.testing.assert_allclose(got[:, UNTREATED], expected[:, UNTREATED], atol=0.05)
    # Rounding may tip half a minute, but never "low now".
    np.testing.assert_allclose(got[:, MINUTES], expected[:, MINUTES], atol=1)
    np.testing.assert_array_equal(got[:, MINUTES] == 0, expected[:, MINUTES] == 0)
    assert np.mean(got[:, MINUTES] == expected[:, MINUTES]) > 0.99
