"""Decides who is told of what: an alarm, a fault that lasts, and a receiver that stops or sticks."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from glucast.receiver.levels import NO_DATA
from glucast.receiver.notice import Notice, Wording
from glucast.receiver.notify import Command, Courier, open_channels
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
        self._settings, self._wording = settings, Wording.of(settings, label)
        channels = open_channels(settings)
        self.couriers = [Courier(channel) for channel in channels]
        # Apart, so that a fault never takes the place of an alarm. None is worth a buzzer at night.
        self._fault_couriers = [Courier(channel) for channel in channels if not isinstance(channel, Command)]
        self._faults_since_s: dict[str, float] = {}
        self._told: set[str] = set()

    def alarm(self, status: Status, sounds: bool) -> None:
        """Call it after each judgement."""
        for courier, recipient, call in zip(
            self.couriers, self._settings.all_recipients, status.calls, strict=True
        ):
            worded = partial(self._wording.notice, status, call, is_escalation=recipient.delay_minutes > 0)
            if call.is_new:
                courier.post(worded())
            courier.stand(call.stands, worded)
        if sounds:
            # The wearer's name stays out of the log.
            notice = self._wording._replace(wearer=None).notice(status)
            log.warning("ALARM %s. %s", notice.title, notice.body)

    def faults(self, faults: Sequence[str]) -> None:
        """Takes the present ones, and tells of each once, when it has lasted."""
        now_s = time.monotonic()
        self._faults_since_s = {fault: self._faults_since_s.get(fault, now_s) for fault in faults}
        lasting = [fault for fault, since_s in self._faults_since_s.items() if now_s - since_s >= LASTING_S]
        for courier in self._fault_couriers:
            if not self._told.issuperset(lasting):
                courier.post(Notice(self._wording.title("Receiver fault"), " ".join(lasting), {}))
            courier.stand(bool(lasting))
        self._told = set(lasting)

    def out_of_order(self, why: str) -> None:
        """Sounds `no_data` for everyone, since no delay is being timed. The log may be what is stuck."""
        if not self._wording.label:
            # It must get through a phone's quiet hours, since no alarm of a low can follow it.
            notice = self._wording.notice(Status(NO_DATA)).saying(why)._replace(is_urgent=True)
            for courier in self.couriers:
                courier.post(notice)

    @contextmanager
    def watching(self, idle_s: Callable[[], float], sound: Callable[[str], None]) -> Iterator[None]:
        """Calls `sound` while the loop in the block is stuck, as behind a terminal that takes no output."""
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(STUCK_S / 4):
                if idle_s() > STUCK_S:
                    sound("The receiver is stuck, and cannot warn of a low.")
                    ended.wait(self._settings.repeat_s("low"))

        threading.Thread(target=watch, name="watch", daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def close(self) -> None:
        for courier in self.couriers + self._fault_couriers:
            courier.close()
