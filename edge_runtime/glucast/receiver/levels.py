"""The levels that an alarm can have. They are the values of `alarm`, with an urgent high told apart."""

from glucast.alarms import LOW_WARNINGS

NO_DATA = "no_data"
URGENT_HIGH = "urgent_high"
AFTER_LOW = "no_data_after_low"
"""Not a level of its own: it lets a recipient ask for only some outages."""

LOWS, HIGHS, OUTAGES = ("low_soon", "low", "urgent_low"), ("high_soon", "high", URGENT_HIGH), (NO_DATA,)
FAMILIES = (LOWS, HIGHS, OUTAGES)
"""Each from its mildest level to its worst. A level speaks only for the milder ones of its own family."""
FAMILY = {level: family for family in FAMILIES for level in family} | {AFTER_LOW: OUTAGES}
SEVERITY = {level: rank for rank, level in enumerate(("", *HIGHS, *LOWS))}
TITLES = {
    "urgent_low": "Urgent low",
    "low": "Low",
    "low_soon": "Low soon",
    URGENT_HIGH: "Urgent high",
    "high": "High",
    "high_soon": "High soon",
    NO_DATA: "No data",
}
ENDED = {LOWS: "The low alarm has ended.", HIGHS: "The high alarm has ended.", OUTAGES: "Readings are back."}


def and_milder(level: str) -> tuple[str, ...]:
    return FAMILY[level][: FAMILY[level].index(level) + 1] if level else ()


def in_force(level: str, last_alarm: str) -> tuple[str, ...]:
    """All that a level stands for. For all that is known, a low goes on while the data is lost."""
    if level == NO_DATA and last_alarm in LOW_WARNINGS:
        return (NO_DATA, AFTER_LOW, *and_milder(last_alarm))
    return and_milder(level)
