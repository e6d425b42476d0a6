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


@pytest.fixture(scope="module")
def workers(window_manager):
    application.application()
    with application.workers(bench_process="quick_bench:WithoutFigures") as both:
        yield both


@pytest.fixture
def user(qtbot, workers, tmp_path):
    made = User(qtbot, workers, tmp_path)
    yield made
    made.close_window()
