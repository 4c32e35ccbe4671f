"""Who is told of an alarm, by how long it has gone unanswered, and who is owed the all-clear."""

import zlib
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import compress
from typing import Any, NamedTuple

from glucast.receiver.levels import FAMILIES, FAMILY, LOWS, OUTAGES
from glucast.receiver.policy import EPISODE_END_S, Policy
from glucast.receiver.recipients import Recipient

VERSION = 1
CLEAR_S = 180
"""An alarm is over once a reading was taken this long after it ended. So it never rests on one reading."""
ALL_CLEAR_S = 3600
"""How long an all-clear is tried."""
COMMAND_ALL_CLEAR_S = 30
"""A command may ring until it is ended, and there would be no alarm to snooze."""

Family = tuple[str, ...]


class Call(NamedTuple):
    """What one recipient is due at one moment."""

    is_new: bool = False
    """Whether it is to be sent now."""
    stands: bool = False
    """Whether it still holds, so that a failure is worth another try."""
    ended: tuple[Family, ...] = ()
    """For an all-clear, the families that they were told of."""
    repeat_count: int = 0
    unanswered_s: float = 0.0


class Escalation:
    """Times are on the steady clock, and `clock_s` turns one into a date."""

    def __init__(
        self, recipients: Sequence[Recipient], saved: object, steady_s: float, clock_s: float
    ) -> None:
        self._recipients = dict(zip(_names(recipients), recipients, strict=True))
        self._started_s = steady_s
        self._levels: Sequence[str] = ()
        self._seen_s = dict.fromkeys(FAMILIES, steady_s)
        self.over: list[Family] = []
        """The families of which good news can be told now."""
        self._all_clears: dict[str, tuple[tuple[Family, ...], float]] = {}
        self._undelivered: set[str] = set()
        self._rang_s: dict[str, float] = {}
        """When each level first rang, of those that nobody has answered."""
        self._earlier, self._counts, self._told = _restored(saved)
        self.clock_was_corrected(clock_s)

    def clock_was_corrected(self, clock_s: float) -> None:
        """A Pi may boot with its clock behind, and that must not take back the time that was waited."""
        for level, (date_s, waited_s) in self._earlier.items():
            self._rang_s[level] = min(date_s - clock_s, self._started_s - waited_s)

    def answer(self) -> None:
        """Someone is awake, so every wait starts again."""
        self._end_waits(list(self._rang_s))

    def note_outage(self, steady_s: float) -> None:
        """Everyone was told that the receiver itself was out of order, and is owed the all-clear."""
        self._seen_s[OUTAGES] = steady_s
        for name, recipient in self._recipients.items():
            if recipient.all_clear:
                self._told.setdefault(name, set()).add(OUTAGES[0])

    def note_delivered(self, delivered: Sequence[bool]) -> None:
        """Takes, for each recipient, whether the last call that was new has got through."""
        self._undelivered.difference_update(compress(self._recipients, delivered))

    def is_unanswered(self, level: str) -> bool:
        return level in self._rang_s

    def unanswered_s(self, levels: Collection[str], steady_s: float) -> float:
        return steady_s - min([steady_s, *(self._rang_s.get(level, steady_s) for level in levels)])

    def calls(
        self, policy: Policy, levels: Sequence[str], fresh_s: float | None, steady_s: float
    ) -> list[Call]:
        """Takes the `levels` that are in force, and returns a call for each recipient.

        `fresh_s` is when the newest trustworthy reading was taken, if it is fresh and came in this run.
        """
        gone = [family for family, seen_s in self._seen_s.items() if steady_s - seen_s >= EPISODE_END_S]
        # A wait from before a restart may be of a low that ended hours ago.
        gone += [FAMILY[level] for level in self._earlier if fresh_s is not None]
        present = [FAMILY[level] for level in levels]
        self._end_waits(
            [level for level in self._rang_s if FAMILY[level] in gone and FAMILY[level] not in present]
        )
        self._seen_s |= {FAMILY[level]: steady_s for level in (*self._levels, *levels)}
        self._levels = levels
        if policy.is_ringing(steady_s):
            self._rang_s = dict.fromkeys(levels, steady_s) | self._rang_s
        # While a snooze lasts, nobody would hear that the alarm had come back.
        over = [
            family
            for family, seen_s in self._seen_s.items()
            if fresh_s is not None and fresh_s - seen_s >= CLEAR_S and not policy.left_s(family[0], steady_s)
        ]
        self.over = over if LOWS in over and OUTAGES in over else []
        return [self._call(name, policy, steady_s) for name in self._recipients]

    def saved(self, steady_s: float, clock_s: float) -> dict[str, Any]:
        """The times are coarse, and stop counting past the longest delay, since each change is a write."""

        def wait(level: str, at_s: float) -> list[int]:
            delays = (each.delay_minutes for each in self._recipients.values() if level in each.alarms)
            waited_s = min((steady_s - at_s) // 30 * 30, 60 * max(delays, default=0))
            return [int((at_s + clock_s) // 10 * 10), int(waited_s)]

        def owed(name: str) -> list[str]:
            ended, until_s = self._all_clears.get(name, ((), 0.0))
            on_its_way = ended if name in self._undelivered and steady_s < until_s else ()
            return sorted(self._told[name].union(family[0] for family in on_its_way))

        return {
            "version": VERSION,
            "waits": {level: wait(level, at_s) for level, at_s in self._rang_s.items()},
            "counts": {name: count for name, count in self._counts.items() if name in self._recipients},
            "told": {name: owed(name) for name in self._told if name in self._recipients},
        }

    def _call(self, name: str, policy: Policy, steady_s: float) -> Call:
        recipient = self._recipients[name]
        theirs = recipient.alarms.intersection(self._levels)
        waited_s = self.unanswered_s(theirs, steady_s)
        if not (theirs and policy.is_standing(steady_s) and waited_s >= 60 * recipient.delay_minutes):
            all_clear = self._all_clear(name, policy, steady_s) if recipient.all_clear else None
            return all_clear or Call(unanswered_s=waited_s)
        if is_new := policy.sounds(steady_s, name):
            self._counts[name] = self._counts.get(name, 0) + 1
            if recipient.all_clear:
                self._told.setdefault(name, set()).update(FAMILY[level][0] for level in self._levels)
            self._all_clears.pop(name, None)
        return Call(is_new, True, (), max(self._counts.get(name, 0) - 1, 0), waited_s)

    def _all_clear(self, name: str, policy: Policy, steady_s: float) -> Call | None:
        told = self._told.get(name, set())
        if new := tuple(family for family in self.over if family[0] in told):
            told -= {family[0] for family in new}
            tried_s = COMMAND_ALL_CLEAR_S if self._recipients[name].command else ALL_CLEAR_S
            self._all_clears[name] = new, steady_s + tried_s
            self._undelivered.add(name)
            # They last heard good news, so an alarm that comes back cannot wait for its repeat.
            policy.make_due([level for family in new for level in family], name)
        ended, until_s = self._all_clears.get(name, ((), 0.0))
        holds = bool(ended) and steady_s < until_s and all(family in self.over for family in ended)
        return Call(bool(new), True, ended) if holds else None

    def _end_waits(self, levels: Sequence[str]) -> None:
        for level in levels:
            del self._rang_s[level]
            self._earlier.pop(level, None)
        for name in list(self._counts) if levels else ():
            if name not in self._recipients or self._recipients[name].alarms.isdisjoint(self._rang_s):
                del self._counts[name]


def _names(recipients: Sequence[Recipient]) -> list[str]:
    """They hold no secret, and outlast a change in the order of the settings."""
    names, seen = [], Counter[int]()
    for recipient in recipients:
        seen[checksum := zlib.crc32(ascii(recipient.url or recipient.command).encode())] += 1
        names.append(f"{checksum:08x}-{seen[checksum]}")
    return names


def _restored(saved: Any) -> tuple[dict[str, tuple[float, float]], dict[str, int], dict[str, set[str]]]:
    """Nothing, if it is of another version or damaged: other programs may write to the database."""
    try:
        if saved["version"] == VERSION:
            return (
                {
                    k: (float(int(a)), max(float(int(b)), 0))
                    for k, (a, b) in saved["waits"].items()
                    if k in FAMILY
                },
                {name: int(count) for name, count in saved["counts"].items()},
                {name: set(map(str, told)) for name, told in saved["told"].items()},
            )
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        pass
    return {}, {}, {}
