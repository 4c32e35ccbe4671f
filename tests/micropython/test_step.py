"""The exported module in real MicroPython, against numpy and against the C runtime."""

import json
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest

import glucast
from glucast import Alarm, Forecaster, GlucastError, ModelError
from glucast.alarms import ALERT_SETTINGS
from glucast.forecast import HORIZONS_MINUTES
from glucast.logbook import ENTRIES
from glucast.model_file import fingerprint
from glucast.stages import Clock, History
from glucast.trial import trial_readings
from glucast_export import export
from glucast_export.checks import compare
from glucast_export.micropython.records import forecasts
from glucast_firmware import replay as in_c
from glucast_firmware.boards import BOARDS
from micropython.rig import MODELS, answers, script, wild_readings
from support import ROOT, need_tools
from toy_models import random_model, trend_model


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three models")
    export(glucast.shipped_model(), "micropython", folder)
    export(trend_model(), "micropython", folder, name="line", alerts="early")
    export(MODELS["log"](), "micropython", folder, name="m")
    return folder


@pytest.mark.parametrize("name", MODELS)
def test_it_matches_numpy_and_gives_the_bits_of_the_c_runtime(tmp_path, name):
    model, parts = MODELS[name](), (trial_readings(5, days=2), wild_readings(250, most_logged=1500))
    export(model, "micropython", tmp_path, name="m")
    given = [answers(tmp_path, model, part, "early") for part in parts]
    got = forecasts(given[0], parts[0].glucose_mg_dl)
    check = compare("micropython", Forecaster(model, alerts="early").run(parts[0]), got, "int16")
    assert check.result == "ok", check.detail
    need_tools("cc")
    export(model, "c", tmp_path, name="m")
    records = np.concatenate([in_c.requests(part, "early") for part in parts])
    wanted = in_c.replay(BOARDS["native"], tmp_path, "m", records, ["-O0"]).forecasts(np.zeros(len(records)))
    np.testing.assert_equal(vars(forecasts(np.concatenate(given), np.zeros(len(records)))), vars(wanted))


def test_a_step_runs_with_the_heap_locked(folder):
    printed = script(
        folder,
        """
        import gc, micropython, glucast_model, m

        def run(forecaster):
            forecaster.log(carbs_g=20)
            time_s = 1_800_000_000
            before = gc.mem_alloc()
            micropython.heap_lock()
            for i in range(150):
                time_s += (300, 300, 5, 300, 900, 300, 300, 300, 300, 7200, 300)[i % 11]
                forecaster.step(time_s, 40 + i * 37 % 360, minute_of_day=i * 7 % 1440)
                forecaster.minutes_to_low
            micropython.heap_unlock()
            return gc.mem_alloc() - before

        print(run(glucast_model.Forecaster()), run(m.Forecaster()))
        """,
    )
    assert printed.split() == ["0", "0"]


def test_models_and_wearers_share_a_board(folder):
    printed = script(
        folder,
        """
        import json, glucast_model, line
        one, other = glucast_model.Forecaster(), glucast_model.Forecaster()
        all = one, other, line.Forecaster(), line.Forecaster("quiet")
        print(json.dumps([one.ready, one.alarm, one.mg_dl(30), one.band_mg_dl(30), one.low_probability]))
        for i in range(6):
            for forecaster, start in zip(all, (130, 200.5, 92, 92)):
                forecaster.step(300 * i, start - 2 * i)
            one.self_test()
        print(json.dumps([[f.alarm, f.mg_dl(30), f.band_mg_dl(60)[1], f.night_low_probability] for f in all]))
        """,
    )
    cold, warm = map(json.loads, printed.splitlines())
    assert cold == [False, "", None, None, None]
    references = (
        Forecaster(),
        Forecaster(),
        *(Forecaster(trend_model(), alerts=a) for a in ("early", "quiet")),
    )
    for got, reference, start in zip(warm, references, (130, 200.5, 92, 92), strict=True):
        wanted = [reference.step(300 * i, start - 2 * i) for i in range(6)][-1]
        assert got[:3] == pytest.approx([wanted.alarm, wanted.mg_dl[30], wanted.band_mg_dl[60][1]], abs=0.5)
        assert got[3] == pytest.approx(wanted.night_low_probability, abs=0.01)
    assert (warm[2][0], warm[3][0]) == ("low_soon", "")


def test_bad_input_is_named_and_changes_nothing(folder):
    faults = {
        "f.step(900, 5.5)": "not a reading",
        "f.step(900, 1001)": "not a reading",
        "f.step(900, float('nan'))": "not a reading",
        "f.step(900.0, 100)": "time_s must be an integer",
        "f.step(900, 100, 1440)": "minute_of_day",
        "f.log(carbs_g=1, sleep_minutes=-1)": "sleep_minutes must be 0 or more",
        "f.log(carbs_g=float('inf'))": "carbs_g must be 0 or more",
        "f.log(carbs_g=1, cake=1)": "cake cannot be logged",
        "f.mg_dl(20)": "minutes must be",
        "f.untreated_mg_dl(90)": "minutes must be",
        "m.Forecaster('loud')": "alerts must be",
        "f.restore(b'')": "damaged",
        "f.restore(saved[:-9])": "damaged",
        "f.restore(saved[:40] + bytes([saved[40] ^ 1]) + saved[41:])": "damaged",
        "f.restore(line.Forecaster().snapshot())": "another model",
    }
    printed = script(
        folder,
        f"""
        import line, m
        f = m.Forecaster()
        f.step(0, 100)
        saved = f.snapshot()
        for fault in {list(faults)}:
            try:
                eval(fault)
            except ValueError as error:
                print(f.snapshot() == saved, error)
        """,
    )
    for line, cause in zip(printed.splitlines(), faults.values(), strict=True):
        assert line.startswith("True") and cause in line


def test_a_snapshot_carries_on_in_another_process(folder):
    begin = "import m\nf = m.Forecaster()\n"
    first = "for i in range(30): f.step(300 * i, 150 - 3 * i, i)\nf.log(carbs_g=12.5)\n"
    rest = (
        "for i in range(30, 40): print(f.alarm, f.step(300 * i, i * 3, i), f.mg_dl(60), f.low_probability)\n"
    )
    saved = script(folder, begin + first + "print(f.snapshot())").strip()
    unbroken = script(folder, begin + first + rest)
    assert script(folder, f"{begin}f.restore({saved})\n{rest}") == unbroken != script(folder, begin + rest)


@pytest.mark.parametrize(
    ("version", "held"), [(1, [174, None, None]), (2, [174, 174, None]), (3, [174, 174, None])]
)
def test_a_frozen_snapshot_carries_on(folder, version, held):
    """All are after 184, 182 and 180 mg/dL. From version 2, a copy of 160 has followed."""
    saved = (ROOT / f"tests/released/v{version}/micropython-snapshot.bin").read_bytes()
    copies = (160, 159.9, 159) if version == 1 else (160, 179, 178)
    text = f"""
        import json, line
        f, said = line.Forecaster(), []
        for readings in ([(1_800_000_600, mg_dl) for mg_dl in {copies}], [(1_800_000_900, 178)]):
            f.restore({saved})
            assert f.ready
            for reading in readings:
                f.step(*reading)
                said.append(f.mg_dl(15))
        print(json.dumps(said))
        """
    assert json.loads(script(folder, text)) == pytest.approx([*held, 172], abs=0.05)


@pytest.mark.parametrize(("version", "mg_dl"), [(1, 180), (2, 160), (3, 160 - 0.4 * 10.933)])
def test_a_frozen_snapshot_has_an_untreated_forecast_from_its_last_reading(folder, version, mg_dl):
    """Only version 3 holds the running mean."""
    saved = (ROOT / f"tests/released/v{version}/micropython-snapshot.bin").read_bytes()
    text = f"import line; f = line.Forecaster(); f.restore({saved}); print(f.untreated_mg_dl(15))"
    assert float(script(folder, text)) == pytest.approx(mg_dl, abs=0.05)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_snapshot_of_an_earlier_fit_carries_on_in_the_model_that_replaces_it(tmp_path, version):
    earlier = replace(trend_model(), stages=(History(6), *trend_model().stages[1:]))
    other = replace(earlier, floor_mg_dl=30.0)
    refit = replace(other, card={"replaces": ["0" * 16, fingerprint(earlier)]})
    for name, model in {"earlier": earlier, "other": other, "refit": refit}.items():
        export(model, "micropython", tmp_path, name=name)
    text = f"""
        import earlier, other, refit
        from glucast_base import checksum
        before, after = earlier.Forecaster(), refit.Forecaster()
        for i in range(8): before.step(300 * i, 130 - 6 * i)
        # An earlier format is this one without its first words.
        saved = before.snapshot()
        body = bytes([{version}]) + saved[1:17] + saved[17 + {4 * (8, 2, 0)[version - 1]} : -3]
        saved = body + checksum(body).to_bytes(3, "little")
        after.restore(saved)
        for f in before, after:
            print(f.minutes_to_low, f.step(2400, 82), f.untreated_mg_dl(30), f.mg_dl(15))
        for f, snapshot in (other.Forecaster(), saved), (before, after.snapshot()):
            try:
                f.restore(snapshot)
            except ValueError as error:
                print(error)
        """
    unbroken, restored, *refusals = script(tmp_path, text).splitlines()
    assert restored == unbroken and restored.startswith("24 low_soon")
    assert refusals == ["the snapshot was taken with another model or version"] * 2


def test_its_names_are_those_of_the_reference(folder):
    names = "f.ALARMS, f.ALERT_SETTINGS, f.ENTRIES, f.HORIZONS_MINUTES"
    got = json.loads(script(folder, f"import json, glucast_forecaster as f; print(json.dumps([{names}]))"))
    assert got == [list(Alarm), list(ALERT_SETTINGS), list(ENTRIES), list(HORIZONS_MINUTES)]


@pytest.mark.parametrize(("period_minutes", "warmup"), [(1, 30), (15, 1)])
def test_the_self_test_suits_any_grid(tmp_path, period_minutes, warmup):
    export(replace(trend_model(period_minutes), warmup_readings=warmup), "micropython", tmp_path, name="m")
    assert script(tmp_path, "import m; m.Forecaster().self_test(); print('sound')") == "sound\n"


def test_the_snippets_in_the_manual_run(tmp_path):
    export(glucast.shipped_model(), "micropython", tmp_path)
    export(random_model(0, logbook=True), "micropython", tmp_path, name="mine")
    snippets = re.findall(r"```python\n(.*?)```", (ROOT / "docs/micropython.md").read_text(), re.S)
    runnable = [snippet for snippet in snippets if "manifest.py" not in snippet]
    assert len(runnable) == 3 and "low_soon" in script(tmp_path, "\n".join(runnable))


def test_another_stage_is_refused_before_anything_is_written(tmp_path):
    @dataclass(frozen=True, eq=False)
    class Trees(Clock):
        kind = "trees"

    with pytest.raises(ModelError, match="only the linear and dense models, and this one has a trees stage"):
        export(replace(trend_model(), stages=(Trees(), *trend_model().stages)), "micropython", tmp_path)
    with pytest.raises(ModelError, match=r"too large for 16 bits.*--to c"):
        export(random_model(0, gain=1e6), "micropython", tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["main", "Machine", "time", "class", "glucast_dense", "glucast_base"])
def test_a_name_that_a_board_has_is_refused(tmp_path, name):
    with pytest.raises(GlucastError, match="is taken"):
        export(trend_model(), "micropython", tmp_path, name=name)


def test_a_models_own_text_stays_a_comment(tmp_path):
    text = "é\nprint('ran')\r$name"
    export(replace(trend_model(), kind=text, card={"credit": [text]}), "micropython", tmp_path, name="m")
    assert script(tmp_path, "import m") == ""
