"""The 5-minute recipe as fitted to BrisT1D alone, for the benchmarks that score it on T1D-UOM."""

import argparse
from pathlib import Path

from glucast import load_model, save_model
from glucast.model import Model
from glucast.readings import Readings
from glucast_train import train
from glucast_train.cohorts import read_cohort
from glucast_train.shipping import SEED


def model_and_test_people(description: str) -> tuple[Model, list[Readings]]:
    """Reads the command line, and fits the model unless it was kept."""
    parser = argparse.ArgumentParser(description=description)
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
    return model, list(read_cohort(arguments.data, "t1d-uom").values())
