"""The options of `gfetlab analyze`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from .options import AsJson


def _lacking(help: str, metavar: str = "VALUE") -> Any:
    return Option(help=help, metavar=metavar, rich_help_panel="What a file lacks")


def _how(help: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel="How to analyse")


def _timed(help: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel="Against time")


_COLUMNS = (
    "What the columns are, in order: vgs, vbs, vds, id, ig, r, g, t, v, f, psd, re, im, mag, phase "
    "or name. _ skips one, id:uA gives a unit, and id... repeats to the last."
)


def analyze(
    context: Context,
    paths: Annotated[list[Path], Argument(help="Files from any program, or run folders.")],
    as_json: AsJson = False,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a report of the files, with plots.")
    ] = None,
    save_card: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Write the fit as a card.")
    ] = None,
    jobs: Annotated[
        int | None, Option(help="Processes to fit with; by default, all cores for an array.")
    ] = None,
    columns: Annotated[str | None, _lacking(_COLUMNS, "vgs,id")] = None,
    vds: Annotated[str | None, _lacking("The drain voltage, such as 50mV.")] = None,
    width: Annotated[str | None, _lacking("Such as 40um, or a list with one a device.")] = None,
    length: Annotated[str | None, _lacking("Such as 23um, or 5um,10um,20um.")] = None,
    gate_capacitance: Annotated[
        str | None, _lacking("Such as 1.9uF/cm2, or with its error, 1.9uF/cm2+-10%.")
    ] = None,
    back_gate_capacitance: Annotated[str | None, _lacking("For a second gate.")] = None,
    contact_resistance: Annotated[
        str | None, _lacking("Of both contacts, such as 120ohm+-3ohm. It is then held.")
    ] = None,
    temperature: Annotated[str | None, _lacking("300 K by default.")] = None,
    current: Annotated[str | None, _lacking("The steady drain current, such as 15uA.")] = None,
    sample_rate: Annotated[str | None, _lacking("Of a record without times.")] = None,
    model: Annotated[
        str | None,
        _how(
            "chemical-potential, two-carrier or dual-gate. By default the recipe's, or the best.",
            "NAME",
        ),
    ] = None,
    band: Annotated[tuple[str, str] | None, _how("The noise level's band.", "LOW HIGH")] = None,
    open: Annotated[Path | None, _how("The open dummy, for de-embedding.", "FILE.s2p")] = None,
    short: Annotated[Path | None, _how("The short dummy.", "FILE.s2p")] = None,
    resonance: Annotated[bool, _how("Fit a line's frequency and Q.", None, "--resonance")] = False,
    mark: Annotated[
        list[str] | None,
        _timed("An event, such as 10min,rinse or 20min,10nM. Repeat it.", "TIME,TEXT,DOSE"),
    ] = None,
    doses: Annotated[str | None, _timed("One for each file in a row.", "0,1nM,10nM")] = None,
    control: Annotated[
        str | None, _timed("Devices to subtract from the others.", "NAME,NAME")
    ] = None,
    in_a_row: Annotated[
        bool, _timed("The files follow one another in time.", None, "--in-a-row")
    ] = False,
) -> None:
    """Screen and fit measurements, and print the parameters with their errors."""
    from gfetlab.app.analyze import analyse_paths
    from gfetlab.importers.options import FileOptions, file_options

    from .device_progress import device_progress

    options = file_options(**{name: context.params[name] for name in FileOptions.model_fields})
    with device_progress() as show:
        analysed = analyse_paths(paths, options, save_card, report, jobs, show)
    if as_json:
        print(json.dumps(analysed.document(), indent=2, allow_nan=False))
    else:
        from .analyze_display import print_analysed

        print_analysed(analysed, save_card, report)
