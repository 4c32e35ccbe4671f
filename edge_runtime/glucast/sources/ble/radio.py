"""Finds a sensor and holds a connection to it, through bleak."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, NamedTuple

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice

from glucast.sources.base import SourceError
from glucast.sources.ble import meaning, packets
from glucast.sources.ble.failures import advice, is_refusal

log = logging.getLogger(__name__)

AskPasskey = Callable[[], Awaitable[int]]

# What BlueZ may take beyond a wait of our own, before it counts as stuck.
_GRACE_S = 15.0
# D-Bus waits 25 s for BlueZ to start, and its error says more than a timeout of ours.
_START_S = 30.0


class OutOfRangeError(SourceError):
    """Bluetooth works, but the sensor was not heard."""


class Nearby(NamedTuple):
    address: str
    name: str
    rssi_dbm: int | None
    """None for a sensor that is connected to this machine, and so does not advertise."""


class Radio:
    """This machine's adapter."""

    def __init__(self) -> None:
        self._scanner_options: dict[str, Any] = {}
        self._client_options: dict[str, Any] = {}

    async def scan(self, seconds: float) -> list[Nearby]:
        """The sensors that offer the service, strongest signal first."""
        async with asyncio.timeout(seconds + _START_S):
            heard = await BleakScanner.discover(
                seconds, return_adv=True, service_uuids=[packets.SERVICE], **self._scanner_options
            )
            found: dict[str, tuple[BLEDevice, int | None]]
            found = {address: (device, data.rssi) for address, (device, data) in heard.items()}
            found |= {device.address: (device, None) for device in await self._connected()}
        # Anyone nearby can choose a name, and it goes to a terminal.
        nearby = [
            Nearby(address, "".join(filter(str.isprintable, device.name or "")), rssi_dbm)
            for address, (device, rssi_dbm) in found.items()
        ]
        return sorted(nearby, key=lambda sensor: -(sensor.rssi_dbm or 0))

    async def find(self, address: str, seconds: float) -> BLEDevice:
        async with asyncio.timeout(seconds + _START_S):
            device = (
                await self._held(address)
                or await BleakScanner.find_device_by_address(address, seconds, **self._scanner_options)
                # A scan says nothing of an adapter that is turned off during it. This raises the error.
                or await self._held(address)
            )
        if device is None:
            raise OutOfRangeError("the sensor is out of range, or is connected to another device")
        return device

    @asynccontextmanager
    async def connect(
        self, device: BLEDevice, seconds: float, *, pair: bool = False
    ) -> AsyncIterator[BleakClient]:
        """A connection for the block, which ends at once with a SourceError if the link drops."""
        dropped = connected = secured = False
        limit = asyncio.timeout(seconds + _GRACE_S)

        def on_drop(_: BleakClient) -> None:
            nonlocal dropped
            dropped = True
            if connected and not limit.expired():
                limit.reschedule(0)

        # Only these: other services have a control point with the same UUID, and bleak will not choose.
        services = [packets.SERVICE, packets.AUTHORIZATION_SERVICE]
        client = BleakClient(device, on_drop, services, timeout=seconds, pair=pair, **self._client_options)
        try:
            async with limit:
                await client.connect()
                if pair:
                    # connect() does not pair on a link that BlueZ already had. This keeps a bond that exists.
                    await client.pair()
                # bleak may have lost a first link and made another.
                connected, dropped = True, not client.is_connected
                secured = not dropped and is_secured(client)
                limit.reschedule(0 if dropped else None)
                yield client
        except Exception as error:
            if secured and is_refusal(error):
                # Not the advice to pair again, which would cost the bond and cure nothing.
                raise SourceError(meaning.SECURED) from error
            failed = (dropped or isinstance(error, TimeoutError)) and not advice(error)
            if failed and not pair and _is_unpaired(device):
                # BlueZ answers a sensor's demand for encryption by trying to pair, and the link ends there.
                raise SourceError(
                    "the sensor is not paired with this machine: run 'glucast pair ADDRESS'"
                ) from error
            if connected and dropped:
                raise SourceError("the link to the sensor dropped") from error
            if failed and not connected:
                raise SourceError(
                    "the sensor is in range but does not connect; if that lasts, it may have lost its bond: "
                    "run 'glucast pair ADDRESS --again'"
                ) from error
            raise
        finally:
            connected = False
            await _release(client)

    async def forget(self, device: BLEDevice) -> None:
        async with asyncio.timeout(_GRACE_S):
            await BleakClient(device, **self._client_options).unpair()

    def agent(self, device: BLEDevice, ask: AskPasskey) -> AbstractAsyncContextManager[None]:
        """Answers the sensor's request for its passkey during the block."""
        from glucast.sources.ble.agent import passkey_agent

        return passkey_agent(device.details["path"], ask)

    async def _held(self, address: str) -> BLEDevice | None:
        """BlueZ keeps the link of a receiver that was killed, and a connected sensor does not advertise."""
        return next((device for device in await self._connected() if device.address == address), None)

    async def _connected(self) -> list[BLEDevice]:
        return await (await BleakAdapter.get()).get_connected_devices([packets.SERVICE])


def is_secured(client: BleakClient) -> bool:
    """Whether the sensor has added security. It is tried all the same, as that may guard only commands."""
    return client.services.get_service(packets.AUTHORIZATION_SERVICE) is not None


def _is_unpaired(device: BLEDevice) -> bool:
    return bool(device.details) and not device.details["props"]["Paired"]


async def _release(client: BleakClient) -> None:
    """Needed even after a drop, or BlueZ sends each later notification once for every old client."""
    try:
        async with asyncio.timeout(_GRACE_S):
            await client.disconnect()
    except Exception as error:
        log.debug("could not disconnect: %r", error)
