"""Writes to the store from a thread of its own, so that a full, locked or damaged file delays no alarm."""

import fcntl
import itertools
import logging
import os
import sqlite3
import threading
import time
from pathlib import Path
from typing import Any

from glucast.errors import DataError, GlucastError
from glucast.receiver.recent_logbook import MAX_EVENTS
from glucast.receiver.store import Changes, Store, Stored

MAX_UNSAVED = 30_000
"""Readings that wait for the disk: 100 days at 5 minutes. Past that, the oldest go."""
RETRY_S = 10.0
SLOW_S = 60.0
_SIDE_FILES = ("-wal", "-shm", "")

log = logging.getLogger("glucast")


class InUseError(GlucastError):
    """Another receiver writes to this file."""


class StoreWriter:
    """`put` never waits and never fails. What could not be written is kept, and tried again."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.started_anew = False
        """Set when the file was deleted or damaged, so that what is still in memory can be put again."""
        self._damage: str | None = None
        self._store: Store | None = None
        self._lock_fd: int | None = None
        self._error: str | None = None
        self._changed = threading.Condition()
        self._waiting = Changes()
        self._writing_since_s: float | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="store", daemon=True)

    @property
    def problem(self) -> str | None:
        since_s = self._writing_since_s
        slow = since_s is not None and time.monotonic() - since_s > SLOW_S
        cause = "the disk does not answer" if slow else self._error
        return f"Readings are not being stored ({cause}). Alarms go on." if cause else self._damage

    @property
    def unsaved(self) -> int:
        return len(self._waiting.readings)

    def claim(self) -> None:
        """Raises InUseError if another receiver has the file. The claim ends with the process."""
        if self._lock_fd is not None and os.fstat(self._lock_fd).st_nlink:
            return
        self._release()
        try:
            self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
            lock_fd = os.open(f"{self.path}.lock", os.O_RDONLY | os.O_CREAT, 0o600)
        except (FileExistsError, NotADirectoryError) as error:
            raise GlucastError(f"the data folder {self.path.parent} is not a folder") from error
        except OSError:
            # The disk is full or read-only. Opening the store will say so, and try this again.
            return
        try:
            fcntl.flock(lock_fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            os.close(lock_fd)
            raise InUseError(
                f"another receiver is using {self.path}; stop it, or choose another --data-dir"
            ) from error
        except OSError:
            log.warning("This file system has no locks, so a second receiver would go unnoticed.")
        self._lock_fd = lock_fd

    def load(self, most_readings: int) -> Stored:
        """What a restart needs; or nothing, with `problem` set."""
        try:
            return self._open().load(most_readings, MAX_EVENTS)
        except (sqlite3.Error, OSError, DataError) as error:
            self._fail(error)
            return Stored()

    def erase(self) -> None:
        """For simulated readings only, and before `start`."""
        self._disconnect()
        for suffix in _SIDE_FILES:
            Path(f"{self.path}{suffix}").unlink(missing_ok=True)

    def start(self) -> None:
        self._thread.start()

    def put(self, changes: Changes) -> None:
        """What one call gives is written in one transaction."""
        if changes:
            with self._changed:
                self._waiting.update(changes)
                _keep_last(self._waiting.readings, MAX_UNSAVED)
                _keep_last(self._waiting.events, MAX_EVENTS)
                self._changed.notify_all()

    def flush(self, timeout_s: float) -> bool:
        """Waits until all is written, or until that has failed. Returns whether it is written."""

        def written() -> bool:
            return not self._waiting and self._writing_since_s is None

        with self._changed:
            self._changed.wait_for(lambda: written() or self._error or not self._thread.ident, timeout_s)
            return written()

    def close(self, timeout_s: float = 20.0) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        if self._thread.ident:
            self._thread.join(timeout_s)
            if self.unsaved:
                log.error("%d readings could not be stored (%s).", self.unsaved, self._error)
        if not self._thread.is_alive():
            self._disconnect()
            self._release()

    def _release(self) -> None:
        if self._lock_fd is not None:
            os.close(self._lock_fd)
            self._lock_fd = None

    def _work(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                if self._error:
                    self._changed.wait_for(lambda: self._closing, RETRY_S)
                else:
                    self._changed.wait_for(lambda: self._closing or self._waiting)
                closing = self._closing
                changes, self._waiting = self._waiting, Changes()
                self._writing_since_s = time.monotonic()
            written = self._write(changes)
            with self._changed:
                if not written:
                    changes.update(self._waiting)
                    self._waiting = changes
                self._writing_since_s = None
                self._changed.notify_all()

    def _write(self, changes: Changes) -> bool:
        readings = list(filter(None, changes.readings.values()))
        removed_s = [name for name, kept in changes.readings.items() if not kept and isinstance(name, int)]
        # A second try, at once, is for the new file that has replaced a damaged one.
        for _ in range(2):
            try:
                if self._store and not self.path.exists():
                    # SQLite would go on writing to a deleted file, and never complain.
                    self._disconnect()
                    self.started_anew = True
                self.claim()
                self._open().write(readings, removed_s, changes.state, changes.events)
            except Exception as error:
                if not self._fail(error):
                    break
            else:
                self._error = None
                return True
        return False

    def _open(self) -> Store:
        self._store = self._store or Store(self.path)
        return self._store

    def _disconnect(self) -> None:
        store, self._store = self._store, None
        if store:
            store.close()

    def _fail(self, error: Exception) -> bool:
        """Notes the error. Returns whether the file was damaged, and has been put out of the way."""
        self._disconnect()
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) and self._lock_fd is not None:
            names = (self.path.with_name(f"{self.path.name}.damaged-{n}") for n in itertools.count(1))
            aside = next(name for name in names if not os.path.exists(name))
            try:
                for suffix in _SIDE_FILES:
                    if os.path.exists(f"{self.path}{suffix}"):
                        os.rename(f"{self.path}{suffix}", f"{aside}{suffix}")
            except OSError as rename_error:
                error = rename_error
            else:
                self._damage = (
                    f"The database was damaged. It is kept as {aside.name}, and a new one is in use."
                )
                self.started_anew = True
                return True
        self._error = getattr(error, "strerror", None) or str(error)
        return False


def _keep_last(items: dict[Any, Any], count: int) -> None:
    for name in list(itertools.islice(items, max(len(items) - count, 0))):
        del items[name]
