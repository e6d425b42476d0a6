"""How far a run has come, and its report."""

from functools import partial
from pathlib import Path

from gfetlab.basics.arguments import Name
from gfetlab.basics.durable import cut_torn_line, write_json, write_whole
from gfetlab.errors import InputError, suggest
from gfetlab.storage import layout
from gfetlab.storage.events import Event, append_event
from gfetlab.storage.run_analysis import analyse_one, analyse_run, device_summary
from gfetlab.storage.run_folder import RunFolder, is_claimed, timestamp
from gfetlab.storage.status import RunStatus, run_status
from gfetlab.storage.writer import RunWriter

from .starters import PAPERS

_NAMES_OFFERED = 12


def status(folder: Name) -> RunStatus:
    """How far a run has come, and what went wrong. It may still be running."""
    return run_status(RunFolder.open(Path(folder)))


def write_report(folder: Name, *, device: str | None = None, jobs: int = 1) -> Path:
    """Write report.html and analysis.json into a run folder, and devices.csv for a wafer.

    With `device`, write only that device's own report, into its folder. Returns the report's path.
    """
    from gfetlab.report.run import render
    from gfetlab.report.wafer_tables import devices_csv

    run = RunFolder.open(Path(folder))
    if device is not None:
        return _write_device_report(run, device)
    _restore_results(run)
    found = analyse_run(run, jobs=jobs)
    write_json(run.path / layout.ANALYSIS_FILE, found.document())
    if (paper := run.info.origin.paper) in PAPERS:
        from .papers import paper_sections

        render = partial(render, first=paper_sections(paper, found))
    write_whole(run.path / layout.REPORT_FILE, render(found).encode("utf-8"))
    if found.wafer is not None:
        table = devices_csv(found.document(), run.info.recipe.devices)
        write_whole(run.path / layout.DEVICES_FILE, table)
    return run.path / layout.REPORT_FILE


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


def _write_device_report(run: RunFolder, name: str) -> Path:
    from gfetlab.report.run import render_device

    analysis = analyse_one(run, index := place_of(run, name))
    path = layout.device_report_path(run.device_folder(name))
    path.parent.mkdir(exist_ok=True)
    page = render_device(run, device_summary(run, index, analysis), analysis)
    write_whole(path, page.encode("utf-8"))
    return path
