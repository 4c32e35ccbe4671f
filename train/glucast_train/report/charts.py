"""The report's charts."""

from dataclasses import replace
from typing import Any

import numpy as np

from glucast.alarms import LOW_MG_DL, WARNING_MINUTES
from glucast.forecast import BAND_COVERAGE, HORIZONS_MINUTES
from glucast.units import DAY_MINUTES
from glucast_train.report.cast import Cast
from glucast_train.report.svg import Axis, Chart
from glucast_train.report.wording import Glucose, counted, size
from glucast_train.scoring import grids
from glucast_train.scoring.events import MAX_LEAD_MINUTES, USEFUL_LEAD_MINUTES
from glucast_train.study.figures import EARLY, FALSE_ALARMS_A_DAY, RMSE, trade_off
from glucast_train.study.results import Results, Standing

_MOST_FALSE_A_DAY = 2
_FEWEST_IN_A_BIN = 20
_MOST_POINTS = 3_000
_GRID_MG_DL = 420
_HORIZON = Axis("Minutes ahead", 10, 125, HORIZONS_MINUTES)
_ZONE_LABELS = {
    "Clarke": {"A": (390, 375), "B": (385, 240), "C": (160, 360), "D": (385, 120), "E": (385, 28)},
    "Parkes": {"A": (390, 375), "B": (385, 240), "C": (385, 130), "D": (385, 35), "E": (18, 380)},
}


def _percent_axis(title: str, most: float = 100) -> Axis:
    return Axis.around(title, 0, min(100, max(most, 10)), "%")


class Charts:
    def __init__(self, results: Results, cast: Cast, glucose: Glucose) -> None:
        self.results, self.cast, self.glucose = results, cast, glucose
        self._error_title = f"RMSE at 30 minutes, {glucose.units}"

    def _mark(self, chart: Chart, standing: Standing, x: float, y: float) -> None:
        chart.marker(x, y, standing.figures["rank"], self.cast.style(standing), standing.name)

    def _error_axis(self, standings: list[Standing]) -> Axis:
        """A model that is far off would squeeze the rest together, so it is left off."""
        errors = np.array([standing.figures[RMSE] for standing in standings]) * self.glucose.scale
        errors = errors[errors <= 1.5 * self.results.last_reading.figures[RMSE] * self.glucose.scale + 1e-9]
        return Axis.around(self._error_title, 0.98 * errors.min(), 1.02 * errors.max())

    def cost(self) -> list[Chart]:
        sized, charts = [s for s in self.cast.back_to_front if s.figures["flash_bytes"]], []
        plain = self.results.last_reading
        for name, title in (("flash_bytes", "Flash"), ("ram_bytes", "RAM"))[: 2 * bool(sized)]:
            limit = self.results.budget.limits.get(name)
            sizes = [standing.figures[name] for standing in sized] + ([limit, 1.5 * limit] if limit else [])
            x, y = Axis.of_sizes(f"{title}, on a log scale", sizes, size), self._error_axis([*sized, plain])
            chart = Chart(f"Error against {title.replace('Flash', 'flash')}", x, y)
            if limit:
                chart.area([limit, x.high], y.low, y.high, "barred")
                chart.label(x.high, y.high, "over budget", "end under")
            level = plain.figures[RMSE] * self.glucose.scale
            chart.line([x.low, x.high], [level, level], "plain", plain.name)
            chart.label(x.high, level, "last reading", "end over")
            for standing in sized:
                self._mark(
                    chart, standing, standing.figures[name], standing.figures[RMSE] * self.glucose.scale
                )
            charts.append(chart)
        return charts

    def _by_horizon(self, chart: Chart, curves: dict[Standing, Any]) -> Chart:
        for standing, values in curves.items():
            chart.line(HORIZONS_MINUTES, values, self.cast.style(standing), standing.name)
        return chart

    def _curve(self, standing: Standing, name: str) -> Any:
        return np.array([standing.figures.get(name.format(m)) for m in HORIZONS_MINUTES], np.float64)

    def horizons(self) -> list[Chart]:
        errors = {s: self._curve(s, "rmse_{}_mg_dl") * self.glucose.scale for s in self.cast.back_to_front}
        plain = errors[self.results.last_reading]
        gains = {standing: 100 - 100 * own / np.maximum(plain, 1e-9) for standing, own in errors.items()}
        named = np.array([gains[standing] for standing in self.cast.named])
        most = min(np.nanmax([errors[standing] for standing in self.cast.named]), 1.5 * np.nanmax(plain))
        error = Axis.around(f"RMSE, {self.glucose.units}", 0, most)
        gain = Axis.around("Less RMSE; higher is better", max(-30, np.nanmin(named)), np.nanmax(named), "%")
        return [
            self._by_horizon(Chart("Error", _HORIZON, error), errors),
            self._by_horizon(Chart("Gain over the last reading", _HORIZON, gain), gains),
        ]

    def warnings(self) -> list[Chart]:
        x, charts = Axis.around("False alarms a day", 0, _MOST_FALSE_A_DAY), []
        sweeps = {standing: standing.card.counts["sweep"] for standing in self.cast.back_to_front}
        sweeps |= {standing: self.results.rivals.by_rate(name) for name, standing in self.cast.rivals.items()}
        for title, lead, own in (
            (f"Warned {USEFUL_LEAD_MINUTES} minutes ahead or more", USEFUL_LEAD_MINUTES, "recall_15"),
            ("Caught at all", 1, "recall"),
        ):
            chart = Chart(title, x, _percent_axis("Share of lows"))
            chart.line([FALSE_ALARMS_A_DAY] * 2, [0, 100], "guide")
            for s, sweep in sweeps.items():
                false, warned = trade_off(sweep, s.figures["days"], self.results.period_minutes, lead)
                if s in self.cast.rivals.values():
                    # Of its thousands of settings, only those that better the one before are drawn.
                    gains = np.diff(warned, prepend=-1) > 0
                    false, warned = false[gains], warned[gains]
                chart.line(
                    [0, *false, x.high + false[-1]], [0, *warned, warned[-1]], self.cast.style(s), s.name
                )
            self._mark(chart, self.cast.lead, *(self.cast.lead.figures[n] for n in ("false_per_day", own)))
            charts.append(chart)
        return [*charts, self._leads(), self._error_against_warning()]

    def _leads(self) -> Chart:
        lead, period = self.cast.lead, self.results.period_minutes
        by_lead = lead.card.counts["alarm"].sum(axis=0)[2:]
        step = max(period, 5)
        places = np.arange(0, MAX_LEAD_MINUTES + 1, step)
        shares = np.bincount(-(-np.arange(len(by_lead)) * period // step), 100 * by_lead / by_lead.sum())
        ticks = places[:: 1 + 2 * (step == 5)].tolist()
        x = Axis("Minutes of warning", -step, places[-1] + step, ticks, lambda m: f"{m:g}" if m else "missed")
        chart = Chart(f"Lead times of {lead.name}", x, _percent_axis("Share of lows", shares.max()))
        for place, height in zip(places, shares, strict=False):
            style = f"solid {self.cast.style(lead) if place else 'rest'}"
            chart.area([place - 0.4 * step, place + 0.4 * step], 0, height, style, f"{height:.0f}%")
        return chart

    def _error_against_warning(self) -> Chart:
        early = [standing.figures[EARLY] for standing in self.results.standings]
        y = Axis.around(
            "Lows warned early, at one false alarm a day",
            max(0, min(early) - 2),
            min(100, max(early) + 2),
            "%",
        )
        chart = Chart("Accuracy against warning", self._error_axis(self.results.standings), y)
        for standing in self.cast.back_to_front:
            self._mark(chart, standing, standing.figures[RMSE] * self.glucose.scale, standing.figures[EARLY])
        return chart

    def calibration(self) -> list[Chart]:
        shown = [s for s in self.cast.back_to_front if s.figures["low_brier_score"] is not None]
        if not shown:
            return []
        axes = _percent_axis("Risk that the model gave"), _percent_axis("How often a low followed")
        risk = Chart("Risk of a low within 30 minutes", *axes)
        risk.line([0, 100], [0, 100], "guide")
        for standing in shown:
            counts = standing.card.counts["risk"]
            readings, risks, lows, _ = counts[counts[:, 0] >= _FEWEST_IN_A_BIN].T
            for draw in (risk.line, risk.dots)[: 1 + (standing in self.cast.named)]:
                draw(100 * risks / readings, 100 * lows / readings, self.cast.style(standing), standing.name)
        inside = {standing: self._curve(standing, "band_coverage_{}_percent") for standing in shown}
        y = Axis.around("Readings inside it", min(70, np.nanmin(list(inside.values()))), 100, "%")
        band = Chart(f"The {BAND_COVERAGE:.0%} band", _HORIZON, y)
        band.line([_HORIZON.low, _HORIZON.high], [100 * BAND_COVERAGE] * 2, "guide")
        return [risk, self._by_horizon(band, inside)]

    def _glucose_axis(self, title: str, low_mg_dl: float, high_mg_dl: float) -> Axis:
        """It is in mg/dL, with ticks that are round in the reader's units."""
        scale = self.glucose.scale
        ticks = [tick / scale for tick in Axis.around("", low_mg_dl * scale, high_mg_dl * scale).ticks]
        inside = [tick for tick in ticks if low_mg_dl <= tick <= high_mg_dl]
        return Axis(
            f"{title}, {self.glucose.units}", low_mg_dl, high_mg_dl, inside, lambda v: f"{v * scale:g}"
        )

    def _pictures(self) -> dict[int, dict[str, Any]]:
        return {person: card.pictures for person, card in self.cast.lead.people.items() if card.pictures}

    def error_grids(self) -> list[Chart]:
        points = np.hstack([pictures["points"] for pictures in self._pictures().values()])
        reading, forecast = points[:, :: 1 + (points.shape[1] - 1) // _MOST_POINTS]
        axes, charts = [self._glucose_axis(title, 0, _GRID_MG_DL) for title in ("Reading", "Forecast")], []
        for name, lines, zones in (
            ("Clarke", grids.CLARKE_LINES, grids.clarke_zones(reading, forecast)),
            ("Parkes", grids.PARKES_ABOVE + grids.PARKES_BELOW, grids.parkes_zones(reading, forecast)),
        ):
            chart = Chart(name, axes[0], axes[1], "square")
            for zone, letter in enumerate(grids.ZONES):
                chart.dots(reading[zones == zone], forecast[zones == zone], f"cloud zone{min(zone, 2)}")
                chart.label(*_ZONE_LABELS[name][letter], letter, "zone")
            for line in lines:
                chart.line([x for x, _ in line], [y for _, y in line], "border")
            charts.append(chart)
        return charts

    def days(self) -> list[Chart]:
        """Chosen by rule, and not for their looks."""
        people = self._pictures()
        by_error = sorted(people, key=lambda person: people[person]["typical"]["rmse_mg_dl"])
        chosen = {
            "A typical day": (by_error[(len(by_error) - 1) // 2], "typical"),
            "The day with the most lows": (max(people, key=lambda p: people[p]["lowest"]["lows"]), "lowest"),
            "The worst day": (max(people, key=lambda p: people[p]["worst"]["rmse_mg_dl"]), "worst"),
        }
        charts: dict[tuple[int, float], Chart] = {}
        for title, (person, which) in chosen.items():
            day = people[person][which]
            if which != "lowest" or day["lows"]:
                charts.setdefault((person, day["rmse_mg_dl"]), self._day(title, person, day))
        return list(charts.values())

    def _day(self, title: str, person: int, day: dict[str, Any]) -> Chart:
        period, style = self.results.period_minutes, self.cast.style(self.cast.lead)
        columns = np.array(day["columns"], np.float64)
        gaps = np.flatnonzero(np.diff(columns[0]) > 1.5 * period) + 1
        minute, glucose, forecast, lower, upper, warning = np.insert(columns, gaps, np.nan, axis=1)
        x = Axis("", 0, DAY_MINUTES, range(0, DAY_MINUTES + 1, 360), lambda minute: f"{minute // 60:02}:00")
        about = f"Person {person}; {counted(day['lows'], 'low')}; RMSE {self.glucose(day['rmse_mg_dl'])}"
        y = self._glucose_axis(about, 20, max(200, 1.08 * np.nanmax([glucose, forecast])))
        chart = Chart(title, x, replace(y, title=f"{about} {self.glucose.units}"), "wide")
        on = minute[warning == 1]
        spans = np.column_stack([on, on + period, np.full(len(on), np.nan)]).ravel()
        chart.area(spans, y.low, y.high, "alarm", "A warning of a low is on")
        chart.line([0, DAY_MINUTES], [LOW_MG_DL] * 2, "low")
        chart.area(minute + WARNING_MINUTES, lower, upper, style)
        chart.line(minute + WARNING_MINUTES, forecast, f"thin {style}")
        chart.line(minute, glucose, "truth")
        return chart
