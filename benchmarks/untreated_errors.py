"""The errors of both forecasts in falls toward a low, with and without treatment.

A fall is a reading of 50 to 100 mg/dL that is at least 3 lower than 15 minutes before. This rewrites the
table in docs/untreated.md.
"""

import argparse
from pathlib import Path

import numpy as np
from doc_tables import markdown, rewrite
from time_low import UNREST

import glucast
from glucast.alarms import LOW_MG_DL
from glucast_train import train
from glucast_train.cohorts import read_cohort
from glucast_train.simulator.alarm_trial import simulate_with_alarm
from glucast_train.trace import Trace

PEOPLE, DAYS = 20, 21
UNTREATED_S = 75 * 60
RESCUE_MG_DL = 10


def late_alarm():
    """Warns only once a low has lasted."""
    last_not_low_s = np.inf

    def warns(time_s, mg_dl, logged):
        nonlocal last_not_low_s
        last_not_low_s = time_s if mg_dl >= LOW_MG_DL else last_not_low_s
        return time_s - last_not_low_s > UNTREATED_S

    return warns


def fasting(person, unrest):
    """A simulated trace, and its readings with no food from 30 minutes before to 60 after."""
    scenario = ("usual", "stress")[person % 2]
    run = simulate_with_alarm(late_alarm(), DAYS, person=person, scenario=scenario, unrest=unrest)
    trace, meals_s = Trace.of(run.readings, 5), np.array([meal.time_s for meal in run.meals])
    time_s = trace.readings.time_s
    return trace, meals_s.searchsorted(time_s - 1800) == meals_s.searchsorted(time_s + 3600)


def without_rescue(trace):
    """Readings after which glucose does not turn up within the hour."""
    ahead = np.column_stack([trace.shifted_mg_dl(slots) for slots in range(13)])
    return (ahead - np.minimum.accumulate(ahead, axis=1)).max(axis=1) < RESCUE_MG_DL


def errors(people, models):
    """The number of falls, and each forecast's RMSE at 30 and 60 minutes."""
    misses = []
    for trace, kept in people:
        now, later = trace.readings.glucose_mg_dl, np.array([trace.shifted_mg_dl(6), trace.shifted_mg_dl(12)])
        shipped, other = (glucast.predict(trace.readings, model) for model in models)
        curves = {30: now, 60: now}, shipped.mg_dl, shipped.untreated_mg_dl, other.untreated_mg_dl
        miss = np.array([[curve[30], curve[60]] for curve in curves]) - later
        falls = (now >= 50) & (now <= 100) & (trace.shifted_mg_dl(-3) - now >= 3)
        misses.append(miss[..., kept & falls & np.isfinite(miss).all(axis=(0, 1))])
    miss = np.concatenate(misses, axis=-1)
    return [
        f"{miss.shape[-1]:,}",
        *("{:.1f}, {:.1f}".format(*rmse) for rmse in np.sqrt((miss**2).mean(axis=-1))),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds t1d-uom")
    cohort = list(read_cohort(parser.parse_args().data, "t1d-uom").values())
    real = [Trace.of(readings, 5) for readings in cohort]
    # Any model with a short history has the same running mean.
    models = glucast.shipped_model(), train(cohort[:1], "naive", hold_out=False)
    groups = {
        "T1D-UOM, all falls": [(trace, True) for trace in real],
        "T1D-UOM, with no rebound within the hour": [(trace, without_rescue(trace)) for trace in real],
    }
    for name, unrest in UNREST.items():
        groups[f"Our simulator, {name.lower()}, no food"] = [fasting(i, unrest) for i in range(PEOPLE)]
    rows = [["Falls in", "Readings", "The last reading", "Usual", "Untreated", "With the running mean"]]
    rows += [[name, *errors(people, models)] for name, people in groups.items()]
    rewrite("untreated.md", "untreated_errors.py", markdown(rows))


if __name__ == "__main__":
    main()
