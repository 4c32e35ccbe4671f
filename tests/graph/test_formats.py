"""The files are written by hand, so they are read back here with their makers' own libraries."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast import __version__
from glucast.model_file import fingerprint
from glucast_export import export
from glucast_export.onnx.protobuf import message
from glucast_export.tflite import schema
from support import need_module
from toy_models import random_model, trend_model

MODEL = random_model(0, logbook=True)
# Spelled out, because apps depend on them.
INPUTS = ("state", "glucose_mg_dl", "elapsed_s", "minute_of_day", "logged")
OUTPUTS = (
    *("next_state", "forecast_mg_dl", "lower_mg_dl", "upper_mg_dl"),
    *("low_probability", "night_low_probability", "alarm", "status", "untreated_mg_dl", "minutes_to_low"),
)


def beside(path):
    return json.loads(path.with_name(f"{path.name}.json").read_text())


def test_onnx_passes_the_official_checker(tmp_path, shipped_app):
    onnx = need_module("onnx")
    for precision in ("16x8", "int8"):
        onnx.checker.check_model(shipped_app / f"m_{precision}.onnx", full_check=True)
    export(MODEL, "onnx", tmp_path, name="m")
    file = onnx.load(tmp_path / "m.onnx")
    onnx.checker.check_model(file, full_check=True)
    assert tuple(port.name for port in file.graph.input) == INPUTS
    assert tuple(port.name for port in file.graph.output) == OUTPUTS
    assert {p.key: json.loads(p.value) for p in file.metadata_props} == {
        "glucast": beside(tmp_path / "m.onnx")
    }


@given(st.lists(st.integers(0, 2**63 - 1)), st.text(), st.binary(max_size=300))
def test_protobuf_reads_back_any_fields(dims, name, content):
    tensor = need_module("onnx").TensorProto.FromString(message({1: dims, 8: name, 9: content}))
    assert (list(tensor.dims), tensor.name, tensor.raw_data) == (dims, name, content)


def test_the_tflite_numbers_are_the_schemas():
    official = need_module("ai_edge_litert.schema_py_generated")
    assert {name: getattr(official.BuiltinOperator, name) for name in schema.OPERATORS} == schema.OPERATORS
    assert {name: getattr(official.TensorType, name.upper()) for name in schema.TYPES} == schema.TYPES
    activations = official.ActivationFunctionType
    assert list(schema.ACTIVATIONS.values()) == [
        activations.RELU,
        activations.RELU_N1_TO_1,
        activations.RELU6,
    ]
    for name, number in schema.OPTIONS.items():
        table = "Reducer" if name in ("SUM", "REDUCE_MAX") else name.title().replace("_", "")
        assert getattr(official.BuiltinOptions, f"{table}Options") == number


def test_tflite_has_its_signature_metadata_and_aligned_buffers(tmp_path):
    official = need_module("ai_edge_litert.schema_py_generated")
    export(MODEL, "tflite", tmp_path, name="m", precision="16x8")
    content, description = (tmp_path / "m.tflite").read_bytes(), beside(tmp_path / "m.tflite")
    file = official.ModelT.InitFromPackedBuf(content)
    (signature,), (graph,), (metadata,) = file.signatureDefs, file.subgraphs, file.metadata
    assert (signature.signatureKey, metadata.name) == (b"step", b"glucast")
    for ports, indices, names in (
        (signature.inputs, graph.inputs, INPUTS),
        (signature.outputs, graph.outputs, OUTPUTS),
    ):
        assert [(port.name.decode(), port.tensorIndex) for port in ports] == list(
            zip(names, indices, strict=True)
        )
        assert tuple(graph.tensors[index].name.decode() for index in indices) == names
    assert json.loads(file.buffers[metadata.buffer].data.tobytes()) == description
    used = {code.builtinCode for code in file.operatorCodes}
    assert {getattr(official.BuiltinOperator, name) for name in description["operators"]} == used
    first = np.frombuffer(content, np.uint8).ctypes.data
    assert {(buffer.data.ctypes.data - first) % 16 for buffer in file.buffers[1:]} == {0}


@pytest.mark.parametrize("precision", ["16x8", "int8"])
def test_a_quantised_tensor_has_one_scale(shipped_app, precision):
    """Many builds of TFLite Micro would read only the first, and say nothing."""
    official = need_module("ai_edge_litert.schema_py_generated")
    (graph,) = official.ModelT.InitFromPackedBuf(
        (shipped_app / f"m_{precision}.tflite").read_bytes()
    ).subgraphs
    assert {len(each.quantization.scale) for each in graph.tensors if each.quantization} == {1}


def test_the_description_keeps_to_format_version_1(tmp_path):
    model = replace(trend_model(15), card={"replaces": ["0123456789abcdef"]})
    export(model, "onnx", tmp_path, name="m", alerts="early")
    said = beside(tmp_path / "m.onnx")
    inputs, outputs = said.pop("inputs"), said.pop("outputs")
    assert {tuple(port) for port in inputs + outputs} == {("name", "size", "unit", "meaning")}
    assert [(port["name"], port["size"]) for port in inputs + outputs] == [
        *zip(INPUTS[:4] + OUTPUTS, (28, 1, 1, 1, 28, 6, 6, 6, 1, 1, 1, 1, 4, 1), strict=True)
    ]
    assert said == {
        "format_version": 1,
        "glucast_version": __version__,
        "notice": "Research software, not a medical device.",
        "kind": "trend",
        "fingerprint": fingerprint(model),
        "replaces": ["0123456789abcdef"],
        "precision": "float32",
        "period_minutes": 15,
        "warmup_readings": 3,
        "max_gap_minutes": 90,
        "horizons_minutes": [15, 30, 45, 60, 90, 120],
        "untreated_horizons_minutes": [15, 30, 45, 60],
        "no_minutes_to_low": 255,
        "band_coverage": 0.8,
        "reading_range_mg_dl": [14, 1000],
        "mg_dl_per_mmol_l": 18.01559,
        "model_inputs": ["glucose"],
        "logged_entries": [],
        "alarms": ["none", "high_soon", "high", "low_soon", "low", "urgent_low"],
        "statuses": ["ready", "warming_up", "not_glucose"],
        "alerts": "early",
        "low_soon_probabilities": {"within_15_minutes": 0.4, "within_30_minutes": 0.25},
        "thresholds_mg_dl": {"urgent_low": 55, "low": 70, "high": 250},
        "credit": [],
        "initial_state": [0] * 28,
    }


def test_the_golden_vectors_keep_to_format_version_1_and_meet_every_alarm_and_status(tmp_path):
    export(model := trend_model(), "tflite", tmp_path, name="m")
    said = json.loads((tmp_path / "m.tflite.golden.json").read_text())
    calls = said.pop("calls")
    assert said == {
        "format_version": 1,
        "fingerprint": fingerprint(model),
        "precision": "float32",
        "alerts": "balanced",
        "tolerances": dict(zip(OUTPUTS[1:], (0.05, 0.05, 0.05, 0.001, 0.001, 0, 0, 0.05, 1), strict=True)),
        "calls_that_may_miss": 0,
    }
    assert {(*call["inputs"], *call["outputs"]) for call in calls} == {INPUTS[1:4] + OUTPUTS[1:]}
    tensors = [values for call in calls for side in call.values() for values in side.values()]
    assert {type(value) for values in tensors for value in values} == {float}
    assert {call["outputs"]["alarm"][0] for call in calls} == set(range(6))
    assert {call["outputs"]["status"][0] for call in calls} == set(range(3))
    minutes = {call["outputs"]["minutes_to_low"][0] for call in calls}
    assert minutes > {0, 255} and len(minutes) > 5


@pytest.mark.parametrize("target", ["onnx", "tflite"])
def test_an_export_repeats_exactly(tmp_path, target):
    for folder in "ab":
        export(MODEL, target, tmp_path / folder, precision="16x8")
    assert (tmp_path / "a/glucast-export.json").read_text() == (
        tmp_path / "b/glucast-export.json"
    ).read_text()
