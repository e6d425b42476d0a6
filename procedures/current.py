"""Transfer and output curves: settled at each point, or at a steady rate."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidatorFunctionWrapHandler, field_validator

from gfetlab.basics import columns
from gfetlab.basics.arrays import Mask
from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.schema import Unit
from gfetlab.setup.bench import Bench, Terminal
from gfetlab.setup.plan import reading_time
from gfetlab.setup.steps import BiasPoint, ReferenceSweep, Step, Workload

from . import public_name
from .engine.assignment import PointResult
from .engine.base import BackgroundWork, Measurement
from .engine.leakage import gates_read, read_gates
from .engine.preamplifier import PreamplifierMeter

FASTEST = "fastest"
Rate = Annotated[float, Field(gt=0), Unit("V/s")] | Literal["fastest"]
# Through a preamplifier, in seconds: the fastest reading, the longest, and the time to start one.
_QUICK_READING, _LONGEST_READING, _STARTING = 0.2, 0.5, 0.02
# A rate that falls short by more than this part is warned of.
_TOO_SLOW = 0.1
# A corner that is 2 % off then costs 0.4 % of the current.
_MOST_EXTRAPOLATED = 0.2
_COLUMNS: dict[Terminal, str] = {"gate": columns.VGS, "drain": columns.VDS}


class CurveStep(Step):
    rate: Rate | None = Field(None, title="Sweep rate")

    @field_validator("rate", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if value not in (None, FASTEST) and not parse_quantity(value, "V/s") > 0:
            raise ValueError(f'expected a positive rate such as "0.1 V/s", or "{FASTEST}"')
        return handler(value)

    @property
    def terminal(self) -> Terminal:
        return "gate" if self.swept == "vgs" else "drain"

    def stride(self, before: BiasPoint | None, point: BiasPoint) -> float | None:
        """How far the swept voltage moves. None where the sweep starts afresh, and must settle."""
        if self.rate is None or before is None or before.conditions != point.conditions:
            return None
        moved = [name for name, level in point.levels.items() if level != before.levels[name]]
        waited = self.every and before.cycle != point.cycle
        if waited or moved not in ([], [self.terminal]) or (moved and before.sweep != point.sweep):
            return None
        return abs(point.levels[self.terminal] - before.levels[self.terminal])

    def dwell(self, stride: float) -> float:
        return stride / self.rate if isinstance(self.rate, float) else 0.0

    def preamplifier_reading(self, stride: float, bench: Bench) -> float:
        """All that the dwell leaves, as two halves of whole cycles of the mains."""
        left = self.dwell(stride) - stride / bench.sources[self.terminal].slew - _STARTING
        seconds = min(left, _LONGEST_READING) if self.dwell(stride) else _QUICK_READING
        return 2 * max(math.floor(seconds * bench.mains / 2), 1) / bench.mains

    def _least_seconds(self, work: Workload) -> list[tuple[float, float, float] | None]:
        """List each timed point's stride, and the seconds of its ramp and of its reading."""
        found: list[tuple[float, float, float] | None] = [None]
        ramps = self.ramp_seconds(work)[1:]
        for (before, point), ramp in zip(pairwise(work.points), ramps, strict=True):
            stride, reading = self.stride(before, point), reading_time(work.bench)
            if stride is not None and work.through_preamplifier:
                reading = (
                    self.preamplifier_reading(stride, work.bench)
                    + reading * work.bench.drain.reads_current
                )
            found.append(None if stride is None else (stride, ramp, reading + self.delay))
        return found

    def seconds(self, work: Workload) -> list[float]:
        return [
            max(self.dwell(each[0]) - each[1], each[2]) if each else work.settling
            for each in self._least_seconds(work)
        ]

    def warnings(self, work: Workload) -> list[str]:
        rates = [e[0] / (e[1] + e[2]) for e in self._least_seconds(work) if e and e[0]]
        if not (
            rates and isinstance(self.rate, float) and min(rates) < (1 - _TOO_SLOW) * self.rate
        ):
            return []
        return [
            f"rate = {self.rate:g} V/s cannot be kept: the slew rate and the meter allow about "
            f"{min(rates):.2g} V/s. Take larger steps, or a lower nplc."
        ]

    def measurement(self) -> Any:
        return TimedSweep if self.rate else None


class TimedSweep(Measurement[CurveStep]):
    """Each point is read once, at the end of its dwell. What the filters delay is taken out."""

    # Its readings carry a larger error anyway, from the corner of the preamplifier's filter.
    ZERO_RATE = 1.0
    _before: BiasPoint | None = None
    _due = 0.0

    def _before_first_point(self) -> None:
        """A sweep through 0 V has this bias anyway, and a preamplifier can charge in the ramp."""
        step, first = self._step, self.plan.points[self._assignment.points][0]
        if step.swept == "vgs" and min(step.vgs) <= 0 <= max(step.vgs):
            self._station.bias.move({"drain": first.levels["drain"]}, self._stopping)

    def _settle(self) -> Mask:
        """Settle at a sweep's start. A preamplifier's filter need only be near its end value."""
        meter, step = self._meter, self._step
        if not isinstance(meter, PreamplifierMeter) or self._reader.replays_format_1:
            return super()._settle()
        self._wait_for_lines(step.delay)
        for _ in range(math.ceil(step.settle_timeout / _LONGEST_READING)):
            found = meter.read_in_passing(_LONGEST_READING)
            near = np.array(
                [
                    abs(e.extrapolated) <= _MOST_EXTRAPOLATED * abs(e.current) + step.settle_rate
                    for e in found
                ]
            )
            if near.all():
                break
        return near

    def _measure_point(self, point: BiasPoint, results: list[PointResult]) -> BackgroundWork | None:
        step, reader, clock, bias = (
            self._step,
            self._reader,
            self._station.clock,
            self._station.bias,
        )
        stride, self._before = step.stride(self._before, point), point
        if stride is None or reader.replays_format_1:
            work = super()._measure_point(point, results)
            self._due = clock.now()
            return work
        self._go_to(point)
        bench, meter = self._station.bench, self._meter
        seconds = reading_time(bench)
        if isinstance(meter, PreamplifierMeter):
            seconds = step.preamplifier_reading(stride, bench)
        # Time that was lost is not made up for, which would sweep faster than was asked.
        self._due = max(self._due + step.dwell(stride), clock.now() + step.delay + seconds)
        reader.wait(self._due - seconds - clock.now())
        for gate in gates_read(reader):
            bias.start_reading(gate)
        if isinstance(meter, PreamplifierMeter):
            measured = meter.read_in_passing(seconds)
        else:
            measured, seconds = meter.read(), reader.last_reading_took
        behind = reader.noted(
            "behind",
            lambda: point.levels[step.terminal] - bias.filtered_level(step.terminal, seconds),
        )
        self._enter(results, measured)
        for result in results:
            result.row[_COLUMNS[step.terminal]] = (
                float(result.row[_COLUMNS[step.terminal]]) - behind
            )
        read_gates(reader, results)
        self._conclude(results)
        return None


class TransferStep(CurveStep):
    """The drain current against the gate voltage, at each drain and back-gate voltage."""

    PAGE = "Transfer"
    procedure: str = "transfer"
    reference_sweep: ReferenceSweep = True

    @property
    def wants_reference(self) -> bool:
        return self.reference_sweep and self.rate is None


class OutputStep(CurveStep):
    """The drain current against the drain voltage, at each gate and back-gate voltage."""

    PAGE = "Output"
    swept = "vds"
    procedure: str = "output"


__getattr__ = public_name
