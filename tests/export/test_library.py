"""The C export as a CMake project and as an Arduino and PlatformIO library."""

import json
import re
import subprocess
from pathlib import Path

import pytest

import glucast
from chips import build_unoptimised, need_board
from glucast.trial import trial_readings
from glucast_export import export, verify
from glucast_firmware import port as port_module
from glucast_firmware.kits import KITS
from support import ROOT, missing, need_module, need_tools
from toy_models import trend_model

DEBIAN_ARDUINO = Path("/usr/share/arduino/hardware")


def snippet(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[1]


def written_by(page, file):
    return re.search(rf"cat > {file} <<'EOF'\n(.*?)^EOF", (ROOT / "docs" / page).read_text(), re.S | re.M)[1]


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_cmake_page_builds_beside_a_second_model(tmp_path):
    need_tools("cmake", "make", "cc")
    export(glucast.shipped_model(), "c", tmp_path / "glucast")
    export(trend_model(), "c", tmp_path / "glucast", name="m", precision="float32")
    (tmp_path / "main.c").write_text(written_by("cmake.md", "main.c"))
    (tmp_path / "second.c").write_text(
        '#include "m.h"\nm_state s; glucast_reading r; glucast_forecast f;\n'
        "int second(void) { return m_step(&s, &r, &f); }"
    )
    second = "target_sources(app PRIVATE second.c)\ntarget_link_libraries(app PRIVATE glucast::m)\n"
    (tmp_path / "CMakeLists.txt").write_text(written_by("cmake.md", "CMakeLists.txt") + second)
    run("cmake", "-B", "build", "-Werror=dev", "-DCMAKE_C_FLAGS=-Wall -Wextra -Werror", folder=tmp_path)
    run("cmake", "--build", "build", folder=tmp_path)
    forecaster = glucast.Forecaster()
    expected = [forecaster.step(300 * i, 130 - 7 * i) for i in range(8)][-1]
    *_, warning, curve = run(tmp_path / "build/app", folder=tmp_path).splitlines()
    assert warning == f"Low in about {expected.minutes_to_low} minutes or sooner"
    assert float(curve.split()[0]) == pytest.approx(expected.untreated_mg_dl[30], abs=0.1)


def test_the_arduino_example_builds_and_verifies_on_an_emulated_uno(tmp_path, monkeypatch):
    need_board("avr")
    need_tools("arduino-builder")
    need_module("serial")
    if not (DEBIAN_ARDUINO / "arduino/avr").is_dir():
        missing("arduino-core-avr")
    monkeypatch.setattr(port_module, "TIMEOUT_S", 60)
    build_unoptimised(monkeypatch)
    library, build = tmp_path / "libraries/glucast", tmp_path / "build"
    export(trend_model(), "c", library, name="another")
    export(glucast.shipped_model(), "c", library)
    (tmp_path / "Mine").mkdir()
    (tmp_path / "Mine/Mine.ino").write_text(snippet("arduino.md", "cpp"))
    build.mkdir(), (tmp_path / "core").mkdir()
    for sketch in (
        tmp_path / "Mine/Mine.ino",
        library / "examples/glucast_model_serial/glucast_model_serial.ino",
    ):
        said = run(
            *("arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-warnings", "all"),
            *("-tools", "/usr/bin", "-build-cache", tmp_path / "core"),
            *("-hardware", DEBIAN_ARDUINO, "-hardware", "/usr/share/arduino-builder"),
            # Debian 12's core needs a constant that its own compiler's C++ headers lack.
            *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),
            *("-libraries", library.parent, "-build-path", build, sketch),
            folder=tmp_path,
        )
        assert not re.search(rf"{re.escape(str(tmp_path))}.*warning|WARNING", said)
    assert int(re.search(r"leaving (\d+) bytes", said)[1]) > 700
    with KITS["uno"].emulating(build / "glucast_model_serial.ino.elf") as (port, _):
        (result,) = verify(library, readings=trial_readings(5)[:5], name="glucast_model", port=port)
    assert result.ok, result.checks


def test_the_manifests_name_every_model_and_somebody_s_own_files_are_kept(tmp_path):
    export(trend_model(), "c", tmp_path, name="b")
    own = [tmp_path / "CMakeLists.txt", tmp_path / "examples/b_serial/b_serial.ino"]
    for path in own:
        path.write_text("mine")
    for name in "ab":
        export(trend_model(), "c", tmp_path, name=name)
    assert [path.read_text() for path in own] == ["mine", "mine"]
    assert "includes=a.h,b.h\n" in (tmp_path / "library.properties").read_text()
    assert json.loads((tmp_path / "library.json").read_text())["build"]["srcFilter"] == [
        "-<*>",
        "+<a.c>",
        "+<b.c>",
    ]
