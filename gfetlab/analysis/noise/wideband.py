"""Maximum likelihood over the whole usable band.

Whittle's likelihood is that of a gamma distribution about the model plus the floor. Its maximum
is found by least squares with weights from the model, never from the data.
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
    removed: Array
    own_scatter: Array
    """A group's relative error."""
    floor_error: Array
    background_errors: Array
    """One row for each computed part of the background, whose error all groups share."""

    @classmethod
    def of(cls, excess: Excess, band: tuple[float, float]) -> "Wideband":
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
        return np.bincount(self.group, values) / self.count

    def _own_sigma(self, model: Array) -> Array:
        return self.own_scatter * (np.maximum(model, 0) + self.removed)

    def sigma(self, model: Array) -> Array:
        return np.hypot(self._own_sigma(model), self.floor_error)

    def solve(self, shapes: Array) -> tuple[Array, Array]:
        """The amounts of these shapes (group, shape), and how each depends on each group."""
        model = np.full_like(self.level, np.abs(self.level[: self.level.size // 2 + 1]).mean())
        for _ in range(_REWEIGHTINGS):
            sigma = self.sigma(model)
            response = np.linalg.pinv(shapes / sigma[:, None]) / sigma
            model = np.maximum(shapes @ (amounts := response @ self.level), 0.01 * model)
        return amounts, response

    def deviance(self, model: Array) -> float:
        """Twice the log-likelihood that the model lacks: a chi-square that suits few bins."""
        expected = np.maximum(model, 0) + self.removed
        ratio = np.maximum((self.level + self.removed) / expected, 1e-6)
        return float(2 * np.sum((ratio - 1 - np.log(ratio)) * (expected / self.sigma(model)) ** 2))

    def law(self, exponent: float, frequency: Array | None = None) -> Array:
        """A power law whose mean over the band is 1: by group, or at these frequencies."""
        scale = np.mean(self.band ** (1 - exponent))
        if frequency is None:
            return self.grouped(self.frequency ** (1 - exponent)) / scale
        return frequency ** (1 - exponent) / scale

    def _tilt(self, exponent: float) -> Array:
        """d ln(law) / d exponent."""
        centre = np.average(np.log(self.band), weights=self.band ** (1 - exponent))
        return centre - self.grouped(np.log(self.frequency))

    def power_law(self, exponent: float) -> PowerLaw:
        law = self.law(exponent)
        (level,), (response,) = self.solve(law[:, None])
        return PowerLaw(
            float(level),
            float(np.linalg.norm(response * self._own_sigma(level * law))),
            self._shared_error(response),
            -float(response @ (law * self._tilt(exponent))),
        )

    def _shared_error(self, response: Array) -> float:
        """Of a result that has this response to each group."""
        parts = np.append(response * self.floor_error, self.background_errors @ response)
        return float(np.linalg.norm(parts))

    def exponent(self) -> tuple[float, float, float]:
        """With its error, and the floor's share of it; NaN where the floor hides the device."""
        exponent, level = 1.0, self.power_law(1.0).level
        for _ in range(_EXPONENT_STEPS if level > 0 and self.count.size > 2 else 0):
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
