"""What the window remembers from one day to the next."""

from contextlib import suppress
from pathlib import Path

import tomli_w
from PyQt5.QtCore import QByteArray, QSettings
from PyQt5.QtWidgets import QMainWindow

from gfetlab.app.starters import BUILT_IN
from gfetlab.basics.schema import parse_toml
from gfetlab.errors import InputError

from .processes.drafts import Table, fits_the_forms
from .recipe_editor import RecipeEditor


class Preferences:
    """Only texts are stored: Qt would pickle anything else. What is damaged is forgotten."""

    def __init__(self, settings: QSettings) -> None:
        self._settings = settings

    def text(self, key: str, default: str = "") -> str:
        value = self._settings.value(key)
        return value if isinstance(value, str) and value else default

    def recipe(self) -> tuple[Table, Path] | None:
        with suppress(InputError):
            if fits_the_forms(table := parse_toml(self.text("recipe"), "")):
                return table, Path(self.text("recipe_folder"))
        return None

    def restore_layout(self, window: QMainWindow) -> bool:
        geometry, docks = (QByteArray.fromHex(self.text(k).encode()) for k in ("geometry", "docks"))
        return window.restoreGeometry(geometry) and window.restoreState(docks)

    def keep(self, window: QMainWindow, editor: RecipeEditor) -> None:
        recipe, bench = editor.recipe, editor.bench
        values = {
            "geometry": bytes(window.saveGeometry()).hex(),
            "docks": bytes(window.saveState()).hex(),
            "recipe": tomli_w.dumps(recipe.read()[0]),
            "recipe_folder": str(recipe.folder),
            "benches": "\n".join(bench.recent),
            "speed": bench.speeds.currentData(),
            "runs": bench.folder.text(),
        }
        # A real bench is always a deliberate choice, so it is not the next day's default.
        if bench.bench.startswith(BUILT_IN):
            values["simulated_bench"] = bench.bench
        for key, value in values.items():
            self._settings.setValue(key, value)
        self._settings.sync()
