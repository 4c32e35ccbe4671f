"""`glucast run` from end to end, against the simulated sensor."""

import asyncio
import json
import sqlite3
import subprocess
import sys
import time
from contextlib import asynccontextmanager, closing
from datetime import datetime
from itertools import pairwise

import pytest

from ble.rig import paired_rig, until
from glucast.sources.ble import source
from glucast.sources.ble.virtual.peripheral import ADDRESS
from glucast.sources.ble.virtual.sensor import wave_mg_dl


def stored(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("SELECT time_s, glucose_mg_dl FROM readings ORDER BY time_s").fetchall()


def test_run_follows_the_simulated_sensor_until_it_is_told_to_stop(tmp_path):
    words = ["run", "--source", "ble:virtual", "--json", "--page-port", "0", "--data-dir", tmp_path]
    with subprocess.Popen(
        [sys.executable, "-m", "glucast", *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as receiver:
        try:
            row = next(row for row in map(json.loads, receiver.stdout) if row["forecast_30"])
            # The first forecast does not wait for the day's history.
            asyncio.run(until(lambda: len(stored(tmp_path / "virtual.sqlite")) >= 288))
        finally:
            receiver.terminate()
        log = receiver.communicate()[1]
    assert receiver.returncode == 0 and "SIMULATED" in log and "Traceback" not in log
    time_s = datetime.fromisoformat(row["time"]).timestamp()
    assert 0 <= time.time() - time_s < 900 and row["glucose"] == pytest.approx(wave_mg_dl(time_s), abs=4)
    assert not (tmp_path / "readings.sqlite").exists()


def test_a_restart_fills_the_gap_and_only_a_fresh_low_sounds(cli, monkeypatch, tmp_path):
    began_s, wall, heard = int(time.time()), time.time, tmp_path / "heard"

    def run_at(minutes):
        @asynccontextmanager
        async def radio():
            rig = await paired_rig(
                0, trace=lambda time_s: 50 if (time_s - began_s) % 7200 > 6000 else 120 + time_s // 300 % 2
            )
            rig.sensor.start_session(began_s)
            rig.sensor.advance(minutes)
            yield rig.radio

        skew_s = began_s + minutes * 60 - wall()
        monkeypatch.setattr(time, "time", lambda: wall() + skew_s)
        monkeypatch.setattr(source, "open_radio", radio)
        command = f"echo $GLUCAST_ALARM >> '{heard}'"
        words = ["--once", "--json", "--data-dir", tmp_path, "--on-alarm", command]
        code, out, err = cli("run", "--source", f"ble:{ADDRESS}", *words)
        assert code == 0, err
        return json.loads(out)

    assert run_at(180)["glucose"] >= 120 and not heard.exists()
    assert run_at(230)["alarm"] == "urgent_low" and heard.read_text() == "urgent_low\n"
    times_s = [time_s for time_s, _ in stored(tmp_path / "readings.sqlite")]
    assert len(times_s) == 46 and all(240 <= later - first <= 360 for first, later in pairwise(times_s))
