"""Without a model of the wearer's own, the shipped one for the sensor's period is in use."""

import json

import pytest

import glucast
from glucast.model_file import fingerprint
from glucast.receiver import track
from glucast.receiver.models import load_models
from glucast.shipped import SHIPPED_FILES
from receiver.scenario import TREND, Night, refit
from receiver.test_run import write_trace
from toy_models import random_model, trend_model


@pytest.fixture(autouse=True)
def slow_model(monkeypatch, tmp_path):
    glucast.save_model(trend_model(15), tmp_path / "15.glucast")
    monkeypatch.setitem(SHIPPED_FILES, 15, tmp_path / "15.glucast")


@pytest.mark.parametrize("once", [[], ["--once"]])
def test_a_slow_file_is_forecast_by_the_slow_model(cli, tmp_path, once):
    source = write_trace(tmp_path / "in.csv", range(200, 100, -10), minutes=15)
    code, out, _ = cli("run", "--source", source, "--data-dir", tmp_path, "--page-port", 0, "--json", *once)
    assert (code, json.loads(out.splitlines()[-1])["forecast_30"]) == (0, 90)


def test_a_live_slow_sensor_is_warned_of_from_its_third_reading():
    night = Night(load_models(None))
    night.play([140, 115, 90], every_minutes=15)
    assert night.sounded == [(30, "low_soon")]


def test_the_model_follows_a_change_of_sensor_and_a_restart_changes_nothing(monkeypatch):
    monkeypatch.setattr(track, "WINDOW_S", 7200)
    monkeypatch.setattr(track, "CHECKPOINT_READINGS", 48)
    models = [random_model(0), trend_model(15)]
    unbroken, restarted = Night(models), Night(models)
    for minutes, count, most_to_change in ((5, 110, 0), (15, 110, 12), (5, 10, 6)):
        for row in range(1, count + 1):
            for night in (unbroken, restarted):
                night.true_s += 60 * minutes
                night.read(100 + row)
            if row <= 14 or row % 12 == 0:
                restarted.restart()
            assert restarted.status.forecast == unbroken.status.forecast
            if row >= max(most_to_change, 4):
                assert unbroken.status.forecast.ready
                assert (unbroken.status.forecast.mg_dl[30] == pytest.approx(102 + row)) == (minutes == 15)


def test_the_wearers_own_model_stands_alone_but_the_copy_in_a_pis_folder_does_not(cli, tmp_path):
    glucast.save_model(TREND, tmp_path / "own.glucast")
    assert [model.kind for model in load_models(tmp_path / "own.glucast")] == ["trend"]
    assert cli("export", "--to", "pi", "--output", tmp_path / "pi")[0] == 0
    assert [model.period_minutes for model in load_models(tmp_path / "pi" / "model.glucast")] == [5, 15]


@pytest.mark.parametrize(("replaces", "periods_minutes"), [(True, [5, 15]), (False, [5])])
def test_a_copy_of_an_earlier_shipped_model_keeps_its_forecasts_and_the_slow_model(
    tmp_path, monkeypatch, replaces, periods_minutes
):
    glucast.save_model(TREND, tmp_path / "copy.glucast")
    glucast.save_model(refit(TREND, replaces), tmp_path / "5.glucast")
    monkeypatch.setitem(SHIPPED_FILES, 5, tmp_path / "5.glucast")
    models = load_models(tmp_path / "copy.glucast")
    assert [model.period_minutes for model in models] == periods_minutes
    assert fingerprint(models[0]) == fingerprint(TREND)
    assert Night(models).play([140, 130, 120], every_minutes=15).forecast.ready == replaces
