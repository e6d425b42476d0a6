"""A resonator: each line's frequency and Q, and the drum's mass and strain from their tuning."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from gfetlab.analysis.current.fit import gate_scale_error
from gfetlab.analysis.current.systematics import offset_error
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.rf.gains import de_embed
from gfetlab.analysis.rf.points import vc_of
from gfetlab.analysis.rf.resonance import Resonance, fit_resonance, resonance_in
from gfetlab.analysis.rf.resonator_fit import DrivenLine, ResonatorFit, fit_resonator, quick_curves
from gfetlab.analysis.rf.tuning import CHI_SQUARE_LIMIT, Tuning
from gfetlab.basics import columns
from gfetlab.basics.columns import Row
from gfetlab.basics.quantities import format_quantity
from gfetlab.blocks import Block, Rows
from gfetlab.charts import resonator, rf
from gfetlab.charts.chart import Axis
from gfetlab.charts.fitted import with_card
from gfetlab.charts.pages import ChartPage
from gfetlab.dataset import Dataset
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import membrane, pull_in
from gfetlab.models.two_port import decibels
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.formatting import Json, parameters_json
from gfetlab.results.parameters import Q, as_values
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ResultWarning
from gfetlab.storage.rf_files import RfFiles

from .experiment import DeviceResult, Experiment, Result
from .rf_points import AtBias, at_each_bias, bias_table, scattering_arrays, section_json

FREQUENCY = Quantity("resonance_frequency", "Resonance f0", "Hz", headline=True)

_KEY, _TITLE = "resonance", "Resonance"
_PAGE = ChartPage.of(
    _TITLE,
    (rf, resonator),
    ranked_by=columns.F0,
    ranks=(0.5,),
    caption=(
        (Axis("f0", "Hz"), columns.F0, columns.F0_ERROR),
        (Axis("Q"), columns.Q, columns.Q_ERROR),
    ),
    finding=Resonance,
)
_LISTED_KEYS = ("frequency", "frequency_error", "q", "q_error", "reason")
_NOTABLE_SHIFT = 1e-3
_DISTORTED = (
    "The trace departs from the shape of one linear resonance by {:.0%} of its size, so Q is less "
    "certain than its error says. Look for a second line, or lower the drive."
)


def _values(resonance: Resonance) -> dict[Quantity, Estimate]:
    """Q is the loaded one."""
    if (line := resonance.line) is None:
        return dict.fromkeys((FREQUENCY, Q), unknown(resonance.reason or "no line was found"))
    return {
        FREQUENCY: Estimate(float(line.frequency), float(line.frequency_error)),
        Q: Estimate(float(line.q), float(line.q_error), "loaded"),
    }


def _shape(resonance: Resonance) -> tuple[str, float]:
    """A peak or a notch, and the diameter of its circle in dB."""
    line = resonance.line
    assert line is not None
    kind = "peak" if abs(line.background + line.amplitude) > abs(line.background) else "notch"
    return kind, float(decibels(abs(line.amplitude) ** 2))


def resonance_json(resonance: Resonance) -> Json:
    frequency, q = _values(resonance).values()
    found: Json = {
        "frequency": frequency.value,
        "frequency_error": frequency.error,
        "q": q.value,
        "q_error": q.error,
    }
    if (line := resonance.line) is None:
        return found | {"reason": resonance.reason}
    kind, diameter = _shape(resonance)
    background = abs(line.background)
    return found | {
        "kind": kind,
        "amplitude_dB": diameter,
        "background_dB": float(decibels(background**2)) if background else None,
        "misfit": float(line.misfit),
    }


def resonance_result(resonance: Resonance) -> Result:
    """Make the result of one trace."""
    line, facts, warnings = resonance.line, [], []
    if line:
        facts.append(("Line shape", "{}, circle diameter {:.1f} dB".format(*_shape(resonance))))
    if line and line.distorted:
        warnings.append(ResultWarning("rf", _DISTORTED.format(line.misfit)))
    return Result(
        title=_TITLE,
        values=_values(resonance),
        blocks=[Rows((), facts)],
        warnings=warnings,
        json={"resonance": resonance_json(resonance)},
        findings=[resonance],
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
    if (shift := float(abs(tuning.shifts).max())) > _NOTABLE_SHIFT:
        yield ResultWarning(
            "drive",
            f"The drive moves the line by up to {shift:.2%}. Mass and strain allow for that, but "
            "each f0 is as measured. 3 dB less power halves the shift.",
        )


def _with_tuning(section: Json, tuning: Tuning) -> Json:
    shifts = iter(tuning.shifts.tolist())
    points = [
        each if each["frequency"] is None else each | {"drive_shift": next(shifts)}
        for each in section["points"]
    ]
    facts = {
        "reduced_chi_square": tuning.reduced_chi_square,
        "correlation": tuning.correlation,
        "pull_in": pull_in(tuning.card)[0],
    }
    return section | {"points": points, "tuning": facts}


def _with_fitted_f0(data: Dataset, lines: Sequence[AtBias[Resonance]], tuning: Tuning) -> Dataset:
    """A row's model was that of the lines before it. The charts get that of the whole tuning."""
    fitted = {}
    for line, shift in zip(lines, tuning.shifts.tolist(), strict=True):
        frequency = float(membrane(tuning.card, vc_of(line.row)).frequency)
        if frequency > 0:
            fitted[line.step.number, line.row[columns.POINT]] = frequency * (1 + shift)
    return data.with_columns({place: {columns.MODEL_F0: f0} for place, f0 in fitted.items()})


def _of_a_point(files: RfFiles, row: Row) -> Resonance:
    return resonance_in(files.network(int(row[columns.POINT])))


def _fit(data: Dataset, earlier: DeviceResult, lines: Sequence[AtBias[Resonance]]) -> ResonatorFit:
    analysis = earlier.finding(DeviceAnalysis)
    assert analysis is not None
    driven = [
        DrivenLine(vc_of(each.row), each.result.line, each.step.settings.drive)
        for each in lines
        if each.result.line
    ]
    slow = {step.number for step in data.steps if step.settings.is_slow}
    scale_error = gate_scale_error(analysis.stability)
    offset = offset_error(data.bench, "gate") if data.bench else 0.0
    return fit_resonator(
        data.device.expected_card(), driven, quick_curves(data.curves, slow), scale_error, offset
    )


def _of_a_run(data: Dataset, earlier: DeviceResult) -> Result:
    points, warnings = at_each_bias(data.steps_of(_KEY), _of_a_point)
    lines = [each for each in points if each.result.line]
    fit = _fit(data, earlier, lines)
    # Where a channel's model was asked for too, its own mobility and contacts stand.
    taken = {quantity.key for quantity in earlier.values}
    parameters = {key: each for key, each in fit.parameters.items() if key not in taken}
    values, json = as_values(parameters), {"parameters": parameters_json(parameters)}
    if Q in values:
        values[Q] = replace(values[Q], reason="the mean over the biases")
    blocks: list[Block] = []
    if points:
        ranked = sorted(lines or points, key=lambda point: point.bias)
        middle = ranked[len(ranked) // 2]
        f0 = _values(middle.result)[FREQUENCY]
        note = f0.reason or f"in the middle of the tuning, {middle.where}"
        values = {FREQUENCY: replace(f0, reason=note), **values}
        blocks += resonance_result(middle.result).blocks
        json["resonance"] = section_json(points, middle, resonance_json, _LISTED_KEYS)
    if tuning := fit.tuning:
        voltage = f"at |Vgs − Vds/2| = {pull_in(tuning.card)[0]:.3g} V"
        blocks.append(Rows((), [("Predicted pull-in", voltage)]))
        warnings += _tuning_warnings(tuning)
        json["resonance"] = _with_tuning(json["resonance"], tuning)
    return Result(
        title="The resonator",
        values=values,
        blocks=[*blocks, *bias_table(points, _values)],
        warnings=warnings,
        json=json,
        findings=[fit],
        revised=_with_fitted_f0(data, lines, tuning) if tuning else None,
        model=with_card(earlier.model, fit.card, fit.is_fitted),
    )


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    if data.traces:
        return resonance_result(fit_resonance(*data.traces[0]))
    if data.networks and data.options.resonance:
        (measured,) = data.networks
        bare = de_embed(measured.network, measured.open, measured.short)
        return resonance_result(resonance_in(bare))
    drum = isinstance(data.device.model, ResonatorCard)
    return _of_a_run(data, earlier) if drum or data.steps_of(_KEY) else None


RESONANCE = Experiment(_KEY, _analyse, [_PAGE], scattering_arrays)
