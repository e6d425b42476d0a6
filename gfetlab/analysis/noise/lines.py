"""Lines in a spectrum: the mains at the frequency that it really has, and any others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import binary_dilation, maximum_filter1d, median_filter
from scipy.special import gammaincinv

from gfetlab.basics.arrays import Array, Mask

from .floor import Spectrum
from .spectrum import Welch, bin_covariance, mains_mask, usable_bins

MAINS = (50.0, 60.0)
# The chance that a bin of plain noise passes for a line. The scatter of the running median makes
# the real chance ten times larger.
_CHANCE = 1e-7
_NEIGHBOURS, _LOBE, _FIRST_BIN = 31, 2, 4
_HARMONICS = 7
# A false line in a floor is in every point of its step, and the running median of a floor with
# fewer segments than this scatters enough to give one. So its lines must be so many times higher.
_FEW_SEGMENTS, _SHORT_FLOOR_MARGIN = 8, 3.0


@lru_cache(maxsize=64)
def _threshold(segments: int) -> float:
    """Return the ratio to the median that a bin of noise, a gamma variable, passes by `_CHANCE`."""
    shape = 1 / bin_covariance(segments)[0]
    return float(gammaincinv(shape, 1 - _CHANCE) / gammaincinv(shape, 0.5))


def peaks(density: Array, segments: int, margin: float = 1.0) -> Mask:
    """Mark the highest bin of each interference line in a density averaged over `segments`.

    A line is a local maximum that stands above the running median of 31 bins by more than Gaussian
    noise does once in about a million bins, times `margin`. The four lowest bins are never lines.
    """
    if not np.isfinite(density).all():
        return np.zeros(density.size, bool)
    around = median_filter(density, _NEIGHBOURS, mode="nearest")
    found = density > margin * _threshold(max(segments, 1)) * around
    found &= density == maximum_filter1d(density, 2 * _LOBE + 1)
    found[:_FIRST_BIN] = False
    return np.asarray(found)


def mains_seen(welch: Welch, found: Mask, stated: float) -> float:
    """Return the mains frequency in Hz that the lines in `found` point to.

    It is the `stated` one, unless at least two, and more than the stated one's, are among the first
    seven harmonics of the other of 50 and 60 Hz.
    """
    lines = welch.frequency[found]

    def harmonics(mains: float) -> int:
        own = mains * np.arange(1, _HARMONICS + 1)
        return int((np.abs(lines[:, None] - own) < welch.spacing + 0.002 * own).any(axis=0).sum())

    other = next(each for each in MAINS if each != stated)
    return other if harmonics(other) > max(harmonics(stated), 1) else stated


def tainted(welch: Welch, found: Mask, stated: float) -> Mask:
    """Mark the bins that the mains, or any line in `found`, may reach."""
    mains = mains_mask(welch, mains_seen(welch, found, stated))
    return np.asarray(mains | binary_dilation(found, iterations=_LOBE))


def others(welch: Welch, found: Mask, stated: float) -> Array:
    """Return the frequencies in Hz of the lines that are not the mains' harmonics."""
    return welch.frequency[found & ~mains_mask(welch, mains_seen(welch, found, stated))]


@dataclass(frozen=True)
class Lines:
    """The interference in one spectrum. Frequencies are in Hz, and `tainted` is by bin."""

    welch: Welch
    mains: float
    others: tuple[float, ...]
    tainted: Mask

    def clear(self, band: tuple[float, float]) -> Mask:
        """Mark the band's bins that no line reaches. If there are none, the lines are kept."""
        usable = usable_bins(self.welch, band, self.mains)
        clear = usable & ~self.tainted
        return clear if clear.any() else usable


def lines_in(spectrum: Spectrum, stated: float) -> Lines:
    """Find the lines of a spectrum and of its floor, which shows weaker ones."""
    welch = spectrum.welch
    found = peaks(spectrum.density, welch.segments)
    segments = spectrum.floor_segments or welch.segments
    found |= peaks(spectrum.floor, segments, _SHORT_FLOOR_MARGIN if segments < _FEW_SEGMENTS else 1)
    frequencies = tuple(others(welch, found, stated).tolist())
    return Lines(
        welch, mains_seen(welch, found, stated), frequencies, tainted(welch, found, stated)
    )


def listed(lines: Sequence[float], most: int = 5) -> str:
    text = ", ".join(f"{line:.3g}" for line in lines[:most]) + " Hz"
    return f"{text} and more" if len(lines) > most else text
