import json
import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glucast
from glucast import Alarm, DataError, Forecaster, ModelError, Readings
from glucast.logbook import ENTRIES, Logbook
from glucast.trial import trial_readings
from toy_models import random_model, trend_model

rough_traces = st.lists(
    st.tuples(
        st.sampled_from([7, 60, 240, 300, 300, 300, 310, 600, 1800, 2100, 90_000]), st.integers(140, 10_000)
    ),
    min_size=1,
    max_size=80,
).map(lambda rows: Readings.from_arrays(np.cumsum([r[0] for r in rows]), [r[1] / 10 for r in rows]))


def stream(forecaster, readings):
    rows = zip(readings.time_s.tolist(), readings.glucose_mg_dl.tolist(), readings.minute_of_day, strict=True)
    return [forecaster.step(time_s, glucose, minute_of_day=minute) for time_s, glucose, minute in rows]


def follow(values, model=None, **options):
    forecaster = Forecaster(model or trend_model(), **options)
    return [forecaster.step(300 * i, value) for i, value in enumerate(values) if value is not None]


def assert_same(got, expected):
    got, expected = list(got), list(expected)
    assert [(f.glucose_mg_dl, f.alarm, f.ready, f.minutes_to_low) for f in got] == [
        (f.glucose_mg_dl, f.alarm, f.ready, f.minutes_to_low) for f in expected
    ]
    got, expected = (
        [
            (f.low_probability, f.night_low_probability, *f.curves_mg_dl, *f.untreated_curve_mg_dl)
            for f in each
            if f.ready
        ]
        for each in (got, expected)
    )
    np.testing.assert_allclose(got, expected, atol=1e-8)


@settings(max_examples=40)
@given(
    rough_traces,
    st.integers(0, 99),
    st.sampled_from(["linear", "log"]),
    st.lists(st.integers(0, 80), max_size=3),
)
def test_batches_of_any_length_equal_the_stream(readings, seed, scale, cuts):
    model, edges = random_model(seed, scale), [0, *sorted(cuts), len(readings)]
    forecaster = Forecaster(model)
    batched = [row for first, last in pairwise(edges) for row in forecaster.run(readings[first:last])]
    assert_same(batched, stream(Forecaster(model), readings))


def test_the_shipped_model_in_batch_equals_its_stream():
    readings = trial_readings(5)
    assert_same(glucast.predict(readings), stream(Forecaster(), readings))


@given(st.integers(1, 500))
@settings(max_examples=10)
def test_no_forecast_depends_on_a_later_reading(cut):
    readings, model = trial_readings(5, days=2), random_model(1)
    assert_same(Forecaster(model).run(readings[:cut]), list(Forecaster(model).run(readings))[:cut])


def test_a_forecast_worked_by_hand():
    forecast = follow([124, 122, 120])[-1]
    assert forecast.mg_dl == pytest.approx({15: 114, 30: 108, 45: 102, 60: 96, 90: 84, 120: 72})
    assert forecast.band_mg_dl[30] == pytest.approx((92, 124))
    assert forecast.low_probability == pytest.approx(1 / (1 + np.exp((108 - 70) / 8)))


def test_a_short_gap_is_bridged_with_the_true_slope():
    assert follow([130, 128, 126, None, None, 120])[-1].mg_dl[30] == pytest.approx(108)


def test_there_is_no_forecast_at_a_cold_start_or_after_a_long_gap():
    forecasts = follow([100, 100, 100, *[None] * 6, 100, 100, 100])
    assert [forecast.ready for forecast in forecasts] == [False, False, True] * 2
    assert (forecasts[3].mg_dl, forecasts[3].band_mg_dl, forecasts[3].low_probability) == ({}, {}, None)


@pytest.mark.parametrize(
    ("glucose", "alarm"),
    [
        (14, "urgent_low"),
        (54.9, "urgent_low"),
        (55, "low"),
        (69.9, "low"),
        (70, ""),
        (250, ""),
        (250.1, "high"),
    ],
)
def test_a_measured_value_alarms_with_no_forecast(glucose, alarm):
    assert follow([glucose])[0].alarm == alarm


def test_the_most_severe_alarm_wins():
    assert follow([200, 210, 220])[-1].alarm is Alarm.HIGH_SOON
    assert follow([400, 330, 260])[-1].alarm is Alarm.LOW_SOON
    assert follow([50, 55, 69])[-1].alarm is Alarm.LOW


def test_earlier_settings_warn_sooner():
    fall = list(range(140, 70, -3))
    first = {
        alerts: [forecast.alarm for forecast in follow(fall, glucast.shipped_model(), alerts=alerts)].index(
            "low_soon"
        )
        for alerts in ("early", "balanced", "quiet")
    }
    assert first["early"] < first["balanced"] <= first["quiet"]


def test_a_copy_keeps_the_trend_and_a_low_one_still_alarms():
    forecaster = Forecaster(trend_model())
    before = [forecaster.step(300 * i, 80 - 2 * i) for i in range(3)][-1]
    copy = forecaster.step(605, 69)
    assert (copy.curves_mg_dl, copy.alarm) == (before.curves_mg_dl, Alarm.LOW)
    assert forecaster.step(900, 74).mg_dl[30] == pytest.approx(62)


@given(st.integers(0, 400), st.lists(st.tuples(st.integers(0, 39), st.integers(0, 39)), max_size=20))
@settings(max_examples=25)
def test_a_resent_reading_changes_nothing_for_those_after_it(first, resends):
    readings, model = trial_readings(5, days=2)[first : first + 40], random_model(1)
    forecaster, got, resent_after = Forecaster(model), [], dict(resends)
    for row in range(len(readings)):
        got += stream(forecaster, readings[row : row + 1])
        if resent_after.get(row, row + 1) <= row:
            stream(forecaster, readings[[resent_after[row]] * 2])
    assert got == stream(Forecaster(model), readings)


@pytest.mark.parametrize(
    ("time_s", "glucose", "minute"),
    [(900, 5.5, None), (900, np.nan, None), (900, np.inf, None), (np.nan, 100, None), (900, 100, 1440)],
)
def test_a_bad_reading_is_refused_and_changes_nothing(time_s, glucose, minute):
    forecaster = Forecaster(random_model(0))
    forecaster.step(600, 100)
    before = forecaster.snapshot()
    with pytest.raises(DataError):
        forecaster.step(time_s, glucose, minute_of_day=minute)
    assert forecaster.snapshot() == before


def test_a_datetime_gives_the_instant_and_the_time_of_day():
    start, by_date, by_number = (
        datetime(2024, 3, 31, 0, 45, tzinfo=UTC),
        *(Forecaster(random_model(2)) for _ in "ab"),
    )
    for i in range(8):
        # The clocks go forward midway, which is no gap.
        local = (start + timedelta(minutes=5 * i)).astimezone(timezone(timedelta(hours=i // 4)))
        expected = by_number.step(300 * i, 100 + i, minute_of_day=45 + 5 * i + 60 * (i // 4))
        assert by_date.step(local, 100 + i) == expected
    assert expected.ready


def test_a_restored_forecaster_carries_on_exactly():
    readings, first, second = trial_readings(5, days=2), Forecaster(), Forecaster()
    stream(first, readings[:400])
    second.restore(json.loads(json.dumps(first.snapshot())))
    assert stream(second, readings[400:]) == stream(first, readings[400:])


def test_a_foreign_or_damaged_snapshot_is_refused():
    forecaster = Forecaster(random_model(0))
    forecaster.step(0, 100)
    with pytest.raises(ModelError, match="another model"):
        forecaster.restore(Forecaster(random_model(1)).snapshot())
    with pytest.raises(ModelError, match="newer glucast"):
        forecaster.restore(forecaster.snapshot() | {"version": 4})
    for damage in ({"stages": [1.0]}, {"signal": float("nan")}, {"curves_mg_dl": None}, {"changes": None}):
        with pytest.raises(ModelError, match="damaged"):
            forecaster.restore(forecaster.snapshot() | damage)


def test_memory_does_not_grow():
    forecaster, used = Forecaster(), []
    tracemalloc.start()
    for day in range(12):
        for i in range(288):
            forecaster.step(86_400 * day + 300 * i, 100 + i % 50, minute_of_day=5 * i)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[-1] - used[2] < 8 * 288


def test_slower_data_than_the_model_are_refused():
    with pytest.raises(ModelError, match="15 minutes apart"):
        glucast.predict(trial_readings(15), trend_model())
    with pytest.raises(ModelError, match="not an alert setting"):
        Forecaster(alerts="loud")


def test_each_sensor_in_a_file_gets_the_shipped_model_for_its_period():
    slow, fast = trial_readings(15, days=3), trial_readings(5, days=3)
    fast = replace(fast, time_s=fast.time_s + 4 * 86_400)
    both = Readings.from_arrays(
        *(np.append(getattr(slow, n), getattr(fast, n)) for n in ("time_s", "glucose_mg_dl"))
    )
    forecasts = list(glucast.predict(both))
    assert_same(forecasts[: len(slow) - 2], list(glucast.predict(slow, glucast.shipped_model(15)))[:-2])
    assert forecasts[-1].mg_dl == pytest.approx(glucast.predict(fast)[-1].mg_dl, abs=0.5)
    with pytest.raises(ModelError, match="30 minutes apart"):
        glucast.predict(slow[::2])


def test_logging_as_it_happens_equals_a_logbook_and_survives_a_snapshot():
    model, readings = random_model(5, logbook=True), trial_readings(5, days=4)
    forecaster, streamed = Forecaster(model), []
    for row, logged in enumerate(readings.logged(readings.time_s[0] - 300).tolist()):
        forecaster.log(**dict(zip(ENTRIES, logged, strict=True)))
        if row % 50 == 0:
            snapshot, forecaster = forecaster.snapshot(), Forecaster(model)
            forecaster.restore(snapshot)
        streamed += stream(forecaster, readings[row : row + 1])
    in_parts = Forecaster(model)
    assert_same(streamed, [*in_parts.run(readings[:500]), *in_parts.run(readings[500:])])
    unlogged = Forecaster(model).run(replace(readings, logbook=Logbook()))
    assert abs(unlogged[-1].mg_dl[30] - streamed[-1].mg_dl[30]) > 0.1


def test_a_model_names_the_inputs_that_the_data_lack():
    readings = replace(trial_readings(5, days=1), logbook=Logbook.of("long_insulin_u", 0, 20))
    with pytest.raises(DataError, match="needs carbs and activity and sleep"):
        glucast.predict(readings, random_model(0, logbook=True))
    with pytest.raises(DataError, match="'carbs' cannot be logged"):
        Forecaster(trend_model()).log(carbs=3)
