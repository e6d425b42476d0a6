"""The steady motion under a hard drive, by harmonic balance of the full equation.

Where the response folds over in frequency, it is still single-valued in the phase by which the
motion lags the force. So the phase is stepped, and the frequency is solved for.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.models.two_port import Complex

from .drum import Drum
from .membrane import gate_force, membrane, spring_force, stiffness

_HARMONICS = 6
_SAMPLES = 32
_LAGS = np.linspace(0.2, np.pi - 0.2, 61)
_MOST_STEPS = 15
# Drives are raised by this factor at a time, each solution starting from the one before.
_GROWTH = 1.3
_HALVINGS = 7

_ORDERS = np.arange(1, _HARMONICS + 1)
_ANGLES = 2 * np.pi * np.arange(_SAMPLES) / _SAMPLES
# The columns are the mean, then the cosines, then the sines.
_WAVES = np.column_stack(
    [np.ones(_SAMPLES), *(wave(np.outer(_ANGLES, _ORDERS)) for wave in (np.cos, np.sin))]
)
_PROJECT = np.linalg.pinv(_WAVES)
_SLOPE = np.zeros((2 * _HARMONICS + 1,) * 2)
_SLOPE[_ORDERS, _ORDERS + _HARMONICS] = _ORDERS
_SLOPE -= _SLOPE.T
_COSINE, _SINE = 1, 1 + _HARMONICS


@dataclass(frozen=True)
class _Curve:
    """The response at each lag. The motion's fundamental is a pure cosine."""

    amplitude: float
    harmonics: Array
    """The Fourier coefficients of z minus its rest value, in m."""
    ratio: Array
    """The frequency over f0."""

    @property
    def folds(self) -> bool:
        return bool(np.any(np.diff(self.ratio) < 0))


class _Balance:
    def __init__(self, card: Drum, vc: float) -> None:
        # The force is even in Vc, so only its size matters.
        self.card, self.vc, self.rest = card, abs(vc), membrane(card, abs(vc))
        self.peak_per_volt = float(card.q * self.rest.coupling / self.rest.stiffness)
        # A gentle drive is far below any fold, whether the spring or the gate bends the force most.
        scale = min(card.gap, math.sqrt(self.rest.stiffness / card.cubic_stiffness))
        scale *= min(1.0, float(self.rest.stiffness) / card.linear_stiffness)
        self.gentle = min(0.05 * scale / math.sqrt(card.q) / self.peak_per_volt, 0.05 * self.vc)

    def linear(self, amplitude: float) -> _Curve:
        detuning = 1 / (2 * self.card.q * np.tan(_LAGS))
        ratio = np.hypot(1, detuning) - detuning
        harmonics = np.zeros((_LAGS.size, _WAVES.shape[1]))
        harmonics[:, _COSINE] = amplitude * self.peak_per_volt * np.sin(_LAGS) / ratio
        return _Curve(amplitude, harmonics, ratio)

    def solve(self, amplitude: float, near: _Curve) -> _Curve | None:
        """Solve by Newton's method from `near`. Return None if no steady motion is near."""
        card, rest = self.card, self.rest
        harmonics, ratio = near.harmonics * amplitude / near.amplitude, near.ratio.copy()
        gate = self.vc + amplitude * np.cos(_ANGLES + _LAGS[:, None])
        curvature, friction = _SLOPE @ _SLOPE, _SLOPE / card.q
        for _ in range(_MOST_STEPS):
            z, x = rest.z + harmonics @ _WAVES.T, ratio[:, None, None]
            if not (np.all(np.abs(z) < card.gap) and np.all(ratio > 0)):
                return None
            inertia = x**2 * curvature + x * friction
            force = (spring_force(card, z) - gate_force(card, gate, z)) / rest.stiffness
            residual = inertia @ harmonics[..., None] + (force @ _PROJECT.T)[..., None]
            local = stiffness(card, gate, z) / rest.stiffness
            jacobian = inertia + _PROJECT @ (local[..., None] * _WAVES)
            # The first sine stays zero, and the frequency is the unknown in its place.
            jacobian[..., _SINE] = ((2 * x * curvature + friction) @ harmonics[..., None])[..., 0]
            step = np.linalg.solve(jacobian, residual)[..., 0]
            ratio -= step[:, _SINE]
            done = np.abs(step[:, _SINE]).max() * card.q < 1e-5
            step[:, _SINE] = 0
            harmonics -= step
            if done:
                return _Curve(amplitude, harmonics, ratio)
        return None

    def climb(self, highest: float, to_fold: bool) -> tuple[_Curve, float]:
        """Raise the drive by steps. Return the last curve that was reached, and the next drive.

        With `to_fold`, it stops before the first curve that folds.
        """
        amplitude = min(self.gentle, highest)
        curve = self.linear(amplitude)
        while (found := self.solve(amplitude, curve)) and not (to_fold and found.folds):
            curve = found
            if amplitude >= highest:
                break
            amplitude = min(amplitude * _GROWTH, highest)
        return curve, amplitude


@lru_cache(maxsize=1024)
def bistability_onset(card: Drum, vc: float) -> float:
    """Find the least drive at which the drum's response folds over or breaks up.

    Parameters
    ----------
    card
        The drum.
    vc
        The DC voltage from the gate to the channel's middle, in V.

    Returns
    -------
    float
        The peak gate voltage in V. It is infinite where no drive up to |Vc| itself does that, and
        NaN beyond pull-in.

    Notes
    -----
    The full equation of motion is solved by harmonic balance with six harmonics, so the spring's
    stiffening and the gate's softening both count. The onset is bisected to about 0.2 %. The
    damping is taken as linear.
    """
    if np.isnan(membrane(card, vc).z):
        return math.nan
    if vc == 0:
        return math.inf
    balance = _Balance(card, vc)
    below, above = balance.climb(abs(vc), to_fold=True)
    if below.amplitude >= abs(vc):
        return math.inf
    for _ in range(_HALVINGS):
        middle = math.sqrt(below.amplitude * above)
        found = balance.solve(middle, below)
        below, above = (below, middle) if found is None or found.folds else (found, above)
    return above


def driven_compliance(card: Drum, vc: float, amplitude: float, frequency: Array) -> Complex:
    """Return the motion over the force, in m/N, as a rising sweep finds it under a hard drive.

    `vc` and the peak `amplitude` are in V, and `frequency` is in Hz. The method is that of
    `bistability_onset`. Beyond the onset the response jumps where its branch ends.
    """
    linear = membrane(card, vc).compliance(frequency)
    if vc == 0 or amplitude == 0 or np.isnan(linear).any():
        return linear
    balance = _Balance(card, vc)
    curve, rest = balance.climb(amplitude, to_fold=False)[0], balance.rest
    # A rising sweep stays on its branch until that ends, and then jumps.
    seen = curve.ratio >= np.maximum.accumulate(curve.ratio)
    known = curve.ratio[seen] * rest.frequency
    force = rest.coupling * curve.amplitude * np.exp(1j * _LAGS[seen])
    # What the drive adds to the stiffness is smooth, so that is what is interpolated.
    added = force / curve.harmonics[seen, _COSINE] - 1 / rest.compliance(known)
    return 1 / (1 / linear + np.interp(frequency, known, added))


def drive_shift(card: Drum, vc: float, amplitude: float) -> float:
    """Return how far a drive moves the line's top, as a part of its frequency.

    `vc` and the peak `amplitude` are in V. It holds below `bistability_onset`.
    """
    rest = membrane(card, vc)
    at = np.atleast_1d(rest.frequency)
    added = 1 / driven_compliance(card, vc, amplitude, at) - 1 / rest.compliance(at)
    return float(added.real[0] / (2 * rest.stiffness))
