"""The worst cases, at each size of screen."""

import pytest

import glucast
from receiver import chromium
from receiver.chromium import SIZES, cut_off, expect, faults, poll, resize, settled, show
from receiver.scenario import INTO_AN_URGENT_LOW, TREND, running, until

engine, browser, tab = chromium.engine, chromium.browser, chromium.tab

PROBLEMS = [
    "The sensor's battery is low, and it may stop before the morning. Have another sensor ready, and keep "
    "its own alarms on.",
    "Readings are not being stored, because the disk is full. They wait in memory, and the "
    "receiver tries again.",
    "This machine's clock is behind, so times are estimated until it is set. Connect it to a "
    "network to set it.",
]
ALWAYS = ["#wearer", "#banner", "#state", "#reading", "#change", "#age", "#arm", "#units", "#more"]
ALWAYS += ["#snooze", "#snooze-choices button", "#problems li:not([hidden])"]


@pytest.fixture
def troubled(tmp_path):
    glucast.save_model(TREND, tmp_path / "m.glucast")
    settings = {"model": tmp_path / "m.glucast", "units": "mmol/L", "wearer": "Alexandra", "command": "true"}
    with running(tmp_path, **settings) as receiver:
        receiver.source.script.put(lambda sink: sink.advise(PROBLEMS))
        yield receiver


def check_each_size(tab, *selectors, problems=3):
    expect(tab.locator("#problems li")).to_have_count(problems)
    settled(tab)
    for size in SIZES:
        resize(tab, *size)
        assert not faults(tab, *ALWAYS, *selectors, "#problems li:first-child"), size
        if rest := problems - tab.locator("#problems li:visible").count():
            assert not faults(tab, "#more-problems"), size
            assert f"Read {rest} more problem" in tab.inner_text("#more-problems"), size
        assert not rest or min(size) < 500, size
        assert tab.evaluate(
            "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
        ) == [*size]


def test_an_urgent_low_fits_ringing_snoozed_and_cut_off(tab, troubled):
    show(tab, troubled, *INTO_AN_URGENT_LOW)
    expect(tab.locator("#banner")).to_have_text("Urgent low")
    check_each_size(tab, "#outlook")
    tab.click("#snooze")
    expect(tab.locator("#state")).to_contain_text("Snoozed")
    check_each_size(tab, "#outlook", "#end-snooze")
    cut_off(tab)
    check_each_size(tab, problems=4)
    tab.click("#snooze")
    check_each_size(tab, "#end-snooze", problems=4)


def test_no_data_after_a_low_fits(tab, troubled):
    show(tab, troubled, *INTO_AN_URGENT_LOW[:-3], newest_age_s=1500)
    expect(tab.locator("#banner")).to_have_text("No data after a low")
    check_each_size(tab, "#outlook")


def test_a_sensor_change_fits(tab, troubled):
    show(tab, troubled, 120, 121, newest_age_s=1500)
    expect(tab.locator("#banner")).to_have_text("No data")
    tab.click("#more")
    settled(tab)
    tab.locator("#sensor-choices button").last.click()
    expect(tab.locator("#end-sensor-change")).to_be_visible()
    for size in SIZES:
        resize(tab, *size)
        assert not faults(tab, "#close", "#sensor-choices button", "#end-sensor-change", "#sensor-state"), (
            size
        )
    tab.click("#close")
    check_each_size(tab, "#sensor-notice", "#end-snooze", problems=len(troubled.status.problems))


def test_a_problem_longer_than_the_screen_says_so_and_can_be_read(tab, troubled):
    endless = " ".join(PROBLEMS * 3)
    show(tab, troubled, *INTO_AN_URGENT_LOW)
    troubled.source.script.put(lambda sink: sink.advise([endless, *PROBLEMS]))
    until(lambda: endless in troubled.status.problems)
    poll(tab)
    expect(tab.locator("#problems li")).to_have_count(4)
    for size in SIZES[:2]:
        resize(tab, *size)
        assert not faults(tab, *ALWAYS[:-1], "#outlook", "#more-problems"), size
        assert tab.inner_text("#more-problems") == "Read the rest and 3 more"
    tab.click("#more-problems")
    expect(tab.locator("#all-problems li")).to_have_text([endless, *PROBLEMS])
    expect(tab.locator("#all-problems li").first).to_be_in_viewport()
