"""The signs by which `verdict` judges a device, and which of its points can be believed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_propagation, median_filter

from gfetlab.basics.arrays import Array, Mask

from .curves import Curve, dirac_point, joined
from .shape import Jump, jumps, last_digit, local_noise, rounding, scatter

# A GFET's resistance lies well inside these, whatever its shape.
OPEN_RESISTANCE, SHORT_RESISTANCE = 1e7, 10.0
_LEAST_CURRENT, _LARGEST_OFFSET = 1e-9, 1e-6
# An open channel shows the meter's offset and noise, which can look like a high resistance.
_NOISY_SHARE, _LEAST_NOISY_RESISTANCE = 0.03, 1e5
LEAKY_SHARE = 0.1
# Graphene has no gap, so its conductance cannot halve at once and stay so.
_COLLAPSED_SHARE, _ABRUPT = 0.5, 8.0
# A smaller fall is damage too, where the curve is smooth enough to show it as a jump.
_DROPPED_SHARE = 0.8
# Without a gap, not even a sharp minimum keeps a tenth of a sweep below a hundredth of its top.
_OFF_SHARE, _OFF_PERCENTILE = 0.01, 10
_METER_SIGMAS = 3.0
_SPIKE_SHARE, _SPIKE_STEPS = 0.05, 10.0
_LEAST_PLATEAU = 4
_CLEAR_SLOPE, _GATED = 10.0, 10.0
_VANISHED, _LONG_WAIT = 0.1, 5.0


def has_dirac_point(curves: Sequence[Curve]) -> bool:
    return any(dirac_point(curve) is not None for curve in curves)


def leaking_share(curves: Sequence[Curve]) -> float:
    """Return the share of points at which the gate's current exceeds a tenth of the drain's.

    The meter's noise is no leak, and neither is anything that only an off state makes look large.
    """
    points = with_bias(curves)
    if points is None or not np.isfinite(points.gate_current).any():
        return 0.0
    gate, drain = np.abs(points.gate_current), np.abs(points.current)
    noise = scatter(points.gate_current[np.isfinite(gate)])
    on = drain >= _OFF_SHARE * np.percentile(drain, 95)
    return float(np.mean((gate > np.maximum(LEAKY_SHARE * drain, _METER_SIGMAS * noise))[on]))


def turns_off(curves: Sequence[Curve]) -> bool:
    """Tell whether the gate takes the current down a hundredfold, as only a band gap lets it."""
    outputs = {}
    for curve in curves:
        conductance = _conductance(curve)
        if conductance.size < 3:
            continue
        used = curve.biased
        if curve.swept == "vds":
            carries = np.abs(curve.current[used]).max() > _LEAST_CURRENT
            outputs[float(curve.vgs_set[0])] = float(np.median(conductance)), carries
            continue
        off, top = np.percentile(conductance, [_OFF_PERCENTILE, 95])
        if conductance.size > 20 and off >= _OFF_SHARE * top:
            # A sweep may end just as the off state begins. Graphene's minimum lies inside it.
            steady = median_filter(conductance, 3, mode="mirror")
            falling = steady if steady[0] > steady[-1] else steady[::-1]
            off = falling[-1] if falling.argmin() > 0.95 * falling.size else off
        if off < _OFF_SHARE * top:
            on = curve.current[used][conductance > 0.1 * top]
            smooth = scatter(conductance) < _OFF_SHARE * top
            if smooth and abs(np.sign(on).mean()) > 0.9 and np.abs(on).max() > _LEAST_CURRENT:
                return True
    if len(outputs) < 2:
        return False
    sizes = [size for size, _ in outputs.values()]
    on = np.array(sizes) > _OFF_SHARE * max(sizes)
    if on.all() or not any(carries for _, carries in outputs.values()):
        return False
    # A device that burns out in the middle of a family is off from then on, too.
    return bool(on[-1] or max(sizes) > 3 * np.compress(on, sizes).min())


def _family(curves: Sequence[Curve]) -> tuple[Array, Array]:
    """Return the output curves' mean slopes and their errors, in the order of the gate voltage."""
    found = {}
    for curve in curves:
        used = curve.select(curve.biased)
        if curve.swept == "vds" and np.unique(used.vds).size > 4:
            line, covariance = np.polyfit(used.vds, used.current, 1, cov=True)
            found[float(curve.vgs_set[0])] = line[0], np.sqrt(covariance[0, 0])
    slopes, errors = np.array([found[vgs] for vgs in sorted(found)]).reshape(-1, 2).T
    return slopes, errors


def is_one_branch(curves: Sequence[Curve]) -> bool:
    """Tell whether output curves at three or more gate voltages only rise or only fall with it."""
    slopes, _ = _family(curves)
    return slopes.size > 2 and abs(np.sign(np.diff(slopes)).sum()) == slopes.size - 1


def is_gated_family(curves: Sequence[Curve]) -> bool:
    """Tell whether the gate steadily changes output curves tenfold, well clear of their noise."""
    slopes, errors = _family(curves)
    clear = slopes[slopes > _CLEAR_SLOPE * errors]
    steady = abs(np.sign(np.diff(clear)).sum()) == clear.size - 1
    return bool(clear.size > 2 and steady and clear.max() > _GATED * slopes.min())


def has_no_sign(curves: Sequence[Curve]) -> bool:
    """Tell whether the current takes either sign, as an offset or charging does and no channel."""
    points = with_bias([curve for curve in curves if curve.swept == "vgs"])
    return points is not None and abs(np.sign(points.current * points.vds_set).mean()) < 0.8


def with_bias(curves: Sequence[Curve]) -> Curve | None:
    if not curves:
        return None
    points = joined(curves)
    points = points.select(np.isfinite(points.current) & (points.vds_set != 0))
    return points if points.current.size else None


def is_open(curves: Sequence[Curve], points: Curve, leaks: bool) -> bool:
    conductance = np.abs(points.current / points.vds_set)
    noise = scatter(conductance)
    only_noise = noise > max(_NOISY_SHARE * conductance.mean(), conductance.std() / 2)
    stray = not leaks and has_no_sign(curves) and not has_dirac_point(curves)
    if not points.resistance_known:
        size = np.percentile(np.abs(points.current), 90)
        faint = size < (_LARGEST_OFFSET if stray else _LEAST_CURRENT)
        return only_noise or bool(faint and not is_transistor(curves))
    least = _LEAST_NOISY_RESISTANCE if only_noise or stray else OPEN_RESISTANCE
    return bool(np.percentile(conductance, 90) < 1 / least)


def is_transistor(curves: Sequence[Curve]) -> bool:
    """Tell by shape alone: a transistor has a clean minimum, well above the zero of a leak."""
    for curve in curves:
        if dirac_point(curve) is not None:
            conductance = _conductance(curve)
            least, most = conductance.min(), conductance.max()
            if 0.05 * most < least < 0.8 * most and 0 < scatter(conductance) < 0.01 * most:
                return True
    return False


def _conductance(curve: Curve) -> Array:
    """Return |Id/Vds| at the points that a fit may use."""
    return np.abs(curve.current[curve.biased] / curve.vds_set[curve.biased])


def follows_gate(curve: Curve) -> bool:
    conductance = _conductance(curve)
    if curve.swept != "vgs" or conductance.size < 3:
        return curve.swept != "vgs"
    return bool(conductance.std() > max(3 * scatter(conductance), 0.05 * conductance.mean()))


def collapse(curves: Sequence[Curve]) -> tuple[int, int] | None:
    """Find the indices of the curve and the point at which the conductance falls for good.

    That is a sudden fall to a half, a clear jump to 0.8 that nothing makes good, or a whole sweep
    below half of an earlier sweep's minimum. The result is None for a sound device.
    """
    least = 0.0
    for index, curve in enumerate(curves):
        conductance = _conductance(curve)
        if conductance.size < 3:
            continue
        if curve.swept == "vgs":
            # No gate voltage takes a whole sweep below the Dirac point of an earlier one.
            if conductance.max() < _COLLAPSED_SHARE * least:
                return index, 0
            least = float(conductance.min()) if dirac_point(curve) is not None else least
        # Near zero bias, the meter's offset swamps an output curve's conductance.
        bias = np.abs(curve.vds_set[curve.biased])
        clear = np.flatnonzero(bias > 0.2 * bias.max())
        fall = _sudden_fall(conductance[clear])
        if curve.swept == "vgs":
            fall = min((at for at in (fall, _drop(curve)) if at is not None), default=None)
        if fall is not None:
            return index, int(np.flatnonzero(curve.biased)[clear[fall]])
    return None


def _drop(curve: Curve) -> int | None:
    """Find the first point after a jump down that no later jump makes good."""
    used, conductance = curve.biased, _conductance(curve)
    noise = local_noise(conductance, rounding(curve.current[used]))
    found = jumps(curve.vgs[used], conductance, noise)
    levels = np.cumprod([1.0] + [jump.ratio for jump in found])
    for index, jump in enumerate(found):
        # A first reading that has not settled, or a last one, is no level.
        held = jump.before >= 3 and jump.after + 2 < conductance.size
        carried = conductance[jump.before] > 10 * _OFF_SHARE * conductance.max()
        # A fall over many points that then goes on is the flank of a peak in the resistance.
        width, (start, end) = jump.after - jump.before, conductance[[jump.before, jump.after]]
        onward = conductance[min(jump.after + width, conductance.size - 1)]
        abrupt = width <= _ABRUPT or onward * start ** (1 / 3) > end ** (4 / 3)
        lasting = levels[index + 1 :].max() < _DROPPED_SHARE * levels[index]
        if held and carried and abrupt and lasting and not _traps_caught_up(curve, jump):
            return jump.before + 1
    return None


def _traps_caught_up(curve: Curve, jump: Jump) -> bool:
    """Tell whether a fall came during a long wait, and only went back along the curve.

    Near the Dirac point the current settles at once. At the first point that waits again, slow
    traps screen all the gate voltage that was added meanwhile.
    """
    conductance, waits = _conductance(curve), np.diff(curve.time[curve.biased])
    waited = waits[jump.before : jump.after].max() > _LONG_WAIT * waits[jump.before - 1]
    return bool(waited and conductance[jump.after] >= conductance[: jump.before].min())


def _sudden_fall(conductance: Array) -> int | None:
    """Find three steady points, at most one on the way down, and three steady points far below."""
    if conductance.size < 7:
        return None
    windows = sliding_window_view(conductance, 7)
    before, after = windows[:, :3], windows[:, 4:]
    high, low = before.min(axis=1), after.max(axis=1)
    step = np.maximum(np.ptp(before, axis=1), np.ptp(after, axis=1)) / 2
    falls = (low < _COLLAPSED_SHARE * high) & (high - low > _ABRUPT * step)
    # The noise of an off state halves now and then.
    found = np.flatnonzero(falls & (high > _OFF_SHARE * conductance.max()))
    if not found.size:
        return None
    # It may have begun to give way a few points earlier.
    point = int(found[0]) + 4
    usual = np.median(np.abs(np.diff(conductance[max(point - 20, 0) : point - 1])))
    for earlier in range(point - 1, max(point - 6, 0), -1):
        if conductance[earlier - 1] - conductance[earlier] <= _ABRUPT / 2 * usual:
            break
        point = earlier
    return point


def before_collapse(curves: Sequence[Curve]) -> list[Curve]:
    """Mark every point from a collapse on as invalid."""
    found = collapse(curves)
    if found is None:
        return list(curves)
    index, point = found
    kept = list(curves[:index])
    for at, curve in enumerate(curves[index:], start=index):
        valid = curve.valid.copy()
        first_bad = point if at == index else 0
        valid[first_bad:] = False
        kept.append(replace(curve, valid=valid))
    return kept


def spikes(current: Array) -> Mask:
    """Mark single points that lie far off the line that their neighbours follow."""
    if current.size < 8:
        return np.zeros(current.size, dtype=bool)
    # A point's neighbours are the two on either side, or at an end the nearest four.
    places = np.arange(current.size)
    window = np.clip(places - 2, 0, current.size - 5)[:, None] + np.arange(5)
    near = current[window[window != places[:, None]].reshape(-1, 4)]
    beyond = np.maximum(current - near.max(axis=1), near.min(axis=1) - current)
    step = np.maximum(np.median(np.abs(np.diff(near)), axis=1), scatter(current))
    step = np.maximum(step, np.ptp(near, axis=1) / 4)
    share = max(_SPIKE_SHARE, 2.5 * last_digit(current))
    return beyond > np.maximum(_SPIKE_STEPS * step, share * np.abs(near).mean(axis=1))


def without_resistance(curve: Curve) -> Mask:
    """Mark a stretch inside a gate sweep in which the resistance falls to nearly nothing.

    Four probes read that of a superconducting or a ballistic state. It is neither a current limit,
    nor is its end a collapse. The flanks on either side are marked too.
    """
    found = np.zeros(curve.current.size, dtype=bool)
    if curve.swept != "vgs" or not curve.resistance_known or curve.biased.sum() < 20:
        return found
    with np.errstate(divide="ignore"):
        ohms = 1 / _conductance(curve)
    usual = min(np.median(ohms[:3]), np.median(ohms[-3:]), np.median(ohms))
    vanished = ohms < min(_VANISHED * usual, 2 * SHORT_RESISTANCE)
    if vanished.sum() > 1:
        found[curve.biased] = binary_propagation(vanished, mask=ohms < usual)
    return found


def clamped(current: Array) -> Mask:
    """Mark points on a flat top that the curve runs into steeply: the source's current limit."""
    if current.size < _LEAST_PLATEAU:
        return np.zeros(current.size, dtype=bool)
    size = np.abs(current)
    top = size >= (1 - 5e-4) * size.max()
    steps = np.abs(np.diff(size))
    near_top = np.convolve(top, np.ones(3), "same") > 0
    entry = steps[near_top[:-1] | near_top[1:]].max(initial=0.0)
    if not sliding_window_view(top, _LEAST_PLATEAU).all(axis=1).any():
        return np.zeros_like(top)
    # Few digits make flat tops too, but the curve would have risen by less than the last digit.
    finest = max(steps[steps > 0].min(initial=np.inf), last_digit(size) * size.max())
    return top & bool(entry > 4 * finest and entry * top.sum() > 0.02 * size.max())
