"""The wearer's own limits, the night's, the delay of a high, and the urgent high."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import glucast
from glucast.receiver import track
from glucast.receiver.limits import Limits, NightLimits
from glucast.receiver.models import load_models
from glucast.receiver.policy import SnoozeError
from glucast.receiver.status_json import status_json
from receiver.scenario import Night, level, recovery_model
from toy_models import random_model

LONDON = ZoneInfo("Europe/London")
NIGHT_AT_80 = NightLimits(Limits(low_mg_dl=80))
URGENT_AT_350 = Limits(urgent_high_mg_dl=350)


def starting(when, **settings):
    start_s = round(datetime.fromisoformat(when).replace(tzinfo=LONDON).timestamp())
    return Night(start_s=start_s, timezone=LONDON, **{"model": None, "night": NIGHT_AT_80} | settings)


def test_each_limit_is_passed_and_not_just_met():
    night = Night(model=None, limits=Limits(65, 85, 180, 260))
    levels = [night.play([glucose]).level for glucose in (85, 84.9, 65, 64.9, 180, 180.1, 260, 260.1)]
    assert levels == ["", "low", "low", "urgent_low", "", "high", "high", "urgent_high"]
    assert status_json(night.status)["limits_mg_dl"] == {
        "urgent_low": 65,
        "low": 85,
        "high": 180,
        "urgent_high": 260,
    }


@pytest.mark.parametrize("low_mg_dl", [63, 80, 100])
def test_a_fall_to_any_limit_is_warned_of_as_one_to_70_is(low_mg_dl):
    models, fall = load_models(None), np.array([*level(130, 12), *range(126, 60, -6)])
    plain, own = Night(models), Night(models, limits=Limits(54, low_mg_dl))
    for glucose in fall.tolist():
        plain.play([glucose])
        own.play([glucose + low_mg_dl - 70])
        for key in ("alarm", "low_probability", "minutes_to_low", "low_in_minutes", "shown_forecast"):
            assert status_json(own.status)[key] == status_json(plain.status)[key]
    assert own.sounded == plain.sounded and [alarm for _, alarm in own.sounded] == ["low_soon", "low"]
    # The curves are of the true readings.
    times_s = [reading.time_s for reading in own.stored]
    readings = glucast.Readings.from_arrays(times_s, fall + low_mg_dl - 70)
    assert own.status.forecast.mg_dl == pytest.approx(glucast.predict(readings)[-1].mg_dl)


def test_no_recovery_is_shown_under_a_raised_limit():
    status = Night(limits=Limits(low_mg_dl=100)).play([84, 88, 92, 96])
    assert (
        status.describe("mg/dL") == "96 mg/dL and steady. May stay low or fall further if nothing is eaten."
    )
    assert set(status.forecast.untreated_curve_mg_dl) == {96}


def test_nor_under_70_where_the_limit_is_lower():
    status = Night(recovery_model(), limits=Limits(54, 60)).play([*range(90, 75, -2)])
    assert (status.alarm, status.outlook.shown, status.describe("mg/dL")) == (
        "",
        "untreated",
        "76 mg/dL and steady.",
    )


def test_high_soon_follows_the_limit():
    assert Night(limits=Limits(high_mg_dl=160)).play([120, 128, 136]).alarm == "high_soon"
    assert Night().play([120, 128, 136]).alarm == ""


def test_a_reading_that_comes_early_does_not_end_a_low_by_the_wearers_limit():
    night = Night(model=None, limits=Limits(low_mg_dl=90))
    night.play([89, 88, 89])
    night.wait(1)
    assert night.read(91).alarm == "low"


@pytest.mark.parametrize("restarts", [False, True])
def test_the_warnings_for_other_limits_are_those_of_an_unbroken_run(monkeypatch, restarts):
    monkeypatch.setattr(track, "WINDOW_S", 7200)
    monkeypatch.setattr(track, "CHECKPOINT_READINGS", 12)
    model, trace = random_model(3), np.rint(150 + 60 * np.sin(np.arange(100) / 9))
    night = starting("2026-01-10T20:00", model=model, limits=Limits(low_mg_dl=63))
    for row, glucose in enumerate(trace.tolist()):
        night.true_s += 300
        night.read(glucose)
        if restarts and row % 7 == 0:
            night.restart()
    times_s = [reading.time_s for reading in night.stored]
    expected = glucast.predict(glucast.Readings.from_arrays(times_s, trace - 10), model)[-1]
    assert night.status.forecast.low_probability == pytest.approx(expected.low_probability)
    assert set(night.store.state()["checkpoint"]["snapshot"]["by_low_limit"]) == {"63", "80"}


def test_the_nights_limit_starts_on_the_minute_and_only_a_reading_ends_its_alarm():
    night = starting("2026-01-10T21:47")
    night.play(level(75, 4))
    assert night.sounded == [(13, "low")] and status_json(night.status)["night"]
    night = starting("2026-01-11T06:57")
    night.read(75)
    night.wait(4)
    assert (night.status.alarm, status_json(night.status)["limits_mg_dl"]["low"]) == ("low", 70)
    assert night.read(76).alarm == ""


def test_a_signal_lost_in_a_low_stays_one_after_the_night_and_an_old_reading_does_not_become_one():
    night = starting("2026-01-11T06:57")
    night.read(75)
    night.wait(60)
    assert night.status.is_after_low
    night = starting("2026-01-10T21:00")
    night.read(75)
    night.snooze(sensor_change=True)
    night.wait(90)
    assert not night.sounded and not night.status.is_after_low


@pytest.mark.parametrize(("evening", "hours"), [("2026-01-10", 9), ("2026-03-28", 8), ("2026-10-24", 10)])
def test_the_night_goes_by_the_wearers_clock_across_summer_time(evening, hours):
    night = starting(f"{evening}T21:00")
    alarms = []
    for glucose in level(75, 12 * 12):
        alarms.append(night.read(glucose).alarm)
        night.true_s += 300
    assert alarms == [""] * 12 + ["low"] * 12 * hours + [""] * 12 * (11 - hours)


def test_the_night_goes_by_the_servers_clock_when_this_machines_is_wrong():
    assert starting("2026-01-10T23:00", clock_error_s=-8 * 3600).read(75).alarm == "low"


def test_the_nights_alerts_are_in_force_at_once():
    by_day, by_night = (
        starting(f"2026-01-10T{clock}", model=load_models(None), night=NightLimits(alerts="early"))
        for clock in ("12:00", "21:00")
    )
    for night, alerts in (by_day, "balanced"), (by_night, "early"):
        alarms = [night.play([glucose]).alarm for glucose in [*level(130, 8), *range(124, 70, -6)]]
        times_s, glucose, *_ = zip(*night.stored, strict=True)
        readings = glucast.Readings.from_arrays(times_s, glucose)
        assert alarms == glucast.predict(readings, alerts=alerts).alarm.tolist()
    assert by_night.sounded[0] < by_day.sounded[0]


def test_a_high_is_shown_at_once_and_sounds_when_it_has_lasted():
    night = Night(model=None, limits=Limits(high_mg_dl=200, high_delay_minutes=30))
    status = night.play([190, 210, 220, 230])
    assert (status.alarm, status.delay_left_s, status.standing) == ("high", 1200, False)
    night.play([199, *level(238, 8)])
    assert night.sounded == [(55, "high")]


def test_neither_a_restart_nor_a_backfill_adds_to_the_delay():
    night = Night(model=None, limits=Limits(high_delay_minutes=240))
    night.deliver(*(night.sample(300 + back % 2, 5 * back) for back in range(46)))
    night.restart(after_minutes=5)
    night.read(302)
    night.play([303, 304, 305])
    assert night.sounded == [(15, "high")]


def test_a_high_on_a_second_sensor_sounds_after_a_delay_longer_than_its_history():
    night = Night(model=None, limits=Limits(high_delay_minutes=120))
    for low, high in zip(level(150, 26), level(300, 26), strict=True):
        night.deliver(night.sample(low, stream="A"), night.sample(high, stream="B"))
        night.wait(5)
    assert night.sounded == [(120, "high")]


@pytest.mark.parametrize(
    "settings", [{}, {"silent": ("high",)}, {"limits": URGENT_AT_350._replace(high_delay_minutes=60)}]
)
@pytest.mark.parametrize("snoozes", [False, True])
def test_an_urgent_high_breaks_through(settings, snoozes):
    night = Night(model=None, command="true", **{"limits": URGENT_AT_350} | settings)
    night.read(260)
    if snoozes:
        night.snooze(minutes=240)
    night.play([300, 340, 380, *[401] * 12])
    assert night.sounded[-2:] == [(15, "urgent_high"), (75, "urgent_high")]
    fields, (_, notice) = status_json(night.status), night.told[0][-1]
    assert (fields["alarm"], fields["urgent_high"], notice.title, notice.is_urgent) == (
        "high",
        True,
        "Urgent high",
        True,
    )
    assert (notice.environment["GLUCAST_ALARM"], notice.environment["GLUCAST_URGENT_HIGH"]) == ("high", "1")


def test_an_urgent_high_is_not_snoozed_unseen_but_a_program_without_the_flag_can_snooze_it():
    night = Night(model=None, limits=URGENT_AT_350)
    night.read(380)
    with pytest.raises(SnoozeError, match="now urgent_high"):
        night.snooze("high", seen_urgent_high=False)
    assert night.snooze("high", 600).snoozed_s == 7200
    assert night.play([300]).snoozed_s


def test_of_two_high_sensors_the_urgent_one_decides():
    night = Night(model=None, limits=URGENT_AT_350)
    assert night.deliver(night.sample(300, stream="A"), night.sample(380, stream="B")).is_urgent_high


@pytest.mark.parametrize(
    ("name", "alarms", "sounded"),
    [
        ("slow-fall", "low_mg_dl = 90", ["02:35 low_soon", "02:40 low", "02:55 low", "03:10 low"]),
        ("eight-hours-at-238", "", []),
        (
            "eight-hours-at-238",
            "high_mmol_l = 11.0\nhigh_delay_minutes = 60",
            ["01:10 high", "03:10 high", "05:10 high", "07:10 high"],
        ),
        ("high-to-over-400", "", ["00:35 high", "02:35 high"]),
        ("high-to-over-400", "urgent_high_mg_dl = 400", ["00:35 high", "01:10 high1", "02:10 high1"]),
    ],
)
def test_the_shared_replays(shared, cli, tmp_path, name, alarms, sounded):
    (tmp_path / "s.toml").write_text(f"[alarms]\n{alarms}")
    (heard := tmp_path / "heard").touch()
    command = f'echo "$(echo $GLUCAST_TIME | cut -c12-16) $GLUCAST_ALARM$GLUCAST_URGENT_HIGH" >> {heard}'
    flags = "--settings", tmp_path / "s.toml", "--data-dir", tmp_path, "--page-port=0", "--on-alarm", command
    _, out, _ = cli("run", "--source", f"replay:{shared}/feeds/{name}.csv", "--json", *flags)
    assert heard.read_text().splitlines() == sounded
    assert json.loads(out.splitlines()[-1]).get("urgent_high") == ("urgent" in alarms or None)
