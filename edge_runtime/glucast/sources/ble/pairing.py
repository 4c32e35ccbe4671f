"""Bonds with a sensor, and proves that it can be read."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from bleak import BleakClient
from bleak.exc import BleakGATTProtocolError

from glucast.errors import GlucastError
from glucast.sources.base import SourceError
from glucast.sources.ble import meaning, packets
from glucast.sources.ble.radio import AskPasskey, OutOfRangeError, Radio, is_secured

_FIND_S = 60.0
_PAIR_S = 60.0
_READ_S = 30.0
_PROBE_S = 10.0
_MAY_BE_SECURED = "The sensor has added security (service 0x183D), so glucast may get no readings from it."


class Paired(NamedTuple):
    address: str
    """The sensor's lasting address, which one with a private address gives only when it bonds."""
    running: bool
    hours_left: int | None
    notices: list[str]
    """Sentences on what the sensor needs, or on why it has no reading."""


async def pair(radio: Radio, address: str, ask: AskPasskey, *, again: bool = False) -> Paired:
    """Keeps a bond that exists, unless `again`: a sensor with room for one may never grant another."""
    device = await radio.find(address, _FIND_S)
    if again:
        await radio.forget(device)
        try:
            device = await radio.find(address, _FIND_S)
        except OutOfRangeError as error:
            # The key that turned a private address into the lasting one went with the bond.
            raise SourceError(
                "the old bond is forgotten, but the sensor is no longer heard at this address: "
                "run 'glucast scan', and pair with the address that it lists"
            ) from error
    given = False
    why_not_given: str | None = None

    async def ask_and_note() -> int:
        nonlocal given, why_not_given
        why_not_given = "the sensor stopped waiting for its passkey: try again, or give --passkey"
        try:
            passkey = await ask()
        except GlucastError as error:
            why_not_given = str(error)
            raise
        given, why_not_given = True, None
        return passkey

    try:
        async with (
            radio.agent(device, ask_and_note),
            radio.connect(device, _PAIR_S, pair=True) as client,
            asyncio.timeout(_READ_S),
        ):
            return await _describe(client)
    except Exception as error:
        # BlueZ has one name for nearly every failure to pair. How far the passkey got tells them apart.
        if why_not_given:
            raise SourceError(why_not_given) from error
        if given and "AuthenticationFailed" in str(error):
            raise SourceError("the sensor refused the passkey") from error
        if "Error.Authentication" in str(error) and await _probe_security(radio, address):
            raise SourceError(meaning.SECURED) from error
        raise


async def _probe_security(radio: Radio, address: str) -> bool:
    """A sensor lists its services without a bond. One with added security may never grant a bond."""
    with suppress(Exception):
        async with radio.connect(await radio.find(address, _PROBE_S), _PROBE_S) as client:
            return is_secured(client)
    return False


async def _describe(client: BleakClient) -> Paired:
    has_crc = packets.parse_feature(bytes(await client.read_gatt_char(packets.FEATURE))).has_crc
    status = packets.parse_status(bytes(await client.read_gatt_char(packets.STATUS)), has_crc)
    running, hours_left = not status.flags & packets.Flag.SESSION_STOPPED, None
    with suppress(packets.PacketError, BleakGATTProtocolError):
        run_time = bytes(await client.read_gatt_char(packets.RUN_TIME))
        hours_left = max(packets.parse_run_time_hours(run_time, has_crc) - status.offset_min // 60, 0)
    # A sensor that only wants its clock set may have readings, and the advice covers that.
    without_clock = status._replace(flags=status.flags & ~packets.Flag.TIME_SYNC_REQUIRED)
    cause = meaning.why_stopped(status) or meaning.why_no_glucose(without_clock)
    notices = [f"{cause[0].upper()}{cause[1:]}."] if cause else []
    notices += meaning.advice(status.flags) + [_MAY_BE_SECURED] * is_secured(client)
    return Paired(client.address, running, hours_left if running else None, notices)
