"""Transfer and output curves against the fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..analysis.device import DeviceAnalysis
from ..recipe import Swept
from .style import COLOURS, GREY, Plot, finish, held_bias, new_figure, shown_note, smooth, spread

_MOST_CURVES = 16
_KINDS: dict[Swept, tuple[str, str]] = {
    "vgs": ("Transfer curves", "Vgs (V)"),
    "vds": ("Output curves", "Vds (V)"),
}


def current_plots(analysis: DeviceAnalysis) -> Iterator[Plot]:
    """One for each step."""
    for step in dict.fromkeys(curve.step for curve in analysis.curves):
        yield _plot(analysis, [i for i, curve in enumerate(analysis.curves) if curve.step == step])


def _plot(analysis: DeviceAnalysis, indices: list[int]) -> Plot:
    first, fit = analysis.curves[indices[0]], analysis.current_fit
    title, x_label = _KINDS[first.swept]
    leakage = first.swept == "vgs" and np.isfinite(first.gate_current).any()
    figure = new_figure(4.4)
    panels = figure.subplot_mosaic(
        [["current", "residual"], ["current", "gate" if leakage else "residual"]],
        width_ratios=[3, 2],
    )
    shown = spread(indices, _MOST_CURVES)
    names = list(dict.fromkeys(held_bias(analysis.curves[index]) for index in shown))
    labelled = set()
    for index in shown:
        curve = analysis.curves[index]
        name, x = held_bias(curve), getattr(curve, curve.swept)
        colour = COLOURS[names.index(name) % len(COLOURS)]
        dots: dict[str, Any] = {"color": colour, "marker": "o", "markersize": 3.5, "linestyle": ""}
        if curve.direction == "down":
            dots["markerfacecolor"] = "none"
        good, used = curve.valid, curve.select(curve.biased)
        label = None if name in labelled else name
        labelled.add(name)
        panels["current"].plot(x[good], 1e6 * curve.current[good], label=label, **dots)
        panels["current"].plot(x[~good], 1e6 * curve.current[~good], "x", color=colour)
        if leakage:
            panels["gate"].plot(x, 1e9 * curve.gate_current, **dots)
        if fit is not None and used.current.size:
            line = smooth(curve)
            model = 1e6 * fit.at(index, line).current
            panels["current"].plot(getattr(line, curve.swept), model, color=colour, linewidth=1)
            residual = 100 * (used.current / fit.at(index, used).current - 1)
            panels["residual"].plot(x[curve.biased], residual, **dots)
    panels["residual"].axhline(0, color=GREY, linewidth=0.8)
    panels["current"].legend(frameon=False, fontsize=9, ncols=1 + len(names) // 9)
    finish(panels["current"], x_label, "Id (µA)")
    finish(panels["residual"], "" if leakage else x_label, "Data over fit, less 1 (%)")
    if leakage:
        finish(panels["gate"], x_label, "Ig (nA)")
    caption = (
        "Points are data (hollow when sweeping down, crosses when left out); lines are the fit."
    )
    return Plot(
        f"{title}, step {first.step}", caption + shown_note(len(shown), len(indices)), figure
    )
