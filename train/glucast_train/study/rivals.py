"""The simple alarms in a study. Their settings are chosen over all people, so no worker can do it."""

from collections.abc import Sequence

from glucast.units import Floats
from glucast_train.scoring.rivals import LEVELS_MG_DL, RivalSweep, count_rule
from glucast_train.study.figures import FALSE_ALARMS_A_DAY
from glucast_train.study.trials import Trial
from glucast_train.study.variants import BASELINES

# Enough to interpolate between, and few enough to resample.
_WHOLE_LEVELS_MG_DL = LEVELS_MG_DL[LEVELS_MG_DL % 1 == 0]


def _one_each(trials: Sequence[Trial]) -> list[Trial]:
    """Every repeat scores the same rows of a person."""
    return list({trial.person: trial for trial in trials}.values())


def sweep_rivals(trials: Sequence[Trial]) -> RivalSweep:
    people = _one_each(trials)
    return RivalSweep.of([trial.trace for trial in people], [int(trial.rows[0]) for trial in people])


def early_sweeps(trials: Sequence[Trial], rivals: RivalSweep) -> dict[tuple[str, int], Floats]:
    """By baseline's name and person, a scorecard's `sweep` at the horizon that is best for warning early."""
    return {
        (BASELINES[name].name, trial.person): count_rule(
            name, trial.trace, int(trial.rows[0]), (rival.horizon_minutes,), _WHOLE_LEVELS_MG_DL
        )[0]
        for name, rival in rivals.best(FALSE_ALARMS_A_DAY, early=True).items()
        for trial in _one_each(trials)
    }
