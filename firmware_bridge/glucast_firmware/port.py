"""Talks to the example firmware on a serial port. example/glucast_console.h has the commands."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucast import extras
from glucast.alarms import Alarm
from glucast.errors import ToolError
from glucast.logbook import ENTRIES
from glucast.sources.ble.packets import crc16
from glucast_firmware.replay import ANSWER, C_ALERTS, NO_MINUTES, READY, WARMING_UP, Replay

PROTOCOL = 1
BAUD = 115_200
TIMEOUT_S = 10.0
"""For any answer. Opening the port resets an Arduino, whose bootloader then takes about two seconds."""
_HELLO_EVERY_S = 1.0
_LONGEST_LINE = 1000
_ALARMS = [alarm.value or "none" for alarm in Alarm]


@dataclass(frozen=True)
class Greeting:
    fingerprint: str
    precision: str
    alerts: str
    chip: str
    state_bytes: int
    passed_self_test: bool


def framed(text: str) -> bytes:
    return f"{text}*{crc16(text.encode()):04X}".encode()


class Console:
    """Use `console_on`. Every fault of the line or the board is a ToolError."""

    def __init__(self, line: Any, port: str) -> None:
        self._line, self._port, self._unread = line, port, b""
        self.greeting = self._greet()

    def _next_line(self, deadline_s: float) -> bytes | None:
        while time.monotonic() < deadline_s:
            line, ended, rest = self._unread.partition(b"\n")
            if ended:
                self._unread = rest
                return line.strip()
            self._unread = line[-_LONGEST_LINE:] + self._line.read(max(1, self._line.in_waiting))
        return None

    def _send(self, command: str) -> None:
        # The first line end parts the command from any noise before it.
        self._line.write(b"\n" + framed(command) + b"\n")

    def _greet(self) -> Greeting:
        deadline_s = time.monotonic() + TIMEOUT_S
        while time.monotonic() < deadline_s:
            self._send("hello")
            again_s = min(deadline_s, time.monotonic() + _HELLO_EVERY_S)
            while (line := self._next_line(again_s)) is not None:
                if (text := _checked(line)) and text.startswith("glucast "):
                    return self._greeting(_fields(text))
        raise ToolError(
            f"no glucast firmware answers on {self._port} within {TIMEOUT_S:g} s; "
            "put it there with 'glucast flash'"
        )

    def _greeting(self, fields: dict[str, str]) -> Greeting:
        if fields.get("protocol") == str(PROTOCOL):
            with suppress(KeyError, ValueError):
                about = fields["fingerprint"], fields["precision"], fields["alerts"], fields["chip"]
                return Greeting(*about, int(fields["state_bytes"]), fields["self_test"] == "passed")
        raise ToolError(f"the firmware on {self._port} is not of protocol {PROTOCOL}; flash it again")

    def ask(self, command: str) -> str:
        """The answer to a command, without its CRC."""
        self._send(command)
        deadline_s, verb = time.monotonic() + TIMEOUT_S, command.split()[0]
        while (line := self._next_line(deadline_s)) is not None:
            text = _checked(line)
            # Answers to the repeated hellos may still be on their way when the first `start` is sent.
            if (text or "").startswith("no_data") or (verb == "start" and text != "ok"):
                continue
            if text is None or text in ("error crc", "error noise"):
                raise ToolError(f"the line to {self._port} is noisy; check its cable and its baud rate")
            if text.startswith("glucast "):
                raise ToolError(f"the board on {self._port} restarted; check its power")
            if text.startswith("error"):
                raise ToolError(f"the board on {self._port} refused {verb}: {text}")
            return text
        raise ToolError(f"the board on {self._port} stopped answering: nothing came for {TIMEOUT_S:g} s")

    def replay(self, records: NDArray[Any]) -> Replay:
        """As `replay.replay` does, with costs in microseconds. The board's model is left at a cold start."""
        answers, costs_us = np.zeros(len(records), ANSWER), np.zeros(len(records))
        try:
            for row, record in enumerate(records):
                text = self._step(record)
                try:
                    answers[row], costs_us[row] = _answer(text)
                except (KeyError, OverflowError, ValueError):
                    raise ToolError(f"the board on {self._port} gave an answer that is no forecast") from None
        except (KeyboardInterrupt, ToolError):
            self._send("start")
            raise
        # Otherwise the wearer's first forecasts would rest on these readings.
        self.ask("start")
        return Replay(answers, costs_us, self.greeting.state_bytes, 0)

    def release(self, wait_s: float) -> None:
        """Otherwise the board would go on refusing readings that come without a CRC."""
        self._line.write(b"\nhello\n")
        deadline_s = time.monotonic() + wait_s
        while (line := self._next_line(deadline_s)) is not None and not line.startswith(b"glucast "):
            continue

    def _step(self, record: Any) -> str:
        if record["init"]:
            self.ask(f"start {C_ALERTS[record['alerts']]}")
        for entry, amount_x1000 in zip(ENTRIES, record["logged_x1000"].tolist(), strict=True):
            if amount_x1000:
                self.ask(f"log {entry} {amount_x1000 / 1000:.3f}")
        minute = f" {record['minute_of_day']}" if record["minute_of_day"] >= 0 else ""
        return self.ask(f"reading {record['glucose_x100'] / 100:.2f} {record['time_s']}{minute}")


def _checked(line: bytes) -> str | None:
    text = line.rpartition(b"*")[0].decode("ascii", "replace")
    return text if framed(text) == line and text.isprintable() else None


def _fields(text: str) -> dict[str, str]:
    return {key: value for key, _, value in (word.partition("=") for word in text.split()[1:])}


def _answer(text: str) -> tuple[tuple[Any, ...], int]:
    fields = _fields(text)
    alarm, cost_us = _ALARMS.index(fields["alarm"]), int(fields["latency_us"])
    if text.startswith("warming_up "):
        return (0, 0, 0, alarm, WARMING_UP, 0, NO_MINUTES), cost_us
    curves = _hundredths(",".join(fields[key] for key in ("mg_dl", "lower", "upper")))
    night, soon = (round(10_000 * float(fields[f"{x}low_probability"])) for x in ("night_", ""))
    # Earlier firmware has neither of these fields.
    untreated, minutes = _hundredths(fields.get("untreated", "0")), fields.get("minutes_to_low", "none")
    minutes_to_low = NO_MINUTES if minutes == "none" else int(minutes)
    return (curves, night, soon, alarm, READY, untreated, minutes_to_low), cost_us


def _hundredths(numbers: str) -> list[int]:
    return [round(100 * float(number)) for number in numbers.split(",")]


@contextmanager
def console_on(port: str) -> Iterator[Console]:
    serial = extras.load("serial", "serial")
    try:
        with serial.Serial(port, BAUD, timeout=0.1, write_timeout=TIMEOUT_S, exclusive=True) as line:
            console, wait_s = Console(line, port), 0.0
            try:
                yield console
                wait_s = TIMEOUT_S
            finally:
                console.release(wait_s)
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None)
        raise ToolError(f"cannot use the port {port}: {os.strerror(number) if number else error}") from error
