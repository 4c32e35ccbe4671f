"""Numbers as people are told them, with no more precision than they have."""

from glucast.units import MG_DL_PER_MMOL_L, SENSOR_HIGH_MG_DL, SENSOR_LOW_MG_DL, Units


def spoken(glucose_mg_dl: float, units: Units) -> str:
    """As a meter shows it. A sensor's LOW stands for anything below its range, so it gets no exact value."""
    bound = {SENSOR_LOW_MG_DL: ("under ", 1), SENSOR_HIGH_MG_DL: ("over ", -1)}
    prefix, nudge = bound.get(glucose_mg_dl, ("", 0))
    if units == "mmol/L":
        return f"{prefix}{(glucose_mg_dl + nudge) / MG_DL_PER_MMOL_L:.1f} {units}"
    return f"{prefix}{glucose_mg_dl + nudge:.0f} {units}"


def spoken_estimate(glucose_mg_dl: float, units: Units) -> str:
    """Rounded down to 5 mg/dL or 0.2 mmol/L, so that a low never sounds milder than it is forecast."""
    if glucose_mg_dl < SENSOR_LOW_MG_DL + 1:
        return spoken(SENSOR_LOW_MG_DL, units)
    step_mg_dl = 0.2 * MG_DL_PER_MMOL_L if units == "mmol/L" else 5
    return f"about {spoken(glucose_mg_dl // step_mg_dl * step_mg_dl, units)}"


def spoken_chance(probability: float) -> str:
    """To the nearest 5%. Finer steps would claim more than is known, and flicker."""
    percent = 5 * round(20 * probability)
    return "under 5%" if percent < 5 else "over 95%" if percent > 95 else f"about {percent}%"


def spoken_minutes(minutes: int) -> str:
    return f"{minutes} minute{'s' * (minutes != 1)}"
