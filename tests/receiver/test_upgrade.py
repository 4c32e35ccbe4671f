"""A later release's refit of a model takes over what the receiver has learnt of the wearer."""

from contextlib import closing
from types import SimpleNamespace

import pytest

import glucast
from glucast.model_file import fingerprint
from glucast.receiver import feed, track
from glucast.receiver.clocks import Moment
from glucast.receiver.once import look_once
from glucast.receiver.settings import Settings
from glucast.receiver.store import FILE_NAME, Store
from glucast.shipped import SHIPPED_FILES
from glucast.sources.base import Sample
from receiver.scenario import START_S, refit
from receiver.test_track import unbroken
from toy_models import random_model

READINGS = [(START_S + 300 * row, 110.0 + 3 * abs(row % 60 - 30)) for row in range(400)]


@pytest.mark.parametrize("replaces", [True, False])
def test_the_checkpoint_outlives_an_upgrade_only_if_the_new_model_replaces_the_old(
    tmp_path, monkeypatch, replaces
):
    monkeypatch.setattr(track, "WINDOW_S", 7200)
    monkeypatch.setattr(track, "CHECKPOINT_READINGS", 24)
    monkeypatch.setitem(SHIPPED_FILES, 5, tmp_path / "shipped.glucast")

    def run_release(model, readings):
        glucast.save_model(model, SHIPPED_FILES[5])
        now_s, shown = readings[-1][0], []
        monkeypatch.setattr(feed, "machine_now", lambda: Moment(100.0, now_s))
        samples = [Sample(time_s, glucose, now_s - time_s) for time_s, glucose in readings]
        source = SimpleNamespace(fetch=lambda sink, resume: sink.deliver(samples))
        look_once(Settings(data_dir=tmp_path), shown.append, lambda: source)
        with closing(Store(tmp_path / FILE_NAME)) as store:
            return shown[0].forecast, store.state()["checkpoint"]

    old = random_model(0)
    new = refit(old, replaces)
    _, checkpoint = run_release(old, READINGS[:300])
    assert checkpoint["snapshot"]["model"] == fingerprint(old) != fingerprint(new)
    # The second start is from a checkpoint that the new model has written.
    for start, end in ((300, 301), (301, 399), (399, 400)):
        carried_on = unbroken(new, READINGS[:end])[-1]
        afresh = unbroken(new, [each for each in READINGS[:end] if each[0] > checkpoint["time_s"]])[-1]
        assert carried_on != afresh
        forecast, latest = run_release(new, READINGS[start:end])
        assert forecast == (carried_on if replaces else afresh)
    assert latest["snapshot"]["model"] == fingerprint(new)
