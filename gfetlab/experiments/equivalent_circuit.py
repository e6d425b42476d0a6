"""The small-signal equivalent circuit at each bias, of any FET."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gfetlab.analysis.rf.equivalent_circuit import (
    EquivalentCircuits,
    equivalent_circuits,
    model_elements,
)
from gfetlab.analysis.rf.gains import Gains
from gfetlab.analysis.rf.parasitics import FittedParasitics, Parasitics
from gfetlab.analysis.rf.points import ModelGains, model_gains
from gfetlab.basics.arrays import Array
from gfetlab.blocks import Figure
from gfetlab.charts.chart import Axis
from gfetlab.charts.transistor import against_gate
from gfetlab.dataset import Dataset
from gfetlab.models.channel import ChannelCard
from gfetlab.models.distributed import two_port_at
from gfetlab.results.estimate import Estimate, if_finite
from gfetlab.results.formatting import Json
from gfetlab.results.quantity import Quantity

from .experiment import DeviceResult, Experiment, Result
from .rf_points import BiasResult, bias_table
from .sparameters import FMAX, FT, BiasedSweeps

_ELEMENTS = {
    name: Quantity(f"rf_{name}", label, unit, minor=True)
    for name, label, unit in (
        *(("gm", "gm at RF", "S"), ("gds", "gds at RF", "S")),
        *(("cgs", "Cgs", "F"), ("cgd", "Cgd", "F"), ("cdg", "Cdg", "F"), ("cdd", "Cdd", "F")),
    )
}
_OF_THE_CHANNEL = "The channel's own: without the contacts, the gate resistance and the overlaps."
_AT_THE_TERMINALS = (
    "At the terminals: the contacts, the gate resistance and the overlaps are not known, and are "
    "part of these. Sweeps at Vds = 0 and several gate voltages would give them."
)
# A gate is a capacitor if its capacitance lies this many errors above zero.
_SIGNIFICANT = 3.0


def _values(circuits: EquivalentCircuits, index: int) -> dict[Quantity, Estimate]:
    return {
        quantity: if_finite(
            circuits.values[name][index], circuits.errors[name][index], "it gives no number"
        )
        for name, quantity in _ELEMENTS.items()
    }


def _json(point: BiasResult[dict[Quantity, Estimate]]) -> Json:
    found = point.json()
    for name, each in zip(_ELEMENTS, point.result.values(), strict=True):
        found |= {name: each.value, f"{name}_error": each.error}
    return found


def _element(card: ChannelCard, name: str, vgs: Array, vds: Array, vbs: Array) -> Array:
    return model_elements(card, vgs, vds, vbs)[name]


def _cutoff(card: ChannelCard, index: int, vgs: Array, vds: Array, vbs: Array) -> Array:
    return two_port_at(card, vgs, vds, vbs).cutoffs()[index]


def _element_figures(
    found: BiasedSweeps, circuits: EquivalentCircuits, card: ChannelCard | None
) -> Iterator[Figure]:
    for name, quantity in _ELEMENTS.items():
        y = Axis(quantity.label, quantity.unit)
        model = partial(_element, card, name) if card else None
        chart = against_gate(found.grid, y, circuits.values[name], circuits.errors[name], model)
        about = f"The equivalent circuit against gate voltage: {quantity.label}"
        yield Figure(f"rf-{name}", [chart], about)


def _cutoff_figure(found: BiasedSweeps, card: ChannelCard | None) -> Figure:
    """Plot the cut-offs of files, which have no rows for the usual charts."""
    charts = []
    for index, (quantity, (values, errors)) in enumerate(
        zip((FT, FMAX), found.cutoffs, strict=True)
    ):
        y = Axis(quantity.label, quantity.unit)
        model = partial(_cutoff, card, index) if card else None
        charts.append(against_gate(found.grid, y, values, errors, model))
    return Figure("cutoffs", charts, "fT and fmax against gate voltage")


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    if (found := earlier.finding(BiasedSweeps)) is None:
        return None
    known = [each for each in earlier.findings if isinstance(each, FittedParasitics)]
    around = min(known, key=lambda each: each.contact_error, default=FittedParasitics(Parasitics()))
    with np.errstate(all="ignore"):
        circuits = equivalent_circuits(found.sweeps, around)
    gate = circuits.values["cgs"] + circuits.values["cgd"]
    if not np.any(gate > _SIGNIFICANT * circuits.errors["cgs"]):
        return None
    points = [BiasResult(row, _values(circuits, index)) for index, row in enumerate(found.rows)]
    best, own = points[found.best], earlier.model.rf_card
    card = own if isinstance(own, ChannelCard) else None
    figures: list[Figure] = []
    if np.ptp(found.sweeps.vgs) > 0:
        figures += [_cutoff_figure(found, card)] if data.networks else []
        figures += _element_figures(found, circuits, card if known else None)
    findings = []
    if card and (gains := earlier.finding(Gains)):
        findings.append(ModelGains(model_gains(card, best.bias, gains.network.f)))
    introduction = _OF_THE_CHANNEL if known else _AT_THE_TERMINALS
    introduction += f" These are {best.where}." if points[1:] else ""
    section = {"of": "channel" if known else "terminals", "points": [*map(_json, points)]}
    return Result(
        title="Equivalent circuit",
        introduction=introduction,
        values=best.result,
        blocks=list(bias_table(points, lambda values: values)),
        figures=figures,
        json={"rf": {"equivalent_circuit": section}},
        findings=findings,
    )


EQUIVALENT_CIRCUIT = Experiment("equivalent circuit", _analyse)
