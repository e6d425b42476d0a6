"""S-parameter sweeps at several biases, condensed for fitting.

S is smooth in the logarithm of the frequency. So each sweep is replaced by its least-squares
polynomial, read at the Gauss nodes of its own frequencies. Those few values have independent
errors and hold all that the sweep says of the device, and what is left over measures the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache

import numpy as np
import skrf
from numpy.polynomial import legendre

from gfetlab.basics.arrays import Array, Indices, Mask
from gfetlab.models.high_frequency import Bias
from gfetlab.models.two_port import (
    REFERENCE_IMPEDANCE,
    Complex,
    admittance,
    in_series,
    scattering,
)

FEWEST_FREQUENCIES = 16
_NODES = 12
# However quiet its traces, an analyzer drifts by about this much in S from one sweep to the next.
_DRIFT = 1e-4
_COLD = 2e-3
"""A drain voltage below this, in V, is none."""
_NUDGE = 1e-7
_ENTRIES = np.eye(4).reshape(4, 1, 1, 2, 2)


@dataclass(frozen=True)
class Sweeps:
    """The first axis is that of the biases. Matrices have the shape (bias, frequency, 2, 2)."""

    bias: Array
    """Vgs, Vds and Vbs in its columns. They are NaN where a file does not give them."""
    frequency: Array
    s: Complex
    """As measured, in 50 ohm."""
    noise: Array
    """The standard error of each entry's real part, and of its imaginary part."""
    open: Complex
    short: Complex
    """The dummies' S. An ideal one without noise stands for one that was not measured."""
    open_noise: Array
    short_noise: Array

    def __len__(self) -> int:
        return len(self.bias)

    def select(self, chosen: Mask | Indices | slice) -> "Sweeps":
        return Sweeps(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @property
    def vgs(self) -> Array:
        return self.bias[:, 0]

    @property
    def vds(self) -> Array:
        return self.bias[:, 1]

    @property
    def vbs(self) -> Array:
        return self.bias[:, 2]

    @property
    def cold(self) -> Mask:
        """The mask of the sweeps without drain bias."""
        return np.abs(self.vds) < _COLD

    @cached_property
    def jw(self) -> Complex:
        return 2j * np.pi * self.frequency.astype(complex)

    @cached_property
    def pads(self) -> Complex:
        """The admittance of the open dummy."""
        return admittance(self.open)

    @cached_property
    def leads(self) -> Complex:
        """The impedance of the short dummy without its pads."""
        return in_series(REFERENCE_IMPEDANCE**2 * admittance(-self.short), -self.pads)

    @cached_property
    def device(self) -> Complex:
        """The admittance after open-short de-embedding."""
        return in_series(admittance(self.s) - self.pads, -self.leads)

    @cached_property
    def dummy_errors(self) -> Complex:
        """What one standard error of each entry of a dummy does to S, along a new first axis."""

        def measured(sweeps: Sweeps) -> Complex:
            return scattering(sweeps.pads + in_series(self.device, sweeps.leads))

        nudged = (
            replace(self, open=self.open + _NUDGE * _ENTRIES * self.open_noise / _DRIFT),
            replace(self, short=self.short + _NUDGE * _ENTRIES * self.short_noise / _DRIFT),
        )
        changes = np.concatenate([measured(each) - measured(self) for each in nudged])
        return np.asarray(changes * _DRIFT / _NUDGE, complex)

    @cached_property
    def _whitening(self) -> list[tuple[Indices, Complex, Complex]]:
        """The factors of (1 + A A^H)^(-1/2) - 1, for each set of sweeps that share dummies."""
        labels = np.column_stack([self.frequency[:, -1], self.open_noise[:, 0, 0, 0]])
        group = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        found = []
        for members in (np.flatnonzero(group == each) for each in range(group.max() + 1)):
            shared = _by_frequency((self.dummy_errors / self.noise)[:, members])
            axes, sizes, _ = np.linalg.svd(shared, full_matrices=False)
            shrunk = axes * (1 / np.hypot(1, sizes) - 1)[:, None, :]
            found.append((members, shrunk, axes.conj().swapaxes(1, 2)))
        return found

    def weighted(self, misfits: Complex) -> Array:
        """Differences in S, stacked along a first axis, as rows of independent standard scores.

        The dummies' noise is the same at every bias, so it does not average out over them.
        """
        scores = misfits / self.noise
        for members, shrunk, onto_axes in self._whitening:
            change = shrunk @ (onto_axes @ _by_frequency(scores[:, members]))
            own = change.reshape(len(change), len(members), 2, 2, -1)
            scores[:, members] += own.transpose(4, 1, 0, 2, 3)
        return np.ascontiguousarray(scores).view(float).reshape(len(scores), -1)


def _by_frequency(stack: Complex) -> Complex:
    """Reorder (stack, bias, frequency, 2, 2) as (frequency, bias and entry, stack)."""
    return stack.transpose(2, 1, 3, 4, 0).reshape(stack.shape[2], -1, len(stack))


@lru_cache(maxsize=8)
def _gauss_rule(frequencies: bytes) -> tuple[Array, Array]:
    """The nodes, and for each a polynomial that vanishes at the others. These are orthonormal."""
    logs = np.log(np.frombuffer(frequencies))
    x = np.interp(logs, logs[[0, -1]], [-1, 1])
    basis = np.linalg.qr(legendre.legvander(x, _NODES - 1))[0]
    nodes, turn = np.linalg.eigh(basis.T @ (logs[:, None] * basis))
    return np.exp(nodes), basis @ turn


def _at_nodes(frequency: Array, s: Complex) -> tuple[Complex, Array]:
    polynomials = _gauss_rule(frequency.tobytes())[1]
    weights = polynomials.sum(axis=0)[:, None]
    entries = s.reshape(-1, 4)
    projected = polynomials.T @ entries
    left = np.sum(np.abs(entries - polynomials @ projected) ** 2, axis=0)
    noise = np.hypot(np.sqrt(left / (2 * (frequency.size - _NODES))) / weights, _DRIFT)
    return (projected / weights).reshape(1, -1, 2, 2), noise.reshape(1, -1, 2, 2)


def _in_50_ohm(network: skrf.Network) -> Complex:
    if np.any(network.z0 != REFERENCE_IMPEDANCE):
        network = network.copy()
        network.renormalize(REFERENCE_IMPEDANCE)
    return np.asarray(network.s[network.f > 0])


def condensed(
    bias: Bias,
    network: skrf.Network,
    open: skrf.Network | None = None,
    short: skrf.Network | None = None,
) -> Sweeps | None:
    """One two-port with its dummies, which are on its grid. None with too few frequencies."""
    frequency = np.asarray(network.f[network.f > 0], float)
    if frequency.size < FEWEST_FREQUENCIES:
        return None
    s, noise = _at_nodes(frequency, _in_50_ohm(network))
    (s_open, open_noise), (s_short, short_noise) = (
        (0 * s + ideal * np.eye(2), 0 * noise)
        if dummy is None
        else _at_nodes(frequency, _in_50_ohm(dummy))
        for dummy, ideal in ((open, 1), (short, -1))
    )
    nodes = _gauss_rule(frequency.tobytes())[0]
    return Sweeps(np.array([bias]), nodes[None], s, noise, s_open, s_short, open_noise, short_noise)


def together(parts: Sequence[Sweeps]) -> Sweeps:
    names = (each.name for each in fields(Sweeps))
    return Sweeps(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def misfit_of(sweeps: Sweeps, s: Complex) -> Array:
    """The rms of the measured S minus `s` at each bias, over the frequencies and the entries."""
    return np.sqrt(np.mean(np.abs(sweeps.s - s) ** 2, axis=(1, 2, 3)))


def rough_slopes(sweeps: Sweeps) -> tuple[Array, Array]:
    """gm and gds at the terminals, roughly."""
    lowest = np.median(sweeps.device[:, :3, 1, :].real, axis=1)
    return lowest[:, 0], lowest[:, 1]


def chord(sweeps: Sweeps) -> Array:
    """Id/Vds, since Id is close to Vds G(Vgs - Vds/2)."""
    gm, gds = rough_slopes(sweeps)
    return np.maximum(gds + gm / 2, 1e-7)
