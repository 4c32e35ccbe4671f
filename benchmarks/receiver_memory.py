"""Replays a simulated year through `glucast run`, and reports the receiver's memory (Linux only).

It runs on the CSV, which `replay:` holds in memory, and on the same readings streamed from disk, as a sensor
would bring them, with and without a family's settings. The page's JSON is fetched each simulated day, and
each alarm runs a command. Exits 1 if memory grows, or if a peak passes the limit.
"""

import json
import re
import struct
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from glucast.cli.main import main as glucast_main
from glucast.sources.base import Recording, Sample

LIMIT_MB = 45.0
GROWTH_LIMIT_MB = 1.0
RECORD = struct.Struct("<dd")
# Two low limits of their own, so that three copies of the model run.
FAMILY = """
wearer = "Alex"
alarms = {low_mg_dl = 75, urgent_high_mg_dl = 300, high_delay_minutes = 30, night.low_mg_dl = 85}
notify.recipients = [{command = "true", alarms = ["urgent_low", "no_data_after_low"], delay_minutes = 10}]
"""


class Streamed(Recording):
    name = "streamed year"

    def __init__(self, path: Path) -> None:
        self._path = path
        with open(path, "rb") as file:
            self._now_s = RECORD.unpack(file.read(RECORD.size))[0]

    def now_s(self) -> float:
        return self._now_s

    def offset_s(self, time_s: float) -> int:
        return 0

    def fetch(self, sink, resume) -> None:
        self.follow(sink, resume, threading.Event())

    def follow(self, sink, resume, stop: threading.Event) -> None:
        with open(self._path, "rb") as file:
            while record := file.read(RECORD.size):
                self._now_s, glucose_mg_dl = RECORD.unpack(record)
                sink.deliver([Sample(self._now_s, glucose_mg_dl, 0.0)])


def receive_streamed(path: Path, flags: list[str]) -> int:
    """`glucast run`, with only its source replaced."""
    from glucast.receiver import pipeline

    pipeline.open_source = lambda spec, options: Streamed(path)
    return glucast_main(["run", "--source=streamed", *flags])


def measure(command: list[str], folder: str) -> dict[str, float]:
    import urllib.request

    def memory_mb(field: str) -> float:
        status = Path(f"/proc/{receiver.pid}/status").read_text()
        return round(int(re.findall(rf"{field}:\s+(\d+) kB", status)[0]) * 1024 / 1e6, 1)

    command = [sys.executable, *command, f"--data-dir={folder}", "--page-port=0", "--json", "--on-alarm=true"]
    opener, log = urllib.request.build_opener(urllib.request.ProxyHandler({})), Path(folder, "log")
    daily_mb = []
    with (
        open(log, "wb") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as receiver,
    ):
        for rows, _ in enumerate(receiver.stdout, 1):
            if rows == 1:
                url = re.findall(r"http://\S+", log.read_text())[0]
            # The pipe holds less than a day of rows, so the receiver is still there on day 365.
            if rows % 288 == 0 and len(daily_mb) < 365:
                for route in ("status.json", "history.json"):
                    opener.open(url + route).read()
                daily_mb.append(memory_mb("VmRSS"))
                peak_mb = memory_mb("VmHWM")
    assert receiver.returncode == 0 and len(daily_mb) == 365
    return {"day_30_mb": daily_mb[29], "day_365_mb": daily_mb[-1], "peak_mb": peak_mb}


def main() -> int:
    import glucast

    with tempfile.TemporaryDirectory() as folder:
        file, stream = Path(folder, "year.csv"), Path(folder, "year.bin")
        # The simulated sensor misses some readings, so a year of them takes more days.
        simulate = [sys.executable, "-m", "glucast", "simulate", "--days=380", f"--output={file}"]
        subprocess.run(simulate, check=True, capture_output=True)
        readings = glucast.read(file)
        stream.write_bytes(b"".join(map(RECORD.pack, readings.time_s, readings.glucose_mg_dl)))
        (family := Path(folder, "family.toml")).write_text(FAMILY)
        report = {
            "streamed": measure([__file__, str(stream)], folder),
            "streamed_family": measure([__file__, str(stream), f"--settings={family}"], folder),
            "replayed_csv": measure(["-m", "glucast", "run", f"--source=replay:{file}"], folder),
        }
    print(json.dumps(report, indent=1))
    grows = any(run["day_365_mb"] - run["day_30_mb"] > GROWTH_LIMIT_MB for run in report.values())
    return int(grows or any(run["peak_mb"] > LIMIT_MB for run in report.values()))


if __name__ == "__main__":
    sys.exit(receive_streamed(Path(sys.argv[1]), sys.argv[2:]) if sys.argv[1:] else main())
