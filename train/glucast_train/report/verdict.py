"""The recommendation in words: why, and what should make a reader doubt it."""

from dataclasses import dataclass, field

from glucast_train.report.wording import (
    Glucose,
    budget_words,
    counted,
    early_rival,
    memory,
    number,
    p_value,
    share,
)
from glucast_train.study.advice import EQUAL_ERROR, FEWEST_LOWS, Advice, within
from glucast_train.study.figures import EARLY, RMSE
from glucast_train.study.results import Results, Standing
from glucast_train.study.statistics import CONFIDENCE, FEWEST_TO_RESAMPLE
from glucast_train.study.variants import BASELINE, GIVEN


@dataclass(frozen=True)
class Verdict:
    headline: str
    reasons: list[str]
    cautions: list[str] = field(default_factory=list)


def verdict(results: Results, advice: Advice, glucose: Glucose) -> Verdict:
    choice, budget = advice.choice, budget_words(results.budget)
    if results.protocol.leaky:
        reason = "Its folds are shuffled, so it shows only how much shuffling flatters. Deploy nothing on it."
        return Verdict("This run is leaky", [reason])
    if choice:
        alone = len(results.models) == 1
        reasons = (
            [_against_last_reading(results, choice, glucose)]
            if alone
            else _reasons(results, advice, choice, glucose)
        )
        if budget:
            reasons.append(f"It is within the budget of {budget}.")
        headline = _how_it_warns(choice, advice) if alone else f"Recommended: {choice.name}"
        return Verdict(headline, reasons, _cautions(results, advice, choice))
    if any(within(standing, results.budget) for standing in results.models):
        reason = f"Every model {f'within {budget} ' * bool(budget)}had a fit that failed."
        return Verdict("No model can be recommended", [reason])
    sized = [standing for standing in results.models if standing.figures["flash_bytes"]]
    if not sized:
        whys = [f"{s.name}: {s.cost.get('why', 'a rolling fit has no export')}." for s in results.models]
        return Verdict(f"No model is known to fit in {budget}", whys[:3])
    limits = results.budget.limits
    nearest = min(sized, key=lambda s: max(s.figures[name] / limit for name, limit in limits.items()))
    return Verdict(f"No model fits in {budget}", [f"The nearest is {nearest.name}, {_takes(nearest)}."])


def _how_it_warns(standing: Standing, advice: Advice) -> str:
    """A lone model has nothing to be recommended over."""
    own = standing.figures
    if not advice.by_warnings:
        return f"Too few lows to judge the warnings of {standing.name}"
    return (
        f"{standing.name} warns ahead of {share(own['recall'])} of lows, with "
        f"{number(own['false_per_day'], 2)} false alarms a day"
    )


def _takes(standing: Standing) -> str:
    if standing.figures["flash_bytes"] is None:
        return "which does not go on the chip"
    return f"with {memory(standing, 'flash_bytes')} of flash and {memory(standing, 'ram_bytes')} of RAM"


def _against_last_reading(results: Results, standing: Standing, glucose: Glucose) -> str:
    own, plain = (glucose(each.figures[RMSE]) for each in (standing, results.last_reading))
    return f"Its error at 30 minutes is {own} {glucose.units}, against {plain} for the last reading."


def _tie_break(choice: Standing, rival: Standing) -> str:
    own, other = choice.figures["flash_bytes"], rival.figures["flash_bytes"]
    if own == other:
        return f"Flash does not part it from {rival.name}, so the lesser error decides."
    sizes = [memory(standing, "flash_bytes") for standing in (choice, rival)]
    if other is None:
        return f"Flash decides: it takes {sizes[0]}, and {rival.name} does not go on the chip."
    if sizes[0] == sizes[1]:
        sizes = [number(count, unit=" B") for count in (own, other)]
    return f"Flash decides: it takes {sizes[0]}, against {sizes[1]} for {rival.name}."


def _reasons(results: Results, advice: Advice, choice: Standing, glucose: Glucose) -> list[str]:
    """They follow the steps that `advise` took, so that a tie is never given as a lead."""

    def error(standing: Standing) -> str:
        return f"{glucose(standing.figures[RMSE])} {glucose.units}"

    def early(standing: Standing) -> str:
        return share(standing.figures[EARLY])

    def best_warner(standings: list[Standing]) -> Standing:
        return max(standings, key=lambda s: (s.figures[EARLY] or 0, s is choice))

    closest, reasons = advice.eligible[0], []
    among = "" if len(advice.eligible) == len(results.models) else " of those that qualify"
    rival = next((standing for standing in advice.finalists if standing is not choice), None)
    if closest is choice:
        reasons.append(f"It has the least error{among}.")
    elif closest not in advice.watchful:
        leader = best_warner(advice.contenders)
        reasons.append(
            f"{closest.name} has the least error{among}, {error(closest)} against {error(choice)}, but warns "
            f"early of {early(closest)} of lows against {early(leader)} for {leader.name}."
        )
        if not rival and len(advice.watchful) > 1:
            reasons.append(f"Of those that tie for the best warnings, {choice.name} has the least error.")
    if rival:
        tie = f"It ties with {rival.name} on error, {error(choice)} against {error(rival)}"
        warnings = f", and on lows warned early, {early(choice)} against {early(rival)}" * advice.by_warnings
        reasons += [f"{tie} (within {EQUAL_ERROR:.0%}){warnings}.", _tie_break(choice, rival)]
    warner = best_warner(advice.eligible)
    if advice.by_warnings and warner is choice and not rival:
        others = "other candidate" + " that qualifies" * bool(among)
        reasons.append(f"No {others} warns early of more lows, for the same false alarms.")
    elif advice.by_warnings and warner not in (choice, rival):
        why = "so small a lead is chance" if warner in advice.contenders else f"its error is {error(warner)}"
        reasons.append(f"{warner.name} warns early of {early(warner)} of lows, but {why}.")
    if (best := results.models[0]) not in advice.eligible:
        why = "had a fit that failed" if best.figures["failed_fits"] else f"is over budget, {_takes(best)}"
        reasons.append(f"{best.name} has the least error of all, {error(best)}, but {why}.")
    return reasons


def _cautions(results: Results, advice: Advice, choice: Standing) -> list[str]:
    own, plain, cautions = choice.figures, results.last_reading.figures, []
    if own[RMSE] >= plain[RMSE] - 1e-6:
        cautions.append("Its error is no less than that of carrying the last reading forward.")
    if not advice.by_warnings:
        cautions.append(
            f"The scored readings hold {counted(plain['lows'], 'low')}. Under {FEWEST_LOWS} say nothing "
            "about warnings, so those are not judged."
        )
    else:
        cautions += results.contest(choice).wins(choice.name)
        name, early = early_rival(results)
        if early >= own[EARLY]:
            cautions.append(
                f"At one false alarm a day, a simple alarm warns early of at least as many lows: "
                f"{share(early)} for {name}, and {share(own[EARLY])} for {choice.name}."
            )
    for baseline in results.standings:
        is_forecast = baseline.variant.scope == BASELINE and baseline is not results.last_reading
        if is_forecast and baseline.figures[RMSE] < own[RMSE] - 0.01:
            cautions.append(f"The baseline '{baseline.name}', which learns nothing, has less error.")
    if own["people"] < FEWEST_TO_RESAMPLE:
        people = counted(own["people"], "person was", "people were")
        cautions.append(f"Only {people} scored, so this says little about anyone else.")
    places = {results.standings.index(standing) for standing in advice.eligible}
    mine = results.standings.index(choice)
    ties = [p for p in results.pairs if mine in p[:2] and {*p[:2]} <= places and p.p >= 1 - CONFIDENCE]
    if len(ties) == 1:
        other = results.standings[ties[0].one + ties[0].other - mine].name
        cautions.append(f"Its error cannot be told from that of {other} (p = {p_value(ties[0].p)}).")
    elif ties:
        cautions.append(f"Its error cannot be told from those of {number(len(ties))} of the other models.")
    if choice.variant.scope == GIVEN:
        cautions.append(_given_caution(choice))
    if own["cost"] != "measured":
        cautions.append(
            {
                "estimated": f"Its flash and RAM are rough estimates: {choice.cost.get('why')}.",
                "unsupported": f"It does not go on a {results.budget.chip}: {choice.cost.get('why')}.",
                None: "It was refitted at each reading, which no exported model does.",
            }[own["cost"]]
        )
    return cautions


def _given_caution(standing: Standing) -> str:
    if standing.name == "shipped":
        return "The shipped model was trained on BrisT1D and T1D-UOM, so it is flattered on those people."
    return f"{standing.name} came already fitted. If it was fitted to these readings, its scores flatter it."


def given_cautions(results: Results, advice: Advice) -> list[str]:
    """For the finished models that the verdict does not speak of."""
    return [_given_caution(s) for s in results.models if s.variant.scope == GIVEN and s is not advice.choice]
