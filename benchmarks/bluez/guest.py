"""The steps that run.sh runs inside the guest. Each prints a line, and builds on those before it."""

import asyncio
import json
import logging
import os
import platform
import subprocess
import sys
import threading
import time
import traceback
from contextlib import asynccontextmanager
from pathlib import Path

from adapter import Air, plug_in, set_powered, take_private_address

from glucast.sources.base import Resume
from glucast.sources.ble import link, open_ble
from glucast.sources.ble.virtual import peripheral as virtual
from glucast.sources.ble.virtual.peripheral import ADDRESS, PASSKEY, Peripheral
from glucast.sources.ble.virtual.sensor import Sensor

BLUETOOTHD = "/boot/bluetoothd"
# Commands run as the service does, without privileges, and not even in the group "bluetooth".
USER = {"user": "glucast", "group": "glucast", "extra_groups": []}


class Sink:
    def __init__(self):
        self.offsets, self.problem, self.bookmark = [], None, None

    def deliver(self, samples, bookmark=None):
        self.offsets += [int(sample.key.rpartition("/")[2]) for sample in samples]
        self.bookmark = bookmark

    def advise(self, sentences):
        self.advice = sentences

    def report(self, problem):
        self.problem = problem
        if problem and "dropped" not in problem:
            print(f"         ({problem})")


async def until(condition):
    async with asyncio.timeout(240):
        while not condition():
            await asyncio.sleep(0.1)


def start_glucast(*words, **streams):
    return asyncio.create_subprocess_exec(sys.executable, "-m", "glucast", *words, **USER, **streams)


async def glucast(*words, typed="", code=0):
    pipe = subprocess.PIPE
    process = await start_glucast(*words, stdin=pipe, stdout=pipe, stderr=pipe)
    out, err = await process.communicate(typed.encode())
    assert process.returncode == code, (words, process.returncode, out, err)
    return (err if code else out).decode()


async def fails(cause, *words):
    line = await glucast(*words, code=2)
    assert cause in line, line


def count_notifications():
    """Before the collector drops repeats, which would hide BlueZ sending each one several times."""
    heard, on_measurement = [], link.Link._on_measurement

    def counting(self, characteristic, notification):
        heard.append(bytes(notification))
        on_measurement(self, characteristic, notification)

    link.Link._on_measurement = counting
    return heard


class World:
    def __init__(self, drops):
        self.drops, self.air = drops, Air()
        self.bluez = self.peripheral = None

    def restart_bluez(self):
        if self.bluez:
            self.bluez.kill()
            self.bluez.wait()
        self.bluez = subprocess.Popen([BLUETOOTHD, "--nodetach"], stderr=subprocess.DEVNULL)

    async def change_sensor(self, address, minutes):
        if self.peripheral:
            await self.peripheral.device.stop_advertising()
        # Time passes here in jumps. A count on a record's own minute would have to be seen to move.
        minutes += 1
        self.sensor, self.sink = Sensor(int(time.time()) - 60 * minutes), Sink()
        self.sensor.advance(minutes)
        self.peripheral = Peripheral(self.sensor, address)
        await self.peripheral.start(self.air)

    @asynccontextmanager
    async def collecting(self):
        """The source as the receiver runs it: in a thread, with its own timing."""
        self.sink.problem, stop = None, threading.Event()
        follow = open_ble(self.peripheral.address, data_dir=Path()).follow
        thread = asyncio.create_task(
            asyncio.to_thread(follow, self.sink, Resume(None, self.sink.bookmark), stop)
        )
        try:
            yield
        finally:
            stop.set()
            await thread

    async def caught_up(self):
        await until(lambda: len(self.sink.offsets) >= len(self.sensor.records) and self.sink.problem is None)
        assert sorted(self.sink.offsets) == [record.offset_min for record in self.sensor.records]

    async def says(self, words):
        await until(lambda: words in (self.sink.problem or ""))


async def scanning(world):
    """scan names a missing service or adapter, and finds the sensor"""
    subprocess.run(["dbus-daemon", "--system", "--nopidfile"], check=True, stderr=subprocess.DEVNULL)
    await fails("BlueZ is not running", "scan")
    world.restart_bluez()
    await fails("there is no Bluetooth adapter", "scan")
    await plug_in(world.air)
    await world.change_sensor(ADDRESS, 1440)
    found = json.loads(await glucast("scan", "--json", "--seconds", "5"))
    assert [sensor["address"] for sensor in found] == [ADDRESS], found


async def pairing(_):
    """pair refuses a wrong or missing passkey, bonds with the right one, and keeps that bond"""
    await fails("refused the passkey", "pair", ADDRESS, "--passkey", "000000")
    await fails("type its six digits", "pair", ADDRESS)
    await glucast("pair", ADDRESS, typed=f"{PASSKEY}\n")
    await glucast("pair", ADDRESS)


async def backfill(world):
    """a backfill of 288 records, and a corrupt record that is fetched again"""
    async with world.collecting():
        await world.caught_up()
        (record,) = world.sensor.advance(5)
        await world.peripheral.notify(world.sensor.encode(record)[:-2] + b"\0\0")
        await world.caught_up()


async def dropped_links(world):
    """dropped links leave no gap, no repeat, no doubled notification and no leaked descriptor"""
    heard = count_notifications()
    world.sensor.advance(5)
    async with world.collecting():
        await world.caught_up()
        files = len(os.listdir("/proc/self/fd"))
        for _ in range(world.drops):
            await world.peripheral.drop()
            world.sensor.advance(15)
            await world.caught_up()
        heard.clear()
        await world.peripheral.advance(5)
        await world.caught_up()
        await asyncio.sleep(2)
        assert len(heard) == 1 and len(os.listdir("/proc/self/fd")) <= files, (heard, files)


async def silence(world):
    """a link that is up but silent is made anew"""
    world.sensor.advance(5)
    async with world.collecting():
        await world.caught_up()
        world.sensor.advance(10)
        await world.caught_up()


async def lost_bond(world):
    """a lost bond is named, and pair --again cures it"""
    await world.peripheral.device.keystore.delete_all()
    world.sensor.advance(10)
    async with world.collecting():
        await world.says("--again")
    await glucast("pair", ADDRESS, "--again", "--passkey", str(PASSKEY))
    async with world.collecting():
        await world.caught_up()


async def killed_receiver(world):
    """run takes over the link that a killed receiver left open"""
    world.peripheral.writes.clear()
    receiver = await start_glucast(
        "run", "--source", "ble", stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        await until(lambda: world.peripheral.writes)
    finally:
        receiver.kill()
        await receiver.wait()
    assert world.peripheral.connection
    (record,) = world.sensor.advance(5)
    row = json.loads(await glucast("run", "--source", "ble", "--once", "--json"))
    assert row["glucose"] == record.glucose_mg_dl, row


async def bare_advertisements(world):
    """a bonded sensor is found though it is not discoverable, and advertises neither name nor service"""
    await until(lambda: world.peripheral.device.is_advertising)
    await world.peripheral.device.stop_advertising()
    await world.peripheral.device.start_advertising(
        auto_restart=True,
        advertising_data=bytes([2, 1, 4]),
        advertising_interval_min=virtual.ADVERTISING_MS,
        advertising_interval_max=virtual.ADVERTISING_MS,
    )
    world.sensor.advance(5)
    async with world.collecting():
        await world.caught_up()


async def power_cycle(world):
    """an adapter that is turned off is named, and the readings come when it is on again"""
    world.sensor.advance(5)
    async with world.collecting():
        await world.caught_up()
        await set_powered(False)
        try:
            await world.says("Bluetooth is off")
        finally:
            await set_powered(True)
        world.sensor.advance(10)
        await world.caught_up()


async def private_address(world):
    """a sensor with a private address is paired, and is found again when the address has changed"""
    await world.change_sensor("F0:00:00:00:C6:02", 60)
    world.peripheral.device.irk = os.urandom(16)
    address = await take_private_address(world.peripheral)
    paired = json.loads(await glucast("pair", address, "--passkey", str(PASSKEY), "--json"))
    assert paired["address"] == world.peripheral.address, paired
    await until(lambda: world.peripheral.device.is_advertising)
    await take_private_address(world.peripheral)
    async with world.collecting():
        await world.caught_up()


async def killed_bluetoothd(world):
    """the collector outlives a killed bluetoothd, which comes back with that sensor under another path"""
    world.sensor.advance(5)
    async with world.collecting():
        await world.caught_up()
        world.restart_bluez()
        world.sensor.advance(10)
        await world.caught_up()


async def never_paired(world):
    """a sensor that was never paired is named as such"""
    await world.change_sensor("F0:00:00:00:C6:03", 60)
    async with world.collecting():
        await world.says("run 'glucast pair ADDRESS'")
    assert not world.sink.offsets


STEPS = (
    scanning,
    pairing,
    backfill,
    dropped_links,
    silence,
    lost_bond,
    killed_receiver,
    bare_advertisements,
    power_cycle,
    private_address,
    killed_bluetoothd,
    never_paired,
)


async def main(drops):
    world, began_s, failures = World(drops), time.monotonic(), 0
    version = subprocess.check_output([BLUETOOTHD, "--version"], text=True).strip()
    print(f"Linux {platform.release()}, BlueZ {version}, {drops} dropped links")
    for step in STEPS:
        try:
            await step(world)
            verdict = "passed"
        except Exception:
            traceback.print_exc()
            verdict, failures = "FAILED", failures + 1
        print(f"{time.monotonic() - began_s:5.0f} s  {verdict}: {step.__doc__}")
        if failures and step in (scanning, pairing):
            break
    print(f"{failures} steps failed" if failures else "All steps passed")


if __name__ == "__main__":
    logging.getLogger("bumble").setLevel(logging.ERROR)
    logging.getLogger("bleak").setLevel(logging.ERROR)
    # An emulated processor cannot keep up with the demo's advertising.
    virtual.ADVERTISING_MS = 200
    asyncio.run(main(int(sys.argv[1])))
