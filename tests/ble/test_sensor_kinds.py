"""The collector against virtual sensors that behave as Nordic's samples and a SmartGuide are known to."""

import asyncio
import json
import math
from contextlib import asynccontextmanager
from itertools import pairwise
from types import SimpleNamespace

import pytest

from ble.rig import every_five, in_loop, paired_rig
from glucast.sources.ble import clock, packets, session, source
from glucast.sources.ble.link import Feed, Link, Timing
from glucast.sources.ble.packets import Flag, Record
from glucast.sources.ble.virtual.peripheral import ADDRESS

BARE_METAL = {"has_calendar": False, "counts_each_minute": False, "has_crc": False, "trace": lambda _: 120}
TOO_EARLY_TO_CALIBRATE = Flag.CALIBRATION_REQUIRED | Flag.CALIBRATION_NOT_ALLOWED


@pytest.fixture
def now(monkeypatch):
    """The collector's clocks, in seconds into the sensor's session. The event loop keeps its own."""
    now = SimpleNamespace(s=3600 + 285, wall_s=1e9)
    clocks = SimpleNamespace(monotonic=lambda: now.s, time=lambda: now.wall_s + now.s)
    for module in (clock, session):
        monkeypatch.setattr(module, "time", clocks)
    return now


def stamp_errors_s(rig):
    return [
        s.time_s - 1e9 - 60 * offset for s, offset in zip(rig.sink.samples, rig.sink.offsets, strict=True)
    ]


async def measure_at_minute_65(rig, now):
    now.s = 65 * 60
    await rig.peripheral.advance(65 - rig.sensor.offset_min)
    await rig.caught_up()


@in_loop
async def test_a_count_that_moves_only_with_a_measurement_does_not_stamp_history_late(now):
    rig = await paired_rig(64, **BARE_METAL)
    async with rig.collecting():
        await rig.until(lambda: rig.sink.said("held until") or rig.sink.samples)
        assert rig.sink.bookmark is None
        await measure_at_minute_65(rig, now)
    assert rig.sink.offsets == every_five(65) and stamp_errors_s(rig) == pytest.approx([0] * 13, abs=1)
    assert rig.sink.problems[-1] is None


@in_loop
async def test_a_low_does_not_wait_for_the_count_and_stays_the_newest_reading(now):
    rig = await paired_rig(64, **BARE_METAL)
    rig.sensor.records[-2], rig.sensor.records[-1] = Record(55, 66), Record(60, 60)
    async with rig.collecting():
        await rig.until(lambda: rig.sink.said("held until"))
        assert rig.sink.offsets == [60] and rig.sink.bookmark is None
        await measure_at_minute_65(rig, now)
    times_s = [
        time_s for _, time_s in sorted((int(s.key.rpartition("/")[2]), s.time_s) for s in rig.sink.samples)
    ]
    assert len(times_s) == 13 and all(later - first >= 150 for first, later in pairwise(times_s))


@pytest.mark.parametrize("restart", [False, True])
@in_loop
async def test_a_later_link_keeps_the_time_that_an_earlier_one_found(now, restart):
    rig = await paired_rig(64, **BARE_METAL)

    def time_passes():
        now.s = 80 * 60 + 285
        rig.sensor.advance(19)

    async with rig.collecting():
        await rig.until(lambda: rig.sink.problems)
        await measure_at_minute_65(rig, now)
        if not restart:
            await rig.peripheral.drop()
            time_passes()
            await rig.caught_up()
    if restart:
        time_passes()
        async with rig.collecting():
            await rig.caught_up()
    assert stamp_errors_s(rig) == pytest.approx([0] * 16, abs=1)


@in_loop
async def test_a_stored_time_is_not_trusted_against_the_count(now):
    rig = await paired_rig(61, has_calendar=False, trace=lambda _: 120)
    async with rig.collecting():
        await rig.caught_up()
    now.wall_s -= 86_400
    rig.sensor.advance(4)
    async with rig.collecting():
        await rig.until(lambda: rig.sink.said("held until"))


@in_loop
async def test_a_count_that_moves_each_minute_ends_the_wait_with_no_new_record(now):
    rig, now.s = await paired_rig(60, has_calendar=False, trace=lambda _: 120), 3650
    async with rig.collecting(poll_s=3600):
        await rig.until(lambda: rig.sink.said("held until"))
        now.s = 3660
        rig.sensor.advance(1)
        await rig.caught_up()
    assert stamp_errors_s(rig) == pytest.approx([0] * 12, abs=1)


@in_loop
async def test_the_last_reading_of_a_sensor_that_has_hung_does_not_look_fresh(now):
    rig = await paired_rig(60, **BARE_METAL)
    async with rig.collecting():
        await rig.until(lambda: rig.sink.problems or rig.sink.samples)
        now.s += 600
        await rig.until(lambda: rig.sink.said("sends no readings"))
    assert not rig.sink.samples


@pytest.mark.parametrize(("has_calendar", "error_s"), [(False, 135), (True, 0)])
@in_loop
async def test_one_look_does_not_wait_for_the_count_and_says_that_it_estimates(
    now, caplog, has_calendar, error_s
):
    rig = await paired_rig(64, **BARE_METAL | {"has_calendar": has_calendar})
    rig.sensor.start_s = int(now.wall_s)
    feed = Feed(ADDRESS, rig.sink, None, Timing())
    async with rig.radio.connect(await rig.radio.find(ADDRESS, 60), 60) as client:
        await Link(feed).collect(client, once=True)
    assert stamp_errors_s(rig) == pytest.approx([error_s] * 12, abs=1) and "are estimates" in caplog.text


@in_loop
async def test_a_sensor_that_boots_stopped_is_left_for_another_app_to_start():
    rig = await paired_rig(0, started=False, session_hours=1, **BARE_METAL)
    async with rig.collecting():
        await rig.until(lambda: rig.sink.said("has not been started, and glucast never sends the start"))
        rig.sensor.control(bytes([packets.START_SESSION]))
        await rig.until(lambda: rig.sink.said("no reading yet"))
        await rig.peripheral.advance(55)
        await rig.caught_up()
        await rig.peripheral.advance(5)
        await rig.until(lambda: rig.sink.said("session has ended") and 60 in rig.sink.offsets)
    assert rig.sink.offsets == every_five(60)
    assert {(uuid, value[0]) for uuid, value in rig.peripheral.writes} == {(packets.RACP, 1)}


@in_loop
async def test_a_malfunction_in_the_first_hour_is_a_warm_up_and_a_later_one_is_not():
    rig = await paired_rig(2, warm_up_min=60)
    async with rig.collecting():
        await rig.until(lambda: rig.sink.problems)
        await rig.peripheral.advance(53)
        await rig.caught_up()
        assert all("probably warming up" in problem for problem in rig.sink.problems)
        await rig.peripheral.advance(5)
        await rig.until(lambda: rig.feed.problem is None)
        rig.sensor.flags = Flag.MALFUNCTION
        await rig.peripheral.advance(5)
        await rig.until(lambda: rig.sink.said("malfunction"))
    assert rig.sink.offsets == [60]


@in_loop
async def test_a_reading_under_the_range_is_a_low_in_the_first_hour_too():
    rig = await paired_rig(30, warm_up_min=60)
    rig.sensor.records[-1] = Record(30, -math.inf, 0xFFFFFE)
    async with rig.collecting():
        await rig.caught_up()
    assert [sample.glucose_mg_dl for sample in rig.sink.samples] == [39]


@in_loop
async def test_calibration_is_asked_for_only_once_the_sensor_allows_it():
    rig = await paired_rig(615)
    rig.sensor.flags = TOO_EARLY_TO_CALIBRATE
    async with rig.collecting():
        await rig.caught_up()
        assert "calibrated" not in rig.sink.advice
        rig.sensor.flags = Flag.CALIBRATION_REQUIRED
        await rig.peripheral.advance(5)
        await rig.caught_up()
    assert "Stop glucast so that the maker's app can connect, calibrate" in rig.sink.advice


@in_loop
async def test_a_sensor_that_wants_its_clock_set_is_read_and_not_written_to():
    rig = await paired_rig(61, has_calendar=False)
    rig.sensor.flags = Flag.TIME_SYNC_REQUIRED
    async with rig.collecting():
        await rig.caught_up()
    assert rig.sink.offsets == every_five(60) and not rig.sink.problems
    assert "asks for its clock to be set" in rig.sink.advice
    assert {uuid for uuid, _ in rig.peripheral.writes} == {packets.RACP}


@pytest.mark.parametrize("encrypts", [True, False])
@in_loop
async def test_added_security_is_blamed_only_if_the_records_cannot_be_read(encrypts):
    rig = await paired_rig(60, secured=True)
    rig.peripheral.secured = False
    rig.peripheral.tamper = lambda notification: bytes(byte ^ 0x5A * encrypts for byte in notification)
    async with rig.collecting():
        await rig.until(lambda: rig.sink.problems or rig.sink.samples)
    assert rig.sink.said("added security") == encrypts and len(rig.sink.samples) == 12 * (not encrypts)


@pytest.fixture
def near(cli, monkeypatch, tmp_path):
    """Runs a command beside a sensor that has no usable record."""

    def run(*words, minutes=0, flags=0, bonds=True, **options):
        @asynccontextmanager
        async def radio():
            rig = await paired_rig(minutes, **options)
            rig.sensor.records.clear()
            rig.sensor.flags |= flags
            if not bonds:
                await rig.radio.forget(await rig.radio.find(ADDRESS, 60))
                config = rig.peripheral.device.pairing_config_factory(None)
                config.delegate.accept = lambda: asyncio.sleep(0, False)
            yield rig.radio

        monkeypatch.setattr(source, "open_radio", radio)
        return cli(*words, "--data-dir", tmp_path)

    return run


@pytest.mark.parametrize(
    ("sensor", "cause"),
    [
        ({"started": False}, "session has not been started"),
        ({"minutes": 70, "session_hours": 1}, "session has ended"),
        ({"minutes": 30, "warm_up_min": 60}, "probably warming up"),
        ({"minutes": 30, "warm_up_min": 60, "flags": Flag.DEVICE_FAULT}, "reports a malfunction"),
        ({"minutes": 90, "flags": Flag.TIME_SYNC_REQUIRED}, "asks for its clock to be set"),
        ({"minutes": 615, "flags": Flag.MALFUNCTION | Flag.BELOW_RANGE}, "glucose is below its range"),
    ],
)
def test_pair_and_one_look_say_why_there_is_no_reading(near, sensor, cause):
    code, out, _ = near("pair", ADDRESS, **sensor)
    assert code == 0 and cause in out
    code, _, err = near("run", "--source", "ble", "--once", **sensor)
    assert code == 2 and cause in err.splitlines()[-1]


@pytest.mark.parametrize(("flags", "count"), [(TOO_EARLY_TO_CALIBRATE, 0), (Flag.CALIBRATION_RECOMMENDED, 1)])
def test_pair_lists_what_the_sensor_needs(near, flags, count):
    notices = json.loads(near("pair", ADDRESS, "--json", minutes=720, flags=flags)[1])["notices"]
    assert ["calibrated" in notice for notice in notices] == [True] * count


@pytest.mark.parametrize(
    ("words", "bonds"),
    [(f"pair {ADDRESS}", True), (f"pair {ADDRESS}", False), (f"run --once --source ble:{ADDRESS}", True)],
)
def test_added_security_is_named_and_no_new_bond_is_advised(near, tmp_path, words, bonds):
    code, _, err = near(*words.split(), secured=True, bonds=bonds)
    assert code == 2 and "added security (service 0x183D)" in err and "bond" not in err
    assert not (tmp_path / "sensor.json").exists()
