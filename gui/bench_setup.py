"""Setting up a bench: from a template or a file to a tested, saved and calibrated one."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QObject, QTimer, pyqtSignal

from gfetlab.app.starters import BENCHES, BUILT_IN
from gfetlab.basics.quantities import parse_quantity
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
from .widgets.fields import Field
from .widgets.notices import Notice, OptionsDialog, Question
from .widgets.theme import TYPING, ask_where_to_save, say

_CALIBRATION_FIELDS = [
    Field("resistor", "The resistor", "quantity", "ohm", example="as in 1 kohm"),
    Field("out", "New bench file", "text", example="required"),
]
_BEFORE_CALIBRATING = (
    "1. Take the device off the bench: the sources will be driven.\n"
    "2. Put a resistor that you know well, near the device's own resistance, from drain to source."
    "\n3. Press OK. You are asked, at zero bias, whenever a wire must move.\n\n"
    "What is found goes into a new bench file. This one is not changed."
)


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
        self._typing = QTimer(self, singleShot=True, interval=TYPING)
        self._typing.timeout.connect(self.check)
        self.editor.changed.connect(self._typing.start)
        self.editor.test.clicked.connect(lambda: self.check(manager.unless_stopped(self._test)))
        self.editor.save.clicked.connect(lambda: self.check(self._ask_to_save))
        self.editor.leave.clicked.connect(lambda: self.if_nothing_is_lost(self._close))
        for each in BENCHES.values():
            panel.templates.addAction(each.title, partial(self._ask_to_open, each.bench, True))
        panel.edit.clicked.connect(lambda: self._ask_to_open(Path(panel.bench), new=False))
        panel.calibrate.clicked.connect(self._ask_to_calibrate)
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
        self._panel.choosing.setEnabled(not self._manager.by_hand)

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
            self._notice.tell(str(error), "error")
            return
        if new:
            # A template's address may well belong to some other instrument here.
            table = _without_addresses(table)
        title = "A new bench: give its addresses, and limits that your device can take."
        self.editor.load(table, path.parent, title if new else str(path))
        self._path = None if new else path
        self._as_loaded, self.is_open = self.editor.read()[0], True
        self.toggled.emit()

    def _close(self) -> None:
        self.is_open = False
        self.toggled.emit()

    def check(self, then: Callable[[Table], None] | None = None) -> None:
        self._typing.stop()
        table, unreadable = self.editor.read()
        from_here = with_files_from(table, self.editor.folder.resolve(), Path.cwd())

        def take(problems: dict[str, str]) -> None:
            if table != self.editor.read()[0]:
                return
            problems = problems | unreadable
            first = self.editor.mark(problems)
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

    def _ask_to_calibrate(self) -> None:
        chosen = self._manager.chosen
        bench = Path(chosen.name)

        def submit(dialog: OptionsDialog, values: dict[str, Any]) -> None:
            out, problems = bench.parent / values.get("out", ""), {}
            try:
                if not parse_quantity(values.get("resistor", 0), "ohm") > 0:
                    raise InputError("Give the resistor's value.")
            except InputError as error:
                problems["resistor"] = str(error)
            if out.exists():
                problems["out"] = "Give a name that no file has yet."
            dialog.form.mark(problems)
            if self._manager.busy:
                dialog.refuse("The bench is in use.")
            elif not chosen.agrees_with(self._manager.chosen):
                dialog.refuse(f"Another bench than {chosen.title} has been chosen meanwhile.")
            elif not problems:
                options = {"resistor": values["resistor"]}
                self._notice.hide()
                simulated = self._manager.chosen.simulated
                job = Job("calibrate", out, chosen.name, options=options, simulated=simulated)
                self._manager.submit(job)
                dialog.accept()

        values = {"out": f"{bench.stem}-calibrated.toml"}
        title = f"Calibrate {bench.name}"
        dialog = OptionsDialog(self._panel.window(), title, _CALIBRATION_FIELDS, values, submit)
        say(dialog.note, _BEFORE_CALIBRATING)


def _without_addresses(table: Table) -> Table:
    return {
        key: _without_addresses(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if key not in ("address", "adapter", "server")
    }
