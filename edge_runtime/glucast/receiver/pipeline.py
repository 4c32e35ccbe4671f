"""The way of a reading: from the feed, through the monitor, to the dispatch, with the store beside it."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial

from glucast.data_dir import default_data_dir
from glucast.errors import GlucastError
from glucast.model import Model
from glucast.receiver.clocks import Moment, zone_offset_s
from glucast.receiver.dispatch import Dispatch
from glucast.receiver.feed import Delivery, Feed, describe
from glucast.receiver.monitor import Monitor
from glucast.receiver.settings import Settings
from glucast.receiver.status import Status
from glucast.receiver.store import FILE_NAME, Changes, Stored
from glucast.receiver.store_writer import StoreWriter
from glucast.receiver.track import MAX_LOADED
from glucast.sources import SourceOptions, open_source
from glucast.sources.base import LogPage, Resume, Source

TICK_S = 0.5
_MAX_UNSAVED_BY_REPLAY = 2_000

log = logging.getLogger("glucast")


class Pipeline(ExitStack):
    """In a `with` block, call `claim_store` and `start_monitor`, and then `announce` each of `moments`."""

    def __init__(
        self, settings: Settings, source: Callable[[], Source] | None = None, *, is_look: bool = False
    ) -> None:
        """A `source` takes the place of the one that the settings name. A look leaves no alarm on record."""
        super().__init__()
        self.settings, self._is_look = settings, is_look
        self.status = Status()
        self.problems: dict[str, str | None] = {}
        """By what they are about. They join those of the parts in the status."""
        self.judged_s = time.monotonic()
        spec, data_dir = settings.source or "", settings.data_dir or default_data_dir()
        # The shipped models take glucose alone.
        logbook = settings.logbook or settings.model is not None
        options = SourceOptions(data_dir, logbook=logbook, **settings.source_options)
        self.feed = Feed(source or (lambda: open_source(spec, options)))
        self.recording = self.feed.recording
        # Readings that are not the wearer's, now, get a file of their own, and their alarms a label.
        name = "virtual.sqlite" if spec.lower() == "ble:virtual" else FILE_NAME
        self.writer = StoreWriter(data_dir / ("replay.sqlite" if self.recording else name))
        self.is_simulated = self.writer.path.name != FILE_NAME
        self.feeds = [self.feed]
        if settings.fallback and not self.is_simulated:
            own_options = SourceOptions(
                data_dir, logbook=logbook, table="fallback", **settings.fallback_options
            )
            self.feeds.append(Feed(partial(open_fallback, settings.fallback, own_options), self.feed))
        self.dispatch = Dispatch(settings, "Simulated" if self.is_simulated else None)
        self.callback(self.dispatch.close)
        self.callback(self.writer.close)
        for feed in self.feeds:
            self.callback(feed.close)
        self._zone_known = self.recording.zone_known if self.recording else True
        self._logged: list[str] = []
        self._was_out_of_order = False

    @property
    def logbook_feed(self) -> Feed:
        """Two logbooks would withdraw each other's entries, so the first source that has one gives it."""
        return next((feed for feed in self.feeds[:-1] if feed.source.inputs), self.feeds[-1])

    def resume(self, feed: Feed) -> Resume:
        resume = self.monitor.resume()
        if feed.is_fallback and resume.newest_time_s is None:
            # It then reads its last day, and no more. A second week of history would only cost memory.
            resume = resume._replace(newest_time_s=self.now.wall_s)
        return resume if feed is self.logbook_feed else resume._replace(logbook_s=None)

    def claim_store(self, *, carry_on: bool = True) -> Stored:
        """Returns what earlier runs have stored. Raises InUseError if another receiver has the file."""
        self.writer.claim()
        stored = self.writer.load(MAX_LOADED)
        if self.is_simulated:
            replay = self.recording.identity if self.recording and carry_on else None
            # Only a replay that was cut short carries on, or two people's readings could mix.
            if replay is None or stored.state.get("unfinished_replay") != replay:
                self.writer.erase()
                stored = Stored()
            self.writer.put(Changes(state={"unfinished_replay": replay, "zone_known": self._zone_known}))
        self.writer.start()
        return stored

    def start_monitor(self, models: Sequence[Model], stored: Stored) -> None:
        self.now = self.feed.now()
        if self.recording and stored.readings:
            self.now = Moment(stored.readings[-1].time_s, stored.readings[-1].time_s)
        in_zone = partial(zone_offset_s, self.settings.timezone)
        offset_s = self.recording.offset_s if self.recording else in_zone
        self.monitor = Monitor(self.settings, models, stored, self.now, offset_s)
        self._was_out_of_order = bool(stored.state.get("out_of_order"))
        self.judged_s = time.monotonic()

    def moments(self) -> Iterator[Moment]:
        """Takes in what comes within a tick, and yields each moment that is to be judged."""
        deliveries = self.feed.take(TICK_S)
        for delivery in deliveries:
            self.take_in(delivery)
            if self.recording and not delivery.page:
                # Each moment of a replay is judged, however fast they come.
                yield self.now
        if not self.recording:
            yield self.feed.now()
        elif not deliveries:
            # At full speed the replay's clock may be ahead of the queue, and would show a false outage.
            paced = self.settings.source_options.get("replay_speed")
            yield max(self.feed.now(), self.now) if paced else self.now

    def take_in(self, delivery: Delivery) -> None:
        if delivery.page:
            return self._log(delivery.page)
        if self.recording:
            moment = self.now = max(delivery.moment, self.now)
            if self.writer.unsaved > _MAX_UNSAVED_BY_REPLAY:
                self.writer.flush(10)
        else:
            # The wall clock may have jumped since the delivery, and must not seem to jump back.
            steady_s, wall_s = self.feed.now()
            moment = Moment(delivery.moment.steady_s, wall_s - steady_s + delivery.moment.steady_s)
        try:
            self.monitor.deliver(delivery.samples, delivery.bookmark, moment)
        except Exception:
            # If it goes on, no_data will sound.
            log.exception("A delivery could not be taken in.")

    def judge(self, now: Moment) -> bool:
        """Renews the status, and returns whether its alarm is to sound now."""
        self.now = now
        status, sounds = self.monitor.judge(now)
        self.store()
        causes = [status.disagreement(self.settings.units), self._on_fallback(status)]
        causes += [*(feed.problem for feed in self.feeds), *status.problems]
        causes += [*(sentence for feed in self.feeds for sentence in feed.advice), self.writer.problem]
        causes += [self.logbook_feed.logbook_problem, *self.problems.values()]
        problems = list(dict.fromkeys(filter(None, causes)))
        news = [problem for problem in problems if problem not in self._logged]
        self._logged = problems.copy()
        problems += filter(None, [courier.problem for courier in self.dispatch.couriers])
        self.status = status._replace(problems=problems, zone_known=self._zone_known)
        self.judged_s = time.monotonic()
        for problem in news:
            log.warning("%s", problem)
        return sounds

    def store(self) -> None:
        if everything := self.writer.started_anew:
            self.writer.started_anew = False
        changes = self.monitor.take_changes(everything=everything)
        if self._is_look:
            changes.state = {k: v for k, v in changes.state.items() if k not in ("escalation", "alarm_log")}
        self.writer.put(changes)

    def announce(self, now: Moment) -> None:
        """Judges, and tells of an alarm that is due or a fault that lasts."""
        escalation = self.monitor.annunciator.escalation
        escalation.note_delivered([courier.has_delivered for courier in self.dispatch.couriers])
        if self._was_out_of_order:
            self._was_out_of_order = False
            escalation.note_outage(now.steady_s)
            self.writer.put(Changes(state={"out_of_order": False}))
        sounds = self.judge(now)
        self.dispatch.alarm(self.status, sounds)
        faults = self.problems.get("model") or self.monitor.fault, self.writer.problem
        self.dispatch.faults(list(filter(None, [*faults, self._on_fallback(self.status)])))

    def out_of_order(self, why: str) -> None:
        """For any thread. It is stored, because the all-clear may have to come from the next run."""
        self.dispatch.out_of_order(why)
        self.writer.put(Changes(state={"out_of_order": True}))
        self._was_out_of_order = True

    def _on_fallback(self, status: Status) -> str | None:
        if status.is_on_fallback and len(self.feeds) > 1:
            return f"Readings are coming only from the fallback, {self.feeds[1].source.name}."
        return None

    def _log(self, page: LogPage) -> None:
        try:
            self.monitor.log(page)
            self.problems["logbook"] = None
        except Exception as error:
            self.problems["logbook"] = f"The logbook could not be taken in ({describe(error)})."


def open_fallback(spec: str, options: SourceOptions) -> Source:
    try:
        return open_source(spec, options)
    except GlucastError as error:
        raise type(error)(f"fallback: {error}") from None
