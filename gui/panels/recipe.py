"""The device and its steps, as forms that stand for a recipe file."""

import re
from functools import partial
from pathlib import Path

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QMenu, QPushButton, QWidget

from gfetlab.basics.quantities import format_duration
from gfetlab.gui.processes.drafts import BENCH, Checked, Table
from gfetlab.gui.processes.wording import for_the_window, step_title
from gfetlab.gui.widgets.fields import device_fields, step_fields
from gfetlab.gui.widgets.forms import Form
from gfetlab.gui.widgets.sweep_picture import SweepPicture
from gfetlab.gui.widgets.theme import (
    MenuButton,
    Scrolling,
    column,
    label,
    restyle,
    row,
    say,
    tool,
)
from gfetlab.setup.steps import KINDS

from .smus import SmuForm
from .specification import SpecificationForm
from .wafer import NEW_WAFER, SCREEN_FIELDS, SCREEN_TITLE, WaferForm

_IN_THE_FORMS = ("device", "wafer", "screen", "step", "smu", "specification")
_PLACE = re.compile(r"(device|screen|smu|specification|step\[\d+\])\.?(.*)")


class RecipePanel(QWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path()
        """The recipe's file names are relative to this folder."""
        self.steps: list[Form] = []
        self._first_problem: QWidget | None = None
        self.device = Form("", [], {})
        self._forms = column(self.device)
        self.wafer: WaferForm | None = None
        self.screen = Form("", [], {})
        """The screen of a single device. A wafer's is in the wafer's form."""
        self._rest: Table = {}
        self._around = column(self.screen)
        self.smus, self.specification = SmuForm({}), SpecificationForm()
        self.specification.changed.connect(self.changed)
        self._pictures: dict[Form, SweepPicture] = {}
        self.kinds, self._more = QMenu(self), QMenu(self)
        self.new = MenuButton("New", self.kinds, "A filled-in step that this bench can do")
        self.open, self.save = QPushButton("Open…"), QPushButton("Save…")
        self.proposals: dict[str, Table] = {}
        """The steps that this bench can do, by their titles."""
        for name in KINDS.names():
            self._more.addAction(step_title({"procedure": name}), partial(self.add_step, name))
        self._more.addSeparator()
        self._over_wafer = self._more.addAction(
            "A wafer: repeat all steps on each die", lambda: self._change_wafer(NEW_WAFER)
        )
        self._more.addAction("A specification: pass or fail", self._add_specification)
        self.add = MenuButton("Add", self._more, "A further step, a wafer or a specification")
        self.verdict = label(wrap=True)
        self.warning = label(style="warning", wrap=True)
        self.warning.hide()
        forms = column(self._forms, self._around, self.specification, None, gap=5)
        forms.setContentsMargins(5, 0, 5, 0)
        self.scroll = Scrolling(forms)
        files = row(self.new, self.add, self.open, self.save, margin=5, gap=3)
        for each in (self.new, self.add, self.open, self.save):
            each.setMinimumWidth(10)
        self._foot = column(self.warning, self.verdict, self.smus, margin=5, gap=4)
        layout = column(files, self.scroll, self._foot, gap=0)
        layout.setStretch(1, 1)
        self.setLayout(layout)

    def load(self, table: Table, folder: Path) -> None:
        self.folder = folder
        for form in (self.device, self.smus, *self.steps):
            self._discard(form)
        self.smus = SmuForm(table.get("smu", {}))
        self.smus.changed.connect(self.changed)
        self._foot.addWidget(self.smus)
        self.specification.load(table.get("specification", {}))
        self.device, self.steps = Form("Device", device_fields(), table.get("device", {})), []
        self.device.changed.connect(self.changed)
        self._forms.addWidget(self.device)
        for step in table["step"]:
            self._append(step)
        self._rest = {key: value for key, value in table.items() if key not in _IN_THE_FORMS}
        self._show_wafer(table.get("wafer"), table.get("screen", {}))
        self._renumber()

    def _show_wafer(self, wafer: Table | None, screen: Table) -> None:
        for form in filter(None, (self.wafer, self.screen)):
            self._discard(form)
        self.screen = Form(SCREEN_TITLE, SCREEN_FIELDS, screen if wafer is None else {})
        self.wafer = None if wafer is None else WaferForm(wafer, screen)
        self.screen.top.addWidget(tool("✕", lambda: self._change_wafer(None, False), "No screen"))
        self.screen.changed.connect(self.changed)
        self._around.addWidget(self.screen)
        self.screen.setVisible(wafer is None and bool(screen))
        self._over_wafer.setVisible(wafer is None)
        if self.wafer is not None:
            self._around.addWidget(self.wafer)
            self.wafer.changed.connect(self.changed)
            self.wafer.removed.connect(lambda: self._change_wafer(None))

    def _add_specification(self) -> None:
        self.specification.add()
        self.scroll.show_soon(self.specification)

    def _change_wafer(self, wafer: Table | None, keep_screen: bool = True) -> None:
        self._show_wafer(wafer, self.read()[0].get("screen", {}) if keep_screen else {})
        self.changed.emit()
        if self.wafer is not None:
            self.scroll.show_soon(self.wafer.map)

    def _discard(self, form: QWidget) -> None:
        self._forms.removeWidget(form)
        self._around.removeWidget(form)
        self._foot.removeWidget(form)
        self._pictures.pop(form, None)
        self._first_problem = None
        form.hide()
        form.deleteLater()

    def _append(self, step: Table) -> None:
        form = Form("", step_fields(str(step.get("procedure"))), step)
        form.top.addWidget(tool("↑", lambda: self._move(form, -1), "Earlier"))
        form.top.addWidget(tool("↓", lambda: self._move(form, 1), "Later"))
        form.top.addWidget(tool("✕", lambda: self.remove_step(form), "Remove this step"))
        form.changed.connect(self.changed)
        self._pictures[form] = picture = SweepPicture()
        form.layout().insertWidget(2, picture)
        self.steps.append(form)
        self._forms.addWidget(form)

    def add_step(self, procedure: str) -> None:
        """Add a step as New fills it in, with the last step's voltages if both sweep alike."""
        usual = next((s for s in self.proposals.values() if s["procedure"] == procedure), {})
        before = self.steps[-1].read()[0] if self.steps else {}
        if usual and not {procedure, before.get("procedure")} <= {"transfer", "noise"}:
            before = {}
        voltages: Table = {
            key: before[key] for key in ("vgs", "vds", "relative_to") if key in before
        }
        self._append({"procedure": procedure, **usual, **voltages})
        self._renumber()
        self.steps[-1].entries["vgs"].widget.setFocus()
        self.scroll.show_soon(self.steps[-1])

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
        self._show_titles()
        self.changed.emit()

    def _show_titles(self) -> None:
        for number, form in enumerate(self.steps, start=1):
            form.title.setText(f"{number}. {step_title(form.read()[0])}")

    def _places(self) -> dict[str, Form]:
        steps = {f"step[{number}]": form for number, form in enumerate(self.steps, 1)}
        others = {"smu": self.smus, "specification": self.specification.form}
        return {"device": self.device, **steps, **others} | (
            {} if self.wafer else {"screen": self.screen}
        )

    def read(self) -> tuple[Table, dict[str, str]]:
        """Read the forms. Returns the recipe's table, and by place the texts that are no value."""
        around, problems = self.wafer.read() if self.wafer else ({}, {})
        tables: dict[str, Table] = {}
        for place, form in self._places().items():
            tables[place], found = form.read()
            problems |= {f"{place}.{key}": text for key, text in found.items()}
        device = tables.pop("device")
        around |= {
            k: own for k in ("screen", "smu", "specification") if (own := tables.pop(k, None))
        }
        return {"device": device, **self._rest, **around, "step": [*tables.values()]}, problems

    def mark(self, checked: Checked) -> None:
        forms, of_wafer, general = self._places(), {}, []
        within: dict[str, dict[str, str]] = {place: {} for place in forms}
        for place, text in checked.problems.items():
            if (match := _PLACE.fullmatch(place)) and match[1] in forms:
                within[match[1]][match[2]] = text
            elif place.startswith(("wafer", "screen")) and self.wafer:
                of_wafer[place] = text
            else:
                general.append(text if place in ("", BENCH) else f"{place}: {text}")
        self._show_titles()
        self.smus.show_bench(checked.bench_smus)
        for number, form in enumerate(self.steps, start=1):
            self._pictures[form].display(checked.courses.get(number))
        if within.get("screen"):
            self.screen.show()
        marked = [form.mark(within[place]) for place, form in forms.items()]
        marked.append(self.wafer.mark(of_wafer) if self.wafer else None)
        self._first_problem = next(filter(None, marked), None)
        size = None if checked.problems else checked.estimate
        if size is None:
            text = " ".join(general) or "Correct what is marked in red."
        else:
            devices = f" on {size.devices} devices" if size.devices > 1 else ""
            text = (
                f"{size.points:,} points{devices}: about {format_duration(size.seconds)} on the "
                f"bench, and {size.disk_bytes / 1e6:,.0f} MB."
            )
        self.verdict.setText(text[:1].upper() + text[1:])
        restyle(self.verdict, "problem" if size is None else "")
        warnings = [*size.warnings, *checked.cautions] if size else []
        say(self.warning, for_the_window(" ".join(warnings)))

    def go_to_problem(self) -> None:
        if self._first_problem is not None:
            self.scroll.ensureWidgetVisible(self._first_problem, 0, 80)
            self._first_problem.setFocus()
