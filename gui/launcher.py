"""From a button to a job: a new run, a resume, a replay or the queue, each on its own bench."""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QObject, pyqtSignal

from gfetlab.app.history import ListedRun
from gfetlab.storage.layout import folder_name

from .panels.runs import RunsPanel
from .processes.drafts import Checked, Draft
from .processes.jobs import Badge, Job
from .processes.messages import status_text
from .recipe_editor import RecipeEditor
from .run_manager import RunManager
from .widgets.fields import Field
from .widgets.notices import BENCH_STATE, RECIPE, Actions, Notice, OptionsDialog, Question

_REPLAY_FIELDS = [
    Field("speed", "Times real time", "quantity", example="as fast as it goes"),
    Field("band", "Band of the level", "pair", "Hz", rare=True, example="as it was"),
    Field("segments", "Welch segments", "integer", rare=True, example="as it was"),
    Field("model", "Model or card", "text", rare=True, example="as it was"),
]


def _in_words(bench: Badge) -> str:
    kinds = {True: "the simulated bench", False: "the REAL bench", None: "the bench"}
    return f"{kinds[bench.simulated]} {bench.title}"


def _bench_file_of(run: ListedRun) -> str | None:
    """Find the bench file on which a run was measured, if it is still there."""
    if run.bench_file is None:
        return None
    path = Path(run.bench_file)
    # A bench file can name code to import, and a run folder is never trusted with that.
    inside = path.resolve().is_relative_to(run.folder.resolve())
    return run.bench_file if path.is_file() and not inside else None


class Launcher(QObject):
    wanted = pyqtSignal(object)
    refused = pyqtSignal()

    def __init__(
        self, manager: RunManager, editor: RecipeEditor, runs: RunsPanel, notice: Notice
    ) -> None:
        super().__init__(runs)
        self._manager, self._editor, self._runs, self._notice = manager, editor, runs, notice
        self._bench = editor.bench
        self._question: Question | None = None
        runs.resume.clicked.connect(self._resume_current)
        runs.replay.clicked.connect(self._ask_to_replay)
        runs.start_queue.clicked.connect(self._start_queue)
        manager.queue_waits.connect(self._offer_queue)

    def _new_folder(self, parent: Path, name: str) -> Path:
        taken = [job.folder for job in [self._manager.job, *self._manager.queue] if job]
        names = chain([name], (f"{name}-{number}" for number in count(2)))
        paths = (parent.resolve() / each for each in names)
        return next(path for path in paths if not path.exists() and path not in taken)

    def start(self) -> None:
        manager = self._manager
        self._editor.check(manager.unless_stopped(partial(self._submit, manager.chosen)))

    def _submit(self, shown: Badge, draft: Draft, checked: Checked) -> None:
        recipe, size = checked.recipe, checked.estimate
        if checked.problems or recipe is None or size is None:
            self.refused.emit()
            self._notice.tell(
                "Nothing was started: correct what is marked in red.", "error", about=RECIPE
            )
            return
        name = folder_name(recipe.wafer.name if recipe.wafer else recipe.device.name)
        job = Job(
            "run",
            self._new_folder(draft.runs, f"{datetime.now():%Y-%m-%d-%H%M}-{name}"),
            draft.bench,
            recipe,
            speed=self._bench.speed if checked.takes_speed else None,
            points=size.points,
            seconds=size.seconds,
            simulated=checked.simulated if shown.simulated is None else shown.simulated,
        )
        self._editor.count_as_kept(draft.table)
        self.wanted.emit(job)

    def _on_its_bench(self, job: Job, start: Callable[[], None]) -> None:
        """Start a job that brings its own bench. If another is chosen, ask first and change."""
        chosen = self._manager.chosen
        if job.is_built_in or job.badge.agrees_with(chosen):
            start()
            return

        def change_and_start() -> None:
            start()
            self._bench.choose(job.badge.name)

        self.withdraw_question()
        text = (
            f"{job.folder.name} is for {_in_words(job.badge)}:\n{job.bench}\n\n"
            f"The window is on {_in_words(chosen)}. Change to {job.badge.title}, and switch its "
            "outputs on?"
        )
        self._question = Question(
            self._runs.window(),
            text,
            "Change the bench and measure",
            "Cancel",
            self._manager.unless_stopped(change_and_start),
            switches_on=True,
        )

    def withdraw_question(self) -> None:
        if self._question is not None:
            self._question.reject()

    def _start_queue(self) -> None:
        manager = self._manager
        if not manager.queue:
            return
        job = manager.queue[0]

        def start() -> None:
            # The queue can be changed while the question is open.
            if manager.queue and manager.queue[0] is job:
                manager.start_queue()

        self._on_its_bench(job, start)

    def _offer_queue(self) -> None:
        job = self._manager.queue[0]
        text = f"The queue waits, since {job.folder.name} is for {_in_words(job.badge)}."
        if self._manager.is_held(job):
            text = f"{job.folder.name} still waits in the queue, with the recipe that it had then."
        self._notice.tell(text, "warning", {"Start the queue": self._start_queue})

    def resume(self, job: Job) -> None:
        self._on_its_bench(job, partial(self.wanted.emit, job))

    def _resume_run(self, run: ListedRun) -> None:
        bench, chosen = _bench_file_of(run), self._manager.chosen
        if bench is None and not run.simulated:
            if chosen.simulated is not False:
                text = f"{run.folder.name} was measured on a real bench, whose file is not known."
                self._notice.tell(
                    f"{text} Choose it on the Bench tab, and resume then.",
                    "warning",
                    about=BENCH_STATE,
                )
                return
            # The resume itself refuses a bench that differs from the run's.
            bench = chosen.name
        self.resume(Job("resume", run.folder, bench, simulated=run.simulated))

    def _resume_current(self) -> None:
        if (source := self._runs.current) and source.listed:
            self._resume_run(source.listed)

    def offer_to_go_on(self, lost: int, last_bench: str, runs: Sequence[ListedRun]) -> None:
        """Tell of the last bench, the queue and an unfinished last run.

        `lost` jobs of the queue could not be read back.
        An earlier run is not offered, since its device has left the bench.
        """
        manager, sentences = self._manager, []
        actions: Actions = {}
        if last_bench and last_bench != self._bench.bench and Path(last_bench).is_file():
            name = Path(last_bench).name
            sentences.append(f"Last time you used the bench {name}. It is not connected.")
            actions = {"Connect to it": partial(self._bench.choose, last_bench)}
        queued = [job.folder for job in manager.queue]
        if runs and runs[0].resumable and runs[0].folder not in queued:
            run, bench = runs[0], _bench_file_of(runs[0])
            where = f" on {_in_words(Badge(bench, run.simulated))}" if bench else ""
            sentences.append(
                f"The last run, {run.folder.name}{where}, is unfinished ({status_text(run)}). "
                "If its device is still on the bench, the rest can be measured."
            )
            actions = {**actions, "Resume": partial(self._resume_run, run)}
        if queued:
            sentences.append(f"The queue on the Runs tab still has {len(queued)} waiting.")
        if lost:
            sentences.append(f"{lost} of the queue could not be read back.")
        if sentences and not (self._notice.is_urgent or manager.busy):
            self._notice.tell(" ".join(sentences), "note", actions, about=BENCH_STATE)

    def _ask_to_replay(self) -> None:
        source = self._runs.current
        if source is None or source.folder is None:
            return
        original = source.folder

        def submit(dialog: OptionsDialog, values: dict[str, Any]) -> None:
            folder = self._new_folder(self._bench.runs, f"{source.name}-replay")
            job = Job("replay", folder, original=original, options=values, simulated=True)
            self.wanted.emit(job)
            dialog.accept()

        speed, title = {"speed": self._bench.speed}, f"Replay {source.name}"
        OptionsDialog(self._runs.window(), title, _REPLAY_FIELDS, speed, submit)
