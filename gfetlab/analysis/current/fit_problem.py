"""The least-squares problem behind every fit of the current.

The unknowns are the card's free keys, each on a scale on which it is of order one and acts nearly
linearly, and then the flat-band voltages of groups of sweeps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from gfetlab.basics.arrays import Array, Indices
from gfetlab.models.channel import ChannelCard
from gfetlab.models.two_carrier import SHARPNESS_RANGE

from .curves import Curve
from .systematics import NO_SYSTEMATIC, SystematicError

# Below this part of the typical current, a reading's error no longer shrinks with it.
_SMALL_CURRENT = 0.05
_DERIVATIVE_STEP = 1e-6
# The charge per area, in C/m^2, that a gate can induce over a sweep, from least to most.
_CHARGE_OVER_A_SWEEP = (1e-4, 0.15)
_FARTHEST_FLAT_BAND = 10.0
"""A flat band may move so many widths of the sweep from where the fit starts."""
# A fit ends when a step gains less than this part of the misfit.
_LEAST_GAIN = 3e-3
_MOST_STEPS = 60


@dataclass(frozen=True)
class Scale:
    """Turns a key's value into an unknown and back. `limits` are values, not unknowns."""

    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]
    limits: tuple[float, float]


def _logarithm(low: float, high: float) -> Scale:
    return Scale(np.log, np.exp, (low, high))


def _power(exponent: float, unit: float, low: float, high: float) -> Scale:
    return Scale(
        lambda value: (value / unit) ** exponent, lambda x: unit * x ** (1 / exponent), (low, high)
    )


@dataclass(frozen=True)
class Problem:
    """The points of a fit, and how its vector of unknowns `x` becomes a card and flat bands."""

    points: Curve
    groups: Indices
    """For each point, which of the flat bands it has."""
    base: ChannelCard
    """Holds whatever is not free."""
    free: tuple[str, ...]
    back_ratio: float | None = None
    """Where it is given, the back gate's capacitance follows the gate's by this ratio."""
    flat_band_held: bool = False

    @cached_property
    def volts(self) -> float:
        return voltage_range(self.points)

    @cached_property
    def sigma(self) -> Array:
        """The current in A by which each point's residual is divided."""
        current = self.points.current
        return np.hypot(current, _SMALL_CURRENT * np.median(np.abs(current)))

    @cached_property
    def scales(self) -> list[Scale]:
        ohms = float(np.median(np.abs(self.points.vds / self.points.current)))
        least, most = (min(charge / self.volts, 1.0) for charge in _CHARGE_OVER_A_SWEEP)
        mobility = _logarithm(1e-8, 1e4)
        contact = _power(1, ohms, 0.0, 10 * ohms)
        by_key = {
            "mobility": mobility,
            "hole_mobility": mobility,
            "electron_mobility": mobility,
            "residual_density": _logarithm(1e11, 1e19),
            "back_gate_capacitance": _logarithm(1e-9, 1.0),
            "gate_capacitance": _logarithm(least, most),
            "contact_resistance": contact,
            "hole_contact_resistance": contact,
            "electron_contact_resistance": contact,
            "sharpness": _power(1, 1.0, *SHARPNESS_RANGE),
            "puddle_energy": _power(2, 0.1, 0.002, 5.0),
            "mobility_rolloff": _power(-1, 1.0, 1e-3, 1e3),
            "saturation_velocity": _power(-1, 1e6, 1e3, 1e9),
        }
        return [by_key[key] for key in self.free]

    def unknowns(self, card: ChannelCard, flat_bands: Array) -> Array:
        """Turn a card into unknowns. A key that it lacks starts where it has no effect."""
        unknowns = []
        for key, scale in zip(self.free, self.scales, strict=True):
            value = getattr(card, key)
            unknowns.append(
                scale.forward(np.clip(np.inf if value is None else value, *scale.limits))
            )
        if not self.flat_band_held:
            unknowns.extend(flat_bands / self.volts)
        return np.array(unknowns)

    def flat_bands(self, x: Array) -> Array:
        if self.flat_band_held:
            return np.full(self.groups.max() + 1, self.base.flat_band)
        return self.volts * x[len(self.free) :]

    def card(self, x: Array, systematic: SystematicError = NO_SYSTEMATIC) -> ChannelCard:
        """Turn unknowns into a card. If the rows of `x` are arrays, it stands for several cards."""
        values = {k: s.back(each) for k, s, each in zip(self.free, self.scales, x, strict=False)}
        if systematic.given:
            perturbed_value = getattr(self.base, systematic.key) * (1 + systematic.given)
            values |= self.base.keys_for({systematic.key: perturbed_value})
        if self.back_ratio is not None:
            top = values.get("gate_capacitance", self.base.gate_capacitance)
            values["back_gate_capacitance"] = self.back_ratio * top
        return self.base.replace(**values)

    def swing(self, x: Array) -> Array:
        """Return each point's gate voltage minus its flat-band voltage."""
        return self.points.vgs - self.flat_bands(x)[self.groups]

    def _misfit(
        self, card: ChannelCard, swing: Array, systematic: SystematicError = NO_SYSTEMATIC
    ) -> Array:
        points = self.points
        current = points.current * (1 + systematic.current_gain)
        vds = points.vds + systematic.drain_offset
        near = card.current_near(current, swing + card.flat_band, vds, points.vbs)
        return (near - current) / self.sigma

    def residuals(self, x: Array) -> Array:
        return self._misfit(self.card(x), self.swing(x))

    def perturbed_residuals(self, x: Array, systematic: SystematicError) -> Array:
        flat_bands = self.flat_bands(x)[self.groups]
        swing = systematic.gate(self.points, flat_bands) - flat_bands
        return self._misfit(self.card(x, systematic), swing, systematic)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """Differentiate the residuals by each free key, and by each point's gate voltage."""
        count = len(self.free)
        # One call serves all: row 0 is the present state, and each other row has one nudge.
        nudges = _DERIVATIVE_STEP * np.eye(count + 1, count + 2, 1)[:, :, None]
        card = self.card(x[:count, None, None] + nudges[:count])
        rows = self._misfit(card, self.swing(x) + self.volts * nudges[count])
        slopes = (rows[1:] - rows[0]) / _DERIVATIVE_STEP
        return slopes[:count].T, slopes[count] / self.volts

    def jacobian(self, x: Array) -> Array:
        by_keys, by_gate = self.slopes(x)
        member = self.groups[:, None] == np.arange(x.size - len(self.free))
        return np.hstack([by_keys, -self.volts * by_gate[:, None] * member])

    def bounds(self, x: Array) -> tuple[Array, Array]:
        ends = [sorted(scale.forward(np.array(scale.limits))) for scale in self.scales]
        ends += [[v - _FARTHEST_FLAT_BAND, v + _FARTHEST_FLAT_BAND] for v in x[len(self.free) :]]
        low, high = np.array(ends).T
        return low, high

    def solve(self, start: Array) -> Array:
        if not start.size:
            return start
        found = least_squares(
            self.residuals,
            start,
            self.jacobian,
            self.bounds(start),
            ftol=_LEAST_GAIN,
            xtol=1e-6,
            gtol=1e-10,
            max_nfev=_MOST_STEPS,
        )
        return np.asarray(found.x)


def voltage_range(points: Curve) -> float:
    """Return how far the gate moves against the channel in V, but no less than 0.1 V."""
    return max(float(np.ptp(points.vgs)), float(np.ptp(points.vds)) / 2, 0.1)
