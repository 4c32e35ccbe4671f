"""The two clocks of the machine, and the wearer's time zone."""

import sys
import time
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

from glucast.units import DAY_S


class Moment(NamedTuple):
    steady_s: float
    """Never jumps."""
    wall_s: float
    """May be anything."""


def machine_now() -> Moment:
    # CLOCK_MONOTONIC stands still while a laptop sleeps, and a reading would wake as fresh as it was.
    # Windows has neither, and needs only the rest of this module, to try settings.
    steady = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
    return Moment(time.clock_gettime(steady), time.time())


def zone_offset_s(zone: tzinfo | None, time_s: int) -> int:
    """What to add to `time_s` to get the wall clock of `zone`, or else of this machine."""
    if sys.maxsize < 2**32:
        # A 32-bit Pi may be unable to convert a date past 2038, which a wrong clock can bring.
        time_s = max(0, min(time_s, 2**31 - 2 * DAY_S))
    offset = datetime.fromtimestamp(time_s, UTC).astimezone(zone).utcoffset()
    return round(offset.total_seconds()) if offset else 0
