"""glucast-export.json, which tells `verify` and `flash` what a folder holds.

Its format version also covers what they need of the folder's other files, such as the C API.
"""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path

from glucast import __version__, atomic
from glucast.alarms import ALERT_SETTINGS
from glucast.errors import GlucastError
from glucast_export.targets import STEP_VERSION, TARGETS, Export

FILE_NAME = "glucast-export.json"
FORMAT_VERSION = 2
NAME_PATTERN = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


@dataclass(frozen=True)
class Entry:
    export: Export
    checksums: dict[str, str]
    """Of the files that hold the model, by their path within the folder."""
    glucast_version: str = __version__
    """Of the release that wrote them."""


def checksum(path: Path) -> str:
    # A checkout on Windows may change the line endings, which changes no result.
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def changed_files(entry: Entry) -> list[str]:
    paths = {name: entry.export.folder / name for name in entry.checksums}
    return [
        name for name, path in paths.items() if not path.is_file() or checksum(path) != entry.checksums[name]
    ]


def read_manifest(folder: Path) -> list[Entry]:
    path = folder / FILE_NAME
    if folder.is_file():
        raise GlucastError(f"{folder} is a file: give the folder that 'glucast export' wrote")
    if not path.is_file():
        raise GlucastError(f"{folder} is not a glucast export: it has no {FILE_NAME}")
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise GlucastError(f"{path} has format version {manifest['format_version']}; upgrade glucast")
        entries = [
            Entry(
                Export(
                    folder,
                    **{key: item[key] for key in ("target", "name", "precision", "alerts")},
                    step_version=item["step_version"] if manifest["format_version"] > 1 else 1,
                ),
                dict(item["checksums"]),
                item["glucast_version"],
            )
            for item in manifest["exports"]
        ]
        if not (entries and all(map(_sound, entries))):
            raise ValueError("an entry is unsound")
        for entry in entries:
            if not _known(entry.export):
                raise GlucastError(
                    f"{path} lists an export by glucast {entry.glucast_version!r}, with a target, precision, "
                    f"step or alert setting that {__version__} lacks; upgrade glucast"
                )
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise GlucastError(f"{path} is damaged ({error!r}); delete it, and export again") from error
    return entries


def entries_so_far(folder: Path) -> list[Entry]:
    """Of a folder that need not be an export yet."""
    return read_manifest(folder) if (folder / FILE_NAME).exists() else []


def _known(export: Export) -> bool:
    precisions = TARGETS[export.target].precisions if export.target in TARGETS else ()
    return (
        export.precision in precisions
        and export.alerts in ALERT_SETTINGS
        and export.step_version <= STEP_VERSION
    )


def _sound(entry: Entry) -> bool:
    export = entry.export
    return (
        NAME_PATTERN.fullmatch(export.name) is not None
        and type(export.step_version) is int
        and export.step_version >= 1
        and export.model_path.name in entry.checksums
        and not any(Path(name).is_absolute() or ".." in Path(name).parts for name in entry.checksums)
    )


def write_manifest(folder: Path, entries: list[Entry]) -> None:
    exports = [
        {key: value for key, value in vars(entry.export).items() if key != "folder"}
        | {key: getattr(entry, key) for key in ("glucast_version", "checksums")}
        for entry in entries
    ]
    manifest = {"format_version": FORMAT_VERSION, "exports": exports}
    atomic.write(folder / FILE_NAME, json.dumps(manifest, indent=1) + "\n")


def entries_named(entries: list[Entry], name: str | None) -> list[Entry]:
    """All of them, for no name."""
    named = [entry for entry in entries if name in (None, entry.export.name)]
    if not named:
        names = dict.fromkeys(entry.export.name for entry in entries)
        raise GlucastError(
            f"{entries[0].export.folder} has no such model as {name!r}: use {' or '.join(names)}"
        )
    return named


def only_entry(entries: list[Entry], name: str | None) -> Entry:
    """A board holds one model."""
    first, *others = named = entries_named(entries, name)
    if others:
        flag = "--target" if all(other.export.name == first.export.name for other in others) else "--name"
        held = ", ".join(f"{entry.export.name} ({entry.export.target})" for entry in named)
        raise GlucastError(f"{first.export.folder} holds {held}: choose one with {flag}")
    return first
