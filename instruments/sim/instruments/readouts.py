"""Small instruments that only read or set: meters, a lock-in and a temperature controller."""

import math
import re

import numpy as np

from gfetlab.instruments.sim.bench.gate_interface import gate_response
from gfetlab.instruments.sim.simulator import Roles, Simulator
from gfetlab.models.channel import ChannelCard

from .scpi import ScpiInstrument, choice

# In V rms, K rms and seconds; all assumed.
_VOLTAGE_NOISE, _THERMOMETER_NOISE, _THERMAL_TIME = 2e-8, 0.005, 30.0
_SERIES_RESISTOR = 1e7
_LCR_NOISE = 1e-3


class _Probes:
    """Two probes along the first device's channel."""

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        self._circuit, self._rng = simulator.circuit, simulator.rng()
        self._spacing = max((table.probe_spacing or 0.0) for table in roles.values())

    def volts(self, current: float | None = None) -> float:
        """Return the voltage between the probes for this current, or else for the drain's own."""
        circuit = self._circuit
        with circuit.lock:
            circuit.advance(circuit.clock.now())
            share = self._spacing / getattr(circuit.device.settings.card, "length", math.inf)
            current = circuit.small_signal().current if current is None else current
            volts = current * circuit.channel_resistance() * share
        return volts + _VOLTAGE_NOISE * float(self._rng.normal())


class VoltmeterSimulator(ScpiInstrument):
    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        super().__init__("KEITHLEY INSTRUMENTS INC.,MODEL 2000,SIMULATED,gfetlab")
        self.action(":READ?", _Probes(simulator, roles).volts)
        self.setting(":CONFigure", choice("VOLTage[:DC]"), "VOLT")


class LcrMeterSimulator:
    """An E4980 from the first device's gate to its source and drain. It reads Cp and G."""

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        self._circuit, self._rng = simulator.circuit, simulator.rng()
        self._settings = {"FREQ:CW": "1000", "VOLT:LEV": "1", "FUNCTION:IMPEDANCE:TYPE": "CPG"}

    def _admittance(self, frequency: float) -> complex:
        circuit, device = self._circuit, self._circuit.device
        with circuit.lock:
            gate, back, drain, shift = circuit.settling_bias()
            truth, card = circuit.settings.ac, device.settings.card
            drawn = 2j * math.pi * frequency * (truth.lead_capacitance or 0.0)
            if isinstance(card, ChannelCard):
                bias = device.inner_bias(float(gate) - shift, float(back), float(drain))
                ends = 0.0, np.zeros(1, complex)
                drawn += gate_response(card, truth, bias, ends, np.array([frequency])).drawn[0]
        return drawn * (1 + _LCR_NOISE * float(self._rng.normal()))

    def handle(self, line: str) -> str | None:
        key, _, value = line.upper().strip().lstrip(":").partition(" ")
        if key == "*IDN?":
            return "Agilent Technologies,E4980A,SIMULATED,gfetlab"
        if key == "FETCH?":
            drawn = self._admittance(frequency := float(self._settings["FREQ:CW"]))
            return f"{drawn.imag / (2 * math.pi * frequency):+.5E},{drawn.real:+.5E},+0"
        if key in self._settings:
            self._settings[key] = value
        return self._settings.get(key[:-1]) if key.endswith("?") else None


class Sr830Simulator:
    """Its sine output drives the channel through a large resistor."""

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        self._probes = _Probes(simulator, roles)
        # Each one's value, least and greatest.
        self._settings: dict[str, list[float]] = {
            "SLVL": [1.0, 0.004, 5],
            "FREQ": [17.7, 1e-3, 102e3],
            "OFLT": [8, 0, 19],
            "SENS": [26, 0, 26],
        }

    def handle(self, line: str) -> str | None:
        line = line.upper().replace(" ", "")
        if line == "*IDN?":
            return "Stanford_Research_Systems,SR830,SIMULATED,gfetlab"
        if found := re.fullmatch(r"(?:OUTP|SNAP)\?([12](?:,[12])?)", line):
            current = self._settings["SLVL"][0] / _SERIES_RESISTOR
            return ",".join(
                f"{self._probes.volts(current * (n == '1')):.6e}" for n in found[1].split(",")
            )
        setting = self._settings.get(line[:4])
        if setting and line[4:] == "?":
            return f"{setting[0]:g}"
        if (
            setting
            and re.fullmatch(r"[\d.]+(E[+-]\d+)?", line[4:])
            and setting[1] <= float(line[4:]) <= setting[2]
        ):
            setting[0] = float(line[4:])
        return None


class LakeShoreSimulator:
    """The stage follows the set point only while the heater is on."""

    ENDING = b"\r\n"
    overlaps = True

    def __init__(self, simulator: Simulator, roles: Roles) -> None:
        self._circuit, self._rng = simulator.circuit, simulator.rng()
        self._ambient = self._kelvin = self._circuit.device.temperature
        self._values = {"SETP": self._ambient, "RANGE": 0.0}
        self._since = self._circuit.clock.now()

    def handle(self, line: str) -> str | None:
        now, aim = (
            self._circuit.clock.now(),
            self._values["SETP"] if self._values["RANGE"] else self._ambient,
        )
        self._kelvin += (aim - self._kelvin) * -math.expm1((self._since - now) / _THERMAL_TIME)
        self._since = now
        with self._circuit.lock:
            self._circuit.set_temperature(self._kelvin)
        if line == "*IDN?":
            return "LSCI,MODEL336,SIMULATED,gfetlab"
        if re.fullmatch(r"KRDG\? [AB]", line):
            return f"{self._kelvin + _THERMOMETER_NOISE * self._rng.normal():+08.3f}"
        if found := re.fullmatch(r"(SETP|RANGE)(?:\? 1| 1,([\d.]+))", line):
            if found[2] is None:
                return f"{self._values[found[1]]:g}"
            self._values[found[1]] = float(found[2])
        return None
