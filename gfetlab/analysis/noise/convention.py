"""Apparent or intrinsic: with contacts, only one of the two noise fits can describe a device."""

import math
from collections.abc import Mapping

from gfetlab.analysis.current.agreement import noise_misfit_limit
from gfetlab.models.channel import Convention

from .fit import NoiseFit

# In chi-square: what a term must gain to earn its place, and when a fit is clearly the worse.
_PER_TERM, _CLEARLY_WORSE = 16.0, 9.0


def _surplus(fit: NoiseFit, fits: Mapping[Convention, NoiseFit]) -> float:
    """Return how much higher a fit's penalised chi-square is than the best fit's.

    The errors are widened as far as the best fit needs.
    """
    scale = max(min(each.reduced_chi_square for each in fits.values()), 1.0)

    def score(each: NoiseFit) -> float:
        terms = each.contact_kept + 2 * each.separate_sides
        return each.chi_square / scale + _PER_TERM * terms

    return score(fit) - min(map(score, fits.values()))


def leading(fits: Mapping[Convention, NoiseFit], preferred: Convention) -> Convention | None:
    """Choose the convention to report: the preferred one, unless it fits clearly worse.

    Clearly worse is 9 in chi-square, after a penalty of 16 for each further term.
    """
    able = [name for name, fit in fits.items() if _surplus(fit, fits) <= _CLEARLY_WORSE]
    return preferred if preferred in able else next(iter(able), None)


def misfit_of(convention: Convention, fits: Mapping[Convention, NoiseFit]) -> str:
    """Say why this convention's values do not describe the device, or return "" if they do."""
    fit = fits[convention]
    if (misfit := math.sqrt(fit.reduced_chi_square)) > noise_misfit_limit(fit.points):
        return f"it does not fit: the {convention} form misses by {misfit:.1f} error bars rms"
    if _surplus(fit, fits) > _CLEARLY_WORSE:
        return (
            f"it does not fit: the {leading(fits, convention)} form is closer, or needs fewer terms"
        )
    return ""
