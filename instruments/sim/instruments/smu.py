"""One source-measure channel, whichever command set drives it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from scipy.optimize import brentq

from gfetlab.instruments.sim.bench.lines import SourceOutput, smu_figures
from gfetlab.instruments.sim.simulator import Simulator
from gfetlab.setup.bench import Terminal

from .scpi import CommandError, out_of_range

_OVER_RANGE = 1.05
_READING_OVERHEAD = 0.005
# The meter's noise at one line cycle: a part of the range, and a least value in A.
_RANGE_NOISE, _LEAST_NOISE = 2e-6, 5e-12
_WITHOUT_INTERLOCK = 42.0
# The voltmeter's offset, as a part of the source's. The data sheets allow it 0.2 to 0.7.
_METER_OFFSET = 0.5

VoltageRanges = Mapping[float, float]
"""The step of the source on each range, both in V and rising. A step of 0 stands for none."""


def decades(lowest: int, highest: int, *more: float) -> tuple[float, ...]:
    return (*(10.0**power for power in range(lowest, highest + 1)), *more)


def in_steps(count: int, *ranges: float) -> dict[float, float]:
    """Ranges that are each divided into the same number of steps."""
    return {size: size / count for size in ranges}


@dataclass(frozen=True)
class SmuSettings:
    """The defaults are the values after a reset. A range of None is automatic."""

    on: bool = False
    sources_voltage: bool = True
    voltage: float = 0.0
    current: float = 0.0
    current_limit: float = 105e-6
    voltage_limit: float = 21.0
    protection: float = math.inf
    source_range: float | None = None
    measure_range: float | None = None
    lowest_range: float = 0.0
    """Automatic ranging goes no lower."""
    nplc: float = 1.0
    four_wire: bool = False
    rear: bool = False
    cut_off: bool = False
    """A relay or a floating low terminal lies between it and the device."""
    averaging: bool = False
    averages: int = 10
    relative: bool = False
    offset: float = 0.0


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


def _range_for(value: float, ranges: tuple[float, ...], over_range: float = _OVER_RANGE) -> float:
    for size in ranges:
        if abs(value) <= size * over_range:
            return size
    raise out_of_range()


class SmuChannel:
    """A source and its meter. `terminal` is None for a channel that is wired to nothing.

    With `range_limits_current`, a fixed measure range clamps the current, where others overflow.
    `over_range` is the greatest level on a voltage range, over the size of that range.
    """

    def __init__(
        self,
        simulator: Simulator,
        terminal: Terminal | None,
        voltage_ranges: VoltageRanges,
        current_ranges: tuple[float, ...],
        range_limits_current: bool = False,
        over_range: float = _OVER_RANGE,
    ) -> None:
        self.circuit, self.terminal, self._rng = simulator.circuit, terminal, simulator.rng()
        self.voltage_ranges, self.current_ranges = tuple(voltage_ranges), current_ranges
        self._steps, self._over_range = voltage_ranges, over_range
        self.settling_times: Mapping[float, float] = {}
        """By current range, how long a reading waits for it to settle, in s."""
        self._range_limits_current, self._faults = range_limits_current, simulator.faults
        self._cabled_at_rear = bool(
            terminal and self.circuit.lines[terminal].truth.terminals == "rear"
        )
        self.settings = SmuSettings(rear=self._cabled_at_rear)
        self._automatic_range = min(current_ranges, key=lambda size: abs(size - 1e-4))
        self._latest: tuple[float, SmuReading] | None = None

    def reset(self, **defaults: Any) -> None:
        self._latest = None
        self._apply(SmuSettings(**defaults))

    def change(self, **changes: Any) -> None:
        self._apply(replace(self.settings, **changes))

    @property
    def source_range(self) -> float:
        return self.settings.source_range or self.range_that_holds(self.settings.voltage)

    def range_that_holds(self, volts: float) -> float:
        return _range_for(volts, self.voltage_ranges, self._over_range)

    @property
    def level(self) -> float:
        """The step of the source that is nearest to the voltage that was set."""
        step = self._steps[self.source_range]
        return (
            round(round(self.settings.voltage / step) * step, 12) if step else self.settings.voltage
        )

    def fix_source_range(self, volts: float) -> None:
        self.change(source_range=self.range_that_holds(volts))

    @property
    def measure_range(self) -> float:
        return self.settings.measure_range or self._automatic_range

    def fix_measure_range(self, amperes: float) -> None:
        self._automatic_range = _range_for(amperes, self.current_ranges)
        self.change(measure_range=self._automatic_range)

    @property
    def limit_range(self) -> float:
        return _range_for(self.settings.current_limit, self.current_ranges)

    @property
    def interlock_is_closed(self) -> bool:
        return not self._faults.holds("open-interlock", self.terminal)

    def _apply(self, new: SmuSettings) -> None:
        if abs(new.voltage) > (new.source_range or self.voltage_ranges[-1]) * self._over_range:
            changed = new.voltage != self.settings.voltage
            raise out_of_range() if changed else CommandError(-221, "Settings conflict")
        self.settings = new
        if self.terminal is not None:
            on = new.on and new.rear == self._cabled_at_rear and not new.cut_off
            figures = smu_figures(self.source_range) if on else None
            with self.circuit.lock:
                output = SourceOutput(self._volts(), on, self._limit(), figures, new.four_wire)
                self.circuit.drive(self.terminal, output)

    def _limit(self) -> float:
        settings = self.settings
        if not settings.sources_voltage:
            return math.inf
        if self._range_limits_current and settings.measure_range:
            return min(settings.current_limit, settings.measure_range * _OVER_RANGE)
        return settings.current_limit

    @property
    def _runs_away(self) -> bool:
        """With open sense leads it sees no voltage, and gives all that it may to make one."""
        settings = self.settings
        sensing = settings.four_wire and settings.sources_voltage and settings.voltage != 0
        return sensing and self._faults.holds("open-sense", self.terminal)

    def _volts(self) -> float:
        settings = self.settings
        most = min(
            settings.protection, math.inf if self.interlock_is_closed else _WITHOUT_INTERLOCK
        )
        if self._runs_away:
            most = min(most, _OVER_RANGE * self.voltage_ranges[-1])
            return self._volts_for(math.copysign(self._limit(), settings.voltage), most)
        if settings.sources_voltage:
            return min(max(self.level, -most), most)
        return self._volts_for(settings.current, min(settings.voltage_limit, most))

    def _as_measured(self, volts: float) -> float:
        """The voltmeter sees the offset of the source, and adds one of its own."""
        return volts + (1 + _METER_OFFSET) * smu_figures(self.source_range).offset

    def read_voltage(self) -> tuple[float, bool]:
        """The voltage alone, and whether the current limit holds it below the level.

        No current is read, so a replay has nothing to serve.
        """
        circuit, terminal = self.circuit, self.terminal
        circuit.clock.sleep(self.settings.nplc / circuit.bench.mains + _READING_OVERHEAD)
        with circuit.lock:
            volts, limited = self._volts() if self.settings.on else 0.0, False
            if terminal is not None and circuit.outputs[terminal].on:
                limited = abs(circuit.steady_current(terminal, volts)) > self._limit()
            if limited:
                volts = self._volts_for(math.copysign(self._limit(), volts), abs(volts))
        return self._as_measured(volts), limited

    def _volts_for(self, current: float, most: float) -> float:
        reach, terminal = math.copysign(most, current), self.terminal
        if terminal is None or not current:
            return reach if current else 0.0

        def excess(volts: float) -> float:
            return self.circuit.steady_current(terminal, volts) - current

        return reach if excess(reach) * current <= 0 else float(brentq(excess, 0, reach))

    def read(self) -> SmuReading:
        self.start()
        return self.fetch()

    def fetch(self) -> SmuReading:
        """Waits for the reading that was last started."""
        if self._latest is None:
            raise CommandError(-230, "Data corrupt or stale")
        self.wait()
        return self._latest[1]

    def wait(self) -> None:
        if self._latest and (left := self._latest[0] - self.circuit.clock.now()) > 0:
            self.circuit.clock.sleep(left)

    def start(self) -> SmuReading:
        """Begin a reading. It is worked out at once, or in real time it would come late."""
        settings, circuit = self.settings, self.circuit
        self._apply(settings)
        cycles = settings.nplc * (settings.averages if settings.averaging else 1)
        seconds = cycles / circuit.bench.mains
        ends = circuit.clock.now() + seconds + _READING_OVERHEAD
        if self.terminal and (forced := circuit.forced_reading(self.terminal)):
            flags = forced.compliance, False, math.isinf(forced.current)
            self._latest = ends, SmuReading(settings.voltage, forced.current, *flags)
            return self._latest[1]
        current, limited, variance = 0.0, False, 0.0
        with circuit.lock:
            volts = self._volts() if settings.on else 0.0
            if self.terminal is not None and circuit.outputs[self.terminal].on:
                reading = circuit.reading(self.terminal, ends, seconds)
                current, limited = reading.current, reading.compliance
                current += circuit.device_noise(self.terminal, ends, seconds)
                variance = circuit.reading_variance(self.terminal, seconds)
            chance = self._rng.normal()
            # Auto-ranging follows the signal as it is, with the device's noise.
            size = self._range(current + chance * math.sqrt(variance))
        if not settings.sources_voltage:
            limited = abs(volts) >= settings.voltage_limit
        elif self._runs_away:
            volts, limited = 0.0, abs(current) > 0.99 * self._limit()
        meter = ((_RANGE_NOISE * size) ** 2 + _LEAST_NOISE**2) / cycles
        current += chance * math.sqrt(meter + variance)
        by_range = limited and self._limit() < settings.current_limit
        # A meter that ranges by itself goes up a range when its own noise takes it past one.
        highest = settings.measure_range or self.current_ranges[-1]
        overflow = abs(current) > highest * _OVER_RANGE and not limited
        if settings.relative:
            current -= settings.offset
        self._latest = (
            ends + self.settling_times.get(size, 0.0),
            SmuReading(
                self._as_measured(volts), current, limited and not by_range, by_range, overflow
            ),
        )
        return self._latest[1]

    def _range(self, current: float) -> float:
        if self.settings.measure_range is None:
            needed = max(abs(current), self.settings.lowest_range)
            size = _range_for(min(needed, self.current_ranges[-1]), self.current_ranges)
            if size != self._automatic_range and self.terminal is not None:
                self.circuit.glitch(self.terminal)
            self._automatic_range = size
        return self.measure_range
