"""Scores a model's forecasts, bands and alarms, beside simple baselines. A plain threshold, a damped trend
and Nightscout's AR2 are each set to the model's rate of false alarms. Give it readings that the model was not
trained on."""

import argparse
import tempfile
from collections.abc import Mapping
from pathlib import Path

from glucast import extras
from glucast.cli import files, options
from glucast.model import Model
from glucast.readings import Readings
from glucast.shipped import SHIPPED_FILES, shipped_model
from glucast_train.cli.compare import check_output
from glucast_train.cli.people import add_people, fast_enough, read_people
from glucast_train.scoring.evaluation import evaluate
from glucast_train.scoring.tables import format_evaluations
from glucast_train.study.cost import Budget
from glucast_train.study.protocols import DEFAULT_PROTOCOL, PROTOCOLS
from glucast_train.study.variants import GIVEN, Variant
from glucast_train.training import usual_period_minutes

EXAMPLE = "glucast evaluate export.csv --model mine.glucast --alerts early --output scores"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_people(parser)
    either = parser.add_mutually_exclusive_group()
    options.add_model(either)
    either.add_argument(
        "--period-minutes",
        type=int,
        choices=SHIPPED_FILES,
        metavar="N",
        help="of the shipped model: 5 or 15 (default: the data's)",
    )
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help="also write the report and tables of 'compare'"
    )
    options.add_alerts(parser)
    options.add_units(parser)
    options.add_json(parser)
    files.add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.output:
        extras.load("glucast_train.report.page", "report")
        check_output(arguments)
    model, people = options.chosen_model(arguments), read_people(arguments)
    model = model or shipped_model(arguments.period_minutes or usual_period_minutes(list(people.values())))
    evaluation = evaluate(model, fast_enough(people, model.period_minutes), alerts=arguments.alerts)
    if arguments.output:
        _write_report(model, people, arguments)
    if arguments.json:
        return options.print_json(evaluation.as_dict(arguments.units))
    people_text = "one person" if evaluation.people == 1 else f"{evaluation.people} people"
    print(f"{evaluation.days:,.1f} days of {people_text}\n")
    print(format_evaluations({model.kind: evaluation}, arguments.units))
    if arguments.output:
        print(f"\nWrote {arguments.output / 'report.html'} and {arguments.output / 'results.csv'}")


def _write_report(model: Model, people: Mapping[Path, Readings], arguments: argparse.Namespace) -> None:
    """As a study of one finished model."""
    from glucast_train.report import page
    from glucast_train.study.running import run_study

    variant = Variant(arguments.model.name if arguments.model else "shipped", GIVEN, model=model)
    with tempfile.TemporaryDirectory(prefix="glucast-") as scratch:
        results = run_study(
            {str(path): readings for path, readings in people.items()},
            [variant],
            PROTOCOLS[DEFAULT_PROTOCOL],
            model.period_minutes,
            Path(scratch),
            budget=Budget(),
            alerts=arguments.alerts,
            jobs=1,
            show_progress=True,
        )
    page.write_report(results, arguments.output, arguments.units)
