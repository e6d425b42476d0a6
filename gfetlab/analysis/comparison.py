"""What differs between two measurements of a device, such as before and after a treatment."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .current.curves import Curve, dirac_point, dirac_point_error
from .current.stability import back_level
from .device import DeviceAnalysis

# Of many differences, one in twenty passes two errors by chance.
_SIGNIFICANT = 3.0

Value = tuple[float, float]
"""A value and its standard error."""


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
        """The other value minus the reference, with its error.

        The errors are taken as independent, which overstates one that both share.
        """
        return self.other[0] - self.reference[0], math.hypot(self.other[1], self.reference[1])

    @property
    def significant(self) -> bool:
        return abs(self.shift[0]) > _SIGNIFICANT * self.shift[1]


def _mean(values: list[Value]) -> Value:
    """Average values. Where they drift apart by more than their errors, that scatter counts."""
    found, errors = np.array(values).T
    scatter = found.std(ddof=1) if found.size > 1 else 0.0
    return float(found.mean()), float(max(math.hypot(*errors) / found.size, scatter))


def loop_widths(curves: Sequence[Curve]) -> list[tuple[Curve, Value]]:
    """Measure the hysteresis of each pair of consecutive, opposite sweeps at one bias.

    It is the Dirac point sweeping down minus that sweeping up, in V with its standard error. Each
    comes with the later curve of its loop.
    """
    found = []
    for one, other in pairwise(curves):
        first, second = dirac_point(one), dirac_point(other)
        if first is None or second is None or one.direction == other.direction:
            continue
        if len({(each.vds_set[0], back_level(each)) for each in (one, other)}) == 1:
            error = math.hypot(dirac_point_error(one) or 0.0, dirac_point_error(other) or 0.0)
            found.append((other, ((second - first) * (1 if one.direction == "up" else -1), error)))
    return found


def _dirac_points(analysis: DeviceAnalysis) -> dict[tuple[str, float], dict[float, list[Value]]]:
    """Sort Dirac points by direction and back-gate voltage, and within those by drain voltage."""
    found: dict[tuple[str, float], dict[float, list[Value]]] = defaultdict(dict)
    for curve in analysis.curves:
        if (voltage := dirac_point(curve)) is not None:
            vds = round(float(curve.vds_set[0]), 6) if curve.vds_known else 0.0
            alike = found[curve.direction, round(back_level(curve), 2)]
            alike.setdefault(vds, []).append((voltage, dirac_point_error(curve) or 0.0))
    return found


def _at_zero_drain_bias(points: dict[float, list[Value]]) -> Value:
    return _mean([(at - vds / 2, error) for vds, each in points.items() for at, error in each])


def _dirac_shifts(reference: DeviceAnalysis, other: DeviceAnalysis) -> list[Difference]:
    """Compare like with like, since hysteresis, Vds and the back gate each move the Dirac point."""
    ours, theirs, found = _dirac_points(reference), _dirac_points(other), []
    for direction, vbs in (key for key in ours if key in theirs):
        one, two = ours[direction, vbs], theirs[direction, vbs]
        said = f"{direction}, Vbs {vbs:g} V" if vbs else direction
        shared = [vds for vds in one if vds in two]
        for vds in shared:
            condition = f"{said}, Vds {1e3 * vds:g} mV" if vds else said
            found.append(Difference("dirac_point", condition, _mean(one[vds]), _mean(two[vds])))
        if not shared:
            ends = _at_zero_drain_bias(one), _at_zero_drain_bias(two)
            found.append(Difference("dirac_point", f"{said}, minus Vds/2", *ends))
    return found


def differences(reference: DeviceAnalysis, other: DeviceAnalysis) -> list[Difference]:
    """Compare two measurements of a device in all that both determine.

    Returns
    -------
    list of Difference
        Dirac points, hysteresis and fitted parameters, in SI units with standard errors.

    Notes
    -----
    Dirac points are compared in one direction of sweep and at one bias. If no drain voltage is
    shared, Vds/2 is subtracted from each, which holds for a symmetric device. Fitted parameters are
    compared only within one model. A difference of three errors is `significant`.
    """
    found = _dirac_shifts(reference, other)
    one, two = ([width for _, width in loop_widths(each.curves)] for each in (reference, other))
    if one and two:
        found.append(Difference("hysteresis", "mean over the loops", _mean(one), _mean(two)))
    if reference.model != other.model:
        return found
    for name, ours in reference.parameters.items():
        theirs = other.parameters.get(name)
        if not (theirs and ours.error and theirs.error):
            continue
        if ours.value is not None and theirs.value is not None:
            ends = (ours.value, ours.error), (theirs.value, theirs.error)
            found.append(Difference(name, f"{reference.model} fit", *ends))
    return found
