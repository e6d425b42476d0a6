"""One noise point's arrays, in an HDF5 file."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np
from scipy import fft

from gfetlab.analysis.noise.floor import Spectrum, ZeroBias
from gfetlab.analysis.noise.spectrum import Welch
from gfetlab.basics.arrays import Array
from gfetlab.basics.frequency_response import Response
from gfetlab.setup.steps import MOST_SAMPLES

from .hdf5 import opened, written
from .layout import FORMAT_VERSION

RECORD, FLOOR_RECORD, SECOND_FLOOR_RECORD = "record", "floor_record", "second_floor_record"
_PAIR = ("first_floor", "second_floor")
# Keeps the spectrum's top well below the decimated record's own.
_RATE_OVER_TOP = 3.3
_OVERHEAD_BYTES = 12_000
# The first release had one digitizer, and did not store the roll-off that this gave.
_UNSTATED = {"bandwidth": 1.7e6}


@dataclass(frozen=True)
class Record:
    """The preamplifier's output in volts, as the digitizer gave it."""

    volts: Array
    rate: float
    input_range: float


def _decimation(welch: Welch, keep: str) -> int:
    return max(int(welch.rate / (_RATE_OVER_TOP * welch.top)), 1) if keep == "decimated" else 1


def expected_size(welch: Welch, samples: int, keep: str) -> int:
    kept = 0 if keep == "none" else samples // _decimation(welch, keep)
    return 4 * kept + 5 * 8 * welch.frequency.size + _OVERHEAD_BYTES


def _resampled(volts: Array, samples: int) -> Array:
    """Resample by cutting or padding the cosine transform, which keeps all below the cut."""
    if samples == volts.size:
        return volts
    kept = fft.dct(volts, norm="forward")[:samples]
    return np.asarray(fft.idct(kept, n=samples, norm="forward"))


def write_point(path: Path, spectrum: Spectrum, records: Mapping[str, Record], keep: str) -> None:
    """`records` holds the point's own as "record", and any floors that were taken with it."""
    with written(path) as file:

        def put(name: str, values: Array, unit: str, **attributes: object) -> None:
            file.create_dataset(name, data=values).attrs.update(unit=unit, **attributes)

        response = {key: value for key, value in asdict(spectrum.response).items() if value}
        response.setdefault("bandwidth", np.inf)
        input_range = records[RECORD].input_range
        file.attrs.update(format_version=FORMAT_VERSION, input_range=input_range, **response)
        put("frequency", spectrum.welch.frequency, "Hz")
        welch = {"window": "hann", "detrend": "linear", **asdict(spectrum.welch)}
        put("spectrum", spectrum.density, "A^2/Hz", **welch)
        put(
            "floor",
            spectrum.floor,
            "A^2/Hz",
            conductance=spectrum.floor_conductance,
            segments=spectrum.floor_segments or spectrum.welch.segments,
        )
        for name, floor in zip(_PAIR, spectrum.pair, strict=False):
            put(
                name,
                floor.density,
                "A^2/Hz",
                conductance=floor.conductance,
                segments=floor.segments,
            )
        if keep != "none":
            for name, record in records.items():
                taken = record.volts.size
                volts = _resampled(record.volts, taken // _decimation(spectrum.welch, keep))
                rate = record.rate * volts.size / taken
                put(name, volts.astype(np.float32), "V", rate=rate, samples_taken=taken)


def read_record(path: Path, name: str = RECORD, as_taken: bool = False) -> Record | None:
    """Read a record, if it was kept. `as_taken` brings a decimated one back to its first rate."""
    with opened(path) as file:
        if name not in file:
            return None
        volts, stored = np.array(file[name], dtype=float), file[name].attrs
        samples = int(stored["samples_taken"]) if as_taken else volts.size
        if not (0 < samples <= MOST_SAMPLES and np.isfinite(volts).all()):
            raise ValueError(f"its {name} is empty, too long or not all numbers")
        rate = float(stored["rate"]) * samples / volts.size
        return Record(_resampled(volts, samples), rate, float(file.attrs["input_range"]))


def read_spectrum(path: Path) -> Spectrum:
    with opened(path) as file:
        stored = file["spectrum"].attrs
        welch = Welch(**{field.name: stored[field.name].item() for field in fields(Welch)})
        names = [field.name for field in fields(Response) if field.name in file.attrs]
        response = Response(**_UNSTATED | {name: float(file.attrs[name]) for name in names})
        density, floor = (np.array(file[name], dtype=float) for name in ("spectrum", "floor"))
        conductance, segments = (file["floor"].attrs[key] for key in ("conductance", "segments"))
        pair = tuple(
            ZeroBias(
                np.array(each, float), float(each.attrs["conductance"]), int(each.attrs["segments"])
            )
            for each in (file[name] for name in _PAIR if _PAIR[0] in file)
        )
        others = [floor, *(each.density for each in pair)]
        if {each.size for each in (density, *others)} != {int(welch.top / welch.spacing)}:
            raise ValueError("its arrays do not have the stated length")
        # A point without a sound current has no floor.
        known = density if np.isnan(floor).all() else np.append(density, others)
        if not np.all(np.isfinite(known) & (known >= 0)):
            raise ValueError("a density is negative or not a number")
    return Spectrum(welch, response, density, floor, float(conductance), int(segments), pair)
