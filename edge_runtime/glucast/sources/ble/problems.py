"""Says why a connected sensor gives no readings."""

from glucast.sources.ble import meaning
from glucast.sources.ble.packets import Status
from glucast.sources.ble.session import Session

SILENT = "the sensor is connected but sends no readings"


def find_problem(session: Session, status: Status, damage: str | None, *, secured: bool) -> str | None:
    """`damage` is what was wrong with a record, and `secured` whether the sensor has added security."""
    if stopped := meaning.why_stopped(status):
        return stopped
    newest, last_min = session.newest, session.last_offset_min()
    if last_min >= 0 and session.clock.now_min() - last_min <= session.patience_min():
        if newest and meaning.glucose_mg_dl(newest) is None:
            return meaning.why_no_glucose(newest) or "the sensor sends no glucose value; it may be warming up"
        if session.is_waiting():
            return "the sensor's readings are held until its next count of minutes shows how old they are"
        return None
    if secured and last_min < 0 and (damage or not meaning.is_warming_up(status)):
        return meaning.SECURED
    if damage:
        return f"the sensor's readings cannot be used: {damage}"
    return meaning.why_no_glucose(status) or (
        SILENT if last_min >= 0 else "the sensor has no reading yet; it may be warming up"
    )
