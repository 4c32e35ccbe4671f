"""The clock that readings are dated by. It runs with the steady clock, and deliveries set it.

This machine's wall clock is only a first guess at it, because a Pi may boot at any time.
"""

import math
from collections.abc import Sequence

from glucast.receiver.clocks import Moment
from glucast.receiver.store import Reading
from glucast.receiver.stream import FALLBACK, FRESH_S
from glucast.sources.base import Sample
from glucast.units import DAY_S

JUMP_S = 30
_KNOWN_BEHIND_S = 120
"""A sensor tells its time to the minute, so less than this says nothing about this machine's clock."""
_MAX_BEHIND_S = 30 * DAY_S
_UNSET_CLOCK_S = 1_700_000_000


class SourceClock:
    def __init__(self, stored: Sequence[Reading], now: Moment) -> None:
        self.less_steady_s = now.wall_s - now.steady_s
        self.is_proven = False
        self.is_doubted = False
        """Whether the source tells an earlier time, by a clock that has yet to be seen going."""
        self.behind_s = 0.0
        """How far this machine's clock is behind the dates that an earlier run gave to a sensor's records."""
        self._told_s = math.inf
        self._news_s: dict[bool, float] = {}
        """When the first source, and the fallback under True, last brought a new reading."""
        self._starts_s: dict[str, float] = {
            session(r.key): r.time_s - _into_session_s(r.key) for r in stored if r.key
        }

    def dated(self, sample: Sample, now: Moment) -> Sample:
        """A sensor knows only each record's age. Its date must follow on from those of the stored records."""
        if sample.key is None or sample.age_s is None:
            return sample
        name, into_s, time_s = session(sample.key), _into_session_s(sample.key), now.wall_s - sample.age_s
        if name in self._starts_s:
            behind_s = self._starts_s[name] + into_s - time_s
            # Under a plausible clock, it is the stored records that are dated wrongly by so much.
            most_s = _MAX_BEHIND_S if now.wall_s > _UNSET_CLOCK_S else math.inf
            self.behind_s = behind_s if _KNOWN_BEHIND_S < behind_s < most_s else 0.0
        self._starts_s[name] = time_s + self.behind_s - into_s
        return sample._replace(time_s=time_s + self.behind_s, stream=name)

    def follow(self, newest: Sample, has_news: bool, now: Moment) -> None:
        """Takes the time from a delivery's newest sample."""
        is_fallback = newest.stream.startswith(FALLBACK)
        if has_news:
            self._news_s[is_fallback] = now.steady_s
        # Two sources may keep two clocks. The first one's counts for as long as it brings readings.
        live = [key for key, at_s in self._news_s.items() if now.steady_s - at_s <= FRESH_S]
        if is_fallback != min(live, default=is_fallback):
            return
        own_s = now.steady_s + self.less_steady_s
        if newest.age_s is None:
            # With no age to go by, and a wall clock that has jumped, the one that fits the sample is right.
            told_s = min(now.wall_s, own_s, key=lambda clock_s: abs(clock_s - newest.time_s))
        else:
            told_s = newest.time_s + newest.age_s
            # A repeat sets the clock back only if the server's is going, or a frozen one would look alive.
            self.is_doubted = not has_news and told_s < own_s - JUMP_S and told_s <= self._told_s + 1
            self._told_s = told_s
        if not self.is_doubted:
            self.less_steady_s = told_s - now.steady_s
            self.is_proven |= newest.age_s is not None or (has_news and abs(told_s - newest.time_s) < 600)

    def machine_was_set(self, now: Moment, dates_readings: bool) -> None:
        """A jump of the wall clock is nearly always a correction, so it outranks what was stored."""
        self._starts_s, self.behind_s = {}, 0.0
        if dates_readings or not self.is_proven:
            self.less_steady_s = now.wall_s - now.steady_s


def session(key: str) -> str:
    return key.rpartition("/")[0]


def _into_session_s(key: str) -> int:
    minute = key.rpartition("/")[2]
    return 60 * int(minute) if minute.isdecimal() else 0
