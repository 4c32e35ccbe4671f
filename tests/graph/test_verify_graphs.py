"""Exports and verifies as a user does, and shows that the checks can fail."""

import json
import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from glucast.alarms import Alarm
from glucast.bench.engines import ENGINES
from glucast.forecaster import Forecaster
from glucast.trial import trial_readings
from glucast_export import export, verify
from glucast_export.checks import compare
from support import ROOT, missing
from toy_models import random_model

READINGS = trial_readings(5, days=2)
TFLITE_RUNTIME_VENV = ROOT / "build/engines/tflite-runtime"
# One process for both commands, with a short trial.
ON_A_PI = """
import sys
import glucast.trial
from glucast.cli.main import main

usual = glucast.trial.trial_readings
glucast.trial.trial_readings = lambda minutes: usual(minutes, 1)
sys.exit(main(["verify", sys.argv[1], "--target", "tflite-runtime"]) or main(["bench", "--target", "tflite"]))
"""


@pytest.fixture
def tflite_runtime_venv():
    if not (TFLITE_RUNTIME_VENV / "bin/python").exists():
        missing("tflite-runtime (run tools/install-engines)")
    return TFLITE_RUNTIME_VENV


def results(folder, **settings):
    checks = [check for each in verify(folder, readings=READINGS, **settings) for check in each.checks]
    return {check.engine: check for check in checks if check.result != "skipped"}


def write_csv(path, readings):
    rows = (
        f"{readings.wall_clock(i).isoformat()},{value}\n" for i, value in enumerate(readings.glucose_mg_dl)
    )
    path.write_text("time,glucose (mg/dL)\n" + "".join(rows))
    return path


@pytest.mark.parametrize("precision", ["float32", "16x8", "int8"])
def test_every_engine_agrees_with_numpy(
    tmp_path, shipped_app, need_engines, fresh_processes_skipped, precision
):
    need_engines(*(engines := ("onnxruntime", "litert", "tflite-micro")))
    folder = tmp_path if precision == "16x8" else shipped_app
    if folder == tmp_path:
        model = random_model(1, "log", logbook=True)
        for target in ("onnx", "tflite"):
            export(model, target, folder, name="m_16x8", precision=precision)
    checks = results(folder, name=f"m_{precision}", engines=engines)
    assert {check.result for check in checks.values()} == {"ok"}, checks
    # A quantised file that matched too well would not be quantised.
    least_mg_dl = {"float32": 0, "16x8": 0.005, "int8": 0.5}[precision]
    assert min(checks[engine].figures["max_error_mg_dl"] for engine in engines) >= least_mg_dl


@pytest.mark.parametrize(("target", "engine"), [("onnx", "onnxruntime"), ("tflite", "litert")])
def test_one_changed_coefficient_fails(tmp_path, need_engines, fresh_processes_skipped, cli, target, engine):
    need_engines(engine)
    model, path = random_model(2), tmp_path / f"m.{target}"
    export(model, target, tmp_path, name="m")
    bias = np.float32(model.stages[-1].biases[1])
    assert path.read_bytes().count(bias.tobytes()) == 1
    path.write_bytes(path.read_bytes().replace(bias.tobytes(), np.float32(bias + 0.002).tobytes()))
    code, out, _ = cli(
        "verify", tmp_path, "--target", engine, "--data", write_csv(tmp_path / "a.csv", READINGS)
    )
    assert code == 1
    assert "golden vectors; a forecast is off by over 0.05 mg/dL; within 0.13" in out
    assert f"changed or missing since the export: m.{target}" in out


def test_a_truncated_file_is_a_mismatch_and_not_a_crash(tmp_path, target_and_engine):
    target, engine = target_and_engine
    export(random_model(2), target, tmp_path, name="m")
    path = tmp_path / f"m.{target}"
    path.write_bytes(path.read_bytes()[:3000])
    check = results(tmp_path, engines=[engine])[engine]
    assert check.result == "mismatch"
    assert check.detail.startswith(f"{engine} cannot run m.{target}: ")
    assert "\n" not in check.detail


@pytest.mark.parametrize(
    ("precision", "rows", "shift_mg_dl", "fault"),
    [
        ("16x8", slice(100, 101), 0.6, "over 0.5 mg/dL"),
        ("int8", slice(100, 101), 15, None),
        ("int8", slice(100, 110), 11, "over 10 mg/dL"),
        ("int8", slice(100, 101), 100, "RMS"),
        ("int8", slice(None), 3.5, "RMS"),
    ],
)
def test_the_quantised_tolerances_can_fail(precision, rows, shift_mg_dl, fault):
    exact = Forecaster().run(READINGS)
    curves = exact.curves_mg_dl.copy()
    curves[rows, 1] += shift_mg_dl
    check = compare("any", exact, replace(exact, curves_mg_dl=curves), precision)
    assert (check.result == "mismatch" and fault in check.detail) if fault else check.result == "ok"


def test_int8_may_not_change_many_alarms_or_any_measured_low():
    exact = Forecaster().run(READINGS)
    for alarm, count, fault in ((Alarm.NONE, 7, "too many alarms"), (Alarm.LOW, 1, "a measured low")):
        alarms = exact.alarm.copy()
        alarms[np.flatnonzero([each == alarm for each in alarms])[:count]] = Alarm.HIGH
        assert fault in compare("any", exact, replace(exact, alarm=alarms), "int8").detail


def test_export_calibrates_on_data_and_says_what_it_cost(
    tmp_path, shipped_app, need_engines, fresh_processes_skipped, cli
):
    need_engines("litert")
    # Beyond the range of the made-up wearers, so that calibrating on it matters.
    wild = replace(READINGS, glucose_mg_dl=np.where(READINGS.glucose_mg_dl > 150, 590.0, 20.0))
    words = "export", "--to", "tflite", "--precision", "int8", "--output", tmp_path / "a", "--json"
    cost = json.loads(cli(*words, "--data", write_csv(tmp_path / "a.csv", wild))[1])["quantising_cost"]
    assert (cost["engine"], cost["readings"], cost["made_up"]) == ("litert", len(wild), False)
    assert 0 < cost["rms_shift_mg_dl"] < cost["max_shift_mg_dl"]
    assert 0 < abs(cost["rmse_30_mg_dl"] - cost["float_rmse_30_mg_dl"]) < cost["max_shift_mg_dl"]
    calibrated, plain = (
        verify(folder, readings=wild, engines=["litert"], name=name)[0].checks[0].figures["rms_error_mg_dl"]
        for folder, name in ((tmp_path / "a", None), (shipped_app, "m_int8"))
    )
    assert calibrated < plain / 2


def test_export_prints_the_cost_or_why_it_cannot(tmp_path, need_engines, cli, monkeypatch):
    need_engines("onnxruntime")
    data = write_csv(tmp_path / "a.csv", READINGS)
    words = "export", "--to", "onnx", "--precision", "16x8", "--output", tmp_path, "--data", data
    assert "RMSE at 30 minutes went from" in cli(*words)[1]
    monkeypatch.setitem(ENGINES, "onnxruntime", ENGINES["onnxruntime"]._replace(module="absent"))
    code, _, said = cli(*words)
    assert (code, "not measured" in said, "pip install onnxruntime" in said) == (0, True, True)
    for words in (("verify", tmp_path), ("bench", "--target", "onnx")):
        code, _, said = cli(*words)
        assert (code, "pip install onnxruntime" in said) == (2, True)


@pytest.mark.parametrize(
    ("precision", "readings", "cause"),
    [
        ("float32", READINGS, "float32 needs none"),
        ("int8", READINGS[:100], "at least a day"),
        ("int8", trial_readings(15, days=4), "15 minutes apart"),
    ],
)
def test_unfit_calibration_data_are_refused_before_anything_is_written(
    tmp_path, cli, precision, readings, cause
):
    data = write_csv(tmp_path / "a.csv", readings)
    code, _, said = cli(
        "export", "--to", "onnx", "--precision", precision, "--output", tmp_path / "a", "--data", data
    )
    assert (code, cause in said, (tmp_path / "a").exists()) == (2, True, False)


def test_bench_times_onnxruntime_in_its_own_process(need_engines, cli, monkeypatch):
    need_engines("onnxruntime")
    monkeypatch.setattr("glucast.trial.trial_readings", lambda minutes: READINGS[:30])
    report = json.loads(cli("bench", "--target", "onnx", "--json")[1])
    assert list(report) == [
        *("kind", "fingerprint", "target", "precision", "latency_us", "latency_p99_us", "steps", "load_ms"),
        *("peak_rss_bytes", "engine", "engine_version", "file_bytes", "hardware"),
    ]
    assert (report["engine"], report["precision"], report["steps"]) == ("onnxruntime", "float32", 90)
    assert 0 < report["latency_us"] <= report["latency_p99_us"]
    assert report["load_ms"] > 0
    assert 20e6 < report["peak_rss_bytes"] < 120e6


def test_a_base_install_with_tflite_runtime_exports_verifies_and_times(shipped_app, tflite_runtime_venv):
    folders = (str(ROOT / folder) for folder in ("edge_runtime", "export", "firmware_bridge"))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    command = [tflite_runtime_venv / "bin/python", "-c", ON_A_PI, shipped_app]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("tflite-runtime  ok") == 3
    assert "with tflite-runtime 2.14" in done.stdout


def test_tflite_runtime_beside_numpy_2_is_not_taken_for_a_faulty_file(
    tmp_path, shipped_app, tflite_runtime_venv, cli, monkeypatch
):
    if np.__version__.startswith("1."):
        pytest.skip("this is numpy 1.x")
    (package,) = tflite_runtime_venv.glob("lib/*/site-packages/tflite_runtime")
    (tmp_path / package.name).symlink_to(package)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    code, _, said = cli("verify", shipped_app, "--name", "m_float32", "--target", "tflite-runtime")
    assert (code, "does not load: it needs numpy 1.x" in said) == (2, True)
