"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

BENCH_HELP = "A bench file, or sim:CARD for the built-in simulated bench."
AsJson = Annotated[bool, Option("--json", help="Print JSON, in SI units.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="The run folder.")]
Jobs = Annotated[int | None, Option(help="Processes for the analysis; one per core by default.")]
Seed = Annotated[int | None, Option(help="Fixes the simulator's noise.")]
Speed = Annotated[float | None, Option(help="Simulate at this multiple of real time.")]
Notify = Annotated[
    str | None,
    Option(
        metavar="COMMAND", help="Run it at the end, or when a person is needed, with the status."
    ),
]
WireLog = Annotated[Path | None, Option(metavar="FILE", help="Write every exchange to this file.")]
