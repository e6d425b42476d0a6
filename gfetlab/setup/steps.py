"""What a kind of measurement declares, and how a recipe's [[step]] finds its declaration."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_serializer, model_validator

from gfetlab.basics import columns
from gfetlab.basics.columns import Row
from gfetlab.basics.plugins import Catalogue
from gfetlab.basics.schema import Band, Seconds, Table, Unit, parse_toml, spelt_as, with_keys
from gfetlab.errors import InputError

from .bench import VOLTAGE_KEYS, Bench, Terminal
from .device import Device
from .sweep import OptionalSweep, Sweep, check_point_count
from .voltage_limits import RAMP_TICK
from .wafer import Visit

KINDS = Catalogue(
    "procedure",
    "gfetlab.procedures",
    {
        "transfer": "gfetlab.procedures.current:TransferStep",
        "output": "gfetlab.procedures.current:OutputStep",
        "noise": "gfetlab.procedures.noise:NoiseStep",
        "sparameters": "gfetlab.procedures.sparameters:SParameterStep",
        "resonance": "gfetlab.procedures.resonance:ResonanceStep",
        "rf-noise": "gfetlab.procedures.rf_noise:RfNoiseStep",
        "time": "gfetlab.procedures.time_series:TimeStep",
        "ac": "gfetlab.procedures.ac:AcStep",
    },
    "load '{}' with --plugin",
)
SCREENS = Catalogue("screen", "", {"screen": "gfetlab.procedures.screen:ScreenStep"})
MOST_SAMPLES = 20_000_000

Swept = Literal["vgs", "vds"]
SettleRate = Annotated[float, Field(gt=0), Unit("A/s")]
ReferenceSweep = Annotated[bool, Field(title="Reference sweep")]
OptionalBand = Annotated[Band | None, BeforeValidator(lambda band: band or None)]


def _lists(table: Any) -> Any:
    """A form gives the table as text. Each value may be one, or a list."""
    if isinstance(table, str):
        table = parse_toml(f"value = {table}", "conditions")["value"]
    if not isinstance(table, Mapping):
        raise ValueError('expected a table, such as { temperature = ["250 K", "300 K"] }')
    return {k: v if isinstance(v, list | tuple) else [v] for k, v in table.items()}


Conditions = Annotated[
    dict[str, Annotated[tuple[float | str, ...], Field(min_length=1)]], BeforeValidator(_lists)
]


@dataclass(frozen=True)
class BiasPoint:
    number: int
    """Its place in the step, from 0: the same for the same recipe, always."""
    sweep: int
    levels: dict[Terminal, float]
    cycle: int = 0
    conditions: Mapping[str, float | str] = field(default_factory=dict)


@dataclass(frozen=True)
class Workload:
    """A step as it is planned for one device or array."""

    visit: Visit
    bench: Bench
    points: list[BiasPoint]
    settling: float
    """The seconds that it usually takes to settle at a bias and read the current."""
    through_preamplifier: bool = False


class Step(Table):
    """A kind of measurement: its fields are the keys of its [[step]] table.

    The recipe, plan, storage, analysis, report and window know a kind only by what it declares
    here. They lie below the procedures, so what the procedures pass in is typed `Any`.
    """

    COLUMNS: ClassVar[tuple[str, ...]] = ()
    """The numbers that it adds to each row, with any unit in brackets."""
    ARRAYS: ClassVar[tuple[str, ...]] = ()
    """The headings of the arrays that `measure` keeps of each point. The first is their axis."""
    NEEDS: ClassVar[tuple[str, ...]] = ()
    """The tables that the bench file must have, beside the sources."""
    EXPERIMENT: ClassVar[Any] = None
    """The `Experiment` that analyses it, beyond the fit that all steps' currents enter."""
    PAGE: ClassVar[str] = ""
    """The title of its page in the window."""
    replays: ClassVar[bool] = True
    """Or else a replay copies its rows and files."""
    is_slow: ClassVar[bool] = False
    """Its sweeps take so long that the flat band drifts along them."""
    swept: ClassVar[Swept] = "vgs"
    """The voltage that changes fastest, and that `direction` applies to."""

    procedure: str = ""
    vgs: Sweep = Field(title="Gate voltages")
    vds: Sweep = Field(title="Drain voltages")
    vbs: OptionalSweep = Field((), title="Back-gate voltages")
    direction: Literal["as-listed", "up", "down", "both"] = Field("as-listed", title="Direction")
    relative_to: Literal["zero", "dirac-point"] = Field("zero", title="Gate voltages from")
    settle_rate: SettleRate = Field(1e-7, title="Settled below")
    settle_timeout: Annotated[Seconds, Field(ge=1, le=3600)] = Field(
        60.0, title="Settling time-out"
    )
    delay: Seconds = Field(0.0, title="Delay after a step")
    repeat: Annotated[int, Field(ge=1, strict=True)] = Field(1, title="Repeats")
    every: Annotated[Seconds, Field(gt=0)] | None = Field(None, title="Repeat every")
    conditions: Conditions | None = Field(None, title="Conditions")

    @property
    def tracked(self) -> Literal["sweeps", "readings", ""]:
        """What it follows against time."""
        return "sweeps" if self.repeat > 1 and self.swept == "vgs" and len(self.vgs) > 2 else ""

    @property
    def wants_reference(self) -> bool:
        """Whether a quick sweep may follow it, if it is slow enough for that to be of use."""
        return False

    @property
    def rounds(self) -> int:
        """How often it goes through its biases."""
        return self.repeat * math.prod(map(len, (self.conditions or {}).values()))

    @property
    def label(self) -> str:
        """The procedure's name, fit for a file's."""
        name = self.procedure.rpartition(":")[2] or type(self).__name__
        return re.sub("[^a-z0-9]", "-", name.lower())[:40]

    @property
    def own_columns(self) -> tuple[str, ...]:
        return self.COLUMNS

    @property
    def own_arrays(self) -> tuple[str, ...]:
        return self.ARRAYS

    @property
    def all_columns(self) -> list[str]:
        return columns.row_columns(self.own_columns)

    @property
    def drive(self) -> float:
        """The peak RF voltage on the gate."""
        return 0.0

    @property
    def point_count(self) -> int:
        passes = self.rounds * (2 if self.direction == "both" else 1)
        return passes * math.prod(len(values) or 1 for values in (self.vgs, self.vds, self.vbs))

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        check_point_count(self.point_count)
        return self

    def bias_points(self) -> list[BiasPoint]:
        """The conditions change slowest, then the cycle, the back gate, and the rest."""
        inner: Terminal = "gate" if self.swept == "vgs" else "drain"
        outer: Terminal = "drain" if self.swept == "vgs" else "gate"
        backs: list[dict[Terminal, float]] = [{"back_gate": level} for level in self.vbs] or [{}]
        passes = _passes(getattr(self, self.swept), self.direction)
        points: list[BiasPoint] = []
        given = self.conditions or {}
        states = [dict(zip(given, values, strict=True)) for values in product(*given.values())]
        sweeps = product(
            states, range(self.repeat), backs, getattr(self, VOLTAGE_KEYS[outer]), passes
        )
        for sweep, (state, cycle, back, held, values) in enumerate(sweeps):
            for value in values:
                levels = {**back, outer: held, inner: value}
                points.append(BiasPoint(len(points), sweep, levels, cycle, state))
        return points

    def levels(self, key: str) -> Sequence[float]:
        """Every "vgs", "vds" or "vbs" that it applies. They are checked against the limits."""
        values: Sequence[float] = getattr(self, key)
        return values

    def ramp_seconds(self, work: Workload) -> list[float]:
        """To each point. A source that has rested takes its first ramp step at once."""
        slews = {terminal: source.slew for terminal, source in work.bench.sources.items()}
        levels = [{}, *(point.levels for point in work.points)]
        return [
            sum(
                max(abs(end.get(t, 0) - start.get(t, 0)) / slew - RAMP_TICK, 0)
                for t, slew in slews.items()
            )
            for start, end in pairwise(levels)
        ]

    def check(self, work: Workload) -> None:
        """Raise an `InputError` if this bench or device cannot do it."""

    def check_files(self, device: Device, bench: Bench) -> None:
        """Of the files that it names. A run that goes on has its own copies, and does not ask."""

    def warnings(self, work: Workload) -> list[str]:
        return []

    def seconds(self, work: Workload) -> float | Sequence[float]:
        """The bench time of each point, without the ramp to it."""
        return work.settling

    def longest_record(self, work: Workload) -> float:
        """For how many seconds on end it keeps the digitizer busy."""
        return 0.0

    def disk_bytes(self, work: Workload) -> int:
        """Of one device's files, beside its rows."""
        return 0

    def measurement(self) -> Any:
        """Its own subclass of `Measurement`, where `measure` is not enough."""

    def measure(self, probe: Any) -> Mapping[str, Any]:
        """Use a `Probe` at a settled bias, and give the values of `COLUMNS`."""
        return {}

    def summarise(self, rows: Sequence[Row]) -> Mapping[str, float]:
        """Numbers by their headings, from one device's valid rows. They become its values."""
        return {}

    def replay_note(self, again: Self) -> str | None:
        """What limits a replay with these keys. Raises an `InputError` if it cannot be done."""
        return None


class Declared(Table):
    """What a run folder keeps of a lab's kind of step, so that it opens without the lab's code."""

    columns: tuple[str, ...]
    swept: Swept
    points: int
    arrays: tuple[str, ...] = ()

    @classmethod
    def of(cls, step: Step) -> Self:
        return cls(
            columns=step.own_columns,
            swept=step.swept,
            points=step.point_count,
            arrays=step.own_arrays,
        )


class AbsentStep(Step):
    """Stands in for a stored step whose code is not loaded. Its rows are plain columns."""

    replays = False

    declared: Declared = Field(exclude=True)
    table: dict[str, Any] = Field(exclude=True)

    @model_serializer
    def _as_stored(self) -> dict[str, Any]:
        return self.table

    @property
    def own_columns(self) -> tuple[str, ...]:
        return self.declared.columns

    @property
    def own_arrays(self) -> tuple[str, ...]:
        return self.declared.arrays

    @property
    def point_count(self) -> int:
        return self.declared.points

    @property
    def advice(self) -> str:
        return f"name it, as in `gfetlab --plugin {self.procedure} ...`, or import it in Python"

    def bias_points(self) -> list[BiasPoint]:
        usual = super().bias_points()
        return [replace(usual[min(n, len(usual) - 1)], number=n) for n in range(self.point_count)]

    def replay_note(self, again: Self) -> str:
        return f"The rows of {self.procedure} were copied. To work them out again, {self.advice}."


class _AbsentDrainStep(AbsentStep):
    swept = "vds"


def _passes(values: tuple[float, ...], direction: str) -> list[list[float]]:
    """One list for each sweep. A list that turns round is cut where it turns."""
    if direction != "as-listed":
        up = sorted(values)
        return {"up": [up], "down": [up[::-1]], "both": [up, up[::-1]]}[direction]
    passes = [[values[0]]]
    for value in values[1:]:
        last = passes[-1]
        if (value - last[-1]) * (last[-1] - last[0]) < 0:
            passes.append([])
        passes[-1].append(value)
    return passes


def kind_named(name: str) -> type[Step]:
    """This imports a lab's code, so the name must come from the user and not from a run folder."""
    kind = KINDS.load(name)
    if not (isinstance(kind, type) and issubclass(kind, Step)):
        raise InputError(f"the procedure '{name}' is not a subclass of gfetlab.procedures.Step.")
    if isinstance(kind.COLUMNS, str) or not all(isinstance(n, str) for n in kind.COLUMNS):
        raise InputError(
            f"the procedure '{name}' needs a tuple of names as COLUMNS. One name alone takes a "
            'comma, as in ("Change",).'
        )
    names = columns.row_columns(kind.COLUMNS)
    if len(set(names)) < len(names) or not all(re.fullmatch(r'[^,"#\n]+', n) for n in names):
        raise InputError(
            f"the procedure '{name}' needs COLUMNS with names of their own, without a comma, "
            "a quote or a #."
        )
    if len(kind.ARRAYS) == 1 or len({*kind.ARRAYS, *kind.COLUMNS}) < len(
        kind.ARRAYS + kind.COLUMNS
    ):
        raise InputError(
            f"the procedure '{name}' needs ARRAYS with an axis and at least one more heading, each "
            "with a name of its own."
        )
    return kind


def step_of(table: Any, info: ValidationInfo) -> Any:
    """A recipe's [[step]], as an instance of the kind that it names."""
    if not isinstance(table, Mapping):
        return table
    if "procedure" not in (table := with_keys(table, ["procedure"])):
        raise ValueError("the key 'procedure' is required")
    table["procedure"] = spelt_as(table["procedure"], KINDS.built_in)
    return kind_named(str(table["procedure"])).model_validate(table, context=info.context)


def stored_step(table: Any, declared: Any) -> Any:
    """A run folder's step. A lab's code serves it only if the user has already imported that."""
    if not isinstance(table, Mapping) or str(table.get("procedure")) in KINDS.built_in:
        return table
    name = str(table.get("procedure"))
    if declared is None:
        raise ValueError(f"unknown procedure '{name}'. It may be from a newer gfetlab")
    declared, kind = Declared.model_validate(declared), KINDS.loaded(name)
    if isinstance(kind, type) and issubclass(kind, Step):
        with suppress(ValueError):  # The lab's code has changed since.
            if Declared.of(step := kind.model_validate(table)) == declared:
                return step
    shared = {key: table[key] for key in Step.model_fields if key in table}
    absent = AbsentStep if declared.swept == "vgs" else _AbsentDrainStep
    return absent(**shared, declared=declared, table=dict(table))
