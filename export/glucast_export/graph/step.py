"""All of a step but its stages, as a tensor graph: the guards, the band and the alarm."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from glucast.alarms import HIGH_MG_DL, LOGIT_GAIN, LOW_MG_DL, URGENT_LOW_MG_DL, WARNING_MINUTES, Alarm
from glucast.bench.ports import INPUTS, OUTPUTS, Status
from glucast.forecast import HORIZONS, HORIZONS_MINUTES
from glucast.logbook import ENTRIES, MAX_LOGGED
from glucast.model import OUTPUTS as TAPE_OUTPUTS
from glucast.model import Model
from glucast.readings import Readings
from glucast.scales import CENTRE_MG_DL, MAX_MODELLED_MG_DL, MG_DL_PER_UNIT
from glucast.stages.base import MAX_ELAPSED_SLOTS, TAPE_LIMIT
from glucast.trend import trend_window
from glucast.units import DAY_MINUTES, MAX_READING_MG_DL, MIN_READING_MG_DL, Floats
from glucast_export.graph import ops
from glucast_export.graph.at_once import sums
from glucast_export.graph.calibration import tape_samples
from glucast_export.graph.ops import Graph, Tensor, clip, floor, join, maximum, minimum, select
from glucast_export.graph.quantiser import Quantiser
from glucast_export.graph.slot_clock import CLOCK_STATE, SlotClock
from glucast_export.graph.stages import Given, Tick, describe_stage
from glucast_export.graph.trend import packed, running_trend, unpacked, window_trend
from glucast_export.graph.untreated import untreated_forecast

# The state begins with the clock's, which any call may change. Only a slot changes the rest.
# Apps keep a state for as long as the fingerprint holds, so its size and layout must not change.
# A running trend therefore shares the place of low_soon.
_SEEN, _SIGNAL, _LOW_SOON, _NIGHT_PROBABILITY, _PROBABILITY, _CURVES = range(6)
_STAGES = _CURVES + 3 * HORIZONS

_SOUND_STATE = 1e11

# From tenths of a mg/dL to the signal, and from the signal to mg/dL.
_SCALES: dict[str, tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]] = {
    "linear": (
        lambda tenths: (tenths - 10 * CENTRE_MG_DL) / (10 * MG_DL_PER_UNIT),
        lambda signal: signal * MG_DL_PER_UNIT + CENTRE_MG_DL,
    ),
    "log": (
        lambda tenths: ops.log(tenths / (10 * CENTRE_MG_DL)) / math.log(2),
        # The limit keeps it finite for `at_once`, whatever a damaged state holds.
        lambda signal: ops.exp(minimum(signal, 64) * math.log(2)) * CENTRE_MG_DL,
    ),
}


def _input_sizes(model: Model) -> dict[str, int]:
    """Only a model that reads the logbook has the last input, and keeps its amounts in the state."""
    entries = len(ENTRIES) if model.inputs[1:] else 0
    state_size = CLOCK_STATE + entries + _STAGES + sum(stage.state_size for stage in model.stages)
    return {name: size for name, size in zip(INPUTS, (state_size, 1, 1, 1, entries), strict=True) if size}


def step_graph(model: Model, alerts: str, precision: str, calibration: Readings | None = None) -> Graph:
    inputs = {name: ops.graph_input(size) for name, size in _input_sizes(model).items()}
    state, glucose, elapsed_s, minute, *logbook = inputs.values()
    # A NaN would stay in the running means for ever, and silence the warnings. It fails every comparison.
    state = select(sums(ops.total(abs(state))) < _SOUND_STATE, state, 0)
    logged, old = ops.constant(np.zeros(len(ENTRIES))), state[CLOCK_STATE:]
    if logbook:
        logged = minimum(old[: len(ENTRIES)] + select(logbook[0] > 0, logbook[0], 0), MAX_LOGGED)
        old = old[len(ENTRIES) :]
    last_signal, window = old[_SIGNAL], trend_window(model)
    was_low_soon, last_trend = (old[_LOW_SOON], None) if window else unpacked(model, old[_LOW_SOON])

    is_glucose = (glucose >= MIN_READING_MG_DL) & (glucose <= MAX_READING_MG_DL)
    tenths = minimum(ops.rint(select(is_glucose, glucose, CENTRE_MG_DL) * 10), 10 * MAX_MODELLED_MG_DL)
    to_signal, to_mg_dl = _SCALES[model.scale]
    rise = tenths - to_mg_dl(last_signal) * 10
    clock = SlotClock(model, state, old[_SEEN], elapsed_s, is_glucose, tenths, rise, was_low_soon)
    takes_slot, follows, elapsed_slots = clock.takes_slot, clock.follows, clock.elapsed_slots
    has_forecast, slots = clock.has_forecast, select(follows, elapsed_slots, 1)

    signal = to_signal(tenths)
    change = select(follows, (signal - last_signal) / slots, 0)
    has_clock = (minute >= 0) & (minute < DAY_MINUTES)
    minute = floor(select(has_clock, minute, 0))
    tick = Tick(
        signal, change, follows, slots, has_clock, minute, clip(elapsed_slots, 1, MAX_ELAPSED_SLOTS), logged
    )
    samples = tape_samples(model, calibration) if precision == "int8" else np.zeros((0, 0))
    end, stage_states = _run_stages(model, tick, old[_STAGES:], Quantiser(precision), samples)
    warns, numbers = _read_tape(model, alerts, end, signal)
    warning = select(has_forecast, warns, clock.carried_low_soon)
    if last_trend is not None:
        next_trend = running_trend(model, last_trend, ops.rint(rise) / 10, tick, old[_SEEN])
        warning = packed(model, warning, next_trend)
    kept = select(takes_slot, join(clock.seen, signal, warning, numbers, *stage_states), old)
    if window:
        low_soon, trend = kept[_LOW_SOON], window_trend(model, window, kept[_STAGES:])
    else:
        low_soon, trend = unpacked(model, kept[_LOW_SOON])

    shown = select(has_forecast, kept, 0)[_NIGHT_PROBABILITY:_STAGES]
    night, soon = shown[0], shown[1]
    forecast, lower, upper = (shown[first : first + HORIZONS] for first in range(2, shown.size, HORIZONS))
    alarm = select(is_glucose, _alarm(tenths, low_soon > clock.ends_low_soon, forecast), clock.last_alarm)
    waiting = [select(takes_slot, 0, logged)] if logbook else []
    next_state = join(clock.next_state(alarm), *waiting, kept)
    warned, ready = alarm >= list(Alarm).index(Alarm.LOW_SOON), clock.status <= Status.READY
    untreated = untreated_forecast(tenths, trend, warned, ready)
    outputs = next_state, forecast, lower, upper, soon, night, alarm, clock.status, *untreated
    return Graph(inputs, dict(zip(OUTPUTS, outputs, strict=True)))


def _run_stages(
    model: Model, tick: Tick, state: Tensor, quantiser: Quantiser, samples: Floats
) -> tuple[Tensor, list[Tensor]]:
    """The end of the tape, and the stages' new states."""
    tape: list[Tensor] = []
    states, used = [], 0
    for stage in model.stages:
        own_state, used = state[used : used + stage.state_size], used + stage.state_size
        given = Given(tick, own_state, _part(tape, stage.reads), quantiser, samples[:, stage.reads])
        made = describe_stage(stage, given)
        tape.append(made.outputs)
        if made.state is not None:
            states.append(made.state)
    length = sum(piece.size for piece in tape)
    return _part(tape, slice(length - TAPE_OUTPUTS, length)), states


def _part(tape: Sequence[Tensor], part: slice) -> Tensor:
    starts = np.cumsum([0, *(piece.size for piece in tape)]).tolist()
    pieces = zip(tape, starts, strict=False)
    return join(*(piece[max(0, part.start - start) : max(0, part.stop - start)] for piece, start in pieces))


def _read_tape(model: Model, alerts: str, end: Tensor, signal: Tensor) -> tuple[Tensor, Tensor]:
    """1 if a low is near or else 0, and the two probabilities with the three curves."""
    # The band's edges cannot cross the forecast. Nothing else is raised.
    raised = maximum(end, np.repeat([-TAPE_LIMIT, 0, -TAPE_LIMIT], [HORIZONS, 2 * HORIZONS, 3]))
    change, down, up = (raised[first : first + HORIZONS] for first in range(0, 3 * HORIZONS, HORIZONS))
    centre = change + signal
    signals, to_mg_dl = join(centre, centre - down, centre + up), _SCALES[model.scale][1]
    curves = sums(to_mg_dl(signals)) if model.scale == "linear" else to_mg_dl(sums(signals))
    night, far = end[-3], end[-1]
    probabilities = ops.sigmoid(sums(join(night, far) * LOGIT_GAIN))
    # Only the last two comparisons count. Making all saves cutting them out.
    warnings = select(end >= np.pad(model.thresholds(alerts).scores, (end.size - 2, 0)), 1, 0)
    low_soon = clip(sums(warnings[-2] + warnings[-1]), -1, 1)
    return low_soon, join(probabilities, clip(curves, model.floor_mg_dl, model.ceiling_mg_dl))


def _alarm(tenths: Tensor, low_soon: Tensor, forecast: Tensor) -> Tensor:
    """`alarms.alarm_state`, as the alarm's number."""
    soon_mg_dl = forecast[HORIZONS_MINUTES.index(WARNING_MINUTES)]
    # In the order of their numbers. No product is used, so a NaN in the forecast cannot hide a measured low.
    return ops.last_to_hold(
        soon_mg_dl > HIGH_MG_DL,
        tenths > 10 * HIGH_MG_DL,
        low_soon,
        tenths < 10 * LOW_MG_DL,
        tenths < 10 * URGENT_LOW_MG_DL,
    )
