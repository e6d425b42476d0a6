"""A chart as a picture for a paper, or as a table of its numbers."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import EngFormatter, MaxNLocator

from gfetlab.basics.durable import write_whole
from gfetlab.charts.chart import BAND, STRIP, Axis, Chart, Series, Span
from gfetlab.errors import InputError
from gfetlab.report.style import finish
from gfetlab.report.tables import cell_text

_PICTURES = ("png", "pdf", "svg")
_MARKERS = {"circle": "o", "down": "v", "up": "^", "square": "s", "diamond": "D", "cross": "x"}
_DASHES = {"dashes": "--", "dots": ":", "dash-dots": "-."}


def _heading(axis: Axis) -> str:
    return f"{axis.label} ({axis.unit})" if axis.unit else axis.label


def _table(chart: Chart, series: list[Series]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["Series", _heading(chart.x), _heading(chart.y), "Error"])
    for each in series:
        errors = np.full(each.x.size, np.nan) if each.error is None else each.error
        for numbers in zip(each.x, each.y, errors, strict=True):
            cells = [repr(float(number)) if np.isfinite(number) else "" for number in numbers]
            writer.writerow([cell_text(each.label), *cells])
    if chart.tiles is not None:
        for note, (x, y, width, height) in zip(chart.tiles.notes, chart.tiles.boxes, strict=True):
            writer.writerow(
                [cell_text(note.replace("\n", ", ")), x + width / 2, y + height / 2, ""]
            )
    return text.getvalue().encode("utf-8-sig")


def _draw(axes: Axes, each: Series) -> Any:
    style: dict[str, Any] = {"color": each.colour}
    if each.symbol is None:
        width = 0.6 if each.stroke == "thin" else 1.2
        return axes.plot(each.x, each.y, _DASHES.get(each.stroke, "-"), lw=width, **style)[0]
    style |= {"marker": _MARKERS.get(each.symbol, "."), "markersize": 4, "linestyle": ""}
    style |= {"markerfacecolor": "white"} if each.hollow else {}
    return axes.errorbar(each.x, each.y, each.error, elinewidth=0.8, **style)


def _picture(chart: Chart, series: list[Series], view: tuple[Span, Span], kind: str) -> bytes:
    figure = Figure((7, 4.8), layout="constrained")
    axes = figure.subplots()
    for axis, drawn, span in zip((chart.x, chart.y), "xy", view, strict=True):
        axes.set(**{f"{drawn}scale": "log" if axis.log else "linear"})
        axes.set(**{f"{drawn}lim": [10.0**end if axis.log else end for end in span]})
        if axis.takes_prefix:
            getattr(axes, f"{drawn}axis").set_major_formatter(EngFormatter())
    if chart.band:
        axes.axvspan(*chart.band, color=BAND, linewidth=0, zorder=0)
    if chart.strip:
        axes.axhspan(*chart.strip, color=STRIP, linewidth=0, zorder=0)
    if image := chart.image:
        axes.imshow(image.pixels, extent=(*image.x, *image.y), origin="lower", aspect="auto")
    if tiles := chart.tiles:
        boxes = [Rectangle((x, y), width, height) for x, y, width, height in tiles.boxes]
        axes.add_collection(PatchCollection(boxes, facecolor=tiles.colours, edgecolor="white"))
        axes.set_aspect("equal")
    if scale := chart.scale:
        bar = figure.colorbar(ScalarMappable(cmap="viridis"), ax=axes)
        bar.set_ticks([0, 1], labels=[scale.low, scale.high])
    handles = [(each, _draw(axes, each)) for each in series]
    if legend := {each.label: handle for each, handle in handles if each.listed and each.label}:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    axes.set_title(chart.title, fontsize=11)
    finish(axes, _heading(chart.x), _heading(chart.y))
    if chart.tiles or chart.image:
        axes.grid(False)
    for axis_drawn in (axes.xaxis, axes.yaxis) if chart.tiles else ():
        axis_drawn.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=250)
    return content.getvalue()


def export(chart: Chart, view: tuple[Span, Span], path: Path) -> None:
    """The file's ending chooses the format. A picture shows `view`, and a table everything."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in (*_PICTURES, "csv"):
        raise InputError(f"End the name {path.name} in .{', .'.join(_PICTURES)} or .csv.")
    series = [each for each in chart.series if each.symbol != "ring"]
    # A dollar sign in a device's name is not mathematics; tick labels use their own setting.
    with rc_context({"text.parse_math": "$" not in chart.title + "".join(s.label for s in series)}):
        content = _table(chart, series) if kind == "csv" else _picture(chart, series, view, kind)
    write_whole(path, content)
