"""The devices' noise on one grid of overdrives, and its spread at each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array, Indices

from .population import LogNormal, from_logs
from .sample import NoiseSweep

LEAST_DEVICES = 4
_MOST_OVERDRIVES = 41


@dataclass(frozen=True)
class Aligned:
    """Devices' noise levels W L f S/I^2 in m^2, and currents in A, on one grid of overdrives.

    Each is (device, overdrive), with NaN for a level where a device was not measured.
    """

    overdrive: Array
    level: Array
    error: Array
    current: Array

    def laws(self, chosen: Indices | slice = slice(None)) -> LogNormal:
        return from_logs(self.level[chosen], self.error[chosen])


def _interpolated(sweep: NoiseSweep, grid: Array, reach: float) -> tuple[Array, Array, Array]:
    """Interpolate one sweep's level, error and current to the grid.

    The noise's M shape is too sharp for straight lines, so they join its ratios to the device's
    fit.
    """
    own = sweep.card.noise(*sweep.at(sweep.overdrive)).total
    wanted = sweep.card.area * sweep.card.noise(*sweep.at(grid)).total
    weights = np.array([np.interp(grid, sweep.overdrive, unit) for unit in np.eye(own.size)]).T
    measured = (grid >= sweep.overdrive[0] - reach) & (grid <= sweep.overdrive[-1] + reach)
    wanted = np.where(measured, wanted, np.nan)
    return (
        wanted * (weights @ (sweep.level / own)),
        wanted * np.linalg.norm(weights * sweep.error / own, axis=1),
        np.abs(sweep.card.operating_point(*sweep.at(grid)).current),
    )


def aligned(sweeps: Sequence[NoiseSweep]) -> Aligned:
    """Put several devices' noise sweeps on one grid of voltages from their own Dirac points.

    The grid has whole gate steps, in V, and at most about 41 of them. A voltage is kept if half of
    the devices, and at least four, have a positive level within half a step of it.
    """
    steps = np.concatenate([np.diff(sweep.overdrive) for sweep in sweeps])
    low, high = (float(np.median([s.overdrive[end] for s in sweeps])) for end in (0, -1))
    step = float(f"{np.median(steps):.2g}") if steps.size else 0.0
    if step > 0:
        step *= np.ceil((high - low + step) / step / _MOST_OVERDRIVES - 1e-9)
        grid = (step * np.arange(round(low / step), round(high / step) + 1)).round(12)
    else:
        grid = np.array([low])
    parts = zip(*(_interpolated(sweep, grid, step / 2 or np.inf) for sweep in sweeps), strict=True)
    level, error, current = map(np.array, parts)
    level[~(level > 0)] = np.nan
    used = (level > 0).sum(axis=0) >= max(LEAST_DEVICES, len(sweeps) // 2)
    return Aligned(grid[used], level[:, used], error[:, used], current[:, used])
