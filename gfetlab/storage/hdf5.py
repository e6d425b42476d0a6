"""Opening and writing the HDF5 files of points. h5py is imported only once there is one."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gfetlab.basics.durable import write_whole
from gfetlab.errors import UnreadablePoint

from .layout import FORMAT_VERSION

if TYPE_CHECKING:
    import h5py


@contextmanager
def written(path: Path) -> Iterator["h5py.File"]:
    """It is built in memory, since HDF5 does not recover well from a disk that fills under it."""
    import h5py

    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        yield file
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, content.getvalue())


@contextmanager
def opened(path: Path) -> Iterator["h5py.File"]:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except FileNotFoundError:
        raise UnreadablePoint(f"{path} is missing.") from None
    except (OSError, LookupError, ValueError, TypeError, ArithmeticError, RuntimeError) as error:
        raise UnreadablePoint(f"{path} is damaged: {error}.") from None
