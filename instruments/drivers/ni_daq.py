"""An NI card through nidaqmx: its inputs as the digitizer, its outputs as sources or a signal."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
from nidaqmx.constants import AcquisitionType, RegenerationMode
from nidaqmx.errors import DaqWarning
from nidaqmx.stream_writers import AnalogSingleChannelWriter, DigitalSingleChannelWriter

from gfetlab.basics.arrays import Array
from gfetlab.errors import InstrumentError
from gfetlab.instruments import wire_log
from gfetlab.instruments.declarations.ni_daq import (
    READ_BACK_RATE,
    NiCard,
    NiInputs,
    NiOutput,
    NiSignal,
)
from gfetlab.instruments.declarations.preamplifiers import Switched
from gfetlab.instruments.links import Connections
from gfetlab.roles import PathName, Reading, SourceState
from gfetlab.setup.voltage_limits import RAMP_TICK

from .ni_card import CardAcquisition, DaqCard

# Enough samples to tell one output step from the next, through the input's noise.
_READ_BACK_TIME = 0.005


class _OnACard:
    def __init__(self, settings: NiCard, connections: Connections) -> None:
        self._card = DaqCard.of(settings, connections)

    @property
    def found(self) -> dict[str, Any]:
        return {"reported": asdict(self._card.model)}

    def identify(self) -> str:
        return self._card.identify()


class DaqInputs(_OnACard):
    def __init__(self, settings: NiInputs, connections: Connections) -> None:
        super().__init__(settings, connections)
        self._differential, self._channels = settings.wiring == "differential", settings.channels
        self.ranges = self._card.model.sampling.ranges

    def acquire(
        self, inputs: Sequence[str], input_range: float, rate: float, seconds: float
    ) -> AbstractContextManager[CardAcquisition]:
        return self._card.acquire(inputs, self._differential, input_range, rate, seconds)

    def rehearse(self) -> None:
        for path in ("dc", "ac"):
            inputs = [getattr(channel, path) for channel in self._channels]
            with self.acquire(inputs, self.ranges[-1], 2e3, 0.02) as running:
                next(running.blocks(0.02))


class DaqOutput(_OnACard):
    """With an `electrode`, its level is that of its own output minus the electrode's."""

    # Whole cycles at 50 and at 60 Hz.
    _METER_RATE, _METER_TIME = 10e3, 0.1

    def __init__(self, settings: NiOutput, connections: Connections) -> None:
        super().__init__(settings, connections)
        self._settings, self._clock = (
            settings.model_copy(update={"reported": self._card.model}),
            connections.clock,
        )
        self._output, self.capabilities = settings.outlet[1], self._settings.capabilities
        self._range, self._step = self._card.model.output_range, self._card.model.output_step
        self._held: dict[str, float] = {}
        self._written = 0.0

    @property
    def is_free(self) -> bool:
        return not self._card.is_acquiring

    def _measured(self, output: str, input_range: float) -> float:
        wire = self._settings.read_back if output == self._output else None
        if not (wire or self._card.model.reads_back):
            raise InstrumentError(
                f"The DAQ {self._card.name} cannot read {output} back. Give its read_back."
            )
        timing = READ_BACK_RATE, _READ_BACK_TIME
        return self._card.mean(wire or f"_{output}_vs_aognd", not wire, input_range, *timing)

    def state(self) -> SourceState:
        """An output holds its level after a task ends, so it is measured, and never assumed."""
        if self.is_free:
            for output in filter(None, (self._output, self._settings.electrode)):
                steps = round(self._measured(output, self._range) / self._step)
                self._held[output] = steps * self._step
        elif self._card.has_task(self._output):
            # The one converter cannot look in the middle of a record. But the same level can be
            # written again, which fails if a reset has aborted the output's task.
            self._write(self._output, self._written)
        return SourceState(self._held[self._output] - self._electrode, on=True)

    @property
    def _electrode(self) -> float:
        return self._held.get(self._settings.electrode or "", 0.0)

    def offset(self) -> float:
        return self._measured(self._output, self._card.model.sampling.ranges[0])

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        return None

    def _write(self, output: str, level: float) -> None:
        self._card.write(output, level)
        self._held[output] = level
        if output == self._output:
            self._written = level

    def set_voltage(self, level: float) -> float:
        # Toward zero, so that the nearest step cannot lie beyond a limit.
        level = math.trunc(round(level / self._step, 6)) * self._step
        self._write(self._output, level + self._electrode)
        return level

    apply = set_voltage

    def switch(self, on: bool) -> None:
        """It has no switch. If it and the electrode were both left up, they come down together."""
        electrode, slew = self._settings.electrode, self._settings.slew
        # One step is spared, by which a level that was read back may be off.
        ramp_step = max(math.floor(slew * RAMP_TICK / self._step) - 1, 1) * self._step
        while electrode and self._electrode:
            level = math.copysign(max(abs(self._electrode) - ramp_step, 0.0), self._electrode)
            for output in (electrode, self._output):
                self._clock.sleep((ramp_step + self._step) / slew)
                self._write(output, level)
        # An input whose wire has come off reads 0 V, while the output holds what was written.
        while self._settings.read_back and self._written and self._card.has_task(self._output):
            self._clock.sleep((ramp_step + self._step) / slew)
            lower = max(abs(self._written) - ramp_step, 0.0)
            self._write(self._output, math.copysign(lower, self._written))

    def confirm(self) -> None:
        """A write returns only when it is done."""

    def read_current(self) -> Reading:
        name, gain = self._settings.current_input, self._settings.current_gain
        if not (name and gain):
            raise InstrumentError(f"The DAQ output {self._output} cannot read its current.")
        widest = self._card.model.sampling.ranges[-1]
        with self._card.for_the_gate():
            volts = self._card.mean(name, False, widest, self._METER_RATE, self._METER_TIME)
        # The amplifier sees the terminal's current, whichever output it is that moves.
        sign = -1 if self._settings.inverted else 1
        return Reading(sign * volts / gain if abs(volts) < 0.98 * widest else math.nan)


class DaqSignal(_OnACard):
    """An output that plays a waveform, on the clock of the card's inputs."""

    def __init__(self, settings: NiSignal, connections: Connections) -> None:
        super().__init__(settings, connections)
        self._output, self._timeout = settings.outlet[1], settings.timeout
        self._armed: object = None
        """The key of the task that may be playing."""

    def _task(self) -> Any:
        if not self._card.has_task(self._armed):
            raise InstrumentError(f"The DAQ {self._card.name} has lost the gate's signal.")
        return self._card.task(self._armed, lambda _task: None)

    def arm(self, levels: Array, rate: float) -> None:
        card, largest = self._card, self._card.model.output_range

        def set_up(task: Any) -> None:
            task.ao_channels.add_ao_voltage_chan(
                f"{card.name}/{self._output}", min_val=-largest, max_val=largest
            )
            # A task that is continuous, or regenerates, would play on after this program hung.
            task.timing.cfg_samp_clk_timing(
                rate,
                f"/{card.name}/ai/SampleClock",
                sample_mode=AcquisitionType.FINITE,
                samps_per_chan=levels.size,
            )
            task.out_stream.regen_mode = RegenerationMode.DONT_ALLOW_REGENERATION

        said = f"{levels.size} samples up to {np.abs(levels).max():g} V on {self._output}"
        wire_log.record(card.name, wire_log.SENT, said)
        card.make_room(3)
        card.lend(self._output)
        with card.exchange():
            self._armed = self._output, rate, levels.size
            task = card.task(self._armed, set_up)
            writer = AnalogSingleChannelWriter(task.out_stream, auto_start=False)
            writer.verify_array_shape = False
            writer.write_many_sample(levels, self._timeout)
            task.start()

    def samples_played(self) -> int:
        with self._card.exchange():
            return int(self._task().out_stream.total_samp_per_chan_generated)

    def stop(self) -> float | None:
        card = self._card
        if self._armed is not None:
            # DAQmx warns of a task that is stopped before its last clock edge.
            with card.exchange(), warnings.catch_warnings(action="ignore", category=DaqWarning):
                if card.has_task(self._armed):
                    self._task().stop()
            return None
        if card.is_acquiring or not card.model.reads_back:
            return None
        # Making a first task also ends those that a killed run has left playing.
        timing = READ_BACK_RATE, _READ_BACK_TIME
        return card.mean(f"_{self._output}_vs_aognd", True, card.model.output_range, *timing)

    def hold(self, level: float) -> None:
        self._card.write(self._output, level)
        self._armed = None


class SwitchedBoard(_OnACard):
    def __init__(self, settings: Switched, connections: Connections) -> None:
        super().__init__(settings, connections)
        self._settings, self._clock, self._high = settings, connections.clock, settings.dc_lines
        self._card.for_the_gate = self._for_the_gate

    def identify(self) -> str:
        return f"switched board on {super().identify()}"

    def _set(self, high: Sequence[int]) -> None:
        count = self._settings.lines

        def set_up(task: Any) -> None:
            task.do_channels.add_do_chan(f"{self._card.name}/port0/line0:{count - 1}")

        wire_log.record(self._card.name, wire_log.SENT, f"lines {list(high)} high")
        with self._card.exchange():
            writer = DigitalSingleChannelWriter(
                self._card.task("port0", set_up).out_stream, auto_start=True
            )
            writer.verify_array_shape = False
            writer.write_one_sample_multi_line(
                np.isin(np.arange(count), high), self._settings.timeout
            )
        self._clock.sleep(self._settings.switching_time)

    @contextmanager
    def _for_the_gate(self) -> Iterator[None]:
        self._set(self._settings.gate_lines)
        yield
        self._set(self._high)

    def switch_off(self) -> None:
        """It has no bias of its own."""

    def prepare(self) -> None:
        self.select("dc")

    rehearse = prepare

    def select(self, path: PathName) -> None:
        self._high = self._settings.dc_lines if path == "dc" else self._settings.ac_lines
        self._set(self._high)
