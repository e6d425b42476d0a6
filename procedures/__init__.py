"""Each kind of measurement, and the engine that takes a recipe through them.

The names here are imported on first use, since PyMeasure is slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gfetlab.analysis.ac.tones import Tones
    from gfetlab.basics.schema import Seconds, Volts
    from gfetlab.experiments.experiment import Experiment, Result
    from gfetlab.experiments.own_figure import figure
    from gfetlab.results.estimate import Estimate
    from gfetlab.results.quantity import Quantity
    from gfetlab.results.status import ResultWarning
    from gfetlab.setup.steps import Step

    from .adapters import (
        AcProcedure,
        NoiseProcedure,
        OutputProcedure,
        ResonanceProcedure,
        RfNoiseProcedure,
        SParameterProcedure,
        StepProcedure,
        TimeProcedure,
        TransferProcedure,
    )
    from .engine.probe import Probe

__all__ = [
    "AcProcedure",
    "Estimate",
    "Experiment",
    "NoiseProcedure",
    "OutputProcedure",
    "Probe",
    "Quantity",
    "ResonanceProcedure",
    "Result",
    "ResultWarning",
    "RfNoiseProcedure",
    "SParameterProcedure",
    "Seconds",
    "Step",
    "StepProcedure",
    "TimeProcedure",
    "Tones",
    "TransferProcedure",
    "Volts",
    "figure",
]
_HOMES = {
    "Estimate": "results.estimate",
    "Experiment": "experiments.experiment",
    "Quantity": "results.quantity",
    "Result": "experiments.experiment",
    "ResultWarning": "results.status",
    "figure": "experiments.own_figure",
    "Probe": "procedures.engine.probe",
    "Seconds": "basics.schema",
    "Step": "setup.steps",
    "Tones": "analysis.ac.tones",
    "Volts": "basics.schema",
}


def public_name(name: str) -> object:
    """Also the `__getattr__` of the modules by which format 1's results files name a procedure."""
    if name not in _HOMES and not name.endswith("Procedure"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"gfetlab.{_HOMES.get(name, 'procedures.adapters')}"), name)


if not TYPE_CHECKING:
    __getattr__ = public_name
