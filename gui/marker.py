"""Putting a mark on the time axis of the run that is going on."""

from PyQt5.QtCore import QObject, pyqtSignal

from gfetlab.basics.quantities import format_duration

from .panels.viewer import Viewer
from .processes.analysis import AnalysisProcess
from .processes.serving import Failure
from .processes.worker import Worker
from .run_manager import RunManager, State
from .widgets.notices import Notice


class Marker(QObject):
    marked = pyqtSignal(str)

    def __init__(
        self, analysis: Worker[AnalysisProcess], manager: RunManager, viewer: Viewer, notice: Notice
    ) -> None:
        super().__init__(viewer)
        self._analysis, self._manager = analysis, manager
        self._viewer, self._notice = viewer, notice
        self._count = 0
        viewer.set_mark.clicked.connect(self.mark)
        for field in (viewer.mark_text, viewer.dose):
            field.returnPressed.connect(self.mark)

    def mark(self) -> None:
        """Mark the moment of the key press, however long the analysis takes to get to it."""
        viewer, job, source = self._viewer, self._manager.job, self._viewer.source
        if job and job.is_run and self._manager.state is not State.CONNECTING:
            folder, at = job.folder, self._manager.clock
        elif source and source.folder and source.status == "running":
            folder, at = source.folder, None
        else:
            self._notice.tell("There is no run going on to put a mark in.", "note")
            return
        self._count += 1
        typed = {field: field.text().strip() for field in (viewer.mark_text, viewer.dose)}
        dose = typed[viewer.dose] or None
        text = typed[viewer.mark_text] or ("Dose" if dose else f"Mark {self._count}")
        # The fields are cleared now, so that a mark before the answer cannot repeat the dose.
        for field in typed:
            field.clear()

        def done(time: float) -> None:
            viewer.refresh()
            self.marked.emit(f"Marked “{text}” at {format_duration(time)}.")

        def failed(failure: Failure) -> None:
            for field, words in typed.items():
                field.setText(field.text() or words)
            self._notice.tell(f"No mark was set. {failure.text}", "error")

        self._analysis.ask(AnalysisProcess.mark, folder, text, dose, at, then=done, failed=failed)
