"""A second source behind the first."""

import json

import pytest

import glucast
from glucast.receiver import dispatch
from glucast.receiver.limits import NightLimits
from glucast.receiver.models import load_models
from glucast.receiver.stream import FALLBACK
from receiver.scenario import Night, ask, level, meal_model, running, until
from receiver.test_run import write_trace
from sources.stand_ins import NOW_S, Nightscout, Server, XDrip, trace


def play(night, first, second, late_minutes=0, skew_s=0):
    """A reading from each, or None, every 5 minutes. Returns the statuses."""
    statuses, due = [], []
    for own, other in zip(first, second, strict=True):
        due.append(own)
        if other:
            sample = night.sample(other, stream=FALLBACK)
            night.deliver(sample._replace(time_s=sample.time_s + skew_s))
        if len(due) > late_minutes // 5 and (own := due.pop(0)):
            night.read(own, late_minutes)
        statuses.append(night.status)
        night.wait(5)
    return statuses


FALL = [*level(140, 8), *range(136, 50, -6)]


@pytest.mark.parametrize("late_minutes", [0, 5])
@pytest.mark.parametrize("stops_at", [3, 14, 99])
def test_a_twin_carries_on_with_the_same_forecasts_and_alarms(stops_at, late_minutes):
    alone, both = Night(load_models(None)), Night(load_models(None))
    expected = play(alone, FALL, [None] * len(FALL))
    found = play(
        both, [glucose if row < stops_at else None for row, glucose in enumerate(FALL)], FALL, late_minutes
    )
    assert [status.forecast for status in found] == [status.forecast for status in expected]
    assert both.sounded == alone.sounded and both.stored == alone.stored
    assert found[-1].is_on_fallback == (stops_at < 99)


@pytest.mark.parametrize("skew_s", [0, 7200, -7200])
def test_the_model_moves_to_another_trace_while_the_first_is_silent_and_returns_with_no_warm_up(skew_s):
    night = Night()
    first = [*level(120, 8), *[None] * 8, *level(120, 8)]
    statuses = play(night, first, level(110, 24), skew_s=skew_s)
    shown = [status.reading.glucose_mg_dl // 10 for status in statuses]
    assert shown[4:8] == [12] * 4 and shown[10:16] == [11] * 6 and shown[19:] == [12] * 5
    assert all(status.forecast.ready for status in statuses[13:]) and not night.sounded
    assert [status.is_on_fallback for status in statuses] == [False] * 12 + [True] * 4 + [False] * 8
    assert all(abs(status.change()[0]) == 1 for status in statuses if status.change())
    assert statuses[-1].now_s == night.true_s - 300


def test_a_low_on_either_sounds_and_no_data_only_when_both_are_silent():
    night = Night(model=None)
    play(night, [100, 101, 100, None, None, None, None, None], [100, 80, 60, 80, 100, 101, 100, 101])
    night.wait(20)
    assert night.sounded == [(10, "low"), (55, "no_data")]


@pytest.mark.parametrize("late_minutes", [5, 15, 40])
def test_a_twin_that_lags_does_not_repeat_a_low_that_has_ended(late_minutes):
    dip = [*level(100, 10), 80, 62, 50, 48, 60, 75, 90, *level(110, 10)]
    alone, both = Night(model=None), Night(model=None)
    play(alone, dip, [None] * len(dip))
    statuses = play(both, dip, dip, late_minutes)
    assert both.sounded == alone.sounded and not any(status.other_mg_dl for status in statuses)


def test_a_second_sensor_is_not_taken_for_a_twin_because_both_read_low():
    night = Night(model=None)
    assert play(night, [39, 39, 39, None], [39, 39, 39, 80])[-1].alarm == "urgent_low"


def test_a_frozen_source_neither_keeps_the_clock_nor_comes_back_as_fresh():
    """Its server repeats one answer, with its date, and the readings end on a low."""
    night = Night(model=None, night=NightLimits())
    play(night, [70, 60], [70, 60])
    frozen = [night.sample(glucose, 10 - 5 * row) for row, glucose in enumerate([70, 60, 50])]
    for glucose in [50, 80, *level(110, 80)]:
        night.deliver(night.sample(glucose, stream=FALLBACK))
        night.deliver(*frozen)
        night.true_s += 300
    assert night.sounded == [(5, "low"), (10, "urgent_low")]
    assert night.look().now_s == night.true_s and night.status.profile.is_night


def test_a_source_that_was_frozen_before_the_start_gives_up_the_clock():
    night = Night(model=None)
    frozen = night.sample(100)._replace(time_s=night.true_s - 6 * 3600)
    for glucose in level(110, 7):
        night.true_s += 300
        night.deliver(night.sample(glucose, stream=FALLBACK))
        night.deliver(frozen)
    assert night.status.now_s == night.true_s


@pytest.fixture
def serve():
    servers = []
    yield lambda site: servers.append(Server(site)) or servers[-1].url
    for server in servers:
        server.close()


def test_a_live_receiver_says_that_it_is_on_its_fallback_and_when_that_fails(tmp_path, serve, monkeypatch):
    site, faults = Nightscout({NOW_S - 60: 50}), []
    monkeypatch.setattr(dispatch.Dispatch, "faults", lambda self, present: faults.extend(present))
    with running(
        tmp_path, fallback=f"nightscout:{serve(site)}", fallback_options={"poll_seconds": 1}
    ) as receiver:
        receiver.source.script.put(lambda sink: sink.report("the server did not answer in time"))
        until(
            lambda: receiver.status.is_on_fallback and "in time" in str(receiver.status.problems) and faults
        )
        fields = ask(f"{receiver.page.url}status.json")[1]
        assert (fields["alarm"], fields["on_fallback"], fields["fallback"]) == (
            "urgent_low",
            True,
            "nightscout at 127.0.0.1",
        )
        assert fields["problems"][:2] == [
            "Readings are coming only from the fallback, nightscout at 127.0.0.1.",
            "The source, scripted <b>sensor</b>, has a problem: the server did not answer in time.",
        ]
        assert faults[0] == fields["problems"][0]
        assert all(problem[0].isupper() and problem.endswith(".") for problem in fields["problems"])
        site.fault = 500, b""
        until(lambda: "The fallback, nightscout at 127.0.0.1, has a problem" in str(receiver.status.problems))


@pytest.mark.parametrize(("faults", "code"), [((500, None), 0), ((None, 500), 0), ((500, 500), 2)])
def test_a_look_fails_only_if_both_do(cli, tmp_path, serve, faults, code):
    sites = XDrip(trace(12)), Nightscout(trace(12))
    for site, fault in zip(sites, faults, strict=True):
        site.fault = fault and (fault, b"")
    (tmp_path / "s.toml").write_text(
        f"source.name = 'xdrip:{serve(sites[0])}'\nfallback.name = 'nightscout:{serve(sites[1])}'"
    )
    found, out, err = cli(
        "run", "--settings", tmp_path / "s.toml", "--data-dir", tmp_path, "--once", "--json"
    )
    assert found == code and "HTTP 500" in err and (code or json.loads(out)["glucose"] == 80)


def test_a_fallback_that_cannot_work_is_refused_at_the_start_and_a_replay_does_without_it(
    cli, tmp_path, serve
):
    (tmp_path / "s.toml").write_text("fallback.name = 'nightscout:ftp://hush'")
    flags = "--settings", tmp_path / "s.toml", "--data-dir", tmp_path, "--once"
    code, _, err = cli("run", "--source", f"nightscout:{serve(Nightscout({}))}", *flags)
    assert code == 2 and err.startswith("glucast: fallback: ") and "hush" not in err
    assert cli("run", "--source", write_trace(tmp_path / "t.csv", [100]), *flags)[0] == 0


def test_meals_and_insulin_come_from_the_fallback_if_the_first_source_has_none(tmp_path, serve):
    glucast.save_model(meal_model(), model := tmp_path / "m.glucast")
    site, paths = Nightscout(trace(3)), []
    url = serve(lambda request: paths.append(request.path) or site(request))
    with running(tmp_path, model=model, fallback=f"nightscout:{url}") as receiver:
        until(lambda: any("treatments" in path for path in paths))
        assert receiver.source.resumes[0].logbook_s is None
