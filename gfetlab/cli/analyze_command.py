"""The commands that analyse what has been measured: `analyze`, `report` and `amend`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gfetlab

from .options import AsJson, Folder, Jobs


def analyze(
    paths: Annotated[list[Path], Argument(help="Files from any program, or run folders.")],
    as_json: AsJson = False,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a report, with plots.")
    ] = None,
    save_card: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Write the fit as a card.")
    ] = None,
    jobs: Annotated[
        int | None, Option(help="Processes to fit with; by default, all cores for an array.")
    ] = None,
    **options: Any,
) -> None:
    """Screen and fit measurements, and print the parameters with their errors."""
    from gfetlab.app.analyze import analyse_paths
    from gfetlab.importers.options import checked_options

    from .device_progress import device_progress
    from .study_terminal import print_study
    from .terminal import say

    with device_progress() as show:
        found = analyse_paths(paths, checked_options(**options), save_card, report, jobs, show)
        if as_json:
            print(json.dumps(found.document(), indent=2, allow_nan=False))
            return
        print_study(found.study)
    if report:
        say(f"\nReport: {report}")
    elif not all(path.is_dir() for path in paths):
        say("\nFor a report with plots, add --report report.html.", "dim")
    for card in found.cards:
        where = f" at {card.condition}" if card.condition else ""
        say(f"Card{where}: {card.path or card.reason}")


def report(
    folder: Folder,
    device: Annotated[str | None, Option(help="One device of a wafer, with its plots.")] = None,
    jobs: Jobs = None,
    **options: Any,
) -> None:
    """Write a run's report as one HTML file."""
    from gfetlab.basics.parallel import jobs_or_cores

    print(gfetlab.write_report(folder, device=device, jobs=jobs_or_cores(jobs), **options))


def amend(
    folder: Folder,
    device: Annotated[str | None, Option(help="Only this one. By default, all.")] = None,
    model: Annotated[
        str | None, Option(metavar="NAME", help="The model to fit, or a card.")
    ] = None,
    jobs: Jobs = None,
    **options: Any,
) -> None:
    """Give a finished run the sizes or the model that its recipe lacked."""
    from gfetlab.app.amend import amend_run
    from gfetlab.basics.parallel import jobs_or_cores

    from .run_commands import name_the_report
    from .study_terminal import print_study

    print_study(amend_run(folder, device, jobs_or_cores(jobs), options | {"model": model}))
    name_the_report(folder)
