"""What a model says of the inside of the channel, which no measurement shows."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gfetlab.analysis.current.curves import Curve
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.models import dual_gate_closed
from gfetlab.models.channel import FERMI_VELOCITY, ChannelCard
from gfetlab.models.dual_gate import DualGateCard
from gfetlab.models.profile import ChannelProfile, channel_profile, unevenness

from .chart import Axis, Chart, Series, Stroke, spread
from .data import Sweep, biases
from .family import Family, chart, key
from .overdrive import OVERDRIVE, about_dirac, colour_keys, dirac_of
from .scales import palette

_POSITION, _VCH = Axis("Position x/L", span=(0, 1)), Axis("Vch", "V")
_MOST_GATES, _PLACES, _MOST_DECADES = 6, 121, 4
_CHANNEL_VOLTAGES = np.linspace(-0.5, 0.5, 400)

Curves = dict[str, tuple[Stroke, Array]]


def _profiles(family: Family) -> Iterator[tuple[str, ChannelProfile]]:
    """Yield profiles at the chosen gate voltages, or at the Dirac point and the sweep's far end."""
    for sweep in family.sweeps:
        card, dirac = sweep.card, dirac_of(sweep)
        if not isinstance(card, ChannelCard) or dirac is None:
            continue
        vds, vbs = (float(np.median(each)) for each in biases(sweep.line)[1:])
        gates = {f"Vgs {format_quantity(v, 'V')}": v for v in spread(sweep.data.gates, _MOST_GATES)}
        if not gates:
            far = float(f"{sweep.line.vgs.max() - dirac:.1g}")
            gates = {"V_Dirac": dirac, f"V_Dirac + {format_quantity(far, 'V')}": dirac + far}
        for name, vgs in gates.items():
            yield f"{name}, {family.label(sweep)}", channel_profile(card, vgs, vds, vbs)


def _lines(found: list[tuple[str, Array, Curves]]) -> list[Series]:
    """A colour for each label, and a stroke for each kind of curve."""
    series, strokes = [], {}
    for (label, x, curves), colour in zip(found, palette(len(found)), strict=True):
        series.append(key(label, colour=colour))
        for name, (stroke, y) in curves.items():
            if np.any(y):
                strokes[name] = stroke
                series.append(Series(x, y, colour, f"{name}, {label}", stroke=stroke, listed=False))
    return series + [key(name, stroke=each) for name, each in strokes.items() if len(strokes) > 1]


def _along(
    family: Family, title: str, y: Axis, curves: Callable[[ChannelProfile], Curves]
) -> Chart:
    found = [(label, each.position, curves(each)) for label, each in _profiles(family)]
    whole = Chart(title, _POSITION, y, _lines(found))
    # Where the channel passes neutrality, the number noise falls to zero.
    low, high = whole.spans()[1]
    if y.log and high - low > _MOST_DECADES:
        top = max(float(np.nanmax(each.y, initial=0)) for each in whole.series)
        return replace(whole, y=replace(y, span=(top / 10**_MOST_DECADES, top)))
    return whole


@chart("channel-potential", "Transfer")
def potential(family: Family) -> Chart:
    """The chemical potential along the channel"""
    return _along(family, "Chemical potential", Axis("Vc", "V"), lambda p: {"Vc": ("line", p.vc)})


@chart("channel-charge", "Transfer")
def charge(family: Family) -> Chart:
    """The charge along the channel"""
    y = Axis("Q_gr", "µC/cm²", log=True)
    return _along(family, "Charge", y, lambda p: {"Q_gr": ("line", 100 * p.charge)})


@chart("channel-noise", "Transfer")
def local_noise(family: Family) -> Chart:
    """The local number and mobility noise along the channel"""

    def parts(p: ChannelProfile) -> Curves:
        return {"number": ("line", p.noise_number), "mobility": ("dashes", p.noise_mobility)}

    return _along(family, "Local noise", Axis("Local f S/I²", log=True), parts)


@chart("channel-variance", "Transfer")
def local_variance(family: Family) -> Chart:
    """The local variance of the noise between devices, along the channel"""

    def parts(p: ChannelProfile) -> Curves:
        return {"number": ("line", p.variance_number), "mobility": ("dashes", p.variance_mobility)}

    return _along(family, "Local variance", Axis("Local variance", "m⁴", log=True), parts)


@chart("charge-change", "Transfer")
def charge_change(family: Family) -> Chart:
    """How much the charge changes from the source to the middle of the channel"""
    series, moved = [], about_dirac(family)
    for sweep in family.sweeps:
        line = sweep.line.select(np.array(spread(range(sweep.line.vgs.size), _PLACES), int))
        x = moved.position(sweep, line)
        if isinstance(card := sweep.card, ChannelCard) and x is not None:
            y = np.array([100 * unevenness(card, *at) for at in zip(*biases(line), strict=True)])
            # Its size falls to zero where its sign turns, which no grid of biases would show.
            turns = np.flatnonzero(y[:-1] * y[1:] < 0)
            zeros = x[turns] - y[turns] * np.diff(x)[turns] / np.diff(y)[turns]
            x, y = np.insert(x, turns + 1, zeros), np.insert(np.abs(y), turns + 1, 0.0)
            series.append(Series(x, y, family.colour(sweep), family.label(sweep)))
    return Chart("Change of charge", OVERDRIVE, Axis("|ΔQ| / Q, source to middle", "%"), series)


def _against_vch(
    family: Family, title: str, y: Axis, curves: Callable[[DualGateCard, Array], Curves]
) -> Chart:
    """The paper's Vch is positive for holes."""
    cards = {sweep.data.name: sweep.card for sweep in family.sweeps}
    found = [
        (name, _CHANNEL_VOLTAGES, curves(card, _CHANNEL_VOLTAGES))
        for name, card in cards.items()
        if isinstance(card, DualGateCard)
    ]
    return Chart(title, _VCH, y, _lines(found), empty="It needs the dual-gate model.")


@chart("mobility", "Transfer")
def mobility(family: Family) -> Chart:
    """The dual-gate model's mobility against the channel voltage"""

    def curves(card: DualGateCard, vch: Array) -> Curves:
        return {
            "exact": ("line", 1e4 * card.local(-vch).mobility),
            "closed form": ("dashes", 1e4 * dual_gate_closed.mobility(card, vch)),
        }

    return _against_vch(family, "Mobility", Axis("Mobility", "cm²/V/s"), curves)


@chart("saturation-velocity", "Transfer")
def saturation_velocity(family: Family) -> Chart:
    """The dual-gate model's saturation velocity against the channel voltage"""

    def curves(card: DualGateCard, vch: Array) -> Curves:
        return {"v_sat": ("line", card.local_velocity(-vch) / FERMI_VELOCITY)}

    return _against_vch(family, "Saturation velocity", Axis("v_sat / v_F"), curves)


@chart("weighting-factor", "Transfer")
def weighting_factor(family: Family) -> Chart:
    """The dual-gate model's capacitance weighting factor against the channel voltage"""

    def curves(card: DualGateCard, vch: Array) -> Curves:
        return {
            "exact": ("line", card.weighting_factor(vch)),
            "closed form": ("dashes", dual_gate_closed.weighting_factor(card, vch)),
        }

    return _against_vch(family, "Capacitance weighting factor", Axis("Weighting factor"), curves)


def _both_methods(sweep: Sweep, at: Curve) -> tuple[Array, Array] | None:
    card = sweep.card
    if not isinstance(card, DualGateCard) or dual_gate_closed.objection(card):
        return None
    found = card.results(*biases(at))
    return found["ids_exact_A"], found["ids_closed_A"]


@chart("closed-form", "Transfer")
def closed_form(family: Family) -> Chart:
    """The dual-gate model's closed form against the exact one, in transfer curves"""
    series = []
    for sweep in family.sweeps:
        if both := _both_methods(sweep, sweep.line):
            x, label = getattr(sweep.line, sweep.line.swept), family.label(sweep)
            exact = Series(x, both[0], family.colour(sweep), f"exact, {label}", listed=False)
            closed = replace(exact, y=both[1], label=f"closed form, {label}", stroke="dashes")
            series += [exact, closed]
    keys = [*colour_keys(family), key("exact"), key("closed form", stroke="dashes")]
    return Chart("The closed form", family.x, Axis("Id", "A"), series + keys)


@chart("closed-form-error", "Transfer", beneath="closed-form")
def closed_form_error(family: Family) -> Chart:
    """The same, with the closed form's error"""

    def error(sweep: Sweep, at: Curve) -> Array | None:
        both = _both_methods(sweep, at)
        return 100 * (both[1] / np.where(both[0] != 0, both[0], np.nan) - 1) if both else None

    series = [replace(each, listed=False) for each in family.lines(error)]
    return Chart("Error", family.x, Axis("Error", "%"), series, small=True)


@chart("closed-form-output", "Output")
def closed_form_output(family: Family) -> Chart:
    """The dual-gate model's closed form against the exact one, in output curves"""
    return closed_form(family)
