"""From a run's rows and spectra to the curves that the fits take."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from .. import columns
from ..bench import Bench
from ..columns import Flag, Row
from ..errors import GfetlabError
from ..recipe import Device, NoiseStep, Step, Swept
from .curves import Curve, curve_from_rows, measured_slopes
from .diagnostics import Caution
from .level import NoiseLevel, Spectrum, noise_level
from .noise_fit import has_noise

_LEVEL_FLAGS = {Flag.NEAR_FLOOR, Flag.SOURCE_NOISE, Flag.NOT_ONE_OVER_F}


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


def curves_of(rows: Sequence[Row], swept: Swept) -> list[Curve]:
    sweeps = groupby(rows, lambda row: row[columns.SWEEP])
    return [curve_from_rows(list(sweep), swept) for _, sweep in sweeps]


class Gathered:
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
            self.flags.update(sorted(columns.flags_of(row) - _LEVEL_FLAGS))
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
