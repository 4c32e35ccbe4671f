"""A study's results as text."""

from glucast.cli.options import format_table
from glucast.units import Units
from glucast_train.report.verdict import given_cautions, verdict
from glucast_train.report.wording import (
    UNKNOWN,
    Glucose,
    baseline_notes,
    counted,
    label,
    memory,
    number,
    share,
)
from glucast_train.scoring.tables import format_contests
from glucast_train.study.advice import advise
from glucast_train.study.figures import EARLY, RMSE
from glucast_train.study.results import Results


def to_text(results: Results, units: Units) -> str:
    glucose, plain, advice = Glucose(units), results.last_reading.figures, advise(results)
    titles = "30 min", "60 min", "warned early", "caught", "best rival", "false a day", "flash", "RAM"
    rows = [[f"RMSE in {units}", *titles]]
    for standing in results.standings:
        own, (_, rival) = standing.figures, results.contest(standing).best
        rows.append(
            [
                f"{own['rank']:2} {label(standing)}",
                *(
                    glucose(own[RMSE]),
                    glucose(own.get("rmse_60_mg_dl")),
                    share(own[EARLY]),
                    share(own["recall"]),
                    share(rival.alarms.recall) if standing in results.models else UNKNOWN,
                ),
                *(
                    number(own["false_per_day"], 2),
                    memory(standing, "flash_bytes"),
                    memory(standing, "ram_bytes"),
                ),
            ]
        )
    lead = advice.choice or results.models[0]
    said = verdict(results, advice, glucose)
    lines = [
        f"Scored {plain['days']:,.1f} days of {counted(plain['people'], 'person', 'people')}, with "
        f"{counted(plain['lows'], 'low')}.",
        "'Warned early' is 15 minutes ahead or more, with every alarm tuned to one false alarm a day.",
        f"'Caught' and 'false a day' are with --alerts {results.alerts}, as the model would run.",
        "'Best rival' is the most lows that a simple alarm catches with no more false alarms.\n",
        format_table(rows).replace(UNKNOWN, "-") + "\n",
        *baseline_notes(results, glucose),
        "\n" + format_contests({lead.name: results.contest(lead)}, results.alerts, units),
        f"\n{said.headline}",
        *(f"  {line}" for line in said.reasons + said.cautions + given_cautions(results, advice)),
    ]
    return "\n".join(lines)
