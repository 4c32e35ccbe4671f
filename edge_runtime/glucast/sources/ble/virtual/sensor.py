"""What a simulated sensor holds and answers. It has no clock: its owner moves it on."""

import math
import struct
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime

from glucast.sources.ble import packets
from glucast.sources.ble.packets import Flag, Record

_SESSION_HOURS = 14 * 24
_INTERSTITIAL_UNDER_SKIN = 0x59


def wave_mg_dl(time_s: float) -> float:
    """Swings from 62 to 188 mg/dL and back every three hours, so that a trial soon meets a low."""
    return round(125 + 63 * math.cos(time_s * math.tau / 10_800))


def with_crc(value: bytes) -> bytes:
    return value + packets.crc16(value).to_bytes(2, "little")


def _sfloat(value: float) -> int:
    if math.isnan(value):
        return 0x07FF
    if math.isinf(value):
        return 0x07FE if value > 0 else 0x0802
    return 0xF000 | round(value * 10) & 0xFFF if abs(value) < 204 else round(value) & 0xFFF


class Sensor:
    flags: int

    def __init__(
        self,
        start_s: int,
        *,
        period_min: int = 5,
        capacity: int = 4032,
        has_crc: bool = True,
        trace: Callable[[float], float] = wave_mg_dl,
        has_calendar: bool = True,
        counts_each_minute: bool = True,
        started: bool = True,
        session_hours: int | None = None,
        warm_up_min: int = 0,
    ) -> None:
        """The defaults are an ideal sensor that runs for ever.

        Nordic's bare-metal sample has no calendar, advances its count only with a measurement, and boots
        stopped. The nRF Connect SDK's stops after an hour. A SmartGuide warms up for an hour.
        """
        self.has_calendar = has_calendar
        self.counts_each_minute = counts_each_minute
        self.session_hours = session_hours
        self.warm_up_min = warm_up_min
        self.period_min = period_min
        self.has_crc = has_crc
        self.trace = trace
        self.records: deque[Record] = deque(maxlen=capacity)
        self.start_session(start_s)
        if not started:
            self.flags = Flag.SESSION_STOPPED

    def start_session(self, start_s: int) -> None:
        self.start_s, self.offset_min, self.flags = start_s, 0, 0
        self.records.clear()

    def advance(self, minutes: int) -> list[Record]:
        """Lets time pass, and returns the records that it has stored meanwhile."""
        if self.flags & Flag.SESSION_STOPPED:
            return []
        until_min = self.offset_min + minutes
        end_min = self.session_hours * 60 if self.session_hours else until_min + 1
        new = [
            self._measure(offset_min)
            for offset_min in range(self.offset_min + 1, min(until_min, end_min) + 1)
            if offset_min % self.period_min == 0
        ]
        self.offset_min = min(until_min, end_min)
        if self.offset_min == end_min:
            self.flags |= Flag.SESSION_STOPPED
        self.records.extend(new)
        return new

    def encode(self, record: Record) -> bytes:
        body, present = struct.pack("<HH", _sfloat(record.glucose_mg_dl), record.offset_min), 0
        for flag, octet in zip(packets.HAS_OCTET, record.flags.to_bytes(3, "little"), strict=True):
            if octet:
                body, present = body + bytes([octet]), present | flag
        return self._sealed(bytes([2 + len(body) + 2 * self.has_crc, present]) + body)

    def read(self, uuid: str) -> bytes:
        if uuid == packets.FEATURE:
            value = (packets.FEATURE_CRC * self.has_crc).to_bytes(3, "little")
            value += bytes([_INTERSTITIAL_UNDER_SKIN])
            return with_crc(value) if self.has_crc else value + b"\xff\xff"
        if uuid == packets.STATUS:
            count_min = self.offset_min - (
                0 if self.counts_each_minute else self.offset_min % self.period_min
            )
            return self._sealed(
                struct.pack("<H", count_min) + self._flags_at(count_min).to_bytes(3, "little")
            )
        if uuid == packets.START_TIME:
            start = (
                datetime.fromtimestamp(self.start_s, UTC).timetuple()[:6] if self.has_calendar else [0] * 6
            )
            return self._sealed(struct.pack("<H5BbB", *start, 0, 0))
        return self._sealed(struct.pack("<H", self.session_hours or _SESSION_HOURS))

    def report(self, value: bytes) -> tuple[list[Record], bytes]:
        """The records that a write to the RACP asks for, and the indication that follows them."""
        request = packets.parse_racp(value)
        records: list[Record] = []
        if request.opcode != packets.REPORT_RECORDS:
            code = packets.OPCODE_UNSUPPORTED
        elif request.operator not in (packets.ALL, packets.AT_LEAST, packets.LAST):
            code = packets.OPERATOR_UNSUPPORTED
        else:
            records = [record for record in self.records if record.offset_min >= (request.number or 0)]
            records = records[-1:] if request.operator == packets.LAST else records
            code = packets.SUCCESS if records else packets.NO_RECORDS
        return records, bytes([packets.RESPONSE, 0, request.opcode, code])

    def control(self, value: bytes) -> bytes:
        """The answer to a write to the SOCP."""
        opcode = packets.parse_socp(value, self.has_crc).opcode
        if opcode == packets.GET_INTERVAL:
            return self._sealed(bytes([packets.INTERVAL, self.period_min]))
        if opcode == packets.START_SESSION and self.flags & Flag.SESSION_STOPPED:
            self.start_session(self.start_s + self.offset_min * 60)
            return self._sealed(bytes([packets.SOCP_RESPONSE, opcode, packets.SUCCESS]))
        return self._sealed(bytes([packets.SOCP_RESPONSE, opcode, packets.OPCODE_UNSUPPORTED]))

    def _measure(self, offset_min: int) -> Record:
        glucose = math.nan if offset_min < self.warm_up_min else self.trace(self.start_s + offset_min * 60)
        return Record(offset_min, glucose, self._flags_at(offset_min))

    def _flags_at(self, offset_min: int) -> int:
        return self.flags | (Flag.MALFUNCTION if offset_min < self.warm_up_min else 0)

    def _sealed(self, value: bytes) -> bytes:
        return with_crc(value) if self.has_crc else value
