"""The receiver's peak memory with each network source, through a full backfill from a stand-in (Linux)."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from sources import stand_ins

QUIET_S = 4
FAMILY = """
alarms = {{low_mg_dl = 75, urgent_high_mg_dl = 300, night.low_mg_dl = 85}}
notify.recipients = [{{command = "true", delay_minutes = 10}}]
fallback.name = "nightscout:{0}"
heartbeat.url = "{0}/ping"
"""
# The cloud sources are pointed at the stand-in, and no other host can be looked up.
RECEIVER = """
import importlib, socket, sys
from glucast.cli.main import main

url, module, *words = sys.argv[1:]
look_up = socket.getaddrinfo
socket.getaddrinfo = lambda host, *rest: look_up({"127.0.0.1": host}[host], *rest)
if module:
    hosts = importlib.import_module(f"glucast.sources.{module}").HOSTS
    hosts.update(dict.fromkeys(hosts, url))
main(words)
"""
CASES = [
    ("Nightscout, a week at 5 minutes", stand_ins.Nightscout(stand_ins.trace(2016)), "nightscout:{}", ""),
    (
        "Nightscout, a week at 1 minute",
        stand_ins.Nightscout(stand_ins.trace(10_080, 60)),
        "nightscout:{}",
        "",
    ),
    ("xDrip+", stand_ins.XDrip(stand_ins.trace(1000)), "xdrip:{}", ""),
    ("Dexcom Share", stand_ins.DexcomShare(stand_ins.trace(288)), "dexcom-share", "dexcom_share"),
    (
        "Dexcom Share, with Nightscout behind it, own limits, a recipient and a heartbeat",
        stand_ins.DexcomShare(stand_ins.trace(288)),
        "dexcom-share",
        "dexcom_share",
    ),
    ("LibreLinkUp", stand_ins.LibreLinkUp(stand_ins.trace(144)), "librelinkup", "librelinkup"),
]


def await_rest(run: subprocess.Popen, server: stand_ins.Server) -> None:
    """Until the receiver has asked for readings and all but stopped computing, however busy the machine."""
    before = 0
    while run.poll() is None:
        fields = Path(f"/proc/{run.pid}/stat").read_text().split()
        ticks = int(fields[13]) + int(fields[14])
        if server.requests and ticks - before <= 2:
            return
        before = ticks
        time.sleep(QUIET_S)
    sys.exit(f"the receiver ended with exit code {run.returncode}")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        tls, _ = stand_ins.make_tls(Path(scratch))
        behind = stand_ins.Server(stand_ins.Nightscout(stand_ins.trace(2016)), tls)
        (family := Path(scratch, "family.toml")).write_text(FAMILY.format(behind.url))
        for name, site, spec, module in CASES:
            server = stand_ins.Server(site, None if spec.startswith("xdrip") else tls)
            url = server.url + "/" * (module == "dexcom_share")
            flags = [
                f"--source={spec.format(url)}",
                f"--data-dir={tempfile.mkdtemp(dir=scratch)}",
                "--page-port=0",
                *[f"--settings={family}"] * ("behind" in name),
            ]
            variables = {"SSL_CERT_DIR": scratch}
            if module:
                variables |= {
                    "GLUCAST_SOURCE_USERNAME": site.username,
                    "GLUCAST_SOURCE_PASSWORD": site.password,
                }
            command = [sys.executable, "-c", RECEIVER, url, module, "run", *flags]
            with subprocess.Popen(
                command, env=variables, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            ) as run:
                await_rest(run, server)
                peak_kb = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{run.pid}/status").read_text())
                run.terminate()
                if not run.communicate()[0]:
                    sys.exit(f"{name}: the receiver got no reading")
            server.close()
            print(f"{name}: {int(peak_kb[0]) * 1024 / 1e6:.1f} MB, {len(server.requests)} requests")


if __name__ == "__main__":
    main()
