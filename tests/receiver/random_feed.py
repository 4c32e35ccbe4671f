"""Random feeds, with the truth about each entry: who measured it, when, and through which uploader."""

import math
from dataclasses import dataclass

from glucast.sources.base import Sample

TICK_S = 30
RUN_S = 100 * 60
_PAST_S = 100 * 60


@dataclass(eq=False)
class Entry:
    """Times are in seconds from the start of the run."""

    stream: tuple
    """The uploader, and how often its clock has been set."""
    name: str
    glucose: float
    """Its tenths are the number of its sensor."""
    measured_s: int
    dated_s: int
    uploaded_s: int
    withdrawn_s: float = math.inf
    is_copy: bool = False

    def sample(self, start_s, now_s):
        is_withdrawn = self.withdrawn_s <= now_s
        return Sample(
            start_s + self.dated_s, self.glucose, now_s - self.dated_s, None, self.name, is_withdrawn
        )


def random_feed(rng):
    """The entries of one to three uploaders, in the order of their upload."""
    count, is_named = rng.choice([1, 1, 2, 2, 3]), rng.random() < 0.6
    curve = _curve(rng)
    entries, sensor = [], None
    # Nothing can tell unnamed sensors apart where they agree, or where they read too seldom to compare.
    gaps_mg_dl = rng.sample([0, 45, 90], 3) if count > 1 and not is_named else [0, 0, 0]
    for number in range(count):
        if not (sensor and is_named and not _is_flat(sensor.values()) and rng.random() < 0.3):
            own = _curve(rng) if is_named and rng.random() < 0.7 else curve
            period_s = rng.choice([60, 300, 300, 300, 900]) if is_named or count == 1 else 300
            sensor = _sensor(rng, own, gaps_mg_dl[number] + number / 10, period_s, is_named or count == 1)
        entries += _uploaded(rng, sensor, number, f"uploader {number}" * is_named, is_named or count == 1)
    if rng.random() < 0.2:
        entries += _shifted_copies(rng, entries, "copy" * (is_named or count > 1))
    return sorted(entries, key=lambda entry: entry.uploaded_s)


def extra_lows(rng, feed):
    """More evidence of a low: on time, late or dated ahead, and named or not."""
    entries = []
    for number in range(rng.randint(1, 3)):
        at_s, age_s = rng.randrange(RUN_S), rng.choice([0, 0, 240, 600, 1260, 3600, -240, -1800])
        name, glucose = rng.choice(["", f"extra {number}"]), rng.randint(40, 54) + 0.9
        if any(not each.name and each.dated_s < each.measured_s - 1200 for each in feed):
            # Without a name it could be the next reading of a stream whose clock has been corrected.
            name = f"extra {number}"
        if age_s < 0 and any(each.is_copy and not each.name for each in feed):
            # Among shifted copies of that name, it would keep them from being recognised.
            name = f"extra {number}"
        entries.append(Entry(("extra", number), name, glucose, at_s - max(age_s, 0), at_s - age_s, at_s))
    return entries


def _is_flat(values):
    """Under other dates, the entries of a stuck sensor could be the very same as its true ones."""
    return len(set(list(values)[-3:])) == 1


def _curve(rng):
    middle, swing = rng.choice([(75, 35), (65, 25), (110, 60), (230, 50)])
    turn_s, phase = rng.uniform(1500, 3000), rng.uniform(0, 7)
    return lambda time_s: middle + swing * math.sin(time_s / turn_s + phase)


def _sensor(rng, curve, offset_mg_dl, period_s, is_apart):
    """Its readings, by when they were measured."""
    first_s = (
        -_PAST_S + rng.randrange(period_s) + is_apart * rng.choice([0, 0, 0, rng.randrange(2 * _PAST_S)])
    )
    end_s = rng.choice([RUN_S, RUN_S, rng.randrange(RUN_S)])
    stuck_s = rng.randrange(-3000, 1800) if is_apart and rng.random() < 0.1 else math.inf
    missed = rng.choice([0, 0, 0.1])
    readings, glucose = {}, None
    for count, time_s in enumerate(range(first_s, end_s, period_s)):
        if time_s < stuck_s or glucose is None:
            glucose = max(round(curve(time_s) + rng.uniform(-1.5, 1.5)), 39) + offset_mg_dl
        if count < 6 or rng.random() >= missed or time_s - max(readings) > period_s + 9 or time_s > stuck_s:
            readings[time_s + rng.randint(-2, 2)] = glucose
    return readings


def _uploaded(rng, sensor, number, name, is_apart):
    delay_s = rng.choice([0, 0, 20, 200, 420])
    errors_s = [0, 0, 0, 0, 0, 0, 40, -100, 240, 3600, 7200, -3600, -10_800] if is_apart else [0]
    error_s, later_error_s = rng.choice(errors_s), rng.choice(errors_s)
    set_s = rng.randrange(RUN_S) if rng.random() < 0.3 and abs(later_error_s - error_s) > 1800 else math.inf
    set_s = math.inf if _is_flat(sensor.values()) else set_s
    offline_s = rng.randrange(RUN_S) if rng.random() < 0.3 and set_s == math.inf else math.inf
    online_s = offline_s + rng.choice([600, 1500, 3000])
    entries = []
    for measured_s, glucose in sensor.items():
        was_set = measured_s >= set_s
        dated_s = measured_s + (later_error_s if was_set else error_s)
        uploaded_s = online_s if offline_s <= measured_s + delay_s < online_s else measured_s + delay_s
        entries.append(Entry((number, was_set), name, glucose, measured_s, dated_s, uploaded_s))
    if is_apart and entries and not _is_flat(sensor.values()) and rng.random() < 0.25:
        false = rng.choice(entries)
        false.glucose, false.withdrawn_s = 39 + false.glucose % 1, false.uploaded_s + rng.choice([40, 400])
    return entries


def _shifted_copies(rng, entries, name):
    """A change of zone makes an uploader send its last hours again, dated later."""
    at_s, shift_s = rng.randrange(RUN_S), rng.choice([3600, 3720, 7200])
    sent = [
        e for e in entries if e.stream == (0, False) and e.uploaded_s <= at_s and e.withdrawn_s == math.inf
    ]
    if (
        len(sent) < 8
        or _is_flat(entry.glucose for entry in sent)
        or sent[-1].dated_s + shift_s < at_s + 2700
        or abs(sent[-1].dated_s - sent[-1].measured_s) > 100
    ):
        return []
    return [
        Entry(("copy",), name, round(e.glucose, 1), e.measured_s, e.dated_s + shift_s, at_s, is_copy=True)
        for e in sent
    ]
