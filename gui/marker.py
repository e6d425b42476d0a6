"""Putting marks on a run's time axis, and correcting them."""

from pathlib import Path
from typing import Any

from PyQt5.QtCore import QObject, pyqtSignal

from gfetlab.analysis.tracking.marks import Mark, parse_dose
from gfetlab.basics.quantities import format_duration

from .panels.viewer import Viewer
from .processes.analysis import AnalysisProcess
from .processes.serving import Failure
from .processes.worker import Worker
from .run_manager import RunManager, State
from .widgets.fields import Field
from .widgets.notices import Notice, OptionsDialog, Question

_TOPIC = "marks"
_FIELDS = [
    Field("text", "What happened", "text", example="required"),
    Field("dose", "Dose", "text", example="none, or as in 10 nM"),
    Field("time", "Bench time", "quantity", "s", example="as in 90 s, or 12 min"),
]


class Marker(QObject):
    marked = pyqtSignal(str)

    def __init__(
        self, analysis: Worker[AnalysisProcess], manager: RunManager, viewer: Viewer, notice: Notice
    ) -> None:
        super().__init__(viewer)
        self._analysis, self._manager = analysis, manager
        self._viewer, self._panel, self._notice = viewer, viewer.marks, notice
        self._count = 0
        panel = self._panel
        panel.set.clicked.connect(self.mark)
        for field in (panel.text, panel.dose):
            field.returnPressed.connect(self.mark)
        panel.add.clicked.connect(lambda: self._ask_to_correct(self._shown_folder, None))
        for signal in (panel.correct.clicked, panel.list.itemActivated):
            signal.connect(lambda: self._ask_to_correct(self._shown_folder, panel.chosen))
        panel.remove.clicked.connect(self._ask_to_remove)
        panel.finish.clicked.connect(manager.finish)

    @property
    def _shown_folder(self) -> Path:
        source = self._viewer.source
        assert source is not None and source.folder is not None
        return source.folder

    def mark(self) -> None:
        """Mark the moment of the key press, however long the analysis takes to get to it."""
        panel, job, source = self._panel, self._manager.job, self._viewer.source
        if job and job.is_run and self._manager.state is not State.CONNECTING:
            folder, at = job.folder, self._manager.clock
        elif source and source.folder and source.status == "running":
            folder, at = source.folder, None
        else:
            self.marked.emit("There is no run going on to put a mark in.")
            return
        self._count += 1
        typed = {field: field.text().strip() for field in (panel.text, panel.dose)}
        dose = typed[panel.dose]
        text = typed[panel.text] or ("Dose" if dose else f"Mark {self._count}")
        # The fields are cleared now, so that a mark before the answer cannot repeat the dose.
        for field in typed:
            field.clear()

        def done(answer: tuple[Mark, str]) -> None:
            made, refusal = answer
            self._viewer.refresh()
            self._notice.withdraw(_TOPIC)
            self.marked.emit(f"Marked “{text}” at {format_duration(made.time)}.")
            if refusal:
                said = f"The moment is marked, but without its dose. {refusal}"
                again = {"Correct it": lambda: self._ask_to_correct(folder, made, (text, dose))}
                self._notice.tell(said, "warning", again, about=_TOPIC)

        def failed(failure: Failure) -> None:
            for field, words in typed.items():
                field.setText(field.text() or words)
            self._notice.tell(f"No mark was set. {failure.text}", "error", about=_TOPIC)

        self._analysis.ask(AnalysisProcess.mark, folder, text, dose, at, then=done, failed=failed)

    def _corrected(self) -> None:
        self._notice.withdraw(_TOPIC)
        self._viewer.refresh(at_once=True)

    def _ask_to_correct(
        self, folder: Path, old: Mark | None, typed: tuple[str, str] | None = None
    ) -> None:
        def submit(dialog: OptionsDialog, values: dict[str, Any]) -> None:
            def done(_: None) -> None:
                dialog.accept()
                self._corrected()

            missing = {key: "This is required." for key in ("text", "time") if not values.get(key)}
            if dialog.form.mark(missing) is None:
                self._analysis.ask(
                    AnalysisProcess.correct_mark,
                    folder,
                    old,
                    (values["text"], values.get("dose") or "", values["time"]),
                    then=done,
                    failed=lambda failure: dialog.refuse(failure.text),
                )

        given = {}
        if old is not None:
            dose = f"{old.dose.value:.12g} {old.dose.unit}" if old.dose else ""
            if old.dose and parse_dose(str(old.dose)) == old.dose:
                dose = str(old.dose)
            text, dose = typed or (old.text, dose)
            given = {"text": text, "dose": dose, "time": f"{old.time:.12g} s"}
        title = "A mark at an earlier time" if old is None else "Correct the mark"
        OptionsDialog(self._viewer.window(), title, _FIELDS, given, submit)

    def _ask_to_remove(self) -> None:
        folder, old = self._shown_folder, self._panel.chosen

        def remove() -> None:
            self._analysis.ask(
                AnalysisProcess.correct_mark,
                folder,
                old,
                None,
                then=lambda _: self._corrected(),
                failed=lambda failure: self._notice.tell(failure.text, "error", about=_TOPIC),
            )

        if old is not None:
            question = f"Remove the mark “{old.label}” at {format_duration(old.time)}?"
            Question(self._viewer.window(), question, "Remove it", "Keep it", remove)
