"""A hidden Markov model of two levels under correlated noise, fitted by Baum and Welch's method.

The plain model has white noise on two Gaussian levels, and takes the wandering of 1/f noise for
switching. This one differs from it in two ways:

- The noise of each sample is predicted from the noise that the filter found in earlier ones.
- The hidden state is that between two samples. A sample is a mean over its interval, so one in
  which the trap switched lies anywhere between the levels.

Signals here have a variance near 1. State 0 is the low level, and matrices are (from, to, sample).
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import gammaln, ndtr

from gfetlab.basics.arrays import Array

# The noise is predicted from its running means over these many samples.
_MEMORIES = (1, 3, 10, 40, 200)
_MOST_ROUNDS, _SETTLED = 60, 0.05
# No sample is less likely than this, so that a spike cannot force a switch.
_LEAST_DENSITY = 1e-7
_LEAST_SIGMA, _LEAST_CHANCE, _MOST_CHANCE = 1e-3, 1e-7, 0.45
_TAILS = (3.0, 8.0, 30.0, 1e4)


@dataclass(frozen=True)
class TwoLevels:
    up: float
    down: float
    """With `up`: the chance that the state after a sample differs from that before it."""
    step: float
    sigma: float
    """Of the part of the noise that cannot be predicted."""
    offset: float

    @property
    def dwells(self) -> Array:
        """The mean stay at the low and at the high level, in samples."""
        both = self.up + self.down
        return both / (-math.log1p(-both) * np.array([self.up, self.down]))


@dataclass(frozen=True)
class MarkovFit:
    model: TwoLevels
    likelihood: float
    high: Array
    """The chance that the trap is at the high level, after each sample."""
    switches: float
    """Their expected number."""
    predicted: tuple[Array, Array]
    """What the past predicts of the signal, and of the trap's share in it for a step of 1."""


def _product(first: Array, second: Array) -> Array:
    both = first[:, :1] * second[0] + first[:, 1:] * second[1]
    return np.asarray(both / both.sum(axis=(0, 1)))


def _states_before(matrices: Array) -> Array:
    """Run the forward recursion, and return each state's chance before each sample.

    Neighbouring matrices are multiplied in pairs, so there is no loop over the samples.
    """
    count = matrices.shape[-1]
    states = np.full((2, count), 0.5)
    if count > 1:
        padded = np.concatenate([matrices, matrices[..., -1:]], axis=-1) if count % 2 else matrices
        states[:, ::2] = even = _states_before(_product(padded[..., ::2], padded[..., 1::2]))
        odd = (even[:, None] * padded[..., ::2]).sum(axis=0)[:, : count // 2]
        states[:, 1::2] = odd / odd.sum(axis=0)
    return states


def _running_means(values: Array) -> Array:
    """Each sample's means of the samples before it, with a row for each memory."""
    from scipy.signal import lfilter  # It is slow to import, and few records come this far.

    return np.array(
        [
            lfilter([0, 1 / size], [1, 1 / size - 1], values, zi=[values[:size].mean()])[0]
            for size in _MEMORIES
        ]
    )


def _above_low(model: TwoLevels, signal: Array, predicted: tuple[Array, Array]) -> Array:
    """The signal less its predicted noise, from the low level."""
    return signal - model.offset - predicted[0] + model.step * predicted[1]


def _paths(model: TwoLevels, above: Array) -> tuple[Array, Array]:
    """Return the density of each sample by every way through it, and by each level's steady way."""
    from_level = np.array([above, above - model.step]) / model.sigma
    on_level = np.exp(-(from_level**2) / 2) / (model.sigma * math.sqrt(2 * math.pi))
    between = (ndtr(from_level[0]) - ndtr(from_level[1])) / model.step
    stays = np.exp(-1 / model.dwells)
    # A trap that ends in the state in which it began may have been away meanwhile.
    moves = np.array([[1 - model.up - stays[0], model.up], [model.down, 1 - model.down - stays[1]]])
    steady = stays[:, None] * (on_level + _LEAST_DENSITY)
    matrices = np.maximum(moves, 0)[..., None] * (between + _LEAST_DENSITY)
    matrices[[0, 1], [0, 1]] += steady
    return matrices, steady


def _sample_likelihoods(model: TwoLevels, signal: Array, predicted: tuple[Array, Array]) -> Array:
    matrices, _ = _paths(model, _above_low(model, signal, predicted))
    return np.log((_states_before(matrices)[:, None] * matrices).sum(axis=(0, 1)))


def fit_two_levels(signal: Array, baseline: Array) -> MarkovFit | None:
    """Fit the model by expectation and maximisation, from a guess of the signal's slow part.

    The result is None if one of the levels dies out.

    References
    ----------
    L. R. Rabiner, Proc. IEEE 77, 257 (1989), for the plain model.
    """
    level = signal - baseline
    middle = float(np.mean(np.percentile(level, [0.5, 99.5])))
    for _ in range(3):
        if (is_high := level > middle).all() or not is_high.any():
            return None
        low, high = float(level[~is_high].mean()), float(level[is_high].mean())
        middle = (low + high) / 2
    sigma = max(float(np.std(level - (high - low) * is_high)), 0.1 * (high - low))
    model = TwoLevels(0.03, 0.03, high - low, sigma, low)
    predicted, past = (baseline, np.zeros_like(signal)), _running_means(signal)
    found = None
    for _ in range(_MOST_ROUNDS):
        above = _above_low(model, signal, predicted)
        matrices, steady = _paths(model, above)
        before = _states_before(matrices)
        after = _states_before(matrices.swapaxes(0, 1)[..., ::-1])[:, ::-1]
        density = (before[:, None] * matrices).sum(axis=(0, 1))
        ways = before[:, None] * matrices * after
        total = ways.sum(axis=(0, 1))
        counts = (ways / total).sum(axis=-1)
        earlier, likelihood = found, float(np.log(density).sum())
        switches = float(counts[0, 1] + counts[1, 0])
        found = MarkovFit(model, likelihood, ways[:, 1].sum(axis=0) / total, switches, predicted)
        if earlier and abs(likelihood - earlier.likelihood) < _SETTLED:
            break
        if switches < 2 or counts.sum(axis=1).min() < 2:
            return None
        # The prediction may use only the past, or the likelihood would be no density.
        so_far = before * steady / density
        shrunk = model.step**2 / (model.step**2 + 12 * model.sigma**2)
        part = np.clip(0.5 + shrunk * (above / model.step - 0.5), 0, 1)
        trap = _running_means(so_far[1] + (1 - so_far.sum(axis=0)) * part)
        weights = before * steady * after / total
        model, predicted = _improved(model, signal, past, trap, weights)
        up, down = np.clip(counts[[0, 1], [1, 0]] / counts.sum(axis=1), _LEAST_CHANCE, _MOST_CHANCE)
        model = replace(model, up=float(up), down=float(down))
        if not model.step > _LEAST_SIGMA:
            return None
    return found


def _least_squares(rows: Array, values: Array, weights: Array) -> Array:
    weighted = rows * weights
    return np.asarray(np.linalg.lstsq(weighted @ rows.T, weighted @ values, rcond=1e-12)[0])


def _improved(
    model: TwoLevels, signal: Array, past: Array, trap: Array, weights: Array
) -> tuple[TwoLevels, tuple[Array, Array]]:
    """Fit the noise's prediction, and then the step, to the samples that lie on a level."""
    weight, ones = weights.sum(axis=0) + 1e-300, np.ones_like(signal)
    high = weights[1] / weight
    noise = np.vstack([ones, past - model.step * trap])
    shares = _least_squares(noise, signal - model.step * high, weight)[1:]
    predicted = shares @ past, shares @ trap
    left = np.tile(signal - predicted[0], 2)
    rows = np.array([np.tile(ones, 2), np.r_[-predicted[1], 1 - predicted[1]]])
    offset, step = line = _least_squares(rows, left, weights.ravel())
    sigma = math.sqrt(weights.ravel() @ (left - line @ rows) ** 2 / weight.sum())
    return replace(model, step=step, sigma=max(sigma, _LEAST_SIGMA), offset=offset), predicted


def dwell_errors(fit: MarkovFit, signal: Array) -> Array:
    """Return the relative standard errors of the low and the high dwell time.

    They are from the information matrix, as the outer product of the samples' scores.
    """
    model, nudge = fit.model, 1e-5
    nudged = [
        replace(model, **{name: getattr(model, name) * (1 + nudge)})
        for name in ("up", "down", "step", "sigma")
    ]
    nudged.append(replace(model, offset=model.offset + nudge))
    own, *others = (_sample_likelihoods(each, signal, fit.predicted) for each in [model, *nudged])
    scores = (np.array(others) - own) / nudge
    return np.sqrt(np.diag(np.linalg.pinv(scores @ scores.T))[:2])


def likelihood_without_a_trap(signal: Array) -> float:
    """Return the log-likelihood of noise alone, which is predicted from its past in the same way.

    It may have Student's heavy tails, and a size that wanders, so that spikes and bursts are no
    evidence of a trap.
    """
    rows = np.vstack([np.ones_like(signal), _running_means(signal)])
    squares = (signal - _least_squares(rows, signal, rows[0]) @ rows) ** 2
    lately = _running_means(squares)[-2:].mean(axis=0) + _LEAST_SIGMA**2
    found = []
    for freedom, size in product(_TAILS, (rows[0], lately / lately.mean())):
        scaled, variance = squares / size, max(float(squares.mean()), _LEAST_SIGMA**2)
        for _ in range(8):
            weights = 1 / (freedom + scaled / variance)
            variance = max(float(np.average(scaled, weights=weights)), _LEAST_SIGMA**2)
        peak = gammaln((freedom + 1) / 2) - gammaln(freedom / 2)
        peak -= np.log(math.pi * freedom * variance * size) / 2
        found.append(np.sum(peak - (freedom + 1) / 2 * np.log1p(scaled / (freedom * variance))))
    return float(max(found))
