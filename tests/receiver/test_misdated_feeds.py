"""Feeds dated ahead or behind, and shifted copies, through the real sources."""

import pytest

from glucast.receiver.models import load_models
from receiver.polled import CALM, FALL, Upload, alarms, follow, stored, uploads, wandering
from receiver.scenario import Night, level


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
