"""Runs a folder's own runtime and model in a fresh process, a reading at a time as the receiver does."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from glucast.alarms import Alarm
from glucast.errors import ToolError
from glucast.forecast import CURVE_COLUMNS, UNTREATED_COLUMNS, Forecasts
from glucast.logbook import ENTRIES
from glucast.readings import Readings
from glucast_export.pi.folder import FORMAT_VERSION, MANIFEST

TIMEOUT_S = 1800

# Only the public API, since the folder may hold another release's runtime.
_DRIVER = """
import json, sys
import glucast

if not glucast.__file__.startswith(sys.argv[1]):
    sys.exit("its copy of the runtime is missing")
forecaster = glucast.Forecaster(glucast.load_model(sys.argv[2]), alerts=sys.argv[3])
for time_s, glucose, minute, logged in json.load(sys.stdin):
    forecaster.log(**logged)
    made = forecaster.step(time_s, glucose, minute_of_day=minute)
    probabilities = made.low_probability, made.night_low_probability
    untreated = [*getattr(made, "untreated_mg_dl", {}).values(), getattr(made, "minutes_to_low", None)]
    print(json.dumps([made.glucose_mg_dl, made.alarm, made.curves_mg_dl, *probabilities, untreated]))
"""


def replay(
    folder: Path, readings: Readings, *, period_s: int = 300, python: Sequence[str] = (sys.executable,)
) -> Forecasts:
    """`python` is the command for the interpreter, which may be an emulated one."""
    runtime = f"{folder.resolve() / 'runtime'}{os.sep}"
    rows = zip(
        readings.time_s.tolist(),
        readings.glucose_mg_dl.tolist(),
        readings.minute_of_day.tolist(),
        [
            dict(zip(ENTRIES, row, strict=True))
            for row in readings.logged(int(readings.time_s[0]) - period_s).tolist()
        ],
        strict=True,
    )
    driver = f"import sys; sys.path.insert(0, sys.argv[1]){_DRIVER}"
    command = [*python, "-B", "-P", "-c", driver, runtime, str(folder / "model.glucast"), _alerts(folder)]
    try:
        done = subprocess.run(
            command, input=json.dumps(list(rows)), capture_output=True, text=True, timeout=TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        raise ToolError(f"{folder} did not finish in {TIMEOUT_S // 60} minutes") from None
    lines = done.stdout.splitlines()
    if done.returncode or len(lines) != len(readings):
        cause = done.stderr.strip().rpartition("\n")[2] or f"exit code {done.returncode}"
        raise ToolError(f"{folder} does not run: {cause}")
    glucose, (soon, night) = np.empty(len(lines)), np.full((2, len(lines)), np.nan)
    alarms, curves = np.empty(len(lines), object), np.full((len(lines), len(CURVE_COLUMNS)), np.nan)
    untreated = np.empty((len(lines), len(UNTREATED_COLUMNS) + 1))
    for row, line in enumerate(lines):
        glucose[row], alarm, curves_mg_dl, low_probability, night_probability, rest = json.loads(line)
        alarms[row], untreated[row] = Alarm(alarm), np.array(rest, np.float64)
        if curves_mg_dl:
            soon[row], curves[row], night[row] = low_probability, curves_mg_dl, night_probability
    return Forecasts(glucose, alarms, soon, curves, night, untreated[:, :-1], untreated[:, -1])


def _alerts(folder: Path) -> str:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["version"] == FORMAT_VERSION:
            return str(manifest["alerts"])
    except (KeyError, OSError, RecursionError, TypeError, ValueError) as error:
        raise ToolError(f"{folder / MANIFEST} is missing or damaged; export again") from error
    raise ToolError(f"{folder} is from another version of glucast; export again")
