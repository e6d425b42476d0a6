"""The frequency and loaded Q of a line in one complex trace, a peak or a notch alike.

The model is exp(-jw delay) (B0 + B1 (x - 1) + C/(1 - x^2 + jx/Q)), with x = f/f0. Points are
weighted by the line's own shape, as in NPL's report MAT 58 (Gregory), so that the wings, where
the background is least like the model, count least. But where a sweep is wide and the whole model
leaves only white noise, all points count alike, which is more precise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import skrf
from numpy.typing import ArrayLike
from scipy.optimize import least_squares, minimize_scalar

from gfetlab.basics.arrays import Array
from gfetlab.errors import InputError
from gfetlab.models.two_port import Complex

from .line_search import Guess, background_delay, guesses

FEWEST_POINTS = 12
_GUESSES_TRIED = 4
_WINDOW = 6.0
"""A line is fitted over so many of its widths on either side."""
_WIDE = 5.0
_LOWEST_Q = 2.0
_POINTS_IN_A_WIDTH = 2.0
# In units of the noise's variance: what a line must explain, and what a further term must.
# Noise alone reaches about 15 for a line at its best place and width.
_LINE_EVIDENCE = 30.0
_TERM_EVIDENCE = _GUESS_EVIDENCE = 12.0
# No analyzer resolves a smaller part of its reading.
_ROUNDING = 1e-6
_LARGEST_MISFIT = 0.12
_NOTABLE_MISFIT = 0.03
# A ripple has four terms and a free period. Noise alone explains this much once in a thousand.
_RIPPLE_EVIDENCE = 28.0
_MOST_RIPPLES, _NUDGE = 16, 1e-5


@dataclass(frozen=True)
class ResonanceLine:
    """A fitted resonance: its frequency f0 in Hz, its loaded Q, and their standard errors."""

    frequency: float
    q: float
    delay: float
    """In s. It trades off against the slope, so it is no measure of the cables."""
    background: complex = 0j
    """B0, at the line."""
    slope: complex = 0j
    """B1."""
    amplitude: complex = 0j
    """What the line adds at f0: the diameter of its circle."""
    frequency_error: float = 0.0
    q_error: float = 0.0
    noise: float = 0.0
    """The trace's rms noise."""
    misfit: float = 0.0
    """The rms residual beyond the noise, over the diameter."""

    @property
    def width(self) -> float:
        """The full width at half power, in Hz."""
        return self.frequency / self.q

    @property
    def distorted(self) -> bool:
        return self.misfit > _NOTABLE_MISFIT

    def shapes(self, frequency: Array) -> Complex:
        """Return the columns that background, amplitude and slope multiply."""
        x = frequency / self.frequency
        turn = np.exp(-2j * np.pi * (frequency - self.frequency) * self.delay)
        line = 1j / (self.q * (1 - x) * (1 + x) + 1j * x)
        return turn[:, None] * np.column_stack([np.ones_like(line), line, x - 1])

    def at(self, frequency: Array) -> Complex:
        return self.shapes(frequency) @ np.array([self.background, self.amplitude, self.slope])

    def window(self, frequency: Array) -> slice:
        """Select the rising frequencies that lie within six widths of the line."""
        reach = _WINDOW * self.width
        low, high = np.searchsorted(frequency, [self.frequency - reach, self.frequency + reach])
        return slice(low, high)


@dataclass(frozen=True)
class Resonance:
    frequency: Array
    trace: Complex
    line: ResonanceLine | None
    reason: str | None = None
    """Why there is no line."""


def resonance_in(network: skrf.Network) -> Resonance:
    """Fit the resonance in S21 of a two-port, or in the reflection of a one-port."""
    return fit_resonance(network.f, network.s[:, -1, 0])


def fit_resonance(frequency: ArrayLike, trace: ArrayLike) -> Resonance:
    """Find the strongest resonance in a complex trace, and fit its frequency and loaded Q.

    Parameters
    ----------
    frequency
        In Hz, in any order. Repeated frequencies are averaged.
    trace
        A complex response, such as S21, with a peak or a notch.

    Returns
    -------
    Resonance
        The sorted trace, and either the line with its standard errors or the reason why there is
        none.

    Notes
    -----
    The model, which the module's docstring gives, is fitted within six widths of the line, with
    weights as in [1]. A delay and a sloping background are kept only where they clearly lower the
    residual, and the effect of a term that was dropped is added to the errors. So is that of a
    cable's ripple, where the residual shows one.

    It holds for one linear resonance with Q above 2 that lies whole inside the sweep, with at least
    two points in its width. A line that the model misses by 12 % of its diameter is refused.

    References
    ----------
    [1] A. P. Gregory, Q-factor measurement by using a vector network analyser, NPL Report MAT 58.
    """
    f = np.asarray(frequency, float)
    s: Complex = np.asarray(trace, complex)
    if f.ndim != 1 or f.shape != s.shape:
        raise InputError("A trace needs one complex value for each frequency.")
    known = np.isfinite(f) & np.isfinite(s) & (f > 0)
    # Sweeps that repeat a frequency are averaged.
    f, place, counts = np.unique(f[known], return_inverse=True, return_counts=True)
    sums: Complex = np.zeros(f.size, complex)
    np.add.at(sums, place, s[known])
    s = (sums / counts).astype(complex)
    if f.size < FEWEST_POINTS:
        reason = f"a fit needs {FEWEST_POINTS} frequencies, and the trace has {f.size}"
        return Resonance(f, s, None, reason)
    # Second differences hold six times the noise's variance, and next to nothing of a line.
    level = s * np.exp(2j * np.pi * f * background_delay(f, s))
    variance = min(np.median(np.abs(np.diff(v, 2)) ** 2) for v in (s, level)) / (6 * np.log(2))
    least = _GUESS_EVIDENCE * max(variance, (_ROUNDING * np.abs(s).max()) ** 2)
    reasons = []
    for guess in [each for each in guesses(f, s) if each.power > least][:_GUESSES_TRIED]:
        found = _examine(f, s, guess)
        if isinstance(found, ResonanceLine):
            return Resonance(f, s, found)
        reasons.append(found)
    return Resonance(f, s, None, reasons[0] if reasons else _NO_LINE)


_NO_LINE = "no resonance stands out from the noise and the smooth background"


@dataclass(frozen=True)
class _Fit:
    line: ResonanceLine
    residual: Complex
    """The trace minus the line, without weights."""
    cost: float
    terms: int

    @property
    def variance(self) -> float:
        return float(np.mean(np.abs(self.residual) ** 2))

    @property
    def noise(self) -> float:
        """The rms of the residual's part that changes from point to point."""
        return float(np.sqrt(np.mean(np.abs(np.diff(self.residual)) ** 2) / 2))

    @property
    def excess(self) -> float:
        """The rms of the residual's smooth part, minus what chance gives once in many thousands."""
        chance = 3 / np.sqrt(self.residual.size)
        return float(np.sqrt(max(self.variance - self.noise**2 * (1 + chance), 0.0)))


def _examine(frequency: Array, trace: Complex, guess: Guess) -> ResonanceLine | str:
    """Fit a line from one guess, or say why there is none."""
    line = ResonanceLine(guess.frequency, guess.frequency / guess.width, guess.delay)
    # The window and the weights follow the line, so it is fitted until they have settled.
    for _ in range(3):
        f, s = frequency[line.window(frequency)], trace[line.window(frequency)]
        if f.size < FEWEST_POINTS:
            return _NO_LINE
        fit = _fit(f, s, _weights(f, line), line, delayed=True, sloped=False)
        line, before = fit.line, line
        if line.q < _LOWEST_Q / 2 or not frequency[0] < line.frequency < frequency[-1]:
            break
        if abs(line.q / before.q - 1) + abs(line.frequency - before.frequency) / line.width < 0.02:
            break
    wide = f[-1] - f[0] > _WIDE * line.width
    if wide:
        fit = _fit(f, s, np.ones(f.size), line, delayed=True, sloped=True)
    if not wide or fit.excess:
        fit = _simplest(f, s, line)
    explained = _smooth_cost(f, s) - fit.variance * f.size
    faint = abs(fit.line.amplitude) < _ROUNDING * np.abs(s).max()
    if faint or explained <= _LINE_EVIDENCE * fit.variance:
        return _NO_LINE
    line = replace(fit.line, noise=fit.noise, misfit=fit.excess / abs(fit.line.amplitude))
    low, high = line.frequency - line.width / 2, line.frequency + line.width / 2
    if line.q < _LOWEST_Q or line.misfit > _LARGEST_MISFIT:
        return "no resonance: the trace varies, but not with the shape of one line"
    if low < frequency[0] or high > frequency[-1]:
        return "no resonance lies whole inside the sweep; if there is one, widen the sweep"
    if np.count_nonzero((low <= f) & (f <= high)) < _POINTS_IN_A_WIDTH:
        return "no resonance is resolved; if there is one, sweep it with closer points"
    return _allowing_for_ripple(f, s, line)


def _allowing_for_ripple(f: Array, s: Complex, line: ResonanceLine) -> ResonanceLine:
    """Widen the errors by how far a cable's ripple, if the residual shows one, has moved the line.

    The fit has taken up a part of the ripple, so each trial period is fitted together with small
    changes of all the line's own terms.
    """
    model, shapes, x = line.at(f), line.shapes(f), f / line.frequency
    nudged = (
        replace(line, frequency=line.frequency + _NUDGE * line.width),
        replace(line, q=line.q * (1 + _NUDGE)),
    )
    slopes = [(each.at(f) - model) / _NUDGE for each in nudged]
    own = np.array([*slopes, 1j * (x - 1) * model, *shapes.T, *(1j * shapes.T)])
    basis, sizes, turn = np.linalg.svd(own.view(float).T, full_matrices=False)
    kept = sizes > _ROUNDING * sizes[0]
    basis, to_terms = basis[:, kept], turn[kept].T / sizes[kept]

    def beyond(values: Complex) -> Array:
        real = np.ascontiguousarray(values).view(float)
        return np.asarray(real - real @ basis @ basis.T)

    cycles = np.arange(0.5, min(_MOST_RIPPLES, f.size / 4), 0.25)
    echo = np.exp(-2j * np.pi * cycles[:, None] * (f - f[0]) / np.ptp(f))
    ripples = model * np.stack([echo, 1j * echo, echo.conj(), 1j * echo.conj()], axis=1)
    rows, left = beyond(ripples), beyond(s - model)
    amounts = (np.linalg.pinv(rows @ rows.mT) @ (rows @ left)[..., None])[..., 0]
    explained = np.sum(amounts * (rows @ left), axis=1)
    best = int(np.argmax(explained))
    variance = (left @ left - explained[best]) / (left.size - basis.shape[1] - 4)
    if explained[best] <= _RIPPLE_EVIDENCE * max(variance, np.abs(_ROUNDING * s).max() ** 2):
        return line
    moved = to_terms @ basis.T @ (s - model - amounts[best] @ ripples[best]).view(float)
    return replace(
        line,
        frequency_error=math.hypot(line.frequency_error, moved[0] * line.width),
        q_error=math.hypot(line.q_error, moved[1] * line.q),
    )


def _weights(f: Array, line: ResonanceLine) -> Array:
    return 1 / np.hypot(1, 2 * (f - line.frequency) / line.width)


def _simplest(f: Array, s: Complex, start: ResonanceLine) -> _Fit:
    """Fit with a delay, and then a slope, and keep each only if it clearly lowers the residual."""
    weights = _weights(f, start)
    fits = [
        _fit(f, s, weights, replace(start, delay=0.0), delayed=False, sloped=False),
        _fit(f, s, weights, start, delayed=True, sloped=False),
    ]
    fits.append(_fit(f, s, weights, fits[1].line, delayed=True, sloped=True))
    variance = min(fit.variance for fit in fits)
    price = _TERM_EVIDENCE * variance * np.sum(weights**4) / np.sum(weights**2)
    place = int(np.argmin([fit.cost + price * fit.terms for fit in fits]))
    kept, richer = fits[place].line, fits[min(place + 1, len(fits) - 1)].line
    # A term that is not clearly there may still be there, so the errors allow for it.
    errors = (
        float(np.hypot(kept.frequency_error, richer.frequency - kept.frequency)),
        float(np.hypot(kept.q_error, richer.q - kept.q)),
    )
    return replace(fits[place], line=replace(kept, frequency_error=errors[0], q_error=errors[1]))


def _fit(
    f: Array, s: Complex, weights: Array, start: ResonanceLine, delayed: bool, sloped: bool
) -> _Fit:
    """Search for f0, Q and the delay. The terms that are linear are solved for at each step."""
    scale = float(np.abs(s).max()) or 1.0
    target = s * weights
    linear_terms = 3 if sloped else 2
    searched = 3 if delayed else 2

    def solved(x: Array) -> tuple[ResonanceLine, Complex, Complex]:
        line = ResonanceLine(
            frequency=start.frequency * math.exp(min(max(x[0] / start.q, -3), 3)),
            q=start.q * math.exp(min(max(x[1], -5), 5)),
            delay=start.delay + (x[2] / (f[-1] - f[0]) if delayed else 0.0),
        )
        shapes = line.shapes(f)[:, :linear_terms] * weights[:, None]
        sizes = np.array([1, 1, line.q])[:linear_terms]
        linear = np.linalg.lstsq(shapes * sizes, target)[0] * sizes
        return line, linear, shapes @ linear

    def residual(x: Array) -> Array:
        return ((solved(x)[2] - target) / scale).view(float)

    # The start is off zero, since the solver scales its first step by the start's size.
    # SciPy's default scale changed in 1.16, and a replay must end where the first run did.
    found = least_squares(
        lambda x: residual(x - 1),
        np.ones(searched),
        method="lm",
        x_scale="jac",
        max_nfev=40,
        ftol=1e-5,
    )
    line, (b0, c, *b1), _ = solved(found.x - 1)
    line = replace(line, background=b0, amplitude=c, slope=sum(b1, 0j))
    left = s - line.at(f)
    # The weights are not the noise's own, so the covariance is the sandwich form.
    response = np.linalg.pinv(found.jac) * np.repeat(weights, 2)
    freedom = 2 * f.size - found.x.size - 2 * linear_terms
    errors = np.sqrt(np.sum(response**2, 1) * np.sum(np.abs(left / scale) ** 2) / freedom)
    line = replace(line, frequency_error=errors[0] * start.width, q_error=errors[1] * line.q)
    # The delay is one real term, and the complex slope is two.
    optional_terms = int(delayed) + 2 * int(sloped)
    return _Fit(line, left, 2 * found.cost * scale**2, optional_terms)


def _smooth_cost(f: Array, s: Complex) -> float:
    """Return the sum of squares that a delayed parabola, a trace without a line, leaves."""
    span = f[-1] - f[0]
    basis = np.linalg.qr(np.vander((f - f.mean()) / span, 3))[0]

    def cost(delay: float) -> float:
        level = s * np.exp(2j * np.pi * (f - f[0]) * delay)
        return float(np.sum(np.abs(level - basis @ (basis.T @ level)) ** 2))

    return _least(cost, background_delay(f, s), 0.3 / span)


def _least(cost: Callable[[float], float], around: float, reach: float) -> float:
    found = minimize_scalar(lambda x: cost(around + x * reach), bounds=(-1, 1), method="bounded")
    return min(float(found.fun), cost(0.0))
