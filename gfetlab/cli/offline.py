"""The commands that need no bench."""

from collections.abc import Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from ..analysis.device import DeviceAnalysis, analyse_device
from ..analysis.summary import summarise
from ..errors import InputError
from ..recipe import Device
from ..schema import Band, Table, validate
from ..storage import layout
from ..storage.durable import write_json, write_whole
from ..storage.run_folder import RunFolder

Name = str | PathLike[str]
Quantity = float | str
TEMPLATES = files(__package__) / "templates"


class _Options(Table):
    band: Band | None = None


def _analyses(
    run: RunFolder, band: tuple[float, float] | None = None, **given: Quantity
) -> list[DeviceAnalysis]:
    device = validate(Device, run.info.recipe.device.as_table() | given, "The options")
    steps = [run.read_steps(entry) for entry in run.info.devices]
    try:
        return [analyse_device(device, run.info.bench, each, band) for each in steps]
    except InputError as error:
        raise InputError(f"{run.path}: {error}.") from error


def _document(analysed: Sequence[tuple[RunFolder, list[DeviceAnalysis]]]) -> dict[str, Any]:
    return {
        "format_version": layout.FORMAT_VERSION,
        "devices": [
            summarise(analysis)
            | {"simulated": run.info.simulated, "run_status": run.info.status, "fault": entry.fault}
            for run, analyses in analysed
            for entry, analysis in zip(run.info.devices, analyses, strict=True)
        ],
    }


def analyze(
    *paths: Name,
    band: tuple[Quantity, Quantity] | None = None,
    width: Quantity | None = None,
    length: Quantity | None = None,
    gate_capacitance: Quantity | None = None,
    save_card: Name | None = None,
) -> dict[str, Any]:
    """Analyse run folders, and give what `analyze --json` prints. The folders are not changed.

    `band` replaces the recipe's band; the sizes and the capacitance replace the recipe's.
    `save_card` is a new file for the fitted card of a single device.
    """
    options = validate(_Options, {"band": band}, "The options")
    stated = {"width": width, "length": length, "gate_capacitance": gate_capacitance}
    given = {key: value for key, value in stated.items() if value is not None}
    runs = [RunFolder.open(Path(path)) for path in paths]
    analysed = [(run, _analyses(run, options.band, **given)) for run in runs]
    if save_card is not None:
        _save_card(Path(save_card), [each for _, analyses in analysed for each in analyses])
    return _document(analysed)


def _save_card(path: Path, analyses: list[DeviceAnalysis]) -> None:
    if len(analyses) != 1:
        raise InputError(f"--save-card needs one device, and there are {len(analyses)}.")
    (analysis,) = analyses
    fit, mobility = analysis.noise_fit or analysis.current_fit, analysis.parameters["mobility"]
    if fit is None or mobility.value is None:
        raise InputError(f"There is no card to save, since {mobility.reason}.")
    if path.exists():
        raise InputError(f"{path} exists. Choose another name for --save-card.")
    text = "# Fitted by gfetlab. Bare numbers are in SI units.\n" + tomli_w.dumps(
        fit.card.as_table()
    )
    write_whole(path, text.encode("utf-8"))


def write_report(folder: Name) -> Path:
    """Write report.html and analysis.json into a run folder. Returns the report's path."""
    from ..report.html import render

    run = RunFolder.open(Path(folder))
    analyses = _analyses(run)
    write_json(run.path / layout.ANALYSIS_FILE, _document([(run, analyses)]))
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
