"""Sorts a feed's readings into streams, and remembers them across a restart."""

import bisect
import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any

from glucast.receiver.limits import Limits
from glucast.receiver.matching import Context, place, shifted_copies
from glucast.receiver.source_clock import session
from glucast.receiver.store import Reading
from glucast.receiver.stream import (
    AHEAD,
    AHEAD_S,
    BEHIND,
    DUE_S,
    FALLBACK,
    FRESH_S,
    ONE_READING_S,
    STUCK_S,
    Arrival,
    Stream,
    time_of,
)

VERSION = 1
MAX_STREAMS = 32
MAX_ARRIVALS = 1_500
KEPT_S = STUCK_S + 900
_FORGOTTEN_S = 5 * 3600
"""Longer than the longest wait for `no_data`."""
_FEW = 6


class Streams:
    def __init__(
        self, saved: object, modelled: Sequence[Reading], steady_s: float, clock_s: float, limits: Limits
    ) -> None:
        """Carries on from `saved`, or else from the readings. `clock_s` turns a steady time into a date.

        `limits` are those with the highest low: what is low at any time of day is treated with care.
        """
        self._limits = limits
        # Sources send old readings again. Those that are on no track are known by their checksums.
        self.all, self._dropped = _restored(saved, clock_s)
        if modelled and not any(stream.is_followed for stream in self.all):
            last = modelled[-1]
            recent = [reading for reading in modelled if reading.time_s > last.time_s - KEPT_S]
            arrivals = [Arrival(*reading, reading.time_s - clock_s, 0.0) for reading in recent]
            self.all.append(Stream(last.key and session(last.key), arrivals, is_followed=True))
        # What seems to have come later than now has no known age.
        self._keep([stream for stream in self.all if stream.newest.arrived_s <= steady_s + AHEAD_S])

    def saved(self, clock_s: float) -> dict[str, Any]:
        def row(each: Arrival) -> list[object]:
            return [*each[:4], round(each.arrived_s + clock_s), round(each.delay_s)]

        streams = [[s.name, list(map(row, s.arrivals)), s.is_followed, s.is_backdated] for s in self.all]
        return {"version": VERSION, "streams": streams, "dropped": list(self._dropped)}

    def speaking(self) -> list[Stream]:
        """Those that alarms consider."""
        ordinary = [stream for stream in self.all if not stream.is_backdated]
        counted = [stream for stream in self.all if not stream.is_backdated or stream.fault == BEHIND]
        return [stream for stream in counted if not any(map(stream.is_continued_by, ordinary))]

    def knows(self, name: str, reading: Reading) -> bool:
        pair = reading[:2]
        is_held = not self._held.isdisjoint([reading.key, (name, *pair), (None, *pair)])
        return is_held or _checksum(*pair) in self._dropped or _checksum(name, *pair) in self._dropped

    def withdraw(self, name: str, reading: Reading) -> bool:
        """Returns whether a stream held it."""
        count = len(self._held)
        for stream in self._named(name) + self._named(name, is_backdated=True):
            stream.arrivals = [each for each in stream.arrivals if each[:2] != reading[:2]]
        self._keep([stream for stream in self.all if stream.arrivals])
        return len(self._held) < count

    def add(self, arrivals: Sequence[tuple[str, Arrival]], modelled: Sequence[Reading]) -> None:
        """Takes a delivery's new readings, each with the name of its uploader. Call `trim` after it."""
        by_name: defaultdict[str, list[Arrival]] = defaultdict(list)
        for name, arrival in arrivals:
            by_name[name].append(arrival)
        # The other source may have the same readings on a slow clock, and that does not make these copies.
        same_source = [s for s in self.all if s.is_fallback == arrivals[0][0].startswith(FALLBACK)]
        if any(s.is_followed and s not in same_source and s.newest.delay_s > FRESH_S for s in self.all):
            modelled = ()
        held = [(s.name, each) for s in same_source for each in s.arrivals if not s.is_backdated]
        on_time = [own for own in by_name.values() if any(0 <= each.delay_s <= FRESH_S for each in own)]
        for name, own in by_name.items():
            known: Iterable[Arrival | Reading] = chain(modelled, (each for _, each in held), *on_time)
            copies = shifted_copies(
                own, (each[:2] for each in known), lambda pair: _checksum(*pair) in self._dropped
            )
            lead_s = min(each.delay_s for each in own)
            if any(s.fault == AHEAD and abs(s.newest.delay_s - lead_s) < FRESH_S for s in self._named(name)):
                # It is the backlog of an uploader whose clock is fast, whoever else has said the same.
                copies = set()
            self._dropped |= dict.fromkeys(_checksum(name, *each[:2]) for each in copies)
            own = sorted(each for each in own if each not in copies)
            times_s = sorted(each.time_s for each in [*own, *(each for other, each in held if other == name)])
            runs_ahead = sum(each.delay_s < 0 for each in own) >= 3
            self._add(name, own, Context(times_s, runs_ahead, self._limits.low_mg_dl))

    def trim(self, steady_s: float, clock_s: float, is_on_track: Callable[[Reading], bool]) -> None:
        # A date in the future is held until it has passed, or it would then be taken for fresh.
        since_s = steady_s - _FORGOTTEN_S
        kept = [
            s for s in self.all if s.is_followed or s.newest.arrived_s - min(s.newest.delay_s, 0) > since_s
        ]
        # Of too many, those with a low are the last to go.
        kept.sort(key=lambda s: (s.is_followed, self._is_low(s), s.newest.taken_s))
        kept = kept[-MAX_STREAMS:]
        for stream in self.all:
            since_s = min(stream.newest.time_s, steady_s + clock_s) - KEPT_S if stream in kept else math.inf
            row = max(
                bisect.bisect_left(stream.arrivals, since_s, key=time_of), len(stream.arrivals) - MAX_ARRIVALS
            )
            dropped = [each.reading for each in stream.arrivals[:row] if not is_on_track(each.reading)]
            self._dropped |= dict.fromkeys(_checksum(*reading[:2]) for reading in dropped)
            if stream not in kept:
                # A server that has frozen goes on sending these, and says that they are fresh.
                self._dropped |= dict.fromkeys(_checksum(stream.name, *each[:2]) for each in stream.arrivals)
            del stream.arrivals[:row]
        if len(self._dropped) > MAX_ARRIVALS:
            self._dropped = dict.fromkeys(list(self._dropped)[-MAX_ARRIVALS:])
        self._keep(kept)

    def _is_low(self, stream: Stream) -> bool:
        return stream.current(self._limits).glucose_mg_dl < self._limits.low_mg_dl

    def _keep(self, streams: list[Stream]) -> None:
        self.all = streams
        self._held = {each.key or (stream.name, *each[:2]) for stream in streams for each in stream.arrivals}

    def _named(self, name: str, is_backdated: bool = False) -> list[Stream]:
        named = [s for s in self.all if s.name in (name, None) and s.is_backdated == is_backdated]
        return named[-MAX_STREAMS:]

    def _add(self, name: str, arrivals: list[Arrival], context: Context) -> None:
        # An old date is a late upload, or a new reading on a clock that was set back. The next will tell.
        late = [each for each in arrivals if each.delay_s > FRESH_S and not each.key]
        backdated = [each for each in late[-_FEW:] if self._may_be_backdated(name, each)]
        for arrival in backdated:
            # The first of a backlog are later than its stream has been, but its last is not.
            delays_s = arrival.delay_s, backdated[-1].delay_s
            earlier = [
                stream
                for stream in self._named(name, is_backdated=True)
                if stream.newest.time_s < arrival.time_s
                and any(abs(stream.newest.delay_s - delay_s) < FRESH_S for delay_s in delays_s)
            ]
            if left_over := place(name, arrival, earlier, context):
                self.all.append(Stream(name, [left_over], is_backdated=True))
        unsure = backdated if len(late) <= _FEW else []
        if self._is_set_back(name):
            arrivals = [each for each in arrivals if each not in unsure]
        # Outward from what is known, so that each reading has a neighbour to be compared with.
        known_s = next((stream.arrivals[0].time_s for stream in self.all if stream.is_followed), 0)
        for arrival in sorted(arrivals, key=lambda each: abs(each.time_s - known_s)):
            if (left_over := place(name, arrival, self._named(name), context)) and left_over not in unsure:
                self.all.append(Stream(name, [left_over]))

    def _is_set_back(self, name: str) -> bool:
        return any(stream.fault == BEHIND for stream in self._named(name, is_backdated=True))

    def _may_be_backdated(self, name: str, late: Arrival) -> bool:
        streams = self._named(name)
        fills_a_gap = any(
            stream.arrivals[0].time_s < late.time_s < stream.newest.time_s
            and late.arrived_s - stream.newest.taken_s < ONE_READING_S
            and all(abs(each.time_s - late.time_s) >= DUE_S[300] for each in stream.arrivals)
            for stream in streams
        )
        ahead_s = [stream.newest.time_s - late.time_s for stream in streams]
        is_among_older = any(s > 0 for s in ahead_s) and not any(-FRESH_S <= s < 0 for s in ahead_s)
        return not fills_a_gap and (is_among_older or self._is_set_back(name))


def _checksum(*parts: object) -> int:
    return zlib.crc32(repr(parts).encode())


def _restored(saved: Any, clock_s: float) -> tuple[list[Stream], dict[int, None]]:
    """Nothing, if it is of another version or damaged: other programs may write to the database."""

    def arrival(
        time_s: Any, glucose_mg_dl: Any, offset_s: Any, key: Any, arrived_s: Any, delay_s: Any
    ) -> Arrival:
        reading = Reading(int(time_s), float(glucose_mg_dl), int(offset_s), None if key is None else str(key))
        if not reading.is_sound:
            raise ValueError
        return Arrival(*reading, int(arrived_s) - clock_s, float(int(delay_s)))

    try:
        return [
            Stream(None if name is None else str(name), [arrival(*row) for row in rows], *map(bool, flags))
            for name, rows, *flags in (saved["streams"] if saved["version"] == VERSION else [])
            if rows
        ], dict.fromkeys(map(int, saved["dropped"]))
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return [], {}
