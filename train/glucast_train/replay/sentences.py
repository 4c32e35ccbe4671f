"""A replay in plain words and small tables, for the page and the terminal alike."""

from collections.abc import Sequence

from glucast.receiver.levels import AFTER_LOW, FAMILIES, NO_DATA, TITLES, URGENT_HIGH
from glucast.receiver.limits import Profile
from glucast.receiver.recipients import Recipient, unheard
from glucast.receiver.spoken import spoken
from glucast_train.replay.lows import Low, WhyUnwarned
from glucast_train.replay.summary import FEWEST_DAYS, FEWEST_LOWS, Summary, Tally
from glucast_train.report.numbers import UNKNOWN, Glucose, counted, number, share

Table = list[list[str]]
"""The first row is the head."""

WHY_UNWARNED: dict[WhyUnwarned, str] = {
    "silent": "'Low soon' was shown, but your settings make it silent",
    "held_back": "'Low soon' was shown, but was waiting for its repeat time after an earlier alarm",
    "gap": "there were no readings just before it",
    "no_forecast": "there was no forecast just before it",
    "warning_ended": "an earlier warning had already ended",
    "not_foreseen": "the forecast did not see it coming",
}
ASSUMPTIONS = (
    "Nobody snoozes. Each alarm repeats until it ends, and each recipient's delay runs out.",
    "You lived these days without this alarm, and probably treated these lows. With it you would have acted "
    "differently, and the readings would differ too.",
    "The file's gaps may not be the live feed's. An export fills in what the phone missed at the time, so "
    "expect more 'No data' alarms, and lows that they hide.",
    "Each reading arrives the moment that it is taken. A late feed shortens every warning by as much.",
    "A low is what the sensor read. Lying on a sensor can give a false one, and it can miss a true one.",
)


def clock_time(minute_of_day: int) -> str:
    return f"{minute_of_day // 60:02}:{minute_of_day % 60:02}"


def duration(minutes: float) -> str:
    if minutes < 1:
        return "under a minute"
    return counted(round(minutes), "minute") if minutes < 120 else f"{number(minutes / 60)} hours"


class Sentences:
    def __init__(
        self, summary: Summary, file_names: Sequence[str], model_name: str | None, has_settings: bool
    ) -> None:
        """`model_name` is None for the shipped models. Without a settings file, the defaults were tried."""
        self._subject = "these settings" if has_settings else "the default settings"
        self.summary, self.file_names, self.model_name = summary, file_names, model_name
        self.glucose = Glucose(summary.settings.units)
        night = summary.clock.night
        self.night_hours = f"{clock_time(night.from_minute)} to {clock_time(night.until_minute)}"
        self.amount = (
            f"{number(summary.days, 1)} days" if summary.days >= 2 else duration(1440 * summary.days)
        )

    def when(self, time_s: int) -> str:
        local = self.summary.clock.local(time_s)
        return f"{local:%a} {local.day} {local:%b %Y, %H:%M}"

    def scope(self) -> str:
        first, last = (self.when(time_s) for time_s in (self.summary.first_s, self.summary.last_s))
        return f"{self.amount} of readings, from {first} to {last}. Night is {self.night_hours}."

    def headline(self) -> str:
        own, leads = self.summary, self.summary.leads["all"]
        if own.is_short:
            return (
                f"Too few readings to judge {self._subject}: {self.amount}, with {counted(leads.lows, 'low')}"
            )
        nights = (
            f"{self._subject.capitalize()} would have woken you on {own.nights_woken:,} of "
            f"{counted(own.nights, 'night')}"
            if own.nights
            else "The readings cover no night"
        )
        if not leads.lows:
            return f"{nights}. With no low in the readings, the warnings are untested"
        lows, unwarned = counted(leads.lows, "low"), leads.lows - leads.warned
        if own.has_few_lows:
            missed = f", and {unwarned} had no warning" * bool(unwarned)
            return f"{nights}. You had {lows}, too few to judge the warnings by{missed}"
        early = f"{leads.warned_15:,} had 15+ minutes of warning"
        return f"{nights}. Of your {lows}, {early}, and {unwarned:,} had none"

    def cautions(self) -> list[str]:
        """What makes this replay say less than it seems to."""
        own, lows, found = self.summary, self.summary.leads["all"].lows, []
        recipients = own.settings.all_recipients
        if not recipients:
            found.append(
                "No command or URL is set under [notify], so the receiver would only show these alarms. "
                "Nothing would wake you but a status page with its sound on."
            )
        elif missing := unheard(recipients):
            found.append(f"{missing} Those alarms are counted here, but would reach nobody.")
        if "low_soon" in own.settings.silent:
            found.append(
                "'Low soon' is silent in these settings, so nothing sounds until you are already low."
            )
        elif recipients and not any("low_soon" in r.alarms and not r.delay_minutes for r in recipients):
            found.append(
                "No command or URL gets 'Low soon' at once, so the warnings counted here would be heard "
                "later, or not at all."
            )
        if own.is_short:
            found.append(
                f"Under {FEWEST_DAYS} days cannot show what a usual day or night is like. Few alarms here do "
                "not mean that you are safe; try two weeks or more."
            )
        if not lows:
            found.append("The readings hold no low, so they cannot show whether you would be warned of one.")
        elif own.has_few_lows:
            found.append(
                f"With only {counted(lows, 'low')}, this says little about the warning of your next."
            )
        if (
            lows
            and (at_night := own.leads["night"].lows) < FEWEST_LOWS
            and (lows >= FEWEST_LOWS or not at_night)
        ):
            found.append(
                f"The readings hold {counted(at_night, 'low')} that began at night, too few to show "
                "whether you would be warned in your sleep."
            )
        if unsounded := sum(low.sounded_after_minutes is None for low in own.lows):
            found.append(
                f"During {counted(unsounded, 'low')}, neither 'Low' nor 'Urgent low' sounded. An alarm that "
                "comes back soon after another waits for its repeat time."
            )
        for fault, count in own.playback.faults.most_common(1):
            # A few come with any run of gaps, and those lows give their own reason.
            if count >= len(own.readings) / 20:
                found.append(f"At {count:,} of {len(own.readings):,} readings the receiver said: {fault}")
        if len(self.file_names) > 1:
            found.append(
                f"{len(self.file_names):,} files were merged as one wearer's. If they are several people's, "
                "these figures are nobody's: try each person's files with their own settings."
            )
        if own.readings.zone_known and not own.settings.timezone and not own.readings.offset_s.any():
            found.append(
                "Day and night go by UTC, as the file does. If that is not your clock, set timezone."
            )
        return found

    def assumptions(self) -> list[str]:
        own, found = self.summary, list(ASSUMPTIONS)
        if own.gaps:
            long = f" Of {counted(own.long_gaps, 'gap')} over a day, only the first day is replayed."
            found.append(
                f"The readings have {counted(own.gaps, 'gap')} of over {duration(own.gap_s / 60)}, in "
                "which a low would be unseen. Rates go by the time that has readings."
                + long
                * bool(own.long_gaps)
            )
        if own.period_minutes > 5:
            found.append(
                f"The file has a reading every {own.period_minutes} minutes. A live feed may read more "
                "often, and would then alarm at other times."
            )
        if self.model_name:
            found.append(
                f"If {self.model_name} was fitted to these readings, its warnings are flattered here."
            )
        return found

    def nights(self) -> str:
        own = self.summary
        if not own.nights:
            return "The readings cover no night, so they cannot show how often you would be woken."
        text = f"An alarm would have sounded on {own.nights_woken:,} of {counted(own.nights, 'night')}"
        if by_outage := own.nights_woken - own.nights_woken_by_glucose:
            return f"{text}; on {by_outage:,} of them only for 'No data'."
        return f"{text}."

    def false_warnings(self) -> str:
        own = self.summary
        split = own.split(each.time_s for each in own.false_warnings)
        if not split.total:
            return "No warning sounded without a low near it."
        cut_short = sum(each.is_cut_short for each in own.false_warnings)
        return (
            f"{counted(split.total, 'warning')} had no low within the hour: {split.day:,} by day and "
            f"{split.night:,} at night. These may be lows that you treated in time."
            + f" After {cut_short:,} of them the readings stopped, so a low may be unseen."
            * bool(cut_short)
        )

    def lowest(self, low: Low) -> str:
        return spoken(low.lowest_mg_dl, self.glucose.units)

    def warning(self, low: Low) -> str:
        text = (
            f"No warning: {WHY_UNWARNED[low.why_unwarned]}."
            if low.why_unwarned
            else f"Warned {duration(low.lead_minutes or 0)} ahead."
        )
        if low.sounded_after_minutes is None:
            return f"{text} No low alarm sounded while it lasted."
        if low.sounded_after_minutes:
            return f"{text} The low alarm came {duration(low.sounded_after_minutes)} into it."
        return text

    def why_never(self, level: str) -> str | None:
        """So that a level which cannot sound does not show a reassuring 0."""
        settings = self.summary.settings
        if level == URGENT_HIGH and not any(each.limits.urgent_high_mg_dl for each in settings.profiles):
            return "not set"
        return "silent" if level in settings.silent else None

    def alarm_table(self, part: str) -> Table:
        """`part` is one of the fields of a Tally."""
        own = self.summary
        rows = [["", "By day", "At night", "Per day", "Per night", "Per week"]]
        for level, tally in own.levels.items():
            never = self.why_never(level)
            cells = [never, *[UNKNOWN] * 4] if never else self._cells(tally, part)
            rows.append([TITLES[level], *cells])
        return [*rows, ["Any alarm", *self._cells(own.any_alarm, part)]]

    def _cells(self, tally: Tally, part: str) -> list[str]:
        split = getattr(tally, part)
        rates = ["<0.1" if rate and rate < 0.05 else number(rate, 1) for rate in self.summary.rates(split)]
        return [number(split.day), number(split.night), *rates]

    def lead_table(self) -> Table:
        parts = [self.summary.leads[name] for name in ("day", "night", "all")]

        def of_lows(counts: list[int]) -> list[str]:
            # A share of a handful would claim too much.
            return [
                number(count) + (f" ({share(100 * count / part.lows)})" if part.lows >= FEWEST_LOWS else "")
                for count, part in zip(counts, parts, strict=True)
            ]

        return [
            ["", "By day", "At night", "All"],
            ["Lows", *(number(part.lows) for part in parts)],
            ["Warned ahead", *of_lows([part.warned for part in parts])],
            ["15+ minutes ahead", *of_lows([part.warned_15 for part in parts])],
            ["No warning", *of_lows([part.lows - part.warned for part in parts])],
            ["Median warning", *(number(part.median_lead_minutes, unit=" min") for part in parts)],
        ]

    def recipients(self) -> list[str]:
        found, own = [], self.summary
        for count, (recipient, told) in enumerate(
            zip(own.settings.recipients, own.recipients, strict=True), 1
        ):
            delay = f"after {duration(recipient.delay_minutes)}" if recipient.delay_minutes else "at once"
            per_week = own.rates(told.alarms)[2]
            rate = f", {number(per_week, 1)} a week" if per_week else ""
            found.append(
                f"Recipient {count} ({_alarms_of(recipient)}, {delay}) would have been told of "
                f"{counted(told.alarms.total, 'alarm')}{rate}: "
                f"{told.alarms.day:,} by day and {told.alarms.night:,} at night. With repeats that is "
                f"{counted(told.soundings.total, 'message')}, {told.soundings.night:,} of them at night."
            )
        return found

    def settings_table(self) -> Table:
        profiles = self.summary.settings.profiles
        names = (
            "",
            "Urgent low, under",
            "Low, under",
            "High, over",
            "Urgent high, over",
            "High delay",
            "Alerts",
        )
        columns = [["By day", *self._profile(profiles[0])], ["At night", *self._profile(profiles[-1])]]
        return [list(row) for row in zip(names, *columns, strict=True)]

    def _profile(self, profile: Profile) -> list[str]:
        *limits, delay_minutes = profile.limits
        levels = [self.glucose.level(mg_dl) if mg_dl else "not set" for mg_dl in limits]
        return [*levels, number(delay_minutes, unit=" min"), profile.alerts]

    def low_limit(self) -> str:
        day, *night = dict.fromkeys(
            self.glucose.level(p.limits.low_mg_dl) for p in self.summary.settings.profiles
        )
        return f"under {day}" + "".join(f" by day, and under {limit} at night" for limit in night)


def _alarms_of(recipient: Recipient) -> str:
    if all(family[0] in recipient.alarms for family in FAMILIES):
        return "every alarm"
    titles = TITLES | {AFTER_LOW: f"{TITLES[NO_DATA]} after a low"}
    return ", ".join(f"'{title}'" for level, title in titles.items() if level in recipient.alarms)
