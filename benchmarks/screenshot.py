"""Make docs/window.png: the window in the middle of the simulated 2018 protocol.

Run it as `xvfb-run python benchmarks/screenshot.py`, or on any screen.
"""

import tempfile
from pathlib import Path

from PyQt5.QtCore import QSettings
from PyQt5.QtTest import QTest

from gfetlab.app.starters import EXAMPLES
from gfetlab.gui.application import application, workers

SIZE, POINTS = (1440, 800), 92


def mid_record(window):
    chart = window.viewer.grid.every[3].chart
    return chart and chart.series and 6 < chart.series[0].x[-1] < 12


if __name__ == "__main__":
    from gfetlab.gui.window import Window

    running = application()
    with workers() as both, tempfile.TemporaryDirectory() as scratch:
        window = Window(both, QSettings(f"{scratch}/window.ini", QSettings.IniFormat))
        window.bench.folder.setText(scratch)
        window.showNormal()
        window.resize(*SIZE)
        window.editor.use_example(EXAMPLES["noise"])
        window.header.start.click()
        while window.header.bar.value() < POINTS or not mid_record(window):
            QTest.qWait(10)
        window.grab().save(str(Path(__file__).parents[1] / "docs" / "window.png"))
        window.shut_down()
        while window.isVisible():
            QTest.qWait(10)
