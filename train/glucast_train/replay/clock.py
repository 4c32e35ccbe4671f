"""The wearer's wall clock, and which of its hours are night."""

from bisect import bisect_right
from datetime import datetime, timedelta, timezone

import numpy as np

from glucast.readings import EPOCH, Readings
from glucast.receiver.clocks import zone_offset_s
from glucast.receiver.limits import Limits, NightLimits
from glucast.receiver.settings import Settings
from glucast.units import DAY_MINUTES, DAY_S


class WearerClock:
    def __init__(self, settings: Settings, readings: Readings) -> None:
        self.night = settings.night or NightLimits()
        self.night_s = 60 * ((self.night.until_minute - self.night.from_minute) % DAY_MINUTES)
        self._settings, self._zone_known = settings, readings.zone_known
        self._zone = settings.timezone if readings.zone_known else None
        changes = np.flatnonzero(np.diff(readings.offset_s)) + 1
        self._changes_s: list[int] = readings.time_s[changes].tolist()
        self._offsets_s: list[int] = readings.offset_s[np.append(0, changes)].tolist()

    def offset_s(self, time_s: int) -> int:
        """The file's own, unless the settings name a zone, which also knows of a change within a gap."""
        if self._zone:
            return zone_offset_s(self._zone, time_s)
        return self._offsets_s[bisect_right(self._changes_s, time_s)]

    def wall_s(self, time_s: int) -> int:
        return time_s + self.offset_s(time_s)

    def minute_of_day(self, time_s: int) -> int:
        return self.wall_s(time_s) % DAY_S // 60

    def is_night(self, time_s: int) -> bool:
        return self.night.covers(self.minute_of_day(time_s))

    def night_number(self, time_s: int) -> int:
        """The same on both sides of midnight."""
        return (self.wall_s(time_s) - 60 * self.night.from_minute) // DAY_S

    def limits(self, time_s: int) -> Limits:
        return self._settings.profile_at(self.minute_of_day(time_s)).limits

    def next_turn_s(self, time_s: int) -> int:
        """When the night next begins or ends."""
        wall_s, minutes = self.wall_s(time_s), (self.night.from_minute, self.night.until_minute)
        return time_s + min((60 * minute - wall_s) % DAY_S or DAY_S for minute in minutes)

    def local(self, time_s: int) -> datetime:
        offset = timedelta(seconds=self.offset_s(time_s))
        local = EPOCH + timedelta(seconds=time_s) + offset
        return local.replace(tzinfo=timezone(offset)) if self._zone_known else local
