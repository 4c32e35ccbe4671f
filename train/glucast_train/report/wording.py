"""Figures and protocols in words, for the page and the terminal alike."""

import shlex
from collections import Counter
from dataclasses import replace

from glucast.alarms import LOW_MG_DL
from glucast.errors import ModelError
from glucast_train.presets import recipe_named
from glucast_train.recipe import Recipe
from glucast_train.report.numbers import UNKNOWN as UNKNOWN
from glucast_train.report.numbers import Glucose as Glucose
from glucast_train.report.numbers import counted as counted
from glucast_train.report.numbers import number as number
from glucast_train.report.numbers import share as share
from glucast_train.scoring.rivals import RULES
from glucast_train.settings import as_text
from glucast_train.study.cost import Budget
from glucast_train.study.figures import EARLY
from glucast_train.study.protocols import MARGIN_MINUTES
from glucast_train.study.results import Results, Standing
from glucast_train.study.variants import (
    BASELINE,
    BASELINES,
    GIVEN,
    LAST_READING,
    NIGHTSCOUT_AR2,
    SCOPES,
    Variant,
)

_SAME_FORECASTS = {"naive": LAST_READING, "nightscout-ar2": NIGHTSCOUT_AR2}


def size(count_bytes: float | None) -> str:
    for unit, scale in (("MB", 2**20), ("kB", 2**10)):
        if count_bytes and count_bytes >= scale:
            return (
                f"{count_bytes / scale:,.{int(count_bytes < 100 * scale)}f}".removesuffix(".0") + f" {unit}"
            )
    return number(count_bytes, unit=" B")


def p_value(p: float | None) -> str:
    return "< 0.001" if p is not None and p < 0.001 else number(p, 3)


def memory(standing: Standing, name: str) -> str:
    """An estimate is marked with a tilde."""
    cost = standing.figures["cost"]
    return (
        "unsupported" if cost == "unsupported" else "~" * (cost == "estimated") + size(standing.figures[name])
    )


def budget_words(budget: Budget) -> str:
    names = {"flash_bytes": "flash", "ram_bytes": "RAM"}
    return " and ".join(f"{size(limit)} of {names[name]}" for name, limit in budget.limits.items())


def scope_words(variant: Variant, results: Results) -> str:
    if variant.learns_from_others and results.people == 1:
        return SCOPES["personal"]
    return SCOPES.get(variant.scope, "a finished model" if variant.scope == GIVEN else "a baseline")


def label(standing: Standing) -> str:
    return standing.name + " (baseline)" * (standing.variant.scope == BASELINE)


def early_rival(results: Results) -> tuple[str, float]:
    """The simple alarm that warns early of the most lows at one false alarm a day, and its percent."""
    shares = {
        RULES[name].title: standing.figures[EARLY] or 0
        for name, baseline in BASELINES.items()
        for standing in results.standings
        if standing.variant is baseline
    }
    return max(shares.items(), key=lambda item: item[1])


def baseline_notes(results: Results, glucose: Glucose) -> list[str]:
    """Why a baseline and the kind with its forecasts have the same error, and other alarm scores."""
    notes = [
        "A baseline cannot be exported, and ignores --alerts: it warns while its 30-minute forecast is under "
        f"{glucose.level(LOW_MG_DL)}. For early warnings it gets its best level and horizon, and the last "
        "reading is a plain threshold."
    ]
    # A rolling fit has no probability, and warns as a baseline does.
    kinds = {s.variant.kind for s in results.models if s.figures["low_brier_score"] is not None}
    return notes + [
        f"The kind {kind} forecasts as the baseline '{twin.name}' does, but warns by a fitted probability "
        "of a low, as its export would. So their alarm scores differ."
        for kind, twin in _SAME_FORECASTS.items()
        if kind in kinds
    ]


def split_words(results: Results) -> str:
    protocol, sentences = results.protocol, []
    variants = [standing.variant for standing in results.models]
    if protocol.days:
        sentences.append(
            f"Each person gives their fullest {counted(protocol.days, 'day')}, or all they have."
        )
    if all(variant.scope == GIVEN for variant in variants) and results.scored_whole:
        return " ".join([*sentences, "Nothing was fitted. Each person is followed from a cold start."])
    groups = min(protocol.groups, results.people)
    if results.people > 1 and any(variant.learns_from_others for variant in variants):
        scored = "One group is scored" if protocol.scores_one_group else "Each group is scored in turn"
        sentences.append(
            f"People are dealt at random into {groups} groups. {scored}, and population models are fitted to "
            "the rest."
        )
    if protocol.window_hours:
        sentences.append(
            f"A personal model is fitted afresh at each reading, to the {protocol.window_hours} hours up to "
            "it. It has no band or risk, and warns while its 30-minute forecast is low."
        )
    elif protocol.leaky:
        sentences.append(
            f"Each person's readings are shuffled into {protocol.blocks} folds, so the neighbours of every "
            "scored reading were fitted."
        )
    elif protocol.blocks > 1:
        sentences.append(
            f"Each person is cut into {protocol.blocks} blocks in time. Each block is scored by a model "
            f"fitted to the rest, less {MARGIN_MINUTES // 60} hours on each side."
        )
    elif not results.scored_whole:
        sentences.append(
            f"The latest {protocol.scored_share:.0%} of a person's readings are scored, and a personal model "
            "is fitted to those before."
        )
    if protocol.splines:
        sentences.append("Short gaps are splined in training inputs only.")
    if protocol.repeats > 1:
        sentences.append(
            f"All this is done {protocol.repeats:,} times, and each person's scores are averaged."
        )
    return " ".join(sentences)


def settings_used(standing: Standing) -> dict[str, Counter[str]]:
    """How many of its fits ended with each value of each setting."""
    names = dict.fromkeys(name for settings in standing.settings for name in settings)
    return {name: Counter(as_text(s[name]) for s in standing.settings if name in s) for name in names}


def train_commands(standing: Standing, results: Results) -> list[str]:
    """Those that fit the variant to all the readings."""
    recipe, scope = standing.variant.recipe, standing.variant.scope
    if not recipe or (results.protocol.window_hours and not standing.settings):
        return []
    kind = standing.name.partition(":")[0].partition("+")[0]
    try:
        named = recipe_named(kind)
    except ModelError:
        kind, named = recipe.kind, Recipe(recipe.kind)
    if recipe.grids and recipe.grids != named.grids:
        # The command has no flag for a grid, so it is given what the search chose most often.
        usual = {name: values.most_common(1)[0][0] for name, values in settings_used(standing).items()}
        recipe = replace(
            recipe, settings={**recipe.settings, **{n: usual[n] for n in recipe.grids}}, search=None
        )
    words = ["--kind", kind]
    for name, value in recipe.settings.items():
        words += ["--set", f"{name}={as_text(value)}"] * (named.settings.get(name) != value)
    words += ["--search", recipe.search or ""] * (recipe.search != named.search)
    words += ["--day-night"] * (recipe.day_night != named.day_night)
    period = f" --period-minutes {results.period_minutes}" * (results.period_minutes != 5)
    if scope == "refitted" and results.people > 1:
        return [
            f"glucast train FILE... {shlex.join(words)}{period} --output population.glucast",
            f"glucast train FILE --recipe-from population.glucast{period} --output model.glucast",
        ]
    files = "FILE..." if scope == "population" and results.people > 1 else "FILE"
    return [f"glucast train {files} {shlex.join(words)}{period} --output model.glucast"]
