"""Tell a file's format from what is in it, and read its tables."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gfetlab.basics.textfile import data_text, read_bytes
from gfetlab.errors import InputError

from .containers import read_hdf5, read_matlab, read_netcdf
from .delimited import read_delimited
from .easyexpert import is_easyexpert, read_easyexpert
from .iccap import is_iccap, read_iccap
from .qcodes_database import read_qcodes
from .table import LARGEST_FILE, DataTable, check_size
from .waveforms import read_lvm, read_npy, read_tdms
from .workbook import Sheets, read_workbook, xls_sheets, xlsx_sheets

if TYPE_CHECKING:
    from pandas import DataFrame

ICCAP = "IC-CAP measurement"
# Formats are told by the bytes with which a file starts, since its ending is often wrong.
_WORKBOOKS = {b"PK\x03\x04": ("xlsx", xlsx_sheets), b"\xd0\xcf\x11\xe0": ("xls", xls_sheets)}
_BINARY: dict[bytes, tuple[str, Callable[[bytes], list[DataTable]]]] = {
    b"TDSm": ("NI TDMS file", read_tdms),
    b"\x93NUMPY": ("NumPy array", read_npy),
    b"\x89HDF": ("HDF5 file", read_hdf5),
    b"CDF\x01": ("netCDF file", read_netcdf),
    b"CDF\x02": ("netCDF file", read_netcdf),
    b"MATLAB 5": ("MATLAB file", read_matlab),
    b"MATLAB 7": ("MATLAB file", read_matlab),
}
_SQLITE = b"SQLite format 3"
# To count a large text's numbers before it is read: so many pieces of so many characters.
_PIECES, _PIECE = 64, 10_000
_NOT_READ = {
    b"CPYA": "an Origin project",
    b"CPYUA": "an Origin project",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "compressed",
    b"TDSh": "only the index of a TDMS file",
}


def read_tables(path: Path, frame: "DataFrame | None" = None) -> tuple[str, list[DataTable]]:
    """Give the format in words, and at least one table. With a `frame`, `path` only names it."""
    with naming(path):
        data = None if frame is None else _as_file(frame)
    data = read_bytes(path, LARGEST_FILE) if data is None else data
    for start, kind in _NOT_READ.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}. Export its data as CSV or xlsx.")
    if not (binary := data.startswith((*_WORKBOOKS, *_BINARY, _SQLITE))):
        with naming(path):
            check_size(_about_how_many_numbers(data), 1)
    text = None if binary else data_text(data, path)
    with naming(path):
        kind, tables = _read_text(*text) if text else _read_binary(data, path)
        if not (tables := [table for table in tables if table.rows]):
            raise InputError(
                "it holds no table with three or more rows of numbers" if data else "it is empty"
            )
    return kind if frame is None else "pandas table", tables


def _about_how_many_numbers(data: bytes) -> int:
    """Estimate a text's count of numbers, rather low. The readers take a minute to count them."""
    starts = range(0, len(data), max(len(data) // _PIECES, _PIECE))
    sample = b"\n".join(data[start : start + _PIECE] for start in starts).replace(b"\0", b"")
    marks = b".," if re.search(rb"\d[;\t ]+[-\d]", sample) else b"."
    count = len(re.findall(rb"\d[\d:%s]*(?:[eE][-+]?\d+)?" % marks, sample))
    return int(0.98 * count * len(data) / max(len(starts) * _PIECE, 1))


def _as_file(frame: "DataFrame") -> bytes:
    """Write a DataFrame as text, with its `attrs` as the header and its index first."""
    check_size(*frame.shape)
    index, header = frame.index, "".join(f"# {k} = {v}\n" for k, v in frame.attrs.items())
    counts_rows = not any(index.names) and index.dtype.kind in "iu" and not (index < 0).any()
    # Where nobody has named the columns, pandas numbers them.
    named = list(frame.columns) != list(range(frame.shape[1]))
    text = frame.to_csv(sep="\t", index=not counts_rows, header=named)
    return b"" if frame.empty else (header + text).encode(errors="replace")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the readers' messages, which are parts of sentences."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}.") from None


def sheets_in(data: bytes) -> Sheets | None:
    """Read an Excel workbook's sheets. Any other file gives None."""
    for start, (kind, read) in _WORKBOOKS.items():
        if data.startswith(start):
            with _damage_explained(f"{kind} file"):
                return read(data)
    return None


def _read_binary(data: bytes, path: Path) -> tuple[str, list[DataTable]]:
    if data.startswith(_SQLITE):
        with _damage_explained("database"):
            return "QCoDeS database", read_qcodes(data, path)
    for start, (kind, read) in _BINARY.items():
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


def _read_text(text: str, encoding: str) -> tuple[str, list[DataTable]]:
    lines = text.split("\n")
    if any("LabVIEW Measurement" in line for line in lines[:5]):
        return "LabVIEW measurement file", read_lvm(lines)
    if is_iccap(lines):
        return ICCAP, read_iccap(lines)
    if is_easyexpert(lines):
        return "Keysight EasyEXPERT export", read_easyexpert(lines)
    spelling, tables = read_delimited(lines)
    if text.startswith("#Procedure:"):
        if "\n#Simulated: True" in text.partition("\n#Data:")[0]:
            return "PyMeasure results of a simulated run", tables
        return "PyMeasure results", tables
    return f"{encoding} text {spelling}", tables
