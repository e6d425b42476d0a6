"""What transfer and output curves show without a model: the Dirac point, gm and hysteresis."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import get_args

import numpy as np

from gfetlab.analysis.current.curves import (
    Carriers,
    Curve,
    dirac_point,
    dirac_point_error,
    replaces_a_screen,
)
from gfetlab.analysis.current.output_resistance import output_resistance
from gfetlab.analysis.current.stability import loop_widths
from gfetlab.analysis.current.switching import switching, threshold_hysteresis
from gfetlab.analysis.current.systematics import CURRENT_GAIN
from gfetlab.analysis.current.transconductance import Peak, best_first, best_peak, peak_gm
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.mobilities import NO_BRANCH
from gfetlab.analysis.rf.resonator_fit import ResonatorFit
from gfetlab.analysis.tracking.tracks import sweep_rate, sweep_time
from gfetlab.basics.quantities import format_quantity
from gfetlab.blocks import Block, Figure, Rows
from gfetlab.charts import channel, current, overdrive, views
from gfetlab.charts.chart import spread
from gfetlab.charts.data import held_bias
from gfetlab.charts.pages import ChartPage
from gfetlab.dataset import Dataset
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.formatting import Json, column
from gfetlab.results.parameters import MILLIVOLTS
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import Status

from .experiment import DeviceResult, Experiment, Result

DIRAC_POINT = Quantity("dirac_point", "Dirac point", "V", MILLIVOLTS, headline=True)
PEAK_GM: dict[Carriers, Quantity] = {
    carriers: Quantity(f"peak_gm_{carriers}", f"Peak gm, {carriers}", "S")
    for carriers in get_args(Carriers)
}
HYSTERESIS = Quantity("hysteresis", "Hysteresis", "V", MILLIVOLTS)
DRIFT = Quantity("drift", "Drift", "V", MILLIVOLTS, minor=True)
TRAP_SHARE = Quantity("trap_share", "Gate swing lost to slow traps", shown=("%", 100.0))
THRESHOLD = Quantity("threshold_voltage", "Threshold voltage", "V", MILLIVOLTS, headline=True)
SWING = Quantity(
    "subthreshold_swing", "Subthreshold swing", "V/decade", ("mV/decade", 1e3), headline=True
)
ON_OFF = Quantity("on_off_ratio", "On/off ratio", headline=True)
RESISTANCE = Quantity("output_resistance", "Resistance", "ohm")

_MODULES = (current, views, overdrive, channel)
CURVE_PAGES = (ChartPage.of("Transfer", _MODULES), ChartPage.of("Output", _MODULES))
_MOST_ROWS, _MOST_LOG_CURVES = 41, 8
_NO_MINIMUM = "the current has no minimum inside this sweep"


@dataclass(frozen=True)
class _Sweep:
    curve: Curve
    misfit: float | None
    """The rms of fit/data - 1."""
    dirac_point: Estimate
    peaks: dict[Carriers, Peak]

    @property
    def note(self) -> str:
        return ", ".join(filter(None, [f"sweeping {self.curve.direction}", held_bias(self.curve)]))


def misfit_text(misfit: float | None) -> str:
    return "-" if misfit is None else f"{100 * misfit:.2f} %"


def peak_note(curve: Curve, peak: Peak) -> str:
    """The device's own voltages, which the wiring and the source's offset move off the set ones."""
    where = f"at Vgs {format_quantity(peak.vgs, 'V')}"
    if curve.vds_known:
        where += f" and Vds {format_quantity(peak.vds, 'V')}"
    return "; ".join(filter(None, [f"{where}, sweeping {curve.direction}", peak.doubt]))


def _misfit(analysis: DeviceAnalysis, drum: ResonatorFit | None, index: int) -> float | None:
    if analysis.model_fit:
        return analysis.model_fit.rms_errors[index]
    return drum.misfit(analysis.curves[index]) if drum else None


def _sweep(analysis: DeviceAnalysis, drum: ResonatorFit | None, index: int) -> _Sweep:
    curve = analysis.curves[index]
    neutral = unknown(curve.rejection_reason or _NO_MINIMUM)
    if (voltage := dirac_point(curve)) is not None:
        neutral = Estimate(voltage, analysis.dirac_point_error(index))
    peaks = {carriers: peak for carriers in PEAK_GM if (peak := peak_gm(curve, carriers))}
    return _Sweep(curve, _misfit(analysis, drum, index), neutral, peaks)


def _resistance(curve: Curve) -> float | None:
    found = output_resistance(curve)
    return found[0] if found else None


def _gm(analysis: DeviceAnalysis, peak: Peak, note: str | None = None) -> Estimate:
    of_gain = analysis.gain_error * abs(peak.gm)
    shared = ((CURRENT_GAIN, of_gain),)
    return Estimate(peak.gm, math.hypot(peak.error, of_gain), note, shared=shared)


def _first_dirac_point(sweeps: Sequence[_Sweep]) -> Estimate:
    """A hasty screen gives way to a later sweep that can replace it, or is surer."""
    passing = [each for each in sweeps if each.dirac_point.value is not None]
    if not passing:
        return sweeps[-1 if sweeps[0].curve.is_screen else 0].dirac_point
    first, error = passing[0], passing[0].dirac_point.error or 0.0
    for each in (each for each in passing if not each.curve.is_screen):
        if replaces_a_screen(each.curve) or (each.dirac_point.error or 0.0) <= error:
            first = each
            break
    which = "the screen's" if first.curve.is_screen else "the first"
    return replace(first.dirac_point, reason=f"{which}, {first.note}")


def _switching_values(analysis: DeviceAnalysis) -> dict[Quantity, Estimate]:
    """Give the figures of a channel that turns off, from the sweep that gives its gm."""
    for curve in (each for each in best_first(analysis.curves) if each.swept == "vgs"):
        if found := switching(curve):
            error = math.hypot(found.threshold.error or 0.0, analysis.gate_offset_error)
            note = f"for {found.carriers}, sweeping {curve.direction}, {found.threshold.reason}"
            threshold = Estimate(found.threshold.value, error, note)
            return {THRESHOLD: threshold, SWING: found.swing, ON_OFF: found.on_off_ratio}
    why = unknown("it needs a gate sweep of seven points with a clear slope")
    return dict.fromkeys((THRESHOLD, SWING, ON_OFF), why)


def _gate_values(analysis: DeviceAnalysis, sweeps: Sequence[_Sweep]) -> dict[Quantity, Estimate]:
    values = {DIRAC_POINT: _first_dirac_point(sweeps)}
    if analysis.status == Status.NOT_GRAPHENE:
        values |= _switching_values(analysis)
    for carriers, quantity in PEAK_GM.items():
        values[quantity] = unknown(NO_BRANCH)
        if best := best_peak(analysis.curves, carriers):
            values[quantity] = _gm(analysis, best[1], peak_note(*best))

    values[HYSTERESIS] = unknown("it needs sweeps up and down through the Dirac point")
    if (loop := analysis.stability.hysteresis) is not None:
        widths = [width for _, width in loop_widths(analysis.curves)]
        _, of_the_loop = min(widths, key=lambda width: abs(width[0] - loop))
        values[HYSTERESIS] = Estimate(loop, of_the_loop, "down minus up, where that is largest")
    if analysis.status == Status.NOT_GRAPHENE:
        values[HYSTERESIS] = threshold_hysteresis(analysis.curves)
    values[DRIFT] = unknown("it needs two like sweeps through the Dirac point")
    if (drift := analysis.stability.drift) is not None:
        errors = [error for curve in analysis.curves if (error := dirac_point_error(curve))]
        error = float(np.sqrt(2) * np.median(errors or [0.0]))
        values[DRIFT] = Estimate(drift, error, "the range of the Dirac points of like sweeps")
    if traps := analysis.traps:
        slower = f"with drift; slower than about {format_quantity(traps.quickest, 's', 1)}"
        values[TRAP_SHARE] = Estimate(traps.share, traps.share_error, slower)
    return values


def _least_resistance(analysis: DeviceAnalysis, sweeps: Sequence[_Sweep]) -> Estimate:
    known = [(found, each.curve) for each in sweeps if (found := output_resistance(each.curve))]
    if not known:
        return unknown("no output curve has a valid point")
    (ohms, error), curve = min(known, key=lambda pair: pair[0])
    error = float(np.hypot(error, ohms * analysis.gain_error))
    return Estimate(ohms, error, f"at Vds 0; the least of the output curves, at {held_bias(curve)}")


def _table(sweeps: Sequence[_Sweep], measured: dict[str, list[str]]) -> Rows:
    table = {
        "Step": [str(each.curve.step) for each in sweeps],
        "Direction": [each.curve.direction for each in sweeps],
        "Held": [held_bias(each.curve) or "-" for each in sweeps],
        **measured,
        "Fit error (rms)": [misfit_text(each.misfit) for each in sweeps],
    }
    return Rows(list(table), list(zip(*table.values(), strict=True)), abridgeable=True)


def _tables(
    analysis: DeviceAnalysis, gated: Sequence[_Sweep], outputs: Sequence[_Sweep]
) -> Iterator[Block]:
    if gated := spread(gated, _MOST_ROWS):
        measured = [column(DIRAC_POINT, [each.dirac_point for each in gated])]
        for carriers, quantity in PEAK_GM.items():
            peaks = [each.peaks.get(carriers) for each in gated]
            measured.append(column(quantity, [_gm(analysis, p) if p else None for p in peaks]))
        yield _table(gated, dict(measured))
    if outputs:
        ohms = [Estimate(_resistance(each.curve)) for each in outputs]
        yield _table(outputs, dict([column(RESISTANCE, ohms, digits=4)]))


def _sweep_json(analysis: DeviceAnalysis, sweep: _Sweep) -> Json:
    curve = sweep.curve
    found: Json = {"step": curve.step, "direction": curve.direction}
    if curve.vbs.any():
        found["vbs"] = float(np.mean(curve.vbs))
    if curve.swept == "vds":
        found |= {"vgs": curve.vgs_set[0], "resistance": _resistance(curve)}
        return found | {"rms_error": sweep.misfit}
    found |= {
        "vds": curve.vds_set[0] if curve.vds_known else None,
        "dirac_point": sweep.dirac_point.value,
        "dirac_point_error": sweep.dirac_point.error,
        "time": sweep_time(curve),
        "rate": sweep_rate(curve),
    }
    if sweep.dirac_point.value is None:
        found["reason"] = sweep.dirac_point.reason
    peaks = {"peak_gm": max(sweep.peaks.values(), key=lambda peak: abs(peak.gm), default=None)}
    peaks |= {quantity.key: sweep.peaks.get(carriers) for carriers, quantity in PEAK_GM.items()}
    for key, peak in peaks.items():
        parts = (peak.gm, _gm(analysis, peak).error, peak.vgs, peak.vds) if peak else (None,) * 4
        found |= dict(zip((key, f"{key}_error", f"{key}_vgs", f"{key}_vds"), parts, strict=True))
    return found | {"rms_error": sweep.misfit}


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    if (analysis := earlier.finding(DeviceAnalysis)) is None:
        return None
    drum = earlier.finding(ResonatorFit)
    sweeps = [_sweep(analysis, drum, index) for index in range(len(analysis.curves))]
    gated = [each for each in sweeps if each.curve.swept == "vgs"]
    outputs = [each for each in sweeps if each.curve.swept == "vds"]
    values = _gate_values(analysis, gated) if gated else {}
    json: Json = {
        "sweeps": [_sweep_json(analysis, each) for each in gated],
        "hysteresis": analysis.stability.hysteresis,
        "drift": analysis.stability.drift,
    }
    if analysis.traps:
        json["traps"] = asdict(analysis.traps)
    if outputs:
        values[RESISTANCE] = _least_resistance(analysis, outputs)
        json["output_sweeps"] = [_sweep_json(analysis, each) for each in outputs]
    loops = Figure("hysteresis-rate", [current.hysteresis_against_rate(analysis.curves)])
    figures = [] if loops.blank else [loops]
    if gated and analysis.status == Status.NOT_GRAPHENE:
        decades = current.subthreshold([each.curve for each in spread(gated, _MOST_LOG_CURVES)])
        figures.append(Figure("subthreshold", [decades], "The swing and the off state"))
    return Result(
        title="Measured without a model",
        values=values,
        blocks=list(_tables(analysis, gated, outputs)),
        figures=figures,
        json=json,
    )


CURVES = Experiment("curves", _analyse)
