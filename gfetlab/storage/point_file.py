"""One noise point's arrays, in an HDF5 file."""

import io
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import h5py
import numpy as np
from scipy.signal import resample_poly

from ..analysis.level import Spectrum
from ..analysis.spectrum import Welch
from ..arrays import Array
from ..errors import InputError
from ..response import Response
from .durable import write_whole
from .layout import FORMAT_VERSION

# Keeps the spectrum's top well inside the decimation filter's flat part.
_RATE_OVER_TOP = 3.3
_OVERHEAD_BYTES = 12_000


@dataclass(frozen=True)
class Record:
    """The converter's output in volts, as the digitizer gave it."""

    volts: Array
    rate: float
    input_range: float


def _decimation(welch: Welch, keep: str) -> int:
    return max(int(welch.rate / (_RATE_OVER_TOP * welch.top)), 1) if keep == "decimated" else 1


def expected_size(welch: Welch, samples: int, keep: str) -> int:
    kept = 0 if keep == "none" else samples // _decimation(welch, keep)
    return 4 * kept + 3 * 8 * welch.frequency.size + _OVERHEAD_BYTES


def write_point(path: Path, spectrum: Spectrum, record: Record, keep: str) -> None:
    # Built in memory: HDF5 does not recover well from a disk that fills under it.
    content = io.BytesIO()
    with h5py.File(content, "w") as file:

        def put(name: str, values: Array, unit: str, **attributes: object) -> None:
            file.create_dataset(name, data=values).attrs.update(unit=unit, **attributes)

        response = {key: value for key, value in asdict(spectrum.response).items() if value}
        file.attrs.update(format_version=FORMAT_VERSION, input_range=record.input_range, **response)
        put("frequency", spectrum.welch.frequency, "Hz")
        welch = {"window": "hann", "detrend": "linear", **asdict(spectrum.welch)}
        put("spectrum", spectrum.density, "A^2/Hz", **welch)
        put("floor", spectrum.floor, "A^2/Hz", conductance=spectrum.floor_conductance)
        if keep != "none":
            factor = _decimation(spectrum.welch, keep)
            volts = resample_poly(record.volts, 1, factor, window=("kaiser", 8), padtype="edge")
            put(
                "record",
                volts.astype(np.float32),
                "V",
                rate=record.rate / factor,
                decimation=factor,
            )
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, content.getvalue())


def read_spectrum(path: Path) -> Spectrum:
    try:
        with h5py.File(path, "r", locking=False) as file:
            stored = file["spectrum"].attrs
            welch = Welch(**{field.name: stored[field.name].item() for field in fields(Welch)})
            names = [field.name for field in fields(Response) if field.name in file.attrs]
            response = Response(**{name: float(file.attrs[name]) for name in names})
            density, floor = (np.array(file[name], dtype=float) for name in ("spectrum", "floor"))
            conductance = float(file["floor"].attrs["conductance"])
        if not density.size == floor.size == int(welch.top / welch.spacing):
            raise ValueError("its arrays do not have the stated length")
        if not np.all(np.isfinite(density + floor) & (density >= 0) & (floor >= 0)):
            raise ValueError("a density is negative or not a number")
    except FileNotFoundError:
        raise InputError(f"{path} is missing.") from None
    except (OSError, LookupError, ValueError, TypeError, ArithmeticError, RuntimeError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    return Spectrum(welch, response, density, floor, conductance)
