"""The operations that a step is made of. Every tensor is a flat vector, and one of length 1 broadcasts.

There is no control flow, and TFLite Micro has every operation. A new one needs a function here, and an
entry in each writer; one that works element by element needs only a line in each writer's table.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from glucast.units import Floats

Array = NDArray[Any]
Operand: TypeAlias = "Tensor | Array | float"

_MOST_JOINED = 10  # TFLite Micro's limit.
_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Tensor:
    """The result of `op` on `inputs`. Arithmetic, comparisons, `&`, `|` and slices make new ones."""

    op: str
    size: int
    inputs: tuple["Tensor", ...] = field(default=(), repr=False)
    dtype: str = "float32"
    settings: Mapping[str, Any] = field(default_factory=dict)
    serial: int = field(default_factory=_serials.__next__)
    slices: dict[tuple[int, int], "Tensor"] = field(default_factory=dict, repr=False)
    """By start and size, so that each is cut only once."""

    # Makes numpy leave `array + tensor` to this class.
    __array_ufunc__ = None

    def __add__(self, other: Operand) -> "Tensor":
        return _each("add", self, other)

    __radd__ = __add__

    def __neg__(self) -> "Tensor":
        return _each("negate", self)

    def __sub__(self, other: Operand) -> "Tensor":
        return _each("subtract", self, other)

    def __rsub__(self, other: Operand) -> "Tensor":
        return _each("subtract", other, self)

    def __mul__(self, other: Operand) -> "Tensor":
        return _each("multiply", self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> "Tensor":
        return _each("divide", self, other)

    def __rtruediv__(self, other: Operand) -> "Tensor":
        return _each("divide", other, self)

    def __abs__(self) -> "Tensor":
        return _each("abs", self)

    # mypy cannot see that numpy leaves these to this class as well.
    def __lt__(self, other: Operand) -> "Tensor":  # type: ignore[misc]
        return _each("less", self, other, dtype="bool")

    def __gt__(self, other: Operand) -> "Tensor":  # type: ignore[misc]
        return _each("less", other, self, dtype="bool")

    def __le__(self, other: Operand) -> "Tensor":  # type: ignore[misc]
        return _each("less_equal", self, other, dtype="bool")

    def __ge__(self, other: Operand) -> "Tensor":  # type: ignore[misc]
        return _each("less_equal", other, self, dtype="bool")

    def __and__(self, other: "Tensor") -> "Tensor":
        return _each("and", self, other, dtype="bool")

    def __or__(self, other: "Tensor") -> "Tensor":
        return _each("or", self, other, dtype="bool")

    def __invert__(self) -> "Tensor":
        """Only for `at_once`. No writer has it, as apps' resolvers for TFLite Micro lack LOGICAL_NOT."""
        return _each("not", self, dtype="bool")

    def __bool__(self) -> bool:
        raise TypeError("a tensor has no value while the graph is built: use select")

    def __getitem__(self, part: int | slice) -> "Tensor":
        every = range(self.size)
        chosen = every[part] if isinstance(part, slice) else every[every[part] :][:1]
        if chosen.step != 1:
            raise ValueError("a slice cannot have a step: use gather")
        if chosen == every:
            return self
        return _slice(self, chosen.start, len(chosen))


def _slice(x: Tensor, start: int, size: int) -> Tensor:
    """Cut from where the values were made, so that a slice or a join on the way may not be needed."""
    if x.op == "slice":
        return _slice(x.inputs[0], start + x.settings["start"], size)
    if x.op == "join":
        first = start
        for part in x.inputs:
            if 0 <= first < first + size <= part.size:
                return part[first : first + size]
            first -= part.size
    return x.slices.setdefault((start, size), Tensor("slice", size, (x,), x.dtype, {"start": start}))


@dataclass(frozen=True)
class Graph:
    inputs: Mapping[str, Tensor]
    outputs: Mapping[str, Tensor]

    def operations(self) -> list[Tensor]:
        """Those that an output needs, in the order they were made, which is one that they can run in."""
        needed, waiting = set(), list(self.outputs.values())
        while waiting:
            if (tensor := waiting.pop()) not in needed:
                needed.add(tensor)
                waiting += tensor.inputs
        return sorted((tensor for tensor in needed if tensor.inputs), key=lambda tensor: tensor.serial)


def graph_input(size: int) -> Tensor:
    return Tensor("input", size)


def constant(values: Array | float, dtype: str = "float32") -> Tensor:
    array = np.array(values, dtype).ravel()
    return Tensor("constant", array.size, dtype=dtype, settings={"values": array})


def _tensor(operand: Operand) -> Tensor:
    return operand if isinstance(operand, Tensor) else constant(operand)


def _each(op: str, *operands: Operand, dtype: str = "float32") -> Tensor:
    inputs = tuple(map(_tensor, operands))
    (size,) = np.broadcast_shapes(*(tensor.size for tensor in inputs))
    return Tensor(op, size, inputs, dtype)


def minimum(a: Operand, b: Operand) -> Tensor:
    return _each("minimum", a, b)


def maximum(a: Operand, b: Operand) -> Tensor:
    return _each("maximum", a, b)


def equal(a: Operand, b: Operand) -> Tensor:
    return _each("equal", a, b, dtype="bool")


def select(condition: Tensor, if_true: Operand, if_false: Operand) -> Tensor:
    """Both sides are computed. A NaN on the side that is not chosen does no harm."""
    return _each("select", condition, if_true, if_false)


def floor(x: Tensor) -> Tensor:
    return _each("floor", x)


def rint(x: Tensor) -> Tensor:
    return _each("rint", x)


def exp(x: Tensor) -> Tensor:
    return _each("exp", x)


def log(x: Tensor) -> Tensor:
    return _each("log", x)


def sigmoid(x: Tensor) -> Tensor:
    return _each("sigmoid", x)


def tanh(x: Tensor) -> Tensor:
    return _each("tanh", x)


def clip(x: Tensor, low: float, high: float) -> Tensor:
    return Tensor("clip", x.size, (x,), settings={"limits": (low, high)})


def total(x: Tensor) -> Tensor:
    return Tensor("total", 1, (x,))


def least(x: Tensor) -> Tensor:
    return Tensor("least", 1, (x,))


def row_totals(x: Tensor, rows: int) -> Tensor:
    """`x.reshape(rows, -1).sum(axis=1)`."""
    if x.size % rows:
        raise ValueError(f"{x.size} values do not make {rows} rows")
    return x if x.size == rows else Tensor("totals", rows, (x,), settings={"shape": (rows, x.size // rows)})


def join(*operands: Operand) -> Tensor:
    parts = tuple(part for part in map(_tensor, operands) if part.size)
    # An inner join may then not be needed.
    flat = tuple(each for part in parts for each in (part.inputs if part.op == "join" else [part]))
    if len(parts) > 1 and len(flat) <= _MOST_JOINED:
        parts = flat
    if len(parts) > _MOST_JOINED:
        return join(*(join(*parts[i : i + _MOST_JOINED]) for i in range(0, len(parts), _MOST_JOINED)))
    return parts[0] if len(parts) == 1 else Tensor("join", sum(part.size for part in parts), parts)


def gather(source: Operand, places: Tensor | Array) -> Tensor:
    """`source[places]`. They must be whole and in range whatever the inputs, as not every engine checks."""
    if isinstance(source, Tensor) and source.op == "slice" and not isinstance(places, Tensor):
        return gather(source.inputs[0], places + source.settings["start"])
    indices = (
        _each("index", places, dtype="int32") if isinstance(places, Tensor) else constant(places, "int32")
    )
    return Tensor("gather", indices.size, (_tensor(source), indices))


def last_to_hold(*comparisons: Tensor) -> Tensor:
    """Its number, counting from 1, or 0 if none holds. Each compares two single values by `<` or `>`."""
    if any(each.op != "less" for each in comparisons):
        raise ValueError("only < and > can be computed together")
    smaller, larger = (join(*(each.inputs[side] for each in comparisons)) for side in range(2))
    bits = linear(select(smaller < larger, 1, 0), np.exp2(np.arange(smaller.size))[None])
    return gather(np.array([code.bit_length() for code in range(2**smaller.size)]), bits)


def linear(x: Tensor, weights: Floats, biases: Floats | None = None) -> Tensor:
    """`weights @ x + biases`."""
    settings = {"weights": weights, "biases": np.zeros(len(weights)) if biases is None else biases}
    return Tensor("linear", len(weights), (x,), settings=settings)


def quantise(x: Tensor, dtype: str, step: float = 1.0) -> Tensor:
    """`x / step` as int8 or int16, rounded and saturated."""
    return Tensor("quantise", x.size, (x,), dtype, {"step": step})


def integer_linear(codes: Tensor, weights: Array, biases: Array, gain: float, step: float = 1.0) -> Tensor:
    """`(weights @ codes + biases) * gain`, rounded and saturated, with int8 weights and whole biases."""
    settings = {"weights": weights, "biases": biases, "gain": gain, "step": step}
    return Tensor("integer_linear", len(weights), (codes,), codes.dtype, settings)


def dequantise(codes: Tensor) -> Tensor:
    """The result of `integer_linear`, times its step."""
    return Tensor("dequantise", codes.size, (codes,))
