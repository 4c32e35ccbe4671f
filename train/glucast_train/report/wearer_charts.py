"""The charts of a wearer's report: each low, and the hours at which alarms sound."""

import numpy as np

from glucast.receiver.levels import FAMILY, HIGHS, LOWS, OUTAGES, TITLES
from glucast.units import DAY_MINUTES
from glucast_train.replay.lows import MAX_LEAD_S, Low, between
from glucast_train.replay.sentences import Sentences, clock_time
from glucast_train.report.svg import Axis, Chart

MARKS = {"low_soon": ("W", "c1"), "low": ("L", "low"), "urgent_low": ("U", "c3"), "no_data": ("?", "border")}
"""The letter and the style of each alarm that a low's chart shows."""
BARS = {LOWS: ("Lows and their warnings", "low"), HIGHS: ("Highs", "c0"), OUTAGES: ("No data", "rest")}
_BEFORE_S, _AFTER_S = MAX_LEAD_S + 1800, 3600
_MAX_DRAWN_S = 8 * 3600
_MARK_SHARE = 0.075
"""Of a chart's width on a phone. Repeats that are closer than this get only a tick."""


def low_chart(say: Sentences, low: Low) -> Chart:
    summary, scale, clock = say.summary, say.glucose.scale, say.summary.clock
    first_s, last_s = low.start_s - _BEFORE_S, min(low.last_s, low.start_s + _MAX_DRAWN_S) + _AFTER_S
    near = summary.readings[slice(*summary.readings.time_s.searchsorted([first_s, last_s + 1]))]
    step_s = 3600 * -((first_s - last_s) // (4 * 3600))
    ticks = range(first_s + -clock.wall_s(first_s) % step_s, last_s + 1, step_s)
    x = Axis("", first_s, last_s, ticks, lambda time_s: clock_time(clock.minute_of_day(int(time_s))))
    minutes_s = np.arange(first_s, last_s + 1, 60)
    limits = scale * np.array([clock.limits(time_s).low_mg_dl for time_s in minutes_s.tolist()])
    glucose = scale * near.glucose_mg_dl
    # A rebound may run off the top, so that it does not flatten the fall.
    top = max(glucose[near.time_s <= low.last_s].max(), 1.5 * limits.max())
    y = Axis.around(say.glucose.units, min(glucose.min() - 10 * scale, 50 * scale), 1.1 * top)
    chart = Chart(say.when(low.start_s), x, y, "small")

    turns = np.flatnonzero(np.diff(limits))
    corners = np.unique([0, *turns, *(turns + 1), len(limits) - 1])
    chart.area(minutes_s[corners], y.low, limits[corners], "low", "Under your low limit")
    chart.line(minutes_s[corners], limits[corners], "low", "Your low limit")
    chart.line([low.start_s] * 2, [y.low, y.high], "guide", "The low begins")
    gaps = np.flatnonzero(np.diff(near.time_s) > summary.gap_s) + 1
    chart.line(np.insert(near.time_s.astype(float), gaps, np.nan), np.insert(glucose, gaps, np.nan), "truth")
    chart.dots(near.time_s, glucose, "truth reading")
    # Other lows may be in view.
    own = slice(*near.time_s.searchsorted([summary.readings.time_s[low.first_row], low.last_s + 1]))
    chart.dots(near.time_s[own], glucose[own], "low", "This low")

    # Each level has a row of its own, so that one mark never covers another.
    lettered_s = dict.fromkeys(MARKS, -np.inf)
    for time_s, level, _ in between(summary.playback.soundings, first_s, last_s):
        if level in MARKS:
            (letter, style), tip = MARKS[level], f"{TITLES[level]} at {x.text(time_s)}"
            height = y.high - (y.high - y.low) * 0.13 * (LOWS.index(level) if level in LOWS else 0)
            chart.line([time_s] * 2, [y.low, y.low + (y.high - y.low) / 16], style, tip)
            if time_s - lettered_s[level] >= _MARK_SHARE * (last_s - first_s):
                lettered_s[level] = time_s
                chart.line([time_s] * 2, [y.low, height], f"{style} stem", tip)
                chart.marker(time_s, height, letter, style, tip)
    return chart


def hours_chart(say: Sentences) -> Chart:
    summary, night = say.summary, say.summary.clock.night
    counts = {family: np.zeros(24) for family in BARS}
    for sounding in summary.first_soundings(summary.playback.soundings):
        counts[FAMILY[sounding.level]][summary.clock.minute_of_day(sounding.time_s) // 60] += 1
    x = Axis("Time of day", 0, 24, range(0, 25, 6), lambda hour: f"{hour:02.0f}:00")
    y = Axis.around("Separate alarms that began in each hour", 0, max(np.sum([*counts.values()], 0).max(), 5))
    chart = Chart("When alarms would have begun", x, y, "wide")
    start, end = night.from_minute / 60, night.until_minute / 60
    for hours in [(start, end)] if start < end else [(0, end), (start, DAY_MINUTES / 60)]:
        chart.area(hours, 0, y.high, "barred", "Night")
    below = np.zeros(24)
    for family, (title, style) in BARS.items():
        for hour in np.flatnonzero(own := counts[family]).tolist():
            tip = f"{title}: {own[hour]:.0f} from {hour:02}:00"
            chart.area([hour + 0.1, hour + 0.9], below[hour], below[hour] + own[hour], f"solid {style}", tip)
        below += own
    return chart
