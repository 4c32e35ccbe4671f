"""The rules of docs/alarms.md, checked at each step of a random night against the truth of its feed."""

import bisect
import math
import random
import re
from collections import defaultdict
from itertools import islice, pairwise

from glucast.receiver.policy import MAX_SNOOZE_MINUTES
from glucast.receiver.settings import REPEAT_MINUTES
from glucast.receiver.stream import BEHIND, FALLBACK, STUCK
from receiver.escalation_rules import Parent
from receiver.random_feed import RUN_S, TICK_S, extra_lows, random_feed
from receiver.random_settings import limits_at, measured_level, random_settings
from receiver.scenario import Night

LOUDNESS = ["", "high_soon", "high", "urgent_high", "low_soon", "no_data", "low", "urgent_low"]
FRESH_S = 1200


def loudness(alarm):
    return LOUDNESS.index(alarm)


def is_one_kind(alarm, other):
    return all((word in alarm) == (word in other) for word in ("low", "high"))


class Run:
    """One receiver on one feed. It keeps its own account of what was delivered, sounded and snoozed."""

    def __init__(self, entries, no_data_minutes, settings):
        self.night = Night(no_data_minutes=no_data_minutes, silent=(), **settings)
        self.parent, self.start_s = Parent(self.night), self.night.start_s
        self.no_data_s = 60 * no_data_minutes
        self.waiting = sorted(entries, key=lambda entry: -entry.uploaded_s)
        self.arrived_s = {}
        self.streams = defaultdict(list)
        self.to_withdraw, self.has_had_future_dates = [], False
        self.sounded_s, self.snoozed_until_s = {}, {}
        self.started_s = self.changed_s = self.polls_until_timed = 0
        self.late_arrival_s = -math.inf
        self.alarm = ""

    @property
    def now_s(self):
        return self.night.true_s - self.start_s

    @property
    def last_was_low(self):
        reading = self.night.status.reading
        return reading is not None and all(reading.glucose_mg_dl < each.low_mg_dl for each in self.all_limits)

    @property
    def all_limits(self):
        return [profile.limits for profile in self.night.settings.profiles]

    def level(self, glucose, at_s):
        return measured_level(glucose, limits_at(self.night.settings, self.start_s + at_s))

    def levels(self, entry):
        """By the limits of when it was taken, or came, and of while it was fresh."""
        times_s = [
            at_s + later_s
            for at_s in (self.taken_s(entry), self.arrived_s[entry])
            for later_s in (0, 240, FRESH_S, FRESH_S + 240)
        ]
        return {self.level(entry.glucose, min(at_s, self.now_s)) for at_s in times_s}

    def step(self, polls, sends_all):
        if self.polls_until_timed:
            # A snooze that is stored meanwhile ends by that wrong clock, within its limit.
            self.snoozed_until_s = {a: self.now_s + 60 * MAX_SNOOZE_MINUTES[a] for a in self.snoozed_until_s}
        self.night.true_s += TICK_S
        self._look(self._poll(sends_all) if polls else [])

    def restart(self, after_s, clock_error_s):
        self.night.true_s += after_s
        self.night.clock_error_s, count = clock_error_s, len(self.night.sounded)
        self.night.restart()
        self.parent.restart(after_s)
        self.parent.look()
        self.started_s = self.changed_s = self.now_s
        self.sounded_s = {alarm: self.now_s for _, alarm in self.night.sounded[count:]}
        # With a wrong clock, the stored readings have no known age until the server has told the time twice.
        self.polls_until_timed = 2 * bool(clock_error_s)

    def set_clock(self, error_s):
        self.night.clock_error_s = error_s
        if not self.night.monitor.clock.is_proven:
            self.polls_until_timed = 2

    def snooze(self, minutes):
        alarm = self.night.status.level
        self.night.snooze(self.night.status.alarm, minutes)
        self.parent.answer()
        for name in LOUDNESS[1 : loudness(alarm) + 1]:
            if is_one_kind(name, alarm):
                self.snoozed_until_s[name] = self.now_s + 60 * min(minutes, MAX_SNOOZE_MINUTES[alarm])

    def _poll(self, sends_all):
        news = []
        while self.waiting and self.waiting[-1].uploaded_s <= self.now_s:
            news.append(entry := self.waiting.pop())
            self.arrived_s[entry] = self.now_s
            self.late_arrival_s = self.now_s if self.delay_s(entry) > 270 else self.late_arrival_s
            self.has_had_future_dates |= self.delay_s(entry) < -300
            self.to_withdraw += [entry] * (entry.withdrawn_s < math.inf)
            bisect.insort(self.streams[entry.stream], entry, key=lambda each: each.measured_s)
        for entry in [each for each in self.to_withdraw if each.withdrawn_s <= self.now_s]:
            self.to_withdraw.remove(entry)
            self.streams[entry.stream].remove(entry)
            news.append(entry)
        if self.polls_until_timed and self.arrived_s:
            self.polls_until_timed, sends_all = self.polls_until_timed - 1, True
        sent = self.arrived_s if sends_all else {*news, *islice(reversed(self.arrived_s), 2)}
        return sorted(entry.sample(self.start_s, self.now_s) for entry in sent)

    def _look(self, samples):
        count = len(self.night.sounded)
        for is_fallback in False, True:
            own = [sample for sample in samples if sample.stream.startswith(FALLBACK) == is_fallback]
            self.night.monitor.deliver(own, None, self.night.now)
        status = self.night.look()
        self.parent.look()
        # A reading that is not the newest possible one is given a moment, in case a backfill goes on.
        if status.level != self.alarm or self.late_arrival_s == self.now_s:
            self.alarm, self.changed_s = status.level, self.now_s
        if len(self.night.sounded) > count:
            self.sounded_s[status.level] = self.now_s

    def taken_s(self, entry):
        return min(entry.dated_s, self.arrived_s[entry])

    def delay_s(self, entry):
        return self.arrived_s[entry] - entry.dated_s

    def unchanged_s(self, entries):
        """How long a stream has given one value, unless that is the sensor's LOW."""
        last = entries[-1]
        first = last
        for entry in reversed(entries):
            if entry.glucose != last.glucose or first.dated_s - entry.dated_s > FRESH_S:
                break
            first = entry
        return last.dated_s - first.dated_s if last.glucose > 41 else 0

    def reads_each_minute(self, entries):
        return any(later.dated_s - first.dated_s < 90 for first, later in pairwise(entries))

    def last_on_time(self, entries):
        """Those that were followed by one from the future, which may be another stream's."""
        if entries[-1:] and entries[-1].dated_s - entries[-1].measured_s <= 90:
            return []
        return [a for a, b in pairwise(entries) if self.delay_s(a) >= -90 > self.delay_s(b)]

    def keeps_coming_late(self, entries):
        """Whether several polls in turn have each brought one more reading, dated long ago."""
        count = 4 if self.reads_each_minute(entries) else 3
        last = entries[-count:]
        return (
            len(last) == count
            and all(self.delay_s(entry) > FRESH_S for entry in last)
            and all(0 < self.arrived_s[b] - self.arrived_s[a] <= 1900 for a, b in pairwise(last))
            and all(abs(self.delay_s(b) - self.delay_s(a)) < 100 for a, b in pairwise(last))
        )

    def newest(self):
        """Each stream's entries, but for copies, and for an uploader's from before its clock was set."""
        return [
            entries
            for (uploader, *was_set), entries in self.streams.items()
            if entries and was_set and (was_set[0] or not self.streams.get((uploader, True)))
        ]

    def check_that_no_fresh_reading_is_hidden(self):
        for entries in self.newest():
            last = entries[-1]
            since_s = self.arrived_s[last] if self.keeps_coming_late(entries) else self.taken_s(last)
            if self.now_s - since_s <= min(FRESH_S, self.no_data_s):
                is_raised = loudness(self.alarm) >= loudness(self.level(last.glucose, self.now_s))
                assert is_raised or self._is_a_copy(last), f"hidden: {last}"

    def _is_a_copy(self, entry):
        """A second uploader's reading may be known to repeat the first one's, if it is dated ahead, or if
        the other source has had a later one from that sensor."""
        for other in self.arrived_s:
            is_other_source = other.name.startswith(FALLBACK) != entry.name.startswith(FALLBACK)
            is_same_sensor = round(10 * other.glucose) % 10 == round(10 * entry.glucose) % 10
            # One that is dated hours back, and is on the track already, is no news.
            is_known = other.dated_s == entry.dated_s and self.delay_s(entry) > 3 * FRESH_S
            if is_other_source and is_same_sensor and (other.measured_s > entry.measured_s or is_known):
                return True
            if (other.measured_s, other.glucose) == (entry.measured_s, entry.glucose):
                is_original = other.dated_s < entry.dated_s and self.delay_s(other) <= FRESH_S
                if is_original and entry.dated_s > entry.measured_s + 90:
                    return True
        return any(self._has_overtaken(entries, entry) for entries in self.streams.values() if entries)

    def _has_overtaken(self, entries, entry):
        """Whether these are from the other source, and agree with the entry's stream as one sensor would."""
        own = [each for each in self.streams[entry.stream] if each.dated_s >= entry.dated_s - FRESH_S]
        return (
            entries[0].name.startswith(FALLBACK) != entry.name.startswith(FALLBACK)
            and entries[-1].dated_s > entry.dated_s
            and all(
                any(abs(a.dated_s - b.dated_s) <= 90 and abs(a.glucose - b.glucose) < 1 for b in entries)
                for a in own
            )
        )

    def check_that_no_data_is_on_time(self):
        latest_s, sure_s = [], []
        for stream, entries in self.streams.items():
            if entries and stream != ("copy",):
                last, unchanged_s = entries[-1], self.unchanged_s(entries)
                latest_s.append(
                    self.taken_s(last) if unchanged_s < 3600 or self.last_on_time(entries) else -math.inf
                )
                if unchanged_s < 3540 and abs(last.dated_s - last.measured_s) <= 240:
                    sure_s.append(self.taken_s(last))
        latest_s += [self.started_s] * (self.has_had_future_dates or not latest_s)
        if self.now_s - max(latest_s) > self.no_data_s + 1:
            is_measured = self.alarm in ("low", "urgent_low") or self.night.status.doubt
            assert self.alarm == "no_data" or (self.alarm and is_measured), "no_data is late"
        if sure_s and self.now_s - max(sure_s) < self.no_data_s - 1:
            assert self.alarm != "no_data", "no_data, though a reading has come"

    def check_that_an_ended_low_is_silent(self):
        if self.alarm in ("low", "urgent_low"):
            # A reading ends a low only if it is due, and a fast sensor's missed readings blur when that is.
            lasts = [
                e for own in self.streams.values() for e in own[-4:] if e.dated_s > own[-1].dated_s - 225
            ]
            lasts += [entry for own in self.streams.values() for entry in self.last_on_time(own)]
            # Among readings a minute apart, or dated ahead, a false low is too far off to be of their stream.
            lasts += [
                e
                for e in self.to_withdraw
                if self.reads_each_minute(self.streams[e.stream]) or self.delay_s(e) < -90
            ]
            held_s = max(FRESH_S, self.no_data_s)
            alarms = [
                a for e in lasts if self.now_s - self.arrived_s[e] <= held_s + 1 for a in self.levels(e)
            ]
            assert self.alarm in alarms, f"{self.alarm} has ended: {self.night.status.reading}"

    def check_that_an_old_reading_is_given_its_age(self):
        status = self.night.status
        if status.alarm and status.reading and self.night.true_s - status.reading.time_s >= 300:
            told = re.search(r"(\d+) minutes ago|of unknown age", status.describe("mg/dL"))
            assert told, "no age is given"
            assert not told[1] or int(told[1]) >= (self.night.true_s - status.reading.time_s) // 60 - 1

    def check_that_the_alarm_is_heard(self):
        alarm, waited_s = self.alarm, self.now_s - self.changed_s
        waited_s -= 60 * max(each.high_delay_minutes for each in self.all_limits) * (alarm == "high")
        if not alarm or waited_s < TICK_S or self.now_s < self.snoozed_until_s.get(alarm, 0) + TICK_S:
            return
        if alarm != "no_data" or self.now_s - self.started_s >= 120 + TICK_S:
            as_bad = [name for name in LOUDNESS[loudness(alarm) :] if is_one_kind(alarm, name)]
            heard_s = max(self.sounded_s.get(name, -math.inf) for name in as_bad)
            repeat = "low" if alarm == "no_data" and self.last_was_low else alarm
            assert self.now_s - heard_s <= 60 * REPEAT_MINUTES[repeat] + TICK_S, f"{alarm} is not heard"

    def check_that_a_high_is_true_and_has_lasted(self):
        if self.alarm in ("high", "urgent_high"):
            shown = self.night.status.reading.glucose_mg_dl
            alike = (entry for entry in reversed(self.arrived_s) if round(entry.glucose, 1) == shown)
            assert any(self.alarm in self.levels(entry) for entry in alike), "it is not high"
        if self.alarm == "high" and self.night.status.is_ringing:
            high_mg_dl, delay_s = (min(each[i] for each in self.all_limits) for i in (2, 4))
            first_s = min(min(e.measured_s, e.dated_s) for e in self.arrived_s if e.glucose > high_mg_dl)
            assert self.now_s - first_s >= 60 * delay_s - 1, "the high has not lasted"

    def check_that_the_model_is_fed_no_mixture(self):
        track = self.night.monitor._track
        for first, later in pairwise(track.readings):
            is_another_sensor = round(10 * first.glucose_mg_dl) % 10 != round(10 * later.glucose_mg_dl) % 10
            if is_another_sensor and later.time_s - first.time_s <= 3000:
                is_apart = any(first.time_s <= time_s < later.time_s for time_s in track.restarts_s)
                assert is_apart or abs(later.glucose_mg_dl - first.glucose_mg_dl) <= 15, (first, later)

    def check(self):
        self.check_that_the_alarm_is_heard()
        if not self.polls_until_timed:
            self.check_that_no_fresh_reading_is_hidden()
            self.check_that_no_data_is_on_time()
            self.check_that_an_ended_low_is_silent()
            self.check_that_an_old_reading_is_given_its_age()
            self.check_that_a_high_is_true_and_has_lasted()


def check_that_more_evidence_is_no_quieter(plain, with_more):
    # Any reading may change a forecast, or show that a sensor is not stuck after all.
    is_stuck = STUCK in (plain.night.status.doubt, *plain.night.status.problems)
    # A low under the same name is taken for the next reading of a stream that had stopped at a high.
    is_old_high = plain.alarm.endswith("high") and plain.night.status.age_s > FRESH_S
    # A high that keeps coming with old dates takes the place of no_data, from whichever uploader is seen.
    is_late_high = plain.alarm == "no_data" and with_more.night.status.doubt == BEHIND
    # An extra 54.9 is no evidence of an urgent low where the limit is 54.
    is_no_evidence = with_more.alarm == "low" and with_more.night.status.reading.glucose_mg_dl == 54.9
    is_exempt = is_stuck or is_old_high or is_late_high or is_no_evidence
    if not (plain.alarm.endswith("_soon") or is_exempt or plain.polls_until_timed):
        assert loudness(with_more.alarm) >= loudness(plain.alarm), f"{with_more.alarm!r}, not {plain.alarm}"
        if plain.alarm == with_more.alarm == "no_data":
            assert with_more.last_was_low >= plain.last_was_low, "no_data would repeat less often"
    with_more.check_that_the_alarm_is_heard()


def play(seed, watch=lambda plain, with_more: None):
    """One random night. Raises AssertionError at the first broken rule."""
    rng = random.Random(seed)
    entries, no_data_minutes = random_feed(rng), rng.choice([20, 20, 20, 10, 35, 60])
    own_rng = random.Random(f"settings {seed}")
    settings, fallback = random_settings(own_rng), own_rng.choice([None, "uploader 0", "uploader 1"])
    for entry in entries:
        entry.name = FALLBACK * (entry.name == fallback) + entry.name
    runs = plain, with_more = (
        Run(entries, no_data_minutes, settings),
        Run(entries + extra_lows(rng, entries), no_data_minutes, settings),
    )
    unreachable_s = 0
    while plain.now_s < RUN_S:
        chance, sends_all = rng.random(), rng.random() < 0.05
        if chance < 0.005:
            unreachable_s = plain.now_s + rng.choice([120, 900, 2400])
        elif chance < 0.015:
            after_s, error_s = rng.choice([0, 60, 600]), rng.choice([0, 0, 0, 0, -600, -86_400, 3600])
            for run in runs:
                run.restart(after_s, error_s)
            sends_all = True
        elif chance < 0.02 and not plain.polls_until_timed:
            error_s = rng.choice([0, -3600, 3600])
            for run in runs:
                run.set_clock(error_s)
        elif chance < 0.05 and plain.night.status.alarm:
            minutes = rng.choice([5, 30, 240])
            for run in runs:
                if run.night.status.level == plain.night.status.level:
                    run.snooze(minutes)
        for run in runs:
            run.step(run.now_s >= unreachable_s, sends_all)
        watch(plain, with_more)
        plain.check()
        check_that_more_evidence_is_no_quieter(plain, with_more)
    plain.check_that_the_model_is_fed_no_mixture()
