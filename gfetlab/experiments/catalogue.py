"""The experiments in their order, and taking a dataset through them."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gfetlab.blocks import figures_in
from gfetlab.charts.data import DeviceData
from gfetlab.charts.family import sweeps_of
from gfetlab.charts.own_step import own_page
from gfetlab.charts.pages import ChartPage
from gfetlab.dataset import Dataset
from gfetlab.errors import GfetlabError, blaming
from gfetlab.results.estimate import Estimate, if_finite
from gfetlab.results.formatting import without_nan
from gfetlab.results.quantity import RESERVED_KEYS, Quantity
from gfetlab.results.status import ResultWarning
from gfetlab.setup.steps import Step

from .capacitance import CAPACITANCE
from .cold_line import COLD_LINE
from .current import CURVES
from .equivalent_circuit import EQUIVALENT_CIRCUIT
from .experiment import DeviceResult, Experiment, Result
from .joint_fit import JOINT_FIT
from .mobility import MOBILITIES
from .model_fit import MODEL_FIT
from .noise import NOISE
from .noise_levels import LEVELS
from .readouts import READOUTS
from .resonance import RESONANCE
from .rf_noise import RF_NOISE
from .sparameters import SPARAMETERS
from .steps import FLAGS, SUMMARIES
from .telegraph import TELEGRAPH

# These run on every dataset, so they also serve other programs' files. Each may use those before
# it. Any other joins by being a step's `EXPERIMENT`, and needs no line here.
BUILT_IN = (
    CAPACITANCE,
    *(LEVELS, MODEL_FIT, MOBILITIES, SPARAMETERS, COLD_LINE, JOINT_FIT, EQUIVALENT_CIRCUIT),
    *(RESONANCE, RF_NOISE, NOISE, TELEGRAPH, CURVES, READOUTS, FLAGS),
)


def experiments_of(steps: Iterable[Step]) -> list[Experiment]:
    named: list[Experiment] = [step.EXPERIMENT for step in steps if step.EXPERIMENT is not None]
    in_order: dict[str, Experiment] = {}
    for each in (*BUILT_IN, *named, SUMMARIES):
        in_order.setdefault(each.key, each)
    return list(in_order.values())


def analyse(begun: DeviceResult, only: Sequence[Experiment] = ()) -> DeviceResult:
    """Take a dataset through the experiments that it has not yet been through."""
    found = begun
    for experiment in only or experiments_of(step.settings for step in begun.data.steps):
        if experiment.key in found.results:
            continue
        if experiment in BUILT_IN:
            result = experiment.analyse(found.data, found)
        else:
            result = _contained(experiment, found.data, found)
        if result is not None:
            found = found.adding(experiment.key, result)
    return found


def _contained(experiment: Experiment, data: Dataset, earlier: DeviceResult) -> Result | None:
    """A slip in a lab's code must cost neither the report nor the other results."""
    try:
        with blaming(f"the experiment '{experiment.key}'"):
            result = experiment.analyse(data, earlier)
            return None if result is None else _checked(experiment, result, earlier)
    except GfetlabError as error:
        return Result(warnings=[ResultWarning("no analysis", str(error))])


def _checked(experiment: Experiment, result: Result, earlier: DeviceResult) -> Result:
    """Whatever would fail later in a front end fails here, where its author can be named."""
    taken = {quantity.key for quantity in earlier.values}
    values: dict[Quantity, Estimate] = {}
    for quantity, each in result.values.items():
        if quantity.key in RESERVED_KEYS or quantity.key.endswith("_error"):
            raise ValueError(f"the key '{quantity.key}' is that of another column of the tables")
        if quantity.key in taken:
            raise ValueError(f"another result already has the key '{quantity.key}'")
        taken.add(quantity.key)
        number = if_finite(each.value, each.error, each.reason or "its analysis gave no number")
        if number.error is not None and not 0 <= number.error < math.inf:
            raise ValueError(f"the error of '{quantity.key}' is {number.error}")
        values[quantity] = replace(
            each, value=number.value, error=number.error, reason=each.reason or number.reason
        )
    json.dumps(without_nan(result.json))
    warnings = [ResultWarning(str(each.topic), str(each.text)) for each in result.warnings]
    title = result.title or experiment.key.replace("_", " ").capitalize()
    checked = replace(result, title=title, values=values, warnings=warnings)
    built_in = {kind.name for each in BUILT_IN for page in each.pages for kind in page.charts}
    for figure in figures_in(checked.shown()):
        if figure.name in built_in:
            raise ValueError(f"there already is a figure '{figure.name}': give it another title")
        for chart in figure.charts:
            chart.spans()
    return checked


def pages_of(data: DeviceData) -> list[ChartPage]:
    """Those that this device has, or will have: the window's tabs must not jump during a run."""
    sweeps = [*data.sweeps, *data.expected]
    pages = {
        page.title: page for each in experiments_of(data.steps.values()) for page in each.pages
    }
    for sweep in sweeps:
        if sweep.step is not None and sweep.page not in pages:
            pages[sweep.page] = own_page(sweep.page, sweep.step)
    return [
        page
        for page in pages.values()
        if sweeps_of(sweeps, page.title) or (page.finding and data.finding(page.finding))
    ]
