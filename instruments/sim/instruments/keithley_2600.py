"""The Keithley 2600 series: one or two channels, in TSP."""

import math
from functools import partial

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .smu import SmuChannel, SmuReading, decades, in_steps
from .tsp import TspInstrument, within

_OVERFLOW = 9.91e37
_VOLTAGE_LIMITED, _CURRENT_LIMITED = 1 << 0, 1 << 1
_SWITCH = {0: False, 1: True}
_OVER_RANGE = 1.01
_LOW, _HIGH = {0.1: 5e-6, 1.0: 5e-5}, in_steps(40_000, 0.2, 2.0, 20.0, 200.0)
# The ranges of voltage and of current.
_MODELS = {
    **dict.fromkeys(
        ("2601", "2602", "2604"), (_LOW | {6.0: 5e-5, 40.0: 5e-4}, decades(-7, 0, 3.0))
    ),
    "2606": (_LOW | {6.0: 5e-5, 20.0: 5e-4}, decades(-7, 0, 3.0)),
    **dict.fromkeys(("2611", "2612", "2614"), (_HIGH, decades(-7, 0, 1.5))),
    **dict.fromkeys(("2634", "2635", "2636"), (_HIGH, decades(-10, 0, 1.5))),
    "2651": (_LOW | dict.fromkeys((10.0, 20.0, 40.0), 5e-4), decades(-8, 1, 20.0)),
    "2657": ({200.0: 5e-3, 500.0: 0.01, 1500.0: 0.04, 3000.0: 0.08}, decades(-10, -2, 0.12)),
}
_CONSTANTS = {
    **dict.fromkeys(("OUTPUT_OFF", "OUTPUT_DCAMPS", "OUTPUT_NORMAL", "AUTORANGE_OFF"), 0),
    **dict.fromkeys(("OUTPUT_ON", "OUTPUT_DCVOLTS", "OUTPUT_ZERO", "AUTORANGE_ON"), 1),
    **{"OUTPUT_HIGH_Z": 2, "SENSE_LOCAL": 0, "SENSE_REMOTE": 1},
}
# Checked and read back, but without an effect on the simulated circuit.
_STORED = {
    **dict.fromkeys(("source.autorangei", "measure.autorangev", "source.offfunc"), (0, 1, 1)),
    "source.offmode": (0, 2, 0),
    "source.offlimiti": (0, 3, 1e-3),
    "source.rangei": (-3, 3, 1e-7),
    "measure.rangev": (-200, 200, 0.2),
}


class Keithley2600Simulator(TspInstrument):
    LEFTOVERS = (
        "localnode.prompts = 1",
        "format.asciiprecision = 2",
        *(
            f"smu{letter}.{setting}"
            for letter in "ab"
            for setting in (
                *("sense = 1", "measure.count = 5", "measure.delay = 2", "source.limitp = 1e-7"),
                *("measure.rel.leveli = 3e-6", "measure.rel.enablei = 1", "source.func = 0"),
                *("measure.filter.enable = 1", "measure.rangei = 1e-7", "source.levelv = 0.15"),
            )
        ),
    )

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        table = next(iter(roles.values()))
        model = table.model if (table.model or "")[-1:].isalpha() else f"{table.number}B"
        serial = f"SIMULATED-{next(iter(roles))}"
        super().__init__(f"Keithley Instruments Inc., Model {model}, {serial}, gfetlab")
        terminals = {table.outlet[1]: role for role, table in roles.items()}
        self.channels = {
            f"smu{letter}": SmuChannel(
                simulator, terminals.get(letter), *_MODELS[table.number], over_range=_OVER_RANGE
            )
            for letter in ("a" if table.number[3] in "157" else "ab")
        }
        self.values |= {"localnode.model": model, "localnode.linefreq": 50}
        self.stored("localnode.showerrors", within(0, 1), 0)
        self.getters["errorqueue.count"] = lambda: len(self.errors.entries)
        self.functions |= {
            "errorqueue.next": lambda: [*self.errors.take(), 0, 0],
            "errorqueue.clear": self.errors.entries.clear,
            "waitcomplete": self._wait,
        }
        for name, smu in self.channels.items():
            self._add_channel(name, smu)

    def _add_channel(self, name: str, smu: SmuChannel) -> None:
        volts, amperes = (
            _OVER_RANGE * each[-1] for each in (smu.voltage_ranges, smu.current_ranges)
        )
        for attribute, key, check in (
            ("source.output", "on", _SWITCH),
            ("source.func", "sources_voltage", _SWITCH),
            ("source.levelv", "voltage", within(-volts, volts)),
            ("source.leveli", "current", within(-amperes, amperes)),
            ("source.limiti", "current_limit", within(min(smu.current_ranges[0], 1e-8), amperes)),
            ("source.limitv", "voltage_limit", within(0.01, volts)),
            ("measure.nplc", "nplc", within(0.001, 25)),
            ("measure.filter.enable", "averaging", _SWITCH),
            ("measure.rel.enablei", "relative", _SWITCH),
            ("measure.rel.leveli", "offset", within(-amperes, amperes)),
            ("sense", "four_wire", _SWITCH),
        ):
            self.bind(smu, f"{name}.{attribute}", key, check)
        for side, unit in (("source", "v"), ("measure", "i")):
            names = (f"{name}.{side}.{word}{unit}" for word in ("range", "autorange"))
            self.bind_range(smu, next(names), next(names), f"{side}_range", _SWITCH)
        acting = {
            "measure.count": (1, 1e5, 1),
            "measure.delay": (0, 1e3, 0),
            "source.limitp": (0, 200, 0),
        }
        for attribute, (low, high, default) in (_STORED | acting).items():
            self.stored(f"{name}.{attribute}", within(low, high), default)
        self.values |= {f"{name}.{word}": value for word, value in _CONSTANTS.items()}
        condition = f"status.measurement.instrument.{name}.condition"
        self.values[condition] = 0
        self.getters[f"{name}.source.compliance"] = lambda: str(
            bool(self.values[condition])
        ).lower()
        self.functions[f"{name}.reset"] = partial(self.reset, name)
        self.functions[f"{name}.measure.overlappediv"] = partial(self._start, name)
        for letters in ("i", "v", "r", "iv"):
            self.functions[f"{name}.measure.{letters}"] = partial(self._measure, name, letters)
        for buffer in (f"{name}.nvbuffer1", f"{name}.nvbuffer2"):
            self.values[buffer] = buffer
            self.functions[f"{buffer}.clear"] = partial(self._clear, buffer)

    def reset(self, prefix: str = "") -> None:
        super().reset(prefix)
        for name, smu in self.channels.items():
            if name.startswith(prefix):
                smu.reset(current_limit=0.1, voltage_limit=20.0)

    def _clear(self, buffer: str) -> None:
        self.values.pop(f"{buffer}.readings[1]", None)

    def _wait(self) -> None:
        for smu in self.channels.values():
            smu.wait()

    def _begin(self, name: str) -> dict[str, float]:
        smu = self.channels[name]
        if delay := self.values[f"{name}.measure.delay"]:
            smu.circuit.clock.sleep(delay)
        for _ in range(int(self.values[f"{name}.measure.count"])):
            smu.wait()
            reading: SmuReading = smu.start()
        current, limited = reading.current, reading.compliance
        if 0 < (power := self.values[f"{name}.source.limitp"]) < abs(current * reading.voltage):
            current, limited = math.copysign(power / reading.voltage, current), True
        its_bit = _CURRENT_LIMITED if smu.settings.sources_voltage else _VOLTAGE_LIMITED
        self.values[f"status.measurement.instrument.{name}.condition"] = its_bit if limited else 0
        current = math.copysign(_OVERFLOW, current) if reading.overflow else current
        return {"i": current, "v": reading.voltage, "r": reading.resistance}

    def _start(self, name: str, currents: str, voltages: str) -> None:
        found = self._begin(name)
        self.values[f"{currents}.readings[1]"] = found["i"]
        self.values[f"{voltages}.readings[1]"] = found["v"]

    def _measure(self, name: str, letters: str) -> list[float]:
        found = self._begin(name)
        self.channels[name].wait()
        return [found[letter] for letter in letters]
