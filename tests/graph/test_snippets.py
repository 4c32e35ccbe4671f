"""Holds the code of docs/phones.md, and the other ways to run LiteRT, to the golden vectors."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from glucast.shipped import shipped_model
from glucast_export import export
from glucast_export.graph import golden
from support import ROOT, missing, need_module, need_tools

PAGE = (ROOT / "docs/phones.md").read_text()
PRECISIONS = "float32", "16x8", "int8"
WEB_MODULES = ROOT / "build/engines/web/node_modules"
REPLAY_JS = """
import { readFileSync } from "node:fs";
import * as ort from "onnxruntime-web";
import { follow } from "./glucast.mjs";

ort.env.wasm.numThreads = 1;
for (const name of process.argv.slice(2)) {
  const json = (ending) => JSON.parse(readFileSync(name + ending));
  const step = await follow(readFileSync(name), json(".json"));
  const rows = [], ports = json(".json").outputs.slice(1);
  for (const { inputs } of json(".golden.json").calls) {
    const out = await step(...Object.values(inputs).flat());
    rows.push(ports.flatMap((port) => [...out[port.name].data]));
  }
  console.log(JSON.stringify(rows));
}
"""
# It has a process of its own, as it loads a GPU library and logs when the process ends.
REPLAY_COMPILED_MODEL = """
import json, sys
import numpy as np
from ai_edge_litert.compiled_model import CompiledModel

for name in sys.argv[1:]:
    model, about = CompiledModel.from_file(name), json.load(open(name + ".json"))
    ins, outs = model.create_input_buffers(0), model.create_output_buffers(0)
    state, rows = about["initial_state"], []
    for call in json.load(open(name + ".golden.json"))["calls"]:
        for buffer, values in zip(ins, [state, *call["inputs"].values()], strict=True):
            buffer.write(np.float32(values))
        model.run_by_index(0, ins, outs)
        state, *row = (out.read(port["size"], np.float32) for out, port in zip(outs, about["outputs"]))
        rows.append(np.concatenate(row).tolist())
    print(json.dumps(rows))
"""


def snippet(language):
    (code,) = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    return code


def assert_golden(path, answers):
    vectors = json.loads(path.read_text())
    assert golden.missed_calls(vectors, np.array(answers)) <= vectors["calls_that_may_miss"]


def assert_prints_golden(command, paths, folder):
    """The program prints a line of JSON for each file: a row of outputs for each of its golden calls."""
    done = subprocess.run([*command, *paths], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for path, line in zip(paths, done.stdout.splitlines(), strict=True):
        assert_golden(path.with_name(f"{path.name}.golden.json"), json.loads(line))


def test_the_web_snippet_in_onnxruntime_web(tmp_path, shipped_app):
    need_tools("node")
    if not (WEB_MODULES / "onnxruntime-web").is_dir():
        missing("onnxruntime-web (run tools/install-engines)")
    (tmp_path / "node_modules").symlink_to(WEB_MODULES)
    (tmp_path / "glucast.mjs").write_text(snippet("js"))
    (tmp_path / "replay.mjs").write_text(REPLAY_JS)
    # Optimising all of the WebAssembly would take far longer than the replay.
    command = ["node", "--liftoff-only", "replay.mjs"]
    assert_prints_golden(command, [shipped_app / f"m_{each}.onnx" for each in PRECISIONS], tmp_path)


def test_the_python_snippet_through_the_signature(tmp_path, need_engines, monkeypatch):
    need_engines("litert")
    export(shipped_model(), "tflite", tmp_path / "app")
    monkeypatch.chdir(tmp_path)
    exec(snippet("python"), names := {})
    path = tmp_path / "app/glucast_model.tflite.golden.json"
    calls = json.loads(path.read_text())["calls"]
    outs = [names["step"](*np.concatenate(list(call["inputs"].values()))) for call in calls]
    assert_golden(path, [np.concatenate([out[name] for name in calls[0]["outputs"]]) for out in outs])


def test_the_micro_snippet_has_the_shipped_models_operators_state_and_arena(shipped_app):
    code, path = snippet("cpp"), shipped_app / "m_float32.tflite"
    description = json.loads(path.with_suffix(".tflite.json").read_text())
    added = re.findall(r"ops\.Add(\w+)\(\)", code)
    assert {name.upper() for name in added} >= {name.replace("_", "") for name in description["operators"]}
    assert f"MicroMutableOpResolver<{len(added)}>" in code
    assert f"float state[{len(description['initial_state'])}]" in code
    load = need_module("tflite_micro.python.tflite_micro.runtime").Interpreter.from_file
    arena_bytes = 1024 * int(re.search(r"arena\[(\d+) \* 1024\]", code)[1])
    load(str(path), arena_size=arena_bytes)
    with pytest.raises(RuntimeError, match="allocate"):
        load(str(path), arena_size=arena_bytes * 3 // 4)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_litert_without_xnnpack_as_swift_runs_it(shipped_app, precision):
    litert, path = need_module("ai_edge_litert.interpreter"), shipped_app / f"m_{precision}.tflite"
    plain = litert.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    run = litert.Interpreter(str(path), experimental_op_resolver_type=plain).get_signature_runner("step")
    vectors = path.with_suffix(".tflite.golden.json")
    state, answers = np.zeros(run.get_input_details()["state"]["shape"], np.float32), []
    for call in json.loads(vectors.read_text())["calls"]:
        out = run(state=state, **{name: np.float32(values) for name, values in call["inputs"].items()})
        state = out["next_state"]
        answers.append(np.concatenate([out[name] for name in call["outputs"]]))
    assert_golden(vectors, answers)


def test_literts_compiled_model_on_the_cpu(tmp_path, shipped_app, need_engines):
    need_engines("litert")
    paths = [shipped_app / f"m_{each}.tflite" for each in PRECISIONS]
    assert_prints_golden([sys.executable, "-c", REPLAY_COMPILED_MODEL], paths, tmp_path)
