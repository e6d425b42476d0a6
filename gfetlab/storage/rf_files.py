"""An RF point's file: Touchstone for S-parameters, and HDF5 for noise."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import skrf

from gfetlab.analysis.rf.networks import network_from
from gfetlab.analysis.rf.noise import NoiseRecord
from gfetlab.analysis.rf.points import at_same_bias
from gfetlab.basics import columns
from gfetlab.basics.columns import Row
from gfetlab.dataset import StepData
from gfetlab.errors import InputError
from gfetlab.roles import NetworkTrace

from .hdf5 import opened, written
from .layout import point_path, reference_path, touchstone_path
from .touchstone import read_touchstone, write_touchstone

_ARRAYS = {
    "frequency": "Hz",
    "before": "W/Hz",
    "off": "W/Hz",
    "after": "W/Hz",
    "bandwidth": "Hz",
    "dwell": "s",
    "gain": "",
}
_NUMBERS = ("gain_error", "current", "conductance", "off_conductance")


@dataclass(frozen=True)
class RfFiles:
    """Reads a step's folder."""

    folder: Path

    def network(self, point: int) -> skrf.Network:
        return read_touchstone(touchstone_path(self.folder, point))

    def noise_record(self, point: int) -> NoiseRecord:
        return read_noise_record(point_path(self.folder, point))

    def dummies(self) -> list[skrf.Network | None]:
        paths = (reference_path(self.folder, name) for name in ("open", "short"))
        return [read_touchstone(path) if path.exists() else None for path in paths]


def measured_at(steps: Iterable[StepData], row: Row) -> list[tuple[Row, skrf.Network]]:
    """The valid S-parameter points that were taken at this row's voltages, and can be read."""
    found = []
    for step in steps:
        for other in step.valid_rows:
            if at_same_bias(row, other):
                with suppress(InputError):
                    found.append((other, RfFiles(step.folder).network(int(other[columns.POINT]))))
    return found


def write_trace(path: Path, trace: NetworkTrace, row: Row) -> None:
    """Write a trace as measured. Comments give the bias and the analyzer's settings."""
    bias = [
        (name, float(row[name])) for name in (columns.VGS, columns.VDS, columns.VBS, columns.ID)
    ]
    quality = f", {trace.correction}" if trace.correction else ""
    comments = [
        ", ".join(f"{name} = {value:.7g}" for name, value in bias if np.isfinite(value)),
        f"Power {trace.gate_power:g} dBm at the gate and {trace.drain_power:g} dBm at the drain",
        f"IF bandwidth {trace.if_bandwidth:g} Hz, sweeps averaged: {trace.averages}",
        f"Correction {'on' if trace.calibrated else 'OFF'}{quality}; not de-embedded",
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_touchstone(path, network_from(trace.frequency, trace.s), comments)


def write_noise_record(path: Path, record: NoiseRecord) -> None:
    with written(path) as file:
        file.attrs.update({name: getattr(record, name) for name in _NUMBERS})
        for name, unit in _ARRAYS.items():
            file.create_dataset(name, data=getattr(record, name)).attrs["unit"] = unit


def read_noise_record(path: Path) -> NoiseRecord:
    with opened(path) as file:
        arrays = np.array([file[name] for name in _ARRAYS], dtype=float)
        numbers = [float(file.attrs[name]) for name in _NUMBERS]
        positive = arrays.ndim == 2 and np.all(arrays > 0)
        if not (positive and np.isfinite(arrays.sum() + sum(numbers))):
            raise ValueError("a value is not a positive number")
    values: dict[str, Any] = dict(zip([*_ARRAYS, *_NUMBERS], [*arrays, *numbers], strict=True))
    return NoiseRecord(**values)
