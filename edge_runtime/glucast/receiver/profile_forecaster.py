"""Makes a model's warnings follow the wearer's own limits.

A model gives the chance of passing under 70 mg/dL. For a limit of 80, a copy of it is fed the readings
less 10. docs/alarms.md has the scores of that. The forecast curves are always from the true readings.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from glucast.alarms import LOW_MG_DL, LOW_WARNINGS, WARNING_MINUTES
from glucast.errors import ModelError
from glucast.forecast import Forecast
from glucast.forecaster import Forecaster
from glucast.model import Model
from glucast.receiver.limits import Limits, Profile
from glucast.units import MAX_READING_MG_DL, SENSOR_LOW_MG_DL
from glucast.untreated import minutes_to_low


class ProfileForecaster:
    """As a `Forecaster`, with a forecast for each profile. None has to warm up when its hours begin."""

    def __init__(self, model: Model, profiles: Sequence[Profile]) -> None:
        self._keys = {profile: (profile.limits.low_mg_dl, profile.alerts) for profile in profiles}
        keys = list(self._keys.values())
        self._plain = next((key for key in keys if key[0] == LOW_MG_DL), (LOW_MG_DL, profiles[0].alerts))
        self._copies = {key: Forecaster(model, alerts=key[1]) for key in dict.fromkeys([self._plain, *keys])}

    def log(self, **amounts: float) -> None:
        for copy in self._copies.values():
            copy.log(**amounts)

    def restart(self) -> None:
        for copy in self._copies.values():
            copy.restart()

    def step(self, time_s: int, glucose_mg_dl: float, minute_of_day: int) -> dict[Profile, Forecast]:
        """Raises FloatingPointError if the model gives what is not a number."""
        said = {
            key: _finite(copy.step(time_s, shifted_mg_dl(glucose_mg_dl, key[0]), minute_of_day=minute_of_day))
            for key, copy in self._copies.items()
        }
        return {p: _for_limits(p.limits, said[self._plain], said[key]) for p, key in self._keys.items()}

    def snapshot(self) -> dict[str, Any]:
        snapshot = self._copies[self._plain].snapshot()
        shifted = {f"{low:g}": copy.snapshot() for (low, _), copy in self._copies.items() if low != LOW_MG_DL}
        return snapshot | {"by_low_limit": shifted} if shifted else snapshot

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """A copy starts afresh for a new limit, or if its model does not replace the snapshot's."""
        shifted = snapshot.get("by_low_limit")
        for (low, _), copy in self._copies.items():
            own = snapshot if low == LOW_MG_DL else isinstance(shifted, dict) and shifted.get(f"{low:g}")
            if isinstance(own, Mapping):
                with suppress(ModelError):
                    copy.restore(own)


def shifted_mg_dl(glucose_mg_dl: float, low_mg_dl: float) -> float:
    # Models have seen little below a sensor's LOW.
    floor_mg_dl = min(glucose_mg_dl, SENSOR_LOW_MG_DL)
    return min(max(glucose_mg_dl + LOW_MG_DL - low_mg_dl, floor_mg_dl), MAX_READING_MG_DL)


def _finite(forecast: Forecast) -> Forecast:
    chances = forecast.low_probability or 0.0, forecast.night_low_probability or 0.0
    untreated = *forecast.untreated_curve_mg_dl, forecast.minutes_to_low or 0
    if not math.isfinite(sum(forecast.curves_mg_dl + chances + untreated)):
        raise FloatingPointError
    return forecast


def _for_limits(limits: Limits, plain: Forecast, shifted: Forecast) -> Forecast:
    glucose_mg_dl, is_warned = plain.glucose_mg_dl, shifted.alarm in LOW_WARNINGS
    if not (plain.ready and shifted.ready):
        return Forecast(glucose_mg_dl, limits.alarm(glucose_mg_dl, is_warned))
    untreated = plain.untreated_curve_mg_dl
    if is_warned:
        untreated = tuple(min(mg_dl, glucose_mg_dl) for mg_dl in untreated)
    return Forecast(
        glucose_mg_dl,
        limits.alarm(glucose_mg_dl, is_warned, plain.mg_dl[WARNING_MINUTES] > limits.high_mg_dl),
        shifted.low_probability,
        plain.curves_mg_dl,
        shifted.night_low_probability,
        untreated,
        minutes_to_low(glucose_mg_dl, untreated, limits.low_mg_dl),
    )
