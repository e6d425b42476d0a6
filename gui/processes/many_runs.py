"""Many runs as one table, and any of their values against the date, a condition or a size."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median

import pandas as pd

from gfetlab.basics.parallel import OnProgress
from gfetlab.blocks import Text
from gfetlab.errors import InputError
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import heading
from gfetlab.setup.options import Options
from gfetlab.study.ledger import entries
from gfetlab.study.table import value_table
from gfetlab.study.trend import DATE, trend

from .messages import MANY_RUNS, Cell, Listing, Measured, Selection, SourceInfo, View
from .tables import listing_of
from .text_page import text_page

_TABLE = "Table"


def _estimates(frame: pd.DataFrame, key: str) -> Iterator[Estimate]:
    names = [key, *(f"{key}_{part}" for part in ("error", "model_low", "model_high"))]
    for row in frame.reindex(columns=names).to_numpy(float).tolist():
        value, error, low, high = (None if math.isnan(each) else each for each in row)
        ends = None if low is None or high is None else (low, high)
        yield Estimate(value, error, model_range=ends)


class ManyRuns:
    def __init__(self, folders: Sequence[Path], on_progress: OnProgress) -> None:
        self._table = value_table(entries(folders, Options(), 1, on_progress))
        simulated = bool(self._table.frame["simulated"].any())
        self.info = SourceInfo(MANY_RUNS, f"{len(folders)} runs together", "table", (), simulated)

    @property
    def frame(self) -> pd.DataFrame:
        """All columns in SI units, as `table` writes them."""
        return self._table.frame

    def _listing(self) -> Listing:
        frame, quantities = self.frame, self._table.quantities
        named = frame.assign(source=frame["source"].map(lambda path: Path(path).name))
        plain = ["date", "source", "device", "status", *self._table.conditions]
        leading = listing_of(named[[*plain, *{"specification"}.intersection(frame)]])
        headings = [each[:1].upper() + each[1:] for each in leading.headings]
        shown = frame.tail(len(leading.rows))
        # What most runs have comes first, since a folder may mix all kinds of measurement.
        order = sorted(quantities, key=lambda k: (not quantities[k].headline, -frame[k].count()))
        for key, quantity in ((key, quantities[key]) for key in order):
            values = frame[key].dropna().tolist()
            unit, scale = quantity.units_for(values)
            typical = [max(values, key=abs) if quantity.shown else median(map(abs, values))]
            headings.append(heading(quantity.label, unit))
            for row, found in zip(leading.rows, _estimates(shown, key), strict=True):
                cell: Cell = ""
                if found.value is not None:
                    error = found.error and scale * found.error
                    cell = Measured(
                        scale * found.value, error, quantity.number_text(found, typical)
                    )
                row.append(cell)
        return Listing(headings, leading.rows)

    def _axes(self) -> dict[str, str]:
        """Give the column along x of each page of plots, by the page's name."""
        frame = self.frame
        sizes = [key for key in ("length", "width") if key in frame and frame[key].nunique() > 1]
        return {f"Against {name}": name for name in (DATE, *self._table.conditions, *sizes)}

    def view(self, selection: Selection) -> View:
        axes, quantities = self._axes(), self._table.quantities
        pages = [_TABLE, *axes] if quantities else [_TABLE]
        if selection.page not in pages[1:]:
            caption = f"{len(self.frame):,} rows. An export has every column, in SI units."
            said = " ".join(self._table.notes[:2])
            listing = self._listing()
            return View("", pages, _TABLE, listing=listing, caption=caption, summary=said)
        assert selection.page is not None
        choices = {key: each.label for key, each in quantities.items()}
        chosen = selection.mapped if selection.mapped in choices else next(iter(choices))
        assert chosen is not None
        view = View("", pages, selection.page, mappable=choices, mapped=chosen)
        try:
            chart, notes = trend(self._table, chosen, axes[selection.page], ())
        except InputError as error:
            return replace(view, text=text_page([Text(str(error))]))
        return replace(view, charts=[[chart]], caption=" ".join(notes[-1:]))
