"""The two public cohorts that the shipped model is trained on, with their credit and known faults."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from glucast.errors import DataError
from glucast.readers import read
from glucast.readings import EPOCH, Readings
from glucast.timeline import period_minutes


@dataclass(frozen=True)
class Cohort:
    pattern: str
    credit: str


COHORTS = {
    "brist1d": Cohort(
        "P*.csv",
        "BrisT1D-Open Dataset, by James, Armstrong, O'Kane, Emerson and Abdallah (2025), "
        "doi 10.5523/bris.33z5jc8fa6tob21ptrugzqog08, as extracted by the Glucose-ML project; CC BY 4.0",
    ),
    "t1d-uom": Cohort(
        "Glucose Data/UoMGlucose*.csv",
        "T1D-UOM, by Alsuhaymi et al., Scientific Data 12:1379 (2025), "
        "doi 10.5281/zenodo.15169263; CC BY 4.0",
    ),
}

# From the first day up to the second. 2303's trace is interleaved with 2304's own, and then goes on alone.
_FOREIGN_SPANS = {"UoMGlucose2304": (datetime(2023, 10, 8), datetime(2023, 11, 27))}


def own_part(path: Path, readings: Readings) -> Readings:
    """The readings themselves, or for a cohort's file that holds another person's trace, those outside it."""
    if path.stem not in _FOREIGN_SPANS:
        return readings
    first, last = ((day - EPOCH).total_seconds() for day in _FOREIGN_SPANS[path.stem])
    wall_s = readings.time_s + readings.offset_s
    return readings[(wall_s < first) | (wall_s >= last)]


def read_cohort(data: Path, name: str, minutes: int = 5) -> dict[str, Readings]:
    """The people of `data/name` whose sensor has that period, by file name."""
    paths = sorted((data / name).glob(COHORTS[name].pattern))
    if not paths:
        raise DataError(f"{data / name} holds no {COHORTS[name].pattern}")
    people = {}
    for path in paths:
        readings = own_part(path, read(path))
        if period_minutes(readings.time_s) == minutes:
            people[path.stem] = readings
    return people
