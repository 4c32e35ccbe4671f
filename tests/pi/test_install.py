"""The installer, always under a staging root, with pip held to a folder of stand-in wheels."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from support import need_tools

REPLAY = '[source]\nname = "replay:readings.csv"\n'
BLE = '[source]\nname = "ble"\n'


def bare_root(folder):
    need_tools("systemctl", "systemd-sysusers", "systemd-analyze")
    (folder / "root/etc").mkdir(parents=True)
    (folder / "root/etc/group").write_text("root:x:0:\naudio:x:29:pi\n")
    return folder / "root"


def install(folder, root, *flags):
    offline = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(root.parent), "PIP_CONFIG_FILE": os.devnull}
    command = [sys.executable, folder / "install.py", "--root", root, *flags]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | offline, umask=0o077)


@pytest.fixture(scope="module")
def installed(exported, tmp_path_factory):
    """The root after a first install with no source. Shared, so leave it as it is."""
    root = bare_root(tmp_path_factory.mktemp("installed"))
    assert f"Set name under [source] in {root}/etc/" in install(exported, root).stdout
    return root


@pytest.fixture
def root(installed, tmp_path):
    return shutil.copytree(installed, tmp_path / "root", symlinks=True)


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def test_the_installed_command_runs_the_receiver_with_the_folder_gone(folder, tmp_path):
    (folder / "settings.toml").write_text(REPLAY)
    done = install(folder, root := bare_root(tmp_path))
    assert done.returncode == 0 and "no alarm will sound" in done.stdout
    shutil.rmtree(folder)
    (root / "etc/glucast/readings.csv").write_text("time,glucose\n2024-01-01 03:00,80\n2024-01-01 03:05,52\n")
    command = [root / "usr/local/bin/glucast", "run", "--once", "--json", "--data-dir", tmp_path / "data"]
    command += ["--settings", root / "etc/glucast/settings.toml"]
    environment = os.environ | {"PYTHONVERBOSE": "1"}
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment)
    assert json.loads(done.stdout)["alarm"] == "urgent_low"
    assert re.search(rf"{re.escape(str(root))}/opt/glucast/release-\w+/runtime/glucast/receiver", done.stderr)
    assert (root / "etc/systemd/system/multi-user.target.wants/glucast.service").is_symlink()


def test_the_service_can_read_its_files_and_others_cannot_read_the_secrets(installed):
    root = installed
    assert not (root / "etc/systemd/system/multi-user.target.wants").exists()
    assert all(path.stat().st_mode & 0o026 == 0o004 for path in (root / "opt").rglob("*"))
    settings, data = (root / "etc/glucast/settings.toml").stat(), (root / "var/lib/glucast").stat()
    assert (settings.st_mode & 0o777, data.st_mode & 0o777) == (0o640, 0o700)
    groups = (root / "etc/group").read_text()
    assert re.search("audio:x:29:.*glucast", groups) and "gpio" not in groups
    if os.geteuid() == 0:
        assert f"glucast:x:{data.st_uid}:{settings.st_gid}:" in (root / "etc/passwd").read_text()


def test_installing_again_renews_the_code_and_keeps_settings_and_data(folder, root):
    mine = {root / "etc/glucast/settings.toml": REPLAY, root / "var/lib/glucast/glucast.sqlite": "readings"}
    for path, text in mine.items():
        path.write_text(text)
    (folder / "runtime/glucast/new.py").write_text("")
    for source in (folder, root / "opt/glucast/current"):
        assert install(source, root).returncode == 0
        assert {path: path.read_text() for path in mine} == mine
        assert (root / "opt/glucast/current/runtime/glucast/new.py").exists()
        assert len(list(root.glob("opt/glucast/release-*"))) == 1


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("settings.toml", "[alarms]\nsnoze_minutes = 5", "snoze_minutes"),
        ("settings.toml", '[source]\nname = "nightscout"', "nightscout:URL"),
        ("model.glucast", "half", "not a glucast model"),
        ("runtime/glucast/forecast.py", "def half(", "runtime is damaged"),
        # What Python 3.11.2 makes of a file of zeros. Later ones raise SyntaxError.
        ("runtime/glucast/forecast.py", "raise ValueError('null bytes')", "runtime is damaged"),
        ("runtime/glucast/cli/run.py", "def half(", "runtime is damaged"),
    ],
)
def test_a_bad_upgrade_leaves_the_working_copy_alone(folder, root, name, text, cause):
    (root / "etc/glucast" / name if name == "settings.toml" else folder / name).write_text(text)
    before = contents(root)
    done = install(folder, root)
    assert done.returncode == 2 and cause in done.stderr.splitlines()[-1] and "Traceback" not in done.stderr
    assert contents(root) == before


def stand_in_wheel(folder, name, version):
    wheel, info = folder / f"{name}-{version}-py3-none-any.whl", f"{name}-{version}.dist-info"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr(f"{name}.py", "")
        archive.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        archive.writestr(f"{info}/RECORD", "")
    return wheel


def test_libraries_follow_the_settings_and_are_fetched_once(folder, root, tmp_path):
    wheels = [stand_in_wheel(tmp_path, "bleak", "3.99"), stand_in_wheel(tmp_path, "dbus_fast", "4.99")]
    (root / "etc/glucast/settings.toml").write_text(BLE + '[notify]\ncommand = "aplay /home/pi/alarm.wav"')
    assert "notify.command is in a home folder" in install(folder, root).stdout
    for wheel in wheels:
        wheel.unlink()
    assert install(folder, root).returncode == 0
    assert (root / "opt/glucast/current/libraries/bleak.py").exists()
    before, done = contents(root), install(folder, root, "--refresh")
    assert done.returncode == 2 and "pip failed" in done.stderr.splitlines()[-1] and contents(root) == before


def test_systemd_finds_the_units_sound_and_hardened(installed, tmp_path):
    root = installed
    units = []
    for unit in (root / "etc/systemd/system").glob("*.service"):
        # So that it finds the command, which must exist.
        (tmp_path / unit.name).write_text(unit.read_text().replace("ExecStart=", f"ExecStart={root}"))
        units.append(tmp_path / unit.name.replace("@", "@sam"))
    assert len(units) == 4
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", *units], capture_output=True, text=True)
    assert done.returncode == 0 and "glucast" not in done.stdout + done.stderr
    scoring = ["systemd-analyze", "security", "--offline=yes", "--threshold=25"]
    subprocess.run([*scoring, *units], check=True, capture_output=True)
