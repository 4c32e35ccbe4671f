"""Puts a simulated sensor on a Bumble link: advertising, passkey pairing and the GATT service."""

import asyncio
from collections import deque
from collections.abc import Coroutine, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from bumble import att, hci
from bumble.controller import Controller
from bumble.core import AdvertisingData, BaseBumbleError
from bumble.device import Connection, Device
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.host import Host
from bumble.keys import MemoryKeyStore
from bumble.link import LocalLink
from bumble.pairing import PairingConfig, PairingDelegate
from bumble.transport.common import AsyncPipeSink

from glucast.sources.ble import packets
from glucast.sources.ble.virtual.sensor import Sensor

ADDRESS = "F0:00:00:00:C6:01"
NAME = "Simulated CGM"
PASSKEY = 123456

ADVERTISING_MS = 20
_ATT_HEADER_BYTES = 3


async def power_on(link: LocalLink, address: str, delegate: PairingDelegate) -> Device:
    """A Bumble host with a controller of its own on `link`."""
    controller = Controller(address, link=link)
    device = Device(NAME, hci.Address(address), host=Host(controller, AsyncPipeSink(controller)))
    device.keystore = MemoryKeyStore()
    config = PairingConfig(delegate=delegate, identity_address_type=PairingConfig.AddressType.RANDOM)
    device.pairing_config_factory = lambda _: config
    await device.power_on()
    return device


class _PrintedPasskey(PairingDelegate):
    async def generate_passkey(self) -> int:
        return PASSKEY


class Peripheral:
    device: Device

    def __init__(self, sensor: Sensor, address: str = ADDRESS, *, secured: bool = False) -> None:
        """A `secured` one lists the Authorization Control Service, and refuses every read."""
        self.secured = secured
        self.sensor = sensor
        self.address = address
        self.connection: Connection | None = None
        self.writes: deque[tuple[str, bytes]] = deque(maxlen=1000)
        """The latest writes to any characteristic, to show what a collector does."""
        self._tasks: set[asyncio.Task[None]] = set()
        can = Characteristic.Properties
        guarded = att.Attribute.Permissions.from_string(
            "READABLE,WRITEABLE,READ_REQUIRES_AUTHENTICATION,WRITE_REQUIRES_AUTHENTICATION"
        )
        self._characteristics: dict[str, Characteristic[bytes]] = {
            uuid: Characteristic(
                uuid[4:8],
                properties,
                guarded,
                CharacteristicValue(partial(self._on_read, uuid), partial(self._on_write, uuid)),
            )
            for uuid, properties in {
                packets.MEASUREMENT: can.NOTIFY,
                packets.FEATURE: can.READ,
                packets.STATUS: can.READ,
                packets.START_TIME: can.READ | can.WRITE,
                packets.RUN_TIME: can.READ,
                packets.RACP: can.WRITE | can.INDICATE,
                packets.SOCP: can.WRITE | can.INDICATE,
            }.items()
        }

    async def start(self, link: LocalLink) -> None:
        delegate = _PrintedPasskey(PairingDelegate.DISPLAY_OUTPUT_ONLY)
        self.device = await power_on(link, self.address, delegate)
        self.device.add_service(Service(packets.SERVICE[4:8], list(self._characteristics.values())))
        if self.secured:
            self.device.add_service(Service(packets.AUTHORIZATION_SERVICE[4:8], []))
        self.device.on(Device.EVENT_CONNECTION, self._on_connection)
        await self.advertise()

    async def advertise(self) -> None:
        kind = AdvertisingData.Type
        data = AdvertisingData(
            [
                (kind.FLAGS, b"\x06"),
                (kind.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, bytes.fromhex(packets.SERVICE[4:8])[::-1]),
                (kind.COMPLETE_LOCAL_NAME, NAME.encode()),
            ]
        )
        await self.device.start_advertising(
            auto_restart=True,
            advertising_data=bytes(data),
            advertising_interval_min=ADVERTISING_MS,
            advertising_interval_max=ADVERTISING_MS,
        )

    async def advance(self, minutes: int) -> None:
        await self.send(map(self.sensor.encode, self.sensor.advance(minutes)))

    async def send(self, records: Iterable[bytes]) -> None:
        """Notifies as many records at a time as fit, while the link lasts."""
        connection, notification = self.connection, b""
        for record in [*records, b""]:
            if not (connection and connection is self.connection and connection.is_encrypted):
                return
            room = connection.att_mtu - _ATT_HEADER_BYTES - len(notification)
            if notification and not 0 < len(record) <= room:
                await self.notify(notification)
                notification = b""
            notification += record

    async def notify(self, notification: bytes) -> None:
        await self.device.notify_subscribers(self._characteristics[packets.MEASUREMENT], notification)

    async def indicate(self, uuid: str, value: bytes) -> None:
        if self.connection:
            with suppress(TimeoutError):
                await self.device.indicate_subscriber(self.connection, self._characteristics[uuid], value)

    async def read(self, uuid: str) -> bytes:
        if self.secured:
            raise att.ATT_Error(att.ErrorCode.INSUFFICIENT_AUTHORIZATION)
        return self.sensor.read(uuid)

    async def report(self, request: bytes) -> None:
        records, response = self.sensor.report(request)
        await self.send(map(self.sensor.encode, records))
        await self.indicate(packets.RACP, response)

    async def drop(self) -> None:
        if self.connection:
            with suppress(BaseBumbleError):
                await self.connection.disconnect()

    def _on_connection(self, connection: Connection) -> None:
        self.connection = connection
        connection.on(Connection.EVENT_DISCONNECTION, self._on_disconnection)

    def _on_disconnection(self, _: int) -> None:
        self.connection = None
        for task in self._tasks:
            task.cancel()

    async def _on_read(self, uuid: str, _: Connection) -> bytes:
        return await self.read(uuid)

    def _on_write(self, uuid: str, _: Connection, value: bytes) -> None:
        self.writes.append((uuid, value))
        if uuid == packets.RACP:
            self._spawn(self.report(value))
        elif uuid == packets.SOCP:
            self._spawn(self.indicate(uuid, self.sensor.control(value)))
        else:
            raise att.ATT_Error(att.ErrorCode.WRITE_NOT_PERMITTED)

    def _spawn(self, job: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
