"""`glucast run`: turns the pipeline until it is stopped, and answers to the status page and to systemd."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from glucast.receiver.feed import describe
from glucast.receiver.models import check_inputs, load_models
from glucast.receiver.page import Page
from glucast.receiver.pipeline import Pipeline
from glucast.receiver.policy import SnoozeError, SnoozeRequest
from glucast.receiver.recipients import unheard
from glucast.receiver.settings import Settings
from glucast.receiver.status import Status
from glucast.receiver.status_json import history_json, status_json
from glucast.receiver.store import Changes
from glucast.receiver.systemd import Supervisor
from glucast.sources.base import Source

if TYPE_CHECKING:
    from glucast.receiver.heartbeat import Heartbeat

PAGE_RETRY_S = 30.0
SNOOZE_TIMEOUT_S = 10.0
_USUAL_SNOOZE = SnoozeRequest()

log = logging.getLogger("glucast")


class Receiver:
    def __init__(self, settings: Settings, source: Callable[[], Source] | None = None) -> None:
        """A `source` takes the place of the one that the settings name."""
        self.page: Page | None = None
        self.stopping = False
        """Set it, from any thread or a signal handler, to end `follow`."""
        self.last_words: str | None = None
        """Set it first, to sound an end that nobody asked for."""
        self._settings = settings
        self._pipeline = Pipeline(settings, source)
        self._snoozes: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._has_judged = threading.Event()
        self._page_due_s = time.monotonic() if settings.page_enabled else math.inf

    @property
    def status(self) -> Status:
        return self._pipeline.status

    def follow(self, show: Callable[[Status], None]) -> None:
        """Runs until it is stopped or a replay ends. `show` gets each new reading or alarm state."""
        with self._pipeline as pipeline:
            try:
                models = load_models(self._settings.model)
            except Exception as error:
                models = []
                pipeline.problems["model"] = f"The model did not load: {describe(error)}."
            check_inputs(models, pipeline.logbook_feed.source)
            stored = pipeline.claim_store()
            pipeline.problems["notify"] = unheard(self._settings.all_recipients)
            try:
                pipeline.start_monitor(models, stored)
                del stored
                with pipeline.dispatch.watching(self._idle_s, pipeline.out_of_order):
                    self._loop(show)
            except Exception:
                # Restarts that meet the same fault would otherwise be a silent night.
                self.last_words = "The receiver has stopped on a fault."
                raise
            finally:
                if self.last_words:
                    pipeline.out_of_order(self.last_words)

    def snooze(self, request: SnoozeRequest = _USUAL_SNOOZE) -> None:
        """For any thread but the loop's. Raises SnoozeError if it is refused."""
        pipeline, done, refusals = self._pipeline, threading.Event(), []

        def apply() -> None:
            if done.is_set():
                return
            try:
                log.info("%s", pipeline.monitor.snooze(request, pipeline.now))
                pipeline.announce(pipeline.now)
            except SnoozeError as error:
                refusals.append(error)
            done.set()

        self._snoozes.put(apply)
        pipeline.feed.wake()
        if not done.wait(SNOOZE_TIMEOUT_S):
            # Applied later, it could hide an alarm that nobody has seen.
            done.set()
            raise SnoozeError("the receiver does not answer")
        if refusals:
            raise refusals[0]
        pipeline.writer.flush(2)

    def as_json(self) -> dict[str, Any]:
        # Until then the status is empty, and would pass for the end of an alarm.
        self._has_judged.wait(SNOOZE_TIMEOUT_S)
        source, *fallback = (feed.source.name for feed in self._pipeline.feeds)
        return status_json(self.status) | {
            "wearer": self._settings.wearer,
            "source": source,
            "fallback": fallback[0] if fallback else None,
            "simulated": self._pipeline.is_simulated,
            "display_units": self._settings.units,
            "receiver_age_s": round(self._idle_s(), 1),
        }

    def _idle_s(self) -> float:
        return time.monotonic() - self._pipeline.judged_s

    def _loop(self, show: Callable[[Status], None]) -> None:
        pipeline, supervisor = self._pipeline, Supervisor()
        feed, writer, heartbeat = pipeline.feed, pipeline.writer, self._heartbeat()
        names = " and ".join(each.source.name for each in pipeline.feeds)
        log.info("Following %s, and storing in %s.", names, writer.path)
        self._serve_page()
        for each in pipeline.feeds:
            each.start(pipeline.resume(each))
        supervisor.tell("READY=1")
        pipeline.callback(supervisor.tell, "STOPPING=1")
        while not self.stopping and not (feed.recording and feed.ended):
            for now in pipeline.moments():
                before = self.status
                pipeline.announce(now)
                self._has_judged.set()
                if (self.status.reading, self.status.level) != (before.reading, before.level):
                    show(self.status)
            while not self._snoozes.empty():
                self._snoozes.get()()
            for each in () if feed.recording else pipeline.feeds:
                each.revive(partial(pipeline.resume, each))
            self._serve_page()
            supervisor.alive()
            if heartbeat:
                heartbeat.beat()
                pipeline.problems["heartbeat"] = heartbeat.problem
        if feed.recording and feed.error:
            raise feed.error
        if feed.recording and not self.stopping:
            writer.put(Changes(state={"unfinished_replay": None}))
        for each in pipeline.feeds:
            each.close()
        for delivery in feed.take(0):
            pipeline.take_in(delivery)
        pipeline.store()

    def _heartbeat(self) -> "Heartbeat | None":
        if not self._settings.heartbeat_url:
            return None
        if self._pipeline.is_simulated:
            log.info("The heartbeat is not called for simulated readings, since nobody is being watched.")
            return None
        # It brings in an HTTP client, which a receiver on Bluetooth otherwise does without.
        from glucast.receiver.heartbeat import Heartbeat

        return Heartbeat(self._settings.heartbeat_url, self._settings.heartbeat_seconds)

    def _serve_page(self) -> None:
        """A port that is taken, or an address that is not up yet, is no reason to stop the alarms."""
        if self.page or time.monotonic() < self._page_due_s:
            return
        try:
            self.page = Page(self._settings, self.as_json, lambda: history_json(self.status), self.snooze)
        except OSError as error:
            self._page_due_s = time.monotonic() + PAGE_RETRY_S
            where = f"{self._settings.page_host} port {self._settings.page_port}"
            self._pipeline.problems["page"] = f"The status page cannot open on {where} ({error.strerror})."
        else:
            self._pipeline.callback(self.page.close)
            self._pipeline.problems["page"] = None
            log.info("The status page is at %s", self.page.url)
