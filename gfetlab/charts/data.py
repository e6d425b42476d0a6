"""One device's sweeps and model, as the charts need them."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, islice
from typing import Any

import numpy as np

from gfetlab.analysis.current.curves import Curve, curve_from_rows, plain_curve
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Row
from gfetlab.basics.quantities import format_quantity
from gfetlab.dataset import NO_SETPOINT, Setpoint
from gfetlab.errors import InputError
from gfetlab.models.interface import Card, Noise, OperatingPoint
from gfetlab.setup.device import Device
from gfetlab.setup.steps import Step
from gfetlab.storage.datasets import at_its_temperature, condition_of
from gfetlab.storage.run_folder import RunFolder

from .chart import Span, SweepKey, T

MOST_SWEEPS = 16
"""Of each procedure, however long the run: the latest few, and the others spread over it."""
_LATEST = 4
_MOST_REMEMBERED = 200
_LINE_POINTS = 181
_NOT_USED = "Left out of the fits: it does not belong to the curve."


def held_bias(curve: Curve) -> str:
    """The voltages that stay fixed along a curve."""
    name, held = ("Vds", curve.vds_set) if curve.swept == "vgs" else ("Vgs", curve.vgs_set)
    parts = [f"{name} {format_quantity(held[0], 'V')}"] if curve.vds_known else []
    if curve.vbs.any():
        parts.append(f"Vbs {format_quantity(curve.vbs.mean(), 'V')}")
    return ", ".join(parts)


def biases(curve: Curve) -> tuple[Array, Array, Array]:
    return np.nan_to_num(curve.vgs), np.nan_to_num(curve.vds), np.nan_to_num(curve.vbs)


class Model:
    """What the lines are drawn from. By itself, one card for all sweeps, or none."""

    def __init__(self, card: Card | None = None) -> None:
        self._card = card

    @property
    def name(self) -> str:
        """Its name in a legend."""
        return f"{self._card.model} model" if self._card else ""

    def card_for(self, sweep: "Sweep") -> Card | None:
        return self._card

    def rf_card_for(self, sweep: "Sweep") -> Card | None:
        """Return the card for RF, or None if a fit has stand-ins for the sizes."""
        return self.card_for(sweep)

    @property
    def rf_card(self) -> Card | None:
        """The one card that serves all of a finished analysis's S-parameters, if there is one."""
        return self._card

    def noise_card_for(self, sweep: "Sweep") -> Card | None:
        return self.card_for(sweep)

    def point(self, sweep: "Sweep", at: Curve) -> OperatingPoint | None:
        card = self.card_for(sweep)
        return card.operating_point(*biases(at)) if card else None

    def noise(self, sweep: "Sweep", at: Curve) -> Noise | None:
        card = self.noise_card_for(sweep)
        return card.noise(*biases(at)) if card else None

    def card_to_save(self) -> Card:
        raise InputError("There is no card to save: nothing was fitted.")


@dataclass(frozen=True, eq=False)
class Sweep:
    data: "DeviceData"
    key: SweepKey
    procedure: str
    curve: Curve
    rows: list[Row] = field(default_factory=list)
    """Another program's file has none."""
    plan: Curve | None = None
    """The biases that it is to reach, while it has not."""

    @property
    def size(self) -> int:
        return self.curve.current.size

    @property
    def step(self) -> Step | None:
        """Its step, or None in a file and for noise levels that were worked out of readings."""
        step = self.data.steps.get(self.key[0])
        return step if step is not None and step.procedure == self.procedure else None

    @cached_property
    def condition(self) -> Setpoint:
        run = self.data.run
        return condition_of(run.info, self.key[0], self.rows) if run else NO_SETPOINT

    @cached_property
    def device(self) -> Device:
        """The device at this sweep's temperature."""
        run, device = self.data.run, self.data.device
        return at_its_temperature(device, run.info.bench, self.rows) if run else device

    @property
    def page(self) -> str:
        """The group of charts that shows it. A step that names none has one to itself."""
        return (self.step.PAGE or self.step.label) if self.step else self.procedure.capitalize()

    @property
    def card(self) -> Card | None:
        return self.data.model.card_for(self)

    @cached_property
    def label(self) -> str:
        parts = [held_bias(self.plan or self.curve), str(self.condition)]
        return ", ".join(filter(None, parts)) or "data"

    @cached_property
    def line(self) -> Curve:
        """The biases at which to draw a model."""
        course = self.plan or self.curve
        known = course.select(np.isfinite(course.vgs + course.vds))
        if not (count := known.vgs.size):
            return course
        position = np.linspace(0, count - 1, _LINE_POINTS)
        filled = known.select(position.round().astype(int))
        for name in ("vgs", "vds", "vbs", "trap_shift"):
            getattr(filled, name)[:] = np.interp(position, np.arange(count), getattr(known, name))
        return filled

    def column(self, name: str) -> Array:
        return np.array([row.get(name, math.nan) for row in self.rows], dtype=float)

    @cached_property
    def flag_reasons(self) -> list[str]:
        """Why each point is flagged, or nothing."""
        if not self.rows:
            return ["" if valid else _NOT_USED for valid in self.curve.valid]
        return [_flag_reason(row) for row in self.rows]

    def where(self, position: int) -> str:
        curve = self.curve
        levels = {"Vgs": curve.vgs_set[position]}
        levels |= {"Vds": curve.vds_set[position]} if curve.vds_known else {}
        levels |= {"Vbs": curve.vbs[position]} if curve.vbs.any() else {}
        parts = [f"{name} {format_quantity(v, 'V')}" for name, v in levels.items()]
        return ", ".join([*parts, str(self.condition)] if self.condition else parts)


def _flag_reason(row: Row) -> str:
    flags = sorted(columns.flags_of(row))
    said = [f"Flagged {flag}: {columns.MEANINGS.get(flag, 'see the run log')}." for flag in flags]
    if not columns.INVALID.isdisjoint(flags):
        said.append("Left out of the fits.")
    return " ".join(said)


def _planned(step: Step, vgs: Span, vds: Span, vbs: float) -> Curve:
    return plain_curve(step.swept, np.array(vgs), np.array(vds), np.zeros(2), vbs)


class DeviceData:
    def __init__(
        self,
        device: Device,
        steps: Mapping[int, Step] | None = None,
        run: RunFolder | None = None,
    ) -> None:
        self.device, self.steps, self.run = device, steps or {}, run
        self.is_card = False
        """Whether it is a model alone, without data."""
        self.model, self.name = Model(), device.name
        self.gates: Sequence[float] = ()
        """The gate voltages that a figure of single points was asked to show."""
        self.version = 0
        """Changes with the data."""
        self.counts: dict[str, int] = {}
        """How many sweeps of each procedure there have been."""
        self._kept: dict[SweepKey, tuple[int, str, Sweep | list[Row]]] = {}
        self._taken: dict[int, int] = {}
        self._worked_out: dict[Hashable, Any] = {}
        self._courses: dict[int, list[tuple[int, Span, Span]]] = {}
        self.all_curves: list[Curve] = []
        """Of a finished analysis, and not thinned as `sweeps` are."""
        self.findings: list[object] = []
        """What the numerical code of a finished analysis gave."""

    def finding(self, kind: type[T]) -> T | None:
        return next((each for each in self.findings if isinstance(each, kind)), None)

    def remembered(self, key: Hashable, work: Callable[[], T]) -> T:
        """Work something out of a point's files only once, since they never change."""
        if key not in self._worked_out:
            self._worked_out[key] = work()
            if len(self._worked_out) > _MOST_REMEMBERED:
                del self._worked_out[next(iter(self._worked_out))]
        return self._worked_out[key]

    def add_row(self, step: int, row: Row) -> bool:
        """A row that is already here is passed over. False if earlier ones are missing."""
        number, taken = int(row[columns.POINT]), self._taken.get(step, 0)
        if number == taken:
            key = (step, int(row[columns.SWEEP]))
            held = self._kept[key][2] if key in self._kept else []
            rows = list(held.rows) if isinstance(held, Sweep) else held
            rows.append(row)
            self._taken[step] = taken + 1
            self._keep(key, self.steps[step].procedure, rows)
        return number <= taken

    def add_sweep(self, sweep: Sweep) -> None:
        self._keep(sweep.key, sweep.procedure, sweep)

    def keep_only(self, vds: Sequence[float]) -> None:
        """Keep the gate sweeps at these drain voltages, or all if none is named."""
        if vds:
            for sweep in self.sweeps:
                curve = sweep.curve
                gated = sweep.size and curve.swept == "vgs" and curve.vds_known
                if gated and not np.isclose(curve.vds_set[0], vds, rtol=0.02, atol=0).any():
                    del self._kept[sweep.key]
                    self.counts[sweep.procedure] -= 1

    def _keep(self, key: SweepKey, procedure: str, content: Sweep | list[Row]) -> None:
        self.version += 1
        if key in self._kept:
            self._kept[key] = (*self._kept[key][:2], content)
            return
        self.counts[procedure] = self.counts.get(procedure, 0) + 1
        self._kept[key] = (self.counts[procedure], procedure, content)
        alike = [(n, each) for each, (n, kind, _) in self._kept.items() if kind == procedure]
        if len(alike) > MOST_SWEEPS:
            crowded = min(
                range(1, len(alike) - _LATEST), key=lambda i: alike[i + 1][0] - alike[i - 1][0]
            )
            del self._kept[alike[crowded][1]]

    @property
    def sweeps(self) -> list[Sweep]:
        """The sweeps in the order of measurement, or the planned ones before the first point."""
        for key, (number, procedure, content) in self._kept.items():
            if not isinstance(content, Sweep):
                self._kept[key] = (number, procedure, self._from_rows(key, content))
        found = [each for _, _, each in self._kept.values() if isinstance(each, Sweep)]
        return found or self.expected

    def _course(self, step: int) -> list[tuple[int, Span, Span]]:
        """Each sweep's number of points, and where its gate and drain voltages begin and end."""
        if step not in self._courses:
            groups = groupby(self.steps[step].bias_points(), lambda point: point.sweep)
            sweeps = ([point.levels for point in points] for _, points in groups)
            self._courses[step] = [
                (len(s), (s[0]["gate"], s[-1]["gate"]), (s[0]["drain"], s[-1]["drain"]))
                for s in sweeps
            ]
        return self._courses[step]

    def _from_rows(self, key: SweepKey, rows: list[Row]) -> Sweep:
        step, course, plan = self.steps[key[0]], self._course(key[0]), None
        curve = curve_from_rows(rows, step.swept, key[0])
        if 0 <= key[1] < len(course) and len(rows) < course[key[1]][0]:
            _, (first, last), vds = course[key[1]]
            # A sweep about the Dirac point has been moved by now.
            start = float(curve.vgs_set[0])
            plan = _planned(step, (start, start + last - first), vds, float(curve.vbs[0]))
        return Sweep(self, key, step.procedure, curve, rows, plan)

    @cached_property
    def expected(self) -> list[Sweep]:
        """The first sweeps of each step, without data."""
        found = []
        for number, step in self.steps.items():
            origin = (
                0.0 if step.relative_to == "zero" else getattr(self.device.model, "flat_band", 0)
            )
            nothing = plain_curve(step.swept, 0.0, 0.0, np.zeros(0))
            groups = groupby(step.bias_points(), lambda point: point.sweep)
            for sweep, points in islice(groups, MOST_SWEEPS):
                levels = [point.levels for point in points]
                first, last = levels[0], levels[-1]
                vgs = (origin + first["gate"], origin + last["gate"])
                vds, vbs = (first["drain"], last["drain"]), first.get("back_gate", 0.0)
                plan = _planned(step, vgs, vds, vbs)
                found.append(Sweep(self, (number, sweep), step.procedure, nothing, plan=plan))
        return found
