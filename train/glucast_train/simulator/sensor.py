"""What a CGM makes of blood glucose: late, biased, noisy, limited in range and sometimes absent."""

import numpy as np

from glucast.units import DAY_MINUTES, SENSOR_HIGH_MG_DL, SENSOR_LOW_MG_DL, Flags, Floats
from glucast_train.simulator.signals import lagged, wander

_WEAR_MINUTES = 10 * DAY_MINUTES
_WARM_UP_MINUTES = 120


class Sensor:
    """Worn for `minutes` from a midnight."""

    def __init__(self, minutes: int, seeds: np.random.SeedSequence) -> None:
        traits, gains, drift, noise, losses, nights = map(np.random.default_rng, seeds.spawn(6))
        self._lag_minutes, self._share = traits.uniform(5, 12), _pressure(nights, minutes)
        # The first sensor is part worn, and each is changed in the daytime.
        worn_minutes = int(traits.integers(1, 10)) * DAY_MINUTES - int(traits.integers(8 * 60, 20 * 60))
        sensor, age_minutes = np.divmod(worn_minutes + np.arange(minutes), _WEAR_MINUTES)
        self._gain = 1 + gains.normal(0, 0.03, sensor[-1] + 1)[sensor] + 0.03 * wander(drift, minutes, 360)
        self._gain[(age_minutes < _WARM_UP_MINUTES) | _dropouts(losses, minutes)] = np.nan
        # The noise is smooth, as after a sensor's own filter, and grows with the level.
        self._error = traits.uniform(1.0, 1.6) * lagged(wander(noise, minutes, 7), 7)
        self._minute, self._tissue_mg_dl = 0, np.zeros(0)

    def read(self, blood_mg_dl: Floats) -> Floats:
        """A reading, or NaN, for each of the minutes that follow those read so far."""
        span = slice(self._minute, self._minute + len(blood_mg_dl))
        followed = lagged(np.append(self._tissue_mg_dl[-1:], blood_mg_dl), self._lag_minutes)
        self._minute, self._tissue_mg_dl = span.stop, followed[-len(blood_mg_dl) :]
        sensed_mg_dl = self._tissue_mg_dl * self._share[span]
        readings = np.rint(self._gain[span] * sensed_mg_dl + self._error[span] * (3.5 + 0.025 * sensed_mg_dl))
        return np.asarray(readings.clip(SENSOR_LOW_MG_DL, SENSOR_HIGH_MG_DL))


def _pressure(random: np.random.Generator, minutes: int) -> Floats:
    """The share of glucose that reaches the sensor: some nights, the wearer lies on it for a while."""
    share = np.ones(minutes)
    for midnight in range(0, minutes, DAY_MINUTES):
        if random.random() < 0.12:
            start, length = midnight + int(random.integers(0, 4 * 60)), int(random.integers(40, 90))
            dip = random.uniform(0.2, 0.6) * np.hanning(length)
            share[start : start + length] -= dip[: max(minutes - start, 0)]
    return share


def _dropouts(random: np.random.Generator, minutes: int) -> Flags:
    """Mostly a reading or two; now and then, hours out of range."""
    lost = np.zeros(minutes, np.bool_)
    spacing_minutes = DAY_MINUTES / random.uniform(0.4, 1.6)
    # The first hour is spared, so that even the shortest run has a reading.
    end = 60
    while (start := end + int(random.exponential(spacing_minutes))) < minutes:
        end = start + min(5 + int(random.lognormal(2, 1.3)), 6 * 60)
        lost[start:end] = True
    return lost
