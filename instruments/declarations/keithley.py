"""Keithley's source-measure units. The figures are those of the manuals for each model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import InputError

from . import DRIVERS, SIMULATORS
from .smus import AUTO, Smu, SmuModel, in_steps, smu_model


@dataclass(frozen=True, kw_only=True)
class KeithleyModel(SmuModel):
    lowest_range: float
    """The lowest current range, in A. They rise from it by decades, at least up to 10 mA."""
    protections: tuple[int, ...] = ()
    """The settings of its overvoltage protection, in V."""
    has_two_channels: bool = False
    has_rear_terminals: bool = True


def _model(
    envelope: Mapping[float, float],
    steps: Mapping[float, float],
    least_limit: float,
    lowest_range: float,
    protections: tuple[int, ...] = (),
) -> KeithleyModel:
    common = vars(smu_model(envelope, least_limit, steps))
    return KeithleyModel(**common, lowest_range=lowest_range, protections=protections)


class Keithley(Smu):
    range_follows_limit: ClassVar[bool] = True
    """A fixed range must hold the limit, and must not be ten times above it."""

    @property
    def unit(self) -> KeithleyModel:
        return self.models[self.number]

    def check(self) -> None:
        super().check()
        limit, it = float(self.current_limit), f"a {self.unit_name}"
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


_TO_20_VOLTS = in_steps(40_000, 0.2, 2.0, 20.0)
_TO_200_VOLTS = _TO_20_VOLTS | {200.0: 5e-3}
_2400 = _model({21: 1.05, 210: 0.105}, _TO_200_VOLTS, 1e-9, 1e-6, (20, 40, 60, 80, 100, 120, 160))
_2401 = _model({21: 1.05}, _TO_20_VOLTS, 1e-9, 1e-6, (20,))
_2425 = _model(
    {21: 3.15, 105: 1.05}, _TO_20_VOLTS | {100.0: 2.5e-3}, 1e-8, 1e-5, (10, 20, 30, 40, 50, 60, 80)
)
_KILOVOLT_PROTECTIONS = (20, 40, 100, 200, 300, 400, 500)


class Keithley2400(Keithley):
    implementation = f"{DRIVERS}.keithley_scpi:Keithley2400Source"
    simulator = f"{SIMULATORS}.keithley_2400:Keithley2400Simulator"
    models: ClassVar = {
        "2400": _2400,
        "2400-LV": _2401,
        "2401": _2401,
        "2410": _model(
            {21: 1.05, 1100: 0.021},
            _TO_20_VOLTS | {1000.0: 0.05},
            1e-9,
            1e-6,
            _KILOVOLT_PROTECTIONS,
        ),
        "2420": _model(
            {21: 3.15, 63: 1.05},
            _TO_20_VOLTS | {60.0: 1.5e-3},
            1e-8,
            1e-5,
            (6, 12, 18, 24, 30, 36, 48),
        ),
        "2425": _2425,
        "2430": _2425,
        "2440": _model(
            {10.5: 5.25, 42: 1.05},
            {0.2: 5e-6, 2.0: 5e-5, 10.0: 5e-4, 40.0: 5e-3},
            1e-8,
            1e-5,
            (4, 8, 12, 16, 20, 24, 32),
        ),
        "6430": replace(
            _model({21: 0.105, 210: 0.0105}, _TO_200_VOLTS, 1e-12, 1e-12, _2400.protections),
            has_rear_terminals=False,
        ),
    }


_2460 = _model(
    {7.35: 7.35, 10.5: 5.25, 21: 4.2, 105: 1.05},
    {0.2: 5e-6, 2.0: 5e-5, 7.0: 2.5e-4, 10.0: 2.5e-4, 20.0: 5e-4, 100.0: 2.5e-3},
    1e-6,
    1e-6,
    (2, 5, 10, 20, 40, 60, 80),
)


class Keithley2450(Keithley):
    implementation = f"{DRIVERS}.keithley_tsp:open_in_its_command_set"
    simulator = f"{SIMULATORS}.keithley_2450:start"
    models: ClassVar = {
        "2450": _model(
            {21: 1.05, 210: 0.105},
            {0.02: 5e-7} | _TO_200_VOLTS,
            1e-9,
            1e-8,
            (2, 5, 10, *range(20, 181, 20)),
        ),
        "2460": _2460,
        "2461": _2460,
        "2470": _model(
            {21: 1.05, 210: 0.105, 1100: 0.0105},
            _TO_200_VOLTS | {1000.0: 0.05},
            1e-9,
            1e-8,
            _KILOVOLT_PROTECTIONS,
        ),
    }


def _2600(
    envelope: Mapping[float, float],
    steps: Mapping[float, float],
    least_limit: float,
    lowest_range: float,
    channels: int = 2,
) -> KeithleyModel:
    model = _model(envelope, steps, least_limit, lowest_range)
    return replace(model, has_two_channels=channels == 2, has_rear_terminals=False)


_TO_1_VOLT = {0.1: 5e-6, 1.0: 5e-5}
_2602 = _2600({6.06: 3.0, 40.4: 1.0}, _TO_1_VOLT | {6.0: 5e-5, 40.0: 5e-4}, 1e-8, 1e-7)
_2612 = _2600({20.2: 1.5, 202: 0.1}, _TO_200_VOLTS, 1e-8, 1e-7)
_2636 = _2600({20.2: 1.5, 202: 0.1}, _TO_200_VOLTS, 1e-10, 1e-10)
_ANY_2600 = _2600({6.06: 3.0, 40.4: 1.5, 202: 0.1}, _TO_200_VOLTS, 1e-10, 1e-10)


class Keithley2600(Keithley):
    implementation = f"{DRIVERS}.keithley_tsp:Keithley2600Source"
    simulator = f"{SIMULATORS}.keithley_2600:Keithley2600Simulator"
    models: ClassVar = {
        "2636": _2636,
        "2601": replace(_2602, has_two_channels=False),
        "2602": _2602,
        "2604": _2602,
        "2606": _2600({6.06: 3.0, 20.2: 1.0}, _TO_1_VOLT | {6.0: 5e-5, 20.0: 5e-4}, 1e-8, 1e-7),
        "2611": replace(_2612, has_two_channels=False),
        "2612": _2612,
        "2614": _2612,
        "2634": replace(_2636, lowest_range=1e-9),
        "2635": replace(_2636, has_two_channels=False),
        "2651": _2600(
            {10.1: 20.0, 20.2: 10.0, 40.4: 5.0},
            _TO_1_VOLT | dict.fromkeys((10.0, 20.0, 40.0), 5e-4),
            1e-8,
            1e-7,
            channels=1,
        ),
        "2657": _2600(
            {1515: 0.12, 3030: 0.02},
            {200.0: 5e-3, 500.0: 0.01, 1500.0: 0.04, 3000.0: 0.08},
            1e-10,
            1e-9,
            channels=1,
        ),
    }
    channels = ("a", "b")
    nplc_limits = (0.001, 25.0)
    over_range = 1.01
    range_follows_limit = False

    @property
    def unit(self) -> KeithleyModel:
        """Until the model is known, a plan may ask what any common one can do."""
        return super().unit if self.model else _ANY_2600

    def check(self) -> None:
        super().check()
        if self.channel == "b" and not self.unit.has_two_channels:
            raise InputError(f'channel: a {self.model} has only "a".')
