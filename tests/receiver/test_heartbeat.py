"""The heartbeat, against a server on loopback."""

import threading

import pytest

from glucast.receiver import pipeline
from receiver.scenario import running, until
from receiver.test_run import write_trace
from sources.stand_ins import Nightscout, Server, trace


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setattr(pipeline, "TICK_S", 0.01)

    def answer(request):
        server.open.wait(60)
        return server.code, b"OK"

    server = Server(answer)
    server.code, server.open = 200, threading.Event()
    server.open.set()
    server.settings = {"heartbeat_url": f"{server.url}/ping/hush-hush?status=up", "heartbeat_seconds": 0}
    yield server
    server.open.set()
    server.close()


def is_calling():
    return any(thread.name == "heartbeat" for thread in threading.enumerate())


def test_it_stops_while_the_loop_is_stuck_and_tells_nothing_of_the_wearer(tmp_path, service):
    stuck, release = threading.Event(), threading.Event()
    with running(tmp_path, lambda status: stuck.set() or release.wait(60), **service.settings) as receiver:
        until(lambda: len(service.requests) > 2)
        receiver.source.send(123)
        until(lambda: stuck.is_set() and not is_calling())
        count = len(service.requests)
        assert not release.wait(0.3) and len(service.requests) == count
        release.set()
        until(lambda: len(service.requests) > count)
    assert {(r.path, *r.query.items(), r.content) for r in service.requests} == {
        ("/ping/hush-hush", ("status", "up"), None)
    }


def test_it_keeps_to_its_interval(tmp_path, service):
    with running(tmp_path, **service.settings | {"heartbeat_seconds": 3600}) as receiver:
        for glucose in (100, 101, 102):
            receiver.source.send(glucose)
            until(lambda glucose=glucose: receiver.status.reading and receiver.status.reading[1] == glucose)
        until(lambda: service.requests and not is_calling())
    assert len(service.requests) == 1


def test_a_service_that_hangs_or_fails_delays_no_alarm_and_is_told_of_without_its_address(
    tmp_path, service, caplog
):
    service.open.clear()
    with running(tmp_path, **service.settings) as receiver:
        until(lambda: service.requests)
        receiver.source.send(50)
        until(lambda: receiver.status.alarm == "urgent_low")
        assert len(service.requests) == 1
        service.code = 404
        service.open.set()
        problem = "The heartbeat did not get through: the server answered HTTP 404. Alarms go on."
        until(lambda: problem in receiver.status.problems)
        service.code = 200
        until(lambda: problem not in receiver.status.problems)
    assert "heartbeat" in caplog.text and "hush-hush" not in caplog.text


def test_neither_a_replay_nor_a_look_vouches_for_the_receiver(cli, tmp_path, service, monkeypatch):
    monkeypatch.setenv("GLUCAST_HEARTBEAT_URL", service.url)
    site, flags = Server(Nightscout(trace(3))), ("--data-dir", tmp_path, "--page-port=0")
    assert (
        "heartbeat is not called"
        in cli("run", "--source", write_trace(tmp_path / "t.csv", [100] * 9), *flags)[2]
    )
    assert cli("run", "--source", f"nightscout:{site.url}", "--once", *flags)[0] == 0
    site.close()
    assert not service.requests
