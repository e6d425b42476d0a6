"""`gfetlab compare`, as a function."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gfetlab.basics.arguments import Name
from gfetlab.basics.durable import write_whole
from gfetlab.basics.parallel import OnProgress
from gfetlab.errors import InputError
from gfetlab.importers.options import checked_options
from gfetlab.setup.options import RUN_OPTIONS, USAGES, Options
from gfetlab.study.comparison import DIED, MISSING, Comparison, Side, comparison
from gfetlab.study.comparison_page import comparison_json, comparison_section, fate_sentence
from gfetlab.study.outline import marked
from gfetlab.study.runs import RunSource
from gfetlab.study.study import open_study

from .analyze import check_targets
from .options import taking_options

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = ("source", "device", "quantity", "before", "after", "change", "error", "significant")


@taking_options(USAGES)
def compare(
    before: Name, *after: Name, report: Name | None = None, jobs: int | None = 1, **options: Any
) -> "DataFrame":
    """Subtract the first run or file from each later one, by device and value, in SI units.

    `attrs` holds the `mean` changes, the `unpaired` devices, and the sentences on what was
    `measured_differently`. Those, and devices that died or are missing, are also named in warnings.
    `report` writes an HTML page. The `options` are those of `analyze`.
    """
    import pandas as pd

    found = compare_sources(before, after, checked_options(**options), report, jobs)
    documents = [comparison_json(each) for each in found]

    def joined(key: str) -> list[dict[str, Any]]:
        return [{"source": each["source"]} | row for each in documents for row in each[key]]

    for each in found:
        said = list(each.notes)
        if any(one.fate in (DIED, MISSING) for one in each.unpaired):
            said.insert(0, fate_sentence(each))
        if said:
            warnings.warn(f"{each.after.name}: {' '.join(said)}", stacklevel=3)
    frame = pd.DataFrame(joined("changes"), columns=[*_COLUMNS, "unit", "condition"])
    frame.attrs = {"mean": joined("mean"), "unpaired": joined("unpaired")}
    frame.attrs["measured_differently"] = {each.after.name: list(each.notes) for each in found}
    return frame.astype({"error": float, "significant": "boolean"})


def _side(path: Path, options: Options, jobs: int | None, on_progress: OnProgress | None) -> Side:
    (source,) = open_study([path], options, jobs, on_progress).sources
    return Side(
        source.name, source.summaries, source.run.info if isinstance(source, RunSource) else None
    )


def compare_sources(
    before: Name,
    after: Sequence[Name],
    options: Options,
    report: Name | None,
    jobs: int | None,
    on_progress: OnProgress | None = None,
) -> list[Comparison]:
    if not after:
        raise InputError("Name the earlier run or file, and at least one later one.")
    check_targets(None, report)
    paths = [Path(each) for each in (before, *after)]
    for_runs = options
    if not all(path.is_dir() for path in paths):
        for_runs = Options(**{k: v for k, v in options.stated.items() if k in RUN_OPTIONS})
    sides = [_side(p, for_runs if p.is_dir() else options, jobs, on_progress) for p in paths]
    names = Counter(side.name for side in sides)
    sides = [
        replace(s, name=str(p)) if names[s.name] > 1 else s
        for s, p in zip(sides, paths, strict=True)
    ]
    found = [comparison(sides[0], later) for later in sides[1:]]
    for each in found:
        ours, theirs = (
            {own[0].device.name for own in s.devices} for s in (each.before, each.after)
        )
        if not each.pairs and ours.isdisjoint(theirs) and max(len(ours), len(theirs)) > 1:
            raise InputError(
                f"{each.before.name} and {each.after.name} have no device's name in common: the "
                f"first has '{min(ours)}', and the second '{min(theirs)}'."
            )
    if report is not None:
        _write_report(found, Path(report))
    return found


def _write_report(found: Sequence[Comparison], path: Path) -> None:
    from gfetlab.report.html import page

    runs = [side.run for each in found for side in (each.before, each.after)]
    simulated = any(run.simulated for run in runs if run)
    sections = [comparison_section(each) for each in found]
    sections = [replace(each, blocks=marked(each.blocks, simulated)) for each in sections]
    title = "gfetlab comparison (simulated)" if simulated else "gfetlab comparison"
    write_whole(path, page(title, [], sections).encode("utf-8", errors="replace"))
