"""A table of a recipe as a form, with each problem under its field."""

import copy
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import QComboBox, QFrame, QGridLayout, QLineEdit, QWidget

from gfetlab.errors import InputError
from gfetlab.gui.processes.drafts import Table

from .fields import Field, text_of, value_of
from .theme import (
    Choice,
    ElidedLabel,
    ask_for_files,
    column,
    holding,
    label,
    restyle,
    row,
    say,
    tool,
)

_CARD_FILE = "A card file…"


def _sentence(text: str) -> str:
    """Begin with a capital, unless the first word is a key, which keeps its spelling."""
    return text if re.match(r"\w+ =|v[gdb]s\b|\w+_", text) else text[:1].upper() + text[1:]


class FormEntry:
    """One field. Until its text changes it gives back the very value that it was given."""

    def __init__(self, field: Field, given: Any, changed: pyqtSignal) -> None:
        self.field, self._given = field, given
        self._first = text_of(field, given)
        self.problem = label(style="problem", wrap=True)
        self.problem.hide()
        default = text_of(field, field.default)
        if field.kind in ("choice", "card"):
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
        self.widget.setToolTip(field.hint)
        self.widget.setAccessibleName(field.label)

    def _browse(self, text: str) -> None:
        def take(paths: list[Path]) -> None:
            self.widget.setCurrentText(str(paths[0]))

        if text == _CARD_FILE:
            self.widget.setCurrentText(self._first)
            ask_for_files(self.widget, "Choose a card", Path(), take, "Model cards (*.toml)")

    def value(self) -> Any:
        chooses = isinstance(self.widget, QComboBox)
        text = self.widget.currentText() if chooses else self.widget.text()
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
            restyle(self.widget)


def _looked_up(table: Table, key: str) -> Any:
    outer, _, name = key.rpartition(".")
    inner = table.get(outer, {}) if outer else table
    return inner.get(name) if isinstance(inner, dict) else None


def _grid(entries: Sequence[FormEntry], width: int) -> QGridLayout:
    grid = QGridLayout(spacing=3)
    grid.setContentsMargins(0, 0, 0, 0)
    for index, entry in enumerate(entries):
        name = label(entry.field.label)
        name.setWordWrap(True)
        name.setFixedWidth(width)
        grid.addWidget(name, 2 * index, 0)
        grid.addWidget(entry.widget, 2 * index, 1)
        grid.addWidget(entry.problem, 2 * index + 1, 0, 1, 2)
    return grid


class Form(QFrame):
    """One table as a form. Keys that have no field are kept as they are."""

    changed = pyqtSignal()

    def __init__(self, title: str, fields: Sequence[Field], table: Table) -> None:
        super().__init__(objectName="card")
        self._table = table
        given = {field.key: _looked_up(table, field.key) for field in fields}
        self.entries = {
            field.key: FormEntry(field, given[field.key], self.changed) for field in fields
        }
        self.title, self.problem = ElidedLabel(title, "heading"), label(style="problem", wrap=True)
        self.problem.hide()
        self.top = row(self.title, gap=0)
        self.top.setStretch(0, 1)
        width = self.fontMetrics().horizontalAdvance("Gate capacitance ")
        usual = [entry for entry in self.entries.values() if not entry.field.rare]
        rare = [entry for entry in self.entries.values() if entry.field.rare]
        self._rare = holding(_grid(rare, width))
        self._more = tool("", lambda: self.unfold(not self.unfolded))
        self._more.setObjectName("fold")
        layout = column(self.top, self.problem, _grid(usual, width), self._rare, margin=7, gap=3)
        layout.addWidget(self._more, 0, Qt.AlignLeft)
        self.setLayout(layout)
        self._more.setVisible(bool(rare))
        self.unfold(any(given[e.field.key] not in (None, [], e.field.default) for e in rare))

    @property
    def unfolded(self) -> bool:
        return not self._rare.isHidden()

    def unfold(self, wanted: bool) -> None:
        self._rare.setVisible(wanted)
        self._more.setText("Fewer settings" if wanted else "More settings")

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
        if any(entry.field.rare for entry in bad):
            self.unfold(True)
        if bad:
            return bad[0].widget
        return self.problem if placed else None
