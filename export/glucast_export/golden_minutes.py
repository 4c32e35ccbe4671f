"""What a self-test accepts as the minutes to a low."""

from glucast.forecast import Forecast
from glucast.untreated import minutes_to_low
from glucast_firmware.replay import NO_MINUTES


def minutes_range(forecast: Forecast, off_by_mg_dl: float) -> tuple[int, int]:
    """The least and the most. Where the curve is nearly flat, its last digit moves the crossing far."""
    if not forecast.ready:
        return NO_MINUTES, NO_MINUTES
    least, most = (
        minutes_to_low(forecast.glucose_mg_dl, [mg_dl + by for mg_dl in forecast.untreated_curve_mg_dl])
        for by in (-off_by_mg_dl, off_by_mg_dl)
    )
    return NO_MINUTES if least is None else least, NO_MINUTES if most is None else most
