"""Any number of runs and files as dated entries: one for each source, device and condition."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from gfetlab.basics.arguments import Name
from gfetlab.basics.parallel import OnProgress, jobs_or_cores
from gfetlab.errors import GfetlabError, InputError
from gfetlab.experiments.summary import Summary
from gfetlab.setup.options import RUN_OPTIONS, Options, flag_of
from gfetlab.storage.fingerprint import fingerprint
from gfetlab.storage.layout import RUN_FILE
from gfetlab.storage.run_folder import RunFolder

from .files import FileSource
from .runs import RunSource
from .stored_values import facts_of, store_values, stored_values

UNREADABLE = "unreadable"


@dataclass(frozen=True)
class Entry:
    """One run or file."""

    source: str
    date: datetime | None
    """When a run started, by the bench's clock; or when a file was last written."""
    summaries: Sequence[Summary] = ()
    run_status: str = ""
    simulated: bool = False
    note: str = ""
    """What the reader must know of it, such as why it cannot be read."""


def _runs_in(folder: Path) -> Iterator[Path]:
    for place, inner, names in os.walk(folder):
        inner.sort()
        if RUN_FILE in names:
            inner.clear()
            yield Path(place)


def _sources(paths: Sequence[Name]) -> list[Path]:
    """A folder that is no run stands for all the runs beneath it. Each is taken once."""
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"There is no run, file or folder {path}.")
        own = list(_runs_in(path)) if path.is_dir() else [path]
        if not own:
            raise InputError(
                f"{path} holds no runs. For other programs' files, name the files, as in "
                f"{path / '*.csv'}."
            )
        found |= {each.resolve(): each for each in own}
    return list(found.values())


def _of_a_run(path: Path, options: Options, jobs: int) -> Entry:
    stored = None if options.stated.keys() & RUN_OPTIONS else stored_values(path)
    if stored is None:
        digest = fingerprint(path)
        source = RunSource(RunFolder.open(path), options, jobs)
        store_values(source, digest)
        stored = facts_of(source), source.summaries
    facts, summaries = stored
    notes = []
    if facts.status not in ("complete", "finished"):
        state = (
            "still going" if facts.status == "running" else f"not complete: it is {facts.status}"
        )
        notes.append(f"The run is {state}. Its rows hold what has been measured.")
    if facts.replay:
        notes.append("It is a replay, and has the replay's date.")
    date = datetime.fromisoformat(facts.started).replace(tzinfo=None)
    flat = [each for own in summaries for each in own]
    return Entry(str(path), date, flat, facts.status, facts.simulated, " ".join(notes))


def _of_a_file(path: Path, options: Options, jobs: int | None) -> Entry:
    source = FileSource([path], options, jobs)
    date = datetime.fromtimestamp(round(path.stat().st_mtime))
    note = " ".join(source.files[0].losses)
    return Entry(str(path), date, [own[0] for own in source.summaries], note=note)


def entries(
    paths: Sequence[Name],
    options: Options,
    jobs: int | None = 1,
    on_progress: OnProgress | None = None,
) -> Iterator[Entry]:
    """One at a time, so that memory stays flat. One that cannot be read does not stop the rest."""
    if not paths:
        raise InputError("Name at least one run, file or folder of runs.")
    sources, for_runs = _sources(paths), jobs_or_cores(jobs)
    unused = sorted(options.stated.keys() - RUN_OPTIONS)
    if unused and all(path.is_dir() for path in sources):
        raise InputError(f"{flag_of(unused[0])} is for other programs' files, and these are runs.")
    for done, path in enumerate(sources, start=1):
        try:
            yield (
                _of_a_run(path, options, for_runs)
                if path.is_dir()
                else _of_a_file(path, options, jobs)
            )
        except (GfetlabError, OSError, ValueError) as error:
            yield Entry(str(path), None, run_status=UNREADABLE, note=str(error))
        if on_progress is not None:
            on_progress(done, len(sources))
