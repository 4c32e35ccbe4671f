"""The page in Chromium, at the size of a phone."""

import shutil
import threading
import time
from datetime import UTC, datetime, timedelta, timezone

import pytest

import glucast
from glucast.receiver import feed
from glucast.receiver.clocks import Moment
from glucast.sources.base import Sample
from receiver.scenario import INTO_AN_URGENT_LOW, SLOW_FALL, TREND, level, recovery_model, running, until
from support import need_module, need_tools

need_tools("chromium")
api = need_module("playwright.sync_api")
expect = api.expect
expect.set_options(timeout=30_000)

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
FLAGS += ["--disable-sync", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@pytest.fixture(scope="module")
def tab():
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        yield browser.new_page(viewport={"width": 360, "height": 700})


@pytest.fixture(autouse=True)
def no_script_errors_and_nothing_remembered(tab):
    errors = []
    tab.on("pageerror", lambda error: errors.append(error))
    yield
    tab.evaluate("localStorage.clear()")
    assert not errors


def show(tab, receiver, *trace, fragment="", **keywords):
    receiver.source.send(*trace, **keywords)
    until(lambda: receiver.status.reading)
    tab.goto(receiver.page.url + fragment)


def looks_stale(tab):
    struck = tab.locator("#value").evaluate("value => getComputedStyle(value).textDecorationLine")
    return struck == "line-through" and not tab.locator("polyline").count()


def test_it_shows_the_night_in_either_unit_and_snoozes(tab, tmp_path):
    glucast.save_model(TREND, tmp_path / "m.glucast")
    tab.goto("about:blank")
    requests, complaints = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", complaints.append)
    with running(tmp_path, model=tmp_path / "m.glucast") as receiver:
        receiver.source.script.put(lambda sink: sink.report("<img src=x> lost"))
        show(tab, receiver, 132, 124, 116, 108, 100, newest_age_s=70)
        expect(tab.locator("#banner")).to_have_text("Low soon")
        expect(tab.locator("#reading")).to_have_text("100↘")
        expect(tab.locator("#age")).to_have_text("mg/dL · falling · 1 min ago")
        expect(tab.locator("#outlook")).to_contain_text("Low in about 30 minutes if nothing is eaten")
        assert [tab.locator(shape).count() for shape in ("circle", ".untreated", "img", "b")] == [5, 1, 0, 0]
        assert "<img src=x> lost" in tab.inner_text("#problems")
        assert not looks_stale(tab) and tab.evaluate("document.documentElement.scrollWidth") <= 360
        tab.click("#units")
        tab.reload()
        expect(tab.locator("#value")).to_have_text("5.6")
        tab.click("#snooze")
        expect(tab.locator("#snooze")).to_contain_text("Snoozed for 30 min")
        assert receiver.status.snoozed_s
        assert all(url.startswith(receiver.page.url) for url in requests) and not complaints
    expect(tab.locator("#banner")).to_have_text("Receiver unreachable")
    assert looks_stale(tab) and tab.locator("#snooze").is_hidden() and not tab.inner_text("#outlook")


@pytest.fixture
def at_bedtime(tmp_path):
    """A receiver whose model always expects a recovery."""
    zone = timezone(timedelta(hours=(22 - datetime.now(UTC).hour + 12) % 24 - 12))
    glucast.save_model(recovery_model(), tmp_path / "m.glucast")
    with running(tmp_path, model=tmp_path / "m.glucast", timezone=zone) as receiver:
        yield receiver


def test_far_from_a_low_it_draws_the_usual_forecast(tab, at_bedtime):
    show(tab, at_bedtime, *level(110, 8))
    expect(tab.locator("#outlook")).to_contain_text("In 30 min: 130 (likely 114 to 146)")
    expect(tab.locator("#night")).to_be_visible()
    assert [tab.locator(shape).count() for shape in (".forecast", ".band", ".untreated")] == [1, 1, 0]


@pytest.mark.parametrize(
    ("trace", "banner", "words"),
    [
        (INTO_AN_URGENT_LOW, "Urgent low", "May be under 40 mg/dL in 30 minutes if nothing is eaten."),
        ([76, 77, 78, 79], "Low soon", "A low may come whatever the trend shows: about 70% chance"),
        (SLOW_FALL, "", "Could be low in about 30 minutes if nothing is eaten, or sooner."),
    ],
)
def test_near_a_low_it_draws_no_recovery(tab, at_bedtime, trace, banner, words):
    show(tab, at_bedtime, *trace)
    expect(tab.locator("#outlook")).to_contain_text(words)
    expect(tab.locator("#banner")).to_have_text(banner)
    expect(tab.locator("#night")).to_be_hidden()
    assert [tab.locator(shape).count() for shape in ("polyline", "polygon")] == [1, 0]
    colours = tab.evaluate(
        "['--tone', '--calm'].map(name => getComputedStyle(document.body).getPropertyValue(name))"
    )
    assert colours[0] != colours[1]
    # Down the screen is down in glucose.
    heights = [float(point.split(",")[1]) for point in tab.get_attribute(".untreated", "points").split()]
    assert len(heights) == 5 and heights == sorted(heights)
    assert "if nothing is eaten" in tab.text_content("#chart") and "130" not in tab.inner_text("#now")


def test_the_words_of_a_low_follow_the_switch_of_units(tab, at_bedtime):
    show(tab, at_bedtime, *INTO_AN_URGENT_LOW)
    tab.click("#units")
    expect(tab.locator("#outlook")).to_contain_text("under 2.2 mmol/L")


def test_the_minutes_to_a_low_run_down_on_an_open_page(tab, at_bedtime, monkeypatch):
    show(tab, at_bedtime, *SLOW_FALL)
    expect(tab.locator("#outlook")).to_contain_text("in about 30 minutes")
    now = feed.machine_now
    monkeypatch.setattr(feed, "machine_now", lambda: Moment(*(clock_s + 600 for clock_s in now())))
    expect(tab.locator("#outlook")).to_contain_text("in about 20 minutes")
    monkeypatch.setattr(feed, "machine_now", lambda: Moment(*(clock_s + 1300 for clock_s in now())))
    expect(tab.locator("#outlook")).to_have_text("A low was threatened at that reading.")
    assert looks_stale(tab)


@pytest.mark.parametrize("hour", [22, 12])
def test_the_night_is_shown_at_bedtime_alone(tab, tmp_path, hour):
    zone = timezone(timedelta(hours=(hour - datetime.now(UTC).hour + 12) % 24 - 12))
    glucast.save_model(TREND, tmp_path / "m.glucast")
    with running(tmp_path, model=tmp_path / "m.glucast", timezone=zone) as receiver:
        show(tab, receiver, *[80] * 5)
        expect(tab.locator("#value")).to_have_text("80")
        expect(tab.locator("#night")).to_have_text("Chance of a low within 7 h: about 20%" * (hour == 22))
    expect(tab.locator("#night")).to_be_hidden()


def test_it_shows_the_lower_of_two_sensors_and_says_that_they_disagree(tab, tmp_path):
    now_s = time.time()
    samples = [Sample(now_s - 20, 49, 20, stream="A"), Sample(now_s - 10, 85, 10, stream="B")]
    with running(tmp_path, units="mmol/L") as receiver:
        receiver.source.script.put(lambda sink: (sink.advise(["The battery is low."]), sink.deliver(samples)))
        until(lambda: receiver.status.reading)
        tab.goto(receiver.page.url)
        expect(tab.locator("#banner")).to_have_text("Urgent low")
        expect(tab.locator("#value")).to_have_text("2.7")
        first = tab.locator("#problems li").first
        expect(first).to_have_text(
            "Two sensors or uploaders disagree: one says 2.7 mmol/L, and the other 4.7 mmol/L."
        )
        expect(first).to_be_in_viewport()
        expect(tab.locator("#problems")).to_contain_text("The battery is low.")


def test_old_data_looks_stale(tab, tmp_path):
    with running(tmp_path) as receiver:
        show(tab, receiver, *level(100, 20), newest_age_s=1500)
        expect(tab.locator("#banner")).to_have_text("No data")
        assert looks_stale(tab)


def test_a_stuck_receiver_looks_stale_though_its_server_answers(tab, tmp_path):
    release = threading.Event()
    with running(tmp_path, show=lambda status: release.wait()) as receiver:
        show(tab, receiver, *level(100, 20))
        expect(tab.locator("#value")).to_have_text("100")
        receiver._pipeline.judged_s -= 8
        expect(tab.locator("#banner")).to_have_text("Receiver not responding")
        assert looks_stale(tab)
        release.set()


def test_the_token_goes_in_the_fragment(tab, tmp_path):
    with running(tmp_path, page_token="0123456789abcdef") as receiver:
        show(tab, receiver, 39)
        expect(tab.locator("#banner")).to_contain_text("#token=")
        tab.goto(f"{receiver.page.url}#token=0123456789abcdef")
        expect(tab.locator("#value")).to_have_text("LOW")


def test_a_page_of_another_origin_cannot_snooze(tab, tmp_path):
    with running(tmp_path / "a") as receiver, running(tmp_path / "b") as other:
        show(tab, receiver, 50)
        tab.route(other.page.url, lambda route: route.fulfill(body="<p>elsewhere", content_type="text/html"))
        tab.goto(other.page.url)
        tab.evaluate(
            """url => Promise.allSettled(["no-cors", "cors"].map(mode =>
                fetch(url, {
                    method: "POST", mode, body: "{}", headers: {"Content-Type": "application/json"},
                })))""",
            f"{receiver.page.url}snooze",
        )
        assert not receiver.status.snoozed_s
