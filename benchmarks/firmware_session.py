"""Runs the commands of the session in docs/firmware.md on an emulated Uno, and writes its answers there."""

import re
import tempfile
from pathlib import Path

import serial

from glucast import shipped_model
from glucast_export import export
from glucast_firmware.kits import KITS

PAGE = Path(__file__).parent.parent / "docs/firmware.md"


def session(commands):
    with tempfile.TemporaryDirectory() as scratch:
        written, uno = export(shipped_model(), "c", scratch), KITS["uno"]
        program = uno.build(written.folder, written.name, written.folder)
        with uno.emulating(program) as (port, _), serial.Serial(port, timeout=60) as line:
            line.readline()  # The greeting at boot.
            for command in commands:
                line.write(f"{command}\n".encode())
                yield f"> {command}\n{line.readline().decode().strip()}\n"


if __name__ == "__main__":
    page = PAGE.read_text()
    old = re.search(r"```text\n(.*?)```", page, re.S)[1]
    PAGE.write_text(page.replace(old, "".join(session(re.findall(r"^> (.*)", old, re.M)))))
