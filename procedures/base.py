"""What all procedures share: check, switch on, step through the biases, switch off."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from pymeasure.experiment import Procedure

from gfetlab import columns
from gfetlab.analysis.live import LiveModel
from gfetlab.bench import Terminal
from gfetlab.clock import wait
from gfetlab.columns import Flag, Row
from gfetlab.errors import DeviceFault, InputError, Stopped, suggest
from gfetlab.plan import BiasPoint, StepPlan, device_limits, line_settling_time, plan_step
from gfetlab.preamplifiers import signal_paths
from gfetlab.quantities import format_quantity
from gfetlab.recipe import Device, Step
from gfetlab.roles import Station
from gfetlab.schema import validate

from .meters import Converter, Measured, Meter, SourceMeter
from .parameters import parameter_for

_GATE_COLUMNS: dict[Terminal, str] = {"gate": columns.IG, "back_gate": columns.IB}


class BiasProcedure(Procedure):
    """A procedure's parameters are the keys of its recipe step.

    Parameters
    ----------
    station
        From `gfetlab.connect`. It can also be set as an attribute, before the start.
    device
        The keys of a recipe's [device] table.
    folder
        Where each point's arrays go, for procedures that have any. Without it they are not kept.
    """

    STEP: ClassVar[type[Step]]
    DATA_COLUMNS: ClassVar[list[str]] = columns.CURRENT_COLUMNS

    def __init_subclass__(cls) -> None:
        if "STEP" in vars(cls):
            for key, field in cls.STEP.model_fields.items():
                if key != "procedure":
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
        self.station, self.device, self.folder = station, device, folder
        self.live: LiveModel | None = None
        """Set it to carry a running fit over from an earlier procedure."""
        self.shutdown_failures: list[str] = []
        self._engaged = False

    def _plan_step(self) -> StepPlan:
        if self.station is None:
            raise InputError("The procedure has no station: give it one from gfetlab.connect().")
        self._station, self._device = self.station, validate(Device, self.device or {}, "device")
        keys = self.STEP.model_fields
        given = {k: v for k, v in self.parameter_values().items() if k in keys and v is not None}
        step = validate(self.STEP, given, type(self).__name__)
        reads_drain = self.station.bias.reads_current("drain")
        return plan_step(step, self._device, self.station.bench, reads_drain)

    def get_estimates(self) -> float:
        """The bench time in seconds, for PyMeasure's estimator."""
        return sum(self._plan_step().seconds)

    def startup(self) -> None:
        self._plan = self._plan_step()
        self._live = self.live or LiveModel(self._device)
        self._folder = None if self.folder is None else Path(self.folder)
        self._prepare()
        if self._station.preamplifier is not None:
            # Its settings decide the resistance under the source, so they go in before any bias.
            self._station.preamplifier.select("dc")
        self._engaged = True
        self._station.bias.engage(device_limits(self._device))

    def _prepare(self) -> None:
        reads_drain = self._station.bias.reads_current("drain")
        self._meter: Meter = (SourceMeter if reads_drain else Converter)(
            self._station, self._stopping
        )

    def _stopping(self) -> bool:
        return self._station.stop.is_set() or bool(self.should_stop())

    def execute(self) -> None:
        step, points = self._plan.step, self._plan.points
        try:
            self._wait_for_lines()
            self._meter.zero(step.settle_rate, step.settle_timeout)
            for point in points:
                self._take(point)
                self.emit("progress", 100 * (point.number + 1) / len(points))
        except Stopped:
            self.status = self.ABORTED

    def shutdown(self) -> None:
        """Never raises: in PyMeasure, that would hang the queue."""
        if self._engaged:
            self.shutdown_failures = self._station.bias.release()
            self._engaged = False

    def _wait_for_lines(self, extra: float = 0.0) -> None:
        wait(self._station.clock, line_settling_time(self._station.bench) + extra, self._stopping)

    def _take(self, point: BiasPoint) -> None:
        step = self._plan.step
        self._station.bias.move(point.levels, self._stopping)
        self._wait_for_lines(step.delay)
        settled = self._meter.settle(step.settle_rate, step.settle_timeout)
        row: Row = dict.fromkeys(self.DATA_COLUMNS, math.nan)
        row |= {columns.POINT: point.number, columns.SWEEP: point.sweep}
        leak = self._read_gates(row)
        if leak is None:
            flags = self._measure(point, row)
        else:
            flags = self._enter(row, self._meter.read()) | {Flag.LEAKY}
        if not settled:
            flags |= {Flag.UNSETTLED}
        row[columns.FLAGS] = columns.FLAG_SEPARATOR.join(sorted(flags))
        self._compare(row)
        self.emit("results", row)
        if leak is not None:
            raise DeviceFault(leak)
        self._live.add((id(self), point.sweep), step.swept, row)

    def _measure(self, point: BiasPoint, row: Row) -> set[Flag]:
        """Fill in the row at a settled bias, and give its flags."""
        return self._enter(row, self._meter.read())

    def _read_gates(self, row: Row) -> str | None:
        """Enter each gate's current. Returns why the device must be left, if it must."""
        bias, leak = self._station.bias, None
        for terminal, column in _GATE_COLUMNS.items():
            if not bias.reads_current(terminal):
                continue
            reading = bias.read_current(terminal)
            row[column] = reading.current
            limit = self._station.bench.sources[terminal].leakage_limit or math.inf
            if reading.compliance or not abs(reading.current) <= limit:
                current = "more than its meter can read"
                if not math.isnan(reading.current):
                    current = format_quantity(reading.current, "A")
                leak = (
                    f"The {terminal} draws {current} at {bias.levels[terminal]:g} V, which is "
                    "beyond its limit, so this device was left."
                )
        return leak

    def _enter(self, row: Row, measured: Measured) -> set[Flag]:
        """Enter the current, and the voltages less what the wiring takes."""
        bench, levels = self._station.bench, self._station.bias.levels
        current = 0.0 if math.isnan(measured.current) else measured.current
        lift = (
            current * signal_paths(bench.preamplifier).input_resistance if bench.preamplifier else 0
        )
        row |= {
            columns.TIME: round(self._station.clock.now(), 3),
            columns.ID: measured.current,
            columns.VGS_SET: levels["gate"],
            columns.VDS_SET: levels["drain"],
            columns.VGS: levels["gate"] - lift,
            columns.VDS: levels["drain"] - lift - current * bench.drain.series_resistance,
        }
        if "back_gate" in levels:
            row[columns.VBS] = levels["back_gate"] - lift
        return set(measured.flags)

    def _compare(self, row: Row) -> None:
        vgs, vds, vbs = (float(row[name]) for name in (columns.VGS, columns.VDS, columns.VBS))
        model = self._live.predict(vgs, vds, 0.0 if math.isnan(vbs) else vbs)
        row |= {columns.MODEL_ID: model.current, columns.MODEL_SOURCE: model.source}
        if columns.MODEL_NOISE in row:
            row[columns.MODEL_NOISE] = model.noise
