"""A plot that waits its turn to be painted."""

from time import perf_counter
from typing import Any, ClassVar

import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt, QTimer
from PyQt5.QtGui import QPainter, QPaintEvent, QPixmap

_REST = 4  # ms


class PacedPlot(pg.PlotWidget):
    """When the layout moves, Qt paints every plot in one go, and a click has to wait for them all.

    So a plot that comes right after another shows its last picture, and asks again.
    """

    _next_turn: ClassVar[float] = 0.0
    _picture: QPixmap | None = None

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._again = QTimer(self, interval=_REST, singleShot=True, timerType=Qt.PreciseTimer)
        self._again.timeout.connect(self.viewport().update)
        # Qt notes where an item lies only in its own paintEvent, and ignores one that lies nowhere.
        self.scene().changed.connect(self._repaint_soon)

    def _repaint_soon(self, areas: list[QRectF]) -> None:
        if areas:
            self.viewport().update()

    def forget(self) -> None:
        """The last picture must not be shown again."""
        self._picture = QPixmap()

    def paintEvent(self, _event: QPaintEvent) -> None:
        if self._picture is not None and perf_counter() < PacedPlot._next_turn:
            self._again.start()
        else:
            self._picture = self._drawn()
            PacedPlot._next_turn = perf_counter() + _REST / 2000
        with QPainter(self.viewport()) as painter:
            painter.fillRect(self.viewport().rect(), Qt.white)
            painter.drawPixmap(0, 0, self._picture)

    def _drawn(self) -> QPixmap:
        area, sharpness = self.viewport().rect(), self.devicePixelRatioF()
        picture = QPixmap(area.size() * sharpness)
        picture.setDevicePixelRatio(sharpness)
        picture.fill(Qt.white)
        with QPainter(picture) as painter:
            self.render(painter, QRectF(area), area)
        return picture
