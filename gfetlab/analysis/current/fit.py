"""Fit a model's current to a device's curves: transfer curves, output families, two-gate maps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.basics.arrays import Array, Indices
from gfetlab.models.cards import DEFAULT_MODEL, channel_model
from gfetlab.models.channel import ChannelCard, ChannelPoint
from gfetlab.setup.device import Device

from .curves import Curve, joined
from .fit_errors import perturbations, scatter
from .fit_problem import Problem, voltage_range
from .fit_start import FlatBands, first_guess, group_sweeps
from .stability import Stability, back_gate_ratio
from .systematics import NO_SYSTEMATIC, TRAPS, Budget, SystematicError

LEAST_POINTS = 6
# More than this adds time and no knowledge: long sweeps are thinned, and of many sweeps a sample
# gives the parameters, after which each of the others has its flat band fitted.
_MOST_CURVES, _MOST_POINTS = 24, 2400
_FLAT_BAND_STEPS = 5
# Stand-ins for what the user did not give. What depends on them is not reported.
_UNKNOWN_SIZE = 1e-5
_CHARGE_OVER_A_SWEEP = 0.015
_ELECTROLYTE_CAPACITANCE = 0.02
_NO_SATURATION = 1e9
# With less change of the drain voltage than this, high-field effects look like series resistance.
_HIGH_FIELD = 0.3
# A free gate capacitance is very sensitive to the gate's scale. That is off by at least a source's
# gain error, or by an assumed lag of traps where none was measured.
_GATE_GAIN_ERROR, _UNMEASURED_LAG = 5e-4, 0.005
# The back gate was swept if it moved by this part of the gate's range. The drop across the wiring
# alone moves it by less.
_LEAST_BACK_GATE_RANGE = 0.1
_NUDGE, _SYSTEMATIC_STEP = 1e-4, 1e-3


@dataclass(frozen=True)
class PerturbedFit:
    """The fit after a small perturbation, through which errors reach any derived result.

    `weight` times the change of a result is one independent part of that result's standard error.
    """

    weight: float
    fit: "CurrentFit"


@dataclass(frozen=True)
class CurrentFit:
    """A model's fit to the current of some curves. Its values are in SI units."""

    card: ChannelCard
    """Its flat-band voltage is the mean over the sweeps that pass the Dirac point."""
    shifts: Array
    """Each curve's own flat-band voltage minus the card's."""
    wander: float
    """The rms of the shifts of those curves that pass the Dirac point."""
    free: tuple[str, ...]
    """The keys that were fitted, beside the flat bands."""
    residuals: Array
    """The misfit relative to the current, at the points that were fitted."""
    perturbed_fits: tuple[PerturbedFit, ...] = ()
    systematic: SystematicError = NO_SYSTEMATIC
    """What a perturbed fit takes the data to be off by."""

    def at(self, index: int | Indices, curve: Curve) -> ChannelPoint:
        """Evaluate the model at the points of curve number `index`, or of several curves joined."""
        shift, systematic = self.shifts[index], self.systematic
        vgs = systematic.gate(curve, self.card.flat_band + shift) - shift
        return self.card.operating_point(vgs, curve.vds + systematic.drain_offset, curve.vbs)

    def budget(self, key: str) -> Budget:
        """Return the standard error of one of the card's keys, by cause, in that key's unit."""
        found, here = Budget(), getattr(self.card, key)
        for each in self.perturbed_fits:
            found.add(each.fit.systematic.cause, each.weight * (getattr(each.fit.card, key) - here))
        return found

    def error(self, key: str) -> float:
        return self.budget(key).error


def gate_scale_error(moved: Stability, traps_measured: bool = False) -> float:
    """Return the relative standard error of the effective gate voltage.

    It is what hysteresis and drift imply, but at least 0.5 % for traps that were not measured, or
    else 0.05 % for the source's gain.
    """
    return max(moved.gate_scale_error, _GATE_GAIN_ERROR if traps_measured else _UNMEASURED_LAG)


def fit_current(
    curves: Sequence[Curve],
    device: Device,
    model: str = DEFAULT_MODEL,
    scale_error: float | None = None,
    held: Mapping[str, float] | None = None,
    start: ChannelCard | None = None,
    systematics: Sequence[SystematicError] = (),
) -> CurrentFit | None:
    """Fit a compact model to the drain current of a device's curves.

    Parameters
    ----------
    curves
        Transfer curves, output curves, or both. Their valid points under drain bias are used, at
        the effective gate voltage.
    device
        Gives the sizes and the temperature. Whatever else it states is held, and not fitted.
    model
        The name of a channel model, such as "chemical-potential".
    scale_error
        The relative error of the effective gate voltage. Without it, no errors are worked out.
    held
        Values of further keys of the card that are not fitted.
    start
        A fit to similar curves, which saves the search for starting values.
    systematics
        Other errors that all points share, such as a meter's gain.

    Returns
    -------
    CurrentFit or None
        The card in SI units, each curve's own flat-band voltage, and the perturbed fits that carry
        the errors. None with fewer than six points, or fewer than three more than the model has
        parameters.

    Notes
    -----
    The current's relative residuals are minimised by bounded least squares. Each gate sweep has its
    own flat-band voltage, so that drift and hysteresis do not leak into other parameters.
    High-field parameters are fitted only if |Vds| varies by 0.3 V. Of a large set, 24 curves and
    2400 points give the parameters.

    The errors are linearised. They count correlated residuals as fewer points, and add each
    systematic error. Sizes and a gate capacitance that are not known get stand-ins, and what
    depends on those is not a result: `parameters` decides what is reported. Each model's module
    gives its equations and their source.
    """
    usable = [thinned(curve.select(curve.biased), _MOST_POINTS).trap_corrected for curve in curves]
    filled = [index for index, curve in enumerate(usable) if curve.vgs.size]
    places = np.linspace(0, len(filled) - 1, min(len(filled), _MOST_CURVES)).round().astype(int)
    chosen = [filled[place] for place in places]
    sample = [thinned(usable[index], _MOST_POINTS // len(chosen)) for index in chosen]
    kind = channel_model(model)
    held = kind.keys_for(device.given() | dict(held or {}))
    if sum(curve.vgs.size for curve in sample) < max(LEAST_POINTS, len(kind.FITTED) + 3):
        return None

    problem, bands = _pose(sample, device, kind, held)
    if start is None or bands.guesses is None:
        values, flat_bands = first_guess(problem, bands.guesses)
    else:
        values, flat_bands = {key: getattr(start, key) for key in problem.free}, bands.guesses
    card = problem.base.replace(**values)
    x = problem.solve(problem.unknowns(card, flat_bands))

    fit = _result(problem, bands, x, problem.residuals(x))
    if scale_error is not None:
        systematics = [SystematicError(TRAPS, gate_scale=-scale_error), *systematics]
        fit = replace(
            fit, perturbed_fits=_perturbed_fits(problem, bands, x, fit.residuals, systematics)
        )
    if len(chosen) == len(curves):
        return fit
    return _extended(fit, chosen, usable, len(chosen) < len(filled) and "flat_band" not in held)


def thinned(curve: Curve, most: int) -> Curve:
    """Keep every n-th point of a curve, so that at most `most` are left."""
    stride = math.ceil(curve.vgs.size / most)
    return curve.select(slice(None, None, stride)) if stride > 1 else curve


def _pose(
    curves: list[Curve], device: Device, kind: type[ChannelCard], held: Mapping[str, float]
) -> tuple[Problem, FlatBands]:
    """Decide which keys are free, the values of the others, and which sweeps share a flat band."""
    points = joined(curves)
    size = held.get("width") or held.get("length") or _UNKNOWN_SIZE
    top = min(_CHARGE_OVER_A_SWEEP / voltage_range(points), _ELECTROLYTE_CAPACITANCE)
    values = {"width": size, "length": size, "gate_capacitance": top}
    if isinstance(device.model, kind):
        values |= {key: getattr(device.model, key) for key in kind.HIGH_FIELD}
    if isinstance(device.model, ChannelCard):
        values["back_flat_band"] = device.model.back_flat_band
    if "saturation_velocity" in kind.HIGH_FIELD and not {"width", "length"} <= held.keys():
        # With a stand-in geometry, the field and the mobility that would saturate are false.
        values["saturation_velocity"] = _NO_SATURATION
    base = kind.unchecked(**values | dict(held), temperature=device.temperature)

    high_field = kind.HIGH_FIELD if np.ptp(np.abs(points.vds)) >= _HIGH_FIELD else ()
    free = [key for key in (*kind.FITTED, *high_field, "gate_capacitance") if key not in held]
    ratio = None
    if "back_gate_capacitance" not in held:
        # The Dirac points give the back gate's share best, if two levels of it have one.
        if measured := back_gate_ratio(curves):
            ratio = measured[0]
        elif np.ptp(points.vbs) > _LEAST_BACK_GATE_RANGE * voltage_range(points):
            free.append("back_gate_capacitance")
        elif device.model is not None:
            # Even a back gate that stays put takes its share of the channel's voltage.
            ratio = device.model.gate_capacitances[1] / device.model.gate_capacitances[0]
        base = base.replace(back_gate_capacitance=(ratio or 0.0) * base.gate_capacitance)

    bands = group_sweeps(curves, base, "back_gate_capacitance" not in free)
    groups = np.repeat(bands.group, [curve.vgs.size for curve in curves])
    if "flat_band" in held:
        bands = replace(bands, guesses=np.full(groups.max() + 1, base.flat_band))
    return Problem(points, groups, base, tuple(free), ratio, "flat_band" in held), bands


def _result(
    problem: Problem,
    bands: FlatBands,
    x: Array,
    residuals: Array,
    systematic: SystematicError = NO_SYSTEMATIC,
) -> CurrentFit:
    flat_bands = problem.flat_bands(x)
    anchors, card = flat_bands[bands.anchored], problem.card(x, systematic)
    plain = {key: float(value) for key, value in card if isinstance(value, np.floating)}
    card = card.replace(**plain | {"flat_band": float(anchors.mean())})
    shifts = flat_bands[bands.group] - card.flat_band
    return CurrentFit(
        card, shifts, float(anchors.std()), problem.free, residuals, systematic=systematic
    )


def _perturbed_fits(
    problem: Problem,
    bands: FlatBands,
    x: Array,
    residuals: Array,
    systematics: Sequence[SystematicError],
) -> tuple[PerturbedFit, ...]:
    """Perturb the solution once for each reported unknown, and once for each systematic error."""
    if not x.size:
        return ()
    keys = len(problem.free)
    reported = np.eye(min(keys + 1, x.size), x.size)
    if x.size > keys:
        reported[keys] = np.isin(np.arange(x.size), keys + bands.anchored)
    nudges = [systematic.times(_SYSTEMATIC_STEP) for systematic in systematics]
    changes = np.array([problem.perturbed_residuals(x, nudge) - residuals for nudge in nudges])
    moves, answers = perturbations(
        problem.jacobian(x), scatter(residuals, x.size), reported, changes
    )
    weights = np.maximum(np.abs(moves).max(axis=1) / _NUDGE, 1.0).tolist()
    return tuple(
        PerturbedFit(weight, _result(problem, bands, x + move / weight, residuals))
        for weight, move in zip(weights, moves, strict=True)
    ) + tuple(
        PerturbedFit(1 / _SYSTEMATIC_STEP, _result(problem, bands, x + answer, residuals, nudge))
        for nudge, answer in zip(nudges, answers, strict=True)
    )


def _extended(fit: CurrentFit, chosen: list[int], curves: list[Curve], refit: bool) -> CurrentFit:
    """Extend a fit to the `chosen` curves with a flat-band shift for every curve.

    With `refit` each shift is fitted, and otherwise it is interpolated between the chosen curves'.
    """
    shifts = np.interp(np.arange(len(curves)), chosen, fit.shifts)
    if refit:
        few = [thinned(curve, _MOST_POINTS // _MOST_CURVES) for curve in curves]
        bands = group_sweeps(few, fit.card, "back_gate_capacitance" not in fit.free)
        groups = np.repeat(bands.group, [curve.vgs.size for curve in few])
        problem = Problem(joined(few), groups, fit.card, ())
        guesses = np.array([fit.card.flat_band]) if bands.guesses is None else bands.guesses
        x = problem.unknowns(fit.card, guesses)
        for _ in range(_FLAT_BAND_STEPS):
            slope = -problem.volts * problem.slopes(x)[1]
            pull, stiffness = (
                np.bincount(groups, slope * v) for v in (problem.residuals(x), slope)
            )
            x = x - np.clip(pull / (stiffness + 1e-9), -0.05, 0.05)
        shifts = problem.flat_bands(x)[bands.group] - fit.card.flat_band
    perturbed_fits = [
        replace(each, fit=replace(each.fit, shifts=shifts)) for each in fit.perturbed_fits
    ]
    return replace(fit, shifts=shifts, perturbed_fits=tuple(perturbed_fits))
