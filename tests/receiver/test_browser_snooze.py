"""Snoozing with a sleepy finger."""

from receiver import chromium
from receiver.chromium import SIZES, answer, expect, middle, poll, resize, show
from receiver.scenario import running, until

engine, browser, tab = chromium.engine, chromium.browser, chromium.tab


def posts_of(tab):
    posts = []
    tab.on("request", lambda request: request.method == "POST" and posts.append(request.post_data_json))
    return posts


def test_a_second_tap_neither_ends_nor_shortens_a_snooze(tab, tmp_path):
    posts = posts_of(tab)
    with running(tmp_path) as receiver:
        show(tab, receiver, 62)
        places = {}
        for size in SIZES:
            resize(tab, *size)
            buttons = ("#snooze", "#snooze-choices button >> nth=0", "#snooze-choices button >> nth=-1")
            places[size] = [middle(tab, button) for button in buttons]
        tab.mouse.dblclick(*places[size][-1])
        expect(tab.locator("#snooze")).to_have_text("Snoozed: 1 h left")
        for size, points in places.items():
            resize(tab, *size)
            for point in points:
                tab.mouse.click(*point)
        assert posts == [{"alarm": "low", "urgent_high": False, "minutes": 60}]
        assert receiver.status.snoozed_s > 50 * 60
        tab.click("#end-snooze")
        expect(tab.locator("#state")).to_contain_text("Ringing")
        tab.click("#snooze")
        expect(tab.locator("#snooze")).to_have_text("Snoozed: 30 min left")
        tab.locator("#snooze-choices button").last.click()
        expect(tab.locator("#snooze")).to_have_text("Snoozed: 1 h left")
        tab.click("#more")
        expect(tab.locator("#log")).to_contain_text("snoozed for 30 minutes.")
        expect(tab.locator("#sensor-state")).to_contain_text("cannot start during a warning of a low.")
        assert not tab.locator("#sensor-choices button").count()


def test_an_alarm_that_was_not_seen_is_not_snoozed(tab, tmp_path):
    with running(tmp_path) as receiver:
        show(tab, receiver, 50)
        answer(tab, receiver, alarm="low")
        expect(tab.locator("#banner")).to_have_text("Low")
        tab.click("#snooze")
        expect(tab.locator("#problems li").first).to_contain_text("The alarm was not snoozed, because the")
        assert not receiver.status.snoozed_s


def test_a_sensor_change_survives_more_taps_and_ends_by_its_own_button(tab, tmp_path):
    posts = posts_of(tab)
    with running(tmp_path) as receiver:
        show(tab, receiver, 120)
        tab.click("#more")
        places = [middle(tab, f"#sensor-choices button >> nth={nth}") for nth in (0, -1)]
        longest = tab.locator("#sensor-choices button").last.inner_text()
        tab.mouse.dblclick(*places[-1])
        expect(tab.locator("#sensor-state")).to_contain_text(f"({longest} left)")
        for place in places:
            tab.mouse.click(*place)
        tab.click("#close")
        expect(tab.locator("#sensor-notice")).to_have_text(f"Sensor change: {longest} left")
        assert len(posts) == 1 and receiver.as_json()["sensor_change_left_s"]
        tab.click("#sensor-notice")
        tab.click("#end-sensor-change")
        until(lambda: not receiver.as_json()["sensor_change_left_s"])
        poll(tab)
        expect(tab.locator("#sensor-notice")).to_be_hidden()
        assert posts[1] == {"sensor_change": True, "minutes": 0}


def test_a_tap_does_not_press_what_has_just_appeared_under_it(tab, tmp_path):
    posts = posts_of(tab)
    tab.clock.install()
    with running(tmp_path) as receiver:
        show(tab, receiver, 72)
        expect(tab.locator("#value")).to_have_text("72")
        tab.clock.pause_at(tab.evaluate("Date.now()") / 1000 + 3)
        tab.click("#more")
        tab.locator("#sensor-choices button").first.click(force=True)
        receiver.source.send(50)
        until(lambda: receiver.status.alarm == "urgent_low")
        poll(tab)
        expect(tab.locator("#banner")).to_have_text("Urgent low")
        tab.click("#snooze", force=True)
        tab.clock.run_for(1000)
        assert not posts
        tab.click("#snooze", force=True)
        expect(tab.locator("#state")).to_contain_text("Snoozed")
