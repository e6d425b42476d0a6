"""Messages and questions. None is modal, so that Outputs off is never out of reach."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

from PyQt5.QtWidgets import QDialog, QDialogButtonBox, QFrame, QLayout, QWidget

from gfetlab.gui.processes.wording import for_the_window
from gfetlab.roles import Outputs

from .fields import Field
from .forms import Form
from .theme import button, column, label, restyle, row, say, tool

Actions = Mapping[str, Callable[[], object]]
_LONGEST = 900
_DIALOG_WIDTH = 440


class Notice(QFrame):
    """A bar that stays until it is dismissed or replaced. Beneath the plots, it moves no tab."""

    def __init__(self, dismissible: bool = True) -> None:
        super().__init__()
        self.text = label(wrap=True)
        self._buttons = row()
        self._outputs: Outputs | None = None
        layout = row(self.text, self._buttons, margin=6)
        layout.setStretch(0, 1)
        if dismissible:
            layout.addWidget(tool("✕", self.hide, "Dismiss"))
        self.setLayout(layout)
        self.hide()

    def tell(
        self,
        text: str,
        kind: Literal["note", "warning", "error"],
        actions: Actions | None = None,
        outputs: Outputs | None = None,
    ) -> None:
        """With `outputs`, it is only true while they are so."""
        self._outputs = outputs
        while item := self._buttons.takeAt(0):
            item.widget().hide()
            item.widget().deleteLater()
        for title, action in (actions or {}).items():
            self._buttons.addWidget(button(title, partial(self._choose, action)))
        self.text.setText(for_the_window(text)[:_LONGEST])
        restyle(self, kind)
        self.show()

    def withdraw_unless(self, outputs: Outputs) -> None:
        if self._outputs not in (None, outputs):
            self.hide()

    def _choose(self, action: Callable[[], object]) -> None:
        self.hide()
        action()


class Question(QDialog):
    """Stands for QMessageBox, which crashes on Windows when Qt draws offscreen."""

    def __init__(
        self, parent: QWidget, question: str, yes: str, no: str, then: Callable[[], object]
    ) -> None:
        super().__init__(parent, windowTitle="gfetlab")
        text, buttons = label(question, wrap=True), QDialogButtonBox()
        text.setFixedWidth(_DIALOG_WIDTH)
        buttons.addButton(yes, QDialogButtonBox.DestructiveRole).clicked.connect(self.accept)
        stay = buttons.addButton(no, QDialogButtonBox.RejectRole)
        buttons.rejected.connect(self.reject)
        self.accepted.connect(then)
        self.setLayout(column(text, buttons, margin=10))
        # A stray Enter must not end a run.
        stay.setDefault(True)
        stay.setFocus()
        self.show()


class OptionsDialog(QDialog):
    """A form that stays open until `submit` has been content with it."""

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

    def _try(self) -> None:
        values, problems = self.form.read()
        self.form.mark(problems)
        if not problems:
            self._submit(self, values)

    def refuse(self, text: str) -> None:
        say(self.note, for_the_window(text)[:_LONGEST])
        for key, entry in reversed(self.form.entries.items()):
            if f"--{key.replace('_', '-')}" in text:
                self.form.unfold(entry.field.rare or self.form.unfolded)
                entry.widget.setFocus()
