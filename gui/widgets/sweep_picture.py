"""A small picture of a step's voltages, point by point."""

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QPen
from PyQt5.QtWidgets import QWidget

from gfetlab.charts.chart import BLUE, GREEN
from gfetlab.gui.processes.course import Course

from .theme import EDGE, GROUND

_HEIGHT, _MARGIN = 40, 5
_MOST_DOTS = 45


class SweepPicture(QWidget):
    def __init__(self) -> None:
        super().__init__(toolTip="The voltages, point by point. The thin line is 0 V.")
        self.setFixedHeight(_HEIGHT)
        self.course: Course | None = None

    def display(self, course: Course | None) -> None:
        self.course = course
        self.update()

    def paintEvent(self, _event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(GROUND))
            if self.course is None:
                return
            half = self.width() / 2
            traces = ("Vgs", self.course.vgs, BLUE), ("Vds", self.course.vds, GREEN)
            for place, (name, volts, colour) in enumerate(traces):
                area = QRectF(place * half, 0, half, _HEIGHT).adjusted(
                    *[_MARGIN] * 2, *[-_MARGIN] * 2
                )
                painter.setPen(QColor(colour))
                painter.drawText(area, Qt.AlignLeft | Qt.AlignVCenter, name)
                area.setLeft(area.left() + self.fontMetrics().horizontalAdvance("Vgs  "))
                low, high = min(volts.min(), 0.0), max(volts.max(), 0.0)
                per_volt = area.height() / (high - low or 1.0)
                # One point alone is a level that is held.
                y = area.bottom() - (np.resize(volts, max(volts.size, 2)) - low) * per_volt
                x, zero = (
                    np.linspace(area.left(), area.right(), y.size),
                    area.bottom() + low * per_volt,
                )
                painter.setPen(QColor(EDGE))
                painter.drawLine(QPointF(area.left(), zero), QPointF(area.right(), zero))
                painter.setRenderHint(QPainter.Antialiasing)
                painter.setPen(QPen(QColor(colour), 0))
                painter.drawPath(pg.arrayToQPath(x, y))
                if 1 < volts.size <= _MOST_DOTS:
                    painter.setPen(QPen(QColor(colour), 3, cap=Qt.RoundCap))
                    painter.drawPoints(*map(QPointF, x, y))
