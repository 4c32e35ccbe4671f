"""Runs a study from readings to results."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from joblib import cpu_count

from glucast.alarms import DEFAULT_ALERTS, WARNING_MINUTES
from glucast.errors import DataError, GlucastError
from glucast.readings import Readings
from glucast_train.scoring.errors import scored_points
from glucast_train.sensors import fast_part
from glucast_train.study.cluster import Cluster
from glucast_train.study.cost import Budget
from glucast_train.study.engine import run_tasks
from glucast_train.study.logbooks import check_logbooks
from glucast_train.study.plan import Plan
from glucast_train.study.pools import Cores, Pool
from glucast_train.study.protocols import Protocol
from glucast_train.study.results import Results, gather
from glucast_train.study.rivals import sweep_rivals
from glucast_train.study.store import Store
from glucast_train.study.trials import folds_of, fullest, make_trials
from glucast_train.study.twins import refuse_twins
from glucast_train.study.variants import BASELINES, LAST_READING, Variant, check_variants
from glucast_train.trace import Trace


def run_study(
    people: Mapping[str, Readings],
    variants: Sequence[Variant],
    protocol: Protocol,
    period_minutes: int,
    folder: Path,
    *,
    budget: Budget,
    alerts: str = DEFAULT_ALERTS,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    show_progress: bool = False,
    tell: Callable[[str], None] = lambda _: None,
) -> Results:
    """Finished work is kept in `folder`, and found there again.

    People's names reach only errors and `tell`, which hears before the work of what is left out. The results
    number them from 1.
    """
    check_variants(variants, protocol, period_minutes)
    whole = not (protocol.personal or protocol.scores_one_group)
    whole &= not any(variant.learns_from_person for variant in variants)
    traces, left_out = _traces(people, protocol, period_minutes, whole)
    learns_from_others = any(variant.learns_from_others for variant in variants)
    if learns_from_others and len(traces) == 1:
        # There is nobody else to learn from, so the person's own earlier readings stand in.
        whole = False
        traces, left_out = _traces(people, protocol, period_minutes, whole)
    if learns_from_others:
        refuse_twins({name: people[name] for number, name in enumerate(people, 1) if number in traces})
    for number, text in left_out:
        tell(f"{list(people)[number - 1]}: {text}")
    notes = [f"person {number}: {text}" for number, text in left_out]
    trials = make_trials(traces, protocol, seed, whole)
    check_logbooks(variants, trials, tell)
    plan = Plan([*variants, *BASELINES.values()], trials, protocol, alerts, budget.chip)
    kinds = sorted({variant.kind for variant in variants if variant.recipe})
    pool, finished = _open_pool(jobs, scheduler, kinds, len(plan.tasks)), False
    try:
        ledger, finished = run_tasks(list(plan.tasks.values()), Store(folder), pool, show_progress), True
    finally:
        pool.close(finished)
    silence = next(entry for entry in plan.entries if entry.variant is LAST_READING)
    if causes := [ledger.failures[key] for key in silence.scores if key in ledger.failures]:
        raise GlucastError(f"not even the last reading could be scored: {causes[0]}")
    rivals = sweep_rivals(trials)
    results = Results(protocol, period_minutes, alerts, seed, budget, len(traces), whole, notes, rivals)
    gather(results, plan.entries, trials, ledger)
    if not results.models:
        raise GlucastError(f"no model could be fitted; {results.failures[0]}")
    return results


def _open_pool(jobs: int | None, scheduler: str | None, kinds: Sequence[str], tasks: int) -> Pool:
    if scheduler is not None:
        return Cluster(scheduler)
    # joblib starts all its workers at once, and each loads the libraries, needed or not.
    workers = min(jobs or cpu_count(), tasks)
    return Cores(workers, kinds) if workers > 1 else Pool()


def _traces(
    people: Mapping[str, Readings], protocol: Protocol, period_minutes: int, whole: bool
) -> tuple[dict[int, Trace], list[tuple[int, str]]]:
    """Those who can be scored, and notes on what is left out, both by number."""
    traces, notes = {}, []
    for number, readings in enumerate(people.values(), 1):
        fast, left_out = fast_part(readings, period_minutes)
        if left_out:
            notes.append((number, left_out))
        if not len(fast):
            continue
        trace = fullest(Trace.of(fast, period_minutes), protocol.days)
        folds = folds_of(trace, protocol, whole, np.random.default_rng(0))
        scored = trace[len(trace) - sum(len(fold.rows) for fold in folds) :]
        if len(scored) > protocol.blocks and scored_points(scored, WARNING_MINUTES)[0].any():
            traces[number] = trace
        else:
            notes.append((number, "left out, with too few readings to score"))
    if not traces:
        raise DataError(f"nobody can be scored; {list(people)[-1]} is {notes[-1][1]}")
    return traces, notes
