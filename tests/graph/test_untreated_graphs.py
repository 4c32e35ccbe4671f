"""The untreated forecast in each engine, and what `verify` makes of one that is wrong."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from glucast.alarms import Alarm
from glucast.bench.engines import Session, replay_here
from glucast.bench.ports import FIRST_OUTPUTS, Status
from glucast.stages import Dense, History
from glucast.trend import trend_window
from glucast.trial import trial_readings
from glucast_export import export, verify
from glucast_export.graph import ops, step
from glucast_export.graph.target import graph_path
from graph.calls import (
    ALARM,
    MINUTES,
    NO_UNTREATED,
    STATUS,
    UNTREATED,
    assert_same_answers,
    numpy_answers,
    unruly_calls,
)
from support import ROOT
from toy_models import trend_model

LOW_SOON = list(Alarm).index(Alarm.LOW_SOON)


def toy(period_minutes, lags, **settings):
    """The toy trend model with a longer history, whose state is not the first stage's."""
    line = trend_model(period_minutes)
    readout = line.stages[1]
    first = History(0)
    stages = first, History(lags), Dense(first.width, readout.weights, readout.biases)
    return replace(line, stages=stages, **settings)


MODELS = {
    "window-1": toy(1, 31),
    "window-5": toy(5, 6, warmup_readings=1),
    "window-15": toy(15, 4, warmup_readings=2),
    "running-1": toy(1, 29, warmup_readings=25, max_gap_slots=30),
    "running-5": toy(5, 5, warmup_readings=1),
    "running-15": toy(15, 1),
    "running-log": toy(5, 8, scale="log", warmup_readings=4),
}


def scripted_calls(model):
    """The steepest changes both ways, then slow falls through each limit, with extra readings on the way."""
    warm_up = model.warmup_readings
    falls = [*np.arange(131.3, 30, -1.3), *np.arange(32, 90, 2.3), *[71] * 150]
    runs = [[1000, *[14] * warm_up, 600, 39], [14, *[1000] * warm_up, 39, 14], falls]
    calls = []
    for run in runs:
        for i, glucose_mg_dl in enumerate(run):
            calls.append([glucose_mg_dl, model.period_s if i else 86_400, -1])
            if i % 7 == 6:
                calls.append([glucose_mg_dl + 4, 5, -1])
    return np.array(calls)


@cache
def runs_and_answers(name):
    model = MODELS[name]
    runs = [unruly_calls(600, model.period_minutes), scripted_calls(model)]
    return runs, [numpy_answers(model, calls) for calls in runs]


@pytest.mark.parametrize("name", MODELS)
def test_both_kinds_of_trend_follow_numpy(tmp_path, target_and_engine, name):
    (target, engine), model, (runs, expected) = target_and_engine, MODELS[name], runs_and_answers(name)
    assert bool(trend_window(model)) == name.startswith("window")
    got = np.vstack(replay_here(engine, graph_path(export(model, target, tmp_path)), runs))
    assert_same_answers(got, np.vstack(expected))
    assert set(got[:, STATUS]) == set(Status) and len(set(got[:, MINUTES])) > 10
    assert (got[got[:, STATUS] != Status.READY, STATUS + 1 :] == NO_UNTREATED).all()


@pytest.mark.parametrize("name", ["window-5", "running-5"])
def test_a_level_line_at_the_limit_is_no_low_and_a_fall_from_it_is_not_low_now(
    tmp_path, target_and_engine, name
):
    target, engine = target_and_engine
    runs = [np.array([[mg_dl, 300, -1] for mg_dl in run]) for run in ([70] * 3, [72, 71, 70], [69.9] * 3)]
    answers = replay_here(engine, graph_path(export(MODELS[name], target, tmp_path)), runs)
    assert [rows[-1, MINUTES] for rows in answers] == [255, 1, 0]


def test_a_rise_is_not_forecast_during_low_soon(tmp_path, target_and_engine):
    """The half hour rises, and its last change warns."""
    target, engine = target_and_engine
    calls = np.array([[mg_dl, 300, -1] for mg_dl in (72, 80, 90, 100, 110, 95)])
    *_, calm, warned = replay_here(engine, graph_path(export(MODELS["window-5"], target, tmp_path)), [calls])[
        0
    ]
    assert calm[UNTREATED].min() > 120
    assert (warned[ALARM], warned[UNTREATED].tolist(), warned[MINUTES]) == (LOW_SOON, [95] * 4, 255)


@pytest.mark.parametrize(("low_soon", "alarm"), [(0, 0), (1, LOW_SOON)])
def test_a_state_from_the_first_release_keeps_its_warning_and_has_a_running_trend_of_0(
    tmp_path, target_and_engine, low_soon, alarm
):
    """It is after 180 mg/dL, and a copy a minute later."""
    target, engine = target_and_engine
    session = Session(engine, graph_path(export(trend_model(), target, tmp_path)), 3)
    session.state[:] = json.loads((ROOT / "tests/released/v1/graph-state.json").read_text())
    session.state[5] = low_soon
    copy, later = (np.concatenate(session.step(call)) for call in ([179, 0, -1], [170, 240, -1]))
    assert (copy[ALARM], copy[UNTREATED].tolist()) == (alarm, [179] * 4)
    # Half a mg/dL a minute, damped.
    np.testing.assert_allclose(later[UNTREATED], [164.53, 161.18, 159.11, 157.85], atol=0.01)


def changed(output, change):
    return lambda outputs: outputs | {output: change(outputs[output], outputs)}


FAULTS = {
    "none": (lambda outputs: outputs, None),
    "absent": (lambda outputs: {name: outputs[name] for name in FIRST_OUTPUTS}, "forecast is missing"),
    "shifted": (changed("untreated_mg_dl", lambda x, _: x + ops.minimum(x, 0.6)), "is off by 0.60"),
    "treated": (changed("untreated_mg_dl", lambda _, out: out["forecast_mg_dl"][:4]), "is off by"),
    "never-low": (changed("minutes_to_low", lambda x, _: ops.maximum(x, 255)), "do not fit"),
    "late": (changed("minutes_to_low", lambda x, _: ops.minimum(x * 1.1, 255)), "do not fit"),
    "nan-for-none": (changed("minutes_to_low", lambda x, _: ops.select(x < 255, x, np.nan)), "do not fit"),
    "low-now-in-a-warm-up": (
        changed("minutes_to_low", lambda x, out: ops.select(out["status"] > 0, 0, x)),
        "do not fit",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_new_export_whose_untreated_forecast_is_wrong_fails(
    tmp_path, target_and_engine, fresh_processes_skipped, monkeypatch, fault
):
    (target, engine), (spoil, cause) = target_and_engine, FAULTS[fault]
    monkeypatch.setattr(step, "Graph", lambda inputs, outputs: ops.Graph(inputs, spoil(outputs)))
    # The loosest precision excuses none of these.
    export(trend_model(), target, tmp_path, precision="int8")
    (result,) = verify(tmp_path, readings=trial_readings(5, days=1), engines=[engine])
    check, files = result.checks
    assert files.result == "ok"
    assert (check.result == "mismatch" and cause in check.detail) if cause else result.ok
