"""Runs a source in a thread, queues what it delivers, and starts it again if it dies or hangs."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.receiver.clocks import Moment, machine_now
from glucast.receiver.stream import FALLBACK
from glucast.sources.base import LogPage, Recording, Resume, Sample, Source

RESTARTS_S = (5.0, 30.0, 120.0, 600.0)
HUNG_S = 30 * 60.0
"""A source that neither delivers nor says why for this long is replaced."""
MAX_HUNG = 5
_MAX_QUEUED = 64

log = logging.getLogger("glucast")


class Delivery(NamedTuple):
    samples: Sequence[Sample]
    bookmark: str | None
    moment: Moment
    page: LogPage | None = None


class Feed:
    """The sink that a source is given."""

    def __init__(self, open_source: Callable[[], Source], first: "Feed | None" = None) -> None:
        """A fallback is given the `first` feed, whose `take` gives the deliveries of both."""
        self.source = open_source()
        self.is_fallback = first is not None
        self.problem: str | None = None
        self.logbook_problem: str | None = None
        self.advice: Sequence[str] = ()
        self.error: Exception | None = None
        self.recording = self.source if isinstance(self.source, Recording) else None
        self._open_source = open_source
        self._queue: queue.Queue[Delivery | None] = first._queue if first else queue.Queue(_MAX_QUEUED)
        self._stop = threading.Event()
        self._closed = False
        self._threads: list[threading.Thread] = []
        self._active_s = time.monotonic()
        self._deaths = 0

    @property
    def _subject(self) -> str:
        return f"The {'fallback' if self.is_fallback else 'source'}, {self.source.name},"

    def now(self) -> Moment:
        if self.recording:
            time_s = self.recording.now_s()
            return Moment(time_s, time_s)
        return machine_now()

    def deliver(self, samples: Sequence[Sample], bookmark: str | None = None) -> None:
        if self.is_fallback:
            samples = [sample._replace(stream=FALLBACK + sample.stream) for sample in samples]
        delivery = Delivery(tuple(samples), bookmark, self.now())
        self._active_s = time.monotonic()
        if samples:
            self._deaths = 0
        self._put(delivery)

    def log(self, page: LogPage) -> None:
        # It is no sign of life: the readings may have hung all the same.
        self._put(Delivery((), None, self.now(), page))

    def report_logbook(self, problem: str | None) -> None:
        self.logbook_problem = problem and _sentence(f"Meals and insulin are not coming: {problem}")

    def _put(self, delivery: Delivery) -> None:
        # The queue fills only if a source outruns the model, as a replay does. Then the source waits.
        while not self._closed:
            with contextlib.suppress(queue.Full):
                return self._queue.put(delivery, timeout=0.2)

    def report(self, problem: str | None) -> None:
        self.problem = problem and _sentence(f"{self._subject} has a problem: {problem}")
        self._active_s = time.monotonic()

    def advise(self, sentences: Sequence[str]) -> None:
        self.advice = sentences

    def wake(self) -> None:
        with contextlib.suppress(queue.Full):
            self._queue.put_nowait(None)

    def take(self, timeout_s: float) -> list[Delivery]:
        """All that is queued, after waiting for the first of it."""
        taken = []
        with contextlib.suppress(queue.Empty):
            taken.append(self._queue.get(timeout=timeout_s))
            while len(taken) < _MAX_QUEUED:
                taken.append(self._queue.get_nowait())
        return [delivery for delivery in taken if delivery is not None]

    @property
    def ended(self) -> bool:
        """Whether the source has returned, and all that it delivered has been taken."""
        return self._stop.is_set() and self._queue.empty()

    def start(self, resume: Resume, *, once: bool = False) -> None:
        source, stop = self.source, threading.Event()

        def work() -> None:
            try:
                source.fetch(self, resume) if once else source.follow(self, resume, stop)
            except Exception as error:
                if not stop.is_set():
                    self.error = error
            finally:
                self._active_s = time.monotonic()
                stop.set()
                self.wake()

        self._stop, self._active_s, self.error = stop, time.monotonic(), None
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        self._threads.append(threading.Thread(target=work, name="source", daemon=True))
        self._threads[-1].start()

    def revive(self, resume: Callable[[], Resume]) -> None:
        """Call it often. A live source must never end, so whatever ended it is tried again."""
        quiet_s = time.monotonic() - self._active_s
        if self._stop.is_set():
            self.problem = f"{self._subject} stopped ({describe(self.error)}), and will be started again."
            if quiet_s < RESTARTS_S[min(self._deaths, len(RESTARTS_S) - 1)]:
                return
            self._deaths += 1
        elif quiet_s > HUNG_S and self.problem is None and len(self._threads) <= MAX_HUNG:
            log.warning("%s has gone quiet, and is started again.", self._subject)
            self._stop.set()
        else:
            return
        try:
            self.source = self._open_source()
        except Exception as error:
            self.error, self._active_s = error, time.monotonic()
        else:
            self.problem = None
            self.start(resume())

    def close(self, timeout_s: float = 5.0) -> None:
        self._closed = True
        self._stop.set()
        if self._threads:
            self._threads[-1].join(timeout_s)


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def describe(error: Exception | None) -> str:
    """Another library's message may quote an address with a token in it, so only its type is given."""
    if error is None:
        return "for no reason given"
    return str(error) if isinstance(error, GlucastError) else type(error).__name__
