"""The plan: every bias point of a recipe, checked against the limits before anything moves."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gfetlab.analysis.noise.spectrum import Welch, plan_welch, short_segments, usable_bins
from gfetlab.basics.frequency_response import time_constant
from gfetlab.errors import InputError
from gfetlab.storage.point_file import expected_size

from . import ni6363, rf_plan
from .bench import TERMINALS, VOLTAGE_KEYS, Bench, Terminal
from .preamplifiers import signal_paths
from .recipe import SCREEN, Recipe
from .steps import MOST_SAMPLES, NoiseStep, RfStep, Step
from .voltage_limits import check_level, narrowed
from .wafer import Visit
from .wiring import check_channels, check_reach

# All are whole numbers of cycles at 50 and at 60 Hz.
BLOCK_TIME = 0.1
SETTLING_WINDOW = 0.2
READING_TIME, SHORT_READING_TIME = 0.5, 0.3
# After this many time constants, a line filter leaves a thousandth of a step.
_LINE_TIME_CONSTANTS = 7.0
# Adaptive mode starts its record after three, and takes out what is left.
SHORT_WAIT_SHARE = 3 / _LINE_TIME_CONSTANTS
# For the estimate only: what settling, floors, a move and a row with its journal typically take.
_CONVERTER_TIME_CONSTANTS = 2.2
_FLOORS_PER_STEP = 2
_FLOOR_SETTLING = 30.0
_MOVE_TIME = 12.0
# An adaptive record is about this over the precision squared; the first few are longer.
_ADAPTIVE_TIME, _LONG_RECORDS = 2.4e-3, 2
_ROW_BYTES = 2000
_REPORT_BYTES = 1_500_000
_SCREEN_NAME = "screen (without a [screen] table, it spans the steps and the device's limits): "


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
    """For one device."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Estimate:
    """The size of a run if every device is alive. `seconds` is bench time."""

    points: int
    seconds: float
    disk_bytes: int
    devices: int = 1
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Plan:
    """Each visit goes through its steps, which are given by number."""

    visits: list[tuple[Visit, dict[int, StepPlan]]]
    move_seconds: float

    def estimate(self) -> Estimate:
        each = [(len(visit), plan) for visit, plans in self.visits for plan in plans.values()]
        return Estimate(
            points=sum(count * len(plan.points) for count, plan in each),
            seconds=sum(sum(plan.seconds) for _, plan in each)
            + self.move_seconds * len(self.visits),
            disk_bytes=sum(count * plan.disk_bytes for count, plan in each) + _REPORT_BYTES,
            devices=sum(len(visit) for visit, _ in self.visits),
            warnings=tuple(dict.fromkeys(text for _, plan in each for text in plan.warnings)),
        )


def device_limits(visit: Visit) -> dict[Terminal, tuple[float, float]]:
    """What all of these devices can take."""
    limits: dict[Terminal, tuple[float, float]] = {}
    for device, name in product(visit, TERMINALS):
        if own := getattr(device.limits, VOLTAGE_KEYS[name]):
            limits[name] = narrowed(own, limits.get(name))
    return limits


def line_settling_time(bench: Bench) -> float:
    return _LINE_TIME_CONSTANTS * max(time_constant(each.filter) for each in bench.sources.values())


def welch_for(step: NoiseStep, samples: int, rate: float) -> Welch:
    return plan_welch(samples, rate, step.segments, max(step.bands))


def spectrum_top(step: NoiseStep) -> float:
    return welch_for(step, round(step.record * step.sample_rate), step.sample_rate).top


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


def _check_levels(step: Step, visit: Visit, bench: Bench) -> None:
    for terminal in TERMINALS:
        levels = getattr(step, VOLTAGE_KEYS[terminal])
        source, own = bench.sources.get(terminal), device_limits(visit).get(terminal)
        for level in (min(levels), max(levels)) if levels else ():
            check_level(terminal, level, source.limits if source else None, "the bench's")
            if own is not None:
                check_level(terminal, level, own, "the device's")


def _placed(
    step: Step, visit: Visit, bench: Bench, dirac_point: float | None
) -> tuple[Step, list[BiasPoint]]:
    """The points in absolute volts, and the step with every gate voltage among them.

    Until the Dirac point is known, a relative sweep is tried in the middle of the limits.
    """
    points = bias_points(step)
    if step.relative_to == "zero":
        return step, points
    # The Dirac point moves by Vds/2, which a gate sweep follows. An output curve holds its gate.
    follows = 0.5 if step.swept == "vgs" else 0.0
    gate = [point.levels["gate"] + follows * point.levels["drain"] for point in points]
    if dirac_point is None:
        low, high = narrowed(bench.gate.limits, device_limits(visit).get("gate"))
        if round(max(gate) - min(gate), 12) > round(high - low, 12):
            raise InputError(
                f"vgs spans more than the gate limits of {low:g} V to {high:g} V, wherever the "
                "Dirac point lies. Narrow the sweep"
            )
        dirac_point = (low + high - min(gate) - max(gate)) / 2
    for point, level in zip(points, gate, strict=True):
        point.levels["gate"] = round(level + dirac_point, 12)
    levels = tuple(dict.fromkeys(point.levels["gate"] for point in points))
    return step.model_copy(update={"vgs": levels}), points


def plan_step(
    step: Step, visit: Visit, bench: Bench, reads_drain: bool, dirac_point: float | None = None
) -> StepPlan:
    """`reads_drain` says whether the drain source can measure its own current."""
    step, points = _placed(step, visit, bench, dirac_point)
    _check_levels(step, visit, bench)
    through_converter = isinstance(step, NoiseStep) or not reads_drain or len(visit) > 1
    if through_converter and bench.digitizer is None:
        raise InputError(
            f"the {step.procedure} procedure needs a [preamplifier] and a [digitizer]."
        )
    check_channels(visit, bench)
    for device in visit:
        rf_plan.check_pull_in(device.model, step.vgs, step.vds, step.drive)
    seconds = _durations(step, points, bench, through_converter)
    disk_bytes = _ROW_BYTES * len(points)
    if isinstance(step, NoiseStep):
        ni6363.check_rate(step.sample_rate, [device.name for device in visit])
        samples = round(step.record * step.sample_rate)
        if samples * len(visit) > MOST_SAMPLES:
            raise InputError(
                f"{len(visit)} records of {samples:,} samples are beyond the limit of "
                f"{MOST_SAMPLES:,} together; shorten the record or lower the sample_rate"
            )
        welch = welch_for(step, samples, ni6363.real_rate(step.sample_rate))
        for band in filter(None, (step.band, step.rms_band)):
            usable_bins(welch, band, bench.mains)
            if step.mode == "adaptive":
                usable_bins(short_segments(welch, min(step.bands), samples), band, bench.mains)
        disk_bytes += (len(points) + _FLOORS_PER_STEP) * expected_size(welch, samples, step.keep)
    if not isinstance(step, RfStep):
        return StepPlan(step, points, seconds, disk_bytes)
    rf_plan.check_rf_step(step, visit, bench)
    vgs, vds = np.array([(each.levels["gate"], each.levels["drain"]) for each in points]).T
    seconds = (seconds + rf_plan.rf_seconds(step, visit[0], vgs, vds)).tolist()
    disk_bytes += len(points) * rf_plan.rf_bytes(step)
    warnings = tuple(filter(None, [rf_plan.bistability_warning(step, visit[0])]))
    return StepPlan(step, points, seconds, disk_bytes, warnings)


def _durations(step: Step, points: list[BiasPoint], bench: Bench, converter: bool) -> list[float]:
    dwell = line_settling_time(bench) + step.delay + SETTLING_WINDOW + 0.1
    if converter and bench.preamplifier is not None:
        filter_time = time_constant(signal_paths(bench.preamplifier).dc.low_pass)
        dwell += _CONVERTER_TIME_CONSTANTS * filter_time + READING_TIME
    if isinstance(step, NoiseStep):
        floors = _FLOORS_PER_STEP * (step.record + _FLOOR_SETTLING)
        dwell += 2 * SETTLING_WINDOW + step.record + floors / len(points)
        if step.mode == "adaptive":
            usual = min(step.record, _ADAPTIVE_TIME / step.precision**2)
            dwell = SHORT_WAIT_SHARE * line_settling_time(bench) + step.delay + SHORT_READING_TIME
            dwell += usual + _LONG_RECORDS * step.record / len(points)
    sources = bench.sources

    def ramp(start: dict[Terminal, float], end: dict[Terminal, float]) -> float:
        return sum(abs(end.get(t, 0) - start.get(t, 0)) / s.slew for t, s in sources.items())

    levels = [{}, *(point.levels for point in points)]
    seconds = [dwell + ramp(levels[i], levels[i + 1]) for i in range(len(points))]
    seconds[-1] += ramp(levels[-1], {})
    return seconds


def plan_recipe(recipe: Recipe, bench: Bench, reads_drain: bool, name: str) -> Plan:
    """`name` is the recipe's, for messages."""
    visits, place = recipe.visits, ""
    # Visits with the same limits, channels and cards share their plans, however many there are.
    shared: dict[object, dict[int, StepPlan]] = {}
    planned = []
    try:
        check_reach(visits, bench)
        for visit in visits:
            kind = (*device_limits(visit).items(), *((each.channel, each.model) for each in visit))
            if kind not in shared:
                shared[kind] = {}
                # The screen last, since by default it only repeats a step's fault.
                for number, step in sorted(recipe.steps.items(), key=lambda s: s[0] == SCREEN):
                    place = _SCREEN_NAME if number == SCREEN else f"step[{number}]: "
                    place += f"for {visit[0].name}, " if recipe.wafer else ""
                    shared[kind][number] = plan_step(step, visit, bench, reads_drain)
            planned.append((visit, dict(sorted(shared[kind].items()))))
    except InputError as error:
        raise InputError(f"{name}: {place}{str(error).rstrip('.')}.") from error
    return Plan(planned, _MOVE_TIME if bench.prober else 0.0)
