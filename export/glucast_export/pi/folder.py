"""Writes the folder. Of what is there already, it replaces only its own files, and never the settings."""

import json
import re
import sys
from contextlib import suppress
from pathlib import Path

import glucast
from glucast import atomic
from glucast.errors import GlucastError
from glucast.model import Model
from glucast.receiver.settings import SettingsError, example_settings, load_settings

MANIFEST = "pi.json"
FORMAT_VERSION = 1
_BLE = ["bleak>=3.1,<4", "dbus-fast>=4; sys_platform == 'linux'"]
# What the installer fetches, if the settings call for it. A test holds these to the package's extras.
LIBRARIES = {
    "ble": _BLE,
    "dexcom": ["pydexcom>=0.5.1,<0.6"],
    "librelinkup": ["pylibrelinkup>=0.11.2,<0.12"],
    "notify": ["apprise>=1.9"],
    "virtual-sensor": [*_BLE, "bumble>=0.0.236,<0.1"],
}

_FILES = Path(__file__).parent / "files"
_UNITS = ("glucast.service", "glucast-test-alarm.service")
# A further wearer's units are the first one's with these changes, so that the two cannot drift apart.
_FOR_AN_INSTANCE = {
    # Even with settings that the installer has not seen, it must not take the first wearer's sensor.
    r"glucast run ": "glucast run --data-dir /var/lib/glucast-%i ",
    r"/settings\.toml$": "/wearers/%i.toml",
    r"^(StateDirectory|WorkingDirectory)=.*": r"\g<0>-%i",
    r"^Description=.*": r"\g<0> for %i",
    r"sudo systemctl .*": r"\g<0>@NAME",
}


def write(model: Model, folder: Path, *, alerts: str) -> list[Path]:
    """Writes all but `model.glucast`. Returns the files but for settings.toml, which is the user's."""
    model.thresholds(alerts)
    manifest = {"version": FORMAT_VERSION, "alerts": alerts, "libraries": LIBRARIES}
    contents = {name: (_FILES / name).read_bytes() for name in ("README.md", "install.py", "wearers.py")}
    # One sandbox for both, so that an alarm that passes its test also sounds in earnest.
    sandbox = (_FILES / "sandbox.conf").read_text()
    for name in _UNITS:
        unit = f"{(_FILES / name).read_text()}\n{sandbox}"
        contents |= {name: unit.encode(), name.replace(".", "@."): _template(unit).encode()}
    contents[MANIFEST] = json.dumps(manifest, indent=1).encode() + b"\n"
    package = Path(glucast.__file__).parent
    contents |= {
        f"runtime/glucast/{path.relative_to(package)}": path.read_bytes() for path in _files(package)
    }
    written = [folder / name for name in contents]
    for path, content in zip(written, contents.values(), strict=True):
        atomic.write(path, content)
    # A module that an older runtime had could hide one of this runtime's.
    for path in set(_files(folder / "runtime" / "glucast")) - set(written):
        if path.suffix in (".py", ".js", ".css", ".html"):
            path.unlink()
    _write_settings(folder / "settings.toml", alerts)
    return written


def _template(unit: str) -> str:
    for pattern, replacement in _FOR_AN_INSTANCE.items():
        unit = re.sub(pattern, replacement, unit, flags=re.MULTILINE)
    return unit


def _files(package: Path) -> list[Path]:
    return sorted(
        path
        for path in package.rglob("*")
        if path.is_file() and path.parent.name != "__pycache__" and not path.name.startswith(".")
    )


def _write_settings(path: Path, alerts: str) -> None:
    if path.exists() or path.is_symlink():
        with suppress(SettingsError):
            if (kept := load_settings(path, {}).alerts) != alerts:
                print(f'glucast: {path} is kept as it is, with alerts = "{kept}"', file=sys.stderr)
        return
    text = example_settings()
    values = {"model": "/opt/glucast/current/model.glucast", "data_dir": "/var/lib/glucast", "alerts": alerts}
    for key, value in values.items():
        # The night has alerts too, further down.
        text, found = re.subn(rf"(?m)^# {key} = .*$", f'{key} = "{value}"', text, count=1)
        if found != 1:
            raise GlucastError(f"this copy of glucast is damaged: its example settings lack {key}")
    atomic.write(path, text)
    # It will hold passwords. A memory stick may not know of modes.
    with suppress(OSError):
        path.chmod(0o600)
