"""Beside the sweep: each SMU's current limit, NPLC and range."""

from collections.abc import Mapping

from PyQt5.QtWidgets import QGridLayout, QLayout

from gfetlab.gui.processes.drafts import Table
from gfetlab.gui.widgets.declared_fields import title_of
from gfetlab.gui.widgets.fields import Field, text_of
from gfetlab.gui.widgets.forms import Form
from gfetlab.gui.widgets.theme import ElidedLabel, column, label
from gfetlab.setup.bench import Terminal

_TERMINALS: tuple[Terminal, ...] = ("drain", "gate", "back_gate")
_KEYS = {
    "current_limit": ("Current limit", "A"),
    "nplc": ("NPLC", ""),
    "current_range": ("Range", "A"),
}
_ABOUT = "Grey values are the bench's. Yours hold for this recipe; a limit can only be lowered."


class SmuForm(Form):
    def __init__(self, table: Table) -> None:
        self._names = {terminal: label(title_of(terminal)) for terminal in _TERMINALS}
        fields = [
            Field(f"{terminal}.{key}", f"{title_of(terminal)}: {title}", "quantity", unit)
            for terminal in _TERMINALS
            for key, (title, unit) in _KEYS.items()
        ]
        super().__init__("", fields, table)
        self.title.hide()
        self.setToolTip(_ABOUT)
        self.show_bench({})

    def _lay_out(self) -> QLayout:
        grid = QGridLayout(spacing=3)
        grid.setContentsMargins(0, 0, 0, 0)
        for across, (key, (title, _)) in enumerate(_KEYS.items(), start=1):
            grid.addWidget(ElidedLabel(title, "quiet"), 0, across)
            grid.setColumnStretch(across, 3 if key == "nplc" else 5)
            for down, terminal in enumerate(_TERMINALS, start=1):
                widget = self.entries[f"{terminal}.{key}"].widget
                widget.setToolTip(_ABOUT)
                grid.addWidget(widget, down, across)
        for down, name in enumerate(self._names.values(), start=1):
            grid.addWidget(name, down, 0)
        # The problems stand above the fields, which must not move from under the mouse.
        return column(*(entry.problem for entry in self.entries.values()), grid, gap=0)

    def show_bench(self, values: Mapping[Terminal, Table]) -> None:
        """Show the bench's values in grey, and only the fields that its sources have."""
        given, any_row = self.read()[0], False
        for terminal, name in self._names.items():
            own, typed = values.get(terminal, {}), given.get(terminal, {})
            for key in _KEYS:
                entry = self.entries[f"{terminal}.{key}"]
                entry.widget.setPlaceholderText(text_of(entry.field, own.get(key)))
                entry.widget.setVisible(key in own or key in typed)
            name.setVisible(bool(own or typed))
            any_row |= bool(own or typed)
        self.setVisible(any_row)
