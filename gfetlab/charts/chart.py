"""A plot as plain data. pyqtgraph draws it in the window, and `render` everywhere else."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from gfetlab.basics.arrays import Array

T = TypeVar("T")
Span = tuple[float, float]
SweepKey = tuple[int, int]
"""The step, and the sweep's number in it."""
Pick = tuple[SweepKey, int] | str
"""What a click chooses: a sweep's point by its position, or a device by its name."""
Stroke = Literal["line", "thin", "dashes", "dots", "dash-dots"]
Symbol = Literal["circle", "down", "square", "diamond", "up", "cross", "speck", "ring"]

INK, GREY, PALE, BAND, STRIP = "#1f2933", "#777777", "#b9c2cc", "#fbf3b9", "#edf0f3"
FAILED = "#f4a6a6"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED, GREEN, PINK = COLOURS[:4]
RECORD_TITLE = "Time record"
_COLUMNS_IN_A_RECORD = 500
_MARGIN = 0.05


@dataclass(frozen=True)
class Axis:
    """Values are in `unit`. Whoever draws adds a prefix to it, and subscripts to the label."""

    label: str
    unit: str = ""
    log: bool = False
    span: Span | None = None
    """What to show at first; otherwise all that the series reach."""
    whole: bool = False
    """Whether only whole numbers make sense."""


@dataclass(frozen=True, eq=False)
class Series:
    """Points if it has a symbol, and otherwise a line, which NaN interrupts.

    One without a label is a guide to the eye, and one without values only an entry in the legend.
    """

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
    large: bool = False
    """Its symbols are larger, so that they still show around others that lie on top."""
    thinned: bool = False
    """Some of its points are left out, to be quick to draw."""


@dataclass(frozen=True, eq=False)
class Tiles:
    """Rectangles, each as x, y, width and height. One whose value is NaN has its `ground`."""

    boxes: Array
    values: Array
    notes: Sequence[str]
    picks: Sequence[Pick]
    ground: Sequence[str]
    """The colour of each: `FAILED` for a failed device, and otherwise `PALE`."""


@dataclass(frozen=True, eq=False)
class Image:
    values: Array
    """By row (rising y) and column."""
    x: Span
    y: Span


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
    colour: Axis | None = None
    """What the colours of the tiles or of the image stand for, with its span."""
    empty: str = ""
    """Why there is nothing to see."""
    small: bool = False
    """It stands beneath the chart before it, with which it shares x."""
    square: bool = False
    """A unit is as long along x as along y."""
    caption: str = ""
    simulated: bool = False
    marks: Sequence[tuple[float, str]] = ()
    """Events along x, each with its label."""
    note: str = ""
    """What all its curves share, such as a bias. It stays with the figure when that is exported."""
    texts: Sequence[tuple[float, float, str]] = ()
    """Small labels, each centred on its x and y."""
    framed: bool = True
    """False for one that brings its own grid, and has no use for axes."""

    @property
    def blank(self) -> bool:
        drawn = any(np.isfinite(each.y).any() for each in self.series if each.label)
        return not (self.tiles or self.image or drawn)

    @property
    def thinned(self) -> bool:
        return any(each.thinned for each in self.series)

    def legend(self) -> dict[str, Series]:
        return {each.label: each for each in self.series if each.listed and each.label}

    def showing(self, labels: Collection[str]) -> "Chart":
        """Keep the curves with these labels, and those entries of the legend that still apply."""
        curves = [each for each in self.series if each.label in labels and each.x.size]
        styles = {(each.symbol, each.stroke) for each in curves}

        def stays(each: Series) -> bool:
            if each.label and not each.x.size:
                return (each.symbol, each.stroke) in styles
            return each in curves or not each.label

        return replace(self, series=[each for each in self.series if stays(each)])

    def spans(self) -> tuple[Span, Span]:
        """The view that shows everything, in decades on a logarithmic axis."""
        if self.image is not None:
            x, y = (
                placed(self.x, np.array(self.image.x)),
                placed(self.y, np.array(self.y.span or self.image.y)),
            )
            return (x[0], x[1]), (y[0], y[1])
        shown = [each for each in self.series if each.sets_span]
        xs, ys = [each.x for each in shown], [each.y for each in shown]
        for each in shown:
            if each.error is not None:
                lower = each.y - each.error
                ys += [each.y + each.error, np.maximum(lower, each.y / 3) if self.y.log else lower]
        ys += [np.array(self.strip)] if self.strip else []
        if self.tiles is not None:
            x, y, width, height = self.tiles.boxes.T
            xs, ys = [x, x + width], [y, y + height]
        return _span(self.x, xs), _span(self.y, ys)


Page = Sequence[Sequence[Chart]]
"""One or two columns, each of one or two charts. The second may have three that share x."""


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


def guide(x: Array | Span, level: float) -> Series:
    """A horizontal line over the range of x."""
    return Series(np.asarray(x), np.full(len(x), level), GREY, stroke="thin", sets_span=False)


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` of the items, evenly from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[place] for place in places.round().astype(int)]


def envelope(values: Array, whole: int) -> tuple[Array, Array]:
    """Sample numbers, and the least and greatest value at each, so that no spike is lost.

    `values` is a part, along its last axis, of a record of `whole` samples.
    """
    starts = np.arange(0, values.shape[-1], max(whole // _COLUMNS_IN_A_RECORD, 1))
    ends = [each.reduceat(values, starts, axis=-1) for each in (np.fmin, np.fmax)]
    return starts.repeat(2).astype(float), np.stack(ends, axis=-1).reshape(*values.shape[:-1], -1)


def record_chart(time: Array, values: Array, length: float, unit: str = "A") -> Chart:
    line = Series(time, values, BLUE, "record", stroke="thin", listed=False)
    y = Axis("Current" if unit == "A" else "Signal", unit)
    return Chart(RECORD_TITLE, Axis("Time", "s", span=(0, length)), y, [line])
