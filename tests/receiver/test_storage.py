"""The database, and a live receiver whose database lets it down."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

import glucast
from glucast.errors import DataError
from glucast.receiver import store_writer
from glucast.receiver.store import Reading, Store, read_readings
from receiver.scenario import running, until
from support import ROOT


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(store_writer, "RETRY_S", 0.05)


@pytest.fixture
def database(tmp_path):
    return tmp_path / "readings.sqlite"


def values(database):
    try:
        return read_readings(database).glucose_mg_dl.tolist()
    except DataError:
        return None


def sql(database, statement):
    with closing(sqlite3.connect(database, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


def problem(receiver, words):
    return any(words in text for text in receiver.status.problems)


def test_readings_come_back_with_their_wall_clock_and_without_damaged_rows(tmp_path):
    database = tmp_path / "odd ?#% name.sqlite"
    with closing(Store(database)) as store:
        store.write([Reading(600, 110, 3600), Reading(300, 999, 0), Reading(300, 100, 0)], [], {})
        sql(database, "INSERT INTO readings VALUES ('x', 90, 0, NULL), (900, 'y', 0, NULL)")
        readings = glucast.read(database)
    assert readings.glucose_mg_dl.tolist() == [100, 110]
    assert readings.wall_clock(1).isoformat() == "1970-01-01T01:10:00+01:00"
    assert readings.set_aside == {"damaged row": 2}
    assert database.stat().st_mode & 0o077 == 0


def test_a_bookmark_is_stored_with_its_readings_or_not_at_all(database):
    with closing(Store(database)) as store:
        with pytest.raises(TypeError):
            store.write([Reading(300, 100, 0)], [], {"bookmark": object()})
        assert (store.newest(9, 0), store.state()) == ([], {})


def test_a_restart_resumes_from_the_newest_reading_and_the_bookmark(tmp_path, database):
    with running(tmp_path) as receiver:
        receiver.source.send(100, 101, 102, bookmark="page 3")
        until(lambda: values(database) == [100, 101, 102])
        before = until(lambda: receiver.status.reading and receiver.status)
    with running(tmp_path) as receiver:
        assert receiver.source.resumes == [(before.reading.time_s, "page 3", None)]
        until(lambda: receiver.status.row() == before.row())


@pytest.mark.parametrize(
    ("statement", "message"),
    [("PRAGMA user_version = 2", "needs a newer glucast"), ("PRAGMA application_id = 5", "not one that")],
)
def test_a_file_of_another_version_or_program_is_left_alone_and_alarms_go_on(database, statement, message):
    Store(database).close()
    sql(database, statement)
    before = database.read_bytes()
    with pytest.raises(DataError, match=message):
        read_readings(database)
    with running(database.parent) as receiver:
        receiver.source.send(50)
        until(lambda: receiver.status.alarm == "urgent_low" and problem(receiver, message))
    assert database.read_bytes() == before


def test_a_locked_database_delays_no_alarm_and_loses_no_reading(tmp_path, database):
    with running(tmp_path) as receiver, closing(sqlite3.connect(database, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        receiver.source.send(60, 50)
        until(lambda: receiver.status.alarm == "urgent_low" and problem(receiver, "locked"))
        other.execute("ROLLBACK")
        until(lambda: values(database) == [60, 50] and not problem(receiver, "locked"))


def test_a_disk_that_hangs_delays_no_alarm(tmp_path, monkeypatch):
    hung = [True]
    monkeypatch.setattr(store_writer, "SLOW_S", 0)
    monkeypatch.setattr(Store, "write", lambda *arguments: until(lambda: not hung))
    with running(tmp_path) as receiver:
        receiver.source.send(100)
        until(lambda: problem(receiver, "does not answer"))
        receiver.source.send(50)
        until(lambda: receiver.status.alarm == "urgent_low")
        hung.clear()


def test_a_full_disk_stops_no_alarm(tmp_path):
    file = tmp_path / "in.csv"
    file.write_text("time,glucose\n2026-01-01 03:00,100\n2026-01-01 03:05,50\n")
    limited = (
        "import resource, sys; from glucast.cli.main import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); sys.exit(main())"
    )
    flags = [
        f"--source=replay:{file}",
        f"--data-dir={tmp_path}",
        "--page-port=0",
        "--on-alarm=echo got $GLUCAST_ALARM",
    ]
    with open(tmp_path / "rows", "wb") as rows:
        done = subprocess.run(
            [sys.executable, "-B", "-c", limited, "run", *flags],
            stdout=rows,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert done.returncode == 0, done.stderr
    for words in ("got urgent_low", "2 readings could not be stored", "Rows are no longer printed"):
        assert words in done.stderr


def test_a_damaged_database_is_kept_aside_and_replaced(tmp_path, database):
    database.write_bytes(b"SQLite format 3\0" + b"\xff" * 5000)
    with running(tmp_path) as receiver:
        receiver.source.send(50)
        until(lambda: problem(receiver, "damaged") and values(database) == [50])
    assert (tmp_path / "readings.sqlite.damaged-1").read_bytes().endswith(b"\xff" * 5000)


def test_a_folder_that_is_deleted_under_the_receiver_is_filled_again(tmp_path):
    database = tmp_path / "data" / "readings.sqlite"
    with running(database.parent) as receiver:
        receiver.source.send(100, 101)
        until(lambda: values(database) == [100, 101])
        shutil.rmtree(database.parent)
        receiver.source.send(102)
        until(lambda: values(database) == [100, 101, 102])


def test_kills_lose_nothing():
    script = ROOT / "benchmarks" / "receiver_kills.py"
    subprocess.run([sys.executable, script, "--kills=3", "--readings-per-s=100"], check=True)
