"""The last alarms, with their snoozes, escalations and ends, for the status page."""

from typing import Any, NamedTuple

from glucast.receiver.levels import ENDED, FAMILIES, FAMILY, TITLES
from glucast.receiver.spoken import spoken_minutes

VERSION = 1
MAX_ENTRIES = 100
_EVENTS = ("sounded", "snoozed", "sensor_change", "escalated", "ended")


class LogEntry(NamedTuple):
    time_s: int
    utc_offset_s: int
    event: str
    level: str
    glucose_mg_dl: float | None
    number: int
    """Of times sounded, of minutes snoozed, or of the recipient."""

    @property
    def text(self) -> str:
        match self.event, self.number:
            case "sounded", times:
                return f"{TITLES[self.level]} sounded{f' {times} times' * (times > 1)}."
            case "snoozed" | "sensor_change", 0:
                return f"The {'snooze' if self.event == 'snoozed' else 'sensor change'} was ended."
            case "snoozed", minutes:
                return f"{TITLES[self.level]} was snoozed for {spoken_minutes(minutes)}."
            case "sensor_change", minutes:
                return f"A sensor change was set, for up to {spoken_minutes(minutes)}."
            case "escalated", number:
                return f"Nobody answered, so the alarm went to recipient {number}."
        return ENDED[FAMILY[self.level]]


class AlarmLog:
    def __init__(self, saved: Any) -> None:
        self.entries: tuple[LogEntry, ...] = ()
        self.open_families: list[tuple[str, ...]] = []
        """Those that have sounded and not yet ended."""
        for entry in _restored(saved):
            self.add(entry)

    def add(self, entry: LogEntry) -> None:
        entries, last = self.entries, self.entries[-1] if self.entries else None
        if last and entry.event == last.event == "sounded" and entry.level == last.level:
            entries, entry = entries[:-1], last._replace(number=last.number + entry.number)
        self.entries = (*entries[1 - MAX_ENTRIES :], entry)
        if entry.event in ("sounded", "ended"):
            is_open = {f: f in self.open_families for f in FAMILIES} | {
                FAMILY[entry.level]: entry.event != "ended"
            }
            self.open_families = [family for family in FAMILIES if is_open[family]]

    def saved(self) -> dict[str, Any]:
        return {"version": VERSION, "entries": self.entries}


def _restored(saved: Any) -> list[LogEntry]:
    """Nothing, if it is of another version or damaged: other programs may write to the database."""
    try:
        entries = [
            LogEntry(
                int(time_s), int(offset_s), event, level, mg_dl and int(10 * mg_dl + 0.5) / 10, int(number)
            )
            for time_s, offset_s, event, level, mg_dl, number in saved["entries"][-MAX_ENTRIES:]
        ]
        is_sound = all(e.event in _EVENTS and e.level in ("", *TITLES) and e.text for e in entries)
        return entries if is_sound and saved["version"] == VERSION else []
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return []
