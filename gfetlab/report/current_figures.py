"""Transfer and output curves against the fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps

from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.basics.arrays import Array
from gfetlab.setup.steps import Swept

from .style import COLOURS, GREY, Plot, finish, held_bias, new_figure, shown_note, smooth, spread

_MOST_CURVES = 16
_KINDS: dict[Swept, tuple[str, str]] = {
    "vgs": ("Transfer curves", "Vgs (V)"),
    "vds": ("Output curves", "Vds (V)"),
}


def current_plots(analysis: DeviceAnalysis) -> Iterator[Plot]:
    """One for each step, and each kind of sweep in it."""
    groups: dict[tuple[int, Swept], list[int]] = {}
    for index, curve in enumerate(analysis.curves):
        groups.setdefault((curve.step, curve.swept), []).append(index)
    numbered = len({step for step, _ in groups}) > 1
    for (step, swept), indices in groups.items():
        yield _plot(analysis, indices, _KINDS[swept][0] + (f", step {step}" if numbered else ""))


def _legend(curves: list[Curve]) -> list[tuple[str, Any]]:
    """Each curve's name and colour: by its bias, or by its direction if all have one bias."""
    names = [held_bias(curve) for curve in curves]
    if len(set(names)) == 1:
        names = [f"{names[0]}, {curve.direction}".lstrip(", ") for curve in curves]
    distinct = list(dict.fromkeys(names))
    many = len(distinct) > len(COLOURS) - 2
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(distinct))) if many else COLOURS
    return [(name, colours[distinct.index(name)]) for name in names]


def _plot(analysis: DeviceAnalysis, indices: list[int], title: str) -> Plot:
    first = analysis.curves[indices[0]]
    x_label = _KINDS[first.swept][1]
    # A file of resistances has only stand-ins for the currents.
    as_resistance = first.resistance_known and not first.vds_known

    def height(current: Array) -> Array:
        return (
            1e-3 * first.vds_set[0] / np.where(current, current, np.nan)
            if as_resistance
            else 1e6 * current
        )

    leakage = first.swept == "vgs" and np.isfinite(first.gate_current).any()
    figure = new_figure(4.4)
    panels = figure.subplot_mosaic(
        [["current", "residual"], ["current", "gate" if leakage else "residual"]],
        width_ratios=[3, 2],
    )
    shown = spread(indices, _MOST_CURVES)
    handles: dict[str, Any] = {}
    for index, (name, colour) in zip(
        shown, _legend([analysis.curves[index] for index in shown]), strict=True
    ):
        curve = analysis.curves[index]
        x, good, used = getattr(curve, curve.swept), curve.valid, curve.select(curve.biased)
        dots: dict[str, Any] = {"color": colour, "marker": "o", "markersize": 3, "linestyle": ""}
        if curve.direction == "down":
            dots |= {"markerfacecolor": "none", "markeredgewidth": 0.7}
        drawn = panels["current"].plot(x[good], height(curve.current[good]), **dots)
        handles.setdefault(name, drawn[0])
        panels["current"].plot(x[~good], height(curve.current[~good]), "x", ms=4, color=GREY)
        if leakage:
            panels["gate"].plot(x, 1e9 * curve.gate_current, **dots)
        if used.current.size and (fitted := analysis.fitted_current(index, used)) is not None:
            line = smooth(curve.select(good))
            model = height(np.asarray(analysis.fitted_current(index, line)))
            panels["current"].plot(
                getattr(line, curve.swept), model, color="black", lw=0.7, zorder=1
            )
            residual = 100 * (used.current / fitted - 1)
            panels["residual"].plot(x[curve.biased], residual, **dots)
    panels["residual"].axhline(0, color=GREY, linewidth=0.8)
    figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9
    )
    finish(panels["current"], x_label, "Resistance (kΩ)" if as_resistance else "Id (µA)")
    finish(panels["residual"], "" if leakage else x_label, "Data/fit − 1 (%)")
    if leakage:
        finish(panels["gate"], x_label, "Ig (nA)")
    caption = "Points are data (hollow when sweeping down, crosses when left out)."
    if any(analysis.rms_error(index) is not None for index in indices):
        caption += f" Lines are the {analysis.model} fit."
    return Plot(title, caption + shown_note(len(shown), len(indices)), figure)
