"""What a model says at one reading, and at many."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from glucast.alarms import Alarm
from glucast.units import Flags, Floats, Units, in_units
from glucast.untreated import UNTREATED_MINUTES

HORIZONS_MINUTES = (15, 30, 45, 60, 90, 120)
HORIZONS = len(HORIZONS_MINUTES)
BAND_COVERAGE = 0.8

CURVE_COLUMNS = tuple(
    f"{curve}_{minutes}" for curve in ("forecast", "lower", "upper") for minutes in HORIZONS_MINUTES
)
UNTREATED_COLUMNS = tuple(f"untreated_{minutes}" for minutes in UNTREATED_MINUTES)
COLUMNS = (
    *("time", "glucose", *CURVE_COLUMNS, "low_probability", "alarm", "night_low_probability"),
    *(*UNTREATED_COLUMNS, "minutes_to_low"),
)

Row = dict[str, float | str | None]


@dataclass(frozen=True, slots=True)
class Forecast:
    """The answer to one reading. Until the model is `ready` only `glucose_mg_dl` and `alarm` are filled."""

    glucose_mg_dl: float
    alarm: Alarm
    low_probability: float | None = None
    """Of a reading under 70 mg/dL within 30 minutes."""
    curves_mg_dl: tuple[float, ...] = ()
    """The forecasts, then the band's lower edges, then its upper ones."""
    night_low_probability: float | None = None
    """Of a reading under 70 mg/dL within 7 hours. It is meant to be read at bedtime."""
    untreated_curve_mg_dl: tuple[float, ...] = ()
    """The forecasts for the case that nothing is eaten."""
    minutes_to_low: int | None = None
    """Until that curve is under 70 mg/dL: 0 if the reading is, and None if it stays above or is empty."""

    @property
    def ready(self) -> bool:
        return self.low_probability is not None

    @property
    def mg_dl(self) -> dict[int, float]:
        """The forecast by minutes ahead."""
        return dict(zip(HORIZONS_MINUTES, self.curves_mg_dl, strict=False))

    @property
    def band_mg_dl(self) -> dict[int, tuple[float, float]]:
        """The lower and upper edge of the 80% band, by minutes ahead."""
        edges = zip(self.curves_mg_dl[HORIZONS:], self.curves_mg_dl[2 * HORIZONS :], strict=False)
        return dict(zip(HORIZONS_MINUTES, edges, strict=False))

    @property
    def untreated_mg_dl(self) -> dict[int, float]:
        """The forecast if nothing is eaten, by minutes ahead. It never rises during a warning of a low."""
        return dict(zip(UNTREATED_MINUTES, self.untreated_curve_mg_dl, strict=False))

    def row(self, time: str, units: Units = "mg/dL") -> Row:
        """The columns of `glucast predict`, with None for what is not known."""
        soon, night = (
            None if p is None else round(p, 4) for p in (self.low_probability, self.night_low_probability)
        )
        row: Row = dict.fromkeys(COLUMNS)
        row.update(time=time, glucose=in_units(self.glucose_mg_dl, units), alarm=self.alarm.value)
        row.update(low_probability=soon, night_low_probability=night, minutes_to_low=self.minutes_to_low)
        for names, curve in (
            (CURVE_COLUMNS, self.curves_mg_dl),
            (UNTREATED_COLUMNS, self.untreated_curve_mg_dl),
        ):
            row.update((name, in_units(value, units)) for name, value in zip(names, curve, strict=False))
        return row


@dataclass(frozen=True, eq=False)
class Forecasts:
    """A row a reading, as arrays with NaN where there is no forecast. Indexing gives a `Forecast`."""

    glucose_mg_dl: Floats
    alarm: NDArray[np.object_]
    low_probability: Floats
    curves_mg_dl: Floats
    night_low_probability: Floats
    untreated_curve_mg_dl: Floats = field(default_factory=lambda: np.empty(0))
    minutes_to_low: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        # A program may build one from the first five columns alone.
        for name, shape in ("untreated_curve_mg_dl", (len(UNTREATED_MINUTES),)), ("minutes_to_low", ()):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full((len(self), *shape), np.nan))

    @classmethod
    def joined(cls, parts: Sequence["Forecasts"]) -> "Forecasts":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, columns))

    @property
    def ready(self) -> Flags:
        return ~np.isnan(self.low_probability)

    @property
    def mg_dl(self) -> dict[int, Floats]:
        return dict(zip(HORIZONS_MINUTES, self.curves_mg_dl.T, strict=False))

    @property
    def band_mg_dl(self) -> dict[int, tuple[Floats, Floats]]:
        edges = self.curves_mg_dl.T
        return {
            minutes: (edges[HORIZONS + i], edges[2 * HORIZONS + i])
            for i, minutes in enumerate(HORIZONS_MINUTES)
        }

    @property
    def untreated_mg_dl(self) -> dict[int, Floats]:
        return dict(zip(UNTREATED_MINUTES, self.untreated_curve_mg_dl.T, strict=True))

    def __len__(self) -> int:
        return len(self.glucose_mg_dl)

    def __getitem__(self, row: int) -> Forecast:
        glucose, alarm = float(self.glucose_mg_dl[row]), self.alarm[row]
        if np.isnan(self.low_probability[row]):
            return Forecast(glucose, alarm)
        untreated, minutes = self.untreated_curve_mg_dl[row], self.minutes_to_low[row]
        return Forecast(
            glucose,
            alarm,
            float(self.low_probability[row]),
            tuple(self.curves_mg_dl[row].tolist()),
            float(self.night_low_probability[row]),
            () if np.isnan(untreated[0]) else tuple(untreated.tolist()),
            None if np.isnan(minutes) else int(minutes),
        )

    def __iter__(self) -> Iterator[Forecast]:
        return (self[row] for row in range(len(self)))
