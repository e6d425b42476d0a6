"""The whole analysis of one device, from its rows and spectra."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from .. import columns
from ..bench import Bench
from ..columns import Flag, Row
from ..errors import GfetlabError
from ..models.cards import Convention
from ..recipe import Device, NoiseStep, Step
from . import diagnostics
from .current_fit import CurrentFit, fit_current
from .curves import Curve, curve_from_rows, measured_slopes
from .diagnostics import Caution
from .level import NoiseLevel, Spectrum, noise_level
from .noise_fit import NoiseFit, fit_noise, has_noise
from .parameters import CURRENT_NAMES, NOISE_NAMES, Estimate, estimates, unknown
from .screening import device_status
from .stability import Stability, stability

_CONVENTIONS: tuple[Convention, ...] = ("apparent", "intrinsic")
_LEVEL_FLAGS = {Flag.NEAR_FLOOR, Flag.SOURCE_NOISE, Flag.NOT_ONE_OVER_F}
_DEAD = ("open", "short")
# Gains and gate lag are seldom known better, and a free gate capacitance is very sensitive to them.
_LEAST_GATE_SCALE_ERROR = 0.005


@dataclass(frozen=True)
class StepData:
    number: int
    settings: Step
    rows: list[Row]
    spectrum: Callable[[int], Spectrum]
    """Loads the spectrum of a point, by its number."""


@dataclass(frozen=True)
class NoisePoint:
    curve: int
    position: int
    level: NoiseLevel
    band: tuple[float, float]
    spectrum: Callable[[], Spectrum]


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
        model = self.device.model
        return self.noise_fits.get(model.noise_parameters if model else "apparent")

    def rms_error(self, index: int) -> float | None:
        """The rms of fit/data - 1 over one curve."""
        curve = self.curves[index].select(self.curves[index].biased)
        if self.current_fit is None or curve.current.size == 0:
            return None
        ratio = self.current_fit.at(index, curve).current / curve.current
        return float(np.sqrt(np.mean((ratio - 1) ** 2)))


def analyse_device(
    device: Device,
    bench: Bench,
    steps: Sequence[StepData],
    band: tuple[float, float] | None = None,
) -> DeviceAnalysis:
    """`band` replaces that of each noise step."""
    gathered = _Gathered(device, bench, band)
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


class _Gathered:
    """Curves, with each noise level worked out again from its spectrum.

    A row was written knowing only the points before it; here the slopes come from both sides.
    """

    def __init__(self, device: Device, bench: Bench, band: tuple[float, float] | None) -> None:
        self._device, self._bench, self._band = device, bench, band
        self.curves: list[Curve] = []
        self.noise_points: list[NoisePoint] = []
        self.flags: Counter[str] = Counter()
        self._unreadable: list[str] = []

    def add_sweep(self, step: StepData, rows: list[Row]) -> None:
        curve = curve_from_rows(rows, step.settings.swept, step.number)
        for row in rows:
            flags = set(str(row[columns.FLAGS]).split(columns.FLAG_SEPARATOR))
            self.flags.update(sorted(flags - _LEVEL_FLAGS - {""}))
        if isinstance(step.settings, NoiseStep):
            self._redo_levels(step, step.settings, rows, curve)
        self.curves.append(curve)

    def _redo_levels(self, step: StepData, noise: NoiseStep, rows: list[Row], curve: Curve) -> None:
        band = self._band or noise.band
        slopes = measured_slopes(curve)
        for position in np.flatnonzero(has_noise(curve)).tolist():
            number = int(rows[position][columns.POINT])

            def load(number: int = number) -> Spectrum:
                return step.spectrum(number)

            try:
                spectrum = load()
            except GfetlabError as error:
                self._unreadable.append(str(error))
                if band != noise.band:
                    curve.noise[position] = math.nan
                continue
            level = noise_level(
                spectrum, slopes[position], self._bench, self._device, band, noise.rms_band
            )
            curve.noise[position], curve.noise_error[position] = level.level, level.error
            curve.noise_floor[position] = level.floor
            curve.noise_shared_error[position] = level.shared_error
            self.flags.update(sorted(level.flags))
            self.noise_points.append(NoisePoint(len(self.curves), position, level, band, load))

    def cautions(self) -> list[Caution]:
        if not self._unreadable:
            return []
        text = (
            f"The spectra of {len(self._unreadable)} points cannot be read; their levels are taken "
            f"from the rows, if the band is the same. {self._unreadable[0]}"
        )
        return [Caution("missing spectra", text)]
