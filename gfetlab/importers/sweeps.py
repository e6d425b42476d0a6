"""A trace's rows as curves: one for each direction and each bias that is held."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gfetlab.analysis.current import splitting
from gfetlab.analysis.current.curves import Curve, plain_curve
from gfetlab.analysis.current.splitting import LEAST_POINTS, evenness, is_held, jumps, level, spread
from gfetlab.basics.arrays import Array, Indices
from gfetlab.errors import InputError
from gfetlab.setup.steps import Swept
from gfetlab.tables.table import counted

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
    """For a log in which at least one voltage moves."""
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
            raise InputError(f"it has more than the limit of {_MOST_SWEEPS:,} sweeps of a device")
        kind: Swept = "vds" if swept == "vds" else "vgs"
        curves += [_curve(trace, settings, _rows(part, run), kind, notes) for run in runs]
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
    elif np.nansum(np.sign(current * vds)) < 0:
        current = -current
        if vds_known and trace.signal.role == "id":
            notes.append("The current runs against the drain voltage, so its sign was reversed.")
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
