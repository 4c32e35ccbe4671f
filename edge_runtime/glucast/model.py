"""A trained model: its stages, the grid that it runs on, and its alert thresholds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from glucast.alarms import ALERT_SETTINGS, AlertThresholds
from glucast.errors import DataError, ModelError
from glucast.forecast import HORIZONS, HORIZONS_MINUTES
from glucast.logbook import Logbook, inputs_of
from glucast.scales import MAX_MODELLED_MG_DL, SCALES
from glucast.stages import Stage
from glucast.units import MIN_READING_MG_DL

OUTPUTS = 3 * HORIZONS + 3
"""The tape ends with the changes from the latest reading, the band's reach below and above them, and the
scores for a low within the night, within 15 minutes and within 30."""
MAX_TAPE = 2**15 - 8
_FINGERPRINT = re.compile("[0-9a-f]{16}")
PERIODS_MINUTES = tuple(p for p in range(1, 16) if all(minutes % p == 0 for minutes in HORIZONS_MINUTES))


@dataclass(frozen=True, eq=False)
class Model:
    """What every trainer ends in and every target starts from. It holds no state, so it can be shared."""

    kind: str
    period_minutes: int
    stages: tuple[Stage, ...] = field(repr=False)
    alerts: Mapping[str, AlertThresholds] = field(repr=False)
    max_gap_slots: int
    """Readings further apart than this restart the model."""
    warmup_readings: int
    """The reading after a restart, counting from 1, that gets the first forecast."""
    scale: str = "linear"
    floor_mg_dl: float = 20.0
    ceiling_mg_dl: float = MAX_MODELLED_MG_DL
    card: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """For people: the settings, the training data and the held-out scores. It changes no forecast."""

    def __post_init__(self) -> None:
        _require(isinstance(self.kind, str) and isinstance(self.card, Mapping), "a kind and a card")
        _require(
            type(self.period_minutes) is int and self.period_minutes in PERIODS_MINUTES,
            f"a period in minutes among {PERIODS_MINUTES}",
        )
        for name, most in (("max_gap_slots", 60), ("warmup_readings", 250)):
            value = getattr(self, name)
            _require(type(value) is int and 1 <= value <= most, f"{name} from 1 to {most}")
        _require(self.scale in SCALES, f"a scale among {sorted(SCALES)}")
        _require(
            MIN_READING_MG_DL <= self.floor_mg_dl < self.ceiling_mg_dl <= MAX_MODELLED_MG_DL,
            f"a floor and a ceiling within {MIN_READING_MG_DL:g} to {MAX_MODELLED_MG_DL:g} mg/dL",
        )
        _require(set(self.alerts) == set(ALERT_SETTINGS), f"thresholds for {', '.join(ALERT_SETTINGS)}")
        written = 0
        for stage in self.stages:
            _require(stage.reads.stop <= written, f"its {stage.kind} stage to read only earlier outputs")
            _require(
                stage.max_gap_slots is None or stage.max_gap_slots >= self.max_gap_slots,
                f"its {stage.kind} stage to bridge gaps of {self.max_gap_slots} slots",
            )
            written += stage.width
        _require(OUTPUTS <= written <= MAX_TAPE, f"a tape of {OUTPUTS} to {MAX_TAPE} values")

    @property
    def period_s(self) -> int:
        return 60 * self.period_minutes

    @property
    def inputs(self) -> list[str]:
        """`glucose`, then whichever of `carbs`, `insulin`, `activity` and `sleep` it takes from a logbook."""
        return ["glucose", *inputs_of(entry for stage in self.stages for entry in stage.logbook_entries)]

    @property
    def jumps(self) -> bool:
        return any(stage.jumps for stage in self.stages)

    @property
    def replaces(self) -> list[str]:
        """The fingerprints of earlier fits whose state means the same as this one's, and so carries over."""
        listed = self.card.get("replaces")
        return (
            [str(each) for each in listed if _FINGERPRINT.fullmatch(str(each))]
            if type(listed) is list
            else []
        )

    def check_inputs(self, logbook: Logbook) -> None:
        """To the model, an input that is never logged would be a wearer who never eats or takes insulin."""
        if absent := [name for name in self.inputs[1:] if name not in logbook.inputs]:
            raise DataError(f"the model needs {' and '.join(absent)} beside glucose, and the data have none")

    def thresholds(self, alerts: str) -> AlertThresholds:
        if alerts not in self.alerts:
            raise ModelError(f"{alerts!r} is not an alert setting: use {', '.join(ALERT_SETTINGS)}")
        return self.alerts[alerts]

    def check_period(self, data_minutes: int) -> None:
        """Faster data are thinned. Slower data would be all gaps, and the band and alarms would mislead."""
        if data_minutes > self.period_minutes:
            shipped = "use the shipped 15-minute one, or " if data_minutes <= 15 else ""
            raise ModelError(
                f"the readings are {data_minutes} minutes apart, but the model is for {self.period_minutes}; "
                f"{shipped}make one for them with 'glucast train'"
            )


def _require(condition: bool, need: str) -> None:
    if not condition:
        raise ModelError(f"a model needs {need}")
