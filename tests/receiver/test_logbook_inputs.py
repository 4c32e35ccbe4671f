"""A model that takes a logbook, in the receiver; and the outlook for the night."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import glucast
from glucast.forecast import Forecast
from glucast.logbook_events import Event, logbook_of
from glucast.receiver import track
from glucast.receiver.once import look_once
from glucast.receiver.service import Receiver
from glucast.receiver.settings import Settings
from glucast.receiver.status import Status
from glucast.receiver.status_json import status_json
from glucast.receiver.store import Reading, Store
from glucast.sources.base import LogPage
from glucast.sources.replay import Replay
from glucast_train.simulator import simulate
from receiver.scenario import START_S, TREND, Night, meal_model
from toy_models import random_model


def at_once(time_s, entry, amount):
    return Event(time_s, entry, time_s, time_s, amount)


def test_restarts_repeats_and_late_pages_change_no_forecast(monkeypatch):
    monkeypatch.setattr(track, "WINDOW_S", 21_600)
    monkeypatch.setattr(track, "CHECKPOINT_READINGS", 36)
    rng, model = np.random.default_rng(0), meal_model()
    events = [
        Event(t, "basal_insulin_u", t, t + 1700, 0.4321) for t in range(START_S, START_S + 90_000, 1700)
    ]
    events += [at_once(int(t), "carbs_g", 30.0) for t in START_S + rng.choice(90_000, 20, replace=False)]
    prompt, troubled = Night(model), Night(model)
    prompt.log(LogPage(events, 0))
    for _ in range(15):
        for night in (prompt, troubled):
            night.true_s += 6000
            night.deliver(*(night.sample(100 + back, 5 * back) for back in range(20)))
        since_s = troubled.true_s - 10_000
        troubled.log(LogPage([at_once(troubled.true_s - 900, "carbs_g", 400.0)], since_s))
        assert troubled.look().forecast != prompt.status.forecast
        troubled.log(LogPage([e for e in events if since_s <= e.at_s <= troubled.true_s], since_s))
        if rng.random() < 0.4:
            troubled.restart()
        assert troubled.look().forecast == prompt.status.forecast
    assert troubled.store.state()["checkpoint"]["time_s"] > START_S + 21_600
    time_s, glucose, *_ = zip(*troubled.stored, strict=True)
    readings = glucast.Readings.from_arrays(
        time_s, glucose, logbook=logbook_of(troubled.store.events(999, 0))
    )
    assert prompt.status.forecast.mg_dl == pytest.approx(glucast.predict(readings, model)[-1].mg_dl, abs=0.05)


def test_a_restarted_source_cannot_date_an_entry_back():
    night, seen_late = Night(meal_model()), Event(START_S - 900, "carbs_g", START_S, START_S, 30.0)
    night.log(LogPage([seen_late], 0))
    night.restart()
    night.log(LogPage([at_once(START_S - 900, "carbs_g", 30.0)], 0))
    assert night.store.events(9, 0) == [seen_late]


def test_a_logbook_that_goes_silent_is_told():
    night = Night(meal_model())
    night.log(LogPage([at_once(START_S - 85_000, "carbs_g", 9), at_once(START_S, "long_insulin_u", 9)], 0))
    assert not night.play([100] * 4).problems
    assert [problem[:37] for problem in night.play([100] * 2).problems] == [
        "No carbs logged in the last 24 hours:"
    ]
    night.log(LogPage([at_once(night.true_s, "carbs_g", 9)], night.true_s))
    assert not night.look().problems


@pytest.mark.parametrize("once", [False, True])
def test_a_replay_feeds_its_logbook_and_stores_it(tmp_path, once):
    model, readings, shown = random_model(1, logbook=True), simulate(1, pump=True).readings, []
    glucast.save_model(model, tmp_path / "m.glucast")
    settings = Settings(data_dir=tmp_path, model=tmp_path / "m.glucast", page_enabled=False)
    if once:
        look_once(settings, shown.append, lambda: Replay(readings))
    else:
        Receiver(settings, lambda: Replay(readings)).follow(shown.append)
    expected = glucast.predict(readings, model)
    for status in shown:
        row = readings.time_s.searchsorted(status.reading.time_s)
        assert status.forecast.mg_dl == pytest.approx(expected[row].mg_dl)
    assert status.reading.time_s == readings.time_s[-1]
    stored = glucast.read(tmp_path / "replay.sqlite")
    np.testing.assert_allclose(stored.logged(0), readings.logged(0))


@pytest.mark.parametrize("once", [[], ["--once"]])
def test_a_source_without_an_input_is_refused(cli, tmp_path, once):
    glucast.save_model(meal_model(), tmp_path / "m.glucast")
    (tmp_path / "in.csv").write_text("time,glucose\n2026-03-01T22:00,100\n2026-03-01T22:05,100\n")
    flags = ["--source", f"replay:{tmp_path}/in.csv", "--model", tmp_path / "m.glucast", *once]
    code, out, err = cli("run", *flags, "--data-dir", tmp_path / "data")
    assert (code, out, err.count("\n")) == (2, "", 1) and not (tmp_path / "data").exists()
    assert "needs carbs and insulin beside glucose, which replay of in.csv cannot give" in err


def test_damaged_events_are_left_out(tmp_path):
    path, good = tmp_path / "readings.sqlite", at_once(300, "carbs_g", 20.0)
    with closing(Store(path)) as store:
        store.write([Reading(300, 100, 0)], [], {}, {good[:2]: good})
        with closing(sqlite3.connect(path)) as db, db:
            bad = [
                (1, "wine", 1, 1, 1),
                (2, "carbs_g", 2, 1, 1),
                (3, "carbs_g", 3, 3, "x"),
                ("x", "carbs_g", 4, 4, 1),
            ]
            db.executemany("INSERT INTO logbook VALUES (?, ?, ?, ?, ?)", bad)
        assert store.events(9, 0) == [good]
    assert glucast.read(path).logbook.amount.tolist() == [20]


@pytest.mark.parametrize(
    ("hour", "chance", "changes", "words"),
    [
        (20, 0.01, {}, "under 5%"),
        (2.9, 0.33, {"level": "high"}, "about 35%"),
        (23, 0.99, {}, "over 95%"),
        (19.9, 0.3, {}, None),
        (3, 0.3, {}, None),
        (23, 0.3, {"level": "low_soon"}, None),
        (23, 0.3, {"fresh_for_s": 0}, None),
    ],
)
def test_the_outlook_for_the_night(hour, chance, changes, words):
    forecast = Forecast(100, glucast.Alarm.HIGH, 0.0, (100,) * 18, chance)
    status = Status("", Reading(round(3600 * hour) - 7200, 100, 7200), forecast, 0, 60)._replace(**changes)
    assert status_json(status)["night_outlook"] == (words and f"Chance of a low within 7 h: {words}")
    assert status_json(status)["night_low_probability"] == chance


def test_once_tells_of_the_night(cli, tmp_path):
    glucast.save_model(TREND, tmp_path / "m.glucast")
    (tmp_path / "in.csv").write_text(
        "time,glucose\n"
        + "".join(f"2026-03-01T22:{m}0,80\n" for m in "012345")
        + "".join(f"2026-03-01T22:{m}5,80\n" for m in "012345")
    )
    words = ["run", "--source", f"replay:{tmp_path}/in.csv", "--model", tmp_path / "m.glucast", "--once"]
    words += ["--data-dir", tmp_path]
    assert cli(*words)[1].endswith(" Chance of a low within 7 h: about 20%.\n")
    assert json.loads(cli(*words, "--json")[1])["night_low_probability"] == pytest.approx(0.22, abs=0.01)
