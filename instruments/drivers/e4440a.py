"""Agilent's PSA spectrum analyzers, as meters of noise density."""

from contextlib import suppress
from typing import Any

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import ShouldStop
from gfetlab.errors import InstrumentError
from gfetlab.instruments.declarations.analyzers import E4440a
from gfetlab.instruments.links import Connections
from gfetlab.roles import PowerTrace, Span

from .agilent import AgilentAnalyzer, AnalyzerDriver, setting

NOISE_BANDWIDTH_PER_RESOLUTION = 1.056
_WIDEST_FILTER = 8e6
# A swept filter settles only if the sweep takes this many times span / resolution^2.
_SETTLING = 2.5
# The preset averages logarithms, which reads noise 2.51 dB low.
_POWER_AVERAGING = {":DET": "AVER", ":AVER:TYPE": "RMS", ":UNIT:POW": "DBM"}


class AgilentE4440A(AgilentAnalyzer):
    """A PSA in its spectrum mode, as a PyMeasure instrument."""

    def __init__(self, adapter: Any, name: str = "Agilent E4440A", **options: Any) -> None:
        super().__init__(adapter, name, **options)

    start_frequency = setting(":FREQ:STAR", "the first frequency, in Hz")
    stop_frequency = setting(":FREQ:STOP", "the last frequency, in Hz")
    points = setting(":SWE:POIN", "the number of frequencies", "%d", cast=int)
    resolution_bandwidth = setting(":BAND:RES", "the resolution in Hz, which is rounded to a step")
    video_bandwidth = setting(":BAND:VID", "the video bandwidth, in Hz")
    sweep_time = setting(":SWE:TIME", "the time of a sweep, in s")
    attenuation = setting(":POW:RF:ATT", "the input attenuation, in dB")

    def average_power(self) -> None:
        for header, word in _POWER_AVERAGING.items():
            self.write(f"{header} {word}")

    def averages_power(self) -> bool:
        return all(self.ask(f"{key}?").strip() == word for key, word in _POWER_AVERAGING.items())

    def trace(self) -> tuple[Array, Array]:
        """The frequencies, and the level at each. Call `send_blocks` first."""
        level = self.binary_values(":TRAC:DATA? TRACE1")
        ends = float(self.start_frequency), float(self.stop_frequency)
        return np.linspace(*ends, level.size), level


class E4440aDriver(AnalyzerDriver):
    name = "PSA"
    kind = AgilentE4440A

    def __init__(self, settings: E4440a, connections: Connections) -> None:
        super().__init__(settings, connections)
        self._settings = settings

    def _take_over(self) -> None:
        self._write(":INST SA", "*RST")

    def _couple(self, coupling: str) -> None:
        if self._settings.model_copy(update=self.found).has_ac_coupling:
            self._write(f":INP:COUP {coupling}")

    def rehearse(self) -> None:
        self.sweep(Span((1e8, 1.01e8), 101, 1e5, 0.05), bool)

    def sweep(self, span: Span, should_stop: ShouldStop) -> PowerTrace:
        """The input is DC coupled only inside this call, and only where the band needs it."""
        direct, psa = self._settings.needs_dc_coupling(span.band[0]), self.instrument
        try:
            with self._exchange():
                resolution, seconds = self._configure(span, direct)
                psa.start(":INIT:IMM")
                self.confirm()
            self._await_sweep(seconds, should_stop)
            with self._exchange():
                frequency, level = psa.trace()
                as_set = psa.averages_power() and float(psa.resolution_bandwidth) == resolution
                self.confirm()
        finally:
            with suppress(InstrumentError), self._exchange():
                self._couple("AC")
                psa.write(":ABOR")
                self._errors()
        if not (
            as_set and level.size == span.points and np.allclose(frequency[[0, -1]], span.band)
        ):
            raise self._changed()
        return PowerTrace(frequency, level, NOISE_BANDWIDTH_PER_RESOLUTION * resolution, seconds)

    def _configure(self, span: Span, direct: bool) -> tuple[float, float]:
        """Returns the resolution and the sweep time as the analyzer holds them."""
        psa = self.instrument
        self._write(":INIT:CONT OFF", ":ABOR", ":AVER OFF", ":TRAC1:MODE WRIT")
        # These outlast a preset, and would take an amplifier's gain off a second time.
        self._write(":CORR:OFFS 0", ":CORR:CSET:ALL OFF", ":DISP:WIND:TRAC:Y:RLEV:OFFS 0")
        # In an FFT sweep, the time cannot be set.
        self._write(":SWE:TYPE SWE")
        psa.send_blocks()
        psa.attenuation = 10
        self._couple("DC" if direct else "AC")
        psa.average_power()
        psa.start_frequency, psa.stop_frequency = span.band
        psa.points = span.points
        psa.resolution_bandwidth = min(max(span.resolution, 1.0), _WIDEST_FILTER)
        resolution = float(psa.resolution_bandwidth)
        psa.video_bandwidth = min(10 * resolution, _WIDEST_FILTER)
        shortest = _SETTLING * (span.band[1] - span.band[0]) / resolution**2
        psa.sweep_time = max(span.seconds, shortest)
        self.confirm()
        return resolution, float(psa.sweep_time)
