"""The readings that the model follows, and the forecast from them, in whatever order they arrived."""

import bisect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from glucast.forecast import Forecast
from glucast.model import Model
from glucast.receiver.limits import Profile
from glucast.receiver.models import choose
from glucast.receiver.profile_forecaster import ProfileForecaster
from glucast.receiver.recent_logbook import RecentLogbook
from glucast.receiver.store import Changes, Reading, Stored
from glucast.receiver.stream import time_of
from glucast.sources.base import LogPage
from glucast.units import DAY_S

WINDOW_S = 15 * DAY_S
"""A sensor's whole life, and so the longest backfill. An older reading is stored, but changes no forecast."""
MAX_READINGS = 22_000
CHECKPOINT_READINGS = 144
MAX_LOADED = MAX_READINGS + 2 * CHECKPOINT_READINGS
WARMING_UP = "the model is warming up"
_GAP_S = 3600
"""Longer than any gap that a model bridges."""


class Checkpoint(NamedTuple):
    """The forecaster after the reading at `time_s`."""

    time_s: float = -math.inf
    snapshot: dict[str, Any] | None = None


class Track:
    """The forecast is always that of the first checkpoint and what came after it, taken in time order.

    The store keeps just those things, so a restart or a late backfill cannot change it.
    """

    def __init__(self, models: Sequence[Model], profiles: Sequence[Profile], stored: Stored) -> None:
        """Several `models` are for sensors of different periods, the shortest first."""
        self.model = model = models[0] if models else None
        self.readings: list[Reading] = []
        self.restarts_s: list[int] = []
        """The readings after each of these times are of another stream than those before."""
        self.logbook = RecentLogbook(stored.events)
        self.inputs = model.inputs[1:] if model else []
        """What the model takes from the logbook."""
        self._models, self._profiles = models, profiles
        self._checkpoints = [Checkpoint()]
        self._forecaster: ProfileForecaster | None = None
        self._fed = 0
        self._forecasts: dict[Profile, Forecast] = {}
        self._why_none: str | None = None
        self._failure: str | None = None
        match stored.state.get("checkpoint"):
            case {"time_s": int(time_s), "snapshot": dict() | None as snapshot}:
                self._checkpoints = [Checkpoint(time_s, snapshot)]
        if isinstance(restarts_s := stored.state.get("restarts_s"), list):
            self.restarts_s = [time_s for time_s in restarts_s if isinstance(time_s, int)]
        self.readings = list({r.time_s: r for r in stored.readings if r.time_s > self.base.time_s}.values())
        self._stored_keys = {None, *(reading.key for reading in stored.readings)}
        self._changes, self._saved = Changes(), (self.base, self.restarts_s)
        self._logbook_has_come = False
        # Weeks of stored readings take a while on a small Pi, and a watchdog may be timing the first turn.
        self.forecasts()

    @property
    def base(self) -> Checkpoint:
        return self._checkpoints[0]

    def take_changes(self, everything: bool) -> Changes:
        changes, self._changes = self._changes, Changes()
        if everything:
            changes.add(self.readings)
            changes.events.update((event[:2], event) for event in self.logbook.events)
        if everything or self._saved != (self.base, self.restarts_s):
            self._saved = self.base, self.restarts_s
            checkpoint = self.base._asdict() if math.isfinite(self.base.time_s) else None
            changes.state.update(checkpoint=checkpoint, restarts_s=self.restarts_s)
        return changes

    def since(self, time_s: float) -> list[Reading]:
        return self.readings[self._row(time_s) :]

    def has(self, reading: Reading) -> bool:
        """A sensor's record may come again under a slightly different time."""
        row = self._row(reading.time_s)
        near = self.readings[max(row - 3, 0) : row + 3]
        return any(r[:2] == reading[:2] or (r.key and r.key == reading.key) for r in near)

    def is_gap(self, time_s: int) -> bool:
        return self._row(time_s - _GAP_S) == self._row(time_s + _GAP_S)

    def add(self, reading: Reading) -> None:
        if not self.has(reading) and self._row(reading.time_s) == self._row(reading.time_s + 1):
            self._changes.add([reading])
            if reading.time_s > self.base.time_s:
                self._rewind(reading.time_s)
                self.readings.insert(self._row(reading.time_s), reading)

    def remove(self, reading: Reading) -> None:
        """From the store too."""
        row = self._row(reading.time_s)
        if self.readings[row : row + 1] == [reading]:
            self._rewind(reading.time_s)
            self._changes.readings[reading.key or reading.time_s] = None
            del self.readings[row]

    def cut(self, time_s: float) -> None:
        """Lets go of the readings from `time_s` on. They stay in the store."""
        if time_s <= self.base.time_s:
            self._checkpoints, self._forecaster = [Checkpoint()], None
        self._rewind(time_s)
        del self.readings[self._row(time_s) :]
        self.restarts_s = [restart_s for restart_s in self.restarts_s if restart_s < time_s]

    def move_new_records(self, shift_s: int, offset_s: Callable[[int], int]) -> bool:
        """Shifts the records of a sensor that have come since the start. Returns whether there were any."""
        if new := [reading for reading in self.readings if reading.key not in self._stored_keys]:
            moved = [
                r._replace(time_s=r.time_s + shift_s, offset_s=offset_s(r.time_s + shift_s)) for r in new
            ]
            others = [r for r in self.since(new[0].time_s) if r.key in self._stored_keys]
            restarts_s = [time_s + shift_s for time_s in self.restarts_s if time_s >= new[0].time_s]
            self.cut(min(new[0].time_s, moved[0].time_s))
            self.restarts_s += restarts_s
            for reading in [*moved, *(r for r in others if r.time_s < moved[-1].time_s)]:
                self.add(reading)
        return bool(new)

    def restart_after(self, time_s: int) -> None:
        self._rewind(time_s)
        self.restarts_s = [each_s for each_s in [*self.restarts_s, time_s] if each_s >= self.base.time_s]

    def log(self, page: LogPage) -> None:
        self._logbook_has_come = True
        new, gone = self.logbook.amend(page)
        changed_s = [event.start_s for event in new + gone if event.end_s > self.base.time_s]
        if changed_s and self.inputs:
            self._rewind(min(changed_s))
        self.logbook.forget(self.base.time_s)
        self._changes.events |= dict.fromkeys(event[:2] for event in gone) | {e[:2]: e for e in new}

    def missing_inputs(self) -> list[str]:
        """A sentence for each input that is no longer logged."""
        if not (self._logbook_has_come and self.readings):
            return []
        return [
            f"No {name} logged in the last 24 hours: the forecast assumes none, and may be off."
            for name in self.logbook.silent(self.inputs, self.readings[-1].time_s)
        ]

    def forecasts(self) -> tuple[dict[Profile, Forecast], str | None]:
        """At the newest reading, with the reason if the model has nothing to add to the measured alarm."""
        if self.readings and (self._forecaster is None or self._fed < len(self.readings)):
            self._catch_up()
        return (self._forecasts, self._why_none) if self.readings else ({}, None)

    def _row(self, time_s: float) -> int:
        return bisect.bisect_left(self.readings, time_s, key=time_of)

    def _rewind(self, time_s: float) -> None:
        if self._row(time_s) < self._fed:
            self._forecaster = None
            self._checkpoints[1:] = [point for point in self._checkpoints[1:] if point.time_s < time_s]

    def _rows_until(self, checkpoint: Checkpoint) -> int:
        return bisect.bisect_right(self.readings, checkpoint.time_s, key=time_of)

    def _choose_model(self) -> str | None:
        """Returns why none suits, if none does."""
        if not self._models:
            return None
        model, misfit = choose(self._models, self.readings)
        if model is not self.model:
            self.model, self._forecaster = model, None
            del self._checkpoints[1:]
        return misfit

    def _catch_up(self) -> None:
        misfit = self._choose_model()
        checkpointed = self._rows_until(self._checkpoints[-1])
        if self._forecaster is None:
            if checkpointed == len(self.readings):
                # A checkpoint gives no forecast until a reading follows it.
                self._checkpoints.pop()
                checkpointed = self._rows_until(self._checkpoints[-1])
            self._fed = checkpointed
            self._start(self._checkpoints[-1].snapshot)
        for reading in self.readings[self._fed :]:
            forecasts = self._step(reading)
            self._fed += 1
            if self._fed - checkpointed >= CHECKPOINT_READINGS:
                snapshot = self._forecaster.snapshot() if self._forecaster else None
                self._checkpoints.append(Checkpoint(reading.time_s, snapshot))
                checkpointed = self._fed
        if not forecasts or self._failure:
            self._why_none = f"the model has failed ({self._failure or 'it did not load'})"
        else:
            self._why_none = misfit or (None if _are_ready(forecasts) else WARMING_UP)
        glucose_mg_dl = self.readings[-1].glucose_mg_dl
        if not forecasts or self._failure or misfit:
            forecasts = {p: Forecast(glucose_mg_dl, p.limits.alarm(glucose_mg_dl)) for p in self._profiles}
        self._forecasts = forecasts
        self._trim()

    def _start(self, snapshot: dict[str, Any] | None = None) -> None:
        try:
            self._forecaster = ProfileForecaster(self.model, self._profiles) if self.model else None
        except Exception as error:
            self._models, self.model, self._forecaster, self._failure = (), None, None, type(error).__name__
        if self._forecaster and snapshot:
            self._forecaster.restore(snapshot)

    def _step(self, reading: Reading) -> dict[Profile, Forecast]:
        if self._forecaster is None:
            return {}
        before_s, minute = self._before_s(reading), (reading.time_s + reading.offset_s) % DAY_S // 60
        try:
            if any(before_s <= restart_s < reading.time_s for restart_s in self.restarts_s):
                self._forecaster.restart()
            if self.inputs:
                self._forecaster.log(**self.logbook.between(before_s, reading.time_s))
            forecasts = self._forecaster.step(reading.time_s, reading.glucose_mg_dl, minute)
        except Exception as error:
            self._failure = type(error).__name__
            self._start()
            return {}
        self._failure = None if _are_ready(forecasts) else self._failure
        return forecasts

    def _before_s(self, reading: Reading) -> int:
        """When the reading before the next one to be fed was taken."""
        if self._fed:
            return self.readings[self._fed - 1].time_s
        period_s = self.model.period_s if self.model else 0
        return int(self.base.time_s) if math.isfinite(self.base.time_s) else reading.time_s - period_s

    def _trim(self) -> None:
        # The last checkpoint may be at the newest reading, which must stay.
        while len(self._checkpoints) > 2 and (
            self._checkpoints[1].time_s < self.readings[-1].time_s - WINDOW_S
            or len(self.readings) > MAX_READINGS
        ):
            del self._checkpoints[0]
            rows = self._rows_until(self.base)
            del self.readings[:rows]
            self._fed -= rows


def _are_ready(forecasts: dict[Profile, Forecast]) -> bool:
    return all(forecast.ready for forecast in forecasts.values())
