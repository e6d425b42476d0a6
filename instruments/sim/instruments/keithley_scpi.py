"""The command sets of the Keithley 2400 and 2450."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .scpi import CommandError, Parser, ScpiInstrument, boolean, choice, integer, number, reply
from .smu import SmuChannel, SmuReading

_OVERFLOW, _ABSENT = 9.9e37, 9.91e37
_SOURCE, _SENSE, _OUTPUT = ":SOURce[1]", "[:SENSe[1]]", ":OUTPut[1]"
_LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
_FUNCTIONS = {"VOLT": "VOLTage[:DC]", "CURR": "CURRent[:DC]", "RES": "RESistance"}
_VOLTS, _AMPERES = number(-210, 210), number(-1.05, 1.05)
_FUNCTION = choice(*_FUNCTIONS.values())
_OFF_STATES = choice("HIMPedance", "NORMal", "ZERO", "GUARd")
_FILTER_TYPES = choice("REPeat", "MOVing")


def _several(parse: Parser) -> Parser:
    return lambda text: [parse(item.strip()) for item in text.split(",")]


def _values(reading: SmuReading) -> dict[str, float]:
    current = math.copysign(_OVERFLOW, reading.current) if reading.overflow else reading.current
    return {"VOLT": reading.voltage, "CURR": current, "RES": reading.resistance}


class _SourceMeter(ScpiInstrument):
    """The commands that the two models share."""

    def __init__(self, model: str, smu: SmuChannel) -> None:
        super().__init__(f"KEITHLEY INSTRUMENTS,MODEL {model},SIMULATED,gfetlab")
        self.smu = smu
        self._bind(f"{_OUTPUT}[:STATe]", boolean, "on")
        self._bind(f"{_SOURCE}:VOLTage{_LEVEL}", _VOLTS, "voltage")
        self._bind(f"{_SOURCE}:CURRent{_LEVEL}", _AMPERES, "current")
        self.control(
            f"{_SOURCE}:FUNCtion[:MODE]",
            choice("VOLTage", "CURRent"),
            lambda: "VOLT" if smu.settings.sources_voltage else "CURR",
            lambda name: smu.change(sources_voltage=name == "VOLT"),
        )
        self._range(f"{_SOURCE}:VOLTage:RANGe", _VOLTS, "source_range", smu.fix_source_range)
        self._range(
            f"{_SENSE}:CURRent[:DC]:RANGe", _AMPERES, "measure_range", smu.fix_measure_range
        )
        for header, parse, default in (
            (f"{_SOURCE}:CURRent:RANGe", _AMPERES, 1e-4),
            (f"{_SENSE}:VOLTage[:DC]:RANGe", _VOLTS, 20.0),
            (f"{_SENSE}:RESistance:RANGe", number(0, 210e6), 2e5),
        ):
            self.setting(f"{header}[:UPPer]", parse, default)
            self.setting(f"{header}:AUTO", boolean, True)
        for function in _FUNCTIONS.values():
            self._bind(f"{_SENSE}:{function}:NPLCycles", number(0.01, 10), "nplc")
        self.setting(":ROUTe:TERMinals", choice("FRONt", "REAR"), "FRON")
        self.command(":SYSTem:BEEPer[:IMMediate]", _several(number(0, 2e6)), lambda _: None)

    def _bind(self, header: str, parse: Parser, name: str) -> None:
        self.control(
            header,
            parse,
            lambda: getattr(self.smu.settings, name),
            lambda value: self.smu.change(**{name: value}),
        )

    def _range(self, header: str, parse: Parser, name: str, fix: Callable[[float], None]) -> None:
        self.control(f"{header}[:UPPer]", parse, lambda: getattr(self.smu, name), fix)
        self.control(
            f"{header}:AUTO",
            boolean,
            lambda: getattr(self.smu.settings, name) is None,
            lambda auto: self.smu.change(**{name: None if auto else getattr(self.smu, name)}),
        )

    def reset(self) -> None:
        super().reset()
        self.smu.reset()


class Keithley2400Simulator(_SourceMeter):
    _ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        ranges = (0.2, 2.0, 20.0, 200.0), (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
        smu = SmuChannel(
            simulator.circuit,
            next(iter(roles)),
            simulator.rng(),
            *ranges,
            range_limits_current=True,
        )
        super().__init__("2400", smu)
        self._functions = {"CURR"}
        self._buffer: list[dict[str, float]] = []
        self._bind(f"{_SENSE}:CURRent[:DC]:PROTection[:LEVel]", self._limit, "current_limit")
        self._bind(f"{_SENSE}:VOLTage[:DC]:PROTection[:LEVel]", number(2e-4, 210), "voltage_limit")
        self.command(f"{_SENSE}:FUNCtion[:ON]", _several(_FUNCTION), self._functions.update)
        self.action(f"{_SENSE}:FUNCtion[:ON]:ALL", lambda: self._functions.update(_FUNCTIONS))
        self.action(f"{_SENSE}:FUNCtion:OFF:ALL", self._functions.clear)
        elements = _several(choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus"))
        self.setting(":FORMat:ELEMents[:SENSe[1]]", elements, self._ELEMENTS, "elements")
        self.action(":READ?", lambda: self._format(self._trigger()))
        for name, function in _FUNCTIONS.items():
            self.action(f":MEASure:{function}?", partial(self._measure, name))
        self._add_buffer()
        self._add_stored_settings()

    @staticmethod
    def _limit(text: str) -> float:
        return max(abs(float(_AMPERES(text))), 1e-9)

    def _add_buffer(self) -> None:
        self.setting(":ARM[:SEQuence[1]][:LAYer[1]]:COUNt", integer(1, 2500), 1, "arms")
        self.setting(":TRIGger[:SEQuence[1]]:COUNt", integer(1, 2500), 1, "triggers")
        self.setting(":TRACe:POINts", integer(1, 2500), 100, "points")
        self.setting(":TRACe:FEED:CONTrol", choice("NEXT", "NEVer"), "NEV", "feed")
        self.action(":INITiate[:IMMediate]", self._trigger)
        self.action(":TRACe:CLEar", self._buffer.clear)
        self.action(":TRACe:DATA?", lambda: self._format(self._stored_readings()))
        self.action("*STB?", lambda: 65 * (len(self._buffer) >= self.stored["points"]))
        statistics = choice("MEAN", "SDEViation", "MAXimum", "MINimum")
        self.setting(":CALCulate3:FORMat", statistics, "MEAN", "statistic")
        self.action(":CALCulate3:DATA?", self._statistic)

    def _add_stored_settings(self) -> None:
        """Checked and read back, but without an effect on the simulated circuit."""
        for header, parse, default in (
            (f"{_SOURCE}:VOLTage:MODE", choice("FIXed"), "FIX"),
            (f"{_SOURCE}:DELay", number(0, 999.9999), 0.0),
            (f"{_SOURCE}:DELay:AUTO", boolean, True),
            (f"{_SOURCE}:CLEar:AUTO", boolean, False),
            (f"{_OUTPUT}:SMODe", _OFF_STATES, "NORM"),
            (f"{_SENSE}:RESistance:MODE", choice("MANual", "AUTO"), "MAN"),
            (f"{_SENSE}:AVERage[:STATe]", boolean, False),
            (f"{_SENSE}:AVERage:TCONtrol", _FILTER_TYPES, "REP"),
            (f"{_SENSE}:AVERage:COUNt", integer(1, 100), 10),
            (":SYSTem:AZERo[:STATe]", lambda text: text.upper() != "ONCE" and boolean(text), True),
            (":SYSTem:RSENse", boolean, False),
            (":SYSTem:LFRequency", lambda text: int(choice("50", "60")(text)), 50),
            (":SYSTem:LFRequency:AUTO", boolean, True),
            (":DISPlay:ENABle", boolean, True),
            (":ARM[:SEQuence[1]][:LAYer[1]]:SOURce", choice("IMMediate"), "IMM"),
            (":TRIGger[:SEQuence[1]]:SOURce", choice("IMMediate"), "IMM"),
            (":TRIGger[:SEQuence[1]]:DELay", number(0, 999.9999), 0.0),
            (":TRACe:FEED", choice("SENSe[1]"), "SENS"),
            (":FORMat[:DATA]", choice("ASCii"), "ASC"),
            (":STATus:MEASurement:ENABle", integer(0, 65535), 0),
            ("*SRE", integer(0, 255), 0),
        ):
            self.setting(header, parse, default)

    def reset(self) -> None:
        super().reset()
        self._functions.clear()
        self._functions.add("CURR")

    def _measure(self, function: str) -> str:
        self._functions.add(function)
        self.smu.change(on=True)
        return self._format([self._read()])

    def _read(self) -> dict[str, float]:
        if not self.smu.settings.on:
            raise CommandError(803, "Not permitted with OUTPUT off")
        reading = self.smu.read()
        shown = self._functions | {"VOLT" if self.smu.settings.sources_voltage else "CURR"}
        values = {name: v if name in shown else _ABSENT for name, v in _values(reading).items()}
        status = reading.overflow | reading.compliance << 3 | reading.range_compliance << 16
        # Bit 2 says that the front terminals are in use.
        return values | {"TIME": self.smu.circuit.clock.now(), "STAT": float(status | 1 << 2)}

    def _trigger(self) -> list[dict[str, float]]:
        count = self.stored["arms"] * self.stored["triggers"]
        if count > 2500:
            raise CommandError(-221, "Settings conflict")
        readings = [self._read() for _ in range(count)]
        if self.stored["feed"] == "NEXT":
            self._buffer.extend(readings[: max(self.stored["points"] - len(self._buffer), 0)])
        return readings

    def _format(self, readings: list[dict[str, float]]) -> str:
        names = [name for name in self._ELEMENTS if name in self.stored["elements"]]
        return ",".join(reply(reading[name]) for reading in readings for name in names)

    def _stored_readings(self) -> list[dict[str, float]]:
        if not self._buffer:
            raise CommandError(-230, "Data corrupt or stale")
        return self._buffer

    def _statistic(self) -> str:
        table = np.array([[row[name] for name in _FUNCTIONS] for row in self._stored_readings()])
        method = {"MEAN": "mean", "SDEV": "std", "MAX": "max", "MIN": "min"}
        results = getattr(table, method[self.stored["statistic"]])(axis=0)
        return ",".join(reply(float(value)) for value in results)


class Keithley2450Simulator(_SourceMeter):
    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        ranges = (0.02, 0.2, 2.0, 20.0, 200.0), tuple(10.0**power for power in range(-8, 1))
        super().__init__(
            "2450", SmuChannel(simulator.circuit, next(iter(roles)), simulator.rng(), *ranges)
        )
        self._tripped = False
        self.action("*LANG?", lambda: "SCPI")
        self._bind(f"{_SOURCE}:VOLTage:ILIMit[:LEVel]", number(1e-9, 1.05), "current_limit")
        self._bind(f"{_SOURCE}:CURRent:VLIMit[:LEVel]", number(0.02, 210), "voltage_limit")
        self.action(f"{_SOURCE}:VOLTage:ILIMit[:LEVel]:TRIPped?", lambda: self._tripped)
        self.setting(f"{_SENSE}:FUNCtion[:ON]", _FUNCTION, "CURR", "function")
        self.action(":READ?", lambda: self._read(self.stored["function"]))
        for name, function in _FUNCTIONS.items():
            self.action(f":MEASure:{function}?", partial(self._read, name))
            self.setting(f"{_SENSE}:{function}:RSENse", boolean, False)
            self.setting(f"{_SENSE}:{function}:RELative:STATe", boolean, False)
            self.setting(f"{_SENSE}:{function}:AVERage[:STATe]", boolean, False)
            self.setting(f"{_SENSE}:{function}:AVERage:TCONtrol", _FILTER_TYPES, "REP")
            self.setting(f"{_SENSE}:{function}:AVERage:COUNt", integer(1, 100), 10)
        for function in ("VOLTage", "CURRent"):
            self.setting(f"{_OUTPUT}:{function}:SMODe", _OFF_STATES, "NORM")
            self.setting(f"{_SOURCE}:{function}:DELay", number(0, 1e4), 0.0)
            self.setting(f"{_SOURCE}:{function}:DELay:AUTO", boolean, True)
            self.setting(f"{_SOURCE}:{function}:READ:BACK", boolean, True)

    def _read(self, function: str) -> float:
        self.stored["function"] = function
        reading = self.smu.read()
        self._tripped = reading.compliance
        return _values(reading)[function]
