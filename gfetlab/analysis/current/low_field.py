"""One form for the resistance at low field, wide enough to stand for many kinds of physics.

    R = (L/W) / (e mu N) + R0 + R1 (Nc(0)/Nc)^q + Rj n/t

Here n is the net density and t = (|n|^p + n0^p)^(1/p). The sheet has N = t - b n0 carriers, with
the holes' and the electrons' own mobility. R0 is the constant part of the contacts, together with
the sheet's short-range resistivity. R1 is the part that follows the gate, whose Nc is t with
another n0, and Rj is the junction that one kind of carrier meets at the metal.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.constants import e

from gfetlab.basics.arrays import Array, Mask
from gfetlab.models.chemical_potential import cold_potential
from gfetlab.models.two_carrier import SHARPNESS_RANGE

from .fit_errors import scatter

# Each unknown is of order one, and has these limits. The first two are logarithms of a factor on
# the first guess, the shift is a part of the sweep, and resistances are parts of the least one.
UNKNOWNS = {
    "mobility": (-6.0, 6.0),
    "density": (-6.0, 6.0),
    "shift": (-0.5, 0.5),
    "constant": (0.0, 1.0),
    "asymmetry": (-0.9, 0.9),
    "sharpness": SHARPNESS_RANGE,
    "junction": (-1.0, 1.0),
}
_LOWEST, _HIGHEST = np.array(list(UNKNOWNS.values())).T
_FIRST_CONSTANT = 0.4
MOST_FOLLOWING = 3.5
"""What follows the gate in the contacts is up to so many times their constant part."""
# Nor is it more than so many times the channel's own resistance at the Dirac point.
_MOST_OF_THE_CHANNEL = 1.5
# A long channel's constant part may be the sheet's own short-range resistivity, of up to so many
# ohms per square. What follows the gate is then no more than in poor contacts, in ohm m.
_SHORT_RANGE, _POOR_CONTACTS = 100.0, 1e-2
_MOST_STEPS, _LARGEST_STEP, _LEAST_GAIN, _NUDGE = 25, 0.7, 0.003, 1e-6


class Physics(NamedTuple):
    """What a fit of the form takes as known."""

    detour: float = 0.0
    """b. Among puddles the current takes detours, as if the sheet had fewer carriers. Where it is
    negative, a fixed number of carriers is added to those of a round minimum."""
    puddles: float = 0.0
    """1 if a round minimum's carriers are puddles, which also raise the quantum capacitance."""
    following: float = 0.0
    """R1 over R0."""
    fades_over: float = 1.0
    """The contacts' residual density over the sheet's."""
    fades_as: float = 1.0
    """q: 1 for a strip of graphene, and 1/2 where the number of modes sets the resistance."""


def net_density(capacitance: float, overdrive: Array, puddles: Array | float = 0.0) -> Array:
    """Return electrons minus holes in m^-2, less what the quantum capacitance takes.

    `puddles` is the density in m^-2 of the carriers that puddles and heat leave at neutrality. Far
    out they hold that much of the charge, which the Fermi level then need not rise for.
    """
    size = np.abs(overdrive)
    beyond = overdrive * size / (size + e * puddles / capacitance + 1e-30)
    return np.asarray(capacitance * (overdrive - cold_potential(capacitance, beyond)) / e)


@dataclass(frozen=True)
class LowFieldSweep:
    """A gate sweep through the Dirac point, in SI units."""

    overdrive: Array
    """The gates' distance from about neutrality, at mid-channel."""
    resistance: Array
    capacitance: float
    width: float = 1.0
    length: float = 1.0

    @cached_property
    def guess(self) -> tuple[float, float]:
        """A mobility and a residual density, from the height and the width of the peak."""
        channel = self.resistance - _FIRST_CONSTANT * self.resistance.min()
        net = net_density(self.capacitance, self.overdrive)
        density = float(np.ptp(net) * np.mean(channel > 0.7 * channel.max()) / 2)
        return self.length / self.width / float(e * density * channel.max()), density


@dataclass(frozen=True)
class LowFieldFit:
    """The form's fit under one kind of physics, in SI units."""

    physics: Physics
    unknowns: Array
    mobility: float
    asymmetry: float
    """Electrons are faster than `mobility` by this part of it, and holes slower."""
    constant: float
    puddles: float
    """As `net_density` takes it."""
    residuals: Array
    slopes: Array
    """Of the residuals, by each unknown of `free`."""
    free: tuple[str, ...]

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    def mobility_of(self, side: int) -> float:
        """`side` is -1 for holes, 1 for electrons, and 0 for their mean."""
        return self.mobility * (1 + side * self.asymmetry)

    def relative_error(self, side: int) -> float:
        """Return the relative error of one side's mobility, from the scatter and the misfit."""
        by_name = {"mobility": 1.0, "asymmetry": side / (1 + side * self.asymmetry)}
        response = np.array([by_name.get(name, 0.0) for name in self.free])
        response = response @ np.linalg.pinv(self.slopes.T)
        return scatter(self.residuals, len(self.free)) * float(np.linalg.norm(response))


def _puddles(density: Array, sharpness: Array, detour: Array) -> Array:
    """A pointed minimum, with p = 1, adds its carriers to the gate's, and a round one does not."""
    detour = np.maximum(detour, 0)
    return density * (1 - detour) * np.clip(2 * (sharpness - 1.2 + 2 * detour), 0, 1)


def _misfit(sweep: LowFieldSweep, x: Array, physics: Array) -> Array:
    """`x` is (..., physics, unknown), and the result is (..., physics, point)."""
    detour, with_puddles, following, over, power = physics.T[:, :, None]
    factor, spread, shift, constant, asymmetry, p, junction = np.moveaxis(x, -1, 0)[..., None]
    mobility, density = sweep.guess[0] * np.exp(factor), sweep.guess[1] * np.exp(spread)
    overdrive = sweep.overdrive - shift * np.ptp(sweep.overdrive)
    puddles = with_puddles * _puddles(density, p, detour)
    net = net_density(sweep.capacitance, overdrive, puddles) / density
    induced = np.abs(net) ** p
    total, squares = (1 + induced) ** (1 / p), sweep.length / sweep.width
    unit, least = squares / (e * mobility * density), sweep.resistance.min()
    ohms = unit / (total - detour) / (1 + asymmetry * net / total)
    ohms = ohms + least * (constant + junction * net / total)
    if following.any():
        beyond_the_sheet = MOST_FOLLOWING * (constant * least - _SHORT_RANGE * squares)
        most = np.maximum(beyond_the_sheet, _POOR_CONTACTS / sweep.width)
        most = np.minimum(most, _MOST_OF_THE_CHANNEL * unit / (1 - detour))
        fading = (1 + induced / over**p) ** (-power / p)
        ohms = ohms + np.minimum(following * constant * least, most) * fading
    return np.asarray(ohms / sweep.resistance - 1)


def _solve(sweep: LowFieldSweep, x: Array, physics: Array, free: Mask) -> tuple[Array, ...]:
    """Return the unknowns, residuals and slopes at each row's least squares.

    The rows take Levenberg and Marquardt's steps side by side, since a call of SciPy's solver for
    each would take longer than all the rest of a device's analysis.
    """
    nudges = _NUDGE * np.eye(x.shape[1])[free][:, None, :]
    damping, misfit = np.full((len(x), 1, 1), 1e-4), _misfit(sweep, x, physics)
    for _ in range(_MOST_STEPS):
        slopes = np.moveaxis(_misfit(sweep, x + nudges, physics) - misfit, 0, 1) / _NUDGE
        pull = -(slopes @ misfit[..., None])
        # An unknown that presses against its limit takes no part in the step.
        held = np.where(pull[..., 0] > 0, (x >= _HIGHEST)[:, free], (x <= _LOWEST)[:, free])
        moving = slopes * ~held[..., None]
        stiffness = moving @ moving.transpose(0, 2, 1) + damping * np.eye(len(nudges))
        step = np.linalg.solve(stiffness, pull * ~held[..., None])[..., 0]
        trial = x.copy()
        trial[:, free] += step / np.maximum(np.abs(step).max(axis=1)[:, None] / _LARGEST_STEP, 1)
        trial = np.clip(trial, _LOWEST, _HIGHEST)
        tried = _misfit(sweep, trial, physics)
        before, after = np.sum(misfit**2, axis=1), np.sum(tried**2, axis=1)
        better = (after < before)[:, None]
        x, misfit = np.where(better, trial, x), np.where(better, tried, misfit)
        damping = np.maximum(damping * np.where(better, 0.2, 30.0)[..., None], 1e-9)
        if np.all(np.abs(before - after) < _LEAST_GAIN * before):
            break
    return x, misfit, slopes


def fit_low_field(
    sweep: LowFieldSweep,
    kinds: Collection[Physics],
    held: Collection[str] = (),
    start: LowFieldFit | None = None,
    sharpness: Array | float = 2.0,
) -> list[LowFieldFit]:
    """Fit the module's form to a sweep, once for each kind of physics.

    Parameters
    ----------
    held
        Those of the `UNKNOWNS` that are not fitted: p then stays at `sharpness`, and the
        asymmetry and Rj are 0.
    start
        A fit of the same sweep, from which all of these start.
    sharpness
        Without a `start`, the first guess of p for each kind.

    Notes
    -----
    The relative residuals of the resistance are minimised. The form is empirical, and holds where
    Vds is small beside the gate's range.
    """
    physics, free = np.array(list(kinds)), tuple(name for name in UNKNOWNS if name not in held)
    x = np.zeros((len(physics), len(UNKNOWNS)))
    x[:, 3], x[:, 5] = _FIRST_CONSTANT, sharpness
    if start is not None:
        x[:] = start.unknowns
    # With detours, it takes more carriers to give the same least conductance.
    x[:, 1] += np.log((1 - (start.physics.detour if start else 0.0)) / (1 - physics[:, 0]))
    x, residuals, slopes = _solve(sweep, x, physics, np.isin(list(UNKNOWNS), free))
    mobility, density = (np.array(sweep.guess) * np.exp(x[:, :2])).T
    puddles = physics[:, 1] * _puddles(density, x[:, 5], physics[:, 0])
    constant = x[:, 3] * sweep.resistance.min()
    return [
        LowFieldFit(
            kind,
            x[row],
            float(mobility[row]),
            float(x[row, 4]),
            float(constant[row]),
            float(puddles[row]),
            residuals[row],
            slopes[row],
            free,
        )
        for row, kind in enumerate(kinds)
    ]
