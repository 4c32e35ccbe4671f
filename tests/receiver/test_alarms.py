"""Each scenario is replayed through the monitor, and says exactly what sounds and when."""

import math
from dataclasses import replace

import pytest

from glucast.forecaster import Forecaster
from glucast.receiver.policy import SnoozeError
from glucast.sources.base import Sample
from receiver.scenario import Night, level


def test_a_first_reading_that_is_fresh_and_low_sounds_while_the_model_warms_up():
    night = Night()
    status = night.read(62)
    assert night.sounded == [(0, "low")]
    assert "warming up" in status.problems[0]


def test_a_measured_low_sounds_without_a_model():
    night = Night(model=None)
    night.play([100, 85, 68, 50])
    assert night.sounded == [(10, "low"), (15, "urgent_low")]


@pytest.mark.parametrize("fault", ["raises", "nan"])
def test_a_model_that_fails_costs_the_forecast_only_until_it_recovers(monkeypatch, fault):
    night, step = Night(), Forecaster.step
    night.play([100] * 4)

    def broken(*arguments, **keywords):
        if fault == "raises":
            raise ZeroDivisionError
        return step(*arguments, **keywords)._replace(low_probability=math.nan)

    with monkeypatch.context() as patch:
        patch.setattr(Forecaster, "step", broken)
        status = night.play([100, 60])
    assert night.sounded == [(25, "low")]
    assert not status.forecast.ready and "the model has failed" in status.problems[0]
    assert night.play([100] * 3).forecast.ready


def test_a_fall_is_warned_of_and_each_worse_alarm_sounds_at_once():
    night = Night()
    night.play([130, 130, 130, 110, 90, 68, 50])
    assert night.sounded == [(15, "low_soon"), (25, "low"), (30, "urgent_low")]


def test_a_coming_low_outranks_a_present_high():
    night = Night()
    night.play([330, 330, 330, 260])
    assert night.sounded == [(0, "high"), (15, "low_soon")]


@pytest.mark.parametrize("every_minutes", [1, 5])
def test_repeats_go_by_the_clock_and_not_by_the_readings(every_minutes):
    night = Night(model=None)
    night.play([65] * (40 // every_minutes), every_minutes)
    assert night.sounded == [(0, "low"), (15, "low"), (30, "low")]


def test_an_urgent_low_repeats_between_the_readings_of_a_slow_sensor():
    night = Night(model=None)
    night.play([50, 50], every_minutes=15)
    assert night.sounded == [(minute, "urgent_low") for minute in (0, 5, 10, 15)]


def test_a_trace_that_wavers_about_a_threshold_does_not_nag():
    night = Night(model=None)
    night.play([69, 71] * 7, every_minutes=1)
    assert night.sounded == [(0, "low")]


def test_a_silent_alarm_is_shown_only():
    night = Night(silent=("high",))
    assert night.read(300).alarm == "high"
    assert night.sounded == []


def test_a_snooze_holds_for_its_time_and_then_the_alarm_sounds():
    night = Night(model=None)
    night.read(65)
    night.snooze(minutes=10)
    night.play([65] * 3)
    assert night.sounded == [(0, "low"), (10, "low")]


@pytest.mark.parametrize(
    ("snoozed", "then", "sounds"),
    [(65, 50, "urgent_low"), (300, 65, "low"), (65, 300, "high"), (50, 65, None)],
)
def test_a_snooze_covers_only_milder_alarms_of_its_own_kind(snoozed, then, sounds):
    night = Night(model=None)
    night.read(snoozed)
    night.snooze()
    night.play([then] * 3)
    assert night.sounded[1:2] == ([(5, sounds)] if sounds else [])


def test_losing_the_signal_in_a_snoozed_low_sounds_and_repeats_as_a_low_does():
    night = Night()
    night.read(65)
    night.snooze(minutes=60)
    night.wait(40)
    assert night.sounded == [(0, "low"), (20, "no_data"), (35, "no_data")]


def test_a_snoozed_outage_does_not_hide_the_low_that_ends_it():
    night = Night()
    night.wait(21)
    night.snooze(minutes=240)
    night.wait(60)
    night.read(65)
    assert night.sounded == [(20, "no_data"), (81, "low")]


def test_a_snooze_ends_with_its_episode():
    night = Night(model=None)
    night.read(65)
    night.snooze(minutes=60)
    night.play([90, 100, 100, 90, 65])
    assert night.sounded == [(0, "low"), (25, "low")]


def test_a_snooze_is_refused_for_no_alarm_or_one_worse_than_was_seen_and_is_capped():
    night = Night(model=None)
    night.read(100)
    with pytest.raises(SnoozeError, match="no alarm"):
        night.snooze()
    night.play([50])
    with pytest.raises(SnoozeError, match="now urgent_low"):
        night.snooze("low")
    assert night.snooze("urgent_low", 600).snoozed_s == 30 * 60
    night.snooze(minutes=0)
    assert night.sounded == [(5, "urgent_low")] * 2


def test_a_snooze_survives_a_restart():
    night = Night(model=None)
    night.read(65)
    night.snooze()
    night.restart(after_minutes=5)
    night.read(65)
    night.play([65] * 6)
    assert night.sounded == [(0, "low"), (30, "low")]


def test_an_alarm_that_was_not_snoozed_sounds_again_after_a_restart():
    night = Night()
    night.read(65)
    night.restart(after_minutes=1)
    assert night.sounded == [(0, "low"), (1, "low")]


@pytest.mark.parametrize("kind", ["server", "bare", "sensor"])
@pytest.mark.parametrize("order", ["together", "oldest first", "newest first"])
def test_backfill_feeds_the_model_and_never_sounds(kind, order):
    night = Night()
    trace = [50, 45, 50, 60, 65, 68, 90, 95]
    samples = [night.sample(glucose, 5 * (7 - i), kind) for i, glucose in enumerate(trace)]
    batches = {"together": [samples], "oldest first": [[s] for s in samples]}
    for batch in batches.get(order, [[s] for s in reversed(samples)]):
        night.deliver(*batch)
    night.wait(1)
    assert night.sounded == []
    assert night.status.forecast.mg_dl[15] == pytest.approx(110)


def test_a_low_that_is_late_but_still_the_newest_sounds():
    night = Night()
    night.read(60, minutes_ago=12)
    night.wait(0.5)
    assert night.sounded == [(0, "low")]


def test_no_data_comes_from_the_clock_and_ends_with_a_reading():
    night = Night()
    night.play([100, 100])
    night.wait(60)
    assert night.sounded == [(25, "no_data"), (55, "no_data")]
    assert night.status.describe("mmol/L") == "The last reading was 5.6 mmol/L, 60 minutes ago."
    assert night.read(100).alarm == ""


@pytest.mark.parametrize("kind", ["server", "bare", "sensor"])
def test_a_source_that_repeats_its_last_reading_is_no_data(kind):
    night = Night()
    frozen = night.sample(100, kind=kind)
    for _ in range(25):
        night.deliver(frozen)
        night.wait(1)
    assert night.sounded == [(20, "no_data")]


def test_restarts_do_not_put_off_no_data():
    night = Night()
    night.read(100)
    for _ in range(4):
        night.wait(6)
        night.restart()
    assert night.sounded == [(20, "no_data")]


def test_copies_seconds_apart_do_not_flatten_the_trend():
    plain, copied = Night(), Night()
    for glucose in (160, 148, 136, 124):
        for night in (plain, copied):
            night.read(glucose)
            night.wait(1 / 6)
        copied.read(glucose)
        for night in (plain, copied):
            night.wait(5 - 1 / 6)
    assert copied.status.forecast == plain.status.forecast
    assert copied.status.trend_mg_dl_per_minute() == -2.4
    assert copied.sounded == plain.sounded == [(10, "low_soon")]


def test_error_codes_are_not_glucose_but_a_true_34_is():
    night = Night()
    night.play([100, 0, 5, 13, -1, math.nan, math.inf, 2047])
    night.deliver(Sample(math.nan, 50), Sample(1e18, 50), Sample(night.true_s, 50, math.nan))
    assert night.sounded == [(20, "no_data")]
    night.play([34])
    assert night.sounded[1:] == [(40, "urgent_low")]
    assert [reading.glucose_mg_dl for reading in night.stored] == [100, 34]


def test_a_sensor_at_the_end_of_its_range_is_not_called_steady():
    assert Night(model=None).play([39] * 4).describe("mmol/L") == "under 2.2 mmol/L."


def test_the_words_of_a_measured_low_promise_no_recovery():
    status = Night().play([50, 56, 62])
    assert status.forecast.mg_dl[30] > 90
    assert (
        status.describe("mg/dL") == "62 mg/dL and rising. May stay low or fall further if nothing is eaten."
    )


def test_a_sensor_slower_than_the_model_gets_no_forecast_and_a_reason():
    night = Night()
    status = night.play([150, 130, 110, 90, 75, 65], every_minutes=15)
    assert night.sounded == [(75, "low")]
    assert not status.forecast.ready and "15 minutes apart" in status.problems[0]
    assert night.play([66] * 7, every_minutes=1).forecast.ready


def test_missed_readings_are_not_taken_for_a_slow_sensor():
    night = Night()
    night.play(level(100, 12))
    assert night.play([100] * 2, every_minutes=15).forecast.ready


@pytest.mark.parametrize(("no_data_minutes", "minutes_ago"), [(20, 10), (20, 19.9), (10, 12)])
def test_a_late_low_in_a_snoozed_outage_sounds_and_so_does_the_silence_after_it(no_data_minutes, minutes_ago):
    night = Night(no_data_minutes=no_data_minutes)
    night.wait(21)
    night.snooze(minutes=240)
    night.wait(30)
    night.sounded.clear()
    night.read(65, minutes_ago)
    night.wait(12)
    assert [alarm for _, alarm in night.sounded] == ["low", "no_data"]


def test_a_model_that_fails_whenever_it_is_ready_is_not_said_to_be_warming_up(monkeypatch):
    night, step = Night(), Forecaster.step

    def broken(*arguments, **keywords):
        forecast = step(*arguments, **keywords)
        return replace(forecast, low_probability=math.nan) if forecast.ready else forecast

    monkeypatch.setattr(Forecaster, "step", broken)
    night.play([100] * 2)
    assert night.monitor.fault is None
    for _ in range(4):
        night.play([100])
        assert "the model has failed" in night.monitor.fault
