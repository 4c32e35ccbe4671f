"""What an app needs to know of a graph file. It goes into the file's metadata, and into JSON beside it."""

from typing import Any

from glucast import __version__
from glucast.alarms import HIGH_MG_DL, LOW_MG_DL, URGENT_LOW_MG_DL, Alarm
from glucast.bench.ports import NO_MINUTES_TO_LOW, Status
from glucast.forecast import BAND_COVERAGE, HORIZONS_MINUTES
from glucast.logbook import ENTRIES
from glucast.model import Model
from glucast.model_file import fingerprint
from glucast.units import MAX_READING_MG_DL, MG_DL_PER_MMOL_L, MIN_READING_MG_DL
from glucast.untreated import UNTREATED_MINUTES
from glucast_export.credit import credit_lines
from glucast_export.graph.ops import Graph
from glucast_export.targets import Export

FORMAT_VERSION = 1
"""Of the ports, the description and the golden vectors. Outputs and keys may be added within it."""

# The unit and meaning of each port.
_PORTS = {
    "state": ("", "initial_state, and after that the last call's next_state"),
    "glucose_mg_dl": ("mg/dL", "the reading; a sensor's LOW is 39 and its HIGH 401"),
    "elapsed_s": ("s", "whole seconds from the last call's reading to this one"),
    "minute_of_day": ("min", "0 to 1439 on the wearer's clock, or -1 if unknown"),
    "logged": ("", "how much of each of logged_entries has come since the last call"),
    "next_state": ("", "for the next call"),
    "forecast_mg_dl": ("mg/dL", "at each of horizons_minutes"),
    "lower_mg_dl": ("mg/dL", "the band's lower edge"),
    "upper_mg_dl": ("mg/dL", "the band's upper edge"),
    "low_probability": ("", "of a reading under 70 mg/dL within 30 minutes"),
    "night_low_probability": ("", "of a reading under 70 mg/dL within 7 hours"),
    "alarm": ("", "an index into alarms; act on it at status 0 and 1"),
    "status": ("", "an index into statuses; show forecasts and probabilities only at 0"),
    "untreated_mg_dl": ("mg/dL", "if nothing is eaten, at each of untreated_horizons_minutes"),
    "minutes_to_low": ("min", "until that is under 70 mg/dL; 0 if the reading is; or else no_minutes_to_low"),
}


def describe(model: Model, export: Export, graph: Graph) -> dict[str, Any]:
    inputs, outputs = (
        [
            {"name": name, "size": tensor.size, "unit": _PORTS[name][0], "meaning": _PORTS[name][1]}
            for name, tensor in ports.items()
        ]
        for ports in (graph.inputs, graph.outputs)
    )
    return {
        "format_version": FORMAT_VERSION,
        "glucast_version": __version__,
        "notice": "Research software, not a medical device.",
        "kind": model.kind,
        "fingerprint": fingerprint(model),
        "replaces": model.replaces,
        "precision": export.precision,
        "period_minutes": model.period_minutes,
        "warmup_readings": model.warmup_readings,
        "max_gap_minutes": model.max_gap_slots * model.period_minutes,
        "horizons_minutes": HORIZONS_MINUTES,
        "untreated_horizons_minutes": UNTREATED_MINUTES,
        "no_minutes_to_low": NO_MINUTES_TO_LOW,
        "band_coverage": BAND_COVERAGE,
        "reading_range_mg_dl": [MIN_READING_MG_DL, MAX_READING_MG_DL],
        "mg_dl_per_mmol_l": MG_DL_PER_MMOL_L,
        "inputs": inputs,
        "outputs": outputs,
        "model_inputs": model.inputs,
        "logged_entries": list(ENTRIES) if "logged" in graph.inputs else [],
        "alarms": [alarm.name.lower() for alarm in Alarm],
        "statuses": [status.name.lower() for status in Status],
        "alerts": export.alerts,
        "low_soon_probabilities": {
            f"{window}_minutes": probability
            for window, probability in vars(model.thresholds(export.alerts)).items()
        },
        "thresholds_mg_dl": {"urgent_low": URGENT_LOW_MG_DL, "low": LOW_MG_DL, "high": HIGH_MG_DL},
        "credit": credit_lines(model),
        "initial_state": [0] * graph.inputs["state"].size,
    }
