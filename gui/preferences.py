"""What the window remembers from one day to the next."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import tomli_w
from PyQt5.QtCore import QByteArray, QSettings
from PyQt5.QtWidgets import QMainWindow

from gfetlab.app.starters import BUILT_IN
from gfetlab.basics.schema import parse_toml, validate
from gfetlab.errors import InputError
from gfetlab.setup.recipe import Recipe

from .processes.drafts import Table, fits_the_forms
from .processes.jobs import Job
from .recipe_editor import RecipeEditor

# A stored layout of another set of panels is not restored.
_LAYOUT = 2


def _plain(job: Job) -> Table:
    paths = {"folder": str(job.folder), "original": job.original and str(job.original)}
    return vars(job) | paths | {"recipe": job.recipe and job.recipe.as_table()}


def _job_of(table: Table) -> Job:
    recipe = table["recipe"] and validate(Recipe, table["recipe"], "The queue")
    original = table["original"] and Path(table["original"])
    read: Table = {"folder": Path(table["folder"]), "recipe": recipe, "original": original}
    return Job(**table | read)


class Preferences:
    """Settings that last, as texts, since Qt would pickle all else. Damaged ones are forgotten."""

    def __init__(self, settings: QSettings) -> None:
        self._settings = settings
        self._queue: list[Job] = []

    def text(self, key: str, default: str = "") -> str:
        value = self._settings.value(key)
        return value if isinstance(value, str) and value else default

    def recipe(self) -> tuple[Table, Path] | None:
        with suppress(InputError):
            if fits_the_forms(table := parse_toml(self.text("recipe"), "")):
                return table, Path(self.text("recipe_folder"))
        return None

    def borrowed(self) -> Table:
        with suppress(InputError):
            table = parse_toml(self.text("borrowed"), "")
            if isinstance(table.get("bench"), str) and isinstance(table.get("values"), list):
                return table
        return {}

    def queue(self) -> tuple[list[Job], int]:
        """Read the queue back. Returns its jobs, and how many more can no longer be read."""
        jobs, lines = [], self.text("queue").splitlines()
        for line in lines:
            with suppress(InputError, ValueError, TypeError, LookupError, AttributeError):
                jobs.append(_job_of(json.loads(line)))
        return jobs, len(lines) - len(jobs)

    def keep_queue(self, queue: Sequence[Job]) -> None:
        """Store the queue. This is done at each change, so that it outlives a killed window."""
        if [*map(id, queue)] != [*map(id, self._queue)]:
            self._queue = list(queue)
            self._settings.setValue("queue", "\n".join(json.dumps(_plain(job)) for job in queue))
            self._settings.sync()

    def restore_layout(self, window: QMainWindow) -> bool:
        geometry, docks = (QByteArray.fromHex(self.text(k).encode()) for k in ("geometry", "docks"))
        return window.restoreGeometry(geometry) and window.restoreState(docks, _LAYOUT)

    def keep(self, window: QMainWindow, editor: RecipeEditor) -> None:
        recipe, bench = editor.recipe, editor.bench
        values = {
            "geometry": bytes(window.saveGeometry()).hex(),
            "docks": bytes(window.saveState(_LAYOUT)).hex(),
            "recipe": tomli_w.dumps(recipe.read()[0]),
            "recipe_folder": str(recipe.folder),
            "recipe_unsaved": "yes" if editor.unsaved else "",
            "borrowed": tomli_w.dumps(editor.borrowed),
            "benches": "\n".join(bench.recent),
            "speed": bench.speeds.currentData(),
            "runs": bench.folder.text(),
        }
        # A real bench is always a deliberate choice, so the next day it is only offered.
        if bench.bench.startswith(BUILT_IN):
            values["simulated_bench"] = bench.bench
        else:
            values["last_bench"] = bench.bench
        for key, value in values.items():
            self._settings.setValue(key, value)
        self._settings.sync()
