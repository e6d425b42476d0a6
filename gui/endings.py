"""What is said when a job has ended, and what is offered next."""

from dataclasses import replace
from functools import partial

from gfetlab.storage.layout import REPORT_FILE, RUN_FILE

from .launcher import Launcher
from .opener import Opener
from .processes.messages import SourceInfo
from .processes.serving import Failure
from .run_manager import Ending
from .widgets.notices import SHOWN, Actions, Notice


class Endings:
    def __init__(self, launcher: Launcher, opener: Opener, notice: Notice) -> None:
        self._launcher, self._opener, self._notice = launcher, opener, notice

    def tell(self, ending: Ending) -> None:
        job, failure = ending.job, ending.failure
        # The bench's form tells of a test, and the alarm of outputs that did not go off.
        if job.kind in ("test", "safe"):
            return
        if job.is_run and (job.folder / RUN_FILE).exists():
            self._opener.open_run(job.folder, False, None if failure else self._tell_of_run)
        # A calibration's own page tells of it.
        if failure is None or (job.kind == "calibrate" and ending.outputs == "off"):
            return
        if not failure.stopped:
            text = failure.text
            if failure.of_an_instrument and ending.outputs == "off":
                # The fault may tell of a ramp down that failed, and that succeeded later.
                text = f"It ended with the outputs off, after this fault: {text}"
            self._notice.tell(text, "error", self._ways_to_resume(ending, failure))
        elif job.is_run:
            kept = "Every finished point is saved." if ending.connected else "Nothing was touched."
            ways = self._ways_to_resume(ending, failure)
            self._notice.tell(f"{job.folder.name} was stopped. {kept}", "note", ways, about=SHOWN)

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
            self._notice.tell(
                f"{run.left_early} {run.name} has ended.", "warning", report, about=SHOWN
            )
        elif not self._notice.is_urgent:
            said = f"{run.name} {'is complete' if run.status == 'complete' else 'is finished'}."
            self._notice.tell(said, "note", report, about=SHOWN)
