"""How many minutes into its session a sensor is, which gives each record's age."""

import time

from glucast.sources.ble.packets import Flag, Status

LONGEST_PERIOD_MIN = 15

# Polls are a minute apart, so a count that moves between two of them was seen to move.
_WATCHED_MIN = 1.5
_DRIFT_MIN = 0.5


def minutes_since(time_s: float) -> float:
    return (time.time() - time_s) / 60


class SensorClock:
    """The sensor's count of minutes, with this machine's steady clock in between.

    Most sensors advance the count each minute, but some only with each measurement. A count that equals the
    newest record's offset may therefore be a whole period behind, until something else settles the time.
    """

    def __init__(self, stored_origin_s: int | None = None) -> None:
        """`stored_origin_s` is when minute 0 was by this machine's calendar, as the last run found it."""
        self.known = False
        self.settled = False
        """Whether `now_min` is good to a minute. Until then it is the earliest that the time can be."""
        self.count_min = 0
        self.lag_min: int | None = None
        """The most that the count can be behind, once the newest records have shown it."""
        self.stored_origin_s = stored_origin_s
        self._start_s: int | None = None
        self._origin_s = self._read_s = 0.0

    def now_min(self) -> float:
        return (time.monotonic() - self._origin_s) / 60

    def longest_lag_min(self) -> int:
        return self.lag_min or LONGEST_PERIOD_MIN

    def origin_s(self) -> int | None:
        """For the next run's `stored_origin_s`."""
        return round(time.time() - self.now_min() * 60) if self.settled else self.stored_origin_s

    def sync(self, status: Status, start_s: int | None) -> None:
        if status.flags & Flag.SESSION_STOPPED:
            # A stopped sensor's count may have stood still for days, so old readings would look fresh.
            return
        count_min, unwatched_min = status.offset_min, (time.monotonic() - self._read_s) / 60
        if not self.known:
            self._set(count_min)
            # The sensor's calendar may be minutes out, so it can only confirm the count.
            self.settled = start_s is not None and abs(minutes_since(start_s) - count_min) <= 1
        elif count_min != self.count_min:
            lag_min = min(max(unwatched_min, 1), self.longest_lag_min())
            self._set(min(max(self.now_min(), count_min), count_min + lag_min))
            self.settled |= unwatched_min <= _WATCHED_MIN
        self.known, self.count_min, self._start_s, self._read_s = True, count_min, start_s, time.monotonic()

    def reach(self, offset_min: int) -> None:
        if offset_min > self.now_min():
            # A record that is later than the count was made since the count was read.
            self._set(offset_min)
            self.settled = True

    def limit_lag(self, lag_min: int) -> None:
        self.lag_min = lag_min
        if not self.settled:
            self.settled = self._adopt(self.stored_origin_s, _DRIFT_MIN) or lag_min == 1

    def midpoint_min(self) -> float:
        """The estimate of an unsettled clock that is never out by more than half of the lag."""
        return self.now_min() + (self.lag_min or 0) / 2

    def settle_by_estimate(self) -> None:
        """For a caller that cannot wait. The last run's estimate comes first, to keep readings in step."""
        margin_min = (self.lag_min or 0) / 2
        if not (self._adopt(self.stored_origin_s, margin_min) or self._adopt(self._start_s, 0)):
            self._set(self.midpoint_min())
        self.settled = True

    def _adopt(self, origin_s: int | None, margin_min: float) -> bool:
        """Takes the time from a calendar, if that agrees with the count."""
        if origin_s is None:
            return False
        earliest_min, claimed_min = self.now_min(), minutes_since(origin_s)
        possible_min = min(max(claimed_min, earliest_min), earliest_min + (self.lag_min or 0))
        if agrees := abs(claimed_min - possible_min) <= margin_min:
            self._set(possible_min)
        return agrees

    def _set(self, now_min: float) -> None:
        self._origin_s = time.monotonic() - now_min * 60
