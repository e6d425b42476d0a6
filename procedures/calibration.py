"""What is asked of the bench while a resistor stands in for the device."""

import math
import statistics
from collections.abc import Callable, Sequence

import numpy as np

from gfetlab.analysis.ac.tones import ToneRecord, Tones
from gfetlab.analysis.calibration import RestRecord, StepRecord
from gfetlab.analysis.noise.spectrum import density, plan_welch
from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import raise_if_stopped, wait
from gfetlab.basics.frequency_response import time_constant
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.uncertain import Uncertain
from gfetlab.errors import GfetlabError
from gfetlab.roles import RESISTOR, PathName, Request, Station
from gfetlab.setup.bench import Bench, Terminal

from .engine.excitation import highest_rate, play_tones
from .engine.meters import CLIPPING

_HIGHEST_LEVEL, _FILLING = 0.1, 0.4
_READINGS = 12
_STEP_RATE, _BEFORE_STEP = 6e3, 1.0
_NOISE_RATE, _NOISE_RECORD, _SEGMENTS = 50e3, 20.0, 16
_BLOCK = 0.1
_TONES, _TONE_RATE, _TONE_RECORD, _TONE_FILLING, _QUIET_RANGE = 8, 50e3, 3.0, 0.9, 1.0


def instructions(bench: Bench, ohms: float) -> dict[tuple[Terminal | None, int], str]:
    """Say what the operator does in each step, by the line and the channel that it connects."""
    first = (
        f"With no device on the bench, connect the {format_quantity(ohms, 'ohm')} resistor from "
        "the end of the DRAIN line to"
    )
    if bench.digitizer is None:
        return {("drain", 0): f"{first} where the device's source was."}
    count = len(bench.digitizer.channels)
    inlet = "the preamplifier's input" + (" 1" if count > 1 else "")
    steps: dict[tuple[Terminal | None, int], str] = {("drain", 0): f"{first} {inlet}."}
    for channel in range(1, count):
        steps["drain", channel] = f"Move the resistor's other end to input {channel + 1}."
    for gate in (name for name in bench.sources if name != "drain"):
        line = gate.replace("_", " ").upper()
        steps[gate, 0] = f"Move the resistor: it now goes from the {line} line to {inlet}."
    return steps | {(None, 0): "Take the resistor out, and leave all its cables open."}


class ResistorBench:
    def __init__(self, station: Station, ohms: float) -> None:
        self._station, self._ohms, self._bench = station, ohms, station.bench
        bench = self._bench
        corners = [source.filter for source in bench.sources.values()]
        if bench.preamplifier:
            corners += [bench.paths.dc.low_pass, bench.paths.ac.high_pass]
        # Never less than for a 0.5 Hz filter that the bench file does not know of.
        self._slowest = max(0.3, *map(time_constant, corners))

    def _stopping(self) -> bool:
        self._station.bias.watch()
        return self._station.stop.is_set()

    def connect(self, terminal: Terminal | None, channel: int = 0) -> None:
        """Have the resistor put behind this line, or nowhere."""
        steps = instructions(self._bench, self._ohms)
        number = list(steps).index((terminal, channel)) + 1
        text = f"Step {number} of {len(steps)}. {steps[terminal, channel]}"
        devices = (terminal, str(channel), repr(self._ohms)) if terminal else ()
        self._station.stage.ask(Request(text, RESISTOR, devices))

    def level(self, terminal: Terminal, path: PathName = "dc") -> float:
        """Return the largest voltage that fits this path and the source's limits."""
        source = self._bench.sources[terminal]
        most = math.inf if isinstance(source.current_limit, str) else source.current_limit
        if self._bench.preamplifier:
            paths = self._bench.paths
            most = min(most, paths.full_scale, paths.output_limit / abs(paths.response(path).gain))
        limit = max(reversed(source.limits), key=abs)
        size = max(
            _FILLING * most * self._ohms, 4 * source.capabilities.resolution / source.divider
        )
        return math.copysign(min(size, _HIGHEST_LEVEL, abs(limit)), limit)

    def _rest_at(self, terminal: Terminal, level: float, path: PathName) -> None:
        station = self._station
        if self._bench.preamplifier and self._bench.paths.by_hand:
            response = self._bench.paths.response(path)
            coupling = "AC" if response.high_pass else "DC"
            text = f"Set the preamplifier to {abs(response.gain):g} V/A, {coupling} coupled."
            station.stage.hook_up(Request(text, f"preamplifier {path}"))
        if station.bias.outputs != "on":
            station.bias.engage({}, quiet=True)
            if station.preamplifier:
                station.preamplifier.prepare()
        if station.preamplifier:
            station.preamplifier.select(path)
        levels = dict.fromkeys(self._bench.sources, 0.0) | {terminal: level}
        station.bias.move(levels, self._stopping)
        wait(station.clock, 13 * self._slowest, self._stopping)

    def current(self, level: float) -> tuple[float, Uncertain]:
        """The level that the drain source holds, and the current that it reads there."""
        self._rest_at("drain", level, "dc")
        readings = [self._station.bias.read_current("drain") for _ in range(_READINGS)]
        self._station.bias.verify()
        if any(each.compliance or math.isnan(each.current) for each in readings):
            raise GfetlabError("The drain source is at its current limit: is its line shorted?")
        currents = [each.current for each in readings]
        error = statistics.stdev(currents) / math.sqrt(_READINGS)
        return self._station.bias.levels["drain"], Uncertain(statistics.fmean(currents), error)

    def _record(
        self,
        inputs: Sequence[str],
        seconds: float,
        rate: float = _STEP_RATE,
        peak: float = math.inf,
        meanwhile: Callable[[float], None] = lambda _: None,
    ) -> tuple[Array, float, bool]:
        """Volts as (input, sample), the real rate, and whether they clipped."""
        digitizer, limit = self._station.digitizer, self._bench.paths.output_limit
        assert digitizer and self._bench.digitizer
        sampling = self._bench.digitizer.sampling
        rate = min(max(rate, sampling.lowest_rate), sampling.single_rate)
        size = min([r for r in digitizer.ranges if r >= min(peak, limit)] or digitizer.ranges[-1:])
        parts, taken = [], 0
        with digitizer.acquire(inputs, size, rate, seconds) as running:
            for block in running.blocks(_BLOCK):
                raise_if_stopped(self._stopping)
                parts.append(block)
                taken += block.shape[1]
                meanwhile(taken / running.rate)
        if self._station.bias.outputs == "on":
            self._station.bias.verify()
        volts = np.hstack(parts)
        return volts, running.rate, bool(np.abs(volts).max() >= CLIPPING * min(size, limit))

    def step(self, terminal: Terminal, level: float, path: PathName, name: str) -> StepRecord:
        """What one input of the digitizer sees of a step from 0 V."""
        self._rest_at(terminal, 0.0, path)
        bias, clock, ramp = self._station.bias, self._station.clock, list[float]()

        def move_once(now: float) -> None:
            if now >= _BEFORE_STEP and not ramp:
                began = clock.now()
                bias.move({terminal: level}, self._stopping)
                ramp.extend([now, clock.now() - began])

        ramping = abs(level) / self._bench.sources[terminal].slew
        seconds = math.ceil(_BEFORE_STEP + ramping + 7 * self._slowest)
        volts, rate, clipped = self._record([name], seconds, meanwhile=move_once)
        cycle = round(rate / self._bench.mains)
        means = volts[0, : volts.size // cycle * cycle].reshape(-1, cycle).mean(axis=1, dtype=float)
        return StepRecord(means, cycle / rate, ramp[0], ramp[1], bias.levels[terminal], clipped)

    def zero(self, name: str) -> float:
        """The DC path's output with every source at 0 V."""
        self._rest_at("drain", 0.0, "dc")
        return float(self._record([name], 2.0)[0].mean(dtype=float))

    def rest(self, terminal: Terminal, name: str) -> RestRecord:
        self._rest_at(terminal, 0.0, "ac")
        peak = 2.5 * np.abs(self._record([name], 2.0)[0]).max()
        volts, rate, clipped = self._record([name], _NOISE_RECORD, _NOISE_RATE, peak)
        if clipped:
            volts, rate, clipped = self._record([name], _NOISE_RECORD, _NOISE_RATE)
        if clipped:
            raise GfetlabError(
                f"The {terminal} line's noise saturates the AC path. Use a larger resistor."
            )
        welch = plan_welch(volts.size, rate, _SEGMENTS)
        return RestRecord(welch, density(volts[0].astype(float), welch))

    def tones(self, inputs: Sequence[str], through_resistor: bool) -> ToneRecord:
        """Tones on the gate's line, as large as its limit and the AC path allow."""
        bench, paths = self._bench, self._bench.paths
        assert bench.gate_signal is not None
        self._rest_at("gate", 0.0, "ac")
        rate = min(_TONE_RATE, highest_rate(bench, len(inputs)))
        peak = min(bench.gate_signal.limit, *map(abs, bench.gate.limits)) * _TONE_FILLING
        if through_resistor:
            peak = min(peak, _FILLING * paths.output_limit / abs(paths.ac.gain) * self._ohms)
        band = rate / 1e3, rate / 10
        amplitude = peak / Tones.spread(band, _TONES, 1.0, _TONE_RECORD).peak
        tones = Tones.spread(band, _TONES, amplitude, _TONE_RECORD)
        assert self._station.digitizer is not None
        ranges = self._station.digitizer.ranges
        for size in (min(ranges, key=lambda each: abs(each - _QUIET_RANGE)), ranges[-1]):
            found = play_tones(self._station, tones, rate, inputs, size, self._stopping)
            if not found.clipped.any():
                return found
        raise GfetlabError("The gate's signal saturates the AC path. Check its divider.")

    def carry_over(self, busy: str, quiet: str) -> Uncertain:
        """The part of one input that shows in the next of a scan."""
        self._rest_at("drain", self.level("drain"), "dc")
        shares = []
        for _ in range(6):
            alone = self._record([quiet], 0.5)[0].mean(dtype=float)
            before, after = self._record([busy, quiet], 0.5)[0].mean(axis=1, dtype=float)
            again = self._record([quiet], 0.5)[0].mean(dtype=float)
            shares.append((after - (alone + again) / 2) / (before - alone))
        return Uncertain(np.mean(shares), np.std(shares, ddof=1) / math.sqrt(len(shares) - 2))
