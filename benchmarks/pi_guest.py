"""The half of pi_boot.py that runs in the guest, as root. It installs for real, so it runs nowhere else."""

import grp
import json
import os
import signal
import stat
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.request import urlopen

EXPORT = Path("/home/pi/export")
SOUNDED = Path("/var/lib/glucast/sounded")
SETTINGS = """model = "/opt/glucast/current/model.glucast"
[source]
name = "nightscout:http://127.0.0.1:1337"
[notify]
command = '''echo > /dev/buzzer && echo $GLUCAST_ALARM $(id -un) >> sounded
ls /home/pi 2> /dev/null && echo escaped >> sounded
touch /var/open/file 2> /dev/null && echo escaped >> sounded; true'''
"""
SECOND = """wearer = "Sam"
data_dir = "/var/lib/glucast-sam"
source.name = "nightscout:http://127.0.0.1:1337/sam"
notify.command = '''flock /etc/glucast echo $GLUCAST_TITLE >> sounded
touch /var/lib/glucast/file 2> /dev/null && echo escaped >> sounded; true'''
page.port = 8471
"""


class Nightscout(BaseHTTPRequestHandler):
    """Always has a fresh urgent low."""

    def do_GET(self) -> None:
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps([{"date": time.time() // 60 * 60_000, "sgv": 50}]).encode())

    def log_message(self, *words: object) -> None:
        pass


def shell(command: str) -> str:
    return subprocess.run(command, shell=True, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def service(name: str) -> str:
    return shell(f"systemctl show --value -p {name} glucast")


def sounded() -> list[str]:
    return SOUNDED.read_text().splitlines() if SOUNDED.exists() else []


def expect(claim: str, holds: Callable[[], object], within_s: float = 0) -> None:
    started_s = time.monotonic()
    while not holds():
        if time.monotonic() - started_s > within_s:
            sys.exit(f"FAILED: {claim}\n{shell('journalctl --no-pager --lines=40')}")
        time.sleep(1)
    print(f"ok: {claim}" + (f" (after {time.monotonic() - started_s:.0f} s)" if within_s else ""))


def main() -> None:
    if "systemd.unit=trial.service" not in Path("/proc/cmdline").read_text():
        sys.exit("run pi_boot.py, which starts this in a guest")
    threading.Thread(target=HTTPServer(("127.0.0.1", 1337), Nightscout).serve_forever, daemon=True).start()
    # A device for the audio group alone, and a folder that only the sandbox can keep the service out of.
    os.mknod("/dev/buzzer", stat.S_IFCHR, os.makedev(1, 3))
    os.chown("/dev/buzzer", 0, grp.getgrnam("audio").gr_gid)
    shell("chmod 660 /dev/buzzer && mkdir -m 777 /var/open")
    (EXPORT / "settings.toml").write_text(SETTINGS)

    print(shell(f"python3 {EXPORT}/install.py"))
    expect(
        "it runs, and is enabled", lambda: service("SubState") + service("UnitFileState") == "runningenabled"
    )
    expect("a low reaches the buzzer", lambda: "urgent_low glucast" in sounded(), 60)
    expect("the page answers", lambda: b"urgent_low" in urlopen("http://127.0.0.1:8470/status.json").read())
    shell("systemctl start glucast-test-alarm")
    expect("the test alarm reaches the buzzer", lambda: "low glucast" in sounded())
    expect("the sandbox hides homes and allows no other writes", lambda: "escaped" not in sounded())

    first = service("MainPID")
    time.sleep(120)
    expect("the watchdog leaves a healthy receiver alone", lambda: service("MainPID") == first)
    for claim, number in (("frozen", signal.SIGSTOP), ("killed", signal.SIGKILL)):
        last = service("MainPID")
        os.kill(int(last), number)
        expect(
            f"a {claim} receiver is replaced",
            lambda last=last: service("MainPID") != last and service("SubState") == "running",
            300,
        )

    last, before = service("MainPID"), sounded()
    Path("/etc/glucast/settings.toml").write_text(f'wearer = "Alex"\n{SETTINGS}')
    Path("/etc/glucast/wearers/sam.toml").write_text(SECOND)
    shell("python3 /opt/glucast/current/install.py")
    expect("a second install restarts it", lambda: service("MainPID") not in (last, "0"))
    expect("and keeps the data", lambda: sounded()[: len(before)] == before)
    second = Path("/var/lib/glucast-sam/sounded")
    expect(
        "a second wearer's low sounds", lambda: second.exists() and "Sam: Urgent" in second.read_text(), 60
    )
    shell("systemctl start glucast-test-alarm@sam")
    expect("and so does their test alarm", lambda: "Test: Sam: Low" in second.read_text())
    expect("and they cannot write to the first one's folder", lambda: "escaped" not in second.read_text())
    shell("python3 /opt/glucast/current/install.py --remove sam")
    running = "systemctl list-units --state=running --plain --no-legend 'glucast*' | cut -d' ' -f1"
    expect("removing them leaves the first running", lambda: shell(running) == "glucast.service")
    print("All trials passed")


if __name__ == "__main__":
    main()
