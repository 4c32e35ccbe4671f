"""The rules of escalation, checked for a parent who wants urgent lows, and lost data after a low."""

import math

from receiver.random_feed import TICK_S

LOWS = ("low_soon", "low", "urgent_low")


class Parent:
    """It keeps its own account of what rang, what was answered and what was sent."""

    def __init__(self, night):
        self.night = night
        self.delay_s = 60 * night.settings.recipients[0].delay_minutes
        self.first_rang_s = self.ringing_since_s = self.calm_since_s = math.inf
        self.told_s, self.last_was_alarm, self.count = -math.inf, False, 0
        self.level, self.has_had_wrong_clock = "", False
        self.cleared_s, self.may_clear_again = -math.inf, False

    def answer(self):
        self.first_rang_s = self.ringing_since_s = math.inf

    def restart(self, after_s):
        self.calm_since_s = math.inf
        # The receiver was stopped before it knew that its all-clear had got through.
        self.may_clear_again |= self.night.true_s - after_s == self.cleared_s
        if self.has_had_wrong_clock or self.night.clock_error_s:
            # A wrong clock cannot tell how long the receiver was off.
            self.ringing_since_s += after_s + 30

    def look(self):
        night, status, now_s = self.night, self.night.status, self.night.true_s
        self.has_had_wrong_clock |= bool(night.clock_error_s)
        is_theirs = status.level == "urgent_low" or status.is_after_low
        if status.level != self.level or not (is_theirs and status.is_ringing):
            self.level, self.ringing_since_s = status.level, math.inf
        if is_theirs and status.is_ringing:
            self.ringing_since_s = min(self.ringing_since_s, now_s)
            self.first_rang_s = min(self.first_rang_s, now_s)
        is_calm = status.fresh_for_s and status.level not in (*LOWS, "no_data")
        self.calm_since_s = min(self.calm_since_s, now_s) if is_calm else math.inf
        for _, notice in night.told[1][self.count :]:
            if notice.environment["GLUCAST_ALL_CLEAR"]:
                is_owed = self.last_was_alarm or self.may_clear_again
                assert is_owed and is_calm, "an all-clear is false, or was not owed"
                self.cleared_s, self.may_clear_again = now_s, False
            else:
                assert is_theirs and not status.snoozed_s, "the parent is told of what they did not ask for"
                assert now_s - self.first_rang_s >= self.delay_s - 10 or self.has_had_wrong_clock, "too soon"
                self.told_s = now_s
            self.last_was_alarm = not notice.environment["GLUCAST_ALL_CLEAR"]
        self.count = len(night.told[1])
        if now_s - self.ringing_since_s >= self.delay_s + 1:
            repeat_s = 300 if status.level == "urgent_low" else 900
            assert self.last_was_alarm and now_s - self.told_s <= repeat_s + TICK_S, "the parent is not told"
        # By then any snooze has ended, and a second reading has come.
        if now_s - self.calm_since_s > 900 + TICK_S and status.age_s < 600 and not status.doubt:
            assert not self.last_was_alarm, "no all-clear has come"
        assert [minute for minute, _ in night.told[0]] == [minute for minute, _ in night.sounded]
