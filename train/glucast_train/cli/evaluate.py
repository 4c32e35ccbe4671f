"""Scores a model's forecasts, bands and alarms, beside simple baselines. A plain threshold, a damped trend
and Nightscout's AR2 are each set to the model's rate of false alarms. Give it readings that the model was not
trained on.

With --settings, it first replays one wearer's readings through the receiver's alarms, and says how often
they would have sounded by day and by night, and how early. Nothing is run or sent."""

import argparse
import tempfile
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glucast import extras
from glucast.alarms import ALERT_SETTINGS, LOW_MG_DL
from glucast.cli import files, options
from glucast.errors import DataError, GlucastError, ModelError
from glucast.model import Model
from glucast.model_file import load_model
from glucast.readings import Readings
from glucast.receiver.settings import Settings
from glucast.shipped import SHIPPED_FILES, shipped_model
from glucast.units import Units
from glucast_train.cli.compare import check_output
from glucast_train.cli.people import add_people, fast_enough, note, paths_of, read_people
from glucast_train.cli.wearer import AS_IN_SETTINGS, read_wearer, wearer_settings
from glucast_train.report import FILES, TECHNICAL_PAGE, WEARER_FILES
from glucast_train.report.numbers import Glucose
from glucast_train.scoring.evaluation import Evaluation, evaluate
from glucast_train.scoring.tables import format_evaluations
from glucast_train.study.cost import Budget
from glucast_train.study.protocols import DEFAULT_PROTOCOL, PROTOCOLS
from glucast_train.study.variants import GIVEN, Variant
from glucast_train.training import usual_period_minutes

if TYPE_CHECKING:
    from glucast_train.study.results import Results

EXAMPLE = """glucast evaluate export.csv --settings settings.toml --output tried
glucast evaluate export.csv --model mine.glucast --alerts early --output scores"""

People = Mapping[Path, Readings]
_READINGS_WORTH_A_NOTE = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_people(parser)
    parser.add_argument(
        "--settings",
        type=Path,
        metavar="FILE",
        help="the receiver's, to replay its alarms; flags override it, and all the files are one wearer's",
    )
    options.add_model(parser)
    parser.set_defaults(model=AS_IN_SETTINGS)
    parser.add_argument(
        "--period-minutes",
        type=int,
        choices=SHIPPED_FILES,
        metavar="N",
        help="of the shipped model: 5 or 15 (default: the data's)",
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="DIR",
        help="also write report.html, which shows one wearer their lows, and the tables of 'compare'",
    )
    parser.add_argument(
        "--alerts",
        choices=ALERT_SETTINGS,
        help="an earlier warning of a low costs more false alarms (default: the settings', or balanced)",
    )
    parser.add_argument(
        "--units",
        type=options.units,
        help="of the output: mg/dL or mmol/L (default: mg/dL, but the settings' in the text and the page)",
    )
    options.add_json(parser)
    files.add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.period_minutes and isinstance(arguments.model, Path):
        raise GlucastError("--period-minutes is not allowed with a model file, which has its own period")
    arguments.one_person |= bool(arguments.settings)
    if arguments.output:
        extras.load("glucast_train.report.page", "report")
        check_output(arguments, (*FILES, *WEARER_FILES))
    settings = wearer_settings(arguments)
    named = load_model(settings.model) if settings.model else None
    people = read_wearer(arguments, settings) if arguments.settings else read_people(arguments)
    model = named or (shipped_model(arguments.period_minutes) if arguments.period_minutes else None)
    if arguments.settings or (arguments.output and len(people) == 1):
        return _replay(model, people, settings, arguments)
    model = model or _shipped_for(people)
    evaluation = evaluate(model, fast_enough(people, model.period_minutes), alerts=settings.alerts)
    if arguments.output:
        from glucast_train.report import page

        page.write_report(_study(model, people, settings), arguments.output, settings.units)
    if arguments.json:
        return options.print_json(evaluation.as_dict(settings.units))
    print(_scores_text(evaluation, settings.units))
    if arguments.output:
        print(f"\nWrote {arguments.output / 'report.html'} and {arguments.output / 'results.csv'}")


def _replay(model: Model | None, people: People, settings: Settings, arguments: argparse.Namespace) -> None:
    """For one wearer. The scores follow the replay, if the readings allow any."""
    from glucast.receiver.models import load_models
    from glucast_train.replay import records, terminal
    from glucast_train.replay.sentences import Sentences
    from glucast_train.replay.summary import Summary

    models = [model] if model and arguments.period_minutes else load_models(settings.model)
    evaluation, why_unscored = None, None
    try:
        # To the receiver, a Pi's copy of the shipped model stands for the slower ones too.
        minutes = usual_period_minutes(list(people.values()))
        if not model or (arguments.settings and len(models) > 1 and minutes > model.period_minutes):
            model = _shipped_for(people)
        evaluation = evaluate(model, fast_enough(people, model.period_minutes), alerts=settings.alerts)
    except (DataError, ModelError) as error:
        # Without settings, it is the model that is being judged, and one that does not suit is bad input.
        if isinstance(error, ModelError) and not arguments.settings:
            raise
        why_unscored = str(error)
    (readings,), names = people.values(), [path.name for path in paths_of(arguments)]
    own_model = settings.model.name if settings.model and len(models) == 1 else None
    if len(readings) > _READINGS_WORTH_A_NOTE:
        note(f"replaying {len(readings):,} readings one at a time; a year of them takes about a minute")
    say = Sentences(Summary(settings, models, readings), names, own_model, bool(arguments.settings))
    if why_unscored:
        note(f"the model's technical scores are left out: {why_unscored}")
    # As for `run`, what programs read changes its units only on the flag.
    units: Units = arguments.units or "mg/dL"
    written = ["report.html", "alarms.csv", "lows.csv"]
    if arguments.output:
        from glucast_train.report import page, wearer_page

        if model and evaluation:
            results = _study(model, people, settings)
            page.write_report(results, arguments.output, units, TECHNICAL_PAGE, settings.units)
            written += [TECHNICAL_PAGE, "results.csv"]
        settings_name = arguments.settings.name if arguments.settings else None
        wearer_page.write_report(say, arguments.output, units, settings_name, why_unscored)
    if arguments.json:
        scores = evaluation.as_dict(units) if evaluation else _no_scores(units)
        return options.print_json(scores | {"replay": records.as_dict(say, units)})
    print(terminal.to_text(say))
    if evaluation:
        limit = Glucose(settings.units).level(LOW_MG_DL)
        print(
            f"\nThe model's technical scores follow. They use the fixed {limit}"
            f" and '{settings.alerts}' at all hours,\nand leave out some lows, so their counts differ from "
            f"those above.\n\n{_scores_text(evaluation, settings.units)}"
        )
    if arguments.output:
        print(f"\nWrote {arguments.output / written[0]}, and beside it {', '.join(written[1:])}")


def _shipped_for(people: People) -> Model:
    return shipped_model(usual_period_minutes(list(people.values())))


def _scores_text(evaluation: Evaluation, units: Units) -> str:
    people = "one person" if evaluation.people == 1 else f"{evaluation.people} people"
    tables = format_evaluations({evaluation.kind: evaluation}, units)
    return f"{evaluation.days:,.1f} days of {people}\n\n{tables}"


def _no_scores(units: Units) -> dict[str, Any]:
    """The keys that scripts know, each with null."""
    suffix = "_mg_dl" if units == "mg/dL" else "_mmol_l"
    return {field.name.replace("_mg_dl", suffix): None for field in fields(Evaluation)}


def _study(model: Model, people: People, settings: Settings) -> "Results":
    """Of one finished model."""
    from glucast_train.study.running import run_study

    variant = Variant(settings.model.name if settings.model else "shipped", GIVEN, model=model)
    with tempfile.TemporaryDirectory(prefix="glucast-") as scratch:
        return run_study(
            {str(path): readings for path, readings in people.items()},
            [variant],
            PROTOCOLS[DEFAULT_PROTOCOL],
            model.period_minutes,
            Path(scratch),
            budget=Budget(),
            alerts=settings.alerts,
            jobs=1,
            show_progress=True,
        )
