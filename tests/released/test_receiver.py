"""The receiver's files of version 1 still open, and give what they gave. Never write them anew.

The database holds a synthetic night across the start of summer time: readings from a sensor and then from
a server, a logbook, a checkpoint of the synthetic model, and a low that was snoozed. receiver.json has what
went into it, and what the receiver that wrote it said next, without having been stopped.
"""

import json
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

import glucast
from glucast.logbook import ENTRIES
from glucast.model_file import fingerprint
from glucast.receiver import feed
from glucast.receiver.clocks import Moment
from glucast.receiver.limits import Limits, NightLimits
from glucast.receiver.monitor import Monitor
from glucast.receiver.once import look_once
from glucast.receiver.recipients import Recipient
from glucast.receiver.settings import Settings, load_settings
from glucast.receiver.status_json import status_json
from glucast.receiver.store import Store
from glucast.receiver.track import Track
from glucast.sources.base import Sample
from glucast.sources.ble import paired
from receiver.scenario import refit

V1 = Path(__file__).parent / "v1"
RECORDED = json.loads((V1 / "receiver.json").read_text())


@pytest.fixture
def copy(tmp_path):
    """Opening a database may change it."""
    for name in ("readings.sqlite", "settings.toml", "sensor.json", "model.glucast"):
        shutil.copyfile(V1 / name, tmp_path / name)
    return tmp_path


@pytest.fixture
def restart(copy, monkeypatch):
    """Starts on the copy at the recorded moment. Returns where the source was to resume, and the status."""

    def run(**changes):
        now_s, glucose_mg_dl = RECORDED["next_reading"]
        monkeypatch.setattr(feed, "machine_now", lambda: Moment(100.0, now_s))
        resumes, shown = [], []

        def fetch(sink, resume):
            resumes.append(resume)
            sink.deliver([Sample(now_s, glucose_mg_dl, 0.0)])

        settings = replace(load_settings(copy / "settings.toml", {}), urls=(), command=None, **changes)
        look_once(settings, shown.append, lambda: SimpleNamespace(name="stand-in", fetch=fetch))
        return resumes[0], shown[0]

    return run


def assert_holds_all(database, *more):
    readings = glucast.read(database)
    columns = readings.time_s, readings.glucose_mg_dl, readings.offset_s
    assert [list(row) for row in zip(*columns, strict=True)] == [*RECORDED["readings"], *more]
    assert readings.zone_known and not readings.set_aside
    book = readings.logbook
    rows = zip((list(ENTRIES)[n] for n in book.entry), book.start_s, book.end_s, book.amount, strict=True)
    assert sorted(map(list, rows)) == sorted(event[1:] for event in RECORDED["logbook"])


def test_read_gives_every_reading_and_the_logbook(copy):
    assert_holds_all(copy / "readings.sqlite")


def test_a_restart_carries_on_with_the_forecast_the_snooze_and_the_bookmark(copy, restart):
    resume, status = restart()
    assert list(resume[:3]) == RECORDED["resume"] and not status.problems
    found = status_json(status)
    for key, value in RECORDED["status"].items():
        # A last digit may round the other way on another machine.
        tolerance = 2e-4 if "probability" in key else 0.11
        assert found[key] == (pytest.approx(value, abs=tolerance) if isinstance(value, float) else value), key
    assert status.forecast.curves_mg_dl == pytest.approx(RECORDED["curves_mg_dl"], abs=1e-6)
    assert_holds_all(copy / "readings.sqlite", [*RECORDED["next_reading"], 3600])


def test_a_refit_that_replaces_the_model_carries_on_from_the_checkpoint(copy, restart):
    model = refit(glucast.load_model(copy / "model.glucast"))
    glucast.save_model(model, copy / "model.glucast")
    _, status = restart()
    readings = glucast.read(copy / "readings.sqlite")
    whole, since = readings, readings[readings.time_s > RECORDED["checkpoint_s"]]
    carried_on, afresh = (glucast.predict(part, model)[-1].curves_mg_dl for part in (whole, since))
    assert status.forecast.curves_mg_dl == pytest.approx(carried_on) != afresh


@pytest.mark.parametrize(("period_minutes", "released"), [(5, "c17bf0daa84a550f"), (15, "35e9a3c794c98711")])
def test_the_shipped_models_answer_for_the_released_ones(period_minutes, released):
    """Checkpoints carry these fingerprints, and a Pi's settings may name a copy of the first."""
    model = glucast.shipped_model(period_minutes)
    assert released in (fingerprint(model), *model.replaces)


def test_another_model_keeps_all_but_the_checkpoint(copy, restart):
    _, status = restart(model=None)
    assert (status.alarm, status.snoozed_s) == ("low", RECORDED["status"]["snooze_left_s"])
    assert_holds_all(copy / "readings.sqlite", [*RECORDED["next_reading"], 3600])
    readings = glucast.read(copy / "readings.sqlite")
    expected = glucast.predict(readings[readings.time_s > RECORDED["checkpoint_s"]])[-1]
    assert status.forecast.ready and status.forecast.curves_mg_dl == pytest.approx(expected.curves_mg_dl)


def test_a_restart_keeps_a_second_sensors_low_and_the_change_of_sensor_before_it(tmp_path):
    """`streams.sqlite` has a sensor that ended, and then two that were worn together."""
    shutil.copyfile(V1 / "streams.sqlite", tmp_path / "readings.sqlite")
    with closing(Store(tmp_path / "readings.sqlite")) as store:
        stored = store.load(1000, 0)
    now = Moment(100.0, stored.readings[-1].time_s + 60)
    status, sounds = Monitor(Settings(), [], stored, now, lambda time_s: 0).judge(now)
    assert (sounds, status.alarm, status.reading.glucose_mg_dl, status.other_mg_dl) == (
        True,
        "urgent_low",
        46,
        111,
    )
    assert Track([], Settings().profiles, stored).restarts_s == [stored.readings[5].time_s]
    assert (
        glucast.read(tmp_path / "readings.sqlite").glucose_mg_dl.tolist() == [170, 171] * 3 + [110, 111] * 10
    )


def test_every_setting_keeps_its_meaning(copy):
    assert load_settings(copy / "settings.toml", {}) == Settings(
        units="mmol/L",
        timezone=ZoneInfo("Europe/London"),
        model=copy / "model.glucast",
        data_dir=copy,
        source="nightscout:https://nightscout.invalid",
        source_options={
            "token": "reader-0123456789abcdef",
            "api_secret": "a made-up secret",
            "username": "wearer@example.invalid",
            "password": "a made-up password",
            "region": "ous",
            "patient": "Nobody",
            "poll_seconds": 45,
            "replay_speed": 60,
        },
        logbook=True,
        alerts="early",
        no_data_minutes=35,
        snooze_minutes=45,
        silent=("high_soon", "high"),
        repeat_minutes={
            "urgent_low": 4,
            "low": 10,
            "low_soon": 20,
            "no_data": 25,
            "high": 180,
            "high_soon": 240,
        },
        urls=("json://hook.invalid/first", "json://hook.invalid/second"),
        command="echo $GLUCAST_ALARM",
        page_enabled=False,
        page_host="0.0.0.0",
        page_port=8471,
        page_token="made-up-0123456789",
    )


def test_a_familys_settings_keep_their_meaning():
    settings = load_settings(V1 / "family.toml", {})
    assert (settings.wearer, settings.limits) == ("Wearer", Limits(58, 75.7, 200, 351.3, 45))
    assert settings.night == NightLimits(Limits(63, 85, 234.2, 380, 90), "early", 1290, 405)
    assert settings.recipients == (
        Recipient(None, "echo first", frozenset({"low", "no_data"})),
        Recipient(
            "json://hook.invalid/second", None, frozenset({"urgent_low", "no_data_after_low"}), 10, False
        ),
    )
    assert (settings.fallback, len(settings.fallback_options), settings.repeat_s("urgent_high")) == (
        "librelinkup",
        8,
        2400,
    )
    assert (settings.heartbeat_url, settings.heartbeat_seconds) == (
        "https://heartbeat.invalid/ping/0123",
        120,
    )


def test_a_restart_keeps_an_escalation_the_log_and_the_forecasts_for_own_limits(tmp_path):
    """`family.sqlite` ends at night, with an urgent low that nobody has answered for 6 minutes."""
    shutil.copyfile(V1 / "family.sqlite", tmp_path / "readings.sqlite")
    with closing(Store(tmp_path / "readings.sqlite")) as store:
        stored = store.load(1000, 0)
    now, models = Moment(100.0, 1_768_095_060 + 240), [glucast.load_model(V1 / "model.glucast")]
    status, _ = Monitor(load_settings(V1 / "family.toml", {}), models, stored, now, lambda time_s: 0).judge(
        now
    )
    assert [(call.is_new, call.repeat_count, call.unanswered_s) for call in status.calls] == [
        (True, 2, 600),
        (True, 0, 600),
    ]
    assert [entry.text for entry in status.log[:4]] == [
        "Low soon sounded.",
        "Low sounded.",
        "Low was snoozed for 15 minutes.",
        "Urgent low sounded 3 times.",
    ]
    assert status.forecast.low_probability == pytest.approx(0.9931367612743524, abs=1e-9)


def test_the_variables_keep_their_names():
    names = [
        "SOURCE_TOKEN",
        "SOURCE_API_SECRET",
        "SOURCE_USERNAME",
        "SOURCE_PASSWORD",
        "NOTIFY_URLS",
        "PAGE_TOKEN",
    ]
    settings = load_settings(None, {f"GLUCAST_{name}": f"the-{name}-given" for name in names})
    secrets = [settings.source_options[key] for key in ("token", "api_secret", "username", "password")]
    assert [*secrets, *settings.urls, settings.page_token] == [f"the-{name}-given" for name in names]


def test_the_paired_sensor_is_remembered(copy):
    assert paired.recall(copy) == "C0:12:34:56:78:9A"
