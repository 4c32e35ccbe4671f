"""`risknet`: forecasts, bands and the risk of a low from one small net. docs/model-card.md describes it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from glucast.errors import DataError, ModelError
from glucast.forecast import BAND_COVERAGE, HORIZONS
from glucast.model import OUTPUTS, Model
from glucast.stages import Clock, Dense, Habits, History, Profile, Stage
from glucast.stages.correction import TERMS, Correction
from glucast.stages.habits import CUES, cues
from glucast.tape import Tape
from glucast.units import Floats
from glucast_train.kinds import Job
from glucast_train.progress import progress
from glucast_train.settings import Setting
from glucast_train.trace import Trace, max_gap_slots, warmup_readings
from glucast_train.trainers.alerts import MIN_LOWS_TO_TUNE, count_lows, tune_alerts
from glucast_train.trainers.augment import variations
from glucast_train.trainers.caution import caution
from glucast_train.trainers.network import RiskExamples, Schedule, train_layers
from glucast_train.trainers.simulated import late_treaters

LAGS = 16
HIDDEN = (48, 32)
# Memories in bits at 5 minutes: 4 is 80 minutes, 6 is 5 hours, 8 is a day and 11 is a week.
HABITS = {
    "level": (6, 8, 11),
    "roughness": (4, 6, 11),
    "jitter": (1, 4, 8, 11),
    "momentum": (6, 11),
    "lowness": (8, 11),
}
PROFILE_BITS = 8
CORRECTION_BITS = 10
CORRECTION_MINUTES = (30, 50)
_SLOW_BITS = 8
_MAX_EXAMPLES = 5_000_000
_MAX_COPIES = 16
_AMPLE_READINGS = 200_000
_MAX_STEPS = 7_000
"""Longer training forecasts no better on other people, and warns worse."""
_TEACHERS = 3
_SIMULATED_PER_REAL = 1 / 7
_FEW_LOWS = (
    f"risknet learns to warn from the lows in its data, and these have under {MIN_LOWS_TO_TUNE}, so it may "
    "warn too often or never. For one person, adapt the shipped model with 'train --from shipped'"
)

SETTINGS: dict[str, dict[str, Setting]] = {}


def fit(job: Job) -> Model:
    if job.parent:
        return _fine_tune(job, job.parent)
    front = _features(job.traces)
    readings = sum(map(len, job.traces))
    simulated = late_treaters(job.period_minutes, job.seed) if readings >= _AMPLE_READINGS else []
    examples = _examples(job, front, min(_MAX_COPIES, _MAX_EXAMPLES // readings - 1), simulated)
    if count_lows(job.traces) < MIN_LOWS_TO_TUNE:
        caution(_FEW_LOWS)
    steps = min(_MAX_STEPS, 300 + readings // 30)
    schedule = Schedule(
        steps,
        rate=1e-2,
        weight_decay=0.1,
        blur=_blur(front, readings),
        teachers=_TEACHERS if readings >= _AMPLE_READINGS else 0,
    )
    layers = train_layers(examples, HIDDEN, schedule, job)
    model_stages, outputs = _with_true_band(job.traces, (*front, *layers))
    return Model(
        kind=job.kind,
        period_minutes=job.period_minutes,
        stages=model_stages,
        alerts=tune_alerts(job.traces, lambda: [output[:, -2:] for output in outputs]),
        max_gap_slots=max_gap_slots(job.period_minutes),
        warmup_readings=warmup_readings(job.period_minutes),
        card={
            "settings": {
                "lags": LAGS,
                "hidden": list(HIDDEN),
                "steps": schedule.steps,
                "teachers": schedule.teachers,
                "simulated_people": len(simulated),
            }
        },
    )


def _fine_tune(job: Job, parent: Model) -> Model:
    """A short, gentle fit. The alert thresholds stay, as one person's lows are too few to set them."""
    depth = len(HIDDEN) + 1
    front, layers = parent.stages[:-depth], [s for s in parent.stages[-depth:] if isinstance(s, Dense)]
    if len(layers) != depth or layers[0].reads != slice(0, sum(stage.width for stage in front)):
        raise ModelError("the model is named risknet, but does not have its stages")
    examples = _examples(job, front, copies=1)
    schedule = Schedule(min(2_000, 50 + sum(map(len, job.traces)) // 60), rate=4e-4)
    return replace(parent, stages=(*front, *train_layers(examples, layers, schedule, job)))


def _features(traces: Sequence[Trace]) -> tuple[Stage, ...]:
    fewer_bits = round(np.log2(traces[0].period_minutes / 5))
    recent = np.concatenate([Tape([History(2)]).batch(trace.ticks(), 4)[:, :3] for trace in traces])
    usual = dict(zip(CUES, cues(recent).mean(axis=0).round(3), strict=True))
    means = [
        (cue, max(1, min(12, bits - fewer_bits))) for cue, memories in HABITS.items() for bits in memories
    ]
    return (
        History(LAGS),
        Habits(
            0,
            [cue for cue, _ in means],
            [bits for _, bits in means],
            np.array([usual[cue] for cue, _ in means]),
        ),
        Profile(0, 2, PROFILE_BITS - fewer_bits),
        Clock(),
        _correction(traces),
        # A magnifier for the level under 100 mg/dL, where a few mg/dL decide an alarm.
        Dense(0, np.array([[-4.0]]), np.array([-2.5]), "relu6"),
    )


def _correction(traces: Sequence[Trace]) -> Correction:
    """Its usual weights are the least-squares ones of all the wearers together."""
    reach = LAGS - TERMS + 2
    ahead = [min(reach, round(minutes / traces[0].period_minutes)) for minutes in CORRECTION_MINUTES]
    stage = Correction(0, LAGS, ahead, np.zeros((len(ahead), TERMS)), CORRECTION_BITS)
    history = np.concatenate([Tape([History(LAGS)]).batch(trace.ticks(), LAGS + 2)[::3] for trace in traces])
    weights, biases = stage.views
    seen = history[history[:, -1] == 0] @ weights.T + biases
    usual = [
        np.linalg.lstsq(seen[:, i * TERMS : (i + 1) * TERMS], seen[:, i - len(ahead)], rcond=None)[0]
        for i in range(len(ahead))
    ]
    return replace(stage, usual=np.rint(np.clip(usual, -1, 1) * 1024) / 1024)


def _blur(front: Sequence[Stage], readings: int) -> Floats:
    """Noise for each feature, in its own standard deviations.

    Blurred slow means still tell what kind of wearer this is, but no longer who. With few readings, all but
    the level and the latest changes would tell the net which day it is, so they are drowned too.
    """
    blur = np.full(sum(stage.width for stage in front), max(0.0, np.log10(_AMPLE_READINGS / readings)))
    blur[:4] = blur[-1] = 0
    slow = np.array([bits >= _SLOW_BITS for memories in HABITS.values() for bits in memories])
    blur[front[0].width : front[0].width + len(slow)] += 0.5 * slow
    return blur


def _examples(job: Job, front: Sequence[Stage], copies: int, simulated: Sequence[Trace] = ()) -> RiskExamples:
    rng, width = np.random.default_rng(job.seed), sum(stage.width for stage in front)

    def parts_of(traces: Sequence[Trace], copies: int) -> Iterator[list[NDArray[np.float32]]]:
        for trace in progress(traces, "making features", job.show_progress):
            altered = [stint for _ in range(copies) for stint in variations(trace, rng)]
            for stint, ticks in [(trace, trace.ticks()), *altered]:
                columns = Tape(front).batch(ticks, width), stint.changes_ahead(), stint.lows_ahead()
                yield [column[stint.fitted].astype(np.float32) for column in columns]

    parts = list(parts_of(job.traces, copies))
    wanted = _SIMULATED_PER_REAL * sum(len(part[0]) for part in parts) / max(1, sum(map(len, simulated)))
    for features, changes, lows in parts_of(simulated, round(wanted) - 1):
        # They teach only the two risks behind the alarm. All else still says what real people's glucose does.
        changes[:], lows[:, 0] = np.nan, np.nan
        parts.append([features, changes, lows])
    examples = RiskExamples(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
    if not np.isfinite(examples.changes).any(axis=0).all():
        raise DataError("too few readings to train on: the gaps leave no stretch of two hours")
    return examples


def _with_true_band(
    traces: Sequence[Trace], stages: Sequence[Stage]
) -> tuple[tuple[Stage, ...], list[Floats]]:
    """Scales the band, which was learnt on noisier copies too, to hold its share of the real readings."""
    outputs = [Tape(stages).batch(trace.ticks(), OUTPUTS) for trace in traces]
    ready = np.concatenate([trace.fitted for trace in traces])
    said = np.concatenate(outputs)[ready]
    miss = np.concatenate([trace.changes_ahead() for trace in traces])[ready] - said[:, :HORIZONS]
    reaches = np.hstack([-miss, miss]) / np.maximum(said[:, HORIZONS : 3 * HORIZONS], 1e-3)
    gains = np.ones(OUTPUTS)
    gains[HORIZONS : 3 * HORIZONS] = np.clip(np.nanquantile(reaches, (1 + BAND_COVERAGE) / 2, axis=0), 0.5, 2)
    head = stages[-1]
    assert isinstance(head, Dense)
    head = Dense.rounded(head.start, head.weights * gains[:, None], head.biases * gains)
    return (*stages[:-1], head), outputs
