"""The one gate voltage that serves most channels of an array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.current.transconductance import device_gm
from gfetlab.basics.arrays import Array, Mask
from gfetlab.results.estimate import Estimate

SERVED_WITHIN = math.sqrt(2)
"""A channel is served while it is within this factor, or 3 dB, of its own best."""
_LEAST_POINTS, _MOST_POINTS = 3, 200


@dataclass(frozen=True)
class GateResponse:
    """One channel along one gate sweep, in the order of rising voltage."""

    curve: Curve
    gm: Array
    gm_error: Array
    gate_noise: Array | None
    """The rms in V, if noise was measured."""
    gain_error: float

    @property
    def vds(self) -> float:
        return float(self.curve.vds_set[0])

    def along(self, values: Array, vgs: Array) -> Array:
        """Interpolate values to these gate voltages. Beyond the sweep they are NaN."""
        known = np.isfinite(values)
        if not known.any():
            return np.full(vgs.size, np.nan)
        return np.interp(vgs, self.curve.vgs_set[known], values[known], np.nan, np.nan)

    def penalty(self, vgs: Array) -> Array:
        """The factor by which it is worse than at its best: in gate noise, or else in 1/gm."""
        with np.errstate(divide="ignore", invalid="ignore"):
            cost = 1 / np.abs(self.gm) if self.gate_noise is None else self.gate_noise
            merit = np.nan_to_num(1 / cost, posinf=0.0)
            return np.nan_to_num(merit.max() / self.along(merit, vgs), nan=np.inf, posinf=np.inf)

    def at(self, vgs: float) -> tuple[Estimate, Estimate | None]:
        """gm in S and the gate noise in V, which has half the error of the level and that of gm."""
        place = np.array([vgs])
        if not math.isfinite(gm := float(self.along(self.gm, place)[0])) or gm == 0:
            return Estimate(None, None, "its sweep has no slope at that voltage"), None
        error = math.hypot(float(self.along(self.gm_error, place)[0]), self.gain_error * gm)
        if self.gate_noise is None:
            return Estimate(gm, error), None
        noise = float(self.along(self.gate_noise, place)[0])
        with np.errstate(divide="ignore", invalid="ignore"):
            of_level = float(
                self.along(np.abs(self.curve.noise_error / self.curve.noise), place)[0]
            )
        noise_error = noise * math.hypot(of_level / 2, error / gm)
        return Estimate(gm, error), Estimate(noise, noise_error) if noise_error > 0 else None


def gate_response(
    curve: Curve, gate_noise: Array | None, gain_error: float, others: Sequence[Curve] = ()
) -> GateResponse | None:
    """Work out a channel's response to its gate, unless its sweep is short or has no scale."""
    if curve.biased.sum() < _LEAST_POINTS or not curve.resistance_known:
        return None
    (gm, error), used = device_gm(curve, others), np.flatnonzero(curve.biased)
    used = used[np.argsort(curve.vgs_set[used])][:: math.ceil(used.size / _MOST_POINTS)]
    noise = None if gate_noise is None else gate_noise[used]
    return GateResponse(curve.select(used), gm[used], error[used], noise, gain_error)


@dataclass(frozen=True)
class CommonBias:
    vgs: float
    vds: float
    span: tuple[float, float]
    """The gate voltages about it that serve as many channels."""
    spacing: float
    served: Mask
    penalties: Array


def common_bias(channels: Sequence[GateResponse]) -> CommonBias:
    """The gate voltage, among those that were measured, at which most channels are served.

    Parameters
    ----------
    channels
        All at one drain voltage.

    Returns
    -------
    CommonBias
        The voltage in V. A channel is served where its gate-referred noise is within 3 dB of its
        own least; without noise data, where its |gm| is within 3 dB of its own peak. Of voltages
        that serve equally many, that one is taken at which the mean penalty in dB is least.
    """
    vgs = np.unique(np.concatenate([each.curve.vgs_set for each in channels]).round(6))
    penalties = np.array([each.penalty(vgs) for each in channels])
    counts = np.sum(penalties <= SERVED_WITHIN, axis=0)
    cost = np.log(np.minimum(penalties, 1e3)).mean(axis=0)
    best = int(np.lexsort((cost, -counts))[0])
    fewer = np.flatnonzero(counts < counts[best])
    low, high = (
        fewer[fewer < best].max(initial=-1) + 1,
        fewer[fewer > best].min(initial=vgs.size) - 1,
    )
    return CommonBias(
        float(vgs[best]),
        channels[0].vds,
        (float(vgs[low]), float(vgs[high])),
        float(np.median(np.diff(channels[0].curve.vgs_set))),
        penalties[:, best] <= SERVED_WITHIN,
        penalties[:, best],
    )
