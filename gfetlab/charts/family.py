"""A family of sweeps, and what all its charts share: colours, flagged points and overlays."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gfetlab.analysis.current.curves import Curve
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.quantities import PREFIXED, format_quantity
from gfetlab.basics.shown import with_error

from .chart import INK, RED, Axis, Chart, Pick, Series, Symbol
from .data import DeviceData, Sweep
from .scales import darker, lighter, palette

NO_POINTS, NO_MODEL = "No points yet.", "There is no model to compare with yet."
_SYMBOLS: tuple[Symbol, ...] = ("circle", "square", "diamond", "up")
_FLAGGED, _LEFT_OUT = "flagged", "left out of fits"
_MOST_POINTS_ON_SCREEN = 400
_OF_ANY_SWEEP = {"vgs": "Transfer", "vds": "Output"}
_ALSO_IN = {"Noise": "Transfer"}

Values = Callable[[Sweep], Array | None] | str
"""A value for each point of a sweep, or the name of the column that holds it."""
ModelValues = Callable[[Sweep, Curve], Array | None]
"""The model's values for a sweep, at the biases of this curve."""
Draw = Callable[["Family"], Chart]

Overlays = Literal["all", "cards", "none"]
CaptionValue = tuple[Axis, str, str]
"""How a value is shown, its column, and that of its error."""


@dataclass(frozen=True)
class ChartType:
    """Calling it draws it."""

    name: str
    about: str
    group: str
    """The `PAGE` of the steps that it shows. The window has a tab for each."""
    draw: Draw
    places: Sequence[str]
    """Where it stands unasked: "window" (four in a group at most) and "report"."""
    at_point: bool = False
    """Whether it shows the chosen point, and not the whole family."""
    beneath: str = ""
    """The chart that stands above it in its figure, as the curves do above their residual."""
    overlays: Overlays = "all"
    """What it can lay over its first device. Whatever it cannot gets a panel of its own."""

    def __call__(self, family: "Family") -> Chart:
        return self.draw(family)


def chart(
    name: str,
    group: str,
    *places: str,
    at_point: bool = False,
    beneath: str = "",
    overlays: Overlays | None = None,
) -> Callable[[Draw], ChartType]:
    """Declares a chart, whose docstring says what it shows. They stand in their module's order."""

    def declare(draw: Draw) -> ChartType:
        usual: Overlays = "none" if at_point else "all"
        about = draw.__doc__ or name
        return ChartType(name, about, group, draw, places, at_point, beneath, overlays or usual)

    return declare


def sweeps_of(sweeps: Sequence[Sweep], group: str) -> list[Sweep]:
    """Every step measures the current, but an RF step's would flatten the curves beside it."""
    own = [sweep for sweep in sweeps if group in (sweep.page, _ALSO_IN.get(sweep.page))]
    return own or [sweep for sweep in sweeps if _OF_ANY_SWEEP.get(sweep.curve.swept) == group]


def _values(values: Values | None, sweep: Sweep) -> Array | None:
    if isinstance(values, str):
        return sweep.column(values) if sweep.rows else None
    return values(sweep) if values and sweep.size else None


def _value_text(axis: Axis, value: float, error: float) -> str:
    if axis.unit in PREFIXED:
        spread = f" ± {format_quantity(error, axis.unit, 2)}" if error > 0 else ""
        return f"{axis.label} {format_quantity(value, axis.unit, 5)}{spread}"
    return f"{axis.label} {with_error(value, error if error > 0 else 0.0)} {axis.unit}".strip()


def key(label: str, **style: Any) -> Series:
    """An entry in the legend for several series."""
    return Series(np.zeros(0), np.zeros(0), style.pop("colour", INK), label, **style)


def overlaid(charts: Mapping[str, Chart]) -> Chart:
    """Charts with the same axes as one. Each has a colour, and its name in the legend."""
    series = []
    for (name, each), colour in zip(charts.items(), palette(len(charts)), strict=True):
        series.append(key(name, colour=colour, symbol="circle"))
        for own in each.series:
            label = own.label and ", ".join(dict.fromkeys([name, own.label]))
            series.append(replace(own, colour=colour, label=label, listed=False))
    return replace(next(iter(charts.values())), series=series, note="")


class Family:
    """The sweeps of one group, of a device and those laid over it. Like ones share a colour.

    A `live` family is for the window: its points can be clicked, and one is ringed. They are
    thinned, unless it is `for_export`.
    """

    def __init__(
        self,
        devices: Sequence[DeviceData],
        group: str,
        pick: Pick | None = None,
        live: bool = False,
        for_export: bool = False,
    ) -> None:
        self.devices, self.data, self.group, self.live = devices, devices[0], group, live
        self._on_screen = live and not for_export
        self.own = sweeps_of(self.data.sweeps, group)
        self.sweeps = self.own + [s for each in devices[1:] for s in sweeps_of(each.sweeps, group)]
        labels = [*dict.fromkeys(map(self.label, self.sweeps))]
        self._colours = dict(zip(labels, palette(len(labels)), strict=True))
        self._both_ways = [
            each
            for each in devices
            if len({s.curve.direction for s in self.sweeps if s.data is each and s.size > 1}) > 1
        ]
        measured = [sweep for sweep in self.own if sweep.size]
        self.chosen = (measured[-1], measured[-1].size - 1) if measured else None
        """The sweep and position that were clicked, or else the latest."""
        for sweep in measured:
            if isinstance(pick, tuple) and sweep.key == pick[0] and pick[1] < sweep.size:
                self.chosen = sweep, pick[1]
        total = sum(self.data.counts.get(kind, 0) for kind in {s.procedure for s in self.own})
        self.note = f" ({len(self.own)} of {total} sweeps)" if total > len(self.own) else ""
        self.position: ModelValues = lambda sweep, at: getattr(at, sweep.curve.swept)
        """Where points lie along `x`."""
        reach = np.concatenate(
            [[], *(getattr(s.plan or s.curve, s.curve.swept) for s in self.sweeps)]
        )
        reach = reach[np.isfinite(reach)]
        span = (float(reach.min()), float(reach.max())) if reach.size else None
        self.x = Axis(
            self.sweeps[0].curve.swept.capitalize() if self.sweeps else "Vgs", "V", span=span
        )

    @property
    def shared_bias(self) -> str:
        labels = {each.label for each in self.sweeps} - {"data"}
        return labels.pop() if len(labels) == 1 else ""

    def label(self, sweep: Sweep) -> str:
        if len(self.devices) > 1:
            alike = len({each.label for each in self.sweeps}) == 1 and not self.live
            return sweep.data.name + (f", {sweep.label}" if not alike else "")
        mixed = any(each.procedure != sweep.procedure for each in self.own)
        return sweep.label + (f" ({sweep.procedure})" if mixed else "")

    def _down_colour(self, label: str) -> str:
        """With one bias, the way down has a colour of its own; with more, a tint of the way up."""
        return RED if len(self._colours) == 1 else lighter(self._colours[label])

    def colour(self, sweep: Sweep) -> str:
        return self._colours[self.label(sweep)]

    def chart(
        self,
        title: str,
        y: Axis,
        values: Values | None = None,
        errors: Values | None = None,
        model: ModelValues | None = None,
        **more: Any,
    ) -> Chart:
        """Points with their errors, and the model's lines. `more` are fields of the chart."""
        series = [*self.points(y, values, errors), *(self.lines(model) if model else ())]
        series = [replace(each, listed=False) for each in series] if more.get("small") else series
        more["empty"] = more.get("empty", "No point gives a value.") if self.chosen else NO_POINTS
        return Chart(title, self.x, y, series, **more)

    def lines(self, values: ModelValues) -> list[Series]:
        found, names = [], {}
        for sweep in self.sweeps:
            x, y = self.position(sweep, sweep.line), values(sweep, sweep.line)
            if x is None or y is None:
                continue
            if not sweep.size:
                found.append(Series(x, y, self.colour(sweep), self.label(sweep)))
                continue
            # Darker, so that it shows on top of its own points.
            colour = names[sweep.data.model.name] = darker(self.colour(sweep))
            found.append(Series(x, y, colour, f"model, {self.label(sweep)}", listed=False))
        one = len(self._colours) == 1
        return found + [key(name, colour=colour if one else INK) for name, colour in names.items()]

    def points(self, axis: Axis, values: Values | None, errors: Values | None) -> list[Series]:
        found: list[Series] = []
        # Those of other devices are larger and lie beneath, so that equal curves both show.
        for sweep in sorted(self.sweeps, key=lambda each: -self.devices.index(each.data)):
            x, y = self.position(sweep, sweep.curve), _values(values, sweep)
            if x is None or y is None:
                continue
            found += self._parts(axis, sweep, x, y, _values(errors, sweep))
            if self.live and self.chosen and self.chosen[0] is sweep:
                at = [self.chosen[1]]
                found.append(Series(x[at], y[at], INK, symbol="ring", listed=False))
        # In the legend, what explains the symbols follows all the curves.
        found.sort(key=lambda each: each.label in (_FLAGGED, _LEFT_OUT))
        if not (down := [each.colour for each in found if each.symbol == "down"]):
            return found
        colour = down[0] if len(self._colours) == 1 else lighter(INK)
        return [*found, key("sweeping down", symbol="down", colour=colour)]

    def _parts(
        self, axis: Axis, sweep: Sweep, x: Array, y: Array, error: Array | None
    ) -> Iterator[Series]:
        """Sound points are filled, flagged ones hollow, and those that no fit uses are crosses."""
        label, valid = self.label(sweep), sweep.curve.valid
        symbol = _SYMBOLS[self.devices.index(sweep.data) % len(_SYMBOLS)]
        down = sweep.data in self._both_ways and sweep.curve.direction == "down"
        flagged = np.array([bool(doubt) for doubt in sweep.flag_reasons])
        stride = 1 + self._on_screen * y.size // _MOST_POINTS_ON_SCREEN
        drawn = np.isfinite(x + y) & ((np.arange(y.size) % stride == 0) | flagged)
        with_direction = f"{label}, down" if down else label
        kinds: list[tuple[str, Symbol, bool, Mask]] = [
            (with_direction, "down" if down else symbol, False, valid & ~flagged),
            (_FLAGGED, "down" if down else symbol, True, valid & flagged),
            (_LEFT_OUT, "cross", False, ~valid),
        ]
        spread = np.zeros(y.size) if error is None else error
        for name, shape, hollow, among in kinds:
            if (at := np.flatnonzero(drawn & among)).size or name == label:
                noted = at.tolist() if self._on_screen else []
                notes = [
                    f"{sweep.where(i)}\n{_value_text(axis, y[i], spread[i])}\n"
                    f"{sweep.flag_reasons[i]}"
                    for i in noted
                ]
                yield Series(
                    x[at],
                    y[at],
                    self._down_colour(label) if down else self._colours[label],
                    name,
                    shape,
                    hollow=hollow,
                    error=None if error is None else error[at],
                    notes=[note.strip() for note in notes],
                    picks=[(sweep.key, i) for i in noted if sweep.data is self.data],
                    listed=hollow or shape != "down",
                    sets_span=shape != "cross" or not valid.any(),
                    large=sweep.data is not self.data,
                    thinned=stride > 1,
                )

    def caption(self, values: Sequence[CaptionValue] = ()) -> str:
        """The chosen point's bias and current, and these values of its row."""
        if self.chosen is None:
            return ""
        sweep, position = self.chosen
        current = format_quantity(sweep.curve.current[position], "A", 5)
        scaled = sweep.curve.vds_known == sweep.curve.resistance_known
        said = sweep.where(position) + (f", Id {current}" if scaled else "")
        row = sweep.rows[position] if sweep.rows else {}
        for axis, *names in values:
            value, error = (float(row.get(name, math.nan)) for name in names)
            said += f", {_value_text(axis, value, error)}" if math.isfinite(value) else ""
        return f"{said}. {sweep.flag_reasons[position]}".strip()
