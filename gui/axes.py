"""Axes with SI prefixes, and never more ticks than there is room to label."""

import math

import pyqtgraph as pg

from gfetlab.basics.quantities import format_quantity
from gfetlab.charts.chart import INK, Axis

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PIXELS_PER_TICK = {"bottom": 44, "left": 30}
_USUAL_LETTERS, _FEW_TICKS, _MOST_TICKS = 4, 6, 12


def _round_ticks(low: float, high: float, most: float, least_step: float = 0.0) -> list[float]:
    rough = max((high - low) / max(most, 2.5), least_step)
    if not 0 < rough < math.inf:
        return []
    decade = 10.0 ** math.floor(math.log10(rough))
    steps = [decade * size for size in (10, 5, 2.5, 2, 1, 0.5)]
    # Quarters are only for where halves are too few, and fifths too many.
    if least_step or most > _FEW_TICKS:
        del steps[2]
    ticks: list[float] = []
    for step in steps:
        # One tick alone gives no scale.
        if step < least_step or (step < 0.999 * rough and len(ticks) > 1):
            break
        ticks = [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return ticks


def log_ticks(low: float, high: float, most: float) -> list[float]:
    """All in decades."""
    if high - low < 0.7:
        return [math.log10(tick) for tick in _round_ticks(10**low, 10**high, most / 1.5)]
    sizes = (1, 2, 5) if 3.3 * (high - low) <= most or math.floor(high) <= math.ceil(low) else (1,)
    stride = math.ceil((high - low) / max(most, 3))
    decades = range(stride * math.floor(low / stride), math.ceil(high) + 1, stride)
    ticks = [decade + math.log10(size) for decade in decades for size in sizes]
    return [tick for tick in ticks if low <= tick <= high]


def _power_text(value: float) -> str:
    digits, power = f"{value:.3e}".split("e")
    if -2 <= int(power) <= 3:
        return f"{value:.4g}"
    factor = "" if float(digits) == 1 else f"{float(digits):g}·"
    return f"{factor}10{str(int(power)).translate(_SUPERSCRIPT)}"


class PrefixedAxis(pg.AxisItem):
    """A logarithmic one is given decades as its coordinates."""

    def __init__(self, side: str) -> None:
        self._axis, self._whole, self._factor = Axis(""), False, 1.0
        super().__init__(side, pen="#9aa5b1", textPen=INK, maxTickLength=-4)
        self.enableAutoSIPrefix(False)
        self.setStyle(hideOverlappingLabels=False, tickTextOffset=3)
        if side == "left":
            # The same for all, so that a chart and its residuals line up.
            self.setWidth(68)

    def describe(self, axis: Axis, whole_numbers: bool) -> None:
        self._axis, self._whole, self.picture = axis, whole_numbers, None
        self.setRange(*self.range)

    def setRange(self, low: float, high: float) -> None:
        super().setRange(low, high)
        unit, self._factor = self._axis.unit, 1.0
        if self._axis.takes_prefix and not self._axis.log:
            size = max(abs(low), abs(high), 1e-15) / (1 if unit == "s" else 1.2)
            self._factor = 1000.0 ** min(math.floor(math.log10(max(size, 1e-15)) / 3), 3)
            self._factor = 1.0 if unit == "s" and size > 1 else self._factor
            unit = format_quantity(self._factor, unit).split()[-1]
        text = f"{self._axis.label} ({unit})" if unit else self._axis.label
        if text != self.labelText:
            self.setLabel(text, color=INK)
            self.resizeEvent()  # Puts it in the middle again.

    def ticks(self, pixels: float) -> list[float]:
        low, high = sorted(self.range)
        most = min(pixels / _PIXELS_PER_TICK[self.orientation], _MOST_TICKS)
        if self._axis.log:
            return log_ticks(max(low, -99), min(high, 99), most) if low < 99 and high > -99 else []
        ticks = _round_ticks(low, high, most, 1.0 if self._whole else 0.0)
        letters = max(map(len, self.tickStrings(ticks, 1, 1)), default=0)
        if self.orientation == "bottom" and letters > _USUAL_LETTERS:
            return _round_ticks(low, high, most * _USUAL_LETTERS / letters)
        return ticks

    def tickValues(self, _low: float, _high: float, pixels: float) -> list[tuple[int, list[float]]]:
        return [(1, self.ticks(pixels))]

    def tickStrings(self, values: list[float], _scale: float, _spacing: float) -> list[str]:
        if not self._axis.log:
            return [f"{value / self._factor + 0.0:.10g}".replace("-", "−") for value in values]
        if self._axis.takes_prefix:
            return [format_quantity(10**value, "", 7).replace(" ", "") for value in values]
        return [_power_text(10**value) for value in values]
