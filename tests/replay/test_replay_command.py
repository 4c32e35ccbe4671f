import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import glucast
from glucast.receiver.levels import TITLES
from glucast_train import simulate
from glucast_train.report import FILES, WEARER_FILES
from glucast_train.study import cost
from receiver.scenario import meal_model
from replay.traces import FALL, GAP, level, readings_of
from study.people import rows_of, write_readings
from support import need_module, need_tools

TRACE = [*level(150, 24), *FALL, 50, 50.1, 90, *level(150, 24), *[GAP] * 12, 200, *level(260, 9), 360]
TRACE += [300, 250, 200, *level(150, 24), 110, 90, 78, 77, 78, 77, 100, *level(150, 12)]
SETTINGS = """
wearer = "<img src=x>"
units = "mmol/L"
timezone = "Europe/Berlin"
[alarms]
alerts = "early"
urgent_high_mg_dl = 350
high_delay_minutes = 30
[alarms.night]
low_mmol_l = 4.4
"""


@pytest.fixture(autouse=True)
def no_toolchain(monkeypatch):
    def absent(*arguments, **flags):
        raise glucast.errors.ToolError("arm-none-eabi-gcc is not installed")

    monkeypatch.setattr(cost, "bench", absent)


@pytest.fixture
def export(tmp_path):
    return write_readings(tmp_path / "<i>export.csv", readings_of(TRACE, "2026-01-10T15:00+00:00"))


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "settings.toml").write_text(SETTINGS)
    return tmp_path / "settings.toml"


def printed(cli, *words):
    code, out, error = cli("evaluate", *words, "--json")
    assert code == 0, error
    return json.loads(out)


def sounded_by_run(export, settings, tmp_path):
    """The titles of the alarms in the log of a true receiver, and the rows that it printed."""
    settings.write_text(settings.read_text() + "\n[page]\nenabled = false\n")
    words = (
        "run",
        "--source",
        f"replay:{export}",
        "--settings",
        settings,
        "--data-dir",
        tmp_path / "data",
        "--json",
    )
    done = subprocess.run(
        [sys.executable, "-m", "glucast", *words], capture_output=True, text=True, check=True
    )
    return re.findall(r"^ALARM Simulated: ([\w ]+)", done.stderr, re.M), map(
        json.loads, done.stdout.splitlines()
    )


def test_the_soundings_are_those_of_a_true_receiver(cli, export, settings, tmp_path):
    assert cli("evaluate", export, "--settings", settings, "--output", tmp_path / "out")[0] == 0
    ours = rows_of(tmp_path / "out" / "alarms.csv")
    titles, rows = sounded_by_run(export, settings, tmp_path)
    assert [TITLES[row["level"]] for row in ours] == titles
    assert set(titles) == set(TITLES.values()) - {"High soon"}
    states = {(row["time"], row["alarm"]) for row in rows}
    assert all((row["time"], row["level"]) in states for row in ours if "low" in row["level"])


def test_a_logbook_reaches_the_model_as_in_a_true_receiver(cli, tmp_path):
    assert cli("simulate", "--days", 1, "--output", tmp_path / "day.csv")[0] == 0
    glucast.save_model(meal_model(), tmp_path / "meals.glucast")
    (settings := tmp_path / "meals.toml").write_text('model = "meals.glucast"')
    replay = printed(cli, tmp_path / "day.csv", "--settings", settings)["replay"]
    titles, _ = sounded_by_run(tmp_path / "day.csv", settings, tmp_path)
    assert {TITLES[name]: own["soundings"]["total"] for name, own in replay["levels"].items()} == {
        title: titles.count(title) for title in TITLES.values()
    }
    assert "Low soon" in titles and replay["model"] == "meals.glucast"


def test_flags_override_the_settings_only_when_given_and_released_keys_stay(cli, export, settings):
    plain, tried = printed(cli, export, "--alerts", "early"), printed(cli, export, "--settings", settings)
    replay = tried.pop("replay")
    assert tried["model"]["alarms"] == plain["model"]["alarms"] and tried.keys() == plain.keys()
    assert replay["settings"]["day"]["alerts"] == "early" and replay["first"] == "2026-01-10T16:00:00+01:00"
    lows = [(low["part"], low["lowest_mg_dl"], low["limit_mg_dl"]) for low in replay["lows"]]
    assert lows == [("day", 50, 70), ("night", 77, 79)]
    text = cli("evaluate", export, "--settings", settings)[1]
    assert "under 4.4 mmol/L at night" in text and "fixed 3.9 mmol/L" in text and "mg/dL" not in text
    assert "mmol/L" not in cli("evaluate", export, "--settings", settings, "--units", "mg")[1]
    flags = "--alerts", "quiet", "--units", "mmol", "--timezone", "America/Denver"
    replay = printed(cli, export, "--settings", settings, *flags)["replay"]
    assert replay["settings"]["day"]["alerts"] == "quiet"
    assert [(low["part"], low["lowest_mmol_l"]) for low in replay["lows"]] == [("day", 2.78)]


def test_nothing_is_run_and_no_secret_is_written(cli, export, tmp_path):
    (settings := tmp_path / "private.toml").write_text(f"""
source = {{ name = "dexcom-share", username = "SECRET", password = "SECRET" }}
data_dir = "SECRET"
page.host = "0.0.0.0"
[notify]
command = "touch {tmp_path}/SECRET"
[[notify.recipients]]
command = "touch {tmp_path}/SECRET"
delay_minutes = 10
""")
    outputs = [*cli("evaluate", export, "--settings", settings, "--output", tmp_path / "out")[1:]]
    assert "Recipient 1 (every alarm, after 10 minutes) would have been told of" in outputs[0]
    outputs += [str(printed(cli, export, "--settings", settings))]
    outputs += [path.read_text() for path in (tmp_path / "out").iterdir()]
    assert "SECRET" not in "".join(outputs) and not (tmp_path / "SECRET").exists()


def test_a_pis_model_that_is_not_here_says_what_to_pass(cli, export, settings):
    settings.write_text('model = "opt/glucast/current/model.glucast"')
    code, out, error = cli("evaluate", export, "--settings", settings)
    assert (code, out) == (2, "") and "--model shipped" in error and error.count("\n") == 1
    assert printed(cli, export, "--settings", settings, "--model", "shipped")["replay"]["model"] == "shipped"
    assert printed(cli, export, "--model", "shipped", "--period-minutes", 15)["period_minutes"] == 15


def test_a_slow_sensor_gets_the_model_that_the_receiver_would_choose(cli, export, settings, tmp_path):
    slow = write_readings(tmp_path / "slow.csv", simulate(1).readings[::3])
    glucast.save_model(glucast.shipped_model(), tmp_path / "copy.glucast")
    tried = printed(cli, slow, "--settings", settings, "--model", tmp_path / "copy.glucast")
    assert tried["period_minutes"] == 15 and "no forecast" not in str(tried["replay"]["cautions"])
    tried = printed(cli, slow, "--settings", settings, "--period-minutes", 5)
    assert tried["model"] is None and "15 minutes apart" in str(tried["replay"]["cautions"])


def test_files_are_merged_as_one_wearers_and_two_peoples_are_refused(cli, export, settings, tmp_path):
    readings = glucast.read(export)
    halves = [write_readings(tmp_path / f"{n}.csv", readings[70 * n :][:70]) for n in (0, 1)]
    merged, whole = (printed(cli, *paths, "--settings", settings)["replay"] for paths in (halves, [export]))
    assert merged["levels"] == whole["levels"] and "2 files were merged" in str(merged["cautions"])
    other = write_readings(
        tmp_path / "other.csv", replace(readings, glucose_mg_dl=400 - readings.glucose_mg_dl)
    )
    code, _, error = cli("evaluate", export, other, "--settings", settings)
    assert code == 2 and "a settings file is one wearer's" in error


@pytest.mark.parametrize("count", [2, 19])
def test_a_file_too_short_to_score_is_still_replayed(count, cli, export, settings, tmp_path):
    short = write_readings(tmp_path / "short.csv", readings_of([*level(150, count - 1), 50]))
    tried = printed(cli, short, "--settings", settings, "--output", tmp_path / "out")
    assert tried.pop("replay")["warnings"]["all"]["lows"] == 1
    assert tried == dict.fromkeys(printed(cli, export))
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<h1>Too few readings" in page and "technical.html" not in page
    assert not re.search(r"\b(nan|inf|None)\b", page)


def test_one_wearer_gets_their_report_without_settings_and_the_tables_of_a_study(cli, export, tmp_path):
    assert cli("evaluate", export, "--output", tmp_path / "out")[0] == 0
    assert {path.name for path in (tmp_path / "out").iterdir()} == {*FILES, *WEARER_FILES}
    page = (tmp_path / "out" / "report.html").read_text()
    assert "to judge the default settings" in page and 'href="technical.html"' in page
    flags = "--kinds", "shipped", "--jobs", 1, "--output", tmp_path / "study"
    assert cli("compare", export, *flags)[0] == 0
    assert rows_of(tmp_path / "out" / "results.csv") == rows_of(tmp_path / "study" / "results.csv")


def test_the_replay_needs_only_the_base_install(export, settings):
    absent = "scipy", "joblib", "jinja2", "markupsafe", "sklearn", "tqdm"
    code = f"import sys; sys.modules |= dict.fromkeys({absent})"
    code += "; from glucast.cli.main import main; sys.exit(main())"
    subprocess.run([sys.executable, "-c", code, "evaluate", export, "--settings", settings], check=True)


def test_the_page_stands_alone_fits_a_phone_and_lists_the_lows_that_it_does_not_draw(cli, settings, tmp_path):
    need_tools("chromium")
    api = need_module("playwright.sync_api")
    sudden = [[*level(150, 12), 68 - number] for number in range(13)]
    trace = np.concatenate([*sudden, level(150, 24), FALL, [41]])
    export = write_readings(tmp_path / "<img src=y>.csv", readings_of(trace))
    assert cli("evaluate", export, "--settings", settings, "--output", tmp_path / "out")[0] == 0
    flags = ["--disable-gpu", "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        tab, requests = browser.new_page(viewport={"width": 360, "height": 700}), []
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto((tmp_path / "out" / "report.html").as_uri())
        tab.click("summary")
        assert len(requests) == 1 and not tab.locator("img, script").count()
        text, cards = tab.inner_text("main"), tab.locator("#lows article").all_inner_texts()
        assert "<img src=x>" in text and "<img src=y>.csv" in text and "mg/dL" not in text
        assert tab.evaluate("document.documentElement.scrollWidth") == 360
        assert len(cards) == 12 and tab.locator(".list tbody tr").count() == 14
        assert "No warning" in cards[0] and "Lowest: 2.3 mmol/L" in cards[-1] and "Warned" in cards[-1]
