"""Setting up a bench: from a template or a file to a tested and saved one."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QObject, QTimer, pyqtSignal

from gfetlab.app.starters import BENCHES, BUILT_IN
from gfetlab.basics.schema import LARGEST_FILE, parse_toml
from gfetlab.basics.textfile import read_text
from gfetlab.errors import InputError, explain

from .panels.bench import BenchPanel
from .panels.bench_editor import BenchEditor
from .processes.analysis import AnalysisProcess
from .processes.drafts import Table, save_table, with_files_from
from .processes.jobs import Job
from .processes.worker import Worker
from .run_manager import Ending, RunManager
from .widgets.notices import BENCH_STATE, Notice, Question
from .widgets.theme import TYPING, ask_where_to_save


class BenchSetup(QObject):
    toggled = pyqtSignal()

    def __init__(
        self,
        analysis: Worker[AnalysisProcess],
        manager: RunManager,
        panel: BenchPanel,
        notice: Notice,
    ) -> None:
        super().__init__(panel)
        self._analysis = analysis
        self._manager, self._panel, self._notice = manager, panel, notice
        self.editor, self.is_open = BenchEditor(), False
        self._path: Path | None = None
        self._as_loaded: Table = {}
        self._as_tested: Table = {}
        self._tried = False
        """Whether the form has been tested or saved, from when on an empty field is a mistake."""
        self._typing = QTimer(self, singleShot=True, interval=TYPING)
        self._typing.timeout.connect(self.check)
        self.editor.changed.connect(self._typing.start)
        self.editor.test.clicked.connect(lambda: self.check(manager.unless_stopped(self._test)))
        self.editor.save.clicked.connect(lambda: self.check(self._ask_to_save))
        self.editor.leave.clicked.connect(lambda: self.if_nothing_is_lost(self._close))
        for each in BENCHES.values():
            panel.templates.addAction(each.title, partial(self._ask_to_open, each.bench, True))
        panel.edit.clicked.connect(lambda: self._ask_to_open(Path(panel.bench), new=False))
        manager.changed.connect(self._enable)
        manager.ended.connect(self._show_test)
        panel.chosen.connect(self._enable)

    @property
    def settled(self) -> bool:
        return not self._typing.isActive()

    def _enable(self) -> None:
        busy, bench = self._manager.busy, self._panel.bench
        own = bench is not None and not bench.startswith(BUILT_IN)
        self._panel.edit.setEnabled(own)
        self._panel.calibrate.setEnabled(own and not busy)
        self._panel.check.setEnabled(not busy)
        self.editor.test.setEnabled(not busy)
        # The voltages on the Manual tab belong to the bench that it holds.
        for each in (self._panel.benches, self._panel.open):
            each.setEnabled(not self._manager.by_hand)

    def changes_chosen_bench(self) -> bool:
        """Whether the form shows other keys than the chosen file has, such as narrower limits."""
        of_the_chosen = self._path is not None and str(self._path) == self._panel.bench
        return self.is_open and of_the_chosen and self.editor.read()[0] != self._as_loaded

    def if_nothing_is_lost(self, then: Callable[[], object]) -> None:
        if self.is_open and self.editor.read()[0] != self._as_loaded:
            question = "The bench's form has changes that are not saved."
            Question(self._panel.window(), question, "Discard them", "Keep them", then)
        else:
            then()

    def _ask_to_open(self, path: Path, new: bool) -> None:
        self.if_nothing_is_lost(lambda: self._open(path, new))

    def _open(self, path: Path, new: bool) -> None:
        try:
            table = parse_toml(read_text(path, LARGEST_FILE), path)
        except InputError as error:
            self._notice.tell(str(error), "error", about=BENCH_STATE)
            return
        if new:
            # A template's address may well belong to some other instrument here.
            table = _without_addresses(table)
        title = "A new bench: give its addresses, and limits that your device can take."
        self.editor.load(table, path.parent, title if new else str(path))
        self._path, self._tried = None if new else path, not new
        self._as_loaded, self.is_open = self.editor.read()[0], True
        self.toggled.emit()

    def _close(self) -> None:
        self.is_open = False
        self.toggled.emit()

    def check(self, then: Callable[[Table], None] | None = None) -> None:
        self._typing.stop()
        self._tried |= then is not None
        table, unreadable = self.editor.read()
        from_here = with_files_from(table, self.editor.folder.resolve(), Path.cwd())

        def take(problems: dict[str, str]) -> None:
            if table != self.editor.read()[0]:
                return
            problems = problems | unreadable
            spared = set() if then or self._tried else self.editor.unfilled() & problems.keys()
            shown = {place: text for place, text in problems.items() if place not in spared}
            first = self.editor.mark(shown, waiting=bool(spared))
            if then is not None and not problems:
                then(from_here)
            elif then is not None and first is not None:
                self.editor.scroll.show_soon(first)
                first.setFocus()

        self._analysis.ask(
            AnalysisProcess.check_bench, from_here, then=take, failed=lambda f: take({"": f.text})
        )

    def _test(self, table: Table) -> None:
        if self._manager.busy:
            self.editor.tell("The bench is in use.", bad=True)
            return
        self._as_tested = self.editor.read()[0]
        self.editor.tell("Asking the instruments…")
        self._manager.submit(Job("test", table=table, simulated="simulation" in table))

    def _show_test(self, ending: Ending) -> None:
        if ending.job.kind != "test":
            return
        if ending.failure is not None:
            self.editor.tell(ending.failure.text, bad=True)
        elif self._as_tested == self.editor.read()[0]:
            self.editor.show_findings(ending.findings)

    def _ask_to_save(self, table: Table) -> None:
        def save(path: Path) -> None:
            try:
                save_table(table, Path.cwd(), path)
            except OSError as error:
                self.editor.tell(f"Cannot write {path}: {error.strerror or explain(error)}.", True)
                return
            self._close()
            self._panel.choose(str(path))

        start = self._path or Path("bench.toml")
        ask_where_to_save(self.editor, "Save the bench", start, "Bench files (*.toml)", save)


def _without_addresses(table: Table) -> Table:
    return {
        key: _without_addresses(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if key not in ("address", "adapter", "server")
    }
