"""Transfer and output curves, of one device and of many."""

from collections.abc import Sequence

import numpy as np

from gfetlab.analysis.current.curves import Curve, dirac_point
from gfetlab.analysis.current.stability import loops_by_step
from gfetlab.analysis.current.transconductance import device_gm
from gfetlab.analysis.current.transfer_length import TransferLength
from gfetlab.analysis.tracking.tracks import sweep_rate
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity

from .chart import COLOURS, Axis, Chart, Series, spread
from .data import Sweep, held_bias
from .family import NO_MODEL, Family, chart, key
from .scales import palette

MOST_CURVES = 300
"""Of more devices, a plot of all their curves shows a sample."""
_LEAST_CYCLES = 5
_ALL_CURVES = "One gate sweep of each device. The axes are set by the healthy ones."


def _measure(family: Family) -> tuple[Axis, bool]:
    """What a file's curves give, and whether that is the current over a stand-in for Vds."""
    curve = family.sweeps[0].curve if family.sweeps else None
    if curve is None or curve.vds_known == curve.resistance_known:
        return Axis("Id", "A"), False
    return (Axis("Signal"), False) if curve.vds_known else (Axis("Conductance", "S"), True)


@chart("transfer", "Transfer", "window", "report")
def curves(family: Family) -> Chart:
    """Drain current against gate voltage"""
    y, per_volt = _measure(family)

    def model(sweep: Sweep, at: Curve) -> Array | None:
        found = sweep.data.model.point(sweep, at)
        return found.current / (at.vds if per_volt else 1) if found else None

    def data(sweep: Sweep) -> Array:
        return sweep.curve.current / (sweep.curve.vds if per_volt else 1)

    return family.chart(f"{family.group} curves{family.note}", y, data, model=model)


@chart("transfer-residual", "Transfer", "window", "report", beneath="transfer")
def residual(family: Family) -> Chart:
    """Id / model − 1 against gate voltage"""

    def data(sweep: Sweep) -> Array | None:
        if (found := sweep.data.model.point(sweep, sweep.curve)) is None:
            return None
        known = (sweep.curve.vds_set != 0) & (found.current != 0)
        return 100 * (sweep.curve.current / np.where(known, found.current, np.nan) - 1)

    y = Axis("Residual", "%")
    return family.chart("Residual", y, data, strip=(-0.1, 0.1), empty=NO_MODEL, small=True)


@chart("gm", "Transfer", "window", "report")
def transconductance(family: Family) -> Chart:
    """Transconductance against gate voltage"""

    def data(sweep: Sweep) -> Array | None:
        if sweep.curve.biased.sum() <= 2:
            return None
        # A point at the current limit has no slope of its own.
        return np.where(sweep.curve.valid, device_gm(sweep.curve, sweep.data.all_curves)[0], np.nan)

    def model(sweep: Sweep, at: Curve) -> Array | None:
        found = sweep.data.model.point(sweep, at)
        return found.gm if found else None

    title, y = "Transconductance", Axis("gm", "S")
    if _measure(family)[0].unit != "A":
        return family.chart(title, y, empty="It needs the current and the drain voltage.")
    return family.chart(title, y, data, model=model)


@chart("leakage", "Transfer", "window", "report")
def leakage(family: Family) -> Chart:
    """Gate current against gate voltage"""
    y, empty = Axis("Ig", "A"), "It was not measured."
    return family.chart("Gate leakage", y, lambda sweep: sweep.curve.gate_current, empty=empty)


@chart("output", "Output", "window", "report")
def output(family: Family) -> Chart:
    """Drain current against drain voltage"""
    return curves(family)


@chart("output-residual", "Output", "window", "report", beneath="output")
def output_residual(family: Family) -> Chart:
    """Id / model − 1 against drain voltage"""
    return residual(family)


@chart("dirac-point", "Transfer", "report", overlays="none")
def cycles(family: Family) -> Chart:
    """The Dirac point of a sweep that is repeated, as a sensor's is"""
    found: dict[str, list[tuple[int, float]]] = {}
    for number, curve in enumerate(family.data.all_curves, start=1):
        if (voltage := dirac_point(curve)) is not None:
            name = ", ".join(filter(None, [held_bias(curve), curve.direction]))
            found.setdefault(name, []).append((number, voltage))
    repeated = {name: np.array(p).T for name, p in found.items() if len(p) >= _LEAST_CYCLES}
    series = [
        Series(x, y, colour, name, "circle")
        for (name, (x, y)), colour in zip(repeated.items(), palette(len(repeated)), strict=True)
    ]
    x, y = Axis("Sweep", whole=True), Axis("Dirac point", "V")
    return Chart("Dirac point from sweep to sweep", x, y, series)


def hysteresis_against_rate(curves: Sequence[Curve]) -> Chart:
    """Plot the hysteresis of steps that swept at rates far enough apart."""
    found = [(rate, loop) for own, loop in loops_by_step(curves) if (rate := sweep_rate(own[0]))]
    rates, loops = np.transpose(found) if found else np.ones((2, 1))
    series = [Series(rates, loops, COLOURS[0], "Dirac point, down minus up", "circle")]
    x, y = Axis("Sweep rate", "V/s", log=True), Axis("Hysteresis", "V")
    return Chart(
        "Hysteresis against the sweep rate", x, y, series * bool(rates.max() > 1.5 * rates.min())
    )


def subthreshold(curves: Sequence[Curve]) -> Chart:
    """Plot gate sweeps in decades, where a channel's swing and its off state show."""
    plain = all(curve.vds_known and curve.resistance_known for curve in curves)
    series = []
    for whole, colour in zip(curves, palette(len(curves)), strict=True):
        curve = whole.select(whole.biased)
        label = ", ".join(filter(None, [held_bias(whole), whole.direction]))
        series.append(Series(curve.vgs, np.abs(curve.current), colour, label, "circle"))
    y = Axis("|Id|", "A", log=True) if plain else Axis("Signal", log=True)
    return Chart("Transfer curves, in decades", Axis("Vgs", "V"), y, series)


def all_curves(devices: Sequence[tuple[str, str, Curve]]) -> Chart:
    """A gate sweep of each device, after its name and its status."""
    devices = [each for each in devices if np.count_nonzero(each[2].vds) > 1]
    statuses = list(dict.fromkeys(["ok", *(status for _, status, _ in devices)]))
    healthy = any(status == "ok" for _, status, _ in devices)
    colours = dict(zip(statuses, palette(len(statuses)), strict=True))
    ohmic = all(curve.resistance_known for *_, curve in devices)
    series = [key(s, colour=colours[s]) for s in statuses if any(s == each[1] for each in devices)]
    for name, status, curve in spread(devices, MOST_CURVES):
        curve = curve.select(curve.vds != 0)
        y, colour = curve.current / (curve.vds if ohmic else 1), colours[status]
        # A short circuit, whatever its status, would flatten all the others.
        sound = status == "ok" or not healthy
        series.append(
            Series(curve.vgs, y, colour, name, None, "thin", listed=False, sets_span=sound)
        )
    axis = Axis("Conductance", "S") if ohmic else Axis("Id", "A")
    return Chart("All devices", Axis("Vgs", "V"), axis, series, caption=_ALL_CURVES)


def histogram(x: Axis, groups: dict[str, list[float]]) -> Chart:
    """Plot a histogram whose groups' bars are stacked, so that none hides another."""
    groups = {name: values for name, values in groups.items() if values}
    every, series = np.concatenate([[], *groups.values()]), []
    # Values that differ only by rounding cannot be split into bins, and need some room.
    alike = every.size and np.ptp(every) < 1e-9 * np.abs(every).max()
    edges = np.histogram_bin_edges(
        every[0] * np.array([0.95, 1.05]) if alike else every,
        int(np.clip(np.sqrt(2 * every.size), 6, 25)),
    )
    across = edges[:-1, None] + np.diff(edges)[:, None] * np.array(
        [0.03, 0.03, 0.97, 0.97, 0.03, np.nan]
    )
    beneath = np.zeros(edges.size - 1)
    for name, colour in zip(groups, palette(len(groups)), strict=True):
        counts = np.histogram(groups[name], edges)[0]
        up = beneath[:, None] + counts[:, None] * np.array([0, 1, 1, 0, 0, np.nan])
        beneath += counts
        series.append(Series(across[counts > 0].ravel(), up[counts > 0].ravel(), colour, name))
    return Chart(f"{x.label} histogram", x, Axis("Devices", whole=True), series)


def lengths(found: TransferLength) -> Chart:
    scale, y = (1, Axis("R", "Ω")) if found.widths is None else (1e6, Axis("R W", "Ω µm"))
    ends, series = np.array([0, 1.05 * found.lengths.max()]), [key("straight line")]
    for (side, line), colour in zip(found.sides.items(), COLOURS, strict=False):
        series.append(Series(found.lengths, scale * line.resistances, colour, side, "circle"))
        fitted = scale * (line.fitted[0] + line.fitted[1] * ends)
        series.append(Series(ends, fitted, colour, f"line, {side}", listed=False))
    where = " and ".join(format_quantity(line.overdrive, "V") for line in found.sides.values())
    caption = (
        f"At {where} from the Dirac point. The intercept is the contact resistance, and the slope "
        "gives the sheet resistance."
    )
    return Chart("Resistance against length", Axis("Length", "m"), y, series, caption=caption)
