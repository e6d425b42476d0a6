"""The whole analysis of one device, from its rows and spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from .. import columns
from ..bench import Bench
from ..columns import Flag
from ..models.cards import convention_of
from ..models.channel import Convention
from ..recipe import Device
from . import diagnostics
from .current_fit import CurrentFit, fit_current
from .curves import Curve
from .diagnostics import Caution
from .gathering import Gathered, NoisePoint, StepData
from .noise_fit import NoiseFit, fit_noise, has_noise
from .parameters import CURRENT_NAMES, NOISE_NAMES, Estimate, estimates, unknown
from .screening import device_status
from .stability import Stability, stability

_CONVENTIONS: tuple[Convention, ...] = ("apparent", "intrinsic")
_DEAD = ("open", "short")
# Gains and gate lag are seldom known better, and a free gate capacitance is very sensitive to them.
_LEAST_GATE_SCALE_ERROR = 0.005


@dataclass(frozen=True)
class DeviceAnalysis:
    device: Device
    status: str
    curves: list[Curve]
    noise_points: list[NoisePoint]
    stability: Stability
    current_fit: CurrentFit | None
    noise_fits: dict[Convention, NoiseFit]
    parameters: dict[str, Estimate]
    cautions: list[Caution]

    @property
    def noise_fit(self) -> NoiseFit | None:
        """The fit in the convention of the recipe's card."""
        return self.noise_fits.get(convention_of(self.device.model))

    def rms_error(self, index: int) -> float | None:
        """The rms of fit/data - 1 over one curve."""
        curve = self.curves[index].select(self.curves[index].biased)
        if self.current_fit is None or curve.current.size == 0:
            return None
        ratio = self.current_fit.at(index, curve).current / curve.current
        return float(np.sqrt(np.mean((ratio - 1) ** 2)))


def analyse_curves(
    device: Device, curves: Sequence[Curve], status: str, model: str | None = None
) -> DeviceAnalysis:
    """Fit another program's curves. Without a `model`, the best of those that apply is chosen."""
    fit = None if status in _DEAD else fit_current(curves, device, _LEAST_GATE_SCALE_ERROR)
    found = estimates(curves, device, fit, {}) if fit else {}
    return DeviceAnalysis(device, status, list(curves), [], stability(curves), fit, {}, found, [])


def analyse_device(
    device: Device,
    bench: Bench,
    steps: Sequence[StepData],
    band: tuple[float, float] | None = None,
) -> DeviceAnalysis:
    """`band` replaces that of each noise step."""
    gathered = Gathered(device, bench, band)
    for step in steps:
        for _, rows in groupby(step.rows, lambda row: row[columns.SWEEP]):
            gathered.add_sweep(step, list(rows))
    curves, flags = gathered.curves, gathered.flags
    count = sum(len(step.rows) for step in steps)
    biased = sum(int(np.count_nonzero(curve.vds_set)) for curve in curves)
    status = device_status(curves, Flag.LEAKY in flags, 0 < biased <= flags[Flag.COMPLIANCE])
    moved = stability(curves)

    current, why_not = None, "there are too few valid points"
    if status in _DEAD:
        why_not = f"the device is {status}"
    elif curves and diagnostics.is_reversed(curves):
        why_not = "the current has the wrong sign"
    elif curves:
        current = fit_current(curves, device, max(moved.gate_scale_error, _LEAST_GATE_SCALE_ERROR))
    noisy = sum(int(has_noise(curve).sum()) for curve in curves)
    parameters = dict.fromkeys(CURRENT_NAMES + (NOISE_NAMES if noisy else ()), unknown(why_not))
    noise: dict[Convention, NoiseFit] = {}
    if current is not None:
        noise = {each: fit for each in _CONVENTIONS if (fit := fit_noise(curves, current, each))}
        parameters |= estimates(curves, device, current, noise)

    result = DeviceAnalysis(
        device, status, curves, gathered.noise_points, moved, current, noise, parameters, []
    )
    rms_errors = [error for i in range(len(curves)) if (error := result.rms_error(i)) is not None]
    chi_squares = {str(each): fit.reduced_chi_square for each, fit in noise.items()}
    cautions = [
        *gathered.cautions(),
        *diagnostics.polarity_cautions(curves if status not in _DEAD else []),
        *diagnostics.stability_cautions(moved),
        *diagnostics.noise_cautions([point.level for point in gathered.noise_points], bench),
        *diagnostics.flag_cautions(flags, count),
        *diagnostics.fit_cautions(rms_errors, chi_squares, noisy),
    ]
    return replace(result, cautions=cautions)
