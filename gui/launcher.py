"""From a button to a job: a new run, a resume or a replay, each with its folder."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QObject, pyqtSignal

from gfetlab.app.history import ListedRun
from gfetlab.storage.layout import folder_name

from .panels.runs import RunsPanel
from .processes.bench import Job
from .processes.drafts import Checked, Draft
from .recipe_editor import RecipeEditor
from .run_manager import RunManager
from .widgets.fields import Field
from .widgets.notices import Notice, OptionsDialog

_REPLAY_FIELDS = [
    Field("speed", "Times real time", "quantity", example="as fast as it goes"),
    Field("band", "Band of the level", "pair", "Hz", rare=True, example="as it was"),
    Field("segments", "Welch segments", "integer", rare=True, example="as it was"),
    Field("model", "Model or card", "text", rare=True, example="as it was"),
]


class Launcher(QObject):
    wanted = pyqtSignal(object)
    refused = pyqtSignal()

    def __init__(
        self, manager: RunManager, editor: RecipeEditor, runs: RunsPanel, notice: Notice
    ) -> None:
        super().__init__(runs)
        self._manager, self._editor, self._runs, self._notice = manager, editor, runs, notice
        self._bench = editor.bench
        runs.resume.clicked.connect(self._resume_current)
        runs.replay.clicked.connect(self._ask_to_replay)

    def _new_folder(self, parent: Path, name: str) -> Path:
        taken = [job.folder for job in [self._manager.job, *self._manager.queue] if job]
        names = (parent.resolve() / (name + f"-{n}" * (n > 1)) for n in count(1))
        return next(path for path in names if not path.exists() and path not in taken)

    def start(self) -> None:
        self._editor.check(self._submit)

    def _submit(self, draft: Draft, checked: Checked) -> None:
        recipe, size = checked.recipe, checked.estimate
        if checked.problems or recipe is None or size is None:
            self.refused.emit()
            self._notice.tell("Nothing was started: correct what is marked in red.", "error")
            return
        name = folder_name(recipe.wafer.name if recipe.wafer else recipe.device.name)
        folder = self._new_folder(draft.runs, f"{datetime.now():%Y-%m-%d-%H%M}-{name}")
        speed = self._bench.speed if checked.takes_speed else None
        job = Job("run", folder, draft.bench, recipe, speed=speed, points=size.points)
        self._editor.count_as_kept(draft.table)
        self.wanted.emit(replace(job, seconds=size.seconds))

    def _resume_current(self) -> None:
        if (source := self._runs.current) and source.folder:
            self.wanted.emit(Job("resume", source.folder, source.bench_file))

    def offer_to_go_on(self, lost: int, runs: Sequence[ListedRun]) -> None:
        """With the queue, and with the latest run: an earlier one's device has left the bench."""
        manager, said = self._manager, []
        actions: dict[str, Callable[[], object]] = {}
        if runs and runs[0].resumable and runs[0].folder not in [j.folder for j in manager.queue]:
            run = runs[0]
            said.append(f"The last run, {run.folder.name}, is unfinished ({run.status}).")
            said.append("If its device is still on the bench, the rest can be measured.")
            actions["Resume"] = partial(self.wanted.emit, Job("resume", run.folder, run.bench_file))
        if manager.queue:
            said.append(f"The queue on the Runs tab still has {len(manager.queue)} waiting.")
        said += [f"{lost} of the queue could not be read back."] * bool(lost)
        urgent = self._notice.isVisible() and self._notice.objectName() != "note"
        if said and not (urgent or manager.busy):
            self._notice.tell(" ".join(said), "note", actions)

    def _ask_to_replay(self) -> None:
        if not ((source := self._runs.current) and (original := source.folder)):
            return

        def submit(dialog: OptionsDialog, values: dict[str, Any]) -> None:
            folder = self._new_folder(self._bench.runs, f"{source.name}-replay")
            self.wanted.emit(Job("replay", folder, original=original, options=values))
            dialog.accept()

        speed, title = {"speed": self._bench.speed}, f"Replay {source.name}"
        OptionsDialog(self._runs.window(), title, _REPLAY_FIELDS, speed, submit)
