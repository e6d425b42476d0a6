"""The transfer-length method: the contact resistance from channels of several lengths.

At one distance from each device's Dirac point, resistance times width is a straight line in the
length. Its intercept is the contacts', and its slope the sheet resistance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.basics.arrays import Array
from gfetlab.models.cards import CHANNEL_MODELS

from .agreement import CURRENT_MISFIT_LIMIT
from .curves import dirac_point
from .parameters import Estimate, if_determined, unknown

# Lengths must span this ratio, and devices are never taken as more alike than this.
_LEAST_SPAN, _LEAST_SCATTER = 1.2, 1e-3
# Resistances are averaged over the outer part of the gate range that all devices share.
_OUTER = np.linspace(0.8, 1.0, 21)
# A side that reaches less than this part of the other's range is too near the Dirac point.
_LEAST_REACH = 0.25
_SMALL_RESISTANCE = 0.1


@dataclass(frozen=True)
class LengthFit:
    """Resistances are times the width, in ohm m, or in ohm where the widths are not known."""

    overdrive: float
    """The gate's distance from the Dirac point."""
    resistances: Array
    contact: Estimate
    """Source plus drain."""
    slope: Estimate
    fitted: tuple[float, float]
    """Intercept and slope, however uncertain."""


@dataclass(frozen=True)
class TransferLength:
    names: list[str]
    lengths: Array
    widths: Array | None
    sides: dict[str, LengthFit]
    """For "holes" and "electrons", as far as the sweeps reach them."""
    contact: Estimate
    """Of the mean of the sides."""


def transfer_length(analyses: Sequence[DeviceAnalysis]) -> TransferLength | None:
    """None unless healthy devices of different lengths pass their Dirac points."""
    chosen = [(each, index) for each in analyses if (index := _sweep(each)) is not None]
    lengths = np.array([each.device.length for each, _ in chosen], float)
    if not chosen or lengths.max() < _LEAST_SPAN * lengths.min():
        return None
    model = _common_model([each for each, _ in chosen])
    found = [(each.device, _resistances(each, index, model)) for each, index in chosen]
    widths = np.array([device.width or np.nan for device, _ in found])
    known = bool(np.isfinite(widths).all())
    reach = {
        "holes": max(overdrive[0] for _, (overdrive, _) in found),
        "electrons": min(overdrive[-1] for _, (overdrive, _) in found),
    }
    sides, name = {}, "contact_resistance_width" if known else "contact_resistance"
    for side, end in reach.items():
        if abs(end) >= _LEAST_REACH * max(map(abs, reach.values())):
            ohms = np.array([np.interp(end * _OUTER, *curve).mean() for _, curve in found])
            sides[side] = _line(
                end * _OUTER.mean(), lengths, ohms * widths if known else ohms, name
            )
    mean = _line(0.0, lengths, np.mean([line.resistances for line in sides.values()], axis=0), name)
    names = [device.name for device, _ in found]
    return TransferLength(names, lengths, widths if known else None, sides, mean.contact)


def _sweep(analysis: DeviceAnalysis) -> int | None:
    """The widest sweep through the Dirac point, at the lowest Vds, and up before down."""
    if analysis.status != "ok" or analysis.device.length is None:
        return None
    sweeps = {
        index: curve
        for index, curve in enumerate(analysis.curves)
        if curve.resistance_known and dirac_point(curve) is not None
    }
    widest = max((np.ptp(curve.vgs_set) for curve in sweeps.values()), default=0.0)
    return min(
        (index for index, curve in sweeps.items() if np.ptp(curve.vgs_set) > 0.9 * widest),
        key=lambda index: (abs(sweeps[index].vds_set[0]), sweeps[index].direction != "up"),
        default=None,
    )


def _common_model(analyses: Sequence[DeviceAnalysis]) -> str | None:
    """The model whose worst fit among these devices is closest, if that is close enough."""
    worst = {
        name: max(each.fits[name].rms_error if name in each.fits else np.inf for each in analyses)
        for name in CHANNEL_MODELS
    }
    best = min(worst, key=worst.__getitem__)
    return best if worst[best] <= CURRENT_MISFIT_LIMIT else None


def _resistances(analysis: DeviceAnalysis, index: int, model: str | None) -> tuple[Array, Array]:
    """The overdrive, rising, and the resistance.

    Unequal contacts move a short channel's minimum off neutrality, so a fit places that better.
    """
    curve = analysis.curves[index].select(analysis.curves[index].biased)
    if model is None:
        overdrive = curve.vgs - (dirac_point(analysis.curves[index]) or 0.0)
    else:
        fit = analysis.fits[model].by_curve[index]
        overdrive = fit.card.overdrive(curve.vgs - fit.shifts[index], curve.vbs) - curve.vds / 2
    order = np.argsort(overdrive)
    return overdrive[order], np.abs(curve.vds / curve.current)[order]


def _line(overdrive: float, lengths: Array, resistances: Array, name: str) -> LengthFit:
    """`name` is that of the parameter which the intercept gives."""
    # Devices differ by a share of their resistance, so that sets the weights.
    design = (
        np.column_stack([np.ones_like(lengths), lengths / lengths.max()]) / resistances[:, None]
    )
    inverse, scale = np.linalg.pinv(design), np.array([1, 1 / lengths.max()])
    values = inverse.sum(axis=1)
    intercept, slope = (values * scale).tolist()
    freedom = lengths.size - 2
    if freedom < 1:
        why = "two devices fix the line, and leave nothing to tell its error from"
        contact, sheet = Estimate(intercept, None, why), Estimate(slope, None, why)
    else:
        scatter = max(np.linalg.norm(design @ values - 1) / np.sqrt(freedom), _LEAST_SCATTER)
        # Widened so that two errors cover 95 %, although few devices give the scatter.
        errors = scatter * stdtrit(freedom, ndtr(2)) / 2 * np.linalg.norm(inverse, axis=1) * scale
        contact = if_determined(name, intercept, errors[0], _SMALL_RESISTANCE * resistances.min())
        sheet = if_determined("sheet_resistance", slope, errors[1])
    if slope <= 0 or intercept < -2 * (contact.error or 0.0):
        contact = sheet = unknown("the devices differ in more than their length")
    return LengthFit(float(overdrive), resistances, contact, sheet, (intercept, slope))
