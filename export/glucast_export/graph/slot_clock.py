"""`timeline.SlotClock` as a tensor graph.

Each edge lies between two whole numbers, where no engine's rounding can move a reading across it.
"""

from glucast.model import Model
from glucast.timeline import MOMENT_S, NEAR_TENTHS, STOPPED_CHANGES
from glucast_export.graph.ops import Tensor, clip, floor, join, rint, select

CLOCK_STATE = 3
"""The state has only these places for what any call may change, so two of them pack several whole numbers:

    the seconds since the last slot
    crowded + 2 * the seconds since the latest moment began
    the last alarm + 8 * (withheld + 2 * (changes + 4 * last_tenths))
"""
_NEVER_S = 2.0**34
"""Beyond any clock. Up to 2^23 s, which is 97 days, the packed times are exact."""


def _unpacked(word: Tensor, base: int) -> tuple[Tensor, Tensor]:
    rest = floor(word * (1 / base))
    return word - rest * base, rest


class SlotClock:
    """Judges one call. `rise` is how far its `tenths` are above the last slot's."""

    def __init__(
        self,
        model: Model,
        state: Tensor,
        started: Tensor,
        elapsed_s: Tensor,
        is_glucose: Tensor,
        tenths: Tensor,
        rise: Tensor,
    ) -> None:
        period_s = model.period_s
        crowded, moved_s = _unpacked(state[1], 2)
        self.last_alarm, flags = _unpacked(state[2], 8)
        withheld, rest = _unpacked(flags, 2)
        changes, last_tenths = _unpacked(rest, 4)
        # A cold start, or a time that is no number, restarts the model at once.
        elapsed_s = select(started & (elapsed_s > -_NEVER_S), elapsed_s, -2 * _NEVER_S)
        times_s = clip(join(state[0], moved_s) + elapsed_s, -_NEVER_S, _NEVER_S)
        waited_s, moved_s = times_s[0], times_s[1]
        lost = waited_s < -_NEVER_S / 2

        long_gap_s = model.max_gap_slots * period_s + period_s // 2 - 0.5
        is_due = waited_s > select(crowded > 0, period_s * 9 // 10 - 0.5, period_s * 7 // 10 - 0.5)
        set_back = (moved_s > MOMENT_S - 0.5) & (moved_s < long_gap_s) & (waited_s < 0.5 - MOMENT_S)
        set_back &= waited_s - moved_s < -2 * period_s - 0.5
        running = changes < STOPPED_CHANGES
        self.takes_slot = is_glucose & (is_due | set_back | lost)
        no_long_gap, no_rise = waited_s < long_gap_s, rise < 0.5
        self.carries_low_soon = no_long_gap & no_rise
        """Whether a slot that has no forecast yet keeps the last one's warning."""
        self.follows = is_due & running & no_long_gap
        """Whether it bridges the slots since the last one, and is no restart."""
        self.elapsed_slots = floor((waited_s + (period_s // 2 + 0.5)) / period_s)

        # From here on, what applies if the reading takes no slot.
        same_moment, distance = abs(moved_s) < MOMENT_S - 0.5, abs(rise)
        is_new = (distance > 0.5) & (abs(tenths - last_tenths) > 0.5)
        changes = select(running, select(same_moment, select(is_new, changes + 1, changes), 0), changes)
        last_tenths = select(same_moment, select(is_new, tenths, last_tenths), tenths)
        running = changes < STOPPED_CHANGES
        near = running & (waited_s > 0.5 - MOMENT_S) & (distance < waited_s + (NEAR_TENTHS + 0.5))
        withheld = select(is_glucose, select(self.takes_slot | near, 0, 1), withheld)
        self.keeps_forecast = withheld < 1
        self.keeps_low_soon = self.takes_slot | running | no_rise

        # Each has the seconds since the slot and since the moment, crowded, and the count with its tenths.
        taken = join(0, select(self.follows | lost, 0, waited_s), 0, tenths * 4)
        held = join(
            waited_s,
            select(same_moment, moved_s, 0),
            select(waited_s > 0.5, 1, crowded),
            changes + last_tenths * 4,
        )
        self._next = select(is_glucose, select(self.takes_slot, taken, held), join(times_s, crowded, rest))
        self._withheld = withheld

    def next_state(self, alarm: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        waited_s, moved_s, crowded, rest = (self._next[i] for i in range(4))
        return waited_s, crowded + rint(moved_s) * 2, alarm + self._withheld * 8 + rest * 16
