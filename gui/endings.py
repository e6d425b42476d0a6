"""What is said when a job has ended, and what is offered next."""

from dataclasses import replace
from functools import partial

from gfetlab.storage.layout import REPORT_FILE, RUN_FILE

from .launcher import Launcher
from .opener import Opener
from .panels.bench import BenchPanel
from .processes.bench import Job
from .processes.messages import SourceInfo
from .processes.serving import Failure
from .widgets.notices import Actions, Notice


class Endings:
    def __init__(
        self,
        launcher: Launcher,
        opener: Opener,
        bench: BenchPanel,
        notice: Notice,
    ) -> None:
        self._opener, self._bench, self._notice = opener, bench, notice
        self._start = launcher.wanted.emit

    def tell(self, job: Job, failure: Failure | None, began: bool) -> None:
        if job.is_run and (job.folder / RUN_FILE).exists():
            self._opener.open_run(job.folder, False, None if failure else self._tell_of_run)
        if failure is None:
            if job.kind == "calibrate":
                self._tell_of_calibration(job)
            return
        again = replace(job, kind="resume", recipe=None, points=0, seconds=None)
        resumable = began and job.kind in ("run", "resume")
        actions: Actions = {"Resume": partial(self._start, again)} if resumable else {}
        if not failure.stopped:
            if "--as-started" in failure.text:
                as_started = replace(job, options={"as_started": True})
                actions = {"Resume as started": partial(self._start, as_started)}
            self._notice.tell(failure.text, "error", actions)
        elif job.is_run:
            said = "Every finished point is saved." if began else "Nothing was touched."
            self._notice.tell(f"Stopped. {said}", "note", actions)

    def _tell_of_run(self, run: SourceInfo) -> None:
        """From the folder, which knows of every device that was left."""
        assert run.folder is not None
        report = {"Open the report": partial(self._opener.browse, run.folder / REPORT_FILE)}
        if run.left_early:
            self._notice.tell(f"{run.left_early} {run.name} has ended.", "warning", report)
        elif self._notice.isHidden() or self._notice.objectName() == "note":
            self._notice.tell(f"{run.name} is complete.", "note", report)

    def _tell_of_calibration(self, job: Job) -> None:
        actions = {
            "Open the report": partial(self._opener.browse, job.folder.with_suffix(".html")),
            "Use it": partial(self._bench.choose, str(job.folder)),
        }
        self._notice.tell(f"The calibrated bench is {job.folder.name}.", "note", actions)
