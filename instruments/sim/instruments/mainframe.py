"""What the simulated B1500 and 4200A share: a row of SMUs, and readings with three letters."""

from collections.abc import Mapping
from dataclasses import dataclass

from gfetlab.errors import InputError, suggest
from gfetlab.instruments.sim.simulator import Roles, Simulator

from .smu import SmuChannel, VoltageRanges

LETTERS = "ABCDEFGHIJ"


@dataclass(frozen=True)
class Module:
    """One kind of SMU."""

    voltage_ranges: VoltageRanges
    current_ranges: tuple[float, ...]
    least_limit: float
    envelope: Mapping[float, float]
    """The greatest current limit on the ranges up to each voltage."""

    def greatest_limit(self, volts: float) -> float:
        return max((amps for most, amps in self.envelope.items() if volts <= most), default=0.0)


def fitted_modules(
    simulator: Simulator, roles: Roles, kinds: Mapping[str, Module]
) -> dict[int, str]:
    """The kind of SMU in each channel that has a role.

    Unless the bench file names one, it is the first of `kinds` that can do what the role asks.
    """
    fitted = {}
    for role, table in roles.items():
        able = (
            name
            for name, kind in kinds.items()
            if kind.least_limit <= table.current_limit <= kind.greatest_limit(table.highest_output)
        )
        name = simulator.circuit.lines[role].truth.module or next(able, next(iter(kinds)))
        if name not in kinds:
            raise InputError(
                f"simulation.{role}.module: there is no {name}. {suggest(name, kinds)}"
            )
        fitted[table.outlet[1]] = name
    return fitted


def channels(
    simulator: Simulator, roles: Roles, modules: Mapping[int, Module], over_range: float
) -> dict[int, SmuChannel]:
    terminals = {table.outlet[1]: role for role, table in roles.items()}
    return {
        number: SmuChannel(
            simulator,
            terminals.get(number),
            module.voltage_ranges,
            module.current_ranges,
            over_range=over_range,
        )
        for number, module in sorted(modules.items())
    }


def measure(smu: SmuChannel, quantity: str) -> tuple[str, float]:
    """The status letter and the value of one reading of "I" or "V"."""
    if quantity == "V":
        volts, limited = smu.read_voltage()
        return "C" if limited else "N", volts
    reading = smu.read()
    if reading.overflow:
        return "V", 199.999e99
    return "C" if reading.compliance else "N", reading.current


def engineering(value: float, digits: int) -> str:
    """The value with so many digits and an exponent that is a multiple of three."""
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    shift = exponent % 3
    return f"{value / 10.0 ** (exponent - shift):+.{digits - 1 - shift}f}E{exponent - shift:+03d}"
