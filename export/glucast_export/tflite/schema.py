"""The tables and numbers of TFLite's schema.fbs that a step needs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from glucast import __version__
from glucast_export.graph.ops import Array
from glucast_export.tflite import flatbuffer
from glucast_export.tflite.flatbuffer import Table

TYPES = {"float32": 0, "int32": 2, "int64": 4, "bool": 6, "int16": 7, "int8": 9}
OPERATORS = {
    "ABS": 101,
    "ADD": 0,
    "CAST": 53,
    "CONCATENATION": 2,
    "DEQUANTIZE": 6,
    "DIV": 42,
    "EQUAL": 71,
    "EXP": 47,
    "FLOOR": 8,
    "FULLY_CONNECTED": 9,
    "GATHER": 36,
    "LESS": 58,
    "LESS_EQUAL": 63,
    "LOG": 73,
    "LOGICAL_AND": 86,
    "LOGICAL_OR": 84,
    "LOGISTIC": 14,
    "MAXIMUM": 55,
    "MINIMUM": 57,
    "MUL": 18,
    "NEG": 59,
    "QUANTIZE": 114,
    "REDUCE_MAX": 82,
    "RELU6": 21,
    "RESHAPE": 22,
    "ROUND": 116,
    "SELECT_V2": 123,
    "SLICE": 65,
    "SUB": 41,
    "SUM": 74,
    "TANH": 28,
}
OPTIONS = {
    "ADD": 11,
    "CONCATENATION": 10,
    "DIV": 29,
    "FULLY_CONNECTED": 8,
    "GATHER": 23,
    "MUL": 21,
    "REDUCE_MAX": 27,
    "SUB": 28,
    "SUM": 27,
}
"""The type of the table of options, for the operators that have one."""
KEEP_DIMENSIONS: Mapping[str, Table] = {"FULLY_CONNECTED": {2: 1}, "REDUCE_MAX": {0: 1}, "SUM": {0: 1}}
ACTIVATIONS = {(0, math.inf): 1, (-1, 1): 2, (0, 6): 3}
"""RELU, RELU_N1_TO_1 and RELU6, by their limits."""
ACTIVATION_FIELD = 0
"""Among the options of ADD, DIV, FULLY_CONNECTED, MUL and SUB."""
NO_TENSOR = -1
"""In place of an optional input."""

_VERSION = 3


def tensor(shape: Sequence[int], dtype: str, buffer: int, scale: float | None) -> Table:
    # A field that is left out is 0.
    fields = {0: _integers(shape)} | {n: value for n, value in ((1, TYPES[dtype]), (2, buffer)) if value}
    if scale is None:
        return fields
    return {**fields, 4: {2: np.array([scale], np.float32), 3: np.zeros(1, np.int64)}}


def operator(name: str, code_index: int, inputs: Sequence[int], output: int, options: Table) -> Table:
    fields: Table = {0: code_index, 1: _integers(inputs), 2: _integers([output])}
    return {**fields, 3: OPTIONS[name], 4: options} if name in OPTIONS else fields


def model(
    codes: Sequence[tuple[str, int]],
    tensors: Sequence[Table],
    operators: list[Table],
    buffers: Sequence[bytes],
    inputs: Mapping[str, int],
    outputs: Mapping[str, int],
    metadata: Mapping[str, int],
) -> bytes:
    """`codes` are operators and their versions. The last three give places among the tensors or buffers."""
    # Only the ports are named, to save flash.
    names = {index: name for name, index in {**inputs, **outputs}.items()}
    named: list[Table] = [{**each, 3: names[i]} if i in names else each for i, each in enumerate(tensors)]
    ins, outs = (_integers(list(ports.values())) for ports in (inputs, outputs))
    root: Table = {
        0: _VERSION,
        # Older runtimes read the operator from field 0, and newer ones from field 3.
        1: [{0: OPERATORS[name], 2: version, 3: OPERATORS[name]} for name, version in codes],
        2: [{0: named, 1: ins, 2: outs, 3: operators, 4: "step"}],
        3: f"glucast {__version__}",
        4: [{0: content} if content else {} for content in buffers],
        6: _places(metadata),
        7: [{0: _places(inputs), 1: _places(outputs), 2: "step"}],
    }
    return flatbuffer.encode(root, b"TFL3")


def _places(places: Mapping[str, int]) -> list[Table]:
    return [{0: name, 1: index} for name, index in places.items()]


def _integers(values: Sequence[int]) -> Array:
    return np.array(values, np.int32)
