"""How far a drifting, noisy record moved at given moments.

The record is taken as a drift (a line and a logarithm), a step at each moment, and four kinds of
noise: white, 1/f, a random walk, and a slope that itself wanders. For one mix of these noises and
one response time, the steps follow by generalised least squares. Neither is known, so the result
is the average over a grid of them, each weighted by its restricted likelihood. The error thus
holds the device's 1/f noise, and all that is not known about the drift.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
from scipy.linalg import null_space, solve_triangular
from scipy.ndimage import convolve1d
from scipy.special import expit, fdtrc, gammaln, xlogy

from gfetlab.basics.arrays import Array, Indices

from .kinetics import Binding, Rates

LEAST_READINGS = 3
"""A step needs so many readings on each side."""
# Beyond the fitted terms, so many values must be left to tell how large the noise is.
_LEAST_FREEDOM = 5
_BINS, _LEAST_BINS_BETWEEN = 100, 8
# Each noise's variance over the white noise's, at the spacing of the bins.
_FLICKER = np.logspace(-2, 4, 7)
_WALK = np.logspace(-4, 4, 7)
_WANDER = np.logspace(-7, 3, 6)
# Response times, as parts of the usual time between two steps. A slower one looks like drift.
_RESPONSE_TIMES = np.array([1e-6, *np.geomspace(0.008, 0.25, 9)])
_LOG_DRIFT_TIME = 0.03
# A first step within this part of the record gets relaxations of these multiples of its own time.
_EARLY, _EARLY_RELAXATIONS = 0.1, np.geomspace(0.2, 10, 6)
# Rates are fitted once a step stands so many errors high, and they must gain so much likelihood.
_CLEAR_SIGMAS, _PRICE_OF_RATES, _SURE = 2.0, 3.0, 0.9
_BINS_FOR_RATES, _PARTS = 20, 8
# A pipette or a valve can jolt the signal at each mark, for these parts of the time between two.
# That is fitted if chance would hint at it this seldom, and must then gain so much likelihood.
_DISTURBANCE_TIMES, _HINT, _PRICE_OF_DISTURBANCES = np.geomspace(0.008, 0.15, 20), 0.05, 3.0


@dataclass(frozen=True)
class Steps:
    """The steps of a record, in its own unit."""

    sizes: Array
    covariance: Array
    drift: Array | None = None
    """The drift that was fitted, at each reading."""
    rates: Rates | None = None
    """Only where they describe the record clearly better than one response time does."""
    disturbed: bool = False
    """Whether a passing disturbance at each step was taken out."""


def fit_steps(
    time: Array,
    values: Array,
    moments: Sequence[float],
    restarts: Sequence[float] = (),
    doses: Sequence[float] = (),
) -> Steps | None:
    """Measure the step in a drifting, noisy record at each of some known moments.

    Parameters
    ----------
    time, values
        The record. `time` is in s and rises, and `values` may be in any unit.
    moments
        When the steps begin, in s. There are `LEAST_READINGS` between any two.
    restarts
        When the bias came back after a pause, in s. The record may relax anew after each.
    doses
        The concentration from each moment on, or NaN where the moment is no dose.

    Returns
    -------
    Steps or None
        The steps' final sizes and their covariance. None if the record is too short to tell its
        noise.

    Notes
    -----
    The method is generalised least squares, averaged over noises and response times as the module's
    docstring says. Each step rises as 1 - exp(-t/tau), with one tau for all. A response slower than
    a quarter of the time between two steps cannot be told from drift, and reads low.

    Where a step is clear, the record is also fitted with the rates and the delay of `Binding`. The
    two results are averaged by their probabilities. A step is then the change of the equilibrium,
    also where the next mark came before that was reached.

    A jolt at each moment that fades again, as from a pipette, would make the noise look large and a
    slow response look like drift. Where it is clearly likelier, each moment therefore also gets a
    decaying exponential of its own size, which is no part of the step.
    """
    start, length = time[0], np.ptp(time)
    scaled, at = (time - start) / length, (np.asarray(moments, float) - start) / length
    again = (np.asarray(restarts, float) - start) / length
    firsts = _bin_starts(scaled, np.union1d(at, again))
    relaxations = again.size + _early_relaxation_times(at).size
    if firsts.size - 3 - at.size - relaxations < _LEAST_FREEDOM:
        return None
    record = _Binned(scaled, values, firsts)
    usual = float(np.median(np.diff([*at, 1.0])))
    binding = Binding(at, np.asarray(doses if len(doses) else at * np.nan, float), usual)
    found = _explain(record, binding, again, None)
    # Each round chooses the decay anew, as less of the disturbance passes for noise.
    while (decay := _disturbance_time(record, binding, found)) != found.decay:
        if (other := _explain(record, binding, again, decay)).likelihood <= found.likelihood:
            break
        # A slow response and the disturbance's tail can stand in for each other, so look around.
        around = np.empty(0) if found.decay else _DISTURBANCE_TIMES[-1:4:-3] * usual
        others = [other, *(_explain(record, binding, again, each) for each in around)]
        found = max(others, key=lambda each: each.likelihood)
    slope, offset = np.polyfit(scaled, values - record.size * found.mean @ found.rows, 1)
    return Steps(
        record.size * found.mean[: at.size],
        record.size**2 * found.covariance[: at.size, : at.size],
        offset + slope * scaled + record.size * found.mean[-1] * _log_drift(scaled),
        replace(found.rates, time_unit=length) if found.rates else None,
        found.decay is not None,
    )


@dataclass(frozen=True)
class _Average:
    """The terms of a record, averaged over the mixes of noise and over some designs."""

    mean: Array
    covariance: Array
    weights: Array
    """Of each design."""
    likelihood: float
    """The logarithm of the best design's."""
    noise: Array
    """The covariance of the likeliest mix."""


class _Binned:
    """A record as the means of bins. Slow noise has no variance, so a line is taken out."""

    def __init__(self, time: Array, values: Array, firsts: Indices) -> None:
        self.time, self.firsts = time, firsts
        line = np.column_stack([np.ones(firsts.size), _means(time, firsts)])
        self.beyond = null_space(line.T).T
        self.noises = np.array([self.beyond @ n @ self.beyond.T for n in _noises(time, firsts)])
        data = _means(values, firsts)
        self.size = max(float(np.ptp(data)), 1e-30)
        self.data = data / self.size

    def average(self, designs: Sequence[Array], smoothed: bool = False) -> _Average:
        columns = [np.column_stack([_means(rows, self.firsts), self.data]) for rows in designs]
        both, fits, mixes = self.beyond @ np.array(columns), [], []
        for mix in product([1.0], _FLICKER, _WALK, _WANDER):
            # Rounding can spoil a mix with next to no white noise. Its neighbours then serve.
            with suppress(np.linalg.LinAlgError):
                fits.append(_fit(both, np.tensordot(mix, self.noises, 1)))
                mixes.append(mix)
        likelihood, terms, covariance = (np.concatenate(each) for each in zip(*fits, strict=True))
        weight = np.exp(likelihood - likelihood.max()).reshape(len(fits), -1)
        best = float(likelihood.max() + np.log(weight.sum(axis=0).max()))
        if smoothed:
            # No response is exactly one exponential, so the next response times always have a say.
            weight = convolve1d(weight, [1, 4, 1], mode="nearest")
        weight /= weight.sum()
        mean = weight.ravel() @ terms
        spread = covariance + (terms - mean)[:, :, None] * (terms - mean)[:, None, :]
        noise = np.tensordot(mixes[int(weight.sum(axis=1).argmax())], self.noises, 1)
        return _Average(mean, np.tensordot(weight.ravel(), spread, 1), weight.sum(0), best, noise)


@dataclass(frozen=True)
class _Explained:
    """A record as a sum of `rows`: the steps, any disturbances, the relaxations and the drift."""

    rows: Array
    mean: Array
    covariance: Array
    rates: Rates | None
    likelihood: float
    """Less the price of the rates and of the disturbances."""
    noise: Array
    decay: float | None
    """Of the disturbances, if there are any."""


def _explain(record: _Binned, binding: Binding, restarts: Array, decay: float | None) -> _Explained:
    """Average the fit with one response time and that with the rates of binding."""
    time, count, taus = record.time, binding.moments.size, _RESPONSE_TIMES * binding.usual
    passing = _fading(time, binding.moments, decay) if decay else np.empty((0, time.size))
    price = _PRICE_OF_DISTURBANCES if decay else 0.0

    def terms(tau: float) -> Array:
        return np.insert(_terms(time, binding.moments, restarts, tau), count, passing, axis=0)

    plain = record.average([terms(tau) for tau in taus], smoothed=True)
    rows = terms(tau := float(np.exp(plain.weights @ np.log(taus))))
    clear = np.abs(plain.mean) > _CLEAR_SIGMAS * np.sqrt(np.diag(plain.covariance))
    if not clear[: count + len(passing)].any() or record.data.size < _BINS_FOR_RATES + len(rows):
        likelihood = plain.likelihood - price
        return _Explained(rows, plain.mean, plain.covariance, None, likelihood, plain.noise, decay)
    # Beside a disturbance, the one response time is often that of its edge, and a poor guess.
    guess = float(taus[-1]) if decay else tau
    own, share, rates = _with_kinetics(record, binding, rows[count:], plain, guess)
    apart = np.outer(own.mean - plain.mean, own.mean - plain.mean)
    rows[:count] += share * (binding.rows(time, rates.logarithms) - rows[:count])
    return _Explained(
        rows,
        share * own.mean + (1 - share) * plain.mean,
        share * own.covariance + (1 - share) * (plain.covariance + share * apart),
        rates if share > _SURE else None,
        max(plain.likelihood, own.likelihood - _PRICE_OF_RATES) - price,
        (own if share > 0.5 else plain).noise,
        decay,
    )


def _disturbance_time(record: _Binned, binding: Binding, found: _Explained) -> float | None:
    """Return the decay time of a passing disturbance at each mark, if an F-test hints at one."""
    count, decays = binding.moments.size, _DISTURBANCE_TIMES * binding.usual
    rows = np.delete(found.rows, np.s_[count : 2 * count], axis=0) if found.decay else found.rows
    if (freedom := len(record.beyond) - len(rows) - count) < _BINS_FOR_RATES:
        return None
    whiten = solve_triangular(np.linalg.cholesky(found.noise), record.beyond, lower=True)

    def left(rows: Array) -> float:
        design, data = whiten @ _means(rows, record.firsts), whiten @ record.data
        return float(np.sum((data - design @ np.linalg.lstsq(design, data)[0]) ** 2)) + 1e-300

    each = [left(np.vstack([rows, _fading(record.time, binding.moments, t)])) for t in decays]
    chance = fdtrc(count, freedom, max(left(rows) / min(each) - 1, 0) * freedom / count)
    return float(decays[np.argmin(each)]) if chance < _HINT else None


def _with_kinetics(
    record: _Binned, binding: Binding, others: Array, plain: _Average, tau: float
) -> tuple[_Average, float, Rates]:
    """Fit the rates and the noise in turn. Return the terms, their probability, and the rates."""
    # The search sees each bin as a few parts, so that its cost does not grow with the record.
    counts = np.diff([*record.firsts, record.time.size])
    parts = np.unique(record.firsts + np.outer(np.arange(_PARTS), counts) // _PARTS)
    time, sizes = _means(record.time, parts), np.diff([*parts, record.time.size])
    owner = np.searchsorted(record.firsts, parts, "right") - 1
    to_bins = (owner == np.arange(counts.size)[:, None]) * sizes / counts[:, None]
    fixed, found, rates = _means(others, record.firsts), plain, None
    for _ in range(2):
        whiten = solve_triangular(np.linalg.cholesky(found.noise), record.beyond, lower=True)
        seen = whiten @ to_bins, whiten @ fixed, whiten @ record.data
        rates, scatter = binding.fit(time, *seen, tau, rates)
        found = record.average([np.vstack([binding.rows(record.time, rates.logarithms), others])])
    assert rates is not None
    share = float(expit(found.likelihood - plain.likelihood - _PRICE_OF_RATES))
    return replace(found, covariance=found.covariance + scatter), share, rates


def _means(rows: Array, firsts: Indices) -> Array:
    """Average the last axis over the bins that begin at `firsts`, and make it the first."""
    return (np.add.reduceat(rows, firsts, axis=-1) / np.diff([*firsts, rows.shape[-1]])).T


def _log_drift(time: Array) -> Array:
    return np.log1p(time / _LOG_DRIFT_TIME)


def _terms(time: Array, moments: Array, restarts: Array, response_time: float) -> Array:
    """Make a row for each step, one for each relaxation, and the logarithmic drift last."""
    steps = -np.expm1(-np.maximum(time - moments[:, None], 0) / response_time)
    early = np.exp(-time / _early_relaxation_times(moments)[:, None])
    return np.vstack([steps, _fading(time, restarts, response_time), early, _log_drift(time)])


def _early_relaxation_times(moments: Array) -> Array:
    """Soon after the bias is applied, traps still relax, and could pass for a slow response."""
    return _EARLY_RELAXATIONS * moments[0] if moments[0] < _EARLY else np.empty(0)


def _fading(time: Array, moments: Array, decay: float) -> Array:
    since = time - moments[:, None]
    return np.asarray(np.exp(-np.maximum(since, 0) / decay) * (since >= 0))


def _bin_starts(time: Array, breaks: Array) -> Indices:
    """Cut a record into bins. None holds a break, and they are narrowest beside one."""
    edges = np.unique([0, *np.searchsorted(time, breaks), time.size])
    count = max(_BINS // (edges.size - 1), _LEAST_BINS_BETWEEN)
    places = (1 - np.cos(np.pi * np.arange(count) / count)) / 2
    starts = [
        np.arange(a, b) if b - a <= count else a + (places * (b - a)).astype(np.intp)
        for a, b in pairwise(edges)
    ]
    return np.unique(np.concatenate(starts))


def _noises(time: Array, firsts: Indices) -> list[Array]:
    """Return the covariance of the bins' means for white, 1/f, walking and wandering noise.

    Each but the first is defined only up to a constant and a line.
    """
    counts, gaps = np.diff([*firsts, time.size]), np.diff(time)
    # A reading stands for the time up to halfway to its nearer neighbour.
    reach = np.maximum(np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)), 1e-7) / 2
    lasts = firsts + counts - 1
    low, high = (firsts.size * (time[i] + s * reach[i]) for i, s in ((firsts, -1), (lasts, 1)))
    lags = np.abs([a[:, None] - b for a, b in product((high, low), (low, high))])
    signs, areas = np.array([1, -1, -1, 1]), np.outer(high - low, high - low)
    # At a lag h the covariance is -ln|h| for 1/f noise, and -|h| for a random walk. Averaging it
    # over two bins integrates it twice.
    flicker, walk = (
        np.tensordot(signs, each, 1) / areas
        for each in (0.75 * lags**2 - xlogy(lags**2, lags) / 2, -(lags**3) / 6)
    )
    middle = (low + high) / 2
    return [np.diag(counts.mean() / counts), flicker, walk, np.abs(middle[:, None] - middle) ** 3]


def _fit(both: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Return the restricted log-likelihood, the terms and their covariance for each design.

    `both` is (design, bin, column), with the data as the last column.
    """
    designs, count, width = both.shape
    root = np.linalg.cholesky(noise)
    white = solve_triangular(root, np.hstack(list(both)), lower=True, check_finite=False)
    factor = np.asarray(np.linalg.qr(white.reshape(count, designs, width).swapaxes(0, 1), "r"))
    diagonal = np.maximum(np.abs(np.diagonal(factor, axis1=1, axis2=2)), 1e-150)
    inverse, freedom = np.linalg.inv(factor[:, :-1, :-1]), count - width + 1
    # The noise's overall size is integrated out, which leaves Student's distribution.
    likelihood = -np.log(np.diag(root)).sum() - np.log(diagonal[:, :-1]).sum(axis=1)
    # With this, designs of different widths compare, for terms as large as the record's range.
    likelihood += gammaln(freedom / 2) - freedom / 2 * np.log(np.pi)
    variance = diagonal[:, -1, None, None] ** 2 / (freedom - 2)
    return (
        likelihood - freedom * np.log(diagonal[:, -1]),
        (inverse @ factor[:, :-1, -1:])[..., 0],
        variance * inverse @ inverse.swapaxes(1, 2),
    )
