"""What the network sources share: when to ask, how far back, what to believe, and how long to wait."""

import math
import threading
import time
from abc import abstractmethod
from typing import NamedTuple

from glucast.sources.base import Resume, Sample, Sink, Source, SourceError
from glucast.sources.web import Busy
from glucast.units import (
    DAY_S,
    MAX_READING_MG_DL,
    MIN_READING_MG_DL,
    SENSOR_HIGH_MG_DL,
    SENSOR_LOW_MG_DL,
)

RECENT_COUNT = 24
PAGE_COUNT = 300
RECENT_COUNTS = (RECENT_COUNT, 96, PAGE_COUNT)
"""Each is asked for if the one before was crowded."""
BACKFILL_S = 7 * DAY_S
PAGING_S = 60
FUTURE_S = 300
"""How far a phone's clock may run ahead of the server's."""
MAX_POLL_S = 300

_OVERDUE_S = 360
_GAP_S = 450
_STALE_S = 1200
_MOST_AHEAD_S = 400 * DAY_S
_HISTORY_RETRY_S = 300
_QUIET_SWEEP_S = 150
_MAX_BACKOFF_S = 180
_MIN_PAUSE_S, _MAX_PAUSE_S = 120, 3600
_YEAR_2000_S, _YEAR_2286_S = 946_684_800, 10**10
_BEYOND_RANGE = {"LO": SENSOR_LOW_MG_DL, "LOW": SENSOR_LOW_MG_DL}
_BEYOND_RANGE |= {"HI": SENSOR_HIGH_MG_DL, "HIGH": SENSOR_HIGH_MG_DL}
_IN_MMOL_L = "An uploader sends mmol/L where mg/dL belongs, so its values are converted."


class Refused(SourceError):
    """Only the user can put this right, and asking again soon could lock their account."""


class Entry(NamedTuple):
    time_s: float
    value: float | None
    """In mg/dL, once a source has returned it. It may be a sensor's error code."""
    stream: str = ""
    is_valid: bool = True
    """False for a withdrawn reading, and for what never was one, such as a finger stick."""
    was_mmol_l: bool = False

    @property
    def glucose_mg_dl(self) -> float | None:
        return self.value if self.value and MIN_READING_MG_DL <= self.value <= MAX_READING_MG_DL else None


class Page(NamedTuple):
    entries: list[Entry]
    server_time_s: float | None

    def is_ahead(self, time_s: float) -> bool:
        return self.server_time_s is not None and time_s > self.server_time_s + FUTURE_S

    def is_crowded(self, count: int) -> bool:
        """Whether a fresh entry may lie beyond these, behind those of the future or of other streams."""
        if len(self.entries) < count:
            return False
        times_s = [entry.time_s for entry in self.entries]
        return min(times_s) > (self.server_time_s or max(times_s)) - _STALE_S

    def samples(self) -> list[Sample]:
        """Oldest first. One from the future has a negative age, and is the receiver's to judge."""
        now_s = self.server_time_s
        # An app may withdraw its own copy of a reading that still holds.
        valid = {entry[:2] for entry in self.entries if entry.is_valid}
        samples = {
            Sample(
                e.time_s, mg_dl, None if now_s is None else now_s - e.time_s, None, e.stream, not e.is_valid
            )
            for e in self.entries
            if (mg_dl := e.glucose_mg_dl) and (e.is_valid or e[:2] not in valid)
        }
        return sorted(samples)


def number(value: object) -> float:
    """NaN unless it is a number. Some uploaders send theirs as text."""
    try:
        return float(value) if isinstance(value, int | float | str) else math.nan
    except (OverflowError, ValueError):
        return math.nan


def make_entry(time_ms: object, glucose: object) -> Entry | None:
    """None if it has no date that could be true."""
    time_s = number(time_ms) / 1000
    if not _YEAR_2000_S < time_s < _YEAR_2286_S:
        return None
    value = _BEYOND_RANGE.get(str(glucose).strip().upper(), number(glucose))
    return Entry(time_s, value if 1 <= value <= MAX_READING_MG_DL else None)


class PolledSource(Source):
    """Asks for the latest readings at each poll, and for the history after a gap and now and then."""

    usual_poll_s = 30.0
    min_poll_s = 1.0
    sweep_s = 1800.0
    """How often the history is read again, for readings that were uploaded late."""
    refusal_waits_s = (300.0, 300.0)
    """The first wait after a refusal, and the most that it doubles to."""
    empty_hint = "check the phone and the sensor"
    """What to do about a server that has no entries at all."""

    def __init__(self, name: str, poll_s: float | None) -> None:
        self.name = name
        self._poll_s = self.usual_poll_s if poll_s is None else poll_s
        if not self.min_poll_s <= self._poll_s <= MAX_POLL_S:
            raise SourceError(f"poll_seconds must be from {self.min_poll_s:g} to {MAX_POLL_S} for {name}")
        self._newest_s: float | None = None
        self._complete_s: float | None = None
        self._history_due_s = self._history_read_s = -math.inf
        self._history_problem: str | None = None
        self._swept: set[int] = set()
        self._swept_s = self._backdated_s = -math.inf

    @abstractmethod
    def recent(self) -> Page:
        """The latest entries."""

    @abstractmethod
    def history(self, complete_s: float | None) -> Page:
        """The older ones. The receiver has those up to `complete_s`, but for late uploads."""

    def fetch(self, sink: Sink, resume: Resume) -> None:
        self._start(resume)
        try:
            problem = self._poll(sink)
        except Exception as error:
            raise SourceError(f"{self.name}: {describe(error)}") from None
        sink.report(problem)

    def follow(self, sink: Sink, resume: Resume, stop: threading.Event) -> None:
        self._start(resume)
        failures = refusals = 0
        reported: str | None = None
        while not stop.is_set():
            try:
                problem, wait_s = self._poll(sink), self._poll_s
                failures = refusals = 0
            except Refused as error:
                problem, wait_s = describe(error), _doubled(*self.refusal_waits_s, refusals)
                refusals += 1
            # Whatever a server or a library comes up with, the polling must go on.
            except Exception as error:
                problem, wait_s = describe(error), _doubled(self._poll_s, _MAX_BACKOFF_S, failures)
                if isinstance(error, Busy):
                    wait_s = max(wait_s, pause_s(error))
                failures += 1
            if problem != reported:
                sink.report(reported := problem)
            stop.wait(wait_s)

    def _start(self, resume: Resume) -> None:
        self._complete_s = resume.newest_time_s
        self._history_due_s = -math.inf

    def _poll(self, sink: Sink) -> str | None:
        # The latest go first and alone, so that a low never waits for a slow history.
        problem = self._deliver_recent(sink)
        if time.monotonic() >= self._history_due_s:
            self._history_read_s = time.monotonic()
            self._history_due_s = self._history_read_s + _HISTORY_RETRY_S
            try:
                self._deliver_history(sink)
                self._history_problem = None
            except (Busy, Refused):
                raise
            except SourceError as error:
                self._history_problem = f"older readings are missing: {error}"
        return problem or self._history_problem

    def _deliver_recent(self, sink: Sink) -> str | None:
        """Returns why there is no fresh reading, if there is none."""
        entries, now_s = self.recent()
        # A date years ahead is junk, not a fast clock, and may be more than a 32-bit Pi can count.
        limit_s = math.inf if now_s is None else now_s + _MOST_AHEAD_S
        page = Page([entry for entry in entries if entry.time_s < limit_s], now_s)
        sink.advise([_IN_MMOL_L] if any(entry.was_mmol_l for entry in page.entries) else [])
        if samples := page.samples():
            sink.deliver(samples)
        if present := [s for s in samples if not (s.withdrawn or page.is_ahead(s.time_s))]:
            if self._newest_s is not None and present[0].time_s > self._newest_s + _GAP_S:
                self._history_due_s = -math.inf
            self._newest_s = present[-1].time_s
            ages_s = {sample.stream: sample.age_s or 0 for sample in present}
            age_s, has_stopped = min(ages_s.values()), any(_OVERDUE_S < s < _STALE_S for s in ages_s.values())
            if age_s > _OVERDUE_S or has_stopped or time.monotonic() < self._backdated_s + _STALE_S:
                # A clock that was set back dates the new readings among the old ones, far down the list.
                self._history_due_s = min(self._history_due_s, self._history_read_s + _QUIET_SWEEP_S)
            if age_s < _STALE_S:
                return None
        if not (valid := [entry for entry in page.entries if entry.is_valid]):
            return f"it answers, but has no readings; {self.empty_hint}"
        latest = max(valid, key=lambda entry: entry.time_s)
        if page.is_ahead(latest.time_s):
            return "its readings are dated in the future; check the phone's clock"
        if latest.glucose_mg_dl is None:
            return "the sensor reports a fault, or is warming up"
        return "it answers, but has no new reading; check the sensor, the phone and the phone's clock"

    def _deliver_history(self, sink: Sink) -> None:
        page = self.history(self._complete_s)
        if samples := [sample for sample in page.samples() if not page.is_ahead(sample.time_s)]:
            sink.deliver(samples)
        # A second uploader on a slow clock shows only here, as old readings that were not here before.
        since_s = time.monotonic() - self._swept_s
        old = {hash((s.stream, s.time_s)) for s in samples if since_s + _STALE_S < (s.age_s or 0) < DAY_S}
        if old - self._swept or (not self._swept and len({sample.stream for sample in samples}) > 1):
            self._backdated_s = time.monotonic()
        self._swept = {hash((s.stream, s.time_s)) for s in samples if (s.age_s or 0) < DAY_S}
        self._swept_s = time.monotonic()
        self._complete_s = self._newest_s or self._complete_s
        self._history_due_s = time.monotonic() + self.sweep_s


class VendorCloud(PolledSource):
    """A maker's service, which limits the rate of requests and locks an account after wrong passwords."""

    usual_poll_s = 60.0
    min_poll_s = 30.0
    refusal_waits_s = (600.0, 3600.0)


def describe(error: Exception) -> str:
    # Another's error text may quote a password, so only its type is told.
    return str(error) if isinstance(error, SourceError) else f"unexpected reply ({type(error).__name__})"


def pause_s(error: Exception) -> float:
    """How long to leave a server alone: what it asked for, within reason."""
    return min(max(error.wait_s if isinstance(error, Busy) else 0, _MIN_PAUSE_S), _MAX_PAUSE_S)


def _doubled(first_s: float, most_s: float, times: int) -> float:
    return max(first_s, min(first_s * 2.0 ** min(times, 20), most_s))
