"""Exporting a plot: its preview, its size, its labels and the choice of its curves."""

from dataclasses import replace
from pathlib import Path

from PyQt5.QtCore import Qt, QTimer, pyqtSignal
from PyQt5.QtGui import QPixmap
from PyQt5.QtWidgets import QDialog, QLabel, QListWidget, QListWidgetItem, QWidget

from gfetlab.basics.quantities import parse_quantity
from gfetlab.charts.chart import Chart, Span
from gfetlab.errors import InputError
from gfetlab.gui.processes.analysis import AnalysisProcess
from gfetlab.gui.processes.messages import Drawing
from gfetlab.gui.processes.serving import Failure
from gfetlab.gui.processes.worker import Worker
from gfetlab.gui.widgets.fields import Field
from gfetlab.gui.widgets.forms import Form
from gfetlab.gui.widgets.theme import TYPING, ask_where_to_save, button, column, label, row, say

_KINDS = "PNG picture (*.png);;PDF (*.pdf);;SVG (*.svg);;Table of the numbers (*.csv)"
_PREVIEW, _SIDE = 460, 300
_SIZES = (0.03, 0.5)
_MARKS = "Marks and the Dirac point"
_FIELDS = [
    Field("width", "Width", "quantity", "m", "85 mm", bare_unit="mm"),
    Field("height", "Height", "quantity", "m", example="to suit the width", bare_unit="mm"),
    Field("note", "Title", "text"),
    Field("x", "Label of x", "text"),
    Field("y", "Label of y", "text"),
    Field("legend", "Legend", "choice", default=True, choices=(True, False)),
]


def _size(text: str) -> float:
    if not _SIZES[0] <= (metres := parse_quantity(text, "m")) <= _SIZES[1]:
        raise InputError(f"give {1e3 * _SIZES[0]:g} mm to {1e3 * _SIZES[1]:g} mm")
    return metres


class ExportDialog(QDialog):
    saved = pyqtSignal(object)

    def __init__(
        self,
        parent: QWidget,
        analysis: Worker[AnalysisProcess],
        chart: Chart,
        view: tuple[Span, Span],
        name: str,
    ) -> None:
        super().__init__(parent.window(), windowTitle="Export the plot")
        self._analysis, self._chart, self._view, self._name = analysis, chart, view, name
        given = {"note": chart.note or None, "x": chart.x.label, "y": chart.y.label}
        self.form = Form("Figure", _FIELDS, given)
        self.curves = QListWidget(horizontalScrollBarPolicy=Qt.ScrollBarAlwaysOff)
        names = [each.label for each in chart.series if each.label and each.x.size]
        for text in dict.fromkeys([*names, *([_MARKS] if chart.marks else [])]):
            QListWidgetItem(text, self.curves).setCheckState(Qt.Checked)
        self.preview = QLabel("Drawing…", objectName="preview", alignment=Qt.AlignCenter)
        self.preview.setFixedSize(_PREVIEW + 10, _PREVIEW + 10)
        self.problem = label(style="problem", wrap=True)
        self.problem.hide()
        self.save = button("Save…", self._ask_to_save, "As PNG, PDF or SVG, or its numbers as CSV")
        points = {each.label for each in chart.series if each.symbol}
        choosing = row(
            label("Curves", "heading"),
            None,
            button("All", lambda: self._tick({*names, _MARKS})),
            button("Points only", lambda: self._tick(points), "Leave out the model's lines"),
        )
        for widget in (self.form, self.curves):
            widget.setFixedWidth(_SIDE)
        buttons = row(None, button("Close", self.reject), self.save)
        side = column(self.form, choosing, self.curves, self.problem, buttons)
        self.setLayout(row(self.preview, side, margin=10, gap=10))
        self._typing = QTimer(self, singleShot=True, interval=TYPING)
        self._typing.timeout.connect(self._draw)
        self.form.changed.connect(self._typing.start)
        self.curves.itemChanged.connect(lambda _: self._typing.start())
        self.show()
        self._draw()

    @property
    def _items(self) -> list[QListWidgetItem]:
        return [self.curves.item(index) for index in range(self.curves.count())]

    def _tick(self, names: set[str]) -> None:
        for item in self._items:
            item.setCheckState(Qt.Checked if item.text() in names else Qt.Unchecked)

    def _drawing(self) -> Drawing | None:
        values, problems = self.form.read()
        sizes = {}
        for key, text in (
            ("width", values.get("width", "85 mm")),
            ("height", values.get("height")),
        ):
            try:
                sizes[key] = None if text is None else _size(text)
            except InputError as error:
                problems.setdefault(key, f"{error}.")
        self.form.mark(problems)
        if problems or sizes["width"] is None:
            return None
        ticked = {item.text() for item in self._items if item.checkState()}
        chart = self._chart.showing(ticked)
        with_legend = values.get("legend", True)
        chart = replace(
            chart,
            x=replace(chart.x, label=values.get("x", "")),
            y=replace(chart.y, label=values.get("y", "")),
            note=values.get("note") or "",
            marks=chart.marks if _MARKS in ticked else (),
            series=[replace(each, listed=each.listed and with_legend) for each in chart.series],
        )
        return Drawing(chart, self._view, sizes["width"], sizes["height"])

    def _draw(self) -> None:
        sharpness = self.devicePixelRatioF()

        def show(content: bytes) -> None:
            picture = QPixmap()
            picture.loadFromData(content)
            picture.setDevicePixelRatio(sharpness)
            self.preview.setPixmap(picture)
            say(self.problem, "")

        if (drawing := self._drawing()) is not None:
            pixels = round(_PREVIEW * sharpness)
            self._analysis.ask(
                AnalysisProcess.preview, drawing, pixels, then=show, failed=self._refuse
            )

    def _refuse(self, failure: Failure) -> None:
        say(self.problem, failure.text)

    def _ask_to_save(self) -> None:
        def write(path: Path) -> None:
            def done(_: None) -> None:
                self.saved.emit(path)
                self.accept()

            if (drawing := self._drawing()) is not None:
                self._analysis.ask(
                    AnalysisProcess.export, drawing, path, then=done, failed=self._refuse
                )

        if self._drawing() is not None:
            ask_where_to_save(self, "Save the plot", Path(f"{self._name}.png"), _KINDS, write)
