"""The contestants of a study, and the names by which they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from glucast.errors import GlucastError
from glucast.model import Model
from glucast.model_file import load_model
from glucast.shipped import shipped_model
from glucast_train.presets import recipe_named
from glucast_train.recipe import Recipe
from glucast_train.study.protocols import Protocol

SCOPES = {
    "population": "fitted to other people",
    "refitted": "fitted to the person, with the orders or settings chosen on other people",
    "personal": "fitted to the person",
    "day-night": "fitted to the person, as one model for the day and one for the night",
}
GIVEN, BASELINE = "given", "baseline"
MAX_VARIANTS = 100


@dataclass(frozen=True)
class Variant:
    name: str
    scope: str
    """One of SCOPES, or GIVEN for a finished model, or BASELINE."""
    recipe: Recipe | None = None
    model: Model | None = None

    @property
    def kind(self) -> str:
        source = self.recipe or self.model
        return source.kind if source else self.name

    @property
    def learns_from_person(self) -> bool:
        return self.scope in SCOPES and self.scope != "population"

    @property
    def learns_from_others(self) -> bool:
        return self.scope in ("population", "refitted")


LAST_READING = Variant("last reading", BASELINE)
DAMPED_TREND = Variant("damped trend", BASELINE)
NIGHTSCOUT_AR2 = Variant("Nightscout AR2", BASELINE)
BASELINES = {"threshold": LAST_READING, "damped_trend": DAMPED_TREND, "nightscout_ar2": NIGHTSCOUT_AR2}
"""By the name of the rival alarm that each one's forecast makes."""


def fitted(name: str, scope: str, recipe: Recipe) -> Variant:
    return Variant(name, scope, replace(recipe, day_night=True) if scope == "day-night" else recipe)


def variants_named(text: str, protocol: Protocol, period_minutes: int) -> list[Variant]:
    """Of names joined by commas, each `KIND[+SETTING=VALUE...][:SCOPE]`, `shipped` or a model file."""
    variants: dict[str, Variant] = {}
    words = list(dict.fromkeys(filter(None, map(str.strip, text.split(",")))))
    file_names = [Path(word).name for word in words]
    for word, file_name in zip(words, file_names, strict=True):
        if word == "shipped":
            variants[word] = Variant(word, GIVEN, model=shipped_model(period_minutes))
        elif word.endswith(".glucast"):
            # A folder's name may be a person's, so it is shown only where it tells two models apart.
            name = word if file_names.count(file_name) > 1 else file_name
            variants[name] = Variant(name, GIVEN, model=load_model(word))
        else:
            variants |= {variant.name: variant for variant in _fitted_named(word, protocol)}
    if not 1 <= len(variants) <= MAX_VARIANTS:
        raise GlucastError(f"--kinds must name from 1 to {MAX_VARIANTS} models, not {len(variants)}")
    return list(variants.values())


def _fitted_named(word: str, protocol: Protocol) -> list[Variant]:
    stem, colon, scope = word.partition(":")
    name, *pairs = stem.split("+")
    recipe = recipe_named(name)
    for pair in pairs:
        setting, _, value = pair.partition("=")
        if not value:
            raise GlucastError(f"{word}: a setting is written as +NAME=VALUE, such as arima+order=2/1/1")
        if setting == "search":
            recipe = replace(recipe, search=value)
        else:
            recipe = replace(recipe, settings={**recipe.settings, setting: value.replace("/", ",")})
    if recipe.search and not recipe.free_grids() and any(pair.startswith("search=") for pair in pairs):
        raise GlucastError(f"{word}: {recipe.kind} has no setting left for a search to choose")
    if not colon:
        return [fitted(word, "personal" if protocol.personal else "population", recipe)]
    if scope not in (*SCOPES, "all"):
        raise GlucastError(f"{word}: after the colon comes one of {', '.join(SCOPES)} or all")
    return [fitted(f"{stem}:{each}", each, recipe) for each in SCOPES if scope in (each, "all")]


def check_variants(variants: Sequence[Variant], protocol: Protocol, period_minutes: int) -> None:
    for variant in variants:
        if variant.model and variant.model.period_minutes != period_minutes:
            raise GlucastError(
                f"{variant.name} is for readings {variant.model.period_minutes} minutes apart, and the study "
                f"is at {period_minutes}; see --period-minutes"
            )
        if recipe := variant.recipe:
            recipe.check()
            searches = recipe.search and variant.scope != "refitted"
            if protocol.window_hours and variant.learns_from_person and (searches or recipe.day_night):
                raise GlucastError(
                    f"{variant.name}: {protocol.window_hours} hours are too few for a search, or for a day "
                    "and a night model"
                )
