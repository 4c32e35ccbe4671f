"""Feeds with several streams, wrong dates, wrong units and false entries, through the real sources."""

import json
import math
import random

import pytest

import glucast
from glucast.receiver.models import load_models
from receiver.polled import Upload, follow, read_uploads, unnamed, uploads
from receiver.scenario import START_S, Night, level
from receiver.test_run import write_trace

FALL = [88, 79, 71, 64, 58, 53, 50]
CALM = [107, 104, 102, 99, 97, 95, 94]


@pytest.fixture(params=[list, unnamed])
def naming(request):
    return request.param


def alarms(night):
    return [alarm for _, alarm in night.sounded]


def stored(night):
    return [reading.glucose_mg_dl for reading in night.stored]


@pytest.mark.parametrize("kind", ["nightscout", "xdrip"])
@pytest.mark.parametrize("apart_s", [0, 10, 60, 150, 240, 290])
def test_a_second_sensor_hides_no_low_and_is_said_to_disagree(naming, kind, apart_s):
    low = uploads([*FALL, 48, 47, 45], 10, "A")
    night = follow(naming(low + uploads([*CALM, 93, 92, 92], 10 + apart_s / 60, "B")), 16, kind)
    assert night.sounded == [(minute, "urgent_low") for minute in (0, 5, 10, 15)]
    assert "Two sensors or uploaders disagree: one says 48 mg/dL" in night.messages[0]
    assert stored(night) == [upload.sgv for upload in low]


def test_a_low_that_is_uploaded_after_a_later_reading_of_another_sensor_sounds(naming):
    feed = uploads([*FALL, 48], 2, "A", late_s=200) + uploads([*CALM, 93], 4, "B")
    assert follow(naming(feed), 6).sounded == [(0, "urgent_low"), (5, "urgent_low")]


def test_a_sensor_that_stops_in_a_low_sounds_with_its_age_until_it_is_stale(naming):
    night = follow(naming(uploads(FALL, 0, "A") + uploads(CALM + CALM[::-1], 35.2, "B")), 35)
    assert night.sounded == [(minute, "urgent_low") for minute in range(0, 25, 5)]
    assert night.messages[3].startswith("50 mg/dL, 15 minutes ago. Two sensors")
    assert (night.status.alarm, night.status.forecast.ready) == ("", True)


def test_unnamed_sensors_that_nearly_agree_still_raise_the_lower_ones_alarm():
    night = follow(unnamed(uploads([73, 72, 71, 69], -0.5) + uploads([74, 74, 72, 71], -0.3)), 0)
    assert (night.status.alarm, night.status.reading.glucose_mg_dl) == ("low", 69)


def test_a_late_low_is_not_lost_among_the_readings_of_an_unnamed_sensor_that_nearly_agrees():
    night = follow(
        unnamed([*uploads(level(72, 8), 5), Upload(-2.5, 67, upload_s=330)]), 6, night=Night(model=None)
    )
    assert night.sounded == [(6, "low")]


def test_a_stale_low_gives_way_to_a_later_stream_however_long_the_wait_for_no_data():
    feed = uploads(FALL, 0, "A") + uploads(CALM + CALM[::-1], 35.2, "B")
    assert follow(feed, 35, night=Night(no_data_minutes=120)).sounded[-1] == (20, "urgent_low")


def test_a_new_sensor_that_comes_just_when_the_old_one_is_due_does_not_take_its_place():
    old = uploads(level(120, 9), 15)
    night = follow(unnamed(old + uploads([170, 171, 170], 14.5)), 16)
    assert stored(night) == [upload.sgv for upload in old]


def test_the_model_starts_again_on_another_sensor_and_never_sees_the_step_between_them(naming):
    feed = naming(uploads(level(170, 8), 0, "A") + uploads(level(110, 7), 31, "B"))
    night = follow(feed, 32, restart_every_s=420)
    assert night.sounded == [] and night.status.forecast.mg_dl[30] == pytest.approx(104)


def test_a_second_uploader_of_one_sensor_carries_on_the_forecast_at_once():
    trace = [150, 151, 150, 151, 150, 130]
    night = follow(uploads(trace[:-1], 0, "A") + uploads(trace, 5.2, "B", late_s=60), 7)
    assert night.sounded == [(6, "low_soon")] and stored(night) == trace


@pytest.mark.parametrize("ahead_minutes", [2, 4, 9, 60])
@pytest.mark.parametrize("glucose", [72, 150])
def test_an_entry_from_the_future_ends_no_low(naming, ahead_minutes, glucose):
    feed = [*uploads([90, 80, 72, 66], -1), Upload(ahead_minutes, glucose, "copy", 0)]
    night = follow(naming(feed), 3)
    assert (night.sounded, night.status.alarm, stored(night)) == ([(0, "low")], "low", [90, 80, 72, 66])


def test_a_low_from_the_future_sounds_beside_a_stream_that_is_on_time(naming):
    night = follow(naming([*uploads(CALM, 4), Upload(40, 51, "fast", 120)]), 3)
    assert night.sounded == [(2, "urgent_low")] and "dated in the future" in night.messages[0]


def test_strays_from_the_future_do_not_put_off_no_data():
    strays = [Upload(20, 120, "stray", 600), Upload(30, 121, "stray", 1100)]
    assert follow(uploads(CALM, 0) + strays, 25).sounded == [(20, "no_data")]


def test_a_phone_that_is_a_few_minutes_fast_keeps_its_warning_and_its_readings():
    trace = [150, 140, 130, 120, 110, 100, 92, 85, 79, 74, 71, 66]
    right, fast = (
        follow(uploads(trace, 17 + lead, late_s=-60 * lead), 18, night=Night(load_models(None)))
        for lead in (0, 3)
    )
    assert fast.sounded == right.sounded and alarms(fast)[0] == "low_soon" and stored(fast) == trace


def test_a_low_that_a_fast_phone_has_seen_end_stops_once_its_clock_is_confirmed():
    night = follow(uploads([100, 90, 75, 62, 52, 85, 100, 110], 12, late_s=-120), 11)
    assert night.sounded[-1] == (5, "urgent_low") and night.status.other_mg_dl is None


@pytest.mark.parametrize(
    "other",
    [[Upload(0, 140)], uploads([96, 95] * 4, 0, every_minutes=15), uploads(level(85, 8), -0.5)],
)
def test_no_unnamed_entry_ends_the_low_of_a_sensor_that_reads_each_minute(other):
    low = uploads([50 + back // 3 for back in reversed(range(60))], -1, every_minutes=1)
    assert follow(unnamed(low + other), 0).status.alarm == "urgent_low"


def test_an_unnamed_sensor_that_reads_each_minute_ends_no_low_of_a_slower_one():
    feed = uploads([57, 56, 55, 54, 53, 52, 51, 50], -1) + uploads(level(62, 61), 0, every_minutes=1)
    assert follow(unnamed(feed), 0).status.alarm == "urgent_low"


def test_a_noisy_sensor_that_reads_each_minute_is_one_stream():
    rng = random.Random(0)
    trace = [round(120 + 30 * math.sin(row / 40) + rng.gauss(0, 3)) for row in range(600)]
    assert stored(follow(uploads(trace, 0, every_minutes=1), 0)) == trace


def wandering(count):
    return [130 + (7 * row) % 11 + row % 5 for row in range(count)]


@pytest.mark.parametrize("kind", ["nightscout", "xdrip"])
@pytest.mark.parametrize("shift_minutes", [120, 122, 600])
def test_shifted_copies_delay_no_low(naming, kind, shift_minutes):
    past = [*wandering(30), 120, 109, 98, 87, 77, 72]
    copies = uploads(past, shift_minutes - 1, "copy", upload_s=0)
    night = follow(naming(uploads([*past, 64, 53], 9) + copies), 10, kind)
    assert night.sounded[-2:] == [(4, "low"), (9, "urgent_low")]
    assert stored(night) == [*past, 64, 53]


@pytest.mark.parametrize("restart_every_s", [10**6, 900])
def test_a_copy_of_a_low_that_has_ended_neither_sounds_nor_passes_for_data(naming, restart_every_s):
    trace = [*wandering(12), 112, 95, 80, 66, 57, 51, 62, 81, 99, 110, 116, 119]
    copies = uploads(trace[:18], 32, "copy", upload_s=60)
    night = follow(naming(uploads(trace, 0) + copies), 45, restart_every_s=restart_every_s)
    assert set(alarms(night)) == {"no_data"} and night.sounded[0] == (20, "no_data")


@pytest.mark.parametrize("kind", ["nightscout", "xdrip"])
@pytest.mark.parametrize("behind_minutes", [30, 60, 300])
def test_a_feed_dated_behind_raises_its_measured_alarms_and_blames_the_clock(kind, behind_minutes):
    feed = uploads([*FALL, 49, 47], 10 - behind_minutes, late_s=60 * behind_minutes)
    night = follow(feed, 11, kind)
    assert night.sounded == [(2, "no_data"), (5, "urgent_low"), (10, "urgent_low")]
    assert night.messages[1] == (
        f"49 mg/dL, {behind_minutes} minutes ago. New readings are dated long ago; check the phone's clock."
    )


@pytest.mark.parametrize(("glucose", "alarm"), [(110, "no_data"), (290, "high")])
def test_a_feed_dated_behind_is_no_reassurance(glucose, alarm):
    night = follow(uploads(level(glucose, 9), -50, late_s=3600), 11)
    assert night.status.alarm == alarm and "check the phone's clock" in night.status.describe("mg/dL")


@pytest.mark.parametrize(("every_minutes", "behind_minutes"), [(1, 60), (5, 180)])
def test_a_sensor_dated_behind_is_found_beneath_the_entries_of_one_that_works(every_minutes, behind_minutes):
    low = uploads(
        [54, 53, 52, 51, 50, 49, 48, 47, 46, 45], 40.5 - behind_minutes, "A", late_s=60 * behind_minutes
    )
    night = follow(uploads(level(100, 400 // every_minutes), 45, "B", every_minutes) + low, 45)
    assert night.sounded[0][0] <= 8 and night.sounded[-1][0] > 40 and "46 mg/dL" in "".join(night.messages)


def test_a_clock_that_is_corrected_in_a_low_lets_the_low_end():
    feed = uploads([64, 58, 53, 50, 49, 47], -50, late_s=3600) + uploads([70, 85, 100, 110], 30)
    assert follow(feed, 31).sounded[-1] == (15, "urgent_low")


@pytest.mark.parametrize("back_minutes", [60, 240])
def test_a_clock_that_is_set_back_dates_lows_among_the_old_readings(back_minutes):
    later = uploads([52, 50, 49, 47], 20.5 - back_minutes, late_s=60 * back_minutes)
    night = follow(uploads(wandering(70), 0) + later, 20)
    assert night.sounded[0] in [(minute, "urgent_low") for minute in range(10, 16)]


def test_a_fast_phone_that_is_corrected_reuses_its_dates(naming):
    feed = uploads(level(120, 12), 55, late_s=-3600) + uploads([45] * 12, 55)
    night = follow(naming(feed), 56)
    assert night.sounded == [(minute, "urgent_low") for minute in range(0, 60, 5)]
    assert stored(night) == [45] * 12


def test_a_phone_that_is_also_the_server_and_is_corrected_reuses_its_dates():
    night = Night()
    for glucose in level(120, 12):
        night.deliver(night.sample(glucose, -60)._replace(age_s=0))
        night.wait(5)
    night.play([45] * 5)
    assert night.sounded[0] == (65, "urgent_low") and night.status.forecast.ready
    night.restart()
    assert night.status.reading.glucose_mg_dl == 45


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
        ("slow-fall", ["--alerts=early"], "02:50:00+00:00  LOW SOON", "Low."),
    ],
)
def test_the_shared_replays(shared, cli, tmp_path, name, flags, first, words):
    source = f"replay:{shared}/feeds/{name}.csv"
    _, out, err = cli("run", "--source", source, "--data-dir", tmp_path, "--page-port=0", *flags)
    alarming = [line for line in out.splitlines() if "LOW" in line or "NO DATA" in line]
    assert first in alarming[0] and words in err
