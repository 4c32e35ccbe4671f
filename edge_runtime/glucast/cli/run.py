"""Follow a sensor, forecast, sound alarms, store the readings and serve a status page.

Passwords and tokens come from the settings file or the environment, never from flags.
"""

import argparse
import json
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from glucast.alarms import ALERT_SETTINGS
from glucast.cli import files, options
from glucast.errors import GlucastError
from glucast.receiver.levels import TITLES
from glucast.receiver.once import look_once
from glucast.receiver.service import Receiver
from glucast.receiver.settings import Settings, example_settings, load_settings
from glucast.receiver.status import Status
from glucast.sources import SOURCE_FORMS
from glucast.zone_names import parse_zone

EXAMPLE = """glucast run --source ble --on-alarm 'aplay alarm.wav'
glucast run --source replay:export.csv --once --json
glucast run --example-settings > settings.toml"""

_FILE_FLAGS = ("input_units", "date_order", "time_column", "glucose_column")
# Not None, which is what `--model shipped` gives.
_AS_IN_SETTINGS = object()


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--settings", type=Path, metavar="FILE", help="a TOML file; flags override it")
    parser.add_argument(
        "--on-alarm", metavar="COMMAND", help="a shell command, run with GLUCAST_ALARM and more set"
    )
    parser.add_argument("--units", type=options.units, help="mg/dL (the default) or mmol/L")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--source", metavar="S", help=SOURCE_FORMS)
    add_settings(parser)
    options.add_data_dir(parser)
    options.add_model(parser)
    parser.set_defaults(model=_AS_IN_SETTINGS)
    parser.add_argument("--alerts", choices=ALERT_SETTINGS, help="how early to warn (default: balanced)")
    parser.add_argument("--page-port", type=_port, metavar="N", help="of the status page (default: 8470)")
    parser.add_argument(
        "--replay-speed", type=float, metavar="N", help="60 plays an hour in a minute (default: all at once)"
    )
    parser.add_argument("--once", action="store_true", help="print the newest row, and exit")
    options.add_json(parser)
    parser.add_argument("--example-settings", action="store_true", help="print a settings file, and exit")
    files.add_reading_options(parser)


def _port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 6 and int(text) < 65_536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def run(arguments: argparse.Namespace) -> None:
    if arguments.example_settings:
        print(example_settings(), end="")
        return
    settings = _settings(arguments)
    has_urgent_high = any(profile.limits.urgent_high_mg_dl for profile in settings.profiles)

    def show(status: Status) -> None:
        if arguments.json:
            flags = {"urgent_high": status.is_urgent_high} if has_urgent_high else {}
            line = json.dumps({**status.row(arguments.units or "mg/dL"), **flags})
        else:
            title = f"{TITLES[status.level].upper()}: " if status.alarm else ""
            line = f"{status.time() or '-'}  {title}{status.describe(settings.units)}"
            if arguments.once and (outlook := status.night_outlook()):
                line += f" {outlook}."
        print(line, flush=True)

    def show_if_possible(status: Status) -> None:
        try:
            show(status)
        except OSError as error:
            if isinstance(error, BrokenPipeError) and str(settings.source).startswith("replay:"):
                raise
            # The disk is full, or the reader has gone. Alarms matter more than rows.
            logging.getLogger("glucast").error("Rows are no longer printed: %s.", error.strerror)
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    with _logging():
        if arguments.once:
            return look_once(settings, show)
        receiver = Receiver(settings)
        with _stopping_on_signals(receiver):
            receiver.follow(show_if_possible)


def _settings(arguments: argparse.Namespace) -> Settings:
    settings = load_settings(arguments.settings)
    if arguments.once:
        # A look at the newest row should not wake the house.
        settings = replace(settings, urls=(), command=None, recipients=())
    flags = {
        name: getattr(arguments, name) for name in ("source", "data_dir", "alerts", "units", "page_port")
    }
    flags["command"] = arguments.on_alarm
    flags["timezone"] = None if arguments.timezone is None else parse_zone(arguments.timezone)
    settings = replace(settings, **{name: value for name, value in flags.items() if value is not None})
    if arguments.model is not _AS_IN_SETTINGS:
        settings = replace(settings, model=arguments.model)
    if not settings.source:
        raise GlucastError(f"give --source, or source.name in the settings file: {SOURCE_FORMS}")
    if settings.source.startswith("replay:"):
        return _with_replay_flags(settings, arguments)
    for name in (*_FILE_FLAGS, "replay_speed"):
        if getattr(arguments, name) is not None:
            raise GlucastError(f"--{name.replace('_', '-')} is only for --source replay:FILE")
    return settings


def _with_replay_flags(settings: Settings, arguments: argparse.Namespace) -> Settings:
    reading_flags = {name: getattr(arguments, name) for name in _FILE_FLAGS}
    reading_flags["timezone"] = str(settings.timezone) if settings.timezone else None
    source_options = {**settings.source_options, "reading_flags": reading_flags}
    if arguments.replay_speed is not None:
        source_options["replay_speed"] = arguments.replay_speed
    return replace(settings, source_options=source_options)


@contextmanager
def _logging() -> Iterator[None]:
    log, handler = logging.getLogger("glucast"), logging.StreamHandler()
    before = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    # A library may give the root logger a handler, and each line would come twice.
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(before[0])
        log.propagate = before[1]


@contextmanager
def _stopping_on_signals(receiver: Receiver) -> Iterator[None]:
    def stop(number: int, frame: object) -> None:
        if number == signal.SIGHUP:
            # A remote login that drops in the night takes the receiver with it.
            receiver.last_words = "The receiver has stopped, because its terminal was closed."
        receiver.stopping = True
        # A second signal ends a receiver that is stuck. A closing terminal sends its own twice.
        signal.signal(number, stop if number == signal.SIGHUP else signal.SIG_DFL)

    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under nohup it is to carry on.
    numbers += [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    on_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, stop) for number in numbers if on_main_thread}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
