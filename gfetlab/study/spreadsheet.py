"""A table as a file for a spreadsheet, in which text stays text."""

import io
from pathlib import Path

import pandas as pd

from gfetlab.basics.durable import write_whole
from gfetlab.basics.textfile import cell_text
from gfetlab.errors import InputError


def check_target(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"End the name {path.name} in .csv or .xlsx.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}.")


def delimited(frame: pd.DataFrame, separator: str) -> str:
    safe = frame.map(lambda cell: cell_text(cell) if isinstance(cell, str) else cell)
    return safe.rename(columns=cell_text).to_csv(sep=separator, index=False, lineterminator="\r\n")


def _csv(frame: pd.DataFrame) -> bytes:
    """It has a byte-order mark, for Excel."""
    return delimited(frame, ",").encode("utf-8-sig", errors="replace")


def _workbook(frame: pd.DataFrame) -> bytes:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    plain = frame.map(lambda c: ILLEGAL_CHARACTERS_RE.sub(" ", c) if isinstance(c, str) else c)
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as writer:
        plain.to_excel(writer, sheet_name="gfetlab", index=False, freeze_panes=(1, 0))
        for cell in (cell for row in writer.sheets["gfetlab"].iter_rows() for cell in row):
            # openpyxl takes a text that starts with "=" for a formula.
            if cell.data_type == "f":
                cell.data_type = "s"
    return content.getvalue()


def write_spreadsheet(frame: pd.DataFrame, path: Path) -> None:
    check_target(path)
    write_whole(path, _csv(frame) if path.suffix.lower() == ".csv" else _workbook(frame))
