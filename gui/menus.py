"""The menu bar."""

from functools import partial
from typing import TYPE_CHECKING

from PyQt5.QtGui import QKeySequence

from gfetlab.app.starters import EXAMPLES, TEMPLATES, Example

if TYPE_CHECKING:
    from .window import Window

_RF_CARD = str(TEMPLATES / "card-rf.toml")
_S_PARAMETERS = Example("S-parameters, fT and fmax", "recipe-sparameters.toml", _RF_CARD)


def add_menus(window: "Window") -> None:
    editor, opener, bar = window.editor, window.opener, window.menuBar()
    file = bar.addMenu("&File")
    window.recipe.kinds.setTitle("&New measurement")
    file.addMenu(window.recipe.kinds)
    file.addAction("&Open recipe…", editor.ask_to_load, "Ctrl+L")
    file.addAction("&Save recipe…", editor.ask_to_save, QKeySequence.Save)
    file.addSeparator()
    file.addAction("Open &run…", opener.ask_for_run, QKeySequence.Open)
    file.addAction("Open other programs' &files…", opener.ask_for_data, "Ctrl+Shift+O")
    file.addAction("Open the re&port", opener.open_report, "Ctrl+R")
    file.addSeparator()
    file.addAction("&Quit", window.close, "Ctrl+Q")
    run = bar.addMenu("&Run")
    # The button itself takes no key, so this is the way for someone without a mouse.
    run.addAction("&Start or queue the recipe", window.launcher.start)
    run.addAction("Set a &mark", window.marker.mark, "F9").setAutoRepeat(False)
    examples = bar.addMenu("&Examples")
    for example in (*EXAMPLES.values(), _S_PARAMETERS):
        use = partial(editor.use_example, example)
        examples.addAction(example.title, partial(editor.if_nothing_is_lost, use))
    # An example brings its own bench, and manual control is holding another.
    window.manager.changed.connect(lambda: examples.setEnabled(not window.manager.by_hand))
    view = bar.addMenu("&View")
    view.addActions([dock.toggleViewAction() for dock in window.docks])
    view.addAction("&Preview of the recipe", window.preview)
    view.addAction("&Reset the layout", window.reset_layout)
