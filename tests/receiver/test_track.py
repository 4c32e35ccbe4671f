"""The forecast must be that of one unbroken forecaster, whatever the restarts and the order of arrival."""

from itertools import pairwise

import numpy as np
import pytest

from glucast.forecaster import Forecaster
from glucast.receiver import track
from glucast.receiver.limits import Profile
from glucast.receiver.store import Reading, Stored
from glucast.sources.base import Sample
from receiver.scenario import START_S, Night
from toy_models import random_model


def trace(seed, count):
    rng = np.random.default_rng(seed)
    steps_s = rng.choice([300, 300, 300, 301, 299, 10, 600], count)
    time_s, reading = START_S + np.cumsum(steps_s), np.cumsum(steps_s > 10)
    # A step of 10 seconds is to a copy.
    glucose = np.rint(150 + 80 * np.sin(reading / 25) + rng.normal(0, 4, count + 1)[reading])
    return list(zip(time_s.tolist(), glucose.tolist(), strict=True))


def unbroken(model, readings):
    forecaster = Forecaster(model)
    return [forecaster.step(t, glucose, minute_of_day=t % 86_400 // 60) for t, glucose in readings]


@pytest.fixture
def short_window(monkeypatch):
    monkeypatch.setattr(track, "WINDOW_S", 21_600)
    monkeypatch.setattr(track, "CHECKPOINT_READINGS", 36)


@pytest.mark.parametrize("seed", range(3))
def test_restarts_and_late_backfill_change_no_forecast(seed, short_window):
    model, readings, rng = random_model(seed), trace(seed, 375), np.random.default_rng(seed)
    expected, night, done = unbroken(model, readings), Night(model), 0
    while done < len(readings):
        rows = np.arange(done, min(done + rng.choice([1, 1, 5, 36, 50]), len(readings)))
        done += len(rows)
        night.true_s = readings[done - 1][0]
        for part in np.array_split(rng.permutation(rows), 3):
            night.true_s += 1
            night.deliver(*(Sample(*readings[row], night.true_s - readings[row][0]) for row in part))
            if rng.random() < 0.3:
                night.restart()
        assert night.status.forecast == expected[done - 1]
    assert night.store.state()["checkpoint"]["time_s"] > readings[225][0]
    # A copy that comes late is not stored.
    copies = {later for first, later in pairwise(readings) if later[0] - first[0] == 10}
    assert set(readings) - copies <= {reading[:2] for reading in night.stored} <= set(readings)


def test_another_model_starts_from_the_stored_readings(short_window):
    night, readings = Night(random_model(0)), trace(0, 200)
    night.true_s = readings[-1][0]
    night.deliver(*(Sample(*reading) for reading in readings))
    night.model = random_model(1)
    night.restart()
    since_s = night.store.state()["checkpoint"]["time_s"]
    assert night.status.forecast == unbroken(night.model, [r for r in readings if r[0] > since_s])[-1]


@pytest.mark.parametrize("checkpoint", [7, {"time_s": "x"}, {"time_s": 5, "snapshot": {"model": []}}])
def test_a_damaged_checkpoint_is_a_cold_start(checkpoint):
    model, readings = random_model(0), trace(0, 20)
    stored = Stored({"checkpoint": checkpoint}, [Reading(*reading, 0) for reading in readings])
    restored = track.Track([model], [Profile()], stored)
    assert restored.forecasts()[0][Profile()] == unbroken(model, readings)[-1]


def test_a_very_fast_feed_is_held_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(track, "MAX_READINGS", 500)
    fast = track.Track([random_model(0)], [Profile()], Stored())
    for second in range(1200):
        fast.add(Reading(START_S + second, 100.0, 0, f"k{second}"))
        fast.forecasts()
    assert len(fast.readings) <= 500


def test_stored_readings_are_worked_through_before_the_first_turn_that_a_watchdog_times(monkeypatch):
    night = Night()
    night.play([100] * 5)
    monkeypatch.setattr(Night, "look", lambda self: None)
    night.restart()
    monkeypatch.delattr(Forecaster, "step")
    assert night.monitor.judge(night.now)[0].forecast.ready
