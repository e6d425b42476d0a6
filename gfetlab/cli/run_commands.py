"""The options of the commands that make or continue a run."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gfetlab
from gfetlab.errors import InputError

from .options import BENCH_HELP, AsJson, Folder, Jobs, Notify, Seed, Speed, WireLog

Out = Annotated[Path | None, Option(help="The run folder. Only --dry-run needs none.")]


def name_the_report(folder: Path) -> None:
    from gfetlab.storage import layout

    from .terminal import say

    say(f"\nReport: {folder / layout.REPORT_FILE}")


def demo(
    out: Annotated[Path | None, Option(help="The run folder; a new one here by default.")] = None,
    wafer: Annotated[bool, Option("--wafer", help="A small wafer of the 2020 study.")] = False,
    rf: Annotated[bool, Option("--rf", help="The resonator of the 2015 paper.")] = False,
    transistor: Annotated[
        bool, Option("--transistor", help="An RF transistor, from its sweep to its export.")
    ] = False,
    ac: Annotated[bool, Option("--ac", help="gm and the capacitance against frequency.")] = False,
    time: Annotated[bool, Option("--time", help="A sensor that is given five doses.")] = False,
    paper: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="A paper's whole experiment and its figures: mavredakis2018, mavredakis2020, "
            "lekas2015 or tian2015.",
        ),
    ] = None,
    seed: Seed = None,
) -> None:
    """Measure a simulated device, fit it and write the report: noise, by default."""
    from gfetlab.basics.parallel import cores

    from . import run_terminal, terminal

    flags = {"wafer": wafer, "rf": rf, "transistor": transistor, "ac": ac, "time": time}
    if sum(flags.values()) + (paper is not None) > 1:
        raise InputError("Choose one of --wafer, --rf, --transistor, --ac, --time and --paper.")
    kind = next((name for name, chosen in flags.items() if chosen), "noise")
    terminal.say("Measuring on a simulated bench. Times shown are bench time.")
    with run_terminal.watching(attended=False) as controls:
        folder = gfetlab.demo(
            out, kind=kind, paper=paper, seed=seed, jobs=cores(), controls=controls
        )
    if transistor:
        terminal.say(f"\nThe fitted card and its circuit models: {folder / 'fitted.*'}")
    name_the_report(folder)


def run(
    recipe: Annotated[Path, Argument(help="What to measure: a recipe file.")],
    bench: Annotated[str, Option(help=BENCH_HELP)],
    out: Out = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only check, and estimate.")] = False,
    seed: Seed = None,
    speed: Speed = None,
    jobs: Jobs = None,
    notify: Notify = None,
    wire_log: WireLog = None,
) -> None:
    """Measure a recipe, fit it, and write the report."""
    from gfetlab.basics.parallel import jobs_or_cores

    from . import run_terminal, terminal

    if out is None and not dry_run:
        raise InputError("Give the folder for this run with --out.")
    jobs = jobs_or_cores(jobs)
    run_terminal.print_estimate(gfetlab.dry_run(recipe, bench, out, seed=seed, speed=speed))
    if dry_run or out is None:
        terminal.say("The plan is within the limits. Nothing was connected to.")
        return
    with run_terminal.watching() as controls:
        gfetlab.run(
            recipe,
            bench,
            out,
            seed=seed,
            speed=speed,
            jobs=jobs,
            controls=controls,
            notify=notify,
            wire_log=wire_log,
        )
    name_the_report(out)


def resume(
    folder: Folder,
    bench: Annotated[str | None, Option(help="In place of the run's own bench file.")] = None,
    as_started: Annotated[
        bool, Option("--as-started", help="Ignore changes to the recipe and bench files.")
    ] = False,
    jobs: Jobs = None,
    retry: Annotated[
        str, Option(metavar="STATUS,...", help="Measure again the devices with these statuses.")
    ] = "",
    notify: Notify = None,
    wire_log: WireLog = None,
) -> None:
    """Bring the outputs down, then go on with a run that was stopped, failed or killed."""
    from gfetlab.basics.parallel import jobs_or_cores

    from . import run_terminal

    with run_terminal.watching() as controls:
        gfetlab.resume(
            folder,
            bench=bench,
            as_started=as_started,
            jobs=jobs_or_cores(jobs),
            controls=controls,
            retry=retry,
            notify=notify,
            wire_log=wire_log,
        )
    name_the_report(folder)


def replay(
    folder: Folder,
    out: Annotated[Path, Option(help="The folder for the replay.")],
    band: Annotated[
        tuple[str, str] | None, Option(metavar="LOW HIGH", help="The noise level's band.")
    ] = None,
    segments: Annotated[int | None, Option(help="The number of Welch segments.")] = None,
    model: Annotated[str | None, Option(help="The model to fit, or a card.")] = None,
    speed: Speed = None,
    jobs: Jobs = None,
) -> None:
    """Run a recipe again, with simulated instruments serving the recorded data."""
    from gfetlab.basics.parallel import jobs_or_cores

    from . import run_terminal

    with run_terminal.watching(attended=False) as controls:
        gfetlab.replay(
            folder,
            out,
            band=band,
            segments=segments,
            model=model,
            speed=speed,
            jobs=jobs_or_cores(jobs),
            controls=controls,
        )
    name_the_report(out)


def status(folder: Folder, as_json: AsJson = False) -> None:
    """Show how far a run has come, and what went wrong. It may still be running."""

    from . import run_terminal

    found = gfetlab.status(folder)
    if as_json:
        print(found.as_json())
    else:
        run_terminal.print_status(found, folder)


def mark(
    folder: Folder,
    text: Annotated[str, Argument(help="What happened, such as rinse.")],
    dose: Annotated[str | None, Option(help="The concentration from now on, as 10nM.")] = None,
    at: Annotated[str | None, Option(help="A bench time, in place of now.")] = None,
) -> None:
    """Put an event on a running run's time axis."""
    print(f"Marked at {gfetlab.mark(folder, text, dose, at=at):g} s of bench time.")


COMMANDS = (demo, run, resume, status, mark, replay)
