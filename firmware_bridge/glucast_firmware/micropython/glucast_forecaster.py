# glucast: all of a step but its stages and the grid of slots: the guards, the forecast and the alarm.
# Research software, not a medical device.
# SPDX-License-Identifier: MIT
from array import array

import glucast_scales
import glucast_snapshot
import glucast_untreated
from glucast_base import NO_CLOCK, RESTART, Tick, checksum, clamp
from glucast_slots import EXPIRED, LAST_TENTHS, LOW_SOON, SEEN, SLOT_TENTHS, STRAY, SlotClock
from micropython import const

HORIZONS_MINUTES = (15, 30, 45, 60, 90, 120)
ALARMS = ("", "high_soon", "high", "low_soon", "low", "urgent_low")
ALERT_SETTINGS = ("quiet", "balanced", "early")
ENTRIES = (
    "carbs_g",
    "rapid_insulin_u",
    "long_insulin_u",
    "basal_insulin_u",
    "light_energy_kcal",
    "brisk_energy_kcal",
    "sleep_minutes",
)

# An export writes a digest of the runtime here, and each model's module holds it to its own.
RUNTIME_ID = 0

_LOW_SOON_ALARM = const(3)  # In ALARMS. Those after it are measured lows.
_HORIZONS = const(6)

# Places in the state, beside those in glucast_slots. The stages' own follow.
_TREND = const(0)  # The running mean, for a model whose history is too short.
_TENTHS = const(1)  # The last reading, whether it took a slot or not.
_WITHHELD = const(7)  # Whether the last reading was denied the slot's forecast.
_SIGNAL = const(12)
_ALARM = const(14)
_LOW_X10000 = const(15)
_NIGHT_LOW_X10000 = const(16)
_CURVES_X100 = const(17)  # The forecasts, the band's lower edges, and its upper ones.
_LOGGED_X1000 = const(35)
_STAGES = const(42)


class Forecaster(SlotClock):
    """Follows one person's readings in constant memory. An exported module subclasses it with a model."""

    fingerprint: str
    inputs: tuple[str, ...]
    _fingerprints: tuple[str, ...]  # Its own, and those of earlier fits whose state means the same.
    _default_alerts: str
    _scale: str
    _limits: tuple[int, int, int, int]
    _thresholds: tuple[tuple[int, int], ...]
    # For each: its function, where it reads from and to, its width, the size of its state, and its settings.
    _stages: tuple[tuple[object, int, int, int, int, object], ...]
    _window: tuple[int, ...]  # The history stage and how many of its changes give the trend, or empty.
    _checksum: int
    _golden: bytes

    def __init__(self, alerts: str | None = None) -> None:
        # Viper checks no bounds, so a damaged table must never reach it.
        if (
            checksum((self.period_s, self._limits, self._thresholds, self._stages, self._window))
            != self._checksum
        ):
            raise ValueError("the model's coefficients are damaged; copy it again")
        alerts = self._default_alerts if alerts is None else alerts
        if alerts not in ALERT_SETTINGS:
            raise ValueError("alerts must be quiet, balanced or early")
        self._near, self._far = self._thresholds[ALERT_SETTINGS.index(alerts)]
        self._max_gap_slots, self._warmup_readings, self._floor_x100, self._ceiling_x100 = self._limits
        self._to_signal = getattr(glucast_scales, self._scale + "_signal")
        self._to_mg_dl_x100 = getattr(glucast_scales, self._scale + "_mg_dl_x100")
        self._state = state = memoryview(array("i", [0] * (_STAGES + sum(s[4] for s in self._stages))))
        tape = memoryview(array("h", [0] * sum(s[3] for s in self._stages)))
        self._calls = []
        kept, written = _STAGES, 0
        for step, start, stop, width, size, settings in self._stages:
            own, outputs = state[kept : kept + size], tape[written : written + width]
            self._calls.append((step, own, tape[start:stop], outputs, settings))
            kept, written = kept + size, written + width
        self._outputs = tape[written - 3 * _HORIZONS - 3 :]
        self._tick = Tick(state[_LOGGED_X1000:_STAGES])

    def step(self, time_s: int, glucose_mg_dl: float, minute_of_day: int | None = None) -> str:
        """Takes the next reading, and returns the alarm. Bad input raises ValueError and changes nothing."""
        if not 14 <= glucose_mg_dl <= 1000:
            raise ValueError("not a reading: glucose is from 14 to 1000 mg/dL, and a sensor's LOW is 39")
        # A board's floats have 24 bits, which would round today's time to two minutes.
        if not isinstance(time_s, int):
            raise ValueError("time_s must be an integer")
        if minute_of_day is not None and not 0 <= minute_of_day < 1440:
            raise ValueError("minute_of_day must be from 0 to 1439")
        state, tenths = self._state, min(round(glucose_mg_dl * 10), 6000)
        rise_tenths = tenths - state[SLOT_TENTHS]
        slots = self._count_slots(time_s, tenths)
        state[_TENTHS], state[_WITHHELD] = tenths, slots <= STRAY
        if slots >= RESTART:
            if not self._window:
                self._follow_trend(rise_tenths, slots)
            self._advance(tenths, slots, NO_CLOCK if minute_of_day is None else int(minute_of_day))
        # The most severe that applies. A measured low needs no model.
        if tenths < 700:
            alarm = "urgent_low" if tenths < 550 else "low"
        elif state[LOW_SOON] and slots != EXPIRED:
            alarm = "low_soon"
        elif tenths > 2500:
            alarm = "high"
        else:
            alarm = "high_soon" if self.ready and state[_CURVES_X100 + 1] > 25000 else ""
        state[_ALARM] = ALARMS.index(alarm)
        return alarm

    def _follow_trend(self, rise_tenths: int, slots: int) -> None:
        state, period = self._state, self.period_s // 60
        warming = state[SEEN] * period if state[SEEN] < self._warmup_readings else 0
        trend = glucast_untreated.running_trend(state[_TREND], rise_tenths, slots * period, warming)
        state[_TREND] = 0 if slots == RESTART else trend

    def _trend(self) -> int:
        if not self._window:
            return self._state[_TREND]
        stage, slots = self._window
        return glucast_untreated.window_trend(self._calls[stage][1], slots, self.period_s // 60)

    def _advance(self, tenths: int, slots: int, minute_of_day: int) -> None:
        state, tick = self._state, self._tick
        tick.signal = self._to_signal(tenths)
        tick.rise = 0 if slots == RESTART else tick.signal - state[_SIGNAL]
        tick.slots, tick.minute_of_day = slots, minute_of_day
        for step, own, inputs, outputs, settings in self._calls:
            step(tick, own, inputs, outputs, settings)  # type: ignore[operator]
        for i in range(_LOGGED_X1000, _STAGES):
            state[i] = 0
        state[_SIGNAL] = tick.signal
        state[SEEN] = 1 if slots == RESTART else min(state[SEEN] + 1, self._warmup_readings)
        if self.ready:
            self._read_tape()

    def _read_tape(self) -> None:
        state, outputs = self._state, self._outputs
        for i in range(_HORIZONS):
            centre = state[_SIGNAL] + (outputs[i] << 10)
            self._hold(i, centre)
            self._hold(_HORIZONS + i, centre - (max(outputs[_HORIZONS + i], 0) << 10))
            self._hold(2 * _HORIZONS + i, centre + (max(outputs[2 * _HORIZONS + i], 0) << 10))
        night, near, far = outputs[-3], outputs[-2], outputs[-1]
        state[_LOW_X10000] = glucast_scales.probability_x10000(far)
        state[_NIGHT_LOW_X10000] = glucast_scales.probability_x10000(night)
        state[LOW_SOON] = near >= self._near or far >= self._far

    def _hold(self, point: int, signal: int) -> None:
        mg_dl_x100 = self._to_mg_dl_x100(signal)
        self._state[_CURVES_X100 + point] = clamp(mg_dl_x100, self._floor_x100, self._ceiling_x100)

    def log(self, **amounts: float) -> None:
        """Notes what has just become known, such as `carbs_g=40`. It counts from the next reading."""
        for entry, amount in amounts.items():
            if entry not in ENTRIES:
                raise ValueError(entry + " cannot be logged: use " + ", ".join(ENTRIES))
            if not 0 <= amount < float("inf"):
                raise ValueError(entry + " must be 0 or more")
        for entry, amount in amounts.items():
            at = _LOGGED_X1000 + ENTRIES.index(entry)
            self._state[at] = min(self._state[at] + round(min(amount, 1000) * 1000), 1000000)

    @property
    def alarm(self) -> str:
        """What the last `step` returned."""
        return ALARMS[self._state[_ALARM]]

    @property
    def ready(self) -> bool:
        """Whether the last reading has a forecast. Without one, the numbers below are None."""
        return self._state[SEEN] == self._warmup_readings and not self._state[_WITHHELD]

    @property
    def low_probability(self) -> float | None:
        """Of a reading under 70 mg/dL within 30 minutes."""
        return self._state[_LOW_X10000] / 10000 if self.ready else None

    @property
    def night_low_probability(self) -> float | None:
        """Of one within 7 hours. It is meant to be read at bedtime."""
        return self._state[_NIGHT_LOW_X10000] / 10000 if self.ready else None

    def mg_dl(self, minutes: int) -> float | None:
        """The forecast for that many minutes after the reading. Near a low, it assumes a treatment."""
        at = self._horizon(minutes)
        return self._state[at] / 100 if self.ready else None

    def band_mg_dl(self, minutes: int) -> tuple[float, float] | None:
        """The lower and upper edge of the 80% band."""
        at, state = self._horizon(minutes), self._state
        return (state[at + _HORIZONS] / 100, state[at + 2 * _HORIZONS] / 100) if self.ready else None

    def untreated_mg_dl(self, minutes: int) -> float | None:
        """The forecast if nothing is eaten. Show it during a low's alarm, or with minutes_to_low."""
        if minutes not in glucast_untreated.MINUTES:
            raise ValueError("minutes must be 15, 30, 45 or 60")
        if not self.ready:
            return None
        horizon, warned = glucast_untreated.MINUTES.index(minutes), self._state[_ALARM] >= _LOW_SOON_ALARM
        return glucast_untreated.point_x100(self._state[_TENTHS], self._trend(), warned, horizon) / 100

    @property
    def minutes_to_low(self) -> int | None:
        """Until that forecast is under 70 mg/dL: 0 if the reading is, and None if not within the hour."""
        return glucast_untreated.minutes_to_low(self._state[_TENTHS], self._trend()) if self.ready else None

    def _horizon(self, minutes: int) -> int:
        if minutes not in HORIZONS_MINUTES:
            raise ValueError("minutes must be 15, 30, 45, 60, 90 or 120")
        return _CURVES_X100 + HORIZONS_MINUTES.index(minutes)

    def snapshot(self) -> bytes:
        """All that it remembers, so that `restore` can carry on exactly from here."""
        return glucast_snapshot.pack(self._state, self.fingerprint)

    def restore(self, snapshot: bytes) -> None:
        """Raises ValueError, and changes nothing, if the snapshot is damaged or of another model."""
        state = self._state
        version = glucast_snapshot.unpack(snapshot, state, self._fingerprints)
        if version == 1:
            self._begin_moment((self._to_mg_dl_x100(state[_SIGNAL]) + 5) // 10)
        if version < 3:
            # These formats lack the last reading. Of those that it may have been, the lowest is taken.
            most_tenths = 699 if state[_ALARM] > _LOW_SOON_ALARM else 6000
            state[_TENTHS] = min(state[SLOT_TENTHS], state[LAST_TENTHS], most_tenths)

    def self_test(self) -> None:
        """Raises RuntimeError unless this board computes what numpy did. It leaves this forecaster alone."""
        from glucast_golden import check

        check(type(self)("balanced"), self._golden)
