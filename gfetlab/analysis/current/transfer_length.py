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
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.status import Status
from gfetlab.setup.device import Device

from .agreement import CURRENT_MISFIT_LIMIT
from .curves import dirac_point
from .parameters import if_determined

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
    """The source's and the drain's together."""
    slope: Estimate
    fitted: tuple[float, float]
    """Intercept and slope, however uncertain."""


@dataclass(frozen=True)
class TransferLength:
    names: list[str]
    lengths: Array
    widths: Array | None
    sides: dict[str, LengthFit]
    """The lines of "holes" and "electrons", as far as the sweeps reach them."""
    contact: Estimate
    """The intercept of a line through the mean of the sides' resistances."""


@dataclass(frozen=True)
class LengthSample:
    """What the method needs of one device: a gate sweep through its Dirac point."""

    device: Device
    resistance: Array
    overdrive: Array
    """The gate's distance from the curve's minimum."""
    fitted: dict[str, tuple[float, Array]]
    """By model, the rms error of its fit and the gate's distance from neutrality by that fit."""

    def against_overdrive(self, model: str | None) -> tuple[Array, Array]:
        """Return the overdrive in V, rising, and the resistance in ohm.

        Unequal contacts move a short channel's minimum off neutrality, so a fit places that better.
        """
        overdrive = self.fitted[model][1] if model else self.overdrive
        order = np.argsort(overdrive)
        return overdrive[order], self.resistance[order]


def length_sample(analysis: DeviceAnalysis) -> LengthSample | None:
    """Keep what the method needs of a device that is ok, has a length and has a Dirac point."""
    if (index := _sweep(analysis)) is None:
        return None
    whole = analysis.curves[index]
    curve, fitted = whole.select(whole.biased), {}
    for name, each in analysis.fits.items():
        fit = each.by_curve[index]
        overdrive = fit.card.overdrive(curve.vgs - fit.shifts[index], curve.vbs) - curve.vds / 2
        fitted[name] = each.rms_error, overdrive
    resistance = np.abs(curve.vds / curve.current)
    return LengthSample(analysis.device, resistance, curve.vgs - (dirac_point(whole) or 0), fitted)


def transfer_length(samples: Sequence[LengthSample]) -> TransferLength | None:
    """The contact and sheet resistances, from a straight line of R W against L.

    Returns
    -------
    For holes and for electrons, the intercept (source plus drain, in ohm m) and the slope (ohm per
    square) of a line fitted with relative weights, at 80 to 100 % of the largest overdrive that all
    sweeps reach. The errors come from the devices' scatter about the line, widened by Student's t.
    None unless the lengths differ by a fifth.

    Notes
    -----
    It holds for devices that are alike in all but their size, at low Vds.
    """
    lengths = np.array([each.device.length for each in samples], float)
    if not samples or lengths.max() < _LEAST_SPAN * lengths.min():
        return None
    model = _common_model(samples)
    found = [(each.device, each.against_overdrive(model)) for each in samples]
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
    """Choose the widest sweep through the Dirac point, at the lowest Vds, and up before down."""
    if analysis.status != Status.OK or analysis.device.length is None:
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


def _common_model(samples: Sequence[LengthSample]) -> str | None:
    """Name the model whose worst fit among these devices is closest, if that is close enough."""
    worst = {
        name: max(each.fitted[name][0] if name in each.fitted else np.inf for each in samples)
        for name in CHANNEL_MODELS
    }
    best = min(worst, key=worst.__getitem__)
    return best if worst[best] <= CURRENT_MISFIT_LIMIT else None


def _line(overdrive: float, lengths: Array, resistances: Array, name: str) -> LengthFit:
    """Fit resistance against length. `name` is that of the parameter which the intercept gives."""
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
        # It is widened so that two errors cover 95 %, although few devices give the scatter.
        errors = scatter * stdtrit(freedom, ndtr(2)) / 2 * np.linalg.norm(inverse, axis=1) * scale
        contact = if_determined(name, intercept, errors[0], _SMALL_RESISTANCE * resistances.min())
        sheet = if_determined("sheet_resistance", slope, errors[1])
    if slope <= 0 or intercept < -2 * (contact.error or 0.0):
        contact = sheet = unknown("the devices differ in more than their length")
    return LengthFit(float(overdrive), resistances, contact, sheet, (intercept, slope))
