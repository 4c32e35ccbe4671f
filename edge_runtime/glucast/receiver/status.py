"""What the receiver knows at one moment, and how that is put to people."""

import math
from collections.abc import Sequence
from datetime import timedelta, timezone
from typing import NamedTuple

from glucast.alarms import LOW_WARNINGS, NIGHT_MINUTES, WARNING_MINUTES
from glucast.forecast import COLUMNS, Forecast, Row
from glucast.readings import EPOCH
from glucast.receiver.alarm_log import LogEntry
from glucast.receiver.escalation import Call
from glucast.receiver.levels import NO_DATA, URGENT_HIGH
from glucast.receiver.limits import Limits, Profile
from glucast.receiver.outlook import Outlook
from glucast.receiver.spoken import spoken, spoken_chance, spoken_minutes
from glucast.receiver.store import Reading
from glucast.receiver.stream import FRESH_S
from glucast.units import (
    DAY_S,
    JUMP_TO_ERROR_MG_DL,
    SENSOR_HIGH_MG_DL,
    SENSOR_LOW_MG_DL,
    XDRIP_ERROR_MG_DL,
    Units,
)

BEDTIME_HOURS = (20, 3)
_TREND_S = 16 * 60
_AGE_IS_TOLD_S = 120
_TREND_IS_TOLD_S = 300
_SUDDEN_MG_DL = 25
_TREND_WORDS = {-2: "falling fast", -1: "falling", 0: "steady", 1: "rising", 2: "rising fast"}
"""By whole mg/dL a minute."""


class Status(NamedTuple):
    level: str = ""
    reading: Reading | None = None
    forecast: Forecast | None = None
    age_s: float | None = None
    """None if there is no reading, or no telling how old it is."""
    fresh_for_s: float = 0.0
    limits: Limits = Limits()
    """Those that the reading was judged by. Just after a change of profile they may be the earlier ones."""
    profile: Profile = Profile()
    now_s: int = 0
    utc_offset_s: int = 0
    history: Sequence[Reading] = ()
    """Up to the reading."""
    same_sensor_s: float = -math.inf
    """The history up to this time is another stream's, so no trend reaches across it."""
    modelled: Sequence[Reading] = ()
    """The last day of the stream that the model follows."""
    problems: Sequence[str] = ()
    zone_known: bool = True
    doubt: str | None = None
    """A sentence on what is wrong with the reading's stream."""
    other_mg_dl: float | None = None
    """What another stream says, if it disagrees."""
    lost_low_mg_dl: float | None = None
    """The last reading of another stream that fell silent while it was low."""
    is_on_fallback: bool = False
    snoozed_s: float = 0.0
    snooze_minutes: float | None = None
    sensor_change_left_s: float = 0.0
    delay_left_s: float = 0.0
    is_ringing: bool = False
    unanswered_s: float | None = None
    calls: Sequence[Call] = ()
    """One for each of `Settings.all_recipients`."""
    log: Sequence[LogEntry] = ()

    @property
    def alarm(self) -> str:
        """Programs know only these values, so an urgent high is a `high` with a flag."""
        return "high" if self.is_urgent_high else self.level

    @property
    def is_urgent_high(self) -> bool:
        return self.level == URGENT_HIGH

    @property
    def last_was_low(self) -> bool:
        return self.forecast is not None and self.forecast.alarm in LOW_WARNINGS

    @property
    def is_after_low(self) -> bool:
        return self.level == NO_DATA and self.last_was_low

    @property
    def standing(self) -> bool:
        """Whether there is an alarm that is neither silent, delayed nor snoozed."""
        return self.snooze_minutes is not None and not self.snoozed_s

    @property
    def outlook(self) -> Outlook:
        is_fresh = self.fresh_for_s and self.alarm != NO_DATA
        return Outlook(self.alarm, self.forecast, self.age_s if is_fresh else None, self.limits.low_mg_dl)

    def row(self, units: Units = "mg/dL") -> Row:
        """The columns of `glucast predict`."""
        if self.reading is None or self.forecast is None:
            return dict.fromkeys(COLUMNS) | {"alarm": self.alarm}
        return self.forecast.row(self.time(), units) | {"alarm": self.alarm}

    def time(self) -> str:
        """Of the reading, on the wearer's clock."""
        if self.reading is None:
            return ""
        offset = timedelta(seconds=self.reading.offset_s)
        time = EPOCH + timedelta(seconds=self.reading.time_s) + offset
        return (time.replace(tzinfo=timezone(offset)) if self.zone_known else time).isoformat()

    def change(self) -> tuple[float, int] | None:
        """In mg/dL since the reading before, and in how many minutes."""
        points = self._points(FRESH_S)[:2]
        if len(points) < 2 or any(r.glucose_mg_dl in (SENSOR_LOW_MG_DL, SENSOR_HIGH_MG_DL) for r in points):
            return None
        last, before = points
        return round(last.glucose_mg_dl - before.glucose_mg_dl, 1), round((last.time_s - before.time_s) / 60)

    def _points(self, span_s: float) -> list[Reading]:
        """The newest first. Copies within half a minute count once."""
        points: list[Reading] = []
        for reading in reversed(self.history):
            if self.history[-1].time_s - reading.time_s > span_s or reading.time_s <= self.same_sensor_s:
                break
            if not points or points[-1].time_s - reading.time_s > 30:
                points.append(reading)
        return points

    def trend_mg_dl_per_minute(self) -> float | None:
        """The slope over the last quarter of an hour."""
        points = self._points(_TREND_S)
        if not points or points[0].time_s - points[-1].time_s < 240:
            return None
        if points[0].glucose_mg_dl in (SENSOR_LOW_MG_DL, SENSOR_HIGH_MG_DL):
            # Beyond its range a sensor repeats one number, which would pass for steady.
            return None
        minutes = [(reading.time_s - points[0].time_s) / 60 for reading in points]
        middle = sum(minutes) / len(minutes)
        rise = sum((minute - middle) * r.glucose_mg_dl for minute, r in zip(minutes, points, strict=True))
        return round(rise / sum((minute - middle) ** 2 for minute in minutes), 2) + 0.0

    def describe(self, units: Units) -> str:
        """Sentences for a notification or the terminal."""
        if self.reading is None or self.forecast is None:
            return "No reading has come yet."
        news = self._news(self.reading, self.forecast, units), self.outlook.of_a_low(units)
        return " ".join(filter(None, [*news, self.disagreement(units), self.doubt, self._drop(units)]))

    def disagreement(self, units: Units) -> str | None:
        if self.reading is None or self.other_mg_dl is None:
            return None
        one, other = spoken(self.reading.glucose_mg_dl, units), spoken(self.other_mg_dl, units)
        return f"Two sensors or uploaders disagree: one says {one}, and the other {other}."

    def _news(self, reading: Reading, forecast: Forecast, units: Units) -> str:
        text = spoken(reading.glucose_mg_dl, units)
        if self.age_s is None:
            return f"The last reading was {text}, of unknown age."
        age = f", {spoken_minutes(round(self.age_s // 60))} ago"
        if self.alarm == NO_DATA or not self.fresh_for_s:
            return f"The last reading was {text}{age}."
        # Repeated without its age, a low would seem to go on, and might be treated twice.
        if self.age_s < _TREND_IS_TOLD_S and (trend := self.trend_mg_dl_per_minute()) is not None:
            text += " and " + _TREND_WORDS[max(-2, min(int(trend), 2))]
        text += age if self.age_s >= _AGE_IS_TOLD_S else ""
        if self.outlook.shown != "usual":
            return f"{text}."
        return (
            f"{text}; forecast {spoken(forecast.mg_dl[WARNING_MINUTES], units)} in {WARNING_MINUTES} minutes."
        )

    def _drop(self, units: Units) -> str | None:
        """It only adds to the message of a low. Nothing here can tell a sensor's fault from a true fall."""
        if len(self.history) < 2 or (last := self.history[-1]).glucose_mg_dl >= self.limits.low_mg_dl:
            return None
        before = self.history[-2]
        if last.glucose_mg_dl == XDRIP_ERROR_MG_DL and before.glucose_mg_dl >= JUMP_TO_ERROR_MG_DL:
            return "xDrip+ also sends this value for a sensor error, but it counts as a low."
        if before.glucose_mg_dl - last.glucose_mg_dl >= _SUDDEN_MG_DL and last.time_s - before.time_s <= 360:
            return f"The drop from {spoken(before.glucose_mg_dl, units)} was sudden."
        return None

    def night_outlook(self) -> str | None:
        """A sentence for bedtime. Beside the threat of a low it could only confuse, or reassure."""
        chance = self.forecast.night_low_probability if self.forecast else None
        if self.reading is None or chance is None or self.outlook.shown != "usual":
            return None
        hour = (self.reading.time_s + self.reading.offset_s) % DAY_S // 3600
        if BEDTIME_HOURS[1] <= hour < BEDTIME_HOURS[0]:
            return None
        return f"Chance of a low within {NIGHT_MINUTES // 60} h: {spoken_chance(chance)}"
