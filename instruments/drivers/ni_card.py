"""One NI card through nidaqmx, which several roles may share: its tasks, and what it can do."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx import SessionInitializationBehavior
from nidaqmx.constants import AcquisitionType, Coupling, ProductCategory, TerminalConfiguration
from nidaqmx.stream_readers import AnalogMultiChannelReader
from nidaqmx.stream_writers import AnalogSingleChannelWriter
from nidaqmx.system import System

from gfetlab.basics.arrays import Array
from gfetlab.errors import InstrumentError
from gfetlab.instruments import wire_log
from gfetlab.instruments.declarations.ni_daq import DaqModel, NiCard, model_named
from gfetlab.instruments.grpc_deadline import with_deadline
from gfetlab.instruments.links import Connections
from gfetlab.setup.role_tables import Sampling

_MOST_TASKS = 64
# In seconds, of an acquisition without end.
_BUFFER = 60.0
_PAIRED = {TerminalConfiguration.DIFF, TerminalConfiguration.PSEUDO_DIFF}


def _short(channel: str) -> str:
    """A channel's name without its device's."""
    return channel.rpartition("/")[2]


@dataclass(frozen=True)
class CardAcquisition:
    task: Any
    channels: int
    samples: float
    rate: float
    timeout: float
    exchange: Callable[[], AbstractContextManager[None]]
    is_multiplexed: bool

    def skew(self) -> float:
        if self.channels == 1 or not self.is_multiplexed:
            return 0.0
        with self.exchange():
            return 1 / float(self.task.timing.ai_conv_rate)

    def blocks(self, seconds: float) -> Iterator[Array]:
        # Short reads let a stop through, and stay inside the read's time-out.
        reader = AnalogMultiChannelReader(self.task.in_stream)
        reader.verify_array_shape = False
        size = max(1, round(min(seconds * self.rate, self.samples)))
        for start in itertools.takewhile(lambda n: n < self.samples, itertools.count(0, size)):
            block = np.empty((self.channels, int(min(size, self.samples - start))))
            with self.exchange():
                patience = size / self.rate + self.timeout
                read = reader.read_many_sample(block, block.shape[1], patience)
            if read != block.shape[1]:
                raise InstrumentError(f"The DAQ gave {read} samples of {block.shape[1]}.")
            yield block


class DaqCard:
    """One DAQ device, on the local driver or on a gRPC server."""

    def __init__(self, settings: NiCard, connections: Connections) -> None:
        self.name = str(settings.address).partition("/")[0]
        self._timeout = settings.timeout
        self.is_acquiring = self._has_ac_coupling = self._pseudo = False
        self.for_the_gate: Callable[[], AbstractContextManager[None]] = nullcontext
        """A board that must be switched to read the gate's current replaces this."""
        self._options = self._channel = None
        if settings.server is not None:
            import grpc

            # A proxy from the environment would be an address that the bench file does not name.
            options = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]
            channel = grpc.insecure_channel(settings.server, options)
            self._channel = with_deadline(connections.enter_context(channel), settings.timeout)
            self._options = nidaqmx.GrpcSessionOptions(self._channel, "")
        self._tasks: dict[object, Any] = {}
        self._lent: set[str] = set()
        connections.callback(self._close_tasks)

    @classmethod
    def of(cls, settings: NiCard, connections: Connections) -> "DaqCard":
        key = settings.outlet[0]
        if key not in connections.cards:
            connections.cards[key] = cls(settings, connections)
        return connections.cards[key]

    @contextmanager
    def exchange(self) -> Iterator[None]:
        try:
            yield
        except nidaqmx.errors.Error as error:
            # After a reset of the card, or of its server, they would all be void.
            self._close_tasks()
            wire_log.record(self.name, wire_log.FAILED, str(error))
            code = getattr(error, "error_code", None)
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise InstrumentError(
                f"The DAQ {self.name} failed{f' with error {code}' if code else ''}: {cause}. "
                "Check that NI-DAQmx lists it under this name, and that no other program uses it."
            ) from error

    def task(self, key: object, set_up: Callable[[Any], None]) -> Any:
        """The task for `key`. Each is made once, since making one takes longer than using it."""
        if key not in self._tasks:
            if len(self._tasks) >= _MOST_TASKS:
                self._close_tasks()
            if not self._tasks:
                self._clear_leftovers()
            with ExitStack() as on_failure:
                task = self._open_task(len(self._tasks), SessionInitializationBehavior.AUTO)
                on_failure.callback(task.close)
                set_up(task)
                on_failure.pop_all()
            self._tasks[key] = task
        return self._tasks[key]

    def make_room(self, count: int) -> None:
        """Make sure that so many new tasks will not close one another."""
        if len(self._tasks) + count > _MOST_TASKS:
            self._close_tasks()

    def write(self, output: str, level: float) -> None:
        def set_up(task: Any) -> None:
            largest = self.model.output_range
            task.ao_channels.add_ao_voltage_chan(
                f"{self.name}/{output}", min_val=-largest, max_val=largest
            )
            # A reset of the card aborts a task that runs. A write that started it again by
            # itself would take the output back up in one jump.
            task.start()

        wire_log.record(self.name, wire_log.SENT, f"{output} = {level:g} V")
        with self.exchange():
            task = self.task(output, set_up)
            if output in self._lent:
                task.start()
                self._lent.remove(output)
            AnalogSingleChannelWriter(task.out_stream, auto_start=False).write_one_sample(
                level, self._timeout
            )

    def lend(self, output: str) -> None:
        """Let a timed task have this output, until the next `write`."""
        if self.has_task(output) and output not in self._lent:
            with self.exchange():
                self._tasks[output].stop()
                self._lent.add(output)

    def has_task(self, key: object) -> bool:
        """Whether it is still there. A failure of the card, such as a reset, ends every task."""
        return key in self._tasks

    def _open_task(self, number: int, behaviour: Any) -> Any:
        name = f"gfetlab-{self.name}-{number}"
        options = self._channel and nidaqmx.GrpcSessionOptions(
            self._channel, name, initialization_behavior=behaviour
        )
        return nidaqmx.Task(name, grpc_options=options)

    def _clear_leftovers(self) -> None:
        """On a server, a killed run's tasks live on, and one of them may hold the inputs."""
        found: list[Any] = []
        with suppress(nidaqmx.errors.Error):
            while self._channel is not None and len(found) < _MOST_TASKS:
                attach = SessionInitializationBehavior.ATTACH_TO_SERVER_SESSION
                found.append(self._open_task(len(found), attach))
        # Last first, so that their numbers have no gap if this too is cut short.
        for task in reversed(found):
            task.close()

    def _close_tasks(self) -> None:
        tasks, self._tasks, self.is_acquiring = list(self._tasks.values()), {}, False
        self._lent.clear()
        # An output holds its level, so nothing is lost if a dead card cannot be told.
        with suppress(nidaqmx.errors.RpcError):  # A hung server costs one time-out, not many.
            while tasks:
                with suppress(nidaqmx.errors.DaqError):
                    tasks.pop().close()
        for task in tasks:
            task._handle = None  # Or nidaqmx warns that it was never closed.

    @cached_property
    def _device(self) -> Any:
        return (System.remote(self._options) if self._options else System.local()).devices[
            self.name
        ]

    def identify(self) -> str:
        with self.exchange():
            return f"National Instruments,{self._device.product_type},{self._device.serial_num:08X}"

    @cached_property
    def model(self) -> DaqModel:
        """What the card says that it can do. One without inputs refuses questions about them."""
        with self.exchange():
            device = self._device
            is_delta_sigma = device.product_category == ProductCategory.DSA
            wirings = {_short(c.name): set(c.ai_term_cfgs) for c in device.ai_physical_chans}
            sampling = Sampling(device.product_type, (), 0.0, 0.0)
            if wirings:
                sampling = self._sampling(is_delta_sigma)
                self._has_ac_coupling = Coupling.AC in device.ai_couplings
            # The output of a delta-sigma card plays only waveforms.
            names = [] if is_delta_sigma else device.ao_physical_chans.channel_names
            ends = device.ao_voltage_rngs if names else [0.0]
        self._pseudo = not any(TerminalConfiguration.DIFF in each for each in wirings.values())
        outputs = tuple(map(_short, names)) if min(ends) < 0 else ()
        return DaqModel(
            sampling,
            tuple(name for name, ways in wirings.items() if ways & _PAIRED),
            tuple(name for name, ways in wirings.items() if TerminalConfiguration.RSE in ways),
            outputs,
            max(ends),
            bool(outputs and wirings) and self._has_input(f"_{outputs[0]}_vs_aognd"),
        )

    def _sampling(self, is_delta_sigma: bool) -> Sampling:
        """What it says of its inputs, with what the data sheet adds if the model is known."""
        device = self._device
        sampling = Sampling(
            device.product_type,
            ranges=tuple(sorted({volts for volts in device.ai_voltage_rngs if volts > 0})),
            single_rate=device.ai_max_single_chan_rate,
            aggregate_rate=device.ai_max_multi_chan_rate,
            lowest_rate=device.ai_min_rate if is_delta_sigma else 0.0,
            simultaneous=device.ai_simultaneous_sampling_supported,
        )
        known = model_named(sampling.name)
        if known is None or known.sampling.ranges != sampling.ranges:
            return sampling
        sheet = known.sampling
        return replace(
            sampling, timebase=sheet.timebase, bandwidth=sheet.bandwidth, noise=sheet.noise
        )

    def _has_input(self, name: str) -> bool:
        """An internal channel is in no list."""
        with self.exchange():
            task = self.task(("probe", name), lambda _task: None)
            try:
                task.ai_channels.add_ai_voltage_chan(f"{self.name}/{name}")
            except nidaqmx.errors.DaqError:
                return False
            return True

    @contextmanager
    def acquire(
        self,
        inputs: Sequence[str],
        differential: bool,
        input_range: float,
        rate: float,
        seconds: float,
    ) -> Iterator[CardAcquisition]:
        self.model.sampling.check_rate(rate, len(inputs))
        finite = math.isfinite(seconds)
        samples = max(2, round((seconds if finite else _BUFFER) * rate))
        paired = TerminalConfiguration.PSEUDO_DIFF if self._pseudo else TerminalConfiguration.DIFF

        def set_up(task: Any) -> None:
            for name in inputs:
                channel = task.ai_channels.add_ai_voltage_chan(
                    f"{self.name}/{name}",
                    terminal_config=paired if differential else TerminalConfiguration.RSE,
                    min_val=-input_range,
                    max_val=input_range,
                )
                if self._has_ac_coupling:
                    channel.ai_coupling = Coupling.DC
            # A finite task buffers the whole record, so a slow computer cannot overrun it.
            mode = AcquisitionType.FINITE if finite else AcquisitionType.CONTINUOUS
            task.timing.cfg_samp_clk_timing(rate, sample_mode=mode, samps_per_chan=samples)

        wire_log.record(
            self.name,
            wire_log.SENT,
            f"{seconds:g} s of {', '.join(inputs)} at {rate:g} Hz on {input_range:g} V",
        )
        with self.exchange():
            task = self.task((*inputs, input_range, rate, samples, finite), set_up)
            real_rate = task.timing.samp_clk_rate
            task.start()
            self.is_acquiring = True
            try:
                length = samples if finite else math.inf
                scans = not self.model.sampling.simultaneous
                yield CardAcquisition(
                    task, len(inputs), length, real_rate, self._timeout, self.exchange, scans
                )
            finally:
                # An adaptive record is stopped early on purpose, which DAQmx warns of.
                with warnings.catch_warnings(action="ignore", category=nidaqmx.errors.DaqWarning):
                    running, self.is_acquiring = self.is_acquiring, False
                    if running:
                        task.stop()

    def mean(
        self, name: str, differential: bool, input_range: float, rate: float, seconds: float
    ) -> float:
        with self.acquire([name], differential, input_range, rate, seconds) as acquisition:
            return float(next(acquisition.blocks(seconds)).mean())
