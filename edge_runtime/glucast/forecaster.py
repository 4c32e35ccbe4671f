"""The reference runtime: a reading in, a forecast out. Every other target is held to it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from glucast.alarms import (
    DEFAULT_ALERTS,
    HIGH_MG_DL,
    LOGIT_GAIN,
    LOW_MG_DL,
    LOW_WARNINGS,
    WARNING_MINUTES,
    alarm_state,
)
from glucast.errors import DataError, ModelError
from glucast.forecast import HORIZONS, HORIZONS_MINUTES, Forecast, Forecasts
from glucast.logbook import ENTRIES, MAX_LOGGED, entry_number
from glucast.model import OUTPUTS, Model
from glucast.model_file import fingerprint
from glucast.readings import EPOCH, Readings
from glucast.scales import CENTRE_MG_DL, MAX_MODELLED_MG_DL, MG_DL_PER_UNIT, SCALES
from glucast.shipped import shipped_model
from glucast.stages.base import MAX_ELAPSED_SLOTS, NO_CLOCK, Tick, clipper
from glucast.tape import CURVES_FROM_OUTPUTS, OUTPUT_FLOORS, Tape, make_ticks
from glucast.timeline import EXPIRED, RESTART, STOPPED_CHANGES, STRAY, SlotClock
from glucast.trend import running_trend, running_trends, trend_window
from glucast.units import DAY_MINUTES, MAX_READING_MG_DL, MIN_READING_MG_DL, Flags, Floats, Ints
from glucast.untreated import all_minutes_to_low, minutes_to_low, untreated_curve, untreated_curves

SNAPSHOT_VERSION = 3
_WARNING_HORIZON = HORIZONS_MINUTES.index(WARNING_MINUTES)
_NOTHING_LOGGED = (0.0,) * len(ENTRIES)


class Forecaster:
    """Follows one person's readings in constant memory. Without a model it takes the shipped 5-minute one."""

    model: Model

    def __init__(self, model: Model | None = None, *, alerts: str = DEFAULT_ALERTS) -> None:
        self.model = model = model or shipped_model()
        self._near_score, self._far_score = model.thresholds(alerts).scores
        self._scale = SCALES[model.scale]
        self._clock = SlotClock(model.period_s, model.max_gap_slots)
        self._tape = Tape(model.stages)
        self._read_curves = _curve_reader(model, self._tape.values[-OUTPUTS:-3])
        self._fingerprint: str | None = None
        self._window = trend_window(model)
        self._signal = self._trend_mg_dl_per_minute = 0.0
        self._readings_seen = 0
        self._low_soon = False
        self._logged: tuple[float, ...] = _NOTHING_LOGGED
        # Both are empty while there is no forecast. The probabilities are for 30 minutes and for the night.
        self._probabilities: tuple[float, ...] = ()
        self._curves_mg_dl: tuple[float, ...] = ()

    def log(self, **amounts: float) -> None:
        """Notes what has just become known, such as `carbs_g=40`. It counts from the next reading."""
        logged = list(self._logged)
        for entry, amount in amounts.items():
            if not 0 <= amount < math.inf:
                raise DataError(f"{entry} must be 0 or more, not {amount}")
            logged[entry_number(entry)] += min(amount, MAX_LOGGED)
        self._logged = tuple(logged)

    def step(
        self, time: datetime | float, glucose_mg_dl: float, *, minute_of_day: int | None = None
    ) -> Forecast:
        """Takes the next reading.

        `time` is a datetime on the wearer's clock, or seconds on any steady clock, with `minute_of_day` if it
        is known. A reading too soon after the last one gets its own alarm, and keeps that one's forecast
        unless it is older, its glucose is far off, or the clock has stopped.
        A value that is not glucose raises DataError and changes nothing.
        """
        if not MIN_READING_MG_DL <= glucose_mg_dl <= MAX_READING_MG_DL:
            raise DataError(
                f"{glucose_mg_dl} is not a reading: glucose is from {MIN_READING_MG_DL:g} to "
                f"{MAX_READING_MG_DL:g} mg/dL, and a sensor's LOW is 39"
            )
        if isinstance(time, datetime):
            minute_of_day = time.hour * 60 + time.minute if minute_of_day is None else minute_of_day
            time = (time - EPOCH).total_seconds() if time.utcoffset() is None else time.timestamp()
        if not math.isfinite(time):
            raise DataError(f"{time} is not a time")
        if minute_of_day is not None and not 0 <= minute_of_day < DAY_MINUTES:
            raise DataError(f"minute_of_day must be from 0 to {DAY_MINUTES - 1}, not {minute_of_day}")
        glucose_mg_dl = round(glucose_mg_dl * 10) / 10
        last_time_s, last_tenths, time_s = self._clock.slot_time_s, self._clock.slot_tenths, round(time)
        slots = self._clock.advance(time_s, glucose_mg_dl)
        if slots <= STRAY:
            return Forecast(glucose_mg_dl, alarm_state(glucose_mg_dl, self._low_soon and slots != EXPIRED))
        if slots >= RESTART:
            minute = NO_CLOCK if minute_of_day is None else int(minute_of_day)
            seen, rise_mg_dl = self._readings_seen, (self._clock.slot_tenths - last_tenths) / 10
            self._advance(glucose_mg_dl, slots, minute, 0 if last_time_s is None else time_s - last_time_s)
            self._trend_mg_dl_per_minute = (
                self._window_trend()
                if self._window
                else running_trend(self.model, self._trend_mg_dl_per_minute, rise_mg_dl, slots, seen)
            )
        if not (curves := self._curves_mg_dl):
            return Forecast(glucose_mg_dl, alarm_state(glucose_mg_dl, self._low_soon))
        alarm = alarm_state(glucose_mg_dl, self._low_soon, curves[_WARNING_HORIZON] > HIGH_MG_DL)
        untreated = untreated_curve(glucose_mg_dl, self._trend_mg_dl_per_minute, alarm in LOW_WARNINGS)
        (soon, night), minutes = self._probabilities, minutes_to_low(glucose_mg_dl, untreated)
        return Forecast(glucose_mg_dl, alarm, soon, curves, night, untreated, minutes)

    def _window_trend(self) -> float:
        assert self._window
        return self._window.trend(self._tape.states[self._window.stage].tolist())

    def restart(self) -> None:
        """The next reading follows from none, as after a long gap: it is another sensor's."""
        self._clock.slot_time_s = None

    def _advance(self, glucose_mg_dl: float, slots: int, minute_of_day: int, elapsed_s: int) -> None:
        signal = self._scale.signal(min(glucose_mg_dl, MAX_MODELLED_MG_DL))
        if slots == RESTART:
            period_s = self.model.period_s
            change, elapsed = 0.0, max(1, min((elapsed_s + period_s // 2) // period_s, MAX_ELAPSED_SLOTS))
        else:
            change, elapsed = (signal - self._signal) / slots, slots
        tick = Tick(signal, change, slots, minute_of_day, elapsed, self._logged)
        for step in self._tape.steps:
            step(tick)
        # A fault of the clock must not end a warning. Until there is a forecast, only a rise or a gap does.
        self._low_soon &= signal <= self._signal and elapsed <= self.model.max_gap_slots
        self._signal, self._logged = signal, _NOTHING_LOGGED
        self._readings_seen = 1 if slots == RESTART else self._readings_seen + 1
        if self._readings_seen < self.model.warmup_readings:
            self._probabilities, self._curves_mg_dl = (), ()
            return
        self._curves_mg_dl = self._read_curves(signal)
        night, near, far = self._tape.values[-3:].tolist()
        self._probabilities = 1 / (1 + math.exp(-LOGIT_GAIN * far)), 1 / (1 + math.exp(-LOGIT_GAIN * night))
        self._low_soon = near >= self._near_score or far >= self._far_score

    def run(self, readings: Readings) -> Forecasts:
        """What `step` would give for each reading in turn, many times faster. It follows their logbook."""
        last_time_s, last_tenths = self._clock.slot_time_s, self._clock.slot_tenths
        slots = self._clock.advance_all(readings.time_s, readings.glucose_mg_dl)
        own = slots >= RESTART
        held = self._low_soon, self._probabilities, self._curves_mg_dl
        # Row 0 is the forecast from before this call, which extra readings at its start keep.
        low_soon = np.full(own.sum() + 1, held[0])
        probability = np.full((len(low_soon), 2), held[1] or np.nan)
        curves = np.full((len(low_soon), 3 * HORIZONS), held[2] or np.nan)
        trend = np.full(len(low_soon), self._trend_mg_dl_per_minute)
        if own.any():
            low_soon[1:], probability[1:], curves[1:], trend[1:] = self._advance_all(
                readings[own], slots[own], last_time_s, last_tenths
            )
        rows = np.cumsum(own)
        low_soon, probability, curves = low_soon[rows] & (slots != EXPIRED), probability[rows], curves[rows]
        probability[slots <= STRAY], curves[slots <= STRAY] = np.nan, np.nan
        high_soon = curves[:, _WARNING_HORIZON] > HIGH_MG_DL
        alarms = np.empty(len(readings), object)
        alarms[:] = list(
            map(alarm_state, readings.glucose_mg_dl.tolist(), low_soon.tolist(), high_soon.tolist())
        )
        glucose, (soon, night) = readings.glucose_mg_dl, probability.T
        trend = np.where(np.isnan(soon), np.nan, trend[rows])
        untreated = untreated_curves(glucose, trend, low_soon | (glucose < LOW_MG_DL))
        return Forecasts(
            glucose, alarms, soon, curves, night, untreated, all_minutes_to_low(glucose, untreated)
        )

    def _advance_all(
        self, readings: Readings, slots: Ints, last_time_s: int | None, last_tenths: int
    ) -> tuple[Flags, Floats, Floats, Floats]:
        ticks = make_ticks(self._scale, readings, slots, self.model.period_s, last_time_s, self._signal)
        if any(self._logged):
            ticks = replace(ticks, logged=ticks.logged + np.eye(len(ticks), 1) * self._logged)
            self._logged = _NOTHING_LOGGED
        seen = readings_since_restart(slots, self._readings_seen)
        if window := self._window:
            history = range(len(self._tape.values))[self._tape.writes[window.stage]]
            outputs = self._tape.batch(ticks, OUTPUTS, [*history[1 : 1 + window.slots], history[-1]])
            trend = window.trends(outputs[:, : window.slots], outputs[:, window.slots])
            outputs = outputs[:, -OUTPUTS:]
        else:
            outputs = self._tape.batch(ticks, OUTPUTS)
            rises = np.diff(np.minimum(readings.glucose_mg_dl, MAX_MODELLED_MG_DL), prepend=last_tenths / 10)
            trend = running_trends(self.model, self._trend_mg_dl_per_minute, rises, slots, seen - 1)
        probability = 1 / (1 + np.exp(-LOGIT_GAIN * outputs[:, [-1, -3]]))
        curves = np.maximum(outputs[:, :-3], OUTPUT_FLOORS, out=outputs[:, :-3]) @ CURVES_FROM_OUTPUTS.T
        curves += ticks.signal[:, None]
        curves = self._scale.glucose_mg_dl(curves)
        np.clip(curves, self.model.floor_mg_dl, self.model.ceiling_mg_dl, out=curves)
        warming = seen < self.model.warmup_readings
        probability[warming], curves[warming] = np.nan, np.nan
        low_soon = ~warming & ((outputs[:, -2] >= self._near_score) | (outputs[:, -1] >= self._far_score))
        no_rise = np.diff(ticks.signal, prepend=self._signal) <= 0
        for row in np.flatnonzero(warming & no_rise & (ticks.elapsed_slots <= self.model.max_gap_slots)):
            low_soon[row] = low_soon[row - 1] if row else self._low_soon
        self._low_soon, self._trend_mg_dl_per_minute = bool(low_soon[-1]), float(trend[-1])
        self._signal, self._readings_seen = float(ticks.signal[-1]), int(seen[-1])
        self._probabilities = () if warming[-1] else tuple(probability[-1].tolist())
        self._curves_mg_dl = () if warming[-1] else tuple(curves[-1].tolist())
        return low_soon, probability, curves, trend

    def snapshot(self) -> dict[str, Any]:
        """All that it remembers, fit for JSON, so that `restore` can carry on exactly from here."""
        self._fingerprint = self._fingerprint or fingerprint(self.model)
        return {
            "version": SNAPSHOT_VERSION,
            "model": self._fingerprint,
            "slot_time_s": self._clock.slot_time_s,
            "crowded": self._clock.crowded,
            "moment_s": self._clock.moment_s,
            "last_tenths": self._clock.last_tenths,
            "changes": self._clock.changes,
            "signal": self._signal,
            "trend_mg_dl_per_minute": self._trend_mg_dl_per_minute,
            "readings_seen": self._readings_seen,
            "low_soon": self._low_soon,
            "logged": list(self._logged),
            "probabilities": list(self._probabilities),
            "curves_mg_dl": list(self._curves_mg_dl),
            "stages": self._tape.state.tolist(),
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Raises ModelError, and changes nothing, if the snapshot is unsound, newer or of another model.

        A shipped model also takes those of the shipped models before it.
        """
        if snapshot.get("version") not in range(1, SNAPSHOT_VERSION + 1):
            raise ModelError("the snapshot is damaged, or from a newer glucast (not of version 1 to 3)")
        if snapshot.get("model") not in (self.snapshot()["model"], *self.model.replaces):
            raise ModelError("the snapshot was taken with another model")
        try:
            state = np.array(snapshot["stages"], np.float64).reshape(self._tape.state.shape)
            curves = tuple(map(float, snapshot["curves_mg_dl"]))
            probabilities, logged = (tuple(map(float, snapshot[key])) for key in ("probabilities", "logged"))
            signal, seen = float(snapshot["signal"]), int(snapshot["readings_seen"])
            clock, low_soon = self._clock_of(snapshot), bool(snapshot["low_soon"])
            trend = float(snapshot["trend_mg_dl_per_minute"]) if snapshot["version"] > 2 else 0.0
        except (KeyError, OverflowError, TypeError, ValueError) as error:
            raise ModelError(f"the snapshot is damaged ({error!r})") from error
        numbers = [*state, *curves, signal, trend, *probabilities, *logged]
        shapes = ((0, 0, len(ENTRIES)), (3 * HORIZONS, 2, len(ENTRIES)))
        if (len(curves), len(probabilities), len(logged)) not in shapes or not np.isfinite(numbers).all():
            raise ModelError("the snapshot is damaged (it has missing numbers)")
        self._tape.state[:] = state
        self._clock, self._signal, self._readings_seen, self._low_soon = clock, signal, seen, low_soon
        self._probabilities, self._curves_mg_dl, self._logged = probabilities, curves, logged
        self._trend_mg_dl_per_minute = self._window_trend() if self._window else trend

    def _clock_of(self, snapshot: Mapping[str, Any]) -> SlotClock:
        clock = SlotClock(self.model.period_s, self.model.max_gap_slots)
        if snapshot["slot_time_s"] is None:
            return clock
        # Version 1 knows only the last slot, and taking that again gives all the rest.
        (slot_mg_dl,) = self._scale.glucose_mg_dl(np.array([snapshot["signal"]], np.float64).clip(-8, 8))
        clock.advance(int(snapshot["slot_time_s"]), float(slot_mg_dl))
        clock.crowded = bool(snapshot["crowded"])
        if snapshot["version"] > 1:
            clock.moment_s, clock.last_tenths = int(snapshot["moment_s"]), int(snapshot["last_tenths"])
            clock.changes = min(int(snapshot["changes"]), STOPPED_CHANGES)
        return clock


def _curve_reader(model: Model, outputs: Floats) -> Callable[[float], tuple[float, ...]]:
    """From the latest signal and the tape's changes and reaches, to the three curves in mg/dL."""
    terms, curves, scale = np.ones(3 * HORIZONS + 2), np.zeros(3 * HORIZONS), SCALES[model.scale]
    floored, clip = terms[:-2], clipper(curves, model.floor_mg_dl, model.ceiling_mg_dl)
    weights = np.column_stack([CURVES_FROM_OUTPUTS, np.ones(len(curves)), np.zeros(len(curves))])
    if linear := model.scale == "linear":
        # The scale then fits in the same matrix product.
        weights *= MG_DL_PER_UNIT
        weights[:, -1] = CENTRE_MG_DL

    def read(signal: float) -> tuple[float, ...]:
        np.maximum(outputs, OUTPUT_FLOORS, out=floored)
        terms[-2] = signal
        weights.dot(terms, curves)
        if not linear:
            curves[:] = scale.glucose_mg_dl(curves)
        clip()
        return tuple(curves.tolist())

    return read


def readings_since_restart(slots: Ints, seen_before: int = 0) -> Ints:
    rows = np.arange(len(slots))
    return rows + 1 - np.maximum.accumulate(np.where(slots == RESTART, rows, -seen_before))
