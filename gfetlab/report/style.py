"""What the figures share: colours, sizes, and how a curve is named."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gfetlab.analysis.current.curves import Curve
from gfetlab.basics.quantities import format_quantity

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#000000")
GREY = "#777777"
WIDTH = 9.5

T = TypeVar("T")


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    figure: Figure


def new_figure(height: float) -> Figure:
    return Figure((WIDTH, height), layout="constrained")


def finish(axes: Axes, x: str = "", y: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.grid(True, color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` of the items, evenly from the first to the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def shown_note(shown: int, total: int) -> str:
    return f" {shown} of the {total} sweeps are shown; the fit uses all." if shown < total else ""


def held_bias(curve: Curve) -> str:
    """The voltages that stay fixed along a curve."""
    name, held = ("Vds", curve.vds_set) if curve.swept == "vgs" else ("Vgs", curve.vgs_set)
    parts = [f"{name} {format_quantity(held[0], 'V')}"] if curve.vds_known else []
    if curve.vbs.any():
        parts.append(f"Vbs {format_quantity(curve.vbs.mean(), 'V')}")
    return ", ".join(parts)


def smooth(curve: Curve, points: int = 200) -> Curve:
    """The same sweep with the biases filled in, for drawing a model's line."""
    known = curve.select(np.isfinite(curve.vgs + curve.vds))
    position = np.linspace(0, known.vgs.size - 1, points)
    filled = known.select(position.round().astype(int))
    for name in ("vgs", "vds", "vbs"):
        getattr(filled, name)[:] = np.interp(
            position, np.arange(known.vgs.size), getattr(known, name)
        )
    return filled
