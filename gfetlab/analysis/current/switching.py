"""The figures of a channel that turns off, such as one of MoS2."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from gfetlab.basics.arrays import Array
from gfetlab.results.estimate import Estimate, unknown

from .curves import Carriers, Curve
from .shape import scatter
from .stability import back_level
from .transconductance import best_first, by_voltage, peak_gm, settled

_LEAST_POINTS = 7
_CLEAR_OF_NOISE = 3.0
# The median size of the second difference of unit white noise.
_SECOND_DIFFERENCE = 1.65
# The off state is what lies below this part of the on state, and it is averaged over so much of
# the sweep. A swing is taken over up to so many steps.
_OFF_SHARE, _OFF_STRETCH, _STEPS = 0.02, 0.05, (1, 2, 4, 8, 16, 32)
_LEAST_ERROR, _RECTIFIED = 1e-3, 2.0
# An off state is level to this part, and a notch is so many of its median deviations deep.
_LEVEL, _NOTCH_DEPTH = 0.1, 8.0


@dataclass(frozen=True)
class Switching:
    carriers: Carriers
    threshold: Estimate
    """In V."""
    swing: Estimate
    """In V for each decade of the current."""
    on_off_ratio: Estimate


def as_conductance(curve: Curve) -> Curve:
    """Let slopes be taken of a curve that has only a resistance, or a signal in an unknown unit."""
    return replace(curve, vds_known=curve.resistance_known)


def _noise_when_off(conductance: Array) -> float:
    """The meter's own, from the lower half of the off state."""
    off = conductance[conductance < _OFF_SHARE * conductance.max()]
    low = off[off <= np.median(off) + 3 * scatter(off)] if off.size else off
    return float(np.median(np.abs(np.diff(low, 2)))) / _SECOND_DIFFERENCE if low.size > 3 else 0.0


def _with_its_sign(conductance: Array) -> Array:
    """Undo the notch of a current that was saved without its sign, where it cancels an offset.

    The on state comes last. The notch lies between a level off state and the rise.
    """
    notch = int(np.argmin(conductance[: np.argmax(conductance) + 1]))
    if notch < _LEAST_POINTS or conductance[notch] < 0:
        return conductance
    early, late = (float(np.median(half)) for half in np.array_split(conductance[:notch], 2))
    scattered = float(np.median(np.abs(conductance[:notch] - late)))
    flat = abs(early - late) < _LEVEL * late and scattered < _LEVEL * late
    if not flat or conductance[notch] > late - max(_NOTCH_DEPTH * scattered, _LEVEL * late):
        return conductance
    # The lowest point could have either sign. It gets the one nearer to an exponential rise.
    between = math.sqrt(max(late - conductance[notch - 1], 0) * (late + conductance[notch + 1]))
    return np.where(np.arange(conductance.size) < notch + (between < late), -1, 1) * conductance


def _off_state(conductance: Array, noise: float) -> Array:
    count = max(round(_OFF_STRETCH * conductance.size), 1)
    means = uniform_filter1d(conductance, count, mode="nearest")
    # The least of many noisy means is too low, so all that are as low within the noise count.
    return conductance[means <= means.min() + 2 * _CLEAR_OF_NOISE * noise / math.sqrt(count)]


def _on_off_ratio(conductance: Array, noise: float, relative_noise: float) -> Estimate:
    off = _off_state(conductance, noise)
    level, error = float(off.mean()), max(noise, float(off.std())) / math.sqrt(off.size)
    on = float(conductance.max())
    # Noise that was saved without its sign has a mean of its own size.
    rectified = off.min() >= 0 and level < _RECTIFIED * noise
    if level < _CLEAR_OF_NOISE * error or level <= 0 or rectified:
        limit = abs(level) + _CLEAR_OF_NOISE * error
        return Estimate(on / limit, None, "at least: the off current is below what the meter shows")
    relative = math.hypot(error / level, 2 * relative_noise, _LEAST_ERROR)
    note = "within this sweep; any offset of the meter or leakage is in the off current"
    return Estimate(on / level, relative * on / level, note)


def _swing(gate: Array, conductance: Array, noise: float, relative_noise: float) -> Estimate:
    """`gate` rises towards the on state."""
    # No channel conducts against its bias. That is the meter's offset, which steepens the swing.
    conductance = conductance - min(float(_off_state(conductance, noise).mean()), 0.0)
    lost = np.flatnonzero(conductance <= 2 * _CLEAR_OF_NOISE * noise)
    first = lost[lost < np.argmax(conductance)].max(initial=-1) + 1
    gate, conductance = (each[first : np.argmax(conductance) + 1] for each in (gate, conductance))
    decades, unsure = np.log10(conductance), np.hypot(noise / conductance, relative_noise)
    # The more stretches compete, the further the luckiest of them is off.
    luck = max(_CLEAR_OF_NOISE, 1.5 + math.sqrt(2 * math.log(max(gate.size, 1))))
    candidates = []
    for steps in (each for each in _STEPS if each < gate.size):
        run = gate[steps:] - gate[:-steps]
        slopes = (decades[steps:] - decades[:-steps]) / run
        errors = np.hypot(unsure[steps:], unsure[:-steps]) / math.log(10) / run
        # A stretch does not win by its noise.
        best = int(np.argmax(slopes - luck * errors))
        beside = [slopes[at] for at in (best - steps, best + steps) if 0 <= at < slopes.size]
        # What a stretch cuts off a peak shows in how the slope falls beside it.
        bend = abs(slopes[best] - np.mean(beside)) / 4 if beside else slopes[best]
        sure = slopes[best] - luck * errors[best]
        candidates.append((sure, float(slopes[best]), math.hypot(errors[best], bend)))
    if not candidates or (found := max(candidates))[0] <= 0:
        return unknown("no gate step lies between the meter's noise and the on state")
    _, slope, error = found
    note = "the steepest that the gate's steps and the meter's noise can show"
    return Estimate(1 / slope, math.hypot(error / slope, _LEAST_ERROR) / slope, note)


def switching(curve: Curve) -> Switching | None:
    """Find the threshold voltage, the subthreshold swing and the on/off ratio of a gate sweep.

    Returns
    -------
    Switching or None
        For the branch with the larger gm. None under seven points, or without a clear slope.

    Notes
    -----
    The threshold is where the tangent at the peak gm meets zero current, minus Vds/2. That holds in
    the linear regime. The swing is the least gate voltage for a decade of the current, over as many
    steps as its noise asks for, and above six times the meter's noise. An off current against the
    bias is the meter's offset, and is taken out for that. The ratio is that of the largest current
    to the mean of the lowest stretch, or a lower limit where that is lost in the noise. All three
    belong to one direction and rate of sweep.
    """
    used = settled(curve := as_conductance(curve))
    if used.vgs.size < _LEAST_POINTS or (peak := peak_gm(curve)) is None:
        return None
    vgs, conductance = by_voltage(used.vgs, used.current / used.vds)
    sign = np.sign(conductance.mean())
    conductance, slope = sign * conductance, float(sign * peak.gm / peak.vds)
    side = 1 if slope > 0 else -1
    conductance = _with_its_sign(conductance[::side])[::side]
    noise = _noise_when_off(conductance)
    on = conductance[conductance > 0.2 * conductance.max()]
    relative_noise = scatter(on) / float(on.mean())

    # The tangent touches at the mean of three points, whose noise is less.
    near = np.argsort(np.abs(vgs - peak.vgs))[:3]
    overdrive = float(conductance[near].mean()) / slope
    half = peak.vds / 2 if curve.vds_known else 0.0
    error = abs(overdrive) * math.hypot(peak.error / peak.gm, relative_noise)
    linear = 2 * abs(half) < abs(overdrive) + side * half
    note = "by the tangent at the peak gm" if linear else "by a tangent beyond the linear regime"
    return Switching(
        "electrons" if side > 0 else "holes",
        Estimate(float(vgs[near].mean()) - overdrive - half, error, note),
        _swing(side * vgs[::side], conductance[::side], noise, relative_noise),
        _on_off_ratio(conductance, noise, relative_noise),
    )


def threshold_hysteresis(curves: Sequence[Curve]) -> Estimate:
    """Find the threshold of a sweep down minus that of the sweep up beside it, in V.

    Of several such loops at one bias each, it is that of the finest sweep at the lowest Vds.
    """
    loops = {
        id(first): second
        for first, second in pairwise(each for each in curves if each.swept == "vgs")
        if first.direction != second.direction
        and (first.step, first.vds_set[0]) == (second.step, second.vds_set[0])
        and back_level(first) == back_level(second)
    }
    for first in (each for each in best_first(curves) if id(each) in loops):
        there, back = switching(first), switching(loops[id(first)])
        if there and back and there.carriers == back.carriers:
            width = (back.threshold.value or 0.0) - (there.threshold.value or 0.0)
            error = math.hypot(there.threshold.error or 0.0, back.threshold.error or 0.0)
            sign = 1 if first.direction == "up" else -1
            return Estimate(sign * width, error, "of the threshold, down minus up")
    return unknown("it needs sweeps up and down through the threshold")
