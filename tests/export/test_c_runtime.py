"""The C runtime against numpy: on the host with sanitisers, and on the emulated chips."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import glucast
from chips import SANITISERS, need_board
from glucast import Forecaster, ModelError
from glucast.model import OUTPUTS
from glucast.stages import Dense, History
from glucast.trial import trial_readings
from glucast_export import export
from glucast_export.checks import compare
from glucast_export.fixed_point import integer_layer
from glucast_firmware.boards import BOARDS, CHIPS
from glucast_firmware.building import C_FLAGS
from glucast_firmware.replay import REQUEST, replay, requests
from support import need_tools
from toy_models import random_model, trend_model

HOST = BOARDS["native"]


@pytest.fixture(autouse=True)
def compiler():
    need_tools("cc")


def run(model, folder, records, board=HOST, flags=(), precision=None):
    export(model, "c", folder, name="m", precision=precision)
    return replay(board, folder, "m", records, flags)


def wild_records(count=1000):
    """Any bits at all, then the largest swings that are glucose, across the wrap of the clock."""
    rng = np.random.default_rng(0)
    noise = np.frombuffer(rng.bytes(500 * REQUEST.itemsize), REQUEST).copy()
    noise["glucose_x100"][::2] = rng.integers(1400, 100_001, 250)
    swings = np.zeros(count, REQUEST)
    swings["time_s"] = (2**32 - 400_000 + np.cumsum(rng.choice([1, 300, 300, 300, 600, 1800], count))) % 2**32
    swings["glucose_x100"] = rng.choice([1400, 100_000], count)
    swings["minute_of_day"] = rng.integers(-1, 1440, count)
    return np.concatenate([noise, swings])


@pytest.mark.parametrize("precision", ["int16", "float32"])
@pytest.mark.parametrize(("seed", "scale"), [(0, "linear"), (1, "log")])
def test_every_stage_matches_numpy(tmp_path, seed, scale, precision):
    model, readings = random_model(seed, scale, gain=0.6, logbook=True), trial_readings(5)
    result = run(model, tmp_path, requests(readings, "early"), flags=SANITISERS, precision=precision)
    expected = Forecaster(model, alerts="early").run(readings)
    check = compare("native", expected, result.forecasts(readings.glucose_mg_dl), precision)
    assert check.result == "ok", check.detail


@pytest.mark.parametrize(
    ("model", "chips"),
    [
        (random_model(3, gain=300, logbook=True), list(CHIPS)),
        # The scale is plain C, so one chip of each word size will do.
        (random_model(4, "log", gain=30), ["cortex-m0", "avr"]),
    ],
    ids=["linear", "log"],
)
def test_no_input_overflows_and_every_path_gives_the_same_bits(tmp_path, model, chips):
    # The slow chip gets only the last few, which begin from a cold start.
    few = wild_records()[480:530]
    few["init"][0] = 1
    records = np.concatenate([wild_records(), few])
    answers = run(model, tmp_path, records, flags=SANITISERS).answers
    assert len(np.unique(answers["curves_x100"])) > 2
    for chip in map(need_board, chips):
        given = few if chip.slow else records
        assert replay(chip, tmp_path, "m", given).answers.tobytes() == answers[-len(given) :].tobytes()


@pytest.mark.parametrize("chip", ["rv32", "avr"])
def test_floats_match_numpy_on_a_chip_without_them(tmp_path, chip):
    model, readings = random_model(1, "log", gain=0.6, logbook=True), trial_readings(5)[30:50]
    result = run(model, tmp_path, requests(readings, "early"), need_board(chip), precision="float32")
    expected = Forecaster(model, alerts="early").run(readings)
    check = compare(chip, expected, result.forecasts(readings.glucose_mg_dl), "float32")
    assert check.result == "ok", check.detail


def test_the_shipped_model_follows_numpy_through_wild_readings(tmp_path):
    records, forecaster = wild_records()[500:], Forecaster()
    times_s = np.unwrap(records["time_s"].astype(float), period=2**32)
    expected = [
        forecaster.step(time_s, glucose / 100, minute_of_day=None if minute < 0 else minute)
        for time_s, (_, glucose, minute, *_) in zip(times_s, records.tolist(), strict=True)
    ]
    got = run(forecaster.model, tmp_path, records, flags=SANITISERS).forecasts(records["glucose_x100"] / 100)
    assert [forecast.ready for forecast in got] == [forecast.ready for forecast in expected]
    ready = [(a.curves_mg_dl, b.curves_mg_dl) for a, b in zip(got, expected, strict=True) if b.ready]
    np.testing.assert_allclose(*zip(*ready, strict=True), atol=0.5)


@pytest.mark.parametrize("chip", ["cortex-m0", "cortex-m4", "avr"])
def test_the_tuned_kernels_are_used_and_survive_any_optimisation(tmp_path, chip):
    board = need_board(chip)
    rng = np.random.default_rng(0)
    hidden = Dense(0, rng.normal(0, 0.3, (30, 18)), rng.normal(size=30), "relu6")
    head = Dense(18, rng.normal(0, 0.05, (OUTPUTS, 30)), np.zeros(OUTPUTS))
    export(replace(trend_model(), stages=(History(16), hidden, head)), "c", tmp_path, name="m")
    records = requests(trial_readings(5)[: 5 if board.slow else 50], "balanced")
    tuned, portable, *others = (
        replay(board, tmp_path, "m", records, flags)
        for flags in ([], ["-DGLUCAST_PORTABLE"], ["-O0"], ["-Os", "-flto"])
    )
    assert tuned.costs.max() < 0.8 * portable.costs.max()
    assert all(other.answers.tobytes() == tuned.answers.tobytes() for other in (portable, *others))


@pytest.mark.parametrize("precision", ["int16", "float32"])
def test_a_layer_of_few_weights_gives_the_same_bits_as_a_list_and_in_blocks(tmp_path, monkeypatch, precision):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(OUTPUTS, 7)) * (rng.random((OUTPUTS, 7)) < 0.3)
    weights[[0, 9, -1]] = 0
    model = replace(trend_model(), stages=(History(5), Dense(0, weights, rng.normal(size=OUTPUTS), "relu6")))
    listed = run(model, tmp_path / "list", wild_records(), flags=SANITISERS, precision=precision)
    monkeypatch.setattr("glucast_export.c.stages.dense._MOST_SPARSE_WEIGHTS", 0)
    in_blocks = run(model, tmp_path / "blocks", wild_records(), flags=["-O0"], precision=precision)
    assert [path.parent.name for path in tmp_path.glob("*/glucast_sparse.h")] == ["list"]
    assert listed.answers.tobytes() == in_blocks.answers.tobytes()


def test_what_is_not_glucose_changes_nothing(tmp_path):
    records = requests(trial_readings(5)[:30], "balanced")
    intruders = records[[20, 20, 20]].copy()
    intruders["glucose_x100"], intruders["time_s"] = [550, -7000, 100_001], 5
    both = np.concatenate([records[:20], intruders, records[20:], records])
    disturbed, plain = np.split(run(trend_model(), tmp_path, both, flags=["-O0"]).answers, [33])
    assert disturbed["status"][20:23].tolist() == [2, 2, 2]
    assert (np.delete(disturbed, [20, 21, 22]) == plain).all()


def test_every_reading_and_probability_survives_the_integer_scales(tmp_path):
    glucose = np.arange(200, 6001) / 10
    readings = glucast.Readings.from_arrays(300 * np.arange(len(glucose)), glucose)
    head = trend_model().stages[-1]
    weights = np.zeros((21, 3))
    weights[18:, 0] = 3
    for scale in ("linear", "log"):
        stages = (trend_model().stages[0], Dense(0, weights, 0 * head.biases))
        model = replace(trend_model(), scale=scale, stages=stages)
        got, expected = (
            run(model, tmp_path, requests(readings, "quiet"), flags=["-O0"]).forecasts(glucose),
            glucast.predict(readings, model),
        )
        np.testing.assert_allclose(got.mg_dl[30][2:], glucose[2:], atol=0.04)
        np.testing.assert_allclose(got.low_probability, expected.low_probability, atol=3e-4)


@given(
    arrays(float, st.tuples(st.integers(1, 3), st.integers(1, 70)), elements=st.floats(-500, 500)),
    st.floats(-99, 99),
)
def test_the_worst_sum_of_a_quantised_row_fits_32_bits(weights, bias):
    layer = integer_layer(Dense(0, weights, np.full(len(weights), bias)))
    assert np.abs(layer.weights).max() < 2**15
    assert (np.abs(layer.weights).sum(axis=1) * 2**15 + np.abs(layer.biases) < 2**31).all()
    assert (np.abs(layer.weights - weights * 2.0 ** layer.shifts[:, None]) <= 0.5).all()


def test_weights_too_large_for_integers_are_refused(tmp_path):
    with pytest.raises(ModelError, match="float32"):
        export(random_model(0, gain=1e6), "c", tmp_path)


def test_two_models_of_either_precision_share_one_cpp_program(tmp_path):
    need_tools("g++", "nm")
    export(glucast.shipped_model(), "c", tmp_path, name="net")
    export(trend_model(), "c", tmp_path, name="line", precision="float32")
    (tmp_path / "main.cpp").write_text("""
        #include <cstdio>
        #include "net.h"
        #include "line.h"
        int main() {
            net_state net; line_state line; glucast_forecast a, b;
            net_init(&net, GLUCAST_ALERTS_BALANCED);
            line_init(&line, GLUCAST_ALERTS_EARLY);
            for (int i = 0; i < 6; i++) {
                glucast_reading reading = {300u * i, GLUCAST_MG_DL(130 - 2 * i), GLUCAST_NO_CLOCK};
                net_step(&net, &reading, &a);
                line_step(&line, &reading, &b);
            }
            std::printf("%u %u", a.mg_dl_x100[GLUCAST_30_MIN], b.mg_dl_x100[GLUCAST_30_MIN]);
        }""")
    subprocess.run(
        ["cc", *C_FLAGS, "-pedantic", "-Wshadow", "-c", "net.c", "line.c"], cwd=tmp_path, check=True
    )
    subprocess.run(
        ["g++", "-Wall", "-Wextra", "-Werror", "main.cpp", "net.o", "line.o"], cwd=tmp_path, check=True
    )
    forecaster = Forecaster()
    expected = [forecaster.step(300 * i, 130 - 2 * i) for i in range(6)][-1].mg_dl[30]
    got = [int(word) / 100 for word in subprocess.check_output([tmp_path / "a.out"]).split()]
    assert got == pytest.approx([expected, 108], abs=0.1)
    # No heap, and no state but the caller's.
    symbols = [
        line.split()[-2:]
        for line in subprocess.check_output(["nm", tmp_path / "net.o"], text=True).splitlines()
    ]
    assert not [name for kind, name in symbols if kind in "bBC" or "alloc" in name]
