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
    """As (device, overdrive), with NaN where a device was not measured. Levels are W L f S/I^2."""

    overdrive: Array
    level: Array
    error: Array
    current: Array

    def laws(self, chosen: Indices | slice = slice(None)) -> LogNormal:
        return from_logs(self.level[chosen], self.error[chosen])


def _interpolated(sweep: NoiseSweep, grid: Array, reach: float) -> tuple[Array, Array, Array]:
    """The M is too sharp for straight lines, so they join the ratios to the device's fit."""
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
    """At whole gate steps from the Dirac point, wherever half of the devices were measured."""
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
