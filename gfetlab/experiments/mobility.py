"""The mobility in each way that papers report it, side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gfetlab.analysis import mobilities
from gfetlab.analysis.current.curves import SIDES, Carriers, dirac_point
from gfetlab.analysis.current.plausibility import unphysical
from gfetlab.analysis.current.transconductance import settled
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.mobilities import FourProbes
from gfetlab.basics.arrays import Array
from gfetlab.blocks import Block, Figure, Rows, Text
from gfetlab.charts import mobility as charts
from gfetlab.charts.chart import Axis, Chart
from gfetlab.dataset import Dataset
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import RANGE_NOTE, heading
from gfetlab.results.parameters import MOBILITY
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import DEAD, ResultWarning, Status

from .capacitance import on_measured
from .current import misfit_text
from .experiment import DeviceResult, Experiment, Result

_OTHER = replace(MOBILITY, headline=False)


def by_branch(key: str, label: str, minor: bool = False) -> dict[Carriers, Quantity]:
    return {
        side: replace(_OTHER, key=f"{key}_{side}", label=f"{label}, {side}", minor=minor)
        for side in SIDES
    }


FIELD_EFFECT = by_branch("field_effect_mobility", "Peak field-effect mobility", minor=True)
FOUR_PROBE = by_branch("four_probe_mobility", "Four-probe mobility")
CONSTANT = replace(_OTHER, key="constant_mobility", label="Constant-mobility fit", minor=True)

Method = tuple[str, Estimate, str]
"""Its name, its mobility, and what it assumes."""

_NO_CONTACTS = "No contacts, quantum capacitance or traps: each lowers it"
_BETWEEN_PROBES = "A uniform sheet, and probes that do not disturb it"
_OF_THE_MODELS = {
    "chemical-potential": "One mobility, and constant contacts",
    "dual-gate": "A mobility for each branch, and constant contacts",
    "two-carrier": "A mobility and constant contacts for each branch",
}
_ALL_ASSUME = (
    "All take the gate's capacitance as right, so quick traps lower them alike. Only a measured "
    "capacitance or a Hall density sees past those."
)
_SETTLE = "Four probes, or several lengths, see past the contacts."


def method_blocks(methods: Sequence[Method], more: str = "") -> list[Block]:
    """A method that gave nothing says why, in place of what it assumes."""
    rows = [
        (name, MOBILITY.number_text(each), (each.value is None and each.reason) or assumes)
        for name, each, assumes in methods
    ]
    ranged = any(each.model_range for _, each, _ in methods)
    notes = [RANGE_NOTE, more, _ALL_ASSUME] if ranged else [_ALL_ASSUME]
    headings = ("Method", heading("Mobility", MOBILITY.units_for()[0]), "What it assumes")
    return [Rows(headings, rows, prose=True), Text(" ".join(filter(None, notes)), quiet=True)]


def _sheet_resistances(data: Dataset) -> list[Array] | None:
    """They are worked out afresh from the probes' voltage, since the width may be given later."""
    readouts = data.bench.readouts.items() if data.bench else ()
    name, table = next((each for each in readouts if each[1].probe_spacing), ("", None))
    if table is None or table.probe_spacing is None:
        return None
    found, squares = [], table.probe_spacing / (data.device.width or np.nan)
    for sweep in data.sweeps:
        volts = np.array([row.get(table.column(name), np.nan) for row in sweep.rows], float)
        current = np.where(sweep.curve.biased, sweep.curve.current, np.nan)
        found.append(volts / (table.drive_current or current) / squares)
    return found


def _methods(
    analysis: DeviceAnalysis, values: dict[Quantity, Estimate], misfit: float | None
) -> Iterator[Method]:
    for quantity, each in values.items():
        if quantity == CONSTANT:
            assumes = f"One mobility, and constant contacts; off by {misfit_text(misfit)} rms"
        else:
            assumes = _NO_CONTACTS if quantity in FIELD_EFFECT.values() else _BETWEEN_PROBES
        yield quantity.label, each, "; ".join(filter(None, [assumes, each.reason]))
    if analysis.fits:
        for name, own in ({analysis.model: analysis.parameters} | analysis.alternatives).items():
            off = misfit_text(analysis.fits[name].rms_error)
            assumes = f"{_OF_THE_MODELS.get(name, 'Its own equations')}; off by {off} rms"
            yield f"Fit of the {name} model", own["mobility"], assumes


def _density_chart(analysis: DeviceAnalysis, probes: FourProbes | None) -> Chart:
    squares, capacitance = mobilities.squares_and_capacitance(analysis)
    series = []
    best = mobilities.field_effect_peak(analysis, "holes")
    if best and (neutral := dirac_point(best[0])) is not None and squares > 0 and capacitance > 0:
        curve = settled(best[0])
        per_square = np.abs(curve.vds / curve.current) / squares
        series += charts.mobility_series(
            curve.vgs - neutral, per_square, capacitance, None, "two terminals"
        )
        found = analysis.parameters
        if mean := found["mobility"].value:
            sides = (found.get(f"{s}_mobility", found["mobility"]) for s in ("hole", "electron"))
            holes, electrons = (each.value or mean for each in sides)
            label = f"{analysis.model} fit"
            series.append(charts.fitted_series(series[0], holes, electrons, label))
    if probes and probes.fit:
        sheet = probes.curve.vgs_effective, probes.sheet_resistance, capacitance, probes.fit
        series += charts.mobility_series(*sheet, "four probes")
    return charts.against_density(series)


def _figures(analysis: DeviceAnalysis, probes: FourProbes | None) -> Iterator[Figure]:
    yield Figure("mobility-density", [_density_chart(analysis, probes)])
    width, length = analysis.device.width, analysis.device.length
    if probes and width and length and (used := probes.curve.biased).any():
        curve, sheet = probes.curve.select(used), probes.sheet_resistance[used]
        contacts = np.abs(curve.vds / curve.current) * width - sheet * length
        chart = charts.contacts(Axis("Vgs", "V"), curve.vgs, contacts, None, "four probes")
        yield Figure("contacts-gate", [chart])


def _four_probe_warnings(
    values: dict[Quantity, Estimate], temperature: float
) -> list[ResultWarning]:
    """The probes have a scale of their own, which the fit's check of the sizes does not see."""
    for quantity in FOUR_PROBE.values():
        own = {"mobility": values[quantity]} if quantity in values else {}
        if text := next(unphysical(own, temperature), None):
            advice = "That is by four probes: check their spacing, and any drive current."
            return [ResultWarning("unphysical", f"{text} {advice}")]
    return []


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    analysis = earlier.finding(DeviceAnalysis)
    # A resonator's gate moves its drum, and it has no such parameters.
    if analysis is None or analysis.status in DEAD or "mobility" not in analysis.parameters:
        return None
    if not any(curve.swept == "vgs" for curve in analysis.curves):
        return None
    values = {
        quantity: mobilities.field_effect_mobility(analysis, side)
        for side, quantity in FIELD_EFFECT.items()
    }
    probes, misfit = None, None
    if analysis.status != Status.NOT_GRAPHENE:
        if sheets := _sheet_resistances(data):
            probes = mobilities.four_probes(analysis, sheets)
            for side, quantity in FOUR_PROBE.items():
                values[quantity] = mobilities.four_probe_mobility(analysis, probes, side)
        values[CONSTANT], misfit = mobilities.constant_mobility(analysis)
    values = {quantity: on_measured(quantity, each, earlier) for quantity, each in values.items()}
    figures = [each for each in _figures(analysis, probes) if not each.blank]
    blocks: list[Block] = []
    if any(each.value is not None for each in values.values()):
        blocks = method_blocks(list(_methods(analysis, values, misfit)), "" if probes else _SETTLE)
    # Where none is known, the fit's own table has said what is lacking.
    said = bool(blocks) or analysis.status != Status.NOT_GRAPHENE
    return Result(
        title="Mobility, by each method",
        values=values,
        unlisted=frozenset(values if said else ()),
        warnings=_four_probe_warnings(values, data.device.temperature),
        blocks=blocks,
        figures=figures,
    )


MOBILITIES = Experiment("mobility", _analyse)
