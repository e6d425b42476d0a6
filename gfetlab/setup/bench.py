"""The bench file: which instrument plays each role, and within which limits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from gfetlab.basics import columns
from gfetlab.basics.schema import Hertz, Ohms, Table, validate
from gfetlab.basics.uncertain import WithError
from gfetlab.errors import InputError

from .declaration import Connection, DriverTable, by_driver
from .gate_signal import GateSignalTable
from .rf_bench import BiasTees, NetworkAnalyzerTable, RfAmplifier, SpectrumAnalyzerTable
from .role_tables import (
    ColumnName,
    Condition,
    DigitizerTable,
    InstrumentTable,
    MatrixTable,
    PreamplifierTable,
    ProberTable,
    ReadoutTable,
    SignalPaths,
    SourceTable,
)
from .simulation import Simulation

Terminal = Literal["gate", "back_gate", "drain"]
# In the order in which they go on: the gates are defined before any current flows.
TERMINALS: tuple[Terminal, ...] = ("gate", "back_gate", "drain")
VOLTAGE_KEYS: dict[Terminal, str] = {"gate": "vgs", "back_gate": "vbs", "drain": "vds"}


class Calibration(Table):
    """Written by `calibrate`. What the analysis uses is in the roles' own tables."""

    date: Annotated[str, Field(max_length=40)]
    resistor: Annotated[Ohms, WithError("ohm")]
    values: dict[str, Annotated[float, WithError("")]] = Field(default_factory=dict)


class Bench(Table):
    mains: Hertz = 50.0
    gate: Annotated[SourceTable, by_driver(SourceTable)]
    back_gate: Annotated[SourceTable | None, by_driver(SourceTable)] = None
    drain: Annotated[SourceTable, by_driver(SourceTable)]
    preamplifier: Annotated[PreamplifierTable | None, by_driver(PreamplifierTable)] = None
    digitizer: Annotated[DigitizerTable | None, by_driver(DigitizerTable)] = None
    gate_signal: Annotated[GateSignalTable | None, by_driver(GateSignalTable)] = None
    prober: Annotated[ProberTable | None, by_driver(ProberTable)] = None
    matrix: Annotated[MatrixTable | None, by_driver(MatrixTable)] = None
    network_analyzer: Annotated[NetworkAnalyzerTable | None, by_driver(NetworkAnalyzerTable)] = None
    spectrum_analyzer: Annotated[SpectrumAnalyzerTable | None, by_driver(SpectrumAnalyzerTable)] = (
        None
    )
    rf_amplifier: RfAmplifier | None = None
    bias_tees: BiasTees | None = None
    readout: dict[ColumnName, Annotated[ReadoutTable, by_driver(ReadoutTable)]] | None = None
    condition: dict[ColumnName, Annotated[Condition, by_driver(Condition)]] | None = None
    instrument: dict[ColumnName, Annotated[InstrumentTable, by_driver(InstrumentTable)]] | None = (
        None
    )
    calibration: Calibration | None = None
    simulation: Simulation | None = None

    @classmethod
    def in_own_case(cls, data: Mapping[str, Any]) -> dict[str, Any]:
        if "step" in data and "gate" not in data:
            raise InputError("this is a recipe, and not a bench file")
        return super().in_own_case(data)

    @property
    def sources(self) -> dict[Terminal, SourceTable]:
        return {name: getattr(self, name) for name in TERMINALS if getattr(self, name)}

    @property
    def drivers(self) -> dict[str, DriverTable]:
        """Every driver's table by its role, which for a named one is as in "readout.NAME"."""
        tables = [*self.readouts.items(), *(self.instrument or {}).items()]
        named = {f"{table.role}.{name}": table for name, table in tables}
        return {role: table for role, table in self if isinstance(table, DriverTable)} | named

    @property
    def gates_on_the_digitizer(self) -> list[Terminal]:
        """The gates whose current the digitizer's own card reads, which it cannot in a record."""
        card = self.digitizer and (self.digitizer.driver, self.digitizer.outlet[0])
        return [
            name
            for name, gate in self.sources.items()
            if name != "drain" and gate.reads_current and (gate.driver, gate.outlet[0]) == card
        ]

    @property
    def readouts(self) -> dict[str, ReadoutTable]:
        """The readouts, and the conditions, which are read too."""
        return {**(self.readout or {}), **(self.condition or {})}

    @property
    def own_columns(self) -> list[str]:
        """What this bench adds to every row."""
        names = [table.set_column(name) for name, table in (self.condition or {}).items()]
        names += [table.column(name) for name, table in self.readouts.items()]
        names += [name for table in self.readouts.values() for name in table.further_columns]
        if any(table.probe_spacing for table in self.readouts.values()):
            names += [columns.SHEET_RESISTANCE, columns.CONTACT_RESISTANCE]
        return names

    def with_tables(self, tables: Mapping[str, DriverTable]) -> Self:
        changes: dict[str, Any] = {}
        for role, table in tables.items():
            group, _, name = role.partition(".")
            changes[group] = (
                changes.get(group, getattr(self, group)) | {name: table} if name else table
            )
        return self.model_copy(update=changes)

    @property
    def connections(self) -> dict[str, Connection]:
        """The roles whose instrument has an interface."""
        return {
            role: table for role, table in self.drivers.items() if isinstance(table, Connection)
        }

    @property
    def paths(self) -> SignalPaths:
        """The preamplifier's. One that states no bandwidth rolls off with the digitizer."""
        assert self.preamplifier and self.digitizer
        paths, widest = self.preamplifier.paths, self.digitizer.sampling.bandwidth
        dc, ac = (replace(p, bandwidth=p.bandwidth or widest) for p in (paths.dc, paths.ac))
        return replace(paths, dc=dc, ac=ac)

    @property
    def signal_is_on_the_electrode(self) -> bool:
        """Whether the gate's source and the gate's signal use the same output of a card."""
        own = self.gate.outlet[0], getattr(self.gate, "electrode", None)
        return self.gate_signal is not None and self.gate_signal.outlet == own

    def needs_preamplifier(self, array: str | None) -> bool:
        """For a device's current. An array's drain source reads only the sum of its devices'."""
        return bool(array and self.digitizer) or not self.drain.reads_current

    @property
    def drain_line_resistance(self) -> float:
        if self.drain.four_wire:
            return 0.0
        return self.drain.series_resistance + (self.bias_tees.resistance if self.bias_tees else 0.0)

    @property
    def starts_simulator(self) -> bool:
        return self.simulation is not None and not self.simulation.served

    @field_validator("mains")
    @classmethod
    def _fifty_or_sixty(cls, mains: float) -> float:
        if mains not in (50, 60):
            raise ValueError('expected "50 Hz" or "60 Hz"')
        return mains

    @model_validator(mode="after")
    def _roles_agree(self) -> Self:
        if (self.preamplifier is None) != (self.digitizer is None):
            raise ValueError("[preamplifier] and [digitizer] go together: give both or neither")
        if self.gate_signal and not self.digitizer:
            raise ValueError("[gate_signal] needs a [digitizer], on whose clock it runs")
        names = columns.row_columns(self.own_columns)
        if len(set(names)) < len(names) or set(self.readout or ()) & set(self.condition or ()):
            raise ValueError("each readout and condition needs a name that no other column has")
        if sum(bool(table.probe_spacing) for table in self.readouts.values()) > 1:
            raise ValueError("only one readout can have a probe_spacing")
        if self.drain.leakage_limit is not None:
            raise ValueError("drain.leakage_limit: only a gate has a leakage limit")
        if any(source.four_wire for name, source in self.sources.items() if name != "drain"):
            raise ValueError(
                "sense: a gate draws no current, and open sense leads could destroy it"
            )
        if self.bias_tees:
            for name, source in (("gate", self.gate), ("drain", self.drain)):
                self.bias_tees.check_rating(name, source.limits, source.current_limit)
        return self

    def with_keys(self, keys: Mapping[str, Mapping[str, Any]]) -> Self:
        """With these keys, by role: what the instruments said of themselves."""
        tables = {
            role: validate(type(table), table.model_dump() | dict(keys[role]), role)
            for role, table in self.drivers.items()
            if keys.get(role)
        }
        return self.with_tables(tables)

    def check_signal(self) -> None:
        signal, digitizer = self.gate_signal, self.digitizer
        assert signal and digitizer
        simulated = self.starts_simulator and None in (signal.address, digitizer.address)
        if signal.is_built_in and signal.outlet[0] != digitizer.outlet[0] and not simulated:
            raise InputError("address: it must be on the digitizer's card, whose clock it uses.")
        if signal.monitor in digitizer.inputs:
            raise InputError(f"monitor: {signal.monitor} is one of the digitizer's channels.")
        if signal.monitor:
            digitizer.check_input("monitor", signal.monitor)

    def check_channels(self) -> None:
        assert self.preamplifier and self.digitizer
        one_output, driver = self.paths.one_output, self.preamplifier.driver
        if any((pair.dc == pair.ac) != one_output for pair in self.digitizer.channels):
            inputs = "the same input" if one_output else "different inputs"
            raise InputError(f"channels: dc and ac are {inputs} for the {driver} preamplifier.")
        if self.preamplifier.channel_count < len(self.digitizer.channels):
            raise InputError(f"channels: the {driver} preamplifier has one channel.")
