"""What the streams hold: its limits, and how it is stored."""

import pytest

from glucast.receiver import streams
from glucast.sources.base import Sample
from receiver.scenario import Night, level


def saved(night):
    return night.store.state()["streams"]


@pytest.mark.parametrize(
    "damaged",
    [
        7,
        {"version": 2, "streams": [["A", [[1, 45.0, 0, None, 1, 0]], True, False]], "dropped": []},
        {"version": 1, "streams": [["A", [[1, 2]], True, False]], "dropped": []},
        {"version": 1, "streams": [["A", [[1e99, 45.0, 0, None, 1, 0]], True, False]], "dropped": []},
        {"version": 1, "streams": [["A", [[1, 45.0, 0, None, float("inf"), 0]], True, False]], "dropped": []},
        {"version": 1, "streams": [["A", [], True, False]], "dropped": [None]},
    ],
)
def test_streams_that_are_damaged_or_newer_are_taken_from_the_stored_readings(damaged):
    night = Night()
    night.play([90, 80, 72, 65])
    before = night.status
    night.store.write([], [], {"streams": damaged})
    night.restart()
    assert night.status._replace(log=before.log) == before
    night.wait(5)
    assert night.read(75, stream="A").forecast.ready and night.status.alarm == ""


def test_a_second_streams_low_sounds_again_after_a_restart_with_no_source():
    night = Night()
    night.play(level(100, 5))
    night.read(50, stream="B")
    night.restart(after_minutes=3)
    assert night.sounded == [(20, "urgent_low"), (23, "urgent_low")]


def test_old_readings_that_come_again_after_each_restart_are_not_a_clock_that_is_behind():
    night, page = Night(model=None), []
    for row in range(40):
        page += [
            night.sample(120 + row % 2, stream="A"),
            night.sample(60 if row < 12 else 110 + row, stream="B"),
        ]
        night.restart()
        night.deliver(*(each._replace(age_s=night.true_s - each.time_s) for each in page[-40:]))
        night.wait(5)
    assert max(minute for minute, _ in night.sounded) == 60


def test_a_feed_with_a_new_name_for_every_entry_is_held_in_bounds_and_hides_no_low():
    night = Night(model=None)
    night.read(50, minutes_ago=3)
    night.deliver(*(Sample(night.true_s - n / 100, 100 + n % 90, n / 100, None, f"{n}") for n in range(3000)))
    assert night.status.alarm == "urgent_low"
    assert len(saved(night)["streams"]) == streams.MAX_STREAMS
    assert len(saved(night)["dropped"]) == streams.MAX_ARRIVALS
    night.deliver(
        *(Sample(night.true_s, 100, 0, None, f"new {n}") for n in range(50)), night.sample(45, 2, stream="B")
    )
    assert night.status.reading.glucose_mg_dl == 45
