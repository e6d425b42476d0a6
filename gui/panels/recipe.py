"""The device and its steps, as forms that stand for a recipe file."""

import re
from pathlib import Path

import tomli_w
from PyQt5.QtCore import pyqtSignal
from PyQt5.QtGui import QFontDatabase
from PyQt5.QtWidgets import QMenu, QPlainTextEdit, QPushButton, QWidget

from gfetlab.basics.quantities import format_duration
from gfetlab.basics.schema import parse_toml
from gfetlab.errors import InputError
from gfetlab.gui.processes.drafts import BENCH, Checked, Table
from gfetlab.gui.widgets.fields import device_fields, step_fields
from gfetlab.gui.widgets.forms import Form
from gfetlab.gui.widgets.theme import Scrolling, column, holding, label, restyle, row, say, tool
from gfetlab.setup.steps import KINDS

_NEW_WAFER = '[wafer]\nname = "wafer"\ndies = { x = [0, 2], y = [0, 1] }\n'
_PLACE = re.compile(r"(device|step\[\d+\])\.?(.*)")


class RecipePanel(QWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path()
        """From which the recipe's file names count."""
        self.steps: list[Form] = []
        self._first_problem: QWidget | None = None
        self.device = Form("", [], {})
        self._forms = column(self.device)
        self.rest = QPlainTextEdit(tabChangesFocus=True)
        self.rest.setFont(QFontDatabase.systemFont(QFontDatabase.FixedFont))
        self.rest.setFixedHeight(240)
        self.rest.textChanged.connect(self.changed)
        self._rest_problem = label(style="problem", wrap=True)
        remove = tool("✕", lambda: self._show_rest(""), "Measure one device only")
        title = row(label("Wafer and screen, as in a recipe file", "heading"), None, remove)
        self._rest = holding(column(title, self._rest_problem, self.rest, margin=7, gap=3), "card")
        menu = QMenu(self)
        for name in KINDS.names():
            menu.addAction(name, lambda name=name: self.add_step(name))
        menu.addSeparator()
        menu.addAction("Repeat all steps over a wafer", self._add_wafer)
        add = QPushButton("Add a step")
        add.setMenu(menu)
        self.verdict = label(wrap=True)
        self.warning = label(style="warning", wrap=True)
        self.warning.hide()
        self.scroll = Scrolling(column(self._forms, self._rest, row(add, None), None, margin=6))
        layout = column(self.scroll, column(self.warning, self.verdict, margin=7), gap=0)
        layout.setStretch(0, 1)
        self.setLayout(layout)

    def load(self, table: Table, folder: Path) -> None:
        self.folder = folder
        for form in (self.device, *self.steps):
            self._discard(form)
        self.device, self.steps = Form("Device", device_fields(), table.get("device", {})), []
        self.device.changed.connect(self.changed)
        self._forms.addWidget(self.device)
        for step in table["step"]:
            self._append(step)
        rest = {key: value for key, value in table.items() if key not in ("device", "step")}
        self._show_rest(tomli_w.dumps(rest, indent=2))
        self._renumber()

    def _show_rest(self, text: str) -> None:
        self.rest.setPlainText(text)
        self._rest.setVisible(bool(text))

    def _add_wafer(self) -> None:
        text = self.rest.toPlainText()
        self._show_rest(text if "[wafer" in text else f"{_NEW_WAFER}\n{text}")

    def _discard(self, form: Form) -> None:
        self._forms.removeWidget(form)
        self._first_problem = None
        form.hide()
        form.deleteLater()

    def _append(self, step: Table) -> None:
        form = Form("", step_fields(str(step.get("procedure"))), step)
        form.top.addWidget(tool("↑", lambda: self._move(form, -1), "Earlier"))
        form.top.addWidget(tool("↓", lambda: self._move(form, 1), "Later"))
        form.top.addWidget(tool("✕", lambda: self.remove_step(form), "Remove this step"))
        form.changed.connect(self.changed)
        self.steps.append(form)
        self._forms.addWidget(form)

    def add_step(self, procedure: str) -> None:
        """With the voltages of the step before: no new one is ever proposed."""
        before = self.steps[-1].read()[0] if self.steps else {}
        voltages: Table = {
            key: before[key] for key in ("vgs", "vds", "relative_to") if key in before
        }
        self._append({"procedure": procedure, **voltages})
        self._renumber()
        self.steps[-1].entries["vgs"].widget.setFocus()
        bar = self.scroll.verticalScrollBar()
        self.scroll.widget().adjustSize()
        bar.setValue(bar.maximum())

    def remove_step(self, form: Form) -> None:
        self.steps.remove(form)
        self._discard(form)
        self._renumber()

    def _move(self, form: Form, by: int) -> None:
        place = min(max(self.steps.index(form) + by, 0), len(self.steps) - 1)
        self.steps.remove(form)
        self.steps.insert(place, form)
        self._forms.insertWidget(place + 1, form)
        self._renumber()

    def _renumber(self) -> None:
        for number, form in enumerate(self.steps, start=1):
            form.title.setText(f"Step {number}: {form.read()[0].get('procedure', 'no procedure')}")
        self.changed.emit()

    def _places(self) -> dict[str, Form]:
        return {"device": self.device} | {f"step[{n}]": f for n, f in enumerate(self.steps, 1)}

    def read(self) -> tuple[Table, dict[str, str]]:
        """The recipe's table, and by their places the problems that keep it from being one."""
        tables: list[Table] = []
        problems: dict[str, str] = {}
        for place, form in self._places().items():
            table, found = form.read()
            tables.append(table)
            problems |= {f"{place}.{key}": text for key, text in found.items()}
        try:
            rest = parse_toml(self.rest.toPlainText(), "This")
            if rest.keys() & {"device", "step"}:
                raise InputError("The device and the steps belong in the forms above.")
        except InputError as error:
            rest, problems["wafer"] = {}, str(error)
        return {"device": tables[0], **rest, "step": tables[1:]}, problems

    def mark(self, checked: Checked) -> None:
        forms, rest, general = self._places(), [], []
        within: dict[str, dict[str, str]] = {place: {} for place in forms}
        for place, text in checked.problems.items():
            if (match := _PLACE.fullmatch(place)) and match[1] in forms:
                within[match[1]][match[2]] = text
            elif place.startswith(("wafer", "screen")) and not self._rest.isHidden():
                rest.append(f"{place}: {text}")
            else:
                general.append(text if place in ("", BENCH) else f"{place}: {text}")
        marked = [form.mark(within[place]) for place, form in forms.items()]
        say(self._rest_problem, "\n".join(rest))
        self._first_problem = next(filter(None, [*marked, self.rest if rest else None]), None)
        size = None if checked.problems else checked.estimate
        if size is None:
            text = " ".join(general) or "Correct what is marked in red."
        else:
            devices = f" on {size.devices} devices" * (size.devices > 1)
            text = (
                f"{size.points:,} points{devices}: about {format_duration(size.seconds)} on the "
                f"bench, and {size.disk_bytes / 1e6:,.0f} MB."
            )
        self.verdict.setText(text[:1].upper() + text[1:])
        restyle(self.verdict, "problem" if size is None else "")
        say(self.warning, " ".join(size.warnings) if size else "")

    def go_to_problem(self) -> None:
        if self._first_problem is not None:
            self.scroll.ensureWidgetVisible(self._first_problem, 0, 80)
            self._first_problem.setFocus()
