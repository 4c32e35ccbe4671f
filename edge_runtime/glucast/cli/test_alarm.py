"""Sound a test alarm on every command and URL at once, and say which got through. Exits 1 if any did not."""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from glucast.alarms import LOW_WARNINGS
from glucast.cli import options
from glucast.cli.run import add_settings
from glucast.errors import GlucastError
from glucast.forecast import Forecast
from glucast.receiver.levels import AFTER_LOW, NO_DATA, TITLES, URGENT_HIGH
from glucast.receiver.limits import Limits
from glucast.receiver.notice import Wording
from glucast.receiver.notify import Channel, NotifyError, open_channels
from glucast.receiver.settings import Settings, load_settings
from glucast.receiver.status import Status
from glucast.receiver.store import Reading
from glucast.receiver.stream import FRESH_S
from glucast.units import SENSOR_HIGH_MG_DL
from glucast.untreated import minutes_to_low, untreated_curve

EXAMPLE = """glucast test-alarm --settings settings.toml
glucast test-alarm --on-alarm 'aplay alarm.wav' --alarm urgent_low"""

_FALL_MG_DL_PER_MINUTE = -1.0
_LONG_ENOUGH_S = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)
    parser.add_argument("--alarm", choices=[*TITLES, AFTER_LOW], default="low", help="(default: %(default)s)")
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.settings)
    channels = open_channels(replace(settings, command=arguments.on_alarm or settings.command))
    if not channels:
        raise GlucastError("nothing would sound: give --on-alarm, or set a command or a URL under [notify]")
    status = _status(arguments.alarm, settings)
    notice = Wording(arguments.units or settings.units, settings.wearer, "Test").notice(status)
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


def _status(name: str, settings: Settings) -> Status:
    """With a made-up reading that would give this alarm by the day's limits."""
    limits, level = settings.limits, NO_DATA if name == AFTER_LOW else name
    low_mg_dl = max(limits.low_mg_dl - 5, limits.urgent_low_mg_dl)
    glucose_mg_dl = {
        "urgent_low": limits.urgent_low_mg_dl - 5,
        "low": low_mg_dl,
        AFTER_LOW: low_mg_dl,
        "low_soon": limits.low_mg_dl + 15,
        NO_DATA: min(limits.low_mg_dl + 40, limits.high_mg_dl),
        "high_soon": limits.high_mg_dl - 20,
        "high": min(limits.high_mg_dl + 30, limits.urgent_high_mg_dl or SENSOR_HIGH_MG_DL),
        URGENT_HIGH: SENSOR_HIGH_MG_DL,
    }[name]
    age_s = 60 * settings.no_data_minutes if level == NO_DATA else 0
    reading = Reading(round(time.time() - age_s), glucose_mg_dl, time.localtime().tm_gmtoff)
    return Status(level, reading, _forecast(level, glucose_mg_dl, limits), age_s, FRESH_S, limits)


def _forecast(level: str, glucose_mg_dl: float, limits: Limits) -> Forecast:
    """A low gets a made-up fall, so that its message and variables are like those of a true one."""
    forecast = Forecast(glucose_mg_dl, limits.alarm(glucose_mg_dl))
    if level not in LOW_WARNINGS:
        return forecast
    curve = untreated_curve(glucose_mg_dl, _FALL_MG_DL_PER_MINUTE, warned=True)
    minutes = minutes_to_low(glucose_mg_dl, curve, limits.low_mg_dl)
    return replace(forecast, untreated_curve_mg_dl=curve, minutes_to_low=minutes)
