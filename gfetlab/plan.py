"""The plan: every bias point of a recipe, checked against the limits before anything moves."""

import math
from dataclasses import dataclass
from itertools import product

from . import ni6363
from .analysis.spectrum import Welch, plan_welch, usable_bins
from .bench import TERMINALS, VOLTAGE_KEYS, Bench, Terminal
from .errors import InputError
from .limits import check_level
from .preamplifiers import signal_paths
from .recipe import Device, NoiseStep, Recipe, Step
from .response import time_constant
from .storage.point_file import expected_size

# Both are whole numbers of cycles at 50 and at 60 Hz.
SETTLING_WINDOW = 0.2
READING_TIME = 0.5
# After this many time constants, a line filter leaves a thousandth of a step.
_LINE_TIME_CONSTANTS = 7.0
# For the estimate only: what settling, floors and a row typically take.
_CONVERTER_TIME_CONSTANTS = 2.2
_FLOORS_PER_STEP = 2
_FLOOR_SETTLING = 30.0
_ROW_BYTES = 400
_REPORT_BYTES = 1_500_000


@dataclass(frozen=True)
class BiasPoint:
    number: int
    """Its place in the step, from 0: the same for the same recipe, always."""
    sweep: int
    levels: dict[Terminal, float]


@dataclass(frozen=True)
class StepPlan:
    step: Step
    points: list[BiasPoint]
    seconds: list[float]
    """The estimated bench time of each point."""
    disk_bytes: int


@dataclass(frozen=True)
class Estimate:
    points: int
    seconds: float
    disk_bytes: int


def device_limits(device: Device) -> dict[Terminal, tuple[float, float]]:
    given = {name: getattr(device.limits, VOLTAGE_KEYS[name]) for name in TERMINALS}
    return {name: limits for name, limits in given.items() if limits is not None}


def line_settling_time(bench: Bench) -> float:
    return _LINE_TIME_CONSTANTS * max(time_constant(each.filter) for each in bench.sources.values())


def welch_for(step: NoiseStep, samples: int, rate: float) -> Welch:
    return plan_welch(samples, rate, step.segments, max(step.band + (step.rms_band or ())))


def _passes(values: tuple[float, ...], direction: str) -> list[list[float]]:
    """One list for each sweep. A list that turns round is cut where it turns."""
    if direction != "as-listed":
        up = sorted(values)
        return {"up": [up], "down": [up[::-1]], "both": [up, up[::-1]]}[direction]
    passes = [[values[0]]]
    for value in values[1:]:
        last = passes[-1]
        if (value - last[-1]) * (last[-1] - last[0]) < 0:
            passes.append([])
        passes[-1].append(value)
    return passes


def bias_points(step: Step) -> list[BiasPoint]:
    """The back gate changes slowest, and the swept voltage fastest."""
    inner: Terminal = "gate" if step.swept == "vgs" else "drain"
    outer: Terminal = "drain" if step.swept == "vgs" else "gate"
    backs: list[dict[Terminal, float]] = [{"back_gate": level} for level in step.vbs] or [{}]
    passes = _passes(getattr(step, step.swept), step.direction)
    points: list[BiasPoint] = []
    sweeps = product(backs, getattr(step, VOLTAGE_KEYS[outer]), passes)
    for sweep, (back, held, values) in enumerate(sweeps):
        for value in values:
            points.append(BiasPoint(len(points), sweep, {**back, outer: held, inner: value}))
    return points


def plan_step(step: Step, device: Device, bench: Bench, reads_drain: bool) -> StepPlan:
    """`reads_drain` says whether the drain source can measure its own current."""
    for terminal in TERMINALS:
        levels = getattr(step, VOLTAGE_KEYS[terminal])
        source, own = bench.sources.get(terminal), device_limits(device).get(terminal)
        for level in (min(levels), max(levels)) if levels else ():
            check_level(terminal, level, source.limits if source else None, "the bench's")
            if own is not None:
                check_level(terminal, level, own, "the device's")
    through_converter = isinstance(step, NoiseStep) or not reads_drain
    if through_converter and bench.digitizer is None:
        raise InputError(
            f"the {step.procedure} procedure needs a [preamplifier] and a [digitizer]."
        )
    points = bias_points(step)
    seconds = _durations(step, points, bench, through_converter)
    disk_bytes = _ROW_BYTES * len(points)
    if isinstance(step, NoiseStep):
        ni6363.check_rate(step.sample_rate, ["ac"])
        samples = round(step.record * step.sample_rate)
        welch = welch_for(step, samples, ni6363.real_rate(step.sample_rate))
        for band in filter(None, (step.band, step.rms_band)):
            usable_bins(welch, band, bench.mains)
        disk_bytes += len(points) * expected_size(welch, samples, step.keep)
    return StepPlan(step, points, seconds, disk_bytes)


def _durations(step: Step, points: list[BiasPoint], bench: Bench, converter: bool) -> list[float]:
    dwell = line_settling_time(bench) + step.delay + SETTLING_WINDOW + 0.1
    if converter and bench.preamplifier is not None:
        filter_time = time_constant(signal_paths(bench.preamplifier).dc.low_pass)
        dwell += _CONVERTER_TIME_CONSTANTS * filter_time + READING_TIME
    if isinstance(step, NoiseStep):
        floors = _FLOORS_PER_STEP * (step.record + _FLOOR_SETTLING)
        dwell += 2 * SETTLING_WINDOW + step.record + floors / len(points)
    sources = bench.sources

    def ramp(start: dict[Terminal, float], end: dict[Terminal, float]) -> float:
        return sum(abs(end.get(t, 0) - start.get(t, 0)) / s.slew for t, s in sources.items())

    levels = [{}, *(point.levels for point in points)]
    seconds = [dwell + ramp(levels[i], levels[i + 1]) for i in range(len(points))]
    seconds[-1] += ramp(levels[-1], {})
    return seconds


def plan_recipe(recipe: Recipe, bench: Bench, reads_drain: bool, name: str) -> list[StepPlan]:
    """`name` is the recipe's, for messages."""
    plans = []
    for number, step in enumerate(recipe.step, start=1):
        try:
            plans.append(plan_step(step, recipe.device, bench, reads_drain))
        except InputError as error:
            raise InputError(f"{name}: step[{number}]: {str(error).rstrip('.')}.") from error
    return plans


def estimate(plans: list[StepPlan]) -> Estimate:
    return Estimate(
        points=sum(len(plan.points) for plan in plans),
        seconds=math.fsum(seconds for plan in plans for seconds in plan.seconds),
        disk_bytes=sum(plan.disk_bytes for plan in plans) + _REPORT_BYTES,
    )
