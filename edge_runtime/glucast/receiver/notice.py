"""The words and variables of one message."""

from collections.abc import Mapping
from typing import NamedTuple

from glucast.receiver.escalation import Call
from glucast.receiver.levels import ENDED, TITLES
from glucast.receiver.settings import Settings
from glucast.receiver.spoken import spoken, spoken_minutes
from glucast.receiver.status import Status
from glucast.units import Units, in_units


class Notice(NamedTuple):
    title: str
    body: str
    environment: Mapping[str, str]
    kind: str = "warning"
    """Apprise's type of message."""
    is_urgent: bool = False
    """Whether it should get through a phone's quiet hours."""

    def saying(self, body: str) -> "Notice":
        return self._replace(body=body, environment={**self.environment, "GLUCAST_MESSAGE": body})


class Wording(NamedTuple):
    units: Units = "mg/dL"
    wearer: str | None = None
    label: str | None = None
    """It marks an alarm that is not about the wearer's own readings, such as a test."""

    @classmethod
    def of(cls, settings: Settings, label: str | None = None) -> "Wording":
        return cls(settings.units, settings.wearer, label)

    def title(self, subject: str) -> str:
        return ": ".join(filter(None, [self.label, self.wearer, subject]))

    def notice(self, status: Status, call: Call | None = None, *, is_escalation: bool = False) -> Notice:
        call = call or Call()
        level, body, minutes = status.level, status.describe(self.units), int(call.unanswered_s // 60)
        subject = TITLES.get(level, "")
        if call.ended:
            # Not all is clear if a high has followed a low, or if only another sensor has recovered.
            subject = f"Now {subject.lower()}" if status.alarm == "high" else "All clear"
            level, sentences = "", [*(ENDED[family] for family in call.ended), body]
            if status.lost_low_mg_dl is not None:
                lost = spoken(status.lost_low_mg_dl, self.units)
                subject = "Check the sensors"
                sentences.append(f"Another sensor or uploader said {lost}, and has since been silent.")
            body = " ".join(sentences)
        elif is_escalation and minutes:
            body += f" Nobody has answered for {spoken_minutes(minutes)}."
        row, title = status.row(), self.title(subject)
        values = {
            "ALARM": level and status.alarm,
            "URGENT_HIGH": bool(level) and status.is_urgent_high,
            "AFTER_LOW": status.is_after_low,
            "ALL_CLEAR": bool(call.ended),
            "REPEAT_COUNT": call.repeat_count,
            "UNANSWERED_MINUTES": minutes,
            "WEARER": self.wearer,
            "TITLE": title,
            "MESSAGE": body,
            "TIME": row["time"],
            "GLUCOSE": row["glucose"],
            "GLUCOSE_MMOL_L": status.reading and in_units(status.reading.glucose_mg_dl, "mmol/L"),
            "TREND": status.trend_mg_dl_per_minute(),
            "FORECAST_30": row["forecast_30"],
            "LOW_PROBABILITY": row["low_probability"],
            "UNTREATED_30": row["untreated_30"],
            "MINUTES_TO_LOW": row["minutes_to_low"],
            "SHOWN_FORECAST": status.outlook.shown,
            "LOW_IN_MINUTES": status.outlook.low_in_minutes,
            "LOW_OUTLOOK": status.outlook.of_a_low(self.units),
            "TEST": bool(self.label),
        }
        environment = {f"GLUCAST_{name}": _plain(value) for name, value in values.items()}
        is_urgent = level.startswith("urgent")
        kind = "failure" if is_urgent else "warning" if level else "success"
        return Notice(title, body, environment, kind, is_urgent or status.is_after_low)


def _plain(value: object) -> str:
    if value is None or isinstance(value, bool):
        return "1" if value else ""
    # A whole number has no point, so that the shell's own arithmetic takes it.
    return f"{value:g}" if isinstance(value, float) else str(value)
