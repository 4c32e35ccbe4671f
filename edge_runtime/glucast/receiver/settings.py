"""The receiver's settings file. Errors name the key and never repeat its value, which may be a secret."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from glucast.alarms import DEFAULT_ALERTS
from glucast.errors import GlucastError
from glucast.receiver import setting_checks as checks
from glucast.receiver.limits import RANGES_MG_DL, Limits, NightLimits, Profile
from glucast.receiver.recipients import Recipient
from glucast.units import Units

VERSION = 1
MAX_BYTES = 65_536
REPEAT_MINUTES = {
    "urgent_low": 5,
    "low": 15,
    "low_soon": 30,
    "no_data": 30,
    "urgent_high": 60,
    "high": 120,
    "high_soon": 120,
}
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class SettingsError(GlucastError):
    """A setting that is unknown, or has a value that it cannot take."""


@dataclass(frozen=True)
class Settings:
    wearer: str | None = field(default=None, repr=False)
    units: Units = "mg/dL"
    timezone: tzinfo | None = None
    model: Path | None = None
    data_dir: Path | None = None
    source: str | None = field(default=None, repr=False)
    source_options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """Arguments for `SourceOptions`."""
    logbook: bool = False
    fallback: str | None = field(default=None, repr=False)
    fallback_options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    alerts: str = DEFAULT_ALERTS
    limits: Limits = field(default_factory=Limits)
    night: NightLimits | None = None
    no_data_minutes: float = 20
    snooze_minutes: float = 30
    silent: tuple[str, ...] = ("high_soon",)
    repeat_minutes: Mapping[str, float] = field(default_factory=dict)
    """Those that take the place of REPEAT_MINUTES."""
    urls: tuple[str, ...] = field(default=(), repr=False)
    command: str | None = field(default=None, repr=False)
    recipients: tuple[Recipient, ...] = ()
    heartbeat_url: str | None = field(default=None, repr=False)
    heartbeat_seconds: float = 60
    page_enabled: bool = True
    page_host: str = "127.0.0.1"
    page_port: int = 8470
    page_token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.page_enabled and self.page_host not in _LOOPBACK and not self.page_token:
            raise SettingsError("page.token must be set when page.host is not this machine's loopback")
        if self.fallback_options and not self.fallback:
            raise SettingsError(
                f"fallback.{next(iter(self.fallback_options))} is set, but fallback.name is not"
            )

    @cached_property
    def profiles(self) -> tuple[Profile, ...]:
        """The day's, and then the night's if there is one."""
        day, night = Profile(self.limits, self.alerts), self.night
        return (day, Profile(night.limits, night.alerts or self.alerts, is_night=True)) if night else (day,)

    @cached_property
    def all_recipients(self) -> tuple[Recipient, ...]:
        """`command` and `urls` get every alarm at once, and nothing else."""
        commands = [self.command] if self.command else []
        return (
            *(Recipient(command=command, all_clear=False, label="the alarm command") for command in commands),
            *(Recipient(url, all_clear=False, label=f"URL {n}") for n, url in enumerate(self.urls, 1)),
            *(replace(each, label=f"recipient {n}") for n, each in enumerate(self.recipients, 1)),
        )

    def profile_at(self, minute_of_day: int) -> Profile:
        return self.profiles[1 if self.night and self.night.covers(minute_of_day) else 0]

    def repeat_s(self, level: str) -> float:
        return 60 * self.repeat_minutes.get(level, REPEAT_MINUTES[level])


_Key = tuple[str, Callable[[Any], Any]]
"""A key's field in Settings, with the entry if that field is made of several keys, and its check."""


def _source_keys(table: str) -> dict[str, _Key]:
    names = "token", "api_secret", "username", "password", "region", "patient"
    known: dict[str, Callable[[Any], Any]] = dict.fromkeys(names, checks.text)
    known |= {"app_version": checks.app_version, "poll_seconds": checks.number(1, 300)}
    return {f"{table}.{name}": (f"{table}_options.{name}", check) for name, check in known.items()}


def _limit_keys(table: str, target: str) -> dict[str, _Key]:
    return {
        f"{table}.{name}_{unit}": (f"{target}.{name}_mg_dl", checks.limit(name, unit))
        for name in RANGES_MG_DL
        for unit in ("mg_dl", "mmol_l")
    } | {f"{table}.high_delay_minutes": (f"{target}.high_delay_minutes", checks.number(0, 240))}


_KEYS: dict[str, _Key] = {
    "wearer": ("wearer", checks.wearer),
    "units": ("units", checks.units),
    "timezone": ("timezone", checks.timezone),
    "model": ("model", checks.path),
    "data_dir": ("data_dir", checks.path),
    "source.name": ("source", checks.text),
    **_source_keys("source"),
    "source.replay_speed": ("source_options.replay_speed", checks.number(0, 1_000_000)),
    "source.logbook": ("logbook", checks.flag),
    "fallback.name": ("fallback", checks.fallback),
    **_source_keys("fallback"),
    "alarms.alerts": ("alerts", checks.alerts),
    **_limit_keys("alarms", "limits"),
    "alarms.no_data_minutes": ("no_data_minutes", checks.number(10, 240)),
    "alarms.snooze_minutes": ("snooze_minutes", checks.number(1, 240)),
    "alarms.silent": ("silent", checks.silent),
    "alarms.night.from": ("night.from_minute", checks.minute_of_day),
    "alarms.night.until": ("night.until_minute", checks.minute_of_day),
    "alarms.night.alerts": ("night.alerts", checks.alerts),
    **_limit_keys("alarms.night", "night"),
    **{
        f"alarms.repeat_minutes.{name}": (
            f"repeat_minutes.{name}",
            checks.number(1, 60 if "low" in name else 1440),
        )
        for name in REPEAT_MINUTES
    },
    "notify.urls": ("urls", checks.urls),
    "notify.command": ("command", checks.text),
    "notify.recipients": ("recipients", checks.recipients),
    "heartbeat.url": ("heartbeat_url", checks.web_address),
    "heartbeat.seconds": ("heartbeat_seconds", checks.number(1, 3600)),
    "page.enabled": ("page_enabled", checks.flag),
    "page.host": ("page_host", checks.host),
    "page.port": ("page_port", checks.number(0, 65_535, whole=True)),
    "page.token": ("page_token", checks.page_token),
}
_TABLES = sorted({key.rpartition(".")[0] for key in _KEYS} - {""})

_SECRET_KEYS = (
    *(
        f"{table}.{name}"
        for table in ("source", "fallback")
        for name in ("token", "api_secret", "username", "password")
    ),
    "notify.urls",
    "heartbeat.url",
    "page.token",
)
SECRET_VARIABLES = {f"GLUCAST_{key.replace('.', '_').upper()}": key for key in _SECRET_KEYS}


def load_settings(path: Path | None = None, environment: Mapping[str, str] = os.environ) -> Settings:
    """The defaults, then the file, then the secrets in the environment."""
    given = [(key, value, f"{path}: {key}") for key, value in (_read(path) if path else ())]
    for variable, key in SECRET_VARIABLES.items():
        if text := environment.get(variable):
            given.append((key, text.split() if key == "notify.urls" else text, variable))
    fields: dict[str, Any] = {}
    keys: dict[str, str] = {}
    for key, value, place in given:
        if key not in _KEYS:
            raise SettingsError(f"{place} {_why_unknown(key)}")
        target, check = _KEYS[key]
        if keys.setdefault(target, key) != key:
            raise SettingsError(f"{place} is the same limit as {keys[target]}; keep one of them")
        try:
            value = check(value)
        except ValueError as error:
            raise SettingsError(f"{place} {error}") from None
        name, _, entry = target.partition(".")
        if entry:
            fields.setdefault(name, {})[entry] = value
        else:
            fields[name] = _beside(path, key, value) if path else value
    if "heartbeat_seconds" in fields and "heartbeat_url" not in fields:
        raise SettingsError(f"{path}: heartbeat.seconds is set, but heartbeat.url is not")
    try:
        return Settings(**fields | _limit_fields(fields.get("limits", {}), fields.get("night", {}), keys))
    except ValueError as error:
        raise SettingsError(f"{path}: {error}") from None


def _limit_fields(
    by_day: dict[str, Any], by_night: dict[str, Any], keys: Mapping[str, str]
) -> dict[str, Any]:
    """`keys` has the key that each entry was given under. Raises ValueError for limits that cross."""
    own = {name: by_night.pop(name) for name in Limits._fields if name in by_night}
    day, night = Limits(**by_day), NightLimits(Limits(**by_day | own), **by_night)
    if night.from_minute == night.until_minute:
        raise ValueError("alarms.night.from and alarms.night.until must be different times")

    def key(target: str, name: str) -> str:
        given = keys.get(f"{target}.{name}_mg_dl") or keys.get(f"limits.{name}_mg_dl")
        return given or f"alarms.{name}_mg_dl, which is {Limits().mg_dl[name]:g} by default,"

    for target, limits in ("limits", day.mg_dl), ("night", night.limits.mg_dl):
        for lower, higher in pairwise(limits):
            if limits[lower] >= limits[higher]:
                raise ValueError(f"{key(target, lower)} must be under {key(target, higher)}".rstrip(","))
    return {"limits": day, "night": night if own or by_night else None}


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
    table, _, name = key.rpartition(".")
    # Led to repeat_minutes.low, someone who wants a threshold of 4 mmol/L would set minutes.
    is_limit = re.search("low|high|thresh", name) and not re.search("delay|_mg_dl$|_mmol_l$", name)
    if is_limit and table != "alarms.repeat_minutes":
        limit = next((known for known in RANGES_MG_DL if name.startswith(known)), "low")
        limit = f"{table if table == 'alarms.night' else 'alarms'}.{limit}"
        return f"is not a setting; a limit names its unit, as {limit}_mg_dl or {limit}_mmol_l does"
    near = [known for known in _KEYS if table and known.startswith(key)][:2]
    # A key under the wrong heading is as common as a misspelt one.
    near = near or [known for known in _KEYS if known.rpartition(".")[2] == name]
    near = near or difflib.get_close_matches(key, [*_KEYS, *_TABLES], 1)
    return "is not a setting" + (f"; did you mean {' or '.join(near)}?" if near else "")


def example_settings() -> str:
    """A file with every key, commented out, so that it changes nothing until it is edited."""
    return (Path(__file__).parent / "example.toml").read_text(encoding="utf-8")
