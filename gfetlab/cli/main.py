"""The command line. Each command imports what it needs, so that --help is quick."""

import atexit
import gc
import io
import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import gfetlab
from gfetlab.errors import GfetlabError, InputError, Stopped, explain

from . import analyze_command, many_runs_commands, model_commands, plot_command, run_commands
from .analysis_flags import add_command
from .layout import wrapped
from .options import BENCH_HELP, Seed, Speed, WireLog

if TYPE_CHECKING:
    from gfetlab.instruments.inspection import Finding

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
simulator = typer.Typer(no_args_is_help=True, help="The simulated bench.")
app.add_typer(simulator, name="sim")

_STOPPED = "Stopped. Every finished point is saved, and `gfetlab resume` goes on."
BenchArgument = Annotated[str, Argument(metavar="BENCH", help=BENCH_HELP)]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gfetlab {gfetlab.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    debug: Annotated[bool, Option("--debug", help="Show the traceback of an error.")] = False,
    plugin: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Load a lab's own step, for a run folder that has it."),
    ] = None,
) -> None:
    """Measure graphene FETs: curves, time series, 1/f noise and RF, on one device or a wafer.

    Calibrate the bench, and fit compact models to runs and other programs' files.

    Draw figures, write reports, and export the models to circuit simulators.

    Start with `gfetlab demo` or `gfetlab gui`, which need no instruments.
    """
    from gfetlab.basics.parallel import use_single_threads

    use_single_threads()
    for name in plugin or ():
        from gfetlab.setup.steps import kind_named

        kind_named(name)


for command in run_commands.COMMANDS:
    app.command()(command)
add_command(app, analyze_command.report, "for runs")
add_command(app, analyze_command.amend, "amendable")
add_command(app, analyze_command.analyze, "all")
add_command(app, many_runs_commands.table, "all")
add_command(app, many_runs_commands.compare, "all")
add_command(app, plot_command.plot, "all")
for of_a_model in model_commands.COMMANDS:
    app.command()(of_a_model)


@app.command()
def gui(
    context: typer.Context,
    paths: Annotated[
        list[Path] | None, Argument(metavar="PATH", help="Runs, or other programs' files.")
    ] = None,
    bench: Annotated[str | None, Option(help=BENCH_HELP)] = None,
) -> None:
    """Open the window: measure, and watch the data meet the model."""
    from gfetlab.gui.application import show_window

    if "--debug" in sys.argv:
        logging.getLogger("gfetlab").setLevel(logging.DEBUG)
        logging.getLogger("gfetlab").addHandler(logging.StreamHandler())
    show_window(bench, paths or (), context.find_root().params["plugin"] or ())


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write them.")],
    bench: Annotated[
        str | None, Option(metavar="NAME", help="Write only this bench. 'choose' lists them.")
    ] = None,
) -> None:
    """Write commented bench files and recipes to start from."""
    from gfetlab.app.starters import BENCHES

    if bench == "choose":
        for number, (name, starter) in enumerate(BENCHES.items(), start=1):
            print(f"{number:>2}  {name:<10}{starter.title}")
        answer = typer.prompt("Which is yours").strip()
        bench = dict(zip(map(str, range(1, 99)), BENCHES, strict=False)).get(answer, answer)
    print(*gfetlab.init(folder, bench), sep="\n")


def _print_findings(findings: "list[Finding]") -> None:
    from . import terminal

    width = max([19, *(len(finding.role) + 2 for finding in findings)])
    for finding in findings:
        verdict, style = ("ok", None) if finding.ok else ("PROBLEM", "bold red")
        terminal.say(f"{finding.role:<{width}}{verdict:<9}{finding.text}", style)
    if failed := [finding.role for finding in findings if not finding.ok]:
        raise GfetlabError(f"There is a problem with: {', '.join(failed)}.")


@app.command()
def check(
    bench: BenchArgument,
    level: Annotated[str, Option(help='Also try each source up to this, such as "5 mV".')] = "0 V",
    wire_log: WireLog = None,
) -> None:
    """Identify each instrument, try its commands at 0 V, and say what is wrong."""
    _print_findings(gfetlab.check(bench, level=level, wire_log=wire_log))


@app.command()
def calibrate(
    bench: BenchArgument,
    resistor: Annotated[str, Option(help='In place of the device, such as "1 kohm +- 0.1 %".')],
    out: Annotated[Path, Option(help="The new bench file. The report goes beside it.")],
    seed: Seed = None,
    speed: Speed = None,
    wire_log: WireLog = None,
) -> None:
    """Measure the bench on a resistor, and write what it really is as a new bench file."""
    from gfetlab.app.benches import load_bench

    from . import run_terminal, terminal

    with run_terminal.watching(attended=load_bench(bench).simulation is None) as controls:
        try:
            found = gfetlab.calibrate(
                bench, resistor, out, seed=seed, speed=speed, controls=controls, wire_log=wire_log
            )
        except (Stopped, KeyboardInterrupt):
            raise GfetlabError("Stopped. Nothing was written.") from None
    terminal.print_blocks(found.blocks)
    terminal.say(f"\nBench: {found.bench}\nReport: {found.report}")


@app.command()
def safe(bench: BenchArgument) -> None:
    """Ramp every output to zero and switch it off."""

    _print_findings(gfetlab.safe(bench))


@simulator.command()
def serve(
    bench: Annotated[
        str, Option(help="A bench file with a simulation table, or sim:CARD.")
    ] = "sim:sg2018-L23",
    out: Annotated[Path, Option(help="The bench file to write.")] = Path("bench-served.toml"),
    recipe: Annotated[Path | None, Option(help="Simulate this recipe's devices.")] = None,
    seed: Seed = None,
    speed: Speed = None,
) -> None:
    """Offer simulated instruments to other programs, on loopback, until Ctrl-C."""
    import threading

    from gfetlab.basics import interrupts

    stop = threading.Event()
    with (
        interrupts.deferred(stop),
        gfetlab.serve(bench, out, recipe=recipe, seed=seed, speed=speed) as served,
    ):
        for role, connection in served.connections.items():
            server = f" on the gRPC server {connection.server}" if connection.server else ""
            print(f"{role:<18} {connection.address}{server}")
        print(f"Serving simulated instruments. Use --bench {out}; Ctrl-C ends.", flush=True)
        while not stop.wait(0.2):
            pass


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input (nothing touched), and 1 for anything else."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives a pipe or a file its old code page, which has no Greek letters.
            own = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if own else "utf-8", errors="replace")
    # The process is about to end then, and need not search its modules for garbage.
    atexit.register(gc.freeze)
    # Errors are printed once, below; the run's own log has the rest.
    logging.getLogger("gfetlab").addHandler(logging.NullHandler())
    try:
        app([word for word in arguments if word != "--debug"], prog_name="gfetlab")
    except (Exception, KeyboardInterrupt) as error:
        if "--debug" in arguments:
            import traceback

            traceback.print_exc()
        stopped = isinstance(error, Stopped | KeyboardInterrupt)
        print(wrapped(_STOPPED if stopped else explain(error), sys.stderr), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
