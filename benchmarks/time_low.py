"""Time spent low and treatments a day, when simulated people eat only at a warning.

Each alarm meets the same people, meals, doses and sensors. docs/untreated.md gives the method.
"""

import argparse
from collections import deque
from functools import partial
from pathlib import Path

import numpy as np
from doc_tables import markdown, rewrite
from joblib import Parallel, delayed

import glucast
from glucast.alarms import ALERT_SETTINGS, LOW_MG_DL, LOW_WARNINGS
from glucast.units import DAY_MINUTES
from glucast.untreated import untreated_curve
from glucast_train.simulator.alarm_trial import simulate_with_alarm

UNREST = {"Usual": 1.0, "Calm": 0.2}
FIGURES = ("minutes under 70", "under 54", "treatments")


def threshold(level_mg_dl):
    return lambda time_s, mg_dl, logged: mg_dl < level_mg_dl


def damped_trend(level_mg_dl):
    recent = deque()

    def warns(time_s, mg_dl, logged):
        recent.append((time_s, mg_dl))
        while recent[0][0] < time_s - 1800:
            recent.popleft()
        trend = (mg_dl - recent[0][1]) / max(1, (time_s - recent[0][0]) / 60)
        return mg_dl < LOW_MG_DL or untreated_curve(mg_dl, trend, False)[1] < level_mg_dl

    return warns


def model_alarm(model, alerts):
    forecaster = glucast.Forecaster(model, alerts=alerts)

    def warns(time_s, mg_dl, logged):
        forecaster.log(**logged)
        return forecaster.step(time_s, mg_dl, minute_of_day=time_s // 60 % DAY_MINUTES).alarm in LOW_WARNINGS

    return warns


def trial(alarm, person, days, **options):
    """FIGURES a day, of the true blood glucose. Every other person has the `stress` scenario."""
    run = simulate_with_alarm(
        alarm(), days, person=person, scenario=("usual", "stress")[person % 2], **options
    )
    minutes = [np.sum(run.blood_mg_dl < limit) for limit in (70, 54)]
    return np.array([*minutes, sum(meal.treats_low for meal in run.meals)]) / days


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, help="default: the shipped one for 5 minutes")
    parser.add_argument("--alerts", choices=ALERT_SETTINGS, help="default: each")
    parser.add_argument("--people", type=int, default=20)
    parser.add_argument("--days", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--docs", action="store_true", help="rewrite the table in docs/untreated.md")
    arguments = parser.parse_args()
    if arguments.people < 1:
        parser.error("--people must be 1 or more")
    model = glucast.load_model(arguments.model) if arguments.model else glucast.shipped_model()
    settings = [arguments.alerts] if arguments.alerts else ALERT_SETTINGS
    alarms = {f"`{alerts}`": partial(model_alarm, model, alerts) for alerts in settings}
    alarms |= {f"A reading under {level}": partial(threshold, level) for level in (70, 76, 82)}
    alarms |= {f"The damped trend under {level}": partial(damped_trend, level) for level in (60, 65, 70)}
    options = {"seed": arguments.seed, "period_minutes": max(5, model.period_minutes)}
    rows = [
        [
            "Alarm",
            *(f"{group}: {name}" if name == FIGURES[0] else name for group in UNREST for name in FIGURES),
        ]
    ]
    with Parallel(-1) as parallel:
        for name, alarm in alarms.items():
            rows.append([name])
            for unrest in UNREST.values():
                people = range(arguments.people)
                each = parallel(
                    delayed(trial)(alarm, i, arguments.days, unrest=unrest, **options) for i in people
                )
                rows[-1] += map("{:.{}f}".format, np.mean(each, axis=0), (1, 1, 2))
    if arguments.docs:
        rewrite("untreated.md", "time_low.py", markdown(rows))
    else:
        print(markdown(rows))


if __name__ == "__main__":
    try:
        main()
    except glucast.GlucastError as error:
        raise SystemExit(str(error)) from None
