"""Commands and Apprise, against files and a server on loopback."""

import json
import os
import threading
from pathlib import Path

import pytest

import glucast
from glucast.receiver import notify
from glucast.receiver.dispatch import Dispatch
from glucast.receiver.notice import Notice
from glucast.receiver.notify import AppriseUrl, Command, Courier, NotifyError
from receiver.scenario import TREND, Night, running, until
from sources.stand_ins import Server
from support import need_module


@pytest.fixture(autouse=True)
def quick(monkeypatch, tmp_path):
    monkeypatch.setattr(notify, "RETRIES_S", (0.02,))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def hook(monkeypatch):
    """A web hook that fails as often as `failures` says, and keeps what it then gets."""
    need_module("apprise")

    def answer(request):
        if request.path == "/hung":
            released.wait(60)
            return 500, b""
        server.failures -= 1
        if server.failures < 0:
            server.got.append(request.content)
        return 200 if server.failures < 0 else 500, b""

    # Apprise leaves a second between two requests to one service.
    monkeypatch.setattr("apprise.plugins.base.NotifyBase.request_rate_per_sec", 0)
    released, server = threading.Event(), Server(answer)
    server.failures, server.got = 0, []
    server.url = server.url.replace("http", "json") + "/hush-hush"
    yield server
    released.set()
    server.close()


def lines(name):
    return Path(name).read_text().splitlines() if Path(name).exists() else []


def notice(title):
    return Notice(title, "", {"GLUCAST_TITLE": title})


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


def test_the_command_gets_the_values_and_no_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("GLUCAST_SOURCE_PASSWORD", "hush-hush")
    glucast.save_model(TREND, model := tmp_path / "m.glucast")
    with running(tmp_path, command="env > draft; mv draft env", units="mmol/L", model=model) as receiver:
        receiver.source.send(84, 74, 64)
        got = dict(line.partition("=")[::2] for line in until(lambda: lines("env")))
    assert [got[f"GLUCAST_{name}"] for name in ("ALARM", "GLUCOSE", "TREND", "TEST")] == [
        "low",
        "64",
        "-2",
        "",
    ]
    assert (
        got["GLUCAST_MESSAGE"]
        == "3.6 mmol/L and falling fast. May be under 2.2 mmol/L in 30 minutes if nothing is eaten."
    )
    assert "GLUCAST_SOURCE_PASSWORD" not in got


def test_a_value_is_never_code():
    Command('echo "$GLUCAST_TITLE" > out').send(notice("$(touch ran); `touch ran`"), bool)
    assert lines("out") == ["$(touch ran); `touch ran`"] and not Path("ran").exists()


def test_a_failed_command_is_retried_until_it_works():
    courier = Courier(Command("echo >> tries; test $(wc -l < tries) = 3"))
    courier.post(notice("low"))
    until(lambda: len(lines("tries")) == 3 and courier.problem is None)
    courier.close()
    assert len(lines("tries")) == 3


def test_retries_pause_while_the_alarm_is_over_and_go_on_if_it_comes_back():
    courier = Courier(Command("echo >> tries; test -e mended"))
    courier.post(notice("low"))
    courier.stand(False)
    until(lambda: courier.problem)
    Path("mended").touch()
    courier.stand(True)
    until(lambda: courier.problem is None)
    courier.close()


def test_a_retry_is_worded_anew_so_that_its_minutes_are_not_out_of_date():
    night = Night(command='echo "$GLUCAST_LOW_IN_MINUTES" >> tries; false')
    dispatch = Dispatch(night.settings, None)
    night.play([101, 97, 93, 89, 85, 81])
    night.restart()
    dispatch.alarm(night.status, sounds=True)
    until(lambda: lines("tries"))
    night.wait(8)
    dispatch.alarm(night.status, sounds=False)
    until(lambda: lines("tries")[-1] != lines("tries")[0])
    dispatch.close()
    assert int(lines("tries")[0]) - int(lines("tries")[-1]) == 8


def test_a_hung_command_is_ended_with_its_children(monkeypatch):
    monkeypatch.setattr(notify, "YIELD_S", 0)
    Command("sleep 600 & echo $! > pid; wait").send(notice("low"), lambda: bool(lines("pid")))
    until(lambda: not is_running(lines("pid")[0]))
    monkeypatch.setattr(notify, "TIMEOUT_S", 0.1)
    with pytest.raises(NotifyError, match="still running"):
        Command("sleep 600").send(notice("low"), bool)


def test_a_hung_command_blocks_neither_readings_nor_a_worse_alarm_and_a_snooze_ends_it(tmp_path, monkeypatch):
    monkeypatch.setattr(notify, "YIELD_S", 0.1)
    with running(tmp_path, command="echo $GLUCAST_ALARM $$ >> calls; sleep 600") as receiver:
        receiver.source.send(65)
        until(lambda: lines("calls"))
        receiver.source.send(50)
        alarm, pid = until(lambda: lines("calls")[1:])[0].split()
        assert alarm == "urgent_low" and is_running(pid)
        receiver.snooze()
        until(lambda: not is_running(pid))
    assert len(lines("calls")) == 2


def test_a_url_is_retried_in_spite_of_a_broken_command_and_stays_out_of_the_log(tmp_path, hook, caplog):
    hook.failures = 2
    with running(tmp_path, urls=(hook.url,), command="exit 3") as receiver:
        receiver.source.send(39)
        until(lambda: hook.got and "exit code 3" in " ".join(receiver.status.problems))
    assert [(got["title"], got["message"], got["type"]) for got in hook.got] == [
        ("Urgent low", "under 40 mg/dL.", "failure")
    ]
    assert "did not get through to URL 1" in caplog.text and "hush-hush" not in caplog.text


def test_urls_that_hang_hold_up_no_other(hook, monkeypatch):
    hung = hook.url.replace("hush-hush", "hung?rto=60")
    monkeypatch.setattr(notify, "TIMEOUT_S", 0.001)
    # As many as Python's default pool of threads has.
    count = min(32, os.cpu_count() + 4)
    for _ in range(count):
        with pytest.raises(NotifyError, match="timed out"):
            AppriseUrl(hung, "URL 1").send(Notice("Low", "64 mg/dL.", {}), bool)
    until(lambda: len(hook.requests) == count)
    monkeypatch.setattr(notify, "TIMEOUT_S", 20)
    AppriseUrl(hook.url, "URL 2").send(Notice("Low", "64 mg/dL.", {}), bool)
    assert [got["message"] for got in hook.got] == ["64 mg/dL."]


def test_an_optional_url_that_fails_does_not_count_as_sent(hook):
    hook.failures = 1
    with pytest.raises(NotifyError, match="refused"):
        AppriseUrl(hook.url + "?optional=yes", "URL 1").send(Notice("Low", "64 mg/dL.", {}), bool)
    assert hook.failures == 0


def test_the_alarm_test_tries_every_channel_and_reports_each(cli, hook):
    Path("s.toml").write_text(f"notify.urls = ['{hook.url}']")
    code, out, _ = cli("test-alarm", "--settings", "s.toml", "--on-alarm", "echo $GLUCAST_TEST > out")
    assert (code, out.count("sent"), lines("out"), hook.got[0]["title"]) == (0, 2, ["1"], "Test: Low")
    code, out, _ = cli("test-alarm", "--settings", "s.toml", "--on-alarm", "false", "--json")
    assert (code, [result["sent"] for result in json.loads(out)]) == (1, [False, True])


def test_the_alarm_test_refuses_no_channel_and_a_bad_url(cli, hook, monkeypatch):
    assert cli("test-alarm")[0] == 2
    monkeypatch.setenv("GLUCAST_NOTIFY_URLS", "nosuch://hush-hush")
    assert cli("test-alarm") == (2, "", "glucast: notify: Apprise cannot use the address of URL 1\n")
    monkeypatch.setenv("GLUCAST_NOTIFY_URLS", f"{hook.url},{hook.url}")
    assert cli("test-alarm") == (
        2,
        "",
        "glucast: notify: URL 1 holds several URLs; give each on its own\n",
    )
