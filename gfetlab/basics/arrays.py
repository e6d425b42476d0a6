"""The array types that the whole package uses, and a spread that outliers do not move."""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def robust_sigma(values: ArrayLike) -> float:
    """The median absolute deviation, scaled to a normal law's sigma. NaN is passed over.

    scipy.stats has this too, but takes longer to import than a small file takes to analyse.
    """
    numbers = np.asarray(values, float)
    numbers = numbers[~np.isnan(numbers)]
    return float(np.median(np.abs(numbers - np.median(numbers)))) / NormalDist().inv_cdf(0.75)
