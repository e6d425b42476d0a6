"""The command set of the N5230A, with a receiver whose noise follows power and bandwidth."""

import re
from functools import partial

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.instruments.sim.simulator import Roles, Simulator
from gfetlab.models.two_port import Complex, watts

from .analyzer import SweptAnalyzer, model_of
from .scpi import CommandError, boolean, choice, integer, number

_SENSE, _CALCULATE, _POWER = ":SENSe[1]", ":CALCulate[1]", ":SOURce[1]:POWer"
_LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
_BANDWIDTHS = [*(m * 10.0**e for e in range(5) for m in (1, 1.5, 2, 3, 5, 7)), 1e5, 1.5e5, 2.5e5]
_PRESET_TRACE = {"CH1_S11_1": "S11"}
_POINT_OVERHEAD, _RETRACE = 2e-5, 0.01
# Noise in proportion to the signal, in 1 Hz: 0.003 dB at 1 kHz.
_TRACE_NOISE = 1e-5


class N5230aSimulator(SweptAnalyzer):
    LEFTOVERS = (
        *(
            ":TRIG:SOUR EXT",
            ":SOUR:POW1:ATT:AUTO OFF",
            ":FORM REAL,32",
            ":SENS:AVER ON;AVER:COUN 9",
        ),
        ":DISP:WIND4:STAT ON;:CALC:PAR:DEF 'mine',S21;:DISP:WIND4:TRAC2:FEED 'mine'",
        *(":SENS:SWE:POIN 11", ":SENS:BAND 10", ":SENS:SWE:TIME:AUTO OFF"),
    )

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        path, rng, playback = simulator.rf, simulator.rng(), simulator.playback
        # In a replay it stands for whichever options the first run's analyzer had.
        super().__init__(model_of(roles), path.clock, (1.0, 1e12) if playback else (3e5, 2e10))
        self._path, self._rng, self._playback = path, rng, playback
        self._traces, self._selected = dict(_PRESET_TRACE), ""
        self._s: Complex = np.zeros((0, 2, 2), complex)
        self._sweeps, self._has_cal_set = 1, path.settings.calibrated
        powers = (-200.0, 150.0) if playback else (path.settings.lowest_power, 10.0)
        for port, name in (("[1]", "power1"), ("2", "power2")):
            self.ranged(f"{_POWER}{port}{_LEVEL}", name, powers, -5.0, self._set_power)
            self.register(f"{_POWER}{port}{_LEVEL}?", partial(self._power, name, powers))
            self.setting(f"{_POWER}{port}:ATTenuation:AUTO", boolean, True, f"{name} attenuates")
        self.ranged(f"{_SENSE}:SWEep:POINts", "points", (2, 16001), 201, round)
        for header in (f"{_SENSE}:BANDwidth[:RESolution]", f"{_SENSE}:BWIDth[:RESolution]"):
            self.ranged(header, "bandwidth", (1.0, 2.5e5), 5e4, _if_step)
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
        self._shown = {(1, 1): next(iter(_PRESET_TRACE))}
        for window, suffix in enumerate(("[1]", "2", "3", "4"), start=1):
            self.setting(f":DISPlay:WINDow{suffix}:STATe", boolean, window == 1)
            self.action(f":DISPlay:WINDow{suffix}:CATalog?", partial(self._shown_in, window))
            for trace in range(1, 9):
                feed = partial(self._feed, (window, trace))
                self.command(f":DISPlay:WINDow{suffix}:TRACe{trace}:FEED", self._known, feed)
        self._mode, self._indicator = "HOLD", ""
        modes = choice("HOLD", "CONTinuous", "GROups", "SINGle")
        self.control(f"{_SENSE}:SWEep:MODE", modes, self._present_mode, self._trigger)
        self._add_what_others_use()
        self.action(":SYSTem:CHANnels:HOLD", self.abort)
        self.action(":INITiate[1][:IMMediate]", lambda: self._trigger("SING"))
        self.action(f"{_SENSE}:AVERage:CLEar", lambda: None)
        self.action(f"{_SENSE}:SWEep:TIME?", self._sweep_time)
        self.action(f"{_SENSE}:X[:VALues]?", lambda: self.block(self._frequency()))
        self.action(f"{_CALCULATE}:PARameter:CATalog[:EXTended]?", self._catalogue)
        self.action(f"{_CALCULATE}:PARameter:DELete:ALL", lambda: self._delete(*self._traces))
        self.command(f"{_CALCULATE}:PARameter[:DEFine][:EXTended]", str, self._define)
        self.action(f"{_CALCULATE}:CORRection[:STATe]:INDicator?", self._indicated)
        self.command(f"{_CALCULATE}:PARameter:SELect", self._known, self._select)
        self.command(f"{_CALCULATE}:DATA?", choice("SDATA", "FDATA"), self._data)
        # As the user left it after calibrating. A preset switches the power on.
        self.stored.update(corrected=path.settings.calibrated, on=False)
        if band := path.settings.calibrated_range:
            self.stored.update(start=band[0], stop=band[1])
        self.stored["type"] = (path.settings.calibrated_spacing or "lin")[:3].upper()

    def _add_what_others_use(self) -> None:
        """QCoDeS's driver and scikit-rf's."""
        self.action("*OPT?", lambda: '"225"')
        self.action(":SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda: 2)
        self.action(":SYSTem:ACTive:CHANnel?", lambda: 1)
        self.action(":SYSTem:CHANnels:CATalog?", lambda: '"1"')
        numbers = lambda _: '"{}"'.format(",".join(str(n + 1) for n in range(len(self._traces))))  # noqa: E731
        self.register(":SYSTem:MEASurement:CATalog?", numbers)
        self.command(f"{_SENSE}:SWEep:TIME", number(0, 86400), lambda _: None)
        self.setting(f"{_SENSE}:AVERage:MODE", choice("SWEep"), "SWE")
        self.setting(
            f"{_CALCULATE}:FORMat", choice("MLOGarithmic", "MLINear", "POLar"), "MLOG", "shown"
        )
        self.setting(":MMEMory:STORe:TRACe:FORMat:SNP", choice("RI"), "RI")
        self.command(f"{_CALCULATE}:PARameter:DELete[:NAME]", self._known, self._delete)
        self.action(f"{_CALCULATE}:PARameter:SELect?", lambda: f'"{self._selected}"')
        self.control(
            f"{_CALCULATE}:PARameter:MNUMber[:SELect]",
            lambda text: list(self._traces)[integer(1, len(self._traces))(text) - 1],
            lambda: list(self._traces).index(self._chosen()) + 1,
            self._select,
        )
        self.command(f"{_CALCULATE}:DATA:SNP:PORTs?", choice("1,2"), lambda _: self._two_port())

    def _power(self, name: str, limits: tuple[float, float], argument: str) -> float:
        if not argument:
            return float(self.stored[name])
        least = limits[0] if self.stored[f"{name} attenuates"] else max(limits[0], -27.0)
        return least if choice("MINimum", "MAXimum")(argument) == "MIN" else limits[1]

    def _shown_in(self, window: int) -> str:
        numbers = sorted(trace for own, trace in self._shown if own == window)
        return '"{}"'.format(",".join(map(str, numbers)) or "EMPTY")

    def _feed(self, place: tuple[int, int], name: str) -> None:
        if self._shown.setdefault(place, name) != name:
            raise CommandError(108, "Duplicate trace number")

    def _delete(self, *names: str) -> None:
        self._shown = {place: name for place, name in self._shown.items() if name not in names}
        for name in names:
            del self._traces[name]

    def _present_mode(self) -> str:
        """A client that waits for a sweep by asking this also lets a virtual clock go on."""
        if self._mode in ("SING", "GRO") and self.clock.speed == np.inf:
            self._wait_for_end()
        return self._mode if self.sweeping or self._mode == "CONT" else "HOLD"

    def _is_covered(self) -> bool:
        settings, stored = self._path.settings, self.stored
        low, high = settings.calibrated_range or (0, np.inf)
        same_kind = (settings.calibrated_spacing or stored["type"])[:3].upper() == stored["type"]
        return self._has_cal_set and same_kind and low <= stored["start"] <= stored["stop"] <= high

    def _indicated(self) -> str:
        self._chosen()
        if not self.stored["corrected"]:
            return "NONE"
        exact = self._path.settings.calibrated_range == (self.stored["start"], self.stored["stop"])
        return self._indicator or ("MAST" if exact else "INT")

    def _chosen(self) -> str:
        if self._selected not in self._traces:
            raise CommandError(103, "CALC measurement selection set to none")
        return self._selected

    def reset(self) -> None:
        """A preset takes the calibration off the channel."""
        super().reset()
        self._has_cal_set = False
        self._delete(*self._traces)
        self._traces.update(_PRESET_TRACE)

    def handle(self, line: str) -> str | None:
        answer = super().handle(line)
        self.stored["corrected"] &= self._is_covered()
        self._path.drive(self._powers() if self.stored["on"] else None)
        return answer

    def _powers(self) -> tuple[float, float]:
        return self.stored["power1"], self.stored["power2"]

    def _set_power(self, power: float) -> float:
        if self.stored["coupled"]:
            self.stored.update(power1=round(power, 2), power2=round(power, 2))
        return round(power, 2)

    def _correction(self, text: str) -> bool:
        if boolean(text) and not self._is_covered():
            raise CommandError(-221, "Settings conflict")
        return boolean(text)

    def _known(self, text: str) -> str:
        text = text.removesuffix(",fast")
        if text.strip("'\"") not in self._traces:
            raise CommandError(-224, "Illegal parameter value")
        return text.strip("'\"")

    def _define(self, text: str) -> None:
        found = re.fullmatch(r"""['"](\w+)['"]\s*,\s*['"]?(S[12][12])['"]?""", text, re.IGNORECASE)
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
        self._mode = mode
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
            words = {"exact": "MAST", "interpolated": "INT", "uncertain": "DELT"}
            self._indicator = words.get(facts.get("correction", ""), "?")
            return
        averaged = min(self._sweeps, stored["averages"]) if stored["averaging"] else 1
        bandwidth = stored["bandwidth"] / averaged
        raw = self._path.at_ports(frequency, stored["power1"]) * stored["on"]
        floor = watts(self._path.settings.receiver_noise) / watts(self._powers())
        variance = bandwidth * (floor + np.abs(_TRACE_NOISE * raw) ** 2)
        noise = self._rng.normal(size=(frequency.size, 2, 4)).view(complex)
        raw = raw + np.sqrt(variance / 2) * noise
        self._s = self._path.corrected(frequency, raw) if stored["corrected"] else raw

    def _latest(self) -> Complex:
        stale = len(self._s) != self.stored["points"]
        return np.zeros((self.stored["points"], 2, 2), complex) if stale else self._s

    def _data(self, kind: str) -> str:
        row, column = (int(port) - 1 for port in self._traces[self._chosen()][1:])
        s, shown = self._latest()[:, row, column].copy(), self.stored["shown"]
        if kind == "SDATA" or shown == "POL":
            return self.block(s.view(float))
        return self.block(np.abs(s) if shown == "MLIN" else 20 * np.log10(abs(s) + 1e-20))

    def _two_port(self) -> str:
        """Give the trace in the order in which scikit-rf unpacks it: S11, S12, S21, S22."""
        parts = self._latest().reshape(-1, 4).copy().view(float)
        return self.block(np.vstack([self._frequency(), parts.T]).ravel())


def _if_step(bandwidth: float) -> float:
    return next(step for step in _BANDWIDTHS if step >= bandwidth)
