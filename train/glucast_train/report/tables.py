"""The report's tables."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from markupsafe import Markup

from glucast_train.kinds import offered_settings
from glucast_train.report.cast import Cast
from glucast_train.report.wording import (
    UNKNOWN,
    Glucose,
    memory,
    number,
    p_value,
    scope_words,
    settings_used,
    share,
)
from glucast_train.scoring.events import AlarmScores
from glucast_train.scoring.rivals import RULES
from glucast_train.scoring.scorecard import EPISODE_HORIZONS_MINUTES, at_horizon
from glucast_train.settings import as_text
from glucast_train.study.advice import within
from glucast_train.study.figures import EARLY, RMSE
from glucast_train.study.results import Results, Standing

Column = Callable[[Standing], object]
_minutes = partial(number, unit=" min")
_two = partial(number, digits=2)
_three = partial(number, digits=3)
_fine_share = partial(share, digits=1)


class Table(NamedTuple):
    head: Sequence[str]
    rows: Sequence[tuple[str, Sequence[object]]]
    """Each with its CSS class."""


def _figure(name: str, text: Callable[[Any], str]) -> Column:
    return lambda standing: text(standing.figures.get(name))


def _ranged(name: str, text: Callable[[Any], str], stem: str = "", unit: str = "") -> Column:
    def cell(standing: Standing) -> object:
        value, low, high = map(
            standing.figures.get, (name, *(f"{stem or name}_{end}{unit}" for end in ("from", "to")))
        )
        if low is None:
            return text(value)
        return Markup("{}<small>{} to {}</small>").format(text(value), text(low).rstrip("%"), text(high))

    return cell


class Tables:
    def __init__(self, results: Results, cast: Cast, glucose: Glucose, choice: Standing | None) -> None:
        self.results, self.cast, self.glucose, self.choice = results, cast, glucose, choice

    def _table(self, columns: Mapping[str, Column], standings: Sequence[Standing] | None = None) -> Table:
        """A column with nothing in it is left out."""
        standings = self.results.standings if standings is None else standings
        cells = {title: [column(s) for s in standings] for title, column in columns.items()}
        cells = {title: own for title, own in cells.items() if any(cell != UNKNOWN for cell in own)}
        rows = [
            ("chosen" * (s is self.choice), [self.cast.name(s), *(own[row] for own in cells.values())])
            for row, s in enumerate(standings)
        ]
        return Table(["Model", *cells], rows)

    def ranking(self) -> Table:
        gaps = {pair.other: pair for pair in self.results.pairs if pair.one == 0}
        plain = max(self.results.last_reading.figures[RMSE], 1e-9)
        most = max(1e-9, *(1 - standing.figures[RMSE] / plain for standing in self.results.standings))

        def gain(standing: Standing) -> Markup:
            own = 1 - standing.figures[RMSE] / plain
            bar = Markup(
                '<span class="bar {}"><i style="width:{:.0%}"></i></span><span class="gain">{}</span>'
            )
            return bar.format(self.cast.style(standing), max(0, own / most), share(100 * own))

        def behind(standing: Standing) -> object:
            if not (pair := gaps.get(standing.figures["rank"] - 1)):
                return UNKNOWN
            gap, p = f"+{self.glucose(-pair.difference)}", standing.figures["p_against_best"]
            sign = "" if p is None or p < 0.001 else "= "
            return gap if p is None else Markup("{}<small>p {}{}</small>").format(gap, sign, p_value(p))

        def standing_note(standing: Standing) -> object:
            notes = ["failed fits"] * bool(standing.figures["failed_fits"])
            notes += ["over budget"] * (
                standing in self.results.models and not within(standing, self.results.budget)
            )
            return Markup('<span class="flag">{}</span>').format(", ".join(notes)) if notes else UNKNOWN

        return self._table(
            {
                f"RMSE at 30 min, {self.glucose.units}": _ranged(RMSE, self.glucose, "rmse_30", "_mg_dl"),
                "Lows warned early": _ranged(EARLY, share),
                "Gain over the last reading": gain,
                "Behind the first": behind,
                "Flash": partial(memory, name="flash_bytes"),
                "RAM": partial(memory, name="ram_bytes"),
                "Ruled out by": standing_note,
            }
        )

    def repeats(self) -> Table:
        def spread(name: str, sd: str, text: Callable[[Any], str]) -> Column:
            return lambda s: f"{text(s.figures[name])} ± {text(s.figures[sd])}"

        return self._table(
            {
                "RMSE at 30 min": spread(RMSE, "rmse_30_sd_mg_dl", self.glucose),
                "Lows warned early": spread(EARLY, f"{EARLY}_sd", share),
                "F1": spread("f1", "f1_sd", number),
            }
        )

    def cost(self) -> Table:
        return self._table(
            {
                "Flash": partial(memory, name="flash_bytes"),
                "RAM": partial(memory, name="ram_bytes"),
                "Instructions a reading": _figure("instructions", number),
                "Cycles a reading": _figure("cycles", number),
                "Precision": lambda s: s.cost.get("precision", UNKNOWN),
                "A fit here": lambda s: number(s.times["fit_s"], 2, " s"),
                "A forecast here": lambda s: number(s.times["predict_us"], 1, " µs"),
            },
            self.results.models,
        )

    def by_horizon(self) -> Table:
        horizons = self.results.protocol.horizons_minutes
        return self._table({f"{m} min": _figure(f"rmse_{m}_mg_dl", self.glucose) for m in horizons})

    def metrics(self, minutes: int) -> Table:
        columns: dict[str, tuple[str, Callable[[Any], str]]] = {
            "RMSE": ("rmse_mg_dl", self.glucose),
            "MAE": ("mae_mg_dl", self.glucose),
            "Mean error": ("mean_error_mg_dl", self.glucose),
            "MARD": ("mard_percent", _fine_share),
            "COD": ("cod_percent", _fine_share),
            "R²": ("r2", _three),
            "Corr.": ("correlation", _three),
            "Theil's U": ("theil_u", _two),
            "Delay": ("delay_minutes", _minutes),
            "RMSE by day": ("day_rmse_mg_dl", self.glucose),
            "RMSE by night": ("night_rmse_mg_dl", self.glucose),
            "RMSE in 12 h": ("12h_rmse_mg_dl", self.glucose),
            "RMSE in 24 h": ("24h_rmse_mg_dl", self.glucose),
        }
        return self._table(
            {t: _figure(at_horizon(name, minutes), text) for t, (name, text) in columns.items()}
        )

    def folds(self) -> Table:
        folds = range(1, self.results.protocol.blocks + 1)
        return self._table({f"Fold {k}": _figure(f"fold{k}_rmse_30_mg_dl", self.glucose) for k in folds})

    def alarms(self) -> Table:
        contests = {standing: self.results.contest(standing) for standing in self.results.models}

        def rival(standing: Standing, early: bool) -> object:
            if not (contest := contests.get(standing)) or not contest.alarms.lows:
                return UNKNOWN
            name, best = contest.best_early if early else contest.best
            score = best.alarms.recall_15 if early else best.alarms.recall
            return Markup("{}<small>{}</small>").format(share(score), RULES[name].title)

        return self._table(
            {
                "Caught": _ranged("recall", share),
                "Best rival": partial(rival, early=False),
                "15+ min ahead": _figure("recall_15", share),
                "Best early rival": partial(rival, early=True),
                "Median lead": _figure("median_lead_minutes", _minutes),
                "False a day": _ranged("false_per_day", _two),
                "Precision": _figure("precision", share),
                "F1": _ranged("f1", number),
            },
            [standing for standing in self.results.standings if standing is not self.results.last_reading],
        )

    def rivals(self) -> Table:
        def cells(alarms: AlarmScores) -> list[str]:
            shares = share(alarms.recall), share(alarms.recall_15)
            return [
                *shares,
                _minutes(alarms.median_lead_minutes),
                _two(alarms.false_per_day),
                number(alarms.f1),
            ]

        lead = self.cast.lead
        contest = self.results.contest(lead)
        rows: list[tuple[str, Sequence[object]]] = [
            ("chosen", [self.cast.name(lead), *cells(contest.alarms)])
        ]
        rows += [("", [label, *cells(alarms)]) for label, alarms in contest.rows(self.glucose.units)]
        head = f"Alarm, with its level in {self.glucose.units}"
        return Table([head, "Caught", "15+ min ahead", "Median lead", "False a day", "F1"], rows)

    def night_and_day(self, prefix: str = "", parts: Sequence[str] = ("night_", "day_")) -> Table:
        columns = {"caught": ("recall", share), "lead": ("median_lead_minutes", _minutes)}
        columns |= {"false a day": ("false_per_day", _two), "precision": ("precision", share)}
        columns |= {"F1": ("f1", number)}
        return self._by_part(parts, prefix, columns)

    def episodes(self) -> dict[int, Table]:
        columns = {"sensitivity": ("sensitivity", share), "precision": ("precision", share)}
        columns |= {"lag": ("lag_minutes", _minutes), "foreseen": ("foreseen", share)}
        return {
            m: self._by_part(("night_", "day_"), f"episode_{m}_", columns) for m in EPISODE_HORIZONS_MINUTES
        }

    def _by_part(self, parts: Sequence[str], prefix: str, columns: Mapping[str, tuple[str, Any]]) -> Table:
        return self._table(
            {
                f"{part[:-1].title() or 'All'}: {title}": _figure(f"{part}{prefix}{name}", text)
                for part in parts
                for title, (name, text) in columns.items()
            }
        )

    def calibration(self) -> Table:
        columns = {
            "Brier score": _figure("low_brier_score", partial(number, digits=4)),
            "Calibration error": _figure("calibration_error_percent", _fine_share),
        }
        for minutes in self.results.protocol.horizons_minutes:
            columns[f"In the band at {minutes} min"] = _figure(f"band_coverage_{minutes}_percent", share)
        return self._table(columns, self.results.models)

    def zones(self) -> Table:
        return self._table(
            {
                f"{grid} {zone}": _figure(f"{grid}_{zone}_30_percent".lower(), _fine_share)
                for grid in ("Clarke", "Parkes")
                for zone in "ABCDE"
            }
        )

    def recipes(self) -> Table:
        def listed(settings: Mapping[str, str]) -> object:
            item = Markup("<span>{} <b>{}</b></span>")
            return Markup(" ").join(item.format(*setting) for setting in settings.items()) or UNKNOWN

        def searched(standing: Standing) -> object:
            recipe = standing.variant.recipe
            if not (recipe and recipe.search):
                by_bic = (
                    recipe and "max_p" in offered_settings(recipe.kind) and "order" not in recipe.settings
                )
                return "Orders up to the limits, by BIC" if by_bic else UNKNOWN
            free = recipe.free_grids()
            if recipe.search == "evolution":
                spans = {
                    n: v for n, v in free.items() if not getattr(offered_settings(recipe.kind)[n], "whole", 1)
                }
                return listed({name: f"{min(v):g} to {max(v):g}, evolved" for name, v in spans.items()})
            return listed({name: " | ".join(map(as_text, values)) for name, values in free.items()})

        def usual(standing: Standing) -> object:
            found = settings_used(standing)
            return listed({n: c.most_common(1)[0][0] + " (varies)" * (len(c) > 1) for n, c in found.items()})

        columns: dict[str, Column] = {
            "Kind": lambda s: f"{s.variant.kind}, {scope_words(s.variant, self.results)}",
            "Searched": searched,
            "Commonest settings": usual,
        }
        return self._table(columns, self.results.models)
