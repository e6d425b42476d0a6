"""The slow behaviour of the bench: line filters, traps, drift, and the preamplifier's filters.

It is integrated on a fixed grid, and only when an instrument looks. Noise is added later.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import sawtooth

from gfetlab.basics.arrays import Array, Indices
from gfetlab.basics.clock import Clock
from gfetlab.basics.frequency_response import Response
from gfetlab.roles import PathName, Reading
from gfetlab.setup.bench import TERMINALS, Bench, Terminal
from gfetlab.setup.role_tables import SignalPaths
from gfetlab.setup.simulation import Simulation

from .device import Doping, SmallSignal, WiredDevice
from .fluctuation import Flicker, SwitchingTrap
from .lines import TICK, BiasLine, Lag, seconds_of
from .lines import SourceOutput as SourceOutput
from .network import Network
from .terminals import TerminalEvent
from .wafer import BREAKDOWN, Specimen

_TICKS_AT_ONCE, _LONGEST_SCHEDULE, _SMOOTH_POINTS = 50_000, 2000, 64
# A device that never settles swings by this part of its current, with this period in seconds.
_WANDER, _WANDER_PERIOD = 0.3, 7.3
# In V for one tick; assumed.
_GLITCH = 2e-3
_RECENT_TICKS = 200
# The mobility goes as this power of the temperature; assumed.
_MOBILITY_POWER = -0.5
_PATHS: tuple[PathName, ...] = ("dc", "ac")


@dataclass
class _Path:
    """One output of the preamplifier, with its real gain and corners."""

    response: Response
    high_pass: Lag = field(init=False)
    low_pass: Lag = field(init=False)

    def __post_init__(self) -> None:
        self.high_pass = Lag(seconds_of(self.response.high_pass))
        self.low_pass = Lag(seconds_of(self.response.low_pass))

    def volts(self, current: Array) -> Array:
        if self.response.high_pass:
            current = current - self.high_pass.follow(current)
        return self.response.gain * self.low_pass.follow(current)


@dataclass
class Slot:
    """One channel of the preamplifier, and the device that is connected to it."""

    specimen: Specimen
    device: WiredDevice
    paths: dict[PathName, _Path] = field(default_factory=dict)
    drain_current: float = 0.0
    sensed: float = 0.0

    def gate_conductance(self, time: float) -> float:
        broken = time >= self.specimen.breaks_at
        return (BREAKDOWN if broken else 1.0) / self.specimen.settings.gate_leakage_resistance


@dataclass(frozen=True)
class _Stretch:
    times: Array
    volts: dict[tuple[int, PathName], Array]


def _smoothly(function: Callable[[Indices], Array], count: int, steady_from: int) -> Array:
    """Once the sources stand still, every input is a sum of decays: a few points give the rest.

    `function` gives a row for each device, at the ticks that are chosen.
    """
    if count - steady_from < 2 * _SMOOTH_POINTS:
        return function(np.arange(count))
    later = np.unique(np.geomspace(1, count - steady_from, _SMOOTH_POINTS).round()).astype(int)
    chosen = np.append(np.arange(steady_from), steady_from - 1 + later)
    values = function(chosen)
    spline = CubicSpline(chosen[steady_from:], values[:, steady_from:], axis=1)
    return np.hstack([values[:, :steady_from], spline(np.arange(steady_from, count))])


class Circuit:
    """All instruments hold `lock` while they use it."""

    def __init__(self, bench: Bench, settings: Simulation, clock: Clock) -> None:
        self.bench, self.settings, self.clock = bench, settings, clock
        self.lock = threading.RLock()
        self.outputs: dict[Terminal, SourceOutput] = dict.fromkeys(TERMINALS, SourceOutput())
        self.watchers: list[Callable[[TerminalEvent], None]] = []
        self.forced_reading: Callable[[Terminal], Reading | None] = lambda _terminal: None
        """What a meter reads in place of the circuit: a fault, or a recording."""
        self.changes = 0
        """Counts each change of bias or of the preamplifier, after which noise is made anew."""
        self.keep_from = math.inf
        """The earliest time that the digitizer may still ask for."""
        self.preamplifier: SignalPaths | None = None
        self.preamplifier_noise: float | None = None
        """In A/Hz^0.5, where a simulated preamplifier knows its own."""
        self._tick = math.floor(clock.now() / TICK)
        self._schedule: list[tuple[float, ...]] = [(-1.0, *(0.0 for _ in TERMINALS))]
        """The tick of each change that is not yet integrated, and the voltages after it."""
        self.lines = {name: BiasLine.of(name, bench, settings) for name in TERMINALS}
        self._feeder: Terminal = "drain"
        self._doping = Doping(settings)
        self._shift = 0.0
        # A resumed run must not get the same noise again.
        rng = np.random.default_rng([settings.seed, settings.resumes, 2])
        self._flicker = Flicker(settings.noise_exponent, rng)
        self._trap = SwitchingTrap(settings.telegraph, rng) if settings.telegraph else None
        self._temperature: float | None = None
        self._recent = {name: np.zeros(1) for name in TERMINALS}
        """Each line's voltage at the latest ticks."""
        self._driven_at = dict.fromkeys(TERMINALS, -math.inf)
        self._history: deque[_Stretch] = deque()
        self._small_signals: dict[int, tuple[object, SmallSignal]] = {}
        nominal = Specimen(settings)
        channels = len(bench.digitizer.channels) if bench.digitizer else 1
        self.slots = [Slot(nominal, self._wired(nominal)) for _ in range(channels)]
        if bench.preamplifier is not None:
            self.set_preamplifier(bench.paths)

    @property
    def device(self) -> WiredDevice:
        """The first channel's."""
        return self.slots[0].device

    def _wired(self, specimen: Specimen) -> WiredDevice:
        if self._temperature and (card := specimen.settings.card):
            mobility = (
                getattr(card, "mobility", 0)
                * (self._temperature / card.temperature) ** _MOBILITY_POWER
            )
            card = card.replace(
                temperature=self._temperature, **{"mobility": mobility} if mobility else {}
            )
            specimen = replace(
                specimen, settings=specimen.settings.model_copy(update={"card": card})
            )
        under_source = self.preamplifier.input_resistance if self.preamplifier else 0.0
        line = self.lines[self._feeder]
        if self.outputs[self._feeder].sensed:
            return WiredDevice(specimen.settings, 0.0, 0.0)
        return WiredDevice(specimen.settings, line.resistance + line.beyond, under_source)

    def set_temperature(self, kelvin: float) -> None:
        if abs(kelvin - (self._temperature or 0.0)) > 0.005:
            self.advance(self.clock.now())
            self._temperature, self.changes = kelvin, self.changes + 1
            for slot in self.slots:
                slot.device = self._wired(slot.specimen)

    def channel_resistance(self) -> float:
        """Return the first device's resistance between its contacts, in ohm."""
        state, card = self.small_signal(), self.device.settings.card
        volts = self._target("drain") - state.current * (
            self.device.drain_line + self.device.source_line
        )
        whole = volts / state.current if abs(volts) > 1e-6 and state.current else 1 / state.gds
        return whole - getattr(card, "contact_resistance", 0.0)

    def put_resistor(self, ohms: float, channel: int, feeder: Terminal) -> None:
        """Replace all devices by a resistor from one source's line to one preamplifier channel."""
        self.advance(self.clock.now())
        self._feeder = feeder
        own = {
            "card": None,
            "resistor": self.settings.resistor or ohms,
            "gate_leakage_resistance": 1e15,
        }
        self.mount({channel: Specimen(self.settings.model_copy(update=own))}, "cables")

    def mount(self, specimens: Mapping[int, Specimen], mover: str | None) -> None:
        """Connect these devices, by channel. The log gets the largest voltage that they saw."""
        now = self.clock.now()
        self.advance(now)
        nothing = Specimen(self.settings).killed("open")
        for index, slot in enumerate(self.slots):
            slot.specimen = specimens.get(index, nothing)
            slot.device = self._wired(slot.specimen)
        self._doping.empty()
        self.changes += 1
        if mover:
            self.note_move(mover)

    def note_move(self, mover: str) -> None:
        now = self.clock.now()
        self.advance(now)
        volts = max((line.unloaded.value - line.sag for line in self.lines.values()), key=abs)
        live = any(output.on for output in self.outputs.values())
        for watcher in self.watchers:
            watcher(TerminalEvent(now, mover, volts, live, math.inf))

    def set_preamplifier(self, nominal: SignalPaths) -> None:
        """Put in a preamplifier, whose parts have their tolerance. Its filters start settled."""
        self.advance(self.clock.now())

        settings = self.settings
        sign = -1 if "reversed" in settings.miswired else 1

        def real(response: Response, error: float) -> Response:
            off = 1 + settings.corner_error
            return replace(
                response,
                gain=sign * response.gain * (1 + error),
                high_pass=response.high_pass and response.high_pass * off,
                low_pass=response.low_pass and response.low_pass * off,
            )

        ac_error = settings.gain_error if settings.ac_gain_error is None else settings.ac_gain_error
        dc, ac = real(nominal.dc, settings.gain_error), real(nominal.ac, ac_error)
        self.preamplifier = replace(nominal, dc=dc, ac=ac)
        for slot in self.slots:
            slot.device = self._wired(slot.specimen)
            slot.paths = {name: _Path(self.preamplifier.response(name)) for name in _PATHS}
            sensed = float(self._through_first_stage(np.array(slot.sensed)))
            for path in slot.paths.values():
                path.high_pass.value = sensed
                path.low_pass.value = 0.0 if path.response.high_pass else sensed
        self.changes += 1

    def drive(self, terminal: Terminal, output: SourceOutput) -> None:
        if output == self.outputs[terminal]:
            return
        now = self.clock.now()
        before = self.outputs[terminal]
        rewired = (output.current_limit, output.sensed) != (before.current_limit, before.sensed)
        if rewired or len(self._schedule) > _LONGEST_SCHEDULE:
            self.advance(now)
        self.outputs[terminal], self._driven_at[terminal] = output, now
        if rewired:
            for slot in self.slots:
                slot.device = self._wired(slot.specimen)
        volts = (self._source_volts(name) for name in TERMINALS)
        self._schedule.append((max(math.ceil(now / TICK - 1e-9), self._schedule[-1][0]), *volts))
        self.changes += 1
        level = output.volts * self.lines[terminal].scale
        for watcher in self.watchers:
            watcher(TerminalEvent(now, terminal, level, output.on, output.current_limit))

    def glitch(self, terminal: Terminal) -> None:
        """Add the spike that a gate's source gives when its meter changes range."""
        if terminal != self._feeder and self.outputs[terminal].on:
            first = max(
                math.ceil(self.clock.now() / TICK - 1e-9), self._tick, self._schedule[-1][0]
            )
            for tick, spike in ((first, _GLITCH), (first + 1, 0.0)):
                volts = (self._source_volts(n) + spike * (n == terminal) for n in TERMINALS)
                self._schedule.append((tick, *volts))

    def _source_volts(self, terminal: Terminal) -> float:
        return self.lines[terminal].source_volts(self.outputs[terminal])

    def advance(self, time: float) -> None:
        last = math.ceil(time / TICK - 1e-9)
        while self._tick < last:
            count = min(last - self._tick, _TICKS_AT_ONCE)
            self._integrate(np.arange(self._tick + 1, self._tick + count + 1, dtype=float))
            self._tick += count
            while len(self._history) > 2 and self._history[1].times[-1] < self.keep_from:
                self._history.popleft()
            if self.preamplifier is None and len(self._schedule) == 1:
                self._leap(last - self._tick - _SMOOTH_POINTS)

    def _leap(self, ticks: int) -> None:
        """Skip hours in which nothing is driven or recorded, and only the traps still move."""
        time = TICK * self._tick
        settled = all(
            math.isclose(line.unloaded.value, min(max(level, -reach), reach), abs_tol=1e-9)
            for (name, line), level in zip(self.lines.items(), self._schedule[0][1:], strict=True)
            for reach in [self._reach(name, time)]
        )
        if ticks > 0 and settled:
            self._doping.leap(TICK * ticks, self.lines["gate"].unloaded.value)
            self._tick += ticks

    def _gate_conductance(self, terminal: Terminal, time: float) -> float:
        if terminal == "back_gate":
            return 1 / self.settings.gate_leakage_resistance
        return sum(slot.gate_conductance(time) for slot in self.slots)

    def _reach(self, terminal: Terminal, time: float) -> float:
        """A gate source in compliance gives only what its limit can push through the leak."""
        if terminal == "drain" or terminal == self._feeder:
            return math.inf
        return self.outputs[terminal].current_limit / self._gate_conductance(terminal, time)

    def _target(self, terminal: Terminal) -> float:
        reach = self._reach(terminal, self.clock.now())
        return min(max(self._source_volts(terminal), -reach), reach)

    def _integrate(self, ticks: Array) -> None:
        times, schedule = TICK * ticks, np.array(self._schedule)
        in_force = np.searchsorted(schedule[:, 0], ticks) - 1
        del self._schedule[: in_force[-1]]
        volts = {}
        for column, (name, line) in enumerate(self.lines.items(), start=1):
            lag, reach = line.unloaded, self._reach(name, times[-1])
            volts[name] = lag.follow(np.clip(schedule[in_force, column], -reach, reach))
            self._recent[name] = np.append(self._recent[name], volts[name])[-_RECENT_TICKS:]
        shift = self._doping.follow(times, volts["gate"])
        self._shift = float(shift[-1])
        bias = volts["gate"] - shift, volts["back_gate"], volts[self._feeder]
        steady_from = int(np.searchsorted(in_force, in_force[-1]))
        currents = self._drawn(times, bias, steady_from)
        if (feeder := self.lines[self._feeder]).has_capacitor:
            flowing = feeder.delivered(volts[self._feeder], np.sum(currents, axis=0))
            currents = flowing * currents
        # In compliance the drain's voltage sinks, and every device's current with it.
        total = np.abs(np.sum(currents, axis=0))
        limit = self.outputs[self._feeder].current_limit
        share = np.minimum(limit / np.maximum(total, 1e-30), 1.0)
        outputs = {}
        for index, (slot, current) in enumerate(zip(self.slots, currents, strict=True)):
            slot.drain_current = float(current[-1])
            # What leaks through the gate leaves by the source too.
            sensed = share * current + volts["gate"] * slot.gate_conductance(times[-1])
            if self.preamplifier and self.preamplifier.carries_bias:
                sensed = sensed + (volts["drain"] - volts["gate"]) / self.preamplifier.dc.gain
            slot.sensed = float(sensed[-1])
            for side, path in slot.paths.items():
                outputs[index, side] = path.volts(self._through_first_stage(sensed))
        if outputs:
            self._history.append(_Stretch(times, outputs))

    def _drawn(self, times: Array, bias: Sequence[Array], steady_from: int) -> Array:
        """The current of each device, as a row."""

        def at(chosen: Indices) -> Array:
            gate, back, drain = (each[chosen] for each in bias)
            shifts = (slot.specimen.own_shift(times[chosen]) for slot in self.slots)
            pairs = zip(self.slots, shifts, strict=True)
            return np.array([slot.device.current(gate - by, back, drain) for slot, by in pairs])

        currents = _smoothly(at, times.size, steady_from)
        for slot, current in zip(self.slots, currents, strict=True):
            if times[-1] >= slot.specimen.restless_from:
                current *= 1 + _WANDER * sawtooth(2 * np.pi * times / _WANDER_PERIOD, 0.5)
        most = self._full_scale() if len(self.slots) > 1 else math.inf
        return np.clip(currents, -most, most)

    def _full_scale(self) -> float:
        """The preamplifier takes no more current than this: beyond it, its input lifts."""
        preamplifier = self.preamplifier
        return preamplifier.output_limit / abs(preamplifier.dc.gain) if preamplifier else math.inf

    def _through_first_stage(self, current: Array) -> Array:
        assert self.preamplifier is not None
        offset = self.settings.converter_offset / self.preamplifier.dc.gain
        return np.clip(current + offset, -self._full_scale(), self._full_scale())

    def cabled_to(self, path: PathName) -> PathName:
        """The preamplifier's output that reaches the input that the bench file gives for `path`."""
        swapped = "swapped-inputs" in self.settings.miswired
        return _PATHS[_PATHS.index(path) - swapped]

    def scanned(self, volts: Array) -> Array:
        """A multiplexer's scans as (input, sample): each input keeps a part of the one before."""
        if len(volts) < 2:
            return volts
        return volts + self.settings.carry_over * (np.roll(volts, 1, axis=0) - volts)

    def preamplifier_volts(self, channel: int, path: PathName, times: Array) -> Array:
        path = self.cabled_to(path)
        self.advance(max(times[-1], (self._tick + (not self._history)) * TICK))
        known = np.concatenate([stretch.times for stretch in self._history])
        volts = np.concatenate([stretch.volts[channel, path] for stretch in self._history])
        return np.interp(times, known, volts)

    def _charging(self, terminal: Terminal, now: float, seconds: float) -> float:
        """Into a gate's own capacitance and its filter's, in the mean over a reading."""
        line = self.lines[terminal]
        # Most readings only watch a gate that has long stood still, and need no integration.
        if now - seconds - self._driven_at[terminal] > 25 * line.unloaded.time + TICK:
            return 0.0
        self.advance(now)
        recent = self._recent[terminal][-1 - max(round(seconds / TICK), 1) :]
        filtering = line.unloaded.time / line.resistance if line.has_capacitor else 0.0
        slope = float(recent[-1] - recent[0]) / TICK / max(recent.size - 1, 1)
        return (self.settings.pad_capacitance + filtering) * slope

    def reading(self, terminal: Terminal, now: float, seconds: float = TICK) -> Reading:
        """The noiseless current out of a source, in a reading this long that ends `now`."""
        output, line = self.outputs[terminal], self.lines[terminal]
        if is_gate := terminal not in ("drain", self._feeder):
            leak = output.volts * line.scale * self._gate_conductance(terminal, now)
        else:
            self.advance(now)
        if is_gate:
            current = leak + self._charging(terminal, now, seconds)
        elif line.has_capacitor:
            across = self._source_volts(terminal) - line.unloaded.value + line.sag
            current = across / line.resistance
        else:
            current = sum(slot.drain_current for slot in self.slots) * (terminal == self._feeder)
        limit, current = output.current_limit, current * math.copysign(1, line.scale)
        return Reading(min(max(current, -limit), limit), abs(current) >= limit)

    def reading_variance(self, terminal: Terminal, seconds: float) -> float:
        """What the source's own voltage noise adds to a reading this long, in A^2."""
        if terminal != self._feeder:
            return 0.0
        network, line, top = self.network(), self.lines[terminal], np.array(0.5 / seconds)
        share = abs(complex(network.share(0 * top)))
        # Behind a filter, the source drives its resistor into the capacitor.
        load = 1 / line.resistance if line.has_capacitor else share * network.device.gds
        load *= line.has_capacitor or abs(complex(line.passes(top)))
        return float(top * line.source_noise(self.outputs[terminal], top)) * load**2

    def device_noise(self, terminal: Terminal, now: float, seconds: float) -> float:
        """What the first device's 1/f noise and trap add to a reading that ends `now`, in A."""
        if terminal != self._feeder:
            return 0.0
        network, start = self.network(), now - seconds
        noise = math.sqrt(network.device.flicker) * self._flicker.mean(start, seconds)
        # A limited current has no slope, and does not fluctuate.
        if self._trap and network.device.gds:
            noise += network.device.current * self._trap.mean(start, seconds)
        return noise * abs(complex(network.share(np.array(0.0))))

    def steady_current(self, terminal: Terminal, volts: float) -> float:
        """What a terminal would draw at this voltage, once settled."""
        if terminal != "drain":
            return volts * self._gate_conductance(terminal, self.clock.now())
        bias = self._target("gate") - self._shift, self._target("back_gate"), volts
        return sum(float(slot.device.current(*map(np.array, bias))) for slot in self.slots)

    def settling_bias(self) -> tuple[Array, Array, Array, float]:
        """The gate, back gate and drain sources' voltages, and how far the flat band has moved."""
        self.advance(self.clock.now())
        gate, back, drain = (np.array(self._target(name)) for name in TERMINALS)
        return gate, back, drain, self._shift

    def network(self, channel: int = 0) -> Network:
        device, state = self.slots[channel].device, self.small_signal(channel)
        ends = self._feeder, device.source_line, device.temperature
        return Network(state, self.lines, dict(self.outputs), *ends)

    def small_signal(self, channel: int = 0) -> SmallSignal:
        """A device at the bias that it is settling to. A limited current does not fluctuate."""
        gate, back, drain = (self._target(name) for name in (*TERMINALS[:2], self._feeder))
        # Traps move it by microvolts between two looks, which its slopes and noise do not feel.
        key = self.changes, round(self._shift, 4)
        if self._small_signals.get(channel, (None,))[0] != key:
            state = self.slots[channel].device.small_signal(gate - self._shift, back, drain)
            self._small_signals[channel] = key, state
        state = self._small_signals[channel][1]
        limit = min(self.outputs[self._feeder].current_limit, self._full_scale())
        return state if abs(state.current) < limit else SmallSignal(state.current, 0, 0, 0, 0)
