"""The receiver's settings file. Errors name the key and never repeat its value, which may be a secret."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Any

from glucast.alarms import ALERT_SETTINGS, DEFAULT_ALERTS
from glucast.errors import DataError, GlucastError
from glucast.sources.options import APP_VERSION_PATTERN
from glucast.units import Units, parse_units
from glucast.zone_names import parse_zone

VERSION = 1
MAX_BYTES = 65_536
MAX_URLS = 20
REPEAT_MINUTES = {"urgent_low": 5, "low": 15, "low_soon": 30, "no_data": 30, "high": 120, "high_soon": 120}
_MAY_BE_SILENT = ("high_soon", "high", "low_soon")
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class SettingsError(GlucastError):
    """A setting that is unknown, or has a value that it cannot take."""


@dataclass(frozen=True)
class Settings:
    units: Units = "mg/dL"
    timezone: tzinfo | None = None
    model: Path | None = None
    data_dir: Path | None = None
    source: str | None = field(default=None, repr=False)
    source_options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """Arguments for `SourceOptions`."""
    logbook: bool = False
    alerts: str = DEFAULT_ALERTS
    no_data_minutes: float = 20
    snooze_minutes: float = 30
    silent: tuple[str, ...] = ("high_soon",)
    repeat_minutes: Mapping[str, float] = field(default_factory=REPEAT_MINUTES.copy)
    urls: tuple[str, ...] = field(default=(), repr=False)
    command: str | None = field(default=None, repr=False)
    page_enabled: bool = True
    page_host: str = "127.0.0.1"
    page_port: int = 8470
    page_token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.page_enabled and self.page_host not in _LOOPBACK and not self.page_token:
            raise SettingsError("page.token must be set when page.host is not this machine's loopback")


def _text(value: object) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("must be text in quotes, and not empty")
    return value


def _path(value: object) -> Path:
    return Path(os.path.expanduser(_text(value)))


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


def _number(least: int, most: int, *, whole: bool = False) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if type(value) not in ((int,) if whole else (int, float)) or not least <= value <= most:
            raise ValueError(f"must be a {'whole ' * whole}number from {least} to {most}")
        return value

    return check


def _units(value: object) -> Units:
    try:
        return parse_units(_text(value))
    except ValueError:
        raise ValueError('must be "mg/dL" or "mmol/L"') from None


def _timezone(value: object) -> tzinfo:
    try:
        return parse_zone(_text(value))
    except DataError:
        raise ValueError('must be the name of a time zone, such as "Europe/London"') from None


def _alerts(value: object) -> object:
    if value not in ALERT_SETTINGS:
        raise ValueError(f"must be one of {', '.join(ALERT_SETTINGS)}")
    return value


def _silent(value: object) -> tuple[str, ...]:
    if not isinstance(value, list) or any(name not in _MAY_BE_SILENT for name in value):
        raise ValueError(f"must be a list from {', '.join(_MAY_BE_SILENT)}; the other alarms always sound")
    return tuple(value)


def _urls(value: object) -> tuple[str, ...]:
    if not isinstance(value, list) or len(value) > MAX_URLS or not all(isinstance(u, str) for u in value):
        raise ValueError(f"must be a list of at most {MAX_URLS} Apprise URLs, each in quotes")
    return tuple(value)


def _host(value: object) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]{0,62}|[0-9A-Fa-f.]*:[0-9A-Fa-f:.]+", _text(value)):
        raise ValueError('must be an address of this machine, such as "127.0.0.1" or "0.0.0.0"')
    if ".." in str(value):
        raise ValueError("has two dots in a row")
    return str(value)


def _page_token(value: object) -> str:
    # It goes into an address and a header as it is.
    if not re.fullmatch(r"[A-Za-z0-9_-]{16,200}", _text(value)):
        raise ValueError("must be 16 to 200 letters, digits, - or _")
    return str(value)


def _app_version(value: object) -> str:
    # It goes into a header as it is. Without quotes, 4.20 would be the number 4.2.
    if not isinstance(value, str) or not re.fullmatch(APP_VERSION_PATTERN, value):
        raise ValueError('must be a version in quotes, such as "4.16.0"')
    return value


# Each key's field in Settings, with the entry if that is a mapping, and its check.
_KEYS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "units": ("units", _units),
    "timezone": ("timezone", _timezone),
    "model": ("model", _path),
    "data_dir": ("data_dir", _path),
    "source.name": ("source", _text),
    **{
        f"source.{name}": (f"source_options.{name}", _text)
        for name in ("token", "api_secret", "username", "password", "region", "patient")
    },
    "source.app_version": ("source_options.app_version", _app_version),
    "source.poll_seconds": ("source_options.poll_seconds", _number(1, 300)),
    "source.replay_speed": ("source_options.replay_speed", _number(0, 1_000_000)),
    "source.logbook": ("logbook", _flag),
    "alarms.alerts": ("alerts", _alerts),
    "alarms.no_data_minutes": ("no_data_minutes", _number(10, 240)),
    "alarms.snooze_minutes": ("snooze_minutes", _number(1, 240)),
    "alarms.silent": ("silent", _silent),
    **{
        f"alarms.repeat_minutes.{name}": (f"repeat_minutes.{name}", _number(1, 60 if "low" in name else 1440))
        for name in REPEAT_MINUTES
    },
    "notify.urls": ("urls", _urls),
    "notify.command": ("command", _text),
    "page.enabled": ("page_enabled", _flag),
    "page.host": ("page_host", _host),
    "page.port": ("page_port", _number(0, 65_535, whole=True)),
    "page.token": ("page_token", _page_token),
}
_TABLES = sorted({key.rpartition(".")[0] for key in _KEYS} - {""})

_SECRET_KEYS = (
    "source.token",
    "source.api_secret",
    "source.username",
    "source.password",
    "notify.urls",
    "page.token",
)
SECRET_VARIABLES = {f"GLUCAST_{key.replace('.', '_').upper()}": key for key in _SECRET_KEYS}


def load_settings(path: Path | None = None, environment: Mapping[str, str] = os.environ) -> Settings:
    """The defaults, then the file, then the secrets in the environment."""
    given = [(key, value, f"{path}: {key}") for key, value in (_read(path) if path else ())]
    for variable, key in SECRET_VARIABLES.items():
        if text := environment.get(variable):
            given.append((key, text.split() if key == "notify.urls" else text, variable))
    fields: dict[str, Any] = {"source_options": {}, "repeat_minutes": REPEAT_MINUTES.copy()}
    for key, value, place in given:
        if key not in _KEYS:
            raise SettingsError(f"{place} {_why_unknown(key)}")
        target, check = _KEYS[key]
        try:
            value = check(value)
        except ValueError as error:
            raise SettingsError(f"{place} {error}") from None
        name, _, entry = target.partition(".")
        if entry:
            fields[name][entry] = value
        else:
            fields[name] = _beside(path, key, value) if path else value
    return Settings(**fields)


def _beside(path: Path, key: str, value: Any) -> object:
    """A service starts in another folder, so a relative path goes from the settings file."""
    if key == "source.name" and value.startswith("replay:") and (file := value.removeprefix("replay:")):
        return f"replay:{path.parent / os.path.expanduser(file)}"
    return path.parent / value if isinstance(value, Path) else value


def _read(path: Path) -> list[tuple[str, object]]:
    import tomllib

    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise SettingsError(f"{path} is over {MAX_BYTES} bytes, too large for a settings file")
        table = tomllib.loads(content.decode("utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{path} is not TOML: {error}") from error
    version = table.pop("version", 1)
    if type(version) is not int or version != VERSION:
        raise SettingsError(f"{path}: version must be {VERSION}; a later one needs a newer glucast")
    return list(_flatten(table))


def _flatten(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in table.items():
        if isinstance(value, dict) and prefix + name in _TABLES:
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _why_unknown(key: str) -> str:
    import difflib

    if key in _TABLES:
        example = next(known for known in _KEYS if known.startswith(f"{key}."))
        return f"must be a table, [{key}], with keys such as {example}"
    # Led to repeat_minutes.low, someone who wants a threshold of 4 mmol/L would set minutes.
    if not key.startswith("alarms.repeat_minutes.") and re.search("low|high|thresh", key.rpartition(".")[2]):
        return "is not a setting: alarm thresholds are fixed, and alarms.alerts says how early to warn"
    # A key under the wrong heading is as common as a misspelt one.
    near = [known for known in _KEYS if known.rpartition(".")[2] == key.rpartition(".")[2]]
    near = near or difflib.get_close_matches(key, [*_KEYS, *_TABLES], 1)
    return "is not a setting" + (f"; did you mean {' or '.join(near)}?" if near else "")


def example_settings() -> str:
    """A file with every key, commented out, so that it changes nothing until it is edited."""
    return (Path(__file__).parent / "example.toml").read_text(encoding="utf-8")
