import sys
from dataclasses import replace

import numpy as np
import pytest

import glucast
from glucast import DataError, ModelError, Readings
from glucast.errors import ToolError
from glucast.model_file import encode, fingerprint
from glucast.stages import Dense
from glucast_train import evaluate, personalise, train
from glucast_train.kinds import KINDS, trainer
from glucast_train.recipe import Recipe
from support import need_module


def every(minutes, readings):
    return readings[readings.time_s % (60 * minutes) == 0]


@pytest.fixture
def risknet(monkeypatch):
    """Its trainer, with two altered copies of each person in place of sixteen."""
    need_module("torch")
    monkeypatch.setattr(trainer("risknet"), "_MAX_COPIES", 2)
    return trainer("risknet")


@pytest.mark.parametrize("kind", ["naive", "nightscout-ar2", "ar", "arma", "arima", "kalman", "risknet"])
def test_each_kind_holds_its_band_and_warns_on_later_weeks(kind, person, request):
    if kind == "risknet":
        request.getfixturevalue("risknet")
    order = {"arma": (2, 0, 1), "arima": (2, 1, 1)}.get(kind)
    scores = evaluate(
        train([person[:4032]], Recipe(kind, settings={"order": order} if order else {}), hold_out=False),
        [person[4032:]],
    )
    assert 72 < scores.model.band_coverage_percent[30] < 88
    assert scores.model.alarms.recall > (20 if kind == "naive" else 60)
    if kind != "naive":
        assert scores.model.errors.rmse_mg_dl[30] < 0.97 * scores.last_reading.errors.rmse_mg_dl[30]


@pytest.mark.parametrize("kind", ["nightscout-ar2", "ar", "kalman"])
def test_a_15_minute_sensor_gets_a_15_minute_model(kind, person):
    readings = every(15, person[:600])
    model = train([readings], kind)
    assert model.period_minutes == 15 and glucast.predict(readings, model)[100].ready


@pytest.mark.parametrize("kind", ["naive", "ar", "kalman"])
def test_a_stuck_sensor_gives_a_flat_forecast(kind):
    flat = Readings.from_arrays(300 * np.arange(150), np.full(150, 100))
    assert glucast.predict(flat, train([flat], kind))[-1].mg_dl[60] == pytest.approx(100)


def test_held_out_scores_are_of_a_fit_that_never_saw_those_days(person):
    readings = person[:1000]
    held_out = train([readings], "ar").card["held_out"]
    expected = evaluate(train([readings[:750]], "ar", hold_out=False), [readings[750:]])
    assert held_out["model"]["errors"]["rmse_mg_dl"]["60"] == pytest.approx(
        expected.model.errors.rmse_mg_dl[60], rel=1e-4
    )


def test_a_cohort_is_split_by_person(person):
    card = train([person[120 * i : 120 * (i + 1)] for i in range(8)], "naive").card
    assert (card["training"]["people"], card["held_out"]["people"]) == (8, 2)


def test_the_seed_fixes_a_risknet(person, risknet, monkeypatch):
    monkeypatch.setattr(risknet, "_MAX_STEPS", 15)
    first, again, other = (train([person[:300]], "risknet", seed=seed) for seed in (1, 1, 2))
    assert encode(first) == encode(again)
    assert not np.array_equal(first.stages[-1].weights, other.stages[-1].weights)


def test_simulated_people_teach_a_cohorts_risknet_its_alarm_and_nothing_else(person, risknet, monkeypatch):
    given = []
    fit = risknet.train_layers
    monkeypatch.setattr(risknet, "train_layers", lambda *words: given.append(words[0]) or fit(*words))
    monkeypatch.setattr(risknet, "_MAX_STEPS", 15)
    monkeypatch.setattr("glucast_train.trainers.simulated.PEOPLE", 1)
    train([person[:300]], "risknet")
    monkeypatch.setattr(risknet, "_AMPLE_READINGS", 300)
    assert train([person[:300]], "risknet").card["settings"]["simulated_people"] == 1
    real, both = given
    added = slice(len(real.features), None)
    assert np.isnan(both.changes[added]).all() and np.isnan(both.lows[added, 0]).all()
    assert 0 < np.nanmean(both.lows[added, 1]) < np.nanmean(both.lows[added, 2]) < 0.3


def test_a_risknet_from_few_lows_comes_with_a_caution(person, risknet, monkeypatch, caplog):
    monkeypatch.setattr(risknet, "_MAX_STEPS", 15)
    risknet.caution.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(risknet, "MIN_LOWS_TO_TUNE", 1)
        train([person[:800]], "risknet")
    assert not caplog.text
    train([person[:800]], "risknet")
    assert caplog.text.count("may warn too often or never") == 1


@pytest.mark.parametrize("kind", [name for name, kind in KINDS.items() if kind.extra == "torch"])
def test_a_kind_that_needs_torch_names_its_extra(kind, person, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    for module in ("network", KINDS[kind].module):
        monkeypatch.delitem(sys.modules, f"glucast_train.trainers.{module}", raising=False)
    with pytest.raises(ToolError, match="'torch' extra"):
        train([person], kind)


def test_the_runtime_computes_what_torch_trained():
    torch = need_module("torch")
    from glucast_train.trainers.network import _net, _Scaling

    rng = np.random.default_rng(0)
    scaling = _Scaling(rng.normal(size=7), rng.uniform(0.2, 2, 7), rng.uniform(0.2, 2, 20))
    net, features = _net([7, 9, 5, 20]).double(), rng.normal(size=(50, 7))
    expected = net(torch.tensor((features - scaling.centre) / scaling.spread)).detach().numpy()
    layers = scaling.out_of_torch(net)
    for chain in (layers, scaling.out_of_torch(scaling.into_torch(layers))):
        values = features
        for layer in chain:
            values = layer.batch(None, None, values)
        np.testing.assert_allclose(values, expected * scaling.output_spread, atol=1e-5)


def test_personalising_mends_a_biased_net(person):
    need_module("torch")
    shipped = glucast.shipped_model()
    head = shipped.stages[-1]
    biased = Dense(head.start, head.weights, head.biases + 0.4 * np.isin(np.arange(21), [0, 1, 2, 3, 19, 20]))
    result = personalise(replace(shipped, stages=(*shipped.stages[:-1], biased)), person[:4032])
    assert result.kept and result.model.card["personalised_from"]["credit"] == shipped.card["credit"]
    assert result.after.model.errors.rmse_mg_dl[30] < 0.8 * result.before.model.errors.rmse_mg_dl[30]


def test_the_credit_outlasts_personalising_twice(person):
    parent = train([person[:200]], Recipe("ar", settings={"order": (2, 0, 0)}))
    head = parent.stages[-1]
    # Forecasts that are far too high, and a low that is always certain, are easy to better.
    stages = (*parent.stages[:-1], Dense(head.start, head.weights, head.biases + 10))
    card = {**parent.card, "personalised_from": {"fingerprint": "0", "credit": ["A cohort"]}}
    parent = replace(parent, stages=stages, floor_mg_dl=400.0, card=card)
    origin = personalise(parent, person[:900]).model.card["personalised_from"]
    assert (origin["fingerprint"], origin["credit"]) == (fingerprint(parent), ["A cohort"])


def test_a_personal_fit_that_is_worse_on_the_latest_days_is_dropped(person):
    parent = train([person[:2000]], Recipe("arima", settings={"order": (2, 1, 1)}), hold_out=False)
    # The first days come from a very noisy sensor, and the latest from a sound one.
    noise = np.random.default_rng(0).normal(0, 15, 2000) * (np.arange(2000) < 1450)
    noisy = Readings.from_arrays(person.time_s[:2000], np.maximum(39, person.glucose_mg_dl[:2000] + noise))
    result = personalise(parent, noisy)
    assert not result.kept and result.model is parent


def test_too_little_or_unfit_data_are_refused(person):
    with pytest.raises(DataError, match="there are 100"):
        train([person[:100]], "ar")
    with pytest.raises(DataError, match="clear of gaps"):
        train([person[np.arange(len(person)) % 10 < 3]], "ar")
    with pytest.raises(DataError, match="3 days"):
        personalise(train([person[:300]], "ar"), person[:300])
    with pytest.raises(DataError, match="period of 10 minutes"):
        train([every(10, person)], "ar")
    with pytest.raises(DataError, match="for the night's model: too few"):
        train([person[abs(person.minute_of_day - 840) < 400][:200]], Recipe("naive", day_night=True))
    with pytest.raises(ModelError, match="d of 0"):
        train([person[:300]], Recipe("ar", settings={"order": (2, 1, 0)}))
    with pytest.raises(ModelError, match="neither a kind"):
        train([person], "oracle")
