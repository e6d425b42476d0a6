"""Which fitted values may be reported. What the data cannot determine is null, with a reason."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..models.channel import Convention
from ..recipe import Device
from .current_fit import CurrentFit
from .curves import Curve, dirac_point, joined
from .noise_fit import NoiseFit
from .stability import back_gate_ratio

CURRENT_NAMES = ("mobility", "residual_density", "contact_resistance", "flat_band")
NOISE_NAMES = (
    "trap_density",
    "hooge",
    "contact_noise",
    "trap_density_intrinsic",
    "hooge_intrinsic",
    "contact_noise_intrinsic",
)
_LARGEST_RELATIVE_ERROR = 0.5
# A small contact resistance is still known if its error is small beside the device's resistance.
_SMALL_RESISTANCE = 0.1
_NEEDS_GEOMETRY = ("mobility", "trap_density", "hooge")
_NEEDS_CAPACITANCE = (*_NEEDS_GEOMETRY, "residual_density", "back_gate_capacitance")


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error; `reason` says why one is missing, or how it was got."""

    value: float | None
    error: float | None
    reason: str | None = None


def unknown(reason: str) -> Estimate:
    return Estimate(None, None, reason)


def _if_determined(value: float, error: float, small: float = 0.0) -> Estimate:
    if error <= max(_LARGEST_RELATIVE_ERROR * abs(value), small):
        return Estimate(value, error)
    return unknown(f"the data cannot determine it: the fit gives {value:.2g} +- {error:.2g} (SI)")


def estimates(
    curves: Sequence[Curve],
    device: Device,
    current: CurrentFit,
    noise: dict[Convention, NoiseFit],
) -> dict[str, Estimate]:
    found = _current_estimates(curves, device, current)
    for convention, fit in noise.items():
        suffix = "" if convention == "apparent" else "_intrinsic"
        for name, error in fit.errors.items():
            found[name + suffix] = _if_determined(getattr(fit.card, name), error)
        if not fit.contact_kept:
            reason = "not detected, so held at zero; the error is that of a fit with it"
            found["contact_noise" + suffix] = Estimate(0.0, fit.errors["contact_noise"], reason)

    def withhold(names: Sequence[str], reason: str) -> None:
        for name in found:
            if name.removesuffix("_intrinsic") in names:
                found[name] = unknown(reason)

    if found["gate_capacitance"].value is None:
        withhold(_NEEDS_CAPACITANCE, "the gate capacitance is not known: give it")
    if device.width is None or device.length is None:
        withhold(_NEEDS_GEOMETRY, "the width and length are not known: give them")
    if all(dirac_point(curve) is None for curve in curves):
        withhold(list(found.keys() - device.given().keys()), "no sweep passes the Dirac point")
    return found


def _current_estimates(
    curves: Sequence[Curve], device: Device, fit: CurrentFit
) -> dict[str, Estimate]:
    card = fit.card
    points = joined([curve.select(curve.biased) for curve in curves])
    least_resistance = float(np.abs(points.vds / points.current).min())
    found = {
        name: _if_determined(getattr(card, name), fit.error(name))
        for name in ("mobility", "residual_density", "gate_capacitance")
    }
    found["contact_resistance"] = _if_determined(
        card.contact_resistance,
        fit.error("contact_resistance"),
        _SMALL_RESISTANCE * least_resistance,
    )
    # The flat band moves during a run, and its error includes that.
    moved = float(np.hypot(fit.error("flat_band"), np.std(fit.shifts)))
    found["flat_band"] = Estimate(card.flat_band, moved)
    if ratio := back_gate_ratio(curves):
        error = np.hypot(ratio[1] * card.gate_capacitance, fit.error("back_gate_capacitance"))
        found["back_gate_capacitance"] = _if_determined(card.back_gate_capacitance, float(error))
    return found | {name: Estimate(value, 0.0, "given") for name, value in device.given().items()}
