import pytest

from glucast.bench.engines import ENGINES, replay_here
from glucast.shipped import shipped_model
from glucast_export import export
from support import missing


@pytest.fixture
def need_engines():
    def need(*engines):
        for engine in engines:
            if not ENGINES[engine].installed:
                missing(engine)

    return need


@pytest.fixture
def fresh_processes_skipped(monkeypatch):
    """For a test of the numbers. Others show that the engines run in processes of their own."""
    for module in ("target", "cost"):
        monkeypatch.setattr(f"glucast_export.graph.{module}.replay", replay_here)


@pytest.fixture(
    params=[("onnx", "onnxruntime"), ("tflite", "litert"), ("tflite", "tflite-micro")], ids=lambda p: p[1]
)
def target_and_engine(request, need_engines):
    need_engines(request.param[1])
    return request.param


@pytest.fixture(scope="session")
def shipped_app(tmp_path_factory):
    """The shipped model in both formats, as m_float32, m_16x8 and m_int8. Tests only read it."""
    folder = tmp_path_factory.mktemp("app")
    for target in ("onnx", "tflite"):
        for precision in ("float32", "16x8", "int8"):
            export(
                shipped_model(), target, folder, name=f"m_{precision}", precision=precision, alerts="early"
            )
    return folder
