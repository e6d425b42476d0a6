"""The window's tables: as they are shown, and whole, for a spreadsheet or the clipboard."""

import math
from collections.abc import Iterable, Sequence
from itertools import product

import pandas as pd

from gfetlab.basics import columns
from gfetlab.blocks import Block, Heading, Rows, in_full
from gfetlab.charts.data import DeviceData
from gfetlab.experiments.current import DIRAC_POINT
from gfetlab.experiments.summary import Summary
from gfetlab.results.formatting import heading
from gfetlab.results.quantity import Quantity
from gfetlab.storage import layout, readings
from gfetlab.study.by_specification import verdict_text, verdicts_of, yield_sentence
from gfetlab.study.comparison import Comparison
from gfetlab.study.comparison_page import CHANGE_HEADINGS, change_cells, comparison_json, mean_ends
from gfetlab.study.overview import measured_quantities, reason_for_status, yield_text

from .messages import Cell, Listing, Measured
from .sources import Source
from .wording import step_title

MOST_ROWS_SHOWN = 1000
"""Of a longer table the window shows the last rows. An export has them all."""
_OF_A_FILE = {
    columns.TIME: "time",
    columns.VGS: "vgs",
    columns.VDS: "vds",
    columns.ID: "current",
    columns.IG: "gate_current",
}


def listing_of(frame: pd.DataFrame) -> Listing:
    def cell(value: object) -> Cell:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return value if math.isfinite(value) else ""
        return "" if pd.isna(value) else str(value)

    shown = frame.tail(MOST_ROWS_SHOWN).astype(object)
    return Listing(list(frame.columns), [list(map(cell, row)) for row in shown.to_numpy()])


def frame_of(listing: Listing) -> pd.DataFrame:
    """A column of measured values becomes two, the second with their errors."""
    table: dict[str, list[object]] = {}
    for place, name in enumerate(listing.headings):
        cells = [row[place] for row in listing.rows]
        table[name] = [each.value if isinstance(each, Measured) else each for each in cells]
        if any(isinstance(each, Measured) for each in cells):
            errors = (each.error if isinstance(each, Measured) else None for each in cells)
            table[f"Error of {name}"] = list(errors)
    return pd.DataFrame(table)


def steps_with_points(data: DeviceData) -> dict[str, str]:
    """Give the title of each step of a run that has begun, by its number."""
    return {
        str(number): f"Step {number}: {step_title(step.as_table())}" if number else "Screen"
        for number, step in reversed([*data.steps.items()])
        if data.run and layout.results_path(data.run.step_folder(data.device.name, number)).exists()
    }


def points(data: DeviceData, step: str) -> pd.DataFrame:
    """Read a step's rows or readings from the disk, or take a file's sweeps as they were read."""
    if data.run is None:
        parts = [
            pd.DataFrame(
                {columns.SWEEP: number} | {h: getattr(c, a) for h, a in _OF_A_FILE.items()}
            )
            for number, c in enumerate(data.all_curves)
        ]
    elif not step:
        parts = []
    elif data.steps[int(step)].tracked == "readings":
        path = layout.readings_path(data.run.step_folder(data.device.name, int(step)))
        parts = list(readings.GrowingTable(path, readings.COLUMNS).new_rows())
    else:
        parts = [pd.DataFrame(data.run.read_step(data.device.name, int(step)).rows)]
    whole = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return whole.dropna(axis="columns", how="all")


def yield_line(source: Source) -> str:
    first = [own[0] for own in source.summaries()]
    return f"{yield_text([each.status for each in first])} {yield_sentence(first)}".strip()


def _value_cells(quantity: Quantity, summaries: Sequence[Summary]) -> tuple[str, list[Cell]]:
    estimates = [each.known(quantity) for each in summaries]
    values = [each.value for each in estimates if each]
    unit, scale = quantity.units_for(values)
    cells: list[Cell] = [
        Measured(
            scale * each.value,
            each.error and scale * each.error,
            quantity.number_text(each, values),
        )
        if each and each.value is not None
        else ""
        for each in estimates
    ]
    return heading(quantity.label, unit), cells


def device_listing(source: Source) -> Listing:
    """Give a row for each device and condition, with every value."""
    every = [each for own in source.summaries() for each in own]
    quantities = sorted(
        measured_quantities(every), key=lambda q: (q != DIRAC_POINT, not q.headline)
    )
    table: dict[str, list[Cell]] = {
        "Device": [each.device.name for each in every],
        "Status": [str(each.status) for each in every],
    }
    if any(each.condition for each in every):
        table["At"] = [str(each.condition) for each in every]
    if verdicts_of(every):
        table["Specification"] = [verdict_text(s.verdict) if s.verdict else "" for s in every]
    table.update(_value_cells(quantity, every) for quantity in quantities)
    reasons: list[Cell] = [
        reason_for_status(each) or (each.verdict.reason if each.verdict else "") for each in every
    ]
    if any(reasons):
        table["Why"] = reasons
    return Listing(list(table), [list(row) for row in zip(*table.values(), strict=True)], True)


def difference_listing(comparisons: Sequence[Comparison]) -> Listing:
    """The means over several devices come first, and then each device."""
    rows: list[list[str]] = []
    for found in comparisons:
        ticked = found.after.name
        for condition, quantity, pairs, mean in found.means():
            if pairs[1:]:
                cells = change_cells(quantity, mean, mean_ends(quantity, pairs))
                rows.append([*cells, f"mean of {len(pairs)}", str(condition), ticked])
        for each in found.unpaired:
            status = ["Status", each.fate, each.before, each.after]
            rows.append([*status, each.name, str(each.condition), ticked])
        for pair, quantity in product(found.pairs, found.quantities):
            if quantity in pair.changes:
                cells = change_cells(quantity, pair.changes[quantity], pair.ends(quantity))
                rows.append([*cells, pair.name, str(pair.condition), ticked])
    table = Rows([*CHANGE_HEADINGS, "Device", "At", "After is"], rows).without_empty_columns()
    return Listing(list(table.headings), [list(row) for row in table.rows])


def differences(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    """Give the changes as numbers in SI units, as `compare` does, and the means beneath them."""
    documents = map(comparison_json, comparisons)
    return pd.DataFrame(
        {"source": document["source"], "device": "mean"} | row
        for document in documents
        for row in (*document["changes"], *document["mean"])
    )


def tables_in(blocks: Iterable[Block]) -> pd.DataFrame:
    """Put the tables of a page beneath each other, each under its heading."""
    lines: list[Sequence[str]] = []
    title: list[Sequence[str]] = []
    for block in in_full(blocks):
        if isinstance(block, Heading):
            title = [[block.text]]
        elif isinstance(block, Rows) and block.rows:
            table = block.without_empty_columns()
            lines += [*title, *filter(None, [table.headings]), *table.rows, []]
            title = []
    grid = pd.DataFrame(lines).fillna("")
    return grid[1:].set_axis(list(grid.iloc[0]), axis="columns") if lines else grid
