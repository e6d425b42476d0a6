"""A recipe's specification: the lowest and highest allowed value of each chosen quantity."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QMenu, QWidget

from gfetlab.gui.processes.drafts import Table
from gfetlab.gui.widgets.fields import Field, bare_unit_of
from gfetlab.gui.widgets.forms import Form
from gfetlab.gui.widgets.theme import MenuButton, column, tool
from gfetlab.results.quantity import Quantity

_USUAL = (
    *("dirac_point", "mobility", "hysteresis", "contact_resistance", "peak_gm_holes"),
    *("peak_gm_electrons", "gate_noise", "noise_level", "ft", "fmax"),
)


def _field(quantity: Quantity) -> Field:
    bare = bare_unit_of(quantity)
    example = f"1 to 2, or > 1 {bare or quantity.unit}".strip()
    return Field(
        quantity.key, quantity.label, "bounds", quantity.unit, example=example, bare_unit=bare
    )


class SpecificationForm(QWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.form = Form("", [], {})
        self._quantities: dict[str, Quantity] = {}
        self._keys: list[str] = []
        self._menu = QMenu(self)
        self.setLayout(column(self.form))
        self.hide()

    def offer(self, quantities: Sequence[Quantity]) -> None:
        self._quantities = {each.key: each for each in quantities}
        self._menu.clear()
        others = QMenu("Others", self._menu, styleSheet="QMenu { menu-scrollable: 1; }")
        usual = [self._quantities[key] for key in _USUAL if key in self._quantities]
        for each in [*usual, *(each for each in quantities if each not in usual)]:
            menu = self._menu if each in usual else others
            menu.addAction(each.label.replace("&", "&&"), partial(self.add, each.key))
        self._menu.addMenu(others)
        self._keep_and_rebuild()

    def load(self, table: Table) -> None:
        self._keys = list(table)
        self._rebuild(table)

    def add(self, key: str = "dirac_point") -> None:
        self._keys = list(dict.fromkeys([*self._keys, key]))
        self._keep_and_rebuild()
        self.form.entries[key].widget.setFocus()

    def _remove(self) -> None:
        self.load({})
        self.changed.emit()

    def _keep_and_rebuild(self) -> None:
        table, problems = self.read()
        self._rebuild({key: value for key, value in table.items() if key not in problems})
        for key in problems:
            self.form.entries[key].widget.setText(table[key])

    def _rebuild(self, table: Table) -> None:
        self.form.hide()
        self.form.deleteLater()
        fields = [_field(self._quantities.get(key) or Quantity("value", key)) for key in self._keys]
        fields = [replace(field, key=key) for field, key in zip(fields, self._keys, strict=True)]
        self.form = Form("Specification", fields, table)
        self.form.setToolTip("A device passes if each value lies in its range.")
        self.more = MenuButton("Add a value", self._menu)
        self.form.top.addWidget(self.more)
        self.form.top.addWidget(tool("✕", self._remove, "Remove the specification"))
        self.form.changed.connect(self.changed)
        self.layout().addWidget(self.form)
        self.setVisible(bool(self._keys))

    def read(self) -> tuple[Table, dict[str, str]]:
        return self.form.read()
