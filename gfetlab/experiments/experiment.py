"""What an experiment is, and what it gives. Built-in ones and a lab's own are alike."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from gfetlab.basics.arrays import Array
from gfetlab.blocks import Block, Figure, Heading, Rows, Text
from gfetlab.charts.data import Model
from gfetlab.charts.pages import ChartPage
from gfetlab.dataset import Dataset, StepData
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.formatting import VALUE_HEADINGS, Json, value_rows
from gfetlab.results.quantity import Quantity, Values
from gfetlab.results.status import ResultWarning

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Result:
    """What one experiment has found. Every front end shows it from these fields alone."""

    title: str = ""
    values: Values = field(default_factory=dict)
    figures: Sequence[Figure] = ()
    warnings: Sequence[ResultWarning] = ()

    introduction: str = ""
    """A sentence between the title and the values."""
    unlisted: frozenset[Quantity] = frozenset()
    """Values that its table leaves out, because `blocks` gives them better or says why not."""
    blocks: Sequence[Block] = ()
    """What is said after the values."""
    json: Json = field(default_factory=dict)
    """Its part of the JSON, beside the values and the warnings."""

    findings: Sequence[object] = ()
    """What the numerical code gave. Later experiments and charts ask for it by its type."""
    revised: Dataset | None = None
    """The data as later experiments and the charts are to see it."""
    model: Model | None = None
    """What the charts' lines are drawn from, and a card is saved from. The latest counts."""
    by_device: Mapping[str, Values] = field(default_factory=dict)
    """The values that a result across devices adds to each of them."""

    def shown(self) -> Iterator[Block]:
        """All of it but the warnings, which are gathered in one place."""
        listed = {key: each for key, each in self.values.items() if key not in self.unlisted}
        if self.title and (listed or self.blocks or self.figures):
            yield Heading(self.title)
        if self.introduction:
            yield Text(self.introduction)
        if listed:
            yield Rows(VALUE_HEADINGS, value_rows(listed), notes_last=True)
        yield from self.blocks
        yield from self.figures


@dataclass(frozen=True)
class DeviceResult:
    """One device at one condition, with the results so far by their experiments' keys."""

    data: Dataset
    results: Mapping[str, Result] = field(default_factory=dict)

    def adding(self, key: str, result: Result) -> "DeviceResult":
        """The result is kept without its copy of the data."""
        kept = replace(result, revised=None)
        return DeviceResult(result.revised or self.data, {**self.results, key: kept})

    @property
    def values(self) -> dict[Quantity, Estimate]:
        return {key: each for own in self.results.values() for key, each in own.values.items()}

    def value(self, key: str) -> Estimate:
        """Look up a value by its key, such as "mobility"."""
        found = (each for quantity, each in self.values.items() if quantity.key == key)
        return next(found, unknown("it was not measured"))

    @property
    def warnings(self) -> list[ResultWarning]:
        own = (each for result in self.results.values() for each in result.warnings)
        return [*self.data.warnings, *own]

    @property
    def findings(self) -> list[object]:
        return [each for result in self.results.values() for each in result.findings]

    def finding(self, kind: type[T]) -> T | None:
        """The latest of this type."""
        return next((each for each in reversed(self.findings) if isinstance(each, kind)), None)

    @property
    def model(self) -> Model:
        models = [result.model for result in self.results.values() if result.model is not None]
        return models[-1] if models else Model()


@dataclass(frozen=True)
class Experiment:
    """A kind of analysis. A step names its own as `EXPERIMENT`."""

    key: str
    analyse: Callable[[Dataset, DeviceResult], Result | None]
    """Given a dataset and the earlier results. It gives None if the data is not there."""
    pages: Sequence[ChartPage] = ()
    """Charts that are drawn from the rows, and so can follow a run as it goes."""
    arrays: Callable[[StepData, int], dict[str, Array]] | None = None
    """Reads a point's arrays by their headings, if its files have a format of their own."""
