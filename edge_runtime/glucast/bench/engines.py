"""Runs an exported ONNX or TFLite step in one of the engines, as an app would."""

import importlib
import importlib.util
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glucast.bench.ports import FIRST_OUTPUTS, INPUTS, OUTPUTS
from glucast.bench.process import CANNOT_IMPORT, run_module
from glucast.errors import ToolError
from glucast.units import Floats

Vector = NDArray[np.float32]
Invoke = Callable[[Sequence[Vector]], Sequence[Vector]]

_SPARE_ARENA_BYTES = 2**20


def _open_onnxruntime(runtime: ModuleType, path: Path) -> tuple[Invoke, int]:
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = runtime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
    names = list(OUTPUTS if len(session.get_outputs()) > len(FIRST_OUTPUTS) else FIRST_OUTPUTS)

    def invoke(inputs: Sequence[Vector]) -> Sequence[Vector]:
        outputs: list[Vector] = session.run(names, dict(zip(INPUTS, inputs, strict=False)))
        return outputs

    return invoke, session.get_inputs()[0].shape[0]


def _open_interpreter(runtime: ModuleType, path: Path) -> tuple[Invoke, int]:
    interpreter = runtime.Interpreter(str(path), num_threads=1)
    interpreter.allocate_tensors()
    ins, outs = (
        [port["index"] for port in ports]
        for ports in (interpreter.get_input_details(), interpreter.get_output_details())
    )
    put, get = interpreter.set_tensor, interpreter.get_tensor

    def invoke(inputs: Sequence[Vector]) -> Sequence[Vector]:
        for index, values in zip(ins, inputs, strict=True):
            put(index, values)
        interpreter.invoke()
        return [get(index) for index in outs]

    return invoke, int(interpreter.get_input_details()[0]["shape"][0])


def _open_micro(runtime: ModuleType, path: Path) -> tuple[Invoke, int]:
    arena_bytes = 8 * path.stat().st_size + _SPARE_ARENA_BYTES
    interpreter = runtime.Interpreter.from_file(str(path), arena_size=arena_bytes)
    count = len(OUTPUTS)
    try:
        # The binding has no way to count a file's outputs.
        interpreter.get_output_details(len(FIRST_OUTPUTS))
    except IndexError:
        count = len(FIRST_OUTPUTS)

    def invoke(inputs: Sequence[Vector]) -> Sequence[Vector]:
        for index, values in enumerate(inputs):
            interpreter.set_input(values, index)
        interpreter.invoke()
        return [interpreter.get_output(index) for index in range(count)]

    return invoke, int(interpreter.get_input_details(0)["shape"][0])


class Engine(NamedTuple):
    module: str
    open: Callable[[ModuleType, Path], tuple[Invoke, int]]
    install: str
    """The command, and where it works."""
    needs_numpy_1: bool = False

    @property
    def installed(self) -> bool:
        return importlib.util.find_spec(self.module.partition(".")[0]) is not None

    def load(self) -> ModuleType:
        """For a fresh process, which ends here if the engine cannot be imported."""
        # Some builds of onnxruntime report their use to their maker, unless told not to before they load.
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        try:
            # It would load all the same, and then fail on every file as if the file were at fault.
            if self.needs_numpy_1 and not np.__version__.startswith("1."):
                raise ImportError(f"it needs numpy 1.x, and this is {np.__version__}")
            return importlib.import_module(self.module)
        except ImportError as error:
            print(error, file=sys.stderr)
            sys.exit(CANNOT_IMPORT)


ENGINES = {
    "onnxruntime": Engine("onnxruntime", _open_onnxruntime, "pip install onnxruntime"),
    "litert": Engine("ai_edge_litert.interpreter", _open_interpreter, "pip install ai-edge-litert"),
    "tflite-runtime": Engine(
        "tflite_runtime.interpreter",
        _open_interpreter,
        "pip install tflite-runtime 'numpy<2' (Python 3.11 only)",
        needs_numpy_1=True,
    ),
    "tflite-micro": Engine(
        "tflite_micro.python.tflite_micro.runtime",
        _open_micro,
        "pip install tflite-micro (x86-64 Linux only)",
    ),
}
HOST_ENGINES = {"onnx": ("onnxruntime",), "tflite": ("litert", "tflite-runtime")}
"""Those that an app on this machine would use, the usual one first."""


def first_installed(engines: Sequence[str]) -> str:
    for engine in engines:
        if ENGINES[engine].installed:
            return engine
    commands = " or ".join(ENGINES[engine].install for engine in engines)
    raise ToolError(f"{engines[0]} is not installed: run {commands}")


class Session:
    """Follows one person from a cold start."""

    def __init__(self, engine: str, path: Path, call_size: int) -> None:
        self._invoke, state_size = ENGINES[engine].open(ENGINES[engine].load(), path)
        self.state: Vector = np.zeros(state_size, np.float32)
        self._call = np.zeros(call_size, np.float32)
        self._inputs = [part for part in np.split(self._call, [1, 2, 3]) if part.size]

    def step(self, call: Floats) -> Sequence[Vector]:
        """From the inputs that follow the state, end to end, to the outputs that follow the state."""
        self._call[:] = call
        self.state, *outputs = self._invoke((self.state, *self._inputs))
        return outputs


def replay(engine: str, path: Path, runs: Sequence[Floats]) -> list[Floats]:
    """`replay_here` in a fresh process."""
    return _unpacked(run_module(__name__, first_installed([engine]), path, _packed(runs)))


def replay_here(engine: str, path: Path, runs: Sequence[Floats]) -> list[Floats]:
    """For each run of calls, from a cold start, a row a call with the outputs that the file has."""
    session, answers = Session(engine, path, runs[0].shape[1]), []
    for calls in runs:
        session.state = np.zeros_like(session.state)
        answers.append(np.array([np.concatenate(session.step(call)) for call in calls], np.float64))
    return answers


def _packed(arrays: Sequence[Floats]) -> bytes:
    np.savez(stream := io.BytesIO(), *arrays)
    return stream.getvalue()


def _unpacked(content: bytes) -> list[Floats]:
    return list(np.load(io.BytesIO(content)).values())


if __name__ == "__main__":
    given = _unpacked(sys.stdin.buffer.read())
    sys.stdout.buffer.write(_packed(replay_here(sys.argv[1], Path(sys.argv[2]), given)))
