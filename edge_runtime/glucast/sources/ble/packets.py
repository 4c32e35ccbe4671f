"""The values of the Continuous Glucose Monitoring Service (0x181F). Needs only the standard library."""

import enum
import math
import struct
from datetime import datetime, timedelta
from typing import NamedTuple

from glucast.sources.base import SourceError

SERVICE, MEASUREMENT, FEATURE, STATUS, START_TIME, RUN_TIME, RACP, SOCP = (
    f"0000{number:04x}-0000-1000-8000-00805f9b34fb"
    for number in (0x181F, 0x2AA7, 0x2AA8, 0x2AA9, 0x2AAA, 0x2AAB, 0x2A52, 0x2AAC)
)

# The Authorization Control Service, with which a sensor can keep its values for its maker's app.
AUTHORIZATION_SERVICE = SERVICE.replace("181f", "183d")

FEATURE_CRC = 1 << 12
MAX_OFFSET_MIN = 0xFFFF

# The Record Access Control Point: opcodes, operators, the one filter, and response codes.
REPORT_RECORDS, COUNT_RESPONSE, RESPONSE = 1, 5, 6
ALL, AT_LEAST, LAST = 1, 3, 6
BY_OFFSET = 1
SUCCESS, OPCODE_UNSUPPORTED, OPERATOR_UNSUPPORTED, NO_RECORDS, OPERAND_UNSUPPORTED = 1, 2, 4, 6, 9
REQUEST_NEWEST = bytes([REPORT_RECORDS, LAST])

# The Specific Ops Control Point, which the collector never writes to.
GET_INTERVAL, INTERVAL, START_SESSION, SOCP_RESPONSE = 0x02, 0x03, 0x1A, 0x1C

# A record's flags. The status octets come highest flag first; some libraries have them reversed.
HAS_TREND, HAS_QUALITY = 0x01, 0x02
HAS_OCTET = (0x80, 0x40, 0x20)

_SHORTEST_RECORD = 6
_SPECIAL = {0x07FF: math.nan, 0x0800: math.nan, 0x0801: math.nan, 0x07FE: math.inf, 0x0802: -math.inf}


class PacketError(SourceError):
    """Bytes that are not a value of the service."""


class Flag(enum.IntEnum):
    """The bits of the sensor's status annunciation that glucast acts on."""

    SESSION_STOPPED = 1 << 0
    BATTERY_LOW = 1 << 1
    WRONG_SENSOR_TYPE = 1 << 2
    MALFUNCTION = 1 << 3
    DEVICE_FAULT = 1 << 5
    TIME_SYNC_REQUIRED = 1 << 8
    CALIBRATION_NOT_ALLOWED = 1 << 9
    CALIBRATION_RECOMMENDED = 1 << 10
    CALIBRATION_REQUIRED = 1 << 11
    TOO_HOT = 1 << 12
    TOO_COLD = 1 << 13
    BELOW_RANGE = 1 << 22
    ABOVE_RANGE = 1 << 23


class Record(NamedTuple):
    offset_min: int
    """Since the session began."""
    glucose_mg_dl: float
    """As sent, so it may be NaN or infinite."""
    flags: int = 0
    trend_mg_dl_min: float | None = None
    quality_percent: float | None = None


class Feature(NamedTuple):
    bits: int
    sample_type: int
    sample_location: int

    @property
    def has_crc(self) -> bool:
        return bool(self.bits & FEATURE_CRC)


class Status(NamedTuple):
    offset_min: int
    flags: int


class StartTime(NamedTuple):
    local: datetime | None
    zone_quarters: int | None
    dst_quarters: int | None

    @property
    def utc(self) -> datetime | None:
        if self.local is None or self.zone_quarters is None or self.dst_quarters is None:
            return None
        return self.local - timedelta(minutes=15 * (self.zone_quarters + self.dst_quarters))


class Control(NamedTuple):
    """A request or an answer on either control point, with the fields that its opcode has."""

    opcode: int
    operator: int | None = None
    filter_type: int | None = None
    number: int | None = None
    """An offset to filter by, a count of records, or an interval in minutes."""
    request_opcode: int | None = None
    code: int | None = None


def crc16(data: bytes) -> int:
    """CRC-16/MCRF4XX. binascii.crc_hqx is the unreflected variant, and gives other results."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return crc


def sfloat(word: int) -> float:
    """IEEE 11073's 16-bit decimal float."""
    if word in _SPECIAL:
        return _SPECIAL[word]
    mantissa, exponent = (word & 0xFFF ^ 0x800) - 0x800, (word >> 12 ^ 8) - 8
    # 955 / 10 is exactly 95.5, which 955 * 0.1 is not.
    return mantissa * 10.0**exponent if exponent >= 0 else mantissa / 10.0**-exponent


def split_records(notification: bytes) -> list[bytes]:
    """Cuts by the size bytes, so that one bad record does not cost the others. A bad size ends the cuts."""
    pieces, at = [], 0
    while at < len(notification):
        size = notification[at] if notification[at] >= _SHORTEST_RECORD else len(notification)
        pieces.append(notification[at : at + size])
        at += size
    return pieces


def parse_record(data: bytes, has_crc: bool) -> Record:
    if len(data) < _SHORTEST_RECORD or data[0] != len(data):
        raise PacketError("a record has the wrong length")
    present = data[1]
    octets = [place for place, flag in enumerate(HAS_OCTET) if present & flag]
    extras = [flag for flag in (HAS_TREND, HAS_QUALITY) if present & flag]
    glucose, offset_min, *rest = _unpack(f"<2xHH{len(octets)}B{len(extras)}H", data, has_crc, "a record")
    flags = sum(octet << 8 * place for place, octet in zip(octets, rest, strict=False))
    values = dict(zip(extras, map(sfloat, rest[len(octets) :]), strict=True))
    return Record(offset_min, sfloat(glucose), flags, values.get(HAS_TREND), values.get(HAS_QUALITY))


def parse_feature(data: bytes) -> Feature:
    low, high, sample, _ = _unpack("<HBBH", data, False, "the feature list")
    feature = Feature(low | high << 16, sample & 0xF, sample >> 4)
    if feature.has_crc:
        _body(data, True, "the feature list")
    return feature


def parse_status(data: bytes, has_crc: bool) -> Status:
    offset_min, low, high = _unpack("<HHB", data, has_crc, "the status")
    return Status(offset_min, low | high << 16)


def parse_start_time(data: bytes, has_crc: bool) -> StartTime:
    year, month, day, hour, minute, second, zone, dst = _unpack("<H5BbB", data, has_crc, "the start time")
    local = None
    if year and month and day:
        try:
            local = datetime(year, month, day, hour, minute, second)
        except ValueError:
            raise PacketError("the start time is not a date") from None
        if not 1582 <= year < 9999:
            raise PacketError("the start time is not a date")
    return StartTime(local, zone if -48 <= zone <= 56 else None, dst if dst in (0, 2, 4, 8) else None)


def parse_run_time_hours(data: bytes, has_crc: bool) -> int:
    return _unpack("<H", data, has_crc, "the run time")[0]


def parse_racp(data: bytes) -> Control:
    if len(data) < 2:
        raise PacketError("a record access value has the wrong length")
    opcode, operator, operand = data[0], data[1], data[2:]
    if opcode == RESPONSE:
        request_opcode, code = _unpack("BB", operand, False, "a record access response")
        return Control(opcode, operator, request_opcode=request_opcode, code=code)
    if opcode == COUNT_RESPONSE:
        return Control(opcode, operator, number=_unpack("<H", operand, False, "a count of records")[0])
    if operator == AT_LEAST:
        return Control(opcode, operator, *_unpack("<BH", operand, False, "a record access request"))
    return Control(opcode, operator)


def parse_socp(data: bytes, has_crc: bool) -> Control:
    match list(_body(data, has_crc, "a control value")):
        case [opcode, request_opcode, code] if opcode == SOCP_RESPONSE:
            return Control(opcode, request_opcode=request_opcode, code=code)
        case [opcode, interval_min, *_] if opcode == INTERVAL:
            return Control(opcode, number=interval_min)
        case [opcode, *_] if opcode not in (SOCP_RESPONSE, INTERVAL):
            return Control(opcode)
    raise PacketError("a control value has the wrong length")


def request_records(from_offset_min: int) -> bytes:
    """This and REQUEST_NEWEST are all that the collector ever writes."""
    if from_offset_min == 0:
        return bytes([REPORT_RECORDS, ALL])
    return struct.pack("<BBBH", REPORT_RECORDS, AT_LEAST, BY_OFFSET, min(from_offset_min, MAX_OFFSET_MIN))


def _body(data: bytes, has_crc: bool, what: str) -> bytes:
    if not has_crc:
        return data
    if data[-2:] != crc16(data[:-2]).to_bytes(2, "little"):
        raise PacketError(f"{what} fails its CRC")
    return data[:-2]


def _unpack(layout: str, data: bytes, has_crc: bool, what: str) -> tuple[int, ...]:
    if len(data) != struct.calcsize(layout) + 2 * has_crc:
        raise PacketError(f"{what} has the wrong length")
    return struct.unpack(layout, _body(data, has_crc, what))
