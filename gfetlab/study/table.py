"""The entries of many runs and files as one table, in SI units."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from gfetlab.experiments.summary import Summary
from gfetlab.results.estimate import Estimate, if_finite
from gfetlab.results.quantity import Quantity, range_columns

from .by_specification import verdict_text
from .ledger import UNREADABLE, Entry

_LEADING = ("source", "date", "device", "status")
_TRAILING = ("run_status", "simulated", "note")
_PARTS = ("", "_error", "_model_low", "_model_high")
_SPECIFICATION = ("specification", "specification_reason")


@dataclass(frozen=True)
class ValueTable:
    frame: pd.DataFrame
    quantities: dict[str, Quantity]
    """By their columns, in their order."""
    conditions: list[str]
    """The columns that hold a condition."""
    notes: list[str]
    """A sentence on each source that is damaged or not complete."""

    def estimates(self, key: str) -> list[Estimate]:
        """Read one quantity back from its columns."""
        parts = self.frame.reindex(columns=[key + part for part in _PARTS]).to_numpy(float).tolist()
        return [
            replace(if_finite(value, error, ""), model_range=(low, high) if low < high else None)
            for value, error, low, high in parts
        ]


def _row(entry: Entry, summary: Summary) -> dict[str, object]:
    row: dict[str, object] = {"device": summary.device.name, "status": str(summary.status)}
    row |= dict(summary.condition.settings)
    if summary.verdict is not None:
        verdict = verdict_text(summary.verdict), summary.verdict.reason
        row |= dict(zip(_SPECIFICATION, verdict, strict=True))
    for quantity, each in summary.values.items():
        if each.value is not None and quantity.key not in (*_LEADING, *_TRAILING, *_SPECIFICATION):
            row[quantity.key] = each.value
            row[f"{quantity.key}_error"] = math.nan if each.error is None else each.error
            row |= range_columns(quantity.key, each)
    return row | {"note": " ".join(filter(None, [entry.note, summary.fault]))}


def _rows(entry: Entry) -> Iterator[dict[str, object]]:
    shared: dict[str, object] = {"source": entry.source, "date": entry.date}
    shared |= {"run_status": entry.run_status, "simulated": entry.simulated}
    if not entry.summaries:
        yield shared | {"device": "", "status": UNREADABLE, "note": entry.note}
    yield from (shared | _row(entry, each) for each in entry.summaries)


def value_table(entries: Iterable[Entry]) -> ValueTable:
    """The rows are in the order of their dates, on which that of the columns does not depend."""
    frames, notes = [], []
    quantities: dict[str, Quantity] = {}
    conditions: set[str] = set()
    for entry in entries:
        frames.append(pd.DataFrame(_rows(entry)).astype({"date": "datetime64[s]"}))
        notes += [f"{entry.source}: {entry.note}"] if entry.note else []
        for each in entry.summaries:
            quantities |= {q.key: q for q in each.values if q.key in frames[-1]}
            conditions.update(heading for heading, _ in each.condition.settings)
    frame = pd.concat(frames, ignore_index=True)
    keys = sorted(quantities.keys() - {*_LEADING, *_TRAILING, *_SPECIFICATION})
    keys.sort(key=lambda key: not quantities[key].headline)
    columns = [*_LEADING, *sorted(conditions), *(each for each in _SPECIFICATION if each in frame)]
    columns += [key + part for key in keys for part in _PARTS if key + part in frame]
    frame = frame.sort_values(["date", "source"], kind="stable", ignore_index=True)
    ordered = {key: quantities[key] for key in keys}
    return ValueTable(
        frame[list(dict.fromkeys([*columns, *_TRAILING]))], ordered, sorted(conditions), notes
    )
