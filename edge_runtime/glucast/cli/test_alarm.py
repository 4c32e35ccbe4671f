"""Sound a test alarm on the command and on every URL, and say which got through. Exits 1 if any did not."""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from glucast.alarms import LOW_WARNINGS, alarm_state
from glucast.cli import options
from glucast.cli.run import add_settings
from glucast.errors import GlucastError
from glucast.forecast import Forecast
from glucast.receiver.notify import Channel, Notice, NotifyError, open_channels
from glucast.receiver.policy import NO_DATA
from glucast.receiver.settings import load_settings
from glucast.receiver.status import Status
from glucast.receiver.store import Reading
from glucast.receiver.stream import FRESH_S
from glucast.untreated import minutes_to_low, untreated_curve

EXAMPLE = """glucast test-alarm --settings settings.toml
glucast test-alarm --on-alarm 'aplay alarm.wav' --alarm urgent_low"""

_GLUCOSE_MG_DL = {"urgent_low": 50, "low": 65, "low_soon": 85, "high_soon": 230, "high": 280, NO_DATA: 110}
_FALL_MG_DL_PER_MINUTE = -1.0
_LONG_ENOUGH_S = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)
    parser.add_argument("--alarm", choices=list(_GLUCOSE_MG_DL), default="low", help="(default: %(default)s)")
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.settings)
    channels = open_channels(replace(settings, command=arguments.on_alarm or settings.command))
    if not channels:
        raise GlucastError("nothing would sound: give --on-alarm, or set notify.command or notify.urls")
    glucose_mg_dl = float(_GLUCOSE_MG_DL[arguments.alarm])
    age_s = 60 * settings.no_data_minutes if arguments.alarm == NO_DATA else 0
    reading = Reading(round(time.time() - age_s), glucose_mg_dl, time.localtime().tm_gmtoff)
    status = Status(arguments.alarm, reading, _forecast(arguments.alarm, glucose_mg_dl), age_s, FRESH_S)
    notice = Notice.of(status, arguments.units or settings.units, "Test")
    # A buzzer that runs until it is snoozed has shown by then that it works.
    until_s = time.monotonic() + _LONG_ENOUGH_S

    def failure(channel: Channel) -> str | None:
        try:
            channel.send(notice, lambda: time.monotonic() > until_s)
        except NotifyError as error:
            return str(error)
        return None

    with ThreadPoolExecutor(len(channels)) as pool:
        results = list(zip(channels, pool.map(failure, channels), strict=True))
    if arguments.json:
        options.print_json([{"channel": c.name, "sent": not error, "error": error} for c, error in results])
    else:
        for channel, error in results:
            print(f"{channel.name}: {f'FAILED: {error}' if error else 'sent'}")
    return int(any(error for _, error in results))


def _forecast(alarm: str, glucose_mg_dl: float) -> Forecast:
    """A low gets a made-up fall, so that its message and variables are like those of a true one."""
    forecast = Forecast(glucose_mg_dl, alarm_state(glucose_mg_dl))
    if alarm not in LOW_WARNINGS:
        return forecast
    curve = untreated_curve(glucose_mg_dl, _FALL_MG_DL_PER_MINUTE, warned=True)
    return replace(forecast, untreated_curve_mg_dl=curve, minutes_to_low=minutes_to_low(glucose_mg_dl, curve))
