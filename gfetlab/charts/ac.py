"""An ac step as it goes: Bode plots of gm at one point, and gm and the capacitance against Vgs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gfetlab.analysis.ac import spectra
from gfetlab.analysis.ac.capacitance import InterfaceFit
from gfetlab.analysis.current.curves import Curve
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.errors import UnreadablePoint
from gfetlab.models.channel import ChannelCard
from gfetlab.models.gate_admittance import REFERENCE_FREQUENCY, GateInterface
from gfetlab.models.two_port import Complex
from gfetlab.storage.array_file import read_arrays

from .capacitance import CAPACITANCE_AXIS, FREQUENCY_AXIS
from .chart import BLUE, Axis, Chart, Series
from .data import Sweep
from .family import NO_POINTS, Family, chart
from .scales import darker

PAGE = "AC"
_LINE_POINTS = 100


def _model_gm(sweep: Sweep, at: Curve, frequency: Array) -> Complex | None:
    """The DC model's, with the interface's dispersion where the capacitance has shown one."""
    if (point := sweep.data.model.point(sweep, at)) is None:
        return None
    gm = np.asarray(point.gm * np.ones(np.shape(frequency)), complex)
    if (fit := sweep.data.finding(InterfaceFit)) and fit.is_dispersive:
        gm *= fit.interface.gm_ratio(at.vgs - at.vds / 2 - fit.neutrality, frequency)
    return gm


def _bode(
    family: Family,
    y: Axis,
    part: Callable[[Complex], Array],
    error_of: Callable[[Complex, Array], Array],
) -> Chart:
    blank = Chart(y.label, FREQUENCY_AXIS, y, empty=NO_POINTS)
    if family.chosen is None or (run := family.data.run) is None:
        return blank
    sweep, position = family.chosen
    folder = run.step_folder(sweep.data.device.name, sweep.key[0])
    point = int(sweep.rows[position][columns.POINT])
    try:
        kept = family.data.remembered((folder, point), lambda: read_arrays(folder, point))
    except UnreadablePoint as error:
        return replace(blank, empty=str(error))
    frequency, found = spectra.from_arrays(kept)
    # Holes give a negative gm. Its phase is drawn from 0 too.
    sign = -1 if found.gm[0].real < 0 else 1
    errors = error_of(found.gm, found.gm_error)
    series = [Series(frequency, part(sign * found.gm), BLUE, "measured", "circle", error=errors)]
    fine = np.geomspace(frequency[0], frequency[-1], _LINE_POINTS)
    at = sweep.curve.select(np.arange(sweep.size) == position)
    if sweep.curve.biased[position] and (model := _model_gm(sweep, at, fine)) is not None:
        model *= -1 if model[0].real < 0 else 1
        series.append(Series(fine, part(model), darker(BLUE), sweep.data.model.name))
    where = sweep.where(position)
    return replace(
        blank, title=f"{y.label} at {where}", series=series, note=where, empty="Vds is 0 V here."
    )


@chart("gm-magnitude", PAGE, "window", "report", at_point=True)
def gm_magnitude(family: Family) -> Chart:
    """The size of gm against frequency, at one point"""
    found = _bode(family, Axis("|gm|", "S"), np.abs, lambda _gm, error: error)
    if found.blank:
        return found
    # From zero, or else a flat response would be all scatter.
    top = max(float(np.nanmax(each.y)) for each in found.series)
    return replace(found, y=replace(found.y, span=(0.0, 1.1 * top)))


@chart("gm-phase", PAGE, "window", "report", at_point=True)
def gm_phase(family: Family) -> Chart:
    """The phase of gm against frequency, at one point"""
    return _bode(
        family,
        Axis("Phase of gm", "°"),
        lambda gm: np.degrees(np.angle(gm)),
        lambda gm, error: np.degrees(np.arctan2(error, np.abs(gm))),
    )


@chart("ac-gm", PAGE, "window", "report")
def lowest_gm(family: Family) -> Chart:
    """gm at the lowest tone against Vgs"""

    def model(sweep: Sweep, at: Curve) -> Array | None:
        lowest = dict(sweep.step or {}).get("frequency", [REFERENCE_FREQUENCY])[0]
        gm = _model_gm(sweep, at, np.array(lowest))
        return None if gm is None else gm.real

    values = spectra.LOW_GM, spectra.LOW_GM_ERROR
    return family.chart("gm at the lowest tone", Axis("gm", "S"), *values, model)


@chart("ac-capacitance", PAGE, "window")
def capacitance(family: Family) -> Chart:
    """The gate's capacitance near 1 kHz against Vgs, with the DC model's"""

    def model(sweep: Sweep, at: Curve) -> Array | None:
        card, device = sweep.card, sweep.device
        if not (isinstance(card, ChannelCard) and device.width and device.gate_capacitance):
            return None
        interface = GateInterface(card.capacitance, 1.0, card.temperature)
        overdrive = card.overdrive(at.vgs, np.nan_to_num(at.vbs))
        return card.area * interface.in_series(overdrive, np.array(REFERENCE_FREQUENCY)).real

    values = spectra.GATE_CAPACITANCE, spectra.GATE_CAPACITANCE_ERROR
    return family.chart("Capacitance near 1 kHz", CAPACITANCE_AXIS, *values, model)
