"""Runs a chain of stages, and reads forecasts off the end of its tape."""

from collections.abc import Iterator, Sequence

import numpy as np

from glucast.forecast import HORIZONS
from glucast.readings import Readings
from glucast.scales import MAX_MODELLED_MG_DL, Scale
from glucast.stages.base import MAX_ELAPSED_SLOTS, Stage, Step, Ticks
from glucast.timeline import RESTART
from glucast.units import Floats, Ints

_VALUES_A_CHUNK = 2**18

CURVES_FROM_OUTPUTS = np.kron([[1, 0, 0], [1, -1, 0], [1, 0, 1]], np.eye(HORIZONS))
"""Turns changes and the band's two reaches into the forecast, its lower edge and its upper edge."""
OUTPUT_FLOORS = np.repeat([-np.inf, 0.0, 0.0], HORIZONS)
"""A reach is never negative, so the band always holds the forecast."""


def make_ticks(
    scale: Scale,
    readings: Readings,
    slots: Ints,
    period_s: int,
    last_time_s: int | None = None,
    last_signal: float = 0.0,
) -> Ticks:
    """Ticks for one or more readings that each took a slot."""
    last_time_s = int(readings.time_s[0]) - period_s if last_time_s is None else last_time_s
    elapsed = (np.diff(readings.time_s, prepend=last_time_s) + period_s // 2) // period_s
    signal = scale.signals(np.minimum(readings.glucose_mg_dl, MAX_MODELLED_MG_DL))
    change = np.where(slots == RESTART, 0.0, np.diff(signal, prepend=last_signal) / np.maximum(slots, 1))
    return Ticks(
        signal,
        change,
        slots,
        readings.minute_of_day,
        elapsed.clip(1, MAX_ELAPSED_SLOTS),
        readings.logged(last_time_s),
    )


class Tape:
    """The working memory of a chain. Its size never changes."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.state = np.zeros(sum(stage.state_size for stage in stages))
        self.values = np.zeros(sum(stage.width for stage in stages))
        states = np.split(self.state, np.cumsum([stage.state_size for stage in stages]))
        ends = np.cumsum([stage.width for stage in stages]).tolist()
        self._parts = [
            (stage, state, slice(end - stage.width, end))
            for stage, state, end in zip(stages, states, ends, strict=False)
        ]
        self.states = [state for _, state, _ in self._parts]
        """Each stage's part of `state`."""
        self.writes = [writes for _, _, writes in self._parts]
        """Each stage's part of `values`."""
        self.steps: list[Step] = [
            stage.stream(state, self.values[stage.reads], self.values[writes])
            for stage, state, writes in self._parts
        ]

    def batch(self, ticks: Ticks, last: int, before: Sequence[int] = ()) -> Floats:
        """The `last` values of the tape at each tick, after those at the places `before`."""
        places = [*before, *range(-last, 0)]
        kept, done = np.empty((len(ticks), len(places))), 0
        for chunk in self._chunks(ticks):
            kept[done : done + len(chunk)] = chunk[:, places]
            done += len(chunk)
        return kept

    def _chunks(self, ticks: Ticks) -> Iterator[Floats]:
        rows = _VALUES_A_CHUNK // len(self.values)
        for first in range(0, len(ticks), rows):
            part = ticks[first : first + rows]
            tape = np.empty((len(part), len(self.values)))
            for stage, state, writes in self._parts:
                tape[:, writes] = stage.batch(state, part, tape[:, stage.reads])
            yield tape
