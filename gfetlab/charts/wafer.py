"""Wafer maps, and the spread of the noise against the model."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from scipy.special import ndtr

from gfetlab.analysis.wafer.overview import WAITING, map_cells
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.shown import MAPPED
from gfetlab.setup.device import Device

from .chart import BLUE, GREEN, GREY, INK, PALE, PINK, RED, Axis, Chart, Series, Symbol, Tiles
from .family import key
from .noise import with_parts

Verdict = tuple[str, Mapping[str, float]]
"""A device's status, and its numbers."""
OVERDRIVE = Axis("Vgs − V_Dirac", "V")
AREA_NOISE = Axis("W L f S/I²", "µm²", log=True)
PER_SQUARE_MICRON = 1e12
_SIGMA = "\N{GREEK SMALL LETTER SIGMA}_ln"
_MARKS: dict[str, Symbol] = {"open": "cross", "short": "square", "leaky": "down"}
_LOGARITHMIC_FROM = 10.0


def wafer_map(
    devices: Sequence[Device], verdicts: Sequence[Verdict], mapped: str, outlined: int | None = None
) -> Chart:
    names = [device.name for device in devices]
    boxes = np.array([astuple(cell) for cell in map_cells(devices)])
    label, unit, factor = MAPPED.get(mapped, (mapped, "SI", 1.0))
    values = factor * np.array([numbers.get(mapped, np.nan) for _, numbers in verdicts])
    statuses, colour = np.array([status for status, _ in verdicts]), None
    if np.isfinite(values).any():
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        wide, room = (
            low > 0 and high > _LOGARITHMIC_FROM * low,
            (high == low) * (abs(low) or 1) / 10,
        )
        colour = Axis(label, unit, wide, (low - room, high + room))
    notes = [
        f"{name}: {status}" + (f"\n{label} {value:.4g} {unit}" if np.isfinite(value) else "")
        for name, status, value in zip(names, statuses, values, strict=True)
    ]
    across, up = (boxes[:, :2] + boxes[:, 2:] / 2).T
    series = [
        Series(across[at], up[at], INK, status, _MARKS.get(status, "diamond"))
        for status in sorted(set(statuses.tolist()) - {"ok", WAITING})
        if (at := statuses == status).any()
    ]
    if outlined is not None:
        x, y, width, height = boxes[outlined]
        corners = x + width * np.array([0, 1, 1, 0, 0]), y + height * np.array([0, 0, 1, 1, 0])
        series.append(Series(*corners, INK, names[outlined]))
    dies = all(device.die for device in devices)
    axes = [Axis(n, whole=True) for n in (("Die column", "Die row") if dies else ("Column", "Row"))]
    tiles = Tiles(boxes, values, notes, names)
    return Chart(label, axes[0], axes[1], series, tiles=tiles, colour=colour, square=True)


def _column(sweep: dict[str, Any], name: str) -> Array:
    return np.array([point[name] for point in sweep["points"]], dtype=float)


def mean_noise(sweep: dict[str, Any]) -> Chart:
    """`sweep`, here and below, is one of a geometry's in the wafer's summary."""
    x, series = _column(sweep, "overdrive"), [key("devices", colour=PALE, stroke="thin")]
    for name, levels in list(sweep["levels"].items())[:200]:
        y = PER_SQUARE_MICRON * np.array(levels, dtype=float)
        series.append(Series(x, y, PALE, name, stroke="thin", listed=False))
    mean, model = (PER_SQUARE_MICRON * _column(sweep, k) for k in ("ln_mean", "model_ln_mean"))
    series += [Series(x, mean, BLUE, "ln-mean", "circle"), Series(x, model, RED, "model")]
    for sign, band in zip((-2, 2), PER_SQUARE_MICRON * _column(sweep, "band").T, strict=True):
        modelled = model * np.exp(sign * _column(sweep, "model_sigma_ln"))
        series.append(Series(x, band, BLUE, f"± 2 {_SIGMA}", "circle", hollow=True))
        series.append(Series(x, modelled, RED, f"model ± 2 {_SIGMA}", stroke="dashes"))
    caption = (
        "Each device is placed by its own Dirac point. The model is the median device with the "
        "population's N_T and Hooge, and with Ntcoeff and N_aH fitted to the spread."
    )
    return Chart("Mean noise", OVERDRIVE, AREA_NOISE, series, caption=caption)


def sigma_ln(sweep: dict[str, Any]) -> Chart:
    x, sigma, model = (_column(sweep, k) for k in ("overdrive", "sigma_ln", "model_sigma_ln"))
    error = sigma / np.sqrt(2 * (_column(sweep, "devices") - 1))
    series = [
        Series(x, sigma, BLUE, "measured", "circle", error=error),
        Series(x, model, RED, "model"),
    ]
    y = Axis(_SIGMA, span=(0, float(np.fmax(sigma + error, model).max())))
    return Chart("Spread of ln noise", OVERDRIVE, y, series)


def variance(sweep: dict[str, Any]) -> Chart:
    x, measured = _column(sweep, "overdrive"), _column(sweep, "variance")
    number, mobility = (_column(sweep, f"model_variance_{part}") for part in ("number", "mobility"))
    series = [
        Series(x, measured, BLUE, "measured", "circle"),
        Series(x, number + mobility, RED, "model"),
    ]
    parts = [
        Series(x, number, GREEN, "number", stroke="dashes"),
        Series(x, mobility, PINK, "mobility", stroke="dash-dots"),
        Series(x, _column(sweep, "uniform_variance"), GREY, "(gm/Id)⁴", stroke="dots"),
    ]
    y = Axis("Variance of W L f S/I²", "m⁴", log=True)
    caption = "The uniform-channel (gm/Id)⁴ form uses the same Ntcoeff."
    whole = Chart("Variance", OVERDRIVE, y, series, caption=caption)
    return with_parts(whole, [each for each in parts if np.any(each.y > 0)])


def distribution(sweep: dict[str, Any], at: int | None = None, colour: str = BLUE) -> Chart:
    """At this one of the sweep's points, or else at the noise's peak."""
    at = sweep["peak"] if at is None else at
    point, z = sweep["points"][at], np.linspace(-2.8, 2.8, 100)
    levels = np.array([each[at] for each in sweep["levels"].values()], dtype=float)
    levels = np.sort(levels[levels > 0]) * PER_SQUARE_MICRON
    curve = point["ln_mean"] * PER_SQUARE_MICRON * np.exp(z * np.log(levels).std(ddof=1))
    where = f"{format_quantity(point['overdrive'], 'V')} from V_Dirac"
    series = [
        Series(levels, (np.arange(levels.size) + 0.5) / levels.size, colour, where, "circle"),
        Series(curve, ndtr(z), colour, f"log-normal, p = {point['log_normal_p'] or 0:.2g}"),
    ]
    caption = "p is Shapiro and Wilk's: a small one speaks against a log-normal."
    return Chart(
        "Distribution", AREA_NOISE, Axis("Cumulative probability"), series, caption=caption
    )


STATISTICS = (mean_noise, sigma_ln, variance, distribution)
