"""Turns the errors of bleak, D-Bus and BlueZ into one line of advice."""

from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakBluetoothNotAvailableReason,
    BleakCharacteristicNotFoundError,
    BleakGATTProtocolError,
)

from glucast.errors import GlucastError
from glucast.sources.ble.packets import PacketError

_NO_BLUEZ = "BlueZ is not running: install the bluez package, and run 'sudo systemctl start bluetooth'"
_STOPPED = "BlueZ has stopped or restarted, or has lost the adapter"
_OFF = "Bluetooth is off: run 'sudo rfkill unblock bluetooth', then 'bluetoothctl power on'"
_BUSY = "BlueZ is busy; if that lasts, run 'sudo systemctl restart bluetooth'"
_DENIED = "this user may not use Bluetooth: add it to the group 'bluetooth'"
_NOT_PAIRED = "the sensor does not accept this machine: run 'glucast pair ADDRESS', with --again if need be"
_BY_REASON = {
    BleakBluetoothNotAvailableReason.NO_BLUETOOTH: "there is no Bluetooth adapter",
    BleakBluetoothNotAvailableReason.NO_BLE_CENTRAL_ROLE: "the Bluetooth adapter cannot do Low Energy",
    BleakBluetoothNotAvailableReason.POWERED_OFF: _OFF,
    BleakBluetoothNotAvailableReason.DENIED_BY_SYSTEM: "the system's D-Bus does not let this user log in",
}
# bleak passes most errors on as BlueZ or D-Bus names them, and some differ only in their text.
_BY_WORDS = {
    "ServiceUnknown": _NO_BLUEZ,
    "NameHasNoOwner": _NO_BLUEZ,
    "org.freedesktop.systemd1.": _NO_BLUEZ,
    # systemd skips bluetooth.service on a machine with no adapter, and D-Bus waits for it in vain.
    "Failed to activate service": "BlueZ does not start: there may be no Bluetooth adapter",
    "NoReply": _STOPPED,
    "UnknownObject": _STOPPED,
    "NotReady": _OFF,
    "adapter-not-powered": _OFF,
    "AccessDenied": _DENIED,
    "Error.Authentication": "the sensor does not pair: it may have a bond with another device",
    "Not paired": _NOT_PAIRED,
    "Insufficient Authorization": _NOT_PAIRED,
    "InProgress": _BUSY,
    "already in progress": _BUSY,
}


def explain(error: BaseException) -> str:
    """One line for whatever went wrong on the way to the sensor."""
    if line := advice(error):
        return line
    if isinstance(error, TimeoutError):
        return "Bluetooth or the sensor did not answer in time"
    if isinstance(error, BleakGATTProtocolError):
        return f"the sensor refused a request, with ATT error 0x{error.code:02X}"
    return f"Bluetooth failed: {' '.join(str(error).split()) or type(error).__name__}"


def is_refusal(error: BaseException) -> bool:
    """Whether the sensor itself withheld or garbled a value, with Bluetooth in working order."""
    kinds = (PacketError, BleakGATTProtocolError, BleakCharacteristicNotFoundError)
    return isinstance(error, kinds) or advice(error) == _NOT_PAIRED


def advice(error: BaseException) -> str | None:
    """None if the error does not show its own cause."""
    match error:
        case GlucastError():
            return str(error)
        case BleakBluetoothNotAvailableError():
            return _BY_REASON.get(error.reason, "Bluetooth is not available")
        case BleakCharacteristicNotFoundError():
            return "the device does not offer the standard CGM service"
        case FileNotFoundError() | ConnectionRefusedError():
            return _NO_BLUEZ
        case PermissionError():
            return _DENIED
    return next((line for words, line in _BY_WORDS.items() if words in str(error)), None)
