"""Someone at the window, who can only click what is in sight and type where the focus is.

Offscreen the events are Qt's own. With QT_QPA_PLATFORM=xcb they come from the X server's mouse and
keyboard, through xdotool, and the window fills the screen. GFETLAB_PICTURES names a folder for a
picture of each screen that a test looks at.
"""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
from bench_helpers import DEVICE, NOISE, audit, bench_table, source, write
from PyQt5 import sip
from PyQt5.QtCore import QEvent, QPoint, QPointF, QSettings, Qt
from PyQt5.QtGui import QKeySequence, QMouseEvent, QWheelEvent
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import (
    QAbstractButton,
    QApplication,
    QComboBox,
    QFileDialog,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollArea,
)
from quick_bench import BenchUnderTest

from gfetlab.charts.chart import placed
from gfetlab.gui.run_manager import State
from gfetlab.gui.widgets.paced_plot import PacedPlot
from gfetlab.gui.widgets.sweep_edit import SweepEdit
from gfetlab.gui.window import Window

PATIENCE = 120_000
LONG_RECORD = NOISE | {"vgs": [0.3, 0.4], "record": 3600, "sample_rate": 2000}
# What is left of 1366 x 768 beside a title bar and a task bar.
SMALL_SCREEN = 1366, 700
HALF_SCREEN = 960, 1000
CARD = "sg2018-L23"
# In V/s. Each step of a ramp is an exchange with the simulator, and this needs few.
BRISK = 2.0


def two_smus(slew=BRISK, **simulation):
    """The cheapest bench to simulate. A test ends before any of its instruments times out."""
    keys = {"slew": slew, "filter": 100.0, "timeout": 600}
    gate = source("keithley2400", 1.0, 1e-5, leakage_limit=1e-7, **keys)
    drain = source("keithley2450", 0.5, 1e-3, **keys)
    return {"gate": gate, "drain": drain, "simulation": bench_table(**simulation)["simulation"]}


def noise_bench():
    bench = bench_table()
    for role in ("gate", "drain"):
        bench[role] |= {"slew": BRISK, "timeout": 600}
    return bench


def status(run):
    return json.loads((run / "run.json").read_text())["status"]


def on_screen(widget):
    top = widget.window()
    area = widget.rect().translated(widget.mapTo(top, QPoint()))
    return top.screen().grabWindow(top.winId()).toImage().copy(area)


def stale_plots(top):
    """Those that look different when drawn again. Drawing must come to rest first."""
    plots = [each for each in top.findChildren(PacedPlot) if each.isVisible()]

    def at_rest():
        for _ in range(2000):
            if all(QTest.qWait(2) or not any(each.outdated for each in plots) for _ in range(4)):
                return [on_screen(each) for each in plots]
        raise AssertionError("The plots are drawn without end.")

    before = at_rest()
    for each in plots:
        each.redraw()
    return [plot for plot, old, new in zip(plots, before, at_rest(), strict=True) if old != new]


class QtHands:
    def click(self, widget, at, times):
        (QTest.mouseDClick if times == 2 else QTest.mouseClick)(widget, Qt.LeftButton, pos=at)

    def drag(self, widget, start, end):
        QTest.mousePress(widget, Qt.LeftButton, pos=start)
        for share in np.linspace(0, 1, 9):
            at = start + (end - start) * share
            move = QMouseEvent(QEvent.MouseMove, at, Qt.NoButton, Qt.LeftButton, Qt.NoModifier)
            QApplication.sendEvent(widget, move)
        QTest.mouseRelease(widget, Qt.LeftButton, pos=end)

    def right_click(self, widget, at):
        QTest.mouseClick(widget, Qt.RightButton, pos=at)

    def hover(self, widget, at):
        move = QMouseEvent(QEvent.MouseMove, at, Qt.NoButton, Qt.NoButton, Qt.NoModifier)
        QTest.qWait(30)  # pyqtgraph drops a move that comes just after another.
        QApplication.sendEvent(widget, move)

    def wheel(self, widget):
        """Through the top window, as the system's own events come."""
        at, top = widget.rect().center(), widget.window()
        places = widget.mapTo(top, at), widget.mapToGlobal(at), QPoint(), QPoint(0, -120)
        turn = QWheelEvent(*places, Qt.NoButton, Qt.NoModifier, Qt.NoScrollPhase, False)
        QApplication.sendEvent(top.windowHandle(), turn)

    def activate(self, top):
        QApplication.setActiveWindow(top)

    @property
    def _listener(self):
        popup = QApplication.activePopupWidget()
        return (popup.focusWidget() or popup) if popup else QApplication.focusWidget()

    def key(self, name):
        QTest.keySequence(self._listener, QKeySequence(name))

    def type(self, text):
        QTest.keyClicks(self._listener, text)


class RealHands:
    def _do(self, *words):
        with subprocess.Popen(["xdotool", *map(str, words)]) as tool:
            while tool.poll() is None:
                QTest.qWait(5)
        assert tool.returncode == 0
        QTest.qWait(80)

    def _to(self, widget, at):
        place = widget.mapToGlobal(at)
        return "mousemove", place.x(), place.y()

    def click(self, widget, at, times):
        # Two clicks in a row must not count as a double one.
        QTest.qWait(QApplication.doubleClickInterval())
        self._do(*self._to(widget, at), "click", "--repeat", times, "--delay", 30, 1)

    def drag(self, widget, start, end):
        self._do(*self._to(widget, start), "mousedown", 1)
        for share in np.linspace(0, 1, 9):
            self._do(*self._to(widget, start + (end - start) * share))
        self._do("mouseup", 1)

    def right_click(self, widget, at):
        self._do(*self._to(widget, at), "click", 3)

    def hover(self, widget, at):
        self._do(*self._to(widget, at))

    def wheel(self, widget):
        self._do(*self._to(widget, widget.rect().center()), "click", 5)

    def activate(self, top):
        """The window manager does that."""

    def key(self, name):
        self._do("key", name.replace("Ctrl+A", "ctrl+a"))

    def type(self, text):
        self._do("type", "--delay", 4, "--", text)


class User:
    def __init__(self, qtbot, workers, folder):
        self.qtbot, self.workers, self.folder = qtbot, workers, folder
        self.is_real = QApplication.platformName() == "xcb"
        self.hands, self.clicks = RealHands() if self.is_real else QtHands(), 0
        self._settings().setValue("runs", str(folder / "runs"))
        self._slew = None
        self.open_window()

    def _settings(self):
        return QSettings(str(self.folder / "settings.ini"), QSettings.IniFormat)

    def open_window(self, bench=None):
        self.window = Window(self.workers, self._settings(), bench)
        if self.is_real:
            self.window.showMaximized()
            QTest.qWaitForWindowActive(self.window)
        else:
            self.window.showNormal()
            self.window.resize(*SMALL_SCREEN)
        self.hands.activate(self.window)

    def close_window(self):
        self.window.shut_down()
        self.wait(lambda: not self.window.isVisible())
        self.settle()
        self.window.deleteLater()

    def restart(self, bench=None):
        self.close_window()
        self.open_window(bench)
        self.settle()

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def settle(self):
        parts = self.window.viewer, self.window.editor, self.window.setup
        self.wait(lambda: all(w.idle for w in self.workers) and all(p.settled for p in parts))

    def _bring_into_sight(self, widget):
        tabs = self.window.tabs
        for index in range(tabs.count()):
            if index != tabs.currentIndex() and tabs.widget(index).isAncestorOf(widget):
                self.tab(tabs.tabText(index))
        QTest.qWait(40)  # A form that has just grown scrolls by itself.
        for area in widget.window().findChildren(QScrollArea):
            if area.widget().isAncestorOf(widget):
                area.ensureWidgetVisible(widget)

    def click(self, widget, at=None, times=1):
        self._bring_into_sight(widget)
        at, top = widget.rect().center() if at is None else at, widget.window()
        under = top.childAt(widget.mapTo(top, at)) or top
        assert widget.isEnabled() and widget.isVisible()
        assert under is widget or widget.isAncestorOf(under), f"{under} is in the way"
        if top.windowType() != Qt.Popup:
            self.hands.activate(top)
        self.clicks += 1
        self.hands.click(widget, at, times)

    def drag(self, widget, start, end):
        self._bring_into_sight(widget)
        self.hands.drag(widget, start, end)

    def key(self, name):
        self.hands.key(name)

    def press(self, parent, text):
        buttons = [b for b in parent.findChildren(QAbstractButton) if b.isVisibleTo(parent)]
        self.click(next(each for each in buttons if each.text() == text))

    def type(self, field, text):
        """In place of what it holds. A final \\r presses Return."""
        if isinstance(field, SweepEdit):
            if field.is_range:
                self.click(field.switch)
            field = field.listed
        self.click(field)
        self.key("Ctrl+A")
        self.hands.type(text.removesuffix("\r"))
        if text.endswith("\r"):
            self.key("Return")

    def fill(self, form, **texts):
        for key, text in texts.items():
            entry = form.entries[key.replace("__", ".")]
            if entry.widget.isHidden():
                self.press(form, "More")
            (self.select if isinstance(entry.widget, QComboBox) else self.type)(entry.widget, text)

    def choose(self, menu, text):
        self.wait(menu.isVisible)
        action = next(each for each in menu.actions() if each.text().startswith(text))
        self.click(menu, menu.actionGeometry(action).center())

    def pick(self, button, text):
        """From the menu of a button."""
        self.click(button)
        self.choose(button.choices, text)

    def menu(self, title, text=None):
        bar = self.window.menuBar()
        action = next(each for each in bar.actions() if each.text().replace("&", "") == title)
        self.click(bar, bar.actionGeometry(action).center())
        if text is not None:
            self.choose(action.menu(), text)

    def select(self, box, text):
        self.click(box)
        self.wait(box.view().isVisible)
        for _ in range(abs(by := box.findText(text) - box.view().currentIndex().row())):
            self.key("Down" if by > 0 else "Up")
        self.key("Return")
        # A choice of driver replaces the form that holds the box.
        assert sip.isdeleted(box) or box.currentText() == text

    def _tab(self, bar, title):
        index = [bar.tabText(index) for index in range(bar.count())].index(title)
        self.click(bar, bar.tabRect(index).center())

    def tab(self, title):
        self._tab(self.window.tabs.tabBar(), title)

    def turn_to(self, page):
        self._tab(self.window.viewer.tabs, page)
        self.wait(lambda: self.window.viewer.view.page == page)
        if not self.window.manager.busy:
            self.settle()

    def click_row(self, listed, row, tick=False):
        self._bring_into_sight(listed)
        middle = listed.visualItemRect(listed.item(row)).center()
        self.click(listed.viewport(), QPoint(10 if tick else 80, middle.y()))

    def shown(self, kind):
        return next((each for each in self.window.findChildren(kind) if each.isVisible()), None)

    def choose_file(self, path):
        self.wait(lambda: self.shown(QFileDialog))
        dialog = self.shown(QFileDialog)
        self.type(dialog.findChild(QLineEdit, "fileNameEdit"), f"{path}\r")
        self.wait(lambda: not self.shown(QFileDialog))
        self.settle()

    def set_up(self, steps, bench=None, speed="fastest", **recipe):
        """From files, for a test that is about something else."""
        table = {"device": DEVICE, "step": steps, **recipe}
        assert self.window.editor.load(write(self.folder / "recipe.toml", table))
        self.window.bench.set_speed(speed)
        bench = bench or two_smus()
        self._slew = bench["gate"]["slew"]
        self.window.bench.choose(str(write(self.folder / "bench.toml", bench)))

    def audit(self, timed=True):
        """Judge the terminals' log by the slew rate of the bench that was set up."""
        audit(self.folder, timed=timed, slew=self._slew)

    def hold_points(self):
        self.workers[0].interrupt(BenchUnderTest.hold_points)

    def hang_drain_at(self, volts):
        self.workers[0].interrupt(BenchUnderTest.hang_drain_at, volts)

    def let_go(self):
        self.workers[0].interrupt(BenchUnderTest.let_go)

    def collect(self, name):
        """A set that gains each text which this reading of the top bar shows from now on."""
        texts = set()
        self.window.manager.news.connect(lambda _: texts.add(self.reading(name)))
        return texts

    def reading(self, name):
        return self.window.header.readings[name].text()

    def start(self):
        begun, manager = [], self.window.manager

        def noting():
            begun.append(manager.job)

        manager.changed.connect(noting)
        self.click(self.window.header.start)
        self.wait(lambda: any(job and job.is_run for job in begun))
        # By the function: given a Connection, PyQt5 may silence some menu's action as well.
        manager.changed.disconnect(noting)
        return next(job.folder for job in begun if job and job.is_run)

    def wait_for(self, state):
        self.wait(lambda: self.window.manager.state is state)

    def finish(self):
        self.wait_for(State.READY)
        self.settle()

    def into_a_record(self):
        self.set_up([LONG_RECORD], noise_bench(), speed="30")
        run = self.start()
        self.wait(lambda: self.chart("Time record, live"))
        return run

    def chart(self, title):
        widgets = [*self.window.viewer.grid.every, *self.window.strips.charts]
        shown = [each for each in widgets if each.isVisible() and each.chart]
        return next((each for each in shown if each.chart.title.startswith(title)), None)

    def series(self, title, label):
        return next(each for each in self.chart(title).chart.series if each.label == label)

    def place_in(self, widget, x, y):
        where = placed(widget.chart.x, np.array(x)), placed(widget.chart.y, np.array(y))
        return widget.plot.mapFromScene(widget.box.mapViewToScene(QPointF(*map(float, where))))

    def click_at(self, widget, x, y):
        self._bring_into_sight(widget)
        self.click(widget.plot.viewport(), self.place_in(widget, x, y))
        self.settle()

    @property
    def headline(self):
        return {
            each.label.partition(" [")[0]: each.text for each in self.window.viewer.headline.values
        }

    def save_as(self, button, path):
        self.click(button)
        self.choose_file(path)

    def parameter(self, key):
        return next(row for row in self.window.model.rows if row.shown.key == key)

    @property
    def notice(self):
        return self.window.notice.text.text() if self.window.notice.isVisible() else ""

    @property
    def alarm(self):
        alarm = self.window.outputs_off.alarm
        return alarm.text.text() if alarm.isVisible() else ""

    @property
    def lamp(self):
        return self.window.header.outputs.text().removeprefix("Outputs\n")

    @property
    def words(self):
        """All that the labels in sight and the status bar say."""
        labels = [each.text() for each in self.window.findChildren(QLabel) if each.isVisible()]
        return "\n".join([*labels, self.window.statusBar().currentMessage()])

    def picture(self, name):
        window = self.window
        QTest.qWait(300 if self.is_real else 1)
        if folder := os.environ.get("GFETLAB_PICTURES"):
            picture = window.screen().grabWindow(0) if self.is_real else window.grab()
            Path(folder).mkdir(parents=True, exist_ok=True)
            assert picture.save(str(Path(folder, f"{name}-{picture.width()}.png")))

    def look(self, name):
        """The window fits a small screen, nothing is stale or cut off, and no flag is named."""
        window = self.window
        if not window.manager.busy:
            self.settle()
            assert not stale_plots(window)
        self.picture(name)
        least = window.minimumSizeHint()
        assert least.width() <= HALF_SCREEN[0] and least.height() <= SMALL_SCREEN[1]
        labels = [each for each in window.findChildren(QLabel) if not each.wordWrap()]
        cut = [
            each.text()
            for each in (*labels, *window.findChildren(QPushButton))
            if each.isVisible()
            and each.fontMetrics().size(0, each.text()).width() > each.width()
            and str(self.folder) not in each.text()
        ]
        assert not cut, cut
        assert not re.search(r"(?<!\S)--[a-z]|`gfetlab |\[[a-z_]+\]| = \"", self.words)
