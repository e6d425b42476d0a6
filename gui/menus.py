"""The menu bar."""

from functools import partial
from typing import TYPE_CHECKING

from PyQt5.QtGui import QKeySequence

from gfetlab import __version__
from gfetlab.app.starters import EXAMPLES

if TYPE_CHECKING:
    from .window import Window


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
    file.addAction("Open the run's f&older", opener.open_folder)
    file.addAction("&Table of the listed runs", opener.open_table)
    file.addSeparator()
    file.addAction("&Quit", window.close, "Ctrl+Q")
    run = bar.addMenu("&Run")
    # The button itself takes no key, so this is the way for someone without a mouse.
    run.addAction("&Start or queue the recipe", window.launcher.start)
    run.addAction("Set a &mark", window.marker.mark, "F9").setAutoRepeat(False)
    finish = run.addAction("&Finish the run now", window.manager.finish)
    abort = run.addAction("&Abort", window.manager.abort)
    # The key is caught by the window, and only named here.
    run.addAction("&Outputs off\tF12", window.switch_off)

    def enable() -> None:
        finish.setEnabled(window.header.pause.isEnabled())
        abort.setEnabled(window.header.abort.isEnabled())

    run.aboutToShow.connect(enable)
    examples = bar.addMenu("&Examples")
    for example in EXAMPLES.values():
        use = partial(editor.use_example, example)
        examples.addAction(example.title, partial(editor.if_nothing_is_lost, use))
    # An example brings its own bench, and manual control is holding another.
    window.manager.changed.connect(lambda: examples.setEnabled(not window.manager.by_hand))
    view = bar.addMenu("&View")
    side = window.side.toggleViewAction()
    side.setShortcut("F10")
    view.addAction(side)
    view.addAction("&Preview of the recipe", window.preview)
    view.addAction("&Reset the layout", window.reset_layout)
    helping = bar.addMenu("&Help")
    helping.addAction("User &manual", opener.open_manual, "F1")
    about = f"This is gfetlab {__version__}, under the MIT licence."
    helping.addAction("&About gfetlab", lambda: window.statusBar().showMessage(about))
