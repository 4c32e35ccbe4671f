"""The correction stage as a tensor graph."""

import numpy as np

from glucast.stages.base import TAPE_LIMIT
from glucast.stages.correction import OUTPUT_GAIN, TERM_LIMIT, TERMS, Correction
from glucast.units import Ints
from glucast_export.graph.at_once import clipped_sums, sums
from glucast_export.graph.ops import Tensor, clip, gather, join, linear, row_totals, select, total
from glucast_export.graph.stages import Given, Made


def describe(stage: Correction, given: Given) -> Made:
    inputs, count, (weights, biases) = given.inputs, stage.width, stage.views

    def terms(rows: Ints) -> Tensor:
        """As shares of TERM_LIMIT, since TFLite clips to -1 and 1 within the product."""
        return clip(linear(inputs, weights[rows] / TERM_LIMIT, biases[rows] / TERM_LIMIT), -1, 1)

    places = np.arange(stage.state_size)
    then, now = terms(places), terms(stage.state_size + places % TERMS)
    since = join(*(total(inputs * row) for row in weights[-count:]))
    expected = row_totals(given.state * then + then * stage.usual.ravel(), count) * TERM_LIMIT
    errors = clip(sums(since - expected), -1, 1)
    moves = errors * select(inputs[-1] > 0, 0, 0.5**stage.rate_bits * TERM_LIMIT)
    offsets = clip(given.state + gather(moves, places // TERMS) * then, -1, 1)
    outputs = row_totals(offsets * now, count) * (TERM_LIMIT * OUTPUT_GAIN)
    return Made(clipped_sums(outputs, -TAPE_LIMIT, TAPE_LIMIT), offsets)
