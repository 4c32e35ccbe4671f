"""`glucast run`: turns the pipeline until it is stopped, and answers to the status page and to systemd."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

from glucast.receiver.feed import describe
from glucast.receiver.models import check_inputs, load_models
from glucast.receiver.page import Page
from glucast.receiver.pipeline import Pipeline
from glucast.receiver.policy import SnoozeError
from glucast.receiver.settings import Settings
from glucast.receiver.status import Status
from glucast.receiver.store import Changes
from glucast.receiver.systemd import Supervisor
from glucast.sources.base import Source

PAGE_RETRY_S = 30.0
SNOOZE_TIMEOUT_S = 10.0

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
            check_inputs(models, pipeline.feed.source)
            stored = pipeline.claim_store()
            if not pipeline.dispatch.couriers:
                pipeline.problems["notify"] = "Alarms are only shown: no command or URL is set to sound them."
            try:
                pipeline.start_monitor(models, stored)
                del stored
                with pipeline.dispatch.watching(self._idle_s):
                    self._loop(show)
            except Exception:
                # Restarts that meet the same fault would otherwise be a silent night.
                self.last_words = "The receiver has stopped on a fault."
                raise
            finally:
                if self.last_words:
                    pipeline.dispatch.out_of_order(self.last_words)

    def snooze(self, seen: str | None = None, minutes: float | None = None) -> None:
        """For any thread but the loop's. Raises SnoozeError if it is refused."""
        pipeline, done, refusals = self._pipeline, threading.Event(), []

        def apply() -> None:
            if done.is_set():
                return
            try:
                pipeline.monitor.snooze(seen, minutes, pipeline.now)
                log.info("The snooze was ended." if minutes == 0 else "The alarm was snoozed.")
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
        return self.status.as_json() | {
            "source": self._pipeline.feed.source.name,
            "simulated": self._pipeline.is_simulated,
            "display_units": self._settings.units,
            "receiver_age_s": round(self._idle_s(), 1),
        }

    def _idle_s(self) -> float:
        return time.monotonic() - self._pipeline.judged_s

    def _loop(self, show: Callable[[Status], None]) -> None:
        pipeline, supervisor = self._pipeline, Supervisor()
        feed, monitor, writer = pipeline.feed, pipeline.monitor, pipeline.writer
        log.info("Following %s, and storing in %s.", feed.source.name, writer.path)
        self._serve_page()
        feed.start(monitor.resume())
        supervisor.tell("READY=1")
        pipeline.callback(supervisor.tell, "STOPPING=1")
        while not self.stopping and not (feed.recording and feed.ended):
            for now in pipeline.moments():
                before = self.status
                pipeline.announce(now)
                if (self.status.reading, self.status.alarm) != (before.reading, before.alarm):
                    show(self.status)
            while not self._snoozes.empty():
                self._snoozes.get()()
            if not feed.recording:
                feed.revive(monitor.resume)
            self._serve_page()
            supervisor.alive()
        if feed.recording and feed.error:
            raise feed.error
        if feed.recording and not self.stopping:
            writer.put(Changes(state={"unfinished_replay": None}))
        feed.close()
        for delivery in feed.take(0):
            pipeline.take_in(delivery)
        pipeline.store()

    def _serve_page(self) -> None:
        """A port that is taken, or an address that is not up yet, is no reason to stop the alarms."""
        if self.page or time.monotonic() < self._page_due_s:
            return
        try:
            self.page = Page(self._settings, self.as_json, self.snooze)
        except OSError as error:
            self._page_due_s = time.monotonic() + PAGE_RETRY_S
            where = f"{self._settings.page_host} port {self._settings.page_port}"
            self._pipeline.problems["page"] = f"The status page cannot open on {where} ({error.strerror})."
        else:
            self._pipeline.callback(self.page.close)
            self._pipeline.problems["page"] = None
            log.info("The status page is at %s", self.page.url)
