"""A study's figures as CSV and as JSON. Their names are public: docs/evaluation.md lists them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from glucast.forecast import HORIZONS_MINUTES
from glucast.units import MG_DL_PER_MMOL_L, Units
from glucast_train.study.advice import advise
from glucast_train.study.figures import Figures, figures_of, tidy
from glucast_train.study.results import Results, Standing

_SCORES = (
    "days",
    *(f"rmse_{minutes}_mg_dl" for minutes in HORIZONS_MINUTES),
    *("mae_30_mg_dl", "mard_30_percent", "band_coverage_30_percent", "low_brier_score"),
    *("lows", "early_recall", "recall", "recall_15", "precision", "f1"),
    *("false_per_day", "alarms_per_day", "median_lead_minutes"),
)
_ABOUT = ("model", "kind", "scope", "protocol", "rank", "people", "failed_fits")
_COSTS = ("cost", "flash_bytes", "ram_bytes", "instructions", "cycles")
_RIVALS = (
    *("rival", "rival_recall", "rival_false_per_day"),
    *("early_rival", "early_rival_recall_15", "early_rival_false_per_day"),
)
_SPREAD = ("rmse_30_from_mg_dl", "rmse_30_to_mg_dl", "p_against_best")
_MODEL_COLUMNS = (*_ABOUT, *_SCORES, *_SPREAD, *_COSTS, *_RIVALS)
_PERSON_COLUMNS = ("model", "repeat", "person", *_SCORES)
_FIGURE_COLUMNS = ("model", "person", "part", "horizon_minutes", "figure", "value")
_PART = re.compile(r"(day|night|12h|24h|fold\d+)_")
_HORIZON = re.compile(rf"(?<!recall)_({'|'.join(map(str, HORIZONS_MINUTES))})(?=_|$)")


def in_units(figures: Figures, units: Units) -> Figures:
    """In mmol/L, each name that ends in `_mg_dl` ends in `_mmol_l` instead."""
    written = {}
    for name, value in tidy(figures).items():
        if units == "mmol/L" and name.endswith("_mg_dl"):
            name, value = name.removesuffix("_mg_dl") + "_mmol_l", value and value / MG_DL_PER_MMOL_L
        written[name] = float(f"{value:.6g}") if isinstance(value, float) else value
    return written


def model_rows(results: Results) -> list[Figures]:
    protocol = results.protocol.name + " (leaky)" * results.protocol.leaky
    rows = [s.figures | {"protocol": protocol} | _best_rivals(results, s) for s in results.standings]
    return [{name: row.get(name) for name in _MODEL_COLUMNS} for row in rows]


def _best_rivals(results: Results, standing: Standing) -> Figures:
    if standing not in results.models or not standing.figures["lows"]:
        return {}
    contest = results.contest(standing)
    figures: Figures = {}
    for column, (name, rival) in (("rival", contest.best), ("early_rival", contest.best_early)):
        figures |= {column: name} | {f"{column}_{score}": v for score, v in asdict(rival.alarms).items()}
    return figures


def person_rows(results: Results) -> Iterator[Figures]:
    for standing in results.standings:
        for repeat, person, card in standing.trials:
            row = {"model": standing.name, "repeat": repeat + 1, "person": person}
            row |= figures_of(card, results.period_minutes)
            yield {name: row.get(name) for name in _PERSON_COLUMNS}


def figure_rows(results: Results, units: Units) -> Iterator[Figures]:
    """A row a figure, so that the columns are the same whatever the protocol and the data."""
    for standing in results.standings:
        people = {
            person: figures_of(card, results.period_minutes) for person, card in standing.people.items()
        }
        for person, figures in (("all", standing.figures), *people.items()):
            for name, value in in_units(figures, units).items():
                if value is not None and name not in (*_ABOUT, *_COSTS, "p_against_best"):
                    yield {"model": standing.name, "person": person, **_taken_apart(name), "value": value}


def _taken_apart(name: str) -> Figures:
    """`night_rmse_30_mg_dl` is the night's `rmse_mg_dl` at 30 minutes."""
    part, horizon = _PART.match(name), _HORIZON.search(name)
    return {
        "part": part[1] if part else "all",
        "horizon_minutes": horizon[1] if horizon else None,
        "figure": _HORIZON.sub("", name[part.end() if part else 0 :]),
    }


def pair_rows(results: Results) -> list[Figures]:
    return [
        {
            "model": results.standings[pair.one].name,
            "other": results.standings[pair.other].name,
            "rmse_30_difference_mg_dl": pair.difference,
            "from_mg_dl": pair.interval[0],
            "to_mg_dl": pair.interval[1],
            "p_bonferroni": pair.p,
        }
        for pair in results.pairs
    ]


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def to_csv(rows: Iterable[Figures], names: Sequence[str], units: Units) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, in_units(dict.fromkeys(names), units), lineterminator="\r\n")
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in in_units(row, units).items()} for row in rows)
    return text.getvalue().encode(errors="replace")


def sheets(results: Results, units: Units) -> dict[str, bytes]:
    """By file name."""
    pairs = pair_rows(results)
    return {
        "results.csv": to_csv(model_rows(results), _MODEL_COLUMNS, units),
        "people.csv": to_csv(person_rows(results), _PERSON_COLUMNS, units),
        "figures.csv": to_csv(figure_rows(results, units), _FIGURE_COLUMNS, units),
        "pairs.csv": to_csv(pairs, list(pairs[0]), units),
    }


def summary(results: Results, units: Units) -> dict[str, Any]:
    """The object that `compare --json` prints."""
    choice = advise(results).choice
    rows = zip(model_rows(results), results.standings, strict=True)
    return {
        "recommended": choice.name if choice else None,
        "protocol": results.protocol.name,
        "leaky": results.protocol.leaky,
        "period_minutes": results.period_minutes,
        "repeats": results.protocol.repeats,
        "target": results.budget.chip,
        "people": results.people,
        "alerts": results.alerts,
        "seed": results.seed,
        "models": [in_units(row | standing.times, units) for row, standing in rows],
        "anova": {name: anova._asdict() if anova else None for name, anova in results.anovas.items()},
        "pairs": [in_units(row, units) for row in pair_rows(results)],
        "failures": [asdict(failure) for failure in results.failures],
        "notes": results.notes,
        "steps_reused": results.reused,
    }
