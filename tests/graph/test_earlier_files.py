"""The toy trend model as ONNX and TFLite, as each earlier step was written. Never write them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from glucast import load_model
from glucast.bench.engines import Session
from glucast.trial import trial_readings
from glucast_export import export, verify
from glucast_export.graph import golden
from glucast_export.graph.target import graph_path


@pytest.fixture(params=["step_1.zip", "step_2.zip"])
def earlier(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(request.param), tmp_path)
    return tmp_path


def test_a_file_without_the_untreated_forecast_is_verified(
    earlier, target_and_engine, fresh_processes_skipped
):
    (result,) = verify(earlier, readings=trial_readings(5, days=1), engines=[target_and_engine[1]])
    assert [check.result for check in result.checks] == ["ok", "ok"]
    assert result.checks[-1].detail.endswith("export again")


def test_a_new_file_takes_over_from_it_with_the_same_outputs_in_the_same_places(earlier, target_and_engine):
    target, engine = target_and_engine
    path = graph_path(export(load_model(earlier / "old.glucast"), target, earlier / "new"))
    old, new = Session(engine, earlier / f"old.{target}", 3), Session(engine, path, 3)
    for call in golden.rows(json.loads((earlier / f"old.{target}.golden.json").read_text()), "inputs"):
        new.state = old.state
        for then, now in zip(old.step(call), new.step(call)[:7], strict=True):
            np.testing.assert_allclose(now, then, atol=1e-3)
