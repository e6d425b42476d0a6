"""The slow behaviour of the whole bench: line filters, traps, drift, and the converter's filters.

It is integrated on a fixed grid, and only when an instrument looks or acts. Noise is added later.
"""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import lfilter

from gfetlab.arrays import Array
from gfetlab.bench import TERMINALS, Bench, Simulation, Terminal
from gfetlab.clock import Clock
from gfetlab.preamplifiers import SignalPaths, signal_paths
from gfetlab.response import Response, time_constant
from gfetlab.roles import PathName, Reading

from .device import SmallSignal, WiredDevice
from .terminals import TerminalEvent

TICK = 0.004
# Traps with times spread over decades give much the same hysteresis at any sweep rate.
_TRAP_TIMES = (3.0, 30.0, 300.0, 3000.0)
_TICKS_AT_ONCE = 50_000
_PATHS: tuple[PathName, ...] = ("dc", "ac")


@dataclass(frozen=True)
class Output:
    level: float = 0.0
    on: bool = False
    current_limit: float = math.inf

    @property
    def volts(self) -> float:
        # An SMU that is off still holds its terminal at 0 V.
        return self.level if self.on else 0.0


@dataclass
class _Lag:
    """A first-order low-pass filter that remembers its state."""

    time: float
    value: float = 0.0

    def follow(self, target: Array) -> Array:
        if self.time > 0:
            keep = math.exp(-TICK / self.time)
            target = lfilter([1 - keep], [1, -keep], target, zi=[keep * self.value])[0]
        self.value = float(target[-1])
        return target


@dataclass
class _Path:
    """One output of the converter, with its real gain and corners."""

    response: Response
    high_pass: _Lag = field(init=False)
    low_pass: _Lag = field(init=False)

    def __post_init__(self) -> None:
        self.high_pass = _Lag(time_constant(self.response.high_pass))
        self.low_pass = _Lag(time_constant(self.response.low_pass))

    def volts(self, current: Array) -> Array:
        if self.response.high_pass:
            current = current - self.high_pass.follow(current)
        return self.response.gain * self.low_pass.follow(current)


@dataclass(frozen=True)
class _Stretch:
    times: Array
    volts: dict[PathName, Array]


class Circuit:
    """All instruments hold `lock` while they use it."""

    def __init__(self, bench: Bench, settings: Simulation, clock: Clock) -> None:
        self.bench, self.settings, self.clock = bench, settings, clock
        self.lock = threading.RLock()
        self.outputs: dict[Terminal, Output] = dict.fromkeys(TERMINALS, Output())
        self.watchers: list[Callable[[TerminalEvent], None]] = []
        self.changes = 0
        """Counts each change of bias or of the converter, after which noise must be made anew."""
        self.keep_from = math.inf
        """The earliest time that the digitizer may still ask for."""
        self.converter: SignalPaths | None = None
        self.device = WiredDevice(settings, bench.drain.series_resistance, 0.0)
        self._paths: dict[PathName, _Path] = {}
        self._tick = math.floor(clock.now() / TICK)
        self._lines = {name: _Lag(0.0) for name in TERMINALS} | {
            name: _Lag(time_constant(source.filter)) for name, source in bench.sources.items()
        }
        self._traps = [_Lag(time) for time in _TRAP_TIMES]
        self._shift = 0.0
        self._currents = dict.fromkeys(TERMINALS, 0.0)
        self._history: deque[_Stretch] = deque()
        if bench.preamplifier is not None:
            self.set_converter(signal_paths(bench.preamplifier))

    def set_converter(self, nominal: SignalPaths) -> None:
        """Put in a converter, whose parts have their tolerance. Its filters start settled."""
        self.advance(self.clock.now())

        def real(response: Response) -> Response:
            off = 1 + self.settings.corner_error
            return replace(
                response,
                gain=response.gain * (1 + self.settings.gain_error),
                high_pass=response.high_pass and response.high_pass * off,
                low_pass=response.low_pass and response.low_pass * off,
            )

        self.converter = replace(nominal, dc=real(nominal.dc), ac=real(nominal.ac))
        self.device = replace(self.device, source_line=nominal.input_resistance)
        self._paths = {name: _Path(self.converter.response(name)) for name in _PATHS}
        sensed = float(self._sensed(np.array(self._currents["drain"])))
        for path in self._paths.values():
            path.high_pass.value = sensed
            path.low_pass.value = 0.0 if path.response.high_pass else sensed
        self.changes += 1

    def drive(self, terminal: Terminal, output: Output) -> None:
        if output == self.outputs[terminal]:
            return
        now = self.clock.now()
        self.advance(now)
        self.outputs[terminal] = output
        self.changes += 1
        for watcher in self.watchers:
            watcher(TerminalEvent(now, terminal, output.volts, output.on, output.current_limit))

    def advance(self, time: float) -> None:
        last = math.ceil(time / TICK - 1e-9)
        while self._tick < last:
            count = min(last - self._tick, _TICKS_AT_ONCE)
            self._integrate(TICK * np.arange(self._tick + 1, self._tick + count + 1, dtype=float))
            self._tick += count
            while len(self._history) > 2 and self._history[1].times[-1] < self.keep_from:
                self._history.popleft()

    def _target(self, terminal: Terminal) -> float:
        output = self.outputs[terminal]
        if terminal == "drain":
            return output.volts
        # A gate source in compliance gives only what its limit can push through the leak.
        reach = output.current_limit * self.settings.gate_resistance
        return min(max(output.volts, -reach), reach)

    def _integrate(self, times: Array) -> None:
        volts = {}
        for name, line in self._lines.items():
            before = line.value
            volts[name] = line.follow(np.full(times.size, self._target(name)))
            if name != "drain":
                slope = (line.value - (volts[name][-2] if times.size > 1 else before)) / TICK
                leak = self.outputs[name].volts / self.settings.gate_resistance
                self._currents[name] = leak + self.settings.pad_capacitance * slope
        trapped = np.mean([trap.follow(volts["gate"]) for trap in self._traps], axis=0)
        drift = -self.settings.drift * np.expm1(-times / self.settings.drift_time)
        shift = self.settings.gate_lag * trapped + drift
        current = self.device.current(volts["gate"] - shift, volts["back_gate"], volts["drain"])
        self._shift, self._currents["drain"] = float(shift[-1]), float(current[-1])
        if self._paths:
            sensed = self._sensed(current)
            outputs = {name: path.volts(sensed) for name, path in self._paths.items()}
            self._history.append(_Stretch(times, outputs))

    def _sensed(self, current: Array) -> Array:
        """The current as the converter's first stage passes it on: limited, offset, clipped."""
        assert self.converter is not None
        limit = self.outputs["drain"].current_limit
        full_scale = self.converter.output_limit / abs(self.converter.dc.gain)
        offset = self.settings.converter_offset / self.converter.dc.gain
        return np.clip(np.clip(current, -limit, limit) + offset, -full_scale, full_scale)

    def converter_volts(self, path: PathName, times: Array) -> Array:
        self.advance(max(times[-1], (self._tick + (not self._history)) * TICK))
        known = np.concatenate([stretch.times for stretch in self._history])
        return np.interp(times, known, np.concatenate([s.volts[path] for s in self._history]))

    def reading(self, terminal: Terminal) -> Reading:
        """The noiseless current out of a source, now."""
        self.advance(self.clock.now())
        current, limit = self._currents[terminal], self.outputs[terminal].current_limit
        return Reading(min(max(current, -limit), limit), abs(current) >= limit)

    def steady_current(self, terminal: Terminal, volts: float) -> float:
        """What a terminal would draw at this voltage, once settled."""
        if terminal != "drain":
            return volts / self.settings.gate_resistance
        gate, back = self._target("gate") - self._shift, self._target("back_gate")
        return float(self.device.current(np.array(gate), np.array(back), np.array(volts)))

    def small_signal(self) -> SmallSignal:
        """The device at the bias that it is settling to. A limited current does not fluctuate."""
        gate, back, drain = (self._target(name) for name in TERMINALS)
        state = self.device.small_signal(gate - self._shift, back, drain)
        limit = self.outputs["drain"].current_limit
        if self.converter is not None:
            limit = min(limit, self.converter.output_limit / abs(self.converter.dc.gain))
        return state if abs(state.current) < limit else SmallSignal(state.current, 0, 0, 0, 0)
