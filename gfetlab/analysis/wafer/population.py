"""N_T and hooge of each device of one geometry, and the log-normal laws that they follow.

Contact noise looks much like mobility noise, and a dozen points cannot part them. As in the
paper, the devices of a geometry share one contact noise, which all of them together fix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gfetlab.analysis.noise.fit import NAMES
from gfetlab.basics.arrays import Array, Indices

from .sample import Sample

# Logarithms need most values to stand this many errors above zero. Otherwise moments are used,
# which take any value but are far less certain for a wide law.
_CLEAR_OF_ZERO, _MOST = 3.0, 0.75


@dataclass(frozen=True)
class LogNormal:
    """A log-normal law for each of some quantities."""

    ln_mean: Array
    """exp(mean of ln), in the quantity's own unit."""
    relative_variance: Array
    """exp(sigma_ln^2) - 1, with the measurement's own scatter taken out."""

    @property
    def sigma_ln(self) -> Array:
        return np.sqrt(np.log1p(self.relative_variance))


@np.errstate(divide="ignore", invalid="ignore")
def from_logs(values: Array, errors: Array) -> LogNormal:
    """Estimate log-normal laws from the logarithms of measured values.

    Parameters
    ----------
    values, errors
        The values and their standard errors, as (device, quantity). NaN is left out.

    Returns
    -------
    LogNormal
        For each quantity. It is NaN with fewer than two values.

    Notes
    -----
    The variance of ln is the sample's, minus the mean squared relative error of the measurement. It
    holds while most values stand about three errors above zero.
    """
    # A value that is lost in its error is known only to be about that small.
    values = np.maximum(values, 1.5 * errors)
    logs, count = np.log(values), np.isfinite(values).sum(axis=0)
    mean = np.nansum(logs, axis=0) / count
    spread = np.nansum((logs - mean) ** 2, axis=0) / (count - 1)
    spread -= np.nansum((errors / values) ** 2, axis=0) / count
    return LogNormal(np.exp(mean), np.expm1(np.maximum(spread, 0)))


def from_moments(values: Array, errors: Array) -> LogNormal:
    """Estimate log-normal laws from the mean and the variance of measured values.

    The arguments are as for `from_logs`, without NaN. The mean squared error is taken out of the
    variance. Values may be zero or negative, but for a wide law this is far less certain.
    """
    mean = np.where(values.mean(axis=0) > 0, values.mean(axis=0), np.nan)
    relative = np.maximum(values.var(axis=0, ddof=1) - np.mean(errors**2, axis=0), 0) / mean**2
    return LogNormal(mean / np.sqrt(1 + relative), relative)


@dataclass(frozen=True)
class Population:
    """N_T and hooge of each device, as (device, parameter), for any shared contact noise.

    All is linear, so any choice of devices, as in a bootstrap, is solved without a new fit.
    """

    without_contacts: Array
    per_contact_noise: Array
    """How much of each value a unit of contact noise stands in for."""
    errors: Array
    pull: Array
    stiffness: Array
    """With `pull`, each device's share of the normal equation for the contact noise."""

    def contact_noise(self, chosen: Indices | slice = slice(None)) -> float:
        """Solve for the contact noise that the chosen devices share. It is never negative."""
        return max(float(self.pull[chosen].sum() / self.stiffness[chosen].sum()), 0.0)

    def values(self, chosen: Indices | slice = slice(None)) -> Array:
        """Return N_T and hooge of the chosen devices, with their shared contact noise taken out."""
        taken = self.contact_noise(chosen) * self.per_contact_noise[chosen]
        return self.without_contacts[chosen] - taken

    def laws(self, chosen: Indices | slice = slice(None)) -> LogNormal:
        """Estimate the laws of N_T and hooge: `from_logs` where most values are clear of zero."""
        clear = (self.values() > _CLEAR_OF_ZERO * self.errors).mean(axis=0) >= _MOST
        measured = self.values(chosen), self.errors[chosen]
        logs, moments = from_logs(*measured), from_moments(*measured)
        return LogNormal(
            np.where(clear, logs.ln_mean, moments.ln_mean),
            np.where(clear, logs.relative_variance, moments.relative_variance),
        )


def _device_terms(sample: Sample) -> tuple[Array, Array, Array, float, float]:
    """Solve one device's linear fit, and return its row of each of `Population`'s fields."""
    rows, levels = [], []
    for sweep in sample.sweeps:
        bias = sweep.at(sweep.overdrive)
        parts = sweep.card.replace(**dict.fromkeys(NAMES, 1.0)).noise(*bias)
        # Errors are scaled to the model's level: those that grow with their own point would pull
        # the fit low.
        model = sweep.card.noise(*bias).total
        clear = sweep.level > _CLEAR_OF_ZERO * sweep.error
        sigma = sweep.error * np.where(clear, model / np.where(clear, sweep.level, 1.0), 1.0)
        rows.append(np.column_stack([parts.number, parts.mobility, parts.contact]) / sigma[:, None])
        levels.append(sweep.level / sigma)
    design, level = np.vstack(rows), np.concatenate(levels)
    scale = np.linalg.norm(design[:, :2], axis=0)
    inverse = np.linalg.pinv(design[:, :2] / scale) / scale[:, None]
    contact = design[:, 2]
    apart = contact - design[:, :2] @ (inverse @ contact)
    errors = np.linalg.norm(inverse, axis=1)
    return inverse @ level, inverse @ contact, errors, float(apart @ level), float(apart @ apart)


def fit_population(samples: Sequence[Sample]) -> Population:
    """Fit N_T and hooge of each device of one geometry, with one contact noise for all.

    Parameters
    ----------
    samples
        Each device's noise levels, with the fit of its current.

    Returns
    -------
    Population
        N_T in 1/(eV m^3) and hooge without a unit, with their errors at a given contact noise.

    Notes
    -----
    The fit is by linear least squares, with errors scaled to the model's level. Values are not held
    above zero, which would bias their mean. The shared contact noise and the log-normal laws follow
    [1].

    References
    ----------
    [1] N. Mavredakis et al., Nanoscale Advances 2, 5450 (2020).
    """
    return Population(*map(np.array, zip(*map(_device_terms, samples), strict=True)))
