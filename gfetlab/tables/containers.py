"""HDF5, netCDF and MATLAB files. Only their numbers and words are read, and no link is followed."""

import io
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from gfetlab.basics.textfile import decode
from gfetlab.errors import InputError, TooLarge

from .arrays import Group, NamedArray, tables_of
from .table import MOST_COLUMNS, DataTable, check_size

_LONGEST_STATEMENT = 200
_MATLAB_TEXT = ("char", "logical")


def _text(attributes: Mapping[str, Any], *keys: str) -> str:
    """Give the text of the first of these attributes that there is."""
    for key, value in attributes.items():
        if key.lower() in keys and isinstance(value, bytes | str):
            return decode(value).text if isinstance(value, bytes) else value
    return ""


def _named(name: str, values: Any, attributes: Mapping[str, Any], axes: Any = ()) -> NamedArray:
    """Unpack an array, and make its missing values NaN, as netCDF's conventions have it."""
    if np.asarray(values).dtype.kind in "fiu" and np.size(values):
        values = np.where(values == attributes.get("_FillValue", np.nan), np.nan, values)
        values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    unit, label = _text(attributes, "unit", "units"), _text(attributes, "label", "long_name")
    return NamedArray(name, values, unit, label, tuple(axes))


def _state(group: Group, attributes: Mapping[str, Any]) -> None:
    for key, value in attributes.items():
        value = decode(value).text if isinstance(value, bytes) else value
        if not isinstance(value, str) or len(value) < _LONGEST_STATEMENT:
            group.add(NamedArray(key, value if np.size(value) == 1 else ()))


def read_hdf5(data: bytes) -> list[DataTable]:
    """Read HDF5. That includes netCDF 4, which QCoDeS exports, and MATLAB's version 7.3."""
    import h5py

    groups: dict[str, Group] = defaultdict(Group)
    datasets: list[tuple[str, Any]] = []

    def visit(path: str, item: Any) -> None:
        if len(datasets) + len(groups) > MOST_COLUMNS:
            raise TooLarge(f"it has more than the limit of {MOST_COLUMNS:,} arrays")
        if isinstance(item, h5py.Group):
            _state(groups[path], item.attrs)
        elif isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
            is_text = _text(item.attrs, "matlab_class") in _MATLAB_TEXT
            # netCDF keeps a dimension without values as an array of zeros.
            is_bare = _text(item.attrs, "name").startswith("This is a netCDF dimension")
            if item.size and not (is_text or is_bare or item.dtype.hasobject or path[0] == "#"):
                datasets.append((path, item))

    with h5py.File(io.BytesIO(data), "r") as file:
        _state(groups[""], file.attrs)
        file.visititems(visit)
        check_size(sum(math.ceil(d.size * max(d.dtype.itemsize / 8, 1)) for _, d in datasets), 1)
        for path, dataset in datasets:
            folder, _, name = path.rpartition("/")
            axes = [each[0].name.rpartition("/")[2] for each in dataset.dims if len(each)]
            groups[folder].add(_named(name, dataset[()], dataset.attrs, axes))
    return tables_of(groups)


def read_netcdf(data: bytes) -> list[DataTable]:
    """Read netCDF's classic format."""
    from scipy.io import netcdf_file

    group = Group()
    with netcdf_file(io.BytesIO(data), mmap=False) as file:
        _state(group, file._attributes)
        for name, variable in file.variables.items():
            group.add(_named(name, variable.data, variable._attributes, variable.dimensions))
    return tables_of({"": group})


def read_matlab(data: bytes) -> list[DataTable]:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        return read_hdf5(data)
    check_size(sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))), 1)
    groups: dict[str, Group] = defaultdict(Group)

    def take(folder: str, name: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, each in value.items():
                take(f"{folder}/{name}".strip("/"), key, each)
        elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            for number, each in enumerate(np.ravel(np.asarray(value, object)), start=1):
                take(folder, f"{name} {number}", each)
        elif not name.startswith("__") and name != "None":
            groups[folder].add(NamedArray(name, value))

    take("", "", loadmat(io.BytesIO(data), simplify_cells=True))
    if not (tables := tables_of(groups)):
        raise InputError(
            "it holds no array of numbers. MATLAB's tables and timetables cannot be read outside "
            'it: save table2struct(T, "ToScalar", true)'
        )
    return tables
