"""What differs between two measurements of a device, such as before and after a treatment."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .current.curves import dirac_point, dirac_point_error
from .current.stability import hysteresis
from .device import DeviceAnalysis

# Of many differences, one in twenty passes two errors by chance.
_SIGNIFICANT = 3.0

Value = tuple[float, float]
"""With its standard error."""


@dataclass(frozen=True)
class Difference:
    name: str
    """A parameter's key, "dirac_point" or "hysteresis"."""
    condition: str
    """What a Dirac point's two values have in common."""
    reference: Value
    other: Value

    @property
    def shift(self) -> Value:
        """The errors are taken as independent, which overstates one that both share."""
        return self.other[0] - self.reference[0], math.hypot(self.other[1], self.reference[1])

    @property
    def significant(self) -> bool:
        return abs(self.shift[0]) > _SIGNIFICANT * self.shift[1]


def _mean(values: list[Value]) -> Value:
    """Sweeps that drift apart scatter by more than their own errors, and then that counts."""
    found, errors = np.array(values).T
    scatter = found.std(ddof=1) if found.size > 1 else 0.0
    return float(found.mean()), float(max(math.hypot(*errors) / found.size, scatter))


def _dirac_points(analysis: DeviceAnalysis) -> dict[tuple[str, float], dict[float, list[Value]]]:
    """By direction and back-gate voltage, and within those by drain voltage."""
    found: dict[tuple[str, float], dict[float, list[Value]]] = defaultdict(dict)
    for curve in analysis.curves:
        if (voltage := dirac_point(curve)) is not None:
            vds = round(float(curve.vds_set[0]), 6) if curve.vds_known else 0.0
            alike = found[curve.direction, round(float(np.mean(curve.vbs)), 2)]
            alike.setdefault(vds, []).append((voltage, dirac_point_error(curve) or 0.0))
    return found


def _at_zero_drain_bias(points: dict[float, list[Value]]) -> Value:
    return _mean([(at - vds / 2, error) for vds, each in points.items() for at, error in each])


def _dirac_shifts(reference: DeviceAnalysis, other: DeviceAnalysis) -> list[Difference]:
    """Like with like: hysteresis, Vds and the back gate each move the Dirac point too."""
    ours, theirs, found = _dirac_points(reference), _dirac_points(other), []
    for direction, vbs in (key for key in ours if key in theirs):
        one, two = ours[direction, vbs], theirs[direction, vbs]
        said = direction + f", Vbs {vbs:g} V" * bool(vbs)
        shared = [vds for vds in one if vds in two]
        for vds in shared:
            condition = said + f", Vds {1e3 * vds:g} mV" * bool(vds)
            found.append(Difference("dirac_point", condition, _mean(one[vds]), _mean(two[vds])))
        if not shared:
            ends = _at_zero_drain_bias(one), _at_zero_drain_bias(two)
            found.append(Difference("dirac_point", f"{said}, minus Vds/2", *ends))
    return found


def differences(reference: DeviceAnalysis, other: DeviceAnalysis) -> list[Difference]:
    """Of all that both determine. Fitted parameters are compared only within one model."""
    found = _dirac_shifts(reference, other)
    one, two = hysteresis(reference.curves), hysteresis(other.curves)
    if one and two:
        found.append(Difference("hysteresis", "", one, two))
    for name, ours in reference.parameters.items() if reference.model == other.model else ():
        theirs = other.parameters.get(name)
        if theirs and ours.value is not None and theirs.value is not None:
            if ours.error and theirs.error:
                ends = (ours.value, ours.error), (theirs.value, theirs.error)
                found.append(Difference(name, "", *ends))
    return found
