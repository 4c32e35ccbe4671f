"""Which forecast a person is shown, and the words for a low that is threatened or measured.

A model has learnt that people treat their lows, and the recovery that it expects must not reassure. The page,
the messages and the terminal all take their choice from here.
"""

from typing import Literal, NamedTuple

import numpy as np

from glucast.alarms import LOW_MG_DL, LOW_WARNINGS, WARNING_MINUTES, Alarm
from glucast.forecast import Forecast
from glucast.receiver.spoken import spoken_chance, spoken_estimate
from glucast.units import Units

_STEP_MINUTES = 5
_NOTABLE_FALL_MG_DL = 3
_UNTREATED = "if nothing is eaten"


class Outlook(NamedTuple):
    alarm: str
    forecast: Forecast | None
    age_s: float | None
    """Of the forecast's reading. None if that is no longer fresh."""
    low_mg_dl: float

    @property
    def is_threatened(self) -> bool:
        """Whether a low is measured, warned of, or reached by the untreated forecast."""
        if self.forecast is None:
            return False
        is_warned = self.alarm in LOW_WARNINGS or self.forecast.alarm in LOW_WARNINGS
        return is_warned or self.forecast.minutes_to_low is not None

    @property
    def shown(self) -> Literal["usual", "untreated"] | None:
        if self.forecast is None or self.age_s is None:
            return None
        # Whatever the wearer's limit, the model expects a rescue under the usual one.
        curve_mg_dl = self.forecast.untreated_curve_mg_dl
        if self.is_threatened or min([self.forecast.glucose_mg_dl, *curve_mg_dl]) < LOW_MG_DL:
            return "untreated" if curve_mg_dl else None
        return "usual" if self.forecast.ready else None

    @property
    def low_in_minutes(self) -> int | None:
        """From now, whereas the forecast counts from its reading. 0 means that it is low, or due to be."""
        if self.forecast is None or self.age_s is None:
            return None
        # A measured low needs no forecast.
        minutes = 0 if self.forecast.glucose_mg_dl < self.low_mg_dl else self.forecast.minutes_to_low
        return None if minutes is None else max(minutes - int(self.age_s // 60), 0)

    def of_a_low(self, units: Units) -> str | None:
        """None if no low is threatened, or if there is nothing to add to the reading and its alarm."""
        if self.forecast is None or not self.is_threatened:
            return None
        is_low = self.forecast.glucose_mg_dl < self.low_mg_dl
        if self.age_s is None:
            # Losing the signal must not make a threat vanish, though its minutes no longer mean anything.
            return None if is_low else "A low was threatened at that reading."
        if self.shown is None:
            return None
        if is_low:
            return _measured(self.forecast, self.age_s, units)
        return _threatened(self.forecast, self.low_in_minutes, is_warned=self.alarm == Alarm.LOW_SOON)


def _measured(forecast: Forecast, age_s: float, units: Units) -> str:
    curve = {0: forecast.glucose_mg_dl, **forecast.untreated_mg_dl}
    later_mg_dl = float(np.interp(WARNING_MINUTES + age_s // 60, list(curve), list(curve.values())))
    if forecast.glucose_mg_dl - later_mg_dl < _NOTABLE_FALL_MG_DL:
        # Not "stays at": the curve is also flat at a sensor's LOW, below which a fall cannot be seen.
        return f"May stay low or fall further {_UNTREATED}."
    return f"May be {spoken_estimate(later_mg_dl, units)} in {WARNING_MINUTES} minutes {_UNTREATED}."


def _threatened(forecast: Forecast, minutes: int | None, *, is_warned: bool) -> str:
    chance = None
    if is_warned and forecast.low_probability is not None:
        chance = f"{spoken_chance(forecast.low_probability)} chance within {WARNING_MINUTES} minutes"
    if minutes is None:
        return f"A low may come whatever the trend shows{f': {chance}' if chance else ''}."
    if minutes == 0:
        return "May be low by now if nothing was eaten."
    # Rounded down, so that it never promises more time than the curve does.
    rounded = minutes // _STEP_MINUTES * _STEP_MINUTES
    when = f"in about {rounded} minutes" if rounded else f"within {_STEP_MINUTES} minutes"
    text = f"{'Low' if is_warned else 'Could be low'} {when} {_UNTREATED}"
    if not rounded:
        return f"{text}."
    # The trend lags a fall that speeds up. And the model sees more, so a late crossing must not soften it.
    return f"{text}, or sooner: {chance}." if chance and minutes > WARNING_MINUTES else f"{text}, or sooner."
