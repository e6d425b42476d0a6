"""An NI 6363: its tasks, its timing and its converters. `daq_server` puts it on the wire."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.instruments.declarations.ni_daq import DaqModel
from gfetlab.instruments.sim.bench.circuit import Output
from gfetlab.instruments.sim.bench.noise import converter_noise
from gfetlab.instruments.sim.faults import DAQ_ERRORS
from gfetlab.instruments.sim.playback import NotRecorded
from gfetlab.instruments.sim.simulator import Simulator
from gfetlab.roles import PathName
from gfetlab.setup.bench import Terminal

_NOISE = {0.1: 17, 0.2: 21, 0.5: 27, 1: 38, 2: 64, 5: 157, 10: 315}  # uV rms
_OVER_RANGE = 1.05
_CODES = 2**15
_LONGEST_NOISE = 2**23
_CONTINUOUS_NOISE_TIME = 20.0


class DaqError(Exception):
    """As (DAQmx error code, message)."""


@dataclass
class Input:
    name: str
    range: float
    noise: Array = field(default_factory=lambda: np.empty(0))
    """Made ahead, for the bias that there was at `Task.noise_made_at` changes."""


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


class DaqCard:
    """`outputs` and `inputs` say what is wired to each channel."""

    def __init__(
        self,
        name: str,
        model: DaqModel,
        simulator: Simulator,
        outputs: Mapping[str, Terminal],
        inputs: Mapping[str, tuple[int, PathName]],
    ) -> None:
        self.name, self.model, self._terminals, self._paths = name, model, outputs, inputs
        self._circuit, self._rng = simulator.circuit, simulator.rng()
        self._faults, self._playback = simulator.faults, simulator.playback
        self._levels = dict.fromkeys(model.outputs, 0.0)
        self._loop_backs = {f"_{name}_vs_aognd": name for name in model.outputs}
        self._acquiring: Task | None = None

    def _channel(self, physical: str, allowed: tuple[str, ...]) -> str:
        device, _, name = physical.strip().lstrip("/").partition("/")
        self.check_device(device)
        if name not in allowed:
            raise DaqError(-200170, f"Physical channel {physical} does not exist on this device.")
        return name

    def check_device(self, name: str) -> None:
        if name.lower() != self.name.lower():
            raise DaqError(-200220, f"Device identifier {name} is invalid.")

    def add_input(self, task: Task, physical: str, differential: bool, largest: float) -> None:
        wired = self.model.differential if differential else self.model.single_ended
        name = self._channel(physical, (*wired, *self._loop_backs))
        ranges = self.model.sampling.ranges
        if largest > ranges[-1]:
            raise DaqError(-200077, "Requested value is not a supported value for AI.Max.")
        task.inputs.append(Input(name, min(r for r in ranges if r >= largest)))

    def add_output(self, task: Task, physical: str, largest: float) -> None:
        if largest > self.model.output_range:
            raise DaqError(-200077, "Requested value is not a supported value for AO.Max.")
        task.outputs.append(self._channel(physical, self.model.outputs))

    def write(self, task: Task, levels: list[float]) -> None:
        if len(levels) != len(task.outputs):
            raise DaqError(-200524, "Write needs one sample for each channel of the task.")
        if not all(abs(level) <= self.model.output_range for level in levels):
            raise DaqError(-200561, "Attempted writing analog data that is too large or too small.")
        for name, level in zip(task.outputs, levels, strict=True):
            self._levels[name] = volts = (
                round(level / self.model.output_step) * self.model.output_step
            )
            if name in self._terminals:
                with self._circuit.lock:
                    # It has no switch; at 0 V it is as far off as it goes.
                    self._circuit.drive(self._terminals[name], Output(volts, on=volts != 0))

    def start(self, task: Task) -> None:
        if not task.inputs:
            return
        with self._circuit.lock:
            if self._acquiring not in (None, task) or self._faults.strike(["daq-reserved"]):
                raise DaqError(*DAQ_ERRORS["daq-reserved"])
            # Between one and two times the aggregate rate, the real card only warns.
            if task.rate * len(task.inputs) > self.model.sampling.single_rate:
                raise DaqError(-200081, "Sample rate exceeds the maximum for these channels.")
            if self._playback is not None and task.inputs[0].name in self._paths:
                names = [channel.name for channel in task.inputs]
                try:
                    task.recorded = self._playback.acquisition(names, task.samples)
                except NotRecorded:
                    raise DaqError(-200278, "These samples were never acquired.") from None
            self._acquiring = task
            task.started = self._circuit.keep_from = self._circuit.clock.now()
            task.position, task.noise_made_at = 0, -1

    def stop(self, task: Task) -> None:
        with self._circuit.lock:
            task.started = task.recorded = None
            for channel in task.inputs:
                channel.noise = np.empty(0)
            if self._acquiring is task:
                self._acquiring, self._circuit.keep_from = None, math.inf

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
        if task.recorded is not None:
            task.position = end
            return task.recorded[:, end - count : end]
        times = started + np.arange(task.position, end) / task.rate
        with self._circuit.lock:
            block = np.stack([self._digitize(task, channel, times) for channel in task.inputs])
            task.position, task.noise_made_at = end, self._circuit.changes
            if self._acquiring is task:
                self._circuit.keep_from = times[-1]
        return block

    def _digitize(self, task: Task, channel: Input, times: Array) -> Array:
        volts = self._rng.standard_normal(times.size, dtype=np.float32).astype(float)
        volts *= 1e-6 * _NOISE[channel.range] * self._circuit.settings.digitizer_noise
        if channel.name in self._loop_backs:
            volts += self._levels[self._loop_backs[channel.name]]
        elif channel.name in self._paths:
            volts += self._converter_output(task, channel, times)
        step = channel.range * _OVER_RANGE / _CODES
        return np.clip(np.rint(volts / step), -_CODES, _CODES - 1) * step

    def _converter_output(self, task: Task, channel: Input, times: Array) -> Array:
        circuit, wired_to = self._circuit, self._paths[channel.name]
        assert circuit.converter is not None
        slow = circuit.converter_volts(*wired_to, times)
        if task.noise_made_at != circuit.changes or channel.noise.size < times.size:
            ahead = (
                task.samples - task.position if task.finite else _CONTINUOUS_NOISE_TIME * task.rate
            )
            samples = max(times.size, min(round(ahead), _LONGEST_NOISE))
            channel.noise = converter_noise(circuit, *wired_to, task.rate, samples, self._rng)
        noise, channel.noise = channel.noise[: times.size], channel.noise[times.size :]
        rail = circuit.converter.output_limit
        return np.clip(slow + noise, -rail, rail)
