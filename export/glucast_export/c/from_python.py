"""Calls the C step from Python, through ctypes on a shared library."""

import ctypes
import struct
from collections.abc import Callable
from pathlib import Path

from glucast.forecast import HORIZONS
from glucast.untreated import UNTREATED_MINUTES
from glucast_export.targets import Export
from glucast_firmware.building import C_FLAGS, Host
from glucast_firmware.replay import C_ALERTS
from glucast_firmware.tools import run_tool

_READING = struct.Struct("Iih2x")
_FORECAST = struct.Struct(f"{3 * HORIZONS + 2}H2B{len(UNTREATED_MINUTES)}H")

Step = Callable[[int, float, int], tuple[int, tuple[int, ...]]]
"""Takes seconds, mg/dL and the minute of the day. Gives the status, and the fields of glucast_forecast."""


def shared_library(export: Export, folder: Path) -> Path:
    source, library = export.folder.resolve() / f"{export.name}.c", folder.resolve() / f"{export.name}.so"
    run_tool([*Host().compiler, *C_FLAGS, "-shared", "-fPIC", source, "-lm", "-o", library], folder)
    return library


def open_step(library: Path, export: Export, state_bytes: int) -> Step:
    """All is prepared once, as ctypes takes longer to convert an argument than the model takes to use it."""
    # Unlike CDLL, PyDLL does not give up the interpreter's lock for the call.
    loaded = ctypes.PyDLL(str(library))
    state, reading, forecast = map(ctypes.create_string_buffer, (state_bytes, _READING.size, _FORECAST.size))
    state_at, reading_at, forecast_at = map(ctypes.byref, (state, reading, forecast))
    loaded[f"{export.name}_init"](state_at, C_ALERTS.index(export.alerts))
    call, pack, unpack = loaded[f"{export.name}_step"], _READING.pack_into, _FORECAST.unpack

    def step(time_s: int, glucose_mg_dl: float, minute_of_day: int) -> tuple[int, tuple[int, ...]]:
        pack(reading, 0, time_s, int(100 * glucose_mg_dl + 0.5), minute_of_day)
        return call(state_at, reading_at, forecast_at), unpack(forecast)

    return step
