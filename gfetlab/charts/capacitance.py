"""The gate's capacitance against its voltage and against frequency, with the fitted interface."""

import numpy as np

from gfetlab.analysis.ac.capacitance import CapacitancePoints, InterfaceFit
from gfetlab.analysis.ac.spectra import capacitance_near, shown_frequency
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity

from .chart import BLUE, GREY, Axis, Chart, Series, spread
from .scales import darker, palette

CAPACITANCE_AXIS, FREQUENCY_AXIS = Axis("Capacitance", "F"), Axis("Frequency", "Hz", log=True)
# The lowest tones say next to nothing of a capacitance. A larger error than this is not drawn.
_WORST_DRAWN = 0.2
_MOST_BIASES, _LINE_POINTS = 4, 200


def _line(fit: InterfaceFit, vgs: Array, frequency: Array) -> Array:
    return fit.whole(*np.broadcast_arrays(vgs, frequency)).real + fit.known.leads[0]


def against_gate(points: CapacitancePoints, fit: InterfaceFit | None) -> Chart:
    at, error = shown_frequency(points.frequency), None
    if points.has_phase:
        vgs = np.unique(points.vgs)
        each = (points.select(points.vgs == level) for level in vgs)
        read, error = np.array(
            [capacitance_near(p.frequency, p.capacitance, p.error) for p in each]
        ).T
    else:
        distance = np.nan_to_num(np.abs(np.log(points.frequency / at)))
        nearest = points.select(distance <= distance.min() + 0.01)
        vgs, read, at = nearest.vgs, nearest.capacitance, float(nearest.frequency[0])
    series = [Series(vgs, read, BLUE, "measured", "circle", error=error)]
    if fit is not None and np.ptp(vgs):
        fine = np.linspace(vgs.min(), vgs.max(), _LINE_POINTS)
        series.append(
            Series(fine, _line(fit, fine, np.array(at)), darker(BLUE), "fitted interface")
        )
        if leads := fit.known.leads[0]:
            series.append(Series(fine[[0, -1]], np.full(2, leads), GREY, "leads", stroke="dashes"))
    where = f" at {format_quantity(at, 'Hz')}" if np.isfinite(at) else ""
    return Chart(f"Capacitance{where}", Axis("Vgs", "V"), CAPACITANCE_AXIS, series)


def against_frequency(points: CapacitancePoints, fit: InterfaceFit | None) -> Chart:
    """At a few biases from the dip outward, on the side that reaches further."""
    levels, means = points.against_gate()
    dip = int(means.argmin())
    side = max(levels[dip::-1], levels[dip:], key=len).tolist()
    chosen, series = spread(side, _MOST_BIASES) if points.spans_frequencies else [], []
    for level, colour in zip(chosen, palette(len(chosen)), strict=True):
        own = points.select((points.vgs == level) & ~(points.error > _WORST_DRAWN * means.max()))
        label, error = f"Vgs {format_quantity(level, 'V')}", own.error if own.has_phase else None
        series.append(Series(own.frequency, own.capacitance, colour, label, "circle", error=error))
        if fit is not None and own.vgs.size:
            fine = np.geomspace(own.frequency.min(), own.frequency.max(), _LINE_POINTS)
            line = _line(fit, np.array(level), fine)
            series.append(Series(fine, line, darker(colour), f"fit, {label}", listed=False))
    return Chart("Capacitance against frequency", FREQUENCY_AXIS, CAPACITANCE_AXIS, series)
