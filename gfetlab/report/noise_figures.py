"""Spectra, and the noise against gate voltage with its parts."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from gfetlab.analysis.current.curves import measured_slopes
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.gathering import NoisePoint
from gfetlab.analysis.noise.fit import expected_error, has_noise
from gfetlab.analysis.noise.level import background, wiring_feedback
from gfetlab.analysis.noise.spectrum import mains_mask
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.setup.bench import Bench

from .style import COLOURS, GREY, Plot, finish, held_bias, new_figure, shown_note, smooth, spread

_PER_ROW, _MOST_CURVES = 3, 6
LOWEST_SHOWN = 3  # Bins; those below hold what is left of the bias step.


def noise_plots(analysis: DeviceAnalysis, bench: Bench | None) -> Iterator[Plot]:
    if bench and analysis.noise_points:
        yield _spectra(analysis, bench)
    indices = [i for i, curve in enumerate(analysis.curves) if has_noise(curve).any()]
    if indices:
        shown = spread(indices, _MOST_CURVES)
        for start in range(0, len(shown), _PER_ROW):
            yield _levels(
                analysis, shown[start : start + _PER_ROW], shown_note(len(shown), len(indices))
            )
        if analysis.noise_points:
            yield _exponents(analysis, shown)


def averaged(frequency: Array, values: Array) -> tuple[Array, Array]:
    """Means over tenths of a decade."""
    _, group, count = np.unique((10 * np.log10(frequency)).round(), False, True, True)
    return np.bincount(group, frequency) / count, np.bincount(group, values) / count


def _spectra(analysis: DeviceAnalysis, bench: Bench) -> Plot:
    by_level = sorted(analysis.noise_points, key=lambda point: point.level.current_rms)
    chosen = spread(by_level, _PER_ROW)
    figure = new_figure(3.7)
    panels = figure.subplots(1, len(chosen), sharey=True, squeeze=False)[0]
    for axes, point in zip(panels, chosen, strict=True):
        _draw_spectrum(axes, analysis, bench, point)
        finish(axes, "Frequency (Hz)", "S (A²/Hz)" if axes is panels[0] else "")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    caption = (
        "The quietest, a middle and the loudest point. The spectra are corrected for the "
        "converter, with nothing removed. The floor is instrument, thermal and source noise."
    )
    return Plot("Spectra", caption, figure)


def _draw_spectrum(axes: Axes, analysis: DeviceAnalysis, bench: Bench, point: NoisePoint) -> None:
    curve, spectrum = analysis.curves[point.curve], point.spectrum()
    slopes = measured_slopes(curve)[point.position]
    frequency = spectrum.welch.frequency
    visible = frequency >= LOWEST_SHOWN * spectrum.welch.spacing
    masked = mains_mask(spectrum.welch, bench.mains)
    clean = visible & ~masked
    axes.loglog(
        frequency[visible], spectrum.density[visible], color="#c4c4c4", lw=0.6, label="masked mains"
    )
    axes.loglog(
        frequency, np.where(clean, spectrum.density, np.nan), color=COLOURS[0], lw=0.6, label="data"
    )
    total = background(spectrum, slopes, bench, analysis.device).total
    centres, floor = averaged(frequency[clean], total[clean])
    axes.loglog(centres, np.where(floor > 0, floor, np.nan), "--", color=COLOURS[2], label="floor")
    if (fit := analysis.noise_fit) and analysis.current_fit:
        level = fit.parts(analysis.current_fit.at(point.curve, curve)).total[point.position]
        at_one_hertz = level * (slopes.current / wiring_feedback(slopes, bench)) ** 2
        axes.loglog(
            centres, at_one_hertz / centres + floor, color=COLOURS[1], label="fit and floor"
        )
    axes.axvspan(*point.band, color="#F0E442", alpha=0.3, linewidth=0, label="band")
    vgs = format_quantity(curve.vgs_set[point.position], "V")
    axes.set_title(f"Vgs {vgs}, {held_bias(curve)}", fontsize=10)


def _levels(analysis: DeviceAnalysis, indices: list[int], note: str) -> Plot:
    figure = new_figure(5.4)
    grid = figure.subplots(
        2, len(indices), sharex=True, sharey="row", squeeze=False, height_ratios=[3, 1]
    )
    heights = []
    for (top, bottom), index in zip(grid.T, indices, strict=True):
        curve = analysis.curves[index]
        used = curve.select(has_noise(curve))
        heights.append(np.maximum(used.noise, used.noise_error))
        dots = {"color": COLOURS[0], "marker": "o", "markersize": 3, "linestyle": ""}
        top.errorbar(used.vgs, used.noise, used.noise_error, label="data", elinewidth=0.8, **dots)
        top.plot(used.vgs, used.noise_floor, color=GREY, linewidth=0.8, label="floor (removed)")
        if (fit := analysis.noise_fit) and analysis.current_fit:
            line = smooth(curve)
            parts = fit.parts(analysis.current_fit.at(index, line))
            top.plot(line.vgs, parts.total, color="black", linewidth=1.2, label="fit")
            for name, colour, dashes in zip(
                vars(parts), COLOURS[1:], ("--", "-.", ":"), strict=False
            ):
                if getattr(parts, name).any():
                    top.plot(line.vgs, getattr(parts, name), dashes, color=colour, label=name)
            model = fit.parts(analysis.current_fit.at(index, used)).total
            sigma = np.hypot(expected_error(used, model), used.noise_shared_error)
            bottom.plot(used.vgs, (used.noise - model) / sigma, **dots)
        bottom.axhspan(-2, 2, color="#eeeeee", zorder=0)
        top.set_title(f"{held_bias(curve)}, {curve.direction}", fontsize=10)
        first = index == indices[0]
        finish(top, y="Noise, f S/I²" if first else "")
        finish(bottom, "Vgs (V)", "Residual / error" if first else "")
    every = np.concatenate(heights)
    grid[0, 0].set(yscale="log", ylim=(every.min() / 8, every.max() * 1.6))
    grid[0, 0].yaxis.set_minor_formatter(NullFormatter())
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    caption = (
        "The band's level with its standard error, and the fit with its parts. If the model and "
        "the errors hold, 19 residuals in 20 lie in the grey strip."
    )
    return Plot("Noise against gate voltage", caption + note, figure)


def _exponents(analysis: DeviceAnalysis, indices: list[int]) -> Plot:
    figure = new_figure(3.3)
    left, right = figure.subplots(1, 2)
    for index, colour in zip(indices, COLOURS, strict=False):
        curve = analysis.curves[index]
        points = [point for point in analysis.noise_points if point.curve == index]
        vgs, levels = curve.vgs[[p.position for p in points]], [p.level for p in points]
        dots = {"color": colour, "marker": "o", "markersize": 3, "linestyle": ""}
        exponents, errors = [v.exponent for v in levels], [v.exponent_error for v in levels]
        left.errorbar(vgs, exponents, errors, elinewidth=0.6, **dots)
        right.plot(vgs, [1e6 * v.gate_rms for v in levels], label=held_bias(curve), **dots)
    left.axhline(1, color=GREY, linewidth=0.8)
    if any(point.level.gate_rms > 0 for point in analysis.noise_points if point.curve in indices):
        right.set_yscale("log")
        right.yaxis.set_minor_locator(LogLocator(subs=(2, 3, 5)))
        right.yaxis.set(major_formatter="{x:g}", minor_formatter="{x:g}")
    right.legend(frameon=False, fontsize=9)
    finish(left, "Vgs (V)", "Exponent of 1/f")
    finish(right, "Vgs (V)", "Gate-referred noise (µV rms)")
    caption = "Gate-referred noise is the current's rms over its band, divided by the measured gm."
    return Plot("Exponent and gate-referred noise", caption, figure)
