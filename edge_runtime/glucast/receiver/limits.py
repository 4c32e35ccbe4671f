"""The wearer's limits, and which of them are in force at a time of day."""

from typing import NamedTuple

from glucast.alarms import DEFAULT_ALERTS, HIGH_MG_DL, LOW_MG_DL, URGENT_LOW_MG_DL, Alarm
from glucast.units import DAY_MINUTES

RANGES_MG_DL = {"urgent_low": (54, 100), "low": (60, 150), "high": (100, 400), "urgent_high": (150, 400)}
"""What may be set, from the lowest limit to the highest. A sensor's HIGH, 401, is over any of them."""


class Limits(NamedTuple):
    urgent_low_mg_dl: float = URGENT_LOW_MG_DL
    low_mg_dl: float = LOW_MG_DL
    high_mg_dl: float = HIGH_MG_DL
    urgent_high_mg_dl: float | None = None
    high_delay_minutes: float = 0

    @property
    def mg_dl(self) -> dict[str, float]:
        """Those that are set, by the names of RANGES_MG_DL."""
        return {name: mg_dl for name, mg_dl in zip(RANGES_MG_DL, self, strict=False) if mg_dl is not None}

    def alarm(self, glucose_mg_dl: float, low_soon: bool = False, high_soon: bool = False) -> Alarm:
        """As `alarm_state`, which has the fixed limits that every exported model shares."""
        if glucose_mg_dl < self.low_mg_dl:
            return Alarm.URGENT_LOW if glucose_mg_dl < self.urgent_low_mg_dl else Alarm.LOW
        if low_soon:
            return Alarm.LOW_SOON
        if glucose_mg_dl > self.high_mg_dl:
            return Alarm.HIGH
        return Alarm.HIGH_SOON if high_soon else Alarm.NONE

    def is_urgent_high(self, glucose_mg_dl: float) -> bool:
        return self.urgent_high_mg_dl is not None and glucose_mg_dl > self.urgent_high_mg_dl


class NightLimits(NamedTuple):
    limits: Limits = Limits()
    alerts: str | None = None
    """None for those of the day."""
    from_minute: int = 22 * 60
    until_minute: int = 7 * 60

    def covers(self, minute_of_day: int) -> bool:
        minutes = (self.until_minute - self.from_minute) % DAY_MINUTES
        return (minute_of_day - self.from_minute) % DAY_MINUTES < minutes


class Profile(NamedTuple):
    """What alarms go by, for the day or for the night."""

    limits: Limits = Limits()
    alerts: str = DEFAULT_ALERTS
    is_night: bool = False
