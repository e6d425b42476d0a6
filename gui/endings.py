"""What is said when a job has ended, and what is offered next."""

from dataclasses import replace
from functools import partial

from gfetlab.storage.layout import REPORT_FILE, RUN_FILE

from .launcher import Launcher
from .opener import Opener
from .panels.bench import BenchPanel
from .processes.jobs import Job
from .processes.messages import SourceInfo
from .processes.serving import Failure
from .run_manager import Ending
from .widgets.notices import Actions, Notice


class Endings:
    def __init__(
        self, launcher: Launcher, opener: Opener, bench: BenchPanel, notice: Notice
    ) -> None:
        self._launcher, self._opener, self._bench, self._notice = launcher, opener, bench, notice

    def tell(self, ending: Ending) -> None:
        job, failure = ending.job, ending.failure
        # The bench's form tells of a test, and the alarm of outputs that did not go off.
        if job.kind in ("test", "safe"):
            return
        if job.is_run and (job.folder / RUN_FILE).exists():
            self._opener.open_run(job.folder, False, None if failure else self._tell_of_run)
        if failure is None:
            if job.kind == "calibrate":
                self._tell_of_calibration(job)
        elif not failure.stopped:
            text = failure.text
            if failure.of_an_instrument and ending.outputs == "off":
                # The fault may tell of a ramp down that failed, and that succeeded later.
                text = f"It ended with the outputs off, after this fault: {text}"
            self._notice.tell(text, "error", self._ways_to_resume(ending, failure))
        elif job.is_run:
            kept = "Every finished point is saved." if ending.connected else "Nothing was touched."
            self._notice.tell(f"Stopped. {kept}", "note", self._ways_to_resume(ending, failure))

    def _ways_to_resume(self, ending: Ending, failure: Failure) -> Actions:
        job = ending.job
        if failure.files_changed:
            as_started = replace(job, options={"as_started": True})
            return {"Resume as started": partial(self._launcher.resume, as_started)}
        # While an output may be on, the next thing to do is to switch it off.
        if job.kind in ("run", "resume") and ending.connected and ending.outputs == "off":
            again = replace(job, kind="resume", recipe=None, points=0, seconds=None)
            return {"Resume": partial(self._launcher.resume, again)}
        return {}

    def _tell_of_run(self, run: SourceInfo) -> None:
        """Tell how a run ended, from its folder, which lists every device that was left."""
        assert run.folder is not None
        report = {"Open the report": partial(self._opener.browse, run.folder / REPORT_FILE)}
        if run.left_early:
            self._notice.tell(f"{run.left_early} {run.name} has ended.", "warning", report)
        elif not self._notice.is_urgent:
            self._notice.tell(f"{run.name} is complete.", "note", report)

    def _tell_of_calibration(self, job: Job) -> None:
        actions = {
            "Open the report": partial(self._opener.browse, job.folder.with_suffix(".html")),
            "Use it": partial(self._bench.choose, str(job.folder)),
        }
        self._notice.tell(f"The calibrated bench is {job.folder.name}.", "note", actions)
