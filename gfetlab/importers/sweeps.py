"""A trace's rows as curves: one for each direction and each bias that is held."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from gfetlab.analysis.current import splitting
from gfetlab.analysis.current.curves import Curve, plain_curve
from gfetlab.analysis.current.splitting import LEAST_POINTS, evenness, is_held, jumps, level, spread
from gfetlab.basics.arrays import Array, Indices
from gfetlab.errors import InputError, TooLarge
from gfetlab.setup.steps import Swept
from gfetlab.tables.table import counted

from .clocks import unrounded
from .terminals import SIGNALS
from .traces import Trace

Log = dict[str, Array]

VOLTAGES = ("vgs", "vbs", "vds")
STAND_IN_VDS = 1e-3
_LARGEST_VOLTAGE = 400.0
_BEYOND_ANY_METER = 1e10
_MOST_POINTS = 2000
_MOST_SWEEPS = 5000
_FEW_LEVELS = 7
# As parts of the usual step, and of the largest drain voltage.
_SAME_POINT, _NO_BIAS = 0.02, 2e-3


def complete_rows(trace: Trace, notes: list[str]) -> Log:
    """The rows that hold a reading and its voltages, which are taken from the source's."""
    measured = np.isfinite(trace.data["signal"])
    log = dict(trace.data)
    for name in (*VOLTAGES, "vs"):
        if name in log:
            known = np.isfinite(log[name])
            if not known.any():
                del log[name]
            elif 2 * known.sum() < measured.sum():
                # A bias that is written only in the rows where it changes.
                log[name] = log[name][np.maximum.accumulate(known * np.arange(known.size))]
    whole = measured & np.isfinite(sum(log[name] for name in VOLTAGES if name in log))
    # Rows after the last reading are those of a shorter column, or of an aborted sweep.
    if gaps := int(np.count_nonzero(~whole[: np.flatnonzero(whole).max(initial=0)])):
        notes.append(f"Left out {counted(gaps, 'row')} without a valid reading.")
    log = {name: values[whole] for name, values in log.items()}
    if "t" in log and (exact := unrounded(log["t"])) is not None:
        notes.append(
            "Time stamps repeat, as they have few digits; the rows were spread between them."
        )
        log["t"] = exact
    source = log.pop("vs", None)
    for name in VOLTAGES:
        if name in log and source is not None and np.isfinite(source).all():
            log[name] = log[name] - level(source) if is_held(source) else log[name] - source
        if name in log and spread(log[name]) > _LARGEST_VOLTAGE:
            raise InputError(
                f"{trace.beside[name].title} spans {spread(log[name]):g} V, so its unit must be "
                f"another, such as {name}:mV"
            )
    return log


def moving(log: Log) -> list[str]:
    return [name for name in VOLTAGES if name in log and not is_held(log[name])]


def averaged(log: Log, starts: Indices) -> Log:
    sizes = np.diff(starts, append=log["signal"].size)
    return {name: np.add.reduceat(values, starts) / sizes for name, values in log.items()}


def _rows(log: Log, chosen: slice | Indices) -> Log:
    return {name: values[chosen] for name, values in log.items()}


def find_curves(trace: Trace, log: Log, notes: list[str]) -> list[Curve]:
    """Cut a log in which at least one voltage moves into curves."""
    if trace.signal.role not in SIGNALS and not (
        trace.signal.role == "vds" and "id" in trace.settings
    ):
        raise InputError("a voltage is swept in it, but no column is named as a drain current")
    names = moving(log)
    # Where both could be, it is the gate that is swept and the drain's voltage that follows.
    swept = max(names, key=lambda name: evenness(log[name]) + 0.25 * (name != "vds"))
    if (slow := _slow_gate(log, names, swept)) is not None:
        log, swept = _rows(log, slow), "vgs"
    settings = trace.settings
    if swept == "vbs":
        notes.append("The back gate is the one that is swept, so it is taken as the gate.")
        swap = {"vgs": "vbs", "vbs": "vgs"}
        log, swept = {swap.get(name, name): values for name, values in log.items()}, "vgs"
        settings = {swap.get(name, name): value for name, value in settings.items()}
    if (wrong := splitting.glitches(log[swept])).any():
        notes.append(f"Left out {counted(wrong.sum(), 'row')} whose voltage is far off the sweep.")
        log = _rows(log, np.flatnonzero(~wrong))
    curves: list[Curve] = []
    for part in _at_one_bias(log, swept):
        runs = splitting.runs(part[swept])
        if sum(run.stop - run.start for run in runs) < 0.7 * part[swept].size:
            notes.append("The voltages are in no order, so the points were sorted into one sweep.")
            part, runs = _rows(part, np.argsort(part[swept], kind="stable")), [slice(None)]
        if len(curves) + len(runs) > _MOST_SWEEPS:
            raise TooLarge(f"it has more than the limit of {_MOST_SWEEPS:,} sweeps of a device")
        kind: Swept = "vds" if swept == "vds" else "vgs"
        curves += [_curve(trace, settings, _rows(part, run), kind, notes) for run in runs]
    return _signed(curves, notes if trace.signal.role == "id" else [])


def _signed(curves: list[Curve], notes: list[str]) -> list[Curve]:
    """Turn the current to flow along the drain voltage. An off state's noise has no say."""

    def vote(curve: Curve) -> tuple[float, float]:
        size = np.nan_to_num(np.abs(curve.current))
        size = size.clip(max=np.sort(size)[-1 - size.size // 10])
        along = np.nansum(size * np.sign(curve.current * curve.vds))
        return float(size.mean()), float(along / (size.sum() or 1.0))

    votes = list(map(vote, curves))
    largest, leading = max(votes, default=(0.0, 0.0))
    signed = []
    for curve, (size, along) in zip(curves, votes, strict=True):
        clear = abs(along) > 0.95 and size > 0.01 * largest
        if (along if clear else leading) < -0.5:
            curve = replace(curve, current=-curve.current)
            if curve.vds_known:
                notes.append(
                    "The current runs against the drain voltage, so its sign was reversed."
                )
        signed.append(curve)
    return signed


def at_common_levels(curves: list[Curve]) -> list[Curve]:
    """One value for each bias that was held, however the read-back differs between sweeps."""
    if len(curves) < 2:
        return curves
    curves = list(curves)
    for name in ("vds", "vgs", "vbs"):
        own = {
            index: float(values[0])
            for index, curve in enumerate(curves)
            if curve.swept != name
            and curve.vds_known
            and not np.ptp(values := getattr(curve, name))
        }
        common = splitting.common_levels(np.array([*own.values()]), drain=name == "vds")
        for (index, old), new in zip(own.items(), common, strict=True):
            curve = curves[index]
            if name == "vds" and abs(new) < _NO_BIAS * np.abs(common).max() and abs(new) < 1e-4:
                unbiased = np.full_like(curve.vds, STAND_IN_VDS)
                curve = replace(curve, vds=unbiased, vds_set=unbiased, vds_known=False)
                curves[index] = replace(curve, resistance_known=False)
            elif new != old:
                held = np.full_like(curve.vds, new)
                changes: dict[str, Any] = dict.fromkeys({name, f"{name}_set"} - {"vbs_set"}, held)
                if name == "vds":
                    changes["current"] = curve.current * new / old
                curves[index] = replace(curve, **changes)
    return curves


def _slow_gate(log: Log, names: list[str], swept: str) -> Indices | None:
    """An order that makes gate sweeps of a few drain voltages repeated at every gate voltage."""
    if "vgs" not in names or swept == "vgs" or log[swept].size < 2 * _FEW_LEVELS:
        return None
    order = np.argsort(log[swept])
    levels = np.empty_like(order)
    levels[order] = np.r_[0, np.cumsum(np.diff(log[swept][order]) > 0.01 * np.ptp(log[swept]))]
    count = levels.max() + 1
    if 1 < count <= _FEW_LEVELS and jumps(log["vgs"]).sum() > max(_FEW_LEVELS, 2 * count):
        return np.argsort(levels, kind="stable")
    return None


def _at_one_bias(log: Log, swept: str) -> list[Log]:
    """Cut where a voltage that is stepped moves on."""
    cuts = np.zeros(log[swept].size - 1, dtype=bool)
    for name in set(moving(log)) - {swept}:
        steps = jumps(log[name], share=0.03 if name == "vds" else 0.0)
        starts = np.flatnonzero(np.r_[True, steps])
        flat = np.maximum.reduceat(log[name], starts) - np.minimum.reduceat(log[name], starts)
        if steps.mean() < 1 / LEAST_POINTS and np.median(flat) < 0.1 * np.ptp(log[name]):
            cuts |= steps
    edges = np.flatnonzero(np.r_[True, cuts, True])
    parts = (_rows(log, slice(start, stop)) for start, stop in pairwise(edges))
    return [p for p in parts if p[swept].size >= LEAST_POINTS and not is_held(p[swept])]


def _follows(vds: Array) -> bool:
    """It changes along a gate sweep by more than its noise, be it only by microvolts."""
    return spread(vds) > max(0.01 * abs(level(vds)), 10 * splitting.jitter(vds))


def _curve(
    trace: Trace, settings: dict[str, float], log: Log, swept: Swept, notes: list[str]
) -> Curve:
    size = log[swept].size
    if size > _MOST_POINTS:
        notes.append(f"Sweeps of over {_MOST_POINTS:,} points were averaged down to that many.")
        log = averaged(log, np.arange(0, size, math.ceil(size / _MOST_POINTS)))
    steps = np.abs(np.diff(log[swept]))
    same = _SAME_POINT * float(np.median(steps))
    if np.any(steps < same):
        # Read back twice, one voltage differs by microvolts: too little to take a slope over.
        log = averaged(log, np.flatnonzero(np.r_[True, steps >= same]))
    if swept == "vds":
        log = log | {"vds": np.where(np.abs(log["vds"]) < same, 0.0, log["vds"])}

    def held(name: str) -> float:
        unnamed = settings.get("other", math.nan) if name != "vbs" else 0.0
        return level(log[name]) if name in log else settings.get(name, unnamed)

    signal, role = log["signal"], trace.signal.role
    if role == "vds":
        log, signal, role = log | {"vds": signal}, np.full(signal.size, settings["id"]), "id"
    vgs = log["vgs"] if swept == "vgs" else np.nan_to_num(held("vgs"))
    bias = held("vds")
    vds_known = swept == "vds" or abs(bias) > 1e-7
    follows = swept == "vgs" and "vds" in log and _follows(log["vds"])
    with np.errstate(all="ignore"):
        if role == "id" and follows:
            # The current is forced, or a resistor is in series: the conductance is what counts.
            vds_known &= spread(log["vds"]) < 0.2 * abs(bias)
            signal, role = signal / log["vds"], "g"
        vds = log["vds"] if swept == "vds" else np.full(1, bias if vds_known else STAND_IN_VDS)
        current = signal if role == "id" else vds * (signal if role == "g" else 1 / signal)
    current = np.where(np.abs(current) < _BEYOND_ANY_METER, current, np.nan)
    current[np.abs(current) < _BEYOND_ANY_METER**-2] = 0.0
    if swept == "vds" and np.ptp(np.sign(vds)) == 2 and np.all(current >= 0):
        current = current * np.sign(vds)
    vbs = log["vbs"] if "vbs" in log and not is_held(log["vbs"]) else held("vbs")
    curve = plain_curve(swept, vgs, vds, current, vbs)
    leakage = log.get("ig", curve.gate_current) if vds_known or role == "id" else curve.gate_current
    return replace(
        curve,
        time=log.get("t", curve.time),
        gate_current=leakage,
        noise=log.get("noise", curve.noise),
        noise_error=log.get("noise_error", curve.noise_error),
        noise_floor=log.get("noise_floor", curve.noise_floor),
        vds_known=bool(vds_known),
        resistance_known=bool(vds_known or role != "id"),
    )
