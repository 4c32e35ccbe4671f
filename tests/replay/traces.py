"""Traces whose alarms can be worked out by hand, and a quick way to replay one.

The toy model carries the last change on. It warns when that line is near the low limit 30 minutes ahead.
"""

from datetime import datetime

import numpy as np

from glucast import Readings
from glucast.receiver.settings import Settings
from glucast_train.replay.sentences import Sentences
from glucast_train.replay.summary import Summary
from toy_models import trend_model

FALL = [150, 135, 120, 105, 90, 75, 60]
"""After a level of 150, 135 gives the warning: 25 minutes before 60."""
GAP = None


def level(glucose, count):
    """It wavers by too little to give a trend, and enough not to be a stuck sensor."""
    return [glucose + 0.1 * (back % 2) for back in reversed(range(count))]


def readings_of(trace, start="2026-01-10T12:00+00:00"):
    """Five minutes apart."""
    first = datetime.fromisoformat(start)
    time_s = first.timestamp() + 300 * np.arange(len(trace))
    offset_s = round(first.utcoffset().total_seconds())
    return Readings.from_arrays(time_s, np.array(trace, float), offset_s=offset_s, zone_known=True)


def replayed(trace, start="2026-01-10T12:00+00:00", **settings):
    return Summary(Settings(**settings), [trend_model()], readings_of(trace, start))


def sounded(summary, soundings=None):
    """Whole minutes since the first reading, and levels."""
    soundings = summary.playback.soundings if soundings is None else soundings
    return [((each.time_s - summary.first_s) // 60, each.level) for each in soundings]


def said(summary):
    return Sentences(summary, ["export.csv"], None, True)
