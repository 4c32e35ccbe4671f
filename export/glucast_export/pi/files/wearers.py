"""Who is watched on this Pi, and what is amiss in their settings. install.py imports it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from glucast.receiver.settings import Settings

SETTINGS = "etc/glucast/settings.toml"
FOLDER = "etc/glucast/wearers"
"""Not beside the first file, where a backup of it would pass for a wearer."""
DATA = "var/lib/glucast"
NAME_PATTERN = "[a-z0-9][a-z0-9_-]{0,31}"
"""It is part of a unit's name and of a path, and needs no escaping in either."""
EXTRA_FOR_SOURCE = {"ble": "ble", "dexcom-share": "dexcom", "librelinkup": "librelinkup"}
_WHOSE_READINGS = ("token", "api_secret", "username", "patient")


class Wearer(NamedTuple):
    path: Path
    """Of the settings."""
    name: str = ""
    """The first wearer has none."""

    @property
    def data(self) -> str:
        return f"{DATA}-{self.name}" if self.name else DATA

    def unit(self, kind: str = "glucast") -> str:
        return f"{kind}@{self.name}" if self.name else kind


def further(root: Path) -> list[Wearer]:
    """All but the first. Editors and Macs leave hidden files about."""
    return [Wearer(path, path.stem) for path in sorted((root / FOLDER).glob("[!.]*.toml"))]


def enabled(root: Path) -> list[Wearer]:
    """The further ones whose receivers start at boot."""
    links = sorted((root / "etc/systemd/system/multi-user.target.wants").glob("glucast@*.service"))
    return [named(root, link.stem.partition("@")[2]) for link in links]


def named(root: Path, name: str) -> Wearer:
    return Wearer(root / FOLDER / f"{name}.toml", name)


def extras(settings: Settings) -> set[str]:
    """Those of the package's extras that these settings need."""
    needed = {
        "virtual-sensor" if source == "ble:virtual" else EXTRA_FOR_SOURCE.get(source.partition(":")[0])
        for source in (settings.source or "", settings.fallback or "")
    }
    needed |= {"notify" for recipient in settings.all_recipients if recipient.url}
    return {extra for extra in needed if extra}


def faults(root: Path, everyone: Mapping[Wearer, Settings]) -> Iterator[str]:
    """What would leave one of several wearers unwatched, or let one pass for another."""
    if len(everyone) == 1:
        return
    for (one, mine), (other, theirs) in combinations(everyone.items(), 2):
        claims = _claims(root, mine), _claims(root, theirs)
        if shared := [key for key in claims[0] if claims[0][key] & claims[1][key]]:
            yield f"{one.path} and {other.path} have the same {' and '.join(shared)}; each needs its own"
    for wearer, settings in everyone.items():
        if wearer.name and not re.fullmatch(NAME_PATTERN, wearer.name):
            yield f"{wearer.path} needs a name of up to 32 small letters, digits, - or _"
        elif wearer.name and _data_dir(settings) != Path("/", wearer.data):
            yield f'{wearer.path} needs data_dir = "/{wearer.data}", the only folder that it can write to'
        if not settings.wearer:
            yield f'{wearer.path} needs wearer = "NAME", so that an alarm says whose it is'
        if not settings.source:
            yield f"{wearer.path} needs a name under [source]"


def _claims(root: Path, settings: Settings) -> dict[str, set[object]]:
    """What no other wearer may have, by the key that sets it."""
    sources = (settings.source, settings.source_options), (settings.fallback, settings.fallback_options)
    claims: dict[str, set[object]] = {
        "wearer": {(settings.wearer or "").casefold()},
        "data_dir": {os.path.realpath(f"{root}/{_data_dir(settings)}")},
        "page.port": {settings.page_enabled and settings.page_port},
        # One receiver's calls would hide the silence of the other.
        "heartbeat.url": {settings.heartbeat_url},
        # A copied file would show one person's glucose under both names. Plain ble goes by the data folder.
        "source or fallback": {
            (name.rstrip("/").casefold(), *map(options.get, _WHOSE_READINGS))
            for name, options in sources
            if name and name != "ble"
        },
    }
    return {key: set(filter(None, values)) for key, values in claims.items()}


def _data_dir(settings: Settings) -> Path:
    return Path(os.path.normpath(settings.data_dir or f"/{DATA}"))


def warnings(wearer: Wearer, settings: Settings) -> Iterator[str]:
    from glucast.receiver.recipients import unheard

    if not settings.all_recipients:
        yield "no alarm will sound until the settings have a command or a URL under [notify]."
    elif sentence := unheard(settings.all_recipients):
        yield sentence
    places = {"notify.command": settings.command, "model": settings.model}
    places |= {f"the command of recipient {n}": each.command for n, each in enumerate(settings.recipients, 1)}
    for key, value in places.items():
        if any(home in str(value) for home in ("/home/", "/root/", "~/")):
            yield f"{key} is in a home folder, which the service cannot see. Use /etc/glucast."
    # Only a warning, since a drop-in may have opened the sandbox.
    if not _data_dir(settings).is_relative_to(f"/{wearer.data}"):
        yield f"data_dir is outside /{wearer.data}, the only folder that the service can write to."
