"""The untreated forecast in C and in MicroPython: against numpy, and that `verify` finds it broken."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from chips import SANITISERS, build_unoptimised, need_board
from glucast import Forecaster, Readings
from glucast.alarms import AlertThresholds
from glucast.stages import History
from glucast.trend import trend_window
from glucast.trial import trial_readings
from glucast_export import export, verify
from glucast_export.checks import compare
from glucast_export.micropython.records import forecasts
from glucast_firmware.boards import CHIPS
from glucast_firmware.replay import NO_MINUTES, WARMING_UP, replay, requests
from micropython.board_words import BoardWords
from micropython.rig import answers, need_micropython, script
from support import ROOT
from toy_models import ALERTS, trend_model

CALM = Readings.from_arrays(300 * np.arange(30), np.full(30, 120))


def toy(period_minutes=5, lags=1, warmup=3, scale="linear"):
    """Its own forecast is the last reading, and it warns under 90 mg/dL or so, even in a rise."""
    head = trend_model().stages[-1]
    weights, biases = np.zeros_like(head.weights), np.zeros_like(head.biases)
    weights[-1, 0], biases[-2:] = -4, (-7, -2.9)
    stages = History(lags), replace(head, weights=weights, biases=biases)
    return replace(trend_model(period_minutes), stages=stages, warmup_readings=warmup, scale=scale)


# Whether it has a window, and the model.
MODELS = {
    "window-1": (True, toy(1, 120, warmup=1)),
    "window-5": (True, toy(5, 6)),
    "window-15": (True, toy(15, 4, warmup=2)),
    "running-1": (False, toy(1, 29, warmup=2)),
    "running-1-long-warm-up": (False, replace(toy(1, warmup=25), max_gap_slots=30)),
    "running-5-log": (False, toy(5, 8, scale="log")),
    "running-15": (False, replace(toy(15, warmup=1), max_gap_slots=60)),
}


def awkward(model, count=900):
    """Drifts about a low and then leaps between the extremes, with gaps, restarts and extra readings."""
    rng, most = np.random.default_rng(0), model.max_gap_slots
    slots = rng.choice([1, 0.2, 2, most, most + 1], count, p=[0.79, 0.1, 0.06, 0.03, 0.02])
    slots[:40] = 1
    drift = 95 + 50 * np.sin(slots.cumsum() * model.period_minutes / 40) + rng.normal(0, 2, count)
    leaps = rng.choice([14, 39, 69.9, 70, 600, 1000], count)
    leaps[-60:] = np.repeat([14, 1000, 14], 20)
    glucose = np.where(np.arange(count) < 2 * count // 3, drift, leaps).round(1)
    return Readings.from_arrays(np.rint(slots.cumsum() * model.period_s), glucose)


def assert_as_numpy(model, readings, got):
    wanted = Forecaster(model).run(readings)
    check = compare("any", wanted, got, "int16")
    assert check.result == "ok", check.detail
    same = wanted.alarm == got.alarm
    np.testing.assert_allclose(got.untreated_curve_mg_dl[same], wanted.untreated_curve_mg_dl[same], atol=0.1)


@pytest.mark.parametrize(("has_window", "model"), MODELS.values(), ids=MODELS)
def test_both_precisions_and_micropython_match_numpy(tmp_path, has_window, model):
    readings, host = awkward(model), need_board("native")
    assert bool(trend_window(model)) == has_window
    records, results = requests(readings, "balanced", model.period_s), {}
    for precision in ("float32", "int16"):
        export(model, "c", tmp_path / precision, name="m", precision=precision)
        results[precision] = replay(host, tmp_path / precision, "m", records, SANITISERS)
        assert_as_numpy(model, readings, results[precision].forecasts(readings.glucose_mg_dl))
    floats, integers = (result.forecasts(readings.glucose_mg_dl) for result in results.values())
    check = compare("native", Forecaster(model).run(readings), floats, "float32")
    assert check.result == "ok", check.detail
    given = results["int16"].answers
    assert {0, 1, NO_MINUTES} < set(given["minutes_to_low"])
    assert {1400, 3900, 60_000} < set(given["untreated_x100"].ravel())
    assert (given["minutes_to_low"][given["status"] == WARMING_UP] == NO_MINUTES).all()
    export(model, "micropython", tmp_path, name="m")
    in_python = forecasts(answers(tmp_path, model, readings), readings.glucose_mg_dl)
    np.testing.assert_equal(vars(in_python), vars(integers))


@pytest.mark.parametrize("name", ["window-1", "running-1", "running-15"])
def test_every_chip_gives_the_bits_of_the_host(tmp_path, name):
    model = MODELS[name][1]
    export(model, "c", tmp_path, name="m")
    records = requests(awkward(model, 240), "balanced", model.period_s)
    on_host = replay(need_board("native"), tmp_path, "m", records, ["-O0"]).answers
    for chip in map(need_board, CHIPS):
        assert replay(chip, tmp_path, "m", records).answers.tobytes() == on_host.tobytes(), chip.name


@pytest.mark.parametrize("name", ["window-1", "running-1"])
def test_the_fastest_trend_needs_no_long_integer_on_a_board(tmp_path, name):
    export(MODELS[name][1], "micropython", tmp_path, name="m")
    board = BoardWords(tmp_path)
    forecaster, said = board.load("m").Forecaster(), set()
    board.long_integers = 0
    for minute, mg_dl in [(0, 14), (1, 600), (2, 600), (50, 600), (51, 14), (52, 14), (53, 600), (54, 600)]:
        forecaster.step(60 * minute, mg_dl)
        said |= {forecaster.untreated_mg_dl(60), forecaster.minutes_to_low}
    assert board.long_integers == 0 and {0, 14, 600} <= said


@pytest.mark.parametrize("threshold", [0.786, 0.794])
def test_the_self_test_passes_whichever_way_a_warning_tips_in_a_rise(tmp_path, threshold):
    """The last golden reading is a rising 83 mg/dL, where the toy's probability is 0.79."""
    model = replace(toy(), alerts=ALERTS | {"balanced": AlertThresholds(0.9, threshold)})
    export(model, "micropython", tmp_path, name="m")
    text = "import m, glucast_golden; f = m.Forecaster(); glucast_golden.check(f, f._golden); print(f.alarm)"
    assert script(tmp_path, text).strip() == ("low_soon" if threshold < 0.79 else "")


@pytest.mark.parametrize(
    ("model", "file", "old", "new"),
    [
        ("window-5", "glucast_untreated.h", "62216", "60000"),
        ("window-5", "glucast_untreated.h", "alarm >= GLUCAST_ALARM_LOW_SOON", "alarm > 9"),
        ("window-5", "glucast_untreated.h", "15u * i +", "15u * i + 2 +"),
        ("window-5", "glucast_untreated.h", "if (start < low)", "if (0)"),
        ("window-5", "glucast_step.h", "= GLUCAST_NO_MINUTES;", "= ready ? GLUCAST_NO_MINUTES : 0;"),
        ("window-5", "glucast_step.h", "if (ready) glucast_fill", "if (0) glucast_fill"),
        ("window-5", "glucast_step.h", "(forecast, tenths,", "(forecast, core->slot_tenths,"),
        ("window-5", "glucast_trend.h", "seen < slots ? seen : slots", "slots"),
        ("running-5-log", "glucast_trend.h", "MEMORY_MINUTES 20", "MEMORY_MINUTES 25"),
        ("window-5", "glucast_untreated.py", "62216", "60000"),
        ("window-5", "glucast_untreated.py", "start if warned else", "start if False else"),
        ("window-5", "glucast_untreated.py", "15 * horizon +", "15 * horizon + 2 +"),
        ("window-5", "glucast_forecaster.py", "def untreated_mg_dl", "def absent"),
        ("running-5-log", "glucast_untreated.py", "const(20)", "const(25)"),
    ],
)
def test_verify_finds_it_broken_even_on_readings_without_a_low(tmp_path, monkeypatch, model, file, old, new):
    build_unoptimised(monkeypatch)
    target, engine = ("c", "native") if file.endswith(".h") else ("micropython", "micropython")
    need_board(engine) if target == "c" else need_micropython()
    path = export(MODELS[model][1], target, tmp_path).folder / file
    assert verify(tmp_path, readings=CALM, engines=[engine])
    path.write_text(path.read_text().replace(old, new))
    replayed, files = verify(tmp_path, readings=CALM, engines=[engine])[0].checks
    assert (replayed.result, files.result) == ("mismatch", "ok")
    assert any(cause in replayed.detail for cause in ("untreated", "self-test failed")), replayed.detail


@pytest.mark.parametrize("engine", ["native", "micropython"])
def test_an_export_that_claims_it_and_has_none_is_a_mismatch(tmp_path, monkeypatch, engine):
    build_unoptimised(monkeypatch)
    need_board(engine) if engine == "native" else need_micropython()
    shutil.unpack_archive(ROOT / "tests/export/format_1.zip", tmp_path)
    monkeypatch.setattr("glucast_export.verifying.after_clock_faults", lambda model, readings: readings)
    manifest = json.loads((path := tmp_path / "glucast-export.json").read_text())
    for version in (2, 3):
        exports = [entry | {"step_version": version} for entry in manifest["exports"]]
        path.write_text(json.dumps({"format_version": 2, "exports": exports}))
        (result,) = verify(tmp_path, readings=trial_readings(5)[:30], engines=[engine])
        assert result.ok == (version == 2)
    assert "the untreated forecast is missing" in result.checks[0].detail
