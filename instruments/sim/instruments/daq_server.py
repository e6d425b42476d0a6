"""The DAQmx gRPC service on loopback, so that the real `nidaqmx.Task` drives the simulated card."""

import itertools
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, get_args

import grpc
import numpy as np
from nidaqmx import SessionInitializationBehavior
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx.constants import (
    AcquisitionType,
    ChannelType,
    Coupling,
    FillMode,
    ProductCategory,
    TerminalConfiguration,
    UsageTypeAI,
)
from nidaqmx.utils import unflatten_channel_string

from gfetlab.basics.arrays import Array
from gfetlab.errors import InputError
from gfetlab.instruments.sim.simulator import Roles, Simulator
from gfetlab.instruments.sim.wire import LOOPBACK
from gfetlab.roles import PathName

from .daq import CARDS, LOWEST_DELTA_SIGMA_RATE, CardModel, DaqCard, DaqError, Task, Wiring

_NAME = "Dev1"
_SERVICE = messages.DESCRIPTOR.services_by_name["NiDAQmx"]
_TASK_NAME, _TASK_CHANNELS, _CHANNELS_TO_READ = 0x1276, 0x1273, 0x1823
_CHANNEL_TYPE, _MEASUREMENT_TYPE = 0x187F, 0x695
_PRODUCT_TYPE, _SERIAL_NUMBER, _SAMPLE_RATE = 0x631, 0x632, 0x1344
_CHANNEL_COUNT, _SAMPLES_PER_CHANNEL = 0x217B, 0x1310
_DRIVER_VERSION = {0x1272: 24, 0x1923: 5, 0x2F22: 0}
_INPUT_NAMES, _OUTPUT_NAMES, _INPUT_RANGES, _OUTPUT_RANGES = 0x231E, 0x231F, 0x2990, 0x299B
_SINGLE_RATE, _AGGREGATE_RATE, _LOWEST_RATE, _SIMULTANEOUS = 0x298C, 0x298D, 0x298E, 0x298F
_COUPLINGS, _CATEGORY, _WIRINGS, _COUPLING = 0x2994, 0x29A9, 0x2342, 0x64
_CONVERT_RATE, _REGENERATION, _GENERATED = 0x1848, 0x1453, 0x192B
_WIRING_BITS = {"RSE": 1, "NRSE": 2, "DIFF": 4, "PSEUDO_DIFF": 8}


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

    def _of_inputs(self, values: dict[int, Any]) -> dict[int, Any]:
        """A card without inputs has none of their properties."""
        return values if self._card.model.noise else {}

    def GetSystemInfoAttributeUInt32(self, request: Any) -> dict[str, Any]:
        return _attribute(request, _DRIVER_VERSION)

    def GetDeviceAttributeString(self, request: Any) -> dict[str, Any]:
        self._card.check_device(request.device_name)
        model = self._card.model
        inputs = model.names or [f"ai{n}" for n in range(model.inputs)]
        listed = {_INPUT_NAMES: inputs, _OUTPUT_NAMES: self._card.levels}
        names = {key: ", ".join(f"{_NAME}/{name}" for name in each) for key, each in listed.items()}
        return _attribute(request, names | {_PRODUCT_TYPE: f"{model.product} (SIMULATED)"})

    def GetDeviceAttributeDoubleArray(self, request: Any) -> dict[str, Any]:
        inputs = [end for size in self._card.model.noise for end in (-size, size)]
        outputs = {_OUTPUT_RANGES: self._card.model.output_limits}
        return _attribute(request, self._of_inputs({_INPUT_RANGES: inputs}) | outputs)

    def GetDeviceAttributeDouble(self, request: Any) -> dict[str, Any]:
        model = self._card.model
        lowest = LOWEST_DELTA_SIGMA_RATE if model.delta_sigma else 0.01
        rates = {_SINGLE_RATE: model.single_rate, _AGGREGATE_RATE: model.aggregate_rate}
        return _attribute(request, self._of_inputs(rates | {_LOWEST_RATE: lowest}))

    def GetDeviceAttributeBool(self, request: Any) -> dict[str, Any]:
        return _attribute(request, self._of_inputs({_SIMULTANEOUS: self._card.model.delta_sigma}))

    def GetDeviceAttributeInt32(self, request: Any) -> dict[str, Any]:
        delta_sigma = self._card.model.delta_sigma
        category = ProductCategory.DSA if delta_sigma else ProductCategory.M_SERIES_DAQ
        values = self._of_inputs({_COUPLINGS: 2 + delta_sigma}) | {_CATEGORY: category.value}
        return {"value_raw": _attribute(request, values)["value"]}

    def GetPhysicalChanAttributeInt32(self, request: Any) -> dict[str, Any]:
        ways = self._card.model.wirings(request.physical_channel.rpartition("/")[2])
        bits = sum(_WIRING_BITS[way] for way in ways)
        return {"value_raw": _attribute(request, {_WIRINGS: bits})["value"]}

    def SetChanAttributeInt32(self, request: Any) -> None:
        _attribute(request, {_COUPLING: None} if self._card.model.delta_sigma else {})
        for channel in self._session(request).task.inputs:
            if request.channel.endswith(f"/{channel.name}"):
                channel.blocks_dc = request.value_raw == Coupling.AC.value

    def CreateDOChan(self, request: Any) -> None:
        if not re.fullmatch(rf"{_NAME}/port0/line0:([12]?\d|3[01])", request.lines):
            raise DaqError(-200170, f"Physical channel {request.lines} does not exist.")
        self._session(request).channels.append(request.lines)

    def WriteDigitalLines(self, request: Any) -> dict[str, Any]:
        if len(request.write_array) != 1 + int(
            self._session(request).channels[0].rpartition(":")[2]
        ):
            raise DaqError(-200463, "Write needs one value for each line of the channel.")
        self._card.high = frozenset(n for n, high in enumerate(request.write_array) if high)
        return {"samps_per_chan_written": 1}

    def WaitUntilTaskDone(self, request: Any) -> None:
        self._card.wait_until_done(self._session(request).task, request.time_to_wait)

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
        session, wiring = self._session(request), TerminalConfiguration(request.terminal_config_raw)
        for name in unflatten_channel_string(request.physical_channel):
            self._card.add_input(session.task, name, wiring.name, _largest(request))
            session.channels.append(name)

    def CreateAOVoltageChan(self, request: Any) -> None:
        session = self._session(request)
        for name in unflatten_channel_string(request.physical_channel):
            self._card.add_output(session.task, name, _largest(request))
            session.channels.append(name)

    def CfgSampClkTiming(self, request: Any) -> None:
        task, sampling = self._session(request).task, self._card.model
        lowest = LOWEST_DELTA_SIGMA_RATE * sampling.delta_sigma
        # Of timed outputs, only a finite one on the inputs' clock is simulated.
        follows = request.source.lower() == f"/{_NAME}/ai/SampleClock".lower()
        follows &= request.sample_mode_raw == AcquisitionType.FINITE.value
        in_range = max(lowest, 0.01) <= request.rate <= sampling.single_rate
        if not (in_range and (task.inputs or follows)):
            raise DaqError(-200077, "Requested value is not a supported value for SampClk.Rate.")
        task.rate, task.samples = sampling.real_rate(request.rate), request.samps_per_chan
        task.timed, task.finite = True, request.sample_mode_raw == AcquisitionType.FINITE.value

    def GetTimingAttributeDouble(self, request: Any) -> dict[str, Any]:
        task = self._session(request).task
        rates = {_SAMPLE_RATE: task.rate, _CONVERT_RATE: self._card.convert_rate(task)}
        return _attribute(request, rates)

    def SetWriteAttributeInt32(self, request: Any) -> None:
        _attribute(request, {_REGENERATION: None})

    def GetWriteAttributeUInt64(self, request: Any) -> dict[str, Any]:
        return _attribute(request, {_GENERATED: self._session(request).task.played})

    def GetTimingAttributeUInt64(self, request: Any) -> dict[str, Any]:
        return _attribute(request, {_SAMPLES_PER_CHANNEL: self._session(request).task.samples})

    def StartTask(self, request: Any) -> None:
        self._card.start(self._session(request).task)

    def StopTask(self, request: Any) -> dict[str, Any]:
        return {"status": self._card.stop(self._session(request).task)}

    def GetErrorString(self, request: Any) -> dict[str, Any]:
        return {"error_string": "The finite acquisition was stopped before it was done."}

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
        self._card.write(self._session(request).task, [request.value], request.auto_start)

    def WriteAnalogF64(self, request: Any) -> dict[str, Any]:
        if (task := self._session(request).task).timed:
            self._card.load(task, np.array(request.write_array))
            return {"samps_per_chan_written": len(request.write_array)}
        self._card.write(task, list(request.write_array), request.auto_start)
        return {"samps_per_chan_written": 1}


def _packed(field_number: int, values: Array) -> bytes:
    """A packed repeated field in protobuf's wire format: far quicker than from a list."""
    data = np.ascontiguousarray(values, dtype="<f8").tobytes()
    head, size = bytearray([field_number << 3 | 2]), len(data)
    while size > 0x7F:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*head, size]) + data


def _handler(name: str, call: Callable[[Any], dict[str, Any] | None], card: DaqCard) -> Any:
    method = _SERVICE.methods_by_name[name]
    request_type = getattr(messages, method.input_type.name)
    reply_type = getattr(messages, method.output_type.name)

    def handle(request: Any, context: Any) -> bytes:
        card.may_fail()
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


def _model(simulator: Simulator, roles: Roles) -> CardModel:
    table = roles.get("digitizer") or next(iter(roles.values()))
    if simulator.playback:
        # It stands for whichever card the first run had.
        card, names = table.card, (*table.card.differential, *table.card.single_ended)
        rates = card.sampling.single_rate * len(names), card.sampling.aggregate_rate * len(names)
        noise = dict.fromkeys(card.sampling.ranges, 0.0)
        return CardModel("replay", noise, *rates, card.sampling.timebase, 0, 32, names=names)
    name = simulator.circuit.settings.daq_model or table.model or "6363"
    for model in CARDS:
        if model.product[-4:] in name:
            return model
    known = ", ".join(model.product for model in CARDS)
    raise InputError(f"simulation.daq_model: there is no simulated {name}, but {known}.")


def _wiring(roles: Roles) -> Wiring:
    """A source without an address gets the next free output."""
    wiring, sources = Wiring(), {r: t for r, t in roles.items() if t.role == "source"}
    taken = {name for table in sources.values() for name in (table.outlet[1], table.electrode)}
    signal = roles.get("gate_signal")
    taken.add(signal and signal.outlet[1])
    free = (name for n in itertools.count() if (name := f"ao{n}") not in taken)
    for role, table in sources.items():
        wiring.outputs[output := table.outlet[1] or next(free)] = role
        if table.electrode:
            wiring.electrodes[output] = table.electrode
        if table.read_back:
            wiring.read_backs[table.read_back] = output
        if table.current_input:
            wiring.meters[table.current_input] = role, table.current_gain
    if signal:
        wiring.signal, wiring.monitor = signal.outlet[1] or next(free), signal.monitor
    for channel, pair in enumerate(roles["digitizer"].channels if "digitizer" in roles else ()):
        for path in get_args(PathName):
            wiring.inputs.setdefault(getattr(pair, path), {})[path] = channel
    if board := roles.get("preamplifier"):
        states = {"gate": board.gate_lines, "dc": board.dc_lines, "ac": board.ac_lines}
        wiring.switch = {frozenset(high): name for name, high in states.items()}
    return wiring


def start_card(simulator: Simulator, roles: Roles) -> None:
    wiring = _wiring(roles)
    card, outputs = DaqCard(_NAME, _model(simulator, roles), simulator, wiring), wiring.outputs
    simulator.instruments |= dict.fromkeys(roles, card)
    calls = _Calls(card)
    known = (name for name in dir(calls) if re.match("[A-Z]", name))
    handlers = {name: _handler(name, getattr(calls, name), card) for name in known}
    pool = simulator.enter_context(ThreadPoolExecutor(4, thread_name_prefix="simulated DAQ"))
    service = grpc.method_handlers_generic_handler(_SERVICE.full_name, handlers)
    server = grpc.server(pool, [service], options=[("grpc.max_receive_message_length", -1)])
    address = f"{LOOPBACK}:{server.add_insecure_port(f'{LOOPBACK}:0')}"
    server.start()
    simulator.callback(lambda: server.stop(0).wait())
    names: dict[str, str] = {role: f"{_NAME}/{output}" for output, role in outputs.items()}
    names["gate_signal"] = f"{_NAME}/{wiring.signal}"
    for role in roles:
        simulator.addresses[role] = {"address": names.get(role, _NAME), "server": address}
