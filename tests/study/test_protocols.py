from dataclasses import replace

import numpy as np
import pytest

from glucast import DataError, Readings, save_model
from glucast.logbook import Logbook
from glucast.readers import read_with_origin
from glucast_train.cohorts import read_cohort
from glucast_train.kinds import KINDS
from glucast_train.study import running, work
from glucast_train.study.lineups import lineup
from glucast_train.study.protocols import MARGIN_MINUTES, PROTOCOLS
from glucast_train.study.trials import fullest, make_trials, splined
from glucast_train.study.twins import refuse_twins
from glucast_train.trace import Trace
from glucast_train.trainers.series import Series
from study.people import figures, study, wanderers, with_a_slow_start
from toy_models import trend_model

MEMORISER = "knn+neighbours=1+weighting=uniform+prototypes=4000"
AR = "ar+order=2/0/0"


def trials_of(name, count=10, days=10, **changes):
    protocol = PROTOCOLS[name].adjusted(**changes)
    traces = {
        n: Trace.of(own, protocol.period_minutes or 5) for n, own in enumerate(wanderers(count, days), 1)
    }
    return make_trials(traces, protocol, seed=0, whole=False)


def is_same_person(one, other):
    return np.array_equal(one.readings.glucose_mg_dl[:50], other.readings.glucose_mg_dl[:50])


def test_a_model_that_memorises_gains_nothing_unless_a_leak_is_planted(tmp_path, monkeypatch):
    people, kinds = wanderers(2), f"{MEMORISER}:population,{MEMORISER}:personal"

    def against_last_reading():
        return [
            own["theil_u_30"]
            for name, own in figures(study(people, kinds, tmp_path)).items()
            if "knn" in name
        ]

    def leaking(*arguments):
        return [
            replace(t, others=(*t.others, t.trace), folds=(replace(t.folds[0], own=(t.trace,)),))
            for t in make_trials(*arguments)
        ]

    assert min(against_last_reading()) > 1
    monkeypatch.setattr(running, "make_trials", leaking)
    assert max(against_last_reading()) < 0.5


@pytest.mark.parametrize(
    ("protocol", "kinds", "changes"),
    [
        ("held-out", f"{AR}:all", {}),
        ("thirty-algorithms", f"{AR}:population,{AR}:personal", {}),
        ("smoothing-and-arima", AR, {}),
        ("personal-lstm", AR, {"leaky": True, "folds": 2}),
    ],
)
def test_another_future_changes_nothing_said_before_it(protocol, kinds, changes, tmp_path, monkeypatch):
    """Except in a leaky run, which shows that this would tell."""
    people = wanderers(1 if PROTOCOLS[protocol].personal else 2, days=1)
    protocol_used = PROTOCOLS[protocol].adjusted(**changes)
    first = make_trials({n: Trace.of(own, 5) for n, own in enumerate(people)}, protocol_used, 0, False)[
        0
    ].person
    cut, score_person = int(0.9 * len(people[first])), work.score_person

    def said_before_the_cut(future_mg_dl):
        own, heard = people[first], []
        glucose = np.append(own.glucose_mg_dl[:cut], own.glucose_mg_dl[cut:] + future_mg_dl)

        def listen(trace, said, fold=None):
            past = trace.readings.time_s < own.time_s[cut]
            if (trace.readings.glucose_mg_dl[past] == glucose[trace.readings.time_s[past] // 300]).all():
                heard.append(np.column_stack([said.curves_mg_dl, said.low_probability, said.warning])[past])
            return score_person(trace, said, fold)

        monkeypatch.setattr(work, "score_person", listen)
        changed = [Readings.from_arrays(own.time_s, glucose) if p is own else p for p in people]
        study(changed, kinds, tmp_path / str(future_mg_dl), protocol, **changes)
        assert len(heard) > 2
        return np.concatenate(heard)

    unmoved = np.allclose(said_before_the_cut(0), said_before_the_cut(60), rtol=0, atol=1e-9, equal_nan=True)
    assert unmoved != protocol_used.leaky


def test_the_default_scores_everyone_once_with_models_of_other_people():
    trials = trials_of("held-out")
    assert [trial.person for trial in trials] == list(range(1, 11))
    for trial in trials:
        assert len(trial.others) == 8 and not any(is_same_person(trial.trace, t) for t in trial.others)


def test_the_thirty_split_scores_three_days_of_a_fifth_of_the_people_anew_in_each_repeat():
    trials = trials_of("thirty-algorithms", repeats=4)
    drawn = [tuple(t.person for t in trials if t.repeat == repeat) for repeat in range(4)]
    assert set(map(len, drawn)) == {2} and len(set(drawn)) > 2
    for trial in trials:
        assert trial.rows.tolist() == list(range(7 * 288, 10 * 288)) and len(trial.folds[0].own[0]) == 7 * 288
        assert len(trial.others) == 8 and not any(is_same_person(trial.trace, t) for t in trial.others)


@pytest.mark.parametrize(("name", "blocks"), [("svr-hypoglycaemia", 10), ("aida-thesis", 3)])
def test_folds_are_blocks_in_time_with_a_margin(name, blocks):
    (trial,) = trials_of(name, count=1)
    assert len(trial.folds) == blocks and trial.rows.tolist() == list(range(len(trial.trace)))
    for fold in trial.folds:
        fitted_s = np.concatenate([part.readings.time_s for part in fold.own])
        apart_s = np.abs(fitted_s[:, None] - trial.trace.readings.time_s[fold.rows]).min()
        assert apart_s == 60 * (MARGIN_MINUTES + trial.trace.period_minutes)


def test_shuffled_folds_leave_out_just_their_own_rows():
    (trial,) = trials_of("svr-hypoglycaemia", count=1, leaky=True)
    for fold in trial.folds:
        assert np.flatnonzero(~fold.own[0].in_part).tolist() == fold.rows.tolist()
        assert np.median(np.diff(fold.rows)) > 1


def test_splines_fill_short_gaps_and_are_never_targets():
    slots = np.arange(200)
    cubic = 150 + 1e-4 * (slots - 100.0) ** 3
    kept = ~np.isin(slots, [50, 90, 91, 140, 141, 142])
    trace = splined(Trace.of(Readings.from_arrays(300 * slots[kept], cubic[kept]), 5))
    assert np.setdiff1d(slots, trace.slot).tolist() == [140, 141, 142]
    assert trace.readings.glucose_mg_dl == pytest.approx(cubic[trace.slot], abs=0.5)
    assert np.isnan(trace.changes_ahead()[[47, 87, 88], 0]).all() and not trace[40:].fitted[10]
    for ahead in (1, 6):
        assert not Series.of([trace], False, ahead=ahead).counted[[50, 90, 91]].any()


def test_the_fullest_days_are_taken():
    time_s = 300 * np.concatenate([np.arange(100), np.arange(1000, 1400)])
    trace = fullest(Trace.of(Readings.from_arrays(time_s, np.full(500, 100)), 5), 1)
    assert (trace.readings.time_s[0], len(trace)) == (300_000, 288)
    meal = Logbook.of("carbs_g", 300 * 1050, 40)
    trace = fullest(Trace.of(Readings.from_arrays(time_s, np.full(500, 100), logbook=meal), 5), 1)
    assert trace.readings.time_s[0] == 300 * 1050


def test_a_rolling_fit_sees_just_its_window(tmp_path):
    (readings,) = wanderers(1, days=1)
    got = figures(study([readings], "moving-average", tmp_path, "smoothing-and-arima"))["moving-average"]
    glucose = readings.glucose_mg_dl[::3]
    misses = [glucose[row - 3 : row + 1].mean() - glucose[row + 2] for row in range(51, 94)]
    assert got["rmse_30_mg_dl"] == pytest.approx(np.sqrt(np.mean(np.square(misses))), abs=0.02)
    assert got["low_brier_score"] is got["flash_bytes"] is None


def test_all_models_are_scored_on_the_same_points(tmp_path):
    time_s, glucose = 300 * np.arange(288), wanderers(1, days=1)[0].glucose_mg_dl
    glucose[240:243], glucose[[100, 220]] = 60, np.nan
    people = [Readings.from_arrays(time_s, glucose), wanderers(2, days=1)[1]]
    rows = figures(study(people, f"nightscout-ar2,{AR}:personal,shipped", tmp_path))
    assert len(rows) == 6 and rows["shipped"]["lows"] == 1
    assert (
        len({(own["points_30"], own["points_120"], own["lows"], own["days"]) for own in rows.values()}) == 1
    )
    assert rows["nightscout-ar2"]["rmse_30_mg_dl"] == pytest.approx(
        rows["Nightscout AR2"]["rmse_30_mg_dl"], abs=0.01
    )


def test_repeats_are_averaged_and_a_slower_stretch_is_left_out(tmp_path):
    people = wanderers(2, days=1)
    plain = study(people, "shipped", tmp_path).models[0].figures
    slow = wanderers(3, days=1)[2][::3]
    results = study([with_a_slow_start(people[0]), slow, people[1]], "shipped", tmp_path, repeats=2)
    for name in ("people", "points_30", "rmse_30_mg_dl", "days", "false_per_day"):
        assert results.models[0].figures[name] == pytest.approx(plain[name], rel=0.01)
    assert len(results.models[0].trials) == 4
    assert (
        results.notes[0].startswith("person 1: left out 9") and "person 2: left out, as" in results.notes[1]
    )


def test_overlapping_exports_of_one_person_are_refused(tmp_path):
    one, other = wanderers(2)
    with pytest.raises(DataError, match="file 1 and file 3 share 176 readings"):
        study([one[:400], other, one[224:]], "naive", tmp_path)
    with pytest.raises(DataError, match="local and utc share 576 readings"):
        refuse_twins({"local": one, "other": other, "utc": replace(one, time_s=one.time_s + 3_617)})
    stuck = Readings.from_arrays(one.time_s, np.full(len(one), 401))
    refuse_twins({"one": stuck, "other": replace(stuck, time_s=stuck.time_s + 7)})


def test_the_days_that_one_cohort_file_copies_from_another_are_left_out(shared):
    paths = [shared / f"data/t1d-uom/Glucose Data/UoMGlucose{person}.csv" for person in (2303, 2304)]
    people = {path: read_with_origin(path, beside=False)[0] for path in paths}
    with pytest.raises(DataError, match="share"):
        refuse_twins({path.stem: readings for path, readings in people.items()})
    refuse_twins(read_cohort(shared / "data", "t1d-uom"))


def test_model_files_of_one_name_stay_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("old/m.glucast", "m.glucast", "old/n.glucast"):
        save_model(trend_model(), name)
    variants = lineup(PROTOCOLS["held-out"], "old/m.glucast,m.glucast,old/n.glucast", 5)
    assert [variant.name for variant in variants] == ["old/m.glucast", "m.glucast", "n.glucast"]


@pytest.mark.parametrize("protocol", PROTOCOLS.values(), ids=PROTOCOLS)
def test_each_protocols_own_models_are_sound(protocol):
    variants = lineup(protocol, None, 5)
    for variant in variants:
        # The networks are presets as they stand, and checking one would load torch.
        if KINDS[variant.kind].extra != "torch":
            variant.recipe.check()
    if protocol.name == "thirty-algorithms":
        assert len({variant.name for variant in variants}) == 30
        assert sum(variant.kind.startswith("ar") for variant in variants) == 17
