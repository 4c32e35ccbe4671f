"""What the page sounds through a real AudioContext, and the screen's wake lock."""

import pytest

from receiver import chromium
from receiver.chromium import answer, arm, cut_off, expect, hear, hear_silence, poll, ringing, send, show
from receiver.scenario import running, until

engine, browser, tab = chromium.engine, chromium.browser, chromium.tab


@pytest.fixture
def receiver(tmp_path):
    with running(tmp_path) as receiver:
        yield receiver


def pattern(tab, banner):
    expect(tab.locator("#banner")).to_have_text(banner)
    (length_s,) = until(lambda: ringing(tab), 30)
    return length_s


def test_it_rings_once_armed_and_until_snoozed(tab, receiver):
    show(tab, receiver, 62)
    expect(tab.locator("#state")).to_have_text("Ringing")
    expect(tab.locator("#arm")).to_have_text("Sound is off. Tap to turn it on.")
    assert tab.evaluate("window.ear") is None
    arm(tab)
    low = pattern(tab, "Low")
    tab.click("#snooze")
    hear_silence(tab)
    send(tab, receiver, 50)
    urgent = pattern(tab, "Urgent low")
    hear(tab)
    answer(tab, receiver, alarm="no_data", after_low=False, glucose=100)
    assert urgent < low < pattern(tab, "No data")
    answer(tab, receiver, alarm="no_data", after_low=True, glucose=62)
    assert pattern(tab, "No data after a low") == low
    answer(tab, receiver, alarm="high", urgent_high=True)
    assert pattern(tab, "Urgent high") == urgent
    answer(tab, receiver, alarm="high_soon", ringing=False, snooze_minutes=None)
    expect(tab.locator("#state")).to_have_text("Silent: it is only shown")
    assert not ringing(tab)


def test_arming_gives_a_tone_and_a_suspended_context_is_not_armed(tab, receiver):
    tab.clock.install()
    show(tab, receiver, 100)
    expect(tab.locator("#value")).to_have_text("100")
    tab.clock.pause_at(tab.evaluate("Date.now()") / 1000 + 3)
    tab.evaluate("window.peak = 0; window.listening = new MessageChannel()")
    tab.evaluate(
        """() => {
            listening.port1.onmessage = () => (peak = loudness()) > 0.3 || listening.port2.postMessage(0);
            listening.port2.postMessage(0);
        }"""
    )
    arm(tab)
    until(lambda: tab.evaluate("peak") > 0.3, 30)
    assert not ringing(tab) and "Sound is on." in tab.inner_text("#readiness")
    tab.evaluate("ear.context.suspend()")
    expect(tab.locator("#arm")).to_be_visible()
    assert "Sound is on." not in tab.text_content("#readiness")
    tab.click("#value")
    expect(tab.locator("#arm")).to_be_hidden()


@pytest.mark.parametrize(
    ("autoplay", "is_armed"),
    [("document-user-activation-required", False), ("no-user-gesture-required", True)],
)
def test_the_wish_for_sound_is_kept_and_granted_where_the_browser_allows(
    engine, receiver, autoplay, is_armed
):
    with chromium.launched(engine, autoplay) as kiosk:
        page = kiosk.new_page()
        page.add_init_script("localStorage.sound = 'on'")
        session = page.context.new_cdp_session(page)

        def read(expression):
            """Playwright's own ways to read a page count as a tap."""
            return session.send("Runtime.evaluate", {"expression": expression})["result"].get("value")

        receiver.source.send(100)
        session.send("Page.navigate", {"url": receiver.page.url})
        until(lambda: read("value.textContent") == "100")
        until(lambda: read("arm.hidden") == is_armed, 30)
        assert not read("navigator.userActivation.hasBeenActive")
        if not is_armed:
            page.mouse.click(100, 300)
            until(lambda: read("arm.hidden"), 30)


def test_a_lost_receiver_rings_after_half_a_minute_and_is_snoozed_here(tab, receiver):
    tab.clock.install()
    show(tab, receiver, 100)
    expect(tab.locator("#value")).to_have_text("100")
    arm(tab)
    tab.clock.pause_at(tab.evaluate("Date.now()") / 1000 + 3)
    cut_off(tab)
    tab.clock.fast_forward(20_000)
    assert not ringing(tab) and tab.inner_text("#state").startswith("Rings in")
    tab.clock.fast_forward(11_000)
    assert pattern(tab, "Receiver unreachable")
    tab.clock.run_for(1000)
    tab.dblclick("#snooze")
    tab.clock.fast_forward("29:00")
    assert not ringing(tab) and tab.inner_text("#state").startswith("Snoozed until")
    tab.clock.fast_forward("01:01")
    assert pattern(tab, "Receiver unreachable")
    tab.click("#snooze")
    tab.unroute("**/status.json")
    poll(tab)
    expect(tab.locator("#banner")).to_have_text("")
    assert not ringing(tab)
    # The snooze was for that outage alone.
    cut_off(tab)
    tab.clock.fast_forward(31_000)
    assert pattern(tab, "Receiver unreachable")


def test_an_alarm_rings_on_through_a_blip(tab, receiver):
    show(tab, receiver, 50)
    arm(tab)
    urgent = pattern(tab, "Urgent low")
    cut_off(tab)
    assert ringing(tab) == [urgent]


def test_a_stuck_receiver_and_a_refused_token_ring(tab, tmp_path):
    tab.clock.install()
    with running(tmp_path, page_token="0123456789abcdef") as receiver:
        show(tab, receiver, 100)
        arm(tab)
        expect(tab.locator("#banner")).to_have_text("Token needed")
        tab.clock.fast_forward(31_000)
        assert pattern(tab, "Token needed")
        tab.goto(f"{receiver.page.url}#token=0123456789abcdef")
        expect(tab.locator("#banner")).to_have_text("")
        assert not ringing(tab)
        answer(tab, receiver, receiver_age_s=31)
        assert pattern(tab, "Receiver not responding")


def test_without_timers_it_still_polls_and_the_next_ring_is_already_scheduled(tab, receiver):
    tab.add_init_script("window.setInterval = () => 0")
    show(tab, receiver, 100)
    expect(tab.locator("#value")).to_have_text("100")
    arm(tab)
    (due_s,) = tab.evaluate("[...loops].map(loop => loop.when)")
    assert due_s <= tab.evaluate("ear.context.currentTime") + 30
    receiver.source.send(50)
    assert pattern(tab, "Urgent low")


def test_the_wake_lock_is_taken_again_and_its_loss_is_said(tab, receiver):
    # Whether Chromium grants a real lock depends on the desktop under it.
    tab.add_init_script(
        """navigator.wakeLock.request = async () => {
            if (window.isRefused) throw new DOMException("", "NotAllowedError");
            return window.lock = Object.assign(new EventTarget(), {released: false});
        }"""
    )
    show(tab, receiver, 100)
    expect(tab.locator("#value")).to_have_text("100")
    expect(tab.locator("#readiness")).to_have_text("")
    tab.evaluate("isRefused = lock.released = true; lock.dispatchEvent(new Event('release'))")
    poll(tab)
    expect(tab.locator("#readiness")).to_have_text("The screen may sleep.")
    tab.evaluate("isRefused = false")
    poll(tab)
    expect(tab.locator("#readiness")).to_have_text("")
