"""A plot as plain data, which the window draws and the export writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gfetlab.basics.arrays import Array

Span = tuple[float, float]
SweepKey = tuple[int, int]
"""The step, and the sweep's number in it."""
Pick = tuple[SweepKey, int] | str
"""What a click chooses: a sweep's point by its position, or a device by its name."""
Stroke = Literal["line", "thin", "dashes", "dots", "dash-dots"]
Symbol = Literal["circle", "down", "square", "diamond", "up", "cross", "speck", "ring"]

INK, PALE, BAND, STRIP = "#1f2933", "#b9c2cc", "#fbf3b9", "#edf0f3"
RECORD_TITLE = "Time record"
_COLUMNS_IN_A_RECORD = 500
_MARGIN = 0.05


@dataclass(frozen=True)
class Axis:
    label: str
    unit: str = ""
    log: bool = False
    span: Span | None = None
    """What to show at first; otherwise all that the series reach."""

    @property
    def takes_prefix(self) -> bool:
        return self.unit in ("V", "A", "S", "Hz", "s")


@dataclass(frozen=True, eq=False)
class Series:
    """Points if it has a symbol, and otherwise a line, which NaN interrupts."""

    x: Array
    y: Array
    colour: str
    label: str = ""
    symbol: Symbol | None = None
    stroke: Stroke = "line"
    hollow: bool = False
    error: Array | None = None
    notes: Sequence[str] = ()
    """What each point says when the mouse is on it."""
    picks: Sequence[Pick] = ()
    listed: bool = True
    """Whether its label is in the legend."""
    sets_span: bool = True


@dataclass(frozen=True, eq=False)
class Tiles:
    """Coloured rectangles, each as x, y, width and height."""

    boxes: Array
    colours: Sequence[str]
    notes: Sequence[str]
    picks: Sequence[Pick]


@dataclass(frozen=True, eq=False)
class Image:
    pixels: NDArray[np.uint8]
    """Row (rising y), column, and red, green, blue and alpha."""
    x: Span
    y: Span


@dataclass(frozen=True)
class ColourScale:
    """What the two ends of the viridis scale stand for."""

    low: str
    high: str


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series] = ()
    band: Span | None = None
    """A stretch of x to shade."""
    strip: Span | None = None
    """A stretch of y to shade."""
    tiles: Tiles | None = None
    image: Image | None = None
    scale: ColourScale | None = None
    empty: str = ""
    """Why there is nothing to see."""
    small: bool = False

    @property
    def blank(self) -> bool:
        return not (self.tiles or any(np.isfinite(each.y).any() for each in self.series))

    def spans(self) -> tuple[Span, Span]:
        """The view that shows everything, in decades on a logarithmic axis."""
        shown = [each for each in self.series if each.sets_span]
        xs, ys = [each.x for each in shown], [each.y for each in shown]
        for each in shown:
            if each.error is not None:
                lower = each.y - each.error
                ys += [each.y + each.error, np.maximum(lower, each.y / 3) if self.y.log else lower]
        ys += [np.array(self.strip)] if self.strip else []
        if self.image is not None:
            xs, ys = [*xs, np.array(self.image.x)], [*ys, np.array(self.image.y)]
        if self.tiles is not None:
            x, y, width, height = self.tiles.boxes.T
            xs, ys = [x, x + width], [y, y + height]
        return _span(self.x, xs), _span(self.y, ys)


Page = Sequence[Sequence[Chart]]
"""One or two columns, each of one or two charts."""


def placed(axis: Axis, values: Array) -> Array:
    """Where values lie along an axis; NaN for those that a logarithmic one cannot show."""
    return np.log10(np.where(values > 0, values, np.nan)) if axis.log else values


def _span(axis: Axis, parts: Sequence[Array]) -> Span:
    values = placed(axis, np.array(axis.span) if axis.span else np.concatenate([[], *parts]))
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 2.0
    low, high = float(values.min()), float(values.max())
    margin = _MARGIN * (high - low) or (0.5 if axis.log else _MARGIN * abs(high) or 1.0)
    return low - margin, high + margin


def envelope(values: Array, whole: int) -> tuple[Array, Array]:
    """Sample numbers, and the least and greatest value at each, so that no spike is lost.

    `values` is a part, along its last axis, of a record of `whole` samples.
    """
    starts = np.arange(0, values.shape[-1], max(whole // _COLUMNS_IN_A_RECORD, 1))
    ends = [each.reduceat(values, starts, axis=-1) for each in (np.fmin, np.fmax)]
    return starts.repeat(2).astype(float), np.stack(ends, axis=-1).reshape(*values.shape[:-1], -1)


def record_chart(time: Array, values: Array, length: float, unit: str = "A") -> Chart:
    line = Series(time, values, "#0072B2", "record", stroke="thin", listed=False)
    y = Axis("Current" if unit == "A" else "Signal", unit)
    return Chart(RECORD_TITLE, Axis("Time", "s", span=(0, length)), y, [line])
