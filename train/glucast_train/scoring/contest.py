"""A model's alarm against its rivals, in words, for the terminal and the report alike."""

from collections.abc import Mapping
from dataclasses import dataclass

from glucast.units import Units, in_units
from glucast_train.scoring.events import USEFUL_LEAD_MINUTES, AlarmScores
from glucast_train.scoring.rivals import RULES, Rival

HOW_RIVALS_ARE_SET = (
    "Each simple alarm has the level and horizon that do best on these very readings, with no more false "
    "alarms than the model. That hindsight favours it, most of all when lows are few."
)


@dataclass(frozen=True)
class Contest:
    alarms: AlarmScores
    """The model's."""
    rivals: Mapping[str, Rival]
    early_rivals: Mapping[str, Rival]

    @property
    def best(self) -> tuple[str, Rival]:
        """The rival that catches the most lows."""
        return max(self.rivals.items(), key=lambda item: item[1].alarms.recall or 0)

    @property
    def best_early(self) -> tuple[str, Rival]:
        return max(self.early_rivals.items(), key=lambda item: item[1].alarms.recall_15 or 0)

    def rows(self, units: Units) -> list[tuple[str, AlarmScores]]:
        """Each with its label. A rival has two if another setting warns early of more lows."""
        return [
            (_label(name, rival, units), rival.alarms)
            for name in self.rivals
            for rival in dict.fromkeys((self.rivals[name], self.early_rivals[name]))
        ]

    def wins(self, model: str) -> list[str]:
        """A sentence for each score on which a rival beats the model."""
        sentences = []
        for feat, score, rivals in (
            ("catches more lows", "recall", self.rivals),
            (f"warns of more lows {USEFUL_LEAD_MINUTES}+ minutes ahead", "recall_15", self.early_rivals),
        ):
            own = _lows(self.alarms, score)
            theirs = {RULES[name].title: _lows(rival.alarms, score) for name, rival in rivals.items()}
            ahead = sorted((title for title in theirs if theirs[title] > own), key=lambda t: -theirs[t])
            if ahead:
                counts = ", ".join(f"{theirs[title]:,} for {title}" for title in ahead)
                sentences.append(
                    f"With no more false alarms, a simple alarm {feat}. Of {self.alarms.lows:,}: {counts}, "
                    f"and only {own:,} for {model}."
                )
        return sentences

    def outcome(self, model: str) -> list[str]:
        """The rivals' wins, or that there are none. With no lows there is nothing to say."""
        unbeaten = f"With no more false alarms, no simple alarm beats {model} on lows caught or warned early."
        return self.wins(model) or [unbeaten] * bool(self.alarms.lows)


def _lows(alarms: AlarmScores, score: str) -> int:
    """As a count, since two shares that differ can round to the same percent."""
    share_percent: float = getattr(alarms, score) or 0
    return round(share_percent * alarms.lows / 100)


def _label(name: str, rival: Rival, units: Units) -> str:
    ahead = f", {rival.horizon_minutes} min ahead" * bool(rival.horizon_minutes)
    return f"{RULES[name].title} at {in_units(rival.level_mg_dl, units):g}{ahead}"
