"""Numbers as text. It needs only the base install, which `wording` does not."""

from dataclasses import dataclass

from glucast.units import MG_DL_PER_MMOL_L, Units

UNKNOWN = "\N{EN DASH}"


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    return UNKNOWN if value is None else f"{round(value, digits) + 0.0:,.{digits}f}{unit}"


def share(value: float | None, digits: int = 0) -> str:
    return number(value, digits, "%")


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


@dataclass(frozen=True)
class Glucose:
    units: Units

    @property
    def scale(self) -> float:
        return 1.0 if self.units == "mg/dL" else 1 / MG_DL_PER_MMOL_L

    def __call__(self, mg_dl: float | None) -> str:
        return number(mg_dl and mg_dl * self.scale, 1 if self.units == "mg/dL" else 2)

    def level(self, mg_dl: float) -> str:
        return number(mg_dl * self.scale, 0 if self.units == "mg/dL" else 1, f" {self.units}")
