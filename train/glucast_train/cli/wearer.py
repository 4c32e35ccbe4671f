"""Reads the settings and the readings of the one wearer whose alarms `evaluate` replays."""

import argparse
import os
from dataclasses import replace
from pathlib import Path

from glucast.errors import DataError, ModelError
from glucast.readings import Readings
from glucast.receiver.settings import Settings, load_settings
from glucast.zone_names import parse_zone
from glucast_train.cli.people import note, paths_of, read_people

AS_IN_SETTINGS = object()
"""The default of --model. It is not None, which is what `--model shipped` gives."""


def wearer_settings(arguments: argparse.Namespace) -> Settings:
    """The file's or the defaults, with the flags that were given in their place, as `run` has them."""
    settings = Settings()
    if arguments.settings:
        # A Pi may keep the page's token in its environment, and no page is served here.
        token = {"GLUCAST_PAGE_TOKEN": "no-page-is-served"}
        settings = load_settings(arguments.settings, {**os.environ, **token})
    flags = {"alerts": arguments.alerts, "units": arguments.units}
    flags["timezone"] = None if arguments.timezone is None else parse_zone(arguments.timezone)
    settings = replace(settings, **{name: value for name, value in flags.items() if value is not None})
    if arguments.period_minutes:
        return replace(settings, model=None)
    if arguments.model is not AS_IN_SETTINGS:
        return replace(settings, model=arguments.model)
    if settings.model and not settings.model.exists():
        # The receiver would carry on without forecasts, which is not what anyone means to try.
        raise ModelError(
            f"{arguments.settings} names the model {settings.model}, which is not on this machine; pass "
            "--model shipped, or --model with a copy of that file"
        )
    return settings


def read_wearer(arguments: argparse.Namespace, settings: Settings) -> dict[Path, Readings]:
    """Merges all the files, in the wearer's zone. `arguments.one_person` must be set."""
    zone = arguments.timezone or (str(settings.timezone) if settings.timezone else None)
    count = len(paths_of(arguments))
    try:
        people = read_people(argparse.Namespace(**vars(arguments) | {"timezone": zone}))
    except DataError as error:
        if count == 1:
            raise
        raise DataError(
            f"{error} (a settings file is one wearer's, so with --settings all the files are merged)"
        ) from error
    if count > 1:
        note(f"the {count:,} files are merged as one wearer's, because a settings file is for one wearer")
    return people
