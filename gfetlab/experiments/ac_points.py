"""The points of a device's ac steps, each with what it has kept."""

from dataclasses import dataclass

import numpy as np

from gfetlab.analysis.ac.admittance import SmallSignal
from gfetlab.analysis.ac.spectra import from_arrays
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Row
from gfetlab.dataset import Dataset
from gfetlab.errors import UnreadablePoint

AC_KEY = "ac"


@dataclass(frozen=True)
class AcPoint:
    row: Row
    frequency: Array
    spectrum: SmallSignal

    @property
    def vbs(self) -> float:
        return round(float(np.nan_to_num(float(self.row[columns.VBS]))), 1)


def ac_points(data: Dataset) -> tuple[list[AcPoint], list[str]]:
    """The valid points, and a sentence for each one whose file cannot be read."""
    found, unreadable = [], []
    for step in data.steps_of(AC_KEY):
        for row in step.valid_rows:
            try:
                found.append(AcPoint(row, *from_arrays(step.arrays(int(row[columns.POINT])))))
            except UnreadablePoint as error:
                unreadable.append(str(error))
    return found, unreadable
