"""The one way in for the command line, the window and scripts."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from gfetlab.basics.arguments import Name, check_type
from gfetlab.basics.parallel import OnProgress, jobs_or_cores
from gfetlab.errors import InputError
from gfetlab.experiments.areas import between_areas
from gfetlab.experiments.lengths import across_lengths
from gfetlab.experiments.summary import Summary
from gfetlab.setup.options import RUN_OPTIONS, Options, check_sizes, flag_of
from gfetlab.storage.layout import RUN_FILE
from gfetlab.storage.run_folder import RunFolder

from .files import FileSource
from .runs import RunSource
from .source import Across, Source, at_condition

if TYPE_CHECKING:
    from pandas import DataFrame


def lengths_of(devices: Sequence[Sequence[Summary]]) -> list[Across]:
    """What devices of several sizes give at each condition: the contacts, and the leads."""
    conditions = dict.fromkeys(each.condition for own in devices for each in own)
    found = (
        (across(at_condition(devices, each)), each)
        for across in (across_lengths, between_areas)
        for each in conditions
    )
    return [Across(result, condition) for result, condition in found if result]


@dataclass(frozen=True)
class Study:
    sources: Sequence[Source]

    @property
    def simulated(self) -> bool:
        return any(source.simulated for source in self.sources)

    def places(self, names: Collection[str] = ()) -> Iterator[tuple[Source, int]]:
        """The source and the place in it of each device, or of those that have these names."""
        for source in self.sources:
            for index, device in enumerate(source.devices):
                if device.name in names or not names:
                    yield source, index

    @cached_property
    def across(self) -> list[Across]:
        """The results that take the devices of all sources together."""
        return lengths_of([own for source in self.sources for own in source.summaries])


def _sorted_by_kind(
    paths: "Sequence[Name | DataFrame]",
) -> "tuple[list[Path], list[Path | DataFrame]]":
    folders: list[Path] = []
    files: list[Path | DataFrame] = []
    for path in paths:
        if not isinstance(path, str | PathLike):
            import pandas

            check_type("analyze: each of the paths", path, Name | pandas.DataFrame)
            files.append(path)
        elif Path(path).is_dir():
            folders.append(Path(path))
        else:
            files.append(Path(path))
    return folders, files


def _shared_out(options: Options, runs: Sequence[RunFolder]) -> list[Options]:
    """A list of sizes has one for each device, through all the runs in their order."""
    ends = [0, *accumulate(len(run.info.devices) for run in runs)]
    check_sizes(options, ends[-1])
    lists = {key: sizes for key in ("width", "length") if len(sizes := getattr(options, key)) > 1}
    return [
        options.model_copy(update={key: sizes[start:end] for key, sizes in lists.items()})
        for start, end in pairwise(ends)
    ]


def open_study(
    paths: "Sequence[Name | DataFrame]",
    options: Options | None = None,
    jobs: int | None = 1,
    on_progress: OnProgress | None = None,
) -> Study:
    """Open run folders, other programs' files and DataFrames. Nothing that is read is changed."""
    if not paths:
        raise InputError("Name at least one file or run folder.")
    options = options or Options()
    folders, files = _sorted_by_kind(paths)
    if not files and (unused := sorted(options.stated.keys() - RUN_OPTIONS)):
        raise InputError(
            f"{flag_of(unused[0])} is for other programs' files, and {folders[0]} is a folder."
        )
    sources: list[Source] = []
    for folder in folders:
        if not (folder / RUN_FILE).exists():
            raise InputError(
                f"{folder} is not a run folder: it has no {RUN_FILE}. For other programs' files, "
                f"name the files, as in {folder / '*.csv'}. A folder of runs is taken by `table`, "
                "and by `plot` with --y."
            )
    runs = [RunFolder.open(folder) for folder in folders]
    shares = [options] * len(runs) if files else _shared_out(options, runs)
    for run, own in zip(runs, shares, strict=True):
        sources.append(RunSource(run, own, jobs_or_cores(jobs), on_progress))
    if files:
        sources.append(FileSource(files, options, jobs, on_progress))
    return Study(sources)
