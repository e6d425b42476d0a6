"""The Keysight B1500 and the Keithley 4200A, whose limits are those of the module in a channel."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

from pydantic import Field

from gfetlab.errors import InputError, suggest

from . import DRIVERS, SIMULATORS
from .smus import AUTO, NumberedChannels, SmuModel, in_steps, smu_model


def _module(
    envelope: Mapping[float, float], least_limit: float, steps: Mapping[float, float]
) -> SmuModel:
    """Switched off, its terminal would float, so it is left on at 0 V."""
    return smu_model(envelope, least_limit, steps, switches_off=False)


class ParameterAnalyzer(NumberedChannels):
    """Until its module is known, a plan may ask what the most able one can do."""

    modules: ClassVar[Mapping[str, SmuModel]]

    module: Annotated[str, Field(max_length=20)] | None = None
    """The kind of SMU in this channel. Once connected, it is the one that the instrument names."""

    @property
    def unit(self) -> SmuModel:
        return self.modules.get(self.module or "") or super().unit

    @property
    def unit_name(self) -> str:
        return f"{self.number}'s {self.module}" if self.module else super().unit_name

    def check(self) -> None:
        if self.module is not None and self.module not in self.modules:
            raise InputError(
                f"module: a {self.driver} has no '{self.module}' that gfetlab can drive. "
                + suggest(self.module, self.modules)
            )
        super().check()
        if self.four_wire or self.current_range != AUTO:
            key = "sense" if self.four_wire else "current_range"
            raise InputError(
                f"{key}: a {self.driver} senses as it is cabled, and chooses its own range. "
                f"Remove `{key}`."
            )


_B1511 = _module(
    {20.0: 0.1, 40.0: 0.05, 100.0: 0.02}, 1e-12, in_steps(20_000, 0.5, 2.0, 5.0, 20.0, 40.0, 100.0)
)
_B1510 = _module(
    {20.0: 1.0, 40.0: 0.5, 100.0: 0.125, 200.0: 0.05},
    1e-12,
    in_steps(20_000, 2.0, 20.0, 40.0, 100.0, 200.0),
)


class B1500(ParameterAnalyzer):
    implementation = f"{DRIVERS}.b1500:B1500Source"
    simulator = f"{SIMULATORS}.b1500:B1500Simulator"
    models: ClassVar = dict.fromkeys(("B1500", "B1505"), _B1510)
    modules: ClassVar = {"B1510A": _B1510, **dict.fromkeys(("B1511A", "B1511B", "B1517A"), _B1511)}
    channels = tuple(range(1, 11))
    nplc_limits = (1.0, 100.0)
    over_range = 1.0

    @property
    def reading_cycles(self) -> float:
        """It measures the current and then the voltage."""
        return 2 * self.nplc


_MEDIUM_POWER, _HIGH_POWER = {21.0: 0.105, 210.0: 0.0105}, {21.0: 1.05, 210.0: 0.105}
_WITHOUT_PREAMPLIFIER = 1e-7, in_steps(40_000, 20.0, 200.0)
_WITH_PREAMPLIFIER = 1e-10, in_steps(40_000, 0.2, 2.0, 20.0, 200.0)


class Keithley4200(ParameterAnalyzer):
    implementation = f"{DRIVERS}.keithley_4200:Keithley4200Source"
    simulator = f"{SIMULATORS}.keithley_4200:Keithley4200Simulator"
    modules: ClassVar = {
        "SMU": _module(_MEDIUM_POWER, *_WITHOUT_PREAMPLIFIER),
        "SMUPA": _module(_MEDIUM_POWER, *_WITH_PREAMPLIFIER),
        "HPSMU": _module(_HIGH_POWER, *_WITHOUT_PREAMPLIFIER),
        "HPSMUPA": _module(_HIGH_POWER, *_WITH_PREAMPLIFIER),
    }
    models: ClassVar = {"4200": modules["HPSMUPA"]}
    channels = tuple(range(1, 9))
    integration_codes: ClassVar = {0.1: 1, 1.0: 2, 10.0: 3}
    """KXCI's number for each time that a reading can take, in cycles of the mains."""
    voltage_cycles: ClassVar[float] = 0.1
    """A voltage is only a check, and so is measured in the shortest of them."""

    @property
    def reading_cycles(self) -> float:
        return self.nplc + self.voltage_cycles

    def check(self) -> None:
        super().check()
        if self.nplc not in self.integration_codes:
            raise InputError("nplc: a keithley4200 takes 0.1, 1 or 10.")
        if self.address and not self.is_socket:
            raise InputError('address: use KXCI over the network, as "TCPIP::HOST::1225::SOCKET".')
