import itertools
import os
import threading
from types import SimpleNamespace

import pytest

from glucast import DataError, Readings
from glucast.sources import replay
from glucast.sources.base import Resume, SourceError
from glucast.sources.replay import Replay
from sources.stand_ins import DAY_S, NOW_S, Sink


def readings(*times_s, offset_s=0):
    times_s = [NOW_S + time_s for time_s in times_s]
    return Readings.from_arrays(times_s, [100 + row % 50 for row in range(len(times_s))], offset_s=offset_s)


def played(source, newest_s=None, stop=None):
    """The clock at each delivery, and what was delivered."""
    log = []
    sink = SimpleNamespace(deliver=lambda samples: log.append((source.now_s() - NOW_S, samples)))
    source.follow(sink, Resume(newest_s), stop or threading.Event())
    return log


def test_a_file_is_fetched_whole_with_the_clock_at_its_end(source, tmp_path, capfd):
    path = tmp_path / "a:b.csv"
    path.write_text("time,glucose\n2020-09-13T14:21:40,120\n2020-09-13T14:26:40,Low\nnever,110\n")
    file, sink = source(f"replay:{path}", reading_flags={"timezone": "UTC+02:00"}), Sink()
    assert "rows set aside" in capfd.readouterr().err
    file.fetch(sink, Resume(NOW_S))
    assert [sample[:3] for sample in sink.batches[0]] == [(NOW_S - 300, 120, 300), (NOW_S, 39, 0)]
    assert (file.now_s(), file.offset_s(NOW_S), file.zone_known) == (NOW_S, 7200, True)
    with pytest.raises(DataError, match="absent"):
        source(f"replay:{tmp_path / 'absent.csv'}")


def test_a_pipe_from_the_shell_is_replayed(source):
    out, into = os.pipe()
    os.set_inheritable(out, True)
    with open(into, "w") as pipe:
        pipe.write("time,glucose\n2020-09-13T14:21:40,120\n")
    with open(out):
        source(f"replay:/dev/fd/{out}").fetch(sink := Sink(), Resume())
    assert [sample.glucose_mg_dl for sample in sink.batches[0]] == [120]


def test_each_reading_comes_once_and_fresh():
    times_s = range(0, 1200 * 300, 300)
    log = played(Replay(readings(*times_s)))
    assert [(now_s, sample.time_s - NOW_S, sample.age_s) for now_s, [sample] in log] == [
        (time_s, time_s, 0) for time_s in times_s
    ]


def test_the_clock_is_seen_to_run_through_a_gap_even_at_full_speed():
    log = played(Replay(readings(0, 3600, 20_000 * DAY_S)))
    assert [now_s for now_s, samples in log if not samples and now_s < 3600] == list(range(300, 3600, 60))
    assert log[-1][0] == 20_000 * DAY_S and len(log) < 1500


def test_a_speed_sets_the_waits_and_the_clock_runs_between_readings(monkeypatch):
    real, halfway = SimpleNamespace(now_s=0.0), []
    monkeypatch.setattr(replay, "time", SimpleNamespace(monotonic=lambda: real.now_s))
    source = Replay(readings(0, 300, 1500), speed=60)

    def wait(seconds):
        real.now_s += seconds / 2
        halfway.append(source.now_s() - NOW_S)
        real.now_s += seconds / 2

    played(source, stop=SimpleNamespace(wait=wait, is_set=lambda: False))
    assert real.now_s == 1500 / 60
    assert halfway[:3] == [0, 150, 450] and all(a < b for a, b in itertools.pairwise(halfway))


def test_stop_ends_a_slow_replay():
    stop, sink = threading.Event(), Sink()
    sink.deliver = lambda samples: (sink.batches.append(samples), stop.set())
    Replay(readings(0, 300), speed=1e-300).follow(sink, Resume(), stop)
    assert len(sink.batches) == 1


@pytest.mark.parametrize(("newest_s", "rest"), [(300, [600]), (600, []), (9000, [0, 300, 600])])
def test_a_restart_carries_on_after_the_last_stored_reading(newest_s, rest):
    assert [now_s for now_s, _ in played(Replay(readings(0, 300, 600)), NOW_S + newest_s)] == rest


def test_other_readings_are_another_replay():
    same, again, *others = readings(0, 300), readings(0, 300), readings(0, 301), readings(0, 300, offset_s=60)
    assert Replay(same).identity == Replay(again).identity not in [Replay(other).identity for other in others]


def test_the_wall_clock_follows_a_clock_change():
    source = Replay(readings(0, 300, offset_s=[3600, 7200]))
    assert [source.offset_s(NOW_S + time_s) for time_s in (-9, 299.5, 300, 999)] == [3600, 3600, 7200, 7200]


@pytest.mark.parametrize("speed", [-1, float("nan"), float("inf")])
def test_a_speed_must_make_sense(speed):
    with pytest.raises(SourceError, match="replay speed"):
        Replay(readings(0), speed)
