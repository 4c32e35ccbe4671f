"""Chromium on the status page, and what a person would see and hear of it."""

import shutil
from contextlib import contextmanager

import pytest

from receiver.scenario import until
from support import need_module, need_tools

need_tools("chromium")
api = need_module("playwright.sync_api")
expect = api.expect
expect.set_options(timeout=30_000)

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
FLAGS += ["--disable-sync", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
SIZES = [(480, 320), (320, 568), (390, 844), (844, 390), (800, 480), (768, 1024), (1024, 768)]

# The page's own audio graph, with an analyser before the loudspeaker and a note of each loop.
_EAR = """
window.loops = new Set();
const {connect} = AudioNode.prototype, {start, stop} = AudioBufferSourceNode.prototype;
AudioNode.prototype.connect = function (target) {
    if (target instanceof AudioDestinationNode) {
        const {context} = this;
        if (window.ear?.context !== context) window.ear = new AnalyserNode(context, {fftSize: 32768});
        connect.call(this, ear);
    }
    return connect.call(this, target);
};
AudioBufferSourceNode.prototype.start = function (when) {
    start.call(this, when);
    if (this.loop) loops.add(Object.assign(this, {when}));
};
AudioBufferSourceNode.prototype.stop = function () {
    stop.call(this);
    loops.delete(this);
};
window.loudness = () => {
    const samples = new Float32Array(32768);
    window.ear?.getFloatTimeDomainData(samples);
    return samples.reduce((peak, sample) => Math.max(peak, sample), 0);
};
"""

_FAULT = """node => {
    const box = node.getBoundingClientRect(), text = document.createRange();
    text.selectNodeContents(node);
    const words = text.getBoundingClientRect();
    if (!node.checkVisibility() || !box.height || !node.textContent) return "not shown";
    if (words.left < box.left - 1 || words.right > box.right + 1) return "wider than its box";
    const margins = [box.left, box.top, innerWidth - box.right, innerHeight - box.bottom];
    if (Math.min(...margins) < 0) return "off the screen";
    if (node.matches("button") && Math.min(box.width, box.height) < 44) return "too small to tap";
    for (const y of [box.top + 2, box.top + box.height / 2, box.bottom - 2]) {
        // The button that counts the other problems is a clear sheet over those that show.
        const [top] = document.elementsFromPoint(box.left + box.width / 2, y)
            .filter(other => other === node || other.id !== "more-problems");
        if (!node.contains(top)) return `clipped, or under ${top?.id}`;
    }
    return "";
}"""


@contextmanager
def launched(playwright, autoplay="document-user-activation-required"):
    flags = [*FLAGS, f"--autoplay-policy={autoplay}"]
    with playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags) as chromium:
        yield chromium


@pytest.fixture(scope="module")
def engine():
    with api.sync_playwright() as playwright:
        yield playwright


@pytest.fixture(scope="module")
def browser(engine):
    with launched(engine) as chromium:
        yield chromium


@pytest.fixture
def tab(browser):
    """In a zone that is not the wearer's."""
    errors = []
    with browser.new_context(
        viewport={"width": 390, "height": 844}, timezone_id="Pacific/Chatham"
    ) as context:
        page = context.new_page()
        page.add_init_script(_EAR)
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        page.unroute_all(behavior="ignoreErrors")
    assert not errors


def show(tab, receiver, *trace, fragment="", **keywords):
    receiver.source.send(*trace, **keywords)
    until(lambda: receiver.status.reading and receiver.status.reading.glucose_mg_dl == trace[-1])
    tab.goto(receiver.page.url + fragment)


def poll(tab):
    """As on coming back to the tab. It saves the wait for the next poll."""
    tab.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def send(tab, receiver, glucose):
    receiver.source.send(glucose)
    until(lambda: receiver.status.reading.glucose_mg_dl == glucose)
    poll(tab)


def answer(tab, receiver, **fields):
    """The receiver's status, but for `fields`: for states that take long to reach."""
    tab.unroute("**/status.json")
    tab.route("**/status.json", lambda route: route.fulfill(json=receiver.as_json() | fields))
    poll(tab)


def cut_off(tab):
    tab.route("**/status.json", lambda route: route.abort())
    poll(tab)
    expect(tab.locator("#banner")).to_contain_text("Receiver unreachable")


def resize(tab, width, height):
    tab.set_viewport_size({"width": width, "height": height})
    tab.evaluate("new Promise(done => requestAnimationFrame(done))")


def faults(tab, *selectors):
    """Why a person could not read, or tap, each of these without scrolling."""
    script = f"""selectors => selectors.flatMap(selector => {{
        const nodes = [...document.querySelectorAll(selector)];
        const found = nodes.length ? nodes.map({_FAULT}) : ["missing"];
        return found.filter(Boolean).map(why => `${{selector}}: ${{why}}`);
    }})"""
    return tab.evaluate(script, list(selectors))


def style(tab, selector, name, pseudo=None):
    script = "(node, [name, pseudo]) => getComputedStyle(node, pseudo).getPropertyValue(name)"
    return tab.locator(selector).evaluate(script, [name, pseudo])


def looks_stale(tab):
    return (
        style(tab, "#value", "text-decoration-line") == "line-through" and not tab.locator("polyline").count()
    )


def dots(tab, selector="#chart .dots"):
    return sum(path.get_attribute("d").count("M") for path in tab.locator(selector).all())


def settled(tab):
    """Waits until the page takes taps. Playwright would scroll at each retry of one that is ignored."""
    expect(tab.locator(".settling")).to_have_count(0)


def middle(tab, selector):
    """Where a finger lands, once the page takes taps there."""
    expect(tab.locator(selector)).to_be_visible()
    settled(tab)
    tab.locator(selector).click(trial=True)
    box = tab.locator(selector).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def ringing(tab):
    """The length in seconds of each pattern that is playing now."""
    return tab.evaluate(
        """[...loops].filter(({context, when}) => context.state === "running" && when <= context.currentTime)
            .map(loop => loop.buffer.duration)"""
    )


def hear(tab):
    until(lambda: tab.evaluate("loudness()") > 0.3, 30)


def hear_silence(tab):
    until(lambda: not ringing(tab) and tab.evaluate("loudness()") == 0, 30)


def arm(tab):
    tab.click("#arm")
    expect(tab.locator("#arm")).to_be_hidden()
