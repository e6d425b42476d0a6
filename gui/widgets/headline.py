"""A row of the numbers that matter most, each under its name."""

from collections.abc import Sequence

from PyQt5.QtGui import QResizeEvent
from PyQt5.QtWidgets import QSizePolicy, QWidget

from gfetlab.charts.scales import with_minus
from gfetlab.gui.processes.messages import HeadlineValue

from .theme import column, holding, label, row

_MOST, _GAP = 5, 22


class Headline(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.values: Sequence[HeadlineValue] = ()
        self._labels = [(label(style="quiet"), label(style="value")) for _ in range(_MOST)]
        self._tiles = [holding(column(*pair, gap=0)) for pair in self._labels]
        self.setLayout(row(*self._tiles, None, gap=_GAP))
        self.layout().setContentsMargins(6, 0, 0, 0)
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)

    def display(self, values: Sequence[HeadlineValue]) -> None:
        self.values = values
        for (name, number), tile, value in zip(self._labels, self._tiles, values, strict=False):
            name.setText(value.label)
            number.setText(with_minus(value.text))
            tile.setToolTip(value.note)
        self.setVisible(bool(values))
        self._show_what_fits()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._show_what_fits()

    def _show_what_fits(self) -> None:
        room = self.width()
        for place, (tile, pair) in enumerate(zip(self._tiles, self._labels, strict=True)):
            room -= max(each.sizeHint().width() for each in pair) + _GAP
            tile.setVisible(place < len(self.values) and (room > -_GAP / 2 or place == 0))
