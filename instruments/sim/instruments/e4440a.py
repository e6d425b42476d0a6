"""The command set of the E4440A, with detectors that misread noise as real ones do."""

import math

import numpy as np
from scipy.special import gamma

from gfetlab.basics.arrays import Array
from gfetlab.instruments.sim.simulator import Roles, Simulator
from gfetlab.models.two_port import dbm, watts

from .analyzer import SweptAnalyzer, model_of
from .scpi import CommandError, boolean, choice, number

_ROLE = "spectrum_analyzer"
_SENSE = "[:SENSe]"
_E24 = "1 1.1 1.2 1.3 1.5 1.6 1.8 2 2.2 2.4 2.7 3 3.3 3.6 3.9 4.3 4.7 5.1 5.6 6.2 6.8 7.5 8.2 9.1"
_FILTERS = [float(f"{m}e{e}") for e in range(7) for m in _E24.split()][:-12]
_FILTERS += [4e6, 5e6, 6e6, 8e6]
_NOISE_BANDWIDTH, _LOWEST_AC_FREQUENCY = 1.056, 20e6
_FLOOR = -155.0
"""In dBm/Hz without attenuation."""
_AC_CORNER = _LOWEST_AC_FREQUENCY / 10
_SAFE_DC = 0.2
# By the model's last digit.
_HIGHEST = {"3": 6.7e9, "5": 13.2e9, "6": 44e9, "7": 42.98e9, "8": 50e9}
_CORRECTION_TABLE = 3.0
_RETRACE = 0.05
# For noise of unit power: what each kind of average tends to, and the variance of one sample.
_AVERAGES = {
    "RMS": (1.0, 1.0),
    "LOG": (math.exp(-np.euler_gamma), math.pi**2 / 6),
    "SCAL": (gamma(1.5) ** 2, 4 * (4 / math.pi - 1)),
}
# Where the Gaussian filter is sampled, in units of its width at 3 dB.
_SKIRTS = np.linspace(-1.5, 1.5, 31)


class E4440aSimulator(SweptAnalyzer):
    LEFTOVERS = (
        *(":CORR:OFFS 30", ":DISP:WIND:TRAC:Y:RLEV:OFFS 10", ":CORR:CSET:ALL ON", ":SWE:TYPE FFT"),
        *(":UNIT:POW W", ":DET POS", ":AVER ON", ":POW:ATT 50", ":FORM REAL,32"),
    )

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        path, rng, playback = simulator.rf, simulator.rng(), simulator.playback
        super().__init__(
            model := model_of(roles), path.clock, (3.0, _HIGHEST.get(model[4:5], 26.5e9))
        )
        self._path, self._rng, self._playback = path, rng, playback
        self._level: Array = np.zeros(0)
        self.mixer_destroyed = False
        bandwidth = f"{_SENSE}:BANDwidth"
        self.ranged(f"{bandwidth}[:RESolution]", "resolution", (1.0, 8e6), 3e6, self._filter)
        self.ranged(f"{bandwidth}:VIDeo", "video", (1.0, 5e7), 3e6)
        self.ranged(f"{_SENSE}:SWEep:POINts", "points", (101, 8192), 601, round)
        self.ranged(f"{_SENSE}:SWEep:TIME", "time", (1e-3, 2e3), 0.066, self._time)
        self.ranged(f"{_SENSE}:POWer[:RF]:ATTenuation", "attenuation", (0.0, 70.0), 10.0)
        self.ranged(f"{_SENSE}:AVERage:COUNt", "count", (1, 8192), 100, round)
        self.setting(f"{_SENSE}:AVERage[:STATe]", boolean, False, "averaging")
        self.setting(f"{_SENSE}:AVERage:TYPE", choice("RMS", "LOG", "SCALar"), "LOG", "scale")
        detectors = choice("NORMal", "AVERage", "POSitive", "SAMPle", "NEGative", "RMS")
        self.setting(f"{_SENSE}:DETector[:FUNCtion]", detectors, "NORM", "detector")
        self.stored["coupling"] = "DC"
        if model[4:5] not in "678":
            self.setting(":INPut:COUPling", choice("AC", "DC"), "AC", "coupling")
        self.setting(":INSTrument[:SELect]", choice("SA"), "SA")
        self.setting(f"{_SENSE}:SWEep:TYPE", choice("AUTO", "SWEep", "FFT"), "AUTO", "type")
        self.setting(f"{_SENSE}:CORRection:OFFSet[:MAGNitude]", number(-81.9, 81.9), 0.0, "gain")
        self.setting(f"{_SENSE}:CORRection:CSET:ALL[:STATe]", boolean, False, "table")
        self.setting(
            ":DISPlay:WINDow[1]:TRACe:Y[:SCALe]:RLEVel:OFFSet", number(-327, 327), 0.0, "offset"
        )
        self.setting(":UNIT:POWer", choice("DBM", "W"), "DBM", "unit")
        self.setting(":INITiate:CONTinuous", boolean, True)
        self.setting(":TRACe[1]:MODE", choice("WRITe"), "WRIT")
        self.action(f"{_SENSE}:AVERage:CLEar", lambda: None)
        self.action(":INITiate[:IMMediate]", self._trigger)
        self.command(":TRACe[:DATA]?", choice("TRACE1"), lambda _: self._data())

    def reset(self) -> None:
        lasting = {key: self.stored[key] for key in ("gain", "table")}
        super().reset()
        self.stored.update(lasting)

    def handle(self, line: str) -> str | None:
        answer = super().handle(line)
        if self.stored["detector"] == "RMS":
            self.stored.update(detector="AVER", scale="RMS")
        if self.stored["coupling"] == "DC" and abs(self._path.dc_at_analyzer) > _SAFE_DC:
            self.mixer_destroyed = True
        return answer

    def _filter(self, width: float) -> float:
        if self._playback is not None:
            return float(self._playback.peek(_ROLE)["bandwidth"]) / _NOISE_BANDWIDTH
        return min(_FILTERS, key=lambda step: abs(math.log(step / width)))

    def _time(self, seconds: float) -> float:
        # Left to itself, it takes narrow filters by FFT.
        if self.stored["type"] == "FFT" or (
            self.stored["type"] == "AUTO" and self.stored["resolution"] < 3e3
        ):
            raise CommandError(-221, "Settings conflict")
        return float(self._playback.peek(_ROLE)["seconds"]) if self._playback else seconds

    @property
    def _sweeps(self) -> int:
        return int(self.stored["count"]) if self.stored["averaging"] else 1

    def _trigger(self) -> None:
        self.begin(self._sweeps * (self.stored["time"] + _RETRACE))

    def measure(self) -> None:
        stored = self.stored
        frequency = np.linspace(stored["start"], stored["stop"], stored["points"])
        if self._playback is not None:
            self._level = self._playback.sweep(_ROLE, frequency, frequency.size)[0]
            return
        passed = np.maximum(frequency[:, None] + stored["resolution"] * _SKIRTS, 1.0)
        density = self._path.noise_density(passed.ravel()).reshape(passed.shape)
        density = np.average(density, axis=1, weights=0.5 ** (4 * _SKIRTS**2))
        if stored["coupling"] == "AC":
            density *= frequency**2 / (frequency**2 + _AC_CORNER**2)
        density = density * (not self.mixer_destroyed) + watts(_FLOOR + stored["attenuation"])
        bandwidth = _NOISE_BANDWIDTH * stored["resolution"]
        samples = max(bandwidth * stored["time"] / frequency.size, 1.0)
        self._level = dbm(density * bandwidth * self._detected(frequency.size, samples))
        self._level += stored["offset"] - stored["gain"] + _CORRECTION_TABLE * stored["table"]

    def _detected(self, points: int, samples: float) -> Array:
        """The reading of noise of unit power, from this many independent samples at each point."""
        detector = self.stored["detector"]
        if detector in ("AVER", "SAMP"):
            count = self._sweeps * (samples if detector == "AVER" else 1.0)
            mean, variance = _AVERAGES[self.stored["scale"] if count > 1 else "RMS"]
            return mean * self._rng.gamma(count / variance, variance / count, points)
        highest = -np.log(-np.expm1(np.log(self._rng.uniform(1e-12, 1, points)) / samples))
        lowest = self._rng.exponential(1 / samples, points)
        shows_peak = np.arange(points) % 2 if detector == "NORM" else detector == "POS"
        return np.where(shows_peak, highest, lowest)

    def _data(self) -> str:
        points = self.stored["points"]
        level = self._level if self._level.size == points else np.full(points, -200.0)
        return self.block(level if self.stored["unit"] == "DBM" else watts(level))
