"""From a run's rows and spectra to the curves that the fits take."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from gfetlab.basics import columns
from gfetlab.basics.columns import Flag, Row
from gfetlab.basics.frequency_response import time_constant
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import GfetlabError, InputError, UnreadablePoint, blaming
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.steps import Step, Swept

from .current.curves import Curve, curve_from_rows, measured_slopes
from .current.gate_path import GatePath
from .current.traps import Reference, Traps, with_traps
from .diagnostics import ResultWarning
from .noise.adaptive import Examined, Pool, examine, judged_level, pool
from .noise.fit import has_noise
from .noise.floor import Spectrum, ZeroBias
from .noise.level import NoiseLevel, noise_level
from .rf.networks import RfPoints

_LEVEL_FLAGS = {Flag.NEAR_FLOOR, Flag.SOURCE_NOISE, Flag.NOT_ONE_OVER_F}


@dataclass(frozen=True)
class StepData:
    number: int
    settings: Step
    rows: list[Row]
    spectrum: Callable[[int], Spectrum]
    """Loads the spectrum of a point, by its number."""
    rf: RfPoints
    reference: Callable[[], list[Row]] = list
    """Loads the rows of its quick reference sweep."""


@dataclass(frozen=True)
class NoiseSettings:
    band: tuple[float, float]
    rms_band: tuple[float, float] | None
    adaptive: bool


@dataclass
class RfSteps:
    """The steps whose point files give gains, a resonance, or RF noise."""

    gains: list[StepData] = field(default_factory=list)
    resonances: list[StepData] = field(default_factory=list)
    noise: list[StepData] = field(default_factory=list)
    gain_stated: bool = False


@dataclass(frozen=True)
class NoisePoint:
    curve: int
    position: int
    level: NoiseLevel
    band: tuple[float, float]
    spectrum: Callable[[], Spectrum]
    trap: dict[str, float] | None = None
    """A Lorentzian's corner and plateau, and the dwell times where two levels were resolved."""


def curves_of(rows: Sequence[Row], swept: Swept) -> list[Curve]:
    sweeps = groupby(rows, lambda row: row[columns.SWEEP])
    return [curve_from_rows(list(sweep), swept) for _, sweep in sweeps]


def _with_last_floors(step: StepData) -> StepData:
    """The points before the second floor did not know it, and the latest pair reaches furthest."""
    pair: tuple[ZeroBias, ...] = ()
    for row in reversed(step.rows):
        with suppress(UnreadablePoint):
            if pair := step.spectrum(int(row[columns.POINT])).pair:
                break
    if not pair:
        return step
    return replace(step, spectrum=lambda point: replace(step.spectrum(point), pair=pair))


class Gathered:
    """What a device's steps hand in. Each noise level is worked out again from its spectrum.

    A row was written knowing only the points before it; here the slopes come from both sides.
    """

    def __init__(self, device: Device, bench: Bench, band: tuple[float, float] | None) -> None:
        self._device, self._bench, self._band = device, bench, band
        self.curves: list[Curve] = []
        self.sweep_keys: list[tuple[int, int]] = []
        """Each curve's step, and its number in that."""
        self.noise_points: list[NoisePoint] = []
        self.rf = RfSteps()
        self.flags: Counter[str] = Counter()
        self.results: list[dict[str, Any]] = []
        # What a lab's own source can do is not known without its code.
        unknown = bench.drain.names_code or not bench.drain.is_built_in
        self.through_preamplifier = bool(bench.digitizer) and (
            unknown or bench.needs_preamplifier(device.array)
        )
        """Whether any current was read so."""
        self._failures: list[ResultWarning] = []
        self._unreadable: list[str] = []
        self._examined: dict[int, Examined] = {}
        self._pool = Pool()

    def add_curves(self, step: StepData, noise: NoiseSettings | None = None) -> None:
        """Its sweeps, for the model's fit."""
        if noise:
            step = _with_last_floors(step)
            self.through_preamplifier |= not (noise.adaptive or self._bench.paths.by_hand)
        if noise and noise.adaptive:
            self._examine_step(step, noise)
        for _, sweep in groupby(step.rows, lambda row: row[columns.SWEEP]):
            curve = curve_from_rows(rows := list(sweep), step.settings.swept, step.number)
            for row in rows:
                self.flags.update(sorted(columns.flags_of(row) - _LEVEL_FLAGS))
            if noise:
                self._redo_levels(step, noise, rows, curve)
            self.curves.append(curve)
            self.sweep_keys.append((step.number, int(rows[0][columns.SWEEP])))

    def measure_traps(self, steps: Sequence[StepData]) -> Traps | None:
        """Gives each curve what it lost, if there is a reference sweep. After all steps are in."""
        references, samples, undisturbed = [], [], True
        for step in steps:
            # What is tracked against time is meant to move, by a dose for one.
            undisturbed &= not step.settings.tracked
            try:
                rows = step.reference() if undisturbed else []
            except InputError as error:
                rows = []
                self._failures.append(ResultWarning("reference sweep", str(error)))
            if rows[1:]:
                rest = np.array([row[columns.EXTRAPOLATED] for row in rows[1:]], float)
                references.append(Reference(curve_from_rows(rows[1:], "vgs", step.number), rest))
            table = np.array(
                [(r[columns.TIME], r[columns.VGS_SET]) for r in rows + step.rows], float
            )
            table = table[np.argsort(table[:, 0])]
            samples.append(tuple(table[np.isfinite(table[:, 0])].T))
        if not references:
            return None
        gate = self._bench.gate
        path = GatePath.through(samples, gate.slew, time_constant(gate.filter))
        self.curves, traps = with_traps(self.curves, references, path)
        return traps

    def add_flags(self, step: StepData) -> None:
        """Of rows that are no sweep."""
        for row in step.rows:
            self.flags.update(sorted(columns.flags_of(row)))

    def add_results(self, step: StepData) -> None:
        """What the step makes of its own rows. A slip in a lab's code must not cost the report."""
        valid, name = [row for row in step.rows if columns.is_valid(row)], step.settings.procedure
        try:
            with blaming(name):
                found = step.settings.summarise(valid) if valid else {}
                results = {key: float(value) for key, value in found.items()}
        except GfetlabError as error:
            self._failures.append(ResultWarning("no summary", str(error)))
        else:
            if results:
                self.results.append({"step": step.number, "procedure": name, "results": results})

    def _examine_step(self, step: StepData, noise: NoiseSettings) -> None:
        """An adaptive level needs the exponent, which all of the step's points give together."""
        self._examined, band = {}, self._band or noise.band
        for _, sweep in groupby(step.rows, lambda row: row[columns.SWEEP]):
            curve = curve_from_rows(rows := list(sweep), step.settings.swept)
            slopes = measured_slopes(curve, self._bench)
            for position in np.flatnonzero(has_noise(curve)).tolist():
                number = int(rows[position][columns.POINT])
                with suppress(UnreadablePoint):
                    where = step.spectrum(number), slopes[position], self._bench, self._device
                    self._examined[number] = examine(*where, band, noise.rms_band)
        self._pool = pool(list(self._examined.values()))

    def _redo_levels(
        self, step: StepData, noise: NoiseSettings, rows: list[Row], curve: Curve
    ) -> None:
        band, slopes = self._band or noise.band, measured_slopes(curve, self._bench)
        for position in np.flatnonzero(has_noise(curve)).tolist():
            number = int(rows[position][columns.POINT])
            load, trap = partial(step.spectrum, number), None
            try:
                if noise.adaptive and number in self._examined:
                    level = judged_level(self._examined[number], self._pool)
                    trap = _trap(self._examined[number], rows[position])
                else:
                    where = load(), slopes[position], self._bench, self._device
                    level = noise_level(*where, band, noise.rms_band)
            except UnreadablePoint as error:
                self._unreadable.append(str(error))
                if band != noise.band:
                    curve.noise[position] = math.nan
                continue
            curve.noise[position], curve.noise_error[position] = level.level, level.error
            curve.noise_floor[position] = level.floor
            curve.noise_shared_error[position] = level.shared_error
            self.flags.update(sorted(level.flags))
            self.noise_points.append(
                NoisePoint(len(self.curves), position, level, band, load, trap)
            )

    def warnings(self) -> Iterator[ResultWarning]:
        yield from self._failures
        if self._unreadable:
            yield ResultWarning(
                "missing spectra",
                f"The spectra of {len(self._unreadable)} points cannot be read; their levels are "
                f"taken from the rows, if the band is the same. {self._unreadable[0]}",
            )
        if trap := typical_trap(self.noise_points):
            rms = math.sqrt(trap["plateau"] * trap["corner"] * math.pi / 2)
            text = (
                f"At {trap['points']} points the spectrum has a Lorentzian, with its corner near "
                f"{format_quantity(trap['corner'], 'Hz')} and {100 * rms:.2g} % of the current in "
                "rms. The level there is the band's own, and includes it."
            )
            if "high_dwell" in trap:
                high, low = (format_quantity(trap[f"{k}_dwell"], "s") for k in ("high", "low"))
                text += f" The current stays high for {high} and low for {low}, on average."
            yield ResultWarning("telegraph noise", text)


def _trap(point: Examined, row: Row) -> dict[str, float] | None:
    if point.lorentzian is None:
        return None
    dwells = {"high_dwell": row[columns.HIGH_DWELL], "low_dwell": row[columns.LOW_DWELL]}
    known = {key: float(value) for key, value in dwells.items() if math.isfinite(float(value))}
    return {"corner": point.lorentzian.corner, "plateau": point.lorentzian.plateau, **known}


def typical_trap(points: Sequence[NoisePoint]) -> dict[str, float] | None:
    """The medians over the points that show a Lorentzian, and their number."""
    traps = [point.trap for point in points if point.trap]
    keys = dict.fromkeys(key for trap in traps for key in trap)
    medians = {key: float(np.median([t[key] for t in traps if key in t])) for key in keys}
    return medians | {"points": len(traps)} if traps else None
