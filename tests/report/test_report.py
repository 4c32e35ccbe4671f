import csv
import io
import json
import re
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest

import glucast
from glucast.bench import bench
from glucast.errors import ToolError
from glucast_train import simulate
from glucast_train.report import FILES
from glucast_train.report.page import to_html
from glucast_train.report.sheets import sheets
from glucast_train.report.terminal import to_text
from glucast_train.report.verdict import verdict
from glucast_train.report.wording import Glucose, train_commands
from glucast_train.study import cost, running
from glucast_train.study.advice import advise
from glucast_train.study.cost import Budget
from glucast_train.study.variants import NIGHTSCOUT_AR2
from study.people import rows_of, study, wanderers, with_a_slow_start, write_people, write_readings
from support import ROOT, need_module, need_tools
from toy_models import trend_model

AR = "ar+order=2/0/0"
BASELINES = ("last reading", "damped trend", "Nightscout AR2")
SECTIONS = ["ranking", "cost", "horizons", "lows", "calibration", "grids", "days", "method"]


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return write_people(tmp_path_factory.mktemp("people"), 2, days=3)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return study(wanderers(2, days=1), f"{AR}:refitted", tmp_path_factory.mktemp("fits"))


def contest(results, rows, lows=100, ar2=(30, 0), **limits):
    """The advice and its words, for models with these errors, early warnings and flash."""
    models, (standing,) = [], results.models
    for name, (error, early, flash) in rows.items():
        figures = standing.figures | {"rmse_30_mg_dl": error, "early_recall": early, "flash_bytes": flash}
        figures["failed_fits"] = int(name == "failed")
        models.append(replace(standing, variant=replace(standing.variant, name=name), figures=figures))
    plain = replace(
        results.last_reading, figures=results.last_reading.figures | {"lows": lows, "early_recall": 0}
    )
    figures = plain.figures | dict(zip(("rmse_30_mg_dl", "early_recall"), ar2, strict=True))
    models.append(replace(plain, variant=NIGHTSCOUT_AR2, figures=figures))
    made_up = replace(results, standings=[*models, plain], pairs=(), budget=Budget(None, **limits))
    said = verdict(made_up, advise(made_up), Glucose("mg/dL"))
    return said.headline.removeprefix("Recommended: "), " ".join(said.reasons + said.cautions)


def test_the_recommendation_weighs_warnings_error_and_size(results):
    rows = {"exact": (20, 30, 50_000), "watchful": (21, 50, 9_000), "jumpy": (23, 60, 2_000)}
    choice, why = contest(results, rows)
    assert choice == "watchful" and "exact has the least error" in why and "jumpy warns early of 60%" in why
    assert (
        "AR2" not in why
        and "55% for Nightscout AR2, and 50% for watchful" in contest(results, rows, ar2=(22, 55))[1]
    )
    assert "'Nightscout AR2', which learns nothing, has less error" in contest(results, rows, ar2=(19, 0))[1]
    choice, why = contest(results, rows, lows=9)
    assert choice == "exact" and "not judged" in why
    choice, why = contest(results, rows, flash_bytes=9_000)
    assert choice == "jumpy" and "exact has the least error of all, 20.0 mg/dL, but is over budget" in why
    choice, why = contest(results, rows, flash_bytes=1_024)
    assert choice == "No model fits in 1 kB of flash" and "The nearest is jumpy" in why
    assert contest(results, rows, ram_bytes=16)[0] == "No model fits in 16 B of RAM"
    assert (
        contest(results, {"failed": (9, 90, 1), "large": (20, 51, 9_000), "small": (20.1, 50, 900)})[0]
        == "small"
    )


@pytest.mark.parametrize(
    ("rows", "said", "unsaid"),
    [
        (
            {"ar": (23.2, 7, 2_660), "won": (23.3, 8, 2_360)},
            "8% against 7%. Flash decides: it takes ~2.3 kB, against ~2.6 kB for ar.",
            "but warns",
        ),
        ({"won": (20, 7, 2_360), "ar": (20.1, 8, 2_364)}, "2,360 B, against 2,364 B for ar", "chance"),
        ({"won": (20, 7, 900), "ar": (20.1, 7, 900)}, "the lesser error decides", "Flash decides"),
        ({"ar": (20, 7, None), "won": (20.1, 7, 900)}, "ar does not go on the chip", "but warns"),
        ({"ar": (20, 7, 900), "won": (20.1, 12, 9_000)}, "7% of lows against 12% for won", "Flash"),
        (
            {"ar": (20, 7, 900), "won": (20.1, 8, 9_000), "keen": (21, 10, 900)},
            "against 10% for keen. Of those that tie for the best warnings, won has the least error",
            "Flash",
        ),
    ],
)
def test_the_reason_is_the_step_that_decided(rows, said, unsaid, results):
    choice, why = contest(results, rows)
    assert choice == "won" and said in why and unsaid not in why


def test_the_text_and_the_page_explain_baselines_alerts_and_a_lone_model(results, tmp_path):
    dips = replace(wanderers(1, days=1)[0], glucose_mg_dl=120 + 60 * np.sin(np.arange(288) / 8))
    lone = replace(study([dips], "naive", tmp_path), alerts="quiet")
    for write in (to_text, to_html):
        text = write(lone, "mmol/L")
        assert "Too few lows to judge the warnings of naive" in text and "for the last reading." in text
        assert "last reading (baseline)" in text and "Nightscout AR2 (baseline)" in text
        assert "naive (baseline)" not in text and "--alerts quiet" in text and "under 3.9 mmol/L" in text
        assert "The kind naive forecasts as" in text and "The kind" not in write(results, "mg/dL")


def test_missing_inputs_are_found_before_any_fit(cli, tmp_path, monkeypatch):
    def started(*_):
        raise ToolError("the work began")

    monkeypatch.setattr(running, "run_tasks", started)
    bare = write_readings(tmp_path / "bare.csv", wanderers(1)[0])
    flags = "--protocol", "aida-thesis", "--jobs", 1, "--output", tmp_path / "study", "--kinds"
    code, _, error = cli("compare", bare, *flags, "aida-tree,aida-knn")
    assert code == 2 and "the data have no carbs or insulin" in error and error.count("\n") == 1
    error = cli("compare", bare, *flags, "aida-tree,naive")[2]
    assert "aida-tree will fail: inputs=meals needs" in error and "the work began" in error
    with pytest.raises(ToolError, match="the work began"):
        study([*wanderers(1), simulate(2).readings], "aida-tree", tmp_path, "aida-thesis")


def test_compare_writes_its_files_and_measures_the_chip(people, cli, tmp_path):
    need_tools("arm-none-eabi-gcc", "qemu-system-arm")
    words = (
        "compare",
        people,
        "--kinds",
        AR,
        "--output",
        tmp_path,
        "--jobs",
        1,
        "--days",
        1,
        "--max-flash",
        "64k",
    )
    code, out, _ = cli(*words, "--json")
    report, rows = json.loads(out), {row["model"]: row for row in rows_of(tmp_path / "results.csv")}
    assert code == 0 and report["recommended"] == AR and set(rows) == {AR, *BASELINES}
    measured = bench(glucast.load_model(next(tmp_path.glob("fits/*.glucast"))), "cortex-m4")
    assert (
        rows[AR]["cost"] == "measured" and abs(int(rows[AR]["flash_bytes"]) - measured["flash_bytes"]) < 200
    )
    each = [float(row["rmse_30_mg_dl"]) for row in rows_of(tmp_path / "people.csv") if row["model"] == AR]
    assert float(rows[AR]["rmse_30_mg_dl"]) == pytest.approx(np.mean(each), abs=1e-3)
    assert not any("name-" in path.read_text() for path in tmp_path.glob("*.*"))
    code, out, _ = cli(*words, "--units", "mmol/L")
    assert "within the budget of 64 kB of flash" in out and "already done" in out
    in_mmol_l = next(row for row in rows_of(tmp_path / "results.csv") if row["model"] == AR)["rmse_30_mmol_l"]
    assert 18.016 * float(in_mmol_l) == pytest.approx(np.mean(each), abs=1e-2)
    assert "mg/dL" not in (tmp_path / "report.html").read_text()
    assert not any("mg_dl" in path.read_text() for path in tmp_path.glob("*.csv"))


def test_the_tables_have_just_the_columns_and_figures_that_the_manual_lists(results):
    manual = (ROOT / "docs/evaluation.md").read_text().split("## Tables")[1].split("## Episodes")[0]
    tables = {
        name: list(csv.DictReader(io.StringIO(t.decode()))) for name, t in sheets(results, "mg/dL").items()
    }
    assert {"report.html", *tables} == set(FILES) and len(tables["results.csv"][0]) == 41
    names = {name for rows in tables.values() for name in rows[0]} | {
        r["figure"] for r in tables["figures.csv"]
    }
    patterns = re.findall(r"`(\w+)`", manual)
    listed = [word.replace("H", r"\d+").replace("Z", "[a-e]").replace("ALARM", r"\w+") for word in patterns]
    assert [name for name in names if not any(re.fullmatch(word, name) for word in listed)] == []
    values = {tuple(row.values())[:-1]: float(row["value"]) for row in tables["figures.csv"]}
    assert len(values) == len(tables["figures.csv"])
    plain = results.last_reading
    for place, expected in {
        ("all", "all", "60", "rmse_mg_dl"): plain.figures["rmse_60_mg_dl"],
        ("2", "day", "15", "rmse_mg_dl"): plain.people[2].means["day_rmse_15_mg_dl"],
        ("1", "all", "120", "theil_u"): 1,
        ("all", "night", "", "crossing_false_per_day"): 0,
    }.items():
        assert values["last reading", *place] == pytest.approx(expected, rel=1e-5)


@pytest.fixture
def no_toolchain(monkeypatch):
    def absent(*_):
        raise ToolError("arm-none-eabi-gcc is not installed")

    monkeypatch.setattr(cost, "bench", absent)


def test_evaluate_writes_the_same_figures_that_it_prints(people, cli, tmp_path, no_toolchain):
    changed = write_readings(tmp_path / "changed.csv", with_a_slow_start(glucast.read(people / "name-1.csv")))
    _, out, error = cli("evaluate", people / "name-0.csv", changed, "--output", tmp_path, "--json")
    printed = json.loads(out)["model"]
    assert error.count("changed.csv: left out") == 1
    row = next(row for row in rows_of(tmp_path / "results.csv") if row["model"] == "shipped")
    expected = printed["alarms"] | {
        "rmse_60_mg_dl": printed["errors"]["rmse_mg_dl"]["60"],
        "mard_30_percent": printed["errors"]["mard_percent"]["30"],
        "band_coverage_30_percent": printed["band_coverage_percent"]["30"],
        "days": json.loads(out)["days"],
        "low_brier_score": printed["low_brier_score"],
    }
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected, rel=1e-4, abs=1e-5)
    page = (tmp_path / "report.html").read_text()
    assert row["cost"] == "estimated" and "rough estimates: arm-none-eabi-gcc" in page and "BrisT1D" in page
    assert "changed" not in page
    recall, false_per_day = (printed["alarms"][name] for name in ("recall", "false_per_day"))
    headline = f"shipped warns ahead of {recall:.0f}% of lows, with {false_per_day:.2f} false alarms a day"
    few = "Too few lows to judge the warnings of shipped"
    assert f"<h1>{headline if printed['alarms']['lows'] >= 10 else few}</h1>" in page
    for column, score in (("rival", "recall"), ("early_rival", "recall_15")):
        rivals = json.loads(out)[f"{column}s"]
        best = rivals[row[column]]["alarms"]
        assert best[score] == max(rival["alarms"][score] for rival in rivals.values())
        for name in (score, "false_per_day"):
            assert float(row[f"{column}_{name}"]) == pytest.approx(best[name], abs=1e-4)
        assert f"damped trend at {rivals['damped_trend']['level_mg_dl']:g}, " in page


def test_a_rival_that_wins_is_named_in_the_verdict_and_ranked_at_its_best(tmp_path):
    # Each low is foretold by three readings of 100, which only a threshold over 100 heeds.
    glucose = np.tile([200.0] * 20 + [100] * 3 + [60], 12)
    readings = replace(wanderers(1, days=1)[0], glucose_mg_dl=glucose)
    history, dense = trend_model().stages
    deaf = replace(dense, biases=dense.biases - 50 * (np.arange(len(dense.biases)) >= 18))
    glucast.save_model(replace(trend_model(), stages=(history, deaf)), tmp_path / "deaf.glucast")
    results = study([readings], str(tmp_path / "deaf.glucast"), tmp_path)
    assert [s.figures["early_recall"] for s in results.standings if s.name in BASELINES] == [100] * 3
    cautions = " ".join(verdict(results, advise(results), Glucose("mg/dL")).cautions)
    assert (
        "catches more lows. Of 12: 12 for threshold, " in cautions and "only 0 for deaf.glucast" in cautions
    )
    assert all("threshold at 101" in write(results, "mg/dL") for write in (to_text, to_html))


def test_evaluate_takes_the_shipped_model_for_most_people_or_the_one_asked_for(cli, tmp_path):
    for number, readings in enumerate(wanderers(3, days=1)):
        write_readings(tmp_path / f"{number}.csv", readings[:: 3 if number else 1])
    usual, fast = (
        json.loads(cli("evaluate", tmp_path, "--json", *w)[1]) for w in ([], ["--period-minutes", 5])
    )
    assert (usual["period_minutes"], usual["people"], fast["period_minutes"], fast["people"]) == (15, 3, 5, 1)


def test_a_folder_that_is_taken_for_one_export_says_so(cli, tmp_path):
    one, other = wanderers(2, days=1)
    write_readings(tmp_path / "entries.csv", one)
    write_readings(tmp_path / "other.csv", replace(other, time_s=other.time_s + 10**6))
    assert "one person, as it holds entries.csv" in cli("evaluate", tmp_path)[2]
    write_readings(tmp_path / "other.csv", replace(other, glucose_mg_dl=other.glucose_mg_dl / 2))
    code, _, error = cli("evaluate", tmp_path)
    assert code == 2 and "move that export to a subfolder" in error and error.count("\n") == 1


def test_the_commands_in_the_report_make_the_model(results, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    person = write_readings(tmp_path / "person.csv", wanderers(1, days=1)[0])
    (standing,) = (standing for standing in results.models if standing.variant.scope == "refitted")
    for command in train_commands(standing, results):
        words = [person if w.startswith("FILE") else w for w in shlex.split(command)]
        assert cli(*words[1:])[0] == 0
    assert glucast.load_model("model.glucast").card["settings"]["order"] == [2, 0, 0]


def test_a_leaky_run_says_so_and_recommends_nothing(people, cli, tmp_path):
    flags = "--protocol", "personal-lstm", "--leaky", "--folds", 2, "--target", "none", "--jobs", 1, "--json"
    code, out, _ = cli("compare", people / "name-0.csv", "--kinds", "shipped", *flags, "--output", tmp_path)
    assert code == 0 and json.loads(out)["recommended"] is None
    assert "<h1>This run is leaky</h1>" in (tmp_path / "report.html").read_text()
    assert {row["protocol"] for row in rows_of(tmp_path / "results.csv")} == {"personal-lstm (leaky)"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "case", ["one person with no low", "a stuck sensor", "two hours", "a rolling window"]
)
def test_thin_data_still_make_a_page(case, tmp_path):
    (readings,), kinds = wanderers(1, days=1), "naive" if case[0] == "o" or "rolling" in case else "shipped"
    if case == "a stuck sensor":
        readings = replace(readings, glucose_mg_dl=np.full(len(readings), 100.0))
    people = [readings[: {"two hours": 24, "a rolling window": 180}.get(case)]]
    page = to_html(
        study(people, kinds, tmp_path, "smoothing-and-arima" if "rolling" in case else "held-out"), "mg/dL"
    )
    assert not re.search(r"\b(nan|inf|None)\b", page) and "hold no low" in page


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--kinds", "oracle"], "'oracle' is neither a kind"),
        (["--kinds", ","], "from 1 to 100 models"),
        (["--kinds", "ar:mine"], "after the colon"),
        (["--kinds", "ar+order"], "+NAME=VALUE"),
        (["--kinds", "ar+depth=3"], "no depth to set"),
        (["--kinds", "gone.glucast"], "cannot read the model"),
        (["--kinds", "ar:day-night", "--protocol", "smoothing-and-arima"], "too few for a search"),
        (["--kinds", "ar+order=1/1/1"], "no model could be fitted"),
        (["--kinds", "ar", "--period-minutes", "7"], "invalid choice: 7"),
        (["--kinds", "ar", "--period-minutes", "1"], "nobody can be scored"),
        (["--kinds", "naive+search=grid"], "no setting left"),
        (["--leaky"], "has none"),
        (["--repeats", "0"], "--repeats must be"),
        (["--folds", "1"], "--folds must be"),
        (["--max-ram", "lots"], "not a size"),
        (["--jobs", "0"], "not a whole number"),
    ],
)
def test_bad_input_gets_one_line(words, cause, people, cli, tmp_path):
    code, out, error = cli("compare", people, "--output", tmp_path, "--jobs", 1, *words)
    assert (code, out) == (2, "") and cause in error and error.count("\n") == 1


def test_the_readings_are_never_overwritten(people, cli, tmp_path):
    shutil.copy(people / "name-0.csv", tmp_path / "results.csv")
    for command in ("compare", "evaluate"):
        assert "also an input" in cli(command, tmp_path / "results.csv", "--output", tmp_path)[2]
        assert "among the readings" in cli(command, tmp_path, "--output", tmp_path / "study")[2]


def test_the_page_stands_alone_fits_a_phone_and_keeps_names_as_text(people, cli, tmp_path):
    need_tools("chromium")
    api = need_module("playwright.sync_api")
    name = '=1&"<img src=x>{{ 2 }}.glucast'
    glucast.save_model(replace(trend_model(), kind="@<img src=y>"), tmp_path / name)
    kinds = f"{tmp_path / name},shipped"
    assert (
        cli("compare", people, "--kinds", kinds, "--target", "none", "--jobs", 1, "--output", tmp_path)[0]
        == 0
    )
    assert (f"'{name}", "'@<img src=y>") in [
        (r["model"], r["kind"]) for r in rows_of(tmp_path / "results.csv")
    ]
    flags = ["--disable-gpu", "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        tab, requests, complaints = browser.new_page(viewport={"width": 360, "height": 700}), [], []
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("console", lambda message: complaints.append(message.text))
        tab.goto((tmp_path / "report.html").as_uri())
        tab.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
        assert len(requests) == 1 and not complaints and not tab.locator("img, script").count()
        assert tab.locator("h1").inner_text() == "Recommended: shipped" and name in tab.inner_text("#ranking")
        assert tab.evaluate("[...document.querySelectorAll('section')].map(part => part.id)") == SECTIONS
        assert tab.evaluate("document.documentElement.scrollWidth") == 360
        assert all(tab.locator(f"#{section} figure").count() for section in SECTIONS[1:-1])
