"""The plan: every bias point of a recipe, checked against the limits before anything moves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.frequency_response import time_constant
from gfetlab.errors import InputError
from gfetlab.models.interface import Card
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import actuation, pull_in

from .bench import TERMINALS, VOLTAGE_KEYS, Bench, Terminal
from .device import Device
from .recipe import SCREEN, Recipe
from .steps import BiasPoint, Step, Workload
from .voltage_limits import check_level, narrowed
from .wafer import Visit
from .wiring import check_channels, check_reach, with_wire_limits

# All are whole numbers of cycles at 50 and at 60 Hz.
BLOCK_TIME = 0.1
SETTLING_WINDOW = 0.2
READING_TIME = 0.5
REFERENCE_READING = 0.2
SLOW_CHECK_TIME = 0.3
"""In seconds: over this, a source's own meter looks for a slow transient."""
PULL_IN_SHARE = 0.9
"""No bias may take more of a drum's predicted pull-in voltage."""
# After this many time constants, a line filter leaves a thousandth of a step.
_LINE_TIME_CONSTANTS = 7.0
# A reference sweep has so many gate voltages, and may add this part to its step's time.
_REFERENCE_LEVELS, _REFERENCE_SHARE = (8, 13), 0.4
# The guard looks at a gate every 1.6 s only if the meters hold it up for no more seconds than this.
_LONGEST_READINGS = 1.0
# For the estimate only: what settling, a move and a row with its journal typically take.
_PREAMPLIFIER_TIME_CONSTANTS = 2.2
_MOVE_TIME, _SWITCHING_TIME, _POINT_OVERHEAD = 12.0, 0.5, 0.008
_READING_OVERHEAD, _SLOW_CHECK_SHARE = 0.006, 0.1
_ROW_BYTES = 2000
_REPORT_BYTES = 1_500_000
_SCREEN_NAME = "screen (without a [screen] table, it spans the steps and the device's limits): "


@dataclass(frozen=True)
class StepPlan:
    step: Step
    points: list[BiasPoint]
    seconds: list[float]
    """The estimated bench time of each point."""
    disk_bytes: int
    """For one device."""
    warnings: tuple[str, ...] = ()
    reference: tuple[float, ...] = ()
    """The gate's levels in the quick sweep that follows the last point."""


@dataclass(frozen=True)
class RunEstimate:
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

    def estimate(self) -> RunEstimate:
        each = [(len(visit), plan) for visit, plans in self.visits for plan in plans.values()]
        return RunEstimate(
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


def check_pull_in(
    card: Card | None, vgs: Sequence[float], vds: Sequence[float], drive: float
) -> None:
    """Refuse voltages that pull a drum in, as any pair or on the way, with the drain at 0 V."""
    if not isinstance(card, ResonatorCard):
        return
    corners = [(gate, drain) for gate in (min(vgs), max(vgs)) for drain in (0, min(vds), max(vds))]
    gate, drain = max(corners, key=lambda bias: abs(float(actuation(*bias))))
    reached, limit = abs(float(actuation(gate, drain))) + drive, pull_in(card)[0]
    if reached > PULL_IN_SHARE * limit:
        raise InputError(
            f"vgs = {gate:g} V puts {reached:.3g} V across the gap, and the drum is predicted to "
            f"pull in at {limit:.3g} V. Keep it within {PULL_IN_SHARE * limit:.3g} V"
        )


def _check_levels(step: Step, visit: Visit, bench: Bench) -> None:
    for terminal in TERMINALS:
        levels = step.levels(VOLTAGE_KEYS[terminal])
        source, own = bench.sources.get(terminal), device_limits(visit).get(terminal)
        if levels:
            for level in (min(levels), max(levels)):
                check_level(terminal, level, source.limits if source else None, "the bench's")
                if own is not None:
                    check_level(terminal, level, own, "the device's")


def relative_gate_levels(step: Step) -> list[float]:
    """List a relative step's gate voltages, counted from the Dirac point at zero Vds."""
    # The Dirac point moves by Vds/2, which a gate sweep follows. An output curve holds its gate.
    follows = 0.5 if step.swept == "vgs" else 0.0
    return [point.levels["gate"] + follows * point.levels["drain"] for point in step.bias_points()]


def placed(
    step: Step, visit: Visit, bench: Bench, dirac_point: float | None
) -> tuple[Step, list[BiasPoint]]:
    """The points in absolute volts, and the step with every gate voltage among them.

    Until the Dirac point is known, a relative sweep is tried in the middle of the limits.
    """
    points = step.bias_points()
    if step.relative_to == "zero":
        return step, points
    gate = relative_gate_levels(step)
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


def plan_step(step: Step, visit: Visit, bench: Bench, dirac_point: float | None = None) -> StepPlan:
    step, points = placed(step, visit, bench, dirac_point)
    _check_levels(step, visit, bench)
    through_preamplifier = "digitizer" in step.NEEDS or bench.needs_preamplifier(visit[0].array)
    if (through_preamplifier or len(visit) > 1) and bench.digitizer is None:
        raise InputError(
            f"the {step.procedure} procedure needs a [preamplifier] and a [digitizer]."
        )
    check_channels(visit, bench)
    for device in visit:
        check_pull_in(device.model, step.levels("vgs"), step.levels("vds"), step.drive)
    for role in step.NEEDS:
        if getattr(bench, role, None) is None:
            raise InputError(f"the {step.procedure} procedure needs [{role}] in the bench file")
    for name, values in (step.conditions or {}).items():
        known = bench.condition or {}
        if name not in known:
            raise InputError(f"the bench file has no [condition.{name}]")
        for value in values:
            known[name].value_of(name, value)
    settling = _settling_time(step, bench, through_preamplifier)
    work = Workload(visit, bench, points, settling, through_preamplifier)
    step.check(work)
    waits = sum(table.settling for table in bench.readouts.values())
    seconds = np.add(step.seconds(work), step.ramp_seconds(work)) + waits + _POINT_OVERHEAD
    warnings = [*step.warnings(work), *_space_out(step, points, seconds), *_unwatched(step, work)]
    seconds[0] += _SWITCHING_TIME + _beginning_time(bench, through_preamplifier)
    reference, more = _reference(step, work, float(seconds.sum()))
    seconds[-1] += more + sum(
        abs(level) / bench.sources[t].slew for t, level in points[-1].levels.items()
    )
    if step.conditions:
        warnings.append("The time that conditions take to settle is not in the estimate.")
    disk_bytes = _ROW_BYTES * len(points) + step.disk_bytes(work)
    return StepPlan(step, points, seconds.tolist(), disk_bytes, tuple(warnings), reference)


def _unwatched(step: Step, work: Workload) -> list[str]:
    """Say when a gate that breaks down would stay under bias unnoticed."""
    texts, record = [], step.longest_record(work)
    meters = [terminal for terminal, source in work.bench.sources.items() if source.reads_current]
    readings = sum(reading_time(work.bench, terminal) for terminal in meters)
    for terminal, source in work.bench.sources.items():
        name = terminal.replace("_", " ")
        if terminal != "drain" and not source.reads_current:
            texts.append(f"Nothing reads the {name}'s current, so a leak would not be noticed.")
        elif terminal in work.bench.gates_on_the_digitizer and record:
            texts.append(
                f"In a {step.label} step the {name} goes unwatched for up to {record:g} s at a "
                "time, since the card that reads its current is then recording."
            )
        elif terminal != "drain" and readings > _LONGEST_READINGS:
            texts.append(
                f"At this nplc the {name} goes unwatched for {readings:.2g} s or more at a time, "
                "and a leak takes four of its readings to confirm. Lower nplc for a fragile gate."
            )
    return texts


def reference_wait(bench: Bench) -> float:
    """Return the wait in s at each reference point. Any lag left would pass for quick traps."""
    if bench.drain.filter and bench.drain.series_resistance:
        return line_settling_time(bench)  # Its capacitor supplies the changes of the current.
    return 2 * time_constant(bench.gate.filter)


def _reference(step: Step, work: Workload, seconds: float) -> tuple[tuple[float, ...], float]:
    """The gate's levels there and back at the last bias, and their time; or none."""
    bench, last = work.bench, work.points[-1].levels
    # A drum follows the gate, and must not be swung for a check of its channel.
    drum = bench.network_analyzer or any(isinstance(d.model, ResonatorCard) for d in work.visit)
    if drum or step.rounds > 1 or step.conditions or not (step.wants_reference and last["drain"]):
        return (), 0.0
    own = sorted(
        {p.levels["gate"] for p in work.points if p.levels | {"gate": last["gate"]} == last}
    )
    fewest, most = _REFERENCE_LEVELS
    there = [own[round(n)] for n in np.linspace(0, len(own) - 1, min(len(own), most))]
    there = there[::-1] if own[-1] - last["gate"] < last["gate"] - own[0] else there
    levels = (*there, *there[-2::-1])
    reading = reading_time(bench, "gate") + reading_time(bench) + reference_wait(bench)
    reading += REFERENCE_READING * bench.needs_preamplifier(work.visit[0].array)
    needed = (
        np.abs(np.diff([last["gate"], *levels])).sum() / bench.gate.slew + len(levels) * reading
    )
    return (
        (levels, needed) if len(own) >= fewest and needed <= _REFERENCE_SHARE * seconds else ((), 0)
    )


def reading_time(bench: Bench, terminal: Terminal = "drain") -> float:
    return bench.sources[terminal].reading_cycles / bench.mains + _READING_OVERHEAD


def _settling_time(step: Step, bench: Bench, preamplifier: bool) -> float:
    dwell = line_settling_time(bench) + step.delay
    if preamplifier and bench.preamplifier:
        filter_time = time_constant(bench.paths.dc.low_pass)
        return (
            dwell + 2 * SETTLING_WINDOW + _PREAMPLIFIER_TIME_CONSTANTS * filter_time + READING_TIME
        )
    return dwell + 2 * reading_time(bench) + _SLOW_CHECK_SHARE * SLOW_CHECK_TIME


def _beginning_time(bench: Bench, preamplifier: bool) -> float:
    """The meter's zero, and the drain's offset."""
    zero = 2 * SETTLING_WINDOW + 2 * READING_TIME if preamplifier else 0.0
    waits = 1 + bench.drain.reads_current
    return waits * line_settling_time(bench) + zero + 12 * reading_time(bench) + SLOW_CHECK_TIME


def _space_out(step: Step, points: list[BiasPoint], seconds: Array) -> list[str]:
    """Adds the wait before each cycle. Warns if there is none."""
    size, longest = len(points) // step.rounds, 0.0
    if step.every:
        for first in range(size, len(points), size):
            if points[first].cycle:
                longest = max(longest, taken := float(seconds[first - size + 1 : first + 1].sum()))
                seconds[first] += max((step.every or 0.0) - taken, 0.0)
    text = f"A cycle takes about {longest:.3g} s, so they will follow one another without a pause."
    return [text] if longest > (step.every or np.inf) else []


def plan_recipe(recipe: Recipe, bench: Bench, name: str) -> Plan:
    """`name` is the recipe's, for messages."""
    visits, place = with_wire_limits(recipe.visits), ""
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
                    shared[kind][number] = plan_step(step, visit, bench)
            planned.append((visit, dict(sorted(shared[kind].items()))))
    except InputError as error:
        raise InputError(f"{name}: {place}{str(error).rstrip('.')}.") from error
    return Plan(planned, _MOVE_TIME if bench.prober else 0.0)


def check_each(recipe: Recipe, check: Callable[[Step, Device], None]) -> None:
    # Of a device, only its card matters here.
    for device in {each.model: each for each in recipe.devices}.values():
        for number, step in enumerate(recipe.step, start=1):
            try:
                check(step, device)
            except InputError as error:
                raise InputError(f"step[{number}]: {error}") from error
