import importlib

import numpy as np
import pytest

from glucast import GlucastError
from glucast.logbook import ENTRIES
from glucast_train import simulate
from glucast_train.simulator.alarm_trial import simulate_with_alarm
from glucast_train.simulator.sensor import Sensor
from support import ROOT, need_module


def under(level_mg_dl):
    return lambda time_s, mg_dl, logged: mg_dl < level_mg_dl


def treatments_s(run):
    return [meal.time_s for meal in run.meals if meal.treats_low]


def test_a_sensor_reads_the_same_in_pieces():
    blood = simulate(2).blood_mg_dl
    whole, pieces = (Sensor(len(blood), np.random.SeedSequence(1)) for _ in range(2))
    parts = [pieces.read(part) for part in np.split(blood, [1, 6, 11, 1500])]
    np.testing.assert_array_equal(np.concatenate(parts), whole.read(blood))


def test_people_eat_five_minutes_after_a_warning_and_then_every_25():
    start_s = 1_704_067_200
    run = simulate_with_alarm(lambda time_s, *_: start_s + 600 <= time_s < start_s + 3300, 1)
    assert [(time_s - start_s) / 60 for time_s in treatments_s(run)] == [15, 40]
    assert {meal.carbs_g for meal in run.meals if meal.treats_low} == {15}


def test_an_earlier_alarm_trades_treatments_for_time_low_in_the_same_life():
    runs = [simulate_with_alarm(under(level), 10, person=1, scenario="stress") for level in (0, 65, 90)]
    never, late, early = (np.sum(run.blood_mg_dl < 70) for run in runs)
    assert never > late > early
    assert 0 == len(treatments_s(runs[0])) < len(treatments_s(runs[1])) < len(treatments_s(runs[2]))
    plans = [
        ([m for m in run.meals if not m.treats_low], [d for d in run.doses if d.insulin == "long"])
        for run in runs
    ]
    assert plans[0] == plans[1] == plans[2]


@pytest.mark.parametrize("period_minutes", [5, 15])
def test_the_alarm_is_told_what_the_record_holds(period_minutes):
    told = []

    def warns(time_s, mg_dl, logged):
        told.append([time_s, mg_dl, *map(logged.get, ENTRIES)])
        return mg_dl < 110

    readings = simulate_with_alarm(warns, 3, period_minutes=period_minutes).readings
    assert np.diff(readings.time_s).max() > 60 * period_minutes
    logged = readings.logged(int(readings.time_s[0]) - 60 * period_minutes)
    np.testing.assert_allclose(told, np.column_stack([readings.time_s, readings.glucose_mg_dl, logged]))


def test_a_calm_person_changes_more_smoothly():
    calm, usual = (simulate_with_alarm(under(70), 2, unrest=unrest).blood_mg_dl for unrest in (0.2, 1))
    assert np.diff(calm[::5], 2).std() < 0.6 * np.diff(usual[::5], 2).std()


def test_a_period_off_the_five_minute_marks_is_refused():
    with pytest.raises(GlucastError, match="multiple of 5"):
        simulate_with_alarm(under(70), 1, period_minutes=3)


def test_the_benchmark_counts_a_persons_minutes_and_treatments(monkeypatch):
    need_module("joblib")
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    script = importlib.import_module("time_low")
    run = simulate_with_alarm(under(76), 4, person=1, scenario="stress")
    wanted = [np.sum(run.blood_mg_dl < 70), np.sum(run.blood_mg_dl < 54), len(treatments_s(run))]
    assert wanted[0] and (4 * script.trial(lambda: script.threshold(76), 1, 4)).tolist() == wanted
    # A fall of 4 mg/dL every 5 minutes is 14.1 lower in half an hour.
    warns = script.damped_trend(70)
    assert [mg_dl for i, mg_dl in enumerate(range(120, 76, -4)) if warns(300 * i, mg_dl, {})] == [84, 80]
