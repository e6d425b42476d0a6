"""A run's tracks, read from its folder as it grows. Memory does not grow with a held bias."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from gfetlab.analysis.current.curves import curve_from_rows
from gfetlab.analysis.tracking.held import HeldReadings
from gfetlab.analysis.tracking.response import Tracking
from gfetlab.analysis.tracking.tracks import SweepFigures, Track, sweep_figures, sweep_tracks
from gfetlab.basics import columns
from gfetlab.basics.columns import Row

from . import layout, readings
from .marks import read_marks
from .readings import GrowingTable
from .run_folder import RunFolder

_HELD_COLUMNS = {
    **{"time": columns.TIME, "held": readings.HELD, "current": columns.ID},
    **{"vgs": columns.VGS_SET, "vds": columns.VDS_SET, "vbs": readings.VBS_SET},
    "equivalent": readings.EQUIVALENT,
}


class _Held:
    def __init__(self, step_folder: Path, step: int) -> None:
        self._table = GrowingTable(layout.readings_path(step_folder), readings.COLUMNS)
        self._step, self._readings, self._hold = step, HeldReadings(), -1.0

    def tracks(self) -> Iterator[Track]:
        for table in self._table.new_rows():
            table[readings.VBS_SET] = table[readings.VBS_SET].fillna(0.0)
            holds, flags = table[columns.SWEEP], table[columns.FLAGS]
            opens = (holds != holds.shift(fill_value=self._hold)) | flags.str.contains(
                readings.RESUMED
            )
            valid = readings.are_sound(table)
            self._hold = holds.iloc[-1]
            found = {name: table[column].to_numpy() for name, column in _HELD_COLUMNS.items()}
            self._readings.add(found | {"opens": opens.to_numpy(), "valid": valid.to_numpy()})
        return self._readings.tracks(self._step)


class _Repeated:
    def __init__(self, step_folder: Path, step: int, sizes: Sequence[int]) -> None:
        """`sizes` are the numbers of points that make each sweep whole."""
        self._table = GrowingTable(layout.results_path(step_folder), columns.row_columns())
        self._step, self._sizes = step, sizes
        self._rows: list[Row] = []
        self._sweeps: list[SweepFigures | None] = []

    def tracks(self) -> list[Track]:
        for table in self._table.new_rows():
            for row in table.to_dict("records"):
                self._rows.append(row)
                if len(self._rows) == self._sizes[int(row[columns.SWEEP])]:
                    curve = curve_from_rows(self._rows, "vgs", self._step)
                    self._sweeps.append(sweep_figures(curve))
                    self._rows = []
        return sweep_tracks(self._sweeps)


class RunTracks:
    """Each call reads only what has been added since the last."""

    def __init__(self, run: RunFolder) -> None:
        self._run = run
        self._readers: dict[tuple[str, int], _Held | _Repeated] = {}
        self._sizes = {
            number: [len([*own]) for _, own in groupby(step.bias_points(), lambda p: p.sweep)]
            for number, step in run.info.recipe.steps.items()
            if step.tracked
        }

    def of(self, device: str, held_only: bool = False) -> list[Track]:
        found: list[Track] = []
        for number, sizes in self._sizes.items():
            holds = self._run.info.recipe.steps[number].tracked == "readings"
            if (device, number) not in self._readers:
                folder = self._run.step_folder(device, number)
                reader = _Held(folder, number) if holds else _Repeated(folder, number, sizes)
                self._readers[device, number] = reader
            if holds or not held_only:
                found += self._readers[device, number].tracks()
        return found

    def live(self, devices: Sequence[str]) -> Tracking:
        """The tracks and the marks, with no shifts worked out. It is quick enough for a window."""
        tracks = {name: own for name in devices if (own := self.of(name))}
        return Tracking(read_marks(self._run.path), tracks, controls_of(self._run), {}, [])


def controls_of(run: RunFolder) -> tuple[str, ...]:
    return tuple(device.name for device in run.info.recipe.devices if device.control)
