"""The settings that a source may need."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

APP_VERSION_PATTERN = r"[0-9]{1,4}(\.[0-9]{1,6}){1,3}"


@dataclass(frozen=True)
class SourceOptions:
    """A source takes the ones that apply to it, and has its own default for those that are None."""

    data_dir: Path
    token: str | None = field(default=None, repr=False)
    api_secret: str | None = field(default=None, repr=False)
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    region: str | None = None
    patient: str | None = field(default=None, repr=False)
    poll_seconds: float | None = None
    replay_speed: float | None = None
    reading_flags: Mapping[str, str | None] = field(default_factory=dict)
    """How to read a replay's file, by the keywords of `glucast.read`."""
    logbook: bool = True
    """False if none will be asked for, so that a source need not hold one."""
    app_version: str | None = None
    """The version of the LibreLinkUp app to give in each request, by APP_VERSION_PATTERN."""
    table: str = "source"
    """Where these are in the settings file, for a message that says what to set."""
