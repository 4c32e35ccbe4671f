"""The values that a model's tape takes, from which int8 gets its ranges."""

from dataclasses import replace

import numpy as np

from glucast.model import Model
from glucast.readings import Readings
from glucast.scales import SCALES
from glucast.tape import Tape, make_ticks
from glucast.timeline import RESTART, SlotClock
from glucast.trial import trial_readings
from glucast.units import SENSOR_HIGH_MG_DL, SENSOR_LOW_MG_DL, Floats

# Slow means take a narrow range in any one person, so the trial readings are recast as several wearers:
# the usual level in mg/dL, the size of the swings, how many times as fast they come, and added noise.
_WEARERS = ((100, 0.4, 1, 0), (100, 0.8, 2, 3), (150, 0.8, 3, 1), (170, 1.0, 2, 7), (240, 0.6, 2, 2))
_MOST_READINGS = 30_000


def tape_samples(model: Model, readings: Readings | None) -> Floats:
    """A row a reading. The made-up wearers always count: a week without a low must not shut lows out."""
    trial = trial_readings(model.period_minutes)
    people = [trial, *_wearers(trial), *([] if readings is None else [readings[-_MOST_READINGS:]])]
    return np.concatenate([_tape(model, person) for person in people])


def _wearers(trial: Readings) -> list[Readings]:
    rng, rows = np.random.RandomState(0), np.arange(len(trial))
    swings = trial.glucose_mg_dl / np.median(trial.glucose_mg_dl)
    traces = [
        level * swings[rows * pace % len(rows)] ** size + rng.normal(0, noise, len(rows))
        for level, size, pace, noise in _WEARERS
    ]
    return [replace(trial, glucose_mg_dl=each.clip(SENSOR_LOW_MG_DL, SENSOR_HIGH_MG_DL)) for each in traces]


def _tape(model: Model, readings: Readings) -> Floats:
    slots = SlotClock(model.period_s, model.max_gap_slots).advance_all(
        readings.time_s, readings.glucose_mg_dl
    )
    own = slots >= RESTART
    ticks = make_ticks(SCALES[model.scale], readings[own], slots[own], model.period_s)
    tape = Tape(model.stages)
    return tape.batch(ticks, len(tape.values))
