"""All of a chart's marks as one item. An item for each series takes too long to make and move."""

from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QImage, QPainter, QPen, QPixmap, QTransform
from pyqtgraph.graphicsItems.ScatterPlotItem import drawSymbol

from gfetlab.basics.arrays import Array
from gfetlab.charts.chart import BAND, GREY, INK, STRIP, Chart, Pick, Series, placed
from gfetlab.charts.scales import coloured

from .axes import PrefixedAxis

_SYMBOLS = {"down": "t", "up": "t1", "square": "s", "diamond": "d", "cross": "x"}
_SIZES = {"circle": 6, "square": 6, "speck": 3, "ring": 14, "cross": 9}
_DASHES = {"dashes": Qt.DashLine, "dots": Qt.DotLine, "dash-dots": Qt.DashDotLine}
_SPRITE = 18
_GRID = "#e6eaee"
# Qt is many times slower with lines that are wider than a pixel.
_MOST_WIDE_LINES = 7
_REACH = 10
_LABEL_LINES, _LABEL_WIDTH = 3, 170
_FAR = 3e4


@lru_cache(maxsize=256)
def _sprite(
    symbol: str, colour: str, hollow: bool, halo: bool, large: bool, sharpness: float
) -> QPixmap:
    pixmap = QPixmap(round(_SPRITE * sharpness), round(_SPRITE * sharpness))
    pixmap.setDevicePixelRatio(sharpness)
    pixmap.fill(Qt.transparent)
    painter = QPainter(pixmap)
    painter.setRenderHint(QPainter.Antialiasing)
    painter.translate(_SPRITE / 2, _SPRITE / 2)
    shape, size = _SYMBOLS.get(symbol, "o"), _SIZES.get(symbol, 8)
    if hollow:
        size += 1
    if large:
        size += 4
    if halo:
        drawSymbol(painter, shape, size, pg.mkPen("w", width=3), pg.mkBrush(None))
        painter.scale(1 / size, 1 / size)
    outlined = hollow or symbol == "ring"
    pen = pg.mkPen(colour, width=1.3 * sharpness) if outlined else pg.mkPen(None)
    fill = "white" if hollow else colour
    drawSymbol(painter, shape, size, pen, pg.mkBrush(None if symbol == "ring" else fill))
    painter.end()
    return pixmap


class Marks(pg.GraphicsObject):
    def __init__(self, axes: tuple[PrefixedAxis, PrefixedAxis]) -> None:
        super().__init__()
        self._axes = axes
        self.chart: Chart | None = None

    def boundingRect(self) -> QRectF:
        return QRectF(self.viewRect() or QRectF())

    def viewTransformChanged(self) -> None:
        super().viewTransformChanged()
        self.prepareGeometryChange()

    def _pixels(self, to: QTransform, x: Array, y: Array) -> tuple[Array, Array]:
        assert self.chart is not None
        across = placed(self.chart.x, x) * to.m11() + to.dx()
        down = placed(self.chart.y, y) * to.m22() + to.dy()
        return across.clip(-_FAR, _FAR), down.clip(-_FAR, _FAR)

    def _box(self, to: QTransform, x: tuple[float, float], y: tuple[float, float]) -> QRectF:
        across, down = self._pixels(to, np.array(x), np.array(y))
        return QRectF(across.min(), down.min(), np.ptp(across), np.ptp(down))

    def under(self, place: QPointF) -> tuple[str, Pick | None] | None:
        """Find the point or the tile at this place of the scene. Returns its note and its pick."""
        if self.chart is None:
            return None
        to, found, nearest = self.sceneTransform(), None, float(_REACH)
        for each in self.chart.series:
            if each.notes:
                x, y = self._pixels(to, each.x, each.y)
                distance = np.nan_to_num(np.hypot(x - place.x(), y - place.y()), nan=_FAR)
                if distance[at := int(distance.argmin())] <= nearest:
                    nearest = distance[at]
                    found = each.notes[at], each.picks[at] if each.picks else None
        if tiles := self.chart.tiles:
            point = self.mapFromScene(place)
            inside = np.array([point.x(), point.y()]) - tiles.boxes[:, :2]
            within = ((inside >= 0) & (inside <= tiles.boxes[:, 2:])).all(axis=1)
            for at in np.flatnonzero(within).tolist():
                found = tiles.notes[at], tiles.picks[at]
        return found

    def paint(self, painter: QPainter, *_: object) -> None:
        if (chart := self.chart) is None:
            return
        to = painter.transform()
        area = to.mapRect(self.boundingRect())
        painter.resetTransform()
        self._paint_ground(painter, chart, to, area)
        lines = [each for each in chart.series if each.symbol is None]
        for each in lines:
            if each.stroke == "thin":
                self._paint_line(painter, each, to, 1.0)
        for each in chart.series:
            if each.symbol is not None:
                self._paint_points(painter, each, to)
        wide = [each for each in lines if each.stroke != "thin"]
        for each in wide:
            if chart.tiles:
                self._paint_line(painter, replace(each, colour="white"), to, 5.0)
            self._paint_line(painter, each, to, 1.4 if len(wide) <= _MOST_WIDE_LINES else 1.0)
        self._paint_events(painter, chart, to, area)
        painter.setPen(QColor("#52606d"))
        for x, y, text in chart.texts:
            around = self._box(to, (x, x), (y, y)).adjusted(-30, -10, 30, 10)
            if chart.tiles:
                around = painter.boundingRect(around, Qt.AlignCenter, text).adjusted(-2, 0, 2, 0)
                painter.fillRect(around, QColor("white"))
            painter.drawText(around, Qt.AlignCenter, text)
        if chart.blank:
            words = area.adjusted(12, 0, -12, 0)
            painter.drawText(words, Qt.AlignCenter | Qt.TextWordWrap, chart.empty)

    def _paint_events(self, painter: QPainter, chart: Chart, to: QTransform, area: QRectF) -> None:
        """Draw the marks in time. Each label takes the first line that has room for it."""
        painter.setRenderHint(QPainter.Antialiasing, False)
        metrics, free = painter.fontMetrics(), [area.left()] * _LABEL_LINES
        for time, text in sorted(chart.marks):
            x = float(self._pixels(to, np.array([time]), np.ones(1))[0][0])
            if not area.left() <= x <= area.right():
                continue
            painter.setPen(QPen(QColor(GREY), 0, Qt.DashLine))
            painter.drawLine(QLineF(x, area.top(), x, area.bottom()))
            words = metrics.elidedText(text, Qt.ElideRight, _LABEL_WIDTH)
            width = metrics.horizontalAdvance(words)
            left = x + 3 if x + 3 + width < area.right() else x - 3 - width
            if (line := next((n for n, end in enumerate(free) if end <= left), None)) is not None:
                free[line] = left + width + 6
                painter.setPen(QColor(INK))
                painter.drawText(QPointF(left, area.top() + (line + 1) * metrics.height()), words)

    def _paint_ground(self, painter: QPainter, chart: Chart, to: QTransform, area: QRectF) -> None:
        if chart.band:
            box = self._box(to, chart.band, (1, 1))
            painter.fillRect(QRectF(box.x(), area.y(), box.width(), area.height()), QColor(BAND))
        if chart.strip:
            box = self._box(to, (1, 1), chart.strip)
            painter.fillRect(QRectF(area.x(), box.y(), area.width(), box.height()), QColor(STRIP))
        if tiles := chart.tiles:
            gap = min(1.0, abs(to.m11()) * tiles.boxes[0, 2] / 8)
            colours = coloured(chart.colour, tiles.values).tolist() if chart.colour else []
            for box, ground, rgba in zip_longest(tiles.boxes.tolist(), tiles.ground, colours):
                colour = QColor(*rgba) if rgba and rgba[3] else QColor(ground)
                painter.fillRect(to.mapRect(QRectF(*box)).adjusted(gap, gap, 0, 0), colour)
            return
        if chart.blank or not chart.framed:
            return
        painter.setPen(QPen(QColor(_GRID), 0))
        for tick in self._axes[0].ticks(area.width()):
            x = tick * to.m11() + to.dx()
            painter.drawLine(QLineF(x, area.top(), x, area.bottom()))
        for tick in self._axes[1].ticks(area.height()):
            y = tick * to.m22() + to.dy()
            painter.drawLine(QLineF(area.left(), y, area.right(), y))
        if (image := chart.image) and chart.colour:
            pixels = coloured(chart.colour, image.values[::-1]).tobytes()
            height, width = image.values.shape
            picture = QImage(pixels, width, height, QImage.Format_RGBA8888)
            painter.drawImage(self._box(to, image.x, image.y), picture)

    def _paint_line(self, painter: QPainter, each: Series, to: QTransform, width: float) -> None:
        pen = QPen(QColor(each.colour), width, _DASHES.get(each.stroke, Qt.SolidLine), Qt.FlatCap)
        pen.setCosmetic(width == 1)
        painter.setPen(pen)
        painter.setRenderHint(QPainter.Antialiasing, each.stroke != "thin")
        painter.drawPath(pg.arrayToQPath(*self._pixels(to, each.x, each.y), connect="finite"))

    def _paint_points(self, painter: QPainter, each: Series, to: QTransform) -> None:
        painter.setRenderHint(QPainter.Antialiasing, False)
        x, y = self._pixels(to, each.x, each.y)
        if each.error is not None:
            top, bottom = (self._pixels(to, each.x, each.y + s * each.error)[1] for s in (1, -1))
            # On a logarithmic axis, a bar that reaches zero leaves by the bottom.
            bars = np.column_stack([x, top, x, np.nan_to_num(bottom, nan=_FAR)])
            painter.setPen(QPen(QColor(each.colour), 0))
            for bar in bars[np.isfinite(x + top)].tolist():
                painter.drawLine(QLineF(*bar))
        sharpness = painter.device().devicePixelRatioF()
        on_colours = bool(self.chart and (self.chart.image or self.chart.tiles))
        sprite = _sprite(each.symbol, each.colour, each.hollow, on_colours, each.large, sharpness)
        corners = np.column_stack([x, y])[np.isfinite(x + y)] - _SPRITE / 2 + 0.5
        for across, down in corners.round().astype(int).tolist():
            painter.drawPixmap(across, down, sprite)
