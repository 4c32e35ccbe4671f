"""Random limits, schedules and recipients, and what they mean, worked out without the receiver's code."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from glucast.receiver.limits import Limits, NightLimits
from glucast.receiver.recipients import Recipient
from receiver.random_feed import RUN_S
from receiver.scenario import START_S

# A midnight, or a change of the clocks: forward, back, by half an hour, and across midnight.
TURNS = [
    ("Asia/Kathmandu", "2026-06-01T18:15"),
    ("America/New_York", "2026-01-01T05:00"),
    ("Europe/London", "2026-03-29T01:00"),
    ("Europe/London", "2026-10-25T01:00"),
    ("Australia/Lord_Howe", "2026-04-04T15:00"),
    ("America/Havana", "2026-03-08T05:00"),
    ("America/Santiago", "2026-04-05T03:00"),
]
PARENT_ALARMS = frozenset({"urgent_low", "no_data_after_low"})


def random_settings(rng):
    """Keywords for a `Night`. A quarter have the default limits. Of the rest, most cross a night's edge."""
    parent = Recipient(command="parent", alarms=PARENT_ALARMS, delay_minutes=rng.choice([0, 5, 10, 25]))
    settings = {"start_s": START_S, "command": "bedside", "recipients": (parent,)}
    if rng.random() < 0.25:
        return settings
    name, turn = rng.choice(TURNS)
    zone, turn_s = ZoneInfo(name), round(datetime.fromisoformat(turn).replace(tzinfo=UTC).timestamp())
    start_s = turn_s - rng.randrange(RUN_S)
    edge = datetime.fromtimestamp(start_s, zone).replace(tzinfo=None) + timedelta(minutes=rng.randrange(130))
    minute = 60 * edge.hour + edge.minute
    edges = rng.sample([minute, (minute + rng.choice([30, 60, 540, 900])) % 1440], 2)
    night = NightLimits(_limits(rng), rng.choice([None, "quiet", "early"]), *edges)
    return settings | {"start_s": start_s, "timezone": zone, "limits": _limits(rng), "night": night}


def _limits(rng):
    low = rng.choice([60, 63, 70, 72.1, 80, 90, 110, 150])
    high = rng.choice([mg_dl for mg_dl in (120, 160, 200, 238, 250, 300) if mg_dl > low])
    urgent_low, urgent_high = rng.uniform(54, min(low - 1, 100)), rng.choice([None, high + 30, high + 60])
    return Limits(round(urgent_low, 1), low, high, urgent_high, rng.choice([0, 0, 10, 30]))


def limits_at(settings, time_s):
    if settings.night is None:
        return settings.limits
    begins, ends = (time(*divmod(minute, 60)) for minute in settings.night[2:])
    clock = datetime.fromtimestamp(time_s, settings.timezone).time()
    is_night = begins <= clock < ends if begins < ends else not ends <= clock < begins
    return settings.night.limits if is_night else settings.limits


def measured_level(glucose, limits):
    passed = {
        "urgent_low": glucose < limits.urgent_low_mg_dl,
        "low": glucose < limits.low_mg_dl,
        "urgent_high": glucose > (limits.urgent_high_mg_dl or 1000),
        "high": glucose > limits.high_mg_dl,
    }
    return next((level for level in passed if passed[level]), "")
