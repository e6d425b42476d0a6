"""Each kind of step as a PyMeasure procedure, and the results file that goes with it."""

import logging
import tempfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from pymeasure.experiment import Procedure, Results

from gfetlab.analysis.live import LiveModel
from gfetlab.basics import columns
from gfetlab.basics.schema import validate
from gfetlab.errors import DeviceFault, InputError, Stopped, suggest
from gfetlab.roles import Station
from gfetlab.setup.device import Device
from gfetlab.setup.steps import Step
from gfetlab.storage.journal import Readings
from gfetlab.storage.run_folder import RunFolder
from gfetlab.storage.writer import RunWriter

from .ac import AcStep
from .current import OutputStep, TransferStep
from .engine.assignment import Assignment, Member, PointResult
from .engine.base import Measurement, measurement_of
from .engine.parameters import UNSET, parameter_for
from .noise import NoiseStep
from .resonance import ResonanceStep
from .rf_noise import RfNoiseStep
from .screen import ScreenStep
from .sparameters import SParameterStep
from .time_series import TimeStep

log = logging.getLogger(__name__)


class StepProcedure(Procedure):
    """A kind of step on one device, with the step's keys as its parameters.

    Parameters
    ----------
    station
        From `gfetlab.connect`.
    device
        The keys of a recipe's [device] table.
    folder
        Where each point's arrays go, for procedures that have any. Without it they are not kept.

    Each can also be an attribute of the procedure, or of its class, as a ManagedWindow needs.
    """

    STEP: ClassVar[type[Step]]
    station: Station | None = None
    device: Device | Mapping[str, Any] | None = None
    folder: str | PathLike[str] | None = None
    _measurement: Measurement[Any] | None = None

    def __init_subclass__(cls) -> None:
        if "STEP" in vars(cls):
            cls.DATA_COLUMNS = columns.row_columns(cls.STEP.COLUMNS)
            for key, field in cls.STEP.model_fields.items():
                if key != "procedure" and not field.exclude:
                    setattr(cls, key, parameter_for(key, field))

    def __init__(
        self,
        station: Station | None = None,
        device: Device | Mapping[str, Any] | None = None,
        folder: str | PathLike[str] | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        # PyMeasure would ignore a misspelt one.
        for key in parameters.keys() - self._parameters.keys():
            raise InputError(f"Unknown parameter '{key}'. {suggest(key, self._parameters)}")
        given = {"station": station, "device": device, "folder": folder}
        self.__dict__.update({name: value for name, value in given.items() if value is not None})

    def _planned(self) -> Measurement[Any]:
        if self.station is None:
            raise InputError("The procedure has no station: give it one from gfetlab.connect().")
        keys = self.STEP.model_fields
        given = {k: v for k, v in self.parameter_values().items() if k in keys and v not in UNSET}
        step = validate(self.STEP, given, type(self).__name__)
        if step.relative_to != "zero":
            raise InputError(
                "relative_to needs a recipe, whose earlier step finds the Dirac point."
            )
        device = validate(Device, self.device or {}, "device")
        folder = None if self.folder is None else Path(self.folder)
        if folder is not None and any(folder.glob("[0-9]" * 6 + ".*")):
            raise InputError(f"{folder} already holds points. Choose another folder.")

        def commit(number: int, results: list[PointResult], _readings: Readings) -> None:
            self.emit("results", results[0].row)
            self.emit("progress", 100 * (number + 1) / len(measurement.plan.points))
            if results[0].outcome is not None:
                raise DeviceFault(results[0].outcome.text)

        assignment = Assignment([Member(device, folder, LiveModel(device))], commit, log.warning)
        measurement = measurement_of(step)(
            step, self.station, assignment, lambda: bool(self.should_stop())
        )
        return measurement

    def get_estimates(self) -> float:
        """The bench time in seconds; 0 while a window's form is incomplete, or has no station."""
        try:
            return sum(self._planned().plan.seconds)
        except InputError:
            return 0.0

    def startup(self) -> None:
        self._measurement = self._planned()
        self._measurement.startup()

    def execute(self) -> None:
        assert self._measurement is not None
        try:
            self._measurement.execute()
        except Stopped:
            self.status = self.ABORTED

    def shutdown(self) -> None:
        """Never raises: in PyMeasure, that would hang the queue."""
        if self._measurement is not None:
            self._measurement.shutdown()
            for failure in self._measurement.shutdown_failures:
                log.error(failure)


class ScreenProcedure(StepProcedure):
    STEP = ScreenStep


class TransferProcedure(StepProcedure):
    STEP = TransferStep


class OutputProcedure(StepProcedure):
    STEP = OutputStep


class NoiseProcedure(StepProcedure):
    STEP = NoiseStep


class SParameterProcedure(StepProcedure):
    STEP = SParameterStep


class ResonanceProcedure(StepProcedure):
    STEP = ResonanceStep


class RfNoiseProcedure(StepProcedure):
    STEP = RfNoiseStep


class TimeProcedure(StepProcedure):
    STEP = TimeStep


class AcProcedure(StepProcedure):
    STEP = AcStep


def procedure_class(kind: type[Step]) -> type[StepProcedure]:
    """A lab's kind goes by the base's name, so that PyMeasure opens its files without an import."""
    ours = (each for each in StepProcedure.__subclasses__() if each.__module__ == __name__)
    return next((each for each in ours if each.STEP is kind), None) or type(
        StepProcedure.__name__, (StepProcedure,), {"STEP": kind, "__module__": __name__}
    )


def results_format(run: RunFolder, number: int) -> Results:
    """PyMeasure's header and rows. It writes a file of its own, which a crash could tear."""
    step = run.info.recipe.steps[number]
    procedure = procedure_class(type(step))()
    procedure.set_parameters(step.as_table(), except_missing=False)
    procedure.DATA_COLUMNS = run.columns(number)
    with tempfile.TemporaryDirectory() as scratch:
        return Results(procedure, str(Path(scratch) / "results.csv"))


def results_header(run: RunFolder, number: int) -> str:
    """Marked, since a results file is often copied out of its run folder."""
    results = results_format(run, number)
    mark = "#Simulated: True\n" if run.info.simulated else ""
    return str(results.header().replace("#Data:", mark + "#Data:") + results.labels())


def writer_for(run: RunFolder) -> RunWriter:
    return RunWriter(run, lambda number: results_header(run, number))
