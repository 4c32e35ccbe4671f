"""The status as the page and other programs get it. Glucose is in mg/dL."""

from typing import Any, get_args

from glucast.receiver.levels import URGENT_HIGH
from glucast.receiver.policy import MAX_SNOOZE_MINUTES
from glucast.receiver.status import Status
from glucast.units import Units

VERSION = 1
HISTORY_S = 3 * 3600
SNOOZE_CHOICES_MINUTES = (15, 30, 60, 120, 240)
SENSOR_CHANGE_CHOICES_MINUTES = (45, 90, 150, 240)
"""Sensors warm up for 30, 60 or 120 minutes, and the change itself takes a while."""


def status_json(status: Status) -> dict[str, Any]:
    newest_s, outlook = status.reading.time_s if status.reading else 0, status.outlook
    # In both units, since the page has a switch of its own.
    words = {units: text for units in get_args(Units) if (text := outlook.of_a_low(units))}
    change_mg_dl, change_minutes = status.change() or (None, None)
    return {
        "version": VERSION,
        **status.row(),
        "urgent_high": status.is_urgent_high,
        "after_low": status.is_after_low,
        "time_s": status.reading and newest_s,
        "now_s": status.now_s,
        "utc_offset_s": status.utc_offset_s,
        "age_s": None if status.age_s is None else round(status.age_s),
        "stale": not status.fresh_for_s,
        "fresh_for_s": round(status.fresh_for_s),
        "trend_mg_dl_per_minute": status.trend_mg_dl_per_minute(),
        "change_mg_dl": change_mg_dl,
        "change_minutes": change_minutes,
        "shown_forecast": outlook.shown,
        "low_in_minutes": outlook.low_in_minutes,
        "low_outlook": words or None,
        "night_outlook": status.night_outlook(),
        "ringing": status.is_ringing,
        "unanswered_s": None if status.unanswered_s is None else round(status.unanswered_s),
        "delay_left_s": round(status.delay_left_s),
        "snooze_left_s": round(status.snoozed_s),
        "snooze_minutes": status.snooze_minutes,
        "snooze_choices_minutes": _snooze_choices_minutes(status),
        "sensor_change_left_s": round(status.sensor_change_left_s),
        "sensor_change_choices_minutes": [] if status.last_was_low else [*SENSOR_CHANGE_CHOICES_MINUTES],
        "problems": list(status.problems),
        "on_fallback": status.is_on_fallback,
        "night": status.profile.is_night,
        "limits_mg_dl": status.profile.limits.mg_dl,
        "history": [
            [reading.time_s - newest_s, reading.glucose_mg_dl]
            for reading in status.history
            if reading.time_s >= newest_s - HISTORY_S
        ],
    }


def history_json(status: Status) -> dict[str, Any]:
    log = [
        {
            "time_s": entry.time_s,
            "utc_offset_s": entry.utc_offset_s,
            "alarm": "" if entry.event == "ended" else "high" if entry.level == URGENT_HIGH else entry.level,
            "glucose": entry.glucose_mg_dl,
            "text": entry.text,
        }
        for entry in status.log
    ]
    return {"version": VERSION, "readings": [list(reading[:3]) for reading in status.modelled], "log": log}


def _snooze_choices_minutes(status: Status) -> list[float]:
    if status.snooze_minutes is None:
        return []
    # For all that is known the low goes on, so one tap must not silence it for hours.
    level = status.forecast.alarm if status.forecast and status.is_after_low else status.level
    allowed = (minutes for minutes in SNOOZE_CHOICES_MINUTES if minutes <= MAX_SNOOZE_MINUTES[level])
    return sorted({status.snooze_minutes, *allowed})
