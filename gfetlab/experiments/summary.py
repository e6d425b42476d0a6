"""What is kept of one device at one condition: little, so that any wafer fits in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.current.fit import thinned
from gfetlab.analysis.current.transfer_length import LengthSample, length_sample
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.wafer.operating_point import GateResponse, gate_response
from gfetlab.analysis.wafer.sample import Sample, sample_of
from gfetlab.basics import columns
from gfetlab.dataset import NO_SETPOINT, Dataset, Setpoint
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import Json, merged
from gfetlab.results.quantity import Quantity, Values
from gfetlab.results.specification import Verdict
from gfetlab.results.status import ResultWarning, Status
from gfetlab.setup.device import Device

from .experiment import DeviceResult

_POINTS_IN_A_CURVE = 200


@dataclass(frozen=True)
class Summary:
    """Tables, maps and the results across devices are made from these."""

    device: Device
    status: str
    condition: Setpoint = NO_SETPOINT
    fault: str | None = None
    """Why the run left it early."""
    values: Values = field(default_factory=dict)
    warnings: tuple[ResultWarning, ...] = ()
    json: Json = field(default_factory=dict)
    model: str = ""
    """The one whose parameters are among the values."""
    verdict: Verdict | None = None
    """By the recipe's specification, if it has one."""
    incomplete: str = ""
    """Why some of its values may be missing through no fault of its own."""

    curve: Curve | None = None
    """Its widest gate sweep, thinned. Of a large wafer, only some devices keep one."""
    noise_sample: Sample | None = None
    length_sample: LengthSample | None = None
    responses: Sequence[GateResponse] = ()
    """For the operating point of its array."""

    @property
    def healthy(self) -> bool:
        return self.status == Status.OK

    def known(self, quantity: Quantity) -> Estimate | None:
        found = self.values.get(quantity)
        return found if found is not None and found.value is not None else None


def _responses(data: Dataset, gain_error: float) -> list[GateResponse]:
    """Take the last noise sweep at each Vds, or without any the last gate sweep."""
    if data.bench is not None and data.device.array is None:
        return []
    gated = [each for each in data.sweeps if each.curve.swept == "vgs" and each.curve.vds_known]
    noisy = [
        each for each in gated if any(float(row.get(columns.GATE_RMS, 0)) > 0 for row in each.rows)
    ]
    # A screen, which is step 0, counts only where there is nothing else.
    chosen = noisy or [each for each in gated if each.key[0]] or gated
    found = []
    for sweep in {float(each.curve.vds_set[0]): each for each in chosen}.values():
        rms = np.array([row[columns.GATE_RMS] for row in sweep.rows], float) if noisy else None
        if response := gate_response(sweep.curve, rms, gain_error, data.curves):
            found.append(response)
    return found


def summary_of(found: DeviceResult, with_curve: bool = True) -> Summary:
    data = found.data
    parts = [result.json for result in found.results.values()]
    json = reduce(merged, parts, {"name": data.device.name, "status": str(data.status)})
    # As among the values, a later fit's parameter replaces an earlier one's.
    for part in (part for part in parts if "parameters" in part):
        json["parameters"] = json["parameters"] | part["parameters"]
    summary = Summary(
        data.device,
        data.status,
        data.condition,
        values=found.values,
        warnings=tuple(found.warnings),
        json=json,
    )
    if (analysis := found.finding(DeviceAnalysis)) is None:
        return summary
    curve = analysis.widest_sweep if with_curve else None
    return replace(
        summary,
        model=analysis.model,
        responses=_responses(data, analysis.gain_error),
        curve=curve and thinned(curve, _POINTS_IN_A_CURVE),
        noise_sample=sample_of(analysis),
        length_sample=length_sample(analysis),
    )


def quantities_of(summaries: Sequence[Summary]) -> list[Quantity]:
    """List the quantities that any summary has, in the order of the one that has most."""
    fullest = sorted(summaries, key=lambda each: len(each.values), reverse=True)
    return list(dict.fromkeys(q for each in fullest for q in each.values if each.known(q)))
