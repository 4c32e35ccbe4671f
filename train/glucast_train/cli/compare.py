"""Fits many models on the same splits, scores them on the same points, and says which to deploy.

It writes report.html, and its figures in results.csv and three more tables. Finished fits are kept in
DIR/fits, so the same command carries on from where it was stopped."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from glucast import extras
from glucast.cli import files, options
from glucast.errors import GlucastError, ToolError
from glucast.model import PERIODS_MINUTES
from glucast_train.cli.people import add_people, note, paths_of, read_people
from glucast_train.kinds import trainer
from glucast_train.report import FILES
from glucast_train.study.cost import CHIPS, DEFAULT_CHIP, Budget
from glucast_train.study.lineups import lineup
from glucast_train.study.protocols import DEFAULT_PROTOCOL, PROTOCOLS
from glucast_train.study.variants import SCOPES, Variant
from glucast_train.training import usual_period_minutes

EXAMPLE = """glucast compare exports/ --kinds arima,kalman,mlp --max-flash 32k --max-ram 2k --output study
glucast compare exports/ --kinds arima:all,svr+history_minutes=60,shipped --output study
glucast compare exports/ --protocol thirty-algorithms --repeats 100 --scheduler HOST:8786 --output study"""

MAX_JOBS = 512


def _size(text: str) -> int:
    found = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) ?(?:([km])i?)?b?", text.strip().lower(), re.ASCII)
    count = found and int(float(found[1]) * {None: 1, "k": 2**10, "m": 2**20}[found[2]])
    if not count:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size in bytes, such as 2048, 32k or 1M")
    return count


def _jobs(text: str) -> int:
    if not (re.fullmatch(r"\d{1,4}", text, re.ASCII) and 1 <= int(text) <= MAX_JOBS):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to {MAX_JOBS}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_people(parser)
    parser.add_argument(
        "--output", type=Path, required=True, metavar="DIR", help="for the report and its tables"
    )
    parser.add_argument(
        "--kinds",
        metavar="A,B",
        help="kinds or presets from 'glucast models', model files, or 'shipped'. A kind may go on with "
        f"+SETTING=VALUE or +search=grid, and then with :{', :'.join(SCOPES)} or :all (default: the "
        "protocol's own)",
    )
    group = parser.add_argument_group("the protocol")
    group.add_argument(
        "--protocol",
        choices=PROTOCOLS,
        default=DEFAULT_PROTOCOL,
        metavar="NAME",
        help=f"{', '.join(PROTOCOLS)} (default: %(default)s)",
    )
    group.add_argument("--repeats", type=int, metavar="N", help="Monte Carlo repeats (default: 1)")
    group.add_argument("--folds", type=int, metavar="N", help="groups of people, or of a person's time")
    group.add_argument("--days", type=int, metavar="N", help="use each person's fullest N days")
    group.add_argument(
        "--period-minutes",
        type=int,
        choices=PERIODS_MINUTES,
        metavar="N",
        help="of the models: %(choices)s (default: the protocol's, or the data's)",
    )
    group.add_argument("--leaky", action="store_true", help="shuffle the folds, to see how that flatters")
    group = parser.add_argument_group("the device")
    group.add_argument("--max-flash", type=_size, metavar="BYTES", help="such as 32k, where k is 1,024")
    group.add_argument("--max-ram", type=_size, metavar="BYTES", help="with the stack")
    group.add_argument(
        "--target",
        choices=(*CHIPS, "none"),
        default=DEFAULT_CHIP,
        help="the chip to measure on; 'none' only estimates (default: %(default)s)",
    )
    workers = parser.add_argument_group("where it runs").add_mutually_exclusive_group()
    workers.add_argument("--jobs", type=_jobs, metavar="N", help="processes (default: one for each core)")
    workers.add_argument(
        "--scheduler", metavar="ADDRESS", help="HOST:PORT of a Dask cluster, which is sent the readings"
    )
    options.add_alerts(parser)
    options.add_seed(parser)
    options.add_units(parser)
    options.add_json(parser)
    files.add_reading_options(parser)


def check_output(arguments: argparse.Namespace, names: Sequence[str] = FILES) -> None:
    """Before the work, and not after it."""
    folder: Path = arguments.output
    if folder.exists() and not folder.is_dir():
        raise GlucastError(f"--output {folder} is a file; name a folder")
    if any(folder.resolve().is_relative_to(given.resolve()) for given in arguments.files):
        raise GlucastError(f"--output {folder} is among the readings, so the next run would read it too")
    for name in names:
        options.refuse_overwriting(folder / name, paths_of(arguments))


def _installed(variants: Sequence[Variant]) -> tuple[list[Variant], list[str]]:
    """Nobody asked for these by name, so one whose extra is missing is only left out."""
    kept, notes = [], []
    for variant in variants:
        try:
            trainer(variant.kind)
            kept.append(variant)
        except ToolError as error:
            notes.append(f"{variant.name} is left out: {error}")
    return kept, notes


def run(arguments: argparse.Namespace) -> None:
    flags = ("days", "folds", "repeats", "period_minutes", "leaky")
    protocol = PROTOCOLS[arguments.protocol].adjusted(**{flag: getattr(arguments, flag) for flag in flags})
    extras.load("glucast_train.report.page", "dask" if arguments.scheduler else "report")
    from glucast_train.report import page, sheets, terminal
    from glucast_train.study.running import run_study

    check_output(arguments)
    people = {str(path): readings for path, readings in read_people(arguments).items()}
    minutes = protocol.period_minutes or usual_period_minutes(list(people.values()))
    if minutes not in PERIODS_MINUTES:
        raise GlucastError(
            f"no model can have the readings' period of {minutes} minutes; see --period-minutes"
        )
    variants = lineup(protocol, arguments.kinds, minutes)
    variants, notes = _installed(variants) if arguments.kinds is None else (variants, [])
    if not variants:
        raise ToolError(notes[0])
    for text in notes:
        note(text)
    chip = None if arguments.target == "none" else arguments.target
    results = run_study(
        people,
        variants,
        protocol,
        minutes,
        arguments.output / "fits",
        budget=Budget(chip, arguments.max_flash, arguments.max_ram),
        alerts=arguments.alerts,
        seed=arguments.seed,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        show_progress=True,
        tell=note,
    )
    results.notes += notes
    page.write_report(results, arguments.output, arguments.units)
    for failure in results.failures:
        note(str(failure))
    if arguments.json:
        return options.print_json(sheets.summary(results, arguments.units))
    print(terminal.to_text(results, arguments.units))
    reused = f" ({results.reused:,} steps were already done)" * bool(results.reused)
    print(f"\nWrote {arguments.output / 'report.html'} and {arguments.output / 'results.csv'}{reused}")
