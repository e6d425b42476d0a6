"""An NI 6363 through nidaqmx: its inputs as the digitizer, and an output as a bias source."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx import SessionInitializationBehavior
from nidaqmx.constants import AcquisitionType, TerminalConfiguration
from nidaqmx.stream_readers import AnalogMultiChannelReader
from nidaqmx.stream_writers import AnalogSingleChannelWriter
from nidaqmx.system import System

from gfetlab.basics.arrays import Array
from gfetlab.errors import InstrumentError
from gfetlab.instruments.declarations.ni_daq import NiCard, NiInputs, NiOutput
from gfetlab.instruments.links import Connections
from gfetlab.roles import Reading, SourceState

_WIRING = {"differential": TerminalConfiguration.DIFF, "single-ended": TerminalConfiguration.RSE}
_MOST_TASKS = 64


@dataclass(frozen=True)
class _Acquisition:
    task: Any
    channels: int
    samples: int
    rate: float
    timeout: float

    def blocks(self, seconds: float) -> Iterator[Array]:
        # Short reads let a stop through, and stay inside the read's time-out.
        reader = AnalogMultiChannelReader(self.task.in_stream)
        reader.verify_array_shape = False
        size = max(1, round(min(seconds * self.rate, self.samples)))
        for start in range(0, self.samples, size):
            block = np.empty((self.channels, min(size, self.samples - start)))
            read = reader.read_many_sample(block, block.shape[1], size / self.rate + self.timeout)
            if read != block.shape[1]:
                raise InstrumentError(f"The DAQ gave {read} samples of {block.shape[1]}.")
            yield block


class _Card:
    """One DAQ device, on the local driver or on a gRPC server."""

    def __init__(self, settings: NiCard, connections: Connections) -> None:
        self.name = str(settings.address).partition("/")[0]
        self.model, self._timeout = settings.card, settings.timeout
        self._options = self._channel = None
        if settings.server is not None:
            import grpc

            # A proxy from the environment would be an address that the bench file does not name.
            options = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]
            channel = grpc.insecure_channel(settings.server, options)
            self._channel = connections.enter_context(channel)
            self._options = nidaqmx.GrpcSessionOptions(self._channel, "")
        self._tasks: dict[object, Any] = {}
        connections.callback(self._close_tasks)

    @classmethod
    def of(cls, settings: NiCard, connections: Connections) -> "_Card":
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
        while self._tasks:
            # An output holds its level, so nothing is lost if a dead card cannot be told.
            with suppress(nidaqmx.errors.Error):
                self._tasks.popitem()[1].close()

    def identify(self) -> str:
        with self.exchange():
            system = System.remote(self._options) if self._options else System.local()
            device = system.devices[self.name]
            product, serial = device.product_type, device.serial_num
        if "6363" not in product:
            raise InstrumentError(
                f"The DAQ {self.name} is a {product}. The ni-daq driver knows the ranges and "
                "rates of the 6363 only."
            )
        return f"National Instruments,{product},{serial:08X}"

    @contextmanager
    def acquire(
        self, inputs: Sequence[str], wiring: Any, input_range: float, rate: float, seconds: float
    ) -> Iterator[_Acquisition]:
        self.model.sampling.check_rate(rate, len(inputs))
        samples = max(2, round(seconds * rate))

        def set_up(task: Any) -> None:
            for name in inputs:
                task.ai_channels.add_ai_voltage_chan(
                    f"{self.name}/{name}",
                    terminal_config=wiring,
                    min_val=-input_range,
                    max_val=input_range,
                )
            # A finite task buffers the whole record, so a slow computer cannot overrun it.
            task.timing.cfg_samp_clk_timing(
                rate, sample_mode=AcquisitionType.FINITE, samps_per_chan=samples
            )

        with self.exchange():
            task = self.task((*inputs, input_range, rate, samples), set_up)
            real_rate = task.timing.samp_clk_rate
            task.start()
            try:
                yield _Acquisition(task, len(inputs), samples, real_rate, self._timeout)
            finally:
                task.stop()


class DaqInputs:
    def __init__(self, settings: NiInputs, connections: Connections) -> None:
        self._card = _Card.of(settings, connections)
        self.ranges = settings.sampling.ranges
        self._wiring = _WIRING[settings.wiring]

    def identify(self) -> str:
        return self._card.identify()

    def acquire(
        self, inputs: Sequence[str], input_range: float, rate: float, seconds: float
    ) -> AbstractContextManager[_Acquisition]:
        return self._card.acquire(inputs, self._wiring, input_range, rate, seconds)


class DaqOutput:
    # Enough samples to tell one output step from the next, through the input's noise.
    _READ_BACK_RATE, _READ_BACK_TIME = 100e3, 0.005

    def __init__(self, settings: NiOutput, connections: Connections) -> None:
        self._card = _Card.of(settings, connections)
        self._address, self.capabilities = str(settings.address), settings.capabilities
        self._range, self._step = settings.card.output_range, settings.card.output_step

    def identify(self) -> str:
        return self._card.identify()

    def state(self) -> SourceState:
        """An output holds its level after a task ends; the card's internal loop-back reads it."""
        loop_back = f"_{self._address.partition('/')[2]}_vs_aognd"
        with self._card.acquire(
            [loop_back],
            TerminalConfiguration.DIFF,
            self._range,
            self._READ_BACK_RATE,
            self._READ_BACK_TIME,
        ) as acquisition:
            level = float(next(acquisition.blocks(self._READ_BACK_TIME)).mean())
        return SourceState(round(level / self._step) * self._step, on=True)

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        return None

    def set_voltage(self, level: float) -> float:
        # Toward zero, so that the nearest step cannot lie beyond a limit.
        level = math.trunc(round(level / self._step, 6)) * self._step
        with self._card.exchange():
            stream = self._card.task(self._address, self._set_up).out_stream
            AnalogSingleChannelWriter(stream, auto_start=True).write_one_sample(level)
        return level

    def _set_up(self, task: Any) -> None:
        task.ao_channels.add_ao_voltage_chan(
            self._address, min_val=-self._range, max_val=self._range
        )

    def switch(self, on: bool) -> None:
        """A DAQ output has no switch: 0 V is as far off as it goes."""

    def confirm(self) -> None:
        """A write returns only when it is done."""

    def read_current(self) -> Reading:
        raise InstrumentError(f"The DAQ output {self._address} cannot read its current.")
