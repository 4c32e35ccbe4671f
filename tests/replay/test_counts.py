from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from glucast import DataError, Readings
from glucast.receiver.clocks import Moment
from glucast.receiver.limits import Limits, NightLimits
from glucast.receiver.monitor import Monitor
from glucast.receiver.recipients import Recipient
from glucast.receiver.settings import Settings
from glucast.receiver.store import Stored
from glucast.sources.base import Sample
from glucast_train.replay.summary import Leads, Summary
from receiver.scenario import meal_model
from replay.traces import FALL, GAP, level, readings_of, replayed, said, sounded
from toy_models import trend_model

CALM = level(150, 12)


def test_a_fall_is_one_alarm_with_its_lead_and_its_repeats():
    summary = replayed([*CALM, *FALL, 50, 50.1, 50, *CALM])
    assert sounded(summary) == [(65, "low_soon"), (90, "low"), *((m, "urgent_low") for m in (95, 100, 105))]
    assert summary.any_alarm == ((1, 0), (5, 0)) and summary.levels["urgent_low"] == ((1, 0), (3, 0))
    (low,) = summary.lows
    assert (low.lead_minutes, low.lowest_mg_dl, low.sounded_after_minutes) == (25, 50, 0)
    assert summary.leads["day"] == Leads(1, 1, 1, 25) and not summary.false_warnings


def test_a_silent_warning_gives_no_lead():
    summary = replayed([*CALM, *FALL, *CALM], silent=("low_soon", "high_soon"))
    assert sounded(summary) == [(90, "low")] and summary.leads["all"] == Leads(1, 0, 0, None)
    assert summary.lows[0].why_unwarned == "silent"
    assert ["Low soon", "silent"] in [row[:2] for row in said(summary).alarm_table("alarms")]


def test_a_warning_that_waits_for_its_repeat_gives_no_lead_and_nor_does_the_low_before():
    trace = [*CALM, *FALL, 72, 71, 72, 71, 60, *CALM]
    first, second = replayed(trace).lows
    assert (first.lead_minutes, second.lead_minutes, second.why_unwarned) == (25, None, "held_back")
    assert second.sounded_after_minutes == 0
    slow = replayed(trace, repeat_minutes={"low": 60})
    assert slow.lows[1].sounded_after_minutes is None
    assert "During 1 low, neither 'Low' nor 'Urgent low' sounded" in " ".join(said(slow).cautions())


def test_a_warning_that_had_ended_gives_no_lead():
    summary = replayed([*CALM, 130, *level(131, 6), 60, *CALM])
    assert sounded(summary) == [(60, "low_soon"), (95, "low")]
    assert summary.lows[0].why_unwarned == "warning_ended" and not summary.false_warnings


def test_a_warning_with_no_low_is_counted_and_so_is_one_whose_outcome_is_unknown():
    summary = replayed([*CALM, 130, *level(131, 24), 110, 111])
    assert [each.is_cut_short for each in summary.false_warnings] == [False, True]
    assert "treated in time" in said(summary).false_warnings()


def test_lows_at_the_start_after_a_gap_and_of_one_reading_are_all_listed():
    summary = replayed([60, *CALM, *[GAP] * 12, 50, *[GAP] * 6, 52, *level(150, 24), 69, *CALM, 65])
    assert [low.lowest_mg_dl for low in summary.lows] == [60, 50, 52, 69, 65]
    assert [low.why_unwarned for low in summary.lows] == [*["gap"] * 3, *["not_foreseen"] * 2]


def test_no_data_sounds_through_a_gap_and_sooner_after_a_low():
    gap = [GAP] * 12
    assert sounded(replayed([*CALM, *gap, 150])) == [(75, "no_data"), (105, "no_data")]
    outage = [minute for minute, name in sounded(replayed([*CALM, 60, *gap, 150])) if name == "no_data"]
    assert outage == [80, 95, 110]


def test_only_the_first_day_of_a_long_gap_is_replayed_and_none_of_it_thins_the_rates():
    summary = replayed([*level(150, 288), *[GAP] * 2880, *level(150, 288)])
    assert (summary.days, summary.long_gaps) == (2, 1) and summary.levels["no_data"].soundings.total == 48
    assert (summary.nights, summary.nights_woken, summary.nights_woken_by_glucose) == (3, 1, 0)


def test_a_high_waits_for_its_delay_between_readings_and_an_urgent_one_does_not():
    limits = Limits(high_mg_dl=200, urgent_high_mg_dl=300, high_delay_minutes=32)
    trace = [*level(190, 12), *level(205, 6), *level(195, 12), *level(205, 8), 310]
    summary = replayed(trace, limits=limits)
    assert sounded(summary) == [(182, "high"), (190, "urgent_high")]
    assert [summary.levels[name].alarms.total for name in ("high", "urgent_high")] == [1, 1]


def test_a_delayed_recipient_is_told_only_of_what_lasts():
    parent = Recipient(url="x", alarms=frozenset({"urgent_low"}), delay_minutes=12)
    summary = replayed([*CALM, 50, 50.1, *CALM, *level(50, 5), *CALM], recipients=(parent,))
    assert sounded(summary, summary.playback.told[1]) == [(m, "urgent_low") for m in (142, 147, 152)]
    assert summary.recipients == [((1, 0), (3, 0))]


def test_a_night_runs_across_midnight_on_the_wearers_clock():
    lows = [*level(150, 23), 60] * 7
    summary = replayed(lows, "2026-01-10T18:00-05:00")
    hours = [summary.clock.local(low.start_s).hour for low in summary.lows]
    assert hours == [19, 21, 23, 1, 3, 5, 7] and summary.levels["low"].alarms == (3, 4)
    assert (summary.nights, summary.nights_woken) == (1, 1)
    shifts = replayed(lows, "2026-01-10T18:00-05:00", night=NightLimits(from_minute=60, until_minute=240))
    assert shifts.levels["low"].alarms == (5, 2)


@pytest.mark.parametrize(("day", "part"), [("03-27", (0, 1)), ("03-28", (1, 0))])
def test_summer_time_moves_the_end_of_the_night(day, part):
    # The low is at 06:30 UTC on the next day. The clocks go forward early on the 29th.
    summary = replayed([*level(150, 90), 60], f"2026-{day}T23:00+00:00", timezone=ZoneInfo("Europe/London"))
    assert summary.levels["low"].alarms == part and not summary.gaps


def test_a_low_goes_by_the_limit_in_force_and_its_own_alarm_is_no_warning():
    night = NightLimits(Limits(low_mg_dl=100), from_minute=13 * 60 + 2, until_minute=14 * 60)
    summary = replayed(level(95, 36), night=night)
    assert sounded(summary) == [(minute, "low") for minute in (62, 77, 92, 107)]
    (low,) = summary.lows
    assert (low.start_s - summary.first_s, low.limit_mg_dl, low.lead_minutes) == (62 * 60, 100, None)


def test_too_little_is_never_a_reassurance():
    day, week = (said(replayed(level(150, count))) for count in (288, 7 * 288))
    assert day.headline() == "Too few readings to judge these settings: 24 hours, with 0 lows"
    assert day.summary.rates(day.summary.any_alarm.alarms)[2] is None
    assert "0 of 7 nights. With no low in the readings, the warnings are untested" in week.headline()
    one_low = said(replayed([*level(150, 7 * 288), *FALL]))
    assert one_low.headline().endswith("You had 1 low, too few to judge the warnings by")
    assert "Nothing would wake you" in week.cautions()[0]


def test_warnings_that_nobody_would_hear_are_pointed_out():
    summary = replayed([*CALM, *FALL], recipients=(Recipient(url="x", alarms=frozenset({"urgent_low"})),))
    cautions = " ".join(said(summary).cautions())
    assert "would reach nobody" in cautions and "gets 'Low soon' at once" in cautions


def test_a_model_that_needs_a_logbook_is_refused_without_one():
    with pytest.raises(DataError, match="beside glucose"):
        Summary(Settings(), [meal_model()], readings_of(CALM))


def test_changes_do_not_pile_up(monkeypatch):
    sizes, take = [], Monitor.take_changes
    monkeypatch.setattr(Monitor, "take_changes", lambda monitor: sizes.append(len(take(monitor).readings)))
    replayed(CALM)
    assert sizes == [1] * len(CALM)


def test_judging_only_when_something_is_due_is_as_judging_every_second():
    trace = [
        150,
        150.1,
        260,
        262,
        265,
        240,
        200,
        150,
        120,
        95,
        78,
        52,
        50,
        85,
        90,
        95,
        53,
        51,
        *[GAP] * 9,
        76,
        77,
    ]
    even = readings_of(trace, "2026-01-10T21:10+00:00")
    jitter_s = np.random.default_rng(0).integers(-20, 20, len(even))
    readings = Readings.from_arrays(even.time_s + jitter_s, even.glucose_mg_dl, zone_known=True)
    parent = Recipient(url="x", delay_minutes=7)
    settings = Settings(
        timezone=UTC,
        limits=Limits(high_delay_minutes=8),
        night=NightLimits(Limits(low_mg_dl=80)),
        repeat_minutes={"urgent_low": 3, "high": 4},
        recipients=(parent, replace(parent, delay_minutes=0)),
    )
    by_time = dict(zip(readings.time_s.tolist(), readings.glucose_mg_dl.tolist(), strict=True))
    monitor = Monitor(settings, [trend_model()], Stored(), Moment(min(by_time), min(by_time)), lambda _: 0)
    expected = [[], [], []]
    for now_s in range(min(by_time), max(by_time) + 1):
        if now_s in by_time:
            monitor.deliver([Sample(now_s, by_time[now_s], 0)], None, Moment(now_s, now_s))
        status, sounds = monitor.judge(Moment(now_s, now_s))
        for own, is_due in zip(
            expected, [sounds, *(c.is_new and not c.ended for c in status.calls)], strict=True
        ):
            own += [(now_s, status.level)] * is_due
    playback = Summary(settings, [trend_model()], readings).playback
    assert [
        [each[:2] for each in own] for own in (playback.soundings, playback.told[1], playback.told[2])
    ] == expected
    assert {"high", "low_soon", "urgent_low", "no_data"} <= {name for _, name in expected[0]} and expected[1]
