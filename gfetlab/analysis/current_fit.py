"""Fit the chemical-potential current to all curves of a device. No starting values are needed.

Each sweep through the Dirac point has a flat-band voltage of its own, so that drift and
hysteresis do not leak into the other parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares, nnls

from ..arrays import Array, Indices
from ..models.channel import ChannelCard, ChannelPoint
from ..models.chemical_potential import ChemicalPotentialCard
from ..recipe import Device
from .curves import Curve, dirac_point, joined
from .stability import back_gate_ratio

LEAST_POINTS = 6
# Stand-ins for what the user did not give. What depends on them is not reported.
_UNKNOWN_SIZE = 1e-5
_CHARGE_OVER_A_SWEEP = 0.015
_LOG_BOUNDS = {
    "mobility": (1e-8, 1e4),
    "residual_density": (1e11, 1e19),
    "gate_capacitance": (1e-7, 1.0),
}
# Below this part of the typical current, a reading's error no longer shrinks with it.
_SMALL_CURRENT = 0.05
_DERIVATIVE_STEP = 1e-6
_LARGEST_EXCURSION = 1.5


@dataclass(frozen=True)
class CurrentFit:
    card: ChannelCard
    """With the mean flat-band voltage."""
    shifts: Array
    """Each curve's own flat-band voltage less the card's."""
    variants: tuple["CurrentFit", ...] = ()
    """The fit moved by one sigma in independent ways: their spread is any result's error."""
    gate_scale: float = 1.0

    def at(self, index: int | Indices, curve: Curve) -> ChannelPoint:
        """The model at the points of curve number `index`, or of several curves joined."""
        swing = curve.vgs - self.shifts[index] - self.card.flat_band
        vgs = self.card.flat_band + self.gate_scale * swing
        return self.card.operating_point(vgs, curve.vds, curve.vbs)

    def error(self, name: str) -> float:
        value = getattr(self.card, name)
        return float(np.linalg.norm([getattr(v.card, name) - value for v in self.variants]))


@dataclass(frozen=True)
class _Problem:
    """The unknowns are log parameters, then the contact resistance and the flat bands, scaled."""

    points: Curve
    sigma: Array
    base: ChannelCard
    logs: tuple[str, ...]
    back_ratio: float | None
    """None where the back gate's capacitance is held, and so does not follow the top gate's."""
    curve_groups: Indices
    point_groups: Indices
    ohms: float
    volts: float

    @property
    def shared(self) -> int:
        return len(self.logs) + 1

    def card(self, x: Array) -> ChannelCard:
        values = dict(zip(self.logs, np.exp(x[: len(self.logs)]).tolist(), strict=True))
        card = self.base.replace(**values, contact_resistance=float(x[len(self.logs)]) * self.ohms)
        if self.back_ratio is None:
            return card
        return card.replace(back_gate_capacitance=self.back_ratio * card.gate_capacitance)

    def evaluate(self, x: Array) -> ChannelPoint:
        vgs = self.points.vgs - self.volts * x[self.shared :][self.point_groups]
        return self.card(x).operating_point(vgs, self.points.vds, self.points.vbs)

    def residuals(self, x: Array) -> Array:
        return (self.evaluate(x).current - self.points.current) / self.sigma

    def jacobian(self, x: Array) -> Array:
        here = self.evaluate(x)
        slopes = np.zeros((self.sigma.size, x.size))
        for index, nudge in enumerate(_DERIVATIVE_STEP * np.eye(self.shared, x.size)):
            slopes[:, index] = (self.evaluate(x + nudge).current - here.current) / _DERIVATIVE_STEP
        slopes[np.arange(self.sigma.size), self.shared + self.point_groups] = -self.volts * here.gm
        return slopes / self.sigma[:, None]

    def bounds(self, size: int) -> tuple[Array, Array]:
        low, high = np.full(size, -np.inf), np.full(size, np.inf)
        low[: len(self.logs)], high[: len(self.logs)] = np.log(
            [_LOG_BOUNDS[n] for n in self.logs]
        ).T
        low[len(self.logs)] = 0.0
        return low, high

    def solve(self, start: Array) -> Array:
        bounds = self.bounds(start.size)
        start = np.clip(start, bounds[0] + 1e-6, bounds[1] - 1e-6)
        found = least_squares(self.residuals, start, self.jacobian, bounds, ftol=1e-6, max_nfev=60)
        return np.asarray(found.x)

    def result(self, x: Array) -> CurrentFit:
        flat_bands = self.volts * x[self.shared :]
        mean = float(flat_bands.mean())
        return CurrentFit(
            self.card(x).replace(flat_band=mean), flat_bands[self.curve_groups] - mean
        )


def fit_current(
    curves: Sequence[Curve], device: Device, gate_scale_error: float | None = None
) -> CurrentFit | None:
    """None with too few points. Errors are worked out only if `gate_scale_error` is given."""
    usable = [curve.select(curve.biased) for curve in curves]
    if sum(curve.vgs.size for curve in usable) < LEAST_POINTS:
        return None
    diracs = [dirac_point(curve) for curve in usable]
    problem = _pose(usable, diracs, device)
    x = problem.solve(_first_guess(problem, usable, diracs))
    fit = problem.result(x)
    if gate_scale_error is None:
        return fit
    variants = [problem.result(moved) for moved in _excursions(problem, x)]
    variants.append(_with_weaker_gate(problem, x, gate_scale_error))
    return replace(fit, variants=tuple(variants))


def _pose(curves: list[Curve], diracs: list[float | None], device: Device) -> _Problem:
    points = joined(curves)
    volts = max(float(np.ptp(points.vgs)), 0.1)
    # A curve without a Dirac point of its own borrows the flat band of the nearest that has one.
    anchors = np.array([i for i, dirac in enumerate(diracs) if dirac is not None] or [0])
    groups = np.abs(np.arange(len(curves))[:, None] - anchors).argmin(axis=1)
    size = device.width or device.length or _UNKNOWN_SIZE
    base = ChemicalPotentialCard(
        width=device.width or size,
        length=device.length or size,
        mobility=1.0,
        gate_capacitance=device.gate_capacitance or min(_CHARGE_OVER_A_SWEEP / volts, 0.02),
        back_gate_capacitance=device.back_gate_capacitance or 0.0,
        residual_density=0.0,
        temperature=device.temperature,
    )
    back_ratio = None
    if device.back_gate_capacitance is None:
        back_ratio = (back_gate_ratio(curves) or (0.0,))[0]
        base = base.replace(back_gate_capacitance=back_ratio * base.gate_capacitance)
    logs = ("mobility", "residual_density", "gate_capacitance")[
        : 2 if device.gate_capacitance else 3
    ]
    return _Problem(
        points=points,
        sigma=np.hypot(points.current, _SMALL_CURRENT * np.median(np.abs(points.current))),
        base=base,
        logs=logs,
        back_ratio=back_ratio,
        curve_groups=groups,
        point_groups=np.repeat(groups, [curve.vgs.size for curve in curves]),
        ohms=float(np.median(np.abs(points.vds / points.current))),
        volts=volts,
    )


def _first_guess(problem: _Problem, curves: list[Curve], diracs: list[float | None]) -> Array:
    """Scan the residual density. Resistance is then linear in the contacts and in 1/mobility."""
    points, base = problem.points, problem.base
    coupling = base.back_gate_capacitance / base.gate_capacitance
    anchored = [
        dirac - curve.vds.mean() / 2 + coupling * curve.vbs.mean()
        for curve, dirac in zip(curves, diracs, strict=True)
        if dirac is not None
    ]
    conductance = np.abs(points.current / points.vds)
    lowest = np.argmin(conductance)
    near = points.vgs[lowest] + coupling * points.vbs[lowest]
    outside = [[near + reach * problem.volts] for reach in (-0.5, -0.1, 0.0, 0.1, 0.5)]
    trials = []
    for flat_bands in np.array([anchored] if anchored else outside):
        vgs = points.vgs - flat_bands[problem.point_groups]
        for density in np.geomspace(1e14, 1e18, 9):
            card = base.replace(residual_density=density)
            channel = points.vds / card.operating_point(vgs, points.vds, points.vbs).current
            design = np.column_stack([np.ones_like(vgs), channel]) * conductance[:, None]
            (contacts, slowness), misfit = nnls(design, np.ones_like(vgs))
            card = card.replace(mobility=1 / max(slowness, 1e-3))
            logs = [np.log(getattr(card, name)) for name in problem.logs]
            trials.append((misfit, [*logs, contacts / problem.ohms, *flat_bands / problem.volts]))
    return np.array(min(trials)[1])


def _excursions(problem: _Problem, x: Array) -> list[Array]:
    """Independent steps of one sigma, whose squares add up to the covariance."""
    residuals = problem.residuals(x)
    count = residuals.size
    # Neighbouring residuals are alike where the model is imperfect, so fewer are independent.
    likeness = np.sum(residuals[1:] * residuals[:-1]) / max(np.sum(residuals**2), 1e-300)
    inflation = np.clip((1 + likeness) / (1 - likeness), 1, max(count / x.size, 1))
    sigma = max(np.sqrt(inflation * np.sum(residuals**2) / max(count - x.size, 1)), 1e-6)
    _, singular, axes = np.linalg.svd(problem.jacobian(x), full_matrices=False)
    steps = axes * np.minimum(sigma / np.maximum(singular, 1e-300), _LARGEST_EXCURSION)[:, None]
    # Turn the steps so that only the first few move the shared parameters or the mean flat band.
    reported = np.column_stack(
        [steps[:, : problem.shared], steps[:, problem.shared :].mean(axis=1)]
    )
    steps = np.linalg.qr(reported)[0].T @ steps
    # Either sign will do: take the one that keeps the contact resistance positive.
    return [x + (step if step[len(problem.logs)] >= 0 else -step) for step in steps]


def _with_weaker_gate(problem: _Problem, x: Array, share: float) -> CurrentFit:
    """The fit if traps had taken `share` of the gate's swing about the flat band."""
    swing = problem.points.vgs - problem.volts * x[problem.shared :][problem.point_groups]
    weaker = replace(
        problem, points=replace(problem.points, vgs=problem.points.vgs - share * swing)
    )
    return replace(weaker.result(weaker.solve(x)), gate_scale=1 - share)
