# glucast: puts readings on the model's grid of slots, and judges jitter, copies, gaps and faulty clocks.
#
# It is a file of its own because the heap's peak comes while the longest file is compiled.
# SPDX-License-Identifier: MIT
import micropython
from glucast_base import RESTART, Tick, clamp
from micropython import const

# In place of a number of slots, for a reading that takes none.
EXTRA = const(-1)  # It is close enough to the last slot's to keep its forecast.
STRAY = const(-2)  # It is older than the last slot's, or far from it: no forecast, but low_soon stays.
EXPIRED = const(-3)  # It is on a stopped clock and above the last slot's: nothing of that forecast applies.

_MOMENT_S = const(50)  # No sensor reads twice within this: such readings are copies, or the clock is stopped.
_STOPPED_CHANGES = const(3)  # This many new values in one moment mean a stopped clock.
_NEAR_TENTHS = const(200)  # How far an extra reading may be from its slot's. A tenth is added each second.

# Places in the forecaster's state. A time takes two, in halves that are small integers.
MOMENT = const(2)  # When the latest moment began. After a restart, the time of the slot before.
SLOT_TENTHS = const(4)
LAST_TENTHS = const(5)
_CHANGES = const(6)  # New values within the moment. Once they show a stopped clock, the count stays.
SLOT_TIME = const(8)
_CROWDED = const(10)
SEEN = const(11)  # Readings since the last restart, up to the warm-up.
LOW_SOON = const(13)


@micropython.viper
def _half(time_s: uint, shift: int) -> int:
    """Seconds since 1970 are a long integer on a board, and any plain arithmetic on one would allocate."""
    return (int(time_s) >> shift) & 0xFFFF


class SlotClock:
    """The part of a forecaster that keeps time."""

    period_s: int
    _max_gap_slots: int
    _state: memoryview
    _tick: Tick

    def _since(self, at: int, time_high: int, time_low: int) -> int:
        """The clock may wrap at 2^32. Anything over eight years counts as eight."""
        high = ((time_high - self._state[at] + 0x8000) & 0xFFFF) - 0x8000
        return (clamp(high, -4096, 4096) << 16) + time_low - self._state[at + 1]

    def _count_slots(self, time_s: int, tenths: int) -> int:
        """Each step is rounded alone, so a sensor's drift makes no gap. Under 0, the reading takes none."""
        state, period_s = self._state, self.period_s
        time_high, time_low = _half(time_s, 16), _half(time_s, 0)
        if not state[SEEN]:
            state[SLOT_TIME], state[SLOT_TIME + 1] = time_high, time_low
        elapsed_s = self._since(SLOT_TIME, time_high, time_low)
        # A lone early reading is jitter. In a fast feed, a better-timed one is on its way.
        if state[SEEN] and elapsed_s < period_s * (9 if state[_CROWDED] else 7) // 10:
            # The clock was set back if an old reading follows on from one over two periods before the slot.
            moved_s = self._since(MOMENT, time_high, time_low)
            follows = _MOMENT_S <= moved_s < self._max_gap_slots * period_s + period_s // 2
            if not (follows and elapsed_s <= -_MOMENT_S and elapsed_s - moved_s < -2 * period_s):
                moved = abs(moved_s) >= _MOMENT_S
                if moved:
                    state[MOMENT], state[MOMENT + 1] = time_high, time_low
                return self._without_slot(elapsed_s, moved, tenths)
        slots = (elapsed_s + period_s // 2) // period_s
        self._tick.elapsed_slots = clamp(slots, 1, 1023)
        # A fault of the clock must not end a warning. Until there is a forecast, only a rise or a gap does.
        if tenths > state[SLOT_TENTHS] or slots > self._max_gap_slots:
            state[LOW_SOON] = 0
        if 0 < slots <= self._max_gap_slots and state[_CHANGES] != _STOPPED_CHANGES:
            state[MOMENT], state[MOMENT + 1] = time_high, time_low
        else:
            # If this reading is misdated, the next true one then confirms the old clock at once.
            slots = RESTART
            state[MOMENT], state[MOMENT + 1] = state[SLOT_TIME], state[SLOT_TIME + 1]
        state[SLOT_TIME], state[SLOT_TIME + 1] = time_high, time_low
        state[SLOT_TENTHS] = state[LAST_TENTHS] = tenths
        state[_CROWDED] = state[_CHANGES] = 0
        return slots

    def _without_slot(self, elapsed_s: int, moved: bool, tenths: int) -> int:
        state = self._state
        rise, changes = tenths - state[SLOT_TENTHS], state[_CHANGES]
        if elapsed_s > 0:
            state[_CROWDED] = 1
        if moved or (rise and tenths != state[LAST_TENTHS]):
            state[LAST_TENTHS] = tenths
            if changes != _STOPPED_CHANGES:
                state[_CHANGES] = 0 if moved else changes + 1
        if state[_CHANGES] == _STOPPED_CHANGES:
            return EXPIRED if rise > 0 else STRAY
        return EXTRA if elapsed_s > -_MOMENT_S and abs(rise) <= _NEAR_TENTHS + elapsed_s else STRAY

    def _begin_moment(self, tenths: int) -> None:
        """At the last slot, for a snapshot of format 1, which knows of no moments."""
        state = self._state
        state[MOMENT], state[MOMENT + 1] = state[SLOT_TIME], state[SLOT_TIME + 1]
        state[SLOT_TENTHS] = state[LAST_TENTHS] = tenths
