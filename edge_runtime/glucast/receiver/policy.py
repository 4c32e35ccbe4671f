"""When an alarm sounds: at once, again on a timer, and not while it is snoozed."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from glucast.alarms import LOW_WARNINGS
from glucast.errors import GlucastError
from glucast.receiver.levels import FAMILIES, FAMILY, NO_DATA, URGENT_HIGH, and_milder
from glucast.receiver.settings import Settings
from glucast.receiver.stream import FRESH_S

SENSOR_CHANGE = "sensor_change"
"""A snooze of `no_data` that may be set ahead, and ends when readings come back."""
MAX_SNOOZE_MINUTES = {
    "urgent_low": 30,
    "low": 60,
    "low_soon": 60,
    NO_DATA: 240,
    SENSOR_CHANGE: 240,
    URGENT_HIGH: 120,
    "high": 240,
    "high_soon": 240,
}
SENSOR_CHANGE_MINUTES = 150
"""The longest warm-up is two hours."""
EPISODE_END_S = 15 * 60
"""A family that has been clear this long starts afresh. Less is a trace that wavers about a threshold."""


class SnoozeError(GlucastError):
    """A snooze that was refused."""


class SnoozeRequest(NamedTuple):
    seen: str | None = None
    """The alarm that the person has seen. A worse one is not snoozed."""
    minutes: float | None = None
    """0 ends a snooze. None is the usual length, and never shortens one."""
    seen_urgent_high: bool | None = None
    """None from a program that does not tell an urgent high from another."""
    sensor_change: bool = False


class Snooze(NamedTuple):
    until_s: float
    """On the steady clock."""
    restored: bool = False
    """Its length was worked out from the wall clock."""


class Situation(NamedTuple):
    level: str = ""
    last_was_low: bool = False
    trusted_s: float = math.inf
    """When the last trustworthy reading was taken."""
    is_delayed: bool = False
    """A high that has not lasted long enough, which is only shown."""
    is_held: bool = False
    """It stays due for a moment later."""


class Policy:
    """Keeps time by a steady clock. Only snoozes are saved, so an alarm sounds again after a restart."""

    def __init__(self, settings: Settings) -> None:
        self.situation = Situation()
        self._settings = settings
        self._sounded_s: defaultdict[str, dict[str, float]] = defaultdict(dict)
        """By listener and level. A delay gives a listener a timer of their own."""
        self._snoozes: dict[str, Snooze] = {}
        self._clear_since_s: dict[tuple[str, ...], float] = {}
        self._last_was_low: bool | None = None

    def update(self, situation: Situation, steady_s: float) -> None:
        before, self.situation, level = self.situation, situation, situation.level
        for family in FAMILIES:
            if steady_s - self._clear_since_s.get(family, steady_s) >= EPISODE_END_S:
                self.forget(family[0])
            if level in family:
                self._clear_since_s.pop(family, None)
            else:
                self._clear_since_s.setdefault(family, steady_s)
        # A warm-up may be shorter than the wait for no_data.
        was_lost = before.level == NO_DATA or situation.trusted_s - before.trusted_s > FRESH_S
        if level in LOW_WARNINGS or (was_lost and level != NO_DATA):
            self._snoozes.pop(SENSOR_CHANGE, None)
        if level in LOW_WARNINGS:
            # Whoever snoozed the outage did not know of this, and must hear if the signal goes again.
            self._snoozes.pop(NO_DATA, None)
        if not situation.is_held:
            if level == NO_DATA and situation.last_was_low and self._last_was_low is False:
                # The same goes for a low that is too old, when it comes, to sound for itself.
                self.forget(NO_DATA)
                self._snoozes.pop(SENSOR_CHANGE, None)
            self._last_was_low = situation.last_was_low

    def is_standing(self, steady_s: float) -> bool:
        """Whether there is an alarm that is neither silent, delayed nor snoozed."""
        return self.snooze_minutes() is not None and not self.snoozed_s(steady_s)

    def is_ringing(self, steady_s: float) -> bool:
        return self.is_standing(steady_s) and not self.situation.is_held

    def sounds(self, steady_s: float, listener: str = "") -> bool:
        """Whether the alarm is to sound now. If it is, its next repeat counts from now."""
        level, sounded_s = self.situation.level, self._sounded_s[listener]
        if not self.is_ringing(steady_s):
            return False
        repeat_s = self._settings.repeat_s(level)
        if level == NO_DATA and self.situation.last_was_low:
            # For all that is known, the low goes on.
            repeat_s = min(repeat_s, self._settings.repeat_s("low"))
        if steady_s - sounded_s.get(level, -math.inf) < repeat_s:
            return False
        sounded_s.update(dict.fromkeys(and_milder(level), steady_s))
        return True

    def forget(self, level: str) -> None:
        """The next alarm of this one's family sounds at once."""
        self.make_due(family := FAMILY.get(level, ()))
        for name in family:
            self._snoozes.pop(name, None)

    def make_due(self, levels: Sequence[str], listener: str | None = None) -> None:
        """They sound without waiting for their next repeat, for one listener or for all."""
        for sounded_s in self._sounded_s.values() if listener is None else [self._sounded_s[listener]]:
            for level in levels:
                sounded_s.pop(level, None)

    def snoozed_s(self, steady_s: float) -> float:
        """How much longer the present alarm is snoozed."""
        level = self.situation.level
        names = (level, SENSOR_CHANGE) if level == NO_DATA else (level,)
        return max(self.left_s(name, steady_s) for name in names)

    def left_s(self, name: str, steady_s: float) -> float:
        snooze = self._snoozes.get(name)
        # In floating point, (t + 1800) - t can be over 1800, which would be told as 31 minutes.
        return max(round(snooze.until_s - steady_s, 3), 0.0) if snooze else 0.0

    def snooze_minutes(self) -> float | None:
        """How long a tap on the button would snooze the present alarm, if it sounds at all."""
        level = self.situation.level
        if not level or level in self._settings.silent or self.situation.is_delayed:
            return None
        return min(self._settings.snooze_minutes, MAX_SNOOZE_MINUTES[level])

    def snooze(self, request: SnoozeRequest, steady_s: float) -> float:
        """Returns how many minutes of it there are now."""
        level, names, usual_minutes = self.situation.level, [SENSOR_CHANGE], float(SENSOR_CHANGE_MINUTES)
        if request.minutes == 0:
            for name in names if request.sensor_change else list(self._snoozes):
                self._snoozes.pop(name, None)
            return 0.0
        if not request.sensor_change:
            self._check_seen(request)
            names, usual_minutes = list(and_milder(level)), self._settings.snooze_minutes
        elif self.situation.last_was_low:
            raise SnoozeError("a sensor change cannot be set while the last reading gives a low alarm")
        seconds = 60 * min(request.minutes or usual_minutes, MAX_SNOOZE_MINUTES[names[-1]])
        for name in names:
            if request.minutes or self.left_s(name, steady_s) < seconds:
                self._snoozes[name] = Snooze(steady_s + seconds)
        self.make_due([NO_DATA] if request.sensor_change else names)
        return self.left_s(names[-1], steady_s) / 60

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

    def _check_seen(self, request: SnoozeRequest) -> None:
        level, seen = self.situation.level, request.seen
        if seen == "high" and request.seen_urgent_high is not False:
            seen = URGENT_HIGH
        if not level:
            raise SnoozeError("there is no alarm to snooze")
        if seen is not None and (seen not in FAMILY.get(level, ()) or level not in and_milder(seen)):
            raise SnoozeError(f"the alarm is now {level}")
