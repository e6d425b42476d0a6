"""The command line. Each command imports what it needs, so that --help is quick."""

import io
import json
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from .. import __version__
from ..errors import GfetlabError, InputError, Stopped
from . import analyze_command, model_commands

if TYPE_CHECKING:
    from ..instruments.inspection import Finding

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
simulator = typer.Typer(no_args_is_help=True, help="The simulated bench.")
app.add_typer(simulator, name="sim")

_BENCH_HELP = "A bench file, or sim:CARD for the built-in simulated bench."
BenchArgument = Annotated[str, Argument(metavar="BENCH", help=_BENCH_HELP)]
Folder = Annotated[Path, Argument(metavar="DIR")]
Seed = Annotated[int | None, Option(help="Fixes the simulator's noise.")]
Speed = Annotated[float | None, Option(help="Simulate at this multiple of real time.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gfetlab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    debug: Annotated[bool, Option("--debug", help="Show the traceback of an error.")] = False,
) -> None:
    """Measure the current and 1/f noise of graphene field-effect transistors."""


def _print_results(folder: Path) -> None:
    from ..storage import layout
    from . import terminal

    terminal.print_analysis(json.loads((folder / layout.ANALYSIS_FILE).read_text("ascii")))
    terminal.say(f"\nReport: {folder / layout.REPORT_FILE}")


@app.command()
def demo(
    out: Annotated[Path | None, Option(help="The run folder; a new one here by default.")] = None,
    seed: Seed = None,
) -> None:
    """Run the 2018 protocol on a simulated device, fit it, and write the report."""
    from . import online, terminal

    terminal.say(f"Measuring a simulated {online.DEMO_CARD}. Times shown are bench time.")
    with terminal.progress_display() as show:
        folder = online.demo(out, seed=seed, on_point=show)
    _print_results(folder)


@app.command()
def init(folder: Folder) -> None:
    """Write commented bench files and recipes to start from."""
    from . import offline

    print(*offline.init(folder), sep="\n")


def _print_findings(findings: "list[Finding]") -> None:
    from . import terminal

    for finding in findings:
        verdict, style = ("ok", None) if finding.ok else ("PROBLEM", "bold red")
        terminal.say(f"{finding.role:<13}{verdict:<9}{finding.text}", style)
    if failed := [finding.role for finding in findings if not finding.ok]:
        raise GfetlabError(f"There is a problem with: {', '.join(failed)}.")


@app.command()
def check(bench: BenchArgument) -> None:
    """Identify each instrument and say what is wrong. Applies no bias."""
    from . import online

    _print_findings(online.check(bench))


@app.command()
def safe(bench: BenchArgument) -> None:
    """Ramp every output to zero and switch it off."""
    from . import online

    _print_findings(online.safe(bench))


@app.command()
def run(
    recipe: Path,
    bench: Annotated[str, Option(help=_BENCH_HELP)],
    out: Annotated[Path | None, Option(help="The folder for this run.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only check, and estimate.")] = False,
    seed: Seed = None,
    speed: Speed = None,
) -> None:
    """Measure a recipe, fit it, and write the report."""
    from ..quantities import format_duration
    from . import online, terminal

    if out is None and not dry_run:
        raise InputError("Give the folder for this run with --out.")
    size = online.dry_run(recipe, bench, out)
    terminal.say(
        f"{size.points} points, about {format_duration(size.seconds)} of bench time and "
        f"{size.disk_bytes / 1e6:,.0f} MB of disk space."
    )
    if dry_run or out is None:
        terminal.say("The plan is within the limits. Nothing was connected to.")
        return
    with terminal.progress_display() as show:
        online.run(recipe, bench, out, seed=seed, speed=speed, on_point=show)
    _print_results(out)


@app.command()
def report(folder: Folder) -> None:
    """Write a run's report as one HTML file."""
    from . import offline

    print(offline.write_report(folder))


for command in (analyze_command.analyze, *model_commands.COMMANDS):
    app.command()(command)


@simulator.command()
def serve(
    bench: Annotated[
        str, Option(help="A bench file with a simulation table, or sim:CARD.")
    ] = "sim:sg2018-L23",
    out: Annotated[Path, Option(help="The bench file to write.")] = Path("bench-served.toml"),
    seed: Seed = None,
    speed: Speed = None,
) -> None:
    """Offer simulated instruments to other programs, on loopback, until Ctrl-C."""
    import threading

    from .. import interrupts
    from . import online

    stop = threading.Event()
    with interrupts.deferred(stop), online.serve(bench, out, seed=seed, speed=speed) as served:
        for role, connection in served.connections.items():
            server = f" on the gRPC server {connection.server}" if connection.server else ""
            print(f"{role:<13}{connection.address}{server}")
        print(f"Serving simulated instruments. Use --bench {out}; Ctrl-C ends.", flush=True)
        while not stop.wait(0.2):
            pass


def _explain(error: BaseException) -> str:
    if isinstance(error, Stopped | KeyboardInterrupt):
        return "Stopped. Every finished point is saved, and `gfetlab report` shows them."
    if isinstance(error, GfetlabError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'Cannot go on'}: {error.strerror}."
    return f"Unexpected {type(error).__name__}: {error}. Add --debug to see where."


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input (nothing touched), and 1 for anything else."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe has no Greek letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # Errors are printed once, below; the run's own log has the rest.
    logging.getLogger("gfetlab").addHandler(logging.NullHandler())
    try:
        app([word for word in arguments if word != "--debug"], prog_name="gfetlab")
    except (Exception, KeyboardInterrupt) as error:
        if "--debug" in arguments:
            import traceback

            traceback.print_exc()
        print(_explain(error), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
