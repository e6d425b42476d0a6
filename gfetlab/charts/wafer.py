"""Wafer maps, and the spread of the noise against the model."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.special import ndtr

from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.wafer.overview import map_cells
from gfetlab.analysis.wafer.statistics import (
    AtOverdrive,
    Correlation,
    SweepStatistics,
    log_normal_excess,
)
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.results.estimate import Estimate
from gfetlab.results.quantity import Quantity, range_text
from gfetlab.results.status import FAILURES, Status
from gfetlab.setup.device import Device

from .chart import (
    BLUE,
    FAILED,
    GREEN,
    GREY,
    INK,
    PALE,
    PINK,
    RED,
    Axis,
    Chart,
    Series,
    Symbol,
    Tiles,
)
from .family import key
from .noise import with_parts
from .overdrive import AREA_NOISE, OVERDRIVE, PER_SQUARE_MICRON
from .scales import palette

_SIGMA = "\N{GREEK SMALL LETTER SIGMA}_ln"
_MARKS: dict[str, Symbol] = {
    **{"open": "cross", "short": "square", "leaky": "down"},
    **{"fail": "cross", "fail, marginal": "down", "pass, marginal": "up"},
    **{"died": "cross", "dead": "square", "recovered": "up"},
}
_FAILURES = {*FAILURES, "died", "dead"}
_LOGARITHMIC_FROM = 10.0
_MOST_NAMED, _LONGEST_NAME = 25, 8
# A colour scale spans at least so many typical errors, or scatter would look like a pattern.
_LEAST_ERRORS = 20


@dataclass(frozen=True)
class MappedDevice:
    device: Device
    status: str
    estimate: Estimate | None = None


def wafer_map(
    mapped: Sequence[MappedDevice], quantity: Quantity, outlined: int | None = None
) -> Chart:
    devices = [each.device for each in mapped]
    names = [device.name for device in devices]
    boxes = np.array([astuple(cell) for cell in map_cells(devices)])
    values = np.array([each.estimate and each.estimate.value for each in mapped], float)
    label, (unit, factor) = quantity.label, quantity.units_for(values.tolist())
    values = factor * values
    statuses, colour = np.array([str(each.status) for each in mapped]), None
    if np.isfinite(values).any():
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        errors = [each.estimate.error or 0.0 for each in mapped if each.estimate]
        least = factor * _LEAST_ERRORS * float(np.median(errors))
        low = 0.0 if quantity.from_zero else low
        wide = low > 0 and high > _LOGARITHMIC_FROM * low
        room = 0 if wide else max(least - (high - low), 0) / 2
        room = room or (high == low) * (abs(low) or 1) / 10
        colour = Axis(label, unit, wide, (max(low - room, -np.inf if low < 0 else 0), high + room))
    ranges = [range_text(each.estimate, factor) if each.estimate else "" for each in mapped]
    notes = [
        f"{name}: {status}" + (f"\n{label} {value:.4g} {unit}{span}" if np.isfinite(value) else "")
        for name, status, value, span in zip(names, statuses, values, ranges, strict=True)
    ]
    across, up = (boxes[:, :2] + boxes[:, 2:] / 2).T
    series = [
        Series(across[at], up[at], INK, status, _MARKS.get(status, "diamond"))
        for status in sorted(set(statuses.tolist()) - {Status.OK, Status.WAITING})
        if (at := statuses == status).any()
    ]
    if outlined is not None:
        x, y, width, height = boxes[outlined]
        corners = x + width * np.array([0, 1, 1, 0, 0]), y + height * np.array([0, 0, 1, 1, 0])
        series.append(Series(*corners, INK, names[outlined], listed=False))
    dies = all(device.die for device in devices)
    titles = ("Die column", "Die row") if dies else ("Column", "Row")
    ends = zip(boxes[:, :2].min(axis=0), (boxes[:, :2] + boxes[:, 2:]).max(axis=0), strict=True)
    axes = [Axis(title, span=span, whole=True) for title, span in zip(titles, ends, strict=True)]
    ground = [FAILED if each in _FAILURES else PALE for each in statuses.tolist()]
    tiles = Tiles(boxes, values, notes, names, ground)
    found = Chart(label, axes[0], axes[1], series, tiles=tiles, colour=colour, square=True)
    if dies or len(devices) > _MOST_NAMED:
        return found
    # Without dies, a tile's place says nothing of which device it is.
    short = (
        name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :] for name in names
    )
    return replace(found, texts=list(zip(across, up - 0.3, short, strict=True)))


def _column(sweep: SweepStatistics, name: str) -> Array:
    return np.array([getattr(point, name) for point in sweep.points], dtype=float)


def mean_noise(sweep: SweepStatistics) -> Chart:
    x, series = _column(sweep, "overdrive"), [key("devices", colour=PALE, stroke="thin")]
    for name, levels in list(sweep.levels.items())[:200]:
        y = PER_SQUARE_MICRON * np.array(levels, dtype=float)
        series.append(Series(x, y, PALE, name, stroke="thin", listed=False))
    line, mean = sweep.line, PER_SQUARE_MICRON * _column(sweep, "ln_mean")
    model = PER_SQUARE_MICRON * line.ln_mean
    series += [
        Series(x, mean, BLUE, "ln-mean", "circle"),
        Series(line.overdrive, model, RED, "model"),
    ]
    for sign, band in zip((-2, 2), PER_SQUARE_MICRON * _column(sweep, "band").T, strict=True):
        modelled = model * np.exp(sign * line.sigma_ln)
        series.append(Series(x, band, BLUE, f"± 2 {_SIGMA}", "circle", hollow=True))
        series.append(Series(line.overdrive, modelled, RED, f"model ± 2 {_SIGMA}", stroke="dashes"))
    caption = (
        "Each device is placed by its own Dirac point. The model is the median device with the "
        "population's N_T and Hooge, and with Ntcoeff and N_aH fitted to the spread."
    )
    return Chart("Mean noise", OVERDRIVE, AREA_NOISE, series, caption=caption)


def sigma_ln(sweep: SweepStatistics) -> Chart:
    x, sigma, model = _column(sweep, "overdrive"), _column(sweep, "sigma_ln"), sweep.line.sigma_ln
    error = sigma / np.sqrt(2 * (_column(sweep, "devices") - 1))
    series = [
        Series(x, sigma, BLUE, "measured", "circle", error=error),
        Series(sweep.line.overdrive, model, RED, "model"),
    ]
    y = Axis(_SIGMA, span=(0, float(np.nanmax([0, *(sigma + error), *model]))))
    return Chart("Spread of ln noise", OVERDRIVE, y, series)


def variance(sweep: SweepStatistics) -> Chart:
    line, excess = sweep.line, log_normal_excess(sweep.line.sigma_ln)
    x, number, mobility = (
        line.overdrive,
        excess * line.variance_number,
        excess * line.variance_mobility,
    )
    series = [
        Series(_column(sweep, "overdrive"), _column(sweep, "variance"), BLUE, "measured", "circle"),
        Series(x, number + mobility, RED, "model"),
    ]
    parts = [
        Series(x, number, GREEN, "number", stroke="dashes"),
        Series(x, mobility, PINK, "mobility", stroke="dash-dots"),
        Series(x, excess * line.uniform_variance, GREY, "(gm/Id)⁴", stroke="dots"),
    ]
    y = Axis("Variance of W L f S/I²", "m⁴", log=True)
    caption = (
        "The uniform-channel (gm/Id)⁴ form uses the same Ntcoeff. The model is fitted to sigma_ln, "
        "and all lines are exp(sigma_ln²) times the paper's equations, as for a log-normal law."
    )
    whole = Chart("Variance", OVERDRIVE, y, series, caption=caption)
    return with_parts(whole, [each for each in parts if np.any(each.y > 0)])


def _levels_at(sweep: SweepStatistics, at: int) -> Array:
    return PER_SQUARE_MICRON * np.array([each[at] for each in sweep.levels.values()], float)


def _place(point: AtOverdrive) -> str:
    return f"{format_quantity(point.overdrive, 'V')} from V_Dirac"


def distributions(sweep: SweepStatistics) -> Chart:
    """Plot the levels' spread at the sweep's start, the Dirac point and the noise's peak."""
    dirac, z = int(np.abs(_column(sweep, "overdrive")).argmin()), np.linspace(-2.8, 2.8, 100)
    places, series = sorted({0, dirac, sweep.peak}), []
    for at, colour in zip(places, palette(len(places)), strict=True):
        point, levels = sweep.points[at], np.sort(_levels_at(sweep, at))
        levels = levels[levels > 0]
        curve = point.ln_mean * PER_SQUARE_MICRON * np.exp(z * np.log(levels).std(ddof=1))
        label = f"{_place(point)}, p = {point.log_normal_p or 0:.2g}"
        series += [
            Series(levels, (np.arange(levels.size) + 0.5) / levels.size, colour, label, "circle"),
            Series(curve, ndtr(z), colour, f"log-normal, {_place(point)}", listed=False),
        ]
    caption = "p is from the Shapiro-Wilk test: a small p rejects a log-normal distribution."
    y = Axis("Cumulative probability")
    return Chart("Distribution", AREA_NOISE, y, [*series, key("log-normal")], caption=caption)


def _at_the_peak(
    sweep: SweepStatistics, title: str, x: Axis, values: Mapping[str, float], found: Correlation
) -> Chart:
    label = _place(sweep.points[sweep.peak]) + ("" if found.r is None else f", r = {found.r:+.2f}")
    across = np.array(list(values.values()), float)
    points = Series(across, _levels_at(sweep, sweep.peak), BLUE, label, "circle")
    return Chart(title, x, AREA_NOISE, [points], caption="r is the correlation with ln noise.")


def against_dirac(sweep: SweepStatistics) -> Chart:
    title, x = "Noise against the Dirac point", Axis("Dirac point", "V")
    found = sweep.points[sweep.peak].dirac_correlation
    return _at_the_peak(sweep, title, x, sweep.dirac_points, found)


def against_current(sweep: SweepStatistics) -> Chart:
    title, x = "Noise against the current", Axis("|Id|", "A")
    found = sweep.points[sweep.peak].current_correlation
    return _at_the_peak(sweep, title, x, sweep.currents_at_peak, found)


def by_size(sets: Mapping[str, Sequence[tuple[str, Curve, float]]]) -> Chart:
    """Plot gate sweeps by size. Each device is given as its name, sweep and Dirac point."""
    series = []
    for (size, own), colour in zip(sets.items(), palette(len(sets)), strict=True):
        series.append(key(size, colour=colour))
        for name, curve, dirac_point in own:
            x = curve.vgs - dirac_point
            series.append(Series(x, curve.current, colour, name, stroke="thin", listed=False))
    return Chart("Currents by size", OVERDRIVE, Axis("Id", "A"), series)
