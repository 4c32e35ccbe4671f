"""Groups soundings into separate alarms, where the receiver itself would start afresh."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter

from glucast.receiver.levels import FAMILIES, FAMILY
from glucast.receiver.policy import EPISODE_END_S
from glucast_train.replay.playback import Change, Playback, Sounding


@dataclass(eq=False)
class Episode:
    """A time in which one family of alarms was in force, and never clear for long. It may be silent."""

    start_s: int
    end_s: int
    soundings: list[Sounding] = field(default_factory=list)


class Episodes:
    def __init__(self, playback: Playback, last_s: int) -> None:
        self.by_family: dict[tuple[str, ...], list[Episode]] = {family: [] for family in FAMILIES}
        for change, later in pairwise([*playback.changes, Change(last_s, "")]):
            if change.level:
                own = self.by_family[FAMILY[change.level]]
                if change.time_s - (own[-1].end_s if own else -math.inf) >= EPISODE_END_S:
                    own.append(Episode(change.time_s, later.time_s))
                own[-1].end_s = later.time_s
        for sounding in playback.soundings:
            self.of(sounding).soundings.append(sounding)

    def latest(self, family: tuple[str, ...], time_s: int) -> Episode | None:
        """The last of those that had begun by then."""
        count = bisect_right(self.by_family[family], time_s, key=attrgetter("start_s"))
        return self.by_family[family][count - 1] if count else None

    def of(self, sounding: Sounding) -> Episode:
        episode = self.latest(FAMILY[sounding.level], sounding.time_s)
        assert episode, "only an alarm that is in force sounds"
        return episode
