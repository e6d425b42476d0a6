"""Sentences on what differed between two measurements, beside the devices themselves."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import zip_longest

import numpy as np

from gfetlab.analysis.current.systematics import AC_GAIN, CURRENT_GAIN, SIGNAL_DIVIDER
from gfetlab.basics.quantities import format_quantity
from gfetlab.experiments.capacitance import MEASURED_CAPACITANCE
from gfetlab.experiments.summary import Summary
from gfetlab.results.estimate import Estimate
from gfetlab.results.parameters import parameter
from gfetlab.setup.device import HELD_KEYS
from gfetlab.setup.steps import Step
from gfetlab.storage.run_folder import RunInfo
from gfetlab.tables.table import listed

from .run_settings import setting_text

Describe = Callable[[Summary], str]
_MOST_NAMED = 4
# Temperatures that are measured never quite agree.
_KELVIN_APART = 2.0


def common_gains(before: RunInfo | None, after: RunInfo | None) -> list[str]:
    """The causes of error that cancel if the instruments and the amplifier were the same."""
    if before is None or after is None or before.instruments != after.instruments:
        return []
    if before.bench.preamplifier != after.bench.preamplifier:
        return []
    same_signal = before.bench.gate_signal == after.bench.gate_signal
    return [CURRENT_GAIN, AC_GAIN, SIGNAL_DIVIDER] if same_signal else [CURRENT_GAIN, AC_GAIN]


def _of_steps(number: int, before: Step | None, after: Step | None) -> Iterator[str]:
    names = [step.procedure if step else "absent" for step in (before, after)]
    if before is None or after is None or names[0] != names[1]:
        yield f"Step {number} was {names[0]}, and is {names[1]}."
        return
    first, second = before.as_table(), after.as_table()
    for key in (key for key in first | second if first.get(key) != second.get(key)):
        was, now = setting_text(before, key), setting_text(after, key)
        change = f"was {was}, and is {now}" if was != now else "differs"
        yield f"In step {number} ({names[0]}), {key} {change}."


def _of_runs(before: RunInfo, after: RunInfo) -> Iterator[str]:
    if before.simulated != after.simulated:
        yield "One of the two is simulated."
    if datetime.fromisoformat(after.started) < datetime.fromisoformat(before.started):
        yield "The run that is named first started later, so each change is earlier minus later."
    for which, run in (("first", before), ("second", after)):
        if run.status not in ("complete", "finished"):
            # A run that was killed still says that it is running.
            why = "" if run.status == "running" else f": it is {run.status}"
            yield f"The {which} run is not complete{why}."
    steps = zip_longest(before.recipe.step, after.recipe.step)
    for number, pair in enumerate(steps, start=1):
        yield from _of_steps(number, *pair)
    roles = before.instruments | after.instruments
    if other := [r for r in roles if before.instruments.get(r) != after.instruments.get(r)]:
        yield f"Other instruments served as {', '.join(other)}, so the gains do not cancel."
    elif not (gains := common_gains(before, after)):
        yield "The preamplifier is described differently, so its gains do not cancel."
    elif SIGNAL_DIVIDER not in gains:
        yield "The gate_signal is described differently."


def _drain_voltage(summary: Summary) -> str:
    curve = summary.curve
    return format_quantity(float(curve.vds_set[0]), "V", 2) if curve and curve.vds_known else ""


def _direction(summary: Summary) -> str:
    return summary.curve.direction if summary.curve else ""


def _gate_range(summary: Summary) -> str:
    if (curve := summary.curve) is None:
        return ""
    ends = (np.nanmin(curve.vgs_set), np.nanmax(curve.vgs_set))
    return " to ".join(format_quantity(round(float(end), 2) + 0.0, "V", 2) for end in ends)


def _given(key: str) -> Describe:
    def describe(summary: Summary) -> str:
        value = getattr(summary.device, key)
        measured = summary.known(MEASURED_CAPACITANCE) if key == "gate_capacitance" else None
        if value is None or (measured and measured.value == value):
            return "not given"
        return parameter(key).text(Estimate(float(value)))

    return describe


# What is compared, how it is described, and what follows from a difference.
_OF_SWEEPS: list[tuple[str, Describe, str]] = [
    ("Vds", _drain_voltage, "That scales gm, and moves the Dirac point by half the difference."),
    ("The first sweep's direction", _direction, "Any hysteresis then counts as a shift."),
    ("The gate's range", _gate_range, "Slow traps follow the range."),
]
_OF_DEVICES: list[tuple[str, Describe, str]] = [
    ("The model", lambda each: each.model, "Their parameters are left out: give --model."),
    ("The condition", lambda each: str(each.condition), ""),
    *((f"The given {key.replace('_', ' ')}", _given(key), "") for key in HELD_KEYS),
]


def _of_devices(
    pairs: Sequence[tuple[Summary, Summary]], compared: Sequence[tuple[str, Describe, str]]
) -> Iterator[str]:
    for what, describe, effect in compared:
        both = [(a.device.name, describe(a), describe(b)) for a, b in pairs]
        if unlike := [each for each in both if each[1] and each[2] and each[1] != each[2]]:
            names = listed([name for name, _, _ in unlike], _MOST_NAMED)
            whose = f" of {names}" if len(unlike) < len(pairs) else ""
            yield f"{what}{whose} was {unlike[0][1]}, and is {unlike[0][2]}. {effect}".strip()
    for before, after in pairs:
        kelvin = before.device.temperature, after.device.temperature
        if abs(kelvin[0] - kelvin[1]) > _KELVIN_APART and before.condition == after.condition:
            yield "The temperature was {:.0f} K, and is {:.0f} K.".format(*kelvin)
            return


def differences(
    before: RunInfo | None, after: RunInfo | None, pairs: Sequence[tuple[Summary, Summary]]
) -> list[str]:
    """Runs are compared by their recipes and benches. Of a file, only its sweeps can tell."""
    if before is not None and after is not None:
        return [*_of_runs(before, after), *_of_devices(pairs, [_OF_SWEEPS[0], *_OF_DEVICES])]
    return list(_of_devices(pairs, [*_OF_SWEEPS, *_OF_DEVICES]))
