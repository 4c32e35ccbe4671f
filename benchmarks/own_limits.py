"""How well `low_soon` follows a wearer's own low limit, for the table in docs/alarms.md.

The 5-minute recipe is fitted to BrisT1D alone, and scored on T1D-UOM. The readings are shifted as the
receiver shifts them, so that the usual scores, of lows under 70 mg/dL, become those of the other limit.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from glucast import load_model, save_model
from glucast.receiver.profile_forecaster import shifted_mg_dl
from glucast_train import evaluate, train
from glucast_train.cohorts import read_cohort
from glucast_train.shipping import SEED

LIMITS_MG_DL = (63, 70, 80, 90, 100)


def shifted(readings, low_mg_dl):
    values = [shifted_mg_dl(mg_dl, low_mg_dl) for mg_dl in readings.glucose_mg_dl.tolist()]
    return replace(readings, glucose_mg_dl=np.round(values, 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds brist1d and t1d-uom")
    parser.add_argument("--keep", type=Path, metavar="M.glucast", help="keep the fit here, for the next run")
    arguments = parser.parse_args()
    if arguments.keep and arguments.keep.exists():
        model = load_model(arguments.keep)
    else:
        people = list(read_cohort(arguments.data, "brist1d").values())
        model = train(people, "risknet", seed=SEED, hold_out=False, show_progress=True)
        if arguments.keep:
            save_model(model, arguments.keep)
    people = read_cohort(arguments.data, "t1d-uom").values()
    print("| Limit | Lows | False a day | Caught | Best rival | Warned 15 min ahead | Best rival |")
    for low_mg_dl in LIMITS_MG_DL:
        scores = evaluate(model, [shifted(readings, low_mg_dl) for readings in people])
        own, cells = scores.model.alarms, []
        for rivals, key in (scores.rivals, "recall"), (scores.early_rivals, "recall_15"):
            best, name = max((getattr(rival.alarms, key), name) for name, rival in rivals.items())
            cells += [f"{getattr(own, key):.0f}%", f"{best:.0f}%, {name}"]
        print(f"| {low_mg_dl} | {own.lows:,} | {own.false_per_day:.2f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
