"""Biasing a device by hand, and checking its contact. Every voltage goes through the guard."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gfetlab.analysis.current.screening import LEAKY_SHARE, OPEN_RESISTANCE, SHORT_RESISTANCE
from gfetlab.basics.clock import ShouldStop, raise_if_stopped, wait
from gfetlab.basics.frequency_response import time_constant
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import GateLeak, InputError, InstrumentError
from gfetlab.procedures.engine.controls import Controls
from gfetlab.procedures.engine.meters import CLIPPING
from gfetlab.roles import Reading, Request, Station
from gfetlab.setup.bench import VOLTAGE_KEYS, Terminal
from gfetlab.setup.device import Device
from gfetlab.setup.plan import check_pull_in, line_settling_time
from gfetlab.setup.smu_settings import Smus, with_smu_settings
from gfetlab.setup.voltage_limits import check_level, narrowed

from .benches import load_bench, reach

Levels = Mapping[Terminal, float]

# In seconds: between two samples, between two looks at the sources' state, and of one reading.
_INTERVAL, _VERIFY_EVERY, _READING = 0.1, 2.0, 0.2
_RATE = 5e3
_PROBE_VDS, _PROBE_SHARE = 0.02, 0.1
_PROBE_READINGS = 5
_LEAST_SIGMAS = 5.0


@dataclass(frozen=True)
class ManualReading:
    """What cannot be read, or means nothing at this bias, is NaN."""

    time: float
    drain_current: float
    gate_current: float
    resistance: float
    limited: bool
    """The drain's source is at its current limit, or its preamplifier is clipping."""


@dataclass(frozen=True)
class ContactVerdict:
    verdict: Literal["good", "open", "short", "leaky"]
    text: str
    resistance: float = math.nan


class ManualControl:
    """Bias by hand for the device under the probes. It moves no probe and no relay."""

    def __init__(self, station: Station, on_sample: Callable[[ManualReading], None]) -> None:
        self.station, self._on_sample = station, on_sample
        self._sampled = self._verified = -math.inf
        self._offset = 0.0
        self._limits: dict[Terminal, tuple[float, float]] = {}

    @property
    def on(self) -> bool:
        return self.station.bias.outputs == "on"

    def _limits_for(self, device: Device) -> dict[Terminal, tuple[float, float]]:
        return {
            terminal: narrowed(source.limits, getattr(device.limits, VOLTAGE_KEYS[terminal]))
            for terminal, source in self.station.bench.sources.items()
        }

    def set(self, levels: Levels, device: Device, overtaken: ShouldStop = bool) -> None:
        """Nothing moves unless all is allowed. An `overtaken` ramp raises `Stopped`."""
        bias, limits = self.station.bias, self._limits_for(device)
        for terminal, level in levels.items():
            check_level(terminal, level, limits.get(terminal))
        # With the present levels, since one terminal moves after the other.
        gate, drain = ([bias.levels[t], levels.get(t, bias.levels[t])] for t in ("gate", "drain"))
        check_pull_in(device.expected_card(), gate, drain, 0.0)
        if not self.on or limits != self._limits:
            self._switch_on(limits)

        def meanwhile() -> bool:
            self._sample_if_due()
            return overtaken()

        bias.move(levels, meanwhile)

    def _switch_on(self, limits: dict[Terminal, tuple[float, float]]) -> None:
        station, bench = self.station, self.station.bench
        if bench.preamplifier and bench.paths.by_hand:
            text = f"Set the preamplifier to {abs(bench.paths.dc.gain):g} V/A, DC coupled."
            station.stage.hook_up(Request(text, "preamplifier dc"))
        station.bias.engage(limits)
        self._limits, self._offset = limits, 0.0
        if station.preamplifier is not None:
            station.preamplifier.prepare()
            station.preamplifier.select("dc")
        if not station.bias.reads_current("drain") and station.digitizer:
            self._rest()
            self._offset = float(np.mean([self._drain().current for _ in range(_PROBE_READINGS)]))

    def _drain(self) -> Reading:
        station, bench = self.station, self.station.bench
        if station.bias.reads_current("drain"):
            return station.bias.read_current("drain")
        if not (station.digitizer and bench.digitizer):
            return Reading(math.nan)
        paths, widest = bench.paths, station.digitizer.ranges[-1]
        inputs = [bench.digitizer.channels[0].dc]
        with station.digitizer.acquire(inputs, widest, _RATE, _READING) as running:
            volts = np.hstack([*running.blocks(_READING)])[0].astype(float)
        before, after = (float(half.mean()) for half in np.array_split(volts, 2))
        # What enters a low-pass filter is what leaves it, plus its time constant times the slope.
        slope = (after - before) / (_READING / 2)
        level = (before + after) / 2 + time_constant(paths.dc.low_pass) * slope
        if paths.carries_bias:
            drain, gate = (station.bias.filtered_level(t, _READING) for t in ("drain", "gate"))
            level -= drain - gate
        clips = np.abs(volts).max() >= CLIPPING * min(widest, paths.output_limit)
        return Reading(level / paths.dc.gain - self._offset, bool(clips))

    def _resistance(self, volts: float, current: float) -> float:
        """Return the device's own resistance in ohm, without that of the wiring."""
        bench = self.station.bench
        lifted = bench.preamplifier and not bench.drain.four_wire
        lines = bench.drain_line_resistance + (bench.paths.input_resistance if lifted else 0.0)
        return volts / current - lines if volts and current else math.nan

    def sample(self) -> ManualReading:
        bias, drain = self.station.bias, self._drain()
        gate = bias.read_current("gate").current if bias.reads_current("gate") else math.nan
        ohms = self._resistance(0.0 if drain.compliance else bias.levels["drain"], drain.current)
        self._sampled = self.station.clock.now()
        self._on_sample(
            found := ManualReading(self._sampled, drain.current, gate, ohms, drain.compliance)
        )
        return found

    def _sample_if_due(self) -> None:
        if self.station.clock.now() - self._sampled >= _INTERVAL:
            self.sample()

    def tend(self) -> bool:
        """Call it all the time: it watches the gates, and takes a sample when one is due."""
        station = self.station
        raise_if_stopped(station.stop.is_set)
        station.bias.watch()  # It also raises what has brought the outputs down meanwhile.
        if self.on:
            if station.clock.now() - self._verified >= _VERIFY_EVERY:
                station.bias.verify()
                self._verified = station.clock.now()
            self._sample_if_due()
        return False

    def _rest(self) -> None:
        wait(self.station.clock, line_settling_time(self.station.bench) + _INTERVAL, self.tend)

    def _samples_at(self, levels: Levels, device: Device) -> list[ManualReading]:
        self.set(levels, device)
        self._rest()
        return [self.sample() for _ in range(_PROBE_READINGS)]

    def switch_off(self) -> None:
        if failures := self.station.bias.release():
            raise InstrumentError("\n".join(failures))

    def check_contact(self, device: Device) -> ContactVerdict:
        """Try a small Vds, at the present Vgs or else a small one, and then restore the bias."""
        bias, limits = self.station.bias, self._limits_for(device)
        if not (bias.reads_current("drain") or self.station.digitizer):
            raise InputError("This bench has nothing that reads the drain current.")
        was_on, before = self.on, dict(bias.levels)
        vgs = before["gate"] or _PROBE_SHARE * max(limits["gate"][::-1], key=abs)
        reach = max(limits["drain"][::-1], key=abs)
        vds = math.copysign(min(_PROBE_VDS, abs(reach)), reach)
        try:
            unbiased = self._samples_at({"gate": vgs, "drain": 0.0}, device)
            found = self._judge(unbiased, self._samples_at({"drain": vds}, device), vgs, vds)
        except GateLeak as leak:
            self.switch_off()
            return ContactVerdict("leaky", f"{str(leak).rstrip('.')}.")
        if was_on:
            self.set(before, device)
        else:
            self.switch_off()
        return found

    def _judge(
        self, unbiased: list[ManualReading], biased: list[ManualReading], vgs: float, vds: float
    ) -> ContactVerdict:
        """Judge the contact by the change of the current, in which the meter's offset cancels."""
        zero, driven = (np.array([s.drain_current for s in each]) for each in (unbiased, biased))
        current = abs(float(driven.mean() - zero.mean()))
        error = math.hypot(zero.std(ddof=1), driven.std(ddof=1)) / math.sqrt(zero.size)
        ohms = self._resistance(abs(vds), current)
        leak = abs(float(np.median([each.gate_current for each in biased])))
        at = f"at Vgs {format_quantity(vgs, 'V')} and Vds {format_quantity(vds, 'V')}"
        gate = "This bench cannot read the gate's current."
        if math.isfinite(leak):
            gate = f"The gate draws {format_quantity(leak, 'A', 2)}."
        if leak > (self.station.bench.gate.leakage_limit or math.inf):
            return ContactVerdict("leaky", f"{gate} That is beyond its limit, {at}.", ohms)
        if all(each.limited for each in biased) or math.isnan(current):
            return ContactVerdict("short", f"The current is at the bench's limit {at}. {gate}")
        if current < _LEAST_SIGMAS * error or not ohms < OPEN_RESISTANCE:
            return ContactVerdict("open", f"No current flows {at}. {gate}")
        said = f"{format_quantity(max(ohms, 0.0), 'Ω', 3)} {at}. {gate}"
        if ohms < SHORT_RESISTANCE:
            return ContactVerdict("short", said, ohms)
        return ContactVerdict("leaky" if leak > LEAKY_SHARE * current else "good", said, ohms)


@contextmanager
def manual_control(
    bench: str,
    controls: Controls,
    on_sample: Callable[[ManualReading], None],
    speed: float | None = 1.0,
    smus: Smus | None = None,
) -> Iterator[ManualControl]:
    """Guarded as `connect` is. `speed` is for a simulator that this starts."""
    settings = load_bench(bench)
    if settings.starts_simulator:
        settings = load_bench(bench, speed=speed)
    with reach(with_smu_settings(settings, smus)) as reached, reached.station(controls) as station:
        yield ManualControl(station, on_sample)
