"""The white floor of a spectrum that comes without a bench."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from gfetlab.basics.arrays import Array, Mask

_GROUPS, _LEAST_BINS = 20, 12
# A fitted floor is removed if it stands so many errors above zero. A lower one is only an error.
_SIGMAS = 2.5
_WORST_CHI_SQUARE, _EXPONENT_SLACK = 3.0, 0.1
# The fit goes below the level's band, where it would otherwise span less than this factor.
_LEAST_SPAN = 30.0
# The exponents of real devices lie about this far from 1.
_EXPONENT_SPREAD = 0.15


def white_floor(
    frequency: Array, values: Array, weights: Array, correlated: float
) -> tuple[float, float]:
    """Find the white floor under a 1/f spectrum, from the spectrum alone.

    Parameters
    ----------
    frequency, values
        The spectrum, in Hz and in any unit squared per Hz, without its lines.
    weights
        For each bin, its weight in the mean over the level's band. They sum to 1.
    correlated
        The relative variance of a mean of bins times their number, as from `bin_variance`.

    Returns
    -------
    floor, error
        In the unit of `values`. The floor is 0 if none can be seen, and the error then says how
        high a one may be hidden.

    Notes
    -----
    Where the spectrum is level over a decade, the floor is that plateau minus the tail of the 1/f
    noise, and the size of that tail counts as an error. Otherwise a power law plus a constant is
    fitted, as in `meter_floor`. Its constant is removed if it is 2.5 errors above zero, which finds
    a floor whose corner lies beyond the spectrum's end. One that is not white is not recognised.
    """
    lowest = float(frequency[weights > 0][0])
    above = frequency >= lowest
    if (found := _plateau(frequency[above], values[above], correlated)) is None:
        used = frequency >= min(lowest, frequency[-1] / _LEAST_SPAN)
        return _fitted(frequency[used], values[used], weights[used] > 0, correlated)
    plateau = np.flatnonzero(above)[found]
    # What the plateau holds is the floor, and the tail of the 1/f noise.
    flat, tail = values[plateau], np.mean(1 / frequency[plateau])
    share = min(float(weights @ frequency * tail), 0.5)
    floor = max(float(flat.mean() - weights @ (frequency * values) * tail) / (1 - share), 0.0)
    floor = float(flat.mean()) if share == 0.5 else floor
    return floor, math.hypot(floor * math.sqrt(correlated / flat.size), flat.mean() - floor)


def meter_floor(
    frequency: Array, values: Array, passed: Array, correlated: float
) -> tuple[float, float]:
    """The white density that a meter's readings hold beside 1/f noise, with its standard error.

    Parameters
    ----------
    frequency, values, passed
        In Hz; the density, already divided by the meter's response; and that response |H|^2.
    correlated
        The relative variance of a mean of many bins, times their number.

    Returns
    -------
    The constant of a fit of A f^-exponent |H|^2 plus a constant to the undivided density. It holds
    the meter's own noise and the device's aliases, which are nearly flat. Readings always have
    both, so it is given however small. A short record cannot tell it from an exponent below 1, so
    that is taken as 1 +- 0.15 before the fit, and the error includes this.
    """
    found = _law_and_floor(frequency, values, passed, correlated)
    return (found.floor, found.error) if found else (0.0, 0.0)


@dataclass(frozen=True)
class _LawAndFloor:
    floor: float
    error: float
    exponent: float
    reduced_chi_square: float


def _law_and_floor(
    frequency: Array, values: Array, passed: Array, correlated: float
) -> _LawAndFloor | None:
    edges = np.geomspace(frequency[0], frequency[-1], _GROUPS)[1:-1]
    _, group, count = np.unique(np.digitize(frequency, edges), False, True, True)
    scale = float(np.median(values * passed))
    if count.size < 4 or not scale > 0:
        return None
    means = np.bincount(group, values * passed) / count / scale
    relative, middle = np.sqrt(correlated / count), float(np.median(frequency))

    def misfit(x: Array) -> Array:
        law = np.exp(x[0]) * (frequency / middle) ** -x[1] * passed
        ratio = np.maximum(means / (np.bincount(group, law + x[2]) / count), 1e-9)
        # These are the deviances of gamma variables. Plain ratios would read the model high.
        deviance = np.sign(ratio - 1) * np.sqrt(2 * np.abs(ratio - 1 - np.log(ratio))) / relative
        return np.append(deviance, (x[1] - 1) / _EXPONENT_SPREAD)

    found = least_squares(misfit, [-0.5, 1.0, 0.3], bounds=([-20, 0.3, 0.0], [20, 3.0, np.inf]))
    error = math.sqrt(np.linalg.pinv(found.jac.T @ found.jac)[2, 2])
    # The solver only approaches its bound, and a floor that has stopped there is none.
    floor = float(found.x[2]) if found.x[2] > 1e-3 * min(error, 1.0) else 0.0
    misfits = 2 * float(found.cost) / (count.size - 2)
    return _LawAndFloor(scale * floor, scale * error, float(found.x[1]), misfits)


def _fitted(frequency: Array, values: Array, band: Mask, correlated: float) -> tuple[float, float]:
    """Fit a power law plus a constant, for a record that ends before its spectrum is level."""
    if frequency.size < _LEAST_BINS or frequency[-1] < 10 * frequency[0] or not values.all():
        return 0.0, 0.0
    found = _law_and_floor(frequency, values, np.ones_like(values), correlated)
    if found is None or found.reduced_chi_square > _WORST_CHI_SQUARE:
        return 0.0, 0.0
    # Aliasing also lifts the top. A band that is 1/f only with its floor is left as it is.
    plain = -np.polyfit(np.log(frequency[band]), np.log(values[band]), 1)[0]
    if abs(found.exponent - 1) > abs(plain - 1) + _EXPONENT_SLACK:
        return 0.0, 0.0
    error = found.error * math.sqrt(max(found.reduced_chi_square, 1.0))
    return (found.floor, error) if found.floor > _SIGMAS * error else (0.0, found.floor)


def _plateau(frequency: Array, values: Array, correlated: float) -> Mask | None:
    """Mark the upper half of the lowest decade over which the spectrum is level.

    Near the top of the spectrum, half a decade will do.
    """
    x = np.log10(frequency)
    for start in [*np.arange(x[0], x[-1] - 0.5, 0.25), x[-1] - 0.5]:
        inside = (x >= start) & (x <= start + 1)
        lower = inside & (x < (start + min(start + 1, x[-1])) / 2)
        upper = inside & ~lower
        if min(lower.sum(), upper.sum()) < 3:
            continue
        apart = math.log(frequency[upper].mean() / frequency[lower].mean())
        slope = np.log(values[upper].mean() / values[lower].mean()) / apart
        error = math.sqrt(correlated * (1 / lower.sum() + 1 / upper.sum())) / apart
        if abs(slope) < 0.2 and abs(slope) + 2 * error < 0.4:
            return upper
    return None
