"""The collector and a simulated sensor on one Bumble link, with the faults that a test may switch on."""

import asyncio
import functools
import json
import time
from contextlib import asynccontextmanager

from support import need_module

need_module("bumble")
need_module("bleak")

from bumble import att, controller, hci, host, l2cap  # noqa: E402
from bumble.link import LocalLink  # noqa: E402

from glucast.sources.ble import packets  # noqa: E402
from glucast.sources.ble.link import Feed, Timing  # noqa: E402
from glucast.sources.ble.pairing import pair  # noqa: E402
from glucast.sources.ble.source import collect  # noqa: E402
from glucast.sources.ble.virtual.backend import VirtualRadio  # noqa: E402
from glucast.sources.ble.virtual.demo import printed_passkey  # noqa: E402
from glucast.sources.ble.virtual.peripheral import ADDRESS, Peripheral  # noqa: E402
from glucast.sources.ble.virtual.sensor import Sensor  # noqa: E402

# No limit here runs out on a loaded machine; a test that needs one to shortens it.
QUICK = Timing(
    hold_s=60, poll_s=0.05, settle_poll_s=0.05, answer_s=60, first_retry_s=0.001, longest_retry_s=0.02
)

# Bumble formats every packet for a debug log that is off, which would be half of these tests' time.
for _packet in (hci.HCI_Command, hci.HCI_Event, hci.HCI_AclDataPacket, att.ATT_PDU, l2cap.L2CAP_PDU):
    _packet.__str__ = object.__repr__
controller.color = host.color = lambda text, *_: text

_bond = []
"""The keys of both sides, from the first rig's pairing."""


async def until(condition, context=lambda: None):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, context()
        await asyncio.sleep(0.005)


def every_five(last):
    return list(range(5, last + 1, 5))


class Recorder:
    def __init__(self):
        self.batches, self.problems, self.bookmark = [], [], None

    def deliver(self, samples, bookmark=None):
        self.bookmark = bookmark or self.bookmark
        if samples:
            self.batches.append(list(samples))

    def advise(self, sentences):
        self.advice = " ".join(sentences)

    def report(self, problem):
        self.problems.append(problem)

    @property
    def samples(self):
        return [sample for batch in self.batches for sample in batch]

    @property
    def offsets(self):
        return [int(sample.key.rpartition("/")[2]) for sample in self.samples]

    def said(self, words):
        return any(words in problem for problem in self.problems if problem)


class FaultyPeripheral(Peripheral):
    def __init__(self, sensor, secured):
        super().__init__(sensor, secured=secured)
        self.links = 0
        self.before_packet = None
        """Awaited before each read, notification and indication."""
        self.tamper = lambda notification: notification

    def _on_connection(self, connection):
        self.links += 1
        super()._on_connection(connection)

    async def notify(self, notification):
        await self._interfere("notify")
        if notification := self.tamper(notification):
            await super().notify(notification)

    async def indicate(self, uuid, value):
        await self._interfere("indicate")
        await super().indicate(uuid, value)

    async def read(self, uuid):
        await self._interfere("read")
        return await super().read(uuid)

    async def _interfere(self, kind):
        if self.before_packet:
            await self.before_packet(kind)


class Rig:
    def __init__(self, sensor, secured=False):
        self.sensor, self.sink = sensor, Recorder()
        self.peripheral, self.radio, self.link = (
            FaultyPeripheral(sensor, secured),
            VirtualRadio(),
            LocalLink(),
        )

    @asynccontextmanager
    async def collecting(self, **timing):
        """A run of the collector, which resumes from the last one's bookmark."""
        self.feed = Feed(ADDRESS, self.sink, self.sink.bookmark, QUICK._replace(**timing))

        async def follow():
            while True:
                await collect(self.radio, self.feed)

        task = asyncio.create_task(follow())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def until(self, condition):
        await until(condition, lambda: (self.sink.problems[-5:], self.sink.offsets[-5:]))

    async def caught_up(self):
        def is_stored():
            place = json.loads(self.sink.bookmark or "{}")
            start_s = self.sensor.start_s if self.sensor.has_calendar else None
            goal = (start_s, self.sensor.records[-1].offset_min + 1)
            return (place.get("start_s"), place.get("backfill_min")) == goal

        await self.until(is_stored)

    def requests(self):
        return [value for uuid, value in self.peripheral.writes if uuid == packets.RACP]


async def paired_rig(minutes=60, *, secured=False, **sensor_options):
    rig = Rig(Sensor(int(time.time()) - minutes * 60, **sensor_options), secured)
    rig.sensor.advance(minutes)
    await rig.radio.start(rig.link)
    await rig.peripheral.start(rig.link)
    stores = (rig.radio.host.keystore, rig.peripheral.device.keystore)
    if not _bond:
        rig.peripheral.secured = False
        await pair(rig.radio, ADDRESS, printed_passkey)
        _bond.extend(dict(store.all_keys) for store in stores)
    for store, keys in zip(stores, _bond, strict=True):
        store.all_keys.update(keys)
    rig.peripheral.links, rig.peripheral.secured = 0, secured
    return rig


def in_loop(test):
    """Lets pytest run a coroutine."""

    @functools.wraps(test)
    def run(*arguments, **fixtures):
        asyncio.run(test(*arguments, **fixtures))

    return run
