"""Turns the alarm that is in force into what sounds, who is told, and what goes into the log."""

import math
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

from glucast.receiver.alarm_log import AlarmLog, LogEntry
from glucast.receiver.escalation import Call, Escalation
from glucast.receiver.levels import AFTER_LOW, NO_DATA, in_force
from glucast.receiver.policy import SENSOR_CHANGE, Policy, Situation, SnoozeRequest
from glucast.receiver.settings import Settings
from glucast.receiver.status import Status
from glucast.receiver.verdict import Verdict

START_S = 120
"""After a start, the source has this long before an old outage sounds."""


class Annunciator:
    """Times are on the steady clock, and `clock_s` turns one into a date."""

    def __init__(self, settings: Settings, state: Mapping[str, Any], steady_s: float, clock_s: float) -> None:
        self.policy = Policy(settings)
        self.policy.restore(state.get("snoozes"), steady_s, steady_s + clock_s)
        self.escalation = Escalation(settings.all_recipients, state.get("escalation"), steady_s, clock_s)
        self._log = AlarmLog(state.get("alarm_log"))
        self._recipients, self._started_s = settings.recipients, steady_s
        self._status = Status()
        self._high_since_s = math.inf

    def judge(
        self, status: Status, verdict: Verdict, news_s: float | None, steady_s: float
    ) -> tuple[Status, bool]:
        """Completes the status, and says whether its alarm is to sound. A reading last came at `news_s`."""
        self._status, policy, level = status, self.policy, verdict.level
        delay_left_s = self._delay_left_s(status, verdict, steady_s)
        # A restart must not pause lost data after a low that was ringing before it.
        is_starting = steady_s - self._started_s < START_S and not self.escalation.is_unanswered(AFTER_LOW)
        is_held = verdict.is_settling or (level == NO_DATA and is_starting)
        situation = Situation(level, status.last_was_low, verdict.trusted_s, bool(delay_left_s), is_held)
        policy.update(situation, steady_s)
        if sounds := policy.sounds(steady_s):
            self._note("sounded", level, 1)
        levels = in_force(level, status.forecast.alarm if status.forecast else "")
        # A stored reading may seem to have been taken at any time, if the clock was wrong at the start.
        fresh_s = min(verdict.trusted_s, news_s) if news_s is not None and status.fresh_for_s else None
        calls = self.escalation.calls(policy, levels, fresh_s, steady_s)
        self._note_escalations(calls, level)
        for family in self._log.open_families:
            if family in self.escalation.over:
                self._note("ended", family[0], 0)
        is_ringing = policy.is_ringing(steady_s)
        return status._replace(
            snoozed_s=policy.snoozed_s(steady_s),
            snooze_minutes=policy.snooze_minutes(),
            sensor_change_left_s=policy.left_s(SENSOR_CHANGE, steady_s),
            delay_left_s=delay_left_s,
            is_ringing=is_ringing,
            unanswered_s=self.escalation.unanswered_s(levels, steady_s) if is_ringing else None,
            calls=calls,
            log=self._log.entries,
        ), sounds

    def snooze(self, request: SnoozeRequest, steady_s: float) -> str:
        minutes = self.policy.snooze(request, steady_s)
        if self.policy.snoozed_s(steady_s):
            self.escalation.answer()
        self._note(
            SENSOR_CHANGE if request.sensor_change else "snoozed", self._status.level, math.ceil(minutes)
        )
        return self._log.entries[-1].text

    def clock_was_corrected(self, before_s: float, clock_s: float) -> None:
        self.policy.clock_jumped(clock_s - before_s)
        self.escalation.clock_was_corrected(clock_s)

    def saved(self, steady_s: float, clock_s: float) -> dict[str, Any]:
        return {
            "snoozes": self.policy.saved(steady_s, steady_s + clock_s),
            "escalation": self.escalation.saved(steady_s, clock_s),
            "alarm_log": self._log.saved(),
        }

    def _delay_left_s(self, status: Status, verdict: Verdict, steady_s: float) -> float:
        """It counts from the first of the high readings, so a restart or a backfill adds nothing."""
        if status.alarm != "high" or verdict.shown is None:
            self._high_since_s = math.inf
            return 0.0
        newest, limits = verdict.shown.arrival, status.limits
        high = list(takewhile(lambda each: each.glucose_mg_dl > limits.high_mg_dl, reversed(status.history)))
        # A stream that the model does not follow keeps less history than a delay may be long.
        self._high_since_s = min(self._high_since_s, newest.taken_s - (newest.time_s - high[-1].time_s))
        left_s = self._high_since_s + 60 * limits.high_delay_minutes - steady_s
        return 0.0 if status.is_urgent_high or not limits.high_delay_minutes else max(left_s, 0.0)

    def _note_escalations(self, calls: Sequence[Call], level: str) -> None:
        own = calls[len(calls) - len(self._recipients) :]
        for number, (recipient, call) in enumerate(zip(self._recipients, own, strict=True), 1):
            if call.is_new and recipient.delay_minutes and not (call.ended or call.repeat_count):
                self._note("escalated", level, number)

    def _note(self, event: str, level: str, number: int) -> None:
        status = self._status
        glucose_mg_dl = status.reading.glucose_mg_dl if status.reading and status.fresh_for_s else None
        self._log.add(LogEntry(status.now_s, status.utc_offset_s, event, level, glucose_mg_dl, number))
