"""The DAQmx gRPC service on loopback, so that the real `nidaqmx.Task` drives the simulated card."""

import itertools
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import grpc
import numpy as np
from nidaqmx import SessionInitializationBehavior
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx.constants import (
    AcquisitionType,
    ChannelType,
    FillMode,
    TerminalConfiguration,
    UsageTypeAI,
)
from nidaqmx.utils import unflatten_channel_string

from gfetlab.basics.arrays import Array
from gfetlab.instruments.sim.simulator import Roles, Simulator
from gfetlab.instruments.sim.wire import LOOPBACK
from gfetlab.roles import PathName

from .daq import DaqCard, DaqError, Task

_NAME = "Dev1"
_SERVICE = messages.DESCRIPTOR.services_by_name["NiDAQmx"]
_TASK_NAME, _TASK_CHANNELS, _CHANNELS_TO_READ = 0x1276, 0x1273, 0x1823
_CHANNEL_TYPE, _MEASUREMENT_TYPE = 0x187F, 0x695
_PRODUCT_TYPE, _SERIAL_NUMBER, _SAMPLE_RATE = 0x631, 0x632, 0x1344
_CHANNEL_COUNT, _SAMPLES_PER_CHANNEL = 0x217B, 0x1310
_DRIVER_VERSION = {0x1272: 24, 0x1923: 5, 0x2F22: 0}
_SINGLE_ENDED = (TerminalConfiguration.RSE.value, TerminalConfiguration.NRSE.value)


def _attribute(request: Any, values: dict[int, Any]) -> dict[str, Any]:
    if request.attribute_raw not in values:
        raise DaqError(-200452, "Specified property is not supported by the device.")
    return {"value": values[request.attribute_raw]}


def _largest(request: Any) -> float:
    return float(max(abs(request.min_val), abs(request.max_val)))


@dataclass
class _Session:
    task: Task = field(default_factory=Task)
    channels: list[str] = field(default_factory=list)


class _Calls:
    """One method for each call of the service; it returns the fields of the reply."""

    def __init__(self, card: DaqCard) -> None:
        self._card = card
        self._sessions: dict[str, _Session] = {}
        self._numbers = itertools.count()

    def _session(self, request: Any) -> _Session:
        if request.task.name not in self._sessions:
            raise DaqError(-200088, "Task specified is invalid or does not exist.")
        return self._sessions[request.task.name]

    def GetSystemInfoAttributeUInt32(self, request: Any) -> dict[str, Any]:
        return _attribute(request, _DRIVER_VERSION)

    def GetDeviceAttributeString(self, request: Any) -> dict[str, Any]:
        self._card.check_device(request.device_name)
        return _attribute(request, {_PRODUCT_TYPE: "PCIe-6363 (SIMULATED)"})

    def GetDeviceAttributeUInt32(self, request: Any) -> dict[str, Any]:
        self._card.check_device(request.device_name)
        return _attribute(request, {_SERIAL_NUMBER: 0})

    def CreateTask(self, request: Any) -> dict[str, Any]:
        name = request.session_name or f"_unnamedTask<{next(self._numbers):X}>"
        is_new, wanted = name not in self._sessions, request.initialization_behavior
        if is_new and wanted == SessionInitializationBehavior.ATTACH_TO_SERVER_SESSION:
            raise DaqError(-200088, "There is no session of this name to attach to.")
        if not is_new and wanted == SessionInitializationBehavior.INITIALIZE_SERVER_SESSION:
            raise DaqError(-200089, "Task name specified conflicts with an existing task name.")
        self._sessions.setdefault(name, _Session())
        return {"task": {"name": name}, "new_session_initialized": is_new}

    def GetTaskAttributeString(self, request: Any) -> dict[str, Any]:
        channels = ", ".join(self._session(request).channels)
        return _attribute(request, {_TASK_NAME: request.task.name, _TASK_CHANNELS: channels})

    def GetReadAttributeString(self, request: Any) -> dict[str, Any]:
        return _attribute(request, {_CHANNELS_TO_READ: ", ".join(self._session(request).channels)})

    def GetReadAttributeUInt32(self, request: Any) -> dict[str, Any]:
        return _attribute(request, {_CHANNEL_COUNT: len(self._session(request).channels)})

    def GetChanAttributeInt32(self, request: Any) -> dict[str, Any]:
        is_input = bool(self._session(request).task.inputs)
        kind = ChannelType.ANALOG_INPUT if is_input else ChannelType.ANALOG_OUTPUT
        values = {_CHANNEL_TYPE: kind.value, _MEASUREMENT_TYPE: UsageTypeAI.VOLTAGE.value}
        return {"value_raw": _attribute(request, values)["value"]}

    def CreateAIVoltageChan(self, request: Any) -> None:
        session, differential = self._session(request), request.terminal_config_raw
        for name in unflatten_channel_string(request.physical_channel):
            self._card.add_input(
                session.task, name, differential not in _SINGLE_ENDED, _largest(request)
            )
            session.channels.append(name)

    def CreateAOVoltageChan(self, request: Any) -> None:
        session = self._session(request)
        for name in unflatten_channel_string(request.physical_channel):
            self._card.add_output(session.task, name, _largest(request))
            session.channels.append(name)

    def CfgSampClkTiming(self, request: Any) -> None:
        task, sampling = self._session(request).task, self._card.model.sampling
        if not 0 < request.rate <= sampling.single_rate or not task.inputs:
            raise DaqError(-200077, "Requested value is not a supported value for SampClk.Rate.")
        task.rate, task.samples = sampling.real_rate(request.rate), request.samps_per_chan
        task.timed, task.finite = True, request.sample_mode_raw == AcquisitionType.FINITE.value

    def GetTimingAttributeDouble(self, request: Any) -> dict[str, Any]:
        return _attribute(request, {_SAMPLE_RATE: self._session(request).task.rate})

    def GetTimingAttributeUInt64(self, request: Any) -> dict[str, Any]:
        return _attribute(request, {_SAMPLES_PER_CHANNEL: self._session(request).task.samples})

    def StartTask(self, request: Any) -> None:
        self._card.start(self._session(request).task)

    def StopTask(self, request: Any) -> None:
        self._card.stop(self._session(request).task)

    def ClearTask(self, request: Any) -> None:
        self.StopTask(request)
        del self._sessions[request.task.name]

    def ReadAnalogF64(self, request: Any) -> dict[str, Any]:
        count = request.num_samps_per_chan
        if count < 1:
            raise DaqError(-200077, "The simulated card needs the number of samples to read.")
        block = self._card.read(self._session(request).task, count, request.timeout)
        by_channel = request.fill_mode_raw == FillMode.GROUP_BY_CHANNEL.value
        return {"read_array": block if by_channel else block.T, "samps_per_chan_read": count}

    def WriteAnalogScalarF64(self, request: Any) -> None:
        self._card.write(self._session(request).task, [request.value])

    def WriteAnalogF64(self, request: Any) -> dict[str, Any]:
        self._card.write(self._session(request).task, list(request.write_array))
        return {"samps_per_chan_written": 1}


def _packed(field_number: int, values: Array) -> bytes:
    """A packed repeated field in protobuf's wire format: far quicker than from a list."""
    data = np.ascontiguousarray(values, dtype="<f8").tobytes()
    head, size = bytearray([field_number << 3 | 2]), len(data)
    while size > 0x7F:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*head, size]) + data


def _handler(name: str, call: Callable[[Any], dict[str, Any] | None]) -> Any:
    method = _SERVICE.methods_by_name[name]
    request_type = getattr(messages, method.input_type.name)
    reply_type = getattr(messages, method.output_type.name)

    def handle(request: Any, context: Any) -> bytes:
        try:
            fields = call(request) or {}
        except DaqError as error:
            context.set_trailing_metadata((("ni-error", str(error.args[0])),))
            context.abort(grpc.StatusCode.UNKNOWN, error.args[1])
        samples = fields.pop("read_array", None)
        encoded: bytes = reply_type(**fields).SerializeToString()
        if samples is not None:
            encoded += _packed(method.output_type.fields_by_name["read_array"].number, samples)
        return encoded

    return grpc.unary_unary_rpc_method_handler(handle, request_type.FromString)


def start_card(simulator: Simulator, roles: Roles) -> None:
    """The sources get its outputs in their order."""
    digitizer = roles.get("digitizer")
    outputs = {f"ao{n}": role for n, role in enumerate(r for r in roles if r != "digitizer")}
    inputs: dict[str, tuple[int, PathName]] = {}
    for channel, pair in enumerate(digitizer.channels if digitizer else ()):
        inputs |= {pair.dc: (channel, "dc"), pair.ac: (channel, "ac")}
    model = (digitizer or next(iter(roles.values()))).card
    calls = _Calls(DaqCard(_NAME, model, simulator, outputs, inputs))
    handlers = {
        name: _handler(name, getattr(calls, name)) for name in dir(calls) if re.match("[A-Z]", name)
    }
    pool = simulator.enter_context(ThreadPoolExecutor(4, thread_name_prefix="simulated DAQ"))
    server = grpc.server(pool, [grpc.method_handlers_generic_handler(_SERVICE.full_name, handlers)])
    address = f"{LOOPBACK}:{server.add_insecure_port(f'{LOOPBACK}:0')}"
    server.start()
    simulator.callback(lambda: server.stop(0).wait())
    names = {role: f"{_NAME}/{output}" for output, role in outputs.items()}
    for role in roles:
        simulator.addresses[role] = {"address": names.get(role, _NAME), "server": address}
