"""What the RF experiments share: a result at each bias, its table and its JSON."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gfetlab.analysis.rf.points import bias_of
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Flag, Row
from gfetlab.basics.quantities import format_quantity
from gfetlab.blocks import Block, Detail, Rows, Text
from gfetlab.charts.chart import spread
from gfetlab.dataset import StepData
from gfetlab.errors import InputError
from gfetlab.results.formatting import Json, column
from gfetlab.results.quantity import Values
from gfetlab.results.status import ResultWarning
from gfetlab.storage.rf_files import RfFiles

T = TypeVar("T")
_MOST_ROWS = 41


@dataclass(frozen=True)
class BiasResult(Generic[T]):
    """The result at one bias, whose voltages are in its row."""

    row: Row
    result: T

    @property
    def bias(self) -> tuple[float, float, float]:
        return bias_of(self.row)

    @property
    def voltages(self) -> tuple[str, str]:
        """Vgs, and Vds with any Vbs."""
        vgs, vds, vbs = (format_quantity(round(each, 6), "V") for each in self.bias)
        return vgs, f"{vds}, Vbs {vbs}" if self.bias[2] else vds

    @property
    def where(self) -> str:
        return "at Vgs {}, Vds {}".format(*self.voltages)

    def json(self) -> Json:
        vgs, vds, vbs = self.bias
        return {"vgs": vgs, "vds": vds} | ({"vbs": vbs} if vbs else {})


@dataclass(frozen=True)
class AtBias(BiasResult[T]):
    """The result of one point of a run."""

    step: StepData

    def json(self) -> Json:
        return {"step": self.step.number} | super().json()


def at_each_bias(
    steps: Iterable[StepData], analyse: Callable[[RfFiles, Row], T]
) -> tuple[list[AtBias[T]], list[ResultWarning]]:
    """Analyse each valid point that has a current, and warn of those whose files are unfit."""
    found, problems = [], []
    for step in steps:
        files = RfFiles(step.folder)
        for row in step.valid_rows:
            if Flag.ZERO_BIAS not in columns.flags_of(row):
                try:
                    found.append(AtBias(row, analyse(files, row), step))
                except InputError as error:
                    problems.append(str(error))
    if not problems:
        return found, []
    text = f"The files of {len(problems)} points cannot be used. {problems[0]}"
    return found, [ResultWarning("missing traces", text)]


def section_json(
    points: Sequence[BiasResult[T]],
    chosen: BiasResult[T],
    json: Callable[[T], Json],
    listed_keys: Sequence[str] = (),
) -> Json:
    """It tells of the chosen bias, and lists all under `points`, with these keys or with all."""

    def listed(point: BiasResult[T]) -> Json:
        whole = json(point.result)
        return point.json() | {key: whole[key] for key in listed_keys or whole if key in whole}

    return json(chosen.result) | chosen.json() | {"points": [listed(each) for each in points]}


def bias_table(points: Sequence[BiasResult[T]], values: Callable[[T], Values]) -> Iterator[Block]:
    """A row for each bias, if there are several."""
    if len(points) < 2:
        return
    shown = spread(points, _MOST_ROWS)
    found = [values(point.result) for point in shown]
    quantities = dict.fromkeys(quantity for each in found for quantity in each)
    table = dict(column(q, [each.get(q) for each in found]) for q in quantities)
    rows = [(*p.voltages, *cells) for p, *cells in zip(shown, *table.values(), strict=True)]
    blocks: list[Block] = [Rows(("Vgs", "Vds", *table), rows)]
    if len(points) > len(shown):
        blocks.append(Text(f"analysis.json lists all {len(points)} biases.", quiet=True))
    yield Detail(blocks)


def scattering_arrays(step: StepData, point: int) -> dict[str, Array]:
    network = RfFiles(step.folder).network(point)
    parameters = {f"S{i + 1}{j + 1}": network.s[:, i, j] for i, j in np.ndindex(2, 2)}
    return {columns.FREQUENCY: network.f, **parameters}
