import json
import time
from datetime import UTC, datetime

import pytest

from glucast.sources.ble.packets import Flag, Record, StartTime, Status
from glucast.sources.ble.session import Session, identify

ADDRESS = "C0:12:34:56:78:9A"
FACTORY_DATE = StartTime(datetime(2000, 1, 1), 0, 0)


@pytest.fixture
def clock(monkeypatch):
    """Seconds on this machine's steady clock."""
    now_s = [5000.0]
    monkeypatch.setattr(time, "monotonic", lambda: now_s[0])
    return now_s


def started(minutes_ago, zone=0):
    local = datetime.fromtimestamp(time.time() - minutes_ago * 60 + zone * 900, UTC)
    return StartTime(local.replace(tzinfo=None, microsecond=0), zone, 0)


def age_s(session, offset_min):
    session.accept(Record(offset_min, 100))
    return session.take_samples()[-1].age_s


def test_a_true_start_time_names_a_session_even_without_a_bookmark():
    start = started(600)
    assert len({identify(None, ADDRESS, Status(600, 0), start).name for _ in range(2)}) == 1


@pytest.mark.parametrize("start", [FACTORY_DATE, StartTime(None, None, None), None])
def test_sessions_with_no_true_date_never_share_a_name(start):
    first = identify(None, ADDRESS, Status(600, 0), start)
    restored = Session.from_bookmark(first.bookmark(), ADDRESS)
    assert identify(restored, ADDRESS, Status(700, 0), start).name == first.name
    assert identify(restored, ADDRESS, Status(20, 0), start).name != first.name
    assert identify(None, ADDRESS, Status(20, 0), start).name != first.name


def test_a_change_of_time_zone_is_not_a_new_session():
    session = identify(None, ADDRESS, Status(600, 0), started(600))
    assert identify(session, ADDRESS, Status(601, 0), started(601, zone=-20)) is session


def test_setting_the_sensors_calendar_is_not_a_new_session():
    session = identify(None, ADDRESS, Status(600, 0), FACTORY_DATE)
    assert identify(session, ADDRESS, Status(601, 0), started(601)) is session
    restored = Session.from_bookmark(session.bookmark(), ADDRESS)
    assert identify(restored, ADDRESS, Status(700, 0), started(601 - 60)) is restored


def test_a_calendar_that_the_phone_set_between_two_runs_is_not_a_new_session():
    session = identify(None, ADDRESS, Status(600, 0), FACTORY_DATE)
    identify(session, ADDRESS, Status(601, 0), FACTORY_DATE)
    restored = Session.from_bookmark(session.bookmark(), ADDRESS)
    assert identify(restored, ADDRESS, Status(601, 0), started(601)) is restored


@pytest.mark.parametrize("origin_s", ["soon", 10**400, [], None])
def test_a_damaged_origin_costs_only_itself(origin_s):
    fields = json.loads(identify(None, ADDRESS, Status(5, 0), None).bookmark()) | {"origin_s": origin_s}
    restored = Session.from_bookmark(json.dumps(fields), ADDRESS)
    assert identify(restored, ADDRESS, Status(6, 0), None) is restored


def test_readings_wait_for_one_period_at_most_though_the_count_is_never_seen_to_move(clock):
    session = identify(None, ADDRESS, Status(60, 0), None)
    assert session.accept(Record(60, 100)) and not session.take_samples()
    clock[0] += 300
    assert age_s(identify(session, ADDRESS, Status(65, 0), None), 65) == 0


def test_foreign_and_damaged_bookmarks_are_ignored():
    good = json.loads(identify(None, ADDRESS, Status(5, 0), None).bookmark())
    changes = [
        {"ble": 2},
        {"address": "other"},
        {"backfill_min": -1},
        {"backfill_min": 10**6},
        {"start_s": "x"},
    ]
    assert Session.from_bookmark(json.dumps(good), ADDRESS)
    for bookmark in [None, "", "17", "[]", "{", "[" * 10**5, *(json.dumps(good | each) for each in changes)]:
        assert Session.from_bookmark(bookmark, ADDRESS) is None


@pytest.mark.parametrize("drift", [0.999, 1.001])
@pytest.mark.parametrize("step_min", [1, 5])
def test_ages_follow_the_sensors_clock_through_two_weeks_of_drift(clock, drift, step_min):
    session = None
    for minute in range(20_160):
        session = identify(session, ADDRESS, Status(minute - minute % step_min, 0), None)
        if minute % 500 == 5:
            assert 0 <= age_s(session, minute) <= 61
        clock[0] += 60 * drift


@pytest.mark.parametrize("status", [Status(60, 0), Status(61, Flag.SESSION_STOPPED)])
def test_a_reading_still_ages_when_the_sensors_count_stands_still(clock, status):
    session = identify(None, ADDRESS, Status(60, 0), started(60))
    clock[0] += 3600
    assert age_s(identify(session, ADDRESS, status, None), 60) == pytest.approx(3600)


def test_the_backfill_point_stops_at_a_hole_until_the_sensor_has_vouched_for_it():
    session = identify(None, ADDRESS, Status(100, 0), None)
    assert all(session.accept(Record(offset, 100)) for offset in (5, 10, 15))
    assert session.backfill_min == 0
    session.close_holes(0, 17)
    assert session.accept(Record(20, 100)) and session.accept(Record(30, 100))
    assert (session.backfill_min, session.has_hole()) == (21, True)
    assert not session.accept(Record(30, 100)) and not session.accept(Record(10, 100))
    session.close_holes(21, 31)
    assert (session.backfill_min, session.has_hole()) == (31, False)
