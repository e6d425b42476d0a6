"""`gfetlab analyze`, as a function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gfetlab.analysis.current.transfer_length import TransferLength, transfer_length
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.summary import summarise_lengths, without_nan
from gfetlab.analysis.tracking.response import summarise_tracking
from gfetlab.basics.arguments import Name, NumberOrText, check_type
from gfetlab.basics.durable import write_whole
from gfetlab.basics.parallel import OnProgress, jobs_or_cores
from gfetlab.errors import InputError
from gfetlab.importers.file_analysis import (
    FileAnalysis,
    analyse_files,
    jobs_for,
)
from gfetlab.importers.options import FileOptions, file_options
from gfetlab.importers.timeline import Timeline, follow
from gfetlab.models.cards import save_card
from gfetlab.setup.device import HELD_KEYS
from gfetlab.storage.layout import FORMAT_VERSION, RUN_FILE
from gfetlab.storage.run_analysis import RunAnalysis, RunOptions, analyse_run
from gfetlab.storage.run_folder import RunFolder

if TYPE_CHECKING:
    from pandas import DataFrame

_OF_A_DEVICE = {*HELD_KEYS, "temperature"}
_OF_A_RUN = _OF_A_DEVICE | {"band", "model"}


@dataclass(frozen=True)
class Analysed:
    runs: list[RunAnalysis]
    files: list[FileAnalysis]
    timeline: Timeline | None = None
    """Of the files."""

    @property
    def transistors(self) -> list[DeviceAnalysis]:
        measured = [analysis for run in self.runs for analysis in run.analyses]
        return measured + [d.analysis for file in self.files for d in file.devices if d.analysis]

    @cached_property
    def lengths(self) -> TransferLength | None:
        return transfer_length(self.transistors)

    def document(self) -> dict[str, Any]:
        document: dict[str, Any] = {"format_version": FORMAT_VERSION, "devices": []}
        for run in self.runs:
            document |= run.document() | {"devices": document["devices"] + run.summaries}
        if len(wafers := [run.wafer for run in self.runs if run.wafer]) > 1:
            document |= {"wafer": None, "wafers": wafers}
        for file in self.files:
            document["devices"] += [d.summary | {"file": str(file.path)} for d in file.devices]
            said = {"understood": file.understood, "warnings": file.losses}
            entry = {"path": str(file.path), "format": file.format, **said}
            document.setdefault("files", []).append(entry)
        if self.timeline:
            tracking = without_nan(summarise_tracking(self.timeline.tracking))
            document["tracking"] = tracking | {"notes": self.timeline.notes}
        if self.lengths:
            document["transfer_length"] = summarise_lengths(self.lengths)
        return document


def analyze(
    *paths: "Name | DataFrame",
    vds: NumberOrText | None = None,
    current: NumberOrText | None = None,
    sample_rate: NumberOrText | None = None,
    columns: str | None = None,
    width: NumberOrText | Sequence[NumberOrText] | None = None,
    length: NumberOrText | Sequence[NumberOrText] | None = None,
    gate_capacitance: NumberOrText | None = None,
    back_gate_capacitance: NumberOrText | None = None,
    contact_resistance: NumberOrText | None = None,
    temperature: NumberOrText | None = None,
    model: str | None = None,
    band: tuple[NumberOrText, NumberOrText] | None = None,
    open: Name | None = None,
    short: Name | None = None,
    resonance: bool = False,
    mark: str | Sequence[str | Sequence[NumberOrText]] | None = None,
    doses: str | Sequence[NumberOrText] | None = None,
    control: str | Sequence[str] | None = None,
    in_a_row: bool = False,
    save_card: Name | None = None,
    report: Name | None = None,
    jobs: int | None = 1,
) -> dict[str, Any]:
    """Analyse run folders, other programs' files or DataFrames, as `analyze --json` does.

    Each option is the flag of the same name, as a number in SI units or a text such as "50 mV".
    Nothing that is read is changed. With `jobs` above 1, a script must call this under
    `if __name__ == "__main__"`.
    """
    options = file_options(
        vds=vds,
        current=current,
        sample_rate=sample_rate,
        columns=columns,
        width=width,
        length=length,
        gate_capacitance=gate_capacitance,
        back_gate_capacitance=back_gate_capacitance,
        contact_resistance=contact_resistance,
        temperature=temperature,
        model=model,
        band=band,
        open=open,
        short=short,
        resonance=resonance,
        mark=mark,
        doses=doses,
        control=control,
        in_a_row=in_a_row,
    )
    return analyse_paths(paths, options, save_card, report, jobs).document()


def analyse_paths(
    paths: "Sequence[Name | DataFrame]",
    options: FileOptions,
    card: Name | None = None,
    report: Name | None = None,
    jobs: int | None = 1,
    on_progress: OnProgress | None = None,
) -> Analysed:
    """Also writes the card and the report, where they are asked for."""
    if not paths:
        raise InputError("Name at least one file or run folder.")
    folders: list[Path] = []
    names: list[Path | DataFrame] = []
    for path in paths:
        if isinstance(path, str | PathLike):
            (folders if Path(path).is_dir() else names).append(Path(path))
        else:
            import pandas

            check_type("analyze: each of the paths", path, Name | pandas.DataFrame)
            names.append(path)
    stated = options.model_dump(exclude_defaults=True)
    if not names and (unused := sorted(stated.keys() - _OF_A_RUN)):
        flag = unused[0].replace("_", "-")
        raise InputError(f"--{flag} is for other programs' files, and {folders[0]} is a folder.")
    if folders and report is not None:
        raise InputError(f"--report is for files. For a run, use: gfetlab report {folders[0]}")
    for folder in folders:
        if not (folder / RUN_FILE).exists():
            raise InputError(
                f"{folder} is not a run folder: it has no {RUN_FILE}. For other programs' files, "
                f"name the files, as in {folder / '*.csv'}."
            )
    _check_targets(card, report)
    runs = [RunFolder.open(folder) for folder in folders]
    for key in ("width", "length"):
        if runs and len(getattr(options, key)) > 1:
            raise InputError(f"A run folder takes one --{key}; its recipe gives each device's own.")
    for_runs = run_options(options)
    analysed = Analysed(
        [analyse_run(run, for_runs, jobs_or_cores(jobs), on_progress) for run in runs],
        analyse_files(names, options, jobs, on_progress) if names else [],
    )
    if analysed.files:
        analysed = replace(analysed, timeline=follow(analysed.files, options))
    if card is not None:
        if (count := len(analysed.transistors)) != 1:
            raise InputError(f"--save-card needs one device with curves, and there are {count}.")
        save_card(analysed.transistors[0].fitted_card(), Path(card))
    if report is not None:
        from gfetlab.report.files import render

        count = sum(len(file.devices) for file in analysed.files)
        text = render(
            analysed.files,
            analysed.lengths,
            jobs or jobs_for(count),
            on_progress,
            analysed.timeline,
        )
        write_whole(Path(report), text.encode("utf-8", errors="replace"))
    return analysed


def run_options(options: FileOptions) -> RunOptions:
    given = options.model_dump(include=_OF_A_DEVICE, exclude_defaults=True)
    given |= {key: given[key][0] for key in ("width", "length") if key in given}
    return RunOptions(options.band, options.model, given)


def _check_targets(card: Name | None, report: Name | None) -> None:
    """Before the work, so that a slip of the hand costs neither time nor data."""
    for flag, target in (("--save-card", card), ("--report", report)):
        if target is not None and not Path(target).parent.is_dir():
            raise InputError(f"{flag}: there is no folder {Path(target).parent}.")
    if card is not None and Path(card).exists():
        raise InputError(f"{card} exists. Choose another name for --save-card.")
    if report is not None:
        path = Path(report)
        if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
            raise InputError(f"--report needs the name of an .html file, and not {report}.")
