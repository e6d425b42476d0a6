"""Gauss-Legendre rules along a channel, in the chemical potential Vc.

The rule is in t, with Vc = scale sinh(t), and is split at neutrality. That crowds the nodes where
the integrands bend, however thick the oxide or low the residual density.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from gfetlab.basics.arrays import Array

MOST_NODES = 16
"""There are at most so many on each side of the split."""

# An accuracy is the number of nodes for a short interval, and of further ones for each unit of t
# that the interval spans.
Accuracy = tuple[float, float]
FINE: Accuracy = (4, 7)
"""For the current, and for variances, whose integrands are the sharpest."""
MEDIUM: Accuracy = (3, 3)
"""For noise: better than 1e-7 for the built-in cards."""
ROUGH: Accuracy = (1.5, 1.5)
"""For fits: far better than any measurement."""


@cache
def unit_rule(count: int) -> tuple[Array, Array]:
    """Return nodes between 0 and 1, and weights that add up to 1."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def running_rule(count: int) -> Array:
    """Return the matrix that turns `unit_rule`'s weighted values into the integral to each node."""
    nodes, weights = unit_rule(count)
    x = 2 * nodes - 1
    integrals = legendre.legval(x, legendre.legint(np.eye(count), lbnd=-1, scl=0.5)).T
    return integrals @ np.linalg.inv(legendre.legvander(x, count - 1)) / weights


def nodes_between(
    one: Array, other: Array, scale: Array | float, accuracy: Accuracy
) -> tuple[Array, Array]:
    """Return Vc at the nodes, along a new first axis, and weights in proportion to dVc.

    The interval's length is left out of the weights, so means hold as it goes to zero.
    """
    ends = np.arcsinh(one / scale), np.arcsinh(other / scale)
    low, span = np.minimum(*ends), np.abs(ends[0] - ends[1])
    widest = np.fmax.reduce(span, axis=None, initial=0.0)
    count = math.ceil(min(accuracy[0] + accuracy[1] * widest, MOST_NODES))
    unit, weights = (each.reshape(-1, *[1] * low.ndim) for each in unit_rule(count))
    # Without a crossing, any split will do, and no node may fall on an end.
    crosses = ends[0] * ends[1] < 0
    share = np.where(crosses, -low / np.where(crosses, span, 1.0), 0.5)
    starts, shares = np.stack([low, low + span * share]), np.stack([share, 1 - share])
    t = starts[:, None] + (span * shares)[:, None] * unit
    weight = shares[:, None] * weights * np.cosh(t)
    return scale * np.sinh(t).reshape(2 * count, *low.shape), weight.reshape(2 * count, *low.shape)
