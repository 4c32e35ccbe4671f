"""One sensor session: its name, its clock, and which of its records are held. No Bluetooth here."""

import itertools
import json
import os
import time
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC

from glucast.alarms import LOW_MG_DL
from glucast.sources.base import Sample
from glucast.sources.ble import meaning
from glucast.sources.ble.clock import LONGEST_PERIOD_MIN, SensorClock, minutes_since
from glucast.sources.ble.packets import MAX_OFFSET_MIN, Record, StartTime, Status
from glucast.units import DAY_MINUTES, DAY_S

WHOLE_SESSION_MIN = 2 * MAX_OFFSET_MIN

_BOOKMARK_VERSION = 1
_MAX_ORIGIN_S = 2**40
_START_MOVED_S = 600
_SLACK_MIN = 2
_USUAL_PERIOD_MIN = 5
_OVERDUE_MIN = 2
# A sensor sends the oldest record first, so the newest come soon only if they are asked for alone.
_RECENT_WINDOWS_MIN = (60, DAY_MINUTES)
_UNKNOWN, _HELD, _NO_RECORD = b"\0", b"\1", b"\2"


@dataclass
class Session:
    address: str
    name: str
    start_s: int | None
    """By the sensor's own calendar. It tells sessions apart, and never times a reading."""
    status_min: int
    backfill_min: int = 0
    """Every record before this offset is held, or is not to be had."""
    clock: SensorClock = field(default_factory=SensorClock)
    newest: Record | None = None
    failed_backfills: Counter[int] = field(default_factory=Counter)
    """By window, so that a short request that works does not excuse a long one that never does."""
    _period_min: int = 0
    _undelivered: list[tuple[int, float]] = field(default_factory=list, repr=False)
    _early_low_min: int = -1
    # A byte for each possible offset and one beyond, so that memory stays flat however long a hole is open.
    _minutes: bytearray = field(default_factory=lambda: bytearray(MAX_OFFSET_MIN + 2), repr=False)

    def __post_init__(self) -> None:
        if self.backfill_min:
            self._minutes[self.backfill_min - 1] = ord(_HELD)

    @classmethod
    def from_bookmark(cls, bookmark: str | None, address: str) -> "Session | None":
        """None for a bookmark of another sensor, source or version, which only costs a full backfill."""
        try:
            fields = json.loads(bookmark or "")
        except (ValueError, RecursionError):
            return None
        match fields:
            case {
                "session": str(name),
                "start_s": int() | None as start_s,
                "status_min": int(status_min),
                "backfill_min": int(backfill_min),
            } if (fields.get("ble"), fields.get("address")) == (
                _BOOKMARK_VERSION,
                address,
            ) and 0 <= backfill_min <= MAX_OFFSET_MIN + 1:
                # Earlier releases stored no origin.
                origin_s = fields.get("origin_s")
                is_sound = isinstance(origin_s, int) and abs(origin_s) < _MAX_ORIGIN_S
                clock = SensorClock(origin_s if is_sound else None)
                return cls(address, name, start_s, status_min, backfill_min, clock)
        return None

    def bookmark(self) -> str:
        return json.dumps(
            {
                "ble": _BOOKMARK_VERSION,
                "address": self.address,
                "session": self.name,
                "start_s": self.start_s,
                "status_min": self.status_min,
                "backfill_min": self.backfill_min,
                "origin_s": self.clock.origin_s(),
            }
        )

    def is_ahead(self, record: Record) -> bool:
        return record.offset_min > self.clock.now_min() + self.clock.longest_lag_min() + 1

    def accept(self, record: Record) -> bool:
        """Whether the record is new."""
        if record.offset_min < self.backfill_min or self._minutes[record.offset_min] == ord(_HELD):
            return False
        self._minutes[record.offset_min] = ord(_HELD)
        self.clock.reach(record.offset_min)
        if self.newest is None or record.offset_min > self.newest.offset_min:
            self.newest = record
        if (glucose := meaning.glucose_mg_dl(record)) is not None:
            self._undelivered.append((record.offset_min, glucose))
        self._follow_unbroken_run()
        return True

    def is_waiting(self) -> bool:
        """Whether readings are held back for the clock to settle, since a stamp cannot be corrected."""
        return bool(self._undelivered) and not self.clock.settled

    def take_samples(self) -> list[Sample]:
        """The readings that can go to the receiver now, oldest first."""
        readings = self._undelivered
        readings.sort()
        if not self.is_waiting():
            self._undelivered = []
            return self._stamp(readings, self.clock.now_min())
        offset_min, glucose = readings[-1]
        if glucose >= LOW_MG_DL or offset_min < self._early_low_min:
            return []
        # A low matters more than its stamp.
        self._early_low_min = offset_min
        return self._stamp([readings.pop()], self.clock.midpoint_min())

    def last_offset_min(self) -> int:
        """Of the newest record that this run or an earlier one has had, or -1."""
        return self._minutes.rfind(_HELD)

    def has_hole(self) -> bool:
        return self.last_offset_min() >= self.backfill_min

    def windows_min(self) -> list[int]:
        """How far back each request of a backfill reaches. Each sends the records of the last one again."""
        missing_min = self.clock.now_min() - self.backfill_min
        return [*(window for window in _RECENT_WINDOWS_MIN if missing_min > 2 * window), WHOLE_SESSION_MIN]

    def first_missing_min(self, window_min: int) -> int:
        from_min = min(int(self.clock.now_min()) - window_min, MAX_OFFSET_MIN)
        return self._minutes.find(_UNKNOWN, max(from_min, self.backfill_min))

    def close_holes(self, from_min: int, until_min: int) -> None:
        """The sensor has sent all that it has between these offsets, so any hole there is its own."""
        offsets = [self._minutes.rfind(_HELD, 0, until_min + 1)]
        span = slice(from_min, offsets[0] + 1)
        self._minutes[span] = self._minutes[span].replace(_UNKNOWN, _NO_RECORD)
        # A step across a hole that is still open is not the sensor's period.
        first_min = from_min if from_min > self.backfill_min else 0
        while (
            len(offsets) < 6 and (earlier := self._minutes.rfind(_HELD, first_min, max(offsets[-1], 0))) >= 0
        ):
            offsets.append(earlier)
        if steps := sorted(later - earlier for later, earlier in itertools.pairwise(offsets)):
            self._period_min = min(steps[(len(steps) - 1) // 2], LONGEST_PERIOD_MIN)
        self._follow_unbroken_run()

    def limit_lag(self) -> None:
        """Call it once the newest record has come: a count that has passed it advances each minute."""
        if (last_min := self.last_offset_min()) >= 0:
            has_passed = self.clock.count_min > last_min
            self.clock.limit_lag(1 if has_passed else self._period_min or _USUAL_PERIOD_MIN)

    def patience_min(self) -> int:
        """How long the sensor may send nothing before the link is suspect."""
        return max(self._period_min, _USUAL_PERIOD_MIN) + _OVERDUE_MIN

    def _stamp(self, readings: list[tuple[int, float]], now_min: float) -> list[Sample]:
        now_s, samples = time.time(), []
        for offset_min, glucose in readings:
            age_s = max(now_min - offset_min, 0.0) * 60
            samples.append(Sample(now_s - age_s, glucose, age_s, f"{self.address}/{self.name}/{offset_min}"))
        return samples

    def _follow_unbroken_run(self) -> None:
        reach_min = self._period_min * 3 // 2
        while hole_min := self._minutes.find(_UNKNOWN, self.backfill_min):
            self.backfill_min = max(hole_min, self._minutes.find(_HELD, hole_min, hole_min + reach_min))
            if self.backfill_min == hole_min:
                return


def identify(known: Session | None, address: str, status: Status, start: StartTime | None) -> Session:
    """The session that the sensor is in: `known`, or a new one."""
    date = start and (start.utc or start.local)
    start_s = int(date.replace(tzinfo=UTC).timestamp()) if date else None
    session = known
    if session is None or _has_ended(session, status, start_s):
        session = Session(address, _name(known, start_s, status), start_s, status.offset_min)
    if start_s is not None:
        session.start_s = start_s
    if session.is_waiting() and status.offset_min != session.clock.count_min:
        # The count may never be seen to move, if links are brief. Readings wait for one period at most.
        session.clock.settled = True
    session.status_min = status.offset_min
    session.clock.sync(status, start_s)
    return session


def _has_ended(session: Session, status: Status, start_s: int | None) -> bool:
    if status.offset_min < session.status_min - _SLACK_MIN:
        return True
    clock, origin_s = session.clock, session.clock.stored_origin_s
    expected_min = clock.now_min() if clock.known else origin_s and minutes_since(origin_s)
    if expected_min and -_SLACK_MIN <= expected_min - status.offset_min <= clock.longest_lag_min() + 1:
        return False
    # A start also moves when someone sets the sensor's calendar. A new one lies past the old session's end.
    return _is_later(start_s, session.start_s, session.status_min * 60)


def _is_later(start_s: int | None, than_s: int | None, by_s: int = 0) -> bool:
    if start_s is None or than_s is None:
        return False
    return start_s - than_s > max(by_s - _START_MOVED_S, _START_MOVED_S)


def _name(previous: Session | None, start_s: int | None, status: Status) -> str:
    """The start time where it is a true one, so that keys survive even the loss of the bookmark.

    A sensor with no calendar may give every session one date, and new readings would pass for repeats.
    """
    is_true = start_s is not None and abs(start_s + status.offset_min * 60 - time.time()) < DAY_S
    if is_true and (previous is None or _is_later(start_s, previous.start_s)):
        return str(start_s)
    return os.urandom(6).hex()
