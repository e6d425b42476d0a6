"""What is analysed: one device at one condition, from a run folder or from another's file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gfetlab.analysis.ac.capacitance import CapacitancePoints
from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.current.neighbours import Neighbours
from gfetlab.analysis.noise.records import Density, TimeRecord
from gfetlab.analysis.tracking.marks import Mark
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Row
from gfetlab.basics.quantities import PREFIXED, format_quantity
from gfetlab.models.two_port import Complex
from gfetlab.results.quantity import label_and_unit
from gfetlab.results.status import ResultWarning, Status
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.options import Options
from gfetlab.setup.steps import Step

if TYPE_CHECKING:
    import skrf

FILE_STEP = 1
"""The step of all sweeps in another program's file."""


@dataclass(frozen=True)
class Setpoint:
    """The values of the bench's conditions, such as a temperature. False if none was set."""

    settings: tuple[tuple[str, float], ...] = ()
    """Each value after the name of its column, which holds its unit."""

    @classmethod
    def of(cls, row: Row, bench: Bench) -> "Setpoint":
        tables = bench.condition or {}
        stated = (
            (table.column(name), float(row.get(table.set_column(name), np.nan)))
            for name, table in tables.items()
        )
        return cls(tuple((column, value) for column, value in stated if np.isfinite(value)))

    def __bool__(self) -> bool:
        return bool(self.settings)

    def __str__(self) -> str:
        """As in "100 K". Of several settings, each has its name."""
        parts = []
        for heading, value in self.settings:
            name, unit = label_and_unit(heading)
            text = format_quantity(value, unit, 6) if unit in PREFIXED else f"{value:g} {unit}"
            speaks_for_itself = unit and len(self.settings) == 1
            parts.append(text if speaks_for_itself else f"{name} {text}".strip())
        return ", ".join(parts)


NO_SETPOINT = Setpoint()


@dataclass(frozen=True)
class StepData:
    """What one step of a run has stored of one device."""

    number: int
    settings: Step
    rows: list[Row]
    folder: Path
    """Where its points' files are."""
    arrays: Callable[[int], dict[str, Array]]
    """Reads what a point has kept, by the point's number. The first array is the axis."""

    @property
    def valid_rows(self) -> list[Row]:
        """Those without a flag that bars them from a fit."""
        return [row for row in self.rows if columns.is_valid(row)]


@dataclass(frozen=True)
class MeasuredSweep:
    key: tuple[int, int]
    """Its step, and its number in that."""
    curve: Curve
    rows: Sequence[Row] = ()
    """Another program's file has none."""
    from_records: bool = False
    """Its points are the noise levels of records, each at one bias."""


@dataclass(frozen=True)
class MeasuredNetwork:
    """The S-parameters in another program's file, with the dummies that go with them."""

    network: "skrf.Network"
    open: "skrf.Network | None" = None
    short: "skrf.Network | None" = None
    vgs: float = np.nan
    vds: float = np.nan
    vbs: float = 0.0
    current: float = np.nan
    """Each is NaN where neither the file nor the user states it."""

    @property
    def has_bias(self) -> bool:
        return bool(np.isfinite(self.vgs + self.vds))


@dataclass(frozen=True)
class Dataset:
    device: Device
    """With the sizes and the model that amendments and options have given it."""
    options: Options = field(default_factory=Options)
    condition: Setpoint = NO_SETPOINT
    status: str = Status.OK
    sweeps: Sequence[MeasuredSweep] = ()
    warnings: Sequence[ResultWarning] = ()
    """About what had to be left out of the data."""

    # A run has these.
    bench: Bench | None = None
    steps: Sequence[StepData] = ()
    marks: Sequence[Mark] = ()

    # Another program's file has these, where a run has its points' files.
    records: Sequence[TimeRecord | Density] = ()
    networks: Sequence[MeasuredNetwork] = ()
    traces: Sequence[tuple[Array, Complex]] = ()
    """Frequencies, and a complex response."""
    capacitances: Sequence[CapacitancePoints] = ()
    name_in_file: str = ""
    """Empty where it is named after the file. Files in a row are matched by this."""
    neighbours: Neighbours | None = None
    """The file's other devices, if this one's Dirac point lies far from theirs."""

    @property
    def curves(self) -> list[Curve]:
        return [sweep.curve for sweep in self.sweeps]

    def with_columns(self, changes: Mapping[tuple[int, float | str], Row]) -> "Dataset":
        """With these values in the rows, which are named by their step and their point."""

        def changed(step: int, rows: Sequence[Row]) -> list[Row]:
            return [row | changes.get((step, row[columns.POINT]), {}) for row in rows]

        return replace(
            self,
            steps=[replace(each, rows=changed(each.number, each.rows)) for each in self.steps],
            sweeps=[replace(each, rows=changed(each.key[0], each.rows)) for each in self.sweeps],
        )

    def steps_of(self, experiment: str) -> list[StepData]:
        """The steps whose `EXPERIMENT` has this key."""
        return [
            step
            for step in self.steps
            if step.settings.EXPERIMENT is not None and step.settings.EXPERIMENT.key == experiment
        ]


def sweeps_from(curves: Sequence[Curve]) -> list[MeasuredSweep]:
    """The curves of another program's file, which has neither steps nor rows."""
    return [MeasuredSweep((FILE_STEP, number), curve) for number, curve in enumerate(curves)]
