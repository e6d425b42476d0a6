"""The Keysight B1500 in FLEX, and the Keithley 4200A in KXCI's user mode. Each has four SMUs."""

import re

from gfetlab.instruments.sim.simulator import Roles, Simulator

from .scpi import CommandError, ErrorQueue, number
from .smu import SmuChannel, decades


class _Mainframe:
    overlaps = True

    def __init__(
        self, simulator: Simulator, roles: Roles, voltage_ranges: tuple[float, ...]
    ) -> None:
        terminals = {table.outlet[1]: role for role, table in roles.items()}
        ranges = voltage_ranges, decades(-9, -1)
        self.smus = {n: SmuChannel(simulator, terminals.get(n), *ranges) for n in range(1, 5)}
        self.errors, self.shows_status = ErrorQueue(), True

    def smu(self, channel: str) -> SmuChannel:
        if not channel.isdigit() or int(channel) not in self.smus:
            raise CommandError(121, "Channel number must be 1 to 10.")
        return self.smus[int(channel)]

    def force(self, channel: str, size: float | None, volts: str, limit: str = "") -> None:
        smu = self.smu(channel)
        amperes = abs(number(-0.105, 0.105)(limit)) if limit else smu.settings.current_limit
        smu.change(
            voltage=number(-210, 210)(volts), source_range=size, current_limit=amperes, on=True
        )

    def spot(self, channel: str, kind: str) -> str:
        smu = self.smu(channel)
        if kind == "V":
            # No current is read, so a replay has nothing to serve.
            status, value = "N", smu.output_volts()
        else:
            reading = smu.read()
            status = "V" if reading.overflow else "C" if reading.compliance else "N"
            value = 199.999e99 if reading.overflow else reading.current
        text = "+199.999E+99" if status == "V" else f"{value:+.5E}"
        return f"{status}{'ABCD'[int(channel) - 1]}{kind}{text}" if self.shows_status else text


class B1500Simulator(_Mainframe):
    ENDING = b"\r\n"
    LEFTOVERS = ("FMT 2,0", "AIT 1,2,50", "CN 1", "CN 2")

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        super().__init__(simulator, roles, (0.5, 2.0, 5.0, 20.0, 40.0, 100.0))

    def handle(self, line: str) -> str | None:
        answer = None
        try:
            for part in filter(None, line.replace(" ", "").split(";")):
                found = re.fullmatch(r"(\*?[A-Z]+\??)(.*)", part)
                if found is None:
                    raise TypeError
                answer = self._act(found[1], *filter(None, found[2].split(",")))
        except CommandError as error:
            self.errors.add(error)
        except (TypeError, ValueError):
            self.errors.add(CommandError(100, "Undefined GPIB command."))
        return answer

    def _act(self, command: str, *values: str) -> str | None:
        match command, *values:
            case ["*IDN?"]:
                return "Agilent Technologies,B1500A,0,SIMULATED"
            case ["*OPC?"]:
                return "1"
            case ["UNT?"]:
                return ";".join(["B1517A,0"] * len(self.smus) + ["0,0"] * 6)
            case ["ERRX?"]:
                return '{:+d},"{}"'.format(*self.errors.take())
            case ["FMT", form, *_]:
                self.shows_status = form != "2"
            case ["*RST" | "CL" | "CN" | "DZ", *channels]:
                for smu in [*map(self.smu, channels)] or self.smus.values():
                    if command == "DZ":
                        smu.change(voltage=0.0)
                    elif command != "CN" or not smu.settings.on:
                        smu.reset(on=command == "CN", current_limit=1e-4, nplc=smu.settings.nplc)
            case ["DV", channel, size, volts, *limit]:
                if not self.smu(channel).settings.on:
                    raise CommandError(200, "Channel output switch must be ON.")
                ranges = (
                    each for each in self.smu(channel).voltage_ranges if 10 * each >= int(size)
                )
                self.force(channel, next(ranges, 100.0) if int(size) else None, volts, *limit[:1])
            case ["TI" | "TV", channel, *_]:
                return self.spot(channel, command[1])
            case ["*LRN?", channel]:
                own = self.smu(channel).settings
                code = round(10 * (own.source_range or 0))
                held = f"{code},{own.voltage:+.6E},{own.current_limit:+.6E},0,0"
                return f"DV{channel},{held}" if own.on else f"CL{channel}"
            case ["AIT", "1", "2", cycles]:
                for smu in self.smus.values():
                    smu.change(nplc=number(1, 100)(cycles))
            case ["AAD" | "SSR", channel, "0" | "1"]:
                self.smu(channel)
            case _:
                raise ValueError
        return None


class Keithley4200Simulator(_Mainframe):
    ENDING = b"\0"
    LEFTOVERS = ("IT3",)

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        super().__init__(simulator, roles, (20.0, 200.0))
        self._user_mode = False

    def handle(self, line: str) -> str:
        answer = None
        try:
            for part in line.replace(" ", "").split(";"):
                answer = self._act(part)
        except CommandError as error:
            self.errors.add(error)
        return answer or "ACK"

    def _act(self, command: str) -> str | None:
        if command == "SP":
            refused = bool(self.errors.entries)
            self.errors.entries.clear()
            return str(2 * refused)
        if command == "*RST":
            for smu in self.smus.values():
                smu.reset()
        elif command in ("IT1", "IT2", "IT3"):
            for smu in self.smus.values():
                smu.change(nplc=10.0 ** (int(command[2]) - 2))
        elif command in ("US", "BC"):
            self._user_mode |= command == "US"
        elif self._user_mode and (found := re.fullmatch(r"T([IV])(\d)", command)):
            return self.spot(found[2], found[1])
        elif self._user_mode and (
            found := re.fullmatch(r"DV(\d)(?:,([012]),([^,]+),([^,]+))?", command)
        ):
            if found[2] is None:
                self.smu(found[1]).change(on=False, voltage=0.0)
            else:
                self.force(found[1], (None, 20.0, 200.0)[int(found[2])], found[3], found[4])
        elif command not in ("ID", "*OPT?"):
            raise CommandError(-992, "GPIB command error")
        return {"ID": "KI4200A SIMULATED", "*OPT?": "SMU1,SMU2,SMU3,SMU4"}.get(command)
