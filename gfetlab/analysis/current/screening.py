"""Is the device alive, and which of its points can be believed?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gfetlab.basics.arrays import Array, Mask

from .curves import Curve, dirac_point, joined
from .shape import jumps, last_digit, local_noise, rounding, scatter

# A GFET's resistance lies well inside these, whatever its shape.
OPEN_RESISTANCE, SHORT_RESISTANCE = 1e7, 10.0
_LEAST_CURRENT, _LARGEST_OFFSET = 1e-9, 1e-6
# An open channel shows the meter's offset and noise, which can look like a high resistance.
_NOISY_SHARE, _LEAST_NOISY_RESISTANCE = 0.03, 1e5
_UNLIKE_NEIGHBOURS = 30.0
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


def device_status(curves: Sequence[Curve], leakage_tripped: bool, all_in_compliance: bool) -> str:
    """Judge from its curves whether a device is a working graphene transistor.

    Parameters
    ----------
    curves
        All of its sweeps, in their order.
    leakage_tripped, all_in_compliance
        Whether the gate's leakage limit ended the measurement, and whether every point was at the
        drain's current limit.

    Returns
    -------
    str
        The first of these that applies.

    Notes
    -----
    - open: the resistance is above 10 Mohm, or above 100 kohm with a current that is only noise.
    - short: it is below 10 ohm, or the current was always limited.
    - leaky: the limit tripped, or `leaking_share` exceeds a tenth.
    - damaged: the conductance has a `collapse`.
    - not-graphene: the gate `turns_off` the current.
    - no-dirac-point: no gate sweep has one.
    - ok: none of the above.
    """
    points = _with_bias(curves)
    if points is None:
        return "leaky" if leakage_tripped else "no-dirac-point"
    conductance = np.abs(points.current / points.vds_set)
    leaks, switches = leaking_share(curves) > 0.1, turns_off(curves)
    if (leaks or not switches) and _is_open(curves, points, leaks):
        return "open"
    low = points.resistance_known and np.percentile(conductance, 10) > 1 / SHORT_RESISTANCE
    if all_in_compliance or low:
        return "short"
    if leakage_tripped or leaks:
        return "leaky"
    if collapse(curves):
        return "damaged"
    if switches:
        return "not-graphene"
    gated = any(curve.swept == "vgs" for curve in curves)
    return "no-dirac-point" if gated and not has_dirac_point(curves) else "ok"


def array_statuses(devices: Sequence[Sequence[Curve]]) -> list[str]:
    """Give the status of each of several devices that were measured alike.

    One that ignores the gate is also open or short if it conducts 30 times less or more than the
    median of its working neighbours.
    """
    statuses = [device_status(curves, False, False) for curves in devices]
    alive = [
        status not in ("open", "short") and has_dirac_point(curves)
        for curves, status in zip(devices, statuses, strict=True)
    ]
    if all(alive) or not any(alive):
        return statuses
    sizes = [
        np.median(np.abs(points.current / points.vds_set)) if points else np.nan
        for points in map(_with_bias, devices)
    ]
    usual = np.median(np.compress(alive, sizes))
    for index, (curves, size) in enumerate(zip(devices, sizes, strict=True)):
        if alive[index] or statuses[index] == "not-graphene":
            continue
        if _has_no_sign(curves) and size < usual / _UNLIKE_NEIGHBOURS**0.5:
            statuses[index] = "open"
        elif any(map(_follows_gate, curves)):
            continue
        elif size < usual / _UNLIKE_NEIGHBOURS:
            statuses[index] = "open"
        elif size > usual * _UNLIKE_NEIGHBOURS:
            statuses[index] = "short"
    return statuses


def has_dirac_point(curves: Sequence[Curve]) -> bool:
    return any(dirac_point(curve) is not None for curve in curves)


def leaking_share(curves: Sequence[Curve]) -> float:
    """Return the share of points at which the gate's current exceeds a tenth of the drain's.

    The meter's noise is no leak, and neither is anything that only an off state makes look large.
    """
    points = _with_bias(curves)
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


def _has_no_sign(curves: Sequence[Curve]) -> bool:
    """Tell whether the current takes either sign, as an offset or charging does and no channel."""
    points = _with_bias([curve for curve in curves if curve.swept == "vgs"])
    return points is not None and abs(np.sign(points.current * points.vds_set).mean()) < 0.8


def _with_bias(curves: Sequence[Curve]) -> Curve | None:
    if not curves:
        return None
    points = joined(curves)
    points = points.select(np.isfinite(points.current) & (points.vds_set != 0))
    return points if points.current.size else None


def _is_open(curves: Sequence[Curve], points: Curve, leaks: bool) -> bool:
    conductance = np.abs(points.current / points.vds_set)
    noise = scatter(conductance)
    only_noise = noise > max(_NOISY_SHARE * conductance.mean(), conductance.std() / 2)
    stray = not leaks and _has_no_sign(curves) and not has_dirac_point(curves)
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


def _follows_gate(curve: Curve) -> bool:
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
        if held and carried and levels[index + 1 :].max() < _DROPPED_SHARE * levels[index]:
            return jump.before + 1
    return None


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
