"""Starting the window and its two workers, and ending them with the outputs off."""

import gc
import logging
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING

from PyQt5.QtCore import QLibraryInfo, QPluginLoader, QSettings, Qt, QTimer
from PyQt5.QtWidgets import QApplication

from gfetlab.basics import interrupts
from gfetlab.errors import GfetlabError, InputError, explain

from .processes.worker import Worker
from .widgets import theme

if TYPE_CHECKING:
    from .processes.analysis import AnalysisProcess
    from .processes.bench import BenchProcess

log = logging.getLogger(__name__)

_SIGNAL_POLL = 25
_X11_PACKAGES = (
    "libgl1 libxkbcommon-x11-0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-render-util0 "
    "libxcb-shape0 libxcb-xinerama0"
)


def _check_screen() -> None:
    """Say what is missing for a window. Qt itself would abort, with advice that does not help."""
    if sys.platform != "linux" or os.environ.get("QT_QPA_PLATFORM", "xcb") != "xcb":
        return
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise GfetlabError("There is no screen to open a window on. Use `gfetlab run` here.")
    plugin = QPluginLoader(
        f"{QLibraryInfo.location(QLibraryInfo.PluginsPath)}/platforms/libqxcb.so"
    )
    if plugin.fileName() and not plugin.load():
        raise GfetlabError(
            f"Qt lacks a system library. {plugin.errorString()}\nOn Debian or Ubuntu: sudo apt "
            f"install {_X11_PACKAGES}"
        )


def application() -> QApplication:
    _check_screen()
    if (made := QApplication.instance()) is None:
        QApplication.setAttribute(Qt.AA_EnableHighDpiScaling)
        QApplication.setHighDpiScaleFactorRoundingPolicy(
            Qt.HighDpiScaleFactorRoundingPolicy.PassThrough
        )
        made = QApplication(["gfetlab"])
    theme.apply(made)
    return made


@contextmanager
def workers(
    plugins: Sequence[str] = (), bench_process: str = "gfetlab.gui.processes.bench:BenchProcess"
) -> Iterator["tuple[Worker[BenchProcess], Worker[AnalysisProcess]]"]:
    """Start both workers. However the block ends, wait until the bench's outputs are off."""
    # The small matrices of a fit gain nothing from threads, which would crowd out the window.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    bench: Worker[BenchProcess] = Worker(bench_process, plugins)
    analysis: Worker[AnalysisProcess] = Worker(
        "gfetlab.gui.processes.analysis:AnalysisProcess", plugins
    )
    try:
        yield bench, analysis
    finally:
        analysis.close(patient=False)
        bench.close(patient=True)


def show_window(bench: str | None, paths: Sequence[Path], plugins: Sequence[str]) -> None:
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist.")
    if bench is not None:
        from gfetlab.app.benches import load_bench

        load_bench(bench)
    running, stop = application(), threading.Event()
    with interrupts.deferred(stop), workers(plugins) as both:
        from .window import Window

        settings = QSettings(QSettings.IniFormat, QSettings.UserScope, "gfetlab", "window")
        window = Window(both, settings, bench)

        # Without this, PyQt ends the process at any error.
        def report(
            kind: type[BaseException], error: BaseException, _: TracebackType | None
        ) -> None:
            log.error("Unexpected error", exc_info=error)
            window.notice.tell(explain(error), "error")

        def look_for_signals() -> None:
            if stop.is_set():
                window.shut_down()

        sys.excepthook = report
        watch = QTimer(interval=_SIGNAL_POLL)
        watch.timeout.connect(look_for_signals)
        watch.start()
        window.opener.open(paths)
        window.show()
        # A collection that looks through all the libraries' objects is a visible stall.
        gc.freeze()
        running.exec()
    if stop.is_set() and window.fault:
        raise GfetlabError(window.fault)
