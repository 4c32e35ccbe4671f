"""Model files of version 1 still open, and forecast what they forecast. Never write them anew.

They were trained on simulated people, and between them they hold every stage of that version.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import glucast
from glucast.stages import STAGE_KINDS

V1 = Path(__file__).parent / "v1"
RECORDED = json.loads((V1 / "forecasts.json").read_text())


@pytest.fixture(scope="module")
def readings():
    return glucast.read(V1 / "readings.csv")


def numbers(forecast):
    edges = [edge for band in forecast.band_mg_dl.values() for edge in band]
    chances = [forecast.low_probability, forecast.night_low_probability] if forecast.ready else []
    return [*forecast.mg_dl.values(), *edges, *chances]


@pytest.mark.parametrize("name", RECORDED)
def test_a_model_gives_the_forecasts_and_alarms_that_it_gave(readings, name):
    model, recorded = glucast.load_model(V1 / name), RECORDED[name]
    assert [model.kind, model.period_minutes, model.inputs] == recorded["about"]
    assert model.card["training"]["glucast"] == "0.1.0"
    for alerts, rows in recorded["low_soon"].items():
        forecasts = glucast.predict(readings, model, alerts=alerts)
        assert [row for row, alarm in enumerate(forecasts.alarm) if alarm == "low_soon"] == rows
    for row, expected in recorded["rows"].items():
        assert numbers(forecasts[int(row)]) == pytest.approx(expected, abs=1e-4)


def test_every_stage_is_in_a_frozen_model():
    models = map(glucast.load_model, V1.parent.rglob("*.glucast"))
    assert {stage.kind for model in models for stage in model.stages} == set(STAGE_KINDS)


def test_a_snapshot_carries_on_from_where_it_was_taken(readings):
    forecaster = glucast.Forecaster(glucast.load_model(V1 / "model.glucast"))
    forecaster.restore(json.loads((V1 / "snapshot.json").read_text()))
    first = forecaster.run(readings[300:])[0]
    assert numbers(first) == pytest.approx(RECORDED["model.glucast"]["rows"]["300"], abs=1e-4)


def test_a_snapshot_of_version_1_gives_its_forecast_only_to_a_near_copy():
    snapshot = json.loads((V1 / "snapshot.json").read_text())
    forecaster = glucast.Forecaster(glucast.load_model(V1 / "model.glucast"))
    forecaster.restore(snapshot)
    # It was taken at 93 mg/dL.
    near, far = (forecaster.step(snapshot["slot_time_s"], mg_dl) for mg_dl in (73, 72.9))
    assert near.curves_mg_dl == tuple(snapshot["curves_mg_dl"]) and not far.ready


def test_a_snapshot_of_version_2_remembers_that_the_clock_may_have_stopped():
    """It is that of version 1, after readings of 92 and 91 mg/dL at the time of its last one."""
    snapshot = json.loads((V1.parent / "v2/snapshot.json").read_text())
    forecaster = glucast.Forecaster(glucast.load_model(V1 / "model.glucast"))
    forecaster.restore(snapshot)
    assert [forecaster.step(snapshot["slot_time_s"], mg_dl).ready for mg_dl in (91, 90)] == [True, False]


def test_a_snapshot_of_version_3_has_the_running_trend(readings):
    model = glucast.load_model(V1 / "stages/arima-day-night.glucast")
    forecaster = glucast.Forecaster(model)
    forecaster.restore(json.loads((V1.parent / "v3/snapshot.json").read_text()))
    unbroken = glucast.predict(readings, model)[300]
    assert forecaster.run(readings[300:])[0].untreated_mg_dl == pytest.approx(unbroken.untreated_mg_dl)


@pytest.mark.parametrize("period_minutes", [5, 15])
def test_a_shipped_model_keeps_what_the_first_releases_had_learnt(readings, period_minutes):
    """The snapshots were taken after 400 readings."""
    unbroken, restored, cold = (glucast.Forecaster(glucast.shipped_model(period_minutes)) for _ in range(3))
    restored.restore(json.loads((V1 / f"shipped-{period_minutes}min-snapshot.json").read_text()))
    unbroken.run(readings[:400])
    wanted, kept, lost = (each.run(readings[400:]) for each in (unbroken, restored, cold))
    # Until the next slot, the forecast is still the earlier model's.
    misses = [np.nanmax(np.abs(made.curves_mg_dl - wanted.curves_mg_dl)[3:]) for made in (kept, lost)]
    assert misses[0] < 0.5 and misses[1] > 5
    np.testing.assert_allclose(kept.untreated_curve_mg_dl, wanted.untreated_curve_mg_dl)
