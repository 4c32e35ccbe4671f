"""What a replay comes to: its alarms, nights and lows, counted by day and by night."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import NamedTuple

import numpy as np

from glucast.model import Model
from glucast.readings import Readings
from glucast.receiver.levels import NO_DATA, TITLES
from glucast.receiver.settings import Settings
from glucast.receiver.stream import FRESH_S
from glucast.timeline import periods_s
from glucast.units import DAY_S
from glucast_train.replay.clock import WearerClock
from glucast_train.replay.episodes import Episode, Episodes
from glucast_train.replay.lows import Low, find_false_warnings, find_lows
from glucast_train.replay.playback import MAX_GAP_S, Sounding, play
from glucast_train.scoring.events import USEFUL_LEAD_MINUTES

FEWEST_DAYS = 7
FEWEST_LOWS = 10


class Split(NamedTuple):
    day: int
    night: int

    @property
    def total(self) -> int:
        return self.day + self.night


class Tally(NamedTuple):
    alarms: Split
    """Separate ones, by when each first sounded."""
    soundings: Split
    """With the repeats."""


@dataclass(frozen=True)
class Leads:
    lows: int
    warned: int
    warned_15: int
    median_lead_minutes: float | None
    """Of those that were warned."""

    @classmethod
    def of(cls, lows: Sequence[Low]) -> "Leads":
        leads = [low.lead_minutes for low in lows if low.lead_minutes is not None]
        # A sensor's stamps jitter by seconds, and three readings ahead is 15 minutes.
        early = sum(round(minutes) >= USEFUL_LEAD_MINUTES for minutes in leads)
        return cls(len(lows), len(leads), early, median(leads) if leads else None)


class Summary:
    """Making one runs the replay."""

    def __init__(self, settings: Settings, models: Sequence[Model], readings: Readings) -> None:
        self.settings = settings = _without_secrets(settings)
        self.readings, self.clock = readings, WearerClock(settings, readings)
        self.playback = playback = play(settings, models, readings, self.clock)
        self.first_s, self.last_s = int(readings.time_s[0]), int(readings.time_s[-1])
        self.episodes = Episodes(playback, self.last_s)
        period_s, steps_s = periods_s(readings.time_s), np.diff(readings.time_s)
        self.period_minutes = int(np.median(period_s)) // 60
        self.gap_s = max(FRESH_S, 90 * self.period_minutes)
        self.gaps, self.long_gaps = int((steps_s > self.gap_s).sum()), int((steps_s > MAX_GAP_S).sum())

        self.lows = find_lows(readings, self.clock, playback, self.episodes, self.gap_s, settings.silent)
        self.false_warnings = find_false_warnings(readings, self.lows, self.episodes, self.gap_s)
        self.leads = {
            "all": Leads.of(self.lows),
            "day": Leads.of([low for low in self.lows if not self.clock.is_night(low.start_s)]),
            "night": Leads.of([low for low in self.lows if self.clock.is_night(low.start_s)]),
        }

        self.any_alarm = self.tally(playback.soundings)
        self.levels = {
            level: self.tally([each for each in playback.soundings if each.level == level])
            for level in TITLES
        }
        self.recipients = [self.tally(playback.told[n]) for n in range(1, len(settings.recipients) + 1)]

        # Gaps are not counted as time, or they would thin out the rates.
        spans_s = np.append(np.where(steps_s > self.gap_s, period_s[:-1], steps_s), period_s[-1])
        seen_s = Counter[int]()
        for time_s, span_s in zip(readings.time_s.tolist(), spans_s.tolist(), strict=True):
            if self.clock.is_night(time_s):
                seen_s[self.clock.night_number(time_s)] += span_s
        self.days = int(spans_s.sum()) / DAY_S
        self.daytimes = (int(spans_s.sum()) - seen_s.total()) / (DAY_S - self.clock.night_s)
        self.nighttimes = seen_s.total() / self.clock.night_s
        woken = self._nights_of(playback.soundings)
        self.nights_woken = len(woken)
        self.nights_woken_by_glucose = len(
            self._nights_of(s for s in playback.soundings if s.level != NO_DATA)
        )
        # A night that the file barely touches must not pass for a quiet one.
        self.nights = len(woken | {night for night in seen_s if 2 * seen_s[night] >= self.clock.night_s})

    @property
    def is_short(self) -> bool:
        return round(self.days, 1) < FEWEST_DAYS

    @property
    def has_few_lows(self) -> bool:
        return len(self.lows) < FEWEST_LOWS

    def split(self, times_s: Iterable[int]) -> Split:
        counts = Counter(map(self.clock.is_night, times_s))
        return Split(counts[False], counts[True])

    def first_soundings(self, soundings: Iterable[Sounding]) -> list[Sounding]:
        """Of each separate alarm among these."""
        firsts: dict[Episode, Sounding] = {}
        for sounding in soundings:
            firsts.setdefault(self.episodes.of(sounding), sounding)
        return list(firsts.values())

    def tally(self, soundings: Sequence[Sounding]) -> Tally:
        return Tally(
            *(self.split(s.time_s for s in own) for own in (self.first_soundings(soundings), soundings))
        )

    def rates(self, split: Split) -> tuple[float | None, float | None, float | None]:
        """For a day's hours, a night's hours and a week. Less than one of each is not scaled up to it."""

        def rate(count: int, spans: float) -> float | None:
            return count / spans if round(spans, 1) >= 1 else None

        per_week = None if self.is_short else 7 * split.total / self.days
        return rate(split.day, self.daytimes), rate(split.night, self.nighttimes), per_week

    def worst_first(self) -> list[Low]:
        """The unwarned lows from the lowest up, and then the warned ones."""
        return sorted(
            self.lows,
            key=lambda low: (low.lead_minutes is not None, low.lowest_mg_dl, low.start_s - low.last_s),
        )

    def _nights_of(self, soundings: Iterable[Sounding]) -> set[int]:
        return {self.clock.night_number(s.time_s) for s in soundings if self.clock.is_night(s.time_s)}


def _without_secrets(settings: Settings) -> Settings:
    """Who is told of what stays, and every way to reach them goes, so that no report can hold one."""
    return replace(
        settings,
        source=None,
        source_options={},
        fallback=None,
        fallback_options={},
        urls=("-",) * len(settings.urls),
        command=settings.command and "-",
        recipients=tuple(replace(each, url=None, command=None) for each in settings.recipients),
        heartbeat_url=None,
        page_enabled=False,
        page_token=None,
    )
