"""How far a run has come, and its report."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gfetlab.basics.arguments import Name
from gfetlab.basics.durable import cut_torn_line, write_json, write_whole
from gfetlab.errors import InputError, suggest
from gfetlab.setup.options import RUN_OPTIONS, Options
from gfetlab.storage import layout
from gfetlab.storage.events import Event, append_event
from gfetlab.storage.fingerprint import fingerprint
from gfetlab.storage.run_folder import RunFolder, is_claimed, timestamp
from gfetlab.storage.status import RunStatus, run_status
from gfetlab.storage.writer import RunWriter

from .options import taking_options
from .starters import PAPERS

if TYPE_CHECKING:
    from gfetlab.study.study import Study

_NAMES_OFFERED = 12


def status(folder: Name) -> RunStatus:
    """How far a run has come, and what went wrong. It may still be running."""
    return run_status(RunFolder.open(Path(folder)))


@taking_options(RUN_OPTIONS)
def write_report(folder: Name, *, device: str | None = None, jobs: int = 1, **options: Any) -> Path:
    """Write report.html, analysis.json and devices.csv into a run folder.

    With `device`, write only that device's own report, into its folder. The `options` are those of
    `analyze` that apply to a run, and the report names them. Returns the report's path.
    """
    from gfetlab.importers.options import checked_options

    stated = checked_options(**options)
    if device is not None:
        return _write_device_report(RunFolder.open(Path(folder)), device, stated)
    write_results(Path(folder), jobs, stated)
    return Path(folder) / layout.REPORT_FILE


def write_results(folder: Path, jobs: int, options: Options | None = None) -> "Study":
    # Here, since `status` has no need of the analysis, which is slow to import.
    from gfetlab.study.devices_csv import devices_csv
    from gfetlab.study.document import document
    from gfetlab.study.report import render
    from gfetlab.study.runs import RunSource
    from gfetlab.study.stored_values import store_values
    from gfetlab.study.study import Study

    _restore_results(RunFolder.open(folder))
    digest, run = fingerprint(folder), RunFolder.open(folder)
    source = RunSource(run, options, jobs)
    study = Study([source])
    write_json(run.path / layout.ANALYSIS_FILE, document(study))
    store_values(source, digest)
    first = []
    if (paper := run.info.origin.paper) in PAPERS:
        from .papers import paper_sections

        first = paper_sections(paper, source)
    write_whole(run.path / layout.REPORT_FILE, render(study, first).encode("utf-8"))
    write_whole(run.path / layout.DEVICES_FILE, devices_csv(source))
    return study


def _restore_results(run: RunFolder) -> None:
    def header(step: int) -> str:
        # Here, since PyMeasure is slow to import and seldom needed.
        from gfetlab.procedures.adapters import results_header

        return results_header(run, step)

    if not is_claimed(run.path):
        for text in RunWriter(run, header).restore_all():
            time = run_status(run).time
            event = Event(kind="warning", text=text, time=time, date=timestamp())
            cut_torn_line(run.path / layout.EVENTS_FILE)
            append_event(run.path / layout.EVENTS_FILE, event)


def place_of(run: RunFolder, name: str) -> int:
    names = [entry.name for entry in run.info.devices]
    if name not in names:
        near = sorted(names, key=lambda each: each[:2] != str(name)[:2])[:_NAMES_OFFERED]
        raise InputError(f"{run.path} has no device '{name}'. {suggest(str(name), near)}")
    return names.index(name)


def _write_device_report(run: RunFolder, name: str, options: Options) -> Path:
    from gfetlab.study.report import render_device
    from gfetlab.study.runs import RunSource

    page = render_device(RunSource(run, options), place_of(run, name))
    path = layout.device_report_path(run.device_folder(name))
    path.parent.mkdir(exist_ok=True)
    write_whole(path, page.encode("utf-8"))
    return path
