"""`verify --port` and `bench --port`, over a pseudo-terminal to the emulated firmware or a stand-in."""

import json
import os
import select
import shutil
import threading
from contextlib import contextmanager
from dataclasses import replace

import pytest

import glucast
from chips import build_unoptimised, need_board
from glucast.model_file import fingerprint
from glucast.trial import trial_readings
from glucast_export import export, verify
from glucast_firmware import port as port_module
from glucast_firmware.boards import CHIPS
from glucast_firmware.kits import KITS
from glucast_firmware.port import console_on, framed
from glucast_firmware.replay import replay, requests
from support import ROOT, need_module
from toy_models import random_model, trend_model

serial = need_module("serial")
EMULATED = {"uno": "avr", "microbit-v1": "cortex-m0", "mps2-an386": "cortex-m4", "riscv-virt": "rv32"}
READINGS = trial_readings(5)[90:102]


@contextmanager
def board(kit, model, folder, *flags):
    need_board(EMULATED[kit])
    export(model, "c", folder, name="m")
    with KITS[kit].emulating(KITS[kit].build(folder, "m", folder, flags)) as (port, _):
        yield port


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """An emulator on a busy machine is slower than any board."""
    monkeypatch.setattr(port_module, "TIMEOUT_S", 60)


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    build_unoptimised(monkeypatch)


@pytest.mark.parametrize(("kit", "chip"), EMULATED.items())
def test_the_firmware_of_each_chip_verifies_times_itself_and_misses_its_readings(tmp_path, kit, chip):
    model = glucast.shipped_model() if chip == "avr" else random_model(0, gain=0.6, logbook=True)
    records = requests(READINGS[:5], "balanced")
    with board(kit, model, tmp_path, "-DGLUCAST_SILENCE_S=1") as port:
        (result,) = verify(tmp_path, readings=READINGS, port=port)
        assert result.ok and result.checks[1].detail == f"bit for bit as native ({chip})"
        with console_on(port) as console:
            took_us = console.replay(records).costs
        with serial.Serial(port, timeout=60) as line:
            # A sender without CRCs is heard again.
            line.write(b"\xfe\x00 noise\n" + b"reading 100 0\n")
            heard = [line.readline() for _ in range(2)]
            while heard[0].startswith(b"no_data"):
                heard = [heard[1], line.readline()]
            assert heard[0].startswith(b"error noise") and heard[1].startswith(b"warming_up")
            assert line.readline().startswith(b"no_data")
    counted = replay(CHIPS[chip], tmp_path, "m", records).costs
    assert took_us[-1] == pytest.approx(counted[-1] * (1 / 16 if chip == "avr" else 0.064), rel=0.1)


def test_the_commands_check_which_model_the_board_holds(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("glucast_export.c.bench.SLOW_BOARD_READINGS", 20)
    export(trend_model(15), "c", tmp_path, name="other")
    export(trend_model(), "c", tmp_path, name="floats", precision="float32")
    export(trend_model(), "c", tmp_path, name="early", alerts="early")
    with board("mps2-an386", trend_model(), tmp_path) as port:
        mine = ["--port", port, "--model", tmp_path / "m.glucast"]
        report = json.loads(cli("bench", *mine, "--json")[1])
        assert (report["target"], report["steps"]) == ("cortex-m4", 20) and report["latency_us"] > 20
        assert "us a reading" in cli("bench", *mine, "--target", "cortex-m4")[1]
        assert "runs int16 on cortex-m4" in cli("bench", *mine, "--target", "avr")[2]
        assert f"holds the model {fingerprint(trend_model())}" in cli("bench", "--port", port)[2]
        assert "choose one with --name" in cli("verify", tmp_path, "--port", port)[2]
        for name in ("other", "floats", "early"):
            code, out, _ = cli("verify", tmp_path, "--port", port, "--name", name)
            assert code == 1 and "MISMATCH: the board holds the model" in out


def test_a_board_with_released_firmware_is_verified_and_timed(cli, tmp_path, monkeypatch):
    need_board("cortex-m4")
    monkeypatch.setattr("glucast_export.c.bench.SLOW_BOARD_READINGS", 20)
    shutil.unpack_archive(ROOT / "tests/export/format_1.zip", old := tmp_path / "old")
    held, kit = glucast.load_model(old / "old.glucast"), KITS["mps2-an386"]
    refit = replace(held, floor_mg_dl=30.0, card={"replaces": [fingerprint(held)]})
    monkeypatch.setattr("glucast.cli.options.shipped_model", lambda minutes: refit)
    export(held, "c", tmp_path / "new", name="old")
    with kit.emulating(kit.build(old, "old", old)) as (port, _):
        assert verify(old, readings=READINGS, port=port, engines=["native"])
        assert json.loads(cli("bench", "--port", port, "--json")[1])["fingerprint"] == fingerprint(held)
        (later,) = verify(tmp_path / "new", readings=READINGS, port=port)
        assert not later.ok and later.checks[1].detail.endswith("an earlier export, so flash it again")
    assert fingerprint(refit) != fingerprint(held)
    with board("mps2-an386", held, tmp_path) as port:
        assert verify(old, readings=READINGS, port=port, engines=["native"])


@contextmanager
def stand_in(answers):
    """Answers a command by its first word, and is silent otherwise."""
    board_end, user_end = os.openpty()
    done = threading.Event()

    def serve():
        while not done.is_set():
            if select.select([board_end], [], [], 0.02)[0]:
                heard = os.read(board_end, 1000)
                os.write(
                    board_end, b"".join(said + b"\r\n" for word, said in answers.items() if word in heard)
                )

    (thread := threading.Thread(target=serve)).start()
    try:
        yield os.ttyname(user_end)
    finally:
        done.set()
        thread.join()
        os.close(board_end)
        os.close(user_end)


HELLO = f"glucast protocol=1 fingerprint={fingerprint(trend_model())} precision=int16 chip=other "
HELLO += "alerts=balanced state_bytes=9 self_test="
SOUND = {b"hello": framed(HELLO + "passed"), b"start": framed("ok"), b"log": framed("ok")}
WRONG = "forecast alarm=none latency_us=1 low_probability=0 night_low_probability=0 " + " ".join(
    f"{x}=1,1,1,1,1,1" for x in ("mg_dl", "lower", "upper")
)


@pytest.mark.parametrize(
    ("answers", "code", "cause"),
    [
        ({}, 2, "no glucast firmware answers"),
        ({b"hello": b"\xff" * 900}, 2, "no glucast firmware answers"),
        ({b"hello": framed("glucast protocol=2")}, 2, "not of protocol 1"),
        ({b"hello": framed(HELLO + "failed")}, 1, "failed its self-test"),
        (SOUND, 2, "stopped answering"),
        (SOUND | {b"reading": b"forecast*0000"}, 2, "noisy"),
        (SOUND | {b"reading": SOUND[b"hello"]}, 2, "restarted"),
        (SOUND | {b"reading": framed("forecast alarm=none latency_us=1")}, 2, "no forecast"),
        (SOUND | {b"reading": framed(WRONG)}, 1, "has the wrong alarm"),
    ],
)
def test_a_faulty_board_is_named(cli, tmp_path, monkeypatch, answers, code, cause):
    need_board("native")
    waits = cause in ("no glucast firmware answers", "stopped answering")
    monkeypatch.setattr(port_module, "TIMEOUT_S", 1.5 if waits else 60)
    monkeypatch.setattr("glucast_export.verifying.trial_readings", lambda minutes: READINGS)
    export(trend_model(), "c", tmp_path)
    with stand_in(answers) as port:
        got, out, error = cli("verify", tmp_path, "--port", port)
    assert got == code and cause in out + error


def test_a_folder_that_does_not_compile_fails_on_a_port_too(tmp_path):
    need_board("native")
    (export(trend_model(), "c", tmp_path).folder / "glucast_step.h").write_text("#error broken")
    with stand_in(SOUND | {b"reading": framed(WRONG)}) as port:
        native = verify(tmp_path, readings=READINGS, port=port)[0].checks[0]
    assert (native.engine, native.result) == ("native", "mismatch") and "broken" in native.detail


def test_what_has_no_port_is_refused(cli, tmp_path):
    export(trend_model(), "c", tmp_path / "c")
    for port in (tmp_path / "absent", tmp_path / "c/library.json"):
        code, _, error = cli("verify", tmp_path / "c", "--port", port)
        assert code == 2 and "cannot use the port" in error
    assert "leave --port out" in cli("bench", "--target", "numpy", "--port", tmp_path / "absent")[2]
    need_module("onnxruntime")
    export(trend_model(), "onnx", tmp_path / "onnx")
    assert "leave --port out" in cli("verify", tmp_path / "onnx", "--port", tmp_path / "absent")[2]
