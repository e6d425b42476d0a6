"""The SQLite database of QCoDeS, read without that library: a table for each run."""

import json
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gfetlab.basics.textfile import read_bytes
from gfetlab.errors import InputError

from .arrays import Group, NamedArray, tables_of
from .table import LARGEST_FILE, DataTable, check_size
from .waveforms import npy_values

_RUNS = """SELECT run_id, result_table_name, run_description, sample_name
    FROM runs JOIN experiments USING (exp_id) ORDER BY run_id"""


def read_qcodes(data: bytes, path: Path) -> list[DataTable]:
    """Read the runs from a copy, since SQLite writes beside a file even to read it."""
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "copy.db")).write_bytes(data)
        # While QCoDeS has it open, the latest runs are in this file.
        if (log := path.with_name(f"{path.name}-wal")).is_file():
            Path(folder, "copy.db-wal").write_bytes(read_bytes(log, LARGEST_FILE))
        with closing(sqlite3.connect(copy)) as database:
            return list(_runs(database))


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


def _runs(database: sqlite3.Connection) -> Iterator[DataTable]:
    # A view is a program, and could run without end.
    query = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
    stored = {name for (name,) in database.execute(query)}
    if not {"runs", "experiments"} <= stored:
        raise InputError("it is a database, but not one of QCoDeS. Export its data as CSV")
    runs, count = database.execute(_RUNS).fetchall(), 0
    several = len({sample for *_, sample in runs}) > 1
    for number, results, description, sample in runs:
        if results not in stored:
            continue
        specs = json.loads(description)["interdependencies"]["paramspecs"]
        for group in _measured(database, results, [s for s in specs if s["paramtype"] != "text"]):
            count += sum(each.values.size for each in group.arrays)
            check_size(count, 1)
            for table in tables_of({"": group}):
                device = str(sample) if several else ""
                yield replace(table, device=device, place=f"run {number}")


def _measured(database: sqlite3.Connection, results: str, specs: list[Any]) -> list[Group]:
    """Group the parameters that have the same set points. Each has rows of its own."""
    by_name = {spec["name"]: spec for spec in specs}
    axes = {name for spec in specs for name in spec["depends_on"]}
    groups: dict[object, Group] = {}
    for spec in (each for each in specs if each["name"] not in axes):
        names = [*(name for name in spec["depends_on"] if name in by_name), spec["name"]]
        quoted = [*map(_quoted, names)]
        rows = database.execute(
            f"SELECT {', '.join(quoted)} FROM {_quoted(results)} "
            f"WHERE {quoted[-1]} IS NOT NULL ORDER BY id"
        ).fetchall()
        if not rows:
            continue
        *set_points, own = (
            NamedArray(name, values, by_name[name]["unit"], by_name[name]["label"])
            for name, values in zip(names, _columns(rows), strict=True)
        )
        key = own.values.size, *((each.name, each.values.tobytes()) for each in set_points)
        if key not in groups:
            groups[key] = Group()
            for array in set_points:
                groups[key].add(array)
        groups[key].add(own)
    return [*groups.values()]


def _columns(rows: list[tuple[Any, ...]]) -> list[Any]:
    """Turn rows into columns. A cell is a number, the text "nan", or a NumPy array."""
    if not any(isinstance(cell, bytes) for cell in rows[0]):
        return list(np.array(rows, dtype=float).T)
    unpacked = (
        np.broadcast_arrays(
            *(npy_values(c) if isinstance(c, bytes) else np.float64(c) for c in row)
        )
        for row in rows
    )
    return [
        np.concatenate([np.ravel(each) for each in cells]) for cells in zip(*unpacked, strict=True)
    ]
