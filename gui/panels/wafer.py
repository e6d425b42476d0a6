"""A recipe's wafer as forms: a map to pick dies on, the sites of each die, and the screen."""

import re
from dataclasses import replace
from itertools import product
from typing import Any

from PyQt5.QtCore import QPoint, QRectF, Qt, pyqtSignal
from PyQt5.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PyQt5.QtWidgets import QSpinBox, QWidget

from gfetlab.gui.processes.drafts import Table
from gfetlab.gui.widgets.fields import Field, device_fields
from gfetlab.gui.widgets.forms import Form
from gfetlab.gui.widgets.theme import ACCENT, QUIET, button, column, holding, label, row, tool
from gfetlab.setup.device import Die

NEW_WAFER: Table = {"name": "wafer", "dies": {"x": [0, 2], "y": [0, 1]}, "sites": [{}]}
_MOST_ACROSS, _MARGIN = 60, 20
_NAME = Field("name", "Name", "text", default="wafer")
_LIST = Field("devices", "Device list", "text", rare=True, example="a file, in place of the map")
_STREAK = Field("dead_streak", "Doubt the bench after", "integer", default=5, rare=True)
_SITE = re.compile(r"sites\[(\d+)\]\.([\w.]+): (.*)")
SCREEN_TITLE = "Screen: a quick sweep first"
SCREEN_FIELDS = [
    Field("vgs", "Gate voltages", "sweep", "V", example="those of the steps"),
    Field("vds", "Drain voltages", "sweep", "V", example="that of the first step"),
]


def _site_fields() -> list[Field]:
    own = [field for field in device_fields() if field.key != "name"]
    return [
        Field("name", "Name", "text", example="s and its number"),
        Field("site", "Site number", "integer", default=0),
        *(replace(field, example="the device's") for field in own[:2]),
        Field("array", "Array", "text", rare=True, example="measured by itself"),
        Field("channel", "Channel", "integer", rare=True),
        Field("control", "Control", "choice", default=False, choices=(False, True), rare=True),
        *(replace(field, rare=True) for field in own[2:]),
        *(
            Field(f"pins.{pin}", f"Pin of the {pin.replace('_', ' ')}", "integer", rare=True)
            for pin in ("gate", "drain", "source", "back_gate")
        ),
    ]


def _is_die(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(type(v) is int for v in value)


def _dies_of(wafer: Table) -> set[Die]:
    """Find a wafer's dies. What cannot be read as a die is left to the recipe's own check."""
    dies = wafer.get("dies", [[0, 0]])
    if isinstance(listed := wafer.get("devices"), list):
        dies = [each.get("die") for each in listed if isinstance(each, dict)]
    if isinstance(dies, dict) and _is_die(dies.get("x")) and _is_die(dies.get("y")):
        spans = [range(min(dies[key]), max(dies[key]) + 1)[: _MOST_ACROSS + 1] for key in "xy"]
        return set(product(spans[0], spans[1]))
    return {(die[0], die[1]) for die in dies if _is_die(die)} if isinstance(dies, list) else set()


class DieMap(QWidget):
    """A click takes a die or leaves it out, and a drag does the same to all that it crosses."""

    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__(accessibleName="Map of the dies", cursor=Qt.PointingHandCursor)
        self.setFixedHeight(190)
        self.dies: set[Die] = set()
        self.columns, self.rows = range(1), range(1)
        self._taking = True

    def box(self, die: Die) -> QRectF:
        width, height = self.width() - _MARGIN, self.height() - _MARGIN
        size = min(width / len(self.columns), height / len(self.rows))
        across, down = die[0] - self.columns[0], self.rows[-1] - die[1]
        return QRectF(_MARGIN + size * across, size * down, size, size)

    def paintEvent(self, _event: QPaintEvent) -> None:
        painter, pale, taken = QPainter(self), QColor("#e1e6eb"), QColor(ACCENT)
        for die in product(self.columns, self.rows):
            painter.fillRect(
                self.box(die).adjusted(0, 0, -1, -1), taken if die in self.dies else pale
            )
        painter.setPen(QColor(QUIET))
        stride = 1 + int(17 / self.box((0, 0)).width())
        for x in self.columns[::stride]:
            box = self.box((x, self.rows[0]))
            place = QRectF(box.center().x() - _MARGIN, box.bottom(), 2 * _MARGIN, _MARGIN)
            painter.drawText(place, Qt.AlignCenter, str(x))
        for y in self.rows[::stride]:
            middle = self.box((0, y)).center().y()
            painter.drawText(QRectF(0, middle - 10, _MARGIN, 20), Qt.AlignCenter, str(y))
        painter.end()

    def _at(self, place: QPoint) -> Die | None:
        first = self.box((self.columns[0], self.rows[-1]))
        x = self.columns[0] + int((place.x() - first.x()) // first.width())
        y = self.rows[-1] - int(place.y() // first.height())
        return (x, y) if x in self.columns and y in self.rows else None

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._taking = self._at(event.pos()) not in self.dies
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if (die := self._at(event.pos())) and (die in self.dies) != self._taking:
            self.take(self.dies ^ {die})

    def take(self, dies: set[Die]) -> None:
        self.dies = dies
        self.update()
        self.changed.emit()


class WaferForm(QWidget):
    changed = pyqtSignal()
    removed = pyqtSignal()

    def __init__(self, wafer: Table, screen: Table) -> None:
        super().__init__()
        self._wafer, self._listed = wafer, isinstance(wafer.get("devices"), list)
        fields = [_NAME, _STREAK] if self._listed else [_NAME, _STREAK, _LIST]
        self.form = Form("Wafer", fields, wafer)
        self.form.top.addWidget(tool("✕", self.removed.emit, "Measure one device only"))
        self.map, self.count = DieMap(), label(style="quiet")
        self.map.dies = self._as_given = _dies_of(wafer)
        self.ends = [
            QSpinBox(
                minimum=-9999, maximum=9999, keyboardTracking=False, focusPolicy=Qt.StrongFocus
            )
            for _ in range(4)
        ]
        for axis in (0, 1):
            along = [die[axis] for die in self.map.dies] or [0]
            self.ends[2 * axis].setValue(min(along))
            self.ends[2 * axis + 1].setValue(max(along))
        self._resize()
        for end in self.ends:
            end.valueChanged.connect(self._on_ends)
        everything = button("All", lambda: self.map.take(self._within()))
        self._dies = holding(
            column(
                row(label("x from"), self.ends[0], label("to"), self.ends[1], None),
                row(label("y from"), self.ends[2], label("to"), self.ends[3], None),
                self.map,
                row(self.count, None, everything, button("None", lambda: self.map.take(set()))),
            )
        )
        self.form.layout().addWidget(self._dies)
        self.sites: list[Form] = []
        self._sites = column()
        self.add = button("Add a site to each die", self._add_site)
        self.screen = Form(SCREEN_TITLE, SCREEN_FIELDS, screen)
        self._of_dies = holding(column(self._sites, row(self.add, None)))
        self.setLayout(column(self.form, self._of_dies, self.screen))
        for site in wafer.get("sites", []):
            self._append(site)
        for part in (self.form, self.map, self.screen):
            part.changed.connect(self.changed)
        self.changed.connect(self._show_parts)
        self._show_parts()

    def _within(self) -> set[Die]:
        return set(product(self.map.columns, self.map.rows))

    def _resize(self) -> None:
        values = [end.value() for end in self.ends]
        self.map.columns, self.map.rows = (
            range(min(ends), max(ends) + 1)[:_MOST_ACROSS] for ends in (values[:2], values[2:])
        )

    def _on_ends(self) -> None:
        """Resize the map. A full one stays full, and no die that is out of sight is measured."""
        full = self.map.dies == self._within()
        self._resize()
        self.map.take(self._within() if full else self.map.dies & self._within())

    @property
    def _from_file(self) -> bool:
        return not self._listed and bool(self.form.entries["devices"].widget.text().strip())

    def _show_parts(self) -> None:
        self._dies.setVisible(not self._from_file and (bool(self._as_given) or not self._listed))
        self._of_dies.setVisible(not (self._from_file or self._listed))
        self.count.setText(f"{len(self.map.dies)} dies")

    def _append(self, site: Table) -> None:
        form = Form("Site on each die", _site_fields(), site)
        form.top.addWidget(tool("✕", lambda: self._remove_site(form), "Remove this site"))
        form.changed.connect(self.changed)
        self.sites.append(form)
        self._sites.addWidget(form)

    def _add_site(self) -> None:
        self._append({"site": len(self.sites)})
        self.changed.emit()

    def _remove_site(self, form: Form) -> None:
        self.sites.remove(form)
        form.hide()
        form.deleteLater()
        self.changed.emit()

    def read(self) -> tuple[Table, dict[str, str]]:
        """Read [wafer] and [screen]. Until the map is changed, its dies keep their order."""
        wafer, found = self.form.read()
        dies = self.map.dies
        problems = {f"wafer.{key}": text for key, text in found.items()}
        wafer.pop("sites", None)
        if self._from_file:
            wafer.pop("dies", None)
        elif self._listed and dies != self._as_given:
            placed = [(each, _dies_of({"devices": [each]})) for each in wafer["devices"]]
            wafer["devices"] = [each for each, own in placed if own <= dies]
        elif not self._listed:
            if dies != self._as_given or not ({"dies", "sites"} & self._wafer.keys()):
                # The rows run to and fro, so that the chuck never travels far.
                order = sorted(dies, key=lambda die: (die[1], -die[0] if die[1] % 2 else die[0]))
                wafer["dies"] = [list(die) for die in order]
            for number, form in enumerate(self.sites, start=1):
                site, found = form.read()
                wafer.setdefault("sites", []).append(site)
                problems |= {f"wafer.sites[{number}].{key}": text for key, text in found.items()}
        screen, found = self.screen.read()
        problems |= {f"screen.{key}": text for key, text in found.items()}
        return {"wafer": wafer} | ({"screen": screen} if screen else {}), problems

    def mark(self, problems: dict[str, str]) -> QWidget | None:
        within: dict[Form, dict[str, str]] = {f: {} for f in (self.form, *self.sites, self.screen)}
        for place, text in problems.items():
            table, _, key = place.partition(".")
            form = self.screen if table == "screen" else self.form
            # The wafer's own check names a site in its text.
            site = _SITE.search(f"{key}: {text}")
            if site and int(site[1]) <= len(self.sites):
                form, key, text = self.sites[int(site[1]) - 1], site[2], site[3]
            within[form][key] = text
        return next(filter(None, [form.mark(own) for form, own in within.items()]), None)
