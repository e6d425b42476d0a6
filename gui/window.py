"""The window as a whole: its panels, and what its buttons do to the bench."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QEvent, QObject, QSettings, Qt
from PyQt5.QtGui import QCloseEvent, QDropEvent
from PyQt5.QtWidgets import (
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QDockWidget,
    QMainWindow,
    QStackedWidget,
    QTabBar,
    QTabWidget,
    QToolBar,
    QWidget,
)

from gfetlab.app.connect import Finding
from gfetlab.app.starters import EXAMPLES
from gfetlab.basics.outputs import overall
from gfetlab.roles import Request
from gfetlab.storage.events import Event

from .bench_setup import BenchSetup
from .calibrator import Calibrator
from .endings import Endings
from .launcher import Launcher
from .marker import Marker
from .menus import add_menus
from .opener import Opener
from .outputs_off import OutputsOff
from .panels.bench import BenchPanel
from .panels.header import OFF_KEY, Header
from .panels.manual import ManualPanel, StripCharts
from .panels.model import ModelPanel
from .panels.recipe import RecipePanel
from .panels.runs import RunsPanel
from .panels.viewer import Viewer
from .preferences import Preferences
from .processes.analysis import AnalysisProcess
from .processes.bench import BenchProcess, RecordPiece, Started
from .processes.drafts import Checked
from .processes.jobs import Badge, Job
from .processes.messages import PointMessage
from .processes.serving import Failure
from .processes.wording import for_the_window
from .processes.worker import Worker
from .recipe_editor import RecipeEditor
from .run_manager import Ending, RunManager, State
from .widgets.notices import SHOWN, Notice, Question
from .widgets.theme import column, holding

_CLOSING = (
    "A run is in progress. Closing ramps the outputs to zero and ends it.\n\n"
    "Every finished point is saved, and the run can be resumed."
)
# A message stays in the status bar for this many milliseconds. The Events page keeps every event.
_MESSAGE_TIME = 15_000


def _leaves_chosen_unknown(ending: Ending, chosen: Badge) -> bool:
    """Whether the chosen bench should be asked for its state, which this job has not told."""
    if not ending.job.badge.agrees_with(chosen):
        return True
    # An instrument that has just failed would only run into its time-outs again.
    failed = ending.status.in_doubt or (ending.failure and ending.failure.of_an_instrument)
    return ending.outputs == "unknown" and not (failed or ending.job.kind == "safe")


class Window(QMainWindow):
    def __init__(
        self,
        workers: tuple[Worker[BenchProcess], Worker[AnalysisProcess]],
        settings: QSettings,
        bench: str | None = None,
    ) -> None:
        super().__init__(windowTitle="gfetlab", acceptDrops=True)
        self._analysis, self._preferences = workers[1], Preferences(settings)
        self._closing = False
        self._question: Question | None = None
        self._failure = ""
        self.manager = RunManager(workers[0])
        self.header, self.viewer = Header(self.manager), Viewer(self._analysis)
        self.notice, self.request = Notice(), Notice(dismissible=False)
        self.outputs_off = OutputsOff(self.manager, self.notice)
        self.recipe, self.runs = RecipePanel(), RunsPanel(self.manager)
        recent = self._preferences.text("benches").splitlines()
        self.bench = BenchPanel(recent)
        self.model = ModelPanel(self._analysis, self.viewer)
        self.editor = RecipeEditor(workers, self.recipe, self.bench, self.notice)
        self.opener = Opener(self._analysis, self.runs, self.viewer, self.notice)
        self.launcher = Launcher(self.manager, self.editor, self.runs, self.notice)
        self.marker = Marker(self._analysis, self.manager, self.viewer, self.notice)
        self.manual, self.strips = ManualPanel(self.manager, self.editor), StripCharts(self.manager)
        self.setup = BenchSetup(self._analysis, self.manager, self.bench, self.notice)
        self.calibrator = Calibrator(self.manager, self.bench)
        self.endings = Endings(self.launcher, self.opener, self.notice)
        self._arrange()
        add_menus(self)
        self._connect()
        self._recall(bench)

    @property
    def fault(self) -> str:
        """What went wrong with the latest job, and which outputs may still be on."""
        return "\n".join(filter(None, [self._failure, self.outputs_off.doubt]))

    def _arrange(self) -> None:
        bar = QToolBar(objectName="header", movable=False, styleSheet="QToolBar { border: none }")
        bar.layout().setContentsMargins(0, 0, 0, 0)
        bar.addWidget(self.header)
        self.addToolBar(bar)
        # The toolbar's own menu could hide the toolbar, and Outputs off with it.
        self.setContextMenuPolicy(Qt.NoContextMenu)
        self.tabs = QTabWidget(documentMode=True, usesScrollButtons=False)
        panels = {"Recipe": self.recipe, "Manual": self.manual, "Bench": self.bench}
        for title, panel in (panels | {"Runs": self.runs, "Model": self.model}).items():
            self.tabs.addTab(panel, title)
        self.side = QDockWidget("Side panel", self, objectName="side")
        self.side.setTitleBarWidget(QWidget())
        self.side.setFeatures(QDockWidget.DockWidgetClosable)
        self.side.setWidget(self.tabs)
        self.addDockWidget(Qt.LeftDockWidgetArea, self.side)
        self.pages = QStackedWidget()
        for page in (self.viewer, self.strips, self.setup.editor, self.calibrator.page):
            self.pages.addWidget(page)
        middle = column(
            self.pages, self.notice, self.outputs_off.alarm, self.request, margin=3, gap=4
        )
        middle.setStretch(0, 1)
        self.setCentralWidget(holding(middle))
        self.statusBar()
        self.viewer.tabs.setFocus()

    def reset_layout(self) -> None:
        self.side.show()
        letter = self.fontMetrics().horizontalAdvance("0")
        self.resizeDocks([self.side], [40 * letter], Qt.Horizontal)

    def _show_page(self) -> None:
        """The tab on the left decides what the middle shows, unless a calibration is at work."""
        tab, page = self.tabs.currentWidget(), self.viewer
        if self.calibrator.is_running or (tab is self.bench and self.calibrator.is_open):
            page = self.calibrator.page
        elif tab is self.bench and self.setup.is_open:
            page = self.setup.editor
        elif tab is self.manual:
            page = self.strips
        self.pages.setCurrentWidget(page)
        if tab is self.runs:
            self.opener.list_runs()

    def _on_turn(self) -> None:
        self.notice.withdraw(SHOWN)
        self.header.forget_progress()

    def _say(self, text: str) -> None:
        self.statusBar().showMessage(for_the_window(text), _MESSAGE_TIME)

    def _connect(self) -> None:
        self.header.start.clicked.connect(self.launcher.start)
        # It acts on the press, since a release may never come.
        self.header.off.pressed.connect(self.switch_off)
        self.outputs_off.made_safe.connect(self.editor.inspect)
        self.launcher.wanted.connect(self._enqueue)
        self.launcher.refused.connect(self._show_problem)
        self.marker.marked.connect(self._say)
        self.viewer.said.connect(self._say)
        self.viewer.turned.connect(self._on_turn)
        self.calibrator.toggled.connect(self._show_page)
        self.calibrator.report_wanted.connect(self.opener.browse)
        self.tabs.currentChanged.connect(self._show_page)
        self.setup.toggled.connect(self._show_page)
        self.setup.toggled.connect(self.editor.check)
        self.editor.bench_is_being_changed = self.setup.changes_chosen_bench
        self.viewer.stop_comparing.clicked.connect(self.runs.untick_all)
        self.viewer.failed.connect(self.opener.complain)
        self.editor.checked.connect(self._on_check)
        self.editor.inspected.connect(self._on_findings)
        self.editor.replaced.connect(self.preview)
        self.bench.chosen.connect(self._on_other_bench)
        self.opener.opened.connect(lambda path: self._say(f"Opening {path}"))
        self.opener.runs = lambda: self.bench.runs
        self.opener.recipe_taken.connect(self._use_recipe)
        for widget in self.strips.charts:
            widget.export_wanted.connect(partial(self.viewer.ask_to_export, widget))
        for saved in (self.viewer.saved, self.editor.saved):
            saved.connect(lambda path: self._say(f"Saved {path}"))
        self.manager.news.connect(self._take)
        self.manager.changed.connect(self._on_state)
        self.manager.began.connect(self._on_begin)
        self.manager.ended.connect(self._on_end)
        self._analysis.news.connect(self._on_analysis)
        QApplication.instance().installEventFilter(self)

    def _recall(self, bench: str | None) -> None:
        preferences, example = self._preferences, EXAMPLES["curves"]
        if not preferences.restore_layout(self):
            self.resize(0.9 * self.screen().availableSize())
            self.setWindowState(Qt.WindowMaximized)
            self.reset_layout()
        self.manager.queue, lost = preferences.queue()
        self.manager.changed.emit()
        self.bench.set_speed(preferences.text("speed"))
        self.bench.folder.setText(preferences.text("runs", str(Path("gfetlab-runs").absolute())))
        if remembered := preferences.recipe():
            self.editor.use(*remembered)
            self.editor.borrowed = preferences.borrowed()
            if preferences.text("recipe_unsaved"):
                self.editor.count_as_kept({})
        else:
            self.editor.borrow(example, steps=1)
            self.editor.wants_a_proposal = bench not in (None, example.bench)
        self.bench.choose(bench or preferences.text("simulated_bench", example.bench))
        last_bench = "" if bench else preferences.text("last_bench")
        self.opener.list_runs(partial(self.launcher.offer_to_go_on, lost, last_bench))

    def preview(self) -> None:
        self.tabs.setCurrentWidget(self.recipe)
        if self.opener.live is None or self.sender() is not self.editor:
            self.runs.turn_to(None)

    def _use_recipe(self, table: dict[str, Any]) -> None:
        self.editor.if_nothing_is_lost(lambda: self.editor.use(table, Path()))

    def _show_problem(self) -> None:
        self.tabs.setCurrentWidget(self.recipe)
        self.side.show()
        self.recipe.go_to_problem()

    def _on_other_bench(self) -> None:
        """Name the bench at once. Whether it is real is known when its file has been checked."""
        self.manager.choose(Badge(self.bench.bench))

    def _on_findings(self, findings: Sequence[Finding]) -> None:
        if not self.manager.busy:
            states = {each.role: each.outputs for each in findings if each.outputs}
            self.manager.know(overall(states) if states else "unknown")

    def _on_check(self, checked: Checked) -> None:
        before, now = self.manager.chosen, Badge(self.bench.bench, checked.simulated)
        self.manager.choose(now)
        if not now.agrees_with(before):
            self.editor.inspect()
        if self.viewer.source is None:
            self.viewer.refresh()

    def _on_analysis(self, news: object) -> None:
        if isinstance(news, Failure):
            again = {"Open everything again": self.opener.reopen_all}
            self.notice.tell(f"{news.text} It drew the plots; a run goes on.", "error", again)
        else:
            self._say(str(news))

    def _enqueue(self, job: Job) -> None:
        if not self._closing:
            self.notice.hide()
            if self.manager.busy and not self.manager.by_hand:
                self._say(f"{job.folder.name} is in the queue, on the Runs tab.")
            elif self.pages.currentWidget() is not self.viewer:
                self.tabs.setCurrentWidget(self.recipe)
            self.manager.submit(job)
            self._keep()

    def _keep(self) -> None:
        self._preferences.keep(self, self.editor)

    def switch_off(self) -> None:
        self.launcher.withdraw_question()
        self.outputs_off.press()

    def _take(self, news: object) -> None:
        job = self.manager.job
        assert job is not None
        if isinstance(news, Started):
            if job.bench == self.bench.bench:
                self.bench.show_in_use(news.identities)
            self.statusBar().clearMessage()
            if job.is_run:
                self.opener.live = job.folder
                self.opener.open_run(job.folder)
                self.viewer.set_live(str(job.folder))
        elif isinstance(news, RecordPiece):
            self.viewer.take_piece(news)
        elif isinstance(news, Request) and self.manager.state is State.ASKING:
            done = {"Done, go on": self.manager.answer}
            self.request.tell(news.text, "warning", done)
            QApplication.alert(self)
        elif isinstance(news, Event) and not job.is_run:
            self._say(news.text)
        elif isinstance(news, PointMessage | Event):
            self._analysis.ask(AnalysisProcess.take, str(job.folder), news)
            if str(job.folder) in (self.viewer.selection.source, *self.viewer.selection.overlays):
                self.viewer.refresh()
            # A message about a pause or the outputs would outlive its truth. The top bar has both.
            if isinstance(news, Event) and news.kind not in ("pause", "outputs"):
                self._say(f"{news.device}: {news.text}" if news.device else news.text)

    def _on_state(self) -> None:
        manager = self.manager
        kind = " (simulated)" if manager.shown.simulated else ""
        self.setWindowTitle(f"gfetlab: {manager.shown.title}{kind}")
        if manager.state is not State.ASKING:
            self.request.hide()
        self.notice.withdraw_unless(manager.outputs)
        self.viewer.set_paused(manager.state is State.PAUSED)
        self._preferences.keep_queue(manager.queue)

    def _may_use_chosen(self, job: Job) -> bool:
        """Another bench file may name the same instruments."""
        return job.bench == self.bench.bench or not job.is_built_in

    def _on_begin(self, job: Job) -> None:
        if job.kind == "calibrate":
            self.notice.hide()
        if self._may_use_chosen(job):
            self.bench.tell("In use.")

    def _on_end(self, ending: Ending) -> None:
        failure = ending.failure
        self._failure = failure.text if failure and not failure.stopped else ""
        self.opener.live = None
        self.viewer.set_live(None)
        self.endings.tell(ending)
        if self._may_use_chosen(ending.job):
            self.bench.tell("Not checked since it was last used.")
        self.outputs_off.take(ending)
        if ending.held_the_bench and self.fault:
            # The window stays open, so that the fault is seen.
            self._closing = False
            QApplication.alert(self)
        if self._closing:
            self.close()
        elif not self.manager.busy and _leaves_chosen_unknown(ending, self.manager.chosen):
            self.editor.check()
            self.editor.inspect(warn=False)

    def shut_down(self) -> None:
        """Close without asking, once the outputs are off."""
        self._closing = True
        self.manager.abort()
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.manager.busy:
            event.ignore()
            self._closing |= self.manager.state is State.STOPPING
            if not self._closing and not (self._question and self._question.isVisible()):
                stop, stay = "Ramp down and close", "Keep measuring"
                is_run = self.manager.job is not None and self.manager.job.is_run
                question = _CLOSING if is_run else "Closing ramps the outputs to zero."
                self._question = Question(self, question, stop, stay, self.shut_down)
            return
        self._closing = True
        self.runs.keep_note()
        self._keep()
        QApplication.instance().removeEventFilter(self)
        event.accept()

    def eventFilter(self, target: QObject, event: QEvent) -> bool:
        """Catch the key for Outputs off, which a shortcut would miss in a menu or a dialog.

        Also pass the wheel on from every field to what scrolls, so that it never edits one.
        """
        kind = event.type()
        if kind == QEvent.Wheel and isinstance(target, QAbstractSpinBox | QComboBox | QTabBar):
            event.ignore()
            return True
        if kind == QEvent.KeyPress and event.key() == OFF_KEY:
            if not event.isAutoRepeat():
                self.switch_off()
            return True
        return False

    def dragEnterEvent(self, event: QDropEvent) -> None:
        event.setAccepted(any(url.isLocalFile() for url in event.mimeData().urls()))

    def dropEvent(self, event: QDropEvent) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if paths[0].suffix == ".toml":
            self.editor.if_nothing_is_lost(lambda: self.editor.load(paths[0]))
        else:
            self.opener.open(paths)
