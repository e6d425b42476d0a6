"""The signal on the gate, under the guard: within every limit, and on only during one record.

The whole waveform is handed over before it starts, and is played once. It begins and ends at 0 V,
so it ends by itself even if this program hangs.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import Clock, ShouldStop, raise_if_stopped
from gfetlab.basics.outputs import OutputMonitor
from gfetlab.errors import InputError, InstrumentError
from gfetlab.roles import Digitizer, Played, ScansInputs, SignalSource
from gfetlab.setup.bench import Bench
from gfetlab.setup.gate_signal import ROLE
from gfetlab.setup.voltage_limits import RAMP_TICK

# In seconds of a record: the monitor is judged, and a stop gets through, this often.
_BLOCK = 0.25
# The monitor may show this much more than the limit, and this many volts of its own noise.
_MONITOR_TOLERANCE, _MONITOR_NOISE = 1.1, 3e-3
# The pilot's length in seconds, and its cycles: a frequency that no mains has a harmonic at.
_PILOT_TIME, _PILOT_CYCLES = 0.1, 13
# The pilot may come back this many times too large, and with this many volts of noise.
_PILOT_TOLERANCE, _PILOT_NOISE = 1.3, 5e-5
# An output is read back to within this many volts.
_READ_BACK_ERROR = 5e-3


@dataclass(frozen=True)
class SignalOutlet:
    """The signal's output, as the loop that switches a bench off sees it."""

    driver: SignalSource
    bench: Bench
    clock: Clock
    monitor: OutputMonitor

    def _hold(self, level: float) -> None:
        with self.monitor.asking(ROLE):
            self.driver.hold(level)

    def switch_off(self) -> str | None:
        table = self.bench.gate_signal
        assert table is not None
        with self.monitor.asking(ROLE):
            found = self.driver.stop()
        # A jump that the signal itself may make needs no ramp.
        if found is None or abs(found) <= table.limit * table.divider + _READ_BACK_ERROR:
            self._hold(0.0)
            return None
        if self.bench.signal_is_on_the_electrode:
            return None  # The gate's source brings it down, in step with its own output.
        count = math.ceil(abs(found) / table.divider / (0.9 * self.bench.gate.slew * RAMP_TICK))
        for level in np.linspace(found, 0.0, count + 1)[1:]:
            self.clock.sleep(RAMP_TICK)
            self._hold(float(level))
        return f"The gate signal's output was found at {found:.3g} V, and was ramped down."

    def switch_off_blind(self) -> None:
        """Its commands have been sent already."""


class GuardedSignal:
    """What procedures get in place of the driver.

    `signalling` is the guard's block within which a signal of some peak may be on the gate.
    """

    def __init__(
        self,
        driver: SignalSource,
        digitizer: Digitizer,
        bench: Bench,
        monitor: OutputMonitor,
        signalling: Callable[[float], AbstractContextManager[None]],
    ) -> None:
        assert bench.gate_signal is not None
        self._driver, self._digitizer, self._table = driver, digitizer, bench.gate_signal
        self._monitor, self._signalling = monitor, signalling
        self._divider_is_proven = self._table.monitor is None or self._table.divider < 2

    def play(
        self,
        waveform: Array,
        rate: float,
        inputs: Sequence[str],
        input_range: float,
        should_stop: ShouldStop,
    ) -> Played:
        table, peak = self._table, float(np.abs(waveform).max())
        table.check_peak(peak)
        if waveform[0] or waveform[-1]:
            raise InputError("A signal on the gate must begin and end at 0 V.")
        if not self._divider_is_proven:
            self._prove_divider(peak, rate, input_range, should_stop)
        sent = self._on_steps(waveform * table.divider)
        with self._signalling(peak):
            return self._record(sent, rate, inputs, input_range, should_stop)

    def _on_steps(self, volts: Array) -> Array:
        """The output's nearest levels, but none beyond the waveform's own peak."""
        if not (step := self._table.output_step):
            return volts
        most = math.floor(np.abs(volts).max() / step)
        return np.clip(np.rint(volts / step), -most, most) * step

    def _prove_divider(
        self, peak: float, rate: float, input_range: float, should_stop: ShouldStop
    ) -> None:
        """Play a tone that is within the limit even if the divider is missing."""
        part = np.linspace(0, 1, max(round(_PILOT_TIME * rate), 10 * _PILOT_CYCLES))
        carrier = np.sin(np.pi * part) ** 2 * np.exp(2j * np.pi * _PILOT_CYCLES * part)
        sent = self._on_steps(peak * carrier.imag)
        sent[[0, -1]] = 0.0
        with self._signalling(peak):
            gate = self._record(sent, rate, [], input_range, should_stop).gate
            assert gate is not None
            seen = 2 * abs(np.vdot(carrier, gate - gate.mean())) / np.vdot(carrier, carrier).real
            if seen > _PILOT_TOLERANCE * peak / self._table.divider + _PILOT_NOISE:
                raise InstrumentError(
                    f"The gate gets 1/{peak / seen:.3g} of the signal's output, and not "
                    f"1/{self._table.divider:g}. Check the divider, and the {ROLE}'s keys."
                )
        self._divider_is_proven = True

    def _record(
        self,
        sent: Array,
        rate: float,
        inputs: Sequence[str],
        input_range: float,
        should_stop: ShouldStop,
    ) -> Played:
        # The monitor comes last in the scan, when the output has long settled after its step.
        monitored, parts = self._table.monitor, []
        scan = [*inputs, monitored] if monitored else list(inputs)
        # Nothing may come between these two calls: any acquisition would clock the signal out.
        with self._monitor.asking(ROLE):
            self._driver.arm(sent, rate)
        with self._digitizer.acquire(scan, input_range, rate, sent.size / rate) as running:
            skew = running.skew() if isinstance(running, ScansInputs) else 0.0
            for block in running.blocks(_BLOCK):
                parts.append(block)
                if monitored:
                    self._judge(block[-1])
                raise_if_stopped(should_stop)
        with self._monitor.asking(ROLE):
            played = self._driver.samples_played()
        if played < sent.size - 1:
            raise InstrumentError(f"The gate signal ended after {played} of {sent.size} samples.")
        volts = np.hstack(parts)
        gate = volts[-1] if monitored else None
        return Played(sent / self._table.divider, volts[: len(inputs)], gate, running.rate, skew)

    def _judge(self, gate: Array) -> None:
        peak, limit = float(np.ptp(gate)) / 2, self._table.limit
        if peak > _MONITOR_TOLERANCE * limit + _MONITOR_NOISE:
            raise InstrumentError(
                f"The monitor shows a signal of {1e3 * peak:.3g} mV on the gate, which is beyond "
                f"its limit of {1e3 * limit:g} mV."
            )
