"""Plots that only other programs' files need: an array at a glance, and a record's spectrum."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from gfetlab.analysis.current.curves import Curve, dirac_point
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.noise.records import Record, RecordNoise
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity

from .style import COLOURS, GREY, Plot, finish, held_bias, new_figure, spread

_MOST_DRAWN = 300
_LEAST_CYCLES = 5
_TRACE_POINTS = 1500
_BINS_PER_DECADE = 12


def array_plot(analyses: Sequence[DeviceAnalysis]) -> Plot | None:
    """Each device's widest gate sweep, and where the Dirac points lie."""
    gated = [a for a in analyses if any(curve.swept == "vgs" for curve in a.curves)]
    if len(gated) < 2:
        return None
    figure = new_figure(3.8)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    statuses = list(dict.fromkeys(["ok", *(analysis.status for analysis in gated)]))
    ohmic = all(curve.resistance_known for analysis in gated for curve in analysis.curves)
    labelled: set[str] = set()
    highest = 0.0
    for analysis in spread(gated, _MOST_DRAWN):
        sweeps = (curve for curve in analysis.curves if curve.swept == "vgs")
        curve, status = max(sweeps, key=lambda c: np.ptp(c.vgs).round(2)), analysis.status
        left.plot(
            curve.vgs,
            curve.current / curve.vds if ohmic else curve.current,
            color=COLOURS[statuses.index(status)],
            linewidth=1 if len(gated) < 30 else 0.4,
            label=None if status in labelled else status,
        )
        labelled.add(status)
        if status != "short":
            highest = max(highest, float(np.nanmax(left.lines[-1].get_ydata(), initial=0.0)))
    if highest and "short" in statuses:
        left.set_ylim(-0.05 * highest, 1.1 * highest)
    left.yaxis.set_major_formatter(EngFormatter())
    left.legend(frameon=False, fontsize=9)
    finish(left, "Vgs (V)", "Conductance (S)" if ohmic else "Id (A)")
    points: dict[str, list[float]] = {}
    for curve in (curve for analysis in gated for curve in analysis.curves):
        if (voltage := dirac_point(curve)) is not None:
            points.setdefault(curve.direction, []).append(voltage)
    if points:
        bins = int(np.clip(np.sqrt(2 * len(gated)), 6, 25))
        colours = COLOURS[: len(points)]
        right.hist([*points.values()], bins, label=[*points], color=colours, rwidth=0.9)
        right.margins(y=0.2)
        right.legend(frameon=False, fontsize=9, ncols=2)
    right.xaxis.set_major_locator(MaxNLocator(4))
    right.yaxis.set_major_locator(MaxNLocator(integer=True))
    finish(right, "Dirac point (V)", "Sweeps")
    return Plot("All devices", "One gate sweep of each device, coloured by its status.", figure)


def cycles_plot(curves: Sequence[Curve]) -> Plot | None:
    """Where one sweep is repeated, as a sensor's is."""
    series: dict[str, list[tuple[int, float]]] = {}
    for number, curve in enumerate(curves, start=1):
        if (voltage := dirac_point(curve)) is not None:
            name = ", ".join(filter(None, [held_bias(curve), curve.direction]))
            series.setdefault(name, []).append((number, voltage))
    repeated = [item for item in series.items() if len(item[1]) >= _LEAST_CYCLES]
    if not repeated:
        return None
    figure = new_figure(3.0)
    axes = figure.subplots()
    for (name, points), colour in zip(repeated, COLOURS, strict=False):
        axes.plot(*np.array(points).T, ".-", color=colour, linewidth=0.8, label=name)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False, fontsize=9)
    finish(axes, "Sweep", "Dirac point (V)")
    return Plot("Dirac point from sweep to sweep", "In the order of the file.", figure)


def record_plot(noise: RecordNoise) -> Plot:
    source, figure = noise.source, new_figure(3.6)
    unit = "" if source.unit == "1" else source.unit or "unit"
    count = isinstance(source, Record) + (noise.spectrum is not None)
    panels = list(figure.subplots(1, max(count, 1), squeeze=False)[0])
    if isinstance(source, Record):
        _draw_record(panels[0], source)
    caption = ""
    if noise.spectrum is not None:
        _draw_spectrum(panels[-1], noise, noise.spectrum.frequency, noise.spectrum.values)
        label = f"S ({unit}²/Hz)" if unit else "S/I² (1/Hz)"
        finish(panels[-1], "Frequency (Hz)", label.replace("$", ""))
        caption = "The level is the mean of f S/I² over the band, less any floor, without lines."
    known = np.isfinite(source.bias.vgs)
    title = "Noise" + (f" at Vgs {format_quantity(source.bias.vgs, 'V')}" if known else "")
    return Plot(title, caption, figure)


def _draw_record(axes: Axes, record: Record) -> None:
    time, values = record.time - np.nanmin(record.time), record.values
    starts = np.arange(0, values.size, max(values.size // _TRACE_POINTS, 1))
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    axes.plot(time[starts].repeat(2), np.c_[low, high].ravel(), color=COLOURS[0], linewidth=0.5)
    bottom, top = np.quantile(values, [0.001, 0.999])
    if top > bottom and values.size > _TRACE_POINTS:
        axes.set_ylim(bottom - (top - bottom) / 3, top + (top - bottom) / 3)
    axes.yaxis.set_major_formatter(EngFormatter())
    finish(axes, "Time (s)", f"Record ({record.unit})".replace("$", "").removesuffix(" ()"))


def _draw_spectrum(axes: Axes, noise: RecordNoise, frequency: Array, values: Array) -> None:
    if not np.any(values > 0):
        return
    shown = np.unique(np.geomspace(1, frequency.size, 4 * _TRACE_POINTS).astype(int)) - 1
    axes.loglog(frequency[shown], values[shown], color="#c4c4c4", linewidth=0.6, label="data")
    clean = np.ones(frequency.size, dtype=bool) if noise.lines is None else ~noise.lines
    tenths = (_BINS_PER_DECADE * np.log10(frequency[clean])).round()
    _, group, count = np.unique(tenths, return_inverse=True, return_counts=True)
    centres, means = (np.bincount(group, each[clean]) / count for each in (frequency, values))
    axes.loglog(centres, means, "o", color=COLOURS[0], markersize=3, label="averaged")
    if noise.band:
        axes.axvspan(*noise.band, color="#F0E442", alpha=0.3, linewidth=0, label="band")
    if noise.floor:
        axes.axhline(noise.floor, color=GREY, linestyle="--", linewidth=1, label="floor")
    if noise.band and noise.exponent_band and np.isfinite(noise.exponent):
        line = np.geomspace(*noise.exponent_band)
        scale = noise.power / np.mean(np.linspace(*noise.band, 1000) ** (1 - noise.exponent))
        fitted = scale * line**-noise.exponent + noise.floor
        axes.loglog(line, fitted, color=COLOURS[1], label=f"exponent {noise.exponent:.2f}")
    axes.legend(frameon=False, fontsize=9)
