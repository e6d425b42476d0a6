"""Named arrays as tables: what HDF5, MATLAB, netCDF and QCoDeS files have in common."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gfetlab.errors import InputError

from .header import read_settings
from .names import understand
from .table import Column, DataTable, check_size
from .workbook import names_a_run

_LEAST_VALUES = 3


@dataclass(frozen=True, eq=False)
class NamedArray:
    name: str
    values: Any
    unit: str = ""
    label: str = ""
    """A second name, meant for people."""
    axes: tuple[str, ...] = ()
    """The arrays that its dimensions run along, where the file says."""

    @property
    def title(self) -> str:
        """The one of its two names that says more about what it holds."""

        def says(text: str) -> tuple[bool, bool]:
            meaning = understand(text, self.unit)
            return bool(meaning.terminal), bool(meaning.quantity)

        return max(self.name, self.label or self.name, key=says)

    def column(self, values: Any, number: str = "") -> Column:
        title = f"{self.title} {number}".strip()
        return Column(title, np.ravel(values).astype(float), self.unit, key=self.name)


@dataclass
class Group:
    arrays: list[NamedArray] = field(default_factory=list)
    statements: list[str] = field(default_factory=list)
    """Its attributes and single numbers, as "name = value"."""

    def add(self, array: NamedArray) -> None:
        values = np.asarray(array.values)
        for name in values.dtype.names or ():
            self.add(NamedArray(name, values[name]))
        if values.dtype.kind == "c":
            self.add(replace(array, name=f"{array.name} real", label="", values=values.real))
            self.add(replace(array, name=f"{array.name} imag", label="", values=values.imag))
        elif values.size == 1 and values.dtype.kind in "fiuU":
            self.statements.append(f"{array.title} = {values.item()} {array.unit}")
        elif values.dtype.kind in "fiu" and values.size:
            axes = tuple(a for a, size in zip(array.axes, values.shape, strict=False) if size > 1)
            self.arrays.append(replace(array, values=values.squeeze(), axes=axes))


def tables_of(groups: Mapping[str, Group]) -> list[DataTable]:
    """Make tables of groups, by paths such as "chip/A1". Each may use what those above it hold."""
    filled = [path for path, group in groups.items() if group.arrays]
    shared = read_settings(line for g in groups.values() if not g.arrays for line in g.statements)
    found: dict[str, list[DataTable]] = {}
    for path in filled:
        parts = path.split("/") if path else []
        parents = [groups.get("/".join(parts[:n]), Group()) for n in range(len(parts))]
        settings = dict(shared)
        for group in (*parents, groups[path]):
            settings |= read_settings(group.statements)
        inherited = [array for group in parents for array in group.arrays]
        # One that holds only an axis for those below it is no table.
        below = f"{path}/".lstrip("/")
        above_others = any(other != path and other.startswith(below) for other in filled)
        found[path] = [
            DataTable(columns, settings, place=f"group /{path}")
            for columns in _by_shape(groups[path].arrays, inherited)
            if len(columns) > 1 or not above_others
        ]
    names = {
        path: " ".join(part for part in path.split("/") if not names_a_run(part))
        for path, tables in found.items()
        if tables
    }
    if len(set(names.values())) < 2:
        return [table for path in names for table in found[path]]
    return [replace(table, device=names[path]) for path in names for table in found[path]]


def _by_shape(
    arrays: Sequence[NamedArray], inherited: Sequence[NamedArray]
) -> Iterator[list[Column]]:
    alike: dict[tuple[int, ...], list[NamedArray]] = defaultdict(list)
    for array in arrays:
        alike[array.values.shape].append(array)
    lines = [each for each in (*arrays, *inherited) if each.values.ndim == 1]
    used: list[NamedArray] = []
    for shape in sorted(alike, key=len, reverse=True):
        members = alike[shape]
        check_size(members[0].values.size, len(members))
        if max(shape) < _LEAST_VALUES or all(each in used for each in members):
            continue
        if len(shape) == 1:
            beside = [each for each in inherited if each.values.shape == shape]
            yield [each.column(each.values) for each in (*beside, *members)]
        else:
            axes = _axes(members[0], lines)
            used += [each for axis in axes for each in axis]
            yield _unrolled(members, axes)


def _axes(array: NamedArray, lines: Sequence[NamedArray]) -> list[list[NamedArray]]:
    """Give the arrays that run along each of an array's dimensions."""
    shape = array.values.shape
    if len(array.axes) == len(shape):
        return [[each for each in lines if each.name == name] for name in array.axes]
    axes = [[each for each in lines if each.values.size == size] for size in shape]
    if any(axes) and len(set(shape)) < len(shape):
        raise InputError(
            f'"{array.name}" has the shape {shape}, so it is ambiguous which way each voltage runs '
            "in it. Save the voltages as arrays of that same shape"
        )
    return axes


def _unrolled(members: list[NamedArray], axes: list[list[NamedArray]]) -> list[Column]:
    """Make columns with a row for each element, and the longest dimension as the sweep."""
    shape = members[0].values.shape
    order = np.argsort(shape, kind="stable")
    meshed = not any(axes) and len(members) > 1
    if len(shape) == 2 and not axes[order[0]] and not meshed:
        # Nothing runs across the sweeps: they are a table's columns, or several devices.
        check_size(max(shape), min(shape) * len(members))
        return [each.column(each.values) for each in axes[order[1]]] + [
            each.column(line, str(n + 1)) if axes[order[1]] else Column("", line.astype(float))
            for each in members
            for n, line in enumerate(each.values.transpose(order))
        ]
    columns = []
    for dimension, along in enumerate(axes):
        upright = [-1 if each == dimension else 1 for each in range(len(shape))]
        for axis in along:
            spread = np.broadcast_to(axis.values.reshape(upright), shape)
            columns.append(axis.column(spread.transpose(order)))
    return columns + [each.column(each.values.transpose(order)) for each in members]
