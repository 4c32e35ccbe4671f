"""Evaluations as text."""

import textwrap
from collections.abc import Callable, Mapping

from glucast.cli.options import format_table
from glucast.forecast import HORIZONS_MINUTES
from glucast.units import Units, in_units
from glucast_train.report.numbers import counted
from glucast_train.scoring.contest import HOW_RIVALS_ARE_SET, Contest
from glucast_train.scoring.errors import ByHorizon
from glucast_train.scoring.evaluation import Evaluation
from glucast_train.scoring.events import AlarmScores

_LINE_COLUMNS = 100


def _number(value: float | None, digits: int = 0, unit: str = "") -> str:
    return "-" if value is None else f"{value:.{digits}f}{unit}"


def format_evaluations(evaluations: Mapping[str, Evaluation], units: Units = "mg/dL") -> str:
    """The models by name, which were scored on the same readings, beside the baselines and their rivals."""
    first = next(iter(evaluations.values()))
    scores = {name: evaluation.model for name, evaluation in evaluations.items()}
    scores |= {
        "last reading": first.last_reading,
        "damped trend": first.damped_trend,
        "Nightscout AR2": first.nightscout_ar2,
    }

    def by_horizon(title: str, rows: Mapping[str, ByHorizon], text: Callable[[float], str]) -> str:
        head = [title, *(f"{minutes} min" for minutes in HORIZONS_MINUTES)]
        return format_table([head, *([f"  {name}", *map(text, row.values())] for name, row in rows.items())])

    errors = by_horizon(
        f"RMSE, {units}",
        {name: score.errors.rmse_mg_dl for name, score in scores.items() if score.errors},
        lambda mg_dl: _number(in_units(mg_dl, units), 1 if units == "mg/dL" else 2),
    )
    bands = by_horizon(
        "Inside the 80% band",
        {name: score.band_coverage_percent for name, score in scores.items() if score.band_coverage_percent},
        lambda percent: _number(percent, unit="%"),
    )
    contests = {
        name: Contest(each.model.alarms, each.rivals, each.early_rivals)
        for name, each in evaluations.items()
        if each.model.alarms
    }
    return "\n\n".join([errors, bands, format_contests(contests, first.alerts, units)])


def format_contests(contests: Mapping[str, Contest], alerts: str, units: Units) -> str:
    """Each model's alarm above its own rivals, and then who wins."""
    title = f"{counted(next(iter(contests.values())).alarms.lows, 'low')}, {alerts} alerts"
    rows = [[title, "caught", "15+ min ahead", "median lead", "false a day", "F1"]]
    for name, contest in contests.items():
        rows.append(_alarm_row(f"  {name}", contest.alarms))
        rows += [_alarm_row(f"    {label}", alarms) for label, alarms in contest.rows(units)]
    outcomes = [sentence for name, contest in contests.items() for sentence in contest.outcome(name)]
    notes = [textwrap.fill(sentence, _LINE_COLUMNS) for sentence in (*outcomes, HOW_RIVALS_ARE_SET)]
    return "\n".join([format_table(rows), "", *notes])


def _alarm_row(label: str, alarms: AlarmScores) -> list[str]:
    return [
        label,
        _number(alarms.recall, unit="%"),
        _number(alarms.recall_15, unit="%"),
        _number(alarms.median_lead_minutes, unit=" min"),
        _number(alarms.false_per_day, 2),
        _number(alarms.f1),
    ]
