"""Feeds with several sensors or uploaders, named or not, through the real sources."""

import math
import random

import pytest

from receiver.polled import CALM, FALL, Upload, follow, stored, unnamed, uploads
from receiver.scenario import Night, level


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
    assert night.messages[3].startswith("50 mg/dL, 15 minutes ago.") and "Two sensors" in night.messages[3]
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
