"""Plays a file of readings as if a sensor were sending them."""

import math
import threading
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from glucast.logbook import ENTRIES
from glucast.logbook_events import Event
from glucast.readings import Readings
from glucast.sources.base import LogPage, Recording, Resume, Sample, Sink, SourceError
from glucast.sources.options import SourceOptions
from glucast.sources.replay_reader import read_apart
from glucast.units import DAY_S

_BATCH = 500
_GAP_STEP_S = 60
_PERIOD_S = 300


class Replay(Recording):
    def __init__(self, readings: Readings, speed: float = 0.0, name: str = "replay") -> None:
        if not len(readings):
            raise SourceError("there are no readings to replay")
        if not 0 <= speed < math.inf:
            raise SourceError(f"the replay speed must be 0 or more, not {speed:g}")
        self.name = name
        self.zone_known = readings.zone_known
        self.inputs = readings.logbook.inputs
        columns = readings.time_s, readings.offset_s, readings.glucose_mg_dl
        self.identity = ":".join(f"{zlib.crc32(np.ascontiguousarray(column).data):08x}" for column in columns)
        self._readings = readings
        self._speed = speed
        self._hold(float(readings.time_s[0]))

    def now_s(self) -> float:
        from_s, since_s, until_s = self._clock
        return min(from_s + (time.monotonic() - since_s) * self._speed, until_s)

    def offset_s(self, time_s: float) -> int:
        # A float would make numpy convert the whole column for each search.
        row = int(self._readings.time_s.searchsorted(math.floor(time_s), "right")) - 1
        return int(self._readings.offset_s[max(row, 0)])

    def fetch(self, sink: Sink, resume: Resume) -> None:
        last_s = float(self._readings.time_s[-1])
        self._hold(last_s)
        for batch in self._batches(0, resume):
            if resume.logbook_s is not None:
                sink.log(LogPage([event for *_, events in batch for event in events], batch[0][0]))
            sink.deliver([Sample(time_s, glucose, last_s - time_s) for time_s, glucose, _ in batch])

    def follow(self, sink: Sink, resume: Resume, stop: threading.Event) -> None:
        """Plays to the end of the file, from after the last run's newest reading if that is in it."""
        times_s, first = self._readings.time_s, 0
        if resume.newest_time_s is not None and times_s[0] <= resume.newest_time_s <= times_s[-1]:
            first = int(times_s.searchsorted(math.floor(resume.newest_time_s), "right"))
        self._hold(float(times_s[min(first, len(times_s) - 1)]))
        for batch in self._batches(first, resume):
            for time_s, glucose, events in batch:
                self._run_until(time_s, sink, stop)
                if stop.is_set():
                    return
                if resume.logbook_s is not None:
                    sink.log(LogPage(events, time_s))
                sink.deliver([Sample(time_s, glucose, 0.0)])

    def _batches(self, first: int, resume: Resume) -> Iterator[list[tuple[float, float, list[Event]]]]:
        """Each reading with what was logged since the one before."""
        for start in range(first, len(self._readings), _BATCH):
            rows = self._readings[start : start + _BATCH]
            events: list[list[Event]] = [[] for _ in range(len(rows))]
            if resume.logbook_s is not None:
                logged = rows.logged(
                    self._readings.time_s[start - 1] if start else rows.time_s[0] - _PERIOD_S
                )
                for row, number in zip(*logged.nonzero(), strict=True):
                    at_s = int(rows.time_s[row])
                    events[row].append(
                        Event(at_s, list(ENTRIES)[number], at_s, at_s, float(logged[row, number]))
                    )
            yield list(
                zip(rows.time_s.astype(float).tolist(), rows.glucose_mg_dl.tolist(), events, strict=True)
            )

    def _run_until(self, time_s: float, sink: Sink, stop: threading.Event) -> None:
        """Crosses a gap in steps, each with an empty delivery, so that the receiver sees it at any speed."""
        start_s = self.now_s()
        # A day of silence has shown all that silence can; the rest of a longer gap is skipped.
        for step_s in range(_PERIOD_S, min(int(time_s - start_s), DAY_S), _GAP_STEP_S):
            if not self._advance(start_s + step_s, stop):
                return
            sink.deliver([])
        if time_s - start_s > DAY_S:
            self._hold(time_s)
        else:
            self._advance(time_s, stop)

    def _advance(self, until_s: float, stop: threading.Event) -> bool:
        if self._speed:
            from_s = self.now_s()
            self._clock = (from_s, time.monotonic(), until_s)
            stop.wait(min((until_s - from_s) / self._speed, threading.TIMEOUT_MAX))
        if stop.is_set():
            return False
        self._hold(until_s)
        return True

    def _hold(self, time_s: float) -> None:
        # One tuple, so that another thread never reads half of a change.
        self._clock = (time_s, time.monotonic(), time_s)


def open_replay(path: Path, options: SourceOptions) -> Replay:
    readings = read_apart(path, options.reading_flags, options.logbook)
    return Replay(readings, options.replay_speed or 0.0, f"replay of {path.name}")
