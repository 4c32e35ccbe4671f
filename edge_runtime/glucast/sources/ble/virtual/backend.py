"""bleak back ends on a Bumble host, in the place of BlueZ."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any, NoReturn, TypeVar

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient, NotifyCallback
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakDBusError, BleakError, BleakGATTProtocolError
from bleak.uuids import normalize_uuid_str
from bumble import att, hci
from bumble.core import UUID, AdvertisingData, ProtocolError
from bumble.device import Advertisement, Connection, Device, Peer
from bumble.gatt_client import CharacteristicProxy, ServiceProxy
from bumble.keys import MemoryKeyStore
from bumble.link import LocalLink
from bumble.pairing import PairingDelegate

from glucast.sources.ble.radio import AskPasskey, Radio
from glucast.sources.ble.virtual.peripheral import power_on

T = TypeVar("T")

_ADDRESS = "F0:00:00:00:C6:00"
_MTU = 64
_NOT_PAIRED = (att.ErrorCode.INSUFFICIENT_AUTHENTICATION, att.ErrorCode.INSUFFICIENT_ENCRYPTION)


class _Keyboard(PairingDelegate):
    ask: AskPasskey | None = None

    async def get_number(self) -> int | None:
        try:
            return await self.ask() if self.ask else None
        except Exception:
            return None


class VirtualRadio(Radio):
    """An adapter that hears only what is on one Bumble link."""

    async def start(self, link: LocalLink) -> None:
        self._keyboard = _Keyboard(PairingDelegate.KEYBOARD_INPUT_ONLY)
        self.host = host = await power_on(link, _ADDRESS, self._keyboard)
        self._scanner_options = {"backend": _Scanner, "host": host}
        self._client_options = {"backend": _Client, "host": host, "discovered": {}}

    @asynccontextmanager
    async def agent(self, device: BLEDevice, ask: AskPasskey) -> AsyncIterator[None]:
        self._keyboard.ask = ask
        try:
            yield
        finally:
            self._keyboard.ask = None

    async def _connected(self) -> list[BLEDevice]:
        return []


def _uuid(uuid: UUID) -> str:
    return normalize_uuid_str(uuid.to_hex_str("-"))


class _Scanner(BaseBleakScanner):
    def __init__(self, callback: Any, service_uuids: Any, _mode: str, *, host: Device, **_: Any) -> None:
        super().__init__(callback, service_uuids)
        self._host = host

    async def start(self) -> None:
        await self._host.start_scanning(active=False)
        self._host.on(Device.EVENT_ADVERTISEMENT, self._on_advertisement)

    async def stop(self) -> None:
        self._host.remove_listener(Device.EVENT_ADVERTISEMENT, self._on_advertisement)
        await self._host.stop_scanning()

    def _on_advertisement(self, heard: Advertisement) -> None:
        kind, address = AdvertisingData.Type, heard.address.to_string(False)
        name = heard.data.get(kind.COMPLETE_LOCAL_NAME)
        uuids = list(map(_uuid, heard.data.get(kind.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS) or []))
        if self.is_allowed_uuid(uuids):
            data = AdvertisementData(name, {}, {}, uuids, None, heard.rssi, ())
            self.call_detection_callbacks(
                self.create_or_update_device(address, address, name, None, data), data
            )


class _Client(BaseBleakClient):
    def __init__(
        self,
        device: BLEDevice,
        *,
        services: set[str] | None,
        host: Device,
        discovered: dict[str, list[ServiceProxy]],
        **options: Any,
    ) -> None:
        """`discovered` outlives the client: BlueZ, too, looks for a sensor's services only once."""
        super().__init__(device, **options)
        self._wanted = services or set()
        self._host = host
        self._discovered = discovered
        self._connection: Connection | None = None

    @property
    def mtu_size(self) -> int:
        return _MTU

    @property
    def is_connected(self) -> bool:
        return self._connection is not None

    async def connect(self, pair: bool, **_: Any) -> None:
        connection = self._connection = await self._host.connect(hci.Address(self.address))
        connection.on(Connection.EVENT_DISCONNECTION, self._on_disconnection)
        if (task := asyncio.current_task()) and task.cancelling():
            # Scanning and connecting can lose a cancellation too, as `_call` explains.
            raise asyncio.CancelledError
        if await self._is_bonded():
            try:
                await self._call(connection.encrypt)
            except BleakError as error:
                # All that BlueZ shows of a sensor that has lost its bond.
                raise TimeoutError from error
        elif pair:
            await self.pair()
        peer, services = Peer(connection), BleakGATTServiceCollection()
        await self._call(peer.request_mtu, _MTU)
        if self.address not in self._discovered:
            self._discovered[self.address] = await self._call(self._discover, peer)
        for found in self._discovered[self.address]:
            service = BleakGATTService(found, found.handle, _uuid(found.uuid))
            services.add_service(service)
            for old in found.characteristics:
                proxy: CharacteristicProxy[bytes] = CharacteristicProxy(
                    peer.gatt_client, old.handle, old.end_group_handle, old.uuid, old.properties
                )
                proxy.descriptors, proxy.descriptors_discovered = old.descriptors, True
                services.add_characteristic(
                    BleakGATTCharacteristic(proxy, proxy.handle, _uuid(proxy.uuid), [], lambda: _MTU, service)
                )
        self.services = services

    async def disconnect(self) -> None:
        if self._connection:
            await self._call(self._connection.disconnect)

    async def pair(self, *_: Any, **__: Any) -> None:
        if self._connection and not await self._is_bonded():
            await self._call(self._connection.pair)

    async def unpair(self) -> None:
        self._host.keystore = MemoryKeyStore()

    async def read_gatt_char(self, characteristic: BleakGATTCharacteristic, **_: Any) -> bytearray:
        return bytearray(await self._call(characteristic.obj.read_value))

    async def write_gatt_char(
        self, characteristic: BleakGATTCharacteristic, data: Any, response: bool
    ) -> None:
        await self._call(characteristic.obj.write_value, bytes(data), response)

    async def start_notify(
        self, characteristic: BleakGATTCharacteristic, callback: NotifyCallback, **_: Any
    ) -> None:
        await self._call(characteristic.obj.subscribe, lambda value: callback(bytearray(value)))

    async def _unused(self, *_: Any, **__: Any) -> NoReturn:
        raise BleakError("the virtual radio does only what the collector needs")

    stop_notify = read_gatt_descriptor = write_gatt_descriptor = _unused

    def _on_disconnection(self, _: int) -> None:
        self._connection = None
        if self._disconnected_callback:
            self._disconnected_callback()

    async def _is_bonded(self) -> bool:
        return bool(self._host.keystore and await self._host.keystore.get(self.address))

    async def _discover(self, peer: Peer) -> list[ServiceProxy]:
        services = [found for found in await peer.discover_services() if _uuid(found.uuid) in self._wanted]
        for service in services:
            for characteristic in await service.discover_characteristics():
                await characteristic.discover_descriptors()
        return services

    async def _call(self, operation: Callable[..., Awaitable[T]], *arguments: object) -> T:
        """Fails as bleak does on BlueZ. Bumble cancels what is pending when a link drops."""
        task = asyncio.current_task()
        if not (task and self._connection):
            raise BleakError("Not connected")
        cancellations = task.cancelling()
        try:
            result = await operation(*arguments)
        except att.ATT_Error as error:
            if error.error_code in _NOT_PAIRED:
                raise BleakDBusError("org.bluez.Error.NotPermitted", ["Not paired"]) from error
            raise BleakGATTProtocolError(error.error_code) from error
        except ProtocolError as error:
            if error.error_namespace == "smp":
                raise BleakDBusError("org.bluez.Error.AuthenticationFailed", []) from error
            raise BleakError(str(error)) from error
        except asyncio.CancelledError:
            if task.cancelling() > cancellations:
                raise
            raise BleakError("Not connected") from None
        if task.cancelling() > cancellations:
            # Bumble uses wait_for, which in Python 3.11 loses a cancellation that comes with the answer.
            raise asyncio.CancelledError
        return result
