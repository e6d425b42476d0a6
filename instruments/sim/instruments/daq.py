"""An NI 6363: its tasks, its timing and its converters. `daq_server` puts it on the wire."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.instruments.sim.bench.circuit import Circuit, Output
from gfetlab.instruments.sim.bench.noise import converter_noise
from gfetlab.instruments.sim.faults import DAQ_ERRORS, Faults
from gfetlab.instruments.sim.playback import NotRecorded, Playback
from gfetlab.roles import PathName
from gfetlab.setup import ni6363
from gfetlab.setup.bench import Terminal

_NOISE = dict(zip(ni6363.INPUT_RANGES, (17, 21, 27, 38, 64, 157, 315), strict=True))  # uV rms
_OVER_RANGE = 1.05
_CODES = 2**15
_LONGEST_NOISE = 2**23
_CONTINUOUS_NOISE_TIME = 20.0
_LOOP_BACKS = {f"_{name}_vs_aognd": name for name in ni6363.OUTPUTS}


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


class Ni6363:
    """`outputs` and `inputs` say what is wired to each channel."""

    def __init__(
        self,
        name: str,
        circuit: Circuit,
        outputs: Mapping[str, Terminal],
        inputs: Mapping[str, tuple[int, PathName]],
        rng: np.random.Generator,
        faults: Faults,
        playback: Playback | None,
    ) -> None:
        self.name, self._circuit, self._rng = name, circuit, rng
        self._terminals, self._paths = outputs, inputs
        self._faults, self._playback = faults, playback
        self._levels = dict.fromkeys(ni6363.OUTPUTS, 0.0)
        self._acquiring: Task | None = None

    def _channel(self, physical: str, allowed: frozenset[str]) -> str:
        device, _, name = physical.strip().lstrip("/").partition("/")
        self.check_device(device)
        if name not in allowed:
            raise DaqError(-200170, f"Physical channel {physical} does not exist on this device.")
        return name

    def check_device(self, name: str) -> None:
        if name.lower() != self.name.lower():
            raise DaqError(-200220, f"Device identifier {name} is invalid.")

    def add_input(self, task: Task, physical: str, differential: bool, largest: float) -> None:
        wired = ni6363.DIFFERENTIAL_INPUTS if differential else ni6363.SINGLE_ENDED_INPUTS
        name = self._channel(physical, wired.union(_LOOP_BACKS))
        if largest > ni6363.INPUT_RANGES[-1]:
            raise DaqError(-200077, "Requested value is not a supported value for AI.Max.")
        task.inputs.append(Input(name, min(r for r in ni6363.INPUT_RANGES if r >= largest)))

    def add_output(self, task: Task, physical: str, largest: float) -> None:
        if largest > ni6363.OUTPUT_RANGE:
            raise DaqError(-200077, "Requested value is not a supported value for AO.Max.")
        task.outputs.append(self._channel(physical, ni6363.OUTPUTS))

    def write(self, task: Task, levels: list[float]) -> None:
        if len(levels) != len(task.outputs):
            raise DaqError(-200524, "Write needs one sample for each channel of the task.")
        if not all(abs(level) <= ni6363.OUTPUT_RANGE for level in levels):
            raise DaqError(-200561, "Attempted writing analog data that is too large or too small.")
        for name, level in zip(task.outputs, levels, strict=True):
            self._levels[name] = volts = round(level / ni6363.OUTPUT_STEP) * ni6363.OUTPUT_STEP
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
            if task.rate * len(task.inputs) > ni6363.SINGLE_RATE:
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
        if channel.name in _LOOP_BACKS:
            volts += self._levels[_LOOP_BACKS[channel.name]]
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
