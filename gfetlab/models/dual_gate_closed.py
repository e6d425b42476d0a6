"""The closed form of Tian et al. (2015): the antiderivatives of its equations 20 and 21.

It differs from the quadrature by up to 5 %, and is kept to compare with the paper. The variable is
t = Vch / (vt ln 4), and each integrand is a sum of fractions 1/(pole + t^2).
"""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy.constants import pi

from gfetlab.basics.arrays import Array

from .channel import K

if TYPE_CHECKING:
    from .dual_gate import DualGateCard

# This is the paper's number, in 1/V. It stands for 1/(2 vt ln 4) at 300 K.
_CROSSOVER = 14.0
_LEAST_POLE_DISTANCE = 1e-3


def _unit(card: DualGateCard) -> float:
    return card.thermal_voltage * float(np.log(4))


def _poles(card: DualGateCard) -> list[float]:
    """Return the poles of the mobility's fall, the saturation velocity and the total charge."""
    floor, width = card.saturation_shape
    charge = (pi * card.thermal_voltage) ** 2 / 3 + card.puddle_energy**2
    squares = card.mobility_rolloff or 0.0, width**2 / floor, charge
    return [square / _unit(card) ** 2 for square in squares]


def objection(card: DualGateCard) -> str | None:
    """Say why the closed form cannot be used with this card, or return None if it can."""
    poles = _poles(card)
    if poles[0] < 1 + _LEAST_POLE_DISTANCE:
        return f"needs a mobility_rolloff above {_unit(card) ** 2:.2g} V^2"
    if any(abs(one / other - 1) < _LEAST_POLE_DISTANCE for one, other in combinations(poles, 2)):
        return "is singular at these values of mobility_rolloff and puddle_energy"
    return None


def _asymmetry(card: DualGateCard) -> float:
    return _CROSSOVER * _unit(card) * (card.hole_mobility - card.electron_mobility)


def _thermal(card: DualGateCard) -> float:
    return float((pi * card.thermal_voltage / _unit(card)) ** 2 / 3)


def mobility(card: DualGateCard, vch: Array) -> Array:
    """Return the mobility in m^2/(V s): equation 10, with the factor Vch that its print lacks."""
    t = vch / _unit(card)
    mobile = (_thermal(card) + t**2) / (_poles(card)[2] + t**2)
    fall = 1 + vch**2 / (card.mobility_rolloff or np.inf)
    return (card.mobility + _asymmetry(card) * t / np.sqrt(1 + t**2) * mobile) / fall


def weighting_factor(card: DualGateCard, vch: Array) -> Array:
    """Return the weighting factor of the quantum capacitance (equation 14), from 1/2 to 1."""
    return (1 + 1 / (1 + (vch / _unit(card)) ** 2)) / 2


def _fractions(t: Array, pole: float, quantum: float) -> tuple[Array, Array]:
    """Integrate J'/(pole + t^2) over t, and the same times t/sqrt(1 + t^2).

    J' is the derivative of the channel's voltage with respect to Vch.
    """
    w, b = 1 + t**2, pole - 1
    s = np.sqrt(w)
    inner = np.arctanh(t / s * np.sqrt(b / pole)) / np.sqrt(b * pole)
    even = 2 * np.arcsinh(t) - (2 * b + 1) * inner + (t / s - inner) / b
    odd = np.log(w + b) - pole * np.log(w / (w + b)) / (2 * b**2) - 1 / (2 * b * w)
    return (
        np.arctan(t / np.sqrt(pole)) / np.sqrt(pole) + quantum * even,
        np.arctan(s / np.sqrt(b)) / np.sqrt(b) + quantum * odd,
    )


def _antiderivatives(card: DualGateCard, vch: Array) -> tuple[Array, Array]:
    """Integrate the current's numerator (20) without its puddles, and its denominator (21)."""
    unit, poles, (floor, width) = _unit(card), _poles(card), card.saturation_shape
    t, quantum = vch / unit, K * unit / (2 * card.capacitance)
    thermal, knee, asymmetry = _thermal(card), (width / unit) ** 2, _asymmetry(card)
    even, odd = zip(*(_fractions(t, pole, quantum) for pole in poles), strict=True)

    w = 1 + t**2
    s = np.sqrt(w)
    plain_even = t + quantum * t * (s + 1 / s) + (thermal - poles[0]) * even[0]
    plain_odd = s + quantum * (w - np.log(s) - 1 / (2 * w)) + (thermal - poles[0]) * odd[0]
    numerator = K / 2 * poles[0] * unit**3 * (card.mobility * plain_even + asymmetry * plain_odd)

    slow_even = ((knee - poles[0]) * even[0] - (knee - poles[1]) * even[1]) / (poles[1] - poles[0])
    slow_odd = sum(
        (knee - pole) * (thermal - pole) / np.prod([p - pole for p in poles if p != pole]) * each
        for pole, each in zip(poles, odd, strict=True)
    )
    scale = poles[0] * unit / (card.saturation_velocity * floor)
    return numerator, scale * (card.mobility * slow_even + asymmetry * slow_odd)


def current(card: DualGateCard, vch_source: Array, vch_drain: Array, voltage: Array) -> Array:
    """Work out the channel's current in the paper's closed form.

    Parameters
    ----------
    card
        A device to which there is no `objection`.
    vch_source, vch_drain
        The paper's Vch at the channel's ends, in V.
    voltage
        The voltage between those ends, in V.

    Returns
    -------
    Array
        The current in A, without the contacts.

    Notes
    -----
    It is drift with velocity saturation, equations 20 and 21, with the puddles' charge at the
    mobility of the channel's middle. One constant in it is the paper's for 300 K.
    """
    source, drain = _antiderivatives(card, vch_source), _antiderivatives(card, vch_drain)
    middle = (vch_source + vch_drain) / 2 / _unit(card)
    puddles = K / 2 * card.puddle_energy**2 * card.mobility / (1 + middle**2 / _poles(card)[0])
    numerator = drain[0] - source[0] + puddles * voltage
    return card.width * numerator / (card.length + np.abs(drain[1] - source[1]))
