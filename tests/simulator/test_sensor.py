import numpy as np

from glucast_train.simulator.sensor import Sensor

MONTH = 30 * 1440


def sensed(blood, seed=0):
    return Sensor(len(blood), np.random.SeedSequence(seed)).read(blood)


def test_readings_trail_the_blood_by_5_to_12_minutes():
    blood = 200 + 100 * np.sin(np.arange(MONTH) * 2 * np.pi / 240)
    for seed in range(4):
        readings = sensed(blood, seed)
        errors = [np.nanstd(readings - np.roll(blood, lag)) for lag in range(30)]
        assert 5 <= np.argmin(errors) <= 12


def test_a_steady_level_reads_nearly_right_but_not_exactly():
    readings = sensed(np.full(MONTH, 150.0))
    assert abs(np.nanmean(readings) - 150) < 10
    assert 0.03 < np.nanmean(np.abs(readings / 150 - 1)) < 0.1


def test_pressure_makes_false_dips_at_night_only():
    dips = np.flatnonzero(sensed(np.full(3 * MONTH, 150.0)) < 100)
    assert len(dips) > 0
    assert (dips % 1440).max() < 6 * 60


def test_beyond_its_range_the_sensor_reads_low_or_high():
    assert np.nanmax(sensed(np.full(1440, 5.0))) == np.nanmin(sensed(np.full(1440, 5.0))) == 39
    assert np.nanmax(sensed(np.full(1440, 1200.0))) == np.nanmin(sensed(np.full(1440, 1200.0))) == 401


def test_there_are_short_dropouts_and_a_warm_up_every_ten_days():
    lost = np.isnan(sensed(np.full(MONTH, 150.0)))
    starts, ends = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2).T
    assert (ends - starts <= 15).sum() >= 5
    assert np.count_nonzero(lost.reshape(3, -1).all(0)) >= 120
    assert lost.mean() < 0.06
