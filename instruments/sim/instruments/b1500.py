"""The Keysight B1500 and B1505, in their FLEX commands."""

import re

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .mainframe import LETTERS, Module, channels, engineering, fitted_modules, measure
from .scpi import CommandError, ErrorQueue, number
from .smu import SmuChannel, decades, in_steps

_MEDIUM_POWER = in_steps(20_000, 0.5, 2.0, 5.0, 20.0, 40.0, 100.0)
_TENTH_OF_AN_AMPERE = {20.0: 0.1, 40.0: 0.05, 100.0: 0.02}
_KINDS = {
    "B1517A": Module(_MEDIUM_POWER, decades(-9, -1), 1e-13, _TENTH_OF_AN_AMPERE),
    **dict.fromkeys(
        ("B1511A", "B1511B"), Module(_MEDIUM_POWER, decades(-9, -1), 1e-12, _TENTH_OF_AN_AMPERE)
    ),
    "B1510A": Module(
        in_steps(20_000, 2.0, 20.0, 40.0, 100.0, 200.0),
        decades(-9, 0),
        1e-12,
        {20.0: 1.0, 40.0: 0.5, 100.0: 0.125, 200.0: 0.05},
    ),
}
_SLOTS = range(1, 11)
# A B1505's high-current and high-voltage units, which take other commands.
_POWER_MODULES = ("B1512A", "B1513C")


def _on_its_range(volts: float, size: float) -> str:
    """A level as *LRN? prints it: six digits in all, with the point where the range puts it."""
    if size < 1:
        return f"{1000 * volts:+08.3f}E-03"
    return f"{volts:+08.{6 - len(str(int(size)))}f}E+00"


class B1500Simulator:
    """It has SMUs in its first four slots, and in any other that a role names."""

    ENDING = b"\r\n"
    LEFTOVERS = ("FMT 2,0", "AIT 1,2,50", "CN 1", "CN 2")
    overlaps = True

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        self._model = next(iter(roles.values())).number
        self.slots = dict.fromkeys(_SLOTS[:4], "B1517A") | fitted_modules(simulator, roles, _KINDS)
        self._modules = {slot: _KINDS[name] for slot, name in self.slots.items()}
        self.smus = channels(simulator, roles, self._modules, over_range=1.0)
        if self._model == "B1505":
            free = (slot for slot in _SLOTS if slot not in self.smus)
            self.slots |= dict(zip(free, _POWER_MODULES, strict=False))
        self.errors, self._shows_status = ErrorQueue(), True

    def device_clear(self) -> None:
        """On GPIB this is taken to do what *RST does, so that every output's switch opens."""
        self.handle("*RST")

    def handle(self, line: str) -> str | None:
        answer = None
        try:
            for part in filter(None, line.replace(" ", "").split(";")):
                found = re.fullmatch(r"(\*?[A-Z]+\??)(.*)", part)
                if found is None:
                    raise ValueError
                answer = self._act(found[1], *filter(None, found[2].split(",")))
        except CommandError as error:
            self.errors.add(error)
        except ValueError:
            self.errors.add(CommandError(100, "Undefined GPIB command."))
        return answer

    def _smu(self, channel: str) -> SmuChannel:
        if int(channel) not in self.smus:
            raise CommandError(153, "No module for the specified channel.")
        return self.smus[int(channel)]

    def _act(self, command: str, *values: str) -> str | None:
        match command, *values:
            case ["*IDN?"]:
                return f"Agilent Technologies,{self._model}A,0,SIMULATED"
            case ["*OPC?"]:
                return "1"
            case ["UNT?"] | ["UNT?", "0"]:
                return ";".join(f"{self.slots.get(slot, 0)},0" for slot in _SLOTS)
            case ["ERRX?"]:
                code, message = self.errors.take()
                return f'{code:+d},"{message if code else "No Error."}"'
            case ["FMT", form, *_]:
                self._shows_status = form != "2"
            case ["BC"]:
                pass  # The buffer that this clears is the link's.
            case ["*RST" | "CL" | "CN" | "DZ", *numbers]:
                for smu in [*map(self._smu, numbers)] or self.smus.values():
                    self._switch(smu, command)
            case ["DV", channel, code, volts, *more]:
                self._force(channel, int(code), volts, *more[:1])
            case ["TI" | "TV", channel, *_]:
                return self._reading(channel, command[1])
            case ["*LRN?", "0"]:
                closed = [str(slot) for slot, smu in self.smus.items() if smu.settings.on]
                return f"CN{','.join(closed)}" if closed else "CL"
            case ["*LRN?", channel]:
                return self._state(channel)
            case ["AIT", "1", "2", cycles]:
                for smu in self.smus.values():
                    smu.change(nplc=number(1, 100)(cycles))
            case ["WT" | "WM", *timing]:
                # These belong to its own sweeps, which are not simulated.
                for each in timing:
                    number(0, 655.35)(each)
            case ["AAD" | "SSR", channel, "0" | "1"]:
                self._smu(channel)
            case _:
                raise ValueError
        return None

    @staticmethod
    def _switch(smu: SmuChannel, command: str) -> None:
        if command == "DZ":
            smu.change(voltage=0.0)
        elif command != "CN" or not smu.settings.on:
            closed, nplc = command == "CN", smu.settings.nplc
            smu.reset(on=closed, source_range=20.0, current_limit=1e-4, nplc=nplc)

    def _force(self, channel: str, code: int, level: str, limit: str = "") -> None:
        """The code is that of the lowest range that it may use, in tenths of a volt."""
        smu, module = self._smu(channel), self._modules[int(channel)]
        if not smu.settings.on:
            raise CommandError(200, "Channel output switch must be ON.")
        if code and code / 10 not in smu.voltage_ranges:
            raise CommandError(124, "Incorrect range value for this channel.")
        volts = number(-200, 200)(level)
        size = smu.range_that_holds(max(abs(volts), code / 10))
        amperes = abs(number(-1, 1)(limit)) if limit else smu.settings.current_limit
        if not module.least_limit <= amperes <= module.greatest_limit(size):
            raise CommandError(123, "Compliance must be set correctly.")
        smu.change(voltage=volts, source_range=size, current_limit=amperes)

    def _reading(self, channel: str, quantity: str) -> str:
        status, value = measure(self._smu(channel), quantity)
        text = "+199.999E+99" if status == "V" else engineering(value, 6)
        return (
            f"{status}{LETTERS[int(channel) - 1]}{quantity}{text}" if self._shows_status else text
        )

    def _state(self, channel: str) -> str:
        smu = self._smu(channel)
        if not smu.settings.on:
            return f"CL{channel}"
        level = _on_its_range(smu.level, smu.source_range)
        limit = engineering(smu.settings.current_limit, 6)
        return f"DV{channel},{round(10 * smu.source_range)},{level},{limit},0,0"
