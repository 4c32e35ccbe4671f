"""Plays readings through the receiver's monitor, with nobody there to snooze, and keeps what it did.

A live receiver is judged twice a second, which for a year would take hours. Here it is judged at each
reading, and whenever one of its timers may run out. The monitor alone decides what happens then.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from glucast.logbook import ENTRIES
from glucast.logbook_events import Event
from glucast.model import Model
from glucast.readings import Readings
from glucast.receiver.clocks import Moment
from glucast.receiver.levels import NO_DATA, and_milder
from glucast.receiver.monitor import Monitor
from glucast.receiver.policy import EPISODE_END_S
from glucast.receiver.settings import Settings
from glucast.receiver.status import Status
from glucast.receiver.store import Stored
from glucast.sources.base import LogPage, Sample
from glucast.units import DAY_S
from glucast_train.replay.clock import WearerClock

MAX_GAP_S = DAY_S
"""As in `run --source replay:FILE`, the rest of a longer gap is skipped: no sensor was being worn."""
_MAX_UNJUDGED_S = 600


class Sounding(NamedTuple):
    time_s: int
    level: str
    glucose_mg_dl: float | None
    """Of the reading that it speaks of. None for `no_data`."""


class Change(NamedTuple):
    """From this time on, this level is in force, whether or not it sounds."""

    time_s: int
    level: str


@dataclass
class Playback:
    soundings: list[Sounding] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    told: defaultdict[int, list[Sounding]] = field(default_factory=lambda: defaultdict(list))
    """By the number of one of `Settings.recipients`, from 1. All-clears are left out."""
    judged_low_s: dict[int, int] = field(default_factory=dict)
    """By a reading's time, when it first gave a measured low. That is later if the limit rose over it."""
    unforecast_s: set[int] = field(default_factory=set)
    """The times of the readings that had no forecast."""
    faults: Counter[str] = field(default_factory=Counter)
    """At how many readings the receiver gave each lasting reason for having no forecast."""


def play(settings: Settings, models: Sequence[Model], readings: Readings, clock: WearerClock) -> Playback:
    """Raises DataError if the model needs a logbook that the readings lack."""
    models[0].check_inputs(readings.logbook)
    times_s: list[int] = readings.time_s.tolist()
    events = _events(readings, models[0].period_s) if models[0].inputs[1:] else None
    player = _Player(settings, models, clock, times_s[0])
    for time_s, glucose_mg_dl in zip(times_s, readings.glucose_mg_dl.tolist(), strict=True):
        player.wait_until(time_s)
        if events is not None:
            player.monitor.log(LogPage(events[time_s], time_s))
        player.read(time_s, glucose_mg_dl)
    return player.playback


def _events(readings: Readings, period_s: int) -> defaultdict[int, list[Event]]:
    """By a reading's time, what was logged since the one before."""
    events, names = defaultdict(list), list(ENTRIES)
    logged = readings.logged(int(readings.time_s[0]) - period_s)
    for row, column in zip(*logged.nonzero(), strict=True):
        at_s = int(readings.time_s[row])
        events[at_s].append(Event(at_s, names[column], at_s, at_s, float(logged[row, column])))
    return events


class _Player:
    def __init__(self, settings: Settings, models: Sequence[Model], clock: WearerClock, start_s: int) -> None:
        self.monitor = Monitor(settings, models, Stored(), Moment(start_s, start_s), clock.offset_s)
        self.playback = Playback()
        self._settings, self._clock = settings, clock
        self._read_s = self._now_s = start_s
        self._status = Status()
        self._timers_s: list[int] = []
        """A heap. A time at which nothing proves to be due only costs a judgement."""

    def read(self, time_s: int, glucose_mg_dl: float) -> None:
        self._read_s = time_s
        self.monitor.deliver([Sample(time_s, glucose_mg_dl, 0.0)], None, Moment(time_s, time_s))
        self._judge(time_s)
        # Nothing stores them, and they would pile up.
        self.monitor.take_changes()
        if not (self._status.forecast and self._status.forecast.ready):
            self.playback.unforecast_s.add(time_s)
            if fault := self.monitor.fault:
                self.playback.faults[fault] += 1

    def wait_until(self, time_s: int) -> None:
        while (due_s := self._next_due_s()) < min(time_s, self._read_s + MAX_GAP_S):
            self._judge(due_s)

    def _next_due_s(self) -> int:
        now_s, status, settings = self._now_s, self._status, self._settings
        while self._timers_s and self._timers_s[0] <= now_s:
            heapq.heappop(self._timers_s)
        outage_s = self._read_s + math.floor(60 * settings.no_data_minutes) + 1
        waits_s = [_MAX_UNJUDGED_S, outage_s - now_s, status.fresh_for_s, status.delay_left_s]
        waits_s += [timer_s - now_s for timer_s in self._timers_s[:1]]
        if settings.night:
            waits_s.append(self._clock.next_turn_s(now_s) - now_s)
        if status.is_ringing:
            calls = zip(settings.all_recipients, status.calls, strict=True)
            waits_s += [60 * recipient.delay_minutes - call.unanswered_s for recipient, call in calls]
        return now_s + math.ceil(min(wait_s for wait_s in waits_s if wait_s > 0))

    def _judge(self, now_s: int) -> None:
        status, sounds = self.monitor.judge(Moment(now_s, now_s))
        level, reading, playback = status.level, status.reading, self.playback
        if level != self._status.level:
            playback.changes.append(Change(now_s, level))
            if self._settings.recipients:
                self._set_timers(now_s, [EPISODE_END_S])
        self._now_s, self._status = now_s, status
        if reading and level in ("low", "urgent_low"):
            playback.judged_low_s.setdefault(reading.time_s, now_s)
        own_calls = status.calls[len(status.calls) - len(self._settings.recipients) :]
        lists = [playback.told[n] for n, call in enumerate(own_calls, 1) if call.is_new and not call.ended]
        if lists := lists + [playback.soundings] * sounds:
            sounding = Sounding(now_s, level, reading.glucose_mg_dl if reading and level != NO_DATA else None)
            for own in lists:
                own.append(sounding)
            # An outage after a low repeats as a low does.
            levels = (NO_DATA, "low") if level == NO_DATA else and_milder(level)
            self._set_timers(now_s, [self._settings.repeat_s(each) for each in levels])

    def _set_timers(self, from_s: int, waits_s: Sequence[float]) -> None:
        for wait_s in waits_s:
            heapq.heappush(self._timers_s, from_s + math.ceil(wait_s))
