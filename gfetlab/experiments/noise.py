"""Low-frequency noise: its level, its exponent, what it is worth at the gate, and single traps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gfetlab.analysis import diagnostics
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.noise.level import mean_exponent, wiring_feedback
from gfetlab.analysis.noise.records import RecordLevels
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.charts import noise as noise_charts
from gfetlab.charts import overdrive
from gfetlab.charts.chart import Axis
from gfetlab.charts.pages import ChartPage
from gfetlab.dataset import Dataset, StepData
from gfetlab.results.estimate import Estimate, if_finite, unknown
from gfetlab.results.formatting import Json
from gfetlab.results.parameters import MILLIVOLTS
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ResultWarning
from gfetlab.storage.layout import point_path
from gfetlab.storage.point_file import read_spectrum

from .experiment import DeviceResult, Experiment, Result
from .noise_levels import NOISE_KEY, NoisePoint, StepLevels
from .record_noise import (
    EXPONENT,
    NOISE_LEVEL,
    band_text,
    record_result,
)

GATE_NOISE = Quantity("gate_noise", "Least gate-referred noise, rms", "V", headline=True)
GATE_NOISE_VGS = Quantity("gate_noise_vgs", "Vgs of the least gate noise", "V", MILLIVOLTS)

_PAGE = ChartPage.of(
    "Noise",
    (noise_charts, overdrive),
    ranked_by=columns.ID_RMS,
    ranks=(0, 0.5, 1),
    caption=(
        (Axis("f S/I²"), columns.NOISE, columns.NOISE_ERROR),
        (Axis("exponent"), columns.EXPONENT, columns.EXPONENT_ERROR),
    ),
    finding=RecordLevels,
    reported_without_sweeps=False,
)
_NO_GM = "no point has a gm that is known to half its size: add a transfer step"
_NO_EXPONENT = "no spectrum stands far enough above the floor to give an exponent"


def _median_level(points: Sequence[NoisePoint]) -> Estimate:
    """The median over the points, with the error of the one that is nearest to it."""
    middle = float(np.median([point.level.level for point in points]))
    nearest = min(points, key=lambda point: abs(point.level.level - middle))
    return Estimate(middle, nearest.level.error, band_text(points[0].band, len(points)))


def _gate_noise_error(point: NoisePoint, gain_error: float) -> float:
    """It is half the relative error of the level, with those of gm and of the gain."""
    level, slopes = point.level, point.slopes
    if not slopes.gm:
        return math.nan
    of_noise = level.error / max(abs(level.level), level.error) / 2
    return level.gate_rms * math.hypot(of_noise, slopes.gm_error / slopes.gm, gain_error)


def _least_gate_noise(
    data: Dataset, points: Sequence[NoisePoint], gain_error: float
) -> dict[Quantity, Estimate]:
    """The least rms noise over gm. A point does not win by being unsure: two errors are added."""
    if not (measured := [point for point in points if math.isfinite(point.level.current_rms)]):
        return {}
    referred = [point for point in measured if abs(point.slopes.gm) > 2 * point.slopes.gm_error]
    if not referred:
        return dict.fromkeys((GATE_NOISE, GATE_NOISE_VGS), unknown(_NO_GM))
    best = min(referred, key=lambda p: p.level.gate_rms + 2 * _gate_noise_error(p, gain_error))
    curve = next(sweep.curve for sweep in data.sweeps if sweep.key == best.sweep)
    where = f"at Vds {format_quantity(curve.vds_set[best.position], 'V')}"
    # Between the points that were measured, it may be lower still.
    steps = np.abs(np.diff(curve.vgs_set))
    vgs = Estimate(float(curve.vgs[best.position]), None, "it was measured only there")
    if steps.any():
        vgs = Estimate(vgs.value, float(np.median(steps)) / 2, "the error is half a gate step")
    return {
        GATE_NOISE: Estimate(best.level.gate_rms, _gate_noise_error(best, gain_error), where),
        GATE_NOISE_VGS: vgs,
    }


def _lorentzian(points: Sequence[NoisePoint]) -> Result:
    """Report a Lorentzian that adaptive mode found. It shows a trap too small to be timed."""
    if not (humps := [point.lorentzian for point in points if point.lorentzian]):
        return Result()
    corner, plateau = np.median([(each.corner, each.plateau) for each in humps], axis=0).tolist()
    typical: Json = {"corner": corner, "plateau": plateau, "points": len(humps)}
    if timed := [point.trap.telegraph for point in points if point.trap]:
        typical["high_dwell"] = float(np.median([each.high_dwell for each in timed]))
        typical["low_dwell"] = float(np.median([each.low_dwell for each in timed]))
    rms = math.sqrt(plateau * corner * math.pi / 2)
    text = (
        f"At {len(humps)} points the spectrum has a Lorentzian, with its corner near "
        f"{format_quantity(corner, 'Hz')} and {100 * rms:.2g} % of the current in "
        "rms. The level there is the band's own, and includes it."
    )
    return Result(warnings=[ResultWarning("telegraph noise", text)], json={"lorentzian": typical})


def _points_json(data: Dataset, points: Sequence[NoisePoint], gain_error: float) -> Iterator[Json]:
    assert data.bench is not None
    curves = {sweep.key: sweep.curve for sweep in data.sweeps}
    for point in points:
        feedback = wiring_feedback(point.slopes, data.bench)
        yield {
            "vgs": curves[point.sweep].vgs[point.position],
            "vds": curves[point.sweep].vds[point.position],
            "level": point.level.level,
            "error": point.level.error,
            "exponent": point.level.exponent,
            "gate_rms": point.level.gate_rms,
            "gate_rms_error": _gate_noise_error(point, gain_error),
            "gm": feedback * point.slopes.gm,
            "gm_error": feedback * point.slopes.gm_error,
        }


def _of_noise_steps(
    data: Dataset, points: Sequence[NoisePoint], analysis: DeviceAnalysis
) -> Result:
    assert data.bench is not None
    levels, band = [point.level for point in points], points[0].band
    level, exponent = _median_level(points), if_finite(*mean_exponent(levels), _NO_EXPONENT)
    trap = _lorentzian(points)
    section: Json = {
        "level": level.value,
        "level_error": level.error,
        "band": band,
        "exponent": exponent.value,
        "exponent_error": exponent.error,
    }
    if exponent.value is None:
        section["reason"] = exponent.reason
    if fit := analysis.noise_fit:
        section |= {
            "convention": fit.card.noise_parameters,
            "reduced_chi_square": fit.reduced_chi_square,
            "separate_sides": fit.separate_sides,
        }
    return Result(
        title="Noise",
        values={
            NOISE_LEVEL: level,
            EXPONENT: exponent,
            **_least_gate_noise(data, points, analysis.gain_error),
        },
        warnings=[
            *trap.warnings,
            *diagnostics.noise_warnings(levels, data.bench),
            *diagnostics.exponent_warnings(levels, band),
        ],
        json={
            "noise": section
            | {"points": list(_points_json(data, points, analysis.gain_error))}
            | trap.json
        },
    )


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    steps, records = earlier.finding(StepLevels), earlier.finding(RecordLevels)
    sensing = bool(data.marks or data.options.mark or data.options.doses)
    of_records = record_result(records.each, sensing) if records else None
    if steps is None:
        return of_records
    analysis = earlier.finding(DeviceAnalysis)
    assert analysis is not None
    found = _of_noise_steps(data, steps.points, analysis)
    if of_records is None:
        return found
    # A noise step has measured its floor, so its values lead, and the held biases' follow.
    held = replace(of_records, title="Noise at the held biases")
    return replace(
        found,
        values={**held.values, **found.values},
        unlisted=frozenset(held.values.keys() - found.values.keys()),
        blocks=list(held.shown()),
        warnings=[*found.warnings, *held.warnings],
        json=found.json | {"held_noise": held.json["noise"]},
    )


def _spectrum(step: StepData, point: int) -> dict[str, Array]:
    found = read_spectrum(point_path(step.folder, point))
    return {
        columns.FREQUENCY: found.welch.frequency,
        "Density (A**2/Hz)": found.density,
        "Floor (A**2/Hz)": found.floor,
    }


NOISE = Experiment(NOISE_KEY, _analyse, [_PAGE], _spectrum)
