"""The joint fit beside a running measurement, and when the sweeps have parted from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .joint_fit import MISFIT_LIMIT, JointFit, away_from_neutrality
from .sweeps import Sweeps

LATEST = 3
"""So many sweeps are judged together, by their median, so that one stray raises no alarm."""
# A fit is redone when the sweeps have grown by this factor, or when the newest misses it by this
# many times what the others do.
_GROWTH, _SURPRISE = 1.25, 3.0


@dataclass(frozen=True)
class RunningFit:
    fit: JointFit | None = None
    count: int = 0
    """How many sweeps there were when it was made."""
    latest: float = math.nan
    """The rms in S by which the latest sweeps miss it."""

    @property
    def warning(self) -> str:
        if self.fit is None:
            return ""
        if self.latest > max(MISFIT_LIMIT, self.fit.rms_misfit):
            return f"The latest sweeps miss the model by {self.latest:.2g} rms in S."
        if not self.fit.describes:
            return f"The model misses the S-parameters by {self.fit.rms_misfit:.2g} rms."
        return ""


def _misses(fit: JointFit, sweeps: Sweeps) -> list[float]:
    trusted = away_from_neutrality(fit.card, sweeps.vgs, sweeps.vds, sweeps.vbs)
    return list(fit.compared_with(sweeps)[trusted])


def follow(
    earlier: RunningFit, count: int, latest: Sweeps, refit: Callable[[], JointFit | None]
) -> RunningFit:
    """Compare the `latest` of `count` sweeps with the fit, which is redone only when it must be.

    A fit to a few biases may predict others badly, so it gets to see a sweep before it is blamed.
    """
    fit, fitted = earlier.fit, earlier.count
    misses = _misses(fit, latest) if fit else []
    usual = max(_SURPRISE * fit.rms_misfit, MISFIT_LIMIT / 2) if fit else 0.0
    surprised = count > fitted and max(misses, default=0.0) > usual
    if count >= max(LATEST, _GROWTH * fitted) or surprised:
        fit, fitted = refit(), count
        misses = _misses(fit, latest) if fit else []
    return RunningFit(fit, fitted, float(np.median(misses)) if misses else math.nan)
