"""Computes many single values in a few matrix products, as TFLite Micro's arena grows with each operation.

Write them the plain way, and use what these functions return in their place. Everything that they are made
from must be finite, since a product spreads one NaN to all. Engines add up in different orders, so use whole
numbers, or keep each edge of a comparison clear of rounding.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from glucast.units import Floats
from glucast_export.graph import ops
from glucast_export.graph.ops import Tensor

_MOST_IDLE_WEIGHTS = 256
"""Cutting a source down to the part that is needed takes an operation, so it must save more than this."""


def sums(*values: Tensor) -> Tensor:
    """`join(*values)`, with all the adding, scaling and slicing that led to them in one product."""
    (product,) = _products(values)
    return product


def several_sums(*values: Tensor) -> list[Tensor]:
    """`sums` of each, with one join of their sources for all."""
    return _products(*([value] for value in values))


def clipped_sums(x: Tensor, low: float, high: float) -> Tensor:
    """`clip(sums(x), low, high)`, for a `low` of 0 or `-high`.

    It is scaled to limits that TFLite applies within the product. A later `sums` scales it back at no cost.
    """
    if low not in (0, -high):
        raise ValueError(f"{low} to {high} cannot be scaled to the limits of an activation")
    bottom, top = (-1, 1) if low else (0, 6)
    return ops.clip(sums(x * (top / high)), bottom, top) * (high / top)


def at_once(**values: Tensor) -> dict[str, Tensor]:
    """The same single values, from one comparison and one `select` for all.

    Each is a condition, made by `<`, `>`, `&`, `|` and `~` from sums, or else a sum of `select`s that choose
    between sums by such conditions.
    """
    conditions = {name: x for name, x in values.items() if x.dtype == "bool"}
    totals = {name: x for name, x in values.items() if name not in conditions}
    selects = list(_Sum.of(ops.join(*totals.values())).weights)
    whens, if_true, if_false = zip(*(each.inputs for each in selects), strict=True)
    layers, comparisons = _layers([_Test.of(each) for each in (*conditions.values(), *whens)])
    # The conditions choose between zeros, which saves cutting their signs off.
    idle = ops.constant(np.zeros(len(conditions)))
    margins, *sides = _products([*map(_margin, comparisons)], [idle, *if_true], [idle, *if_false])
    signs = ops.select(margins > 0, 1, -1)
    for weights, biases in layers:
        signs = ops.clip(ops.linear(signs, weights, biases), -1, 1)
    chosen = ops.select(signs > 0, *sides)[len(conditions) :]
    swaps = {each: chosen[i] for i, each in enumerate(selects)}
    decided = {name: signs[i] > 0 for i, name in enumerate(conditions)}
    return decided | {name: _swapped(x, swaps) for name, x in totals.items()}


def _margin(comparison: Tensor) -> Tensor:
    """It is above 0 if the comparison holds."""
    if comparison.op != "less":
        raise ValueError(f"only < and > can be computed at once, and not {comparison.op}")
    return comparison.inputs[1] - comparison.inputs[0]


def _swapped(x: Tensor, swaps: Mapping[Tensor, Tensor]) -> Tensor:
    """x, made again with some of the tensors on the way replaced."""
    if x in swaps or not x.inputs:
        return swaps.get(x, x)
    return Tensor(x.op, x.size, tuple(_swapped(each, swaps) for each in x.inputs), x.dtype, x.settings)


class _Sum(NamedTuple):
    """A tensor as a matrix times each of some others, plus biases."""

    weights: dict[Tensor, Floats]
    biases: Floats

    @classmethod
    def of(cls, x: Tensor) -> "_Sum":
        if x.op == "constant":
            return cls({}, x.settings["values"].astype(np.float64))
        if (terms := _terms(x)) is None:
            return cls({x: np.eye(x.size)}, np.zeros(x.size))
        weights: dict[Tensor, Floats] = {}
        biases = np.zeros(x.size)
        for matrix, term in terms:
            inner = cls.of(term)
            biases += matrix @ inner.biases
            for source, each in inner.weights.items():
                weights[source] = weights.get(source, 0) + matrix @ each
        return cls(weights, biases)


def _terms(x: Tensor) -> list[tuple[Floats, Tensor]] | None:
    """The matrices and inputs whose products add up to x, if it is linear in them."""

    def spread(term: Tensor, gains: Floats | float = 1) -> tuple[Floats, Tensor]:
        matrix = np.eye(x.size) if term.size == x.size else np.ones((x.size, 1))
        return matrix * np.reshape(gains, (-1, 1)), term

    match x.op, x.inputs:
        case "add", (a, b):
            return [spread(a), spread(b)]
        case "subtract", (a, b):
            return [spread(a), spread(b, -1)]
        case "multiply", (a, b) if b.op == "constant":
            return [spread(a, b.settings["values"])]
        case "slice", (whole,):
            return [(np.eye(x.size, whole.size, x.settings["start"]), whole)]
        case "total" | "totals", (table,):
            return [(np.repeat(np.eye(x.size), table.size // x.size, axis=1), table)]
        case "join", parts:
            starts = np.cumsum([0, *(part.size for part in parts)])
            return [(np.eye(x.size, part.size, -at), part) for part, at in zip(parts, starts, strict=False)]
    return None


def _products(*groups: Sequence[Tensor]) -> list[Tensor]:
    """Each group, joined. They all multiply the same vector."""
    whole = _Sum.of(ops.join(*(value for group in groups for value in group)))
    sources, columns = [], []
    for source, weights in whole.weights.items():
        used = np.flatnonzero(weights.any(axis=0)).tolist() or [0]
        part = slice(used[0], used[-1] + 1)
        if weights.size - weights[:, part].size <= _MOST_IDLE_WEIGHTS:
            part = slice(None)
        sources.append(source[part])
        columns.append(weights[:, part])
    x, cuts = ops.join(*sources), np.cumsum([sum(value.size for value in group) for group in groups[:-1]])
    layers = zip(*(np.split(each, cuts.tolist()) for each in (np.hstack(columns), whole.biases)), strict=True)
    return [ops.linear(x, weights, biases) for weights, biases in layers]


class _Test(NamedTuple):
    """A condition as a sign, which is 1 if it holds and -1 if not: `sign` times that of `of_all`."""

    sign: int
    of_all: "Tensor | tuple[_Test, ...]"
    """A comparison by `<`, or tests that must all hold."""

    @classmethod
    def of(cls, condition: Tensor, sign: int = 1) -> "_Test":
        if condition.op == "not":
            return cls.of(condition.inputs[0], -sign)
        if condition.op not in ("and", "or"):
            return cls(sign, condition)
        # One of several holds unless all of them fail.
        flip = -1 if condition.op == "or" else 1
        parts: list[_Test] = []
        for part in (cls.of(each, flip) for each in condition.inputs):
            parts += part.of_all if part.sign > 0 and isinstance(part.of_all, tuple) else [part]
        return cls(sign * flip, tuple(parts))

    @property
    def depth(self) -> int:
        return 1 + max(part.depth for part in self.of_all) if isinstance(self.of_all, tuple) else 0


def _layers(tests: Sequence[_Test]) -> tuple[list[tuple[Floats, Floats]], list[Tensor]]:
    """The weights and biases that lead from the signs of some comparisons to those of the tests.

    n signs, less n - 1, add up to 1 if all are 1, and otherwise to -1 or less. So a layer ends in a clip.
    """
    depth = max(test.depth for test in tests)
    # A shallower test is passed on from the layer before.
    rows = [
        test.of_all if test.depth == depth and isinstance(test.of_all, tuple) else (_Test(1, test.of_all),)
        for test in tests
    ]
    needed = list(dict.fromkeys(part.of_all for row in rows for part in row))
    weights, biases = np.zeros((len(tests), len(needed))), np.zeros(len(tests))
    for i, (test, row) in enumerate(zip(tests, rows, strict=True)):
        biases[i] = test.sign * (1 - len(row))
        for part in row:
            weights[i, needed.index(part.of_all)] += test.sign * part.sign
    comparisons = [each for each in needed if isinstance(each, Tensor)]
    if comparisons == needed:
        return [(weights, biases)], comparisons
    earlier, comparisons = _layers([_Test(1, each) for each in needed])
    return [*earlier, (weights, biases)], comparisons
