"""The text of a MicroPython export: a model's module, and those of the runtime that it needs."""

import keyword
import sys
from pathlib import Path
from string import Template

from glucast.alarms import ALERT_SETTINGS
from glucast.errors import GlucastError, ModelError
from glucast.model import Model
from glucast.model_file import fingerprint
from glucast.trend import trend_window
from glucast_export.credit import comment, credit_comment
from glucast_export.fixed_point import VALUE_BITS
from glucast_export.micropython.records import golden
from glucast_export.micropython.stages import stage_settings
from glucast_export.targets import Export
from glucast_firmware.runtimes import MICROPYTHON_RUNTIME

_TEMPLATE = Path(__file__).parent / "model.py.in"
_BYTES_A_LINE = 24
# A board runs the first two by itself. The rest are built into common ports, and would be imported instead.
_BOARD_MODULES = """boot main bluetooth btree cryptolib deflate esp esp32 framebuf machine micropython
mip neopixel network ntptime pyb requests rp2 stm tls uctypes vfs"""


def sources(model: Model, export: Export) -> dict[str, str]:
    """The files of an export, by name."""
    name, taken = export.name, {*sys.stdlib_module_names, *_BOARD_MODULES.split()}
    # A board's file system may ignore case.
    if keyword.iskeyword(name) or name.lower() in taken:
        raise GlucastError(f"the name {name} is taken in MicroPython; choose another --name")
    module = _module(model, name, export.alerts)
    runtime = ["glucast_forecaster", *(f"glucast_{stage.kind}" for stage in model.stages)]
    return MICROPYTHON_RUNTIME.copies(runtime) | {f"{name}.py": module}


def _module(model: Model, name: str, alerts: str) -> str:
    try:
        stages = tuple(
            (f"glucast_{s.kind}.step", s.reads.start, s.reads.stop, s.width, s.state_size, stage_settings(s))
            for s in model.stages
        )
    except ModelError as error:
        raise ModelError(str(error).replace("--precision float32", "--to c --precision float32")) from None
    range_x100 = round(100 * model.floor_mg_dl), round(100 * model.ceiling_mg_dl)
    limits = (model.max_gap_slots, model.warmup_readings, *range_x100)
    thresholds = tuple(
        tuple(round(score * 2**VALUE_BITS) for score in model.alerts[setting].scores)
        for setting in ALERT_SETTINGS
    )
    window = (found.stage, found.slots) if (found := trend_window(model)) else ()
    return Template(_TEMPLATE.read_text()).substitute(
        name=name,
        kind=comment(model.kind),
        fingerprint=fingerprint(model),
        fingerprints=(fingerprint(model), *model.replaces),
        credit=credit_comment(model, "# "),
        imports="\n".join(sorted({f"import glucast_{stage.kind}" for stage in model.stages})),
        period_s=model.period_s,
        inputs=tuple(model.inputs),
        runtime_id=MICROPYTHON_RUNTIME.id,
        alerts=alerts,
        scale=model.scale,
        limits=limits,
        thresholds=thresholds,
        stages=_literal(stages, "    "),
        window=window,
        checksum=_checksum((model.period_s, limits, thresholds, stages, window)),
        golden=_literal(golden(model), "    "),
    )


def _literal(item: object, indent: str) -> str:
    """A string stands for the name of a function."""
    inner = indent + "    "
    if isinstance(item, bytes):
        parts = (item[at : at + _BYTES_A_LINE] for at in range(0, len(item), _BYTES_A_LINE))
        lines = ['b"' + "".join(f"\\x{byte:02x}" for byte in part) + '"' for part in parts]
    elif isinstance(item, tuple):
        lines = [_literal(part, inner) + "," for part in item]
        flat = " ".join(lines)
        if "\n" not in flat and len(inner + flat) < 108:
            return f"({flat if len(item) == 1 else flat[:-1]})"
    else:
        return str(item)
    return "(\n" + "".join(f"{inner}{line}\n" for line in lines) + f"{indent})"


def _checksum(item: object, total: int = 1) -> int:
    """As in the runtime's glucast_base.py."""
    if isinstance(item, int):
        return (total * 251 + item) % 4194301
    for part in item if isinstance(item, bytes | tuple) else ():
        total = _checksum(part, total)
    return total
