"""One source-measure channel, whichever command set drives it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from gfetlab.instruments.sim.bench.circuit import Circuit, Output
from gfetlab.setup.bench import Terminal

from .scpi import CommandError, out_of_range

_OVER_RANGE = 1.05
_READING_OVERHEAD = 0.005
# The meter's noise at one line cycle: a part of the range, and a least value in A.
_RANGE_NOISE, _LEAST_NOISE = 2e-6, 5e-12
# The 1/f noise in a reading is that of about this many e-folds of frequency.
_FLICKER_SPAN = 5.0


@dataclass(frozen=True)
class SmuSettings:
    """The values after a reset. A range of None is automatic."""

    on: bool = False
    sources_voltage: bool = True
    voltage: float = 0.0
    current: float = 0.0
    current_limit: float = 105e-6
    voltage_limit: float = 21.0
    source_range: float | None = None
    measure_range: float | None = None
    nplc: float = 1.0


@dataclass(frozen=True)
class SmuReading:
    voltage: float
    current: float
    compliance: bool
    range_compliance: bool
    overflow: bool

    @property
    def resistance(self) -> float:
        return self.voltage / self.current if self.current else 0.0


def _range_for(value: float, ranges: tuple[float, ...]) -> float:
    for size in ranges:
        if abs(value) <= size * _OVER_RANGE:
            return size
    raise out_of_range()


@dataclass
class SmuChannel:
    circuit: Circuit
    terminal: Terminal | None
    """None for a channel that is wired to nothing."""
    rng: np.random.Generator
    voltage_ranges: tuple[float, ...]
    current_ranges: tuple[float, ...]
    range_limits_current: bool = False
    """A fixed measure range clamps the current, where other models overflow."""
    settings: SmuSettings = field(default_factory=SmuSettings)

    def reset(self) -> None:
        self._apply(SmuSettings())

    def change(self, **changes: Any) -> None:
        self._apply(replace(self.settings, **changes))

    @property
    def source_range(self) -> float:
        return self.settings.source_range or _range_for(self.settings.voltage, self.voltage_ranges)

    def fix_source_range(self, volts: float) -> None:
        self.change(source_range=_range_for(volts, self.voltage_ranges))

    @property
    def measure_range(self) -> float:
        limit = self.settings.current_limit
        return self.settings.measure_range or _range_for(limit, self.current_ranges)

    def fix_measure_range(self, amperes: float) -> None:
        self.change(measure_range=_range_for(amperes, self.current_ranges))

    def _apply(self, new: SmuSettings) -> None:
        if abs(new.voltage) > (new.source_range or self.voltage_ranges[-1]) * _OVER_RANGE:
            raise out_of_range() if new.voltage != self.settings.voltage else _conflict()
        self.settings = new
        if self.terminal is not None:
            with self.circuit.lock:
                self.circuit.drive(self.terminal, Output(self._volts(), new.on, self._limit()))

    def _limit(self) -> float:
        settings = self.settings
        if not settings.sources_voltage:
            return math.inf
        if self.range_limits_current and settings.measure_range:
            return min(settings.current_limit, settings.measure_range * _OVER_RANGE)
        return settings.current_limit

    def _volts(self) -> float:
        """The level; as a current source, the voltage that gives that current, up to its limit."""
        settings, terminal = self.settings, self.terminal
        if settings.sources_voltage:
            return settings.voltage
        reach = math.copysign(settings.voltage_limit, settings.current)
        if terminal is None or not settings.current:
            return reach if settings.current else 0.0

        def excess(volts: float) -> float:
            return self.circuit.steady_current(terminal, volts) - settings.current

        return reach if excess(reach) * settings.current <= 0 else float(brentq(excess, 0, reach))

    def read(self) -> SmuReading:
        settings, circuit = self.settings, self.circuit
        self._apply(settings)
        ends = circuit.clock.now() + settings.nplc / circuit.bench.mains + _READING_OVERHEAD
        current, limited, flicker = 0.0, False, 0.0
        # Worked out while the meter integrates, or in real time it would answer late.
        with circuit.lock:
            volts = self._volts() if settings.on else 0.0
            if self.terminal is not None:
                reading = circuit.reading(self.terminal, ends)
                current, limited = reading.current, reading.compliance
            if self.terminal == "drain":
                flicker = circuit.small_signal().flicker
        circuit.clock.sleep(ends - circuit.clock.now())
        if self.terminal and (forced := circuit.forced_reading(self.terminal)):
            overflow = math.isinf(forced.current)
            return SmuReading(settings.voltage, forced.current, forced.compliance, False, overflow)
        if not settings.sources_voltage:
            limited = abs(volts) >= settings.voltage_limit
        highest = self.current_ranges[-1]
        size = settings.measure_range or _range_for(min(abs(current), highest), self.current_ranges)
        meter = (_RANGE_NOISE * size) ** 2 + _LEAST_NOISE**2
        current += self.rng.normal(0, math.sqrt(meter / settings.nplc + _FLICKER_SPAN * flicker))
        by_range = limited and self._limit() < settings.current_limit
        overflow = abs(current) > size * _OVER_RANGE and not limited
        return SmuReading(volts, current, limited and not by_range, by_range, overflow)


def _conflict() -> CommandError:
    return CommandError(-221, "Settings conflict")
