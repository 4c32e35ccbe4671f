"""The command, the loop's care of its source, and systemd."""

import csv
import itertools
import json
import signal
import socket
import subprocess
import sys
import threading
import time
from datetime import datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

import glucast
from glucast.receiver import feed, once, pipeline
from glucast.receiver.settings import Settings
from glucast.sources.base import Sample
from receiver.scenario import running, until
from toy_models import random_model


def write_trace(path, trace, zone="", minutes=5):
    """None is a missed reading."""
    start = datetime(2026, 3, 1, 22)
    rows = [
        f"{(start + timedelta(minutes=minutes * i)).isoformat()}{zone},{glucose}\n"
        for i, glucose in enumerate(trace)
        if glucose
    ]
    path.write_text("time,glucose\n" + "".join(rows))
    return f"replay:{path}"


@pytest.fixture
def run(cli, tmp_path):
    return lambda *words: cli("run", "--data-dir", tmp_path / "data", "--page-port", 0, *words)


@pytest.mark.parametrize(("zone", "units"), [("", "mg/dL"), ("+05:30", "mmol/L")])
def test_a_replay_gives_the_rows_of_predict(cli, run, tmp_path, zone, units):
    file, model = tmp_path / "in.csv", tmp_path / "m.glucast"
    glucast.save_model(random_model(1), model)
    source = write_trace(file, [i % 50 != 7 and 60 + abs(i % 90 - 45) * 5 for i in range(200)], zone)
    flags = ["--model", model, "--units", units, "--alerts", "early"]
    cli("predict", file, "--output", tmp_path / "out.csv", *flags)
    expected = [
        {k: v if k in ("time", "alarm") else float(v) if v else None for k, v in row.items()}
        for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    ]
    code, out, _ = run("--source", source, "--json", *flags)
    assert (code, list(map(json.loads, out.splitlines()))) == (0, expected)
    code, out, _ = run("--source", source, "--json", "--once", *flags)
    assert (code, json.loads(out)) == (0, expected[-1])
    assert (
        glucast.read(tmp_path / "data" / "replay.sqlite").wall_clock(-1).isoformat() == expected[-1]["time"]
    )


def test_a_replay_takes_the_flags_that_its_reader_asks_for(run, tmp_path):
    (tmp_path / "in.csv").write_text("time,glucose\n03/04/2026 22:00,100\n03/04/2026 22:05,101\n")
    (tmp_path / "s.toml").write_text("timezone = 'Europe/London'")
    words = ["--source", f"replay:{tmp_path}/in.csv", "--settings", tmp_path / "s.toml", "--once", "--json"]
    code, _, err = run(*words)
    assert code == 2 and "--date-order" in err
    assert json.loads(run(*words, "--date-order=dmy")[1])["time"] == "2026-04-03T22:05:00+01:00"
    row = json.loads(run(*words, "--date-order=mdy", "--timezone=UTC-03:30")[1])
    assert row["time"] == "2026-03-04T22:05:00-03:30"


def test_model_shipped_overrides_the_settings(run, tmp_path):
    (tmp_path / "s.toml").write_text("model = 'gone.glucast'")
    words = ["--source", write_trace(tmp_path / "in.csv", [100] * 9), "--settings", tmp_path / "s.toml"]
    assert [run(*words, "--once", *more)[0] for more in ([], ["--model=shipped"])] == [2, 0]


@pytest.mark.parametrize(("frozen", "alarm"), [(False, "low"), (True, "no_data")])
def test_a_look_with_the_clock_far_ahead_asks_again_to_see_whether_the_servers_clock_goes(
    tmp_path, monkeypatch, frozen, alarm
):
    monkeypatch.setattr(once, "SECOND_LOOK_S", 0)
    ages_s, shown = itertools.count(60, 0 if frozen else 3), []
    server = SimpleNamespace(
        fetch=lambda sink, resume: sink.deliver([Sample(1_500_000_000, 60, next(ages_s))])
    )
    for _ in range(2):
        once.look_once(Settings(data_dir=tmp_path), shown.append, lambda: server)
    assert [status.alarm for status in shown] == ["low", alarm]


def test_a_look_asks_again_though_the_low_does_not_yet_seem_old_enough_for_no_data(tmp_path, monkeypatch):
    monkeypatch.setattr(once, "SECOND_LOOK_S", 0)
    time_s, ages_s, shown = time.time() - 25 * 60, itertools.count(60, 3), []
    server = SimpleNamespace(fetch=lambda sink, resume: sink.deliver([Sample(time_s, 50, next(ages_s))]))
    for _ in range(2):
        once.look_once(Settings(data_dir=tmp_path, no_data_minutes=35), shown.append, lambda: server)
    assert [status.alarm for status in shown] == ["urgent_low"] * 2


def test_a_replay_sounds_its_alarms_and_outages_with_a_label(run, tmp_path):
    source = write_trace(tmp_path / "in.csv", [65, 50, *[None] * 4, 120])
    run("--source", source, "--on-alarm", f'echo "$GLUCAST_TITLE" >> {tmp_path}/out')
    titles = (tmp_path / "out").read_text().replace("Simulated: ", "!").splitlines()
    assert titles == ["!Low", *["!Urgent low"] * 5, "!No data"]


def test_replays_mix_neither_with_real_readings_nor_with_each_other(run, tmp_path):
    with running(tmp_path / "data") as receiver:
        receiver.source.send(111)
        for name, trace in (("a.csv", [200] * 9), ("b.csv", [150] * 3)):
            assert run("--source", write_trace(tmp_path / name, trace))[0] == 0
        until(lambda: receiver.status.reading)
    assert glucast.read(tmp_path / "data" / "readings.sqlite").glucose_mg_dl.tolist() == [111]
    assert glucast.read(tmp_path / "data" / "replay.sqlite").glucose_mg_dl.tolist() == [150] * 3


def test_the_virtual_sensor_has_a_file_of_its_own(tmp_path):
    with running(tmp_path, source="ble:virtual") as receiver:
        receiver.source.send(111)
        until(lambda: receiver.status.reading)
        assert receiver.as_json()["simulated"]
    assert [path.name for path in tmp_path.glob("*.sqlite")] == ["virtual.sqlite"]


def test_a_second_receiver_is_refused_but_a_look_is_not(run, tmp_path, monkeypatch):
    with running(tmp_path / "data") as first:
        second = type(first.source)()
        monkeypatch.setattr(pipeline, "open_source", lambda spec, options: second)
        code, _, err = run("--source", "ble")
        assert code == 2 and "another receiver is using" in err
        second.send(50, newest_age_s=3600)
        code, out, _ = run("--source", "ble", "--once", "--json")
        assert (code, json.loads(out)["glucose"], json.loads(out)["alarm"]) == (0, 50, "no_data")


def test_a_model_that_does_not_load_leaves_the_measured_alarms(run, tmp_path):
    (tmp_path / "m.glucast").write_bytes(b"rubbish")
    flags = ["--source", write_trace(tmp_path / "in.csv", [100, 50]), "--model", tmp_path / "m.glucast"]
    code, _, err = run(*flags)
    assert code == 0 and "The model did not load" in err and "ALARM Simulated: Urgent low" in err
    assert run(*flags, "--once")[0] == 2


def test_a_file_too_slow_for_any_model_gets_no_forecast_and_a_reason(run, tmp_path):
    _, out, err = run("--source", write_trace(tmp_path / "in.csv", [65] * 30, minutes=30), "--once", "--json")
    assert (json.loads(out)["forecast_30"], json.loads(out)["alarm"]) == (None, "low")
    assert "30 minutes apart" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give --source"),
        (["--source", "pigeon"], "the source must be"),
        (["--source", "replay:/no/such.csv"], "such.csv"),
        (["--settings", "/no/such.toml"], "cannot read"),
        (["--page-port", "70000"], "not a port"),
        (["--source", "ble", "--date-order", "dmy"], "--date-order is only for --source replay:FILE"),
        (["--source", "ble", "--timezone", "Atlantis"], "not a time zone"),
    ],
)
def test_bad_input_is_one_line(run, words, message):
    code, out, err = run(*words)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err


def test_readings_get_the_wearers_offset_on_each_side_of_a_clock_change(tmp_path):
    change_s = datetime.fromisoformat("2026-03-29T01:00Z").timestamp()
    with running(tmp_path, timezone=ZoneInfo("Europe/London")) as receiver:
        samples = [Sample(change_s + 300 * i, 100 - i, -300 * i) for i in range(-30, 1)]
        receiver.source.script.put(lambda sink: sink.deliver(samples))
        until(lambda: receiver.status.time() == "2026-03-29T02:00:00+01:00")
        assert receiver.status.forecast.ready
    assert (
        glucast.read(tmp_path / "readings.sqlite").wall_clock(-2).isoformat() == "2026-03-29T00:55:00+00:00"
    )


def test_a_source_that_dies_is_reported_without_its_words_and_started_again(tmp_path, monkeypatch, caplog):
    def die(sink):
        raise KeyError("hush-hush")

    monkeypatch.setattr(feed, "RESTARTS_S", (600,))
    with running(tmp_path) as receiver:
        receiver.source.script.put(die)
        until(lambda: "stopped (KeyError)" in " ".join(receiver.status.problems))
        monkeypatch.setattr(feed, "RESTARTS_S", (0,))
        receiver.source.send(50)
        until(lambda: receiver.status.alarm == "urgent_low")
    assert "hush-hush" not in caplog.text


def test_a_source_that_hangs_sounds_no_data_and_is_replaced(tmp_path, monkeypatch):
    hung, release, now = threading.Event(), threading.Event(), feed.machine_now
    with running(tmp_path, command=f"touch {tmp_path}/$GLUCAST_ALARM") as receiver:
        receiver.source.script.put(lambda sink: hung.set() or release.wait())
        hung.wait()
        monkeypatch.setattr(feed, "machine_now", lambda: feed.Moment(*(t + 1300 for t in now())))
        until((tmp_path / "no_data").exists)
        with monkeypatch.context() as patch:
            patch.setattr(feed, "HUNG_S", 0)
            until(lambda: len(receiver.source.resumes) > 1)
        receiver.source.send(50)
        until((tmp_path / "urgent_low").exists)
        release.set()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_fault_in_the_loop_is_sounded_on_the_way_out(tmp_path):
    with running(
        tmp_path, lambda status: 1 / 0, command=f'echo "$GLUCAST_MESSAGE" > {tmp_path}/out'
    ) as receiver:
        receiver.source.send(100)
        until((tmp_path / "out").exists)
    assert (tmp_path / "out").read_text() == "The receiver has stopped on a fault.\n"


@pytest.fixture
def systemd(monkeypatch, tmp_path_factory):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(tmp_path_factory.mktemp("sd") / "s"))
        listener.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", listener.getsockname())
        monkeypatch.setenv("WATCHDOG_USEC", "1")
        yield listener


def test_the_watchdog_is_fed_by_the_loop_and_starves_when_it_sticks(tmp_path, systemd):
    stuck, release = threading.Event(), threading.Event()
    with running(tmp_path, show=lambda status: stuck.set() or release.wait()) as receiver:
        assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        receiver.source.send(100)
        stuck.wait()
        systemd.settimeout(3 * pipeline.TICK_S)
        with pytest.raises(TimeoutError):
            for _ in range(12):
                systemd.recv(99)
        release.set()
        systemd.settimeout(60)
        assert systemd.recv(99) == b"WATCHDOG=1"


def test_sigterm_ends_it_cleanly(tmp_path, systemd):
    (tmp_path / "s.toml").write_text("data_dir = '.'\npage.enabled = false")
    flags = ["--source", write_trace(tmp_path / "in.csv", [100, 101]), "--settings", tmp_path / "s.toml"]
    with subprocess.Popen(
        [sys.executable, "-m", "glucast", "run", "--replay-speed=1", *flags], stdout=subprocess.PIPE
    ) as process:
        assert systemd.recv(99) == b"READY=1"
        assert b"100 mg/dL" in process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        until(lambda: systemd.recv(99) == b"STOPPING=1")
    assert process.returncode == 0
    assert len(glucast.read(tmp_path / "replay.sqlite")) == 1
