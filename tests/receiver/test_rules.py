"""A seeded few hundred random nights. `benchmarks/receiver_rules.py` plays 20,000."""

import pytest

from receiver.rules import play


@pytest.mark.parametrize("first_seed", range(0, 300, 25))
def test_no_rule_is_broken(first_seed):
    for seed in range(first_seed, first_seed + 25):
        play(seed)


def test_a_second_sensor_that_agrees_for_three_minutes_is_no_twin():
    play(9780)


def test_of_two_misdated_highs_in_an_outage_the_urgent_one_decides():
    play(12745)


def test_shifted_copies_are_known_by_the_track_that_the_other_source_made():
    play(4077)


def test_a_backlog_on_a_clock_that_was_set_back_continues_its_stream():
    play(13764)


@pytest.mark.parametrize("seed", [1762, 4999])
def test_one_source_is_not_taken_for_copies_of_the_other_on_a_slow_clock(seed):
    play(seed)
