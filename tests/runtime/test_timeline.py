import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast.timeline import EXTRA, RESTART, STRAY, SlotClock


def slots(times_s):
    return SlotClock(300, 6).advance_all(np.array(times_s), np.full(len(times_s), 100.0)).tolist()


@pytest.mark.parametrize(
    ("times_s", "expected"),
    [
        pytest.param([0, 240, 600, 840, 1200], [RESTART, 1, 1, 1, 1], id="stamps cut to the minute"),
        pytest.param([0, 5, 300, 310, 600], [RESTART, EXTRA, 1, EXTRA, 1], id="copies"),
        pytest.param([0, 120, 300, 420, 600], [RESTART, EXTRA, 1, EXTRA, 1], id="a second stream"),
        pytest.param([0, 600, 2400], [RESTART, 2, 6], id="short gaps"),
        pytest.param([0, 1949], [RESTART, 6], id="the longest short gap"),
        pytest.param([0, 1950, 2250], [RESTART, RESTART, 1], id="a long gap"),
        pytest.param([0, 300, 0, 600], [RESTART, 1, STRAY, 1], id="a late reading"),
        pytest.param([7200, 3900, 4200, 4500], [RESTART, STRAY, RESTART, 1], id="a clock set back"),
        pytest.param([0, 10**9, 300, 600], [RESTART, RESTART, RESTART, 1], id="a reading from the future"),
    ],
)
def test_slots(times_s, expected):
    assert slots(times_s) == expected


def test_a_one_minute_feed_is_thinned_to_every_fifth():
    steps = np.array(slots(range(0, 6000, 60)))
    assert np.flatnonzero(steps != EXTRA).tolist() == list(range(0, 100, 5))


@given(st.integers(290, 310), st.lists(st.integers(-35, 35), min_size=2, max_size=300))
def test_drift_and_jitter_make_no_gap(period_s, jitter_s):
    assert set(slots(period_s * np.arange(len(jitter_s)) + jitter_s)[1:]) == {1}


STEPS_S = st.sampled_from([-900, -30, 0, 0, 7, 60, 209, 210, 269, 300, 300, 449, 1949, 1950])


@given(st.lists(st.tuples(STEPS_S, st.integers(90, 130))), st.integers(0, 9))
def test_many_times_at_once_get_the_slots_of_one_at_a_time(rows, cut):
    steps_s, glucose = np.array(rows, np.int64).reshape(-1, 2).T
    times, singly, together = np.cumsum(steps_s), SlotClock(300, 6), SlotClock(300, 6)
    slots = [
        *together.advance_all(times[:cut], glucose[:cut]),
        *together.advance_all(times[cut:], glucose[cut:]),
    ]
    assert slots == list(map(singly.advance, times.tolist(), glucose.tolist())) and together == singly
