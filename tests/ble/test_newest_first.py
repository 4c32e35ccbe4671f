"""A backfill begins with the newest records, and loses none of the older ones."""

import asyncio
import json
import math

import pytest

from ble.rig import every_five, in_loop, paired_rig
from glucast.sources.ble import packets
from glucast.sources.ble.packets import Flag, Record
from glucast.sources.ble.virtual.peripheral import ADDRESS


def stall_after(rig, notifications):
    sent, stalled = [], asyncio.Event()

    async def count(kind):
        sent.append(kind)
        if sent.count("notify") > notifications:
            stalled.set()
            await asyncio.Event().wait()

    rig.peripheral.before_packet = count
    return stalled


@pytest.mark.parametrize("can_filter", [True, False])
@in_loop
async def test_on_day_13_a_low_in_the_newest_record_comes_before_the_history(can_filter):
    rig = await paired_rig(13 * 1440 + 2)
    rig.sensor.records[-1] = Record(13 * 1440, -math.inf, Flag.BELOW_RANGE | Flag.MALFUNCTION)
    if not can_filter:
        report = rig.sensor.report
        rig.sensor.report = lambda value: ([], b"\6\0\1\4") if value[1] == packets.AT_LEAST else report(value)
    stalled = stall_after(rig, 3)
    async with rig.collecting():
        await rig.until(stalled.is_set)
        assert rig.sink.samples[-1].glucose_mg_dl == 39 and 120 <= rig.sink.samples[-1].age_s <= 180


@pytest.mark.parametrize("code", [packets.OPERATOR_UNSUPPORTED, 5])
@in_loop
async def test_a_sensor_that_cannot_filter_is_asked_for_everything(code):
    rig = await paired_rig(300)
    report = rig.sensor.report
    rig.sensor.report = lambda value: (
        report(value) if value[1] == packets.ALL else ([], bytes([6, 0, 1, code]))
    )
    async with rig.collecting():
        await rig.caught_up()
    assert sorted(rig.sink.offsets) == every_five(300)


@in_loop
async def test_a_sensor_that_cannot_filter_still_resumes():
    rig = await paired_rig(60)
    async with rig.collecting():
        await rig.caught_up()
    report = rig.sensor.report
    rig.sensor.report = lambda value: report(value) if value[1] == packets.ALL else ([], b"\6\0\1\4")
    rig.sensor.advance(21)
    async with rig.collecting():
        await rig.caught_up()
    assert rig.sink.offsets == every_five(80)


@pytest.mark.parametrize("notifications", [1, 20, 60], ids=["in the hour", "in the day", "in the rest"])
@in_loop
async def test_a_bookmark_of_the_first_release_loses_nothing_though_the_backfill_is_cut_off(notifications):
    rig = await paired_rig(3601)
    start_s = rig.sensor.start_s
    rig.sink.bookmark = (
        f'{{"ble": 1, "address": "{ADDRESS}", "session": "old", "start_s": {start_s}, '
        '"status_min": 302, "backfill_min": 301}'
    )
    stalled = stall_after(rig, notifications)
    async with rig.collecting():
        await rig.until(stalled.is_set)
    assert set(every_five(json.loads(rig.sink.bookmark)["backfill_min"] - 1)[60:]) <= set(rig.sink.offsets)
    rig.peripheral.before_packet = None
    async with rig.collecting():
        await rig.caught_up()
    assert {sample.key for sample in rig.sink.samples} == {
        f"{ADDRESS}/old/{at}" for at in every_five(3600)[60:]
    }


@in_loop
async def test_history_is_fetched_though_the_last_hour_has_no_record():
    rig = await paired_rig(300)
    for _ in range(20):
        rig.sensor.records.pop()
    async with rig.collecting():
        await rig.caught_up()
    assert rig.sink.offsets == every_five(200) and rig.sink.samples[-1].age_s >= 6000


@in_loop
async def test_a_long_request_that_never_ends_does_not_drop_the_link_for_ever():
    rig = await paired_rig(300)
    report = rig.sensor.report
    rig.sensor.report = lambda value: ([], b"\xff") if value[1] == packets.ALL else report(value)
    async with rig.collecting(answer_s=0.2):
        await rig.until(lambda: rig.feed.session and rig.feed.session.failed_backfills.total() > 3)
        await rig.until(lambda: rig.feed.problem is None)
    assert rig.sink.offsets == every_five(300)[-13:]
