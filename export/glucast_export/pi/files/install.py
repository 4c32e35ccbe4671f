"""Installs this folder as the glucast service: sudo python3 install.py

Run it again to upgrade, or after a change of settings. It keeps the settings and the readings, and checks
the new copy before it takes the old one's place. Each /etc/glucast/wearers/NAME.toml is a further wearer,
with the service glucast@NAME.
"""

from __future__ import annotations

import argparse
import compileall
import importlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from glucast.receiver.settings import Settings
    from glucast_export.pi.files import wearers
else:
    # Under sudo, a cache would leave a folder here that its owner cannot delete.
    sys.dont_write_bytecode = True
    try:
        import wearers
    except (ImportError, SyntaxError, ValueError):
        print("install.py: wearers.py is missing or damaged: copy the whole folder", file=sys.stderr)
        sys.exit(2)

HERE = Path(__file__).resolve().parent
USER = "glucast"
GROUPS = ("audio", "bluetooth", "gpio")
UNITS = ("glucast.service", "glucast-test-alarm.service", "glucast@.service", "glucast-test-alarm@.service")
PARTS = ("install.py", "wearers.py", "model.glucast", "pi.json", *UNITS)
CURRENT = "opt/glucast/current"
OLDEST_PYTHON = (3, 11)

LAUNCHER = """#!/bin/sh
# By its real name, so that a running copy never loads a module from the next one.
here=$(dirname "$(readlink -f "$0")")
[ "$(id -un 2>/dev/null)" = {user} ] && export XDG_DATA_HOME=/var/lib
# Left to its default, pair would give the first wearer's receiver another person's sensor.
case " $* " in
*" --data-dir"* | *" --help "* | *" -h "*) ;;
" pair "*)
    for file in "$here"/{wearers}/*.toml; do
        [ -e "$file" ] || continue
        echo "glucast: this Pi has several wearers, so give --data-dir: /{data} or /{data}-NAME" >&2
        exit 2
    done
esac
PYTHONPATH="$here/runtime:$here/libraries" exec {python} -P -s -m glucast "$@"
"""


class InstallError(Exception):
    pass


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--root", type=Path, default="/", help="install under this folder, and start nothing")
    parser.add_argument("--refresh", action="store_true", help="fetch the libraries anew")
    parser.add_argument("--remove", metavar="NAME", help="stop watching this further wearer, and do no more")
    arguments = parser.parse_args()
    root = arguments.root.resolve()
    live = root == Path("/")
    try:
        check_machine(live)
        if arguments.remove is not None:
            remove(root, arguments.remove, live)
            return 0
        watched = install(root, arguments.refresh)
        if not watched:
            again = f"sudo python3 {root / CURRENT}/install.py" + ("" if live else f" --root {root}")
            path = root / wearers.SETTINGS
            print(f"Installed, but no source is set. Set name under [source] in {path}, and run:")
            print(f"  {again}")
        elif live:
            start(watched)
        else:
            units = " and ".join(wearer.unit() for wearer in watched)
            print(f"Installed under {root}. At boot it will start {units}.")
        remove_old_releases(root, running=live and not watched)
    except (InstallError, OSError) as error:
        print(f"install.py: {error}", file=sys.stderr)
        return 2
    return 0


def check_machine(live: bool) -> None:
    if sys.version_info < OLDEST_PYTHON:
        raise InstallError("glucast needs Python 3.11, as on Raspberry Pi OS 12 (Bookworm) or later")
    if live and os.geteuid():
        raise InstallError("run it as root: sudo python3 install.py")
    if not (shutil.which("systemctl") and shutil.which("systemd-sysusers")):
        raise InstallError("this machine has no systemd")
    try:
        importlib.import_module("numpy")
    except ImportError:
        raise InstallError("numpy is missing: sudo apt install python3-numpy") from None
    for name in (*PARTS, "runtime/glucast/__init__.py"):
        if not (HERE / name).is_file():
            raise InstallError(f"{name} is missing: copy the whole folder")


def install(root: Path, refresh: bool) -> list[wearers.Wearer]:
    """Returns those whose settings name a source."""
    os.umask(0o022)
    current, settings_path = root / CURRENT, root / wearers.SETTINGS
    kept, further = settings_path.exists(), wearers.further(root)
    first = wearers.Wearer(settings_path if kept else HERE / "settings.toml")
    for wearer in wearers.enabled(root):
        # A file that is lost or renamed must not be how somebody stops being watched.
        if wearer not in further:
            raise InstallError(
                f"{wearer.path} is missing: put it back, or give --remove {wearer.name}. Nothing was changed."
            )
    current.parent.mkdir(parents=True, exist_ok=True)
    release = Path(tempfile.mkdtemp(prefix="release-", dir=current.parent))
    try:
        copy_release(root, release)
        try:
            everyone = prepare(root, release, [first, *further], None if refresh else current)
        # Python 3.11.2, as on Raspberry Pi OS 12, raises ValueError for a file of zeros.
        except (ImportError, SyntaxError, ValueError) as error:
            raise InstallError(f"the runtime is damaged ({error}): copy the folder again") from None
        # The service cannot write here, and would compile everything at each start.
        if not compileall.compile_dir(release / "runtime", quiet=2):
            raise InstallError("the runtime is damaged: copy the folder again")
        user_id, group_id = add_user(root)
    except BaseException:
        shutil.rmtree(release)
        raise
    if kept:
        print(f"Kept the settings in {settings_path}.")
    else:
        put(settings_path, first.path.read_bytes(), 0o640, group_id)
    (root / wearers.FOLDER).mkdir(exist_ok=True)
    own(root / wearers.FOLDER, 0o750, 0, group_id)
    for wearer in further:
        # An editor makes a file that either everyone can read, or the service cannot.
        own(wearer.path, 0o640, 0, group_id)
    for wearer in everyone:
        if not (root / wearer.data).exists():
            (root / wearer.data).mkdir(0o700, parents=True)
            own(root / wearer.data, 0o700, user_id, group_id)
    # A Pi may lose its power at any time, and must then boot with one whole copy or the other.
    run("sync", "--file-system", str(release))
    link(current, release.name)
    commands = (root / "usr/local/bin").resolve()
    link(commands / "glucast", os.path.relpath(current / "glucast", commands))
    for unit in UNITS:
        put(root / "etc/systemd/system" / unit, (release / unit).read_bytes(), 0o644)
    watched = [wearer for wearer, settings in everyone.items() if settings.source]
    for wearer in watched:
        run("systemctl", f"--root={root}", "enable", f"{wearer.unit()}.service")
        for warning in wearers.warnings(wearer, everyone[wearer]):
            print(f"WARNING: {f'{wearer.path.name}: ' if further else ''}{warning}")
    return watched


def remove(root: Path, name: str, live: bool) -> None:
    """It leaves the other receivers running, and needs neither a network nor sound settings."""
    wearer, known = wearers.named(root, name), {*wearers.further(root), *wearers.enabled(root)}
    if wearer not in known:
        names = ", ".join(sorted(each.name for each in known)) or "none"
        raise InstallError(f"--remove takes the name of a further wearer, and this Pi has {names}")
    if wearer in wearers.enabled(root):
        run("systemctl", f"--root={root}", "disable", f"{wearer.unit()}.service")
    if live:
        run("systemctl", "stop", f"{wearer.unit()}.service")
    print(
        f"{wearer.unit()} is removed, and sounds no more alarms. Any readings stay in {root / wearer.data}."
    )
    if wearer.path.exists():
        print(f"Its settings are now {wearer.path.replace(f'{wearer.path}.removed')}.")


def copy_release(root: Path, release: Path) -> None:
    """Contents only: the folder's own modes may be private, or those of a memory stick."""
    release.chmod(0o755)
    runtime = [path for path in (HERE / "runtime").rglob("*") if path.is_file() and path.suffix != ".pyc"]
    for path in [*runtime, *(HERE / name for name in PARTS)]:
        copy = release / path.relative_to(HERE)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
    folder = shlex.quote(os.path.relpath((root / wearers.FOLDER).resolve(), release.resolve()))
    launcher = LAUNCHER.format(
        user=USER, python=shlex.quote(sys.executable), wearers=folder, data=wearers.DATA
    )
    put(release / "glucast", launcher.encode(), 0o755)


def prepare(
    root: Path, release: Path, found: list[wearers.Wearer], last: Path | None
) -> dict[wearers.Wearer, Settings]:
    """Checks everyone's settings, and fetches the libraries that they need."""
    (release / "libraries").mkdir()
    sys.path[:0] = [str(release / "runtime"), str(release / "libraries")]
    from glucast.receiver.settings import load_settings

    everyone = {}
    for wearer in found:
        with refusing(wearer.path):
            everyone[wearer] = load_settings(wearer.path, {})
    if faults := list(wearers.faults(root, everyone)):
        raise InstallError(".\n".join([*faults, "Nothing was changed."]))
    fetch_libraries(release, needed_libraries(everyone.values()), last)
    for wearer, settings in everyone.items():
        with refusing(wearer.path):
            open_all(release, settings, Path("/", wearer.data))
    return everyone


@contextmanager
def refusing(path: Path) -> Iterator[None]:
    """Says whose settings were being checked."""
    from glucast import GlucastError

    try:
        yield
    except GlucastError as error:
        place = "" if str(path) in str(error) else f"with {path}: "
        raise InstallError(f"{place}{error}. Nothing was changed.") from None


def open_all(release: Path, settings: Settings, data_dir: Path) -> None:
    """Opens what the settings name, as the receiver will. Nothing connects."""
    from glucast import load_model
    from glucast.receiver.notify import open_channels
    from glucast.receiver.pipeline import open_fallback
    from glucast.sources import SourceOptions, open_source

    own_model = settings.model in (None, Path("/", CURRENT, "model.glucast"))
    load_model(release / "model.glucast" if own_model else str(settings.model))
    open_channels(settings)
    # A sensor is paired after the install. The file of a replay may be on the Pi alone.
    if settings.source and settings.source.partition(":")[0] not in ("ble", "replay"):
        open_source(settings.source, SourceOptions(data_dir, **settings.source_options))
    if settings.fallback:
        open_fallback(
            settings.fallback, SourceOptions(data_dir, table="fallback", **settings.fallback_options)
        )


def needed_libraries(everyone: Iterable[Settings]) -> list[str]:
    extras = {extra for settings in everyone for extra in wearers.extras(settings)}
    try:
        libraries = json.loads((HERE / "pi.json").read_bytes())["libraries"]
        return sorted({library for extra in extras for library in libraries[extra]})
    except (KeyError, TypeError, ValueError):
        raise InstallError("pi.json is damaged: copy the folder again") from None


def fetch_libraries(release: Path, libraries: list[str], last: Path | None) -> None:
    """Takes the last copy's if they are the same ones, so that a change of settings needs no network."""
    stamp = "\n".join([f"# Python {sys.version_info.major}.{sys.version_info.minor}", *libraries, ""])
    if last and (last / "libraries.txt").is_file() and (last / "libraries.txt").read_text() == stamp:
        shutil.copytree(last / "libraries", release / "libraries", dirs_exist_ok=True)
    elif libraries:
        print(f"Fetching {', '.join(libraries)}", flush=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--prefer-binary"]
        if subprocess.run([*pip, "--target", str(release / "libraries"), *libraries]).returncode:
            raise InstallError(
                "pip failed: is python3-pip installed, and the network up? Nothing was changed."
            )
    (release / "libraries.txt").write_text(stamp)
    importlib.invalidate_caches()


def add_user(root: Path) -> tuple[int, int]:
    """Returns the ids of the user and its group."""
    lines = [f'u {USER} - "glucast receiver" /{wearers.DATA}']
    lines += [f"m {USER} {group}" for group in GROUPS if account(root / "etc/group", group)]
    (root / "etc").mkdir(exist_ok=True)
    run("systemd-sysusers", f"--root={root}", "--inline", *lines)
    if not (fields := account(root / "etc/passwd", USER)):
        raise InstallError(f"the user {USER} could not be made")
    return int(fields[2]), int(fields[3])


def account(table: Path, name: str) -> list[str] | None:
    rows = [line.split(":") for line in table.read_text().splitlines()] if table.exists() else []
    return next((row for row in rows if row[0] == name), None)


def own(path: Path, mode: int, user_id: int, group_id: int) -> None:
    if not os.geteuid():
        os.chown(path, user_id, group_id)
    path.chmod(mode)


def put(path: Path, content: bytes, mode: int, group_id: int = 0) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".glucast-", delete=False) as draft:
        draft.write(content)
        draft.flush()
        own(Path(draft.name), mode, 0, group_id)
        os.fsync(draft.fileno())
    os.replace(draft.name, path)


def link(path: Path, target: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(".glucast-link")
    draft.unlink(missing_ok=True)
    draft.symlink_to(target)
    os.replace(draft, path)


def start(watched: list[wearers.Wearer]) -> None:
    """One that does not start must not leave another on the old runtime."""
    run("systemctl", "daemon-reload")
    failed = []
    for wearer in watched:
        unit, test = wearer.unit(), wearer.unit("glucast-test-alarm")
        if subprocess.run(["systemctl", "restart", f"{unit}.service"], capture_output=True).returncode:
            subprocess.run(["journalctl", f"--unit={unit}", "--lines=8", "--output=cat", "--no-pager"])
            failed.append(unit)
        else:
            print(
                f"The receiver {unit} is running. Test its alarm with: sudo systemctl start {test}",
                flush=True,
            )
    if failed:
        raise InstallError(
            f"it is installed, but NOT RUNNING as {' or '.join(failed)}, for the reason above. "
            "It keeps trying to start."
        )


def remove_old_releases(root: Path, running: bool) -> None:
    """Unless a receiver may still be running from one of them."""
    current = root / CURRENT
    for release in [] if running else current.parent.glob("release-*"):
        if release != current.resolve():
            shutil.rmtree(release)


def run(*command: str) -> None:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise InstallError(f"{command[0]} failed: {' '.join(done.stderr.split())}")


if __name__ == "__main__":
    sys.exit(main())
