"""The Keithley 2450, 2460, 2461 and 2470, in SCPI or in TSP."""

import math
from functools import partial

import numpy as np

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .keithley_2400 import Keithley2400Simulator
from .scpi import CommandError, boolean, choice, integer, number, reply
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
    identity_of,
    values_of,
)
from .tsp import TspInstrument, one_of, within

_HIGH_CURRENT = (
    {0.2: 5e-6, 2.0: 5e-5, 7.0: 2.5e-4, 10.0: 2.5e-4, 20.0: 5e-4, 100.0: 2.5e-3},
    decades(-6, 0, 4.0, 5.0, 7.0),
)
# The ranges of voltage and of current.
_MODELS = {
    "2450": (in_steps(40_000, 0.02, 0.2, 2.0, 20.0, 200.0), decades(-8, 0)),
    "2460": _HIGH_CURRENT,
    "2461": _HIGH_CURRENT,
    "2470": (in_steps(40_000, 0.2, 2.0, 20.0, 200.0) | {1000.0: 0.05}, decades(-8, 0)),
}
_PROTECTIONS = (2, 5, 10, *range(20, 181, 20), 200, 300, 400, 500)
_ELEMENT = choice("READing", "SOURce")


class ScpiSimulator(SimulatedSourceMeter):
    LEFTOVERS = (
        *(":SENS:CURR:UNIT OHM", ":SENS:FUNC 'RES'", ":FORM:DATA REAL", ":SENS:CURR:RSEN ON"),
        *(":CALC:CURR:MATH:STAT ON", ":SENS:CURR:REL 3e-6;REL:STAT ON", ":SENS:CURR:AVER ON"),
        *(":SOUR:VOLT:READ:BACK OFF", ":SENS:CURR:RANG 1e-6", ":SOUR:VOLT 0.15", ":SOUR:FUNC CURR"),
    )

    def __init__(self, model: str, smu: SmuChannel) -> None:
        super().__init__(model, smu)
        self._tripped = False
        current = f"{SENSE}:CURRent[:DC]"
        protections = choice("NONE", *(f"PROT{volts}" for volts in _PROTECTIONS))
        for header, parse, name in (
            (
                f"{SOURCE}:VOLTage:ILIMit[:LEVel]",
                number(1e-9, 1.05 * smu.current_ranges[-1]),
                "current_limit",
            ),
            (f"{SOURCE}:CURRent:VLIMit[:LEVel]", self.volts, "voltage_limit"),
            (
                f"{SOURCE}:VOLTage:PROTection[:LEVel]",
                lambda t: float(protections(t)[4:] or math.inf),
                "protection",
            ),
            (f"{current}:RELative", self.amperes, "offset"),
        ):
            self.bind(smu, header, parse, name)
        self.action("*LANG?", lambda: "SCPI")
        self.action(f"{SOURCE}:VOLTage:ILIMit[:LEVel]:TRIPped?", lambda: self._tripped)
        self.action(f"{OUTPUT}:INTerlock:TRIPped?", lambda: smu.interlock_is_closed)
        self.setting(f"{SENSE}:FUNCtion[:ON]", FUNCTION, "CURR", "function")
        self.action(f"{SENSE}:FUNCtion[:ON]?", self._function)
        self.setting(f"{SENSE}:COUNt", integer(1, 300_000), 1)
        self.setting(f"{current}:UNIT", choice("AMP", "OHM", "WATT"), "AMP", "unit")
        self.setting(":CALCulate[1]:CURRent[:DC]:MATH:STATe", boolean, False, "math")
        self.register(":READ?", self._read)
        self.register(":MEASure?", self._read)
        self.register(":FETCh?", self._fetch)
        self.register(":TRACe:TRIGger", lambda _buffer: smu.start())
        self.register(":TRACe:CLEar", lambda _buffer: None)
        for name, function in FUNCTIONS.items():
            self.register(f":MEASure:{function}?", partial(self._read, function=name))
            for key in ("RSENse", "RELative:STATe", "AVERage[:STATe]"):
                self.setting(f"{SENSE}:{function}:{key}", boolean, False)
            self.setting(f"{SENSE}:{function}:AVERage:TCONtrol", FILTER_TYPES, "REP")
            self.setting(f"{SENSE}:{function}:AVERage:COUNt", integer(1, 100), 10)
            self.setting(f"{SENSE}:{function}:AZERo[:STATe]", boolean, True)
        self.bind(smu, f"{current}:RSENse", boolean, "four_wire")
        self.bind(smu, f"{current}:RELative:STATe", boolean, "relative")
        self.bind(smu, f"{current}:AVERage[:STATe]", boolean, "averaging")
        for function in ("VOLTage", "CURRent"):
            self.setting(f"{OUTPUT}:{function}:SMODe", OFF_STATES, "NORM")
            self.setting(f"{SOURCE}:{function}:DELay", number(0, 1e4), 0.0)
            self.setting(f"{SOURCE}:{function}:DELay:AUTO", boolean, True)
            self.setting(f"{SOURCE}:{function}:READ:BACK", boolean, True, f"{function} read back")

    def _function(self) -> str:
        name = self.stored["function"]
        return '"RES"' if name == "RES" else f'"{name}:DC"'

    def _read(self, argument: str, function: str = "") -> str:
        self.stored["function"] = function or self.stored["function"]
        self.smu.start()
        return self._fetch(argument)

    def _shown(self, reading: SmuReading) -> float:
        value = values_of(reading)[function := self.stored["function"]]
        if function == "CURR":
            by_unit = {"AMP": value, "OHM": reading.resistance, "WATT": value * reading.voltage}
            value = by_unit[self.stored["unit"]] * (100 if self.stored["math"] else 1)
        return value

    def _fetch(self, argument: str) -> str:
        buffer, *elements = (each.strip() for each in argument.split(","))
        if buffer.strip("'\"") not in ("", "defbuffer1"):
            raise CommandError(-224, "Illegal parameter value")
        reading = self.smu.fetch()
        self._tripped = reading.compliance
        source = reading.voltage if self.stored["VOLTage read back"] else self.smu.settings.voltage
        known = {"READ": self._shown(reading), "SOUR": source}
        values = [known[_ELEMENT(each)] for each in elements or ["READ"]]
        if self.stored["format"] != "ASC":
            return "#0" + np.array(values, "<f8").tobytes().decode("latin-1")
        return ",".join(map(reply, values))


_SWITCH = {"smu.OFF": False, "smu.ON": True}
_SOURCES = {"smu.FUNC_DC_VOLTAGE": True, "smu.FUNC_DC_CURRENT": False}


class TspSimulator(TspInstrument):
    LEFTOVERS = (
        *("localnode.prompts = localnode.ENABLE", "format.asciiprecision = 2"),
        *("smu.measure.unit = smu.UNIT_OHM", "smu.measure.sense = smu.SENSE_4WIRE"),
        *(
            "smu.measure.rel.level = 3e-6 smu.measure.rel.enable = smu.ON",
            "smu.measure.range = 1e-6",
        ),
    )

    def __init__(self, model: str, smu: SmuChannel) -> None:
        super().__init__(identity_of(model, smu))
        self.smu, self._tripped = smu, False
        volts, amperes = (1.05 * each[-1] for each in (smu.voltage_ranges, smu.current_ranges))
        meanings: dict[str, tuple[str, dict[str, object]]] = {
            "source.output": ("on", {**_SWITCH}),
            "source.func": ("sources_voltage", {**_SOURCES}),
            "source.protect.level": ("protection", {f"smu.PROTECT_{v}V": v for v in _PROTECTIONS}),
            "measure.rel.enable": ("relative", {**_SWITCH}),
            "measure.sense": ("four_wire", {"smu.SENSE_2WIRE": False, "smu.SENSE_4WIRE": True}),
            "measure.terminals": (
                "rear",
                {"smu.TERMINALS_FRONT": False, "smu.TERMINALS_REAR": True},
            ),
        }
        words = ["smu.UNIT_AMP", "smu.UNIT_OHM", "localnode.ENABLE", "localnode.DISABLE"]
        for name, (key, meaning) in meanings.items():
            self.bind(smu, f"smu.{name}", key, meaning)
            words += meaning
        self.values |= {word: word for word in (*words, "defbuffer1", "eventlog.SEV_ERROR")}
        self.bind(smu, "smu.source.level", "voltage", within(-volts, volts))
        self.bind(smu, "smu.source.ilimit.level", "current_limit", within(1e-9, amperes))
        self.bind(smu, "smu.measure.nplc", "nplc", within(0.01, 10))
        self.bind(smu, "smu.measure.rel.level", "offset", within(-amperes, amperes))
        for side in ("source", "measure"):
            names = f"smu.{side}.range", f"smu.{side}.autorange"
            self.bind_range(smu, *names, f"{side}_range", _SWITCH)
        known = one_of({word: word for word in words})
        self.stored("smu.measure.func", known, "smu.FUNC_DC_CURRENT")
        self.stored("smu.measure.unit", known, "smu.UNIT_AMP")
        self.stored("smu.source.readback", known, "smu.ON")
        self.stored("localnode.showevents", within(0, 7), 0)
        self.getters |= {
            "defbuffer1.readings[1]": self._shown,
            "defbuffer1.sourcevalues[1]": lambda: smu.fetch().voltage,
            "smu.source.ilimit.tripped": lambda: _word(self._tripped),
            "smu.interlock.tripped": lambda: _word(smu.interlock_is_closed),
        }
        self.functions |= {
            "smu.measure.read": self._read,
            "eventlog.getcount": lambda _kind=None: [len(self.errors.entries)],
            "defbuffer1.clear": lambda: None,
            "trigger.model.abort": lambda: None,
            "eventlog.next": lambda _kind: [*self.errors.take(), 0, 0, 0, 0],
        }

    def _read(self, buffer: str | None = None) -> list[float] | None:
        """A reading into a buffer leaves the link free until somebody asks for it."""
        self._tripped = self.smu.start().compliance
        return None if buffer else [self._shown()]

    def _shown(self) -> float:
        ohms = self.values["smu.measure.unit"] == "smu.UNIT_OHM"
        return values_of(self.smu.fetch())["RES" if ohms else "CURR"]

    def common(self, line: str) -> str | None:
        return "TSP" if line == "*LANG?" else super().common(line)

    def reset(self, prefix: str = "") -> None:
        super().reset(prefix)
        self.smu.reset()


def _word(on: bool) -> str:
    return "smu.ON" if on else "smu.OFF"


def _emulating_a_2400(simulator: Simulator, roles: Roles) -> Keithley2400Simulator:
    ((terminal, table),) = roles.items()
    emulated = {terminal: table.model_copy(update={"model": "2450"})}
    instrument = Keithley2400Simulator(simulator, emulated, ranges_of="2400")
    instrument.action("*LANG?", lambda: "SCPI2400")
    return instrument


def start(simulator: Simulator, roles: Roles) -> SimulatedSourceMeter | TspSimulator:
    ((terminal, table),) = roles.items()
    command_set = simulator.circuit.lines[terminal].truth.command_set
    if command_set == "scpi2400":
        return _emulating_a_2400(simulator, roles)
    smu = SmuChannel(simulator, terminal, *_MODELS[table.number])
    kind = TspSimulator if command_set == "tsp" else ScpiSimulator
    return kind(table.model or table.number, smu)
