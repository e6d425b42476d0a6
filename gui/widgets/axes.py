"""Axes with SI prefixes, and never more ticks than there is room to label."""

from html import escape

import pyqtgraph as pg

from gfetlab.charts.chart import INK, Axis
from gfetlab.charts.scales import scaled, tick_texts, ticks, typeset

_PIXELS_PER_TICK = {"bottom": 44, "left": 30}


def rich_text(label: str) -> str:
    return typeset(label, escape, "{}<sub>{}</sub>".format)


class PrefixedAxis(pg.AxisItem):
    """An axis with an SI prefix in its title. A logarithmic one counts in decades."""

    def __init__(self, side: str) -> None:
        self._axis, self._factor, self._titled = Axis(""), 1.0, True
        super().__init__(side, pen="#9aa5b1", textPen=INK, maxTickLength=-4)
        self.enableAutoSIPrefix(False)
        self.setStyle(hideOverlappingLabels=False, tickTextOffset=3)
        if side == "left":
            # Every chart has the same width here, so that a chart and its residuals line up.
            self.setWidth(76)

    def describe(self, axis: Axis) -> None:
        self._axis, self.picture = axis, None
        self.setRange(*self.range)

    def show_title(self, wanted: bool) -> None:
        if wanted != self._titled:
            self._titled = wanted
            self.setRange(*self.range)

    def setRange(self, low: float, high: float) -> None:
        super().setRange(low, high)
        self._factor, title = scaled(self._axis, (low, high))
        if (text := rich_text(title) if self._titled else "") != self.labelText:
            self.setLabel(text, color=INK)
            self.resizeEvent()  # This centres the title again.

    def ticks(self, pixels: float) -> list[float]:
        low, high = sorted(self.range)
        most = pixels / _PIXELS_PER_TICK[self.orientation]
        return ticks(self._axis, (low, high), most, self.orientation == "bottom")

    def tickValues(self, _low: float, _high: float, pixels: float) -> list[tuple[int, list[float]]]:
        return [(1, self.ticks(pixels))]

    def tickStrings(self, values: list[float], _scale: float, _spacing: float) -> list[str]:
        return tick_texts(self._axis, values, self._factor)
