"""Scores every kind with its defaults, and rewrites the table in docs/models.md.

Each 5-minute person of T1D-UOM with enough readings gets a model of their own from their first two weeks,
which is scored on their next week. Costs are the median over three or four of those models.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from doc_tables import markdown, rewrite
from joblib import Parallel, delayed

from glucast import Forecaster, ModelError
from glucast.alarms import LOW_WARNINGS
from glucast.bench import bench
from glucast.bench.host import hardware
from glucast_train import Recipe
from glucast_train.cohorts import read_cohort
from glucast_train.kinds import KINDS, trainer
from glucast_train.scoring.errors import score_errors
from glucast_train.scoring.events import low_starts, score_alarms
from glucast_train.trace import Trace

FITTED, SCORED = 14 * 288, 7 * 288
HEADINGS = (
    *("Kind", "RMSE 30 min", "RMSE 60 min", "F1", "Caught", "15+ min ahead", "False a day", "Training, s"),
    *("numpy, µs", "M4 instructions", "Flash, bytes", "RAM, bytes"),
)


def fitted(kind, trace):
    trainer(kind)
    start_s = time.process_time()
    try:
        return Recipe(kind).fit([trace[:FITTED]]), time.process_time() - start_s
    except ModelError as error:
        print(f"{kind}: {error}")
        return None, 0.0


def row(kind, traces):
    fits = Parallel(-1)(delayed(fitted)(kind, trace) for trace in traces)
    kept = [(model, trace) for (model, _), trace in zip(fits, traces, strict=True) if model]
    if not kept:
        return [f"`{kind}` (no stable fit)", *[""] * (len(HEADINGS) - 1)]
    said = [Forecaster(model).run(trace.readings) for model, trace in kept]
    later = [trace[FITTED:] for _, trace in kept]
    errors = score_errors(later, [{ahead: mg_dl[FITTED:] for ahead, mg_dl in s.mg_dl.items()} for s in said])
    alarms = score_alarms(later, [np.array([a in LOW_WARNINGS for a in s.alarm[FITTED:]]) for s in said])
    on_chip = [bench(model, "cortex-m4") for model, _ in kept[:: max(1, len(kept) // 3)]]
    return [
        f"`{kind}`" + (f" ({len(kept)} people)" if len(kept) < len(traces) else ""),
        *(f"{errors.rmse_mg_dl[minutes]:.1f}" for minutes in (30, 60)),
        f"{alarms.f1:.0f}",
        *(f"{share:.0f}%" for share in (alarms.recall, alarms.recall_15)),
        f"{alarms.false_per_day:.2f}",
        f"{max(seconds for _, seconds in fits):.1f}",
        f"{bench(kept[0][0])['latency_us']:.0f}",
        *(
            f"{np.median([r[key] for r in on_chip]):,.0f}"
            for key in ("instructions", "flash_bytes", "ram_bytes")
        ),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds t1d-uom")
    people = read_cohort(parser.parse_args().data, "t1d-uom").values()
    traces = [Trace.of(readings, 5)[: FITTED + SCORED] for readings in people if len(readings) > FITTED]
    rows = [HEADINGS]
    for kind in KINDS:
        rows.append(row(kind, traces))
        print(*rows[-1], sep="  ", flush=True)
    lows = sum(len(low_starts(trace[FITTED:])) for trace in traces)
    note = f"The scored weeks hold {lows} lows. Times are on {hardware()}."
    rewrite("models.md", "kinds.py", f"{markdown(rows)}\n\n{note}")


if __name__ == "__main__":
    main()
