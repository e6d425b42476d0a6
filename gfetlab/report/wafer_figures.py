"""Wafer maps, and the spread of the noise against the model."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import LogNorm
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator, ScalarFormatter
from scipy.special import ndtr

from gfetlab.analysis.wafer.against_bias import LEAST_DEVICES
from gfetlab.analysis.wafer.overview import WAITING, Cell, device_values, map_cells
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.setup.device import GIVEN_KEYS, Device

from .style import COLOURS, GREY, Plot, finish, new_figure
from .wafer_tables import MAPPED, geometry_name

_MAPS_ACROSS, _MOST_SETS = 3, 4
_BAR: dict[str, Any] = {"shrink": 0.8, "aspect": 14}
_NO_VALUE = "#e4e4e4"
_LOGARITHMIC_FROM = 10.0
_STATUS_COLOURS = {"ok": "#b8dcf0", WAITING: _NO_VALUE, "open": "#000000", "short": COLOURS[1]}
_STATUS_COLOURS |= {"leaky": COLOURS[4], "skipped": GREY}
_OVERDRIVE = "Vgs − Dirac point (V)"
_TO_SQUARE_MICRONS = 1e12


def _draw_cells(axes: Axes, cells: Sequence[Cell], title: str, **style: Any) -> PatchCollection:
    boxes = [Rectangle((cell.x, cell.y), cell.width, cell.height) for cell in cells]
    drawn = PatchCollection(boxes, edgecolor="white", linewidth=0.3, **style)
    axes.add_collection(drawn)
    axes.autoscale_view()
    axes.set(aspect="equal")
    axes.set_title(title, fontsize=10)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.tick_params(length=0, labelsize=8)
    axes.spines[:].set_visible(False)
    return drawn


def _status_map(axes: Axes, cells: Sequence[Cell], statuses: Sequence[str]) -> None:
    others = iter([COLOURS[3], COLOURS[2], COLOURS[0], COLOURS[5]] * len(set(statuses)))
    colours = {each: _STATUS_COLOURS.get(each) or next(others) for each in sorted(set(statuses))}
    drawn = _draw_cells(axes, cells, "Status", facecolor=[colours[each] for each in statuses])
    legend = [Patch(color=colour, label=status) for status, colour in colours.items()]
    style = {"fontsize": 8, "handlelength": 0.8, "handletextpad": 0.4, "borderaxespad": 0}
    # Where the other maps have their colour bars, and like those taking no room from the map.
    axes.figure.colorbar(drawn, ax=axes, **_BAR).ax.set_visible(False)
    axes.legend(
        handles=legend, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, **style
    ).set_in_layout(False)


def _value_map(axes: Axes, cells: Sequence[Cell], name: str, values: Array) -> None:
    label, unit, scale = MAPPED.get(name, (name, "SI", 1.0))
    known = np.isfinite(values)
    shown = scale * values[known]
    _draw_cells(axes, cells, "", facecolor=_NO_VALUE)
    wide = shown.min() > 0 and shown.max() > _LOGARITHMIC_FROM * shown.min()
    chosen = [cell for cell, has in zip(cells, known, strict=True) if has]
    title = f"{label} ({unit})" if unit else label
    drawn = _draw_cells(axes, chosen, title, array=shown, norm=LogNorm() if wide else None)
    numbers = None if wide else ScalarFormatter(useOffset=False)
    bar = axes.figure.colorbar(drawn, ax=axes, format=numbers, **_BAR)
    bar.ax.tick_params(labelsize=8, which="both")
    bar.ax.yaxis.get_offset_text().set(fontsize=8, horizontalalignment="left")


def wafer_maps(summaries: Sequence[dict[str, Any]], devices: Sequence[Device]) -> list[Plot]:
    """A set for each of a few geometries, whose differences would hide those over the wafer."""
    groups: dict[str, list[int]] = {}
    for index, device in enumerate(devices):
        sized = device.width and device.length and device.die
        title = f"Wafer maps, {geometry_name(device.given())}" if sized else "Wafer maps"
        groups.setdefault(title, []).append(index)
    if len(groups) > _MOST_SETS or min(map(len, groups.values())) < LEAST_DEVICES:
        groups = {"Wafer maps": list(range(len(devices)))}
    return [
        _maps(title, [summaries[i] for i in chosen], [devices[i] for i in chosen])
        for title, chosen in groups.items()
    ]


def _maps(title: str, summaries: Sequence[dict[str, Any]], devices: Sequence[Device]) -> Plot:
    """The status, and every parameter that was found and is not the same everywhere."""
    found = [device_values(each) if each["status"] == "ok" else {} for each in summaries]
    names = list(dict.fromkeys(name for each in found for name in each))
    names = [n for n in names if n not in (*GIVEN_KEYS, "flat_band") and "intrinsic" not in n]
    by_name = {name: np.array([each.get(name, np.nan) for each in found]) for name in names}
    by_name = {name: v for name, v in by_name.items() if np.nanmax(v) > np.nanmin(v)}
    cells, rows = map_cells(devices), math.ceil((len(by_name) + 1) / _MAPS_ACROSS)
    spans = [np.ptp([getattr(cell, axis) for cell in cells]) + 1 for axis in "xy"]
    figure = new_figure(rows * (0.65 + 2.1 * float(np.clip(spans[1] / spans[0], 0.35, 1.2))))
    panels = [figure.add_subplot(rows, _MAPS_ACROSS, n + 1) for n in range(len(by_name) + 1)]
    _status_map(panels[0], cells, [each["status"] for each in summaries])
    for axes, (name, values) in zip(panels[1:], by_name.items(), strict=True):
        _value_map(axes, cells, name, values)
    caption = (
        "The axes count dies; a die's devices stand in it in the order of the recipe. "
        "Grey has no value."
    )
    return Plot(title, caption, figure)


def _column(sweep: dict[str, Any], key: str) -> Array:
    return np.array([point[key] for point in sweep["points"]], dtype=float)


def _levels(axes: Axes, sweep: dict[str, Any]) -> None:
    x, levels = _column(sweep, "overdrive"), np.array(list(sweep["levels"].values()), dtype=float)
    levels = np.where(levels > 0, levels, np.nan) * _TO_SQUARE_MICRONS
    axes.plot(x, levels[:200].T, color="#c9c9c9", linewidth=0.5, zorder=1)
    mean, band = (_column(sweep, key) * _TO_SQUARE_MICRONS for key in ("ln_mean", "band"))
    axes.errorbar(
        x,
        mean,
        abs(band.T - mean),
        fmt="o",
        color=COLOURS[0],
        ms=4,
        capsize=2,
        lw=1,
        label="ln-mean ± 2 sigma_ln",
    )
    model = _column(sweep, "model_ln_mean") * _TO_SQUARE_MICRONS
    axes.plot(x, model, color=COLOURS[1], label="model")
    for sign in (-2, 2):
        axes.plot(
            x, model * np.exp(sign * _column(sweep, "model_sigma_ln")), "--", color=COLOURS[1], lw=1
        )
    axes.set_yscale("log")
    finish(axes, _OVERDRIVE, "W L f S/I² (µm²)")


def _sigma(axes: Axes, sweep: dict[str, Any]) -> None:
    x, sigma = _column(sweep, "overdrive"), _column(sweep, "sigma_ln")
    error = sigma / np.sqrt(2 * (_column(sweep, "devices") - 1))
    axes.errorbar(
        x, sigma, error, fmt="o", color=COLOURS[0], ms=4, capsize=2, lw=1, label="measured"
    )
    axes.plot(x, _column(sweep, "model_sigma_ln"), color=COLOURS[1], label="model")
    axes.set_ylim(0, None)
    finish(axes, _OVERDRIVE, "sigma_ln")


def _variance(axes: Axes, sweep: dict[str, Any]) -> None:
    x, variance = _column(sweep, "overdrive"), _column(sweep, "variance")
    number, mobility = (_column(sweep, f"model_variance_{part}") for part in ("number", "mobility"))
    axes.plot(x, variance, "o", color=COLOURS[0], ms=4, label="measured")
    axes.plot(x, number + mobility, color=COLOURS[1], label="model")
    for values, line, colour, label in (
        (number, "--", COLOURS[2], "number"),
        (mobility, ":", COLOURS[3], "mobility"),
        (_column(sweep, "uniform_variance"), "-.", GREY, "(gm/Id)⁴"),
    ):
        if np.any(values > 0):
            axes.plot(x, np.maximum(values, 1e-300), line, color=colour, lw=1.2, label=label)
    axes.set(yscale="log", ylim=(variance.min() / 100, variance.max() * 5))
    finish(axes, _OVERDRIVE, "Variance of W L f S/I² (m⁴)")


def _distribution(axes: Axes, sweep: dict[str, Any]) -> None:
    point = sweep["points"][sweep["peak"]]
    levels = np.array([each[sweep["peak"]] for each in sweep["levels"].values()], dtype=float)
    levels = np.sort(levels[levels > 0]) * _TO_SQUARE_MICRONS
    axes.plot(
        levels,
        (np.arange(levels.size) + 0.5) / levels.size,
        "o",
        color=COLOURS[0],
        ms=3.5,
        label="devices",
    )
    z = np.linspace(-2.8, 2.8, 100)
    curve = point["ln_mean"] * _TO_SQUARE_MICRONS * np.exp(z * np.log(levels).std(ddof=1))
    axes.plot(
        curve, ndtr(z), color=COLOURS[1], label=f"log-normal, p = {point['log_normal_p'] or 0:.2g}"
    )
    axes.set_xscale("log")
    axes.xaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1.2, 0.2)))
    where = format_quantity(point["overdrive"], "V")
    finish(axes, f"W L f S/I² at {where} (µm²)", "Cumulative share")


def spread_plot(geometry: dict[str, Any], sweep: dict[str, Any]) -> Plot:
    figure = new_figure(6.8)
    for axes, draw in zip(
        figure.subplots(2, 2).flat, (_levels, _sigma, _variance, _distribution), strict=True
    ):
        draw(axes, sweep)
        axes.legend(
            frameon=False,
            fontsize=8,
            ncols=3,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            borderaxespad=0,
        )
    caption = (
        "Each device (grey) is placed by its own Dirac point. The model is the median device with "
        "the population's N_T and Hooge, and with Ntcoeff and N_aH fitted to the spread. The "
        "uniform-channel (gm/Id)⁴ form uses the same Ntcoeff. The distribution is that at the "
        "noise's peak, and p is Shapiro and Wilk's: a small one speaks against a log-normal."
    )
    title = f"{geometry_name(geometry)} at Vds {format_quantity(sweep['vds'], 'V', 2)}"
    return Plot(title, caption, figure)
