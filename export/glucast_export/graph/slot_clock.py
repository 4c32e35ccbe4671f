"""`timeline.SlotClock` as a tensor graph.

Each edge lies between two whole numbers, where no engine's rounding can move a reading across it.
"""

from glucast.bench.ports import Status
from glucast.model import Model
from glucast.timeline import MOMENT_S, NEAR_TENTHS, STOPPED_CHANGES
from glucast_export.graph.at_once import at_once, sums
from glucast_export.graph.ops import Tensor, clip, floor, minimum, rint, select

CLOCK_STATE = 3
"""The state has only these places for what any call may change, so two of them pack several whole numbers:

    the seconds since the last slot
    crowded + 2 * the seconds since the latest moment began
    the last alarm + 8 * withheld + 16 * changes + 64 * last_tenths
"""
_NEVER_S = 2.0**34
"""Beyond any clock. Up to 2^23 s, which is 97 days, the packed times are exact."""


def _unpacked(state: Tensor) -> Tensor:
    """The two times, crowded, the last alarm, withheld, changes and last_tenths."""
    waited_s, timing, counts = (state[i] for i in range(CLOCK_STATE))
    quotients = floor(sums(timing * (1 / 2), counts * (1 / 8), counts * (1 / 16), counts * (1 / 64)))
    moved_s, by_8, by_16, by_64 = (quotients[i] for i in range(4))
    rests = timing - moved_s * 2, counts - by_8 * 8, by_8 - by_16 * 2, by_16 - by_64 * 4
    return sums(waited_s, moved_s, *rests, by_64)


def _within(x: Tensor, limit: Tensor | float) -> Tensor:
    return (x < limit) & (x > limit * -1)


class SlotClock:
    """Judges one call. `seen` and `low_soon` are the last slot's, and `tenths` are `rise` above its own."""

    def __init__(
        self,
        model: Model,
        state: Tensor,
        seen: Tensor,
        elapsed_s: Tensor,
        is_glucose: Tensor,
        tenths: Tensor,
        rise: Tensor,
        low_soon: Tensor,
    ) -> None:
        period_s, old = model.period_s, _unpacked(state)
        crowded, self.last_alarm, withheld, changes, last_tenths = (old[i] for i in range(2, old.size))
        # A cold start, or a time that is no number, restarts the model at once.
        elapsed_s = select((seen > 0) & (elapsed_s > -_NEVER_S), elapsed_s, -2 * _NEVER_S)
        times_s = clip(old[:2] + elapsed_s, -_NEVER_S, _NEVER_S)
        waited_s, moved_s, whole_s = times_s[0], times_s[1], rint(times_s)
        lost = waited_s < -_NEVER_S / 2
        # The reading itself may be NaN, which `at_once` must not see.
        glucose_flag = select(is_glucose, 1, 0)
        is_glucose = glucose_flag > 0.5

        long_gap_s = model.max_gap_slots * period_s + period_s // 2 - 0.5
        earliest_s, earliest_crowded_s = period_s * 7 // 10, period_s * 9 // 10
        is_due = waited_s > crowded * (earliest_crowded_s - earliest_s) + (earliest_s - 0.5)
        is_old, has_moved = waited_s < 0.5 - MOMENT_S, moved_s > MOMENT_S - 0.5
        set_back = is_old & has_moved & (moved_s < long_gap_s) & (waited_s - moved_s < -2 * period_s - 0.5)
        gets_slot = is_due | set_back | lost
        takes_slot, holds = is_glucose & gets_slot, is_glucose & ~gets_slot
        running, no_long_gap, no_rise = changes < STOPPED_CHANGES - 0.5, waited_s < long_gap_s, rise < 0.5
        follows = is_due & running & no_long_gap

        # What applies if the reading takes no slot.
        is_later, same_moment = waited_s > 0.5, ~has_moved & (moved_s > 0.5 - MOMENT_S)
        is_new = (~no_rise | (rise < -0.5)) & ~_within(tenths - last_tenths, 0.5)
        runs_on = running & ~(same_moment & is_new & (changes > STOPPED_CHANGES - 1.5))
        near = runs_on & ~is_old & _within(rise, waited_s + (NEAR_TENTHS + 0.5))

        warmup = model.warmup_readings
        warms = takes_slot if warmup == 1 else is_glucose & follows & (seen > warmup - 1.5)
        was_warm, refused = seen > warmup - 0.5, ~is_glucose
        ready = warms | (was_warm & holds & near)
        has_forecast = ready | (was_warm & refused & (withheld < 0.5))
        status_otherwise = Status.NOT_GLUCOSE + glucose_flag * (Status.WARMING_UP - Status.NOT_GLUCOSE)

        # The next state. Each is a sum of cases, as `at_once` takes no `select` within another.
        stays = refused | (holds & same_moment)
        # After a restart, the moment is that of the slot before.
        next_moved_s = select(stays, whole_s[1], 0) + select(takes_slot & ~follows & ~lost, whole_s[0], 0)
        crowded = select(refused | (holds & ~is_later), crowded, 0) + select(holds & is_later, 1, 0)
        withheld = select(refused, withheld, 0) + select(holds & ~near, 1, 0)
        changes = select(stays | (holds & ~running), changes, 0)
        changes += select(holds & running & same_moment & is_new, 1, 0)
        last_tenths = select(refused | (holds & same_moment & ~is_new), last_tenths, tenths)

        decided = at_once(
            takes_slot=takes_slot,
            has_forecast=has_forecast,
            status=select(ready, Status.READY, status_otherwise),
            seen=select(follows, seen + 1, 1),
            ends_low_soon=select(takes_slot | runs_on | no_rise, 0, 1),
            carried_low_soon=select(no_long_gap & no_rise, low_soon, 0),
            waited_s=select(takes_slot, 0, waited_s),
            timing=crowded + next_moved_s * 2,
            counts=withheld * 8 + changes * 16 + last_tenths * 64,
        )
        self.takes_slot = decided["takes_slot"]
        self.follows = decided["seen"] > 1.5
        """Whether it bridges the slots since the last one, and is no restart."""
        self.has_forecast = decided["has_forecast"]
        self.status = decided["status"]
        self.seen = minimum(decided["seen"], warmup)
        """If it takes a slot: the readings since the last restart, up to the warm-up."""
        self.ends_low_soon = decided["ends_low_soon"]
        """1 if the last slot's `low_soon` does not apply to this reading, or else 0."""
        self.carried_low_soon = decided["carried_low_soon"]
        """The last slot's `low_soon`, if a slot that has no forecast yet keeps it, or else 0."""
        self.elapsed_slots = floor(sums((waited_s + (period_s // 2 + 0.5)) * (1 / period_s)))
        self._next = decided["waited_s"], decided["timing"], decided["counts"]

    def next_state(self, alarm: Tensor) -> Tensor:
        waited_s, timing, counts = self._next
        return sums(waited_s, timing, counts + alarm)
