"""Trains the shipped models: python -m glucast_train.shipping DATA_FOLDER

The recipe is first fitted to one cohort and scored on the other, for the card. The model that ships is then
fitted to both. The same data and versions of the libraries give the same files, bit for bit.
"""

import argparse
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from glucast.alarms import ALERT_SETTINGS
from glucast.forecaster import Forecaster
from glucast.model import Model
from glucast.model_file import fingerprint, save_model
from glucast.shipped import SHIPPED_FILES
from glucast_train.cohorts import COHORTS, read_cohort
from glucast_train.progress import progress
from glucast_train.repeatable import repeatable_workers
from glucast_train.scoring.evaluation import evaluate
from glucast_train.scoring.risk import night_scores, rates_by_tenth
from glucast_train.scoring.tables import format_evaluations
from glucast_train.trace import Trace
from glucast_train.training import train

SEED = 0
RELEASED = {5: ["c17bf0daa84a550f"], 15: ["35e9a3c794c98711"]}
"""The fingerprints of the shipped models of earlier releases, whose snapshots the new ones must take."""


def _fitted(data: Path, cohorts: Sequence[str], kind: str, minutes: int) -> Model:
    """People with faster sensors are thinned, and fitted too."""
    periods = [period for period in SHIPPED_FILES if period <= minutes]
    people = [
        each for name in cohorts for period in periods for each in read_cohort(data, name, period).values()
    ]
    return train(people, kind, period_minutes=minutes, seed=SEED, hold_out=False)


def _held_out_scores(data: Path, minutes: int, folder: Path | None) -> dict[str, Any]:
    model, linear = (_fitted(data, ["brist1d"], kind, minutes) for kind in ("risknet", "ar"))
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        save_model(model, folder / SHIPPED_FILES[minutes].name)
    people = list(read_cohort(data, "t1d-uom", minutes).values())
    evaluations = {alerts: evaluate(model, people, alerts=alerts) for alerts in ALERT_SETTINGS}
    population_ar = evaluate(linear, people)
    print(format_evaluations({"population ar": population_ar}), end="\n\n")
    for evaluation in evaluations.values():
        print(format_evaluations({"risknet": evaluation}), end="\n\n")
    traces = [Trace.of(readings, model.period_minutes) for readings in people]
    forecasts = [Forecaster(model).run(trace.readings) for trace in traces]
    risk = {"low_probability": rates_by_tenth(traces, forecasts), "night": night_scores(traces, forecasts)}
    print(json.dumps(risk), flush=True)
    scores = {alerts: evaluation.as_dict() for alerts, evaluation in evaluations.items()}
    return {
        "split": "fitted to brist1d alone, scored on t1d-uom",
        **scores["balanced"],
        "alarms_by_setting": {alerts: each["model"]["alarms"] for alerts, each in scores.items()},
        **{
            f"{key}_by_setting": {alerts: each[key] for alerts, each in scores.items()}
            for key in ("rivals", "early_rivals")
        },
        "population_ar": population_ar.as_dict()["model"],
        **risk,
    }


def ship(data: Path, periods_minutes: Sequence[int], held_out_folder: Path | None) -> list[Model]:
    credit = [cohort.credit for cohort in COHORTS.values()]
    # Each fit holds about 3 GB.
    with repeatable_workers(2) as workers:
        jobs = [
            (
                workers.submit(_fitted, data, list(COHORTS), "risknet", minutes),
                workers.submit(_held_out_scores, data, minutes, held_out_folder),
            )
            for minutes in periods_minutes
        ]
        results = [(fit.result(), scores.result()) for fit, scores in progress(jobs, "training", True)]
    return [
        replace(
            model,
            card={
                **model.card,
                "held_out": scores,
                "credit": credit,
                "replaces": RELEASED[model.period_minutes],
            },
        )
        for model, scores in results
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds brist1d and t1d-uom")
    parser.add_argument(
        "--period-minutes", type=int, choices=SHIPPED_FILES, metavar="N", help="5 or 15 (default: each)"
    )
    parser.add_argument(
        "--held-out-output", type=Path, metavar="DIR", help="keep those that never saw t1d-uom"
    )
    arguments = parser.parse_args()
    periods = [minutes for minutes in SHIPPED_FILES if arguments.period_minutes in (None, minutes)]
    for model in ship(arguments.data, periods, arguments.held_out_output):
        save_model(model, SHIPPED_FILES[model.period_minutes])
        print(f"The model for {model.period_minutes} minutes has the fingerprint {fingerprint(model)}")


if __name__ == "__main__":
    main()
