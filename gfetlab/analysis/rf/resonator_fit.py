"""A resonator's card, fitted to its lines and its currents. The report and the window share it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gfetlab.analysis.current.curves import Curve, dirac_point, joined
from gfetlab.analysis.current.parameters import if_determined
from gfetlab.models.interface import Card
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.results.estimate import Estimate, unknown

from . import points
from .resonance import ResonanceLine
from .transfer import FITTED, fit_transfer
from .tuning import FEWEST_BIASES, Tuning

_EFFECTIVE = "effective; gap and diameter taken as exact"


@dataclass(frozen=True)
class DrivenLine:
    vc: float
    """The voltage that pulls the drum."""
    line: ResonanceLine
    drive: float
    """The peak RF voltage on the gate."""


@dataclass(frozen=True)
class ResonatorFit:
    card: Card | None
    """The recipe's card, with whatever was fitted in its place."""
    lines: Sequence[DrivenLine] = ()
    tuning: Tuning | None = None
    current_fitted: bool = False
    parameters: dict[str, Estimate] = field(default_factory=dict)
    """By the card's keys."""

    @property
    def is_fitted(self) -> bool:
        return self.tuning is not None or self.current_fitted

    def misfit(self, curve: Curve) -> float | None:
        """Return the rms of fit/data - 1 over one curve."""
        used = curve.select(curve.biased)
        if not (self.card and self.current_fitted and used.current.size):
            return None
        fitted = self.card.operating_point(used.vgs, used.vds).current
        return float(np.sqrt(np.mean((fitted / used.current - 1) ** 2)))


def _with_mechanics(fit: ResonatorFit, gate_offset: float) -> ResonatorFit:
    q, q_error = points.mean_q([each.line for each in fit.lines])
    drive = np.array([each.drive for each in fit.lines])
    tuning = points.tuning_of(fit.card, [(each.vc, each.line) for each in fit.lines], drive)
    moved = tuning
    if tuning and gate_offset:
        offset_lines = [(each.vc + gate_offset, each.line) for each in fit.lines]
        moved = points.tuning_of(fit.card, offset_lines, drive)
    card = fit.card
    reason = f"that needs lines at {FEWEST_BIASES} gate voltages that the drum can take"
    if isinstance(card, ResonatorCard):
        card = tuning.card if tuning else card.replace(q=q)
    else:
        reason = "that needs the drum's gap and diameter: give a resonator card as the model"
    parameters = {"q": Estimate(q, q_error)}
    for name in ("mass_ratio", "mass", "strain"):
        parameters[name] = unknown(reason)
        if tuning is not None:
            value = getattr(tuning.card, name)
            relative = tuning.strain_error if name == "strain" else tuning.mass_error
            by_offset = getattr((moved or tuning).card, name) - value
            found = if_determined(name, value, math.hypot(relative * value, by_offset))
            parameters[name] = replace(found, reason=found.reason or _EFFECTIVE)
    return replace(fit, card=card, tuning=tuning, parameters=fit.parameters | parameters)


def quick_curves(curves: Sequence[Curve], slow_steps: Collection[int]) -> list[Curve]:
    """Leave out the curves of slow steps, in which the flat band drifts, if the others will do."""
    quick = [curve for curve in curves if curve.step not in slow_steps and curve.biased.sum() > 2]
    return quick if any(dirac_point(curve) is not None for curve in quick) else list(curves)


def _with_current(fit: ResonatorFit, curves: Sequence[Curve], scale_error: float) -> ResonatorFit:
    assert isinstance(fit.card, ResonatorCard)
    found, reason = None, "no sweep passes the Dirac point"
    if dirac_points := [each for curve in curves if (each := dirac_point(curve)) is not None]:
        table = joined([curve.select(curve.biased) for curve in curves])
        found = fit_transfer(fit.card, table, float(np.mean(dirac_points)), scale_error)
        reason = "there are too few valid points"
    parameters = fit.parameters | dict.fromkeys(FITTED, unknown(reason))
    if found is None:
        return replace(fit, parameters=parameters)
    for name, error in found.errors.items():
        value = getattr(found.card, name)
        # A flat band is known however near to zero it lies.
        parameters[name] = if_determined(name, value, error, np.inf if name == "flat_band" else 0)
    return replace(fit, card=found.card, current_fitted=True, parameters=parameters)


def fit_resonator(
    card: Card | None,
    lines: Sequence[DrivenLine],
    curves: Sequence[Curve],
    scale_error: float,
    gate_offset: float = 0.0,
) -> ResonatorFit:
    """Fit a drum's mechanics to its lines, and then its channel to its currents.

    Parameters
    ----------
    card
        The recipe's. Without a resonator's card, only Q can be given.
    lines
        The resonances that were found, each at its bias.
    curves
        Those to fit the channel to; see `quick_curves`.
    scale_error
        The relative error that drift and traps leave in the gate's voltage.
    gate_offset
        The standard error of the gate source's offset, in V. It enters the mass and the strain.

    Returns
    -------
    Q as the weighted mean over the lines; the mass (kg) and the strain from the tuning of f0; and
    the channel's parameters in SI units. The gap and the diameter are taken as exact.

    References
    ----------
    Lekas et al., IEEE Transactions on Electron Devices (2015).
    """
    fit = ResonatorFit(card, lines)
    if lines:
        fit = _with_mechanics(fit, gate_offset)
    return _with_current(fit, curves, scale_error) if isinstance(card, ResonatorCard) else fit


def with_flicker(fit: ResonatorFit, levels: Sequence[tuple[float, float]]) -> ResonatorFit:
    """Add the mean of some levels f S/I^2, each with its error, as the card's 1/f amplitude."""
    assert fit.card is not None
    mean, error = points.mean_flicker(*np.transpose(levels))
    amplitude = {"flicker_amplitude": if_determined("flicker_amplitude", mean, error)}
    card = fit.card.replace(flicker_amplitude=max(mean, 0.0))
    return replace(fit, card=card, parameters=fit.parameters | amplitude)
