"""A cross-hair that follows the mouse, and reads the axes there."""

import numpy as np
from PyQt5.QtCore import QEvent, QLineF, QObject, QPointF, Qt
from PyQt5.QtGui import QColor, QPainter, QPen

from gfetlab.basics.quantities import PREFIXED, format_quantity
from gfetlab.charts.chart import GREY, INK, RED, Axis, Chart, placed

from .drawing import Marks
from .paced_plot import PacedPlot


def _reading(name: str, axis: Axis, value: float) -> str:
    prefixed = axis.unit in PREFIXED and not (axis.unit == "s" and abs(value) >= 1)
    text = format_quantity(value, axis.unit, 4) if prefixed else f"{value:.4g} {axis.unit}"
    return f"{name} {text}".strip()


class Cursor(QObject):
    def __init__(self, plot: PacedPlot, marks: Marks) -> None:
        super().__init__(plot)
        self._plot, self._marks, self._box = plot, marks, plot.getViewBox()
        self._place: QPointF | None = None
        self.origin: tuple[float, float] | None = None
        """The values from which distances are read too."""
        plot.overlay = self._paint
        plot.scene().sigMouseMoved.connect(self._move)
        plot.viewport().installEventFilter(self)

    def eventFilter(self, _target: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Leave:
            self._move(None)
        return False

    def _move(self, place: QPointF | None) -> None:
        self._place = place
        self._plot.viewport().update()

    def values_at(self, place: QPointF, chart: Chart) -> tuple[float, float]:
        point = self._box.mapSceneToView(place)
        x, y = (
            10 ** min(v, 99) if a.log else v
            for a, v in ((chart.x, point.x()), (chart.y, point.y()))
        )
        return x, y

    @property
    def text(self) -> str:
        chart = self._marks.chart
        if self._place is None or chart is None or chart.tiles or chart.blank:
            return ""
        if not self._box.sceneBoundingRect().contains(self._place):
            return ""
        axes, values = (chart.x, chart.y), self.values_at(self._place, chart)
        lines = [[_reading(a.label, a, v) for a, v in zip(axes, values, strict=True)]]
        if self.origin is not None:
            distances = np.subtract(values, self.origin).tolist()
            lines.append([_reading("Δ", a, v) for a, v in zip(axes, distances, strict=True)])
        return "\n".join(",  ".join(each) for each in lines)

    def _cross(self, painter: QPainter, place: QPointF, colour: str) -> None:
        area = self._box.sceneBoundingRect()
        painter.setPen(QPen(QColor(colour), 0, Qt.DotLine))
        painter.drawLine(QLineF(place.x(), area.top(), place.x(), area.bottom()))
        painter.drawLine(QLineF(area.left(), place.y(), area.right(), place.y()))

    def _paint(self, painter: QPainter) -> None:
        area, chart = self._box.sceneBoundingRect(), self._marks.chart
        painter.setClipRect(area)
        if chart is not None and self.origin is not None:
            x, y = (
                placed(a, np.array(v)) for a, v in zip((chart.x, chart.y), self.origin, strict=True)
            )
            self._cross(painter, self._box.mapViewToScene(QPointF(float(x), float(y))), RED)
        if self._place is not None and (text := self.text):
            self._cross(painter, self._place, GREY)
            # The reading keeps to the half of the plot that the mouse is not in.
            side = Qt.AlignTop if self._place.y() > area.center().y() else Qt.AlignBottom
            box = painter.boundingRect(area.adjusted(4, 2, -4, -2), side | Qt.AlignRight, text)
            painter.fillRect(box.adjusted(-3, 0, 3, 0), QColor(255, 255, 255, 225))
            painter.setPen(QColor(INK))
            painter.drawText(box, Qt.AlignRight, text)
