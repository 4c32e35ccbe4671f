"""scan, pair and the source, as a user and the receiver meet them. No test here opens a real adapter."""

import asyncio
import io
import json
import os
import sys
import threading
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from ble.rig import Recorder, in_loop, paired_rig
from glucast.cli import pair as pair_command
from glucast.errors import ToolError
from glucast.sources import ble
from glucast.sources.base import Resume, SourceError
from glucast.sources.ble import open_ble, paired, source
from glucast.sources.ble.pairing import pair
from glucast.sources.ble.virtual import demo
from glucast.sources.ble.virtual.peripheral import ADDRESS, Peripheral
from glucast.sources.ble.virtual.sensor import Sensor

OTHER = "F0:00:00:00:00:02"


@pytest.fixture(autouse=True)
def no_system_bus(monkeypatch, tmp_path):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/no-bus")
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))


def test_scan_lists_the_simulated_sensor(cli):
    code, out, _ = cli("scan", "--virtual", "--seconds", 1, "--json")
    assert (code, json.loads(out)) == (0, [{"address": ADDRESS, "name": "Simulated CGM", "rssi_dbm": -50}])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("scan", "BlueZ is not running"),
        ("pair C0:12:34:56:78:9A", "BlueZ is not running"),
        ("scan --seconds nan", "above 0"),
        ("pair kitchen", "not a Bluetooth address"),
        ("pair virtual --passkey 12345", "six digits"),
        ("pair virtual --passkey 654321", "refused the passkey"),
        ("pair virtual", "give --passkey"),
    ],
)
def test_a_failure_is_one_line(cli, monkeypatch, tmp_path, words, cause):
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    code, _, err = cli(*words.split())
    assert code == 2 and cause in err.splitlines()[-1] and "Traceback" not in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("platform", ["darwin", "win32"])
@pytest.mark.parametrize(
    "words", ["scan", "pair 0B7E1C52-5A0F-4E0B-9C1D-3F6A2B8E7D41", f"run --source ble:{OTHER}"]
)
def test_another_system_is_told_at_once_that_a_sensor_needs_linux(cli, monkeypatch, words, platform):
    monkeypatch.setattr(ble, "sys", SimpleNamespace(platform=platform))
    code, _, err = cli(*words.split())
    assert code == 2 and "needs Linux" in err


@asynccontextmanager
async def two_sensors():
    rig = await paired_rig(60)
    other = Peripheral(Sensor(0, trace=lambda _: 333), OTHER)
    other.sensor.advance(61)
    await other.start(rig.link)
    await pair(rig.radio, OTHER, demo.printed_passkey)
    yield rig.radio


def test_a_running_receiver_moves_to_a_newly_paired_sensor(monkeypatch, tmp_path):
    sink, stop = Recorder(), threading.Event()

    def deliver(samples, bookmark):
        sink.batches.append(samples)
        paired.remember(tmp_path, OTHER)
        if OTHER in bookmark:
            stop.set()

    sink.deliver = deliver
    monkeypatch.setattr(source, "open_radio", two_sensors)
    paired.remember(tmp_path, ADDRESS)
    open_ble(None, data_dir=tmp_path).follow(sink, Resume(), stop)
    assert [sample.key[:17] for sample in sink.samples] == 12 * [ADDRESS] + 12 * [OTHER]


def test_pair_asks_for_the_passkey_and_run_reads_that_sensor_only(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(source, "open_radio", two_sensors)
    monkeypatch.setattr(sys, "stdin", io.StringIO("123 456\n"))
    code, out, err = cli("pair", ADDRESS.lower(), "--again", "--data-dir", tmp_path / "new")
    assert code == 0 and "Passkey" in err and "14.0 days left" in out
    assert json.loads((tmp_path / "new/sensor.json").read_text()) == {"version": 1, "address": ADDRESS}
    sink = Recorder()
    open_ble(None, data_dir=tmp_path / "new").fetch(sink, Resume())
    assert len(sink.samples) == 12 and all(sample.glucose_mg_dl < 200 for sample in sink.samples)


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_a_passkey_is_read_from_a_terminal(cli, monkeypatch, platform):
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"123456\n")
    with open(keyboard, "wb"), open(terminal) as stdin:
        monkeypatch.setattr(
            pair_command, "sys", SimpleNamespace(stdin=stdin, stderr=sys.stderr, platform=platform)
        )
        if platform == "win32":
            monkeypatch.setattr(asyncio.SelectorEventLoop, "add_reader", asyncio.AbstractEventLoop.add_reader)
        code, out, err = cli("pair", "virtual")
    assert code == 0 and "Paired" in out, err


def test_a_trial_does_not_replace_the_paired_sensor(cli, tmp_path):
    paired.remember(tmp_path, "C0:12:34:56:78:9A")
    code, out, _ = cli("pair", "virtual", "--passkey", 123456, "--data-dir", tmp_path)
    assert code == 0 and "simulated" in out and paired.recall(tmp_path) == "C0:12:34:56:78:9A"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no sensor is paired"),
        (b"", "damaged"),
        (b"\xff\xfe[", "damaged"),
        (b"[]", "damaged"),
        (b'{"version": 1, "address": 5}', "damaged"),
        (b'{"version": 1, "address": "virtual"}', "damaged"),
        (b'{"version": 2}', "another version"),
    ],
)
def test_run_never_guesses_at_a_sensor(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "sensor.json").write_bytes(content)
    with pytest.raises(SourceError, match=cause):
        open_ble(None, data_dir=tmp_path)


def test_a_missing_extra_is_named(monkeypatch, tmp_path):
    for name in ("source", "link"):
        monkeypatch.delitem(sys.modules, f"glucast.sources.ble.{name}")
    monkeypatch.setitem(sys.modules, "bleak", None)
    with pytest.raises(ToolError, match="'ble' extra"):
        open_ble("C0:12:34:56:78:9A", data_dir=tmp_path)


@in_loop
async def test_a_lost_bond_is_named_and_pairing_again_cures_it():
    rig = await paired_rig(60)
    await rig.peripheral.device.keystore.delete_all()
    async with rig.collecting():
        await rig.until(lambda: rig.sink.said("--again"))
    await pair(rig.radio, ADDRESS, demo.printed_passkey, again=True)
    async with rig.collecting():
        await rig.caught_up()
    assert len(rig.sink.samples) == 12


@in_loop
async def test_a_sensor_that_was_never_paired_says_how_to():
    rig = await paired_rig(60)
    await rig.radio.forget(await rig.radio.find(ADDRESS, 60))
    async with rig.collecting():
        await rig.until(lambda: rig.sink.said("glucast pair"))
    assert not rig.sink.samples


@pytest.mark.parametrize("address", ["virtual", "C0:12:34:56:78:9A"])
def test_follow_goes_on_until_it_is_stopped(tmp_path, address):
    sink, stop = Recorder(), threading.Event()
    sink.report = lambda problem: (sink.problems.append(problem), stop.set())
    sink.deliver = lambda samples, bookmark: (sink.batches.append(samples), stop.set())
    opened = open_ble(address, data_dir=tmp_path)
    opened.follow(sink, Resume(), stop)
    if address == "virtual":
        assert "SIMULATED" in opened.name and sink.samples
    else:
        assert sink.said("BlueZ is not running")
