"""The clock stage as a tensor graph."""

import numpy as np

from glucast.stages import Clock
from glucast.units import DAY_MINUTES
from glucast_export.graph.ops import floor, select
from glucast_export.graph.stages import Given, Made


def describe(stage: Clock, given: Given) -> Made:
    days = (given.tick.minute_of_day + np.array([0, 360])) / DAY_MINUTES
    # Each wave is two parabolas, with peaks of 1.
    phase = days - floor(days) - 0.5
    return Made(select(given.tick.has_clock, phase * (0.5 - abs(phase)) * 16, 0))
