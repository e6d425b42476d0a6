"""What the statistics of one geometry give. Levels are W L f S/I^2, in m^2."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from gfetlab.basics.arrays import Array

from .against_bias import LEAST_DEVICES

OUTLIER_LIMIT = 3.5
"""An outlier lies so many robust standard deviations from the median (Iglewicz and Hoaglin)."""


@dataclass(frozen=True)
class Interval:
    value: float
    interval: tuple[float, float]
    """The 95 % confidence interval."""


@dataclass(frozen=True)
class Correlation:
    """Pearson's r with ln noise, and its p. Both are None where nothing varies."""

    r: float | None
    p: float | None


@dataclass(frozen=True)
class AtOverdrive:
    overdrive: float
    devices: int
    ln_mean: float
    sigma_ln: float
    band: tuple[float, float]
    """Two sigma_ln on either side of the ln-mean."""
    variance: float
    log_normal_p: float | None
    """The p of the Shapiro-Wilk test of ln noise."""
    dirac_correlation: Correlation
    current_correlation: Correlation
    model_ln_mean: float
    model_sigma_ln: float
    model_variance_number: float
    model_variance_mobility: float
    uniform_variance: float
    """The variance that the (gm/Id)^4 form of a uniform channel predicts."""


def log_normal_excess(sigma_ln: Array | float) -> Array:
    """Return the factor by which a log-normal law's variance exceeds the paper's equations.

    Those give the relative variance times the squared ln-mean. The variance itself goes with the
    squared mean, which is exp(sigma_ln^2) times larger.
    """
    return np.asarray(np.exp(np.square(sigma_ln)))


@dataclass(frozen=True, eq=False)
class ModelLine:
    """The model's part of `AtOverdrive`, on a grid that is fine enough to draw."""

    overdrive: Array
    ln_mean: Array
    sigma_ln: Array
    variance_number: Array
    variance_mobility: Array
    uniform_variance: Array


@dataclass(frozen=True)
class SweepStatistics:
    """The statistics of one noise sweep over all devices. Mappings of numbers are by device."""

    step: int
    vds: float
    points: Sequence[AtOverdrive]
    peak: int
    """The place among the points at which the ln-mean is highest."""
    levels: Mapping[str, list[float]]
    currents_at_peak: Mapping[str, float]
    dirac_points: Mapping[str, float]
    from_variance: Mapping[str, Interval]
    line: ModelLine


@dataclass(frozen=True)
class Outlier:
    name: str
    quantity: str
    score: float


@dataclass(frozen=True)
class GeometryStatistics:
    width: float
    length: float
    devices: int
    reason: str = ""
    """Why some or all of what follows is missing."""
    sweeps: Sequence[SweepStatistics] = ()
    outliers: Sequence[Outlier] = ()
    from_devices: Mapping[str, Interval] = field(default_factory=dict)
    per_device: Mapping[str, Mapping[str, tuple[float, float]]] = field(default_factory=dict)
    """Each device's N_T and Hooge parameter with their errors, given the common contact noise."""

    def json(self) -> dict[str, Any]:
        """Give the statistics as plain data. A part that could not be worked out has no key."""
        found = asdict(self)
        found["per_device"] = {
            name: {key: {"value": value, "error": error} for key, (value, error) in own.items()}
            for name, own in self.per_device.items()
        }
        for sweep in found["sweeps"]:
            del sweep["line"]
            if not sweep["from_variance"]:
                del sweep["from_variance"]
        always = ("sweeps", "outliers") if self.devices >= LEAST_DEVICES else ()
        return {key: value for key, value in found.items() if value or key in always}
