import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics

import glucast
from glucast import DataError, ModelError, Readings
from glucast_train import evaluate, simulate
from glucast_train.scoring.events import score_alarms
from glucast_train.trace import Trace
from glucast_train.trainers.alerts import FALSE_ALARMS_A_DAY, tune_alerts
from study.people import wanderers, with_a_slow_start
from support import ROOT
from toy_models import trend_model


def scores(low_at, warned_at, missing=()):
    """One day at 100 mg/dL, with lows, warnings and gaps in these slots."""
    glucose, slots = np.full(288, 100.0), np.arange(288)
    glucose[list(low_at)], glucose[list(missing)] = 60, np.nan
    trace = Trace.of(Readings.from_arrays(300 * slots, glucose), 5)
    return score_alarms([trace], [np.isin(trace.slot, warned_at)])


@pytest.mark.parametrize(
    ("warned_at", "recall", "recall_15", "false"),
    [
        pytest.param([99], 100, 0, 0, id="5 minutes ahead"),
        pytest.param([97], 100, 100, 0, id="15 minutes ahead"),
        pytest.param([91], 100, 100, 0, id="45 minutes ahead"),
        pytest.param([90], 0, 0, 1, id="50 minutes ahead"),
        pytest.param([100], 0, 0, 0, id="with the low"),
        pytest.param([108], 0, 0, 0, id="40 minutes late"),
        pytest.param([109], 0, 0, 1, id="45 minutes late"),
        pytest.param([90, 96], 0, 0, 1, id="a flicker is one alarm"),
        pytest.param([90, 97], 100, 100, 1, id="after half an hour it is another"),
    ],
)
def test_events_worked_by_hand(warned_at, recall, recall_15, false):
    got = scores([100], warned_at)
    assert (got.lows, got.recall, got.recall_15, got.false_per_day) == (1, recall, recall_15, false)


def test_a_low_starts_only_after_six_readings_that_are_not_low():
    assert [scores(*case).lows for case in (([50, 56], []), ([50, 57], []), ([50], [], [47]))] == [1, 2, 0]
    assert scores([], []).recall is None


def test_errors_match_scikit_learn():
    glucose = simulate(3).blood_mg_dl[::5].round(1)
    readings = Readings.from_arrays(300 * np.arange(len(glucose)), glucose)
    got, said = evaluate(trend_model(), [readings]), glucast.predict(readings, trend_model())
    later, forecast = glucose[17:], said.mg_dl[30][11:-6]
    assert got.model.errors.rmse_mg_dl[30] == pytest.approx(metrics.root_mean_squared_error(later, forecast))
    assert got.model.errors.mae_mg_dl[30] == pytest.approx(metrics.mean_absolute_error(later, forecast))
    mard = 100 * metrics.mean_absolute_percentage_error(later, forecast)
    assert got.model.errors.mard_percent[30] == pytest.approx(mard)
    assert got.model.band_coverage_percent[30] == pytest.approx(
        100 * np.mean(abs(later - forecast) <= 16), abs=0.3
    )


def test_too_few_readings_to_score_are_refused():
    with pytest.raises(DataError, match="too few readings to score"):
        evaluate(trend_model(), [simulate(1).readings[:20]])


def test_a_slower_stretch_adds_neither_days_nor_false_alarms():
    (readings,) = wanderers(1)
    got = evaluate(trend_model(), [with_a_slow_start(readings)])
    assert got.days == pytest.approx(2, abs=0.01) and got.model.alarms.false_per_day == 0
    with pytest.raises(ModelError, match="15 minutes apart"):
        evaluate(trend_model(), [readings, readings[::3]])


def test_silence_does_not_better_the_brier_score():
    glucose = np.full(288, 100.0)
    glucose[11] = 60
    late = replace(trend_model(), warmup_readings=12)
    got = evaluate(late, [Readings.from_arrays(300 * np.arange(288), glucose)])
    assert got.model.low_brier_score >= 6 / 288


def test_the_json_keys_are_those_that_the_manual_lists():
    def names(value):
        return (
            {name for key, item in value.items() for name in (key, *names(item))}
            if type(value) is dict
            else ()
        )

    keys = names(evaluate(trend_model(), wanderers(1, days=1)).as_dict())
    section = (ROOT / "docs/evaluation.md").read_text().split("## Python and JSON")[1].split("\n## ")[0]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\|(?:.*?)\|", section)))
    assert {key for key in keys if not key.isdigit()} == set(listed)


def test_alert_settings_keep_to_their_budgets_and_their_order(monkeypatch):
    monkeypatch.setattr("glucast_train.trainers.alerts.MIN_LOWS_TO_TUNE", 10)
    traces = [Trace.of(simulate(15, person=i).readings, 5) for i in range(3)]
    ahead = [glucast.predict(trace.readings, trend_model()).mg_dl for trace in traces]
    low_scores = [np.nan_to_num(np.column_stack([70 - said[15], 55 - said[30]]) / 32 - 0.3) for said in ahead]
    alerts = tune_alerts(traces, lambda: low_scores)

    def warned(thresholds):
        return [
            (trace.readings.glucose_mg_dl < 70) | trace.ready & (each >= thresholds.scores).any(1)
            for trace, each in zip(traces, low_scores, strict=True)
        ]

    warnings = {name: warned(thresholds) for name, thresholds in alerts.items()}
    for name, budget in FALSE_ALARMS_A_DAY.items():
        assert 0 < score_alarms(traces, warnings[name]).false_per_day <= budget
    quiet, balanced, early = (np.concatenate(warnings[name]) for name in ("quiet", "balanced", "early"))
    assert (quiet <= balanced).all() and (balanced <= early).all() and quiet.sum() < early.sum()
    # Time spent low falls with every step toward an earlier warning, so none that is affordable is left.
    for name, thresholds in alerts.items():
        looser = replace(thresholds, within_30=thresholds.within_30 - 0.002)
        assert score_alarms(traces, warned(looser)).false_per_day > FALSE_ALARMS_A_DAY[name]


def test_scores_that_cannot_keep_to_a_budget_bring_a_caution(monkeypatch):
    monkeypatch.setattr("glucast_train.trainers.alerts.MIN_LOWS_TO_TUNE", 0)
    cautions = []
    monkeypatch.setattr("glucast_train.trainers.alerts.caution", cautions.append)
    trace = Trace.of(simulate(3).readings, 5)
    sure_every_two_hours = np.where(np.arange(len(trace)) % 24 == 0, 8.0, -8.0)[:, None] * [1, 1]
    tune_alerts([trace], lambda: [sure_every_two_hours])
    assert len(cautions) == 3 and "quiet alerts within 0.25" in cautions[0]


def test_evaluate_agrees_with_the_independent_referee(shared, cli, tmp_path):
    people = [shared / f"data/t1d-uom/Glucose Data/UoMGlucose{person}.csv" for person in (2307, 2309)]
    outputs = [tmp_path / person.name for person in people]
    for person, output in zip(people, outputs, strict=True):
        assert cli("predict", person, "--output", output)[0] == 0
    theirs = json.loads(subprocess.check_output([sys.executable, shared / "referee.py", *outputs]))
    ours = json.loads(cli("evaluate", *people, "--json")[1])["model"]
    assert ours["errors"]["rmse_mg_dl"]["30"] == pytest.approx(theirs["rmse_30"], abs=0.02)
    assert ours["errors"]["rmse_mg_dl"]["60"] == pytest.approx(theirs["rmse_60"], abs=0.02)
    assert ours["alarms"]["lows"] == theirs["events"]
    for name in ("f1", "precision", "recall", "recall_15", "false_per_day"):
        assert ours["alarms"][name] == pytest.approx(theirs[name], rel=0.005)
