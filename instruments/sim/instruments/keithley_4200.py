"""The Keithley 4200A, in the user mode of KXCI over the network."""

import re

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .mainframe import LETTERS, Module, channels, engineering, fitted_modules, measure
from .scpi import CommandError, number
from .smu import SmuChannel, decades, in_steps

_PLAIN, _AMPLIFIED = in_steps(40_000, 20.0, 200.0), in_steps(40_000, 0.2, 2.0, 20.0, 200.0)
_MEDIUM_POWER, _HIGH_POWER = {21.0: 0.105, 210.0: 0.0105}, {21.0: 1.05, 210.0: 0.105}
_KINDS = {
    "SMU": Module(_PLAIN, decades(-7, -1), 1e-7, _MEDIUM_POWER),
    "SMUPA": Module(_AMPLIFIED, decades(-12, -1), 1e-10, _MEDIUM_POWER),
    "HPSMU": Module(_PLAIN, decades(-7, 0), 1e-7, _HIGH_POWER),
    "HPSMUPA": Module(_AMPLIFIED, decades(-12, 0), 1e-10, _HIGH_POWER),
}
_RANGES = {"0": None, "1": 20.0, "2": 200.0, "3": 200.0, "4": 0.2, "5": 2.0}
_SLOTS, _LONGEST_NUMBER = 8, 12
_SYNTAX_ERROR = 1 << 1 | 1 << 6
_BAD_ARGUMENT = -993
_NO_ERROR = "No error. (0)"
_SMU_PATH = "2"


def _bad_argument() -> CommandError:
    return CommandError(_BAD_ARGUMENT, "KXCI argument error")


def _unknown() -> CommandError:
    return CommandError(-992, "KXCI command error")


class Keithley4200Simulator:
    """It has four SMUs, or as many as the roles need. It answers even a refused command with ACK.

    Its public attributes are the ways in which real ones differ, or may differ.
    """

    ENDING = b"\0"
    LEFTOVERS = ("IT3", "EM 0,0")
    overlaps = True

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        fitted = fitted_modules(simulator, roles, _KINDS)
        self._names = dict.fromkeys(range(1, max(4, *fitted) + 1), "SMU") | fitted
        self._modules = {n: _KINDS[name] for n, name in self._names.items()}
        self.smus = channels(simulator, roles, self._modules, over_range=1.05)
        self.keeps_last_error = True
        """Clarius has had the query for it since version 1.13."""
        self.lists_empty_slots = False
        """Some versions answer *OPT? with an empty field for each."""
        self.needs_level_again = False
        """After a reading of one quantity, it measures the other only once a level is sent."""
        self._pulse_switches: dict[str, SmuChannel] = {}
        self._page, self._emulates_4145 = "", False
        self._status, self.last_error = 0, _NO_ERROR
        self._last_readings: dict[int, str] = {}

    def fit_pulse_switches(self) -> None:
        """Put a 4225-RPM behind each of the first two SMUs, as a pulse test leaves them."""
        self._pulse_switches = {"PMU1-1": self.smus[1], "PMU1-2": self.smus[2]}
        for smu in self._pulse_switches.values():
            smu.change(cut_off=True)

    def handle(self, line: str) -> str:
        answer = None
        try:
            for part in line.replace(" ", "").split(";"):
                answer = self._act(part)
        except CommandError as error:
            code, message = error.args
            self.last_error = f"{message}. ({code})"
            if code != _BAD_ARGUMENT:
                self._status = _SYNTAX_ERROR
        return answer or "ACK"

    def _act(self, command: str) -> str | None:
        found = re.fullmatch(r"([A-Z]{2}|[*:][A-Z:?]+)(.*)", command)
        if found is None:
            raise _unknown()
        match found[1], *filter(None, found[2].split(",")):
            case ["ID"]:
                return "KI4200A SIMULATED"
            case ["*OPT?"] if not self._emulates_4145:
                return self._options()
            case ["SP"]:
                status, self._status = self._status, 0
                return str(status)
            case [":ERROR:LAST:GET"] if self.keeps_last_error:
                return self.last_error
            case [":ERROR:LAST:CLEAR"] if self.keeps_last_error:
                self.last_error = _NO_ERROR
            case ["*RST"]:
                for smu in self.smus.values():
                    smu.reset(cut_off=smu in self._pulse_switches.values())
            case ["EM", "0" | "1" as command_set, "0"]:
                self._emulates_4145 = command_set == "0"
            case ["IT", "1" | "2" | "3" as speed]:
                for smu in self.smus.values():
                    smu.change(nplc=10.0 ** (int(speed) - 2))
            case ["BC"]:
                pass  # User mode keeps no readings.
            case ["US" | "SS" as page]:
                self._page = page
            case ["RP", switch, path] if self._page == "SS":
                if switch not in self._pulse_switches:
                    raise _bad_argument()
                self._pulse_switches[switch].change(cut_off=path != _SMU_PATH)
            case ["TI" | "TV" as word, channel] if self._page == "US":
                return self._reading(word[1], channel)
            case ["DV", channel] if self._page == "US":
                self.smus[self._number(channel)].change(on=False, voltage=0.0)
            case ["DV", channel, code, level, limit] if self._page == "US":
                self._force(self._number(channel), code, level, limit)
            case _:
                raise _unknown()
        return None

    def _options(self) -> str:
        """List the installed modules. Of a pulse card's two RPMs, only the second is named."""
        fields = [f"{name}{n}" for n, name in sorted(self._names.items())]
        if self._pulse_switches:
            fields.append("PMU1RPM1-2")
        while self.lists_empty_slots and len(fields) < _SLOTS:
            fields.append("")
        return ",".join(fields)

    def _number(self, channel: str) -> int:
        if not channel.isdigit() or int(channel) not in self.smus:
            raise _bad_argument()
        return int(channel)

    def _force(self, channel: int, code: str, level: str, limit: str) -> None:
        smu, module = self.smus[channel], self._modules[channel]
        try:
            volts, amperes = number(-210, 210)(level), abs(number(-1.05, 1.05)(limit))
            needed = smu.range_that_holds(volts)
        except CommandError:
            raise _bad_argument() from None
        size = _RANGES.get(code, 0.0)
        size = needed if size is None else size
        if (
            max(len(level), len(limit)) > _LONGEST_NUMBER
            or size not in smu.voltage_ranges
            or size < needed
            or amperes > module.greatest_limit(size)
            or (size > 20 and not smu.interlock_is_closed)
        ):
            raise _bad_argument()
        # A limit that is too low is raised to the least one, without a word.
        amperes = max(amperes, module.least_limit)
        smu.change(voltage=volts, source_range=size, current_limit=amperes, on=True)
        self._last_readings.pop(channel, None)

    def _reading(self, quantity: str, channel: str) -> str:
        """Read a channel. For voltage, 5 and 6 are two voltmeters, which push the rest up."""
        place = int(channel) if channel.isdigit() else 0
        if quantity == "V" and place in (5, 6):
            return f"N{LETTERS[place - 1]}V{engineering(0.0, 7)}"
        smu_number = self._number(str(place - 2) if quantity == "V" and place > 6 else channel)
        last = self._last_readings.get(smu_number)
        if self.needs_level_again and last and last[2] != quantity:
            return last
        status, value = measure(self.smus[smu_number], quantity)
        text = "+199.9990E+99" if status == "V" else re.sub(r"^\+", " ", engineering(value, 7))
        self._last_readings[smu_number] = f"{status}{LETTERS[place - 1]}{quantity}{text}"
        return self._last_readings[smu_number]
