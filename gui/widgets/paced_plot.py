"""A plot that waits its turn to be drawn."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, ClassVar

import pyqtgraph as pg
from PyQt5.QtCore import QCoreApplication, QEvent, QRectF, Qt, QTimer
from PyQt5.QtGui import QPainter, QPaintEvent, QPixmap

_REST = 4  # ms


class PacedPlot(pg.PlotWidget):
    """When the layout moves, Qt paints every plot in one go, and a click has to wait for them all.

    So painting only copies a picture. That is drawn when the plot changes, one plot at a time.
    """

    _next_turn: ClassVar[float] = 0.0
    outdated = True
    overlay: Callable[[QPainter], None] | None = None
    """Paints what follows the mouse over the picture, which then need not be drawn again."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._picture = QPixmap()
        self._turn = QTimer(self, interval=_REST, singleShot=True, timerType=Qt.PreciseTimer)
        self._turn.timeout.connect(self._take_turn)
        self.setViewportUpdateMode(self.NoViewportUpdate)
        self.scene().changed.connect(self._on_change)

    def forget(self) -> None:
        """Drop the last picture, so that it is not shown again."""
        self._picture = QPixmap()
        self.viewport().update()

    def _on_change(self, areas: list[QRectF]) -> None:
        self.outdated |= bool(areas)
        if self.outdated and not self._turn.isActive():
            self._turn.start()

    def _take_turn(self) -> None:
        if not (self.outdated and self.isVisible()):
            return
        if perf_counter() < PacedPlot._next_turn:
            self._turn.start()
        else:
            self.redraw()
            PacedPlot._next_turn = perf_counter() + _REST / 1000

    def paintEvent(self, _event: QPaintEvent) -> None:
        self.outdated |= self._picture.size() != self.viewport().size() * self.devicePixelRatioF()
        self._on_change([])
        with QPainter(self.viewport()) as painter:
            painter.fillRect(self.viewport().rect(), Qt.white)
            painter.drawPixmap(0, 0, self._picture)
            if self.overlay is not None:
                self.overlay(painter)

    def redraw(self) -> None:
        # What pyqtgraph puts off until painting would otherwise count as a further change.
        self.scene().prepareForPaint()
        QCoreApplication.sendPostedEvents(self.scene(), QEvent.MetaCall)
        self.outdated = False
        area, sharpness = self.viewport().rect(), self.devicePixelRatioF()
        self._picture = QPixmap(area.size() * sharpness)
        self._picture.setDevicePixelRatio(sharpness)
        self._picture.fill(Qt.white)
        with QPainter(self._picture) as painter:
            self.render(painter, QRectF(area), area)
        self.viewport().update()
