"""Feeds with wrong units, false or old entries and stuck sensors, and the shared examples of bad feeds."""

import json

import pytest

import glucast
from glucast.receiver.models import load_models
from receiver.polled import (
    CALM,
    FALL,
    Upload,
    alarms,
    follow,
    read_uploads,
    stored,
    uploads,
    wandering,
)
from receiver.scenario import START_S, Night
from receiver.test_run import write_trace


@pytest.mark.parametrize(
    ("values", "alarm", "glucose"),
    [
        ([15.2, 16.1, 17.0, 18.3], "high", 329.7),
        ([17.4, 18.2, 19], "high", 342.3),
        ([4.4, 3.7, 3], "urgent_low", 54),
        ([105, 101, 5.5], "", 99.1),
        ([290, 301, 17.2], "high", 309.9),
        ([13.8, 14.2, 38, 14.6, 15.1], "high", 272),
        ([58, 44, 31, 19], "urgent_low", 19),
        ([19, 19, 19], "urgent_low", 19),
        ([290, 301, 19], "urgent_low", 19),
        ([57.6, 43.2, 30.6, 19.8], "urgent_low", 19.8),
        ([43.2, 30.6, 19.8, 12], "urgent_low", 19.8),
    ],
)
def test_mmol_l_is_converted_and_a_true_19_mg_dl_is_not(values, alarm, glucose):
    night = follow(uploads(values, 0), 0, night=Night(model=None))
    assert (night.status.alarm, night.status.reading.glucose_mg_dl) == (alarm, glucose)
    assert any("mmol/L" in text for text in night.said) == (glucose > 50)


def test_a_long_low_with_fractions_stays_in_mg_dl():
    night = follow(uploads([41.4, 36, *[32.4, 30.6] * 20], 40, every_minutes=1), 41)
    assert set(alarms(night)) == {"urgent_low"} and max(stored(night)) < 42
    assert not night.said


def test_each_uploader_has_its_own_unit():
    night = follow(uploads([6.1, 5.9, 5.8], 0, "A") + uploads([40, 31, 19], -1, "B"), 0)
    assert (night.status.reading.glucose_mg_dl, night.status.other_mg_dl) == (19, 104.5)


def test_entries_without_a_type_are_read_and_finger_sticks_are_not():
    stick = Upload(-0.1, None, extra=(("type", "mbg"), ("mbg", 130)))
    night = follow([*uploads(CALM, -200), *uploads(FALL, -1, extra=(("type", None),)), stick], 0)
    assert night.sounded == [(0, "urgent_low")] and stored(night)[-7:] == FALL


@pytest.mark.parametrize("restart_every_s", [10**6, 30])
def test_a_withdrawn_entry_goes_at_the_next_poll_and_from_the_store(restart_every_s):
    night = follow([*uploads(CALM, -4), Upload(0, 39, withdraw_s=20)], 7, restart_every_s=restart_every_s)
    assert night.sounded == [(0, "urgent_low")] and stored(night) == CALM
    assert night.status.forecast == follow(uploads(CALM, -4), 7).status.forecast


def test_a_withdrawn_low_does_not_quiet_a_true_one():
    night = follow([*uploads([80, 76, 74], -4), Upload(0, 39, withdraw_s=20)], 0, night=Night(model=None))
    night.snooze()
    follow([*uploads([80, 76, 74, 68], 1), Upload(0, 39, withdraw_s=20)], 2, night=night)
    assert night.sounded == [(0, "urgent_low"), (1, "low")]


def test_withdrawing_an_old_entry_leaves_the_snooze_of_a_true_low():
    feed = [*uploads([*FALL, 48], 4), Upload(-21.5, 39, withdraw_s=100)]
    night = follow(feed, 0)
    night.snooze()
    assert follow(feed, 5, night=night).sounded == [(0, "urgent_low")]


def test_one_apps_withdrawn_copy_leaves_the_reading():
    night = follow([*uploads(FALL, 0), Upload(0, 50, "other app", withdraw_s=0)], 1)
    assert night.status.alarm == "urgent_low" and stored(night) == FALL


def test_late_uploads_into_a_gap_do_not_sound_a_low_that_has_ended():
    gap = uploads([64, 58, 55, 60], -10, late_s=1500)
    night = follow(uploads([90, 80, 72], -30) + gap + uploads([75, 88, 99, 105, 110, 112], 20), 21)
    assert night.sounded == [] and len(night.stored) == 13


@pytest.mark.parametrize("every_minutes", [1, 5, 15])
def test_an_hour_of_one_value_is_no_data_until_it_moves(every_minutes):
    night = Night(model=None, no_data_minutes=120)
    night.play([117] * (1 + 75 // every_minutes), every_minutes)
    assert night.sounded == [(60, "no_data")] and "seems to be stuck" in night.messages[0]
    assert night.play([116], every_minutes).alarm == ""


@pytest.mark.parametrize(
    ("glucose", "alarm"),
    [(38, "urgent_low"), (39, "urgent_low"), (62, "low"), (399.9, "high"), (401, "high")],
)
def test_a_low_or_a_sensors_high_that_stays_keeps_its_own_alarm(glucose, alarm):
    night = Night(model=None)
    night.play([glucose] * 20)
    assert set(alarms(night)) == {alarm} and night.status.alarm == alarm


def test_a_stuck_sensor_gives_way_to_one_that_works():
    night = follow(uploads([95] * 20, 25, "A") + uploads(wandering(20), 26, "B"), 27)
    assert night.sounded == [] and night.status.forecast.ready and night.status.reading.glucose_mg_dl > 120


def test_a_low_that_is_repeated_after_the_signal_is_lost_gives_its_age():
    night = Night(model=None)
    night.play([70, 60, 46])
    night.wait(21)
    assert night.messages[1:] == [
        "46 mg/dL and falling fast.",
        *(f"46 mg/dL, {minutes} minutes ago." for minutes in (5, 10, 15, 20)),
        "The last reading was 46 mg/dL, 20 minutes ago.",
    ]


def test_a_sudden_drop_sounds_and_is_called_sudden():
    night = Night(model=None)
    night.play([118, 117, 99, 67, 63, 97])
    assert night.messages == ["67 mg/dL and falling fast. The drop from 99 mg/dL was sudden."]
    assert night.status.alarm == ""


@pytest.mark.parametrize("no_data_minutes", [20, 35, 60])
def test_a_stale_low_after_a_fresh_one_makes_nothing_quieter(no_data_minutes):
    nights = [Night(no_data_minutes=no_data_minutes), with_more := Night(no_data_minutes=no_data_minutes)]
    for night in nights:
        night.read(50)
        night.wait(26)
    with_more.read(42, minutes_ago=21)
    for night in nights:
        night.wait(60)
    urgent = [[sound for sound in night.sounded if sound[1] == "urgent_low"] for night in nights]
    assert urgent[1][: len(urgent[0])] == urgent[0]
    outages = [minute for minute, alarm in with_more.sounded if alarm == "no_data"]
    assert outages[1] - outages[0] == 15


def test_a_low_that_is_too_old_to_sound_still_ends_a_snoozed_outage():
    night = Night()
    night.read(72)
    night.wait(25)
    night.snooze(minutes=240)
    night.wait(10)
    night.read(58, minutes_ago=30)
    night.wait(1)
    assert night.messages[1:] == ["The last reading was 58 mg/dL, 30 minutes ago."]


@pytest.mark.parametrize(("trace", "is_marked"), [([121, 119, 38], True), ([57, 46, 38], False)])
def test_38_is_an_urgent_low_in_a_feed_and_in_a_file_and_a_jump_to_it_is_pointed_out(
    cli, tmp_path, trace, is_marked
):
    night = follow(uploads(trace, 0), 0, "xdrip")
    assert night.sounded == [(0, "urgent_low")] and ("sensor error" in night.messages[0]) == is_marked
    rows = [{"date": 1000 * (START_S + 300 * i), "sgv": g, "type": "sgv"} for i, g in enumerate(trace)]
    (file := tmp_path / "entries.json").write_text(json.dumps(rows))
    assert glucast.predict(glucast.read(file))[-1].alarm == "urgent_low"
    assert ("sensor error" in cli("inspect", file)[1]) == is_marked


def test_a_replay_tells_two_interleaved_sensors_apart(cli, tmp_path):
    trace = [glucose for pair in zip(FALL, CALM, strict=True) for glucose in (*pair, None, None, None)]
    source = write_trace(tmp_path / "in.csv", trace, minutes=1)
    _, out, _ = cli("run", "--source", source, "--data-dir", tmp_path, "--once")
    assert "URGENT LOW: 50 mg/dL" in out and "the other 94 mg/dL" in out


@pytest.mark.parametrize(
    ("name", "minutes", "sounded", "words"),
    [
        ("two-sensors", 0, [(0, "urgent_low")], "disagree"),
        ("two-sensors-live", 22, [(minute, "urgent_low") for minute in range(0, 25, 5)], "disagree"),
        ("two-sensors-one-late", 12, [(0, "low"), *((m, "urgent_low") for m in (1, 6, 11))], "disagree"),
        ("one-entry-ahead", 0, [(0, "urgent_low")], "48 mg/dL"),
        ("shifted-copies", 10, [(0, "urgent_low"), (5, "urgent_low"), (10, "urgent_low")], "47 mg/dL"),
        ("hour-behind", 22, [(2, "no_data"), *((m, "urgent_low") for m in (5, 10, 15, 20))], "clock"),
        ("mmol-high", 0, [(0, "high")], "317 mg/dL"),
        ("no-type", 0, [(0, "urgent_low")], "48 mg/dL"),
        ("withdrawn", 6, [(0, "urgent_low")], "under 40"),
    ],
)
def test_the_shared_feeds(shared, naming, name, minutes, sounded, words):
    feed = naming(read_uploads(shared / "feeds" / f"{name}.csv"))
    night = follow(feed, minutes, night=Night(load_models(None)))
    assert night.sounded == sounded and words in night.messages[-1]


@pytest.mark.parametrize(
    ("name", "flags", "first", "words"),
    [
        ("stuck-sensor", [], "01:30:00+00:00  NO DATA", "seems to be stuck"),
        ("signal-lost-in-a-low", [], "01:05:00+00:00  LOW SOON", "44 mg/dL, 15 minutes ago."),
        ("compression", [], "02:05:00+00:00  LOW:", "was sudden"),
        ("slow-fall", [], "02:50:00+00:00  LOW SOON", "Low."),
    ],
)
def test_the_shared_replays(shared, cli, tmp_path, name, flags, first, words):
    source = f"replay:{shared}/feeds/{name}.csv"
    _, out, err = cli("run", "--source", source, "--data-dir", tmp_path, "--page-port=0", *flags)
    alarming = [line for line in out.splitlines() if "LOW" in line or "NO DATA" in line]
    assert first in alarming[0] and words in err
