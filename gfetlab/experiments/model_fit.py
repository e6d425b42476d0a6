"""The compact model, fitted to a device's currents and noise levels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gfetlab.analysis.current.curves import Curve, curve_from_rows, without_needless_screen
from gfetlab.analysis.current.gate_path import GatePath
from gfetlab.analysis.current.model_choice import CRITERION, scores
from gfetlab.analysis.current.neighbours import beside_neighbours
from gfetlab.analysis.current.traps import Reference, Traps, with_traps
from gfetlab.analysis.current.verdict import Evidence, status_of
from gfetlab.analysis.device import DeviceAnalysis, analyse_curves, analyse_on_bench
from gfetlab.basics import columns
from gfetlab.basics.columns import Flag
from gfetlab.basics.frequency_response import time_constant
from gfetlab.blocks import Block, Detail, Heading, Rows, Text
from gfetlab.charts.fitted import FittedModel
from gfetlab.dataset import Dataset
from gfetlab.errors import InputError
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import Json, heading, parameters_json
from gfetlab.results.parameters import CONTACT_RESISTANCE, as_values
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ResultWarning, Status
from gfetlab.storage.reference_file import read_reference

from .capacitance import as_measured
from .current import CURVE_PAGES, misfit_text
from .experiment import DeviceResult, Experiment, Result
from .noise_levels import NOISE_KEY, StepLevels

RMS_ERROR = Quantity("rms_error", "Rms fit error", shown=("%", 100.0), from_zero=True)

_EXACT = "A given value counts as exact unless it is given with an error, as in 40 um +- 1 um."
_SCORE = f"The score is the {CRITERION}. The best model's is subtracted; above 6 is clearly worse."
_APPARENT = (
    "Apparent noise parameters are those of the papers; intrinsic ones allow for the contacts "
    "shunting the channel's noise."
)


def _with_traps(data: Dataset, warnings: list[ResultWarning]) -> tuple[list[Curve], Traps | None]:
    """The curves, each with the shift that slow traps gave it, if there is a reference sweep."""
    assert data.bench is not None
    references, history, undisturbed = [], [], True
    for step in data.steps:
        # What is tracked against time is meant to move, by a dose for one.
        undisturbed &= not step.settings.tracked
        try:
            rows = read_reference(step.folder) if undisturbed else []
        except InputError as error:
            rows = []
            warnings.append(ResultWarning("reference sweep", str(error)))
        # The first row only says until when the gate was at 0 V.
        if swept := rows[1:]:
            rest = np.array([row[columns.EXTRAPOLATED] for row in swept], float)
            references.append(Reference(curve_from_rows(swept, "vgs", step.number), rest))
        table = np.array([(r[columns.TIME], r[columns.VGS_SET]) for r in rows + step.rows], float)
        table = table[np.argsort(table[:, 0])]
        history.append(tuple(table[np.isfinite(table[:, 0])].T))
    curves = without_needless_screen(data.curves)
    if not references:
        return curves, None
    gate = data.bench.gate
    path = GatePath.through(history, gate.slew, time_constant(gate.filter))
    return with_traps(curves, references, path)


def _status_of_a_run(data: Dataset) -> str:
    flags = [columns.flags_of(row) for step in data.steps for row in step.rows]
    leaked = any(Flag.LEAKY in each for each in flags)
    # Held biases say nothing of a Dirac point.
    curves = [sweep.curve for sweep in data.sweeps if not sweep.from_records]
    biased = sum(int(np.count_nonzero(curve.vds_set)) for curve in curves)
    limited = sum(Flag.COMPLIANCE in each for each in flags)
    status = status_of(Evidence(curves, leaked, 0 < biased <= limited))
    return Status.OK if data.steps and not curves and status != Status.LEAKY else status


def _through_preamplifier(data: Dataset) -> bool:
    """Whether any current was read that way, which sets the error of its gain."""
    bench = data.bench
    assert bench is not None
    # What a lab's own source can do is not known without its code.
    unknown = bench.drain.names_code or not bench.drain.is_built_in
    if bench.digitizer and (unknown or bench.needs_preamplifier(data.device.array)):
        return True
    fixed = [dict(step.settings)["mode"] == "fixed" for step in data.steps_of(NOISE_KEY)]
    return any(fixed) and not bench.paths.by_hand


def _fitted(data: Dataset, earlier: DeviceResult) -> DeviceAnalysis:
    """A run has its bench's errors and its recipe's model. For a file, the best model is chosen."""
    if data.bench is None:
        analysis = analyse_curves(data.device, data.curves, data.status, data.options.model)
        return beside_neighbours(analysis, data.neighbours) if data.neighbours else analysis
    warnings: list[ResultWarning] = []
    curves, traps = _with_traps(data, warnings)
    analysis = analyse_on_bench(
        data.device,
        data.bench,
        curves,
        _status_of_a_run(data),
        data.options.model,
        traps,
        through_preamplifier=_through_preamplifier(data),
        through_ac_path=earlier.finding(StepLevels) is not None,
    )
    # A screen that was not fitted is still drawn, and has its own Dirac point.
    pairs = zip(analysis.curves, data.curves, strict=True)
    curves = [replace(own, valid=read.valid) if own.is_screen else own for own, read in pairs]
    return replace(analysis, curves=curves, warnings=[*warnings, *analysis.warnings])


Parameters = dict[str, Estimate]


def _direction_blocks(directions: dict[str, Parameters]) -> Iterator[Block]:
    up, down = (as_values(directions.get(way, {})) for way in ("up", "down"))
    rows = []
    for quantity in (each for each in up if each in down):
        both = up[quantity], down[quantity]
        if any(each.limited_by for each in both):
            values = [each.value for each in both]
            numbers = (quantity.number_text(each, values) for each in both)
            rows.append((quantity.label, *numbers, quantity.units_for(values)[0]))
    if rows:
        yield Heading("Each direction on its own")
        yield Rows(("Parameter", "Sweeping up", "Sweeping down", "Unit"), rows)


def _comparison_blocks(analysis: DeviceAnalysis, others: dict[str, Parameters]) -> Iterator[Block]:
    ranks, unit = scores(analysis.fits), CONTACT_RESISTANCE.units_for()[0]
    rows = [
        (
            name,
            misfit_text(analysis.fits[name].rms_error),
            f"{ranks[name]:.1f}",
            CONTACT_RESISTANCE.number_text(parameters[CONTACT_RESISTANCE.key]),
        )
        for name, parameters in ({analysis.model: analysis.parameters} | others).items()
    ]
    yield Heading("The models compared")
    yield Rows(("Model", "Fit error (rms)", "Score", heading("Contacts", unit)), rows)
    yield Text(_SCORE, quiet=True)


def _choice_json(
    analysis: DeviceAnalysis, others: dict[str, Parameters], directions: dict[str, Parameters]
) -> Json:
    ranks = scores(analysis.fits)
    found: Json = {
        "rms_error": analysis.fits[analysis.model].rms_error,
        "model_choice": {
            "reason": analysis.choice,
            "criterion": CRITERION,
            "score": ranks[analysis.model],
        },
        "alternatives": {
            name: {
                "rms_error": analysis.fits[name].rms_error,
                "score": ranks[name],
                "parameters": parameters_json(parameters),
            }
            for name, parameters in others.items()
        },
    }
    if directions:
        found["directions"] = {
            way: {"parameters": parameters_json(each)} for way, each in directions.items()
        }
    return found


def fit_result(analysis: DeviceAnalysis) -> Result:
    values = as_values(analysis.parameters) if analysis.curves else {}
    json: Json = {"model": analysis.model, "parameters": parameters_json(analysis.parameters)}
    blocks: list[Block] = []

    # The noise parameters in the convention that does not lead are listed only if they fit too.
    leading = analysis.noise_fit.card.noise_parameters if analysis.noise_fit else "apparent"
    other = "apparent" if leading == "intrinsic" else "intrinsic"
    unlisted = [
        quantity
        for quantity, each in values.items()
        if not each.fits and quantity.key.endswith("_intrinsic") == (other == "intrinsic")
    ]
    if unlisted:
        why = values[unlisted[0]].reason
        text = f"The {other} form's noise parameters are not shown, as {why}."
        blocks.append(Text(text, quiet=True))
    if fit := analysis.model_fit:
        values[RMS_ERROR] = Estimate(fit.rms_error)
        others = analysis.alternatives
        directions = analysis.by_direction(analysis.model)
        json |= _choice_json(analysis, others, directions)
        notes = [_EXACT, _APPARENT] if analysis.noise_fits else [_EXACT]
        blocks.append(Detail([Text(" ".join(notes), quiet=True)]))
        blocks += _direction_blocks(directions)
        if others:
            blocks += _comparison_blocks(analysis, others)
    return Result(
        title=f"Parameters of the {analysis.model} model",
        introduction=analysis.choice if values else "",
        values=values,
        unlisted=frozenset(unlisted),
        blocks=blocks,
        json=json,
        findings=[analysis],
    )


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    if data.bench is None and not data.sweeps:
        return None
    analysis = as_measured(_fitted(data, earlier), earlier)
    pairs = zip(data.sweeps, analysis.curves, strict=True)
    sweeps = [replace(sweep, curve=curve) for sweep, curve in pairs]
    # What the screening of a file has found says more than a general remark on the same topic.
    said = {each.topic for each in data.warnings}
    return replace(
        fit_result(analysis),
        warnings=[each for each in analysis.warnings if each.topic not in said],
        revised=replace(data, status=analysis.status, sweeps=sweeps),
        model=FittedModel(analysis, [sweep.key for sweep in sweeps]),
    )


MODEL_FIT = Experiment("model fit", _analyse, CURVE_PAGES)
