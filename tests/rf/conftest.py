import pytest

from gfetlab.instruments.sim.simulator import Simulator


@pytest.fixture
def simulators(monkeypatch):
    """Each simulator that a command starts."""
    started, start = [], Simulator.__init__

    def remembered(self, *arguments, **options):
        start(self, *arguments, **options)
        started.append(self)

    monkeypatch.setattr(Simulator, "__init__", remembered)
    return started
