"""The forecast for the case that nothing is eaten, in the reference runtime."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glucast
from glucast import Forecaster, Forecasts, ModelError, Readings
from glucast.alarms import LOW_WARNINGS
from glucast.model_file import fingerprint
from glucast.trend import trend_window
from toy_models import random_model, trend_model

MODELS = {"window": glucast.shipped_model(), "running mean": trend_model()}
each_trend = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def follow(model, values):
    """None is a missed reading."""
    forecaster = Forecaster(model)
    return [forecaster.step(model.period_s * i, value) for i, value in enumerate(values) if value is not None]


def damped(now, change_in_5_minutes):
    return {5 * n: now + change_in_5_minutes * sum(0.85**k for k in range(1, n + 1)) for n in (3, 6, 9, 12)}


def test_the_two_models_have_the_two_kinds_of_trend():
    assert [trend_window(model) is None for model in MODELS.values()] == [False, True]
    assert trend_window(glucast.shipped_model(15)).slots == 2


@pytest.mark.parametrize(
    "model",
    [*MODELS.values(), glucast.shipped_model(15), *map(trend_model, (1, 3, 15)), random_model(0, "log")],
)
def test_a_steady_fall_is_carried_on_from_the_first_forecast_and_across_gaps(model):
    values = [320 - 0.6 * model.period_minutes * i for i in range(24)]
    values[19] = None
    made = [forecast for forecast in follow(model, values) if forecast.ready]
    assert len(made) == 24 - model.warmup_readings
    for forecast in made:
        assert forecast.untreated_mg_dl == pytest.approx(damped(forecast.glucose_mg_dl, -3))


@each_trend
def test_a_long_gap_forgets_the_trend(model):
    made = follow(model, [200, 190, 180, 170, 160, *[None] * 12, 120, 120, 120, 120])
    assert (made[-3].untreated_mg_dl, made[-3].minutes_to_low) == ({}, None)
    assert made[-1].untreated_curve_mg_dl == (120,) * 4


def test_the_running_mean_takes_a_quarter_of_each_change():
    made = follow(trend_model(), [*[150] * 6, 142, 142])
    assert made[-2].untreated_mg_dl == pytest.approx(damped(142, -2))
    assert made[-1].untreated_mg_dl == pytest.approx(damped(142, -1.5))


@each_trend
@pytest.mark.parametrize(("now", "minutes"), [(110, None), (88, 49), (84, 30), (76, 10), (70, 1), (69.9, 0)])
def test_the_minutes_to_a_low(model, now, minutes):
    # The curve falls by 8.7, 14.1, 17.4 and 19.4 mg/dL.
    assert follow(model, [now + 4 * i for i in range(8, -1, -1)])[-1].minutes_to_low == minutes


@each_trend
def test_a_level_70_is_no_low_and_the_curve_stops_at_a_sensors_limits(model):
    assert follow(model, [70] * 8)[-1].minutes_to_low is None
    assert follow(model, [90, 75, 60, 45])[-1].untreated_curve_mg_dl == (39,) * 4
    assert follow(model, [90, 70, 50, 30])[-1].untreated_curve_mg_dl == (30,) * 4
    assert follow(model, [500, 550, 590, 900])[-1].untreated_curve_mg_dl == (600,) * 4


@each_trend
def test_it_rises_only_without_a_warning(model):
    low, high = (follow(model, [start + 4 * i for i in range(7)])[-1] for start in (44, 144))
    assert (low.untreated_curve_mg_dl, low.minutes_to_low) == ((68,) * 4, 0)
    assert high.untreated_mg_dl == pytest.approx(damped(168, 4))


def test_a_drop_after_a_rise_shows_no_recovery():
    forecast = follow(trend_model(), [50, 60, 70, 80, 90, 100, 110, 95])[-1]
    assert (forecast.alarm, forecast.untreated_curve_mg_dl) == ("low_soon", (95,) * 4)


@each_trend
def test_a_reading_between_slots_starts_the_curve(model):
    forecaster = Forecaster(model)
    for i in range(8):
        forecaster.step(300 * i, 108 - 4 * i)
    assert forecaster.step(2100 + 120, 68).untreated_mg_dl == pytest.approx(damped(68, -4))


@each_trend
@given(
    rows=st.lists(
        st.tuples(st.sampled_from([60, 300, 300, 300, 900, 4000]), st.integers(-25, 20)), min_size=1
    )
)
def test_a_warning_never_comes_with_a_recovery(model, rows):
    time_s, glucose = np.cumsum(rows, axis=0).T
    for made in Forecaster(model).run(Readings.from_arrays(time_s, (100 + glucose).clip(20, 400))):
        curve = made.untreated_curve_mg_dl
        assert bool(curve) == made.ready
        assert (made.minutes_to_low is not None) == (made.ready and min(made.glucose_mg_dl, *curve) < 70)
        if made.alarm in LOW_WARNINGS:
            assert (np.diff([made.glucose_mg_dl, *curve]) <= 0).all()


def test_the_shipped_model_has_the_independent_damped_trend(shared):
    theirs = runpy.run_path(shared / "untreated.py")["damped_trend"]
    made = glucast.predict(glucast.read(shared / "data/untreated/child-003.csv"))
    now, before = made.glucose_mg_dl[6:], made.glucose_mg_dl[:-6]
    falls = now <= before
    assert falls.sum() > 1000
    for minutes, ours in made.untreated_mg_dl.items():
        assert ours[6:][falls] == pytest.approx(theirs(now, before, minutes // 5)[falls])


@each_trend
def test_a_snapshot_keeps_the_trend(model):
    first, second = Forecaster(model), Forecaster(model)
    for i in range(8):
        first.step(300 * i, 150 - i * i)
    second.restore(json.loads(json.dumps(first.snapshot())))
    for time_s in (2160, 2400):
        assert second.step(time_s, 95) == first.step(time_s, 95)
    with pytest.raises(ModelError, match="damaged"):
        second.restore(first.snapshot() | {"trend_mg_dl_per_minute": float("inf")})


def test_a_model_takes_the_snapshots_of_only_those_that_it_replaces():
    earlier = random_model(0)
    snapshot = Forecaster(earlier).snapshot()
    Forecaster(replace(earlier, card={"replaces": [fingerprint(earlier)]})).restore(snapshot)
    for unsound in (["0" * 16], fingerprint(earlier), [None, 7], None):
        with pytest.raises(ModelError, match="another model"):
            Forecaster(replace(earlier, card={"replaces": unsound})).restore(snapshot)


def test_forecasts_can_be_built_without_it():
    made = glucast.predict(Readings.from_arrays(300 * np.arange(6), [120, 110, 100, 90, 80, 72]))
    rebuilt = Forecasts(*list(vars(made).values())[:5])[-1]
    assert rebuilt == replace(made[-1], untreated_curve_mg_dl=(), minutes_to_low=None) != made[-1]
