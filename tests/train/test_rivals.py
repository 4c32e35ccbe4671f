"""The simple alarms that a model is compared with."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glucast
from glucast import Readings
from glucast_train import evaluate, simulate
from glucast_train.scoring.baselines import damped_trend, nightscout_ar2, steady_ar2
from glucast_train.scoring.contest import Contest
from glucast_train.scoring.events import count_alarms
from glucast_train.scoring.rivals import RivalSweep
from glucast_train.scoring.sweep import count_levels
from glucast_train.scoring.tables import format_evaluations
from glucast_train.trace import Trace
from toy_models import trend_model


def trace_of(glucose, period_minutes=5):
    time_s = 60 * period_minutes * np.arange(len(glucose))
    return Trace.of(Readings.from_arrays(time_s, np.array(glucose, float)), period_minutes)


def day_with(*dips):
    """A day at 200 mg/dL, with each run of readings three hours after the last."""
    glucose = np.full(288, 200.0)
    for number, dip in enumerate(dips, 1):
        glucose[36 * number :][: len(dip)] = dip
    return trace_of(glucose)


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 3, 5, 15]), st.integers(2, 400))
def test_one_pass_counts_as_each_level_alone_does(seed, period_minutes, length):
    rng = np.random.default_rng(seed)
    glucose = np.where(rng.random(length) < period_minutes / 100, 60.0, 100.0)
    glucose[1:][rng.random(length - 1) < period_minutes / 200] = np.nan
    trace, levels = trace_of(glucose, period_minutes), np.arange(30.0)
    signal = rng.integers(-1, 150 // period_minutes + 20, len(trace)).astype(float)
    signal[rng.random(len(trace)) < 0.05] = np.nan
    expected = [count_alarms(trace, signal < level) for level in levels]
    np.testing.assert_array_equal(count_levels(trace, signal, levels), expected)


@pytest.mark.parametrize("period_minutes", [1, 3, 5, 15])
def test_a_steady_fall_has_one_trend_at_any_period_and_across_a_gap(period_minutes):
    minutes = np.arange(0, 61, period_minutes)
    glucose = np.where((minutes > 15) & (minutes < 45), np.nan, 160 - minutes)
    forecasts = damped_trend(trace_of(glucose, period_minutes), (5, 10))
    assert (forecasts[5][-1], forecasts[10][-1]) == pytest.approx((100 - 4.25, 100 - 4.25 - 3.6125))


def test_ar2_follows_nightscouts_recursion_and_as_a_rival_bridges_a_gap():
    before, now = np.log([110 / 140, 100 / 140])
    for _ in range(3):
        before, now = now, 1.716 * now - 0.723 * before
    gapped, fast = trace_of([120, np.nan, 100]), trace_of([110, 90, 130, 90, 130, 100], 1)
    assert nightscout_ar2(trace_of([110, 100]))[15][-1] == pytest.approx(140 * np.exp(now))
    assert np.isnan(nightscout_ar2(gapped)[15][-1])
    for trace in (gapped, fast):
        assert steady_ar2(trace, (15,))[15][-1] == pytest.approx(140 * np.exp(now))


@pytest.mark.parametrize("forecast", [damped_trend, steady_ar2])
def test_no_later_reading_changes_a_forecast(forecast):
    rng = np.random.default_rng(0)
    trace = trace_of(np.where(rng.random(60) < 0.4, np.nan, rng.uniform(80, 160, 60)))
    alone = [forecast(trace[: row + 1], (30,))[30][-1] for row in range(len(trace))]
    assert alone == pytest.approx(forecast(trace, (30,))[30])


def test_a_threshold_gets_its_best_level_within_the_rate():
    # Two lows can be caught, from 76 and 86. A false alarm comes from 81, and another from 91, at which the
    # alarm for the first low starts an hour ahead and no longer counts.
    sweep = RivalSweep.of([day_with([90] * 11 + [75, 60], [80], [85, 85, 85, 60])], [0])
    got = [sweep.best(rate)["threshold"] for rate in (0, 0.99, 1, 5)]
    assert [(r.level_mg_dl, r.alarms.recall, r.alarms.false_per_day) for r in got] == [
        *[(76, 50, 0)] * 2,
        *[(86, 100, 1)] * 2,
    ]
    assert [sweep.nearest_threshold(rate).level_mg_dl for rate in (0.4, 0.6, 5)] == [72, 81, 91]


def test_the_level_for_early_warnings_may_catch_fewer_lows():
    sweep = RivalSweep.of([day_with([90] * 11 + [75, 60], [95, 95, 75, 60])], [0])
    caught, early = (sweep.best(1, early=early)["threshold"] for early in (False, True))
    assert (caught.level_mg_dl, caught.alarms.recall, caught.alarms.recall_15) == (76, 100, 0)
    assert (early.level_mg_dl, early.alarms.recall, early.alarms.recall_15) == (96, 50, 50)


def test_readings_that_are_only_followed_are_not_scored():
    sweep = RivalSweep.of([day_with([75, 60], [72], [75, 60])], [96])
    alarms = sweep.best(0)["threshold"].alarms
    assert (sweep.days, alarms.lows, alarms.recall) == (pytest.approx(2 / 3), 1, 100)


def test_a_win_is_said_and_a_tie_is_not():
    rivals = RivalSweep.of([day_with([75, 60], [75, 75, 75, 60])], [0]).best(0)
    rivals = {"threshold": rivals["threshold"]}
    tied = rivals["threshold"].alarms
    assert "no simple alarm beats mine" in Contest(tied, rivals, rivals).outcome("mine")[0]
    (caught,) = Contest(replace(tied, recall=50), rivals, rivals).outcome("mine")
    assert caught.endswith("catches more lows. Of 2: 2 for threshold, and only 1 for mine.")
    (early,) = Contest(replace(tied, recall_15=0), rivals, rivals).outcome("mine")
    assert early.endswith("15+ minutes ahead. Of 2: 1 for threshold, and only 0 for mine.")


def test_a_model_that_only_reports_lows_loses_in_the_text_and_the_json():
    model = trend_model()
    history, dense = model.stages
    deaf = replace(model, stages=(history, replace(dense, biases=dense.biases - 50 * (np.arange(21) >= 18))))
    scores = evaluate(deaf, [day_with([75, 60], [75, 60]).readings])
    text = format_evaluations({"deaf": scores}, "mmol/L").replace("\n", " ")
    assert "threshold at 4.22" in text and "2 for threshold" in text and "only 0 for deaf" in text
    rival = scores.as_dict("mmol/L")["rivals"]["threshold"]
    assert (round(rival["level_mmol_l"], 2), rival["horizon_minutes"], rival["alarms"]["recall"]) == (
        4.22,
        0,
        100,
    )


def test_the_trend_is_the_independent_one(shared):
    theirs = runpy.run_path(shared / "untreated.py")["damped_trend"]
    glucose = simulate(3).blood_mg_dl[::5].round()
    for minutes, ours in damped_trend(trace_of(glucose)).items():
        assert ours[6:] == pytest.approx(theirs(glucose[6:], glucose[:-6], minutes // 5))


def test_the_referee_scores_each_rival_alike_and_finds_no_better_setting(shared, cli):
    referee, untreated = (runpy.run_path(shared / name) for name in ("referee.py", "untreated.py"))
    paths = sorted((shared / "data/untreated").glob("adult-*.csv"))
    people = [glucast.read(path).glucose_mg_dl for path in paths]
    ours = json.loads(cli("evaluate", *paths, "--json")[1])

    def ar2(glucose, steps):
        before, now = np.log(np.append(glucose[0], glucose[:-1]) / 140), np.log(glucose / 140)
        for _ in range(steps):
            before, now = now, 1.716 * now - 0.723 * before
        return 140 * np.exp(now)

    forecasts = {
        "threshold": lambda glucose, _: glucose,
        "damped_trend": lambda g, steps: untreated["damped_trend"](g, np.append([g[0]] * 6, g[:-6]), steps),
        "nightscout_ar2": ar2,
    }

    def refereed(name, minutes, level):
        warnings = [(g < 70) | (forecasts[name](g, minutes // 5) < level) for g in people]
        return referee["alarm_scores"](list(map(referee["match"], people, warnings)))

    rate = ours["model"]["alarms"]["false_per_day"] + 1e-5
    for name in forecasts:
        settings = [(minutes, level) for minutes in (5, 20, 30) for level in range(50, 100, 3)]
        others = [s for setting in settings if (s := refereed(name, *setting))["false_per_day"] <= rate]
        for member, aim in (("rivals", "recall"), ("early_rivals", "recall_15")):
            rival = ours[member][name]
            theirs = refereed(name, rival["horizon_minutes"], rival["level_mg_dl"])
            for score in ("recall", "recall_15", "false_per_day"):
                assert rival["alarms"][score] == pytest.approx(theirs[score], abs=1e-4)
            assert theirs["false_per_day"] <= rate and theirs[aim] >= max(other[aim] for other in others)
