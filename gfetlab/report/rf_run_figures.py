"""An RF run's figures: cut-off frequencies, the tuning map, noise and noise figure."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import EngFormatter

from gfetlab.analysis.rf import points
from gfetlab.analysis.rf.device import Point, RfAnalysis
from gfetlab.analysis.rf.device_summary import best_gains, best_noise, middle_line
from gfetlab.analysis.rf.noise_figure import NoiseFigure
from gfetlab.analysis.rf.points import RfNoise
from gfetlab.analysis.rf.resonance import Resonance
from gfetlab.basics import columns
from gfetlab.basics.quantities import format_quantity
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import actuation, membrane
from gfetlab.models.two_port import decibels

from .rf_figures import frequency_axis, gains_plots, resonance_plots
from .style import COLOURS, GREY, Plot, finish, new_figure, shown_note, spread

_MOST_SWEEPS = 4
_DOTS: dict[str, Any] = {"marker": "o", "markersize": 3.5, "linestyle": "", "elinewidth": 0.8}


def rf_plots(analysis: RfAnalysis) -> Iterator[Plot]:
    if analysis.gains:
        if len(analysis.gains) > 1:
            yield _cutoff_plot(analysis)
        point = best_gains(analysis)
        model = points.model_gains(analysis.card, point.bias, point.result.network.f)
        yield from gains_plots(point.result, _at(point), model)
    if analysis.resonances:
        for sweep in spread(_sweeps(analysis.resonances), _MOST_SWEEPS):
            if len({point.row[columns.VGS_SET] for point in sweep}) > 1:
                yield _map_plot(analysis, sweep)
        yield from resonance_plots(middle_line(analysis).result, _at(middle_line(analysis)))
    best = [best_noise(analysis)] if analysis.noise else []
    others = [point for point in analysis.noise if point is not best[0]]
    for each in best + others[:1] + others[1:][-1:]:
        yield _noise_plot(each)
        if each.result.figures:
            yield _figure_plot(analysis, each)


def _at(point: Point[Any]) -> str:
    vgs, vds = (
        format_quantity(float(point.row[c]), "V") for c in (columns.VGS_SET, columns.VDS_SET)
    )
    return f" at Vgs {vgs}, Vds {vds}"


def _sweeps(found: Sequence[Point[Any]]) -> list[list[Point[Any]]]:
    grouped = groupby(found, lambda point: (point.step.number, point.row[columns.SWEEP]))
    return [list(sweep) for _, sweep in grouped]


def _vds(sweep: Sequence[Point[Any]]) -> str:
    return f"Vds {format_quantity(float(sweep[0].row[columns.VDS_SET]), 'V')}"


def _cutoff_plot(analysis: RfAnalysis) -> Plot:
    figure = new_figure(3.8)
    sweeps = _sweeps(analysis.gains)
    shown = spread(sweeps, len(COLOURS))
    for axes, name, label in zip(
        figure.subplots(1, 2), ("ft", "fmax"), ("fT", "fmax"), strict=True
    ):
        for sweep, colour in zip(shown, COLOURS, strict=False):
            vgs = [point.bias[0] for point in sweep]
            found = [getattr(point.result, name) for point in sweep]
            value, error = np.transpose(
                [(x.frequency, x.spread) if x else [np.nan] * 2 for x in found]
            )
            axes.errorbar(vgs, value, error, color=colour, label=_vds(sweep), **_DOTS)
            column = columns.MODEL_FT if name == "ft" else columns.MODEL_FMAX
            axes.plot(vgs, [point.row[column] for point in sweep], color=colour, linewidth=1)
        axes.yaxis.set_major_formatter(EngFormatter())
        axes.set_ylim(bottom=0)
        finish(axes, "Vgs (V)", f"{label} (Hz)")
    figure.axes[0].legend(frameon=False, fontsize=9)
    caption = (
        "Points are data, and lines the model as it stood when each was measured. Both are missing "
        "where no region falls by 20 dB a decade."
    )
    return Plot("Cut-off frequencies", caption + shown_note(len(shown), len(sweeps)), figure)


def _edges(centres: Any) -> Any:
    steps = np.diff(centres) / 2
    return np.concatenate(
        [[centres[0] - steps[0]], centres[:-1] + steps, [centres[-1] + steps[-1]]]
    )


def _map_plot(analysis: RfAnalysis, sweep: list[Point[Resonance]]) -> Plot:
    figure = new_figure(5.0)
    panels = figure.subplot_mosaic([["map", "residual"], ["map", "q"]], width_ratios=[3, 2])
    for name in ("residual", "q"):
        panels[name].set_visible(any(point.result.line for point in sweep))
    vgs = np.array([point.bias[0] for point in sweep])
    found = [(point, point.result.line) for point in sweep if point.result.line is not None]
    sizes = [decibels(np.abs(point.result.trace) ** 2) for point in sweep]
    scale, edges = Normalize(*np.nanpercentile(np.concatenate(sizes), [2, 99.8])), _edges(vgs)
    for index, (point, size) in enumerate(zip(sweep, sizes, strict=True)):
        rows = _edges(point.result.frequency)
        mesh = panels["map"].pcolormesh(edges[index : index + 2], rows, size[:, None], norm=scale)
    figure.colorbar(mesh, ax=panels["map"], label="|S21| (dB)", pad=0.01)
    at = np.array([point.bias[0] for point, _ in found])
    f0, f0_error, q, q_error = np.reshape(
        [(x.frequency, x.frequency_error, x.q, x.q_error) for _, x in found], (-1, 4)
    ).T
    panels["map"].plot(at, f0, "o", markersize=3.5, color="white", markeredgecolor="black", mew=0.5)
    panels["q"].errorbar(at, q, q_error, color=COLOURS[0], **_DOTS)
    caption = "Each column is the trace kept at that bias, and each dot its fitted f0."
    if isinstance(card := analysis.card, ResonatorCard):
        fine = np.linspace(edges[0], edges[-1], 200)
        curve = membrane(card, actuation(fine, np.mean([p.bias[1] for p in sweep]))).frequency
        panels["map"].plot(fine, curve, color=COLOURS[1], linewidth=1.2, zorder=1.5)
        model = membrane(card, [points.vc_of(point.row) for point, _ in found]).frequency
        if analysis.tuning is not None:
            shifts = dict(zip(map(id, analysis.lines), analysis.tuning.shifts, strict=True))
            model = model * (1 + np.array([shifts[id(point)] for point, _ in found]))
        panels["residual"].errorbar(at, f0 - model, f0_error, color=COLOURS[0], **_DOTS)
        panels["residual"].axhline(0, color=GREY, linewidth=0.8)
        panels["q"].axhline(card.q, color=COLOURS[1], linewidth=1)
        caption += f" The line is the tuning curve of the {'fit' if analysis.tuning else 'card'}."
    else:
        panels["residual"].errorbar(at, f0, f0_error, color=COLOURS[0], **_DOTS)
    for name in ("map", "residual"):
        panels[name].yaxis.set_major_formatter(EngFormatter())
    finish(panels["map"], "Vgs (V)", "Frequency (Hz)")
    finish(
        panels["residual"],
        "",
        "f0 less model (Hz)" if isinstance(card, ResonatorCard) else "f0 (Hz)",
    )
    finish(panels["q"], "Vgs (V)", "Q")
    return Plot(f"Tuning at {_vds(sweep)}, step {sweep[0].step.number}", caption, figure)


def _noise_plot(point: Point[RfNoise]) -> Plot:
    fit = point.result.fit
    spectrum, parts, line = fit.spectrum, fit.parts, fit.parts.line
    figure = new_figure(4.2)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    f, density = spectrum.frequency, np.where(spectrum.density > 0, spectrum.density, np.nan)
    order = np.sort(f)
    left.plot(f[fit.used], density[fit.used], ".", color=COLOURS[0], markersize=3, label="Device")
    left.plot(f[~fit.used], density[~fit.used], "x", color=COLOURS[0], markersize=4)
    left.plot(f, spectrum.system, ".", color=GREY, markersize=2, label="System, removed")
    left.plot(order, parts.at(order), color=COLOURS[1], linewidth=1, label="Fit")
    left.plot(
        order, parts.thermal(order), "--", color=COLOURS[2], linewidth=1, label="Fit less 1/f"
    )
    left.set_yscale("log")
    left.legend(frameon=False, fontsize=9)
    frequency_axis(left, "Drain noise (A²/Hz)", log=True)
    flicker = parts.at(f) - parts.thermal(f)
    near = fit.used & (np.abs(f - line.frequency) < 6 * line.width if line else f > f.max() / 10)
    excess, error = (1e24 * values[near] for values in (spectrum.density - flicker, spectrum.error))
    right.errorbar(f[near], excess, error, color=COLOURS[0], **_DOTS | {"markersize": 2})
    fine = np.linspace(f[near].min(), f[near].max(), 400) if near.any() else order
    right.plot(fine, 1e24 * parts.thermal(fine), color=COLOURS[1], linewidth=1.2, zorder=3)
    frequency_axis(right, "Less 1/f (pA²/Hz)")
    caption = "Referred to the short-circuited drain; crosses were left out. On the right, " + (
        "the Brownian peak on the white noise." if line else "the white noise."
    )
    return Plot(f"RF noise{_at(point)}", caption, figure)


def _figure_plot(analysis: RfAnalysis, point: Point[RfNoise]) -> Plot:
    figures = point.result.figures
    figure = new_figure(4.0)
    closest = min(figures, key=lambda each: np.ptp(each.frequency))
    widest = max(figures, key=lambda each: np.ptp(each.frequency))
    shown = [closest] if widest is closest else [widest, closest]
    for axes, each in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        _draw_figure(axes, analysis, point, each)
    figure.axes[0].legend(frameon=False, fontsize=9)
    caption = (
        "The fitted noise over the measured Y21 − Y12; near a line, that is fitted too. The band "
        "is one standard error. Dashed lines are the model, with the parameters of this run."
    )
    return Plot(f"Noise figure and loss{_at(point)}", caption, figure)


def _draw_figure(
    axes: Axes, analysis: RfAnalysis, point: Point[RfNoise], found: NoiseFigure
) -> None:
    f = found.frequency
    for values, label, colour in (
        (found.with_flicker, "Noise figure with 1/f", COLOURS[3]),
        (found.figure, "Noise figure", COLOURS[0]),
        (found.loss, "Loss", COLOURS[2]),
    ):
        axes.plot(f, values, ".", color=colour, markersize=3, label=label)
    ends = found.figure - found.error, found.figure + found.error
    axes.fill_between(f, *ends, color=COLOURS[0], alpha=0.2, linewidth=0)
    if analysis.card is not None:
        for values in points.model_noise_figure(analysis.card, point.bias, f):
            axes.plot(f, values, "--", color="black", linewidth=0.8)
    frequency_axis(axes, "dB", log=f[-1] > 20 * f[0])
