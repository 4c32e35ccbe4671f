"""How well `low_soon` follows a wearer's own low limit, for the table in docs/alarms.md.

The 5-minute recipe is fitted to BrisT1D alone, and scored on T1D-UOM. The readings are shifted as the
receiver shifts them, so that the usual scores, of lows under 70 mg/dL, become those of the other limit.
"""

from dataclasses import replace

import numpy as np
from card_model import model_and_test_people

from glucast.receiver.profile_forecaster import shifted_mg_dl
from glucast_train import evaluate

LIMITS_MG_DL = (63, 70, 80, 90, 100)


def shifted(readings, low_mg_dl):
    values = [shifted_mg_dl(mg_dl, low_mg_dl) for mg_dl in readings.glucose_mg_dl.tolist()]
    return replace(readings, glucose_mg_dl=np.round(values, 1))


def main():
    model, people = model_and_test_people(__doc__)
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
