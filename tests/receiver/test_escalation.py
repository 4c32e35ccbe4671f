"""Who is told when nobody answers, and who gets the all-clear."""

import threading
from pathlib import Path

import pytest

from glucast.receiver import dispatch, escalation, notify
from glucast.receiver.dispatch import Dispatch
from glucast.receiver.limits import Limits
from glucast.receiver.recipients import Recipient, unheard
from glucast.receiver.store import FILE_NAME, Store
from receiver.scenario import Night, level, running, until
from receiver.test_run import write_trace
from sources.stand_ins import Server
from support import need_module

PARENT = Recipient(command="parent", alarms=frozenset({"urgent_low", "no_data_after_low"}), delay_minutes=10)


def family(*recipients, **settings):
    return Night(model=None, command="bedside", recipients=recipients or (PARENT,), **settings)


def told(night, number=1):
    return [(minute, notice.title) for minute, notice in night.told[number]]


def variables(night, number, name):
    return [notice.environment[f"GLUCAST_{name}"] for _, notice in night.told[number]]


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def test_the_bedside_rings_at_once_and_the_parent_is_told_after_ten_minutes_and_then_of_the_end():
    night = family(wearer="Ana")
    night.play([65, 50, 49, 48, 50, 60, 75, 85, 95, 100])
    assert told(night, 0) == [(0, "Ana: Low"), *((minute, "Ana: Urgent low") for minute in (5, 10, 15, 20))]
    assert told(night) == [(15, "Ana: Urgent low"), (20, "Ana: Urgent low"), (35, "Ana: All clear")]
    assert variables(night, 0, "REPEAT_COUNT") == ["0", "1", "2", "3", "4"]
    assert variables(night, 0, "UNANSWERED_MINUTES") == ["0", "5", "10", "15", "20"]
    assert variables(night, 1, "UNANSWERED_MINUTES") == ["10", "15", "0"]
    assert (variables(night, 1, "ALARM"), variables(night, 1, "ALL_CLEAR")) == (
        ["urgent_low"] * 2 + [""],
        ["", "", "1"],
    )
    assert night.told[1][-1][1].body == "The low alarm has ended. 85 mg/dL and rising fast."
    assert [notice.is_urgent for _, notice in night.told[1]] == [True, True, False]
    assert "Nobody answered, so the alarm went to recipient 1." in [entry.text for entry in night.status.log]


def test_a_snooze_answers_and_the_wait_starts_again_when_it_ends():
    night = family()
    night.play([50, 49])
    night.snooze(minutes=15)
    night.play(level(49, 6))
    assert told(night) == [(30, "Urgent low"), (35, "Urgent low")]
    assert variables(night, 0, "REPEAT_COUNT") == ["0", "1", "0", "1", "2", "3"]


def test_nobody_who_was_not_told_gets_an_all_clear():
    night = family()
    night.play([50, 75, 90, 100, 110])
    assert not told(night) and told(night, 0) == [(0, "Urgent low")]


def test_a_trace_that_wavers_does_not_put_the_parent_off_but_a_new_low_waits_anew():
    night = family()
    night.play([54, 56, 57, 56, 57, 54, 80, 90, 100, 90, 54, 53, 52])
    assert told(night) == [(25, "Urgent low"), (35, "All clear"), (60, "Urgent low")]


@pytest.mark.parametrize(("last", "expected"), [(65, [(30, "No data"), (45, "No data")]), (100, [])])
def test_lost_data_is_escalated_only_after_a_low(last, expected):
    night = family()
    night.read(last)
    night.wait(50)
    assert told(night) == expected
    assert all(notice.is_urgent for _, notice in night.told[1])


def test_a_recipient_of_a_low_gets_what_is_worse_and_the_loss_of_its_signal():
    night = family(Recipient(command="a", alarms=frozenset({"low"})))
    night.play([300, 65, 50])
    night.wait(21)
    assert list(dict.fromkeys(title for _, title in told(night))) == ["Low", "Urgent low", "No data"]


def test_an_alarm_that_returns_after_the_all_clear_is_told_at_once():
    night = family(Recipient(command="a"), repeat_minutes={"low": 60})
    night.play([69, 71, 72, 69])
    assert told(night) == [(0, "Low"), (10, "All clear"), (15, "Low")] and told(night, 0) == [(0, "Low")]


def test_there_is_no_all_clear_beside_a_low_or_without_a_fresh_reading():
    night = family(Recipient(command="a", alarms=frozenset({"no_data"})), no_data_minutes=60)
    night.wait(61)
    night.read(100, minutes_ago=30)
    night.wait(10)
    night.read(65)
    night.play([64, 63, 80, 90, 100])
    assert told(night) == [(60, "No data"), (91, "All clear")]


@pytest.mark.parametrize("every_minutes", [1, 5, 15])
def test_one_good_reading_is_no_all_clear_even_after_a_boot_at_the_old_time(every_minutes):
    night = family(Recipient(command="a", alarms=frozenset({"low"})), no_data_minutes=240)
    night.play([62, 64, 66, 68, 71], every_minutes)
    night.wait(10)
    night.clock_error_s = -3 * 3600
    night.restart(after_minutes=180)
    night.wait(8)
    assert {title for _, title in told(night)} == {"Low"}


@pytest.mark.parametrize("glucose", [45, 100])
def test_stored_readings_that_a_wrong_clock_puts_in_the_future_give_no_all_clear(glucose):
    night = family(Recipient(command="a"))
    night.play([50, glucose])
    night.clock_error_s = -280
    night.restart()
    night.wait(10)
    assert {title for _, title in told(night)} == {"Urgent low"}


def test_the_all_clear_waits_for_a_snooze_that_would_hide_the_lows_return():
    night = family(Recipient(command="a"))
    night.read(50)
    night.snooze()
    night.play([72, 73, 50, 72, 80, 90, 100, 110])
    assert told(night) == [(0, "Urgent low"), (30, "All clear")]


@pytest.mark.parametrize("recipient", [PARENT, Recipient(command="a")])
def test_a_high_after_a_low_is_not_called_all_clear(recipient):
    night = family(recipient, silent=("high",))
    night.play([50, 50, 50, 260, 270, 280])
    assert told(night)[-1] == (20, "Now high") and variables(night, 1, "ALARM")[-1] == ""


def test_nor_is_the_silence_of_the_one_sensor_that_was_low():
    night = family()
    for row, glucose in enumerate(level(110, 10)):
        night.deliver(night.sample(glucose, stream="A"), *[night.sample(45, stream="B")] * (row < 3))
        night.wait(5)
    notice = night.told[1][-1][1]
    assert notice.title == "Check the sensors" and "said 45 mg/dL, and has since been silent" in notice.body


def test_a_wait_does_not_outlive_a_low_that_ended_while_the_receiver_was_off():
    night = family()
    night.read(50)
    night.restart(after_minutes=720)
    night.read(120)
    night.play([100, 53, 52, 51])
    assert told(night) == [(740, "Urgent low")]


def test_an_alarm_that_nobody_waits_for_costs_no_writes_between_readings():
    night = family()
    night.read(300)
    night.true_s += 200
    night.monitor.judge(night.now)
    assert not night.monitor.take_changes()


@pytest.mark.parametrize(("clock_error_s", "minute"), [(0, 10), (-3600, 11)])
def test_the_wait_and_the_all_clear_survive_restarts(clock_error_s, minute):
    """The server is not heard from, so a clock that is behind cannot tell how long the receiver was off."""
    night = family()
    night.read(50)
    night.wait(4)
    night.clock_error_s = clock_error_s
    night.restart(after_minutes=1)
    night.read(49, kind="bare" if clock_error_s else "server")
    night.wait(7)
    night.clock_error_s = 0
    night.restart()
    night.read(90)
    night.restart()
    night.play([100, 110])
    assert told(night)[0] == (minute, "Urgent low") and told(night)[-1] == (17, "All clear")
    assert variables(night, 1, "REPEAT_COUNT")[:2] == ["0", "1"]
    assert "parent" not in str(night.store.state())


@pytest.mark.parametrize(
    ("is_online", "minutes", "all_clears"), [(True, 1, 1), (False, 1, 2), (False, 61, 1)]
)
def test_an_all_clear_that_is_still_being_tried_is_owed_after_a_restart(is_online, minutes, all_clears):
    night = family(Recipient("json://parent.invalid", alarms=frozenset({"low"})), no_data_minutes=240)
    night.is_online = is_online
    night.play([60, 90, 100])
    night.wait(minutes)
    night.restart()
    night.play([101, 102, 103])
    assert [title for _, title in told(night)] == ["Low", *["All clear"] * all_clears]


def test_the_receiver_owes_an_all_clear_until_it_has_got_through(tmp_path, monkeypatch):
    monkeypatch.setattr(escalation, "CLEAR_S", 0)
    heard, online = tmp_path / "heard", tmp_path / "online"
    parent = Recipient(command=f'echo "$GLUCAST_TITLE" >> {heard}; test -e {online}')
    with running(tmp_path, recipients=(parent,)) as receiver:
        receiver.source.send(60, newest_age_s=240)
        until(lambda: lines(heard))
        receiver.source.send(72)
        until(lambda: not receiver.status.level)
        until(lambda: receiver.source.send(73) or "All clear" in lines(heard))
    heard.unlink()
    online.touch()
    with running(tmp_path, recipients=(parent,)) as receiver:
        until(lambda: receiver.source.send(74) or lines(heard) == ["All clear"])
        store = Store(tmp_path / FILE_NAME)
        until(lambda: not any(store.state()["escalation"]["told"].values()))


def test_a_receiver_that_is_out_of_order_says_so_at_high_priority(monkeypatch):
    sent = []
    monkeypatch.setattr(notify.Command, "send", lambda self, notice, superseded: sent.append(notice))
    sender = Dispatch(family().settings, None)
    sender.out_of_order("The receiver is stuck.")
    sender.close()
    assert [(notice.body, notice.is_urgent) for notice in sent] == [("The receiver is stuck.", True)] * 2


def test_a_delayed_high_is_unanswered_only_from_when_it_sounds():
    night = family(Recipient(command="a", delay_minutes=10), limits=Limits(high_delay_minutes=30))
    night.play(level(300, 10))
    assert (told(night, 0), told(night)) == ([(30, "High")], [(40, "High")])


@pytest.mark.parametrize(
    ("alarms", "words"),
    [
        ({"low_soon", "no_data"}, None),
        ({"urgent_low", "no_data_after_low"}, "a low or lost data at once."),
        ({"high"}, "an urgent low"),
    ],
)
def test_alarms_that_reach_nobody_are_pointed_out(alarms, words):
    problem = unheard([Recipient(command="a", alarms=frozenset(alarms))])
    assert words in problem if words else problem is None
    assert "an urgent low" in unheard([Recipient(command="a", delay_minutes=5)])


def test_a_failed_all_clear_is_tried_again_only_while_it_is_true(tmp_path, monkeypatch):
    monkeypatch.setattr(escalation, "COMMAND_ALL_CLEAR_S", escalation.ALL_CLEAR_S)
    monkeypatch.setattr(notify, "RETRIES_S", (0.02,))
    command = f'echo "$GLUCAST_TITLE" >> {tmp_path}/tries; test -z "$GLUCAST_ALL_CLEAR"'
    night = Night(model=None, recipients=(Recipient(command=command, alarms=frozenset({"urgent_low"})),))
    sender = Dispatch(night.settings, None)
    sender.alarm(night.read(50), False)
    for _ in range(2):
        night.true_s += 300
        sender.alarm(night.read(100), False)
    until(lambda: lines(tmp_path / "tries").count("All clear") > 1)
    night.true_s += 300
    sender.alarm(night.read(65), False)
    assert not sender.couriers[0]._standing
    tries = len(lines(tmp_path / "tries"))
    sender.alarm(night.play([90, 100]), False)
    until(lambda: len(lines(tmp_path / "tries")) > tries + 1)
    sender.close()


def test_a_replay_reaches_a_url_and_a_command_from_a_settings_file(cli, tmp_path):
    need_module("apprise")
    hook = Server(lambda request: (200, b""))
    Path(settings := tmp_path / "s.toml").write_text(
        f"""wearer = "Zoë $(touch x)"
        [notify]
        command = 'echo "$GLUCAST_WEARER $GLUCAST_ALARM" >> {tmp_path}/bedside'
        [[notify.recipients]]
        url = "{hook.url.replace("http", "json")}/hush"
        alarms = ["urgent_low"]
        delay_minutes = 10
        """
    )
    source = write_trace(tmp_path / "t.csv", [50, 49, 48, 90, 110, 130, 140])
    code, _, err = cli(
        "run", "--source", source, "--settings", settings, "--data-dir", tmp_path, "--page-port=0"
    )
    hook.close()
    alarm, all_clear = (request.content for request in hook.requests)
    assert (code, alarm["title"], all_clear["type"]) == (
        0,
        "Simulated: Zoë $(touch x): Urgent low",
        "success",
    )
    assert alarm["message"].endswith("Nobody has answered for 10 minutes.")
    assert lines(tmp_path / "bedside") == ["Zoë $(touch x) urgent_low"] * 3
    assert "Zoë" not in err and "hush" not in err


def test_whoever_heard_of_a_stuck_receiver_gets_the_all_clear_from_the_next_one(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "STUCK_S", 1)
    monkeypatch.setattr(escalation, "CLEAR_S", 0)
    heard, release = tmp_path / "heard", threading.Event()
    parent = Recipient(command=f'echo "$GLUCAST_TITLE" >> {heard}', alarms=PARENT.alarms, delay_minutes=10)
    with running(tmp_path, lambda status: release.wait(60), recipients=(parent,)) as receiver:
        receiver.source.send(100)
        until(lambda: lines(heard))
        receiver.stopping = True
        release.set()
    monkeypatch.setattr(dispatch, "STUCK_S", 60)
    with running(tmp_path, recipients=(parent,)) as receiver:
        until(lambda: receiver.status.reading)
        receiver.source.send(101)
        until(lambda: lines(heard) == ["No data", "All clear"])
