"""A new export of a shipped model starts in the TFLite Micro firmware that the first release's docs gave."""

import json

import pytest

from glucast.shipped import shipped_model
from glucast_export import export
from support import need_module

# Firmware has these compiled in, so they can never be raised.
OPERATORS = """ABS ADD CAST CONCATENATION DIV EQUAL FLOOR FULLY_CONNECTED GATHER LESS LESS_EQUAL LOGICAL_AND
LOGICAL_OR LOGISTIC MAXIMUM MINIMUM MUL RELU6 RESHAPE ROUND SELECT_V2 SLICE SUB SUM"""
STATE_SIZE = 121
# The snippet had 48 * 1024 bytes, and the text beside it said that these were enough.
ARENA_BYTES = {"float32": 47_000, "16x8": 51_000}
# What the released files listed beyond those.
INTEGER_OPERATORS = {"float32": [], "16x8": ["DEQUANTIZE", "QUANTIZE"]}


@pytest.mark.parametrize("precision", ARENA_BYTES)
@pytest.mark.parametrize("period_minutes", [5, 15])
def test_a_shipped_model_fits_the_released_resolver_state_and_arena(tmp_path, period_minutes, precision):
    export(shipped_model(period_minutes), "tflite", tmp_path, name="m", precision=precision)
    description = json.loads((tmp_path / "m.tflite.json").read_text())
    assert set(description["operators"]) <= {*OPERATORS.split(), *INTEGER_OPERATORS[precision]}
    assert len(description["initial_state"]) == STATE_SIZE
    runtime = need_module("tflite_micro.python.tflite_micro.runtime")
    runtime.Interpreter.from_file(str(tmp_path / "m.tflite"), arena_size=ARENA_BYTES[precision])
