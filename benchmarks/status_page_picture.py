"""Photographs the status page in Chromium, on a simulated person in range and then warned of a low."""

import argparse
import base64
import math
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

import glucast
from glucast.receiver.service import Receiver
from glucast.receiver.settings import Settings
from glucast.sources.base import Resume, Sink
from glucast.sources.replay import Replay

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
FLAGS += ["--disable-sync", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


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
        glucose, forecasts = readings.glucose_mg_dl, glucast.predict(readings)
        alarms, minutes = forecasts.alarm, forecasts.minutes_to_low
        rows = range(500, len(readings) - 6)
        threatened = (i for i in rows if alarms[i] == "low_soon" and 10 <= minutes[i] <= 30)
        warned = next(i for i in threatened if glucose[i + 6] < 70 < 82 < glucose[i])
        unthreatened = (i for i in rows if not alarms[i] and math.isnan(minutes[i]))
        calm = next(i for i in unthreatened if glucose[i] < 140 and glucose[i - 18] > 170)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        images = ""
        for row, units, curve in ((calm, "mmol/L", ".band"), (warned, "mg/dL", ".untreated")):
            tab = browser.new_page(viewport={"width": 375, "height": 700}, device_scale_factor=2)
            settings = Settings(units=units, data_dir=Path(folder), page_port=0, command="true")
            with serving(readings[: row + 1], settings) as url:
                tab.goto(url)
                tab.wait_for_selector(curve)
                shots = [tab.screenshot()]
            if row == warned:
                tab.wait_for_selector(".stale")
                shots.append(tab.screenshot())
            images += "".join(
                f'<img src="data:image/png;base64,{base64.b64encode(s).decode()}">' for s in shots
            )
        sheet = browser.new_page(viewport={"width": 3 * 375 + 4 * 16, "height": 700 + 2 * 16})
        style = (
            "body{margin:16px;display:flex;gap:16px;background:#2b3038}img{width:375px;border-radius:20px}"
        )
        sheet.set_content(f"<style>{style}</style>{images}")
        sheet.screenshot(path=output)


if __name__ == "__main__":
    main()
