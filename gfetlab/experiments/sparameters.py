"""S-parameters: the gains after de-embedding, and from them fT and fmax."""

from collections.abc import Sequence
from dataclasses import replace

from gfetlab.analysis.rf.gains import Cutoff, Gains, analyse_gains
from gfetlab.basics import columns
from gfetlab.basics.columns import Row
from gfetlab.basics.quantities import format_quantity
from gfetlab.blocks import Rows
from gfetlab.charts import rf
from gfetlab.charts.chart import Axis
from gfetlab.charts.fitted import with_card
from gfetlab.charts.pages import ChartPage
from gfetlab.dataset import Dataset
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.formatting import Json
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ResultWarning
from gfetlab.storage.rf_files import RfFiles

from .experiment import DeviceResult, Experiment, Result
from .rf_points import AtBias, at_each_bias, bias_table, scattering_arrays, section_json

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
    """Of one trace."""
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


def best_gains(points: Sequence[AtBias[Gains]]) -> AtBias[Gains]:
    """That of the highest fT, or else of the highest fmax."""

    def rank(point: AtBias[Gains]) -> list[float]:
        return [each.frequency if each else 0 for each in (point.result.ft, point.result.fmax)]

    return max(points, key=rank)


def _of_a_point(files: RfFiles, row: Row) -> Gains:
    return analyse_gains(files.network(int(row[columns.POINT])), *files.dummies())


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    if data.networks and not data.options.resonance:
        (measured,) = data.networks
        return gains_result(analyse_gains(measured.network, measured.open, measured.short))
    if not (steps := data.steps_of(_KEY)):
        return None
    points, warnings = at_each_bias(steps, _of_a_point)
    # Only the recipe's card knows the pads and the gate's resistance.
    model = with_card(earlier.model, data.device.expected_card())
    if not points:
        return Result(warnings=warnings, model=model)
    best = best_gains(points)
    result = gains_result(best.result)
    return replace(
        result,
        introduction=f"The highest fT is {best.where}.",
        blocks=[*result.blocks, *bias_table(points, _values)],
        warnings=[*warnings, *_pad_warnings([each.result for each in points], "de-embedding")],
        json={"rf": section_json(points, best, gains_json, _LISTED_KEYS)},
        findings=(),
        model=model,
    )


SPARAMETERS = Experiment(_KEY, _analyse, [_PAGE], scattering_arrays)
