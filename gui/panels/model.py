"""The running fit's parameters, each of which can be fixed, freed or typed over."""

from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QEvent, Qt, pyqtSignal
from PyQt5.QtGui import QKeyEvent
from PyQt5.QtWidgets import QCheckBox, QLineEdit, QMenu, QWidget

from gfetlab.gui.processes.analysis import AnalysisProcess
from gfetlab.gui.processes.messages import ParameterRow, View
from gfetlab.gui.processes.serving import Failure
from gfetlab.gui.processes.wording import card_title
from gfetlab.gui.processes.worker import Worker
from gfetlab.gui.widgets.theme import (
    Choice,
    ElidedLabel,
    MenuButton,
    Scrolling,
    ask_for_files,
    ask_where_to_save,
    button,
    column,
    label,
    row,
    say,
)
from gfetlab.models.cards import CARD_TYPES, built_in_cards
from gfetlab.storage.layout import folder_name

from .viewer import Viewer

_NUDGE = 0.02
_MOST_ROWS = 24
_CARDS = "Model cards (*.toml)"


class _Value(QLineEdit):
    nudged = pyqtSignal(float)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key_Up, Qt.Key_Down):
            self.nudged.emit(_NUDGE if event.key() == Qt.Key_Up else -_NUDGE)
        else:
            super().keyPressEvent(event)

    def focusInEvent(self, event: QEvent) -> None:
        super().focusInEvent(event)
        self.selectAll()

    def mousePressEvent(self, event: QEvent) -> None:
        """A fitted value is replaced as a whole, since its error cannot be typed."""
        super().mousePressEvent(event)
        if "±" in self.text():
            self.selectAll()


class _Parameter(QWidget):
    def __init__(self, act: Callable[..., None]) -> None:
        super().__init__()
        self._act = act
        self.shown = ParameterRow("", "", "", None, "", False, "")
        self._nudged: float | None = None
        self.name = ElidedLabel()
        self.value = _Value(placeholderText="unknown", alignment=Qt.AlignRight)
        self.held = QCheckBox("Fix", toolTip="Keep this value, and fit the others")
        line = row(self.value, self.held)
        line.setStretch(0, 1)
        self.setLayout(column(self.name, line, gap=1))
        self.held.clicked.connect(self._toggle)
        self.value.editingFinished.connect(self._enter)
        self.value.nudged.connect(self._nudge)

    def display(self, shown: ParameterRow) -> None:
        if shown.key != self.shown.key or not self.value.isModified():
            selected = self.value.hasSelectedText()
            self.value.setText(shown.text)
            if selected:
                self.value.selectAll()
        if shown.key != self.shown.key or not self.value.hasFocus() or not shown.held:
            self._nudged = None
        self.shown = shown
        name = f"{shown.label}, {shown.unit}" if shown.unit else shown.label
        self.name.setText(f"{name} (not fitted)" if shown.from_card else name)
        self.held.setChecked(shown.held)
        self.value.setAccessibleName(shown.label)
        self.setToolTip(shown.note)

    def _toggle(self, held: bool) -> None:
        if held:
            self._act(AnalysisProcess.hold, self.shown.key, None)
        else:
            self._act(AnalysisProcess.release, self.shown.key)

    def _enter(self) -> None:
        if self.value.isModified():
            self.value.setModified(False)
            self._nudged = None
            if text := self.value.text().strip():
                self._act(AnalysisProcess.hold, self.shown.key, text)
            else:
                self._act(AnalysisProcess.release, self.shown.key)

    def _nudge(self, share: float) -> None:
        # A key that is kept down repeats faster than the fit.
        if value := self._nudged or self.shown.value:
            self._nudged = value + share * abs(value)
            self._act(AnalysisProcess.hold, self.shown.key, f"{self._nudged:.4g}")


class ModelPanel(QWidget):
    def __init__(self, analysis: Worker[AnalysisProcess], viewer: Viewer) -> None:
        super().__init__()
        self._analysis, self._viewer = analysis, viewer
        self.models = Choice()
        self.models.setToolTip("The model that is fitted and drawn. The run's files do not change.")
        self.models.activated.connect(
            lambda: self._act(AnalysisProcess.use_model, self.models.currentData())
        )
        self.summary = label(style="quiet", wrap=True)
        self.summary.setAlignment(Qt.AlignTop)
        self.summary.setMinimumHeight(3 * self.fontMetrics().lineSpacing())
        self.warning, self.problem = label("", "warning", True), label("", "problem", True)
        self.rows = [_Parameter(self._act) for _ in range(_MOST_ROWS)]
        for widget in (self.warning, self.problem, *self.rows):
            widget.hide()
        cards = QMenu(self)
        cards.addAction("From a file…", self._ask_to_load)
        cards.addSeparator()
        for name in built_in_cards():
            cards.addAction(
                card_title(name), lambda name=name: self._act(AnalysisProcess.use_card, name)
            )
        load = MenuButton("Load model", cards, "Draw a model card, with all its values fixed")
        self.hold_all = button(
            "Fix all", lambda: self._act(AnalysisProcess.hold_all), "Stop fitting"
        )
        self.release_all = button("Free all", lambda: self._act(AnalysisProcess.release, None))
        self.save = button("Save model…", self._ask_to_save, "As a model card")
        self.everything = QCheckBox("Show the parameters that are not known")
        self.everything.toggled.connect(lambda: self._display(viewer.view))
        self._of: object = None
        parameters = column(*self.rows, self.everything, None, gap=5)
        parameters.setContentsMargins(0, 0, 4, 0)
        layout = column(self.models, self.summary, margin=6)
        layout.addWidget(Scrolling(parameters), 1)
        # Messages stand beneath the fields, so that none moves while it is being typed in.
        layout.addLayout(column(self.warning, self.problem))
        layout.addLayout(column(row(self.hold_all, self.release_all), row(load, self.save), gap=4))
        self.setLayout(layout)
        viewer.shown.connect(self._display)

    def _display(self, view: View) -> None:
        state = view.model
        self.models.offer({name: f"{name.capitalize()} model" for name in CARD_TYPES}, state.model)
        self.summary.setText(state.summary)
        say(self.warning, state.warning)
        # A value that was refused belongs to one device's fit.
        if (of := (self._viewer.selection.source, view.device, state.model)) != self._of:
            self._of = of
            say(self.problem, "")
        for widget, own in zip_longest(self.rows, state.rows):
            typing = widget.value.hasFocus()
            widget.setVisible(bool(own) and (own.applies or typing or self.everything.isChecked()))
            if own is not None:
                widget.display(own)
        self.everything.setVisible(not all(each.applies for each in state.rows))

    def _act(self, method: Callable[..., None], *arguments: Any) -> None:
        say(self.problem, "")
        self._analysis.ask(method, self._viewer.exact, *arguments, failed=self._refuse)
        self._viewer.refresh(at_once=True)

    def _refuse(self, failure: Failure) -> None:
        say(self.problem, failure.text)

    def _ask_to_load(self) -> None:
        def load(paths: list[Path]) -> None:
            self._act(AnalysisProcess.use_card, str(paths[0]))

        ask_for_files(self, "Load a model card", Path(), load, _CARDS)

    def _ask_to_save(self) -> None:
        selection = self._viewer.exact

        def save(path: Path) -> None:
            self._analysis.ask(
                AnalysisProcess.save_card,
                selection,
                path,
                then=lambda _: self._viewer.saved.emit(path),
                failed=self._refuse,
            )

        name = Path(f"{folder_name(selection.device or 'device')}-card.toml")
        ask_where_to_save(self, "Save the model card", name, _CARDS, save)
