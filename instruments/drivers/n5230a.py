"""Keysight's PNA network analyzers, by the commands that the old N5230A has too.

It is never preset, since that would discard the user's calibration. The four parameters are read
as named traces: the order in which its firmware sends a whole two-port is not known for certain.
"""

import itertools
import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import ShouldStop, raise_if_stopped
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import InputError, InstrumentError
from gfetlab.instruments.declarations.analyzers import N5230a
from gfetlab.instruments.links import Connections
from gfetlab.models.two_port import Complex, matrix
from gfetlab.roles import NetworkTrace, Stimulus

from .agilent import AgilentAnalyzer, AnalyzerDriver, setting, switch

_PARAMETERS = ("S11", "S12", "S21", "S22")
# The source is set in steps of 0.01 dB.
_POWER_ROUNDING = 0.011
_CORRECTIONS = {"MAST": "exact", "INT": "interpolated", "DELT": "uncertain", "INV": "uncertain"}


class AgilentN5230A(AgilentAnalyzer):
    """Channel 1 of a PNA-L, as a PyMeasure instrument."""

    def __init__(self, adapter: Any, name: str = "Agilent N5230A", **options: Any) -> None:
        super().__init__(adapter, name, **options)

    start_frequency = setting(":SENS:FREQ:STAR", "the first frequency, in Hz")
    stop_frequency = setting(":SENS:FREQ:STOP", "the last frequency, in Hz")
    points = setting(":SENS:SWE:POIN", "the number of frequencies", "%d", cast=int)
    if_bandwidth = setting(":SENS:BAND", "the IF bandwidth in Hz, which is rounded up to a step")
    power_1 = setting(":SOUR:POW1", "the power of port 1, in dBm")
    power_2 = setting(":SOUR:POW2", "the power of port 2, in dBm")
    averages = setting(":SENS:AVER:COUN", "the number of sweeps averaged", "%d", cast=int)
    sweep_time = setting(":SENS:SWE:TIME", "the time of a sweep from one port, in s")
    output_enabled = switch(":OUTP", "the RF power is on")
    correction_enabled = switch(":SENS:CORR:STAT", "the calibration is applied")

    def limits(self, header: str) -> tuple[float, float]:
        return float(self.ask(f"{header}? MIN")), float(self.ask(f"{header}? MAX"))

    def define_two_port(self) -> None:
        """Add the four traces. Deleting the others could delete the channel's calibration."""
        present = self.ask(":CALC:PAR:CAT?").strip().strip('"').split(",")[::2]
        self.write(":DISP:WIND4:STAT ON")
        taken = re.findall(r"\d+", self.ask(":DISP:WIND4:CAT?"))
        free = (number for number in itertools.count(1) if str(number) not in taken)
        for parameter in _PARAMETERS:
            if (name := f"gfetlab_{parameter}") not in present:
                self.write(f':CALC:PAR:DEF "{name}",{parameter}')
                self.write(f':DISP:WIND4:TRAC{next(free)}:FEED "{name}"')
        self.write(f':CALC:PAR:SEL "{name}"')
        self.send_blocks()

    def two_port(self) -> tuple[Array, Complex]:
        """The frequencies, and an S matrix for each."""
        frequency = self.binary_values(":SENS:X?")
        traces = []
        for parameter in _PARAMETERS:
            self.write(f':CALC:PAR:SEL "gfetlab_{parameter}"')
            traces.append(self.binary_values(":CALC:DATA? SDATA").view(complex))
            if traces[-1].size != frequency.size:
                raise ValueError(f"{parameter} has {traces[-1].size} of {frequency.size} points")
        return frequency, matrix(*traces)


class N5230aDriver(AnalyzerDriver):
    name = "PNA"
    kind = AgilentN5230A

    def __init__(self, settings: N5230a, connections: Connections) -> None:
        super().__init__(settings, connections)
        self._settings = settings
        self._was_calibrated = False

    def _take_over(self) -> None:
        # The correction is asked of a selected trace, and the least power needs the attenuator.
        self.instrument.define_two_port()
        self._write(":SOUR:POW1:ATT:AUTO ON", ":SOUR:POW2:ATT:AUTO ON")
        self._was_calibrated = self._correction() is not None

    def _correction(self) -> str | None:
        """Ask for the correction, which is None if off. Old firmware lacks the second query."""
        on, *indicator = self._ask(":SENS:CORR:STAT?;:CALC:CORR:IND?").split(";")
        if not indicator:
            self._errors()
        if not int(on) or indicator == ["NONE"]:
            return None
        return _CORRECTIONS.get("".join(indicator), "")

    def _set_range(self, spacing: str, start: float, stop: float) -> None:
        vna = self.instrument
        self._write(f":SENS:SWE:TYPE {spacing}")
        vna.start_frequency, vna.stop_frequency = start, stop
        # It goes off by itself outside its range, and stays off inside.
        if self._was_calibrated and not vna.correction_enabled:
            self.confirm()
            vna.correction_enabled = True
            self._errors()

    def check_calibration(self, stimulus: Stimulus) -> None:
        """Tried with the RF off, since only the analyzer knows what its calibration covers."""
        vna = self.instrument
        with self._exchange():
            if not self._was_calibrated:
                return
            spacing, *band = self._ask(":SENS:SWE:TYPE?"), vna.start_frequency, vna.stop_frequency
            self._set_range(stimulus.spacing[:3].upper(), *stimulus.band)
            kept = self._correction() is not None
            self._set_range(spacing, *band)
            lost = self._correction() is None
        if not (kept or lost):
            asked, held = (
                " to ".join(format_quantity(edge, "Hz") for edge in each)
                for each in (stimulus.band, band)
            )
            raise InputError(
                f"A {stimulus.spacing} sweep from {asked} would switch off the analyzer's "
                f"calibration, which holds for the {spacing.lower()} sweep from {held} that it is "
                "set to. Keep `frequency` and `spacing` to that, or calibrate for this sweep."
            )

    def rehearse(self) -> None:
        """Every setting of a sweep, with the RF off and the range as it is."""
        vna = self.instrument
        with self._exchange():
            band = float(vna.start_frequency), float(vna.stop_frequency)
            spacing: Any = {"LOG": "log"}.get(self._ask(":SENS:SWE:TYPE?"), "linear")
            held = int(vna.points), 0.0, float(vna.if_bandwidth), int(vna.averages), spacing
            self._configure(Stimulus(band, *held), (float(vna.power_1), float(vna.power_2)))
            vna.two_port()
        self.confirm()

    def frequency_limits(self) -> tuple[float, float]:
        with self._exchange():
            low = self.instrument.limits(":SENS:FREQ:STAR")[0]
            return low, self.instrument.limits(":SENS:FREQ:STOP")[1]

    def check(self, stimulus: Stimulus) -> None:
        self._source_powers(stimulus)

    def _source_powers(self, stimulus: Stimulus) -> tuple[float, float]:
        """What each port must be set to, if the analyzer can do all that is asked."""
        self._settings.check_power(stimulus.power)
        frequencies = self.frequency_limits()
        with self._exchange():
            headers = ":SENS:SWE:POIN", ":SENS:BAND", ":SOUR:POW1", ":SOUR:POW2"
            points, bandwidths, *powers = map(self.instrument.limits, headers)
        for key, values, (low, high), unit in (
            ("frequency", stimulus.band, frequencies, "Hz"),
            ("if_bandwidth", [stimulus.if_bandwidth], bandwidths, "Hz"),
            ("points", [stimulus.points], points, ""),
        ):
            if not low <= min(values) <= max(values) <= high:
                ends = (format_quantity(end, unit) if unit else f"{end:g}" for end in (low, high))
                raise InputError(f"{key}: this {self.name} takes {' to '.join(ends)}.")
        losses = self._settings.attenuators
        gate, drain = (np.subtract(each, loss) for each, loss in zip(powers, losses, strict=True))
        if not gate[0] <= stimulus.power <= gate[1]:
            raise InputError(
                f"power: {stimulus.power:g} dBm is needed, and this {self.name} gives "
                f"{gate[0]:g} to {gate[1]:g} dBm after the bench's attenuators. Change the "
                "attenuator on port 1, and state it in [network_analyzer]."
            )
        # An attenuator at the drain would cost S21 its signal, so that port gets what it can give.
        reverse = float(np.clip(stimulus.power, *drain))
        if reverse > self._settings.power_limit:
            raise InputError(
                f"Port 2 gives the drain at least {reverse:g} dBm, which is beyond the "
                "power_limit. Put an attenuator on port 2, and state it in [network_analyzer]."
            )
        return stimulus.power + losses[0], reverse + losses[1]

    def sweep(self, stimulus: Stimulus, should_stop: ShouldStop) -> NetworkTrace:
        powers, vna = self._source_powers(stimulus), self.instrument
        try:
            with self._exchange():
                self._configure(stimulus, powers)
                held = self._held_powers(powers)
                settings = float(vna.if_bandwidth), int(vna.averages)
                seconds = 2 * float(vna.sweep_time) * stimulus.averages
            raise_if_stopped(should_stop)
            with self._exchange():
                vna.output_enabled = True
                vna.start(":SENS:SWE:MODE GRO")
                self.confirm()
            self._await_sweep(seconds, should_stop)
            with self._exchange():
                frequency, s = vna.two_port()
                correction, powered = self._correction(), bool(vna.output_enabled)
                self.confirm()
        except BaseException:
            # The first fault is the one to report. The station tries again, and reports that.
            with suppress(InstrumentError):
                self.switch_off()
            raise
        self.switch_off()
        wanted = stimulus.frequency
        if not (powered and frequency.size == wanted.size and np.allclose(frequency, wanted, 1e-6)):
            raise self._changed()
        return NetworkTrace(
            frequency, s, *held, *settings, correction is not None, correction or ""
        )

    def _configure(self, stimulus: Stimulus, powers: tuple[float, float]) -> None:
        """All of it for each sweep, so that nothing depends on what was there before."""
        vna = self.instrument
        vna.output_enabled = False
        # Another channel would sweep at its own power as soon as the output is on.
        self._write(":SYST:CHAN:HOLD")
        vna.define_two_port()
        self._write(":TRIG:SOUR IMM", ":SOUR:POW:COUP OFF", ":SENS:SWE:TIME:AUTO ON")
        self._set_range(stimulus.spacing[:3].upper(), *stimulus.band)
        vna.points, vna.if_bandwidth = stimulus.points, stimulus.if_bandwidth
        vna.power_1, vna.power_2 = powers
        vna.averages = stimulus.averages
        self._write(":SENS:AVER ON", ":SENS:AVER:CLE", f":SENS:SWE:GRO:COUN {stimulus.averages}")
        self.confirm()

    def _held_powers(self, wanted: tuple[float, float]) -> tuple[float, float]:
        """Read back before the power goes on."""
        held = float(self.instrument.power_1), float(self.instrument.power_2)
        if not all(
            math.isclose(*p, abs_tol=_POWER_ROUNDING) for p in zip(held, wanted, strict=True)
        ):
            raise self._fault(f"holds powers of {held} dBm, not the {wanted} dBm that were set")
        gate, drain = np.subtract(held, self._settings.attenuators)
        return float(gate), float(drain)

    def is_calibrated(self) -> bool:
        with self._exchange():
            return self._correction() is not None

    def is_on(self) -> bool:
        with self._exchange():
            return bool(self.instrument.output_enabled)

    def switch_off(self) -> None:
        # Sent before any question: an instrument that no longer answers may still listen.
        with self._exchange():
            self.instrument.output_enabled = False
            self.instrument.write(":SENS:SWE:MODE HOLD;:ABOR")
        if self.is_on():
            raise self._fault("still says that its RF power is on")
