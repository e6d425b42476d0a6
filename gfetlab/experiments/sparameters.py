"""S-parameters: the gains after de-embedding, and from them fT and fmax."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gfetlab.analysis.rf.gains import Cutoff, Gains, analyse_gains
from gfetlab.analysis.rf.points import bias_of
from gfetlab.analysis.rf.ports import backward
from gfetlab.analysis.rf.sweeps import Sweeps, condensed, together
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Indices
from gfetlab.basics.columns import Flag, Row
from gfetlab.basics.quantities import format_quantity
from gfetlab.blocks import Figure, Rows
from gfetlab.charts import rf
from gfetlab.charts.chart import Axis
from gfetlab.charts.fitted import with_card
from gfetlab.charts.pages import ChartPage
from gfetlab.charts.transistor import BiasGrid, bias_map
from gfetlab.dataset import Dataset
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.formatting import Json
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ResultWarning
from gfetlab.storage.rf_files import RfFiles

from .experiment import DeviceResult, Experiment, Result
from .rf_points import AtBias, BiasResult, at_each_bias, bias_table, scattering_arrays, section_json

FT = Quantity("ft", "fT", "Hz", headline=True)
FMAX = Quantity("fmax", "fmax", "Hz", headline=True)

_KEY, _TITLE = "sparameters", "S-parameters"
_PAGE = ChartPage.of(
    _TITLE,
    (rf,),
    ranked_by=columns.FT,
    caption=(
        (Axis("fT", "Hz"), columns.FT, columns.FT_ERROR),
        (Axis("fmax", "Hz"), columns.FMAX, columns.FMAX_ERROR),
    ),
    finding=Gains,
)
_LISTED_KEYS = ("ft", "ft_error", "fmax", "fmax_error")
_NOT_DE_EMBEDDED = "No dummies were given, so fT and fmax include the pads, and are too low."
_BACKWARD = (
    "S12 far exceeds S21, so the gate is on port 2, or the columns are in another order. For the "
    "former, analyze the Touchstone files with --gate-port 2."
)
_SAME_LEVEL, _SAME_STEP = 0.05, 0.2


def _cutoffs(gains: Gains) -> list[tuple[Quantity, str, Cutoff | None]]:
    """Each with the gain that it is extrapolated from."""
    return [(FT, "|h21|", gains.ft), (FMAX, "U", gains.fmax)]


def _no_cutoff(gains: Sequence[str]) -> str:
    return f"no stretch of {' or of '.join(gains)} falls by 20 dB a decade over an octave"


def _values(gains: Gains) -> dict[Quantity, Estimate]:
    """An error here is the spread over the region from which the gain is extrapolated."""
    values = {}
    for quantity, gain, cutoff in _cutoffs(gains):
        values[quantity] = unknown(_no_cutoff([gain]))
        if cutoff:
            region = " to ".join(format_quantity(edge, "Hz") for edge in cutoff.region)
            values[quantity] = Estimate(cutoff.frequency, cutoff.spread, f"from {region}")
    return values


def gains_json(gains: Gains) -> Json:
    found: Json = {}
    for quantity, _, cutoff in _cutoffs(gains):
        found |= {
            quantity.key: cutoff and cutoff.frequency,
            f"{quantity.key}_error": cutoff and cutoff.spread,
            f"{quantity.key}_region": cutoff and list(cutoff.region),
        }
    if missing := [gain for _, gain, cutoff in _cutoffs(gains) if not cutoff]:
        found["reason"] = _no_cutoff(missing)
    frequency = gains.network.f
    return found | {
        "de_embedding": gains.de_embedding,
        "frequencies": frequency.size,
        "band": [float(frequency[0]), float(frequency[-1])],
        "stable_share": float(gains.stable.mean()),
    }


def _pad_warnings(found: Sequence[Gains], topic: str) -> list[ResultWarning]:
    with_pads = any(each.de_embedding is None and (each.ft or each.fmax) for each in found)
    return [ResultWarning(topic, _NOT_DE_EMBEDDED)] if with_pads else []


def gains_result(gains: Gains) -> Result:
    """Make the result of one trace."""
    facts = [
        ("De-embedding", gains.de_embedding or "none"),
        ("Unconditionally stable", f"at {gains.stable.mean():.0%} of the frequencies"),
    ]
    return Result(
        title=_TITLE,
        values=_values(gains),
        blocks=[Rows((), facts)],
        warnings=_pad_warnings([gains], "rf"),
        json={"rf": gains_json(gains)},
        findings=[gains],
    )


@dataclass(frozen=True)
class BiasedSweeps:
    """A device's traces as the fits take them."""

    sweeps: Sweeps
    rows: Sequence[Row]
    groups: Indices
    """The number of each one's gate sweep. In a run it is that of its curve."""
    best: int
    """The one of highest fT."""
    cutoffs: Array
    """fT and fmax, each as its values and their errors."""

    @property
    def grid(self) -> BiasGrid:
        return _grid(self.rows)


def best_gains(points: Sequence[BiasResult[Gains]]) -> BiasResult[Gains]:
    """Choose the point of the highest fT, or else of the highest fmax."""

    def rank(point: BiasResult[Gains]) -> list[float]:
        return [each.frequency if each else 0 for each in (point.result.ft, point.result.fmax)]

    return max(points, key=rank)


def _grid(rows: Sequence[Row]) -> BiasGrid:
    actual = np.array([bias_of(row) for row in rows])
    nominal = np.array([(row[columns.VGS_SET], row[columns.VDS_SET]) for row in rows], float)
    return BiasGrid(actual, np.column_stack([nominal, _levels(actual[:, 2])]))


def _levels(volts: Array, even: bool = False) -> Array:
    """The few voltages that were meant, where each is a reading that the wiring has lowered.

    Readings of one level lie within a share of it, or for `even` steps within a share of those.
    """
    volts, order = volts.round(3), np.argsort(volts)
    if np.unique(volts).size <= max(volts.size // 2, 1):
        return volts
    gaps = np.diff(volts[order])
    least = _SAME_STEP * gaps.max() if even else _SAME_LEVEL * np.abs(volts[order][1:])
    for members in np.split(order, np.flatnonzero(gaps > least) + 1):
        volts[members] = np.median(volts[members]).round(3)
    return volts


def _cutoff_table(points: Sequence[BiasResult[Gains]]) -> Array:
    found = [[cutoff for *_, cutoff in _cutoffs(point.result)] for point in points]
    pairs = [[(c.frequency, c.spread) if c else (np.nan, np.nan) for c in own] for own in found]
    return np.moveaxis(np.array(pairs), 0, -1)


def _maps(points: Sequence[BiasResult[Gains]]) -> Iterator[Figure]:
    grid = _grid([point.row for point in points])
    for quantity, (values, _) in zip((FT, FMAX), _cutoff_table(points), strict=True):
        chart = bias_map(grid, Axis(quantity.label, quantity.unit), values)
        yield Figure(f"{quantity.key}-bias", [chart], f"A map of {quantity.label} over Vgs and Vds")


def _for_fits(
    points: Sequence[BiasResult[Gains]], short: Sequence[Sweeps | None], groups: Sequence[int]
) -> list[BiasedSweeps]:
    """`short` are the points' condensed sweeps, or None for one that is unfit for a fit."""
    usable = [number for number, each in enumerate(short) if each]
    if not (own := [points[number] for number in usable]):
        return []
    sweeps, rows = together([each for each in short if each]), [point.row for point in own]
    best = [id(point) for point in own].index(id(best_gains(own)))
    return [BiasedSweeps(sweeps, rows, np.array(groups)[usable], best, _cutoff_table(own))]


def _result(points: Sequence[BiasResult[Gains]], topic: str) -> Result:
    best = best_gains(points)
    warnings = _pad_warnings([point.result for point in points], topic)
    if backward([point.result.network for point in points]):
        warnings.append(ResultWarning("ports", _BACKWARD))
    result = replace(gains_result(best.result), warnings=warnings)
    if not np.isfinite(best.bias).all():
        return result
    return replace(
        result,
        introduction=f"The highest fT is {best.where}." if best.result.ft else "",
        blocks=[*result.blocks, *bias_table(points, _values)],
        figures=list(_maps(points)),
        json={"rf": section_json(points, best, gains_json, _LISTED_KEYS)},
    )


def _of_files(data: Dataset) -> Result:
    points, short = [], []
    gates = _levels(np.array([each.vgs for each in data.networks]), even=True)
    drains = _levels(np.array([each.vds for each in data.networks]))
    for each, gate, drain in zip(data.networks, gates.tolist(), drains.tolist(), strict=True):
        row: Row = {columns.VGS: each.vgs, columns.VDS: each.vds, columns.VBS: each.vbs}
        row |= {columns.ID: each.current, columns.VGS_SET: gate, columns.VDS_SET: drain}
        points.append(BiasResult(row, analyse_gains(each.network, each.open, each.short)))
        short.append(condensed(bias_of(row), each.network, each.open, each.short))
    groups = len(data.sweeps) + np.unique(drains, return_inverse=True)[1]
    result = _result(points, "rf")
    return replace(result, findings=[*result.findings, *_for_fits(points, short, groups.tolist())])


def _of_a_run(data: Dataset, earlier: DeviceResult) -> Result:
    dummies_in = cache(RfFiles.dummies)

    def of_a_point(files: RfFiles, row: Row) -> tuple[Gains, Sweeps | None]:
        networks = files.network(int(row[columns.POINT])), *dummies_in(files)
        gains, calibrated = analyse_gains(*networks), Flag.UNCALIBRATED not in columns.flags_of(row)
        return gains, condensed(bias_of(row), *networks) if calibrated else None

    found, warnings = at_each_bias(data.steps_of(_KEY), of_a_point)
    # Until a fit to the S-parameters replaces it, only the recipe's card knows the gate.
    model = with_card(earlier.model, data.device.expected_card())
    if not found:
        return Result(warnings=warnings, model=model)
    points = [AtBias(each.row, each.result[0], each.step) for each in found]
    curve_of = {sweep.key: number for number, sweep in enumerate(data.sweeps)}
    groups = [curve_of[each.step.number, int(each.row[columns.SWEEP])] for each in found]
    result = _result(points, "de-embedding")
    # There is no finding of gains, since a run's charts read whichever point is chosen.
    findings = _for_fits(points, [each.result[1] for each in found], groups)
    return replace(result, warnings=[*warnings, *result.warnings], findings=findings, model=model)


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    if data.networks and not data.options.resonance:
        return _of_files(data)
    return _of_a_run(data, earlier) if data.steps_of(_KEY) else None


SPARAMETERS = Experiment(_KEY, _analyse, [_PAGE], scattering_arrays)
