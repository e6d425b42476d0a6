"""The SCPI commands that Keithley's 2400 and 2450 series share."""

import math
from collections.abc import Callable

from .scpi import Parser, ScpiInstrument, boolean, choice, number, several
from .smu import SmuChannel, SmuReading

OVERFLOW = 9.9e37
SOURCE, SENSE, OUTPUT = ":SOURce[1]", "[:SENSe[1]]", ":OUTPut[1]"
LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
FUNCTIONS = {"VOLT": "VOLTage[:DC]", "CURR": "CURRent[:DC]", "RES": "RESistance"}
FUNCTION = choice(*FUNCTIONS.values())
OFF_STATES = choice("HIMPedance", "NORMal", "ZERO", "GUARd")
FILTER_TYPES = choice("REPeat", "MOVing")


def values_of(reading: SmuReading) -> dict[str, float]:
    current = math.copysign(OVERFLOW, reading.current) if reading.overflow else reading.current
    return {"VOLT": reading.voltage, "CURR": current, "RES": reading.resistance}


def identity_of(model: str, smu: SmuChannel) -> str:
    return f"KEITHLEY INSTRUMENTS,MODEL {model},SIMULATED-{smu.terminal},gfetlab"


class SmuCommands(ScpiInstrument):
    """Ties commands to the settings of a channel."""

    overlaps = True

    def bind(self, smu: SmuChannel, header: str, parse: Parser, name: str) -> None:
        self.control(
            header, parse, lambda: getattr(smu.settings, name), lambda v: smu.change(**{name: v})
        )

    def bind_range(
        self, smu: SmuChannel, header: str, name: str, fix: Callable[[float], None]
    ) -> None:
        self.control(f"{header}[:UPPer]", number(-1e4, 1e4), lambda: getattr(smu, name), fix)
        self.control(
            f"{header}:AUTO",
            boolean,
            lambda: getattr(smu.settings, name) is None,
            lambda auto: smu.change(**{name: None if auto else getattr(smu, name)}),
        )


class SimulatedSourceMeter(SmuCommands):
    def __init__(self, model: str, smu: SmuChannel) -> None:
        super().__init__(identity_of(model, smu))
        self.smu = smu
        volts, amperes = (1.05 * each[-1] for each in (smu.voltage_ranges, smu.current_ranges))
        self.volts, self.amperes = number(-volts, volts), number(-amperes, amperes)
        self.bind(smu, f"{OUTPUT}[:STATe]", boolean, "on")
        self.bind(smu, f"{SOURCE}:VOLTage{LEVEL}", self._level, "voltage")
        self.bind(smu, f"{SOURCE}:CURRent{LEVEL}", self.amperes, "current")
        self.control(
            f"{SOURCE}:FUNCtion[:MODE]",
            choice("VOLTage", "CURRent"),
            lambda: "VOLT" if smu.settings.sources_voltage else "CURR",
            lambda name: smu.change(sources_voltage=name == "VOLT"),
        )
        self.bind_range(smu, f"{SOURCE}:VOLTage:RANGe", "source_range", smu.fix_source_range)
        self.bind_range(smu, f"{SENSE}:CURRent[:DC]:RANGe", "measure_range", self._fix_range)
        for header, parse, default in (
            (f"{SOURCE}:CURRent:RANGe", self.amperes, 1e-4),
            (f"{SENSE}:VOLTage[:DC]:RANGe", self.volts, 20.0),
            (f"{SENSE}:RESistance:RANGe", number(0, 210e6), 2e5),
        ):
            self.setting(f"{header}[:UPPer]", parse, default)
            self.setting(f"{header}:AUTO", boolean, True)
        for function in FUNCTIONS.values():
            self.bind(smu, f"{SENSE}:{function}:NPLCycles", number(0.01, 10), "nplc")
        self.control(
            ":ROUTe:TERMinals",
            choice("FRONt", "REAR"),
            lambda: "REAR" if smu.settings.rear else "FRON",
            lambda side: smu.change(rear=side == "REAR", on=False),
        )
        self.command(":SYSTem:BEEPer[:IMMediate]", several(number(0, 2e6)), lambda _: None)
        self.setting(":SYSTem:LFRequency", lambda text: int(choice("50", "60")(text)), 50)
        self.setting(":FORMat[:DATA]", choice("ASCii", "REAL", "SREal"), "ASC", "format")

    def _level(self, text: str) -> float:
        return float(self.volts(text))

    def _fix_range(self, amperes: float) -> None:
        self.smu.fix_measure_range(amperes)

    def reset(self) -> None:
        super().reset()
        self.smu.reset()

    def handle(self, line: str) -> str | None:
        # It takes no command while it measures.
        self.smu.wait()
        return super().handle(line)
