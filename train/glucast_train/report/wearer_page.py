"""Writes the report that speaks to a wearer. The page has no script, and fetches nothing."""

from pathlib import Path

from glucast import __version__, atomic
from glucast.receiver.levels import TITLES
from glucast.units import Units
from glucast_train.replay import records
from glucast_train.replay.sentences import Sentences, duration
from glucast_train.report import TECHNICAL_PAGE, numbers, wearer_charts
from glucast_train.report.page import TEMPLATES
from glucast_train.report.sheets import to_csv

MAX_DRAWN = 12


def to_html(say: Sentences, settings_name: str | None, why_unscored: str | None) -> str:
    summary, worst = say.summary, say.summary.worst_first()
    # Where the unwarned lows would fill the page, the deepest of the others must still be seen.
    deepest = sorted(worst, key=lambda low: low.lowest_mg_dl)[: MAX_DRAWN // 4]
    others = [low for low in worst if low not in deepest][: MAX_DRAWN - len(deepest)]
    drawn = [low for low in worst if low in deepest or low in others]
    return TEMPLATES.get_template("wearer.html").render(
        say=say,
        summary=summary,
        numbers=numbers,
        duration=duration,
        drawn=[(low, wearer_charts.low_chart(say, low)) for low in drawn],
        hours=wearer_charts.hours_chart(say),
        marks=wearer_charts.MARKS,
        bars=wearer_charts.BARS,
        titles=TITLES,
        settings_name=settings_name,
        why_unscored=why_unscored,
        technical_page=TECHNICAL_PAGE,
        version=__version__,
    )


def write_report(
    say: Sentences, folder: Path, units: Units, settings_name: str | None, why_unscored: str | None
) -> None:
    """`units` are those of the CSV files. The page is in the wearer's."""
    files = {
        "alarms.csv": to_csv(records.alarm_rows(say.summary), records.ALARM_COLUMNS, units),
        "lows.csv": to_csv(records.low_rows(say.summary), records.LOW_COLUMNS, units),
        "report.html": to_html(say, settings_name, why_unscored).encode(errors="replace"),
    }
    for name, content in files.items():
        atomic.write(folder / name, content)
