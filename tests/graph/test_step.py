"""The step in each engine, on what an app may really pass: bad values, clocks that jump, a damaged state."""

import json
from functools import cache

import numpy as np

from glucast.alarms import Alarm
from glucast.bench.engines import Session, replay_here
from glucast.bench.ports import Status
from glucast.logbook import ENTRIES
from glucast_export import export
from glucast_export.graph.target import graph_path
from graph.calls import ALARM, STATUS, assert_same_answers, numpy_answers, unruly_calls
from support import ROOT
from toy_models import random_model, trend_model

MODEL = random_model(3, logbook=True)
NOTHING = [0.0] * len(ENTRIES)
STEADY = [[110 + i, 300, 600, *NOTHING] for i in range(6)]


@cache
def runs_and_answers():
    calls = unruly_calls(1200, logbook=True)
    # What numpy refuses, and what the file takes it for.
    refused = [[100, 300, np.nan, np.nan, -4, *NOTHING[2:]], [100, 300, 1440, np.inf, *NOTHING[1:]]]
    taken_for = [[100, 300, -1, *NOTHING], [100, 300, -1, 1000, *NOTHING[1:]]]
    refused = np.array([*STEADY, *refused, [100, np.nan, 0, *NOTHING], *STEADY])
    # A time that is no number restarts at once, as does a clock set back at its second reading.
    set_back = [[100, elapsed_s, 0, *NOTHING] for elapsed_s in (-(10**6), 300)]
    restarted = list(numpy_answers(MODEL, np.array([*STEADY, *taken_for, *set_back, *STEADY])))
    del restarted[-len(STEADY) - 2]
    return [calls, refused], [numpy_answers(MODEL, calls), np.array(restarted)]


def test_the_step_follows_numpy_through_anything(tmp_path, target_and_engine):
    (target, engine), (runs, expected_answers) = target_and_engine, runs_and_answers()
    answers = replay_here(engine, graph_path(export(MODEL, target, tmp_path)), runs)
    assert set(answers[0][:, STATUS]) == set(Status)
    for got, expected in zip(answers, expected_answers, strict=True):
        assert_same_answers(got, expected)


def test_a_state_that_an_app_kept_from_the_first_release_carries_on(tmp_path, target_and_engine):
    """It is after 184, 182 and 180 mg/dL, and a copy a minute later."""
    target, engine = target_and_engine
    session = Session(engine, graph_path(export(trend_model(), target, tmp_path)), 3)
    session.state[:] = json.loads((ROOT / "tests/released/v1/graph-state.json").read_text())
    calls = [[179, 0, -1], [72, 0, -1], [179, 180, -1], [178, 60, -1]]
    assert [round(float(session.step(call)[0][0])) for call in calls] == [174, 0, 174, 172]


def test_a_damaged_state_is_a_cold_start_and_a_low_still_sounds(tmp_path, target_and_engine):
    target, engine = target_and_engine
    session = Session(engine, graph_path(export(MODEL, target, tmp_path)), len(STEADY[0]))
    calls = np.array([[50, 300, 600, *NOTHING], *STEADY])
    cold = [np.concatenate(session.step(call)) for call in calls]
    assert cold[0][[ALARM, STATUS]].tolist() == [list(Alarm).index(Alarm.URGENT_LOW), Status.WARMING_UP]
    for damage in (np.nan, -np.inf, 1e30):
        session.state[-3] = damage
        np.testing.assert_array_equal([np.concatenate(session.step(call)) for call in calls], cold)
