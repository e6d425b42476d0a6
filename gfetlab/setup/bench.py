"""The bench file: which instrument plays each role, and within which limits."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import field_validator, model_validator

from gfetlab.basics.schema import Hertz, Table
from gfetlab.errors import InputError

from .declaration import Connection, DriverTable, by_driver
from .rf_bench import BiasTees, NetworkAnalyzerTable, RfAmplifier, SpectrumAnalyzerTable
from .role_tables import Digitizer, Matrix, PreamplifierTable, ProberTable, SignalPaths, Source
from .simulation import Simulation

Terminal = Literal["gate", "back_gate", "drain"]
# In the order in which they go on: the gates are defined before any current flows.
TERMINALS: tuple[Terminal, ...] = ("gate", "back_gate", "drain")
VOLTAGE_KEYS: dict[Terminal, str] = {"gate": "vgs", "back_gate": "vbs", "drain": "vds"}


class Bench(Table):
    mains: Hertz = 50.0
    gate: Annotated[Source, by_driver(Source)]
    back_gate: Annotated[Source | None, by_driver(Source)] = None
    drain: Annotated[Source, by_driver(Source)]
    preamplifier: Annotated[PreamplifierTable | None, by_driver(PreamplifierTable)] = None
    digitizer: Annotated[Digitizer | None, by_driver(Digitizer)] = None
    prober: Annotated[ProberTable | None, by_driver(ProberTable)] = None
    matrix: Annotated[Matrix | None, by_driver(Matrix)] = None
    network_analyzer: Annotated[NetworkAnalyzerTable | None, by_driver(NetworkAnalyzerTable)] = None
    spectrum_analyzer: Annotated[SpectrumAnalyzerTable | None, by_driver(SpectrumAnalyzerTable)] = (
        None
    )
    rf_amplifier: RfAmplifier | None = None
    bias_tees: BiasTees | None = None
    simulation: Simulation | None = None

    @property
    def sources(self) -> dict[Terminal, Source]:
        return {name: getattr(self, name) for name in TERMINALS if getattr(self, name)}

    @property
    def drivers(self) -> dict[str, DriverTable]:
        return {role: table for role, table in self if isinstance(table, DriverTable)}

    @property
    def connections(self) -> dict[str, Connection]:
        """The roles whose instrument has an interface."""
        return {role: table for role, table in self if isinstance(table, Connection)}

    @property
    def paths(self) -> SignalPaths:
        """The preamplifier's. One that states no bandwidth rolls off with the digitizer."""
        assert self.preamplifier and self.digitizer
        paths, widest = self.preamplifier.paths, self.digitizer.sampling.bandwidth
        dc, ac = (replace(p, bandwidth=p.bandwidth or widest) for p in (paths.dc, paths.ac))
        return replace(paths, dc=dc, ac=ac)

    @property
    def drain_line_resistance(self) -> float:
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
        if self.drain.leakage_limit is not None:
            raise ValueError("drain.leakage_limit: only a gate has a leakage limit")
        for name, source in (("gate", self.gate), ("drain", self.drain)) if self.bias_tees else ():
            assert self.bias_tees is not None
            self.bias_tees.check_rating(name, source.limits, source.current_limit)
        return self

    def check_channels(self) -> None:
        assert self.preamplifier and self.digitizer
        one_output, driver = self.paths.one_output, self.preamplifier.driver
        if any((pair.dc == pair.ac) != one_output for pair in self.digitizer.channels):
            inputs = "the same input" if one_output else "different inputs"
            raise InputError(f"channels: dc and ac are {inputs} for the {driver} preamplifier.")
        if one_output and len(self.digitizer.channels) > 1:
            raise InputError(f"channels: the {driver} preamplifier has one channel.")
