"""A single trap's Lorentzian in a spectrum."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from gfetlab.basics.arrays import Array

from .wideband import Wideband

_CORNERS_TRIED = 12
# The deviance that a Lorentzian must save. Chance does that about once in a few thousand.
_LEAST_GAIN = 14.0


@dataclass(frozen=True)
class Lorentzian:
    """S/I^2 = plateau / (1 + (f/corner)^2), beside 1/f noise."""

    corner: float
    plateau: float
    deviance: float


def _hump(data: Wideband, corner: float) -> Array:
    """Return a Lorentzian's f S/I^2 in each group, for a plateau of 1/corner."""
    ratio = data.frequency / corner
    return data.grouped(ratio / (1 + ratio**2))


def _fit_at(data: Wideband, corner: float) -> Lorentzian:
    shapes = np.column_stack([np.ones(data.count.size), _hump(data, corner)])
    amounts = np.maximum(data.solve(shapes)[0], 0)
    return Lorentzian(corner, float(amounts[1] / corner), data.deviance(shapes @ amounts))


def find_lorentzian(data: Wideband, law: Array) -> Lorentzian | None:
    """Look for the Lorentzian of a single trap on top of 1/f noise.

    Parameters
    ----------
    data
        The spectrum, as f S/I^2 in groups.
    law
        The best power law, in the same groups.

    Returns
    -------
    Lorentzian or None
        Its corner in Hz and its plateau S/I^2 in 1/Hz. None unless 1/f noise plus a Lorentzian
        explains the spectrum clearly better than the law does.

    Notes
    -----
    The corner is scanned, and at each the two amounts are fitted by maximum likelihood. For a trap
    with exponential stays, 2 pi corner is the sum of the two rates of switching [1]. Several traps
    with nearby corners look like one.

    References
    ----------
    [1] S. Machlup, J. Appl. Phys. 25, 341 (1954).
    """
    corners = np.geomspace(data.frequency[0] / 4, 2 * data.frequency[-1], _CORNERS_TRIED)
    # A first test with the law's weights is quick, and rules out nearly all spectra.
    sigma = data.sigma(law)
    designs = np.array([[1 / sigma, _hump(data, corner) / sigma] for corner in corners]).mT
    left = np.linalg.norm(
        designs @ np.linalg.pinv(designs) @ (data.level / sigma) - data.level / sigma, axis=1
    )
    if np.sum(((data.level - law) / sigma) ** 2) - left.min() ** 2 < _LEAST_GAIN / 2:
        return None
    best = corners[np.argmin([_fit_at(data, corner).deviance for corner in corners])]
    reach = math.log(corners[1] / corners[0])
    offset = minimize_scalar(
        lambda x: _fit_at(data, best * math.exp(x)).deviance,
        bounds=(-reach, reach),
        options={"xatol": 0.01},
    ).x
    found = _fit_at(data, float(best * math.exp(offset)))
    return found if found.deviance < data.deviance(law) - _LEAST_GAIN else None
