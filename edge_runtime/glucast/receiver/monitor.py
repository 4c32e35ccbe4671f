"""The receiver's state machine: samples, snoozes and the time go in; a status and its sound come out.

It has no thread, clock, file or log of its own, so a scenario can be replayed through it exactly.
`docs/alarms.md` states its rules.
"""

import math
from collections.abc import Callable, Sequence

from glucast.forecast import Forecast
from glucast.model import Model
from glucast.receiver.annunciator import Annunciator
from glucast.receiver.clocks import Moment
from glucast.receiver.following import follow
from glucast.receiver.levels import SEVERITY
from glucast.receiver.limits import Profile
from glucast.receiver.policy import SnoozeRequest
from glucast.receiver.settings import Settings
from glucast.receiver.source_clock import JUMP_S, SourceClock
from glucast.receiver.status import Status
from glucast.receiver.store import MAX_TIME_S, Changes, Reading, Stored
from glucast.receiver.stream import AHEAD, AHEAD_S, BEHIND, FRESH_S, Arrival, Stream
from glucast.receiver.streams import KEPT_S, Streams
from glucast.receiver.track import WARMING_UP, Track
from glucast.receiver.verdict import Current, Verdict, decide
from glucast.sources.base import LogPage, Resume, Sample
from glucast.units import DAY_S, MAX_READING_MG_DL, MIN_READING_MG_DL

_HISTORY_S = 5 * 3600
"""Longer than a high's longest delay."""
_NO_FORECAST = "There is no forecast, because {}. Measured lows and highs still alarm."


class Monitor:
    def __init__(
        self,
        settings: Settings,
        models: Sequence[Model],
        stored: Stored,
        now: Moment,
        offset_s: Callable[[int], int],
    ) -> None:
        """`stored` is made of the changes of earlier runs. `offset_s` gives the wearer's zone at a time."""
        self._settings, self._offset_s = settings, offset_s
        self._started_s, self._now = now.steady_s, now
        self.clock = SourceClock(stored.readings, now)
        self.annunciator = Annunciator(settings, stored.state, now.steady_s, self.clock.less_steady_s)
        self._track = Track(models, settings.profiles, stored)
        self._alarming: Reading | None = None
        self._news_s: float | None = None
        self._state = {name: stored.state.get(name) for name in ("bookmark", "streams")}
        self._stored_state, self._stored_streams = self._state.copy(), self._state["streams"]
        self._restore_streams()

    @property
    def fault(self) -> str | None:
        """Why there is no forecast, unless that will pass by itself."""
        why_none = self._track.forecasts()[1]
        return _NO_FORECAST.format(why_none) if why_none and why_none != WARMING_UP else None

    def resume(self) -> Resume:
        # A source that was told of a reading in the future would wait for a later one.
        limit_s = self._now.steady_s + self.clock.less_steady_s + AHEAD_S
        past_s = (reading.time_s for reading in reversed(self._track.readings) if reading.time_s <= limit_s)
        newest_s, logbook_s, bookmark = next(past_s, None), None, self._state["bookmark"]
        if self._settings.logbook or self._track.inputs:
            logged_s = (event.at_s for event in self._track.logbook.events if event.at_s <= (newest_s or 0))
            logbook_s = max(logged_s, default=-math.inf)
        return Resume(newest_s, bookmark if isinstance(bookmark, str) else None, logbook_s)

    def log(self, page: LogPage) -> None:
        self._track.log(page)

    def deliver(self, samples: Sequence[Sample], bookmark: str | None, now: Moment) -> None:
        self._advance(now)
        self._state["bookmark"] = bookmark or self._state["bookmark"]
        if not (samples := [self.clock.dated(sample, now) for sample in samples if _is_glucose(sample)]):
            return
        self._follow_clock(samples)
        streams, clock_s = self._streams, self.clock.less_steady_s
        withdrawn = [sample for sample in samples if sample.withdrawn and self._withdraw(sample)]
        new = [(s.stream, arrival) for s in samples if not s.withdrawn and (arrival := self._if_new(s))]
        if new:
            self._news_s = now.steady_s
            before = {stream: set(stream.arrivals) for stream in streams.all}
            streams.add(new, self._track.readings)
            follow(self._track, streams.all, before)
            streams.trim(now.steady_s, clock_s, self._track.has)
        if (new or withdrawn) and (self.clock.is_proven or not self.clock.is_doubted):
            self._state["streams"] = streams.saved(clock_s)

    def snooze(self, request: SnoozeRequest, now: Moment) -> str:
        """Returns a sentence on what was done."""
        self._advance(now)
        return self.annunciator.snooze(request, now.steady_s)

    def judge(self, now: Moment) -> tuple[Status, bool]:
        """The status, and whether its alarm is to sound now."""
        self._advance(now)
        currents = [self._current(stream) for stream in self._streams.speaking()]
        verdict = decide(currents, now.steady_s, self._started_s, 60 * self._settings.no_data_minutes)
        self._alarming = verdict.shown.arrival.reading if verdict.shown and verdict.level else None
        judged = self.annunciator.judge(self._status(verdict), verdict, self._news_s, now.steady_s)
        self._state |= self.annunciator.saved(now.steady_s, self.clock.less_steady_s)
        return judged

    def take_changes(self, *, everything: bool = False) -> Changes:
        """What to store since the last call, or `everything` for a store that has lost it."""
        changes = self._track.take_changes(everything)
        changes.state |= {
            k: v for k, v in self._state.items() if everything or v != self._stored_state.get(k)
        }
        self._stored_state = self._state.copy()
        return changes

    def _if_new(self, sample: Sample) -> Arrival | None:
        reading, now_s = self._reading(sample), self._now.steady_s
        age_s = now_s + self.clock.less_steady_s - sample.time_s if sample.age_s is None else sample.age_s
        # While a reading is recent, a second uploader's copy of it is news of that uploader's stream.
        is_known = self._streams.knows(sample.stream, reading) or (
            age_s > KEPT_S and self._track.has(reading)
        )
        return None if is_known else Arrival(*reading, now_s, age_s)

    def _withdraw(self, sample: Sample) -> bool:
        self._track.remove(reading := self._reading(sample))
        was_held = self._streams.withdraw(sample.stream, reading)
        # What sounded or was snoozed for a false reading must not quiet a true one.
        if was_held and self._alarming in (reading, None):
            for profile in self._settings.profiles:
                self.annunciator.policy.forget(profile.limits.alarm(reading.glucose_mg_dl))
        return was_held

    def _profile_at(self, steady_s: float) -> Profile:
        time_s = round(steady_s + self.clock.less_steady_s)
        return self._settings.profile_at((time_s + self._offset_s(time_s)) % DAY_S // 60)

    def _current(self, stream: Stream) -> Current:
        """A change of profile can raise the alarm of a fresh reading, but only a new reading ends one."""
        profiles, newest = self._settings.profiles, stream.newest
        if len(profiles) > 1:
            taken_s = newest.arrived_s if stream.fault == BEHIND else newest.taken_s
            profiles = self._profile_at(min(self._now.steady_s, taken_s + FRESH_S)), self._profile_at(taken_s)
        currents = (self._judged(stream, profile) for profile in dict.fromkeys(profiles))
        return max(currents, key=lambda each: SEVERITY[each.level])

    def _judged(self, stream: Stream, profile: Profile) -> Current:
        arrival, forecast = stream.current(profile.limits), self._track.forecasts()[0].get(profile)
        if (
            not (forecast and stream.is_followed)
            or stream.fault
            or self._track.readings[-1] != arrival.reading
        ):
            forecast = Forecast(arrival.glucose_mg_dl, profile.limits.alarm(arrival.glucose_mg_dl))
        return Current(stream, arrival, forecast, profile, self._now.steady_s)

    def _status(self, verdict: Verdict) -> Status:
        now_s, track, shown = self._now.steady_s, self._track, verdict.shown
        lately = [stream for stream in self._streams.all if now_s - stream.newest.arrived_s <= FRESH_S]
        problems = sorted({stream.fault for stream in lately if stream.fault})
        if self.clock.behind_s:
            problems.append("This machine's clock is behind, so times are estimated until it is set.")
        time_s = round(now_s + self.clock.less_steady_s)
        status = Status(
            verdict.level,
            profile=self._profile_at(now_s),
            now_s=time_s,
            utc_offset_s=self._offset_s(time_s),
            modelled=track.since(time_s - DAY_S),
            problems=problems,
            is_on_fallback=verdict.is_on_fallback,
        )
        if shown is None:
            return status
        stream, reading, (forecasts, why_none) = shown.stream, shown.arrival.reading, track.forecasts()
        if shown.forecast != forecasts.get(shown.profile):
            why_none = "the model does not follow this reading"
        if why_none:
            problems.append(_NO_FORECAST.format(why_none))
        if stream.is_followed:
            past = track.since(reading.time_s - _HISTORY_S)
            restarts_s = [restart_s for restart_s in track.restarts_s if restart_s < reading.time_s]
        else:
            past, restarts_s = [arrival.reading for arrival in stream.arrivals], []
        fresh_s = min(FRESH_S, 60 * self._settings.no_data_minutes) + 1
        return status._replace(
            reading=reading,
            forecast=shown.forecast,
            limits=shown.profile.limits,
            age_s=max(now_s - shown.arrival.taken_s, 0.0)
            if verdict.is_fresh or stream.fault != AHEAD
            else None,
            fresh_for_s=max(fresh_s - shown.age_s, 0.0) if verdict.is_fresh else 0.0,
            history=[*(each for each in past if each.time_s < reading.time_s), reading],
            same_sensor_s=max(restarts_s, default=-math.inf),
            problems=problems + track.missing_inputs(),
            doubt=stream.fault,
            other_mg_dl=verdict.other_mg_dl,
            lost_low_mg_dl=verdict.lost_low_mg_dl,
        )

    def _reading(self, sample: Sample) -> Reading:
        time_s = round(sample.time_s)
        return Reading(time_s, round(sample.glucose_mg_dl * 10) / 10, self._offset_s(time_s), sample.key)

    def _follow_clock(self, samples: list[Sample]) -> None:
        was_proven, before_s = self.clock.is_proven, self.clock.less_steady_s
        newest = max(samples, key=lambda sample: sample.time_s)
        readings = ((sample.stream, self._reading(sample)) for sample in samples if not sample.withdrawn)
        has_news = not all(self._streams.knows(*each) or self._track.has(each[1]) for each in readings)
        self.clock.follow(newest, has_news, self._now)
        if not was_proven and abs(self.clock.less_steady_s - before_s) > JUMP_S:
            self._correct_ages(before_s)

    def _advance(self, now: Moment) -> None:
        jump_s = (now.wall_s - now.steady_s) - (self._now.wall_s - self._now.steady_s)
        self._now, before_s = now, self.clock.less_steady_s
        if abs(jump_s) > JUMP_S:
            # A sensor's records were dated by the old clock, and move with it.
            if has_moved := self._track.move_new_records(round(jump_s - self.clock.behind_s), self._offset_s):
                self._stored_streams = self._state["streams"] = None
            self.clock.machine_was_set(now, dates_readings=has_moved)
            if has_moved or not self.clock.is_proven:
                self._correct_ages(before_s)

    def _correct_ages(self, clock_before_s: float) -> None:
        """What was stored is as old as its dates say, so it is taken up again when the clock proves wrong."""
        self.annunciator.clock_was_corrected(clock_before_s, self.clock.less_steady_s)
        self._restore_streams()

    def _restore_streams(self) -> None:
        limits = max((profile.limits for profile in self._settings.profiles), key=lambda each: each.low_mg_dl)
        times_s = self._now.steady_s, self.clock.less_steady_s
        self._streams = Streams(self._stored_streams, self._track.readings, *times_s, limits)


def _is_glucose(sample: Sample) -> bool:
    is_dated = abs(sample.time_s) < MAX_TIME_S and abs(sample.age_s or 0.0) < MAX_TIME_S
    return is_dated and MIN_READING_MG_DL <= sample.glucose_mg_dl <= MAX_READING_MG_DL
