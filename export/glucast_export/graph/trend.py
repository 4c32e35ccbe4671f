"""`glucast.trend` as a tensor graph. Trends are in mg/dL a minute."""

from glucast.model import Model
from glucast.scales import MAX_MODELLED_MG_DL
from glucast.stages.history import UNSEEN_GAIN
from glucast.trend import MEMORY_MINUTES, TrendWindow
from glucast_export.graph.at_once import several_sums
from glucast_export.graph.ops import Tensor, clip, maximum, minimum, rint, select, total
from glucast_export.graph.stages import Tick


def window_trend(model: Model, window: TrendWindow, stage_states: Tensor) -> Tensor:
    history = stage_states[sum(stage.state_size for stage in model.stages[: window.stage]) :]
    seen, slot_share = window.lags - history[window.lags] * (1 / UNSEEN_GAIN), 1 / window.slots
    mean = total(history[: window.slots]) * (window.gain * slot_share)
    mean, seen_share = several_sums(mean, seen * slot_share)
    # Just after a restart, the changes that were not seen are 0 and must not count.
    return mean / maximum(clip(seen_share, -1, 1), slot_share)


def running_trend(model: Model, trend: Tensor, rise_mg_dl: Tensor, tick: Tick, seen_before: Tensor) -> Tensor:
    """After a reading that takes a slot."""
    minutes, warming = tick.slots * model.period_minutes, seen_before < model.warmup_readings
    memory = select(warming, minimum(seen_before * model.period_minutes, MEMORY_MINUTES), MEMORY_MINUTES)
    return select(tick.follows, trend + (rise_mg_dl - trend * minutes) / maximum(minutes, memory), 0)


def packed(model: Model, flag: Tensor, trend: Tensor) -> Tensor:
    """A flag of 0 or 1, plus the trend as a fraction within a half. A flag alone thus has a trend of 0."""
    return flag + trend / _trend_span(model)


def unpacked(model: Model, place: Tensor) -> tuple[Tensor, Tensor]:
    flag = rint(place)
    return flag, (place - flag) * _trend_span(model)


def _trend_span(model: Model) -> float:
    """No running mean is steeper, up or down, than the whole range of glucose in one slot."""
    return 2 * MAX_MODELLED_MG_DL / model.period_minutes
