"""The Bluetooth source: one link after another, for as long as the receiver runs."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from typing import TypeVar

from glucast.sources.base import Resume, Sink, Source, SourceError
from glucast.sources.ble.failures import explain
from glucast.sources.ble.link import Feed, Link, Timing
from glucast.sources.ble.radio import OutOfRangeError, Radio

log = logging.getLogger(__name__)

OpenRadio = Callable[[], AbstractAsyncContextManager[Radio]]
T = TypeVar("T")

_POLL_S = 0.5


def open_radio() -> AbstractAsyncContextManager[Radio]:
    return nullcontext(Radio())


class BleSource(Source):
    def __init__(self, choose: Callable[[], str], name: str, opener: OpenRadio) -> None:
        """`choose` gives the address, and is asked again and again: each new sensor has a new one."""
        self.name = name
        self._choose = choose
        self._address = choose()
        self._open_radio = opener

    def fetch(self, sink: Sink, resume: Resume) -> None:
        feed = Feed(self._address, sink, resume.bookmark, Timing())
        with_radio(self._open_radio, lambda radio: _visit(radio, feed, Link(feed), once=True))
        if feed.problem and not feed.has_delivered and resume.newest_time_s is None:
            # With no reading to show the problem beside, it is the cause of the failure.
            raise SourceError(feed.problem)

    def follow(self, sink: Sink, resume: Resume, stop: threading.Event) -> None:
        feed = Feed(self._address, sink, resume.bookmark, Timing())
        while not stop.is_set():
            # A new event loop gives bleak a new picture of BlueZ. It never notices that bluetoothd has
            # crashed, and would go on using links and scans that are gone.
            with_radio(self._open_radio, lambda radio: self._collect_until_changed(radio, feed, stop))
            if feed.address != self._address:
                log.info("Another sensor has been paired, and is followed from now on.")
                feed.address, feed.session = self._address, None

    async def _collect_until_changed(self, radio: Radio, feed: Feed, stop: threading.Event) -> None:
        collecting = asyncio.create_task(collect(radio, feed))
        while not (stop.is_set() or collecting.done()) and feed.address == self._address:
            await asyncio.wait([collecting], timeout=_POLL_S)
            with suppress(SourceError):
                self._address = self._choose()
        collecting.cancel()
        await asyncio.wait([collecting])
        if not collecting.cancelled():
            collecting.result()


async def collect(radio: Radio, feed: Feed) -> None:
    """Makes one link after another, with a pause after each. Returns after one that never worked."""
    while True:
        link, listened = Link(feed), False
        try:
            await _visit(radio, feed, link, once=False)
        except Exception as error:
            # Not only BleakError: a D-Bus that goes away raises EOFError, OSError and failed assertions.
            feed.report(explain(error))
            listened = isinstance(error, OutOfRangeError)
        task = asyncio.current_task()
        if task and task.cancelling():
            # An error during the clean-up has taken the place of the cancellation.
            raise asyncio.CancelledError
        # Listening is a wait in itself, and a long pause could miss a sensor that seldom advertises.
        if link.worked or listened:
            feed.retry_s = feed.timing.first_retry_s
        await asyncio.sleep(feed.retry_s)
        feed.retry_s = min(2 * feed.retry_s, feed.timing.longest_retry_s)
        if not link.worked:
            return


def with_radio(opener: OpenRadio, job: Callable[[Radio], Awaitable[T]]) -> T:
    """Runs a job to its end, and turns any failure into a SourceError."""

    async def run() -> T:
        async with opener() as radio:
            return await job(radio)

    try:
        return asyncio.run(run())
    except Exception as error:
        raise SourceError(explain(error)) from error


async def _visit(radio: Radio, feed: Feed, link: Link, *, once: bool) -> None:
    device = await radio.find(feed.address, feed.timing.find_s)
    async with radio.connect(device, feed.timing.answer_s) as client:
        await link.collect(client, once=once)
