import subprocess

import pytest
from window_user import User

from gfetlab.gui import application


@pytest.fixture(scope="session")
def window_manager(qapp):
    """Without one, no window on an X server gets the keyboard."""
    if qapp.platformName() != "xcb":
        yield
        return
    with subprocess.Popen(["openbox"], stderr=subprocess.DEVNULL) as manager:
        yield
        manager.terminate()


@pytest.fixture(scope="session")
def workers(window_manager):
    """All windows share one pair, since their imports take longer than most tests."""
    application.application()
    with application.workers(bench_process="quick_bench:BenchUnderTest") as both:
        yield both


@pytest.fixture
def user(qtbot, workers, tmp_path):
    made = User(qtbot, workers, tmp_path)
    yield made
    made.let_go()
    made.close_window()
