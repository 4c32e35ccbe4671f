"""Wrong and jumping clocks: what sounds must be what would have sounded with a right one."""

import pytest

from receiver.scenario import START_S, Night, level

HOUR_S, YEAR_S = 3600, 365 * 86_400
FALL = [130, 130, 130, 130, 110, 90, 68, 50]
FALL_SOUNDS = [(20, "low_soon"), (30, "low"), (35, "urgent_low")]
ERRORS_S = [-START_S + 60, -HOUR_S, -600, 600, HOUR_S, 10 * YEAR_S]


def minutes_stored(night):
    return [(reading.time_s - START_S) / 60 for reading in night.stored]


@pytest.mark.parametrize("kind", ["server", "sensor"])
@pytest.mark.parametrize("error_s", ERRORS_S)
def test_a_wrong_clock_that_is_set_in_the_middle_of_a_fall(kind, error_s):
    night = Night(clock_error_s=error_s)
    night.play(FALL[:4], kind=kind)
    night.set_clock(0)
    night.play(FALL[4:], kind=kind)
    assert night.sounded == FALL_SOUNDS
    assert minutes_stored(night) == list(range(0, 40, 5))


@pytest.mark.parametrize("kind", ["server", "bare", "sensor"])
@pytest.mark.parametrize("error_s", ERRORS_S)
def test_a_right_clock_that_goes_wrong_in_the_middle_of_a_fall(kind, error_s):
    night = Night()
    night.play(FALL[:4], kind=kind)
    night.set_clock(error_s)
    night.play(FALL[4:], kind=kind)
    assert night.sounded == FALL_SOUNDS
    assert len(night.stored) == len(FALL)


@pytest.mark.parametrize("error_s", [-HOUR_S, HOUR_S])
def test_a_jump_moves_neither_a_snooze_nor_no_data(error_s):
    night = Night()
    night.read(65, kind="sensor")
    night.snooze(minutes=10)
    night.set_clock(error_s)
    night.wait(21)
    assert night.sounded == [(0, "low"), (10, "low"), (20, "no_data")]


@pytest.mark.parametrize("off_minutes", [10, 180])
@pytest.mark.parametrize("boots_at", ["the time it stopped", "an hour before", "1970"])
def test_a_pi_that_boots_behind_keeps_the_backfill_apart_from_what_it_stored(off_minutes, boots_at):
    night = Night()
    night.play(level(200, 40), kind="sensor")
    stopped_s = night.true_s
    boot_s = {"the time it stopped": stopped_s, "an hour before": stopped_s - HOUR_S, "1970": 60}[boots_at]
    night.clock_error_s = boot_s - stopped_s - 60 * off_minutes
    night.restart(off_minutes)
    night.read(190, kind="sensor")
    for minutes_ago in range(off_minutes - 5, 0, -5):
        night.read(195 + minutes_ago // 10, minutes_ago, "sensor")
    night.play([185], kind="sensor")
    assert night.status.forecast.mg_dl[15] == pytest.approx(170)
    assert "clock is behind" in night.status.problems[0]
    every_reading = list(range(0, 205 + off_minutes, 5))
    assert minutes_stored(night) == every_reading
    night.set_clock(0)
    assert minutes_stored(night) == every_reading
    assert (night.sounded, night.status.problems, night.status.age_s) == ([], [], 0)


@pytest.mark.parametrize("error_s", [-300, -330, -3600])
def test_a_low_that_a_slow_clock_stamps_among_the_stored_readings_sounds(error_s):
    night = Night()
    night.play([80] * 20, kind="sensor")
    night.clock_error_s = error_s
    night.restart(5)
    night.read(60, kind="sensor")
    assert night.sounded[-1] == (100, "low")


def test_a_hole_that_is_filled_after_a_restart_is_not_taken_for_a_wrong_clock():
    night = Night()
    night.play([100] * 4, kind="sensor")
    night.true_s += HOUR_S
    night.read(100, kind="sensor")
    night.restart(5)
    night.deliver(*(night.sample(100, minutes, "sensor") for minutes in range(0, 65, 5)))
    assert minutes_stored(night) == list(range(0, 85, 5))


@pytest.mark.parametrize("kind", ["server", "sensor"])
def test_readings_stored_with_a_clock_years_ahead_hide_nothing(kind):
    night = Night(clock_error_s=10 * YEAR_S)
    night.play([100] * 3, kind="sensor")
    night.clock_error_s = 0
    night.restart(5)
    assert night.monitor.resume().newest_time_s is None
    assert not night.status.fresh_for_s
    night.read(130, kind=kind)
    night.play(FALL[1:], kind=kind)
    assert night.sounded == [(minute + 15, alarm) for minute, alarm in FALL_SOUNDS]
    night.restart()
    assert night.status.reading.glucose_mg_dl == 50
    assert night.sounded[-1] == (50, "urgent_low")


def test_a_stored_reading_and_a_snooze_are_old_once_the_clock_is_set():
    night = Night()
    night.read(65, kind="sensor")
    night.snooze()
    night.clock_error_s = -5 * HOUR_S
    night.restart(5 * 60)
    assert night.set_clock(0).alarm == "no_data"
    night.read(65, kind="sensor")
    assert night.sounded == [(0, "low"), (300, "low")]


def test_a_clock_set_back_does_not_stretch_a_stored_snooze():
    night = Night()
    night.read(65)
    night.snooze()
    night.clock_error_s = -5 * HOUR_S
    night.restart(5)
    night.read(65)
    assert night.sounded == [(0, "low"), (5, "low")]


@pytest.mark.parametrize("kind", ["server", "bare"])
def test_a_reading_from_the_future_neither_hides_nor_comes_true(kind):
    night = Night()
    night.play(FALL[:4], kind=kind)
    stray = night.sample(120, -30, kind)
    assert "future" in night.deliver(stray).problems[0]
    night.play(FALL[4:7], kind=kind)
    night.wait(15)
    night.deliver(stray._replace(age_s=None if kind == "bare" else 0))
    night.wait(6)
    assert night.sounded == [*FALL_SOUNDS[:2], (45, "low"), (50, "no_data")]
    assert len(night.stored) == 7


def test_one_stray_reading_does_not_pass_for_a_working_feed():
    night = Night()
    night.read(100)
    night.wait(15)
    night.read(100, minutes_ago=-600)
    night.wait(6)
    assert night.sounded == [(20, "no_data")]


def test_with_a_phone_hours_ahead_the_newest_reading_counts_and_not_the_last_to_arrive():
    night = Night()
    night.read(60, minutes_ago=-300)
    assert night.read(150, minutes_ago=-200).alarm == "low"
    assert night.status.reading.glucose_mg_dl == 60


def test_when_every_reading_seems_early_lows_sound_and_all_are_stored_once_the_clock_is_set():
    night = Night(clock_error_s=-YEAR_S)
    page = []
    for glucose in FALL:
        page.append(night.sample(glucose, kind="bare"))
        night.deliver(*page)
        night.wait(4)
        night.true_s += 60
    assert night.sounded == FALL_SOUNDS[1:]
    assert "dated in the future" in night.status.problems[0]
    night.set_clock(0)
    assert night.deliver(*page).forecast.ready
    assert minutes_stored(night) == list(range(0, 40, 5))


def test_a_clock_far_ahead_with_nothing_to_correct_it_is_loud():
    night = Night(clock_error_s=YEAR_S)
    night.read(60, kind="bare")
    night.wait(3)
    assert night.sounded == [(2, "no_data")]


@pytest.mark.parametrize("error_s", [1100, HOUR_S, YEAR_S])
@pytest.mark.parametrize("frozen", [False, True])
def test_after_a_restart_far_ahead_a_server_whose_clock_goes_says_what_is_fresh(error_s, frozen):
    night = Night(clock_error_s=error_s)
    night.deliver(last := night.sample(100))
    night.restart(1)
    for _ in range(6):
        night.deliver(last._replace(age_s=0 if frozen else night.true_s - last.time_s))
        night.wait(0.5)
    assert night.sounded == ([(3, "no_data")] if frozen else [])
    assert night.status.fresh_for_s == (0 if frozen else 16 * 60 + 1)


def test_a_new_sensor_that_overlapped_the_old_one_is_not_taken_for_a_wrong_clock():
    night = Night()
    night.play(level(100, 40), kind="sensor")
    night.restart(2)
    samples = [night.sample(60 + minutes // 10, minutes, "new sensor") for minutes in range(0, 120, 5)]
    status = night.deliver(*samples)
    assert (status.reading.time_s, status.alarm) == (night.true_s, "low")
    assert not night.play([61, 62, 61], kind="new sensor").problems
    assert night.stored[-1].time_s == night.true_s
