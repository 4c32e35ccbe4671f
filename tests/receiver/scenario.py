"""A night at the bedside, on clocks that the test controls, and a live receiver on a scripted source."""

import json
import queue
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC
from functools import partial

import numpy as np

from glucast.logbook import ENTRIES
from glucast.model import OUTPUTS
from glucast.model_file import fingerprint
from glucast.receiver.clocks import Moment, zone_offset_s
from glucast.receiver.monitor import Monitor
from glucast.receiver.notice import Wording
from glucast.receiver.policy import SnoozeRequest
from glucast.receiver.service import Receiver
from glucast.receiver.settings import Settings
from glucast.receiver.store import Store
from glucast.receiver.track import MAX_LOADED
from glucast.scales import CENTRE_MG_DL, MG_DL_PER_UNIT
from glucast.sources.base import Sample, Source
from glucast.stages import Dense, History
from glucast.stages.absorption import Absorption
from toy_models import trend_model

START_S = 1_780_000_020
TREND = trend_model()
INTO_AN_URGENT_LOW = [151, 150, 152, 150, 143, 131, 119, 107, 95, 83, 72, 61, 52, 44]
SLOW_FALL = [128, 122, 116, 110, 104, 98, 92]


class Night:
    """`sounded` lists each alarm that sounded, with the minute since the start.

    `told` has a list for each recipient, of minutes and notices.
    """

    def __init__(self, model=TREND, clock_error_s=0, start_s=START_S, **settings):
        self.start_s = self.true_s = start_s
        self.clock_error_s = clock_error_s
        self.model, self.settings = model, Settings(**settings)
        self.sounded, self.messages = [], []
        self.told = [[] for _ in self.settings.all_recipients]
        self.is_online = True
        self.store = Store(_InMemory(":memory:"))
        self.restart()

    @property
    def now(self):
        return Moment(self.true_s - self._booted_s, self.true_s + self.clock_error_s)

    @property
    def stored(self):
        return self.store.newest(10**6, -1e12)

    def restart(self, after_minutes=0):
        self.true_s += 60 * after_minutes
        self._booted_s = self.true_s - 40
        self.monitor = Monitor(
            self.settings,
            self.model if isinstance(self.model, list) else [self.model] if self.model else [],
            self.store.load(MAX_LOADED, 10**6),
            self.now,
            partial(zone_offset_s, self.settings.timezone or UTC),
        )
        self.look()

    def look(self):
        self.monitor.annunciator.escalation.note_delivered([self.is_online] * len(self.told))
        self.status, sounds = self.monitor.judge(self.now)
        if changes := self.monitor.take_changes():
            removed_s = [name for name, kept in changes.readings.items() if not kept]
            self.store.write(
                filter(None, changes.readings.values()), removed_s, changes.state, changes.events
            )
        minute = round((self.true_s - self.start_s) / 60)
        for told, call in zip(self.told, self.status.calls, strict=True):
            if call.is_new:
                told.append((minute, Wording.of(self.settings).notice(self.status, call)))
        if sounds:
            self.messages.append(self.status.describe("mg/dL"))
            self.sounded.append((minute, self.status.level))
        return self.status

    def sample(self, glucose, minutes_ago=0, kind="server", stream=""):
        """From a server that tells the age, from one that does not ("bare"), or from a "sensor"."""
        age_s = 60 * minutes_ago
        taken_s = self.true_s - age_s
        if kind.endswith("sensor"):
            return Sample(taken_s + self.clock_error_s, glucose, age_s, f"{kind}/{round(taken_s // 60)}")
        return Sample(taken_s, glucose, None if kind == "bare" else age_s, stream=stream)

    def log(self, page):
        self.monitor.log(page)
        return self.look()

    def deliver(self, *samples, bookmark=None):
        self.monitor.deliver(samples, bookmark, self.now)
        return self.look()

    def read(self, glucose, minutes_ago=0, kind="server", stream=""):
        return self.deliver(self.sample(glucose, minutes_ago, kind, stream))

    def wait(self, minutes):
        for _ in range(round(minutes * 6)):
            self.true_s += 10
            self.look()

    def play(self, trace, every_minutes=5, kind="server"):
        """Each reading but the first of the night comes a period after now."""
        for glucose in trace:
            if self.status.reading:
                self.wait(every_minutes - 1 / 6)
                self.true_s += 10
            self.read(glucose, kind=kind)
        return self.status

    def snooze(self, seen=None, minutes=None, **flags):
        self.monitor.snooze(SnoozeRequest(seen, minutes, **flags), self.now)
        return self.look()

    def set_clock(self, error_s):
        self.clock_error_s = error_s
        return self.look()


def level(glucose, count):
    """A flat trace that ends on `glucose`. It wavers, as a working sensor does."""
    return [glucose + back % 2 for back in reversed(range(count))]


class _InMemory(str):
    """SQLite's name for a database with no file, in the place of a path."""

    def exists(self):
        return True


class Scripted(Source):
    """A live source that does what the test puts in its queue."""

    name = "scripted <b>sensor</b>"

    def __init__(self):
        self.script = queue.SimpleQueue()
        self.resumes = []

    def send(self, *trace, newest_age_s=0, bookmark=None):
        ages_s = [newest_age_s + 300 * slots for slots in reversed(range(len(trace)))]
        # Each call is later than the last, however quickly they follow.
        self._now_s = now_s = max(round(time.time()), getattr(self, "_now_s", 0) + 1)
        samples = [Sample(now_s - age_s, g, age_s) for age_s, g in zip(ages_s, trace, strict=True)]
        self.script.put(lambda sink: sink.deliver(samples, bookmark))

    def fetch(self, sink, resume):
        while not self.script.empty():
            self.script.get()(sink)

    def follow(self, sink, resume, stop):
        self.resumes.append(resume)
        while not stop.is_set():
            try:
                self.script.get(timeout=0.02)(sink)
            except queue.Empty:
                continue


def until(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.01)
    return result


@contextmanager
def running(data_dir, show=lambda status: None, **settings):
    """A receiver that follows `receiver.source` in a thread."""
    source = Scripted()
    receiver = Receiver(replace(Settings(data_dir=data_dir, page_port=0), **settings), lambda: source)
    receiver.source = source
    thread = threading.Thread(target=receiver.follow, args=(show,), daemon=True)
    thread.start()
    try:
        until(lambda: source.resumes or not thread.is_alive())
        assert thread.is_alive()
        yield receiver
    finally:
        receiver.stopping = True
        source.script.put(lambda sink: sink.wake())
        thread.join(60)


def ask(url, body=None, **headers):
    """The status code, and the JSON of the reply."""
    headers = {"Content-Type": "application/json"} | {k.replace("_", "-"): v for k, v in headers.items()}
    data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        reply = opener.open(urllib.request.Request(url, data, headers), timeout=30)
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return reply.status, json.load(reply)


def recovery_model():
    """Expects 130 mg/dL whatever the reading, as if every low were treated. It warns under about 84."""
    weights, biases = np.zeros((OUTPUTS, 3)), np.zeros(OUTPUTS)
    weights[:6, 0], biases[:6], biases[6:18] = -1, (130 - CENTRE_MG_DL) / MG_DL_PER_UNIT, 0.25
    weights[18:, 0], biases[18:] = -8, 8 * (82.5 - CENTRE_MG_DL) / MG_DL_PER_UNIT
    return replace(TREND, stages=(History(1), Dense(0, weights, biases)))


def refit(model, replaces=True):
    """With another last layer, and the same state."""
    *stages, last = model.stages
    last = replace(last, weights=1.05 * last.weights, biases=last.biases + 0.01)
    return replace(model, stages=(*stages, last), card={"replaces": [fingerprint(model)] * replaces})


def meal_model():
    """Takes carbs and insulin, and nothing else from the logbook."""
    pools = Absorption(list(ENTRIES)[:4], np.array([8.0, 12, 200, 12]), np.array([0.5, 5, 10, 5]))
    weights = np.random.default_rng(0).normal(size=(OUTPUTS, 11)) / 8
    return replace(TREND, stages=(History(1), pools, Dense(0, weights, np.zeros(OUTPUTS))))
