"""The noise level and exponent by maximum likelihood over the whole usable band.

Whittle's likelihood is that of a gamma distribution about the model plus the floor. Its maximum is
found by least squares with weights from the model, never from the data.
"""

import math
from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array, Indices

from .level import Excess, bin_variance, logarithmic_groups

_REWEIGHTINGS = 4
_EXPONENT_STEPS, _LARGEST_STEP = 30, 0.3


@dataclass(frozen=True)
class PowerLaw:
    """A fitted power law's level, with its standard errors from the record and from the floor."""

    level: float
    """The law's mean over the band, as f S/I^2."""
    own_error: float
    shared_error: float
    lever: float
    """d ln(level) / d exponent: the data lies far above the band, so this is about 3."""


@dataclass(frozen=True)
class Wideband:
    """Bins in groups of equal width in ln f, within which the floor's scatter averages out."""

    frequency: Array
    group: Indices
    count: Indices
    band: Array
    """The frequencies over which the level is defined."""
    level: Array
    """The device's own noise in each group, as f S/I^2."""
    removed: Array
    """The background that was subtracted from it."""
    own_scatter: Array
    """A group's relative error."""
    floor_error: Array
    background_errors: Array
    """One row for each computed part of the background, whose error all groups share."""

    @classmethod
    def of(cls, excess: Excess, band: tuple[float, float]) -> "Wideband":
        """Group the clear bins from the band's lower edge, in Hz, up to the top of the spectrum."""
        welch, parts = excess.lines.welch, excess.background
        used = excess.lines.clear((band[0], welch.top))
        group, count = logarithmic_groups(welch.frequency[used])

        def mean(values: Array) -> Array:
            return np.bincount(group, values[used]) / count

        floor_scatter = np.sqrt(bin_variance(parts.segments) / count)
        return cls(
            welch.frequency[used],
            group,
            count,
            welch.frequency[excess.lines.clear(band)],
            mean(excess.level),
            np.maximum(mean(excess.scale * parts.total), 0),
            np.sqrt(bin_variance(welch.segments) / count),
            floor_scatter * mean(excess.scale * parts.recorded),
            np.array([mean(excess.thermal_error), mean(excess.source_error)]),
        )

    def grouped(self, values: Array) -> Array:
        """Average values over the bins of each group."""
        return np.bincount(self.group, values) / self.count

    def _own_sigma(self, model: Array) -> Array:
        return self.own_scatter * (np.maximum(model, 0) + self.removed)

    def sigma(self, model: Array) -> Array:
        """Return each group's standard error, if the device's noise is `model`."""
        return np.hypot(self._own_sigma(model), self.floor_error)

    def solve(self, shapes: Array) -> tuple[Array, Array]:
        """Fit the amounts of some shapes, which are given as (group, shape).

        With them comes each amount's derivative with respect to each group's level.
        """
        model = np.full_like(self.level, np.abs(self.level[: self.level.size // 2 + 1]).mean())
        for _ in range(_REWEIGHTINGS):
            sigma = self.sigma(model)
            response = np.linalg.pinv(shapes / sigma[:, None]) / sigma
            model = np.maximum(shapes @ (amounts := response @ self.level), 0.01 * model)
        return amounts, response

    def deviance(self, model: Array) -> float:
        """Return twice the log-likelihood that the model lacks: a chi-square for few bins."""
        expected = np.maximum(model, 0) + self.removed
        ratio = np.maximum((self.level + self.removed) / expected, 1e-6)
        return float(2 * np.sum((ratio - 1 - np.log(ratio)) * (expected / self.sigma(model)) ** 2))

    def law(self, exponent: float, frequency: Array | None = None) -> Array:
        """Evaluate f^(1 - exponent), with a mean of 1 in the band, by group or at `frequency`."""
        scale = np.mean(self.band ** (1 - exponent))
        if frequency is None:
            return self.grouped(self.frequency ** (1 - exponent)) / scale
        return frequency ** (1 - exponent) / scale

    def _tilt(self, exponent: float) -> Array:
        """Return d ln(law) / d exponent for each group."""
        centre = np.average(np.log(self.band), weights=self.band ** (1 - exponent))
        return centre - self.grouped(np.log(self.frequency))

    def power_law(self, exponent: float) -> PowerLaw:
        """Fit the level of S ~ 1/f^exponent, for a known exponent.

        Returns
        -------
        PowerLaw
            The law's mean of f S/I^2 over the band, with standard errors.

        Notes
        -----
        Most of the weight lies far above the band. So the level is right only if the spectrum is
        this power law up to where it meets the floor: see `PowerLaw.lever`.
        """
        law = self.law(exponent)
        (level,), (response,) = self.solve(law[:, None])
        return PowerLaw(
            float(level),
            float(np.linalg.norm(response * self._own_sigma(level * law))),
            self._shared_error(response),
            -float(response @ (law * self._tilt(exponent))),
        )

    def _shared_error(self, response: Array) -> float:
        """Return the floor's share of the error of a result with this response to each group."""
        parts = np.append(response * self.floor_error, self.background_errors @ response)
        return float(np.linalg.norm(parts))

    def exponent(self) -> tuple[float, float, float]:
        """Fit the exponent of S ~ 1/f^exponent, together with the level.

        Returns
        -------
        exponent, error, shared_error
            The exponent, its standard error, and the floor's share of that error. All are NaN where
            the floor hides the device, or the fit does not converge.

        Notes
        -----
        The likelihood is maximised by Gauss-Newton steps from an exponent of 1. The errors assume
        stationary Gaussian noise.
        """
        exponent, level = 1.0, self.power_law(1.0).level
        if not level > 0 or self.count.size < 3:
            return math.nan, math.nan, math.nan
        for _ in range(_EXPONENT_STEPS):
            model = level * self.law(exponent)
            sigma = self.sigma(model)
            design = np.column_stack([model, model * self._tilt(exponent)]) / sigma[:, None]
            inverse = np.linalg.pinv(design)
            step = np.clip(inverse @ ((self.level - model) / sigma), -_LARGEST_STEP, _LARGEST_STEP)
            level, exponent = level * math.exp(step[0]), exponent + float(step[1])
            if np.abs(step).max() < 1e-4:
                response = inverse[1] / sigma
                shared = self._shared_error(response)
                own = float(np.linalg.norm(response * self._own_sigma(model)))
                return exponent, math.hypot(own, shared), shared
        return math.nan, math.nan, math.nan
