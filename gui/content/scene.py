"""What all plots against a swept voltage share: colours, flagged points, overlays and the ring."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.quantities import format_quantity
from gfetlab.charts.chart import INK, Axis, Pick, Series, Symbol
from gfetlab.report.style import COLOURS
from gfetlab.report.tables import with_error
from gfetlab.setup.steps import RfStep

from .fitting import Fitted
from .specimen import Chosen, Specimen, Sweep, chosen_point

NO_POINTS, NO_MODEL = "No points yet.", "There is no model to compare with yet."
_DISTINCT = COLOURS[:6]
_OVERLAY_SYMBOLS: tuple[Symbol, ...] = ("square", "diamond", "up")
_MOST_DRAWN = 400
_SHADE = 0.6
_MOST_LISTED = 7
_IN_THE_CAPTION = [
    (Axis("f S/I²"), columns.NOISE, columns.NOISE_ERROR),
    (Axis("f S/I²"), columns.FLICKER, columns.FLICKER_ERROR),
    (Axis("exponent"), columns.EXPONENT, columns.EXPONENT_ERROR),
    (Axis("f0", "Hz"), columns.F0, columns.F0_ERROR),
    (Axis("Q"), columns.Q, columns.Q_ERROR),
    (Axis("fT", "Hz"), columns.FT, columns.FT_ERROR),
    (Axis("fmax", "Hz"), columns.FMAX, columns.FMAX_ERROR),
    (Axis("noise figure", "dB"), columns.NOISE_FIGURE, columns.NOISE_FIGURE_ERROR),
]

Values = Callable[[Sweep], Array | None]


@dataclass(frozen=True)
class Scene:
    specimen: Specimen
    fitted: Fitted
    pick: Pick | None
    overlays: Sequence[tuple[str, Specimen]] = ()


def _palette(count: int) -> Sequence[str]:
    if count <= len(_DISTINCT):
        return _DISTINCT[:count]
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.85, count))]


def _darker(colour: str) -> str:
    red, green, blue = (_SHADE * part for part in to_rgb(colour))
    return to_hex((red, green, blue))


def _value_text(axis: Axis, value: float, error: float) -> str:
    if axis.takes_prefix:
        spread = f" ± {format_quantity(error, axis.unit, 2)}" if error > 0 else ""
        return f"{axis.label} {format_quantity(value, axis.unit, 5)}{spread}"
    return f"{axis.label} {with_error(value, error if error > 0 else 0.0)} {axis.unit}".strip()


class Family:
    """The sweeps of one page. Those at the same held voltages share a colour."""

    def __init__(self, scene: Scene, belongs: Callable[[Sweep], bool]) -> None:
        sweeps = [sweep for sweep in scene.specimen.sweeps if belongs(sweep)]
        # The large currents of RF steps would flatten the transfer curves beside them.
        steps = scene.specimen.steps
        self.sweeps = [s for s in sweeps if not isinstance(steps.get(s.key[0]), RfStep)] or sweeps
        self._others = [
            (f"{name}, {sweep.label}", _OVERLAY_SYMBOLS[index % len(_OVERLAY_SYMBOLS)], sweep)
            for index, (name, specimen) in enumerate(scene.overlays)
            for sweep in specimen.sweeps
            if belongs(sweep) and sweep.size
        ]
        labels = [
            *dict.fromkeys([self._label(s) for s in self.sweeps] + [o[0] for o in self._others])
        ]
        self._colours = dict(zip(labels, _palette(len(labels)), strict=True))
        listed = np.linspace(0, len(labels) - 1, _MOST_LISTED).round().astype(int)
        self._listed = {labels[index] for index in listed} if labels else set()
        self._both_ways = len({s.curve.direction for s in self.sweeps if s.size > 1}) > 1
        self.chosen: Chosen | None = chosen_point(self.sweeps, scene.pick)
        kinds = {sweep.procedure for sweep in self.sweeps}
        total = sum(scene.specimen.counts.get(kind, 0) for kind in kinds)
        self.note = f" ({len(self.sweeps)} of {total} sweeps)" * (total > len(self.sweeps))
        swept = self.sweeps[0].curve.swept if self.sweeps else "vgs"
        reach = np.concatenate(
            [[], *(s.swept(s.plan) for s in self.sweeps), *(o[2].swept() for o in self._others)]
        )
        reach = reach[np.isfinite(reach)]
        span = (float(reach.min()), float(reach.max())) if reach.size else None
        self.x = Axis(swept.capitalize(), "V", span=span)

    def _label(self, sweep: Sweep) -> str:
        other = sweep.procedure != self.sweeps[0].procedure
        return sweep.label + f" ({sweep.procedure})" * other

    def colour(self, sweep: Sweep) -> str:
        return self._colours[self._label(sweep)]

    def lines(self, values: Values) -> Iterator[Series]:
        """`values` are a model's, at the sweep's `line`."""
        for sweep in self.sweeps:
            if (y := values(sweep)) is not None:
                colour, listed = self.colour(sweep), self._label(sweep) in self._listed
                label = "model, " * bool(sweep.size) + self._label(sweep)
                x = sweep.swept(sweep.line)
                # Darker, so that it shows on top of its own points.
                colour = _darker(colour) if sweep.size else colour
                yield Series(x, y, colour, label, listed=listed and not sweep.size)

    def points(
        self,
        axis: Axis,
        values: Values,
        errors: Values = lambda _: None,
        overlaid: bool = True,
        listed: bool = True,
    ) -> list[Series]:
        found: list[Series] = []
        for label, symbol, sweep in self._others if overlaid else ():
            if (y := values(sweep)) is not None:
                parts = self._parts(axis, sweep, y, errors(sweep), label, symbol)
                found += (replace(each, picks=()) for each in parts)
        for sweep in self.sweeps:
            if sweep.size and (y := values(sweep)) is not None:
                down = self._both_ways and sweep.curve.direction == "down"
                shape: Symbol = "down" if down else "circle"
                found += self._parts(axis, sweep, y, errors(sweep), self._label(sweep), shape)
                if down:
                    found.append(Series(y[:0], y[:0], INK, "sweeping down", shape))
        if self.chosen is not None and (y := values(self.chosen[0])) is not None:
            sweep, at = self.chosen[0], [self.chosen[1]]
            found.append(Series(sweep.swept()[at], y[at], INK, symbol="ring", listed=False))
        return found if listed else [replace(each, listed=False) for each in found]

    def _parts(
        self, axis: Axis, sweep: Sweep, y: Array, error: Array | None, label: str, symbol: Symbol
    ) -> Iterator[Series]:
        """Sound points are filled, flagged ones hollow, and those that no fit uses are crosses."""
        x, valid = sweep.swept(), sweep.curve.valid
        flagged = np.array([bool(doubt) for doubt in sweep.doubts])
        drawn = np.isfinite(x + y) & (
            (np.arange(y.size) % (1 + y.size // _MOST_DRAWN) == 0) | flagged
        )
        kinds: list[tuple[str, Symbol, bool, Mask]] = [
            (label, symbol, False, valid & ~flagged),
            ("flagged", symbol, True, valid & flagged),
            ("left out of fits", "cross", False, ~valid),
        ]
        for name, shape, hollow, among in kinds:
            at = np.flatnonzero(drawn & among)
            if at.size or name == label:
                spread = np.zeros(y.size) if error is None else error
                notes = [
                    f"{sweep.where(i)}\n{_value_text(axis, y[i], spread[i])}\n{sweep.doubts[i]}"
                    for i in at.tolist()
                ]
                yield Series(
                    x[at],
                    y[at],
                    self._colours[label],
                    name,
                    shape,
                    hollow=hollow,
                    error=None if error is None else error[at],
                    notes=[note.strip() for note in notes],
                    picks=[(sweep.key, position) for position in at.tolist()],
                    listed=name != label or (label in self._listed and symbol != "down"),
                    sets_span=shape != "cross" or not valid.any(),
                )

    def caption(self) -> str:
        if self.chosen is None:
            return ""
        sweep, position = self.chosen
        current = format_quantity(sweep.curve.current[position], "A", 5)
        scaled = sweep.curve.vds_known == sweep.curve.resistance_known
        said = sweep.where(position) + f", Id {current}" * scaled
        row = sweep.rows[position] if sweep.rows else {}
        for axis, *names in _IN_THE_CAPTION:
            value, error = (float(row.get(name, math.nan)) for name in names)
            said += f", {_value_text(axis, value, error)}" if math.isfinite(value) else ""
        return f"{said}. {sweep.doubts[position]}".strip()
