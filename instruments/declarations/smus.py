"""Source-measure units. The figures are those of Keithley's manuals for each model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator

from gfetlab.basics.quantities import format_quantity, parse_quantity
from gfetlab.basics.schema import Amperes, Unit
from gfetlab.errors import InputError
from gfetlab.setup.role_tables import Capabilities, SourceTable

from . import DRIVERS, SIMULATORS
from .family import InstrumentFamily

AUTO = "auto"


class Smu(InstrumentFamily, SourceTable):
    """The keys that all have. `models` holds a `Capabilities` for each."""

    nplc_limits: ClassVar[tuple[float, float]] = (0.01, 10.0)

    nplc: Annotated[float, Field(gt=0), Unit("")] = 1.0
    """The time of a reading, in cycles of the mains."""
    current_range: Amperes | Literal["auto"] = "auto"
    sense: Literal["two-wire", "four-wire"] = "two-wire"
    terminals: Literal["front", "rear"] | None = None
    """Left out, they stay as found."""

    @field_validator("current_range", mode="wrap")
    @classmethod
    def _a_current_or_auto(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if value != AUTO and not 0 < parse_quantity(value, "A") <= 100:
            raise ValueError(f'expected a positive current, or "{AUTO}"')
        return handler(value)

    @property
    def capabilities(self) -> Capabilities:
        return self.models[self.number]

    @property
    def reading_cycles(self) -> float:
        return self.nplc

    @property
    def four_wire(self) -> bool:
        return self.sense == "four-wire"

    def check(self) -> None:
        try:
            super().check()
        except InputError as error:
            key = str(error).partition(":")[0]
            if self.model or len(self.models) < 2 or key not in ("limits", "current_limit"):
                raise
            raise InputError(
                f"{error} Name the model if yours can do more: {', '.join(self.models)}."
            ) from None
        low, high = self.nplc_limits
        if not low <= self.nplc <= high:
            raise InputError(f"nplc: a {self.driver} takes {low:g} to {high:g}.")
        if self.four_wire and (self.divider != 1 or self.filter):
            raise InputError(
                "sense: four-wire sense would fight a divider or a filter. Remove one."
            )


@dataclass(frozen=True, kw_only=True)
class KeithleyModel(Capabilities):
    envelope: Mapping[float, float]
    """The greatest current limit up to each voltage."""
    lowest_range: float
    """In A. The ranges rise from it by decades, at least up to 10 mA."""
    protections: tuple[int, ...] = ()
    """The steps of its overvoltage protection, in V."""
    has_two_channels: bool = False
    has_rear_terminals: bool = True


def _model(
    envelope: Mapping[float, float], least: float, lowest_range: float, *steps: int, **more: bool
) -> KeithleyModel:
    limits = least, max(envelope.values())
    return KeithleyModel(
        max(envelope),
        limits,
        envelope=envelope,
        lowest_range=lowest_range,
        protections=steps,
        **more,
    )


class Keithley(Smu):
    range_follows_limit: ClassVar[bool] = True
    """A fixed range must hold the limit, and must not be ten times above it."""

    @property
    def unit(self) -> KeithleyModel:
        return self.models[self.number]

    def check(self) -> None:
        super().check()
        limit, it = float(self.current_limit), f"a {self.model or self.driver}"
        most = [amps for volts, amps in self.unit.envelope.items() if volts >= self.highest_output]
        if most and limit > max(most):
            raise InputError(
                f"current_limit: with limits up to {self.highest_output:g} V, {it} gives at most "
                f"{format_quantity(max(most), 'A')}. Lower one of them."
            )
        if self.terminals and not self.unit.has_rear_terminals:
            raise InputError(f"terminals: {it} has only one set. Remove the key.")
        if not isinstance(self.current_range, str):
            self._check_range(self.current_range, limit, it)

    def _check_range(self, size: float, limit: float, it: str) -> None:
        lowest = self.unit.lowest_range
        if not lowest <= size <= max(self.unit.envelope.values()):
            raise InputError(
                f"current_range: those of {it} go from {format_quantity(lowest, 'A')} to "
                f"{format_quantity(max(self.unit.envelope.values()), 'A')}."
            )
        if self.range_follows_limit and self._decade(size) != self._decade(limit):
            raise InputError(
                f"current_range: {it} ties its limit to a fixed range. With this current_limit, "
                f'write "{format_quantity(self._decade(limit), "A")}" or "{AUTO}".'
            )

    def _decade(self, current: float) -> float:
        size = self.unit.lowest_range
        while current > 1.0501 * size:
            size *= 10
        return size


_2400 = _model({21: 1.05, 210: 0.105}, 1e-9, 1e-6, 20, 40, 60, 80, 100, 120, 160)
_2401 = _model({21: 1.05}, 1e-9, 1e-6, 20)
_2425 = _model({21: 3.15, 105: 1.05}, 1e-8, 1e-5, 10, 20, 30, 40, 50, 60, 80)


class Keithley2400(Keithley):
    implementation = f"{DRIVERS}.keithley_scpi:Keithley2400Source"
    simulator = f"{SIMULATORS}.keithley_2400:Keithley2400Simulator"
    models: ClassVar = {
        "2400": _2400,
        "2400-LV": _2401,
        "2401": _2401,
        "2410": _model({21: 1.05, 1100: 0.021}, 1e-9, 1e-6, 20, 40, 100, 200, 300, 400, 500),
        "2420": _model({21: 3.15, 63: 1.05}, 1e-8, 1e-5, 6, 12, 18, 24, 30, 36, 48),
        "2425": _2425,
        "2430": _2425,
        "2440": _model({10.5: 5.25, 42: 1.05}, 1e-8, 1e-5, 4, 8, 12, 16, 20, 24, 32),
        "6430": _model(
            {21: 0.105, 210: 0.0105}, 1e-12, 1e-12, *_2400.protections, has_rear_terminals=False
        ),
    }


_2460 = _model({7.35: 7.35, 10.5: 5.25, 21: 4.2, 105: 1.05}, 1e-6, 1e-6, 2, 5, 10, 20, 40, 60, 80)


class Keithley2450(Keithley):
    implementation = f"{DRIVERS}.keithley_tsp:open_in_its_command_set"
    simulator = f"{SIMULATORS}.keithley_2450:start"
    models: ClassVar = {
        "2450": _model({21: 1.05, 210: 0.105}, 1e-9, 1e-8, 2, 5, 10, *range(20, 181, 20)),
        "2460": _2460,
        "2461": _2460,
        "2470": _model(
            {21: 1.05, 210: 0.105, 1100: 0.0105}, 1e-9, 1e-8, 20, 40, 100, 200, 300, 400, 500
        ),
    }


def _2600(envelope: Mapping[float, float], least: float, lowest_range: float) -> KeithleyModel:
    return _model(envelope, least, lowest_range, has_two_channels=True, has_rear_terminals=False)


_2602 = _2600({6.06: 3.0, 40.4: 1.0}, 1e-8, 1e-7)
_2612 = _2600({20.2: 1.5, 202: 0.1}, 1e-8, 1e-7)
_2636 = _2600({20.2: 1.5, 202: 0.1}, 1e-10, 1e-10)


class Keithley2600(Keithley):
    implementation = f"{DRIVERS}.keithley_tsp:Keithley2600Source"
    simulator = f"{SIMULATORS}.keithley_2600:Keithley2600Simulator"
    models: ClassVar = {
        "2636": _2636,
        "2601": replace(_2602, has_two_channels=False),
        "2602": _2602,
        "2604": _2602,
        "2606": _2600({6.06: 3.0, 20.2: 1.0}, 1e-8, 1e-7),
        "2611": replace(_2612, has_two_channels=False),
        "2612": _2612,
        "2614": _2612,
        "2634": replace(_2636, lowest_range=1e-9),
        "2635": replace(_2636, has_two_channels=False),
        "2651": replace(
            _2600({10.1: 20.0, 20.2: 10.0, 40.4: 5.0}, 1e-8, 1e-7), has_two_channels=False
        ),
        "2657": replace(_2600({1515: 0.12, 3030: 0.02}, 1e-10, 1e-9), has_two_channels=False),
    }
    channels = ("a", "b")
    nplc_limits = (0.001, 25.0)
    range_follows_limit = False

    @property
    def unit(self) -> KeithleyModel:
        """Until the model is known, a plan may ask what any common one can do."""
        return super().unit if self.model else _2600({6.06: 3.0, 40.4: 1.5, 202: 0.1}, 1e-10, 1e-10)

    @property
    def capabilities(self) -> Capabilities:
        return self.unit

    def check(self) -> None:
        super().check()
        if self.channel == "b" and not self.unit.has_two_channels:
            raise InputError(f'channel: a {self.model} has only "a".')


class _NumberedChannels(Smu):
    def check(self) -> None:
        super().check()
        if self.terminals:
            raise InputError(f"terminals: a {self.driver} has only one set. Remove the key.")


class B2900(_NumberedChannels):
    implementation = f"{DRIVERS}.b2900:B2900Source"
    simulator = f"{SIMULATORS}.b2900:B2900Simulator"
    models: ClassVar = dict.fromkeys(
        ("B2902", "B2901", "B2910", "B2911", "B2912"), Capabilities(210.0, (1e-9, 3.03))
    )
    channels = (1, 2)
    nplc_limits = (4e-4, 100.0)

    def check(self) -> None:
        super().check()
        if self.channel == 2 and not self.number.endswith("2"):
            raise InputError(f"channel: a {self.model} has only channel 1.")


class _ParameterAnalyzer(_NumberedChannels):
    """Switched off, its terminals would float, so they are left at 0 V."""

    @property
    def reading_cycles(self) -> float:
        """It measures the current and then the voltage."""
        return 2 * self.nplc

    def check(self) -> None:
        super().check()
        if self.four_wire or self.current_range != AUTO:
            raise InputError(
                f"sense: a {self.driver} senses as it is cabled, and chooses its own range. "
                "Remove `sense` and `current_range`."
            )


class B1500(_ParameterAnalyzer):
    implementation = f"{DRIVERS}.b1500:B1500Source"
    simulator = f"{SIMULATORS}.parameter_analyzers:B1500Simulator"
    models: ClassVar = dict.fromkeys(
        ("B1500", "B1505"), Capabilities(200.0, (1e-12, 1.0), switches_off=False)
    )
    channels = tuple(range(1, 11))
    nplc_limits = (1.0, 100.0)


class Keithley4200(_ParameterAnalyzer):
    implementation = f"{DRIVERS}.keithley_4200:Keithley4200Source"
    simulator = f"{SIMULATORS}.parameter_analyzers:Keithley4200Simulator"
    # Its level can only be measured, to about this resolution.
    models: ClassVar = {
        "4200": Capabilities(210.0, (1e-9, 1.05), switches_off=False, resolution=1e-4)
    }
    channels = tuple(range(1, 9))

    def check(self) -> None:
        super().check()
        if self.nplc not in (0.1, 1, 10):
            raise InputError("nplc: a keithley4200 takes 0.1, 1 or 10.")
        if self.address and not self.address.upper().endswith("::SOCKET"):
            raise InputError('address: use KXCI over the network, as "TCPIP::HOST::1225::SOCKET".')
