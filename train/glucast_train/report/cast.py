"""Who stands out on the page, and in which colour."""

import re

from markupsafe import Markup

from glucast_train.report.wording import label
from glucast_train.study.advice import Advice
from glucast_train.study.figures import EARLY
from glucast_train.study.results import Results, Standing
from glucast_train.study.variants import BASELINES

COLOURS = 6


class Cast:
    def __init__(self, results: Results, advice: Advice) -> None:
        models = results.models
        self.lead = advice.choice or models[0]
        warner = max(models, key=lambda standing: standing.figures[EARLY] or 0)
        coloured = list(dict.fromkeys([self.lead, models[0], warner, *models]))[:COLOURS]
        self._styles = {standing: f"c{number}" for number, standing in enumerate(coloured)}
        self.rivals = {n: s for s in results.standings for n, v in BASELINES.items() if s.variant is v}
        """The baselines, by the name of the rival alarm that each makes."""
        self._styles |= {standing: f"plain {name}" for name, standing in self.rivals.items()}
        self.named = [standing for standing in results.standings if standing in self._styles]
        self.rest = [standing for standing in results.standings if standing not in self._styles]
        self.back_to_front = [*self.rest[::-1], *list(self._styles)[::-1]]

    def style(self, standing: Standing) -> str:
        return self._styles.get(standing, "rest")

    def name(self, standing: Standing) -> Markup:
        """With its rank in its colour, as the charts mark it."""
        name = Markup('<span class="who"><b class="{}">{}</b><span>{}</span></span>')
        return name.format(
            self.style(standing),
            standing.figures["rank"],
            Markup("<wbr>").join(re.split("(?=[+:])", label(standing))),
        )
