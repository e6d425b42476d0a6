"""The command set of the Keithley 2400 series and the 6430."""

import math
from functools import partial

import numpy as np

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .scpi import CommandError, boolean, choice, integer, number, reply, several
from .smu import SmuChannel, SmuReading, decades, in_steps
from .source_meter import (
    FILTER_TYPES,
    FUNCTION,
    FUNCTIONS,
    OFF_STATES,
    OUTPUT,
    SENSE,
    SOURCE,
    SimulatedSourceMeter,
    values_of,
)

_ABSENT = 9.91e37
_ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
_OVERFLOWED, _AT_THE_FRONT, _IN_COMPLIANCE, _IN_RANGE_COMPLIANCE = 1 << 0, 1 << 2, 1 << 3, 1 << 16
# The status byte's bits for a measurement event and for a request for service.
_BUFFER_IS_FULL = 1 << 0 | 1 << 6
_TO_20_VOLTS = in_steps(40_000, 0.2, 2.0, 20.0)
# The ranges of voltage and of current.
_MODELS = {
    "2400": (_TO_20_VOLTS | {200.0: 5e-3}, decades(-6, 0)),
    "2400-LV": (_TO_20_VOLTS, decades(-6, 0)),
    "2401": (_TO_20_VOLTS, decades(-6, 0)),
    "2410": (_TO_20_VOLTS | {1000.0: 0.05}, decades(-6, -3, 0.02, 0.1, 1.0)),
    "2420": (_TO_20_VOLTS | {60.0: 1.5e-3}, decades(-5, 0, 3.0)),
    "2425": (_TO_20_VOLTS | {100.0: 2.5e-3}, decades(-5, 0, 3.0)),
    "2430": (_TO_20_VOLTS | {100.0: 2.5e-3}, decades(-5, 0, 3.0)),
    "2440": ({0.2: 5e-6, 2.0: 5e-5, 10.0: 5e-4, 40.0: 5e-3}, decades(-5, 0, 5.0)),
    "6430": (_TO_20_VOLTS | {200.0: 5e-3}, decades(-12, -1)),
}
# How long a 6430's lowest current ranges take to settle, in s.
_SETTLING_TIMES = dict(zip(decades(-12, -10), (2.0, 2.0, 0.5), strict=True))
_FILTERS_OF_A_6430 = ("AVERage:AUTO", "AVERage:REPeat[:STATe]", "MEDian[:STATe]")


class Keithley2400Simulator(SimulatedSourceMeter):
    LEFTOVERS = (
        *(":FORM:DATA SRE", ":FORM:ELEM CURR", ":TRIG:COUN 7", ":ARM:SOUR BUS", ":SYST:RSEN ON"),
        *(":SENS:AVER ON", ":SENS:CURR:RANG 1e-5", ":SENS:CURR:NPLC 0.01", ":SOUR:CLE:AUTO ON"),
        *(":CALC2:NULL:OFFS 3e-6;STAT ON", ":SOUR:VOLT 0.15", ":SOUR:FUNC CURR"),
        ":SENS:FUNC 'RES';:SENS:RES:MODE AUTO",
    )

    def __init__(self, simulator: Simulator, roles: Roles, ranges_of: str | None = None) -> None:
        """`ranges_of` names the model that another instrument emulates."""
        ((terminal, table),) = roles.items()
        ranges = _MODELS[ranges_of or table.number]
        smu = SmuChannel(simulator, terminal, *ranges, range_limits_current=True)
        super().__init__(table.model or table.number, smu)
        self.takes_compound_queries = simulator.circuit.lines[terminal].truth.command_set != "488.1"
        """The 488.1 protocol does not. A reset leaves the protocol as it is."""
        self.control(
            ":SYSTem:MEP[:STATe]",
            boolean,
            lambda: self.takes_compound_queries,
            partial(setattr, self, "takes_compound_queries"),
        )
        self._functions = {"CURR"}
        self._buffer: list[dict[str, float]] = []
        self._latest: list[dict[str, float]] = []
        for header, parse, name in (
            (f"{SENSE}:CURRent[:DC]:PROTection[:LEVel]", self._limit, "current_limit"),
            (f"{SENSE}:VOLTage[:DC]:PROTection[:LEVel]", self.volts, "voltage_limit"),
            (f"{SOURCE}:VOLTage:PROTection[:LIMit]", self._protection, "protection"),
            (f"{SENSE}:AVERage[:STATe]", boolean, "averaging"),
            (f"{SENSE}:AVERage:COUNt", integer(1, 100), "averages"),
            (":CALCulate2:NULL:OFFSet", self.amperes, "offset"),
            (":CALCulate2:NULL:STATe", boolean, "relative"),
            (":SYSTem:RSENse", boolean, "four_wire"),
        ):
            self.bind(smu, header, parse, name)
        self.command(f"{SENSE}:FUNCtion[:ON]", several(FUNCTION), self._functions.update)
        self.action(f"{SENSE}:FUNCtion[:ON]?", self._listed_functions)
        self.action(f"{SENSE}:FUNCtion[:ON]:ALL", lambda: self._functions.update(FUNCTIONS))
        self.action(f"{SENSE}:FUNCtion:OFF:ALL", self._functions.clear)
        elements = several(choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus"))
        self.setting(":FORMat:ELEMents[:SENSe[1]]", elements, _ELEMENTS, "elements")
        self.setting(f"{SENSE}:RESistance:MODE", choice("MANual", "AUTO"), "MAN", "ohms")
        self.setting(f"{SOURCE}:CLEar:AUTO", boolean, False, "goes off")
        for layer, name in (
            (":ARM[:SEQuence[1]][:LAYer[1]]", "arm"),
            (":TRIGger[:SEQuence[1]]", "trigger"),
        ):
            self.setting(f"{layer}:SOURce", choice("IMMediate", "BUS", "TLINk"), "IMM", name)
        self.action(":INITiate[:IMMediate]", self._trigger)
        self.action(":FETCh?", self._fetch)
        self.action(":READ?", self._read)
        for name, function in FUNCTIONS.items():
            self.action(f":MEASure:{function}?", partial(self._measure, name))
        self._add_buffer()
        self._add_stored_settings()
        self.bind(smu, f"{SENSE}:CURRent[:DC]:RANGe:AUTO:LLIMit", self.amperes, "lowest_range")
        if table.number == "6430":
            smu.settling_times = _SETTLING_TIMES
            for name in _FILTERS_OF_A_6430:
                self.setting(f"{SENSE}:{name}", boolean, True, name)

    def handle(self, line: str) -> str | None:
        if "?" in line and ";" in line and not self.takes_compound_queries:
            self.errors.add(CommandError(-102, "Syntax error"))
            return None
        return super().handle(line)

    def _level(self, text: str) -> float:
        if self.stored["ohms"] == "AUTO" and "RES" in self._functions:
            raise CommandError(825, "Invalid with auto-ohms on")
        return super()._level(text)

    def _limit(self, text: str) -> float:
        limit = abs(float(self.amperes(text)))
        if limit < 0.999e-3 * self.smu.measure_range:
            raise CommandError(822, "Too small for sense range")
        return limit

    def _fix_range(self, amperes: float) -> None:
        if abs(amperes) > 1.05 * self.smu.limit_range:
            raise CommandError(824, "Cannot exceed compliance range")
        super()._fix_range(amperes)

    @staticmethod
    def _protection(text: str) -> float:
        return math.inf if text.upper() == "NONE" else float(number(4, 500)(text))

    def _listed_functions(self) -> str:
        names = (name for name in FUNCTIONS if name in self._functions)
        return ",".join(f'"{name}"' if name == "RES" else f'"{name}:DC"' for name in names)

    def _add_buffer(self) -> None:
        self.setting(":ARM[:SEQuence[1]][:LAYer[1]]:COUNt", integer(1, 2500), 1, "arms")
        self.setting(":TRIGger[:SEQuence[1]]:COUNt", integer(1, 2500), 1, "triggers")
        self.setting(":TRACe:POINts", integer(1, 2500), 100, "points")
        self.setting(":TRACe:FEED:CONTrol", choice("NEXT", "NEVer"), "NEV", "feed")
        self.action(":TRACe:CLEar", self._buffer.clear)
        self.action(":TRACe:DATA?", lambda: self._format(self._stored_readings()))
        self.action("*STB?", self._status_byte)
        statistics = choice("MEAN", "SDEViation", "MAXimum", "MINimum")
        self.setting(":CALCulate3:FORMat", statistics, "MEAN", "statistic")
        self.action(":CALCulate3:DATA?", self._statistic)

    def _status_byte(self) -> int:
        return _BUFFER_IS_FULL if len(self._buffer) >= self.stored["points"] else 0

    def _add_stored_settings(self) -> None:
        """These are checked and read back, but have no effect on the simulated circuit."""
        for header, parse, default in (
            (f"{SOURCE}:VOLTage:MODE", choice("FIXed"), "FIX"),
            (f"{SOURCE}:DELay", number(0, 999.9999), 0.0),
            (f"{SOURCE}:DELay:AUTO", boolean, True),
            (f"{OUTPUT}:SMODe", OFF_STATES, "NORM"),
            (f"{SENSE}:AVERage:TCONtrol", FILTER_TYPES, "REP"),
            (":SYSTem:AZERo[:STATe]", lambda text: text.upper() != "ONCE" and boolean(text), True),
            (":SYSTem:LFRequency:AUTO", boolean, True),
            (":DISPlay:ENABle", boolean, True),
            (":TRIGger[:SEQuence[1]]:DELay", number(0, 999.9999), 0.0),
            (":TRACe:FEED", choice("SENSe[1]"), "SENS"),
            (":STATus:MEASurement:ENABle", integer(0, 65535), 0),
            ("*SRE", integer(0, 255), 0),
        ):
            self.setting(header, parse, default)

    def reset(self) -> None:
        super().reset()
        self.smu.fix_measure_range(1e-4)
        self.smu.change(measure_range=None)
        self._functions.clear()
        self._functions.add("CURR")
        self._latest = []

    def _measure(self, function: str) -> str:
        self._functions.add(function)
        self.smu.change(on=True)
        return self._read()

    def _read(self) -> str:
        self._trigger()
        return self._fetch()

    def _trigger(self) -> None:
        count, self._latest = self.stored["arms"] * self.stored["triggers"], []
        if count > 2500:
            raise CommandError(-221, "Settings conflict")
        if (self.stored["arm"], self.stored["trigger"]) != ("IMM", "IMM"):
            raise CommandError(-214, "Trigger deadlock")
        if not (self.smu.settings.on or self.stored["goes off"]):
            raise CommandError(803, "Not permitted with OUTPUT off")
        if any(self.stored.get(name) for name in _FILTERS_OF_A_6430):
            self.smu.change(averaging=True)
        for _ in range(count):
            self.smu.wait()
            self._latest.append(self._elements(self.smu.start()))
        if self.stored["goes off"]:
            self.smu.change(on=False)
        if self.stored["feed"] == "NEXT":
            self._buffer.extend(self._latest[: max(self.stored["points"] - len(self._buffer), 0)])

    def _elements(self, reading: SmuReading) -> dict[str, float]:
        settings = self.smu.settings
        values = {k: v if k in self._functions else _ABSENT for k, v in values_of(reading).items()}
        # What is sourced and not measured is given as it was set.
        sourced = (
            ("VOLT", settings.voltage) if settings.sources_voltage else ("CURR", settings.current)
        )
        if sourced[0] not in self._functions:
            values[sourced[0]] = sourced[1]
        bits = {
            _OVERFLOWED: reading.overflow,
            _AT_THE_FRONT: not settings.rear,
            _IN_COMPLIANCE: reading.compliance,
            _IN_RANGE_COMPLIANCE: reading.range_compliance,
        }
        status = sum(bit for bit, is_set in bits.items() if is_set)
        return values | {"TIME": self.smu.circuit.clock.now(), "STAT": float(status)}

    def _fetch(self) -> str:
        if not self._latest:
            raise CommandError(-230, "Data corrupt or stale")
        self.smu.wait()
        return self._format(self._latest)

    def _format(self, readings: list[dict[str, float]]) -> str:
        names = [name for name in _ELEMENTS if name in self.stored["elements"]]
        values = [reading[name] for reading in readings for name in names]
        if self.stored["format"] != "ASC":
            return "#0" + np.array(values, ">f4").tobytes().decode("latin-1")
        return ",".join(map(reply, values))

    def _stored_readings(self) -> list[dict[str, float]]:
        if not self._buffer:
            raise CommandError(-230, "Data corrupt or stale")
        return self._buffer

    def _statistic(self) -> str:
        table = np.array([[row[name] for name in FUNCTIONS] for row in self._stored_readings()])
        method = {"MEAN": "mean", "SDEV": "std", "MAX": "max", "MIN": "min"}
        results = getattr(table, method[self.stored["statistic"]])(axis=0)
        return ",".join(reply(float(value)) for value in results)
