"""A Keysight B2902: two channels, in SCPI."""

import re
from functools import partial

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .scpi import CommandError, boolean, choice, number, reply, several
from .smu import SmuChannel, decades, in_steps
from .source_meter import FUNCTION, FUNCTIONS, LEVEL, SmuCommands, values_of

_ELEMENTS = ("VOLT", "CURR", "RES")
# What it sources to measure a resistance by itself, in A; assumed.
_OHMS_CURRENT = 1e-5


class B2900Simulator(SmuCommands):
    LEFTOVERS = (
        ":FORM:ELEM:SENS RES",
        *(
            f":{each}".format(n)
            for n in (1, 2)
            for each in (
                "SENS{}:REM ON",
                "OUTP{}:PROT ON",
                "SOUR{}:FUNC:MODE CURR",
                "SOUR{}:VOLT 0.15",
                "SENS{}:CURR:RANG 1e-7",
                "OUTP{}:OFF:AUTO ON",
                "OUTP{}:LOW FLO",
                "SENS{}:RES:MODE AUTO",
                "SENS{}:CURR:RANG:AUTO:LLIM 0.1",
            )
        ),
    )

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        role, table = next(iter(roles.items()))
        super().__init__(f"Keysight Technologies,{table.number}A,SIMULATED-{role},gfetlab")
        terminals = {table.outlet[1]: role for role, table in roles.items()}
        ranges = in_steps(200_000, 0.2, 2.0, 20.0, 200.0), decades(-7, 0, 1.5, 3.0)
        self.channels = {n: SmuChannel(simulator, terminals.get(n), *ranges) for n in (1, 2)}
        self._tripped = dict.fromkeys(self.channels, False)
        self.setting(":FORMat[:DATA]", choice("ASCii"), "ASC")
        elements = several(choice("VOLTage", "CURRent", "RESistance"))
        self.setting(":FORMat:ELEMents:SENSe", elements, _ELEMENTS, "elements")
        self.register(":ABORt[:ALL]", lambda _channels: None)
        self.register(":MEASure?", lambda channel: self._measure(self.stored["elements"], channel))
        for name, function in FUNCTIONS.items():
            self.register(f":MEASure:{function}?", partial(self._measure, [name]))
        for n, smu in self.channels.items():
            self._add_channel(n, smu)

    def _add_channel(self, n: int, smu: SmuChannel) -> None:
        suffix = "[1]" if n == 1 else str(n)
        source, sense, output = (f":{word}{suffix}" for word in ("SOURce", "SENSe", "OUTPut"))
        self.bind(smu, f"{output}[:STATe]", boolean, "on")
        self.bind(smu, f"{source}:VOLTage{LEVEL}", number(-210, 210), "voltage")
        self.bind(
            smu, f"{sense}:CURRent[:DC]:PROTection[:LEVel]", number(1e-9, 3.03), "current_limit"
        )
        self.bind(smu, f"{sense}:CURRent[:DC]:NPLCycles", number(4e-4, 100), "nplc")
        self.bind(smu, f"{source}:CURRent{LEVEL}", number(-3.03, 3.03), "current")
        self.bind(smu, f"{sense}:VOLTage[:DC]:PROTection[:LEVel]", number(0, 210), "voltage_limit")
        self.bind(smu, f"{sense}:CURRent[:DC]:RANGe:AUTO:LLIMit", number(1e-7, 3), "lowest_range")
        self.setting(f"{sense}:RESistance:MODE", choice("MANual", "AUTO"), "MAN", f"ohms {n}")
        self.command(f"{output}:LOW", choice("FLOat", "GROund"), partial(self._set_low, smu))
        self.bind(smu, f"{sense}:REMote", boolean, "four_wire")
        self.bind_range(smu, f"{source}:VOLTage:RANGe", "source_range", smu.fix_source_range)
        self.bind_range(smu, f"{sense}:CURRent[:DC]:RANGe", "measure_range", smu.fix_measure_range)
        self.control(
            f"{source}:FUNCtion:MODE",
            choice("VOLTage", "CURRent"),
            lambda: "VOLT" if smu.settings.sources_voltage else "CURR",
            lambda name: smu.change(sources_voltage=name == "VOLT"),
        )
        self.action(f"{sense}:CURRent[:DC]:PROTection:TRIPped?", lambda: self._tripped[n])
        self.command(f"{sense}:FUNCtion[:ON]", several(FUNCTION), lambda _: None)
        self.setting(f"{source}:FUNCtion[:SHAPe]", choice("DC"), "DC")
        self.setting(f"{source}:VOLTage:MODE", choice("FIXed"), "FIX")
        self.setting(f"{output}:OFF:MODE", choice("ZERO", "HIZ", "NORMal"), "NORM")
        for header, name, default in (
            ("ON:AUTO", "on", True),
            ("OFF:AUTO", "off", False),
            ("PROTection[:STATe]", "drops", False),
        ):
            self.setting(f"{output}:{header}", boolean, default, f"{name} {n}")

    @staticmethod
    def _set_low(smu: SmuChannel, state: str) -> None:
        if smu.settings.on:
            raise CommandError(-221, "Settings conflict")
        smu.change(cut_off=state == "FLO")

    def reset(self) -> None:
        super().reset()
        for smu in self.channels.values():
            smu.reset(current_limit=1e-4)

    def _measure(self, elements: list[str], channel: str) -> str:
        if not (found := re.fullmatch(r"(?:\(@([12])\))?", channel)):
            raise CommandError(-224, "Illegal parameter value")
        smu = self.channels[n := int(found[1] or 1)]
        if self.stored[f"on {n}"]:
            smu.change(on=True)
        if not smu.settings.on:
            raise CommandError(-221, "Settings conflict")
        if self.stored[f"ohms {n}"] == "AUTO":
            smu.change(sources_voltage=False, current=_OHMS_CURRENT)
        reading = smu.read()
        self._tripped[n] = reading.compliance
        if self.stored[f"off {n}"] or (reading.compliance and self.stored[f"drops {n}"]):
            smu.change(on=False)
        return ",".join(reply(values_of(reading)[name]) for name in _ELEMENTS if name in elements)
