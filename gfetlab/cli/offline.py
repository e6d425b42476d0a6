"""The commands that need no bench."""

from collections.abc import Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

from ..analysis.device import DeviceAnalysis, analyse_device
from ..analysis.summary import summarise
from ..errors import InputError
from ..recipe import Device
from ..schema import validate
from ..storage import layout
from ..storage.durable import write_json, write_whole
from ..storage.run_folder import RunFolder

Name = str | PathLike[str]
Quantity = float | str
TEMPLATES = files(__package__) / "templates"


def analyse_run(
    run: RunFolder, band: tuple[float, float] | None = None, **given: Quantity
) -> list[DeviceAnalysis]:
    device = validate(Device, run.info.recipe.device.as_table() | given, "The options")
    steps = [run.read_steps(entry) for entry in run.info.devices]
    try:
        return [analyse_device(device, run.info.bench, each, band) for each in steps]
    except InputError as error:
        raise InputError(f"{run.path}: {error}.") from error


def run_document(analysed: Sequence[tuple[RunFolder, list[DeviceAnalysis]]]) -> dict[str, Any]:
    return {
        "format_version": layout.FORMAT_VERSION,
        "devices": [
            summarise(analysis)
            | {"simulated": run.info.simulated, "run_status": run.info.status, "fault": entry.fault}
            for run, analyses in analysed
            for entry, analysis in zip(run.info.devices, analyses, strict=True)
        ],
    }


def write_report(folder: Name) -> Path:
    """Write report.html and analysis.json into a run folder. Returns the report's path."""
    from ..report.run import render

    run = RunFolder.open(Path(folder))
    analyses = analyse_run(run)
    write_json(run.path / layout.ANALYSIS_FILE, run_document([(run, analyses)]))
    write_whole(run.path / layout.REPORT_FILE, render(run.info, analyses).encode("utf-8"))
    return run.path / layout.REPORT_FILE


def init(folder: Name) -> list[Path]:
    """Write commented bench files, recipes and a card to start from. Overwrites nothing."""
    targets = {Path(folder) / template.name: template for template in TEMPLATES.iterdir()}
    if taken := sorted(path.name for path in targets if path.exists()):
        raise InputError(f"{folder} already holds {taken[0]}. Choose another folder.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    for path, template in targets.items():
        write_whole(path, template.read_bytes())
    return sorted(targets)
