"""The recent trend of the readings, from which the untreated forecast is made.

It is the mean change over the last half hour, where a model's history stage holds that much. Any other model
gets a running mean of the changes, since the state of its ONNX and TFLite files has room for only one number.
"""

from typing import NamedTuple

import numpy as np

from glucast.model import Model
from glucast.scales import MG_DL_PER_UNIT
from glucast.stages.history import CHANGE_GAIN, UNSEEN_GAIN, History
from glucast.timeline import RESTART
from glucast.units import Floats, Ints

WINDOW_MINUTES = 30
MEMORY_MINUTES = 20
"""Of the running mean, which then lags about as much as the window does."""
_NEGLIGIBLE_SLOTS = 1024


class TrendWindow(NamedTuple):
    """The history stage that holds the last half hour."""

    stage: int
    """Its place among the model's stages."""
    lags: int
    slots: int
    """How many of its newest changes make up the window."""
    gain: float
    """From one of its changes to mg/dL a minute."""

    def trend(self, state: list[float]) -> float:
        """From that stage's state. Just after a restart it is the mean of the changes that were seen."""
        seen = self.lags - state[-1] / UNSEEN_GAIN
        return self.gain * sum(state[: self.slots]) / max(1, min(seen, self.slots))

    def trends(self, changes: Floats, unseen: Floats) -> Floats:
        seen = self.lags - unseen / UNSEEN_GAIN
        return np.asarray(self.gain * changes.sum(axis=1) / seen.clip(1, self.slots))


def trend_window(model: Model) -> TrendWindow | None:
    """None for a model that gets the running mean."""
    slots, gain = WINDOW_MINUTES // model.period_minutes, MG_DL_PER_UNIT / CHANGE_GAIN / model.period_minutes
    for place, stage in enumerate(model.stages):
        if isinstance(stage, History) and stage.lags >= slots and model.scale == "linear":
            return TrendWindow(place, stage.lags, slots, gain)
    return None


def running_trend(model: Model, trend: float, rise_mg_dl: float, slots: int, seen_before: int) -> float:
    """After a reading that took a slot. During the warm-up it is the plain mean, so that it does not lag."""
    if slots == RESTART:
        return 0.0
    minutes, warming = slots * model.period_minutes, seen_before < model.warmup_readings
    memory = min(seen_before * model.period_minutes, MEMORY_MINUTES) if warming else MEMORY_MINUTES
    return trend + (rise_mg_dl - trend * minutes) / max(minutes, memory)


def running_trends(model: Model, trend: float, rises_mg_dl: Floats, slots: Ints, seen_before: Ints) -> Floats:
    """What `running_trend` gives for each in turn, in a few passes over the arrays."""
    minutes, warming = slots * model.period_minutes, seen_before < model.warmup_readings
    memory = np.where(warming, np.clip(seen_before * model.period_minutes, 1, MEMORY_MINUTES), MEMORY_MINUTES)
    follows, span = slots != RESTART, np.maximum(minutes, memory)
    trends, kept = follows * rises_mg_dl / span, follows * (1 - minutes / span)
    trends[0] += kept[0] * trend
    reach = 1
    while reach < min(len(trends), _NEGLIGIBLE_SLOTS):
        trends[reach:] += kept[reach:] * trends[:-reach]
        kept[reach:], reach = kept[reach:] * kept[:-reach], 2 * reach
    return np.asarray(trends)
