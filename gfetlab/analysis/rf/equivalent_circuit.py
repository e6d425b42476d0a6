"""A FET's small-signal equivalent circuit at each bias, from its S-parameters."""

from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.models.channel import ChannelCard
from gfetlab.models.charges import gate_share, terminal_charges
from gfetlab.models.two_port import Complex

from .parasitics import FittedParasitics
from .sweeps import Sweeps

ELEMENTS = ("gm", "gds", "cgs", "cgd", "cdg", "cdd")
_ORDER = 4
# The series in j omega is fitted up to where the gate's loss tangent reaches this. A line's is
# omega r C / 12, so the band ends at a third of the frequency of its slowest mode.
_LARGEST_LOSS_TANGENT = 0.3
_FEWEST_NODES = 5
_NUDGE = 1e-3


@dataclass(frozen=True)
class EquivalentCircuits:
    """Each of `ELEMENTS` at each bias, in S or F."""

    values: dict[str, Array]
    errors: dict[str, Array]


def _elements(conductance: Array, capacitance: Array) -> Array:
    """Read the elements off Y = G + j omega C, ordered as `ELEMENTS` along a new first axis."""
    (gg, gd), (dg, dd) = np.moveaxis(capacitance, (-2, -1), (0, 1))
    return np.stack([conductance[..., 1, 0], conductance[..., 1, 1], gg + gd, -gd, -dg, dd])


def _band(y: Complex) -> Array:
    """Which nodes to use. A bipolar transistor's base has a loss at DC, which does not count."""
    gate = y[..., 0, 0]
    loss = np.abs(gate.real - gate.real[:, :_FEWEST_NODES].min(axis=1, keepdims=True))
    numbers = np.arange(y.shape[1])
    last = np.max(numbers * (loss < _LARGEST_LOSS_TANGENT * gate.imag), axis=1, keepdims=True)
    return np.asarray(numbers <= np.maximum(last, _FEWEST_NODES - 1), float)


class _Series:
    """The weighted fit of each entry of Y by a polynomial in j omega with real coefficients."""

    def __init__(self, frequency: Array, weights: Array, order: int) -> None:
        highest = np.max(frequency * (weights[..., 0, 0] > 0), axis=1)
        self._omega = 2 * np.pi * highest[:, None, None]
        powers = (1j * frequency / highest[:, None])[..., None] ** np.arange(order + 1)
        self._weights = weights
        design = self._rows(np.moveaxis(powers, -1, 0)[..., None, None])
        self._design = np.moveaxis(design, 0, -1)
        self._inverse = np.linalg.pinv(self._design)

    def _rows(self, y: Complex) -> Array:
        scores = np.moveaxis(y * self._weights, -3, -1)
        return np.concatenate([scores.real, scores.imag], axis=-1)

    def _coefficients(self, y: Complex) -> Array:
        return np.einsum("...cr,...r->...c", self._inverse, self._rows(y))

    def elements(self, y: Complex) -> Array:
        coefficients = self._coefficients(y)
        return _elements(coefficients[..., 0], coefficients[..., 1] / self._omega)

    def noise(self, y: Complex) -> Array:
        """The elements' standard errors, which are widened where the polynomial does not fit."""
        left = self._rows(y) - np.einsum("...rc,...c->...r", self._design, self._coefficients(y))
        freedom = 2 * np.count_nonzero(self._weights, axis=1) - self._design.shape[-1]
        excess = np.maximum(np.sum(left**2, axis=-1) / freedom, 1)
        variance = np.sum(self._inverse**2, axis=-1) * excess[..., None]
        of_capacitance = variance[..., 1] / self._omega**2
        # Cgs is the sum of two entries, and the signs of the others do not matter.
        return np.sqrt(np.abs(_elements(variance[..., 0], of_capacitance)))


def equivalent_circuits(sweeps: Sweeps, around: FittedParasitics) -> EquivalentCircuits:
    """The six elements of what lies inside the parasitics.

    Parameters
    ----------
    sweeps
        Of any transistor.
    around
        What is removed after the dummies. With none, the elements are those at the terminals.

    Returns
    -------
    EquivalentCircuits
        Their errors hold the noise of the sweeps and the dummies, the parasitics' errors, and the
        change that one more term of the series makes.

    Notes
    -----
    Yi = [[j omega (Cgs + Cgd), -j omega Cgd], [gm - j omega Cdg, gds + j omega Cdd]] are the first
    two terms of the channel's admittance in j omega. The series is fitted to its fourth power,
    so that the channel's own charging resistance does not bend the elements.
    """
    parasitics = around.values
    y = parasitics.inside(sweeps.s, sweeps)
    own_errors = np.eye(4).reshape(4, 1, 1, 2, 2) * sweeps.noise
    errors_of_s = np.concatenate([own_errors, sweeps.dummy_errors])
    changes = (parasitics.inside(sweeps.s + _NUDGE * errors_of_s, sweeps) - y) / _NUDGE
    weights = _band(y)[..., None, None] / np.linalg.norm(changes, axis=0)

    series = _Series(sweeps.frequency, weights, _ORDER)
    found = series.elements(y)
    parts = [series.noise(y), _Series(sweeps.frequency, weights, _ORDER + 1).elements(y) - found]
    for weight, each in around.nudged:
        parts.append(weight * series.elements(each.inside(sweeps.s, sweeps) - y))
    values, errors = (
        dict(zip(ELEMENTS, each, strict=True)) for each in (found, np.linalg.norm(parts, axis=0))
    )
    return EquivalentCircuits(values, errors)


def model_elements(card: ChannelCard, vgs: Array, vds: Array, vbs: Array) -> dict[str, Array]:
    """The same elements of a card's channel, at the voltages of its terminals."""
    point = card.operating_point(vgs, vds, vbs)
    charges = terminal_charges(card, point, vgs, vbs)
    gm = gate_share(card) * (point.g_source - point.g_drain)
    found = gm, point.g_drain, charges.cgs, charges.cgd, charges.cdg, charges.cdd
    return dict(zip(ELEMENTS, found, strict=True))
