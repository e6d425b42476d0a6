"""Messages and questions. None is modal, so that Outputs off is never out of reach."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QDialog, QDialogButtonBox, QFrame, QLayout, QPushButton, QWidget

from gfetlab.basics.outputs import Outputs
from gfetlab.gui.processes.wording import for_the_window

from .fields import Field
from .forms import Form
from .theme import ClickOnlyButton, click_only_button, column, label, restyle, row, say, tool

Actions = Mapping[str, Callable[[], object]]
Severity = Literal["note", "warning", "error"]
SHOWN, RECIPE, BENCH_STATE = "what is shown", "the recipe", "the bench"
"""What a message may be about."""
_LONGEST = 900
_DIALOG_WIDTH = 440


class Notice(QFrame):
    """A bar with a message, which stays until it is dismissed or replaced.

    It lies beneath the plots, so that it moves no tab when it appears. It appears unasked, so
    none of its buttons takes a key.
    """

    dismissed = pyqtSignal()

    def __init__(self, dismissible: bool = True) -> None:
        super().__init__()
        self.text = label(wrap=True)
        self._buttons = row()
        self.severity: Severity = "note"
        self._true_while: Outputs | None = None
        self._about = ""
        layout = row(self.text, self._buttons, margin=6)
        layout.setStretch(0, 1)
        if dismissible:
            layout.addWidget(tool("✕", self._dismiss, "Dismiss"))
        self.setLayout(layout)
        self.hide()

    def tell(
        self,
        text: str,
        severity: Severity,
        actions: Actions | None = None,
        true_while: Outputs | None = None,
        about: str = "",
    ) -> None:
        """Show a message, with a button for each action.

        A message about the outputs names their state in `true_while`, and is withdrawn as soon
        as they are in another. Any other says what it is `about`, so that it can be withdrawn
        when its cause has gone.
        """
        self.severity, self._true_while, self._about = severity, true_while, about
        while item := self._buttons.takeAt(0):
            item.widget().hide()
            item.widget().deleteLater()
        for title, action in (actions or {}).items():
            self._buttons.addWidget(click_only_button(title, partial(self._choose, action)))
        self.text.setText(for_the_window(text)[:_LONGEST])
        restyle(self, severity)
        self.show()

    @property
    def is_urgent(self) -> bool:
        """Whether it shows a warning or an error, which a mere note should not replace."""
        return not self.isHidden() and self.severity != "note"

    def withdraw(self, *topics: str) -> None:
        if self._about in topics:
            self.hide()

    def withdraw_unless(self, outputs: Outputs) -> None:
        if self._true_while not in (None, outputs):
            self.hide()

    def _dismiss(self) -> None:
        self.hide()
        self.dismissed.emit()

    def _choose(self, action: Callable[[], object]) -> None:
        self.hide()
        action()


class Question(QDialog):
    """Asks before something that cannot be undone. Return and Escape both answer no.

    It stands in for QMessageBox, which crashes on Windows when Qt draws offscreen.
    """

    def __init__(
        self,
        parent: QWidget,
        question: str,
        yes: str,
        no: str,
        then: Callable[[], object],
        switches_on: bool = False,
    ) -> None:
        super().__init__(parent, windowTitle="gfetlab")
        text, buttons = label(question, wrap=True), QDialogButtonBox()
        text.setFixedWidth(_DIALOG_WIDTH)
        agree = ClickOnlyButton(yes) if switches_on else QPushButton(yes)
        agree.clicked.connect(self.accept)
        buttons.addButton(agree, QDialogButtonBox.DestructiveRole)
        stay = buttons.addButton(no, QDialogButtonBox.RejectRole)
        buttons.rejected.connect(self.reject)
        self.accepted.connect(then)
        self.setLayout(column(text, buttons, margin=10))
        stay.setDefault(True)
        stay.setFocus()
        self.show()


class OptionsDialog(QDialog):
    """A form that stays open until `submit` accepts it."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        fields: Sequence[Field],
        values: dict[str, Any],
        submit: Callable[["OptionsDialog", dict[str, Any]], None],
    ) -> None:
        super().__init__(parent, windowTitle="gfetlab")
        self.form, self._submit = Form(title, fields, values), submit
        self.note = label(style="warning", wrap=True)
        self.note.hide()
        self.buttons = QDialogButtonBox(QDialogButtonBox.Ok | QDialogButtonBox.Cancel)
        self.buttons.accepted.connect(self._try)
        self.buttons.rejected.connect(self.reject)
        layout = column(self.note, self.form, self.buttons, margin=10)
        layout.setSizeConstraint(QLayout.SetFixedSize)
        self.setLayout(layout)
        self.form.setFixedWidth(_DIALOG_WIDTH)
        self.note.setFixedWidth(_DIALOG_WIDTH)
        self.show()
        next(iter(self.form.entries.values())).widget.setFocus()

    def _try(self) -> None:
        values, problems = self.form.read()
        self.form.mark(problems)
        if not problems:
            self._submit(self, values)

    def refuse(self, text: str) -> None:
        """Say why the values will not do, and show every field, since any may be the remedy."""
        self.tell(text)
        self.form.unfold(True)

    def tell(self, text: str) -> None:
        say(self.note, for_the_window(text)[:_LONGEST])
