"""A step's quick reference sweep, which is kept apart from its rows."""

from collections.abc import Sequence
from pathlib import Path

from gfetlab.basics import columns
from gfetlab.basics.columns import Row
from gfetlab.basics.durable import write_whole

from .results_file import read_rows

NAME = "reference.csv"
_COLUMNS = (
    *(columns.TIME, columns.VGS_SET, columns.VDS_SET, columns.VGS, columns.VDS, columns.VBS),
    *(columns.ID, columns.EXTRAPOLATED, columns.FLAGS),
)


def write_reference(step_folder: Path, rows: Sequence[Row]) -> None:
    lines = [_COLUMNS, *([str(row.get(name, "")) for name in _COLUMNS] for row in rows)]
    step_folder.mkdir(parents=True, exist_ok=True)
    write_whole(step_folder / NAME, "".join(",".join(line) + "\n" for line in lines).encode())


def read_reference(step_folder: Path) -> list[Row]:
    """The first row has no current: it says until when the gate was at 0 V, before the step."""
    path = step_folder / NAME
    return read_rows(path, _COLUMNS, "complete") if path.exists() else []
