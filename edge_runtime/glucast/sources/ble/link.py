"""What the collector does on one connection: live records, backfill, and a watch for silence."""

import asyncio
import logging
from contextlib import suppress
from typing import NamedTuple

from bleak import BleakClient
from bleak.args.bluez import BlueZNotifyArgs
from bleak.exc import BleakGATTProtocolError

from glucast.sources.base import Sink, SourceError
from glucast.sources.ble import meaning, packets
from glucast.sources.ble.packets import Flag, PacketError, Record, StartTime, Status
from glucast.sources.ble.problems import SILENT, find_problem
from glucast.sources.ble.radio import is_secured
from glucast.sources.ble.session import WHOLE_SESSION_MIN, Session, identify

log = logging.getLogger(__name__)

_FRESH_MIN = 20
_QUICK_BACKFILLS = 3
_SLOW_BACKFILL_MIN = 30
# Twice what a session can hold.
_MAX_WAITING = 2 * (packets.MAX_OFFSET_MIN + 1)
# AcquireNotify, which some releases of bleak prefer, lets the end of a backfill overtake its records.
_IN_ORDER: BlueZNotifyArgs = {"use_start_notify": True}


class Timing(NamedTuple):
    hold_s: float = 3.0
    """The longest that a fresh reading waits for the history before it."""
    poll_s: float = 60.0
    """How often a quiet link is asked for the sensor's status."""
    settle_poll_s: float = 5.0
    """The same, while readings wait for the sensor's count of minutes to move."""
    answer_s: float = 30.0
    find_s: float = 60.0
    first_retry_s: float = 1.0
    longest_retry_s: float = 30.0


class Feed:
    """What outlives a link: the session, the back-off, and what the receiver has been told."""

    def __init__(self, address: str, sink: Sink, bookmark: str | None, timing: Timing) -> None:
        self.address = address
        self.sink = sink
        self.timing = timing
        self.session = Session.from_bookmark(bookmark, address)
        self.retry_s = timing.first_retry_s
        self.problem: str | None = None
        self.has_delivered = False

    def report(self, problem: str | None) -> None:
        if problem != self.problem:
            self.problem = problem
            self.sink.report(problem)


class Link:
    """One connection, from the first read until it fails."""

    _session: Session
    _status: Status

    def __init__(self, feed: Feed) -> None:
        self.worked = False
        self._feed = feed
        self._timing = feed.timing
        self._has_crc = False
        self._wake = asyncio.Event()
        self._waiting: list[Record] = []
        self._received_min: dict[int, None] = {}
        """The offsets since the last request, in order of arrival."""
        self._windows_min: list[int] = []
        """The requests that this backfill has yet to make."""
        self._hold: asyncio.TimerHandle | None = None
        self._delivered_to: tuple[str, int] | None = None
        self._answer: int | None = None
        self._damage: str | None = None
        self._backfill_due = True
        self._backfill_after_min = 0.0
        self._heard_min = 0.0

    async def collect(self, client: BleakClient, *, once: bool) -> None:
        self._client, self._once, self._secured = client, once, is_secured(client)
        self._has_crc = packets.parse_feature(await self._read(packets.FEATURE)).has_crc
        await self._sync()
        try:
            async with asyncio.timeout(self._timing.answer_s):
                await client.start_notify(packets.MEASUREMENT, self._on_measurement, bluez=_IN_ORDER)
                await client.start_notify(packets.RACP, self._on_answer, bluez=_IN_ORDER)
            while True:
                while self._wants_backfill():
                    await self._backfill()
                self._deliver()
                self._received_min.clear()
                self._feed.report(self._problem())
                self.worked = True
                if once:
                    return
                if not self._waiting:
                    timing = self._timing
                    with suppress(TimeoutError):
                        await self._next_packet(
                            timing.settle_poll_s if self._session.is_waiting() else timing.poll_s
                        )
                await self._sync()
                self._check_silence()
        finally:
            self._deliver()

    async def _read(self, uuid: str) -> bytes:
        async with asyncio.timeout(self._timing.answer_s):
            return bytes(await self._client.read_gatt_char(uuid))

    async def _next_packet(self, timeout_s: float) -> None:
        self._wake.clear()
        async with asyncio.timeout(timeout_s):
            await self._wake.wait()

    async def _read_start(self) -> StartTime | None:
        # Readings matter more than a date that only helps to tell sessions apart.
        with suppress(PacketError, BleakGATTProtocolError):
            return packets.parse_start_time(await self._read(packets.START_TIME), self._has_crc)
        return None

    async def _sync(self) -> None:
        """Reads the status: it times the records, shows a new session, and proves that the link is alive."""
        feed, earlier = self._feed, set(self._waiting)
        start = await self._read_start()
        status = packets.parse_status(await self._read(packets.STATUS), self._has_crc)
        known = feed.session
        was_running = self.worked and self._session.clock.known
        session = identify(known, feed.address, status, start)
        if session is not known or not was_running:
            if known and session is not known:
                log.info("The sensor has begun a new session.")
            # What is waiting may be of either session; the backfill brings the new one's again.
            self._waiting.clear()
            self._backfill_due, self._backfill_after_min, self._windows_min = True, 0.0, []
            self._heard_min = session.clock.now_min()
        feed.session = self._session = session
        self._status = status
        self._accept()
        if not earlier.isdisjoint(self._waiting):
            self._damage = "a record is ahead of the sensor's own clock"
            self._waiting = [record for record in self._waiting if record not in earlier]
        feed.sink.advise(meaning.advice(status.flags))

    def _on_measurement(self, _: object, notification: bytearray) -> None:
        for piece in packets.split_records(bytes(notification)):
            try:
                record = packets.parse_record(piece, self._has_crc)
            except PacketError as error:
                self._damage, self._backfill_due = str(error), True
                continue
            if len(self._waiting) < _MAX_WAITING:
                self._waiting.append(record)
            if not self._hold and record.offset_min > self._session.clock.now_min() - _FRESH_MIN:
                # A timer, so that no slow read or long backfill can keep a low from the receiver.
                self._hold = asyncio.get_running_loop().call_later(self._timing.hold_s, self._deliver)
        self._wake.set()

    def _on_answer(self, _: object, indication: bytearray) -> None:
        with suppress(PacketError):
            answer = packets.parse_racp(bytes(indication))
            if answer.request_opcode == packets.REPORT_RECORDS:
                self._answer = answer.code
                self._wake.set()

    def _accept(self) -> None:
        """Gives the session the records that came. Those ahead of the clock wait for the next status."""
        session, waiting, self._waiting = self._session, self._waiting, []
        if not session.clock.known:
            return
        for record in waiting:
            if session.is_ahead(record):
                self._waiting.append(record)
                continue
            self._received_min[record.offset_min] = None
            if session.accept(record):
                self._heard_min = max(self._heard_min, record.offset_min)

    def _deliver(self) -> None:
        if self._hold:
            self._hold.cancel()
            self._hold = None
        self._accept()
        feed, session = self._feed, self._session
        if self._once and session.is_waiting():
            session.clock.settle_by_estimate()
            log.warning("The sensor's count of minutes may lag, so the ages of its readings are estimates.")
        samples, place = session.take_samples(), (session.name, session.backfill_min)
        feed.has_delivered |= bool(samples)
        if session.is_waiting():
            # No bookmark, or a restart would skip the readings that are held back.
            if samples:
                feed.sink.deliver(samples, None)
        elif samples or place != self._delivered_to:
            self._delivered_to = place
            feed.sink.deliver(samples, session.bookmark())

    def _wants_backfill(self) -> bool:
        session = self._session
        # The status is not read during a request, so a long one would prolong a wait for the clock.
        has_more = (bool(self._windows_min) or session.has_hole()) and not session.is_waiting()
        wanted = self._backfill_due or has_more
        return wanted and session.clock.known and session.clock.now_min() >= self._backfill_after_min

    async def _backfill(self) -> None:
        """Makes the next request of a backfill, whose windows reach ever further back."""
        session, failures = self._session, self._session.failed_backfills
        self._accept()
        self._received_min.clear()
        self._windows_min = self._windows_min or session.windows_min()
        window_min = self._windows_min[0]
        from_min = session.first_missing_min(window_min)
        # A millisecond's grace, or rounding could leave out the very record that set the clock.
        asked_min = int(session.clock.now_min() + 1e-5)
        self._backfill_due, self._damage = False, None
        try:
            code = await self._request(packets.request_records(from_min))
            if code in (packets.OPERATOR_UNSUPPORTED, packets.OPERAND_UNSUPPORTED) and from_min:
                if await self._request(packets.REQUEST_NEWEST) == packets.SUCCESS and not self._damage:
                    self._deliver_newest()
                from_min, self._windows_min = 0, [WHOLE_SESSION_MIN]
                code = await self._request(packets.request_records(0))
        except BaseException as error:
            self._keep_progress(from_min, asked_min)
            if not isinstance(error, TimeoutError):
                raise
            if failures[window_min] < _QUICK_BACKFILLS:
                failures[window_min] += 1
                raise SourceError("the sensor did not finish sending its stored readings") from error
            code = None
        finished = code in (packets.SUCCESS, packets.NO_RECORDS)
        if not finished or self._backfill_due:
            failures[window_min] += 1
            self._backfill_due = True
            if failures[window_min] < _QUICK_BACKFILLS:
                return
        del self._windows_min[0]
        if self._backfill_due and not self._windows_min:
            log.warning("Some stored readings are not to be had: %s.", self._damage or "the sensor refuses")
        # A record that is damaged every time is damaged in the sensor's memory, if others can be read.
        if finished and (session.newest or not self._backfill_due):
            self._backfill_due, failures[window_min] = False, 0
            session.close_holes(from_min, asked_min)
            self._deliver_newest()
        elif not self._windows_min:
            self._backfill_after_min = asked_min + _SLOW_BACKFILL_MIN

    async def _request(self, request: bytes) -> int | None:
        """The sensor's response code, once it has sent the records. None if it refuses the write."""
        self._answer = None
        try:
            async with asyncio.timeout(self._timing.answer_s):
                await self._client.write_gatt_char(packets.RACP, request, True)
        except BleakGATTProtocolError:
            return None
        while self._answer is None:
            await self._next_packet(self._timing.answer_s)
        self._accept()
        return self._answer

    def _deliver_newest(self) -> None:
        """Follows a request that ended with the sensor's newest record. Older ones may take minutes more."""
        self._session.limit_lag()
        self._deliver()
        if not self._problem():
            self._feed.report(None)

    def _keep_progress(self, from_min: int, asked_min: int) -> None:
        """Without this, a link that keeps dropping would never get to the end of a long backfill."""
        self._accept()
        # The newest may be a live record, which says nothing of those before it.
        stored = [offset for offset in self._received_min if from_min <= offset <= asked_min]
        if len(stored) > 2 and not self._backfill_due:
            stored.remove(max(stored))
            if stored == sorted(stored):
                self._session.close_holes(from_min, stored[-1])

    def _check_silence(self) -> None:
        quiet_min = self._session.clock.now_min() - self._heard_min
        expected = not (self._status.flags & Flag.SESSION_STOPPED or self._waiting)
        if expected and quiet_min > self._session.patience_min():
            raise SourceError(self._problem() or SILENT)

    def _problem(self) -> str | None:
        return find_problem(self._session, self._status, self._damage, secured=self._secured)
