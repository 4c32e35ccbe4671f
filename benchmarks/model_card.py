"""The model card's figures for a first day, and for what meals and insulin could add.

Both are of the 5-minute recipe as fitted to BrisT1D alone, on T1D-UOM. The shipped files are left alone.
"""

import time
from dataclasses import replace

import numpy as np
from card_model import model_and_test_people
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from glucast import Forecaster
from glucast.tape import Tape
from glucast_train import evaluate
from glucast_train.scoring.errors import score_errors, scored_points
from glucast_train.trace import Trace
from glucast_train.trainers.inputs import case_stages, logged_rows

DAY_READINGS = 288
MIN_LOGGED_DAYS = 14


def first_days(model, traces):
    """Every fifth run of 288 readings, from a cold start. `evaluate` counts each as a person."""
    days = [
        trace.readings[first : first + DAY_READINGS]
        for trace in traces
        for first in range(0, len(trace) - DAY_READINGS, 5 * DAY_READINGS)
    ]
    scores = evaluate(model, days)
    for minutes in (30, 60):
        share = scores.model.errors.rmse_mg_dl[minutes] / scores.last_reading.errors.rmse_mg_dl[minutes]
        print(f"{len(days)} first days: RMSE at {minutes} minutes is {share:.3f} of the last reading's")


def logged_part(model, trace):
    """The readings with meals and insulin logged, the model's forecasts there, and the `meals` features."""
    logged, stages = logged_rows(trace.readings, "meals"), case_stages("meals", 5)
    mix, clock = stages[-2:]
    features = Tape(stages).batch(trace.ticks(), mix.width + clock.width)[:, : mix.width]
    said = {ahead: mg_dl[logged] for ahead, mg_dl in Forecaster(model).run(trace.readings).mg_dl.items()}
    part = replace(trace, readings=trace.readings[logged], slot=trace.slot[logged])[:]
    return part, said, features[logged]


def correction(parts, minutes):
    """A linear fit of the model's errors to the features."""
    inputs, misses = [], []
    for trace, said, features in parts:
        rows, later = scored_points(trace, minutes)
        inputs.append(features[rows])
        misses.append(later - said[minutes][rows])
    return make_pipeline(StandardScaler(), Ridge()).fit(np.concatenate(inputs), np.concatenate(misses))


def meals(model, traces):
    """Each person is scored with a correction that was fitted to the others."""
    enough = MIN_LOGGED_DAYS * DAY_READINGS
    parts = [logged_part(model, t) for t in traces if logged_rows(t.readings, "meals").sum() >= enough]
    scored, plain, corrected = [part[0] for part in parts], [part[1] for part in parts], []
    for i, (_, said, features) in enumerate(parts):
        others = parts[:i] + parts[i + 1 :]
        corrected.append({ahead: said[ahead] + correction(others, ahead).predict(features) for ahead in said})
    before, after = (score_errors(scored, forecasts).rmse_mg_dl for forecasts in (plain, corrected))
    for minutes in (30, 60):
        print(
            f"{len(parts)} people, {sum(trace.days for trace in scored):.0f} logged days: RMSE at {minutes} "
            f"minutes is {before[minutes]:.2f} mg/dL, and {after[minutes]:.2f} with meals and insulin"
        )


def main():
    model, people = model_and_test_people(__doc__)
    traces = [Trace.of(readings, 5) for readings in people]
    first_days(model, traces)
    meals(model, traces)
    print(f"CPU: {time.process_time():.0f} s")


if __name__ == "__main__":
    main()
