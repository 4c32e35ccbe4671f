"""The correction stage as a tensor graph."""

import numpy as np

from glucast.stages.base import TAPE_LIMIT
from glucast.stages.correction import OUTPUT_GAIN, TERM_LIMIT, TERMS, Correction
from glucast_export.graph.at_once import sums
from glucast_export.graph.ops import clip, gather, linear, row_totals, select
from glucast_export.graph.stages import Given, Made


def describe(stage: Correction, given: Given) -> Made:
    count, seen = stage.width, linear(given.inputs, *stage.views)
    terms = clip(seen, -TERM_LIMIT, TERM_LIMIT)[:-count]
    then, now = terms[:-TERMS], gather(terms[-TERMS:], np.tile(np.arange(TERMS), count))
    errors = clip(sums(seen[-count:] - row_totals((given.state + stage.usual.ravel()) * then, count)), -1, 1)
    moves = errors * select(given.inputs[-1] > 0, 0, 0.5**stage.rate_bits)
    offsets = clip(given.state + gather(moves, np.repeat(np.arange(count), TERMS)) * then, -1, 1)
    return Made(clip(sums(row_totals(offsets * now, count) * OUTPUT_GAIN), -TAPE_LIMIT, TAPE_LIMIT), offsets)
