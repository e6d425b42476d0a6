"""Charts as a matplotlib figure, as a file for a paper, or as a table of their numbers."""

import csv
import io
import math
import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from gfetlab.basics.durable import write_whole
from gfetlab.basics.textfile import cell_text
from gfetlab.errors import InputError
from gfetlab.results.formatting import heading

from .chart import BAND, GREY, INK, STRIP, Axis, Chart, Series, Span, placed
from .scales import scaled, tick_texts, ticks, typeset

FORMATS = ("pdf", "svg", "png", "csv")
COLUMN = 0.085
"""A journal's column, in metres."""
_INCH = 0.0254
_LETTERS_PER_INCH, _POINT = 18, 2.6
# Inches of a figure's width for the ticks, a colour bar and the mark of simulated data.
_BESIDE_A_NOTE = 1.8
_MOST_HEADROOM = 0.4
_MARKERS = {"circle": "o", "down": "v", "up": "^", "square": "s", "diamond": "D", "cross": "x"}
_DASHES = {"dashes": "--", "dots": ":", "dash-dots": "-."}
_STYLE: Any = {
    **{"font.size": 8, "legend.fontsize": 7, "xtick.labelsize": 7, "ytick.labelsize": 7},
    **{"axes.linewidth": 0.6, "xtick.direction": "in", "ytick.direction": "in"},
    **{"xtick.top": True, "ytick.right": True, "legend.frameon": False},
    # Text stays text, which an editor can change.
    **{"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "gfetlab"},
}


def _tex(text: str) -> str:
    return typeset(text, lambda plain: plain.replace("$", r"\$"), r"${}_\mathrm{{{}}}$".format)


class _Ticks(ticker.Locator):
    def __init__(self, described: Axis, inches: float | None) -> None:
        self._described, self._inches = described, inches

    def __call__(self) -> list[float]:
        drawn: Any = self.axis
        low, high = placed(self._described, np.sort(drawn.get_view_interval()))
        across, box = drawn.axis_name == "x", drawn.axes.bbox
        inches = self._inches or (box.width if across else box.height) / drawn.axes.figure.dpi
        found = ticks(self._described, (low, high), inches * (3.0 if across else 4.0), across)
        return [10**tick for tick in found] if self._described.log else found


class _TickTexts(ticker.Formatter):
    def __init__(self, described: Axis) -> None:
        self._described = described

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        return tick_texts(self._described, placed(self._described, np.array(values)).tolist(), 1)


def _scale(drawn: Any, axis: Axis, view: Span, inches: float | None = None) -> float:
    """Give a matplotlib axis its title and ticks. Values are to be divided by what it returns."""
    factor, title = scaled(axis, view)
    drawn.set_label_text(_tex(title))
    drawn.set_major_locator(
        _Ticks(Axis("", "", axis.log, axis.span if axis.whole else None, axis.whole), inches)
    )
    drawn.set_major_formatter(_TickTexts(axis))
    drawn.set_minor_formatter(ticker.NullFormatter())
    if axis.log and view[1] - view[0] > 6:
        drawn.set_minor_locator(ticker.NullLocator())
    return factor


def _series(axes: Axes, each: Series, per_x: float, per_y: float, on_colours: bool) -> Any:
    x, y = each.x / per_x, each.y / per_y
    style: dict[str, Any] = {"color": each.colour, "label": each.label, "rasterized": x.size > 5000}
    if each.symbol is None:
        width, order = (0.5, 1.5) if each.stroke == "thin" else (0.9, 3)
        return axes.plot(x, y, _DASHES.get(each.stroke, "-"), lw=width, zorder=order, **style)[0]
    if each.error is not None:
        axes.errorbar(x, y, np.abs(each.error) / per_y, fmt="none", ecolor=each.colour, lw=0.5)
    size = {"speck": 1.2, "cross": 3.5}.get(each.symbol, _POINT) * (1.5 if each.large else 1)
    style |= {"markersize": size, "mew": 0.6}
    style |= {"markerfacecolor": "white"} if each.hollow or on_colours else {}
    return axes.plot(x, y, _MARKERS.get(each.symbol, "o"), **style)[0]


def _with_headroom(view: tuple[Span, Span], chart: Chart, inches: float) -> Span:
    """The marks' labels hang from the top, and must not cover the points."""
    (left, right), (low, high) = view
    letters = max((len(label) for at, label in chart.marks if left <= at <= right), default=0)
    share = min(letters / _LETTERS_PER_INCH / (_height(chart) * inches), _MOST_HEADROOM)
    return low, high + (high - low) * share / (1 - share)


def _panel(axes: Axes, chart: Chart, view: tuple[Span, Span]) -> dict[str, Any]:
    """Returns the legend's entries."""
    factors = []
    view = view[0], _with_headroom(view, chart, axes.figure.bbox.width / axes.figure.dpi)
    for axis, name, span in zip((chart.x, chart.y), "xy", view, strict=True):
        axes.set(**{f"{name}scale": "log"} if axis.log else {})
        factors.append(_scale(getattr(axes, f"{name}axis"), axis, span))
        axes.set(**{f"{name}lim": [(10.0**e if axis.log else e) / factors[-1] for e in span]})
    per_x, per_y = factors
    legend: dict[str, Any] = {}
    if chart.band:
        legend["band"] = axes.axvspan(*np.divide(chart.band, per_x), color=BAND, lw=0, zorder=0)
    if chart.strip:
        axes.axhspan(*np.divide(chart.strip, per_y), color=STRIP, lw=0, zorder=0)
    for at, label in chart.marks:
        axes.axvline(at / per_x, color=GREY, lw=0.5, ls=":", zorder=1)
        place: Any = {"rotation": 90, "ha": "right", "va": "top", "clip_on": True}
        axes.text(
            at / per_x,
            0.97,
            label.replace("$", r"\$"),
            size=6,
            color=GREY,
            transform=axes.get_xaxis_transform(),
            **place,
        )
    norm, per_colour = Normalize(), 1.0
    if colour := chart.colour:
        low, high = placed(colour, np.array(colour.span))
        per_colour = scaled(colour, (low, high))[0]
        norm = (LogNorm if colour.log else Normalize)(*np.array(colour.span) / per_colour)
        bar = axes.figure.colorbar(ScalarMappable(norm), axes.inset_axes((1.03, 0, 0.04, 1)))
        # Ticks that changed with the layout would push the title off the page.
        _scale(bar.ax.yaxis, colour, (low, high), axes.figure.bbox.width / axes.figure.dpi / 2)
    if image := chart.image:
        extent: Any = (*np.divide(image.x, per_x), *np.divide(image.y, per_y))
        values = image.values / per_colour
        axes.imshow(values, norm=norm, extent=extent, origin="lower", aspect="auto")
    if tiles := chart.tiles:
        boxes = [Rectangle((x, y), width, height) for x, y, width, height in tiles.boxes]
        axes.add_collection(
            PatchCollection(boxes, facecolor=tiles.ground, edgecolor="white", lw=0.3)
        )
        if chart.colour:
            filled = PatchCollection(boxes, norm=norm, edgecolor="white", lw=0.3)
            filled.set_array(tiles.values / per_colour)
            axes.add_collection(filled)
        axes.tick_params(length=0)
    if chart.square:
        axes.set_aspect(per_y / per_x)
    if not chart.framed:
        axes.set_axis_off()
    backed: Any = {"color": INK, "bbox": {"facecolor": "white", "lw": 0, "pad": 1}}
    for x, y, text in chart.texts:
        style = backed if tiles else {"color": GREY}
        axes.text(x / per_x, y / per_y, _tex(text), size=6, ha="center", va="center", **style)
    if chart.note and not chart.small:
        axes.set_title(_tex(chart.note), loc="left", fontsize=7, pad=3)
    shown = [each for each in chart.series if each.symbol != "ring"]
    drawn = {each: _series(axes, each, per_x, per_y, bool(image)) for each in shown}
    return {label: drawn[each] for label, each in chart.legend().items()} | legend


def _mark_as_simulated(axes: Axes, chart: Chart, inches: float) -> None:
    """Beside the note if there is surely room, and otherwise a line above it."""
    room = 0 if chart.square else _LETTERS_PER_INCH * (inches - _BESIDE_A_NOTE)
    raised = (0, 14 if len(chart.note) > max(room, 0) else 3)
    place: Any = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "right"}
    axes.annotate("Simulated data", (1, 1), raised, fontsize=6.5, color=GREY, **place)


def _height(chart: Chart) -> float:
    """Return a chart's height over the figure's width."""
    return 0.26 if chart.small else 0.72 if chart.framed else 0.95


def figure(
    charts: Sequence[Chart],
    width: float = COLUMN,
    view: tuple[Span, Span] | None = None,
    height: float | None = None,
) -> Figure:
    """Draw the charts one beneath the other. Sizes are in metres, and `view` is the first's."""
    inches, heights = width / _INCH, [_height(chart) for chart in charts]
    view = view or charts[0].spans()
    with rc_context(_STYLE):
        made = Figure((inches, inches * max(sum(heights), 0.5)), dpi=150, layout="constrained")
        panels = made.subplots(len(charts), squeeze=False, height_ratios=heights)[:, 0]
        legend = _panel(panels[0], charts[0], view)
        for above, axes, chart in zip(panels, panels[1:], charts[1:], strict=False):
            across, up = chart.spans()
            legend = _panel(axes, chart, (view[0] if chart.small else across, up)) | legend
            if chart.small:
                above.set_xlabel("")
                above.tick_params(labelbottom=False)
        made.align_ylabels()
        if charts[0].simulated:
            _mark_as_simulated(panels[0], charts[0], inches)
        if legend:
            # The sample with its gaps is as wide as seven letters.
            lines = [
                textwrap.wrap(label, int((_LETTERS_PER_INCH - 1) * inches) - 7) for label in legend
            ]
            longest = max(len(line) for each in lines for line in each)
            columns = min(max(int(_LETTERS_PER_INCH * inches / (longest + 7)), 1), len(legend))
            spacing: Any = {"columnspacing": 1, "handletextpad": 0.4, "labelspacing": 0.25}
            labels = [_tex("\n".join(each)) for each in lines]
            box = made.legend(
                legend.values(), labels, loc="outside lower center", ncols=columns, **spacing
            )
            # One speck alone is too small to show its colour.
            for sample in (each for each in box.legend_handles if isinstance(each, Line2D)):
                sample.set_markersize(max(sample.get_markersize(), _POINT))
            made.set_figheight(
                made.get_figheight() + 0.1 + 0.135 * math.ceil(sum(map(len, lines)) / columns)
            )
        if height is not None:
            made.set_figheight(height / _INCH)
    return made


def table(charts: Sequence[Chart]) -> bytes:
    """CSV with a pair of columns for each curve. The errors follow, after the last pair."""
    pairs: list[tuple[str, Sequence[Any]]] = []
    others: list[tuple[str, Sequence[Any]]] = []
    # Panels of several sources or conditions have the same headings, and differ in their notes.
    several = len({chart.note for chart in charts if not chart.small}) > 1
    origin = ""
    for chart in charts:
        if several and not chart.small:
            origin = f", {chart.note}" if chart.note else ""
        x, y = (heading(axis.label, axis.unit) for axis in (chart.x, chart.y))
        mapped = chart.colour or Axis(chart.title)
        z = heading(mapped.label, mapped.unit) + origin
        if tiles := chart.tiles:
            across, up = (tiles.boxes[:, :2] + tiles.boxes[:, 2:] / 2).T.round(6).tolist()
            pairs += [(f"Device{origin}", tiles.picks), (z, tiles.values.tolist())]
            pairs += [(x + origin, across), (y + origin, up)]
            continue
        for each in (each for each in chart.series if each.label and each.x.size):
            name = f"{y}, {each.label}{origin}"
            pairs += [(f"{x}, {each.label}{origin}", each.x.tolist()), (name, each.y.tolist())]
            others += [] if each.error is None else [(f"Error of {name}", each.error.tolist())]
        if image := chart.image:
            edges = np.linspace(*image.x, 2 * image.values.shape[1] + 1)
            heights = np.linspace(*image.y, 2 * image.values.shape[0] + 1)[1::2].tolist()
            for at, column in zip(edges[1::2], image.values.T.tolist(), strict=True):
                pairs += [(f"{y}, at {x} {at:.5g}", heights), (f"{z}, at {x} {at:.5g}", column)]

    def cell(value: float | str) -> float | str:
        return cell_text(value) if isinstance(value, str) else value if math.isfinite(value) else ""

    columns = [[cell(each) for each in (name, *values)] for name, values in pairs + others]
    text = io.StringIO()
    csv.writer(text).writerows(zip_longest(*columns, fillvalue=""))
    return text.getvalue().encode("utf-8-sig")


def picture(made: Figure, kind: str, dpi: float = 600) -> bytes:
    content, undated = io.BytesIO(), {"pdf": "CreationDate", "svg": "Date", "png": "Software"}
    with rc_context(_STYLE):
        made.savefig(content, format=kind, dpi=dpi, metadata={undated[kind]: None})
    if kind == "svg":
        # Labels with subscripts name only matplotlib's own font, which few browsers have.
        return re.sub(
            rb"""(?<='DejaVu Sans')(?=[;"])""", b", Verdana, sans-serif", content.getvalue()
        )
    return content.getvalue()


def format_of(path: Path) -> str:
    if (kind := path.suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"End the name {path.name} in .{', .'.join(FORMATS[:-1])} or .csv.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}.")
    return kind


def export(
    charts: Sequence[Chart],
    path: Path,
    view: tuple[Span, Span] | None = None,
    width: float = COLUMN,
    height: float | None = None,
) -> None:
    """The file's ending chooses the format. A picture shows `view`, and a table everything."""
    kind = format_of(path)
    if kind == "csv":
        write_whole(path, table(charts))
    else:
        write_whole(path, picture(figure(charts, width, view, height), kind))
