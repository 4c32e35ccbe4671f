"""The clock stage as a tensor graph."""

import numpy as np

from glucast.stages import Clock
from glucast.units import DAY_MINUTES
from glucast_export.graph.at_once import sums
from glucast_export.graph.ops import rint, select
from glucast_export.graph.stages import Given, Made


def describe(stage: Clock, given: Given) -> Made:
    days = sums((given.tick.minute_of_day + np.array([0, 360])) * (1 / DAY_MINUTES) - 0.5)
    # Each wave is two parabolas, with peaks of 1.
    phase = days - rint(days)
    return Made(select(given.tick.has_clock, phase * sums((0.5 - abs(phase)) * 16), 0))
