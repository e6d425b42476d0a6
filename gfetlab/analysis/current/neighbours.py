"""A device beside the others of its file: a Dirac point far from theirs must earn its place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.analysis.device import DeviceAnalysis, withheld
from gfetlab.basics.quantities import format_quantity
from gfetlab.results.status import ResultWarning, Status

from .agreement import CURRENT_MISFIT_LIMIT
from .credibility import dirac_outliers
from .curves import dirac_point
from .stability import stability

# A fit may be this many times worse than the usual one of its neighbours.
_WORSE = 3.0


@dataclass(frozen=True)
class Neighbours:
    dirac_point: float
    misfit: float
    """Both are medians. The misfit is the rms of fit/data - 1."""


def far_from_the_others(analyses: Sequence[DeviceAnalysis | None]) -> dict[int, Neighbours]:
    """Find, by their indices, the devices whose Dirac point lies far from those of the others."""
    misfits = [each.model_fit.rms_error for each in analyses if each and each.model_fit]
    usual = float(np.median(misfits or [0.0]))
    far = dirac_outliers([each.curves if each else [] for each in analyses])
    return {index: Neighbours(voltage, usual) for index, voltage in far.items()}


def beside_neighbours(analysis: DeviceAnalysis, neighbours: Neighbours) -> DeviceAnalysis:
    """Keep a far Dirac point, with a warning, only if its curve fits as well as the others do."""
    where = (
        f"far from the {format_quantity(neighbours.dirac_point, 'V')} of the file's other devices"
    )
    fit = analysis.model_fit
    if fit and fit.rms_error <= max(CURRENT_MISFIT_LIMIT, _WORSE * neighbours.misfit):
        warning = ResultWarning("neighbours", f"Its Dirac point is {where}.")
        return replace(analysis, warnings=[*analysis.warnings, warning])
    reason = f"its minimum is {where}, and no model fits it as well as them"
    curves = [
        curve if dirac_point(curve) is None else replace(curve, rejection_reason=reason)
        for curve in analysis.curves
    ]
    analysis = replace(analysis, curves=curves, stability=stability(curves))
    return withheld(analysis, reason, Status.NO_MODEL) if fit else analysis
