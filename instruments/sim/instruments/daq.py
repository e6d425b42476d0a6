"""An NI card: its tasks, its timing and its converters. `daq_server` puts it on the wire."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import WallClock
from gfetlab.instruments.sim.bench.lines import DAQ_FIGURES, SourceOutput
from gfetlab.instruments.sim.bench.noise import preamplifier_noise
from gfetlab.instruments.sim.bench.signal_path import Waveform, true_divider
from gfetlab.instruments.sim.bench.terminals import TerminalEvent
from gfetlab.instruments.sim.faults import DAQ_ERRORS
from gfetlab.instruments.sim.playback import NotRecorded
from gfetlab.instruments.sim.simulator import Simulator
from gfetlab.roles import PathName
from gfetlab.setup.bench import Terminal

_OVER_RANGE = 1.05
_LONGEST_NOISE = 2**23
_CONTINUOUS_NOISE_TIME = 20.0
# Of the amplifier in a gate's line, in A/Hz^0.5; assumed.
_GATE_AMPLIFIER_NOISE = 1e-12


@dataclass(frozen=True)
class CardModel:
    product: str
    noise: Mapping[float, float]
    """In uV rms, by range."""
    single_rate: float
    aggregate_rate: float
    timebase: float | None
    inputs: int
    outputs: int
    loops_back: bool = True
    delta_sigma: bool = False
    output_limits: tuple[float, float] = (-10.0, 10.0)
    names: tuple[str, ...] = ()
    """Of the inputs, where a replay needs others than the usual."""

    def wirings(self, name: str) -> set[str]:
        if self.names:
            return {"DIFF", "RSE"} if name in self.names else set()
        if not (name.startswith("ai") and name[2:].isdigit() and int(name[2:]) < self.inputs):
            return set()
        return (
            {"PSEUDO_DIFF"}
            if self.delta_sigma
            else {"RSE", "NRSE", *(["DIFF"] if int(name[2:]) % 16 < 8 else [])}
        )

    def real_rate(self, rate: float) -> float:
        return (
            self.timebase / max(1, math.floor(self.timebase / rate + 1e-9))
            if self.timebase
            else rate
        )


CARDS = (
    CardModel(
        "PCIe-6363",
        {0.1: 17, 0.2: 21, 0.5: 27, 1: 38, 2: 64, 5: 157, 10: 315},
        2e6,
        1e6,
        1e8,
        32,
        4,
    ),
    CardModel(
        "PCI-6259",
        {0.1: 15, 0.2: 16, 0.5: 21, 1: 32, 2: 57, 5: 140, 10: 280},
        1.25e6,
        1e6,
        2e7,
        32,
        4,
    ),
    CardModel(
        "USB-6211", {0.2: 12, 1: 26, 5: 118, 10: 229}, 250e3, 250e3, 2e7, 16, 2, loops_back=False
    ),
    CardModel(
        "USB-4431", {10: 55}, 102.4e3, 102.4e3, None, 4, 1, loops_back=False, delta_sigma=True
    ),
    # These three cannot be sources: too slow, positive only, and without inputs.
    CardModel("USB-6002", {10: 500}, 50e3, 50e3, 8e7, 8, 2, loops_back=False),
    CardModel(
        "USB-6008", {10: 5000}, 10e3, 10e3, 24e6, 8, 2, loops_back=False, output_limits=(0.0, 5.0)
    ),
    CardModel("PCI-6733", {}, 0.0, 0.0, None, 0, 8, loops_back=False),
)
OUTPUT_RANGE, OUTPUT_STEP, LOWEST_DELTA_SIGMA_RATE = 10.0, 20.0 / 2**16, 1e3


@dataclass
class Wiring:
    """What is connected to each channel."""

    outputs: dict[str, Terminal] = field(default_factory=dict)
    electrodes: dict[str, str] = field(default_factory=dict)
    """By the output that moves a source, the one on the gate's electrode."""
    inputs: dict[str, dict[PathName, int]] = field(default_factory=dict)
    """The preamplifier's channel, by the paths that can reach this input."""
    read_backs: dict[str, str] = field(default_factory=dict)
    meters: dict[str, tuple[Terminal, float]] = field(default_factory=dict)
    """A gate's amplifier, with its gain."""
    switch: dict[frozenset[int], str] = field(default_factory=dict)
    """By the digital lines that are high: "dc", "ac" or "gate"."""
    signal: str = ""
    """The output that is added to the gate's bias."""
    monitor: str | None = None


class DaqError(Exception):
    """As (DAQmx error code, message)."""


@dataclass
class Input:
    name: str
    range: float
    blocks_dc: bool = False
    noise: Array = field(default_factory=lambda: np.empty(0))
    """Made ahead, for the bias that there was at `Task.noise_made_at` changes."""
    signal: Array | None = None
    """Likewise, what a waveform on the gate adds to the whole record."""


@dataclass(eq=False)
class Task:
    inputs: list[Input] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    rate: float = 1000.0
    samples: int = 1000
    timed: bool = False
    finite: bool = True
    started: float | None = None
    position: int = 0
    noise_made_at: int = -1
    recorded: Array | None = None
    """What it serves in a replay."""
    buffer: Array | None = None
    """Of an output on the inputs' clock."""
    clocked_from: float | None = None
    played: int = 0


class DaqCard:
    def __init__(self, name: str, model: CardModel, simulator: Simulator, wiring: Wiring) -> None:
        self.name, self.model, self._wiring = name, model, wiring
        self._circuit, self._rng = simulator.circuit, simulator.rng()
        self._faults, self._playback = simulator.faults, simulator.playback
        self.levels = {f"ao{n}": 0.0 for n in range(model.outputs)}
        internal = {f"_{name}_vs_aognd": name for name in self.levels if model.loops_back}
        self._loop_backs = internal | wiring.read_backs
        self.high: frozenset[int] = frozenset()
        self._acquiring: Task | None = None
        self._aborted: Task | None = None
        self._writing: set[Task] = set()
        """The tasks of outputs that are running."""
        self._armed: Task | None = None
        self._waveform: Waveform | None = None
        """While the inputs' clock plays it."""
        for output in wiring.outputs:
            self._drive(output)

    def reset(self) -> None:
        """Every task is aborted, and the outputs drop to 0 V. A task can then be started again."""
        with self._circuit.lock:
            self._stop_clock()
            self._writing.clear()
            self._armed = None
            self._aborted, self._acquiring = self._acquiring, None
            self.levels, self.high = dict.fromkeys(self.levels, 0.0), frozenset()
            for output in self._wiring.outputs:
                self._drive(output)
            if self._wiring.signal:
                self._log_signal(0.0, on=False)

    def may_fail(self) -> None:
        """Before each call, for the faults that any of them can meet."""
        if self._faults.strike(["daq-reset"]):
            self.reset()
        if fault := self._faults.strike(["daq-hang"]):
            WallClock().sleep(fault.lasts)

    def _channel(self, physical: str, allowed: tuple[str, ...]) -> str:
        device, _, name = physical.strip().lstrip("/").partition("/")
        self.check_device(device)
        if name not in allowed:
            raise DaqError(-200170, f"Physical channel {physical} does not exist on this device.")
        return name

    def check_device(self, name: str) -> None:
        if name.lower() != self.name.lower():
            raise DaqError(-200220, f"Device identifier {name} is invalid.")

    def add_input(self, task: Task, physical: str, wiring: str, largest: float) -> None:
        name = physical.rpartition("/")[2]
        internal = name.startswith("_") and name in self._loop_backs
        ways = self.model.wirings(name)
        self._channel(physical, (name,) if ways or internal else ())
        if not (internal or wiring in (*ways, "DEFAULT")):
            raise DaqError(-200077, "Requested value is not a supported value for AI.TermCfg.")
        if largest > max(self.model.noise):
            raise DaqError(-200077, "Requested value is not a supported value for AI.Max.")
        size = min(each for each in self.model.noise if each >= largest)
        task.inputs.append(Input(name, size, blocks_dc=self.model.delta_sigma))

    def add_output(self, task: Task, physical: str, largest: float) -> None:
        if largest > self.model.output_limits[1]:
            raise DaqError(-200077, "Requested value is not a supported value for AO.Max.")
        task.outputs.append(self._channel(physical, tuple(self.levels)))

    def write(self, task: Task, levels: list[float], auto_start: bool) -> None:
        if self.model.delta_sigma:
            raise DaqError(-200077, "On-demand timing is not supported by this device.")
        if not (auto_start or task in self._writing):
            raise DaqError(-200802, "Write cannot be performed when the task is not running.")
        lowest, highest = self.model.output_limits
        if len(levels) != len(task.outputs):
            raise DaqError(-200524, "Write needs one sample for each channel of the task.")
        if not all(lowest <= level <= highest for level in levels):
            raise DaqError(-200561, "Attempted writing analog data that is too large or too small.")
        if self._armed and set(self._armed.outputs) & set(task.outputs):
            raise DaqError(*DAQ_ERRORS["daq-reserved"])
        for name, level in zip(task.outputs, levels, strict=True):
            self.levels[name] = round(level / OUTPUT_STEP) * OUTPUT_STEP
        for output in self._wiring.outputs:
            self._drive(output)
        signal = self._wiring.signal
        # A level that an electrode holds is in the gate's own lines of the log.
        is_electrode = signal in self._wiring.electrodes.values()
        if signal in task.outputs and not (is_electrode and self.levels[signal]):
            self._log_signal(self.levels[signal], on=False)

    def load(self, task: Task, levels: Array) -> None:
        """Fill the buffer of a timed output."""
        if np.abs(levels).max() > self.model.output_limits[1]:
            raise DaqError(-200561, "Attempted writing analog data that is too large or too small.")
        task.buffer = np.rint(levels / OUTPUT_STEP) * OUTPUT_STEP

    def _log_signal(self, volts: float, on: bool) -> None:
        """A waveform is logged by its peak at the gate, and a level that is held as it is."""
        circuit = self._circuit
        at_gate = volts / true_divider(circuit)
        for watcher in circuit.watchers:
            watcher(TerminalEvent(circuit.clock.now(), "gate_signal", at_gate, on, math.inf))

    def _arm(self, task: Task) -> None:
        if task.buffer is None or task.buffer.size != task.samples:
            raise DaqError(-200462, "Generation cannot be started, because the buffer is empty.")
        if any(set(other.outputs) & set(task.outputs) for other in self._writing - {task}):
            raise DaqError(*DAQ_ERRORS["daq-reserved"])
        self._armed, task.played = task, 0

    def _start_clock(self, rate: float) -> None:
        """Any acquisition clocks an armed output, whether it was meant to or not."""
        if (armed := self._armed) and armed.buffer is not None and not armed.played:
            armed.clocked_from, armed.rate = self._circuit.clock.now(), rate
            if self._wiring.signal in armed.outputs:
                self._waveform = Waveform(self._circuit, armed.buffer, rate)
                self._log_signal(float(np.abs(armed.buffer).max()), on=True)

    def _stop_clock(self) -> None:
        """The output holds whichever sample it had reached."""
        if (armed := self._armed) and armed.buffer is not None and armed.clocked_from is not None:
            passed = (self._circuit.clock.now() - armed.clocked_from) * armed.rate
            armed.played = min(math.floor(passed + 1e-6) + 1, armed.samples)
            self.levels[armed.outputs[0]] = level = float(armed.buffer[armed.played - 1])
            if self._waveform:
                self._log_signal(level, on=False)
            armed.clocked_from = self._waveform = None

    def convert_rate(self, task: Task) -> float:
        """DAQmx leaves 10 us between two inputs if the scan has room, and else spreads them."""
        return max(1 / (1 / self.model.aggregate_rate + 10e-6), task.rate * len(task.inputs))

    def _drive(self, output: str) -> None:
        volts = self.levels[output] - self.levels.get(self._wiring.electrodes.get(output, ""), 0.0)
        with self._circuit.lock:
            # It has no switch; at 0 V it is as far off as it goes.
            self._circuit.drive(
                self._wiring.outputs[output], SourceOutput(volts, volts != 0, figures=DAQ_FIGURES)
            )

    def _selected(self, name: str) -> str | None:
        """ "dc", "ac" or "gate", whichever now reaches this input."""
        if self._wiring.switch and name in self._wiring.inputs:
            return self._wiring.switch.get(self.high)
        return (
            "gate"
            if name in self._wiring.meters
            else next(iter(self._wiring.inputs.get(name, ())), None)
        )

    def wait_until_done(self, task: Task, timeout: float) -> None:
        clock = self._circuit.clock
        left = (
            0.0 if task.started is None else task.started + task.samples / task.rate - clock.now()
        )
        if 0 <= timeout < left or (task.started is not None and not task.finite):
            clock.sleep(max(timeout, 0.0))
            raise DaqError(-200560, "Wait Until Done did not indicate that the task was done.")
        clock.sleep(left)

    def start(self, task: Task) -> None:
        if not task.inputs:
            if task.timed:
                self._arm(task)
            self._writing.add(task)
            return
        with self._circuit.lock:
            if self._acquiring not in (None, task) or self._faults.strike(["daq-reserved"]):
                raise DaqError(*DAQ_ERRORS["daq-reserved"])
            # Between one and two times the aggregate rate, the real card only warns.
            if (
                task.rate * (1 if self.model.delta_sigma else len(task.inputs))
                > self.model.single_rate
            ):
                raise DaqError(-200081, "Sample rate exceeds the maximum for these channels.")
            if self._playback is not None and self._selected(task.inputs[0].name) in ("dc", "ac"):
                names = [channel.name for channel in task.inputs]
                try:
                    task.recorded = self._playback.acquisition(names, task.samples)
                except NotRecorded:
                    raise DaqError(-200278, "These samples were never acquired.") from None
            self._acquiring = task
            task.started = self._circuit.keep_from = self._circuit.clock.now()
            task.position, task.noise_made_at = 0, -1
            self._start_clock(task.rate)

    def stop(self, task: Task) -> int:
        """Returns a warning's code, or 0."""
        with self._circuit.lock:
            ends = math.inf if task.started is None else task.started + task.samples / task.rate
            early = (
                task.timed and task.finite and self._circuit.clock.now() + 1e-6 < ends < math.inf
            )
            task.started = task.recorded = None
            self._writing.discard(task)
            if self._aborted is task:
                self._aborted = None
            for channel in task.inputs:
                channel.noise, channel.signal = np.empty(0), None
            if task in (self._acquiring, self._armed):
                self._stop_clock()
            if self._armed is task:
                self._armed, task.buffer = None, None
            if self._acquiring is task:
                self._acquiring, self._circuit.keep_from = None, math.inf
        return 200010 * early

    def read(self, task: Task, count: int, timeout: float) -> Array:
        """Waits for the samples, as the driver does. Gives (channels, samples)."""
        if not task.inputs:
            raise DaqError(-200477, "The task has no input channels.")
        if task.started is None:
            # A read starts a task by itself, and stops it again when there is no more to come.
            if not task.timed:
                task.samples = count
            self.start(task)
            try:
                return self.read(task, count, timeout)
            finally:
                if task.finite:
                    self.stop(task)
        clock, started, end = self._circuit.clock, task.started, task.position + count
        acquired = (clock.now() - started) * task.rate
        last = task.samples if task.recorded is None else task.recorded.shape[1]
        if task.timed and task.finite and end > last:
            raise DaqError(-200278, "Attempted to read a sample beyond the final sample acquired.")
        overrun = not task.finite and acquired - task.position > max(task.samples, task.rate)
        if overrun or self._faults.strike(["daq-overrun"]):
            raise DaqError(*DAQ_ERRORS["daq-overrun"])
        wait = (end - acquired) / task.rate
        if 0 <= timeout < wait:
            clock.sleep(timeout)
            raise DaqError(-200284, "Some or all of the samples have not yet been acquired.")
        clock.sleep(wait)
        if task is self._aborted:
            raise DaqError(-88709, "The task has been aborted, or its device removed.")
        if task.recorded is not None:
            task.position = end
            return task.recorded[:, end - count : end]
        times = started + np.arange(task.position, end) / task.rate
        with self._circuit.lock:
            volts = np.stack([self._volts(task, channel, times) for channel in task.inputs])
            volts = volts if self.model.delta_sigma else self._circuit.scanned(volts)
            pairs = zip(task.inputs, volts, strict=True)
            # A recorded reading has been through a converter already.
            block = volts if self._playback else np.stack([self._digitize(task, *p) for p in pairs])
            task.position, task.noise_made_at = end, self._circuit.changes
            if self._acquiring is task:
                self._circuit.keep_from = times[-1]
        return block

    def _digitize(self, task: Task, channel: Input, volts: Array) -> Array:
        rms = 1e-6 * self.model.noise[channel.range] * self._circuit.settings.digitizer_noise
        if self.model.delta_sigma:
            rms *= math.sqrt(task.rate / self.model.single_rate)
        volts = volts + rms * self._rng.standard_normal(volts.size, dtype=np.float32)
        codes = 2 ** (23 if self.model.delta_sigma else 15)
        step = channel.range * _OVER_RANGE / codes
        return np.clip(np.rint(volts / step), -codes, codes - 1) * step

    def _volts(self, task: Task, channel: Input, times: Array) -> Array:
        circuit, name, selected = self._circuit, channel.name, self._selected(channel.name)
        if name in self._loop_backs:
            output = self._loop_backs[name]
            terminal = self._wiring.outputs.get(output)
            offset = circuit.lines[terminal].offset(DAQ_FIGURES) if terminal else 0.0
            return np.full(times.size, self.levels[output] + offset)
        if name == self._wiring.monitor:
            bias = float(circuit.settling_bias()[0])
            return bias + self._signal(task, channel, None, times.size)
        if selected == "gate" and name in self._wiring.meters:
            terminal, gain = self._wiring.meters[name]
            if forced := circuit.forced_reading(terminal):
                current = np.full(times.size, forced.current)
            else:
                reading = circuit.reading(terminal, times[-1], times[-1] - times[0])
                current = np.full(
                    times.size, reading.current * math.copysign(1, circuit.lines[terminal].scale)
                )
                current += (
                    _GATE_AMPLIFIER_NOISE
                    * math.sqrt(task.rate / 2)
                    * self._rng.normal(size=times.size)
                )
            return np.clip(gain * current, -OUTPUT_RANGE, OUTPUT_RANGE)
        if selected not in ("dc", "ac"):
            return np.zeros(times.size)
        volts = self._preamplifier_output(task, channel, "dc" if selected == "dc" else "ac", times)
        return volts - volts.mean() if channel.blocks_dc else volts

    def _preamplifier_output(
        self, task: Task, channel: Input, path: PathName, times: Array
    ) -> Array:
        circuit, wired_to = self._circuit, (self._wiring.inputs[channel.name][path], path)
        assert circuit.preamplifier is not None
        slow = circuit.preamplifier_volts(*wired_to, times)
        if task.noise_made_at != circuit.changes or channel.noise.size < times.size:
            ahead = (
                task.samples - task.position if task.finite else _CONTINUOUS_NOISE_TIME * task.rate
            )
            samples = max(times.size, min(round(ahead), _LONGEST_NOISE))
            channel.noise = preamplifier_noise(
                circuit, *wired_to, task.rate, samples, self._rng, folds=not self.model.delta_sigma
            )
        noise, channel.noise = channel.noise[: times.size], channel.noise[times.size :]
        if circuit.cabled_to(path) == "ac":
            noise = noise + self._signal(task, channel, wired_to[0], times.size)
        rail = circuit.preamplifier.output_limit
        return np.clip(slow + noise, -rail, rail)

    def _signal(self, task: Task, channel: Input, device: int | None, count: int) -> Array:
        """The next samples of what a waveform adds to a device's AC path, or to the monitor."""
        if (waveform := self._waveform) is None:
            return np.zeros(count)
        if channel.signal is None or task.noise_made_at != self._circuit.changes:
            place = next(n for n, each in enumerate(task.inputs) if each is channel)
            delay = place / self.convert_rate(task)
            if device is None:
                channel.signal = waveform.at_the_gate(delay)
            else:
                channel.signal = waveform.at_the_preamplifier(device, delay)
        part = channel.signal[task.position : task.position + count]
        return np.pad(part, (0, count - part.size))
