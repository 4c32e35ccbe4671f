"""Holds a target's answers to those of the numpy runtime."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from glucast.alarms import LOW_WARNINGS, Alarm, AlertThresholds
from glucast.bench.process import ProcessFailed
from glucast.errors import GlucastError
from glucast.forecast import Forecasts
from glucast.model import Model
from glucast.units import Floats
from glucast.untreated import all_minutes_to_low
from glucast_firmware.tools import ToolFailed

# The most that any forecast or band edge, in mg/dL, and the probability of a low may differ.
TOLERANCES = {
    "float64": (1e-6, 1e-9),
    "float32": (0.05, 0.001),
    "int16": (0.5, 0.01),
    "16x8": (0.5, 0.01),
    "int8": (10.0, 0.1),
}
MIN_SAME_ALARM_PERCENT = 99.9
JUMPING_HELD_SHARE = 0.97
"""Where rounding can tip a tree's branch or a choice of neighbour, the tolerances hold for this share."""
# int8 saturates beyond its calibration. So it is held closely on the whole, and not at every reading.
INT8_HELD_SHARE = 0.99
INT8_MIN_SAME_ALARM_PERCENT = 99.0
INT8_MAX_RMS_MG_DL = 3.0
"""For each forecast and band edge."""


@dataclass(frozen=True)
class Check:
    engine: str
    result: Literal["ok", "mismatch", "skipped"]
    detail: str
    figures: dict[str, float] = field(default_factory=dict)
    """Empty if nothing was compared. The largest errors are those of the best `held_percent` of readings."""


def unanswered(engine: str, error: GlucastError, named: bool) -> Check:
    """An engine that rejects the files has found a fault. One that cannot try is skipped, unless `named`."""
    if isinstance(error, ToolFailed | ProcessFailed):
        return Check(engine, "mismatch", str(error))
    if named:
        raise error
    return Check(engine, "skipped", str(error))


def nudged(model: Model, alerts: str, by: float) -> Model:
    """With that setting's thresholds moved by a probability, to find the warnings that rounding could tip."""
    usual = model.thresholds(alerts)
    moved = np.clip([usual.within_15 + by, usual.within_30 + by], 1e-6, 1 - 1e-6).tolist()
    return replace(model, alerts={**model.alerts, alerts: AlertThresholds(*moved)})


def _numbers(forecasts: Forecasts) -> Floats:
    return np.column_stack(
        [forecasts.low_probability, forecasts.night_low_probability, forecasts.curves_mg_dl]
    )


def _untreated_fault(reference: Forecasts, answers: Forecasts, precision: str) -> str | None:
    """No weight has a part in this forecast, so it is held closely at every precision and reading."""
    curves = answers.untreated_curve_mg_dl
    if (np.isfinite(curves) != reference.ready[:, None]).any():
        return "the untreated forecast is missing, or is given without a forecast"
    # A warning stops the curve from rising, and rounding may have tipped one.
    ours, theirs = ([alarm in LOW_WARNINGS for alarm in each.alarm] for each in (reference, answers))
    misses = np.abs(curves - reference.untreated_curve_mg_dl)[reference.ready & np.equal(ours, theirs)]
    if misses.max(initial=0) > min(TOLERANCES[precision][0], TOLERANCES["int16"][0]):
        return f"an untreated forecast is off by {misses.max():.2f} mg/dL"
    # Where the curve is nearly flat, its last digit moves the crossing far. So its own curve is the judge.
    wanted = all_minutes_to_low(reference.glucose_mg_dl, curves)
    near = np.isclose(answers.minutes_to_low, wanted, rtol=0, atol=1, equal_nan=True)
    if not near.all() or ((answers.minutes_to_low == 0) != (wanted == 0)).any():
        return "the minutes to a low do not fit the untreated forecast"
    return None


def compare(
    engine: str,
    reference: Forecasts,
    answers: Forecasts,
    precision: str,
    jumps: bool = False,
    has_untreated: bool = True,
) -> Check:
    if len(answers) != len(reference):
        return Check(engine, "mismatch", f"answered {len(answers):,} of {len(reference):,} readings")
    ready = reference.ready
    numbers = _numbers(answers)
    out_of_step = int((np.isfinite(numbers) != ready[:, None]).any(axis=1).sum())
    if out_of_step:
        return Check(
            engine, "mismatch", f"differs on whether there is a forecast at {out_of_step:,} readings"
        )
    misses = np.abs(numbers - _numbers(reference))[ready]
    coarse = precision == "int8"
    held_share = JUMPING_HELD_SHARE if jumps else INT8_HELD_SHARE if coarse else 1.0
    least_same_percent = INT8_MIN_SAME_ALARM_PERCENT if coarse else MIN_SAME_ALARM_PERCENT
    rms_mg_dl = np.sqrt((misses[:, 2:] ** 2).sum(axis=0).max() / max(1, len(misses)))
    error_probability, error_mg_dl = (
        np.quantile(part.max(axis=1), held_share) if len(part) else 0.0 for part in np.hsplit(misses, [2])
    )
    same = answers.alarm == reference.alarm
    # Rounding may tip a warning over its threshold, but it never excuses a measured low.
    measured = np.array([alarm in (Alarm.LOW, Alarm.URGENT_LOW) for alarm in reference.alarm], bool)
    # In a short replay, 0.1% is less than the few readings that may lie right on a threshold.
    by_chance = min(3, len(same) // 250)
    most_mg_dl, most_probability = TOLERANCES[precision]
    faults = {
        f"a forecast is off by over {most_mg_dl:g} mg/dL": error_mg_dl > most_mg_dl,
        f"a probability is off by {error_probability:.3f}": error_probability > most_probability,
        f"a forecast is off by {rms_mg_dl:.1f} mg/dL RMS": coarse and rms_mg_dl > INT8_MAX_RMS_MG_DL,
        "too many alarms differ": 100 * same.mean() < least_same_percent and (~same).sum() > by_chance,
        "a measured low has the wrong alarm": not same[measured].all(),
    }
    found = [fault for fault, present in faults.items() if present]
    if has_untreated and (fault := _untreated_fault(reference, answers, precision)):
        found.append(fault)
    summary = (
        f"within {error_mg_dl:.2f} mg/dL of numpy, the same alarm at {100 * same.mean():.2f}% of readings"
    )
    if held_share < 1:
        summary = f"at {held_share:.0%} of readings {summary}"
    figures = {
        "steps": len(reference),
        "held_percent": round(100 * held_share),
        "max_error_mg_dl": round(float(error_mg_dl), 4),
        "rms_error_mg_dl": round(float(rms_mg_dl), 4),
        "max_probability_error": round(float(error_probability), 5),
        "same_alarm_percent": round(100 * float(same.mean()), 3),
    }
    return Check(engine, "mismatch" if found else "ok", "; ".join([*found, summary]), figures)
