"""The whole RF analysis of one device in a run, from its point files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from gfetlab.analysis.current.curves import Curve, dirac_point, joined
from gfetlab.analysis.current.parameters import Estimate, if_determined, unknown
from gfetlab.analysis.diagnostics import ResultWarning
from gfetlab.analysis.gathering import RfSteps, StepData
from gfetlab.basics import columns
from gfetlab.basics.columns import Flag, Row
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import InputError
from gfetlab.models.high_frequency import Bias
from gfetlab.models.interface import Card
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import pull_in
from gfetlab.setup.device import Device

from . import points
from .gains import Gains, analyse_gains
from .points import RfNoise
from .resonance import Resonance, resonance_in
from .summary import gains_warnings
from .transfer import FITTED, fit_transfer
from .tuning import CHI_SQUARE_LIMIT, FEWEST_BIASES, Tuning

T = TypeVar("T")

_NOTABLE_SHIFT = 1e-3
_EFFECTIVE = "effective; gap and diameter taken as exact"


@dataclass(frozen=True)
class Point(Generic[T]):
    step: StepData
    row: Row
    result: T

    @property
    def bias(self) -> Bias:
        return points.bias_of(self.row)


@dataclass
class RfAnalysis:
    card: Card | None
    """The recipe's card, with whatever was fitted in its place."""
    gains: list[Point[Gains]] = field(default_factory=list)
    resonances: list[Point[Resonance]] = field(default_factory=list)
    noise: list[Point[RfNoise]] = field(default_factory=list)
    tuning: Tuning | None = None
    current_fitted: bool = False
    parameters: dict[str, Estimate] = field(default_factory=dict)
    """Of a resonator, by its card's names."""
    warnings: list[ResultWarning] = field(default_factory=list)

    @property
    def lines(self) -> list[Point[Resonance]]:
        return [point for point in self.resonances if point.result.line is not None]


def analyse_rf(
    device: Device, steps: RfSteps, curves: Sequence[Curve], gate_scale_error: float
) -> RfAnalysis | None:
    """None for a device that is no resonator, and had no RF step."""
    analysis = RfAnalysis(device.expected_card())
    drum = isinstance(analysis.card, ResonatorCard)
    swept = sorted([*steps.gains, *steps.resonances], key=lambda step: step.number)
    if not (drum or swept or steps.noise):
        return None
    unreadable: list[str] = []

    def each(kind: list[StepData], analyse: Callable[[StepData, Row], T]) -> Iterator[Point[T]]:
        for step in kind:
            for row in step.rows:
                if columns.is_valid(row) and Flag.ZERO_BIAS not in columns.flags_of(row):
                    try:
                        yield Point(step, row, analyse(step, row))
                    except InputError as error:
                        unreadable.append(str(error))

    def gains(step: StepData, row: Row) -> Gains:
        return analyse_gains(points.network_of(step, row), *step.rf.dummies())

    def resonance(step: StepData, row: Row) -> Resonance:
        return resonance_in(points.network_of(step, row))

    def noise(step: StepData, row: Row) -> RfNoise:
        record = step.rf.noise_record(int(row[columns.POINT]))
        readable = {id(p.row) for p in analysis.gains} | {id(p.row) for p in analysis.resonances}
        partners = [pair for pair in points.at_same_bias(swept, row) if id(pair[1]) in readable]
        predicted = points.model_line(analysis.card, points.vc_of(row))
        return points.analyse_rf_noise(record, device.temperature, partners, predicted)

    analysis.gains += each(steps.gains, gains)
    analysis.resonances += each(steps.resonances, resonance)
    _fit_mechanics(analysis)
    if drum:
        slow = {step.number for step in (*swept, *steps.noise)}
        _fit_current(analysis, curves, slow, gate_scale_error)
    analysis.noise += each(steps.noise, noise)
    if drum:
        _average_flicker(analysis)
    analysis.warnings += _warnings(analysis, unreadable, steps.gain_stated)
    return analysis


def _fit_mechanics(analysis: RfAnalysis) -> None:
    found = [(points.vc_of(p.row), p.result.line) for p in analysis.resonances if p.result.line]
    if not found:
        return
    q, q_error = points.mean_q([line for _, line in found])
    drive = np.array([point.step.settings.drive for point in analysis.lines])
    analysis.tuning = tuning = points.tuning_of(analysis.card, found, drive)
    reason = f"that needs lines at {FEWEST_BIASES} gate voltages that the drum can take"
    if isinstance(analysis.card, ResonatorCard):
        analysis.card = tuning.card if tuning else analysis.card.replace(q=q)
    else:
        reason = "that needs the drum's gap and diameter: give a resonator card as the model"
    analysis.parameters["q"] = Estimate(q, q_error)
    for name in ("mass_ratio", "mass", "strain"):
        estimate = unknown(reason)
        if tuning is not None:
            value = getattr(tuning.card, name)
            relative = tuning.strain_error if name == "strain" else tuning.mass_error
            estimate = if_determined(name, value, relative * value)
        analysis.parameters[name] = (
            estimate if estimate.value is None else Estimate(value, estimate.error, _EFFECTIVE)
        )


def _fit_current(
    analysis: RfAnalysis, curves: Sequence[Curve], rf_steps: set[int], gate_scale_error: float
) -> None:
    assert isinstance(analysis.card, ResonatorCard)
    # The RF steps take hours, during which the flat band drifts.
    quick = [curve for curve in curves if curve.step not in rf_steps and curve.biased.sum() > 2]
    used = quick if any(dirac_point(curve) is not None for curve in quick) else list(curves)
    dirac_points = [each for curve in used if (each := dirac_point(curve)) is not None]
    fit, reason = None, "no sweep passes the Dirac point"
    if dirac_points:
        table = joined([curve.select(curve.biased) for curve in used])
        fit = fit_transfer(analysis.card, table, float(np.mean(dirac_points)), gate_scale_error)
        reason = "there are too few valid points"
    analysis.parameters |= dict.fromkeys(FITTED, unknown(reason))
    if fit is not None:
        analysis.card, analysis.current_fitted = fit.card, True
        for name, error in fit.errors.items():
            value = getattr(fit.card, name)
            known = (
                Estimate(value, error) if name == "flat_band" else if_determined(name, value, error)
            )
            analysis.parameters[name] = known


def _average_flicker(analysis: RfAnalysis) -> None:
    if analysis.noise and analysis.card is not None:
        values, errors = np.transpose([point.result.flicker for point in analysis.noise])
        mean, error = points.mean_flicker(values, errors)
        analysis.parameters["flicker_amplitude"] = if_determined("flicker_amplitude", mean, error)
        analysis.card = analysis.card.replace(flicker_amplitude=max(mean, 0.0))


def _warnings(analysis: RfAnalysis, unreadable: list[str], stated: bool) -> Iterator[ResultWarning]:
    if unreadable:
        text = f"The files of {len(unreadable)} points cannot be used. {unreadable[0]}"
        yield ResultWarning("missing traces", text)
    for text in dict.fromkeys(w for point in analysis.gains for w in gains_warnings(point.result)):
        yield ResultWarning("de-embedding", text)
    if tuning := analysis.tuning:
        yield from _tuning_warnings(tuning)
    if alone := sum(not point.result.figures for point in analysis.noise):
        yield ResultWarning(
            "noise figure",
            f"At {alone} of {len(analysis.noise)} biases there is no noise figure. It needs a "
            "sparameters or resonance step at the same voltages, within the noise's band.",
        )
    if stated and analysis.noise:
        yield ResultWarning(
            "gain", "The chain's gain was not measured. The errors allow 1 dB for it."
        )
    if analysis.noise:
        worst = max(point.result.fit.reduced_chi_square for point in analysis.noise)
        if worst > CHI_SQUARE_LIMIT:
            yield ResultWarning(
                "RF noise misfit",
                "A spectrum is not 1/f, white and Brownian noise (reduced chi-square "
                f"{worst:.3g}). Look for pickup, or for ripple in the gain.",
            )


def _tuning_warnings(tuning: Tuning) -> Iterator[ResultWarning]:
    if tuning.reduced_chi_square > CHI_SQUARE_LIMIT:
        better = ""
        if (card := tuning.better_card) is not None:
            gap = format_quantity(card.gap, "m")
            better = f" A gap of {gap} fits far better, and pulls in at {pull_in(card)[0]:.3g} V."
        yield ResultWarning(
            "tuning misfit",
            f"The lines do not follow the model's tuning curve (reduced chi-square "
            f"{tuning.reduced_chi_square:.3g}). Check the card's gap and diameter: mass, strain "
            f"and the pull-in at {pull_in(tuning.card)[0]:.3g} V all depend on them.{better}",
        )
    if (shift := float(np.abs(tuning.shifts).max())) > _NOTABLE_SHIFT:
        yield ResultWarning(
            "drive",
            f"The drive moves the line by up to {shift:.2%}. Mass and strain allow for that, but "
            "each f0 is as measured. 3 dB less power halves the shift.",
        )
