"""A figure for a lab's own experiment, from plain arrays."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gfetlab.blocks import Figure
from gfetlab.charts.chart import Axis, Chart, Series
from gfetlab.charts.scales import palette
from gfetlab.results.quantity import key_from, label_and_unit

Curves = Mapping[str, Sequence[ArrayLike]]


def figure(
    title: str,
    x: str,
    y: str,
    *,
    points: Curves | None = None,
    lines: Curves | None = None,
    log_x: bool = False,
    log_y: bool = False,
) -> Figure:
    """A figure for a `Result`. `plot` knows it by its title, in lower case and with hyphens.

    `x` and `y` are headings, such as "Time (s)". `points` and `lines` hold each curve by its label,
    as (x, y) or (x, y, errors of y). Points and a line with the same label share a colour.
    """
    points, lines = points or {}, lines or {}
    labels = list(dict.fromkeys([*points, *lines]))
    colours = dict(zip(labels, palette(len(labels)), strict=True))
    series = []
    for curves in (points, lines):
        for label, arrays in curves.items():
            across, up, *errors = np.array(np.broadcast_arrays(*arrays), float).reshape(
                len(arrays), -1
            )
            follows_points = curves is lines and label in points
            series.append(
                Series(
                    across,
                    up,
                    colours[label],
                    f"line, {label}" if follows_points else str(label) or "data",
                    "circle" if curves is points else None,
                    error=errors[0] if errors else None,
                    listed=not follows_points,
                )
            )
    axes = Axis(*label_and_unit(x), log=log_x), Axis(*label_and_unit(y), log=log_y)
    return Figure(key_from(title).replace("_", "-"), [Chart(title, *axes, series)])
