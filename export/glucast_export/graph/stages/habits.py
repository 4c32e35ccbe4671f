"""The habits stage as a tensor graph."""

from glucast.stages import Habits
from glucast.stages.habits import CUE_LIMIT
from glucast_export.graph.at_once import clipped_sums, sums
from glucast_export.graph.ops import join
from glucast_export.graph.stages import Given, Made


def describe(stage: Habits, given: Given) -> Made:
    level, change, before = (given.inputs[i] for i in range(3))
    # Each cue is a sum of the positive and negative parts of one of these, and one product gives them all.
    signed = join(level, change, change - before, change * before, level * -16 - 15)
    parts = clipped_sums(join(signed, signed * -1), 0, CUE_LIMIT)
    up, down = parts[: signed.size], parts[signed.size :]
    cues = up[0] - down[0], up[1] + down[1], up[2] + down[2], up[3] - down[3], up[4]
    chosen = join(*(cues[column] for column in stage.cue_columns))
    # The state is added last and once, or a slow mean would drift by rounding.
    means = given.state + sums((chosen - stage.usual - given.state) * stage.rates)
    return Made(means, means)
