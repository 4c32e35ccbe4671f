"""Simple alarms, each set to do its best with no more false alarms than a model has."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.alarms import LOW_MG_DL
from glucast.units import Floats
from glucast_train.scoring import baselines
from glucast_train.scoring.events import USEFUL_LEAD_MINUTES, AlarmScores, alarm_scores
from glucast_train.scoring.sweep import count_levels
from glucast_train.trace import Trace

# No forecast is under the first level, so each rival has a setting with no false alarm.
LEVELS_MG_DL = np.arange(360, 1801) / 10
# Short horizons catch the most lows when false alarms must be few, and long ones warn sooner.
_HORIZONS_MINUTES = (5, 10, 15, 20, 30, 60)


class Rule(NamedTuple):
    """Warns while its forecast is under a level, and at any low reading."""

    title: str
    forecast: Callable[[Trace, tuple[int, ...]], baselines.Curves]
    horizons_minutes: tuple[int, ...]


RULES = {
    "threshold": Rule("threshold", baselines.last_reading, (0,)),
    "damped_trend": Rule("damped trend", baselines.damped_trend, _HORIZONS_MINUTES),
    "nightscout_ar2": Rule("Nightscout AR2", baselines.steady_ar2, _HORIZONS_MINUTES),
}


@dataclass(frozen=True, kw_only=True)
class Rival:
    """A rule at one setting."""

    level_mg_dl: float
    horizon_minutes: int
    alarms: AlarmScores


def count_rule(
    name: str, trace: Trace, first: int, horizons_minutes: tuple[int, ...], levels_mg_dl: Floats
) -> Floats:
    """`count_alarms` by horizon and level. The readings before row `first` are followed, but not scored."""
    scored = trace[first:]
    low = scored.readings.glucose_mg_dl < LOW_MG_DL
    forecasts = RULES[name].forecast(trace, horizons_minutes).values()
    return np.array([count_levels(scored, np.where(low, 0, f[first:]), levels_mg_dl) for f in forecasts])


@dataclass(frozen=True, eq=False)
class RivalSweep:
    """Every setting of every rule, pooled over people."""

    counts: dict[str, Floats]
    """For each rule, `count_alarms` by horizon and level."""
    days: float
    period_minutes: int

    @classmethod
    def of(cls, traces: Sequence[Trace], skip: Sequence[int]) -> "RivalSweep":
        """`skip` is, for each trace, how many first readings are not scored."""
        counts: dict[str, Floats] = {}
        for trace, first in zip(traces, skip, strict=True):
            for name, rule in RULES.items():
                own = count_rule(name, trace, first, rule.horizons_minutes, LEVELS_MG_DL)
                counts[name] = counts.get(name, 0) + own
        days = sum(trace[first:].days for trace, first in zip(traces, skip, strict=True))
        return cls(counts, days, traces[0].period_minutes)

    def best(self, false_per_day: float, *, early: bool = False) -> dict[str, Rival]:
        """Each rule's setting that catches the most lows within that rate, or warns early of the most."""
        return {name: self._best(name, false_per_day, early) for name in RULES}

    def _best(self, name: str, false_per_day: float, early: bool) -> Rival:
        counts = self.counts[name]
        # Every setting is tried, since a looser alarm can catch fewer lows, or have fewer false starts.
        # The allowance keeps an equal rate from being lost to rounding.
        horizons, levels = np.nonzero(counts[..., 1] <= false_per_day * self.days + 1e-6)
        within, level_mg_dl = counts[horizons, levels], LEVELS_MG_DL[levels]
        caught = within[:, 3:].sum(axis=1)
        warned_early = within[:, 2 + math.ceil(USEFUL_LEAD_MINUTES / self.period_minutes) :].sum(axis=1)
        aims = (-warned_early, -caught) if early else (-caught, -warned_early)
        # Of settings that score alike, a whole level near 70 is the easiest to read.
        order = (*aims, within[:, 1], level_mg_dl % 1 > 0, np.abs(level_mg_dl - LOW_MG_DL))
        best = np.lexsort(order[::-1])[0]
        return self._rival(name, horizons[best], levels[best])

    def by_rate(self, name: str) -> Floats:
        """A row of `count_alarms` for each of a rule's settings, from the fewest false alarms."""
        rows = np.concatenate(self.counts[name])
        return rows[rows[:, 1].argsort(kind="stable")]

    def nearest_threshold(self, false_per_day: float) -> Rival:
        """Of the whole levels from 72 to 120, the one whose rate is nearest, be it over or under."""
        levels = LEVELS_MG_DL.searchsorted(np.arange(72, 121))
        misses = np.abs(self.counts["threshold"][0, levels, 1] - false_per_day * self.days)
        # The rounding keeps a tie from being settled by the order in which days were summed.
        return self._rival("threshold", 0, levels[misses.round(6).argmin()])

    def _rival(self, name: str, horizon: int, level: int) -> Rival:
        return Rival(
            level_mg_dl=float(LEVELS_MG_DL[level]),
            horizon_minutes=RULES[name].horizons_minutes[horizon],
            alarms=alarm_scores(self.counts[name][horizon, level], self.days, self.period_minutes),
        )
