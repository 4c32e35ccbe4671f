"""Turns the tensor graph into a TFLite flatbuffer, with only operators that TFLite Micro has."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from glucast_export.graph.ops import Array, Graph, Tensor
from glucast_export.tflite import schema
from glucast_export.tflite.flatbuffer import Table

_PLAIN = {
    "abs": "ABS",
    "add": "ADD",
    "and": "LOGICAL_AND",
    "divide": "DIV",
    "equal": "EQUAL",
    "exp": "EXP",
    "floor": "FLOOR",
    "gather": "GATHER",
    "index": "CAST",
    "join": "CONCATENATION",
    "less": "LESS",
    "less_equal": "LESS_EQUAL",
    "log": "LOG",
    "maximum": "MAXIMUM",
    "minimum": "MINIMUM",
    "multiply": "MUL",
    "negate": "NEG",
    "or": "LOGICAL_OR",
    "quantise": "QUANTIZE",
    "rint": "ROUND",
    "select": "SELECT_V2",
    "sigmoid": "LOGISTIC",
    "subtract": "SUB",
    "tanh": "TANH",
}
# Those whose operator can also clip its result, as its "fused activation".
_ACTIVATED = "add", "divide", "linear", "multiply", "subtract"
# By operator and the type of its first input, where version 1 will not do.
_VERSIONS = {
    ("DEQUANTIZE", "int8"): 2,
    ("DEQUANTIZE", "int16"): 3,
    ("FULLY_CONNECTED", "float32"): 5,
    ("FULLY_CONNECTED", "int8"): 4,
    ("FULLY_CONNECTED", "int16"): 7,
}


def encode(graph: Graph, description: str) -> bytes:
    writer = _Writer(graph)
    inputs, outputs = (
        {name: writer.indices[tensor] for name, tensor in ports.items()}
        for ports in (graph.inputs, graph.outputs)
    )
    buffers, metadata = [*writer.buffers, description.encode()], {"glucast": len(writer.buffers)}
    return schema.model(writer.codes, writer.tensors, writer.operators, buffers, inputs, outputs, metadata)


def operator_names(graph: Graph) -> list[str]:
    """What a TFLite Micro resolver must have."""
    return sorted({name for name, _ in _Writer(graph).codes})


def _activation(tensor: Tensor) -> int | None:
    """The activation that does the same to its first input, if there is one."""
    if tensor.op == "maximum" and (least := tensor.inputs[1]).op == "constant" and least.size == 1:
        return schema.ACTIVATIONS.get((least.settings["values"].item(), math.inf))
    return schema.ACTIVATIONS.get(tensor.settings["limits"]) if tensor.op == "clip" else None


def _fused(graph: Graph) -> dict[Tensor, int]:
    """The activation of each operation whose result is only clipped."""
    operations = graph.operations()
    uses = Counter([*graph.outputs.values(), *(each for tensor in operations for each in tensor.inputs)])
    return {
        x: activation
        for tensor in operations
        if (x := tensor.inputs[0]).op in _ACTIVATED and uses[x] == 1 and (activation := _activation(tensor))
    }


class _Writer:
    def __init__(self, graph: Graph) -> None:
        self.tensors: list[Table] = []
        self.operators: list[Table] = []
        self.codes: list[tuple[str, int]] = []
        self.buffers = [b""]
        self._constants: dict[object, int] = {}
        self._fused = _fused(graph)
        self.indices = {tensor: self._tensor([tensor.size]) for tensor in graph.inputs.values()}
        for tensor in graph.operations():
            self.indices[tensor] = self._write(tensor)

    def _write(self, tensor: Tensor) -> int:
        if tensor.inputs[0] in self._fused:
            return self.indices[tensor.inputs[0]]
        for each in tensor.inputs:
            if each not in self.indices:
                self.indices[each] = self._constant(each.settings["values"], each.dtype)
        inputs = [self.indices[each] for each in tensor.inputs]
        if tensor.op in _PLAIN:
            return self._operator(_PLAIN[tensor.op], tensor, *inputs)
        index: int = getattr(self, f"_{tensor.op}")(tensor, *inputs)
        return index

    def _tensor(
        self, shape: Sequence[int], dtype: str = "float32", scale: float | None = None, buffer: int = 0
    ) -> int:
        self.tensors.append(schema.tensor(shape, dtype, buffer, scale))
        return len(self.tensors) - 1

    def _constant(
        self, values: Array | Sequence[float], dtype: str = "float32", scale: float | None = None
    ) -> int:
        array = np.asarray(values, np.dtype(dtype).newbyteorder("<"))
        content = array.tobytes()
        key = dtype, array.shape, content, scale
        if key not in self._constants:
            self._constants[key] = self._tensor(array.shape, dtype, scale, len(self.buffers))
            self.buffers.append(content)
        return self._constants[key]

    def _operator(
        self, name: str, result: Tensor, *inputs: int, shape: Sequence[int] = (), keep: bool = False
    ) -> int:
        """`shape` is for an output that is not the result as a vector. With `keep`, the rank stays."""
        code = name, _VERSIONS.get((name, result.inputs[0].dtype), 1)
        if code not in self.codes:
            self.codes.append(code)
        output = self._tensor(shape or [result.size], result.dtype, result.settings.get("step"))
        options = schema.KEEP_DIMENSIONS[name] if keep else {}
        if result in self._fused:
            options = {schema.ACTIVATION_FIELD: self._fused[result], **options}
        self.operators.append(schema.operator(name, self.codes.index(code), inputs, output, options))
        return output

    def _clip(self, tensor: Tensor, x: int) -> int:
        low, high = tensor.settings["limits"]
        if (low, high) == (0, 6):
            return self._operator("RELU6", tensor, x)
        raised = self._operator("MAXIMUM", tensor, x, self._constant([low]))
        return self._operator("MINIMUM", tensor, raised, self._constant([high]))

    def _slice(self, tensor: Tensor, x: int) -> int:
        begin, size = (self._constant([value], "int32") for value in (tensor.settings["start"], tensor.size))
        return self._operator("SLICE", tensor, x, begin, size)

    def _total(self, tensor: Tensor, x: int) -> int:
        return self._operator("SUM", tensor, x, self._constant([0], "int32"), keep=True)

    def _totals(self, tensor: Tensor, x: int) -> int:
        shape = tensor.settings["shape"]
        table = self._operator("RESHAPE", tensor, x, self._constant(shape, "int32"), shape=shape)
        return self._operator("SUM", tensor, table, self._constant([1], "int32"))

    def _least(self, tensor: Tensor, x: int) -> int:
        # REDUCE_MAX has been in TFLite Micro much longer than REDUCE_MIN.
        negated = self._operator("NEG", tensor, x, shape=[tensor.inputs[0].size])
        most = self._operator("REDUCE_MAX", tensor, negated, self._constant([0], "int32"), keep=True)
        return self._operator("NEG", tensor, most)

    def _linear(self, tensor: Tensor, x: int) -> int:
        weights, biases = self._constant(tensor.settings["weights"]), tensor.settings["biases"]
        # Even a constant takes room in TFLite Micro's arena.
        bias_index = self._constant(biases) if biases.any() else schema.NO_TENSOR
        return self._operator("FULLY_CONNECTED", tensor, x, weights, bias_index, keep=True)

    def _integer_linear(self, tensor: Tensor, codes: int) -> int:
        settings = tensor.settings
        bias_scale = settings["gain"] * settings["step"]
        weights = self._constant(settings["weights"], "int8", bias_scale / tensor.inputs[0].settings["step"])
        # The type of the biases is also that of the accumulator.
        biases = self._constant(
            settings["biases"], "int32" if tensor.dtype == "int8" else "int64", bias_scale
        )
        # Older kernels take this result for a matrix unchecked, and tflite-runtime 2.14 crashes on a vector.
        return self._operator("FULLY_CONNECTED", tensor, codes, weights, biases, shape=[1, tensor.size])

    def _dequantise(self, tensor: Tensor, codes: int) -> int:
        row = self._operator("DEQUANTIZE", tensor, codes, shape=[1, tensor.size])
        return self._operator("RESHAPE", tensor, row, self._constant([tensor.size], "int32"))
