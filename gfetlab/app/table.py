"""`gfetlab table`, as a function."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gfetlab.basics.arguments import Name
from gfetlab.basics.parallel import OnProgress
from gfetlab.errors import InputError
from gfetlab.importers.options import checked_options
from gfetlab.setup.options import USAGES, Options
from gfetlab.study.ledger import entries
from gfetlab.study.spreadsheet import check_target, write_spreadsheet
from gfetlab.study.table import ValueTable, value_table

from .options import taking_options


@taking_options(USAGES)
def table(
    *sources: Name, out: Name | None = None, jobs: int | None = 1, **options: Any
) -> pd.DataFrame:
    """A dated row for each run or file, device and condition, with every value and its error.

    A source is a run, a file, or a folder that holds runs. Values are in SI units, and `attrs` has
    the `units`. `out` also writes a .csv or .xlsx file. A source that is damaged or not complete is
    named in a warning, and in its rows' `note`. The `options` are those of `analyze`.
    """
    found = make_table(sources, checked_options(**options), out, jobs)
    for note in found.notes:
        warnings.warn(note, stacklevel=3)
    found.frame.attrs["units"] = {key: each.unit for key, each in found.quantities.items()}
    return found.frame


def make_table(
    sources: Sequence[Name],
    options: Options,
    out: Name | None,
    jobs: int | None,
    on_progress: OnProgress | None = None,
) -> ValueTable:
    if out is not None:
        check_target(Path(out))
        if Path(out).resolve() in (Path(each).resolve() for each in sources):
            raise InputError(f"--out {out} is one of the sources. Choose another name.")
    found = value_table(entries(sources, options, jobs, on_progress))
    if (found.frame["device"] == "").all():
        raise InputError(" ".join(found.notes[:3]))
    if out is not None:
        write_spreadsheet(found.frame, Path(out))
    return found
