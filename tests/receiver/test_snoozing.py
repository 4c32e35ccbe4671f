"""A choice of lengths, a second tap, a sensor change, and the log of it all."""

import random

import pytest

import glucast
from glucast.receiver.policy import SnoozeError, SnoozeRequest
from glucast.receiver.status_json import history_json, status_json
from receiver.scenario import Night, level


@pytest.mark.parametrize(
    ("glucose", "choices"),
    [(100, []), (50, [15, 20, 30]), (65, [15, 20, 30, 60]), (300, [15, 20, 30, 60, 120, 240])],
)
def test_each_length_on_offer_is_granted(glucose, choices):
    night = Night(model=None, snooze_minutes=20)
    assert status_json(night.read(glucose))["snooze_choices_minutes"] == choices
    assert [night.snooze(minutes=minutes).snoozed_s / 60 for minutes in choices] == choices


@pytest.mark.parametrize(
    ("asked", "text"),
    [
        (SnoozeRequest(), "High was snoozed for 30 minutes."),
        (SnoozeRequest(minutes=15), "High was snoozed for 15 minutes."),
        (SnoozeRequest(sensor_change=True), "A sensor change was set, for up to 150 minutes."),
    ],
)
def test_a_snooze_has_its_length_at_any_fraction_of_a_second(asked, text):
    """In floating point, (t + 1800) - t can be over 1800."""
    night, rng = Night(model=None), random.Random(0)
    night.read(300)
    annunciator = night.monitor.annunciator
    for steady_s in sorted(rng.uniform(100, 5000) for _ in range(200)):
        assert annunciator.snooze(asked, steady_s) == text


def test_lost_data_after_a_low_offers_only_the_lows_lengths_and_rings_on_through_a_restart():
    night = Night(model=None)
    night.read(48)
    night.wait(22)
    assert status_json(night.status)["snooze_choices_minutes"] == [15, 30]
    night.restart()
    assert night.status.is_ringing and night.sounded[-1] == (22, "no_data")


def test_a_second_tap_never_shortens_a_snooze():
    night = Night(model=None)
    night.read(300)
    night.snooze(minutes=120)
    assert night.snooze().snoozed_s == 7200
    night.play(level(300, 20))
    assert night.snooze().snoozed_s == 1800


def changing(warm_up_minutes, **settings):
    """The old sensor goes on for a while after the change is set."""
    night = Night(model=None, **settings)
    night.play(level(120, 3))
    night.snooze(sensor_change=True)
    night.play(level(120, 4))
    night.wait(warm_up_minutes)
    return night


def test_a_sensor_change_is_silent_whatever_is_tapped_and_across_a_restart():
    night = changing(60)
    assert (night.status.alarm, night.status.snoozed_s) == ("no_data", 70 * 60)
    assert night.snooze().snoozed_s == 70 * 60
    assert night.snooze(sensor_change=True).snoozed_s == 150 * 60
    night.restart(after_minutes=1)
    night.wait(60)
    assert not night.sounded


@pytest.mark.parametrize(("warm_up_minutes", "no_data_minutes"), [(120, 20), (30, 60)])
def test_it_ends_when_readings_return_so_that_the_next_outage_sounds(warm_up_minutes, no_data_minutes):
    night = changing(warm_up_minutes, no_data_minutes=no_data_minutes)
    assert not night.read(110).sensor_change_left_s
    night.wait(no_data_minutes + 1)
    assert night.sounded == [(30 + warm_up_minutes + no_data_minutes, "no_data")]


def test_a_new_sensor_that_never_starts_sounds_when_the_time_is_up():
    assert changing(140).sounded == [(160, "no_data")]


def test_it_covers_no_other_alarm_and_a_low_ends_it():
    night = changing(0)
    assert night.play([300]).sensor_change_left_s
    assert not status_json(night.play([65]))["sensor_change_choices_minutes"]
    for minutes in (0, 21):
        night.wait(minutes)
        with pytest.raises(SnoozeError, match="gives a low alarm"):
            night.snooze(sensor_change=True)
    assert [alarm for _, alarm in night.sounded] == ["high", "low", "low", "no_data"]


def test_a_low_that_comes_too_late_to_sound_for_itself_ends_it_too():
    night = changing(60)
    night.read(50, minutes_ago=30)
    night.wait(1)
    assert night.sounded == [(90, "no_data")] and night.status.is_after_low


def test_ending_it_leaves_another_snooze_alone():
    night = changing(0)
    night.play([300])
    night.snooze()
    status = night.snooze(minutes=0, sensor_change=True)
    assert status.snoozed_s and not status.sensor_change_left_s


def test_the_shared_sensor_change(shared):
    readings = glucast.read(shared / "feeds" / "sensor-change.csv")
    for is_set, count in (False, 4), (True, 0):
        night = Night(start_s=int(readings.time_s[0]))
        for time_s, glucose, gap_s in zip(
            readings.time_s, readings.glucose_mg_dl, readings.time_s[1:] - readings.time_s[:-1], strict=False
        ):
            night.wait((time_s - night.true_s) / 60)
            night.read(float(glucose))
            if is_set and gap_s > 300:
                night.snooze(sensor_change=True)
        assert len(night.sounded) == count


def test_the_log_tells_the_night_and_outlives_a_restart():
    night = Night(model=None)
    night.play([65, 50, 49, 51])
    night.snooze(minutes=15)
    night.restart()
    night.play([60, 80, 90, 100])
    night.snooze(sensor_change=True)
    night.snooze(minutes=0)
    night.restart()
    log = history_json(night.status)["log"]
    assert [((e["time_s"] - night.start_s) // 60, e["alarm"], e["glucose"], e["text"]) for e in log] == [
        (0, "low", 65, "Low sounded."),
        (5, "urgent_low", 50, "Urgent low sounded 3 times."),
        (15, "urgent_low", 51, "Urgent low was snoozed for 15 minutes."),
        (30, "", 90, "The low alarm has ended."),
        (35, "", 100, "A sensor change was set, for up to 150 minutes."),
        (35, "", 100, "The snooze was ended."),
    ]


@pytest.mark.parametrize(
    "damaged",
    [
        7,
        {"version": 2, "entries": [], "waits": {}},
        {"version": 1, "entries": [[1, 0, "sounded", "", 50, 1]], "waits": {"low": 5}},
        {"version": 1, "entries": [[1, 0, "sounded", "low", "", 1], [1e999]], "waits": {"low": [1e999, 0]}},
        {"version": 1, "entries": [[1, 0, "ended", ["low"], None, 1]], "waits": {}, "counts": [], "told": 1},
    ],
)
def test_a_damaged_log_or_escalation_stops_no_alarm(damaged):
    night = Night(model=None, command="true")
    night.store.write([], [], {"alarm_log": damaged, "escalation": damaged})
    night.restart()
    assert [entry.text for entry in night.read(60).log] == ["Low sounded."] and night.told[0]


@pytest.mark.parametrize(
    ("trace", "every_minutes", "change"),
    [
        ([100], 5, None),
        ([100, 93.5], 5, (-6.5, 5)),
        ([100, 110], 15, (10, 15)),
        ([100, 110], 25, None),
        ([45, 39], 5, None),
    ],
)
def test_the_change_is_since_the_last_reading_if_that_is_near_and_exact(trace, every_minutes, change):
    assert Night(model=None).play(trace, every_minutes).change() == change
