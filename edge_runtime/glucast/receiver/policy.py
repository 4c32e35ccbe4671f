"""When an alarm sounds: at once, again on a timer, and not while it is snoozed."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from glucast.alarms import LOW_WARNINGS
from glucast.errors import GlucastError
from glucast.receiver.settings import Settings

NO_DATA = "no_data"
FAMILIES = (("low_soon", "low", "urgent_low"), ("high_soon", "high"), (NO_DATA,))
"""Each from its mildest alarm to its worst. An alarm speaks only for the milder ones of its own family."""
MAX_SNOOZE_MINUTES = {
    "urgent_low": 30,
    "low": 60,
    "low_soon": 60,
    NO_DATA: 240,
    "high": 240,
    "high_soon": 240,
}
EPISODE_END_S = 15 * 60
"""A family that has been clear this long starts afresh. Less is a trace that wavers about a threshold."""

_FAMILY = {alarm: family for family in FAMILIES for alarm in family}


class SnoozeError(GlucastError):
    """A snooze that was refused."""


class Snooze(NamedTuple):
    until_s: float
    """On the steady clock."""
    restored: bool = False
    """Its length was worked out from the wall clock."""


def _and_milder(alarm: str) -> tuple[str, ...]:
    return _FAMILY[alarm][: _FAMILY[alarm].index(alarm) + 1]


class Policy:
    """Keeps time by a steady clock. Only snoozes are saved, so an alarm sounds again after a restart."""

    def __init__(self, settings: Settings) -> None:
        self.alarm = ""
        self._settings = settings
        self._sounded_s: dict[str, float] = {}
        self._snoozes: dict[str, Snooze] = {}
        self._clear_since_s: dict[tuple[str, ...], float] = {}
        self._last_was_low: bool | None = None

    def sounds(self, alarm: str, steady_s: float, *, last_was_low: bool = False, hold: bool = False) -> bool:
        """Takes the state as of now, and says whether to sound it. With `hold`, it stays due for later."""
        self.alarm = alarm
        for family in FAMILIES:
            if steady_s - self._clear_since_s.get(family, steady_s) >= EPISODE_END_S:
                self.forget(family[0])
            if alarm in family:
                self._clear_since_s.pop(family, None)
            else:
                self._clear_since_s.setdefault(family, steady_s)
        if alarm in LOW_WARNINGS:
            # Whoever snoozed the outage did not know of this, and must hear if the signal goes again.
            self._snoozes.pop(NO_DATA, None)
        if not hold:
            if alarm == NO_DATA and last_was_low and self._last_was_low is False:
                # The same goes for a low that is too old, when it comes, to sound for itself.
                self.forget(NO_DATA)
            self._last_was_low = last_was_low
        if not alarm or hold or alarm in self._settings.silent or self.snoozed_s(steady_s):
            return False
        minutes = self._settings.repeat_minutes[alarm]
        if alarm == NO_DATA and last_was_low:
            # For all that is known, the low goes on.
            minutes = min(minutes, self._settings.repeat_minutes["low"])
        if steady_s - self._sounded_s.get(alarm, -math.inf) < 60 * minutes:
            return False
        self._sounded_s.update(dict.fromkeys(_and_milder(alarm), steady_s))
        return True

    def forget(self, alarm: str) -> None:
        """The next alarm of this one's family sounds at once."""
        for name in _FAMILY.get(alarm, ()):
            self._sounded_s.pop(name, None)
            self._snoozes.pop(name, None)

    def snoozed_s(self, steady_s: float) -> float:
        """How much longer the present alarm is snoozed."""
        snooze = self._snoozes.get(self.alarm)
        return max(snooze.until_s - steady_s, 0.0) if snooze else 0.0

    def snooze_minutes(self) -> float | None:
        """How long a tap on the button would snooze the present alarm, if it sounds at all."""
        if not self.alarm or self.alarm in self._settings.silent:
            return None
        return min(self._settings.snooze_minutes, MAX_SNOOZE_MINUTES[self.alarm])

    def snooze(self, seen: str | None, minutes: float | None, steady_s: float) -> None:
        """Snoozes the alarm that the person has `seen`, or else the present one. 0 minutes ends a snooze."""
        if minutes == 0:
            self._snoozes.clear()
            return
        if not self.alarm:
            raise SnoozeError("there is no alarm to snooze")
        if seen is not None and (seen not in _FAMILY or self.alarm not in _and_milder(seen)):
            raise SnoozeError(f"the alarm is now {self.alarm}")
        minutes = min(minutes or self._settings.snooze_minutes, MAX_SNOOZE_MINUTES[self.alarm])
        for name in _and_milder(self.alarm):
            self._snoozes[name] = Snooze(steady_s + 60 * minutes)
            # When the snooze ends, it sounds without waiting for its next repeat.
            self._sounded_s.pop(name, None)

    def saved(self, steady_s: float, wall_s: float) -> dict[str, float]:
        """When each snooze ends, on the wall clock."""
        return {
            name: round(wall_s + snooze.until_s - steady_s)
            for name, snooze in self._snoozes.items()
            if snooze.until_s > steady_s
        }

    def restore(self, saved: object, steady_s: float, wall_s: float) -> None:
        for name, until_s in saved.items() if isinstance(saved, Mapping) else ():
            # One that seems longer than any can be shows a clock that is behind. In doubt, sound.
            if (
                isinstance(until_s, int)
                and wall_s < until_s <= wall_s + 60 * MAX_SNOOZE_MINUTES.get(name, 0) + 1
            ):
                self._snoozes[name] = Snooze(steady_s + until_s - wall_s, restored=True)

    def clock_jumped(self, jump_s: float) -> None:
        """A Pi boots at the time it was switched off. Once it knows better, an old snooze may be over."""
        for name, snooze in self._snoozes.items():
            if snooze.restored and jump_s > 0:
                self._snoozes[name] = Snooze(snooze.until_s - jump_s, restored=True)
