"""The field for a step's voltages: start, stop, and step or points; or a list."""

import math
from contextlib import suppress

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QGridLayout, QLineEdit, QWidget

from gfetlab.basics.quantities import format_quantity, parse_quantity, with_unit
from gfetlab.errors import InputError
from gfetlab.setup.sweep import MOST_POINTS, parse_sweep

from .fields import Field, range_parts, value_of
from .theme import ElidedLabel, column, holding, label, row, tool

_SHORT_LIST = 14
"""In letters."""


class SweepEdit(QWidget):
    """It stands for one text, as in "0 V to 1 V step 20 mV", and shows its own label."""

    textChanged = pyqtSignal()

    def __init__(self, field: Field, text: str, label_width: int) -> None:
        super().__init__()
        self._field, self._text, self._exact_step = field, text, ""
        self.listed = QLineEdit(text, cursorPosition=0, toolTip=field.hint)
        self.listed.setPlaceholderText(field.example)
        self.parts = {name: QLineEdit() for name in ("Start", "Stop", "Step", "Points")}
        grid = QGridLayout(spacing=0)
        grid.setHorizontalSpacing(3)
        grid.setContentsMargins(0, 0, 0, 0)
        for place, (name, part) in enumerate(self.parts.items()):
            part.setAccessibleName(f"{field.label}: {name}")
            part.textEdited.connect(self._on_points if name == "Points" else self._on_range)
            grid.addWidget(ElidedLabel(name, "quiet"), 0, place)
            grid.addWidget(part, 1, place)
            grid.setColumnStretch(place, 2 if name == "Points" else 3)
            if name != "Points":
                part.editingFinished.connect(self._complete_units)
        self.parts["Step"].textEdited.connect(self._on_step)
        self._range = holding(grid)
        self.switch = tool("", lambda: self.show_range(not self.is_range))
        self.switch.setObjectName("fold")
        name_label = label(field.label, wrap=True)
        name_label.setFixedWidth(label_width)
        self._gap = QWidget()
        self._top = row(name_label, self._gap, self.switch, gap=3)
        self._top.setStretch(1, 1)
        self.setLayout(column(self._top, self._range, gap=0))
        self.listed.textEdited.connect(self._take)
        self.show_range(range_parts(text) is not None)

    @property
    def is_range(self) -> bool:
        return not self._range.isHidden()

    def text(self) -> str:
        return self._text

    def setText(self, text: str) -> None:
        self._take(text)
        self.show_range(range_parts(text) is not None)

    def clear(self) -> None:
        self.setText("")

    def show_range(self, wanted: bool) -> None:
        self._range.setVisible(wanted)
        # A long list gets a line of its own.
        beside = len(self._text) <= _SHORT_LIST
        for layout in (self._top, self.layout()):
            layout.removeWidget(self.listed)
        (self._top if beside else self.layout()).insertWidget(1, self.listed, int(beside))
        self._gap.setVisible(wanted or not beside)
        self.listed.setVisible(not wanted)
        self.switch.setText("List" if wanted else "Sweep")
        self.switch.setToolTip(
            "Give one value or a list" if wanted else "Give start, stop and step"
        )
        self.setFocusProxy(self.parts["Start"] if wanted else self.listed)
        self.listed.setText(self._text)
        self.listed.setCursorPosition(0)
        if not wanted:
            return
        self._exact_step = ""
        parts = range_parts(self._text)
        for name, text in zip(("Start", "Stop", "Step"), parts or self._ends(), strict=True):
            self.parts[name].setText(with_unit(text, "V"))
        if parts is None:
            self._on_range()
        self._count_points()

    def _ends(self) -> tuple[str, str, str]:
        """Begin a range with the ends of the list that it replaces."""
        with suppress(InputError):
            first, *_, last = 2 * parse_sweep(value_of(self._field, self._text) or 0.0)
            return format_quantity(first, "V", 9), format_quantity(last, "V", 9), ""
        return "", "", ""

    def _take(self, text: str) -> None:
        self._text = text
        self.textChanged.emit()

    def _typed(self, name: str) -> str:
        return with_unit(self.parts[name].text(), "V")

    def _complete_units(self) -> None:
        for name in ("Start", "Stop", "Step"):
            if (text := self._typed(name)) != self.parts[name].text():
                self.parts[name].setText(text)

    def _on_step(self) -> None:
        self._exact_step = ""
        self._on_range()

    def _on_range(self) -> None:
        # The one that was typed last, the step or the number of points, stays as the ends move.
        if self._exact_step:
            self._on_points()
        else:
            self._compose(self._typed("Step"))
            self._count_points()

    def _compose(self, step: str) -> None:
        self._take(f"{self._typed('Start')} to {self._typed('Stop')} step {step}")

    def _count_points(self) -> None:
        self.parts["Points"].clear()
        with suppress(InputError):
            self.parts["Points"].setText(str(len(parse_sweep(value_of(self._field, self._text)))))

    def _on_points(self) -> None:
        step, count = math.nan, self.parts["Points"].text().strip()
        with suppress(InputError):
            start, stop = (parse_quantity(self._typed(name), "V") for name in ("Start", "Stop"))
            if count.isdecimal() and 2 <= int(count) <= MOST_POINTS:
                step = abs(stop - start) / (int(count) - 1)
        known = math.isfinite(step)
        self._exact_step = f"{step!r} V" if known else " "
        self.parts["Step"].setText(format_quantity(step, "V", 4) if known else "")
        self._compose(self._exact_step)
