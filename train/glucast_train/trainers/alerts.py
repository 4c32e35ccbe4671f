"""Sets the three alert settings by their false alarms and their lead on the training data."""

from collections.abc import Callable, Sequence

import numpy as np

from glucast.alarms import LOGIT_GAIN, LOW_MG_DL, AlertThresholds
from glucast.units import Floats
from glucast_train.scoring.events import alarm_scores, low_starts
from glucast_train.scoring.sweep import count_levels
from glucast_train.trace import Trace
from glucast_train.trainers.caution import caution

USUAL_ALERTS = {
    "quiet": AlertThresholds(0.55, 0.7),
    "balanced": AlertThresholds(0.35, 0.45),
    "early": AlertThresholds(0.25, 0.29),
}
"""About what a cohort's tuning gives. They stand in where the training data hold too few lows."""
FALSE_ALARMS_A_DAY = {"quiet": 0.25, "balanced": 0.58, "early": 0.97}
"""On average over the training data. A wearer who is often near a low has several times as many."""
MIN_LOWS_TO_TUNE = 100
# Each from the strictest to the loosest.
_WITHIN_15 = (np.arange(38, 1, -1) / 40).tolist()
_WITHIN_30 = (np.arange(475, 24, -1) / 500).tolist()


def count_lows(traces: Sequence[Trace]) -> int:
    return sum(len(low_starts(trace)) for trace in traces)


def tune_alerts(
    traces: Sequence[Trace], low_scores: Callable[[], Sequence[Floats]]
) -> dict[str, AlertThresholds]:
    """`low_scores` gives the tape's last two values at each reading. An earlier setting never warns later.

    Time spent low falls with every step toward an earlier warning, so a setting spends all its false alarms.
    Of the pairs of thresholds that do, it takes the best by lows caught plus lows warned 15 minutes ahead.
    """
    if count_lows(traces) < MIN_LOWS_TO_TUNE:
        return dict(USUAL_ALERTS)
    counts = sum(map(_count_pairs, traces, low_scores()), np.zeros(1))
    days, period_minutes = sum(trace.days for trace in traces), traces[0].period_minutes

    def merit(pair: tuple[int, int]) -> float:
        scores = alarm_scores(counts[pair], days, period_minutes)
        return (scores.recall or 0) + (scores.recall_15 or 0)

    alerts, near, far = {}, 0, 0
    for setting, false_per_day in FALSE_ALARMS_A_DAY.items():
        # An alarm that is nearly always on seldom starts, so the search stops at the first pair over budget.
        within = counts[near:, far:, 1] <= false_per_day * days
        steps = np.logical_and.accumulate(np.logical_and.accumulate(within, axis=1), axis=0).sum(axis=1)
        pairs = [(near + row, far + count - 1) for row, count in enumerate(steps.tolist()) if count]
        if not pairs:
            caution(f"no threshold keeps {setting} alerts within {false_per_day} false alarms a day here")
        near, far = max(pairs, key=merit, default=(near, far))
        alerts[setting] = AlertThresholds(_WITHIN_15[near], _WITHIN_30[far])
    return alerts


def _count_pairs(trace: Trace, low_scores: Floats) -> Floats:
    """`count_alarms` for each of `_WITHIN_15` with each of `_WITHIN_30`."""
    near, far = np.where(trace.ready, 1 / (1 + np.exp(-LOGIT_GAIN * low_scores.T)), 0)
    low, levels = trace.readings.glucose_mg_dl < LOW_MG_DL, -np.array(_WITHIN_30)
    return np.array([count_levels(trace, np.where(low | (near >= p), -1, -far), levels) for p in _WITHIN_15])
