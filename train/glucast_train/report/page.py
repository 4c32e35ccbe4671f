"""Writes a study's files. The page has no script, and fetches nothing."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from glucast import __version__, atomic
from glucast.units import Units
from glucast_train.report import wording
from glucast_train.report.cast import Cast
from glucast_train.report.charts import Charts
from glucast_train.report.sheets import sheets
from glucast_train.report.tables import Tables
from glucast_train.report.verdict import given_cautions, verdict
from glucast_train.scoring.contest import HOW_RIVALS_ARE_SET
from glucast_train.study import advice as rules
from glucast_train.study.results import Results

TEMPLATES = Environment(
    loader=PackageLoader("glucast_train.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def to_html(results: Results, units: Units) -> str:
    advice, glucose = rules.advise(results), wording.Glucose(units)
    cast = Cast(results, advice)
    return TEMPLATES.get_template("report.html").render(
        results=results,
        choice=advice.choice,
        verdict=verdict(results, advice, glucose),
        given=given_cautions(results, advice),
        cast=cast,
        contest=results.contest(cast.lead),
        how_rivals_are_set=HOW_RIVALS_ARE_SET,
        charts=Charts(results, cast, glucose),
        tables=Tables(results, cast, glucose, advice.choice),
        glucose=glucose,
        say=wording,
        rules=rules,
        version=__version__,
    )


def write_report(
    results: Results,
    folder: Path,
    units: Units,
    page_name: str = "report.html",
    page_units: Units | None = None,
) -> None:
    files = sheets(results, units) | {
        page_name: to_html(results, page_units or units).encode(errors="replace")
    }
    for name, content in files.items():
        atomic.write(folder / name, content)
