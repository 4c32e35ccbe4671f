"""A replay as JSON and as rows. The names are public: docs/trying-settings.md lists them."""

from dataclasses import asdict
from typing import Any

from glucast.alarms import LOW_MG_DL
from glucast.receiver.limits import Profile
from glucast.units import Units, in_units
from glucast_train.replay.episodes import Episode
from glucast_train.replay.sentences import Sentences, clock_time
from glucast_train.replay.summary import Leads, Split, Summary, Tally
from glucast_train.scoring.events import percent

Record = dict[str, Any]

ALARM_COLUMNS = ("time", "level", "part", "alarm_number", "is_repeat", "glucose_mg_dl")
LOW_COLUMNS = (
    *("start", "last_low", "part", "lowest_mg_dl", "limit_mg_dl"),
    *("lead_minutes", "why_unwarned", "sounded_after_minutes"),
)


def alarm_rows(summary: Summary) -> list[Record]:
    """One for each time that an alarm sounded."""
    numbers: dict[Episode, int] = {}
    rows, heard = [], set()
    for sounding in summary.playback.soundings:
        time_s, level, glucose_mg_dl = sounding
        number = numbers.setdefault(summary.episodes.of(sounding), len(numbers) + 1)
        cells = _time(summary, time_s), level, _part(summary, time_s), number, int((number, level) in heard)
        rows.append(dict(zip(ALARM_COLUMNS, (*cells, glucose_mg_dl), strict=True)))
        heard.add((number, level))
    return rows


def low_rows(summary: Summary) -> list[Record]:
    rows = []
    for low in summary.lows:
        cells = (
            *(_time(summary, low.start_s), _time(summary, low.last_s), _part(summary, low.start_s)),
            *(low.lowest_mg_dl, low.limit_mg_dl, _rounded(low.lead_minutes), low.why_unwarned),
            _rounded(low.sounded_after_minutes),
        )
        rows.append(dict(zip(LOW_COLUMNS, cells, strict=True)))
    return rows


def as_dict(say: Sentences, units: Units) -> Record:
    """In mmol/L, each key that ends in `_mg_dl` ends in `_mmol_l` instead."""
    own, settings, night = say.summary, say.summary.settings, say.summary.clock.night
    return {
        "headline": say.headline(),
        "cautions": say.cautions(),
        "assumptions": say.assumptions(),
        "first": _time(own, own.first_s),
        "last": _time(own, own.last_s),
        "days": _rounded(own.days),
        "gaps": own.gaps,
        "model": say.model_name or "shipped",
        "display_units": settings.units,
        "settings": {
            "night_from": clock_time(night.from_minute),
            "night_until": clock_time(night.until_minute),
            "silent": list(settings.silent),
            "day": _converted(_profile(settings.profiles[0]), units),
            "night": _converted(_profile(settings.profiles[-1]), units),
        },
        **_converted({"technical_low_mg_dl": LOW_MG_DL}, units),
        "levels": {level: _tally(own, tally) for level, tally in own.levels.items()},
        "any_alarm": _tally(own, own.any_alarm),
        "nights": own.nights,
        "nights_woken": own.nights_woken,
        "nights_woken_by_glucose": own.nights_woken_by_glucose,
        "warnings": {part: _leads(leads) for part, leads in own.leads.items()},
        "warnings_without_low": _split(own, own.split(each.time_s for each in own.false_warnings))
        | {"cut_short": sum(each.is_cut_short for each in own.false_warnings)},
        "recipients": [
            {"number": number, "delay_minutes": recipient.delay_minutes, **_tally(own, told)}
            for number, (recipient, told) in enumerate(
                zip(settings.recipients, own.recipients, strict=True), 1
            )
        ],
        "lows": [_converted(row, units) for row in low_rows(own)],
    }


def _time(summary: Summary, time_s: int) -> str:
    return summary.clock.local(time_s).isoformat()


def _part(summary: Summary, time_s: int) -> str:
    return "night" if summary.clock.is_night(time_s) else "day"


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)


def _converted(record: Record, units: Units) -> Record:
    converted = {}
    for key, value in record.items():
        if units == "mmol/L" and key.endswith("_mg_dl"):
            key, value = key.removesuffix("_mg_dl") + "_mmol_l", value and in_units(value, units)
        converted[key] = value
    return converted


def _profile(profile: Profile) -> Record:
    return profile.limits._asdict() | {"alerts": profile.alerts}


def _split(summary: Summary, split: Split) -> Record:
    rates = zip(("per_day", "per_night", "per_week"), map(_rounded, summary.rates(split)), strict=True)
    return {"total": split.total, **split._asdict(), **dict(rates)}


def _tally(summary: Summary, tally: Tally) -> Record:
    return {name: _split(summary, split) for name, split in tally._asdict().items()}


def _leads(leads: Leads) -> Record:
    return asdict(leads) | {
        "median_lead_minutes": _rounded(leads.median_lead_minutes),
        "warned_15_percent": _rounded(percent(leads.warned_15, leads.lows)),
    }
