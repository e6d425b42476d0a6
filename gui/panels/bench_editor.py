"""A bench file as forms, made from the drivers' declarations, with its limits always in view."""

from collections.abc import Sequence
from pathlib import Path

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QMenu, QPushButton, QWidget

from gfetlab.app.bench_roles import NAMED_ROLES, ROLES, declared, drivers_of
from gfetlab.app.connect import Finding
from gfetlab.gui.processes.drafts import Table
from gfetlab.gui.processes.wording import for_the_window
from gfetlab.gui.widgets.declared_fields import declared_fields, title_of
from gfetlab.gui.widgets.fields import Field, text_of
from gfetlab.gui.widgets.forms import Form
from gfetlab.gui.widgets.theme import (
    Choice,
    ClickOnlyButton,
    ElidedLabel,
    MenuButton,
    Scrolling,
    column,
    label,
    restyle,
    row,
    say,
    tool,
)
from gfetlab.setup.bench import TERMINALS

_MAINS = Field("mains", "Mains", "choice", "Hz", 50.0, (50.0, 60.0))
_NAME = Field("name", "Its column's name", "text", example="required")
_ALWAYS = ("gate", "drain")
_LIMITS = {"limits": "", "slew": "at ", "current_limit": "up to ", "leakage_limit": "leak under "}
_ADDRESSES = {"ni-daq": "as in Dev1/ao0, or Dev1 for a digitizer"}


class RoleForm(Form):
    def __init__(self, role: str, table: Table) -> None:
        drivers, driver = drivers_of(role), str(table.get("driver", ""))
        fields = declared_fields(declared(role, driver))
        if role in NAMED_ROLES:
            fields = [_NAME, *fields]
        super().__init__(title_of(role), fields, table)
        self.role, self.drivers = role, Choice(13)
        self.drivers.offer({name: name for name in (*drivers, driver) if name}, driver)
        self.drivers.setAccessibleName(f"Driver of the {role}")
        self.top.addWidget(self.drivers)
        self.drivers.setVisible(bool(drivers))
        self.finding = label(wrap=True)
        self.finding.hide()
        self.layout().insertWidget(1, self.finding)
        if address := self.entries.get("address"):
            example = _ADDRESSES.get(driver, "as in GPIB0::24::INSTR")
            address.widget.setPlaceholderText(example)

    @property
    def place(self) -> str:
        named = self.role in NAMED_ROLES
        return f"{self.role}.{self.entries['name'].widget.text().strip()}" if named else self.role

    def limits_text(self) -> str:
        table = self.read()[0]
        said = [
            lead + text_of(self.entries[key].field, table[key])
            for key, lead in _LIMITS.items()
            if key in table
        ]
        return f"{title_of(self.role)}: {', '.join(said) or 'no limits yet'}"


class BenchEditor(QWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.folder, self.forms = Path(), list[RoleForm]()
        self.general = Form("", [], {})
        self.title, self.limits = ElidedLabel(style="heading"), label(style="real", wrap=True)
        self.verdict = label(wrap=True)
        self._columns = [column(self.general), column()]
        self._roles = QMenu(self)
        self._roles.aboutToShow.connect(self._offer_roles)
        self.add = MenuButton("Add", self._roles)
        self.test = ClickOnlyButton("Test the connections", "Tries each instrument, at 0 V")
        self.save, self.leave = QPushButton("Save and use…"), QPushButton("Close")
        both = row(*(column(each, None) for each in self._columns))
        both.setStretch(0, 1)
        both.setStretch(1, 1)
        self.scroll = Scrolling(both)
        buttons = row(self.add, self.test, None, self.leave, self.save)
        layout = column(self.title, self.limits, self.scroll, self.verdict, buttons, margin=4)
        layout.setStretch(2, 1)
        self.setLayout(layout)
        self.changed.connect(self._on_change)

    def load(self, table: Table, folder: Path, title: str) -> None:
        self.folder = folder
        self.title.setText(title)
        for form in (self.general, *self.forms):
            self._discard(form)
        rest = {k: v for k, v in table.items() if k not in ROLES or not isinstance(v, dict)}
        self.general, self.forms = Form("Laboratory", [_MAINS], rest), []
        self.general.changed.connect(self.changed)
        for role in ROLES:
            own = table.get(role) if role not in rest else None
            if own is not None and role in NAMED_ROLES:
                for name, each in own.items():
                    self._make(role, {**each, "name": name} if isinstance(each, dict) else {})
            elif own is not None or role in _ALWAYS:
                self._make(role, own or {})
        self._arrange()

    def _discard(self, form: Form) -> None:
        for each in self._columns:
            each.removeWidget(form)
        form.hide()
        form.deleteLater()

    def _make(self, role: str, table: Table, at: int | None = None) -> RoleForm:
        first = {"driver": drivers[0]} if (drivers := drivers_of(role)) else {}
        form = RoleForm(role, first | table)
        form.changed.connect(self.changed)
        form.drivers.activated.connect(lambda: self._change_driver(form))
        if role not in _ALWAYS:
            form.top.addWidget(tool("✕", lambda: self.remove(form), "Take it off the bench"))
        self.forms.insert(len(self.forms) if at is None else at, form)
        return form

    def _arrange(self) -> None:
        """Lay the forms out in two columns, so that the gate and the drain stand side by side."""
        for index, form in enumerate([*self.forms, self.general]):
            for each in self._columns:
                each.removeWidget(form)
            self._columns[index % 2].addWidget(form)
        self.changed.emit()

    def _offer_roles(self) -> None:
        self._roles.clear()
        for role in ROLES:
            if role in NAMED_ROLES or all(form.role != role for form in self.forms):
                self._roles.addAction(title_of(role), lambda role=role: self.add_role(role))

    def add_role(self, role: str) -> None:
        form = self._make(role, {})
        self._arrange()
        self.scroll.show_soon(form)

    def remove(self, form: RoleForm) -> None:
        self.forms.remove(form)
        self._discard(form)
        self._arrange()

    def _change_driver(self, form: RoleForm) -> None:
        """Keep the keys that both drivers have, except those that name the old instrument."""
        driver, at, table = form.drivers.currentData(), self.forms.index(form), form.read()[0]
        if driver != table.get("driver"):
            kept = {*declared(form.role, driver).model_fields, "name"} - {"model", "identity"}
            self.remove(form)
            self._make(
                form.role, {k: v for k, v in table.items() if k in kept} | {"driver": driver}, at
            )
            self._arrange()

    def _on_change(self) -> None:
        self.limits.setText("\n".join(f.limits_text() for f in self.forms if f.role in TERMINALS))
        for form in self.forms:
            form.finding.hide()

    def read(self) -> tuple[Table, dict[str, str]]:
        table, problems = self.general.read()
        for form in self.forms:
            own, found = form.read()
            problems |= {f"{form.place}.{key}": text for key, text in found.items()}
            if form.role not in NAMED_ROLES:
                table[form.role] = own
            elif (name := own.pop("name", "")) in table.setdefault(form.role, {}) or not name:
                problems[f"{form.place}.name"] = "Give it a name of its own."
            else:
                table[form.role][name] = own
        return table, problems

    def unfilled(self) -> set[str]:
        """Give the places of the fields that are still empty."""
        return {
            f"{form.place}.{key}"
            for form in self.forms
            for key, entry in form.entries.items()
            if not entry.is_set
        }

    def mark(self, problems: dict[str, str], waiting: bool = False) -> QWidget | None:
        """Show each problem at its field. Returns the widget that shows the first.

        `waiting` says that required fields are empty, which is no mistake until the form is used.
        """
        left, marked = dict(problems), []
        for form in self.forms:
            own = [place for place in left if f"{place}.".startswith(f"{form.place}.")]
            marked.append(form.mark({p[len(form.place) + 1 :]: left.pop(p) for p in own}))
        general = " ".join(f"{place}: {text}" if place else text for place, text in left.items())
        if problems:
            self.tell(general or "Correct what is marked in red.", bad=True)
        elif waiting:
            self.tell("Fill in what is required, and then test the connections.")
        elif all(form.finding.isHidden() for form in self.forms):
            self.tell("The drivers accept this. No instrument has been asked.")
        return next(filter(None, marked), None)

    def tell(self, text: str, bad: bool = False) -> None:
        self.verdict.setText(for_the_window(text))
        restyle(self.verdict, "problem" if bad else "")

    def show_findings(self, findings: Sequence[Finding]) -> None:
        for form in self.forms:
            for found in (each for each in findings if each.role == form.place):
                # An identity has no spaces at which to wrap.
                text = for_the_window(found.text).replace(",", ",\u200b")
                say(form.finding, f"{'✓' if found.ok else '✕'} {text}")
                restyle(form.finding, "real" if found.ok else "warning")
        bad = [title_of(each.role) for each in findings if not each.ok]
        self.tell(
            f"There is a problem with: {', '.join(bad)}." if bad else "All answer.", bool(bad)
        )
