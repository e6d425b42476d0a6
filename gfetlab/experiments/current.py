"""What transfer and output curves show without a model: the Dirac point, gm and hysteresis."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import get_args

import numpy as np

from gfetlab.analysis.current.curves import (
    Carriers,
    Curve,
    dirac_point,
    dirac_point_error,
    peak_gm,
)
from gfetlab.analysis.current.gm_error import gm_error
from gfetlab.analysis.current.output_resistance import output_resistance
from gfetlab.analysis.current.stability import loop_widths
from gfetlab.analysis.current.systematics import CURRENT_GAIN
from gfetlab.analysis.device import DeviceAnalysis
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

from .experiment import DeviceResult, Experiment, Result

DIRAC_POINT = Quantity("dirac_point", "Dirac point", "V", MILLIVOLTS, headline=True)
PEAK_GM: dict[Carriers, Quantity] = {
    carriers: Quantity(f"peak_gm_{carriers}", f"Peak gm, {carriers}", "S")
    for carriers in get_args(Carriers)
}
HYSTERESIS = Quantity("hysteresis", "Hysteresis", "V", MILLIVOLTS)
DRIFT = Quantity("drift", "Drift", "V", MILLIVOLTS, minor=True)
TRAP_SHARE = Quantity("trap_share", "Gate swing lost to slow traps", shown=("%", 100.0))
RESISTANCE = Quantity("output_resistance", "Resistance", "ohm")

_MODULES = (current, views, overdrive, channel)
CURVE_PAGES = (ChartPage.of("Transfer", _MODULES), ChartPage.of("Output", _MODULES))
_MOST_ROWS = 41
_NO_MINIMUM = "the current has no minimum inside this sweep"


@dataclass(frozen=True)
class _Sweep:
    curve: Curve
    misfit: float | None
    """The rms of fit/data - 1."""
    dirac_point: Estimate
    peaks: dict[Carriers, tuple[Estimate, float]]
    """Each branch's peak gm, and the gate voltage there."""

    @property
    def note(self) -> str:
        return ", ".join(filter(None, [f"sweeping {self.curve.direction}", held_bias(self.curve)]))


def misfit_text(misfit: float | None) -> str:
    return "-" if misfit is None else f"{100 * misfit:.2f} %"


def _misfit(analysis: DeviceAnalysis, drum: ResonatorFit | None, index: int) -> float | None:
    if analysis.model_fit:
        return analysis.model_fit.rms_errors[index]
    return drum.misfit(analysis.curves[index]) if drum else None


def _sweep(analysis: DeviceAnalysis, drum: ResonatorFit | None, index: int) -> _Sweep:
    curve = analysis.curves[index]
    neutral = unknown(curve.rejection_reason or _NO_MINIMUM)
    if (voltage := dirac_point(curve)) is not None:
        neutral = Estimate(voltage, analysis.dirac_point_error(index))
    peaks = {}
    for carriers in PEAK_GM:
        if peak := peak_gm(curve, carriers):
            gm, vgs = peak
            error = np.hypot(gm_error(curve, vgs, gm), analysis.gain_error * gm)
            of_gain = ((CURRENT_GAIN, analysis.gain_error * abs(gm)),)
            peaks[carriers] = Estimate(gm, float(error), shared=of_gain), vgs
    return _Sweep(curve, _misfit(analysis, drum, index), neutral, peaks)


def _resistance(curve: Curve) -> float | None:
    found = output_resistance(curve)
    return found[0] if found else None


def _gate_values(analysis: DeviceAnalysis, sweeps: Sequence[_Sweep]) -> dict[Quantity, Estimate]:
    values = {DIRAC_POINT: sweeps[0].dirac_point}
    if first := next((each for each in sweeps if each.dirac_point.value is not None), None):
        found = first.dirac_point
        values[DIRAC_POINT] = Estimate(found.value, found.error, f"the first, {first.note}")
    for carriers, quantity in PEAK_GM.items():
        values[quantity] = unknown("no sweep with a current and its Vds reaches this branch")
        if reaching := [each for each in sweeps if carriers in each.peaks]:
            # A screen, which is step 0, is taken in haste. Of the others, the finest is best.
            best = max(reaching, key=lambda each: (each.curve.step > 0, each.curve.biased.sum()))
            gm, vgs = best.peaks[carriers]
            where = f"at Vgs {format_quantity(vgs, 'V')}, {best.note}"
            values[quantity] = replace(gm, reason=where)

    values[HYSTERESIS] = unknown("it needs sweeps up and down through the Dirac point")
    if (loop := analysis.stability.hysteresis) is not None:
        widths = [width for _, width in loop_widths(analysis.curves)]
        _, of_the_loop = min(widths, key=lambda width: abs(width[0] - loop))
        values[HYSTERESIS] = Estimate(loop, of_the_loop, "down minus up, where that is largest")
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


def _tables(gated: Sequence[_Sweep], outputs: Sequence[_Sweep]) -> Iterator[Block]:
    if gated := spread(gated, _MOST_ROWS):
        measured = [column(DIRAC_POINT, [each.dirac_point for each in gated])]
        for carriers, quantity in PEAK_GM.items():
            peaks = [each.peaks[carriers][0] if carriers in each.peaks else None for each in gated]
            measured.append(column(quantity, peaks))
        yield _table(gated, dict(measured))
    if outputs:
        ohms = [Estimate(_resistance(each.curve)) for each in outputs]
        yield _table(outputs, dict([column(RESISTANCE, ohms, digits=4)]))


def _sweep_json(sweep: _Sweep) -> Json:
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
    found["peak_gm"], found["peak_gm_vgs"] = peak_gm(curve) or (None, None)
    for carriers, quantity in PEAK_GM.items():
        gm, vgs = sweep.peaks.get(carriers, (Estimate(None), None))
        found |= {quantity.key: gm.value, f"{quantity.key}_vgs": vgs}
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
        "sweeps": [_sweep_json(each) for each in gated],
        "hysteresis": analysis.stability.hysteresis,
        "drift": analysis.stability.drift,
    }
    if analysis.traps:
        json["traps"] = asdict(analysis.traps)
    if outputs:
        values[RESISTANCE] = _least_resistance(analysis, outputs)
        json["output_sweeps"] = [_sweep_json(each) for each in outputs]
    loops = Figure("hysteresis-rate", [current.hysteresis_against_rate(analysis.curves)])
    return Result(
        title="Measured without a model",
        values=values,
        blocks=list(_tables(gated, outputs)),
        figures=[] if loops.blank else [loops],
        json=json,
    )


CURVES = Experiment("curves", _analyse)
