import json
import math
import subprocess
import sys
from itertools import pairwise, product

import pytest

from glucast.sources.base import Resume, SourceError
from glucast.sources.polling import make_entry
from sources.stand_ins import DAY_S, NOW_S, Juggluco, Nightscout, Sink, XDrip, fetched, trace


@pytest.fixture
def connect(serve, source):
    def run(site, form="nightscout:{}", **options):
        server = serve(site)
        return source(form.format(server.url), **options), server

    return run


def since(readings, time_s):
    return {when: glucose for when, glucose in readings.items() if when >= time_s}


@pytest.mark.parametrize("most", [10_000, 100])
def test_a_first_run_pages_through_a_week_and_ages_it_by_the_servers_clock(connect, most):
    site = Nightscout(trace(8 * 96, 900))
    site.most = most
    sink = fetched(connect(site)[0])
    assert sink.readings == since(site.readings, NOW_S - 7 * DAY_S)
    assert {sample.time_s + sample.age_s for batch in sink.batches for sample in batch} == {NOW_S}
    assert sink.problems == [None]


@pytest.mark.parametrize(("newest_s", "days"), [(NOW_S - 2 * DAY_S, 3), (NOW_S + 99 * DAY_S, 1)])
def test_a_restart_reads_from_a_day_before_it_left_off(connect, newest_s, days):
    site = Nightscout(trace(8 * 96, 900))
    assert fetched(connect(site)[0], newest_s).readings == since(site.readings, NOW_S - days * DAY_S)


def test_a_fast_feed_is_whole_for_a_day_and_thinned_before_that(connect):
    site = Nightscout(trace(2 * 1440, 60))
    readings = fetched(connect(site)[0]).readings
    assert since(readings, NOW_S - DAY_S) == since(site.readings, NOW_S - DAY_S)
    older_s = sorted(when for when in readings if when <= NOW_S - DAY_S)
    assert older_s[0] == NOW_S - 2 * DAY_S and len(older_s) < 300
    assert max(later - first for first, later in pairwise(older_s)) == 300


def test_the_real_sample_arrives_without_new_gaps_and_with_its_true_lows(connect, shared):
    rows = json.loads((shared / "samples/nightscout/entries.json").read_text())
    site = Nightscout({})
    site.entries, site.now_s = lambda: rows, rows[0]["date"] // 1000
    readings = fetched(connect(site)[0]).readings
    sent = {row["date"] / 1000: row["sgv"] for row in rows}
    assert readings.items() <= sent.items()
    # Only readings from its stretches at 1 or 2 minutes are thinned.
    for earlier_s, later_s in pairwise(sorted(readings)):
        assert later_s - earlier_s < 330 or not any(earlier_s < when < later_s for when in sent)
    assert (min(readings), max(readings)) == (min(sent), max(sent))
    assert {32, 34} <= set(readings.values())


def test_a_server_that_ignores_the_filter_is_not_paged_for_ever(connect):
    site = Nightscout(trace(30))
    site.fault = 200, site.entries()
    source, server = connect(site)
    assert fetched(source).readings == site.readings
    assert len(server.requests) == 3


def test_codes_and_rubbish_are_left_out_and_lows_are_kept(connect):
    kept = [(34, 34), (14, 14), (39, 39), ("LOW", 39), ("High", 401), ("120", 120), (99.5, 99.5), (501, 501)]
    dropped = [0, 1, 2, 3, 5, 6, 9, 10, 12, 13, -50, 5000, 10**400, True, None, "", "NaN", [], {}]
    values = [sent for sent, _ in kept] + dropped
    rows = [{"date": (NOW_S - 60 * row) * 1000, "sgv": value} for row, value in enumerate(values)]
    rows += [None, 7, {"sgv": 50}, {"date": "today", "sgv": 50}, {"date": NOW_S, "sgv": 50}]
    rows += [{"date": NOW_S * 1000 - 1, "sgv": 50} | extra for extra in ({"type": "cal"}, {"isValid": False})]
    site = Nightscout({})
    site.fault = 200, rows
    expected = {NOW_S - 60 * row: glucose for row, (_, glucose) in enumerate(kept)}
    assert fetched(connect(site)[0]).readings == expected


def test_any_json_gives_a_sound_entry_or_none():
    numbers = [0, -1, 13.9, 14, 1000, 1000.1, 1e308, 10**400, math.inf, -math.inf, math.nan, NOW_S * 1000]
    values = [*numbers, *map(str, numbers), None, True, False, "", " low ", "\0", "\ud800", "²", [], [99], {}]
    entries = {make_entry(date, glucose) for date, glucose in product(values, repeat=2)}
    found = {entry and (entry.time_s, entry.glucose_mg_dl) for entry in entries}
    assert found == {None, *((NOW_S, glucose) for glucose in (None, 14, 39, 1000))}


@pytest.mark.parametrize("ahead", [1, 30, 1200])
def test_entries_from_the_future_hide_nothing(connect, follow, ahead):
    present = trace(600)
    site = Nightscout(present | trace(ahead, end_s=NOW_S + 40 * DAY_S))
    sink = Sink()
    follow(connect(site)[0], sink, Resume(), 2, [lambda: site.readings.update({NOW_S: 52})])
    timely = {
        sample.time_s: sample.glucose_mg_dl for batch in sink.batches for sample in batch if sample.age_s >= 0
    }
    assert timely == present | {NOW_S: 52}
    assert not sink.problems


@pytest.mark.parametrize(("kind", "form"), [(Nightscout, "nightscout:{}"), (XDrip, "xdrip:{}")])
def test_a_fast_clock_is_reported_and_its_readings_have_negative_ages(connect, kind, form):
    site = kind(trace(36, end_s=NOW_S + 4 * 3600))
    sink = fetched(connect(site, form)[0])
    assert [sample.age_s for sample in sink.batches[0]] == sorted(
        (NOW_S - when for when in site.readings), reverse=True
    )
    assert "dated in the future" in sink.problems[0]


def test_a_backlog_is_read_at_once_and_a_late_upload_within_half_an_hour(connect, follow):
    whole = trace(288)
    late = dict(list(whole.items())[150:160])
    site = Nightscout({when: whole[when] for when in list(whole)[100:] if when not in late})
    sink, seen = Sink(), []
    steps = [
        lambda: site.readings.update(since(whole, NOW_S - 100 * 300)),
        lambda: (seen.append(sink.readings), site.readings.update(late)),
    ]
    source, server = connect(site, poll_seconds=300)
    follow(source, sink, Resume(), 8, steps)
    assert seen[0].keys() == whole.keys() - late.keys()
    assert sink.readings == whole
    assert sum(request.query["count"] == "24" for request in server.requests) == 8


def test_a_failing_history_neither_hides_a_low_nor_slows_the_polls(connect, follow):
    site = Nightscout(trace(100) | {NOW_S: 48})
    answer, sink = site.answer, Sink()
    site.answer = lambda request: answer(request) if request.query["count"] == "24" else (500, b"")
    assert fetched(connect(site)[0]).readings[NOW_S] == 48
    waits_s = follow(connect(site)[0], sink, Resume(), 12, [lambda: setattr(site, "answer", answer)])
    assert sink.batches[0][-1].glucose_mg_dl == 48
    assert set(waits_s) == {30}
    assert "older readings are missing" in sink.problems[0] and sink.problems[1:] == [None]
    assert sink.readings == site.readings


def test_an_outage_is_reported_once_backed_off_from_and_cleared(connect, follow):
    site, sink = Nightscout(trace(5)), Sink()
    site.fault = 502, b""
    steps = [lambda: None] * 4 + [lambda: setattr(site, "fault", None)]
    assert follow(connect(site)[0], sink, Resume(), 6, steps) == [30, 60, 120, 180, 180, 30]
    assert sink.problems == ["the server answered HTTP 502", None]
    assert sink.readings == site.readings


@pytest.mark.parametrize(
    ("header", "wait_s"),
    [("900", 900), ("1", 120), ("999999", 3600), ("Sun, 13 Sep 2020 12:36:40 GMT", 600), ("?", 120)],
)
def test_a_request_for_a_pause_is_kept_to_within_reason(connect, follow, header, wait_s):
    site = Nightscout({})
    site.fault = 429, b"", {"Retry-After": header}
    assert follow(connect(site)[0], Sink(), Resume()) == [wait_s]


@pytest.mark.parametrize(
    ("readings", "problem"),
    [
        ({}, "no readings"),
        ({NOW_S - 3600: 100}, "no new reading"),
        ({NOW_S - 3600: 100, 4_000_000_000: 60}, "no new reading"),
        ({NOW_S - 3600: 100, NOW_S: 5}, "warming up"),
    ],
)
def test_a_server_without_a_fresh_reading_is_explained(connect, readings, problem):
    assert problem in fetched(connect(Nightscout(readings))[0]).problems[0]


@pytest.mark.parametrize(
    ("need", "form", "options"),
    [
        ("token", "nightscout:{}", {"token": "a&b c"}),
        ("token", "nightscout:{}/?token=a%26b+c", {}),
        ("token", "nightscout:{}/api/v1/entries.json?count=5&token=a%26b+c", {"api_secret": "unsent"}),
        ("secret", "nightscout:{}/api/v1/", {"api_secret": "a&b c"}),
    ],
)
def test_credentials_come_from_the_settings_or_the_address(connect, need, form, options):
    site = Nightscout(trace(3))
    setattr(site, need, "a&b c")
    source, server = connect(site, form, **options)
    assert fetched(source).readings == site.readings
    assert source.name == "nightscout at 127.0.0.1"
    assert ("api-secret" in server.requests[0].headers) == (need == "secret")


def test_a_login_in_the_address_is_the_secret_or_a_proxys_password(serve, source):
    site = Nightscout(trace(3))
    server = serve(site)
    fetched(source("nightscout:" + server.url.replace("//", "//Aladdin:open%20sesame@")))
    assert server.requests[0].headers["Authorization"] == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="
    site.secret = "p@ss"
    assert fetched(source("nightscout:" + server.url.replace("//", "//p%40ss@"))).readings == site.readings


def test_a_wrong_token_is_reported_and_not_hammered(connect, follow):
    site, sink = Nightscout(trace(3)), Sink()
    site.token = "right"
    source, server = connect(site, "nightscout:{}?token=hunter2")
    assert follow(source, sink, Resume(), 3) == [300] * 3
    assert len(server.requests) == 3
    assert "check the token" in sink.problems[0] and "hunter2" not in sink.problems[0]
    with pytest.raises(SourceError, match="HTTP 401"):
        fetched(source)


@pytest.mark.parametrize(("secret", "token"), [(None, None), ("sesame", None), ("sesame", "left over")])
def test_xdrip_gives_its_thousand_readings_whatever_the_sensor(connect, secret, token):
    site = XDrip(trace(1200))
    site.secret, site.sensor_start_s = secret, NOW_S - 3600
    source, _ = connect(site, "xdrip:{}/sgv.json", api_secret=secret, token=token)
    assert fetched(source).readings == trace(1000)
    with pytest.raises(SourceError, match="left out if the app has none"):
        fetched(connect(site, "xdrip:{}", api_secret="another")[0])


@pytest.mark.parametrize(
    ("form", "options"),
    [("xdrip:{}/hunter2/", {}), ("xdrip:{}?token=hunter2", {}), ("xdrip:{}", {"api_secret": "hunter2"})],
)
def test_juggluco_gives_every_minute_and_the_phones_clock(connect, form, options):
    site = Juggluco(trace(90, 60))
    site.secret, site.sensor_start_s = "hunter2", NOW_S - 3600
    source, _ = connect(site, form, **options)
    sink = fetched(source)
    assert sink.readings == site.readings
    assert sink.batches[0][-1].age_s == 60
    assert "hunter2" not in source.name
    site.readings = {}
    assert "no readings" in fetched(source).problems[0]


def test_without_any_clock_the_age_is_left_open(connect):
    site = XDrip(trace(3))
    site.dated = False
    assert [sample.age_s for sample in fetched(connect(site, "xdrip:{}")[0]).batches[0]] == [None] * 3


@pytest.mark.parametrize(
    ("spec", "root"),
    [
        ("xdrip:127.0.0.1", "http://127.0.0.1:17580"),
        ("xdrip:http://[::1]/", "http://[::1]:17580"),
        ("nightscout:127.0.0.1/my site/", "https://127.0.0.1/my%20site"),
    ],
)
def test_an_address_is_completed(source, spec, root):
    assert source(spec)._root == root


@pytest.mark.parametrize(
    ("spec", "options", "cause"),
    [
        ("http://127.0.0.1/?token=hunter2", {}, "must be ble, "),
        ("nightscout", {}, "nightscout:URL"),
        ("librelinkup:hunter2", {}, "must be ble, "),
        ("nightscout:file:///hunter2", {}, "web address"),
        ("nightscout:http://127.0.0.1:hunter2", {}, "web address"),
        ("xdrip:http://[hunter2", {}, "web address"),
        ("xdrip:127.0.0.1 hunter2", {}, "web address"),
        ("xdrip:127.0.0.1", {"poll_seconds": 0}, "poll_seconds"),
        ("xdrip:127.0.0.1", {"poll_seconds": float("nan")}, "poll_seconds"),
    ],
)
def test_bad_settings_are_refused_without_being_quoted(source, spec, options, cause):
    with pytest.raises(SourceError, match=cause) as caught:
        source(spec, **options)
    assert "hunter2" not in str(caught.value)


def test_the_receiver_sounds_a_fresh_low_though_this_machines_clock_is_years_out(serve, cli, tmp_path):
    server = serve(Nightscout(trace(100, end_s=NOW_S - 600) | {NOW_S - 300: 34, NOW_S: 5}))
    code, out, _ = cli(
        "run", "--source", f"nightscout:{server.url}", "--once", "--json", "--data-dir", tmp_path
    )
    row = json.loads(out)
    assert (code, row["glucose"], row["alarm"]) == (0, 34, "urgent_low")
    assert row["forecast_30"] is not None


def test_a_source_loads_no_other_sources_library():
    script = (
        "import sys; from glucast.sources import *; "
        "options = SourceOptions('.', token='hunter2', password='hunter2', api_secret='hunter2'); "
        "open_source('nightscout:127.0.0.1', options); print(options, *sys.modules)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert not {"requests", "pydantic", "bleak", "asyncio", "glucast.readers"} & set(printed.split())
    assert "glucast.sources.nightscout" in printed and "hunter2" not in printed
