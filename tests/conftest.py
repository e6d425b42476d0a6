import gc
import os
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from gfetlab.basics.parallel import use_single_threads

# The workers inherit these. With a pool of threads in each, fits take three times as long.
use_single_threads()
# Many tests start the program anew, and each would compile all of it again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
if sys.platform == "win32":
    # Offscreen, Qt finds no fonts there by itself, and lays out boxes in place of letters.
    os.environ.setdefault("QT_QPA_FONTDIR", str(Path(matplotlib.get_data_path(), "fonts", "ttf")))

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

TESTS = Path(__file__).parent
QUICK = ("analysis", "basics", "importers", "models", "storage", "tables", "test_architecture.py")
"""What `pytest -m quick` runs, but for the tests in there that are marked `bench`."""


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.relative_to(TESTS).parts[0] in QUICK and not item.get_closest_marker("bench"):
            item.add_marker("quick")


def pytest_collection_finish():
    # What the imports have made lasts to the end, so the collector need not walk it in each test.
    gc.freeze()


@pytest.fixture(autouse=True)
def no_bench_in_a_quick_test(request, monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("A quick test starts no simulator. Mark this one with pytest.mark.bench.")

    if request.node.get_closest_marker("quick"):
        monkeypatch.setattr("gfetlab.instruments.sim.simulator.Simulator.__init__", refuse)


@pytest.fixture(autouse=True)
def away_from_the_clone(tmp_path_factory, monkeypatch):
    """A bench given as a dictionary writes its terminal log into the working folder."""
    monkeypatch.chdir(tmp_path_factory.mktemp("cwd"))


@pytest.fixture(scope="session")
def shared_data():
    """Other laboratories' files, which may not be kept in this repository."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("GFETLAB_DATA", beside))
    if not folder.is_dir():
        pytest.skip(f"other laboratories' files are not in {folder}; GFETLAB_DATA names the folder")
    return folder


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than a short run, and most tests look at numbers only."""
    monkeypatch.setattr("gfetlab.study.report.render", lambda *study, **how: "")


@pytest.fixture
def simulators(monkeypatch):
    """Each simulator that a command starts."""
    from gfetlab.instruments.sim.simulator import Simulator

    started, start = [], Simulator.__init__

    def remembered(self, *arguments, **options):
        start(self, *arguments, **options)
        started.append(self)

    monkeypatch.setattr(Simulator, "__init__", remembered)
    return started
