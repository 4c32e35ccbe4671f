"""One model's scores, always beside the baselines on the same readings."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from glucast.alarms import DEFAULT_ALERTS, LOW_MG_DL, LOW_WARNINGS, WARNING_MINUTES
from glucast.errors import DataError
from glucast.forecast import Forecasts
from glucast.forecaster import Forecaster
from glucast.model import Model
from glucast.readings import Readings
from glucast.timeline import period_minutes
from glucast.units import MG_DL_PER_MMOL_L, Flags, Units
from glucast_train.scoring import baselines
from glucast_train.scoring.errors import (
    ByHorizon,
    ErrorScores,
    band_coverage_percent,
    low_brier_score,
    score_errors,
)
from glucast_train.scoring.events import AlarmScores, score_alarms
from glucast_train.scoring.rivals import Rival, RivalSweep
from glucast_train.sensors import fast_part
from glucast_train.trace import Trace


@dataclass(frozen=True, kw_only=True)
class Scores:
    """A baseline has None for what it does not give."""

    errors: ErrorScores | None = None
    alarms: AlarmScores | None = None
    band_coverage_percent: ByHorizon | None = None
    low_brier_score: float | None = None


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What `evaluate` returns. docs/evaluation.md lists its public attributes."""

    kind: str
    period_minutes: int
    alerts: str
    people: int
    days: float
    model: Scores
    last_reading: Scores
    damped_trend: Scores
    nightscout_ar2: Scores
    """Warns while its 30-minute forecast is under 70 mg/dL."""
    threshold: Scores
    threshold_mg_dl: int
    """The plain threshold whose false alarms come nearest to the model's."""
    rivals: dict[str, Rival]
    """Each simple alarm at the setting that catches the most lows, within the model's false alarms."""
    early_rivals: dict[str, Rival]
    """Likewise, at the setting that warns of the most lows 15 minutes ahead."""

    def as_dict(self, units: Units = "mg/dL") -> dict[str, Any]:
        """Fit for JSON. In mmol/L, each key that ends in `_mg_dl` ends in `_mmol_l` instead."""
        plain: dict[str, Any] = _plain(asdict(self), units == "mmol/L")
        return plain


def _plain(value: Any, to_mmol_l: bool, is_glucose: bool = False) -> Any:
    if isinstance(value, dict):
        plain = {}
        for key, item in value.items():
            converts = to_mmol_l and str(key).endswith("_mg_dl")
            name = key.replace("_mg_dl", "_mmol_l") if converts else str(key)
            plain[name] = _plain(item, to_mmol_l, is_glucose or converts)
        return plain
    value = value / MG_DL_PER_MMOL_L if is_glucose else value
    return round(value, 5) if isinstance(value, float) else value


def evaluate(model: Model, people: Sequence[Readings], *, alerts: str = DEFAULT_ALERTS) -> Evaluation:
    """Scores `model` from a cold start on each person, without any stretch that is slower than the model."""
    if not people:
        raise DataError("there are no readings to score")
    traces = []
    for readings in people:
        fast, _ = fast_part(readings, model.period_minutes)
        if len(fast) < 2:
            model.check_period(period_minutes(readings.time_s))
            raise DataError(f"too few readings to score are {model.period_minutes} minutes apart")
        model.check_inputs(readings.logbook)
        traces.append(Trace.of(fast, model.period_minutes))
    return evaluate_traces(model, traces, alerts=alerts)


def evaluate_traces(
    model: Model, traces: Sequence[Trace], *, alerts: str = DEFAULT_ALERTS, skip: Sequence[int] = ()
) -> Evaluation:
    """`skip` is, for each trace, how many first readings the model follows without being scored."""
    skip = skip or [0] * len(traces)
    forecasts = [_follow(model, trace, alerts, first) for trace, first in zip(traces, skip, strict=True)]
    sweep = RivalSweep.of(traces, skip)
    traces = [trace[first:] for trace, first in zip(traces, skip, strict=True)]
    errors = score_errors(traces, [said.mg_dl for said in forecasts])
    alarms = score_alarms(traces, [_low_warnings(said) for said in forecasts])
    ar2 = [baselines.nightscout_ar2(trace) for trace in traces]
    ar2_warnings = [
        np.fmin(said[WARNING_MINUTES], trace.readings.glucose_mg_dl) < LOW_MG_DL
        for trace, said in zip(traces, ar2, strict=True)
    ]
    threshold = sweep.nearest_threshold(alarms.false_per_day)
    return Evaluation(
        kind=model.kind,
        period_minutes=model.period_minutes,
        alerts=alerts,
        people=len(traces),
        days=sweep.days,
        model=Scores(
            errors=errors,
            alarms=alarms,
            band_coverage_percent=band_coverage_percent(traces, forecasts),
            low_brier_score=low_brier_score(traces, forecasts),
        ),
        last_reading=Scores(errors=score_errors(traces, [baselines.last_reading(trace) for trace in traces])),
        damped_trend=Scores(errors=score_errors(traces, [baselines.damped_trend(trace) for trace in traces])),
        nightscout_ar2=Scores(errors=score_errors(traces, ar2), alarms=score_alarms(traces, ar2_warnings)),
        threshold=Scores(alarms=threshold.alarms),
        threshold_mg_dl=round(threshold.level_mg_dl),
        rivals=sweep.best(alarms.false_per_day),
        early_rivals=sweep.best(alarms.false_per_day, early=True),
    )


def _follow(model: Model, trace: Trace, alerts: str, first: int) -> Forecasts:
    forecasts = Forecaster(model, alerts=alerts).run(trace.readings)
    return replace(forecasts, **{name: column[first:] for name, column in vars(forecasts).items()})


def _low_warnings(forecasts: Forecasts) -> Flags:
    return np.array([alarm in LOW_WARNINGS for alarm in forecasts.alarm], bool)
