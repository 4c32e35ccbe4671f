"""What the page says, in Chromium at the size of a phone."""

import threading
import time
from datetime import UTC, datetime, timedelta, timezone

import pytest

import glucast
from glucast.receiver import feed
from glucast.receiver.clocks import Moment
from glucast.receiver.limits import Limits
from glucast.sources.base import Sample
from receiver import chromium
from receiver.chromium import answer, cut_off, dots, expect, faults, looks_stale, poll, send, show, style
from receiver.scenario import INTO_AN_URGENT_LOW, SLOW_FALL, TREND, level, recovery_model, running, until

engine, browser, tab = chromium.engine, chromium.browser, chromium.tab


def test_it_shows_the_night_in_either_unit_and_snoozes(tab, tmp_path):
    glucast.save_model(TREND, tmp_path / "m.glucast")
    requests, complaints = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: complaints.append(message.text))
    zone = timezone(timedelta(hours=5, minutes=30))
    with running(tmp_path, model=tmp_path / "m.glucast", timezone=zone, wearer="<b>Ana</b>") as receiver:
        receiver.source.script.put(lambda sink: sink.report("<img src=x> lost"))
        show(tab, receiver, 132, 124, 116, 108, 100, newest_age_s=70)
        expect(tab.locator("#banner")).to_have_text("Low soon")
        expect(tab.locator("#reading")).to_have_text("100↘")
        expect(tab.locator("#change")).to_have_text("mg/dL · falling · \N{MINUS SIGN}8 in 5 min")
        taken = datetime.fromtimestamp(receiver.status.reading.time_s, zone)
        expect(tab.locator("#age")).to_have_text(f"{taken:%H:%M} · 1 min ago")
        expect(tab.locator("#wearer")).to_have_text("<b>Ana</b>")
        expect(tab.locator("#outlook")).to_contain_text("Low in about 30 minutes if nothing is eaten")
        assert [tab.locator(shape).count() for shape in (".untreated", "img", "b")] == [1, 0, 0]
        assert dots(tab) == 5
        assert "<img src=x> lost" in tab.inner_text("#problems")
        assert not looks_stale(tab)
        tab.click("#units")
        tab.reload()
        expect(tab.locator("#value")).to_have_text("5.6")
        expect(tab.locator("#change")).to_contain_text("\N{MINUS SIGN}0.4 in 5 min")
        tab.click("#snooze")
        expect(tab.locator("#snooze")).to_have_text("Snoozed: 30 min left")
        assert receiver.status.snoozed_s
        assert all(url.startswith(receiver.page.url) for url in requests) and not complaints
    poll(tab)
    expect(tab.locator("#banner")).to_have_text("Receiver unreachable after a low")
    expect(tab.locator("#problems li").first).to_contain_text("The receiver does not answer. Check glucose")
    expect(tab.locator("#outlook")).to_have_text("A low was threatened at that reading.")
    assert looks_stale(tab)


@pytest.mark.parametrize(
    ("step", "arrow"), [(-20, "↓"), (-10, "↓"), (-5, "↘"), (-4, "→"), (5, "↗"), (20, "↑")]
)
def test_the_arrow_turns_at_the_same_rate_for_a_fall_as_for_a_rise(tab, tmp_path, step, arrow):
    with running(tmp_path) as receiver:
        show(tab, receiver, *(150 - step * slot for slot in (3, 2, 1, 0)))
        expect(tab.locator("#reading")).to_have_text(f"150{arrow}")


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


def wait_for_age(tab, receiver, age_s):
    receiver.source.script.put(lambda sink: sink.wake())
    until(lambda: receiver.status.age_s > age_s - 10)
    poll(tab)


def test_the_minutes_to_a_low_run_down_on_an_open_page(tab, at_bedtime, monkeypatch):
    show(tab, at_bedtime, *SLOW_FALL)
    expect(tab.locator("#outlook")).to_contain_text("in about 30 minutes")
    now = feed.machine_now
    monkeypatch.setattr(feed, "machine_now", lambda: Moment(*(clock_s + 600 for clock_s in now())))
    wait_for_age(tab, at_bedtime, 600)
    expect(tab.locator("#outlook")).to_contain_text("in about 20 minutes")
    monkeypatch.setattr(feed, "machine_now", lambda: Moment(*(clock_s + 1300 for clock_s in now())))
    wait_for_age(tab, at_bedtime, 1300)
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
        assert ("dim" in tab.get_attribute("body", "class")) == (hour == 22)
    poll(tab)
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
        expect(tab.locator("#problems")).to_contain_text("The battery is low.")


def test_a_stuck_receiver_looks_stale_though_its_server_answers(tab, tmp_path):
    release = threading.Event()
    with running(tmp_path, show=lambda status: release.wait()) as receiver:
        show(tab, receiver, *level(100, 20))
        expect(tab.locator("#value")).to_have_text("100")
        receiver._pipeline.judged_s -= 8
        poll(tab)
        expect(tab.locator("#banner")).to_have_text("Receiver not responding")
        assert looks_stale(tab)
        release.set()


def test_the_token_goes_in_the_fragment(tab, tmp_path):
    with running(tmp_path, page_token="0123456789abcdef") as receiver:
        show(tab, receiver, 39)
        expect(tab.locator("#banner")).to_have_text("Token needed")
        expect(tab.locator("#problems")).to_contain_text("Add #token=")
        tab.goto(f"{receiver.page.url}#token=0123456789abcdef")
        expect(tab.locator("#value")).to_have_text("LOW")
        tab.goto(receiver.page.url)
        expect(tab.locator("#value")).to_have_text("LOW")
        tab.click("#more")
        expect(tab.locator("#log")).to_contain_text("Urgent low")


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


def test_what_is_not_a_status_does_not_pass_for_a_quiet_night(tab, tmp_path):
    with running(tmp_path) as receiver:
        show(tab, receiver, 100)
        expect(tab.locator("#value")).to_have_text("100")
        tab.route("**/status.json", lambda route: route.fulfill(json={"hello": "world"}))
        poll(tab)
        expect(tab.locator("#banner")).to_have_text("Receiver not understood")
        assert looks_stale(tab)


def test_lost_data_after_a_low_looks_as_serious_as_the_low(tab, tmp_path):
    def look():
        return style(tab, "#alarm", "background-color"), style(tab, "#reading", "color")

    with running(tmp_path / "a") as low, running(tmp_path / "b") as lost, running(tmp_path / "c") as plain:
        show(tab, low, 62)
        expect(tab.locator("#banner")).to_have_text("Low")
        red = look()
        cut_off(tab)
        assert look() == red
        tab.unroute("**/status.json")
        show(tab, lost, 70, 62, newest_age_s=1500)
        expect(tab.locator("#banner")).to_have_text("No data after a low")
        assert look() == red and looks_stale(tab)
        answer(tab, lost, ringing=False)
        expect(tab.locator("#state")).to_have_text("About to ring")
        assert look() == red
        tab.unroute("**/status.json")
        show(tab, plain, 100, 101, newest_age_s=1500)
        expect(tab.locator("#banner")).to_have_text("No data")
        assert not set(look()) & set(red) and looks_stale(tab)


def test_shown_ringing_and_snoozed_differ_in_words_and_in_form(tab, tmp_path):
    def form():
        is_filled = style(tab, "#alarm", "background-color") == style(tab, "#reading", "color")
        return is_filled, style(tab, "#alarm", "border-top-style")

    limits = Limits(low_mg_dl=80, urgent_high_mg_dl=350, high_delay_minutes=30)
    with running(tmp_path, limits=limits, timezone=timezone(timedelta(hours=-3))) as receiver:
        show(tab, receiver, 340)
        expect(tab.locator("#state")).to_have_text("Rings in 30 min if it lasts")
        assert form() == (False, "solid") and tab.is_hidden("#snooze")
        assert "80" in tab.locator("#chart .level").all_text_contents()
        send(tab, receiver, 360)
        expect(tab.locator("#banner")).to_have_text("Urgent high")
        expect(tab.locator("#state")).to_have_text("Ringing")
        assert form() == (True, "solid") and style(tab, "#screen", "animation-name", "::after") == "ring"
        tab.emulate_media(reduced_motion="reduce")
        assert style(tab, "#screen", "animation-name", "::after") == "none"
        tab.click("#snooze")
        expect(tab.locator("#state")).to_contain_text("Snoozed until")
        assert form() == (False, "dashed")
        now_s = datetime(2026, 5, 1, 6, 0, tzinfo=UTC).timestamp()
        answer(tab, receiver, now_s=now_s, snooze_left_s=1830, night=True)
        expect(tab.locator("#state")).to_have_text("Snoozed until 03:30")
        expect(tab.locator("#chart")).to_contain_text("Night limits")


def test_the_range_of_history_is_remembered_and_not_fetched_or_drawn_in_vain(tab, tmp_path):
    fetched = []
    tab.on("request", lambda request: fetched.append(request.url.rpartition("/")[2]))
    tab.clock.install()
    with running(tmp_path) as receiver:
        show(tab, receiver, *level(110, 280), newest_age_s=100)
        until(lambda: dots(tab) == 36)
        tab.click("#ranges >> text=24 h")
        until(lambda: dots(tab) == 280)
        fetched.clear()
        tab.reload()
        until(lambda: dots(tab) == 280)
        tab.evaluate(
            "window.draws = 0; new MutationObserver(() => draws++).observe(chart, {childList: true})"
        )
        for _ in range(8):
            with tab.expect_response("**/status.json"):
                tab.clock.fast_forward(2000)
        # The minute may have turned.
        assert fetched.count("history.json") == 1 and tab.evaluate("draws") <= 2
        with tab.expect_response("**/history.json"):
            tab.clock.fast_forward(60_000)


@pytest.mark.parametrize(
    ("date", "offsets_h", "labels"),
    [
        ((2026, 3, 29), (1, 2), ["00:00", "01:00", "03:00", "04:00", "05:00", "06:00"]),
        ((2026, 10, 25), (2, 1), ["01:00", "02:00", "02:00", "03:00", "04:00", "05:00"]),
    ],
)
def test_the_axis_and_the_log_follow_a_change_of_summer_time(tab, tmp_path, date, offsets_h, labels):
    change_s = datetime(*date, 1, tzinfo=UTC).timestamp()
    now_s = change_s + 3 * 3600 + 2700
    readings = [
        [s, 100, 3600 * offsets_h[s >= change_s]] for s in range(int(now_s) - 30_020, int(now_s), 300)
    ]
    log = [
        {"time_s": s, "utc_offset_s": offset_s, "alarm": "low", "glucose": 63, "text": "<i>Low</i> sounded."}
        for s, offset_s in ((change_s - 1800, 3600 * offsets_h[0]), (change_s + 600, 3600 * offsets_h[1]))
    ]
    tab.route("**/history.json", lambda route: route.fulfill(json={"readings": readings, "log": log}))
    tab.set_viewport_size({"width": 768, "height": 1024})
    with running(tmp_path) as receiver:
        answer(tab, receiver, now_s=now_s, utc_offset_s=3600 * offsets_h[1])
        show(tab, receiver, 100)
        tab.click("#ranges >> text=6 h")
        expect(tab.locator("#chart .hour")).to_have_text(labels)
        tab.click("#more")
        times = [f"Sun 0{1 + offsets_h[1]}:10", f"Sun 0{offsets_h[0]}:30"]
        expect(tab.locator("#log time")).to_have_text(times)
        expect(tab.locator("#log .text").first).to_have_text("<i>Low</i> sounded.")


def test_a_history_that_does_not_load_is_said_and_hides_no_reading(tab, tmp_path):
    tab.route("**/history.json", lambda route: route.abort())
    with running(tmp_path) as receiver:
        show(tab, receiver, *level(100, 6))
        expect(tab.locator("#problems")).to_contain_text("The longer history and the log did not load.")
        assert dots(tab) == 6 and not looks_stale(tab)


def test_an_alarm_closes_the_dialog(tab, tmp_path):
    with running(tmp_path) as receiver:
        show(tab, receiver, 72)
        expect(tab.locator("#value")).to_have_text("72")
        tab.click("#more")
        assert faults(tab, "#reading")
        send(tab, receiver, 50)
        expect(tab.locator("#banner")).to_have_text("Urgent low")
        until(lambda: not faults(tab, "#banner", "#reading", "#snooze"), 30)
