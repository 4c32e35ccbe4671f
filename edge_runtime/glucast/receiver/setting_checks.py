"""Checks a value of the settings file, and returns what it stands for.

Each raises ValueError with what follows the key's name. None repeats the value, which may be a secret.
"""

import os
import re
from collections.abc import Callable
from datetime import time, tzinfo
from pathlib import Path
from typing import Any

from glucast.alarms import ALERT_SETTINGS
from glucast.errors import DataError
from glucast.receiver.levels import FAMILY
from glucast.receiver.limits import RANGES_MG_DL
from glucast.receiver.recipients import Recipient
from glucast.sources.options import APP_VERSION_PATTERN
from glucast.units import MG_DL_PER_MMOL_L, Units, parse_units
from glucast.zone_names import parse_zone

MAX_RECIPIENTS = 20
MAX_NAME_CHARACTERS = 40
_MAY_BE_SILENT = ("high_soon", "high", "low_soon")


def text(value: object) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("must be text in quotes, and not empty")
    return value


def path(value: object) -> Path:
    return Path(os.path.expanduser(text(value)))


def flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


def number(least: int, most: int, *, whole: bool = False) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if type(value) not in ((int,) if whole else (int, float)) or not least <= value <= most:
            raise ValueError(f"must be a {'whole ' * whole}number from {least} to {most}")
        return value

    return check


def units(value: object) -> Units:
    try:
        return parse_units(text(value))
    except ValueError:
        raise ValueError('must be "mg/dL" or "mmol/L"') from None


def timezone(value: object) -> tzinfo:
    try:
        return parse_zone(text(value))
    except DataError:
        raise ValueError('must be the name of a time zone, such as "Europe/London"') from None


def alerts(value: object) -> object:
    if value not in ALERT_SETTINGS:
        raise ValueError(f"must be one of {', '.join(ALERT_SETTINGS)}")
    return value


def silent(value: object) -> tuple[str, ...]:
    if not isinstance(value, list) or any(name not in _MAY_BE_SILENT for name in value):
        raise ValueError(f"must be a list from {', '.join(_MAY_BE_SILENT)}; the other alarms always sound")
    return tuple(value)


def urls(value: object) -> tuple[str, ...]:
    if (
        not isinstance(value, list)
        or len(value) > MAX_RECIPIENTS
        or not all(isinstance(u, str) for u in value)
    ):
        raise ValueError(f"must be a list of at most {MAX_RECIPIENTS} Apprise URLs, each in quotes")
    return tuple(value)


def host(value: object) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]{0,62}|[0-9A-Fa-f.]*:[0-9A-Fa-f:.]+", text(value)):
        raise ValueError('must be an address of this machine, such as "127.0.0.1" or "0.0.0.0"')
    if ".." in str(value):
        raise ValueError("has two dots in a row")
    return str(value)


def page_token(value: object) -> str:
    # It goes into an address and a header as it is.
    if not re.fullmatch(r"[A-Za-z0-9_-]{16,200}", text(value)):
        raise ValueError("must be 16 to 200 letters, digits, - or _")
    return str(value)


def app_version(value: object) -> str:
    # It goes into a header as it is. Without quotes, 4.20 would be the number 4.2.
    if not isinstance(value, str) or not re.fullmatch(APP_VERSION_PATTERN, value):
        raise ValueError('must be a version in quotes, such as "4.16.0"')
    return value


def wearer(value: object) -> str:
    # Some services put a title into a header.
    if not (name := text(value).strip()).isprintable() or len(name) > MAX_NAME_CHARACTERS:
        raise ValueError(f"must be one line of at most {MAX_NAME_CHARACTERS} characters")
    return name


def limit(name: str, unit: str) -> Callable[[Any], float]:
    """The check of the key NAME_UNIT, which gives mg/dL."""
    least, most = RANGES_MG_DL[name]
    ranges = {"mg_dl": (least, most), "mmol_l": tuple(round(x / MG_DL_PER_MMOL_L, 1) for x in (least, most))}
    (other,) = ranges.keys() - {unit}

    def check(value: Any) -> float:
        fits = [key for key, (a, b) in ranges.items() if type(value) in (int, float) and a <= value <= b]
        if unit not in fits:
            hint = f"; did you mean {name}_{other}?" if fits else ""
            raise ValueError("must be a number from {} to {}".format(*ranges[unit]) + hint)
        if unit == "mg_dl":
            return float(value)
        # A reading that is shown as 4.0 mmol/L may be 72 or 72.1 mg/dL, and has not passed a limit of 4.0.
        roundings = [float(round(value * MG_DL_PER_MMOL_L, digits)) for digits in (0, 1)]
        return max(roundings) if "high" in name else min(roundings)

    return check


def minute_of_day(value: object) -> int:
    """TOML has a time of its own, which needs no quotes."""
    clock = value.isoformat().removesuffix(":00") if isinstance(value, time) else value
    if not (isinstance(clock, str) and (found := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", clock))):
        raise ValueError('must be a time in quotes, from "00:00" to "23:59"')
    return 60 * int(found[1]) + int(found[2])


def fallback(value: object) -> str:
    if not re.fullmatch("(nightscout|xdrip):.+|dexcom-share|librelinkup", text(value)):
        raise ValueError("must be nightscout:URL, xdrip:URL, dexcom-share or librelinkup")
    return str(value)


def web_address(value: object) -> str:
    server = r"([A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?"
    if not re.fullmatch(rf"https?://{server}([/?][!-~]*)?", text(value)):
        raise ValueError("must be an http:// or https:// address, with no spaces and no user name")
    return str(value)


def _levels(value: object) -> frozenset[str]:
    if not isinstance(value, list) or not value or any(name not in list(FAMILY) for name in value):
        raise ValueError(f"must be a list of one or more of {', '.join(FAMILY)}")
    return frozenset(value)


RECIPIENT_KEYS: dict[str, Callable[[Any], Any]] = {
    "url": text,
    "command": text,
    "alarms": _levels,
    "delay_minutes": number(0, 240),
    "all_clear": flag,
}


def recipients(value: object) -> tuple[Recipient, ...]:
    if not (isinstance(value, list) and len(value) <= MAX_RECIPIENTS and all(type(t) is dict for t in value)):
        raise ValueError(f"must be at most {MAX_RECIPIENTS} tables, each headed [[notify.recipients]]")
    return tuple(_recipient(table, f"number {count}") for count, table in enumerate(value, 1))


def _recipient(table: dict[str, object], place: str) -> Recipient:
    fields = {}
    for key, value in table.items():
        if key not in RECIPIENT_KEYS:
            # It may be a key of [notify] that was written below this heading.
            raise ValueError(f"{place} has {key}, but takes only {', '.join(RECIPIENT_KEYS)}")
        try:
            fields[key] = RECIPIENT_KEYS[key](value)
        except ValueError as error:
            raise ValueError(f"{place}: {key} {error}") from None
    if ("url" in fields) == ("command" in fields):
        raise ValueError(f"{place} must have a url or a command, and not both")
    return Recipient(**fields)
