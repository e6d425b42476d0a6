"""The part of the Keithley 2600's TSP that drivers use. It is matched, never evaluated."""

import math
import re

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .scpi import CommandError, ErrorQueue, Parser, integer, number
from .smu import SmuChannel

_OVERFLOW = 9.91e37
_RANGES = (0.2, 2.0, 20.0, 200.0), (*(10.0**power for power in range(-9, 1)), 1.5)
_STATEMENT = re.compile(
    r"\s*(?:print\((?P<printed>(?:[^()]|\(\))*)\)|(?P<target>[\w.]+)\s*=\s*(?P<value>[\w.+-]+)"
    r"|(?P<call>[\w.]+\(\)))[\s;]*"
)
_CONSTANTS = {
    **dict.fromkeys(("OUTPUT_OFF", "OUTPUT_DCAMPS", "OUTPUT_NORMAL", "AUTORANGE_OFF"), "0"),
    **dict.fromkeys(("OUTPUT_ON", "OUTPUT_DCVOLTS", "OUTPUT_ZERO", "AUTORANGE_ON"), "1"),
    "OUTPUT_HIGH_Z": "2",
}


def _switch(text: str) -> bool:
    return bool(integer(0, 1)(text))


# Attribute: (the channel's setting, its parser).
_SETTINGS: dict[str, tuple[str, Parser]] = {
    "source.output": ("on", _switch),
    "source.func": ("sources_voltage", _switch),
    "source.levelv": ("voltage", number(-202, 202)),
    "source.leveli": ("current", number(-1.515, 1.515)),
    "source.limiti": ("current_limit", number(1e-10, 1.5)),
    "source.limitv": ("voltage_limit", number(0.02, 200)),
    "measure.nplc": ("nplc", number(0.001, 25)),
}
_RANGE_NAMES = {"source.rangev": "source_range", "measure.rangei": "measure_range"}
_AUTO_NAMES = {"source.autorangev": "source_range", "measure.autorangei": "measure_range"}
# Checked and read back, but without an effect on the simulated circuit.
_STORED: dict[str, Parser] = {
    "source.offmode": integer(0, 2),
    "source.rangei": number(-1.5, 1.5),
    "source.autorangei": _switch,
    "measure.rangev": number(-200, 200),
    "measure.autorangev": _switch,
    "measure.filter.enable": _switch,
    "measure.rel.enablei": _switch,
    "sense": integer(0, 1),
}


def _runtime_error(name: str) -> CommandError:
    return CommandError(-286, f"TSP Runtime error: {name[:60]} is a nil value")


class _Channel:
    def __init__(self, smu: SmuChannel) -> None:
        self.smu = smu
        self.stored: dict[str, float] = dict.fromkeys(_STORED, 0)
        self.condition = 0

    def assign(self, attribute: str, text: str) -> None:
        text = _CONSTANTS.get(re.sub(r"^smu[ab]\.", "", text), text)
        if attribute in _SETTINGS:
            name, parse = _SETTINGS[attribute]
            self.smu.change(**{name: parse(text)})
        elif attribute in _RANGE_NAMES:
            getattr(self.smu, f"fix_{_RANGE_NAMES[attribute]}")(number(-202, 202)(text))
        elif attribute in _AUTO_NAMES:
            name = _AUTO_NAMES[attribute]
            self.smu.change(**{name: None if _switch(text) else getattr(self.smu, name)})
        elif attribute in _STORED:
            self.stored[attribute] = _STORED[attribute](text)
        else:
            raise _runtime_error(attribute)

    def evaluate(self, attribute: str) -> list[float | str]:
        if attribute in _SETTINGS:
            return [getattr(self.smu.settings, _SETTINGS[attribute][0])]
        if attribute in _RANGE_NAMES:
            return [getattr(self.smu, _RANGE_NAMES[attribute])]
        if attribute in _AUTO_NAMES:
            return [getattr(self.smu.settings, _AUTO_NAMES[attribute]) is None]
        if attribute in self.stored:
            return [self.stored[attribute]]
        if attribute == "source.compliance":
            return ["true" if self.condition else "false"]
        if attribute == "reset()":
            self.smu.reset()
            return []
        if match := re.fullmatch(r"measure\.(i|v|r|iv)\(\)", attribute):
            reading = self.smu.read()
            self.condition = reading.compliance << self.smu.settings.sources_voltage
            current = math.copysign(_OVERFLOW, reading.current) if reading.overflow else None
            values = {"i": current or reading.current, "v": reading.voltage}
            return [values.get(letter, reading.resistance) for letter in match[1]]
        raise _runtime_error(attribute)


class Keithley2600Simulator:
    """A 2636B."""

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        circuit, rng = simulator.circuit, simulator.rng()
        terminals = {table.outlet[1]: role for role, table in roles.items()}
        self.errors = ErrorQueue()
        self._channels = {
            f"smu{letter}": _Channel(SmuChannel(circuit, terminals.get(letter), rng, *_RANGES))
            for letter in "ab"
        }

    def handle(self, line: str) -> str | None:
        if line.upper() == "*IDN?":
            return "Keithley Instruments Inc., Model 2636B, SIMULATED, gfetlab"
        if line.upper() == "*OPC?":
            return "1"
        line = {"*RST": "reset()", "*CLS": "errorqueue.clear()"}.get(line.upper(), line)
        printed = []
        try:
            for statement in self._statements(line):
                if statement["target"]:
                    channel, attribute = self._split(statement["target"])
                    channel.assign(attribute, statement["value"])
                elif statement["call"]:
                    self._evaluate(statement["call"])
                else:
                    items = statement["printed"].split(",")
                    values = [value for item in items for value in self._evaluate(item.strip())]
                    printed.append(
                        "\t".join(v if isinstance(v, str) else f"{v:.5e}" for v in values)
                    )
        except CommandError as error:
            self.errors.add(error)
        return "\n".join(printed) if printed else None

    @staticmethod
    def _statements(line: str) -> list[re.Match[str]]:
        """A line is compiled as a whole: after a syntax error, none of it runs."""
        statements, position = [], 0
        while position < len(line):
            statement = _STATEMENT.match(line, position)
            if statement is None:
                raise CommandError(-285, "TSP Syntax error")
            statements.append(statement)
            position = statement.end()
        return statements

    def _split(self, name: str) -> tuple[_Channel, str]:
        smu, _, attribute = name.partition(".")
        if smu not in self._channels:
            raise _runtime_error(name)
        return self._channels[smu], attribute

    def _evaluate(self, name: str) -> list[float | str]:
        if match := re.fullmatch(r"status\.measurement\.instrument\.(smu[ab])\.condition", name):
            return [self._channels[match[1]].condition]
        match name:
            case "errorqueue.next()":
                return [*self.errors.take(), 0, 0]
            case "errorqueue.count":
                return [len(self.errors.entries)]
            case "errorqueue.clear()":
                self.errors.entries.clear()
                return []
            case "reset()":
                for channel in self._channels.values():
                    channel.smu.reset()
                return []
        channel, attribute = self._split(name)
        return channel.evaluate(attribute)
