"""A table of a recipe as a form, with each problem under its field."""

import copy
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QSignalBlocker, pyqtSignal
from PyQt5.QtWidgets import QComboBox, QFrame, QGridLayout, QLayout, QLineEdit, QWidget

from gfetlab.errors import InputError
from gfetlab.gui.processes.drafts import Table

from .fields import Field, question_range, text_of, value_of
from .sweep_edit import SweepEdit
from .theme import (
    Choice,
    ask_for_files,
    column,
    label,
    link,
    restyle,
    row,
    say,
)

_CARD_FILE = "A card file…"


def _sentence(text: str) -> str:
    """Begin with a capital, unless the first word is a key, which keeps its spelling."""
    return text if re.match(r"\w+ =|v[gdb]s\b|\w+_", text) else text[:1].upper() + text[1:]


class FormEntry:
    """One field. Until its text changes it gives back the very value that it was given."""

    def __init__(self, field: Field, given: Any, changed: pyqtSignal, label_width: int) -> None:
        self.field, self._given = field, given
        self._first = text_of(field, given)
        self.problem = label(style="problem", wrap=True)
        self.problem.hide()
        self.name = label(field.label, wrap=True)
        self.name.setFixedWidth(label_width)
        default = text_of(field, field.default)
        self.widget: Any
        if field.kind == "sweep":
            self.widget = SweepEdit(field, self._first, label_width)
            self.widget.textChanged.connect(changed)
        elif field.kind in ("choice", "card"):
            self.widget = box = Choice()
            texts = [text_of(field, each) for each in field.choices]
            box.addItems(dict.fromkeys([*texts, self._first or default]))
            if field.kind == "card":
                box.setEditable(True)
                box.setInsertPolicy(QComboBox.NoInsert)
                box.addItem(_CARD_FILE)
                box.textActivated.connect(self._browse)
            box.setCurrentText(self._first or default)
            box.currentTextChanged.connect(lambda _: changed.emit())
        else:
            self.widget = QLineEdit(self._first, cursorPosition=0)
            self.widget.setPlaceholderText(default or field.example)
            self.widget.textChanged.connect(lambda _: changed.emit())
            self.widget.editingFinished.connect(self._complete_unit)
        self.widget.setToolTip(field.hint)
        self.widget.setAccessibleName(field.label)

    @property
    def is_set(self) -> bool:
        return self._text not in ("", text_of(self.field, self.field.default))

    @property
    def _text(self) -> str:
        return (
            self.widget.currentText() if isinstance(self.widget, QComboBox) else self.widget.text()
        )

    def _complete_unit(self) -> None:
        """Show the unit in which a bare number is taken."""
        if (
            self.field.kind in ("quantity", "quantities", "pair", "bounds")
            and self._text != self._first
        ):
            with suppress(InputError), QSignalBlocker(self.widget):
                self.widget.setText(text_of(self.field, value_of(self.field, self._text)))

    def _browse(self, text: str) -> None:
        def take(paths: list[Path]) -> None:
            self.widget.setCurrentText(str(paths[0]))

        if text == _CARD_FILE:
            self.widget.setCurrentText(self._first)
            ask_for_files(self.widget, "Choose a card", Path(), take, "Model cards (*.toml)")

    def value(self) -> Any:
        chooses, text = isinstance(self.widget, QComboBox), self._text
        if self.field.kind == "sweep":
            question_range(text)
        usual = text_of(self.field, self.field.default)
        if text == self._first or (self._given is None and chooses and text == usual):
            return self._given
        return value_of(self.field, text)

    def clear(self) -> None:
        if isinstance(self.widget, QComboBox):
            self.widget.setCurrentText("")
        else:
            self.widget.clear()

    def mark(self, problem: str) -> None:
        if (problem := _sentence(problem)) != self.problem.text():
            say(self.problem, problem)
            self.widget.setProperty("bad", bool(problem))
            for each in (self.widget, *self.widget.findChildren(QLineEdit)):
                restyle(each)


def _looked_up(table: Table, key: str) -> Any:
    outer, _, name = key.rpartition(".")
    inner = table.get(outer, {}) if outer else table
    return inner.get(name) if isinstance(inner, dict) else None


def _grid(entries: Sequence[FormEntry]) -> QGridLayout:
    grid = QGridLayout(spacing=3)
    grid.setContentsMargins(0, 0, 0, 0)
    for index, entry in enumerate(entries):
        if isinstance(entry.widget, SweepEdit):
            grid.addWidget(entry.widget, 2 * index, 0, 1, 2)
        else:
            grid.addWidget(entry.name, 2 * index, 0)
            grid.addWidget(entry.widget, 2 * index, 1)
        grid.addWidget(entry.problem, 2 * index + 1, 0, 1, 2)
    return grid


class Form(QFrame):
    """One table as a form. Keys that have no field are kept as they are."""

    changed = pyqtSignal()

    def __init__(self, title: str, fields: Sequence[Field], table: Table) -> None:
        super().__init__(objectName="card")
        self._table = table
        self.unfolded = False
        width = self.fontMetrics().horizontalAdvance("Gate capacitance ")
        self.entries = {
            field.key: FormEntry(field, _looked_up(table, field.key), self.changed, width)
            for field in fields
        }
        self.title, self.problem = label(title, "heading", True), label(style="problem", wrap=True)
        self.problem.hide()
        self.top = row(self.title, gap=0)
        self.top.setStretch(0, 1)
        self._rare = [entry for entry in self.entries.values() if entry.field.rare]
        self._more = link("", "The settings that are seldom needed")
        self._more.clicked.connect(lambda: self.unfold(not self.unfolded))
        self.top.addWidget(self._more)
        self.setLayout(column(self.top, self.problem, self._lay_out(), margin=7, gap=3))
        self._more.setVisible(bool(self._rare))
        self.unfold(False)

    def _lay_out(self) -> QLayout:
        return _grid(sorted(self.entries.values(), key=lambda entry: entry.field.rare))

    def unfold(self, wanted: bool) -> None:
        """Show all the rare settings, or only those that have been set."""
        self.unfolded = wanted
        for entry in self._rare:
            entry.widget.setVisible(wanted or entry.is_set)
            if not isinstance(entry.widget, SweepEdit):
                entry.name.setVisible(wanted or entry.is_set)
        self._more.setText("Less" if wanted else "More")

    def read(self) -> tuple[Table, dict[str, str]]:
        """Read the form. Returns its table, and by key the problems of texts that are no value."""
        table, problems = copy.deepcopy(self._table), {}
        for key, entry in self.entries.items():
            try:
                value = entry.value()
            except InputError as error:
                value, problems[key] = entry.widget.text(), str(error)
            outer, _, name = key.rpartition(".")
            if outer and not isinstance(table.get(outer), dict):
                table[outer] = {}
            inner = table[outer] if outer else table
            if value is None:
                inner.pop(name, None)
            else:
                inner[name] = value
            if outer and not inner:
                del table[outer]
        return table, problems

    def mark(self, problems: dict[str, str]) -> QWidget | None:
        """Show problems, keyed by place in this table. Returns the widget that shows the first."""
        placed: dict[str, str] = {}
        for place, text in problems.items():
            key = re.sub(r"\[\d+\]", "", place)
            if not key:
                # The plan speaks of a step as a whole, but names the key that is at fault.
                key = next((word for word in re.findall(r"\w+", text) if word in self.entries), "")
            known = next((each for each in self.entries if f"{key}.".startswith(f"{each}.")), "")
            placed.setdefault(known, text if known or not key else f"{key}: {text}")
        say(self.problem, _sentence(placed.get("", "")))
        for key, entry in self.entries.items():
            entry.mark(placed.get(key, ""))
        bad = [entry for key, entry in self.entries.items() if key in placed]
        if any(entry.field.rare and entry.widget.isHidden() for entry in bad):
            self.unfold(True)
        if bad:
            return bad[0].widget
        return self.problem if placed else None
