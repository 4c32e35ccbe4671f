"""The unchanged collector, through bleak, against the simulated sensor."""

import asyncio
import gc
import math
import random
import time
from collections import Counter

import pytest

from ble.rig import every_five, in_loop, paired_rig
from glucast.sources.ble import packets
from glucast.sources.ble.link import BleakClient, Link
from glucast.sources.ble.packets import Flag


def flip_a_bit(record):
    return record[:2] + bytes([record[2] ^ 0x40]) + record[3:]


@pytest.mark.parametrize("has_crc", [True, False])
@in_loop
async def test_the_last_hour_comes_first_then_older_history_and_then_live_readings(has_crc):
    rig = await paired_rig(1442, has_crc=has_crc, trace=lambda time_s: 40 + time_s // 60 % 360)
    async with rig.collecting():
        await rig.caught_up()
        await rig.peripheral.advance(3)
        await rig.caught_up()
    recent, older, (live,) = rig.sink.batches
    history = older + recent
    assert len(recent) == 12 and sorted(rig.sink.offsets) == every_five(1445)
    assert [s.glucose_mg_dl for s in [*history, live]] == [r.glucose_mg_dl for r in rig.sensor.records]
    assert 120 <= history[-1].age_s <= 180 and 0 <= live.age_s <= 60
    assert history[0].age_s - history[-1].age_s == pytest.approx(1435 * 60, abs=60)
    assert history[-1].time_s + history[-1].age_s == pytest.approx(time.time(), abs=120)
    assert list(rig.peripheral.writes) == [
        (packets.RACP, bytes.fromhex(value)) for value in ("0103016605", "0101")
    ]
    assert rig.sink.problems == []


@in_loop
async def test_a_restart_asks_only_for_what_it_missed_whatever_the_clock_says(monkeypatch):
    rig = await paired_rig(60)
    async with rig.collecting():
        await rig.caught_up()
    rig.sensor.advance(31)
    monkeypatch.setattr(time, "time", lambda: 1000.0)
    async with rig.collecting():
        await rig.caught_up()
    assert rig.requests() == [b"\x01\x01", bytes.fromhex("0103013d00")]
    assert rig.sink.offsets == every_five(90)
    assert len({sample.key.rpartition("/")[0] for sample in rig.sink.samples}) == 1
    assert 1560 <= rig.sink.batches[1][0].age_s <= 1620


@in_loop
async def test_200_dropped_links_leave_no_gap_and_no_repeat():
    rig, dice = await paired_rig(1440), random.Random(0)
    peripheral, drops, fuse, cut_link = rig.peripheral, Counter(), 5, 0

    async def burn(kind):
        nonlocal fuse, cut_link
        fuse -= 1
        if fuse <= 0 and drops.total() < 200 and peripheral.connection and cut_link != peripheral.links:
            drops[kind] += 1
            fuse, cut_link = dice.randint(1, 12), peripheral.links
            await asyncio.shield(peripheral.drop())
            await asyncio.sleep(0)

    def time_passes(_):
        rig.sensor.advance(dice.choice([0, 2, 5, 30, 90]))

    peripheral.before_packet = burn
    peripheral.device.on("connection", time_passes)
    async with rig.collecting(longest_retry_s=0.001):
        while drops.total() < 200:
            await asyncio.sleep(0.005)
            if peripheral.connection and rig.feed.problem is None:
                await (peripheral.advance(5) if dice.random() < 0.7 else burn("idle"))
        await rig.until(lambda: peripheral.links > cut_link and rig.feed.problem is None)
        await rig.caught_up()
    print(dict(drops), peripheral.links, len(rig.sink.samples))
    assert peripheral.links > 200 and all(drops[kind] for kind in ("read", "notify", "indicate"))
    assert sorted(rig.sink.offsets) == every_five(rig.sensor.offset_min)
    gc.collect()
    assert sum(type(thing) in (Link, BleakClient) for thing in gc.get_objects()) < 10


@in_loop
async def test_a_long_backfill_ends_though_no_link_lasts_for_it():
    rig, sent = await paired_rig(3000), []

    async def drop_each_fifth(kind):
        sent.append(kind)
        if kind == "notify" and sent.count(kind) % 5 == 0:
            await asyncio.shield(rig.peripheral.drop())

    rig.peripheral.before_packet = drop_each_fifth
    async with rig.collecting():
        await rig.caught_up()
    assert sorted(rig.sink.offsets) == every_five(3000) and rig.peripheral.links > 5


@pytest.mark.parametrize("mishap", [flip_a_bit, lambda record: record[:-1], lambda record: b""])
@in_loop
async def test_a_corrupt_or_lost_live_record_is_fetched_again(mishap):
    rig = await paired_rig(60)
    async with rig.collecting():
        await rig.caught_up()
        rig.peripheral.tamper = mishap
        await rig.peripheral.advance(5)
        rig.peripheral.tamper = lambda notification: notification
        await rig.peripheral.advance(5)
        await rig.caught_up()
    assert rig.sink.offsets == every_five(70)
    assert [s.glucose_mg_dl for s in rig.sink.samples] == [r.glucose_mg_dl for r in rig.sensor.records]


@in_loop
async def test_a_record_that_is_always_corrupt_costs_only_itself():
    rig = await paired_rig(60)
    good = rig.sensor.encode(rig.sensor.records[3])
    rig.peripheral.tamper = lambda notification: notification.replace(good, flip_a_bit(good))
    async with rig.collecting():
        await rig.caught_up()
    assert rig.sink.offsets == [offset for offset in every_five(60) if offset != 20]
    assert len(rig.requests()) == 3


@in_loop
async def test_a_sensor_that_encrypts_its_records_is_named_and_not_hammered():
    rig = await paired_rig(60)
    rig.peripheral.tamper = lambda notification: bytes(byte ^ 0x5A for byte in notification)
    async with rig.collecting():
        await rig.until(lambda: rig.sink.said("cannot be used"))
        await rig.peripheral.advance(5)
        await rig.until(lambda: rig.feed.session.status_min == 65)
    assert not rig.sink.samples and len(rig.requests()) == 3


@in_loop
async def test_a_live_reading_joins_the_backfill_that_it_came_during():
    rig = await paired_rig(100)

    async def interleave(kind):
        if kind == "notify":
            rig.peripheral.before_packet = None
            await rig.peripheral.advance(1)

    rig.sensor.advance(4)
    rig.peripheral.before_packet = interleave
    async with rig.collecting():
        await rig.caught_up()
    assert len(rig.sink.batches) == 1 and rig.sink.offsets == every_five(105)


@pytest.mark.parametrize("stuck", ["indicate", "read"])
@in_loop
async def test_a_live_low_does_not_wait_for_a_stuck_backfill_or_read(stuck):
    rig, hung = await paired_rig(64), asyncio.Event()

    async def hang(kind):
        if kind == stuck and rig.requests():
            hung.set()
            await asyncio.Event().wait()

    rig.peripheral.before_packet, rig.sensor.trace = hang, lambda _: 48
    async with rig.collecting(hold_s=0.05, answer_s=3600):
        await hung.wait()
        await rig.peripheral.advance(1)
        await rig.until(lambda: 65 in rig.sink.offsets)
    assert rig.sink.samples[-1].glucose_mg_dl == 48 and rig.peripheral.links == 1


@in_loop
async def test_a_link_that_stops_notifying_is_made_anew():
    rig = await paired_rig(60)
    async with rig.collecting():
        await rig.caught_up()
        rig.sensor.advance(10)
        await rig.caught_up()
    assert rig.sink.offsets == every_five(70) and rig.peripheral.links == 2
    assert rig.sink.said("connected but sends no readings") and rig.sink.problems[-1] is None


@in_loop
async def test_a_link_that_stops_answering_is_made_anew():
    rig = await paired_rig(60)

    async def hang(_):
        rig.peripheral.before_packet = None
        await asyncio.Event().wait()

    async with rig.collecting(answer_s=1):
        await rig.caught_up()
        rig.peripheral.before_packet = hang
        rig.sensor.advance(5)
        await rig.caught_up()
    assert rig.sink.said("did not answer") and rig.peripheral.links >= 2


@pytest.mark.parametrize("connected", [True, False])
@pytest.mark.parametrize("minutes", [21, 119])
@in_loop
async def test_a_new_session_gets_new_keys_and_a_full_backfill(connected, minutes):
    rig = await paired_rig(60)

    async def begin_anew():
        rig.sensor.start_session(rig.sensor.start_s + 7200)
        await rig.peripheral.advance(minutes)

    async with rig.collecting():
        await rig.caught_up()
        if connected:
            await begin_anew()
            await rig.caught_up()
    if not connected:
        await begin_anew()
        async with rig.collecting():
            await rig.caught_up()
    assert rig.sink.offsets == every_five(60) + every_five(minutes)
    assert len({sample.key for sample in rig.sink.samples}) == len(rig.sink.samples)


@in_loop
async def test_a_stopped_session_is_named_and_its_last_reading_is_not_fresh():
    rig = await paired_rig(60)
    rig.sensor.flags = Flag.SESSION_STOPPED
    async with rig.collecting():
        await rig.until(lambda: rig.sink.said("session has ended"))
        await rig.peripheral.send([rig.sensor.encode(rig.sensor.records[-1])])
        await asyncio.sleep(0.1)
        assert not rig.sink.samples
        rig.sensor.start_session(int(time.time()))
        await rig.peripheral.advance(6)
        await rig.caught_up()
    assert rig.sink.offsets == [5] and rig.sink.problems[-1] is None


@in_loop
async def test_warm_up_and_faults_are_reported_and_a_reading_under_the_range_is_a_low():
    rig = await paired_rig(0)
    async with rig.collecting():
        await rig.until(lambda: rig.sink.said("no reading yet"))
        for glucose, flags in [
            (math.nan, 0),
            (120, Flag.TOO_COLD),
            (-math.inf, Flag.MALFUNCTION | Flag.BELOW_RANGE | Flag.BATTERY_LOW),
        ]:
            rig.sensor.trace, rig.sensor.flags = (lambda _, glucose=glucose: glucose), flags
            await rig.peripheral.advance(5)
            await rig.caught_up()
    assert [sample.glucose_mg_dl for sample in rig.sink.samples] == [39]
    assert rig.sink.said("no glucose value") and rig.sink.said("too cold") and rig.sink.problems[-1] is None
    assert "battery is low" in rig.sink.advice


@in_loop
async def test_a_record_from_the_future_does_not_hide_those_that_follow():
    rig = await paired_rig(60)
    async with rig.collecting():
        await rig.caught_up()
        await rig.peripheral.send([rig.sensor.encode(packets.Record(60_000, 100))])
        await rig.peripheral.advance(5)
        await rig.caught_up()
    assert rig.sink.offsets == every_five(65)


@pytest.mark.parametrize("response", [bytes([6, 0, 1, 2]), b"\xff"], ids=["refuses", "never ends"])
@in_loop
async def test_a_sensor_whose_backfill_fails_still_gives_live_readings(response):
    rig = await paired_rig(60)
    report, rig.sensor.report = rig.sensor.report, lambda _: ([], response)
    async with rig.collecting(answer_s=0.5):
        await rig.until(lambda: rig.sink.said("no reading yet"))
        (record,) = rig.sensor.advance(5)
        async with asyncio.timeout(30):
            while rig.sink.offsets != [65]:
                await rig.peripheral.send([rig.sensor.encode(record)])
                await asyncio.sleep(0.02)
        rig.sensor.report = report
        await rig.peripheral.advance(30)
        await rig.caught_up()
    assert sorted(rig.sink.offsets) == every_five(95)


@pytest.mark.parametrize(
    ("fault", "cause", "pauses_s"),
    [("absent", "out of range", [1] * 7), ("broken", "Bluetooth failed", [1, 2, 4, 8, 16, 30, 30])],
)
@in_loop
async def test_failures_back_off_but_an_absent_sensor_is_listened_for_throughout(
    monkeypatch, fault, cause, pauses_s
):
    rig, sleep, delays = await paired_rig(60), asyncio.sleep, []

    async def note(seconds):
        if seconds >= 1:
            delays.append(seconds)
        await sleep(0.002)

    await rig.until(lambda: rig.peripheral.device.is_advertising)
    await rig.peripheral.device.stop_advertising()
    if fault == "broken":
        rig.radio.find = lambda *_: 1 / 0
    monkeypatch.setattr(asyncio, "sleep", note)
    async with rig.collecting(find_s=0.05, first_retry_s=1, longest_retry_s=30):
        await rig.until(lambda: len(delays) >= 7)
        vars(rig.radio).pop("find", None)
        await rig.peripheral.advertise()
        await rig.caught_up()
    assert delays[:7] == pauses_s
    assert cause in rig.sink.problems[0] and rig.sink.problems[-1] is None
