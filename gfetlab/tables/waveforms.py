"""Formats that hold sampled channels: LabVIEW's .lvm, NI's TDMS and NumPy's .npy."""

import io
import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from gfetlab.errors import InputError

from .cells import read_cell
from .delimited import split_line, split_rows
from .grid import find_tables
from .header import read_settings
from .table import Column, DataTable, check_size

# LabVIEW calls every waveform's samples volts unless it is told otherwise.
_DEFAULT_UNITS = ("Volts", "V")
_SEGMENT = re.compile('"?(Channels|Notes)')


def _times(count: int, step: float) -> Column:
    return Column("Time", step * np.arange(count, dtype=float), "s", implied=True)


def read_lvm(lines: Sequence[str]) -> list[DataTable]:
    """Read a table for each segment that has a heading."""
    separator = next((mark for mark in "\t,;" if any(mark in line for line in lines[:4])), "\t")
    starts = [n for n, line in enumerate(lines) if line.lstrip('"').startswith("X_Value")]
    if not starts:
        return find_tables(split_rows(lines, separator))
    segments = [
        range(start, next((n for n in range(start, limit) if _SEGMENT.match(lines[n])), limit))
        for start, limit in pairwise([*starts, len(lines)])
    ]
    if one_table := _single_readings(lines, segments):
        lines, segments = one_table, [range(starts[0], len(lines))]
    tables, header, begin = [], {}, 0
    for segment in segments:
        start = segment.start
        for line in lines[begin:start]:
            key, *values = split_line(line, separator) or [""]
            header[key.strip()] = values
        settings = read_settings(lines[begin:start])
        begin = segment.stop
        for table in find_tables(split_rows(lines[start:begin], separator, start + 1)):
            tables.append(replace(table, columns=_channels(table, header), settings=settings))
    return tables


def _single_readings(lines: Sequence[str], segments: list[range]) -> list[str] | None:
    """Blank all headers but the first, where a loop wrote one above each reading."""
    filled = [[n for n in segment[1:] if lines[n].strip(" \t,;")] for segment in segments]
    headings = {lines[segment.start] for segment in segments}
    if len(segments) < 2 or len(headings) > 1 or max(map(len, filled)) > 1:
        return None
    # Delta_X is the step inside a segment, and says nothing of the time between two.
    kept = {n for n in range(segments[0].start + 1) if not lines[n].startswith("Delta_X")}
    kept.update(*filled)
    return [line if n in kept else "" for n, line in enumerate(lines)]


def _channels(table: DataTable, header: dict[str, list[str]]) -> list[Column]:
    """Give the columns their units and times. The header's values skip the first column."""
    units = ["", *header.get("Y_Unit_Label", [])]
    step, _ = read_cell("".join(header.get("Delta_X", [])[:1])) or (math.nan, "")
    timed = "".join(header.get("X_Dimension", ["Time"])[:1]).strip() == "Time"
    columns = []
    for index, column in enumerate(table.columns):
        if column.name == "X_Value" and not np.isfinite(column.values).any():
            if step > 0 and timed:
                columns.append(_times(table.rows, step))
        elif column.name == "X_Value":
            name = "".join(header.get("X_Dimension", ["Time"])[:1])
            columns.append(replace(column, name=name, unit="s" if timed else ""))
        elif column.name != "Comment":
            unit = "".join(units[index : index + 1]).strip()
            columns.append(replace(column, unit=_unless_named(column.name, unit), remark=""))
    return columns or table.columns


def _unless_named(name: str, unit: str) -> str:
    return "" if unit in _DEFAULT_UNITS and re.search(r"[(\[].*[A-Za-z].*[)\]]", name) else unit


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what npTDMS would print."""
    found: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        # A name in an old code page harms no number.
        if "decoding string" not in str(record.msg):
            found.append(str(record.msg))
        return False

    names = [name for name in logging.root.manager.loggerDict if name.startswith("nptdms")]
    with ExitStack() as stack:
        for logger in map(logging.getLogger, names):
            logger.addFilter(collect)
            stack.callback(logger.removeFilter, collect)
        yield found


def read_tdms(data: bytes) -> list[DataTable]:
    """Read a table for the channels of each group that share a length and a rate."""
    from nptdms import TdmsFile

    tables = []
    with _complaints() as complaints, TdmsFile.open(io.BytesIO(data)) as file:
        channels = [(group, c) for group in file.groups() for c in group.channels() if len(c)]
        check_size(sum(len(channel) for _, channel in channels), 1)
        alike: dict[tuple[str, int, Any], list[Column]] = defaultdict(list)
        for group, channel in channels:
            if channel.dtype.kind in "fiu":
                unit = _unless_named(channel.name, str(channel.properties.get("unit_string", "")))
                column = Column(channel.name, np.asarray(channel[:], dtype=float), unit)
                alike[group.name, len(channel), channel.properties.get("wf_increment")] += [column]
        losses: tuple[str, ...] = ()
        if file.file_status.incomplete_final_segment or complaints:
            losses = ("The file is cut off or damaged; what is there was read.",)
        for (name, count, step), columns in alike.items():
            properties = {**file.properties, **file[name].properties}
            tables.append(
                DataTable(
                    [_times(count, float(step)), *columns] if step else columns,
                    read_settings(f"{key} = {value}" for key, value in properties.items()),
                    device=name if len(file.groups()) > 1 else "",
                    place=f"group {name}",
                    losses=losses,
                )
            )
    return tables


def npy_values(data: bytes, kinds_read: str = "fiuc") -> Any:
    """Read an array in NumPy's format. One that holds objects is refused."""
    stream = io.BytesIO(data)
    read_header = np.lib.format.read_array_header_1_0
    if np.lib.format.read_magic(stream) != (1, 0):
        read_header = np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    kinds = [dtype[name].kind for name in dtype.names] if dtype.names else [dtype.kind]
    if not set(kinds) <= set(kinds_read):
        raise InputError("it holds objects, text or complex numbers, and only real ones are read")
    check_size(math.prod(shape), len(kinds))
    values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if fortran else "C")


def read_npy(data: bytes) -> list[DataTable]:
    """Read one record, or columns along the shorter axis, or the fields of a structured array."""
    whole, version = npy_values(data, "fiu"), np.lib.format.read_magic(io.BytesIO(data))
    values, shape, dtype = np.atleast_1d(whole.squeeze()), whole.shape, whole.dtype
    if values.ndim > (1 if dtype.names else 2):
        raise InputError(f"it is an array of shape {shape}, and not a record or a table")
    if dtype.names:
        # Version 3 differs from 2 only in that its names are UTF-8.
        names = [n.encode("latin-1").decode() if version[0] == 3 else n for n in dtype.names]
        pairs = zip(names, dtype.names, strict=True)
        return [DataTable([Column(name, values[key].astype(float)) for name, key in pairs])]
    series = np.atleast_2d(values.T if values.shape[0] > values.shape[-1] else values)
    check_size(*series.T.shape)
    return [DataTable([Column("", each.astype(float)) for each in series])] if series.size else []
