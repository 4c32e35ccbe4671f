"""Decides who is told of what: an alarm, a fault that lasts, and a receiver that stops or sticks."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from glucast.receiver.notify import Command, Courier, Notice, open_channels
from glucast.receiver.policy import NO_DATA
from glucast.receiver.settings import Settings
from glucast.receiver.status import Status

LASTING_S = 600.0
"""A fault that passes sooner, such as a locked database, is not worth a message."""
STUCK_S = 60.0
"""Well inside the watchdog of the Pi's unit, so that it is heard before systemd ends the receiver."""

log = logging.getLogger("glucast")


class Dispatch:
    def __init__(self, settings: Settings, label: str | None) -> None:
        """A `label` marks alarms that are not about the wearer."""
        self._settings, self._label = settings, label
        channels = open_channels(settings)
        self.couriers = [Courier(channel) for channel in channels]
        # Apart, so that a fault never takes the place of an alarm. None is worth a buzzer at night.
        self._fault_couriers = [Courier(channel) for channel in channels if not isinstance(channel, Command)]
        self._faults_since_s: dict[str, float] = {}
        self._told: set[str] = set()

    def alarm(self, status: Status, sounds: bool) -> None:
        """Call it after each judgement."""
        worded = partial(Notice.of, status, self._settings.units, self._label)
        if sounds:
            notice = worded()
            self._post(notice)
            log.warning("ALARM %s. %s", notice.title, notice.body)
        for courier in self.couriers:
            courier.stand(status.standing, worded)

    def faults(self, faults: Sequence[str]) -> None:
        """Takes the present ones, and tells of each once, when it has lasted."""
        now_s = time.monotonic()
        self._faults_since_s = {fault: self._faults_since_s.get(fault, now_s) for fault in faults}
        lasting = [fault for fault, since_s in self._faults_since_s.items() if now_s - since_s >= LASTING_S]
        for courier in self._fault_couriers:
            if not self._told.issuperset(lasting):
                title = f"{self._label}: Receiver fault" if self._label else "Receiver fault"
                courier.post(Notice(title, " ".join(lasting), {}))
            courier.stand(bool(lasting))
        self._told = set(lasting)

    def out_of_order(self, why: str) -> None:
        """Sounds `no_data`. It logs nothing, since the log may be what is stuck."""
        if not self._label:
            self._post(Notice.of(Status(NO_DATA), self._settings.units).saying(why))

    @contextmanager
    def watching(self, idle_s: Callable[[], float]) -> Iterator[None]:
        """Sounds while the loop in the block is stuck, as it is behind a terminal that takes no output."""
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(STUCK_S / 4):
                if idle_s() > STUCK_S:
                    self.out_of_order("The receiver is stuck, and cannot warn of a low.")
                    ended.wait(60 * self._settings.repeat_minutes["low"])

        threading.Thread(target=watch, name="watch", daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def close(self) -> None:
        for courier in self.couriers + self._fault_couriers:
            courier.close()

    def _post(self, notice: Notice) -> None:
        for courier in self.couriers:
            courier.post(notice)
