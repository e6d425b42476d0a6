"""What any step gives without an experiment of its own: its flags, and what it summarises."""

from collections import Counter

from gfetlab.analysis.diagnostics import flag_warnings
from gfetlab.basics import columns
from gfetlab.dataset import Dataset, StepData
from gfetlab.errors import GfetlabError, blaming
from gfetlab.results.estimate import Estimate, if_finite
from gfetlab.results.quantity import RESERVED_KEYS, Quantity, key_from, label_and_unit
from gfetlab.results.status import ResultWarning
from gfetlab.setup.steps import AbsentStep

from .experiment import DeviceResult, Experiment, Result


def _flags(data: Dataset, earlier: DeviceResult) -> Result:
    rows = [row for step in data.steps for row in step.rows]
    counts = Counter(flag for row in rows for flag in sorted(columns.flags_of(row)))
    return Result(warnings=list(flag_warnings(counts, len(rows))))


def _summary_of(step: StepData) -> dict[str, float]:
    with blaming(step.settings.procedure):
        found = step.settings.summarise(step.valid_rows) if step.valid_rows else {}
        return {str(heading): float(value) for heading, value in found.items()}


def _summaries(data: Dataset, earlier: DeviceResult) -> Result:
    values: dict[Quantity, Estimate] = {}
    warnings, listed = [], []
    taken = {*RESERVED_KEYS, *(quantity.key for quantity in earlier.values)}
    for step in data.steps:
        name = step.settings.procedure
        if isinstance(step.settings, AbsentStep):
            said = f"The code of {name} is not loaded, so its own results are missing."
            advice = f"To get them, {step.settings.advice}."
            warnings.append(ResultWarning("step not loaded", f"{said} {advice}"))
        try:
            summary = _summary_of(step)
        except GfetlabError as error:
            warnings.append(ResultWarning("no summary", str(error)))
            continue
        if summary:
            listed.append({"step": step.number, "procedure": name, "results": summary})
        for heading, value in summary.items():
            label, unit = label_and_unit(heading)
            key = key_from(label)
            if key in taken:
                key, label = f"{key}_step_{step.number}", f"{label}, step {step.number}"
            taken.add(key)
            estimate = if_finite(value, None, "the step's code gave no number")
            if estimate.value is not None:
                estimate = Estimate(value, None, f"step {step.number}, {name}")
            values[Quantity(key, label, unit, headline=True)] = estimate
    return Result(
        title="What the steps summarise",
        values=values,
        warnings=warnings,
        json={"steps": listed} if listed else {},
    )


FLAGS = Experiment("flags", _flags)
SUMMARIES = Experiment("summaries", _summaries)
