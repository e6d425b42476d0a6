"""The window as a whole: its panels, and what its buttons do to the bench."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QEvent, QObject, QSettings, Qt
from PyQt5.QtGui import QCloseEvent, QDropEvent, QKeySequence
from PyQt5.QtWidgets import QApplication, QDockWidget, QMainWindow, QTabWidget, QToolBar, QWidget

from gfetlab.app.connect import Finding
from gfetlab.app.starters import EXAMPLES
from gfetlab.roles import Request
from gfetlab.storage.events import Event
from gfetlab.storage.layout import REPORT_FILE, RUN_FILE, folder_name

from .opener import Opener
from .panels.bench import BenchPanel, bench_title
from .panels.header import OFF_KEY, Header
from .panels.model import ModelPanel
from .panels.recipe import RecipePanel
from .panels.runs import RunsPanel
from .panels.viewer import Viewer
from .preferences import Preferences
from .processes.analysis import AnalysisProcess
from .processes.bench import BenchProcess, Job, RecordPiece, Started
from .processes.drafts import Checked, Draft
from .processes.messages import Point
from .processes.serving import Failure
from .processes.worker import Worker
from .recipe_editor import RecipeEditor
from .run_manager import RunManager, State
from .widgets.fields import Field
from .widgets.notices import Notice, OptionsDialog, Question
from .widgets.theme import button, column, holding, row

_CLOSING = (
    "A run is in progress. Closing ramps the outputs to zero and ends it.\n\n"
    "Every finished point is saved, and the run can be resumed."
)
_REPLAY_FIELDS = [
    Field("speed", "Times real time", "quantity", example="as fast as it goes"),
    Field("band", "Band of the level", "pair", "Hz", rare=True, example="as it was"),
    Field("segments", "Welch segments", "integer", rare=True, example="as it was"),
    Field("model", "Model or card", "text", rare=True, example="as it was"),
]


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
        self.fault = ""
        """What went wrong with the latest run, until the bench is known to be safe."""
        self._off_wanted = False
        self._doubtful: str | None = None
        """The bench of a run that failed, whose outputs may be on."""
        self.manager = RunManager(workers[0])
        self.header, self.viewer = Header(self.manager), Viewer(self._analysis)
        self.notice, self.request = Notice(), Notice(dismissible=False)
        self.recipe, self.runs = RecipePanel(), RunsPanel(self.manager)
        recent = self._preferences.text("benches").splitlines()
        self.bench = BenchPanel(recent)
        self.model = ModelPanel(self._analysis, self.viewer)
        self.editor = RecipeEditor(workers, self.recipe, self.bench, self.notice)
        self.opener = Opener(self._analysis, self.runs, self.viewer, self.notice)
        self._arrange()
        self._add_menus()
        self._connect()
        self._recall(bench)

    def _dock(self, title: str, content: QWidget, side: Qt.DockWidgetArea) -> QDockWidget:
        dock = QDockWidget(title, self, objectName=title)
        dock.setWidget(content)
        self.addDockWidget(side, dock)
        return dock

    def _arrange(self) -> None:
        bar = QToolBar(objectName="header", movable=False, styleSheet="QToolBar { border: none }")
        bar.layout().setContentsMargins(0, 0, 0, 0)
        bar.addWidget(self.header)
        self.addToolBar(bar)
        # Its menu could hide Outputs off.
        self.setContextMenuPolicy(Qt.NoContextMenu)
        self.tabs = QTabWidget(documentMode=True)
        for title, panel in (("Recipe", self.recipe), ("Bench", self.bench), ("Runs", self.runs)):
            self.tabs.addTab(panel, title)
        files = row(
            button("Open recipe…", self.editor.ask_to_load),
            button("Save recipe…", self.editor.ask_to_save),
        )
        files.setContentsMargins(6, 0, 6, 4)
        self.recipe.layout().addLayout(files)
        self._docks = [
            self._dock("Measurement", self.tabs, Qt.LeftDockWidgetArea),
            self._dock("Model", self.model, Qt.RightDockWidgetArea),
        ]
        middle = column(self.request, self.notice, self.viewer, margin=3, gap=4)
        middle.setStretch(2, 1)
        self.setCentralWidget(holding(middle))
        self.statusBar()
        # Not on Start, where a stray space bar would press it.
        self.viewer.tabs.setFocus()

    def _reset_layout(self) -> None:
        for dock, side in zip(
            self._docks, (Qt.LeftDockWidgetArea, Qt.RightDockWidgetArea), strict=True
        ):
            dock.setFloating(False)
            self.addDockWidget(side, dock)
            dock.show()
        letter = self.fontMetrics().horizontalAdvance("0")
        self.resizeDocks(self._docks, [44 * letter, 38 * letter], Qt.Horizontal)

    def _add_menus(self) -> None:
        file = self.menuBar().addMenu("&File")
        file.addAction("Open &run…", self.opener.ask_for_run, QKeySequence.Open)
        file.addAction("Open other programs' &files…", self.opener.ask_for_data, "Ctrl+Shift+O")
        file.addAction("Open the re&port", self.opener.open_report, "Ctrl+R")
        file.addSeparator()
        file.addAction("&Open recipe…", self.editor.ask_to_load, "Ctrl+L")
        file.addAction("&Save recipe…", self.editor.ask_to_save, QKeySequence.Save)
        file.addSeparator()
        file.addAction("&Quit", self.close, "Ctrl+Q")
        examples = self.menuBar().addMenu("&Examples")
        for each in EXAMPLES.values():
            examples.addAction(each.title, lambda each=each: self.editor.use_example(each))
        examples.triggered.connect(self._preview)
        view = self.menuBar().addMenu("&View")
        view.addActions([dock.toggleViewAction() for dock in self._docks])
        view.addAction("&Preview of the recipe", self._preview)
        view.addAction("&Reset the layout", self._reset_layout)

    def _connect(self) -> None:
        self.header.start.clicked.connect(lambda: self.editor.check(self._submit))
        # On the press: a release may never come.
        self.header.off.pressed.connect(self.outputs_off)
        self.runs.resume.clicked.connect(self._resume_current)
        self.runs.replay.clicked.connect(self._ask_to_replay)
        self.viewer.failed.connect(self.opener.complain)
        self.editor.checked.connect(self._on_check)
        self.opener.runs = lambda: self.bench.runs
        self.opener.recipe_taken.connect(self._use_recipe)
        for saved in (self.viewer.saved, self.editor.saved):
            saved.connect(lambda path: self.statusBar().showMessage(f"Saved {path}"))
        self.manager.news.connect(self._take)
        self.manager.changed.connect(self._on_state)
        self.manager.ended.connect(self._on_end)
        self._analysis.news.connect(self._on_analysis)
        QApplication.instance().installEventFilter(self)

    def _recall(self, bench: str | None) -> None:
        preferences, example = self._preferences, EXAMPLES["noise"]
        if not preferences.restore_layout(self):
            self.resize(0.9 * self.screen().availableSize())
            self.setWindowState(Qt.WindowMaximized)
            self._reset_layout()
        self.bench.set_speed(preferences.text("speed"))
        self.bench.folder.setText(preferences.text("runs", str(Path("gfetlab-runs").absolute())))
        if remembered := preferences.recipe():
            self.editor.use(*remembered)
        else:
            self.editor.load(example.recipe)
            self.editor.path = None
        self.bench.choose(bench or preferences.text("simulated_bench", example.bench))

    def _preview(self) -> None:
        self.tabs.setCurrentWidget(self.recipe)
        self.runs.turn_to(None)

    def _use_recipe(self, table: dict[str, Any]) -> None:
        self.editor.use(table, Path())
        self.tabs.setCurrentWidget(self.recipe)

    def _on_check(self, checked: Checked) -> None:
        if self.manager.job is None:
            self.header.show_bench(bench_title(self.bench.bench), checked.simulated)
        if self.viewer.source is None:
            self.viewer.refresh()

    def _on_analysis(self, news: object) -> None:
        if isinstance(news, Failure):
            again = {"Open everything again": self.opener.reopen_all}
            self.notice.tell(f"{news.text} It drew the plots; a run goes on.", "error", again)
        else:
            self.statusBar().showMessage(str(news))

    def _new_folder(self, parent: Path, name: str) -> Path:
        taken = [job.folder for job in [self.manager.job, *self.manager.queue] if job]
        names = (parent.resolve() / (name + f"-{n}" * (n > 1)) for n in count(1))
        return next(path for path in names if not path.exists() and path not in taken)

    def _submit(self, draft: Draft, checked: Checked) -> None:
        recipe, size = checked.recipe, checked.estimate
        if checked.problems or recipe is None or size is None:
            self.tabs.setCurrentWidget(self.recipe)
            self._docks[0].show()
            self.recipe.go_to_problem()
            self.notice.tell("Nothing was started: correct what is marked in red.", "error")
            return
        name = folder_name(recipe.wafer.name if recipe.wafer else recipe.device.name)
        folder = self._new_folder(draft.runs, f"{datetime.now():%Y-%m-%d-%H%M}-{name}")
        speed = self.bench.speed if checked.takes_speed else None
        job = Job("run", folder, draft.bench, recipe, speed=speed, points=size.points)
        self._enqueue(replace(job, seconds=size.seconds))
        self._preferences.keep(self, self.editor)

    def _enqueue(self, job: Job) -> None:
        if not self._closing:
            self.notice.hide()
            if self.manager.busy:
                self.statusBar().showMessage(f"{job.folder.name} is in the queue, on the Runs tab.")
            self.manager.submit(job)

    def _resume_current(self) -> None:
        if (source := self.runs.current) and source.folder:
            self._enqueue(Job("resume", source.folder, source.bench_file))

    def _ask_to_replay(self) -> None:
        if not ((source := self.runs.current) and (original := source.folder)):
            return

        def submit(dialog: OptionsDialog, values: dict[str, Any]) -> None:
            folder = self._new_folder(self.bench.runs, f"{source.name}-replay")
            self._enqueue(Job("replay", folder, original=original, options=values))
            dialog.accept()

        speed = {"speed": self.bench.speed}
        OptionsDialog(self, f"Replay {source.name}", _REPLAY_FIELDS, speed, submit)

    def outputs_off(self) -> None:
        """A run ramps its own outputs down. Otherwise they are brought down from where they are."""
        self.editor.cancel_start()
        if self.manager.job is not None:
            self._off_wanted = True
            self.manager.abort()
        elif not self.manager.busy:
            self.manager.make_safe(self._doubtful or self.bench.bench, self._on_safe)

    def _on_safe(self, outcome: Sequence[Finding] | Failure, cause: str = "") -> None:
        if isinstance(outcome, Failure):
            problems = [outcome.text]
        else:
            problems = [f"{each.role}: {each.text}" for each in outcome if not each.ok]
        bench, self._doubtful = self._doubtful or self.bench.bench, None
        if problems:
            self.fault = "The outputs may still be on. " + " ".join(problems)
            self.notice.tell(self.fault, "error")
            self._closing = False
        else:
            self.header.show_levels(0.0, 0.0)
            safe = f"Every output of {bench_title(bench)} is at zero and off."
            self.notice.tell(f"{cause} {safe}".strip(), "warning" if cause else "note")
            self.fault = ""
            self.editor.inspect()
        if self._closing:
            self.close()

    def _take(self, news: object) -> None:
        job = self.manager.job
        assert job is not None
        if isinstance(news, Started):
            self.header.show_bench(bench_title(job.bench or job.kind), news.simulated)
            if job.bench == self.bench.bench:
                self.bench.show_in_use(news.identities)
            self.statusBar().clearMessage()
            self.opener.live = job.folder
            self.opener.open_run(job.folder)
            self.viewer.set_live(str(job.folder))
        elif isinstance(news, RecordPiece):
            self.viewer.take_piece(news)
        elif isinstance(news, Request) and self.manager.state is State.ASKING:
            done = {"Done, go on": self.manager.answer}
            self.request.tell(f"The outputs are off. {news.text}", "warning", done)
            QApplication.alert(self)
        elif isinstance(news, Point | Event):
            self._analysis.ask(AnalysisProcess.take, str(job.folder), news)
            if str(job.folder) in (self.viewer.selection.source, *self.viewer.selection.overlays):
                self.viewer.refresh()
            if isinstance(news, Event):
                self.statusBar().showMessage(f"{news.device}: " * bool(news.device) + news.text)

    def _on_state(self) -> None:
        if self.manager.state is not State.ASKING:
            self.request.hide()
        self.bench.check.setEnabled(not self.manager.busy)

    def _on_end(self, job: Job, failure: Failure | None) -> None:
        began, self.opener.live = self.opener.live is not None, None
        off_wanted, self._off_wanted = self._off_wanted, False
        self.viewer.set_live(None)
        self.fault = ""
        self._on_check(self.editor.latest)
        if (job.folder / RUN_FILE).exists():
            self.opener.open_run(job.folder, show=False)
        again = replace(job, kind="resume", recipe=None, points=0, seconds=None)
        actions = {"Resume": lambda: self._enqueue(again)} if began and job.kind != "replay" else {}
        if failure is None:
            report = {"Open the report": lambda: self.opener.browse(job.folder / REPORT_FILE)}
            self.notice.tell(f"{job.folder.name} is complete.", "note", report)
        elif failure.stopped:
            saved = "The outputs are off, and every finished point is saved."
            self.notice.tell(
                f"Stopped. {saved if began else 'Nothing was touched.'}", "note", actions
            )
        else:
            if "--as-started" in failure.text:
                actions = {
                    "Resume as started": lambda: self._enqueue(
                        replace(job, options={"as_started": True})
                    )
                }
            self.notice.tell(failure.text, "error", actions)
            self._doubtful, self.fault = job.bench if began else None, failure.text
            self._closing &= not began
            QApplication.alert(self)
        if began and job.bench == self.bench.bench:
            self.bench.tell("Not checked since the last run.")
        if failure and failure.crashed and job.bench:
            self._doubtful = job.bench
            self.manager.make_safe(job.bench, partial(self._on_safe, cause=failure.text))
        elif off_wanted and not self.fault and not (began and job.bench == self.bench.bench):
            # That job never held the chosen bench, whose outputs may be on from before.
            self.outputs_off()
        if self._closing:
            self.close()

    def shut_down(self) -> None:
        """Close without asking, once the outputs are off."""
        self._closing = True
        self.manager.queue.clear()
        self.manager.abort()
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.manager.busy:
            event.ignore()
            self._closing |= self.manager.state is State.STOPPING
            if not self._closing and not (self._question and self._question.isVisible()):
                stop, stay = "Ramp down and close", "Keep measuring"
                self._question = Question(self, _CLOSING, stop, stay, self.shut_down)
            return
        self._closing = True
        self._preferences.keep(self, self.editor)
        QApplication.instance().removeEventFilter(self)
        event.accept()

    def eventFilter(self, target: QObject, event: QEvent) -> bool:
        """A shortcut would be deaf while a menu or a dialog is open."""
        if event.type() == QEvent.KeyPress and event.key() == OFF_KEY:
            if not event.isAutoRepeat():
                self.outputs_off()
            return True
        return False

    def dragEnterEvent(self, event: QDropEvent) -> None:
        event.setAccepted(any(url.isLocalFile() for url in event.mimeData().urls()))

    def dropEvent(self, event: QDropEvent) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if paths[0].suffix == ".toml":
            self.editor.load(paths[0])
        else:
            self.opener.open(paths)
