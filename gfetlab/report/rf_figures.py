"""One network's gains, and one trace's resonance."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullFormatter

from gfetlab.analysis.rf.gains import Gains
from gfetlab.analysis.rf.resonance import Resonance
from gfetlab.basics.quantities import format_quantity
from gfetlab.models.two_port import decibels

from .style import COLOURS, GREY, Plot, finish, new_figure


def frequency_axis(axes: Axes, y: str, log: bool = False, labelled: bool = True) -> None:
    if log:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.locator_params(axis="x", nbins=6)
    axes.xaxis.set_major_formatter(EngFormatter())
    finish(axes, "Frequency (Hz)" if labelled else "", y)


def gains_plots(gains: Gains, where: str = "", model: Gains | None = None) -> Iterator[Plot]:
    """`where` is added to the title."""
    figure = new_figure(4.8)
    panels = figure.subplot_mosaic([["gain", "s"], ["gain", "k"]], width_ratios=[3, 2])
    f = np.where(gains.network.f > 0, gains.network.f, np.nan)
    curves = (
        ("|h21|²", gains.h21**2, "fT", gains.ft),
        ("U", gains.unilateral, "fmax", gains.fmax),
        ("MAG or MSG", gains.maximum, "", None),
    )
    for (label, gain, name, cutoff), colour in zip(curves, COLOURS, strict=False):
        if cutoff is not None:
            label += f", {name} = {format_quantity(cutoff.frequency, 'Hz')}"
            reach = np.array([cutoff.region[0], max(cutoff.frequency, cutoff.region[1])])
            for ends, dash in ((reach, ":"), (np.array(cutoff.region), "-")):
                line = decibels((cutoff.frequency / ends) ** 2)
                panels["gain"].plot(ends, line, dash, color=colour, linewidth=1)
        panels["gain"].plot(f, decibels(gain), ".", color=colour, markersize=4, label=label)
    for gain in (model.h21**2, model.unilateral) if model else ():
        panels["gain"].plot(f, decibels(gain), "--", color="black", linewidth=0.8)
    panels["gain"].axhline(0, color=GREY, linewidth=0.8)
    for (row, column), colour in zip(np.ndindex(2, 2), COLOURS, strict=False):
        size = decibels(np.abs(gains.network.s[:, row, column]) ** 2)
        panels["s"].plot(f, size, color=colour, linewidth=1, label=f"S{row + 1}{column + 1}")
    panels["k"].plot(f, gains.stability, ".", color=COLOURS[0], markersize=4)
    panels["k"].axhline(1, color=GREY, linewidth=0.8)
    panels["k"].set_yscale("symlog", linthresh=1)
    panels["k"].set_ylim(bottom=1.1 * np.nanmin(np.append(gains.stability, 0.0)))
    panels["gain"].legend(frameon=False, fontsize=9)
    panels["s"].legend(frameon=False, fontsize=8, ncols=2)
    for name, y in (("gain", "Gain (dB)"), ("s", "|S| (dB)"), ("k", "Stability K")):
        frequency_axis(panels[name], y, log=True, labelled=name != "s")
    treated = f"After {gains.de_embedding} de-embedding" if gains.de_embedding else "As measured"
    caption = (
        f"{treated}. Solid lines mark the regions that fall by 20 dB a decade, and dotted lines "
        "carry them on to unit gain."
    ) + (" Dashed lines are the model's |h21|² and U." if model else "")
    yield Plot(f"Gains{where}", caption, figure)


def resonance_plots(resonance: Resonance, where: str = "") -> Iterator[Plot]:
    figure = new_figure(4.2)
    panels = figure.subplot_mosaic([["size", "plane"], ["phase", "plane"]], width_ratios=[3, 2])
    f, line = resonance.frequency, resonance.line
    origin = line.frequency if line else 0.0
    traces = [(f, resonance.trace, ".", COLOURS[0])]
    if line is not None:
        fine = np.linspace(f[line.window(f)][0], f[line.window(f)][-1], 600)
        traces.append((fine, line.at(fine), "-", COLOURS[1]))
    # Angles are taken about the mean, so that a trace near 180 degrees does not jump.
    mean = np.exp(1j * np.angle(resonance.trace.sum()))
    for x, s, mark, colour in traces:
        phase = np.angle(s / mean, deg=True) + np.angle(mean, deg=True)
        for name, pair in (
            ("size", (x - origin, decibels(np.abs(s) ** 2))),
            ("phase", (x - origin, phase)),
            ("plane", (s.real, s.imag)),
        ):
            panels[name].plot(*pair, mark, color=colour, markersize=3, linewidth=1.2)
    frequency_axis(panels["size"], "Size (dB)", labelled=False)
    frequency_axis(panels["phase"], "Phase (°)")
    panels["plane"].set_aspect("equal", adjustable="datalim")
    panels["plane"].ticklabel_format(scilimits=(-2, 3))
    finish(panels["plane"], "Real part", "Imaginary part")
    caption = f"No fit: {resonance.reason}."
    if line is not None:
        panels["phase"].set_xlabel(f"Frequency less {format_quantity(origin, 'Hz', 8)} (Hz)")
        caption = f"Points are data; the line is the fit, with a loaded Q of {line.q:.5g}."
    yield Plot(f"Resonance{where}", caption, figure)
