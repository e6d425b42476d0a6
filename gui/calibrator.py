"""Calibrating the chosen bench, from the resistor's value to the new bench file."""

from itertools import chain, count
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QObject, pyqtSignal

from gfetlab.basics.uncertain import parse_uncertain
from gfetlab.errors import InputError
from gfetlab.roles import RESISTOR, Request

from .panels.bench import BenchPanel
from .panels.calibration import CalibrationPage
from .processes.bench import CalibrationFound, CalibrationSteps
from .processes.jobs import Job
from .processes.wording import for_the_window
from .run_manager import Ending, RunManager, State
from .widgets.fields import Field
from .widgets.notices import OptionsDialog

_FIELDS = [
    Field("resistor", "The resistor", "quantity", "ohm", example="as in 1k, or 1k +- 0.1 %"),
    Field("out", "New bench file", "text", example="required"),
]
_BEFORE = (
    "Take the device off the bench: the sources will be driven. Have a resistor at hand that you "
    "know well, near the device's own resistance. You are asked, at zero bias, whenever a wire "
    "must move.\n\nWhat is found goes into a new bench file. This one is not changed."
)


def _is_taken(path: Path) -> bool:
    return path.exists() or path.with_suffix(".html").exists()


def _free_name(bench: Path) -> str:
    stem = f"{bench.stem.partition('-calibrated')[0]}-calibrated"
    names = chain([f"{stem}.toml"], (f"{stem}-{number}.toml" for number in count(2)))
    return next(name for name in names if not _is_taken(bench.parent / name))


class Calibrator(QObject):
    toggled = pyqtSignal()
    report_wanted = pyqtSignal(object)

    def __init__(self, manager: RunManager, panel: BenchPanel) -> None:
        super().__init__(panel)
        self._manager, self._panel = manager, panel
        self.page, self.is_open = CalibrationPage(), False
        self._written = Path()
        panel.calibrate.clicked.connect(self._ask)
        manager.began.connect(self._on_begin)
        manager.news.connect(self._take)
        manager.changed.connect(lambda: self.page.show_waiting(manager.state is State.ASKING))
        manager.ended.connect(self._on_end)
        self.page.leave.clicked.connect(lambda: self._set_open(False))
        self.page.use.clicked.connect(self._use)
        self.page.report.clicked.connect(
            lambda: self.report_wanted.emit(self._written.with_suffix(".html"))
        )

    @property
    def is_running(self) -> bool:
        return self._manager.job is not None and self._manager.job.kind == "calibrate"

    def _set_open(self, wanted: bool) -> None:
        self.is_open = wanted
        self.toggled.emit()

    def _use(self) -> None:
        self._set_open(False)
        self._panel.choose(str(self._written))

    def _on_begin(self, job: Job) -> None:
        if job.kind == "calibrate":
            self._written = job.folder
            self.page.begin(job.badge.title)
            self._set_open(True)
        elif job.is_run:
            self._set_open(False)

    def _take(self, news: object) -> None:
        if isinstance(news, CalibrationSteps):
            self.page.plan(news.instructions)
        elif isinstance(news, Request) and news.action == RESISTOR:
            self.page.next_step()
            self.page.show_waiting(True)
        elif isinstance(news, CalibrationFound):
            self.page.show_found(news, self._written.name)

    def _on_end(self, ending: Ending) -> None:
        if ending.job.kind == "calibrate" and (failure := ending.failure):
            self.page.show_failure("Stopped." if failure.stopped else for_the_window(failure.text))

    def _ask(self) -> None:
        chosen = self._manager.chosen
        bench = Path(chosen.name)

        def submit(dialog: OptionsDialog, values: dict[str, Any]) -> None:
            out, problems = bench.parent / values.get("out", ""), {}
            try:
                if not parse_uncertain(values.get("resistor", 0), "ohm") > 0:
                    raise InputError("Give the resistor's value.")
            except InputError as error:
                problems["resistor"] = str(error)
            if _is_taken(out):
                problems["out"] = "Give a name that no file has yet."
            dialog.form.mark(problems)
            if self._manager.busy:
                dialog.refuse("The bench is in use.")
            elif not chosen.agrees_with(self._manager.chosen):
                dialog.refuse(f"Another bench than {chosen.title} has been chosen meanwhile.")
            elif not problems:
                options, simulated = (
                    {"resistor": values["resistor"]},
                    self._manager.chosen.simulated,
                )
                job = Job("calibrate", out, chosen.name, options=options, simulated=simulated)
                self._manager.submit(job)
                dialog.accept()

        title, values = f"Calibrate {bench.name}", {"out": _free_name(bench)}
        OptionsDialog(self._panel.window(), title, _FIELDS, values, submit).tell(_BEFORE)
