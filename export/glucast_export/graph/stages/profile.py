"""The profile stage as a tensor graph."""

import numpy as np

from glucast.stages import Profile
from glucast.stages.profile import HOURS
from glucast_export.graph.at_once import sums
from glucast_export.graph.ops import equal, floor, gather, select
from glucast_export.graph.stages import Given, Made


def describe(stage: Profile, given: Given) -> Made:
    tick, state, count = given.tick, given.state, stage.count
    # A divisor just under 60 keeps a rounded quotient of whole minutes on the right side of the hour.
    hour = floor(tick.minute_of_day / 59.99)
    due = equal(np.repeat(np.arange(HOURS), count), select(tick.has_clock, hour, -1))
    values = gather(given.inputs, np.tile(np.arange(count), HOURS))
    means = select(due, state + (values - state) * 0.5**stage.memory_bits, state)
    past_midnight = gather(means, np.arange(means.size + stage.width) % means.size)
    shown = gather(past_midnight, sums(hour * count + np.arange(stage.width)))
    return Made(select(tick.has_clock, shown, 0), means)
