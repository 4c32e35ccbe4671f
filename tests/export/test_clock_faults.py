"""The step's rules for copies, old readings and faulty clocks, with the right answers, on every target."""

from base64 import b64decode
from dataclasses import replace

import numpy as np
import pytest

from chips import SANITISERS, need_board
from glucast import Forecaster, Readings
from glucast.bench.engines import ENGINES, replay_here
from glucast.bench.ports import calls_for
from glucast.timeline import EXPIRED, EXTRA, RESTART, STRAY, SlotClock
from glucast_export import export
from glucast_export.clock_faults import after_clock_faults
from glucast_export.graph import target as graph
from glucast_export.micropython import records
from glucast_export.micropython.interpreters import UnixPort, feeding, loading
from glucast_firmware import replay as in_c
from micropython.rig import need_micropython
from support import missing
from toy_models import trend_model

MODEL = trend_model()
# A 32-bit clock wraps in the middle of each case.
START_S = 2**32 - 700
SOON = "low_soon"

# Seconds, mg/dL, the forecast for 15 minutes or None, and any alarm.
HIGH = [(0, 184, None), (300, 182, None), (600, 180, 174)]
FALL = [(0, 120, None), (300, 110, None), (600, 100, 70, SOON)]
AFTER_A_STOP = [(900, 120, None), (1200, 119, None), (1500, 118, 115)]
CASES = {
    "a stopped clock": [
        *(*HIGH, (600, 179, 174), (600, 178, 174), (600, 177, None), (600, 180, None), (600, 72, None)),
        *((600, 60, None, "low"), *AFTER_A_STOP),
    ],
    "a stopped clock that jitters": [
        *(*HIGH, (597, 179, 174), (603, 178, 174), (598, 177, None), *AFTER_A_STOP)
    ],
    "time in minutes": [
        *(*HIGH, (605, 179, 174), (610, 178, 174)),
        *((615 + 5 * i, 177 - i / 2, None) for i in range(200)),
    ],
    "a clock that stops in the past": [
        *(*HIGH, *((300, mg_dl, None) for mg_dl in (170, 160, 150, 140)), *AFTER_A_STOP)
    ],
    "a stop is not forgotten when a fast feed goes on": [
        *(*HIGH, (600, 179, 174), (600, 178, 174), (600, 177, None), (660, 176, None), *AFTER_A_STOP)
    ],
    "a far reading at the same time": [*HIGH, (600, 72, None), (600, 180, 174), (900, 178, 172)],
    "the edge of near": [*HIGH, (600, 160, 174), (600, 200.1, None), (700, 150, 174), (700, 149.9, None)],
    "the edge of old": [*HIGH, (551, 181, 174), (550, 181, None)],
    "high_soon goes with its forecast": [
        *((0, 220, None), (300, 230, None), (600, 240, 270, "high_soon"), (600, 239, 270, "high_soon")),
        *((600, 150, None), (300, 230, None)),
    ],
    "low_soon lasts while glucose is no higher": [
        *(*FALL, (600, 75, None, SOON), (600, 74, None, SOON), (600, 73, None, SOON)),
        *((600, 100, None, SOON), (600, 100.1, None), (600, 72, None, SOON)),
        *((900, 72, None, SOON), (1200, 72, None, SOON), (1500, 90, 144)),
    ],
    "a rise ends low_soon in a warm-up": [
        *FALL,
        (-900, 99, None, SOON),
        (-600, 100.1, None),
        (-300, 99, None),
    ],
    "so does a long gap": [*FALL, (2550, 90, None)],
    "a 1-minute feed in a fast fall": [
        *(*HIGH, *((600 + 60 * i, 180 - 6 * i, 174) for i in range(1, 5)), (900, 150, 60, SOON))
    ],
    "three uploaders": [
        *HIGH,
        *((600 + 60 * i + copy, 179 - i - copy, 174) for i in range(5) for copy in range(0 if i else 1, 3)),
        (900, 178, 172),
    ],
    "a reading and its copy, resent for ever": [
        *HIGH,
        *[(605, 179, 174), (600, 180, 174)] * 5,
        (900, 178, 172),
    ],
    "a poll each 10 seconds": [
        *(*HIGH, *((600 + s, 180 - s // 60, 174) for s in range(10, 270, 10)), (870, 176, 164))
    ],
    "a resent reading does not thin the next": [*HIGH, (600, 180, 174), (300, 182, None), (840, 178, 172)],
    "an old reading between every pair": [
        *((0, 120, None), (-3600, 150, None), (300, 110, None), (-3300, 50, None, "urgent_low")),
        *((600, 100, 70, SOON), (-3000, 150, None, SOON), (900, 90, 60, SOON)),
    ],
    "an old reading and its copies": [*HIGH, *[(-900, 150, None)] * 4, (-851, 150, None), (900, 178, 172)],
    "an old reading just after a long gap": [
        *(*HIGH, (9000, 120, None), (600, 180, None), (9300, 119, None), (9600, 118, 115))
    ],
    "a reading dated years back": [*HIGH, (600 - 10**9, 150, None), (900, 178, 172)],
    "two unrelated old readings": [*HIGH, (-2850, 150, None), (-900, 150, None), (900, 178, 172)],
    "an old reading, and the newest again": [*HIGH, (-300, 186, None), (600, 180, 174), (900, 178, 172)],
    "the last three are resent": [*HIGH, *[(0, 184, None), (300, 182, None), HIGH[2]] * 3, (900, 178, 172)],
    "a clock set back": [*HIGH, (-1, 124, None), (299, 122, None), (599, 121, None), (899, 120, 117)],
    "a fast feed set back": [
        *HIGH,
        (-900, 124, None),
        (-850, 122, None),
        (-550, 121, None),
        (-250, 120, 117),
    ],
    "a reading dated far ahead": [*HIGH, (86_400, 179, None), *AFTER_A_STOP],
}


def as_readings(rows):
    time_s, glucose_mg_dl = np.array([row[:2] for row in rows], float).T
    return Readings(START_S + time_s.astype(np.int64), glucose_mg_dl, np.zeros(len(rows), np.int64))


def unruly(count=1500):
    """Steps on each side of every edge, in time and in glucose."""
    rng = np.random.default_rng(0)
    odd_s = [-9000, -901, -601, -600, -300, -50, -49, -1, 1, 5, 49, 50, 60, 209, 210, 269, 270, 1949, 1950]
    # Runs of stopped time, and of sound time, are what reach the deeper states.
    kind = np.repeat(rng.choice(3, count // 5, p=[0.2, 0.4, 0.4]), 5)
    steps_s = np.choose(kind, [0, 300, rng.choice(odd_s, count)])
    steps_s[rng.random(count) < 0.15] = 300
    glucose_mg_dl = 91 + rng.choice([0, 0, 0.1, 1, -1, 7, -7, 20, -20, 20.1, -30, 530, 600], count)
    return as_readings(np.column_stack([np.cumsum(steps_s), glucose_mg_dl]))


RUNS = [*map(as_readings, CASES.values()), unruly()]
LOG_MODEL = replace(MODEL, scale="log")


def stepped(model, runs, folder=None):
    """Through a snapshot at each reading."""
    for readings in runs:
        forecaster = Forecaster(model)
        snapshot, answers = forecaster.snapshot(), []
        cold = snapshot
        for time_s, mg_dl in zip(readings.time_s.tolist(), readings.glucose_mg_dl.tolist(), strict=True):
            forecaster.restore(cold)
            forecaster.restore(snapshot)
            answers.append(forecaster.step(time_s, mg_dl))
            snapshot = forecaster.snapshot()
        yield from answers


def in_batches(model, runs, folder):
    for readings in runs:
        forecaster = Forecaster(model)
        for first in range(0, len(readings), 7):
            yield from forecaster.run(readings[first : first + 7])


def c(precision):
    def answers(model, runs, folder):
        export(model, "c", folder, name="m", precision=precision)
        requests = np.concatenate([in_c.requests(readings, "balanced") for readings in runs])
        result = in_c.replay(need_board("native"), folder, "m", requests, SANITISERS)
        return result.forecasts(requests["glucose_x100"] / 100)

    return answers


def micropython(model, runs, folder):
    need_micropython()
    export(model, "micropython", folder, name="m")
    statements = loading("m")
    for readings in runs:
        statements += ["harness.begin('balanced')", *feeding("replay", records.requests(model, readings))]
    answers = np.frombuffer(b"".join(map(b64decode, UnixPort(folder).run(statements)[1:])), records.ANSWER)
    return records.forecasts(answers, np.zeros(len(answers)))


def engine(target, name):
    def answers(model, runs, folder):
        if not ENGINES[name].installed:
            missing(name)
        path = graph.graph_path(export(model, target, folder))
        rows = replay_here(name, path, [calls_for(model, readings) for readings in runs])
        return [each for pair in zip(runs, rows, strict=True) for each in graph.forecasts(*pair)]

    return answers


TARGETS = {
    "step": stepped,
    "run": in_batches,
    "c-int16": c("int16"),
    "c-float32": c("float32"),
    "micropython": micropython,
    "onnxruntime": engine("onnx", "onnxruntime"),
    "litert": engine("tflite", "litert"),
    "tflite-micro": engine("tflite", "tflite-micro"),
}


def assert_same(got, expected):
    assert [(f.ready, f.alarm) for f in got] == [(f.ready, f.alarm) for f in expected]
    np.testing.assert_allclose(
        *([f.mg_dl[15] for f in each if f.ready] for each in (got, expected)), atol=0.5
    )


@pytest.mark.parametrize("target", TARGETS)
def test_each_case_gets_its_answer_and_any_other_that_of_numpy(tmp_path, target):
    answers = list(TARGETS[target](MODEL, RUNS, tmp_path))
    for name, rows in CASES.items():
        got, answers = answers[: len(rows)], answers[len(rows) :]
        expected = [(mg_dl, "".join(alarm)) for _, _, mg_dl, *alarm in rows]
        assert [(round(f.mg_dl[15]) if f.ready else None, f.alarm) for f in got] == expected, name
    assert_same(answers, list(Forecaster(MODEL).run(RUNS[-1])))


@pytest.mark.parametrize("target", ["step", "onnxruntime", "litert"])
def test_the_slot_s_glucose_is_recovered_exactly_from_a_log_signal(tmp_path, target):
    answers = list(TARGETS[target](LOG_MODEL, RUNS[-1:], tmp_path))
    assert_same(answers, list(Forecaster(LOG_MODEL).run(RUNS[-1])))


@pytest.mark.parametrize(
    "readings", [RUNS[-1], after_clock_faults(MODEL, RUNS[0][:1])], ids=["unruly", "verify"]
)
def test_the_made_up_readings_meet_every_verdict(readings):
    slots = SlotClock(300, 6).advance_all(readings.time_s, readings.glucose_mg_dl)
    assert {EXPIRED, STRAY, EXTRA, RESTART, 1} <= set(slots)
    forecasts = Forecaster(MODEL).run(readings)
    assert {STRAY, RESTART} <= set(slots[~forecasts.ready & (forecasts.alarm == SOON)])
