"""Photographs the status page in Chromium, at several sizes, on a simulated person who goes low."""

import argparse
import base64
import math
import shutil
import struct
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright

import glucast
from glucast.receiver.service import Receiver
from glucast.receiver.settings import Settings
from glucast.sources.base import Resume, Sink
from glucast.sources.replay import Replay

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
FLAGS += ["--disable-sync", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
GAP_PX = 14
DECODE = """async png => {
    const image = await createImageBitmap(new Blob([Uint8Array.fromBase64(png)]));
    const canvas = new OffscreenCanvas(image.width, image.height).getContext("2d");
    canvas.drawImage(image, 0, 0);
    return new Uint8Array(canvas.getImageData(0, 0, image.width, image.height).data.buffer).toBase64();
}"""


class Paused(Replay):
    def follow(self, sink: Sink, resume: Resume, stop: threading.Event) -> None:
        self.fetch(sink, resume)
        stop.wait()


@contextmanager
def serving(readings: glucast.Readings, settings: Settings) -> Iterator[str]:
    receiver = Receiver(settings, lambda: Paused(readings, name="virtual person"))
    thread = threading.Thread(target=receiver.follow, args=(lambda status: None,), daemon=True)
    thread.start()
    while receiver.status.time() == "" or receiver.status.age_s:
        time.sleep(0.1)
    assert receiver.page
    yield receiver.page.url
    receiver.stopping = True
    thread.join()


def visit(browser: Browser, url: str, width: int, height: int) -> Page:
    """With sound armed, and the frame of a ringing alarm held still."""
    tab = browser.new_page(viewport={"width": width, "height": height}, reduced_motion="reduce")
    tab.goto(url)
    tab.wait_for_selector("#value:not(.empty)")
    tab.click("#arm")
    tab.wait_for_selector("#arm", state="hidden")
    return tab


def photograph(tab: Page, left_px: int, top_px: int) -> str:
    data = base64.b64encode(tab.screenshot()).decode()
    tab.close()
    place = f"position:absolute;left:{GAP_PX + left_px}px;top:{GAP_PX + top_px}px"
    return f'<img style="{place}" src="data:image/png;base64,{data}">'


def palette_png(tab: Page) -> bytes:
    """A screenshot in its 256 commonest colours, which takes far fewer bytes."""
    png = tab.screenshot()
    width, height = struct.unpack(">II", png[16:24])
    pixels = np.frombuffer(base64.b64decode(tab.evaluate(DECODE, base64.b64encode(png).decode())), np.uint32)
    packed, which, counts = np.unique(pixels, return_inverse=True, return_counts=True)
    colours = packed.view(np.uint8).reshape(-1, 4)[:, :3].astype(np.int32)
    palette = colours[np.argsort(-counts)[:256]]
    nearest = ((colours[:, None] - palette) ** 2).sum(axis=2).argmin(axis=1).astype(np.uint8)
    # Each row starts with the number of its filter, which is none.
    rows = np.pad(nearest[which].reshape(height, width), ((0, 0), (1, 0)))
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),
        b"PLTE" + palette.astype(np.uint8).tobytes(),
        b"IDAT" + zlib.compress(rows.tobytes(), 9),
        b"IEND",
    ]
    return png[:8] + b"".join(
        struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks
    )


def choose_rows(readings: glucast.Readings) -> tuple[int, int, int]:
    """A calm evening, a warning in the small hours, and the low that follows it."""
    glucose, forecasts = readings.glucose_mg_dl, glucast.predict(readings)
    alarms, minutes = forecasts.alarm, forecasts.minutes_to_low
    hours = (readings.time_s + readings.offset_s) % 86400 // 3600
    rows = range(500, len(readings) - 6)
    threatened = (i for i in rows if alarms[i] == "low_soon" and 10 <= minutes[i] <= 30 and hours[i] < 6)
    warned = next(i for i in threatened if glucose[i + 6] < 68 and glucose[i] > 78)
    unthreatened = (i for i in rows if not alarms[i] and math.isnan(minutes[i]) and hours[i] == 22)
    calm = next(i for i in unthreatened if glucose[i] < 140 and glucose[i - 24] > 170)
    return calm, warned, warned + 6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("docs/images/status-page.png"))
    output = parser.parse_args().output
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        file = Path(folder, "person.csv")
        subprocess.run(
            [sys.executable, "-m", "glucast", "simulate", "--days=200", f"--output={file}"], check=True
        )
        readings = glucast.read(file)
        calm, warned, low = choose_rows(readings)
        settings = Settings(data_dir=Path(folder), page_port=0, command="true", wearer="Ana")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        with serving(readings[: calm + 1], settings) as url:
            tab = visit(browser, url, 960 + GAP_PX, 510)
            tab.click("#units")
            tab.click("#ranges >> text=12 h")
            images = photograph(tab, 0, 0)
        with serving(readings[: warned + 1], settings) as url:
            images += photograph(visit(browser, url, 390, 844), 960 + 2 * GAP_PX, 0)
        with serving(readings[: low + 1], settings) as url:
            tab = visit(browser, url, 480, 320)
            tab.click("#snooze")
            tab.wait_for_selector("#end-snooze")
            images += photograph(tab, 0, 510 + GAP_PX)
            tab = visit(browser, url, 480, 320)
        tab.wait_for_selector(".stale[data-mode=ringing] #alarm", timeout=60_000)
        images += photograph(tab, 480 + GAP_PX, 510 + GAP_PX)
        sheet = browser.new_page(viewport={"width": 960 + 390 + 4 * GAP_PX, "height": 844 + 2 * GAP_PX})
        sheet.set_content(f'<body style="background:#2b3038">{images}')
        output.write_bytes(palette_png(sheet))


if __name__ == "__main__":
    main()
