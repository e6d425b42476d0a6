"""The command set of the N5230A, with a receiver whose noise follows power and bandwidth."""

import re

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.instruments.sim.simulator import Roles, Simulator
from gfetlab.models.two_port import Complex, watts

from .analyzer import SweptAnalyzer
from .scpi import CommandError, boolean, choice, integer

_SENSE, _CALCULATE, _POWER = ":SENSe[1]", ":CALCulate[1]", ":SOURce[1]:POWer"
_LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
_BANDWIDTHS = [*(m * 10.0**e for e in range(5) for m in (1, 1.5, 2, 3, 5, 7)), 1e5, 1.5e5, 2.5e5]
_PRESET_TRACE = {"CH1_S11_1": "S11"}
_POINT_OVERHEAD, _RETRACE = 2e-5, 0.01
# Noise in proportion to the signal, in 1 Hz: 0.003 dB at 1 kHz.
_TRACE_NOISE = 1e-5


class N5230aSimulator(SweptAnalyzer):
    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        path, rng, playback = simulator.rf, simulator.rng(), simulator.playback
        # In a replay it stands for whichever options the first run's analyzer had.
        super().__init__("N5230A", path.clock, (1.0, 1e12) if playback else (3e5, 2e10))
        self._path, self._rng, self._playback = path, rng, playback
        self._traces, self._selected = dict(_PRESET_TRACE), ""
        self._s: Complex = np.zeros((0, 2, 2), complex)
        self._sweeps = 1
        powers = (-200.0, 150.0) if playback else (path.settings.lowest_power, 10.0)
        self.ranged(f"{_POWER}[1]{_LEVEL}", "power1", powers, -5.0, self._set_power)
        self.ranged(f"{_POWER}2{_LEVEL}", "power2", powers, -5.0, self._set_power)
        self.ranged(f"{_SENSE}:SWEep:POINts", "points", (2, 16001), 201, round)
        self.ranged(f"{_SENSE}:BANDwidth[:RESolution]", "bandwidth", (1.0, 2.5e5), 5e4, _if_step)
        self.ranged(f"{_SENSE}:AVERage:COUNt", "averages", (1, 1024), 1, round)
        self.setting(f"{_POWER}:COUPle", boolean, True, "coupled")
        self.setting(f"{_SENSE}:AVERage[:STATe]", boolean, False, "averaging")
        self.setting(f"{_SENSE}:SWEep:TYPE", choice("LINear", "LOGarithmic"), "LIN", "type")
        self.setting(f"{_SENSE}:SWEep:GROups:COUNt", integer(1, 2_000_000), 1, "groups")
        self.setting(f"{_SENSE}:SWEep:TIME:AUTO", boolean, True)
        self.setting(f"{_SENSE}:CORRection[:STATe]", self._correction, False, "corrected")
        self.setting(":TRIGger[:SEQuence]:SOURce", choice("IMMediate", "EXTernal"), "IMM", "source")
        self.setting(":INITiate:CONTinuous", boolean, True)
        self.setting(":OUTPut[:STATe]", boolean, True, "on")
        for window in "1234":
            self.setting(f":DISPlay:WINDow{window}:STATe", boolean, window == "1")
            for trace in "1234":
                self.command(f":DISPlay:WINDow{window}:TRACe{trace}:FEED", self._known, str)
        modes = choice("HOLD", "CONTinuous", "GROups", "SINGle")
        self.command(f"{_SENSE}:SWEep:MODE", modes, self._trigger)
        self.action(":SYSTem:CHANnels:HOLD", self.abort)
        self.action(":INITiate[1][:IMMediate]", lambda: self._trigger("SING"))
        self.action(f"{_SENSE}:AVERage:CLEar", lambda: None)
        self.action(f"{_SENSE}:SWEep:TIME?", self._sweep_time)
        self.action(f"{_SENSE}:X[:VALues]?", lambda: self.block(self._frequency()))
        self.action(f"{_CALCULATE}:PARameter:CATalog?", self._catalogue)
        self.action(f"{_CALCULATE}:PARameter:DELete:ALL", self._traces.clear)
        self.command(f"{_CALCULATE}:PARameter:DEFine", str, self._define)
        self.command(f"{_CALCULATE}:PARameter:SELect", self._known, self._select)
        self.command(f"{_CALCULATE}:DATA?", choice("SDATA"), lambda _: self._data())
        # As the user left it after calibrating. A preset switches the power on.
        self.stored.update(corrected=path.settings.calibrated, on=False)

    def reset(self) -> None:
        super().reset()
        self._traces.clear()
        self._traces.update(_PRESET_TRACE)

    def handle(self, line: str) -> str | None:
        answer = super().handle(line)
        self._path.drive(self._powers() if self.stored["on"] else None)
        return answer

    def _powers(self) -> tuple[float, float]:
        return self.stored["power1"], self.stored["power2"]

    def _set_power(self, power: float) -> float:
        if self.stored["coupled"]:
            self.stored.update(power1=round(power, 2), power2=round(power, 2))
        return round(power, 2)

    def _correction(self, text: str) -> bool:
        if boolean(text) and not self._path.settings.calibrated:
            raise CommandError(-221, "Settings conflict")
        return boolean(text)

    def _known(self, text: str) -> str:
        if text.strip("'\"") not in self._traces:
            raise CommandError(-224, "Illegal parameter value")
        return text.strip("'\"")

    def _define(self, text: str) -> None:
        found = re.fullmatch(r"""['"](\w+)['"]\s*,\s*(S[12][12])""", text, re.IGNORECASE)
        if found is None or found[1] in self._traces:
            raise CommandError(-224, "Illegal parameter value")
        self._traces[found[1]] = found[2].upper()

    def _select(self, name: str) -> None:
        self._selected = name

    def _catalogue(self) -> str:
        return '"{}"'.format(",".join(map(",".join, self._traces.items())) or "NO CATALOG")

    def _frequency(self) -> Array:
        spaced = np.geomspace if self.stored["type"] == "LOG" else np.linspace
        return spaced(self.stored["start"], self.stored["stop"], self.stored["points"])

    def _sweep_time(self) -> float:
        return float(self.stored["points"] * (1 / self.stored["bandwidth"] + _POINT_OVERHEAD))

    def _trigger(self, mode: str) -> None:
        self.abort()
        self._sweeps = self.stored["groups"] if mode == "GRO" else 1
        if mode != "HOLD":
            waits = 1e12 if self.stored["source"] == "EXT" else 0.0
            self.begin(waits + 2 * self._sweeps * (self._sweep_time() + _RETRACE))

    def measure(self) -> None:
        frequency, stored = self._frequency(), self.stored
        if self._playback is not None:
            values, facts = self._playback.sweep("network_analyzer", frequency, 8 * frequency.size)
            self._s, stored["corrected"] = (
                values.view(complex).reshape(-1, 2, 2),
                bool(facts["calibrated"]),
            )
            return
        averaged = min(self._sweeps, stored["averages"]) if stored["averaging"] else 1
        bandwidth = stored["bandwidth"] / averaged
        raw = self._path.at_ports(frequency, stored["power1"]) * stored["on"]
        floor = watts(self._path.settings.receiver_noise) / watts(self._powers())
        variance = bandwidth * (floor + np.abs(_TRACE_NOISE * raw) ** 2)
        noise = self._rng.normal(size=(frequency.size, 2, 4)).view(complex)
        raw = raw + np.sqrt(variance / 2) * noise
        self._s = self._path.corrected(frequency, raw) if stored["corrected"] else raw

    def _data(self) -> str:
        if self._selected not in self._traces:
            raise CommandError(103, "CALC measurement selection set to none")
        row, column = (int(port) - 1 for port in self._traces[self._selected][1:])
        stale = len(self._s) != self.stored["points"]
        s = np.zeros((self.stored["points"], 2, 2), complex) if stale else self._s
        return self.block(s[:, row, column].copy().view(float))


def _if_step(bandwidth: float) -> float:
    return next(step for step in _BANDWIDTHS if step >= bandwidth)
