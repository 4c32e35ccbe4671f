"""The SQLite file of readings: its schema, one transaction a change, and reading it back."""

import json
import math
import os
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from glucast.atomic import StrPath
from glucast.errors import DataError
from glucast.logbook import ENTRIES
from glucast.logbook_events import Event, logbook_of
from glucast.readings import Readings
from glucast.units import DAY_S, MAX_READING_MG_DL, MIN_READING_MG_DL

FILE_NAME = "readings.sqlite"
APPLICATION_ID = int.from_bytes(b"GLUC")
SCHEMA_VERSION = 1
MAX_TIME_S = 9_000_000_000

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE readings (
    time_s INTEGER NOT NULL,
    glucose_mg_dl REAL NOT NULL,
    offset_s INTEGER NOT NULL,
    key TEXT
);
CREATE UNIQUE INDEX readings_by_time ON readings (time_s, ifnull(key, ''));
CREATE UNIQUE INDEX readings_by_key ON readings (key) WHERE key IS NOT NULL;
CREATE TABLE logbook (
    at_s INTEGER NOT NULL,
    entry TEXT NOT NULL,
    start_s INTEGER NOT NULL,
    end_s INTEGER NOT NULL,
    amount REAL NOT NULL,
    PRIMARY KEY (at_s, entry)
) WITHOUT ROWID;
CREATE TABLE state (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
# Other programs may write to the file, and SQLite lets any column hold any type.
_SOUND = (
    f"typeof(time_s) = 'integer' AND time_s BETWEEN -{MAX_TIME_S} AND {MAX_TIME_S} "
    "AND typeof(offset_s) = 'integer' AND offset_s BETWEEN -86399 AND 86399 "
    f"AND glucose_mg_dl BETWEEN {MIN_READING_MG_DL} AND {MAX_READING_MG_DL}"
)
_SOUND_EVENT = (
    f"entry IN {tuple(ENTRIES)} AND amount BETWEEN 0 AND 1e6 "
    "AND typeof(at_s) = 'integer' AND typeof(start_s) = 'integer' AND typeof(end_s) = 'integer' "
    f"AND abs(at_s + 0.0) < {MAX_TIME_S} AND start_s BETWEEN at_s AND end_s AND end_s - at_s <= {3 * DAY_S}"
)

Amendments = Mapping[tuple[int, str], Event | None]
"""Events by `at_s` and `entry`. None withdraws one."""


class ForeignDatabase(DataError):
    """An SQLite file of some other program."""


class Reading(NamedTuple):
    time_s: int
    glucose_mg_dl: float
    offset_s: int
    key: str | None = None

    @property
    def is_sound(self) -> bool:
        is_glucose = MIN_READING_MG_DL <= self.glucose_mg_dl <= MAX_READING_MG_DL
        return is_glucose and abs(self.time_s) < MAX_TIME_S and abs(self.offset_s) < DAY_S


class Stored(NamedTuple):
    """What a restart carries on from: the state, and the readings and events since its checkpoint."""

    state: Mapping[str, Any] = MappingProxyType({})
    readings: Sequence[Reading] = ()
    events: Sequence[Event] = ()


@dataclass
class Changes:
    """What the store has yet to be given. It is written in one transaction."""

    readings: dict[int | str, Reading | None] = field(default_factory=dict)
    """By key, or else by time. None removes one."""
    events: dict[tuple[int, str], Event | None] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.readings or self.events or self.state)

    def add(self, readings: Iterable[Reading]) -> None:
        self.readings.update((reading.key or reading.time_s, reading) for reading in readings)

    def update(self, later: "Changes") -> None:
        self.readings.update(later.readings)
        self.events.update(later.events)
        self.state.update(later.state)


class Store:
    """A connection that writes. It raises sqlite3.Error, or DataError for a file that is not its own."""

    def __init__(self, path: Path) -> None:
        # Health data is private, and SQLite gives its side files the mode of this one.
        if not path.exists():
            path.touch(0o600)
        self._db = db = sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)
        try:
            made = _check_schema(db, path)
            # With a write-ahead log, a reader never blocks the writer, and a kill needs no repair.
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA wal_autocheckpoint = 100")
            db.execute("PRAGMA cache_size = -64")
            if not made:
                db.executescript(_SCHEMA)
        except BaseException:
            db.close()
            raise

    def write(
        self,
        readings: Iterable[Reading],
        removed_s: Iterable[int],
        state: Mapping[str, Any],
        events: Amendments | None = None,
    ) -> None:
        """All or nothing. A reading replaces the one with its key, or with no key the one at its time."""
        with self._db as db:
            db.execute("BEGIN IMMEDIATE")
            db.executemany("DELETE FROM readings WHERE time_s = ? AND key IS NULL", zip(removed_s))
            db.executemany("INSERT OR REPLACE INTO readings VALUES (?, ?, ?, ?)", readings)
            for name, event in (events or {}).items():
                if event:
                    db.execute("INSERT OR REPLACE INTO logbook VALUES (?, ?, ?, ?, ?)", event)
                else:
                    db.execute("DELETE FROM logbook WHERE at_s = ? AND entry = ?", name)
            db.executemany(
                "INSERT OR REPLACE INTO state VALUES (?, ?)",
                [(name, json.dumps(value)) for name, value in state.items()],
            )

    def load(self, most_readings: int, most_events: int) -> Stored:
        state = self.state()
        match state.get("checkpoint"):
            case {"time_s": int(time_s)} if abs(time_s) < 2**63:
                after_s = float(time_s)
            case _:
                after_s = -math.inf
        return Stored(state, self.newest(most_readings, after_s), self.events(most_events, after_s))

    def state(self) -> dict[str, Any]:
        state = {}
        for name, text in self._db.execute("SELECT name, json FROM state"):
            try:
                state[name] = json.loads(text)
            except (TypeError, ValueError):
                continue
        return state

    def newest(self, count: int, after_s: float) -> list[Reading]:
        """The last `count` readings that are later than `after_s`, oldest first."""
        rows = self._db.execute(
            f"SELECT * FROM readings WHERE time_s > ? AND {_SOUND} ORDER BY time_s DESC LIMIT ?",
            (after_s, count),
        )
        return list(map(Reading._make, rows))[::-1]

    def events(self, count: int, after_s: float) -> list[Event]:
        """The last `count` events that end later than `after_s`, oldest first."""
        rows = self._db.execute(
            f"SELECT * FROM logbook WHERE at_s > ? AND end_s > ? AND {_SOUND_EVENT} "
            "ORDER BY at_s DESC LIMIT ?",
            (after_s - 3 * DAY_S, after_s, count),
        )
        return list(map(Event._make, rows))[::-1]

    def close(self) -> None:
        self._db.close()


def _check_schema(db: sqlite3.Connection, path: Path) -> bool:
    """Whether the tables have been made yet."""
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or tables):
        return False
    if application != APPLICATION_ID:
        raise ForeignDatabase(f"{path} is an SQLite file, but not one that 'glucast run' wrote")
    if version != SCHEMA_VERSION:
        raise DataError(f"{path} has schema version {version}, which needs a newer glucast")
    return True


def read_readings(path: StrPath) -> Readings:
    """Every stored reading, with the logbook. It changes none, and is safe while the receiver runs."""
    path = Path(path)
    try:
        try:
            return _read(path, "mode=ro")
        except sqlite3.OperationalError as error:
            # In a read-only folder SQLite cannot make its side files. Without a log there is no writer.
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY or os.path.exists(f"{path}-wal"):
                raise
            return _read(path, "immutable=1")
    except sqlite3.Error as error:
        raise DataError(f"cannot read {path}: {error}") from error


def _read(path: Path, mode: str) -> Readings:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as db:
        db.execute("BEGIN")
        if not _check_schema(db, path):
            raise DataError(f"{path} holds no readings")
        found = db.execute(f"SELECT time_s, glucose_mg_dl, offset_s FROM readings WHERE {_SOUND}")
        rows = np.fromiter(found, np.dtype((np.float64, 3)))
        (total,) = db.execute("SELECT count(*) FROM readings").fetchone()
        logbook = logbook_of(map(Event._make, db.execute(f"SELECT * FROM logbook WHERE {_SOUND_EVENT}")))
        zoneless = db.execute("SELECT 1 FROM state WHERE name = 'zone_known' AND json = 'false'").fetchone()
    if not len(rows):
        raise DataError(f"{path} holds no readings")
    return Readings.from_arrays(
        rows[:, 0],
        rows[:, 1],
        offset_s=rows[:, 2],
        zone_known=not zoneless,
        set_aside={"damaged row": total - len(rows)},
        logbook=logbook,
    )
