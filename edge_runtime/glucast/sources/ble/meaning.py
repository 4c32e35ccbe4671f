"""What a sensor's values and status bits mean for the wearer."""

import math

from glucast.sources.ble.packets import Flag, Record, Status
from glucast.units import MAX_READING_MG_DL, MIN_READING_MG_DL, SENSOR_HIGH_MG_DL, SENSOR_LOW_MG_DL

SECURED = (
    "the sensor has added security (service 0x183D), which glucast cannot read: "
    "use its maker's app, or a network source"
)

# A SmartGuide warms up for an hour, and its first reading may take one more period.
_WARM_UP_MIN = 65
_FAULTS = {
    Flag.WRONG_SENSOR_TYPE: "the sensor is of the wrong type for its transmitter",
    Flag.TOO_HOT: "the sensor is too hot to measure",
    Flag.TOO_COLD: "the sensor is too cold to measure",
    Flag.MALFUNCTION: "the sensor reports a malfunction",
    Flag.DEVICE_FAULT: "the sensor reports a fault",
}
_CALIBRATE = (
    "The sensor asks to be calibrated, which glucast never does, and its readings may be wrong until then. "
    "Stop glucast so that the maker's app can connect, calibrate there, and start glucast again."
)
_SET_CLOCK = (
    "The sensor asks for its clock to be set, which glucast never does. Readings are timed without it. "
    "If none come, stop glucast and let the maker's app connect once."
)


def glucose_mg_dl(record: Record) -> float | None:
    """None for a fault, an error code or a warm-up value."""
    value = record.glucose_mg_dl
    plausible = MIN_READING_MG_DL <= value <= MAX_READING_MG_DL
    # The range comes first: a SmartGuide sets "malfunction" on its lowest readings too.
    if record.flags & Flag.BELOW_RANGE or value == -math.inf:
        return min(value, SENSOR_LOW_MG_DL) if plausible else SENSOR_LOW_MG_DL
    if record.flags & Flag.ABOVE_RANGE or value == math.inf:
        return max(value, SENSOR_HIGH_MG_DL) if plausible else SENSOR_HIGH_MG_DL
    return value if plausible and not _fault(record.flags) else None


def why_stopped(status: Status) -> str | None:
    if not status.flags & Flag.SESSION_STOPPED:
        return None
    if status.offset_min == 0:
        return (
            "the sensor's session has not been started, and glucast never sends the start-session command: "
            "start it in its maker's app, or in nRF Toolbox for a development kit"
        )
    return (
        "the sensor's session has ended, and glucast never sends the start-session command: "
        "start a new sensor in its maker's app, or restart a development kit"
    )


def is_warming_up(state: Record | Status) -> bool:
    """A healthy SmartGuide probably sets "malfunction" for its first hour. No other fault is excused."""
    return state.offset_min < _WARM_UP_MIN and state.flags & sum(_FAULTS) == Flag.MALFUNCTION


def why_no_glucose(state: Record | Status) -> str | None:
    """The cause that the sensor's own bits give."""
    if state.flags & Flag.BELOW_RANGE:
        return "the sensor's status says that glucose is below its range"
    if is_warming_up(state):
        return "the sensor is probably warming up, which takes its first hour"
    if state.flags & Flag.TIME_SYNC_REQUIRED and not _fault(state.flags):
        return "the sensor gives no glucose and asks for its clock to be set, which only its maker's app does"
    return _fault(state.flags)


def advice(flags: int) -> list[str]:
    """What the wearer should know, though readings may still come."""
    wants_calibration = flags & (Flag.CALIBRATION_REQUIRED | Flag.CALIBRATION_RECOMMENDED)
    applies = {
        "The sensor's battery is low.": flags & Flag.BATTERY_LOW,
        # A SmartGuide sets "required" while it would still refuse a calibration.
        _CALIBRATE: wants_calibration and not flags & Flag.CALIBRATION_NOT_ALLOWED,
        _SET_CLOCK: flags & Flag.TIME_SYNC_REQUIRED,
    }
    return [text for text, is_set in applies.items() if is_set]


def _fault(flags: int) -> str | None:
    return next((text for flag, text in _FAULTS.items() if flags & flag), None)
