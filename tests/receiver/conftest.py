import pytest

from glucast.sources import replay, replay_reader
from receiver.polled import unnamed


@pytest.fixture(params=[list, unnamed])
def naming(request):
    return request.param


@pytest.fixture(autouse=True)
def replays_read_in_this_process(monkeypatch):
    """It saves a Python start for each. The tests that start `glucast run` itself still read apart."""
    monkeypatch.setattr(replay, "read_apart", replay_reader.read_here)
