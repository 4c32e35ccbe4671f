"""Tells people of an alarm. Each channel has its own thread, so a broken one delays nothing else."""

import contextlib
import inspect
import logging
import os
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from glucast import extras
from glucast.errors import GlucastError
from glucast.receiver.notice import Notice
from glucast.receiver.policy import EPISODE_END_S
from glucast.receiver.priority import at_high_priority
from glucast.receiver.settings import SECRET_VARIABLES, Settings, SettingsError

TIMEOUT_S = 60.0
YIELD_S = 3.0
"""A command that has run this long gives way to a newer alarm, or to a snooze."""
RETRIES_S = (5.0, 15.0, 30.0, 60.0)
"""The last wait repeats for as long as the alarm stands."""
OUTDATED_S = 30.0
_MAX_WAITING = 1_000

log = logging.getLogger("glucast")


class NotifyError(GlucastError):
    """A notice did not get through. The message never holds a URL or a command."""


class Channel(Protocol):
    name: str

    def send(self, notice: Notice, superseded: Callable[[], bool]) -> None:
        """Returns within TIMEOUT_S. Raises NotifyError if the notice did not get through."""


class Command:
    """The values go in its environment and never into its text, so none of them can become code."""

    def __init__(self, command: str, name: str = "the alarm command") -> None:
        self._command, self.name = command, name

    def send(self, notice: Notice, superseded: Callable[[], bool]) -> None:
        private = {*SECRET_VARIABLES, "NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID"}
        environment = {name: value for name, value in os.environ.items() if name not in private}
        try:
            process = subprocess.Popen(
                self._command,
                shell=True,
                env=environment | dict(notice.environment),
                stdin=subprocess.DEVNULL,
                stdout=2,  # Standard output carries the rows.
                start_new_session=True,
            )
        except OSError as error:
            raise NotifyError(f"it could not start: {error.strerror}") from error
        started_s = time.monotonic()
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                if code := process.wait(0.1):
                    raise NotifyError(f"it ended with exit code {code}")
                return
            ran_s = time.monotonic() - started_s
            if ran_s > TIMEOUT_S or (ran_s > YIELD_S and superseded()):
                _end(process)
                if ran_s > TIMEOUT_S:
                    raise NotifyError(f"it was still running after {TIMEOUT_S:g} s")
                return


def _end(process: "subprocess.Popen[bytes]") -> None:
    """Ends it and its children, gently at first, so that it can switch its buzzer off."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            os.killpg(process.pid, number)
            process.wait(1)


class AppriseUrl:
    def __init__(self, url: str, label: str) -> None:
        apprise = extras.load("apprise", "notify")
        # Its warnings quote URLs, and those hold tokens.
        logging.getLogger("apprise").propagate = False
        # To keep a time limit, newer versions send from one small pool of threads. A service that hangs
        # would fill it, shut out every other URL, and keep the process from ending.
        has_limit = "service_timeout" in inspect.signature(apprise.AppriseAsset).parameters
        asset = apprise.AppriseAsset(service_timeout=0) if has_limit else None
        self._url, self._new_apprise = url, partial(apprise.Apprise, asset=asset)
        self._apprise = self._open(url)
        if not len(self._apprise):
            raise SettingsError(f"notify: Apprise cannot use the address of {label}")
        if len(self._apprise) > 1:
            # They would fail, and be tried again, as one.
            raise SettingsError(f"notify: {label} holds several URLs; give each on its own")
        self.name = f"{label} ({self._apprise[0].service_name})"

    def send(self, notice: Notice, superseded: Callable[[], bool]) -> None:
        causes: list[str | None] = []
        until_s = time.monotonic() + TIMEOUT_S
        # Apprise's timeouts for a socket do not end a name lookup, or a reply that trickles.
        thread = threading.Thread(
            target=lambda: causes.append(self._attempt(notice, until_s)), name="apprise", daemon=True
        )
        thread.start()
        thread.join(TIMEOUT_S)
        if cause := causes[0] if causes else "it timed out":
            raise NotifyError(cause)

    def _open(self, url: str) -> Any:
        """It is empty if any part of the address is of no use."""
        opened = self._new_apprise()
        if not opened.add(url):
            opened.clear()
        for service in opened:
            # An optional service's failure is reported as success.
            service.optional = False
        return opened

    def _attempt(self, notice: Notice, until_s: float) -> str | None:
        """Returns why it failed, if it did."""
        raised = None
        if notice.is_urgent:
            # Opened for this message alone, so that a URL holds no second service in between.
            with contextlib.suppress(Exception):
                raised = at_high_priority(self._url, self._open)
        if _is_sent(self._apprise if raised is None else raised, notice):
            return None
        if raised is not None and time.monotonic() < until_s and _is_sent(self._apprise, notice):
            # It may have woken nobody, so it is tried again.
            return "it went only at the ordinary priority"
        return "the service is unreachable or refused"


def _is_sent(opened: Any, notice: Notice) -> bool:
    with contextlib.suppress(Exception):
        return bool(opened.notify(notice.body, notice.title, notify_type=notice.kind, body_format="text"))
    return False


def open_channels(settings: Settings) -> list[Channel]:
    """One for each of `Settings.all_recipients`."""
    return [
        Command(each.command, each.label) if each.command else AppriseUrl(each.url or "", each.label)
        for each in settings.all_recipients
    ]


class Courier:
    """Carries notices to one channel in order, and retries the last for as long as its alarm stands."""

    def __init__(self, channel: Channel) -> None:
        self.problem: str | None = None
        self.has_delivered = False
        """Whether the notice that was posted last has got through."""
        self._channel = channel
        self._changed = threading.Condition()
        self._waiting: deque[tuple[Notice, float]] = deque(maxlen=_MAX_WAITING)
        self._standing = self._closing = self._abandoned = False
        self._renew: Callable[[], Notice] | None = None
        self._thread = threading.Thread(target=self._work, name="courier", daemon=True)
        self._thread.start()

    def post(self, notice: Notice) -> None:
        with self._changed:
            self._waiting.append((notice, time.monotonic()))
            self._standing, self._renew, self.has_delivered = True, None, False
            self._changed.notify()

    def stand(self, standing: bool, renew: Callable[[], Notice] | None = None) -> None:
        """While no alarm stands, because it is over or snoozed, retries pause and a command is ended.

        `renew` words a retry as of now. Sent late, "low in about 20 minutes" would promise time that is gone.
        """
        self._renew = renew if standing else None
        if standing != self._standing:
            with self._changed:
                self._standing = standing
                self._changed.notify()

    def close(self, timeout_s: float = 10.0) -> None:
        """Gives what is waiting its first try, and leaves no command behind."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(timeout_s)
        self._abandoned = True
        self._thread.join(YIELD_S + 3)

    def _superseded(self) -> bool:
        return bool(self._waiting) or not self._standing or self._closing

    def _work(self) -> None:
        while not self._abandoned:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    return
                notice, posted_s = self._waiting.popleft()
                if self._waiting and time.monotonic() - posted_s > OUTDATED_S:
                    continue
            failures = 0
            while not self._send(notice) and self._await_retry(failures):
                failures += 1
                notice = renew() if (renew := self._renew) else notice

    def _await_retry(self, failures: int) -> bool:
        def moved_on() -> bool:
            return bool(self._waiting) or self._closing

        with self._changed:
            self._changed.wait_for(moved_on, RETRIES_S[min(failures, len(RETRIES_S) - 1)])
            # A low that wavers and comes back is not posted again, and nobody has heard of it yet.
            self._changed.wait_for(lambda: self._standing or moved_on(), EPISODE_END_S)
            return self._standing and not moved_on()

    def _send(self, notice: Notice) -> bool:
        try:
            self._channel.send(notice, self._superseded)
        except Exception as error:
            cause = str(error) if isinstance(error, NotifyError) else type(error).__name__
            problem = f"An alarm did not get through to {self._channel.name}: {cause}."
            if problem != self.problem:
                log.error("%s", problem)
            self.problem = problem
            return False
        with self._changed:
            self.problem, self.has_delivered = None, not self._waiting
        return True
