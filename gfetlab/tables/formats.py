"""Tell a file's format from what is in it, and read its tables."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gfetlab.basics.textfile import data_text, read_bytes
from gfetlab.errors import InputError

from .delimited import read_delimited
from .easyexpert import is_easyexpert, read_easyexpert
from .table import LARGEST_FILE, Table, check_size
from .waveforms import read_lvm, read_npy, read_tdms
from .workbook import Sheets, read_workbook, xls_sheets, xlsx_sheets

if TYPE_CHECKING:
    from pandas import DataFrame

# Formats are told by the bytes with which a file starts, since its ending is often wrong.
_WORKBOOKS = {b"PK\x03\x04": ("xlsx", xlsx_sheets), b"\xd0\xcf\x11\xe0": ("xls", xls_sheets)}
_WAVEFORMS: dict[bytes, tuple[str, Callable[[bytes], list[Table]]]] = {
    b"TDSm": ("NI TDMS file", read_tdms),
    b"\x93NUMPY": ("NumPy array", read_npy),
}
_NOT_READ = {
    b"\x89HDF": "an HDF5 file",
    b"MATLAB": "a MATLAB file",
    b"CPYA": "an Origin project",
    b"CPYUA": "an Origin project",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
    b"%PDF": "a PDF document",
    b"SQLite": "a database",
    b"\x1f\x8b": "compressed",
    b"TDSh": "only the index of a TDMS file",
}


def read_tables(path: Path, frame: "DataFrame | None" = None) -> tuple[str, list[Table]]:
    """The format in words, and at least one table. With a `frame`, `path` is only its name."""
    with naming(path):
        data = None if frame is None else _as_file(frame)
    data = read_bytes(path, LARGEST_FILE) if data is None else data
    for start, kind in _NOT_READ.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}. Export its data as CSV or xlsx.")
    text = None if data.startswith((*_WORKBOOKS, *_WAVEFORMS)) else data_text(data, path)
    with naming(path):
        kind, tables = _read_text(*text) if text else _read_binary(data)
        if not (tables := [table for table in tables if table.rows]):
            raise InputError(
                "it holds no table with three or more rows of numbers" if data else "it is empty"
            )
    return kind if frame is None else "pandas table", tables


def _as_file(frame: "DataFrame") -> bytes:
    """One reader then serves both. Its `attrs` are the header, and its index comes first."""
    check_size(*frame.shape)
    index, header = frame.index, "".join(f"# {k} = {v}\n" for k, v in frame.attrs.items())
    counts_rows = not any(index.names) and index.dtype.kind in "iu" and not (index < 0).any()
    # Where nobody has named the columns, pandas numbers them.
    named = list(frame.columns) != list(range(frame.shape[1]))
    text = frame.to_csv(sep="\t", index=not counts_rows, header=named)
    return b"" if frame.empty else (header + text).encode(errors="replace")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before the readers' messages, which are parts of sentences."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None


def sheets_in(data: bytes) -> Sheets | None:
    """None for anything but an Excel workbook."""
    for start, (kind, read) in _WORKBOOKS.items():
        if data.startswith(start):
            with _damage_explained(f"{kind} file"):
                return read(data)
    return None


def _read_binary(data: bytes) -> tuple[str, list[Table]]:
    for start, (kind, read) in _WAVEFORMS.items():
        if data.startswith(start):
            with _damage_explained(kind):
                return kind, read(data)
    return read_workbook(sheets_in(data) or {})


@contextmanager
def _damage_explained(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    # These libraries raise whatever the damage happens to lead to.
    except Exception as error:
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"this {kind} is damaged or cut off ({cause})") from None


def _read_text(text: str, encoding: str) -> tuple[str, list[Table]]:
    lines = text.split("\n")
    if any("LabVIEW Measurement" in line for line in lines[:5]):
        return "LabVIEW measurement file", read_lvm(lines)
    if is_easyexpert(lines):
        return "Keysight EasyEXPERT export", read_easyexpert(lines)
    spelling, tables = read_delimited(lines)
    if text.startswith("#Procedure:"):
        simulated = "\n#Simulated: True" in text.partition("\n#Data:")[0]
        return "PyMeasure results" + " of a simulated run" * simulated, tables
    return f"{encoding} text {spelling}", tables
