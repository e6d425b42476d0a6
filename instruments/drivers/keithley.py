"""Keithley 2400, 2450 and 2600 source-measure units as voltage sources.

The 2400 and 2450 use PyMeasure's classes for what those do well. Levels, limits and readings
are sent from here, because PyMeasure rounds or clamps them and drops the compliance status.
"""

import math

from pymeasure.instruments import Instrument
from pymeasure.instruments.keithley import Keithley2400, Keithley2450

from gfetlab.errors import InstrumentError
from gfetlab.instruments.declarations.smus import Smu
from gfetlab.instruments.links import Connections
from gfetlab.roles import Reading, SourceState

from .scpi import ScpiDriver

# The manuals give both 9.9e37 and 9.91e37, and either can have a sign.
_OVERFLOW = 9e37


def _number(value: float) -> str:
    return f"{value:.9g}"


def _finite(reply: object) -> float:
    value = float(str(reply))
    if not abs(value) < _OVERFLOW:
        raise ValueError(f"{reply} is not a setting")
    return value


def _reading(current: str, compliance: bool, overflow: bool = False) -> Reading:
    value = float(current)
    return Reading(math.nan if overflow or abs(value) >= _OVERFLOW else value, compliance)


class _Keithley(ScpiDriver):
    """What the three families share."""

    def __init__(self, settings: Smu, connections: Connections) -> None:
        self._link = connections.visa(settings)
        self._models, self.capabilities = settings.models, settings.capabilities

    def _is_model(self, identity: str) -> bool:
        return any(f"MODEL {model}" in identity.upper() for model in self._models)

    def _refuse_current_mode(self) -> InstrumentError:
        return InstrumentError(
            f"The {self.name} at {self._link.address} is on and sourcing current, which gfetlab "
            "cannot ramp down. Bring it to zero and switch it off at its front panel."
        )


class _ScpiKeithley(_Keithley):
    def state(self) -> SourceState:
        with self._exchange():
            on = {"0": False, "1": True}[self._ask(":OUTP?")]
            if on and self.instrument.source_mode != "voltage":
                raise self._refuse_current_mode()
            return SourceState(_finite(self.instrument.source_voltage), on)

    def set_voltage(self, level: float) -> float:
        with self._exchange():
            self.instrument.write(f":SOUR:VOLT {_number(level)}")
        return level

    def switch(self, on: bool) -> None:
        with self._exchange():
            (self.instrument.enable_source if on else self.instrument.disable_source)()


class Keithley2400Source(_ScpiKeithley):
    name = "Keithley 2400"
    _OVER_RANGE = 1 << 0
    # Real compliance, over-voltage protection and range compliance.
    _LIMITED = 1 << 3 | 1 << 4 | 1 << 16

    def __init__(self, settings: Smu, connections: Connections) -> None:
        super().__init__(settings, connections)
        with self._exchange():
            self.instrument = Keithley2400(self._link)

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        with self._exchange():
            smu = self.instrument
            smu.source_mode = "voltage"
            # Left on by another user, remote sense with open leads lets the output run away.
            smu.write(":SYST:RSEN OFF;:SENS:AVER OFF")
            smu.write(":SOUR:VOLT:MODE FIX;:SENS:FUNC:OFF:ALL;:SENS:FUNC 'CURR'")
            # A fixed source range, since a change of range can glitch the output.
            smu.source_voltage_range = highest_voltage
            smu.current_range_auto_enabled = True
            smu.compliance_current = current_limit
            smu.current_nplc = 1
            smu.auto_output_off_enabled = False
            smu.output_off_state = "normal"
            smu.write(":ARM:COUN 1;:TRIG:COUN 1;:ARM:SOUR IMM;:TRIG:SOUR IMM")
            smu.reset_data_format()
            return _finite(smu.compliance_current)

    def read_current(self) -> Reading:
        with self._exchange():
            # Not :MEASURE?, which would switch the output on by itself.
            _voltage, current, _resistance, _time, status = self._ask(":READ?").split(",")
            bits = int(_finite(status))
            return _reading(current, bool(bits & self._LIMITED), bool(bits & self._OVER_RANGE))


class Keithley2450Source(_ScpiKeithley):
    name = "Keithley 2450"

    def __init__(self, settings: Smu, connections: Connections) -> None:
        super().__init__(settings, connections)
        self.instrument = Keithley2450(self._link)

    def identify(self) -> str:
        with self._exchange():
            # Asked first: in another command set, the error queue cannot be read.
            if "MODEL 2450" in self._ask("*IDN?").upper() and self._ask("*LANG?") != "SCPI":
                raise InstrumentError(
                    f"The {self.name} at {self._link.address} is not in its SCPI command set. "
                    "Choose SCPI in its system settings, and restart it."
                )
        return super().identify()

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        with self._exchange():
            smu = self.instrument
            smu.source_mode = "voltage"
            smu.source_voltage_range = highest_voltage
            smu.write(":SENS:FUNC 'CURR';:SENS:CURR:RANG:AUTO 1")
            smu.write(":SENS:CURR:RSEN OFF;:SENS:CURR:AVER OFF;:SENS:CURR:REL:STAT OFF")
            smu.compliance_current = current_limit
            smu.current_nplc = 1
            smu.voltage_output_off_state = "NORM"
            return _finite(smu.compliance_current)

    def read_current(self) -> Reading:
        with self._exchange():
            current = self._ask(":READ?")
            return _reading(current, bool(int(self._ask(":SOUR:VOLT:ILIM:TRIP?"))))


class Keithley2600Source(_Keithley):
    """One channel, in TSP. PyMeasure's class sends a 100 nA limit as 0.000000."""

    name = "Keithley 2600"
    _CURRENT_LIMITED = 1 << 1

    def __init__(self, settings: Smu, connections: Connections) -> None:
        super().__init__(settings, connections)
        self.instrument = Instrument(self._link, self.name, includeSCPI=False)
        self._smu = f"smu{settings.outlet[1]}"

    def _print(self, *expressions: str) -> list[str]:
        return self._ask(f"print({', '.join(expressions)})").split("\t")

    def _assign(self, attribute: str, value: float) -> None:
        self.instrument.write(f"{self._smu}.{attribute} = {_number(value)}")

    def _next_error(self) -> tuple[int, str]:
        code, message, *_ = self._print("errorqueue.next()")
        return int(_finite(code)), message

    def state(self) -> SourceState:
        with self._exchange():
            names = (f"{self._smu}.source.{name}" for name in ("levelv", "output", "func"))
            level, on, sources_voltage = map(_finite, self._print(*names))
            if on and not sources_voltage:
                raise self._refuse_current_mode()
            return SourceState(level, bool(on))

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        with self._exchange():
            for leftover in ("sense", "measure.filter.enable", "measure.rel.enablei"):
                self._assign(leftover, 0)
            self._assign("source.func", 1)
            self._assign("source.rangev", highest_voltage)
            self._assign("source.limiti", current_limit or 0.0)
            self._assign("source.offmode", 0)
            self._assign("measure.autorangei", 1)
            self._assign("measure.nplc", 1)
            return _finite(self._print(f"{self._smu}.source.limiti")[0])

    def set_voltage(self, level: float) -> float:
        with self._exchange():
            self._assign("source.levelv", level)
        return level

    def switch(self, on: bool) -> None:
        with self._exchange():
            self._assign("source.output", int(on))

    def read_current(self) -> Reading:
        with self._exchange():
            current, condition = self._print(
                f"{self._smu}.measure.i()", f"status.measurement.instrument.{self._smu}.condition"
            )
            return _reading(current, bool(int(_finite(condition)) & self._CURRENT_LIMITED))
