"""The arrays that a step keeps of one point, on an axis of its own, in an HDF5 file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.errors import UnreadablePoint

from .hdf5 import opened, written
from .layout import point_path

# A heading may hold a slash, as in "S (A/V)", so it is an attribute, and the dataset has a number.
_ARRAYS, _RECORDS = "arrays", "records"


def write_arrays(
    path: Path, arrays: Mapping[str, Array], records: Sequence[tuple[Array, float]]
) -> None:
    """`records` are the currents that were recorded, with their rates. A replay serves them."""
    with written(path) as file:
        group = file.create_group(_ARRAYS)
        for number, (heading, values) in enumerate(arrays.items()):
            group.create_dataset(str(number), data=values).attrs["heading"] = heading
        for number, (current, rate) in enumerate(records):
            file.create_dataset(f"{_RECORDS}/{number}", data=current).attrs.update(
                unit="A", rate=rate
            )


def read_arrays(step_folder: Path, point: int) -> dict[str, Array]:
    """Read a point's arrays by their headings, with the axis first."""
    with opened(path := point_path(step_folder, point)) as file:
        stored = [file[_ARRAYS][str(number)] for number in range(len(file.get(_ARRAYS, ())))]
        found = {str(each.attrs["heading"]): np.array(each) for each in stored}
        if len({each.shape for each in found.values()}) > 1:
            raise ValueError("its arrays differ in length")
    if not found:
        raise UnreadablePoint(f"{path} holds no arrays that a step has kept.")
    return found


def read_kept_record(step_folder: Path, point: int, number: int) -> tuple[Array, float]:
    """The current in A, and its rate in Hz."""
    with opened(point_path(step_folder, point)) as file:
        stored = file[f"{_RECORDS}/{number}"]
        return np.array(stored), float(stored.attrs["rate"])
