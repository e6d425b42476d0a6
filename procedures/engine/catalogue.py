"""The procedure for each kind of recipe step, how it is run, and the results file it writes."""

import tempfile
from pathlib import Path

from pymeasure.experiment import Results

from gfetlab.errors import InstrumentError, Stopped
from gfetlab.procedures.current import OutputProcedure, TransferProcedure
from gfetlab.procedures.noise import NoiseProcedure
from gfetlab.procedures.resonance import ResonanceProcedure
from gfetlab.procedures.rf_noise import RfNoiseProcedure
from gfetlab.procedures.screen import ScreenProcedure
from gfetlab.procedures.sparameters import SParameterProcedure
from gfetlab.roles import Station
from gfetlab.setup.steps import Step

from .assignment import Assignment
from .base import BiasProcedure

PROCEDURES: dict[str, type[BiasProcedure]] = {
    "transfer": TransferProcedure,
    "output": OutputProcedure,
    "noise": NoiseProcedure,
    "sparameters": SParameterProcedure,
    "resonance": ResonanceProcedure,
    "rf-noise": RfNoiseProcedure,
}
"""Those that a [[step]] can name."""


def procedure_for(step: Step, station: Station) -> BiasProcedure:
    kind = ScreenProcedure if step.procedure == "screen" else PROCEDURES[step.procedure]
    procedure = kind(station, **step.model_dump(exclude={"procedure"}, exclude_none=True))
    # PyMeasure's Worker would set this.
    procedure.should_stop = station.stop.is_set
    return procedure


def results_format(procedure: BiasProcedure) -> Results:
    """PyMeasure's header and rows. It writes a file of its own, which a crash could tear."""
    with tempfile.TemporaryDirectory() as scratch:
        return Results(procedure, str(Path(scratch) / "results.csv"))


def results_header(results: Results, simulated: bool) -> str:
    """Marked, since a results file is often copied out of its run folder."""
    mark = "#Simulated: True\n" if simulated else ""
    return str(results.header().replace("#Data:", mark + "#Data:") + results.labels())


def run_procedure(procedure: BiasProcedure, assignment: Assignment) -> None:
    """What PyMeasure's Worker does, but in this thread, and with every failure raised."""
    procedure.assignment = assignment
    try:
        procedure.startup()
        procedure.execute()
    finally:
        procedure.shutdown()
        if procedure.shutdown_failures:
            raise InstrumentError("\n".join(procedure.shutdown_failures))
    if procedure.status == procedure.ABORTED:
        raise Stopped("The run was stopped.")
