"""A real network source, polling a stand-in server on the clock of a `Night`."""

import csv
import json
import math
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

from glucast.sources import SourceOptions, open_source, polling
from receiver.scenario import START_S, Night
from sources import stand_ins

FALL = [88, 79, 71, 64, 58, 53, 50]
CALM = [107, 104, 102, 99, 97, 95, 94]


def alarms(night):
    return [alarm for _, alarm in night.sounded]


def stored(night):
    return [reading.glucose_mg_dl for reading in night.stored]


def wandering(count):
    return [130 + (7 * row) % 11 + row % 5 for row in range(count)]


class Upload(NamedTuple):
    """An entry. Its date is in minutes from the start, and by default it is uploaded then."""

    minute: float
    sgv: object
    device: str = "phone"
    upload_s: float | None = None
    withdraw_s: float = math.inf
    extra: tuple = ()


def uploads(trace, last_minute, device="phone", every_minutes=5, late_s=0, **fields):
    minutes = [last_minute - every_minutes * back for back in reversed(range(len(trace)))]
    return [
        Upload(minute, sgv, device, 60 * minute + late_s)._replace(**fields)
        for minute, sgv in zip(minutes, trace, strict=True)
    ]


def read_uploads(path):
    def number(text, default):
        return float(text) if text else default

    return [
        Upload(
            float(row["minute"]),
            json.loads(row["sgv"]),
            row["device"],
            number(row["upload_s"], None),
            number(row["withdraw_s"], math.inf),
            tuple(json.loads(row["extra"] or "{}").items()),
        )
        for row in csv.DictReader(path.read_text().splitlines())
    ]


def unnamed(feed):
    return [upload._replace(device=None) for upload in feed]


def entries(feed, elapsed_s):
    found = []
    for upload in sorted(feed, key=lambda upload: -upload.minute):
        if elapsed_s >= (60 * upload.minute if upload.upload_s is None else upload.upload_s):
            entry = {"type": "sgv", "date": round(1000 * (START_S + 60 * upload.minute)), "sgv": upload.sgv}
            entry |= {"device": upload.device, "isValid": elapsed_s < upload.withdraw_s, **dict(upload.extra)}
            found.append({key: value for key, value in entry.items() if value is not None})
    return found


def follow(feed, minutes, kind="nightscout", restart_every_s=math.inf, night=None):
    """Returns the night, with `said`: all that the source has reported or advised."""
    night = night or Night()
    site = {"nightscout": stand_ins.Nightscout, "xdrip": stand_ins.XDrip}[kind]({})
    site.entries, night.said = lambda: entries(feed, night.true_s - START_S), []
    site.brief_entries = lambda request: site.entries()
    sink = SimpleNamespace(
        deliver=lambda samples: night.deliver(*samples), report=night.said.append, advise=night.said.extend
    )

    def wait(seconds):
        night.wait(seconds / 60)
        site.now_s = night.true_s

    server, end_s = stand_ins.Server(site), night.true_s + 60 * minutes
    try:
        with patch.object(polling, "time", SimpleNamespace(monotonic=lambda: night.true_s)):
            while True:
                site.now_s, until_s = night.true_s, min(night.true_s + restart_every_s, end_s)
                stop = SimpleNamespace(wait=wait, is_set=lambda until_s=until_s: night.true_s > until_s)
                source = open_source(f"{kind}:{server.url}", SourceOptions("."))
                source.follow(sink, night.monitor.resume(), stop)
                if night.true_s > end_s:
                    return night
                night.restart()
    finally:
        server.close()
