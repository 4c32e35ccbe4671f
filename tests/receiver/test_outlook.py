"""Near a low, people are shown the forecast for the case that nothing is eaten, and never a recovery."""

import json
import math
from dataclasses import replace

import pytest

import glucast
from glucast import Alarm, Forecast, Forecaster
from glucast.receiver.notice import Wording
from glucast.receiver.outlook import Outlook
from glucast.receiver.status_json import status_json
from receiver.scenario import INTO_AN_URGENT_LOW, SLOW_FALL, START_S, Night, level, recovery_model
from receiver.test_run import write_trace

RECOVERY = recovery_model()
BEDTIME_S = START_S - START_S % 86_400 + 21 * 3600


def evening(model=RECOVERY, **settings):
    night = Night(model, **settings)
    night.true_s = BEDTIME_S
    night.restart()
    return night


def told(status):
    fields = status_json(status)
    return fields["shown_forecast"], fields["low_in_minutes"], (fields["low_outlook"] or {}).get("mg/dL")


def test_far_from_a_low_the_usual_forecast_and_the_night_are_shown():
    status = evening().play(level(130, 8))
    assert told(status) == ("usual", None, None) and status.night_outlook()
    assert status.describe("mg/dL") == "130 mg/dL and steady; forecast 130 mg/dL in 30 minutes."


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (-20, "falling fast"),
        (-10, "falling fast"),
        (-5, "falling"),
        (-4, "steady"),
        (5, "rising"),
        (10, "rising fast"),
    ],
)
def test_a_fall_is_named_from_the_same_rate_as_a_rise(step, words):
    status = Night(model=None).play([180 + step * slot for slot in range(4)])
    assert status.describe("mg/dL") == f"{180 + 3 * step} mg/dL and {words}."


def test_an_urgent_low_gets_no_recovery_though_the_model_expects_one():
    night = evening()
    status = night.play(INTO_AN_URGENT_LOW)
    assert told(status) == ("untreated", 0, "May be under 40 mg/dL in 30 minutes if nothing is eaten.")
    assert status_json(status)["low_outlook"]["mmol/L"].startswith("May be under 2.2 mmol/L")
    assert status.night_outlook() is None and status.row()["forecast_30"] == 130
    assert night.messages == [
        "83 mg/dL and falling fast. Low in about 5 minutes if nothing is eaten, or sooner.",
        "61 mg/dL and falling fast. May be under 40 mg/dL in 30 minutes if nothing is eaten.",
        "52 mg/dL and falling fast. May be under 40 mg/dL in 30 minutes if nothing is eaten.",
        "44 mg/dL and falling. May be under 40 mg/dL in 30 minutes if nothing is eaten.",
    ]


def test_a_threat_without_an_alarm_is_said_calmly_and_hides_the_usual_forecast_and_the_night():
    night = evening()
    status = night.play(SLOW_FALL)
    assert told(status) == (
        "untreated",
        32,
        "Could be low in about 30 minutes if nothing is eaten, or sooner.",
    )
    assert (night.sounded, status.alarm, status.night_outlook()) == ([], "", None)
    assert "130" not in status.describe("mg/dL")


def test_the_minutes_run_down_as_the_reading_ages_even_while_snoozed():
    night = evening()
    night.play([101, 97, 93, 89, 85, 81])
    night.snooze()
    said = []
    for _ in range(4):
        said.append(told(night.status)[1:])
        night.wait(6)
    assert night.status.alarm == "no_data" and said == [
        (21, "Low in about 20 minutes if nothing is eaten, or sooner."),
        (15, "Low in about 15 minutes if nothing is eaten, or sooner."),
        (9, "Low in about 5 minutes if nothing is eaten, or sooner."),
        (3, "Low within 5 minutes if nothing is eaten."),
    ]


@pytest.mark.parametrize("no_data_minutes", [20, 35])
def test_a_threat_outlasts_its_minutes_and_the_signal_but_its_curve_does_not(no_data_minutes):
    night = evening(no_data_minutes=no_data_minutes)
    night.play([98, 90, 82, 74])
    night.wait(10)
    assert told(night.status) == ("untreated", 0, "May be low by now if nothing was eaten.")
    night.wait(11)
    assert told(night.status) == (None, None, "A low was threatened at that reading.")
    assert night.status.describe("mg/dL").startswith("The last reading was 74 mg/dL, 21 minutes ago. A low")


def test_no_data_after_a_low_has_no_forecast():
    night = evening()
    night.play(INTO_AN_URGENT_LOW)
    night.wait(21)
    assert told(night.status) == (None, None, None)
    assert night.messages[-1] == "The last reading was 44 mg/dL, 20 minutes ago."


def test_a_warning_whose_curve_stays_above_the_limit_gives_the_chance():
    status = evening().play([76, 77, 78, 79])
    assert (status.alarm, set(status.forecast.untreated_curve_mg_dl)) == ("low_soon", {79})
    words = "A low may come whatever the trend shows: about 70% chance within 30 minutes."
    assert told(status) == ("untreated", None, words)


def test_a_late_crossing_does_not_soften_a_warning():
    forecast = Forecast(84, Alarm.LOW_SOON, 0.43, (130,) * 18, 0.5, (78, 74, 71, 69), 53)
    assert Outlook("low_soon", forecast, 0, 70).of_a_low("mg/dL") == (
        "Low in about 50 minutes if nothing is eaten, or sooner: about 45% chance within 30 minutes."
    )


@pytest.mark.parametrize(
    ("curve", "age_s", "units", "words"),
    [
        ((68, 63, 59, 53, 50), 0, "mg/dL", "May be about 55 mg/dL in 30 minutes"),
        ((68, 63, 59, 53, 50), 900, "mg/dL", "May be about 50 mg/dL in 30 minutes"),
        ((68, 63, 59, 53, 50), 0, "mmol/L", "May be about 3.2 mmol/L in 30 minutes"),
        ((68, 67, 67, 66, 66), 0, "mg/dL", "May stay low or fall further"),
        ((39, 39, 39, 39, 39), 0, "mg/dL", "May stay low or fall further"),
    ],
)
def test_a_measured_low_gives_the_curve_half_an_hour_from_now_rounded_down(curve, age_s, units, words):
    forecast = Forecast(curve[0], Alarm.LOW, 0.9, (130,) * 18, 0.9, curve[1:], 0)
    assert Outlook("low", forecast, age_s, 70).of_a_low(units) == f"{words} if nothing is eaten."


def test_a_low_during_the_warm_up_has_no_forecast():
    assert told(evening().play([66, 60])) == (None, 0, None)


def test_a_second_sensors_low_hides_the_forecast_of_the_first():
    night = evening()
    assert night.play(level(130, 8)).night_outlook()
    status = night.read(60, stream="another")
    assert (status.alarm, told(status), status.night_outlook()) == ("low", (None, 0, None), None)


def test_the_commands_variables_give_the_curve_and_the_old_ones_keep_their_meaning():
    night = evening()
    night.play([101, 97, 93, 89, 85, 81])
    night.wait(6)
    expected = {
        "FORECAST_30": "130",
        "UNTREATED_30": "66.9",
        "MINUTES_TO_LOW": "21",
        "SHOWN_FORECAST": "untreated",
        "LOW_IN_MINUTES": "15",
        "LOW_OUTLOOK": "Low in about 15 minutes if nothing is eaten, or sooner.",
    }
    variables = Wording().notice(night.status).environment
    assert {name: variables[f"GLUCAST_{name}"] for name in expected} == expected


@pytest.mark.parametrize("once", [[], ["--once"]])
def test_the_terminal_gives_the_threat_and_the_json_rows_both_forecasts(cli, tmp_path, once):
    glucast.save_model(RECOVERY, tmp_path / "m.glucast")
    words = ["run", "--source", write_trace(tmp_path / "in.csv", SLOW_FALL), *once, "--page-port", 0]
    words += ["--model", tmp_path / "m.glucast", "--data-dir", tmp_path]
    assert cli(*words)[1].endswith(
        "  92 mg/dL and falling. Could be low in about 30 minutes if nothing is eaten, or sooner.\n"
    )
    row = json.loads(cli(*words, "--json")[1].splitlines()[-1])
    assert (row["forecast_30"], row["minutes_to_low"]) == (130, 32)


@pytest.mark.parametrize(
    ("alarm", "message"),
    [
        ("low_soon", "85 mg/dL. Low in about 20 minutes if nothing is eaten, or sooner."),
        ("low", "65 mg/dL. May be about 45 mg/dL in 30 minutes if nothing is eaten."),
        ("high", "280 mg/dL."),
    ],
)
def test_a_test_alarm_is_worded_like_a_true_one(cli, tmp_path, alarm, message):
    cli("test-alarm", "--alarm", alarm, "--on-alarm", f'echo "$GLUCAST_MESSAGE" > {tmp_path}/out')
    assert (tmp_path / "out").read_text() == f"{message}\n"


@pytest.mark.parametrize("fault", [{"untreated_curve_mg_dl": (math.nan,) * 4}, {"minutes_to_low": math.inf}])
def test_an_untreated_forecast_that_is_not_finite_is_a_failure_of_the_model(monkeypatch, fault):
    step = Forecaster.step
    monkeypatch.setattr(Forecaster, "step", lambda *given, **named: replace(step(*given, **named), **fault))
    status = evening().play([80, 72, 64])
    assert (status.alarm, told(status)) == ("low", (None, 0, None))
    assert "the model has failed" in status.problems[0]
