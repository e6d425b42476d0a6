"""Where a fit of the current starts, so that the user need give no starting values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.constants import e

from gfetlab.basics.arrays import Array, Indices
from gfetlab.models.channel import ChannelCard
from gfetlab.models.chemical_potential import ChemicalPotentialCard

from .curves import Curve, dirac_point
from .fit_problem import Problem

# A sweep that misses the Dirac point needs this many points to have a flat band of its own.
_POINTS_FOR_A_FLAT_BAND = 8
_POINTS_IN_A_SCAN = 150
# The residual density, as the part of the gate's range that it takes to induce as many carriers.
_WIDTHS = np.geomspace(1e-3, 2, 9)
# How far the back gate's range moves the Dirac point, as a part of the gate's range.
_BACK_GATE_SHIFTS = np.geomspace(0.01, 3, 20)
_REACHES = np.array([0.03, 0.1, 0.25, 0.5, 1.0])


@dataclass(frozen=True)
class FlatBands:
    """Which sweeps share a flat-band voltage.

    Each gate sweep has its own, so that drift and hysteresis do not leak into other parameters.
    An output curve, or a stub of a sweep, borrows that of the nearest sweep with a Dirac point.
    """

    group: Indices
    """The number of each curve's group."""
    anchored: Indices
    """The groups that pass a Dirac point, or the only group if none does."""
    guesses: Array | None
    """Each group's flat-band voltage by its Dirac point, or None if no sweep has one."""


def group_sweeps(curves: Sequence[Curve], base: ChannelCard, separate: bool) -> FlatBands:
    """Decide which sweeps share a flat band, and guess each from its Dirac point.

    Without `separate`, only sweeps with a Dirac point have one of their own.
    """
    coupling = base.back_gate_capacitance / base.gate_capacitance
    neutral = {
        index: dirac - curve.vds.mean() / 2 + coupling * (curve.vbs.mean() - base.back_flat_band)
        for index, curve in enumerate(curves)
        if (dirac := dirac_point(curve)) is not None
    }
    if not neutral:
        return FlatBands(np.zeros(len(curves), np.intp), np.zeros(1, np.intp), None)
    anchors, own = np.array(list(neutral)), np.arange(len(curves))
    nearest = anchors[np.searchsorted((anchors[1:] + anchors[:-1]) / 2, own)]
    alone = [
        separate and c.swept == "vgs" and c.vgs.size >= _POINTS_FOR_A_FLAT_BAND for c in curves
    ]
    leaders, group = np.unique(np.where(alone, own, nearest), return_inverse=True)
    return FlatBands(group, group[anchors], np.array([neutral[i] for i in nearest[leaders]]))


def first_guess(problem: Problem, flat_bands: Array | None) -> tuple[dict[str, float], Array]:
    """Guess the free keys and the flat bands, from a scan of the simplest model."""
    if "back_gate_capacitance" not in problem.free:
        return _scan(problem, flat_bands)[1:]
    scans = []
    for share in _BACK_GATE_SHIFTS * problem.volts / np.ptp(problem.points.vbs):
        back = {"back_gate_capacitance": share * problem.base.gate_capacitance}
        # The guessed flat bands depend on the share, so these are scanned afresh.
        misfit, values, found = _scan(replace(problem, base=problem.base.replace(**back)), None)
        scans.append((misfit, values | back, found))
    return min(scans, key=lambda scan: scan[0])[1:]


def _scan(problem: Problem, flat_bands: Array | None) -> tuple[float, dict[str, float], Array]:
    """Scan residual densities and flat bands, and return the best misfit, values and flat bands.

    At each, the resistance is linear in the contacts' and in 1/mobility, so those need no scan.
    """
    base, every = problem.base, slice(None, None, 1 + problem.groups.size // _POINTS_IN_A_SCAN)
    points = problem.points.select(every)
    densities = _WIDTHS * problem.volts * base.capacitance / float(e)
    trials = _trial_flat_bands(problem) if flat_bands is None else flat_bands[None, :]
    shared: dict[str, float] = {key: getattr(base, key) for key in ChannelCard.model_fields}
    simple = ChemicalPotentialCard.unchecked(
        **shared | {"flat_band": 0.0}, mobility=1.0, residual_density=densities[:, None, None]
    )
    overdrive = simple.overdrive(points.vgs - trials[:, problem.groups[every]], points.vbs)
    weight = np.abs(points.current) / problem.sigma[every]
    contact = weight * np.abs(points.current / points.vds)
    channel = weight * np.abs(points.current / simple.channel(overdrive, points.vds).current)

    # Least squares in two unknowns, by taking the contacts' part out of the channel's.
    apart = channel - contact * (channel @ contact / (contact @ contact))[..., None]
    alone = channel @ weight / np.sum(channel**2, axis=-1)
    inverse_mobility = np.clip(
        apart @ weight / (np.sum(apart**2, axis=-1) + 1e-300), 1e-3 * alone, alone
    )
    rest = weight - inverse_mobility[..., None] * channel
    resistance = rest @ contact / (contact @ contact)
    misfit = np.sum((rest - resistance[..., None] * contact) ** 2, axis=-1)
    best = np.unravel_index(np.argmin(misfit), misfit.shape)
    values = base.resembling(1 / inverse_mobility[best], densities[best[0]], resistance[best])
    return float(misfit[best]), values, trials[best[1]]


def _trial_flat_bands(problem: Problem) -> Array:
    """Spread flat bands over the range of the gates against mid-channel, and to either side."""
    points, base = problem.points, problem.base
    overdrive = base.overdrive(points.vgs, points.vbs) - points.vds / 2
    neutral = base.flat_band + overdrive * base.capacitance / base.gate_capacitance
    low, high, reach = neutral.min(), neutral.max(), problem.volts * _REACHES
    trials = np.concatenate([low - reach, np.linspace(low, high, 15), high + reach])
    return np.tile(trials[:, None], problem.groups.max() + 1)
