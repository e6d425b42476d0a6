"""The commands that span runs: `table` and `compare`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .options import AsJson, Jobs

if TYPE_CHECKING:
    from gfetlab.blocks import Rows
    from gfetlab.study.table import ValueTable

_MOST_PRINTED = 60


def _headlines(table: "ValueTable") -> "Rows":
    import pandas as pd

    from gfetlab.blocks import Rows
    from gfetlab.results.formatting import column

    frame = table.frame
    cells = {
        "Source": frame["source"].tolist(),
        "Device": frame["device"].tolist(),
    }
    for name in table.conditions:
        cells[name] = ["" if pd.isna(each) else f"{each:g}" for each in frame[name]]
    naming = len(cells)
    cells["Date"] = frame["date"].dt.strftime("%Y-%m-%d %H:%M").fillna("").tolist()
    cells["Status"] = frame["status"].tolist()
    if "specification" in frame:
        cells["Specification"] = frame["specification"].fillna("").tolist()
    for key, quantity in table.quantities.items():
        if quantity.headline:
            cells.update([column(quantity, table.estimates(key))])
    rows = list(zip(*cells.values(), strict=True))
    return Rows(list(cells), rows, abridgeable=len(rows) > _MOST_PRINTED, naming=naming)


def table(
    sources: Annotated[list[Path], Argument(help="Runs, files, or folders that hold runs.")],
    out: Annotated[Path | None, Option(help="A .csv or .xlsx file, with every value.")] = None,
    as_json: AsJson = False,
    jobs: Jobs = None,
    **options: Any,
) -> None:
    """One dated row for each run, device and condition, with its values and their errors."""
    from gfetlab.app.table import make_table
    from gfetlab.importers.options import checked_options
    from gfetlab.results.formatting import without_nan

    from .device_progress import device_progress
    from .terminal import console, print_blocks, say

    with device_progress("Sources") as show:
        found = make_table(sources, checked_options(**options), out, jobs, show)
    for note in found.notes:
        console(stderr=True).print(note, style="yellow", soft_wrap=True)
    if as_json:
        dated = found.frame.assign(date=found.frame["date"].dt.strftime("%Y-%m-%dT%H:%M:%S"))
        units = {key: each.unit for key, each in found.quantities.items()}
        print(json.dumps(without_nan({"rows": dated.to_dict("records"), "units": units}), indent=2))
    elif out is None:
        print_blocks([_headlines(found)])
        say("For every value, add --out table.xlsx or --out table.csv.", "dim")
    else:
        say(f"Table of {len(found.frame)} rows: {out}")


def compare(
    before: Annotated[Path, Argument(help="The earlier run or file.")],
    after: Annotated[list[Path], Argument(help="The later ones.")],
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a report, with curves and maps.")
    ] = None,
    as_json: AsJson = False,
    jobs: Jobs = None,
    **options: Any,
) -> None:
    """What changed in each device: each later run or file minus the first, with errors."""
    from gfetlab.app.compare import compare_sources
    from gfetlab.importers.options import checked_options
    from gfetlab.results.formatting import without_nan
    from gfetlab.study.comparison_page import comparison_json, comparison_section

    from .device_progress import device_progress
    from .terminal import print_blocks, say

    with device_progress() as show:
        found = compare_sources(before, after, checked_options(**options), report, jobs, show)
    if as_json:
        document = {"comparisons": [comparison_json(each) for each in found]}
        print(json.dumps(without_nan(document), indent=2))
        return
    for section in map(comparison_section, found):
        say(f"\n{section.title}", "bold underline")
        print_blocks(section.blocks)
    if report:
        say(f"Report: {report}")
