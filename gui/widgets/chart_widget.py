"""One chart, with its title and legend. It can be zoomed, read, clicked and exported."""

from dataclasses import replace
from html import escape

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QPointF, Qt, pyqtSignal
from PyQt5.QtGui import QCursor, QResizeEvent
from PyQt5.QtWidgets import QFrame, QLabel, QMenu, QSizePolicy, QToolTip

from gfetlab.charts.chart import INK, Chart, Series, Span, spread
from gfetlab.charts.scales import viridis
from gfetlab.gui.processes.wording import unbroken

from .axes import PrefixedAxis, rich_text
from .axes_dialog import TypedAxis, ask_for_axes
from .cursor import Cursor
from .drawing import Marks
from .paced_plot import PacedPlot
from .theme import column, label, link, row

_GLYPHS = {
    "circle": "●",
    "speck": "•",
    "down": "▼",
    "up": "▲",
    "square": "■",
    "diamond": "◆",
    "cross": "✕",
    "line": "━",
    "thin": "─",
    "dashes": "–&nbsp;–",
    "dots": "····",
    "dash-dots": "–·–",
}
_SCALE_STEPS, _MOST_LISTED = 14, 10
_ROOM_FOR_ALL_BUTTONS = 480
# Qt breaks a line after a dash even in <nobr>, unless a word joiner follows.
_UNBROKEN = str.maketrans({" ": "&nbsp;", "-": "-\u2060", "–": "–\u2060"})


def _entry(glyph: str, colour: str, text: str) -> str:
    sign, words = (each.translate(_UNBROKEN) for each in (glyph, rich_text(text)))
    return f'<nobr><b style="color: {colour}">{sign}</b>&nbsp;{words}</nobr>'


def _glyph(series: Series) -> str:
    return "○" if series.hollow else _GLYPHS[series.symbol or series.stroke]


def legend_of(chart: Chart) -> str:
    entries = [
        _entry(_glyph(each), INK if each.hollow else each.colour, text)
        for text, each in spread([*chart.legend().items()], _MOST_LISTED)
    ]
    if chart.band:
        entries.append(_entry("█", "#f0e27a", "band"))
    if (scale := chart.colour) and scale.span:
        colours = viridis(np.linspace(0, 1, _SCALE_STEPS))[:, :3]
        bar = "".join(
            f'<span style="background: #{bytes(c).hex()}">&nbsp;&nbsp;</span>' for c in colours
        )
        low, high = (f"{end:.4g}" for end in scale.span)
        said = rich_text(f"{high} {scale.unit} (log)" if scale.log else f"{high} {scale.unit}")
        entries.insert(0, f"<nobr>{rich_text(scale.label)} {low} {bar} {said}</nobr>")
    return "&nbsp; ".join(entries)


class ChartWidget(QFrame):
    picked = pyqtSignal(object)
    export_wanted = pyqtSignal()
    enlarge_wanted = pyqtSignal()

    def __init__(self) -> None:
        super().__init__(objectName="card")
        self._axes = PrefixedAxis("bottom"), PrefixedAxis("left")
        sides = {axis.orientation: axis for axis in self._axes}
        self.plot = PacedPlot(background="white", axisItems=sides, enableMenu=False)
        self.plot.hideButtons()
        self.plot.setMinimumSize(200, 80)
        self.plot.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Ignored)
        self.plot.getPlotItem().layout.setContentsMargins(0, 7, 14, 2)
        self.box = self.plot.getViewBox()
        self.box.disableAutoRange()
        self.marks = Marks(self._axes)
        self.box.addItem(self.marks, ignoreBounds=True)
        self.title = label(style="heading", wrap=True)
        self.legend = QLabel(textFormat=Qt.RichText, wordWrap=True, minimumWidth=40)
        self.cursor = Cursor(self.plot, self.marks)
        self._reset = link("Show all", "Undo the zoom (or double-click the plot)")
        self._reset.clicked.connect(self.show_all)
        self.axes = link("Axes…", "Type the ranges of the axes")
        self.axes.clicked.connect(self._ask_for_axes)
        self.export = link("Export…", "Save as PNG, PDF, SVG or CSV")
        self.export.clicked.connect(self.export_wanted)
        self.enlarge = link("Enlarge", "Give this plot the whole page")
        self.enlarge.clicked.connect(self.enlarge_wanted)
        for each in (self._reset, self.enlarge):
            each.hide()
        self.menu = QMenu(self)
        self._with_legend, self._logs = True, dict[str, bool]()
        line = row(self.title, self._reset, self.axes, self.export, self.enlarge, gap=0)
        line.setStretch(0, 1)
        top = column(line, self.legend, gap=0)
        top.setContentsMargins(6, 0, 0, 0)
        layout = column(top, margin=3, gap=0)
        layout.addWidget(self.plot, 1)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Ignored)
        self._zoomed = False
        self._axes_were: tuple[object, ...] = ()
        self.box.sigRangeChangedManually.connect(self._on_zoom)
        self.plot.scene().sigMouseClicked.connect(self._on_click)
        self.plot.scene().sigMouseMoved.connect(self._on_move)
        self.clear()

    @property
    def chart(self) -> Chart | None:
        return self.marks.chart

    @property
    def view(self) -> tuple[Span, Span]:
        (left, right), (bottom, top) = self.box.viewRange()
        return (left, right), (bottom, top)

    def take_place(
        self, enlarged: bool, among_others: bool, with_legend: bool, with_x_title: bool
    ) -> None:
        self._axes[0].show_title(with_x_title)
        self.enlarge.setText("Back" if enlarged else "Enlarge")
        self.enlarge.setVisible(among_others)
        self._with_legend = with_legend
        self.legend.setVisible(with_legend and bool(self.legend.text()))

    def resizeEvent(self, event: QResizeEvent) -> None:
        """A narrow chart leaves these to its menu, so that its title has room."""
        super().resizeEvent(event)
        for each in (self.axes, self.export):
            each.setVisible(self.width() > _ROOM_FOR_ALL_BUTTONS)

    def clear(self) -> None:
        self.marks.chart = None
        self.plot.forget()
        self.title.clear()
        self.legend.clear()
        for item in self._axes:
            item.hide()
        self.marks.update()

    def draw(self, chart: Chart) -> None:
        self._given = chart
        axes = chart.x.label, chart.y.label, chart.y.log
        if axes != self._axes_were:
            self._axes_were = axes
            self._zoomed, self._logs, self.cursor.origin = False, {}, None
            self.box.setAspectLocked(chart.square)
        if self._logs:
            x, y = (replace(getattr(chart, name), log=log) for name, log in self._logs.items())
            chart = replace(chart, x=x, y=y)
        self.marks.chart = chart
        self.title.setText(unbroken(chart.title))
        self.legend.setText(legend := legend_of(chart))
        self.legend.setVisible(bool(legend) and self._with_legend)
        # A small chart has no room along its side, and its title says it.
        y = replace(chart.y, label="") if chart.small and chart.y.unit else chart.y
        for item, axis in zip(self._axes, (chart.x, y), strict=True):
            item.describe(axis)
            item.setStyle(showValues=not chart.blank)
            # After setVisible, pyqtgraph would leave the axis no room.
            if chart.framed:
                item.show()
            else:
                item.hide()
        if not self._zoomed:
            self._fit_to_data()
        self.marks.update()

    def show_all(self) -> None:
        self._zoomed, self._logs = False, {}
        if self.chart is not None:
            self.draw(self._given)

    def _fit_to_data(self) -> None:
        self._reset.hide()
        if self.chart is not None:
            across, up = self.chart.spans()
            self.box.setRange(xRange=across, yRange=up, padding=0)

    def _on_zoom(self) -> None:
        self._zoomed = True
        self._reset.show()

    def _ask_for_axes(self) -> None:
        def take(x: TypedAxis, y: TypedAxis) -> None:
            if self.chart is not None:
                self._logs = {"x": x.log, "y": y.log}
                self._on_zoom()
                self.draw(self._given)
                self.box.setRange(xRange=x.span, yRange=y.span, padding=0)

        if self.chart is not None:
            ask_for_axes(self, self.chart, self.view, take)

    def _set_origin(self, origin: tuple[float, float] | None) -> None:
        self.cursor.origin = origin
        self.plot.viewport().update()

    def _offer_menu(self, place: QPointF, chart: Chart) -> None:
        self.menu.clear()
        if self.enlarge.isVisible():
            self.menu.addAction(self.enlarge.text(), self.enlarge_wanted.emit)
        self.menu.addAction("Axes…", self._ask_for_axes)
        self.menu.addAction("Show all", self.show_all)
        here = self.cursor.values_at(place, chart)
        self.menu.addAction("Read distances from here", lambda: self._set_origin(here))
        if self.cursor.origin is not None:
            self.menu.addAction("Remove that origin", lambda: self._set_origin(None))
        self.menu.addAction("Export…", self.export_wanted.emit)
        self.menu.popup(self.plot.viewport().mapToGlobal(self.plot.mapFromScene(place)))

    def _on_click(self, click: pg.GraphicsScene) -> None:
        if click.button() == Qt.RightButton and self.chart is not None:
            self._offer_menu(click.scenePos(), self.chart)
        elif click.double():
            self.show_all()
        elif (found := self.marks.under(click.scenePos())) and found[1] is not None:
            self.picked.emit(found[1])

    def _on_move(self, place: QPointF) -> None:
        found = self.marks.under(place)
        clickable = found is not None and found[1] is not None
        self.plot.viewport().setCursor(Qt.PointingHandCursor if clickable else Qt.ArrowCursor)
        note = f"<p>{escape(found[0]).replace(chr(10), '<br>')}</p>" if found else ""
        QToolTip.showText(QCursor.pos(), note, self.plot)
