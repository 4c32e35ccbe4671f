"""Measures a model's whole step in C: on the host, on an emulated chip, or on a board."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucast.alarms import DEFAULT_ALERTS
from glucast.bench import Report
from glucast.bench.host import PASSES, hardware, latencies
from glucast.errors import ModelError, ToolError
from glucast.model import Model
from glucast.model_file import fingerprint
from glucast.trial import trial_readings
from glucast_export.c.from_python import open_step, shared_library
from glucast_export.exporting import export
from glucast_export.targets import Export
from glucast_firmware.boards import BOARDS, CHIPS, QemuChip
from glucast_firmware.building import Chip
from glucast_firmware.port import console_on
from glucast_firmware.replay import SLOW_BOARD_READINGS, replay, requests


def measure(model: Model, target: str, precision: str | None) -> Report:
    BOARDS[target].require_tools()
    with tempfile.TemporaryDirectory(prefix="glucast-") as scratch:
        written, records = export(model, "c", scratch, precision=precision), _trial(model)
        report = _on_chip(written, records, CHIPS[target]) if target in CHIPS else _on_host(written, records)
    return {"precision": written.precision, **report}


def measure_on_port(model: Model, target: str, precision: str | None, port: str) -> Report:
    """By the example firmware's own clock. The target `native` stands for whatever chip the board has.

    The board may hold an earlier fit that the model replaces, and the report then names that one.
    """
    with console_on(port) as console:
        board = console.greeting
        if board.fingerprint not in (fingerprint(model), *model.replaces):
            raise ModelError(
                f"the board on {port} holds the model {board.fingerprint}, not {fingerprint(model)}; "
                "give its file with --model"
            )
        if target not in ("native", board.chip) or precision not in (None, board.precision):
            raise ToolError(f"the board on {port} runs {board.precision} on {board.chip}; ask for that")
        if not board.passed_self_test:
            raise ToolError(f"the board on {port} failed its self-test; flash it again")
        result = console.replay(_trial(model)[:SLOW_BOARD_READINGS])
    return {
        "fingerprint": board.fingerprint,
        "target": board.chip,
        "precision": board.precision,
        **latencies(result.costs),
        "state_bytes": result.state_bytes,
        "hardware": f"the {board.chip} on a serial port, by its own clock",
    }


def _trial(model: Model) -> NDArray[Any]:
    return requests(trial_readings(model.period_minutes), DEFAULT_ALERTS, model.period_s)


def _on_host(written: Export, records: NDArray[Any]) -> Report:
    records = np.tile(records, PASSES)
    result = replay(BOARDS["native"], written.folder, written.name, records)
    return {
        **latencies(result.costs),
        **_from_python(written, records, result.state_bytes),
        "peak_rss_bytes": result.peak_bytes,
        "state_bytes": result.state_bytes,
        "hardware": hardware(),
    }


def _from_python(written: Export, records: NDArray[Any], state_bytes: int) -> Report:
    """From Python's numbers to Python's numbers, as the other engines are timed."""
    library, clock_ns, steps_ns = shared_library(written, written.folder), time.perf_counter_ns, []
    start_ns = clock_ns()
    step = open_step(library, written, state_bytes)
    load_ms = (clock_ns() - start_ns) / 1e6
    for time_s, glucose_x100, minute_of_day in records[["time_s", "glucose_x100", "minute_of_day"]].tolist():
        start_ns = clock_ns()
        step(time_s, glucose_x100 / 100, minute_of_day)
        steps_ns.append(clock_ns() - start_ns)
    return {"python_latency_us": round(float(np.median(steps_ns)) / 1000, 2), "load_ms": round(load_ms, 2)}


def _on_chip(written: Export, records: NDArray[Any], chip: Chip) -> Report:
    name, folder = written.name, written.folder
    records = records[:SLOW_BOARD_READINGS] if chip.slow else records
    result = replay(chip, folder, name, records)
    if isinstance(chip, QemuChip) and np.isinf(result.costs).any():
        # SysTick has 24 bits. A coarser clock counts 256 times as far, to about 60 instructions.
        result = replay(replace(chip, icount_shift=0), folder, name, records)
    entries = [f"{name}_step", f"{name}_init", f"{name}_log"]
    flash_bytes, static_bytes = chip.footprint([Path(f"{name}.c")], entries, folder)
    return {
        chip.cost_unit: int(result.costs.max()),
        f"{chip.cost_unit}_median": int(np.median(result.costs)),
        "flash_bytes": flash_bytes,
        "ram_bytes": static_bytes + result.state_bytes + result.peak_bytes,
        "state_bytes": result.state_bytes,
        "stack_bytes": result.peak_bytes,
        "steps": len(records),
        "hardware": chip.description,
    }
