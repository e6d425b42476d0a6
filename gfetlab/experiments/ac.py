"""gm against frequency: its bandwidth and distortion, and the noise that is referred through it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gfetlab.analysis.ac.spectra import EVEN, ODD, bandwidth, gate_referred
from gfetlab.analysis.current.systematics import (
    AC_GAIN,
    SIGNAL_DIVIDER,
    ac_corner,
    ac_gain_error,
    divider_error,
)
from gfetlab.basics import columns
from gfetlab.basics.frequency_response import low_pass_power
from gfetlab.basics.quantities import format_quantity
from gfetlab.charts import ac as ac_charts
from gfetlab.charts.pages import ChartPage
from gfetlab.dataset import Dataset
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ResultWarning
from gfetlab.tables.table import listed

from .ac_points import AC_KEY, AcPoint, ac_points
from .experiment import DeviceResult, Experiment, Result
from .noise_levels import NoisePoint, StepLevels

AC_GM = Quantity("ac_gm", "Peak |gm| at the lowest tone", "S")
GM_BANDWIDTH = Quantity("gm_bandwidth", "Bandwidth of gm", "Hz")
GATE_NOISE_AC = Quantity("gate_noise_ac", "Least gate-referred noise with gm(f), rms", "V")
GATE_NOISE_DC = Quantity("gate_noise_dc", "The same with the DC gm", "V", minor=True)

# Beyond these parts of the tones, the even and the odd products are warned of.
_MOST_EVEN, _MOST_ODD = 0.1, 0.01
# Near the Dirac point gm vanishes, and any distortion is large beside it. That is not warned of.
_TELLING_GM = 0.3
# In V. A noise point and an ac point this near each other are at one bias.
_SAME_BIAS = 2e-3


def _where(point: AcPoint) -> str:
    vgs, vds = (
        format_quantity(float(point.row[k]), "V") for k in (columns.VGS_SET, columns.VDS_SET)
    )
    return f"at Vgs {vgs}, Vds {vds}"


def _bandwidth(point: AcPoint, corner: tuple[float, float] | None) -> Estimate:
    gm, (hertz, off) = point.spectrum.gm, corner or (math.inf, 0.0)
    of_corner = np.abs(gm) * (1 - low_pass_power(point.frequency, hertz)) * off / hertz
    found, error = bandwidth(point.frequency, gm, np.hypot(point.spectrum.gm_error, of_corner))
    if math.isfinite(found):
        return Estimate(found, error, f"3 dB below the lowest tone, {_where(point)}")
    if not abs(point.spectrum.gm[0]) > 15 * point.spectrum.gm_error.max():
        return unknown("gm does not stand far enough above its noise")
    return unknown(f"it lies above the highest tone, {format_quantity(point.frequency[-1], 'Hz')}")


def _distortion(points: Sequence[AcPoint], largest: float) -> Iterator[ResultWarning]:
    bent = [
        each
        for each in points
        if abs(each.spectrum.gm[0]) >= _TELLING_GM * largest
        and (float(each.row[EVEN]) > _MOST_EVEN or float(each.row[ODD]) > _MOST_ODD)
    ]
    if bent:
        even, odd = (100 * max(float(each.row[key]) for each in bent) for key in (EVEN, ODD))
        where = listed([format_quantity(float(each.row[columns.VGS_SET]), "V") for each in bent])
        text = (
            f"The signal is too large for the curve at Vgs {where}: the even distortion reaches "
            f"{even:.2g} %, and the odd {odd:.2g} %. The odd kind changes the tones, and is in "
            "their errors. Lower the amplitude."
        )
        yield ResultWarning("distortion", text)


def _referred_noise(
    data: Dataset, points: Sequence[AcPoint], noise: Sequence[NoisePoint], gain_error: float
) -> dict[Quantity, Estimate]:
    rows = {sweep.key: sweep.rows for sweep in data.sweeps}
    bands = {step.number: dict(step.settings).get("rms_band") for step in data.steps}
    found = []
    for each in (each for each in noise if math.isfinite(each.level.current_rms)):
        row, level = rows[each.sweep][each.position], each.level
        for point in points:
            keys = columns.VGS_SET, columns.VDS_SET, columns.VBS
            apart = np.nan_to_num([float(row[key]) - float(point.row[key]) for key in keys])
            band = bands[each.sweep[0]] or each.band
            per_ampere, of_gm = gate_referred(point.frequency, point.spectrum, band, level.exponent)
            if np.abs(apart).max() <= _SAME_BIAS and math.isfinite(per_ampere):
                found.append((level.current_rms * per_ampere, of_gm, level, point))
    if not found:
        why = "it needs an ac point at a noise point's bias, with tones across the noise's band"
        return {GATE_NOISE_AC: unknown(why)}
    rms, of_gm, level, point = min(found, key=lambda each: each[0])
    of_noise = level.error / max(abs(level.level), level.error) / 2
    # The noise and gm(f) came through one path, whose gain therefore cancels.
    of_divider = rms * divider_error(data.bench) if data.bench else 0.0
    error, shared = (
        math.hypot(rms * of_noise, rms * of_gm, of_divider),
        (SIGNAL_DIVIDER, of_divider),
    )
    values = {GATE_NOISE_AC: Estimate(rms, error, _where(point), shared=(shared,))}
    if math.isfinite(level.gate_rms):
        error = level.gate_rms * math.hypot(of_noise, gain_error)
        note = "the error leaves out that of the sweep's slope"
        values[GATE_NOISE_DC] = Estimate(level.gate_rms, error, note)
    return values


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    every, unreadable = ac_points(data)
    warnings = []
    if unreadable:
        text = f"The tones of {len(unreadable)} points cannot be read. {unreadable[0]}"
        warnings.append(ResultWarning("missing spectra", text))
    if not (points := [each for each in every if np.isfinite(each.spectrum.gm).all()]):
        return Result(warnings=warnings)
    assert data.bench is not None
    best, gain_error = max(points, key=lambda p: abs(p.spectrum.gm[0])), ac_gain_error(data.bench)
    gm = float(abs(best.spectrum.gm[0]))
    where = f"at {format_quantity(best.frequency[0], 'Hz')}, {_where(best).removeprefix('at ')}"
    gains = {AC_GAIN: gain_error * gm, SIGNAL_DIVIDER: divider_error(data.bench) * gm}
    error = math.hypot(best.spectrum.gm_error[0], *gains.values())
    values = {
        AC_GM: Estimate(gm, error, where, shared=tuple(gains.items())),
        GM_BANDWIDTH: _bandwidth(best, ac_corner(data.bench)),
    }
    if noise := earlier.finding(StepLevels):
        values |= _referred_noise(data, points, noise.points, gain_error)
    return Result(
        title="gm against frequency", values=values, warnings=[*warnings, *_distortion(points, gm)]
    )


_PAGE = ChartPage.of(ac_charts.PAGE, (ac_charts,), ranked_by=columns.VGS_SET, ranks=(0.25,))
AC = Experiment(AC_KEY, _analyse, [_PAGE])
