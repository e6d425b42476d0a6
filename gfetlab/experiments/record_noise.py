"""The noise of records that come without a measured floor: a file's, or a time step's."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gfetlab.analysis.noise.level import weighted_exponent
from gfetlab.analysis.noise.records import RecordNoise, TimeRecord
from gfetlab.basics.quantities import format_quantity
from gfetlab.blocks import Block, Figure, Rows, Text
from gfetlab.charts import noise as noise_charts
from gfetlab.charts.chart import spread
from gfetlab.results.estimate import Estimate, if_finite
from gfetlab.results.formatting import Json, column
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ResultWarning

from .experiment import Result

NOISE_LEVEL = Quantity("noise_level", "Noise f S/I²", headline=True, alias="noise")
EXPONENT = Quantity("exponent", "Exponent")

_EXPONENT_TOLERANCE = 0.2
# A record is cut into so many parts, whose medians may differ by this part of its mean.
_PARTS, _LARGEST_MOVEMENT = 20, 0.1
_MOST_DRAWN, _MOST_ROWS = 3, 41
_NO_NOISE = "no 1/f noise was found"


def _hertz_range(band: tuple[float, float]) -> str:
    return " to ".join(format_quantity(edge, "Hz") for edge in band)


def band_text(band: tuple[float, float], biases: int) -> str:
    """The note beside a level."""
    whose = f"the median of {biases} points, " if biases > 1 else ""
    return f"{whose}from {_hertz_range(band)}"


def _in_its_unit(value: float, unit: str, digits: int = 3) -> str:
    prefixed = unit in ("A", "V", "S", "Ω")
    return format_quantity(value, unit, digits) if prefixed else f"{value:.{digits}g}"


def _movement(found: RecordNoise) -> str:
    """A sentence on a record whose steady part is not one level, or else nothing."""
    record = found.source
    if not isinstance(record, TimeRecord) or not math.isfinite(found.level):
        return ""
    levels = np.array([np.median(part) for part in np.array_split(record.values, _PARTS)])
    if np.ptp(levels) < _LARGEST_MOVEMENT * found.mean:
        return ""
    in_turn = levels[sorted([levels.argmin(), levels.argmax()])]
    first, then, mean = (_in_its_unit(v, record.unit) for v in (*in_turn, record.values.mean()))
    verb = "steps" if np.abs(levels[2:] - levels[:-2]).max() > np.ptp(levels) / 2 else "drifts"
    return (
        f"The record {verb} from {first} to {then}; its mean is {mean}. That change is in the "
        "spectrum, so the level is not that of the device's noise."
    )


def _warnings(found: Sequence[RecordNoise], sensing: bool) -> Iterator[ResultWarning]:
    def where(count: int) -> str:
        return "The spectrum" if len(found) == 1 else f"At {count} of {len(found)} biases it"

    if sensing:
        # A sensor's record is there for its shifts, and is expected to drift.
        return
    if moved := [text for each in found if (text := _movement(each))]:
        yield ResultWarning("unsteady", moved[0])
    odd = sum(abs(e.exponent - 1) > _EXPONENT_TOLERANCE + 2 * e.exponent_error for e in found)
    if odd:
        text = "is clearly not 1/f: the level depends on the band."
        yield ResultWarning("not-1/f", f"{where(odd)} {text}")
    if low := sum(each.floor * sum(each.band or ()) / 2 > each.power for each in found):
        text = "is mostly white in the band. Choose a lower --band."
        yield ResultWarning("near-floor", f"{where(low)} {text}")


def _facts(found: Sequence[RecordNoise]) -> Iterator[tuple[str, str]]:
    first = found[0]
    if isinstance(record := first.source, TimeRecord):
        size = f"{record.values.size:,} samples at {format_quantity(first.rate, 'Hz', 5)}"
        mean = _in_its_unit(float(record.values.mean()), record.unit, 4)
        rms = _in_its_unit(float(record.values.std()), record.unit, 2)
        yield "First record" if found[1:] else "Record", f"{size}; mean {mean}, rms {rms}"
    if first.floor_level > 0:
        yield "White floor, removed", f"{first.floor_level:.2g} on the scale of the level"


def _table(found: Sequence[RecordNoise]) -> Rows:
    table = {
        "Vgs": [format_quantity(each.source.bias.vgs, "V") for each in found],
        "Vds": [format_quantity(each.source.bias.vds, "V") for each in found],
    }
    for quantity, pairs in (
        (NOISE_LEVEL, [(each.level, each.error) for each in found]),
        (EXPONENT, [(each.exponent, each.exponent_error) for each in found]),
    ):
        table.update([column(quantity, [if_finite(*pair, _NO_NOISE) for pair in pairs])])
    return Rows(list(table), list(zip(*table.values(), strict=True)), abridgeable=True)


def _point_json(noise: RecordNoise) -> Json:
    found: Json = {
        "vgs": noise.source.bias.vgs,
        "vds": noise.source.bias.vds,
        "level": noise.level,
        "error": noise.error,
        "exponent": noise.exponent,
        "floor": noise.floor_level,
    }
    if noise.trap:
        found["telegraph"] = vars(noise.trap.telegraph)
    return found


def _record_json(noise: RecordNoise) -> Json:
    if not isinstance(record := noise.source, TimeRecord):
        return {}
    facts = {
        "samples": record.values.size,
        "sample_rate": float(noise.rate),
        "unit": record.unit or None,
        "mean": float(record.values.mean()),
        "rms": float(record.values.std()),
    }
    return {"record": facts}


def record_result(found: Sequence[RecordNoise], sensing: bool) -> Result:
    """Report several records or spectra by the one with the median level.

    `sensing` says that the records have marks or doses.
    """
    known = sorted((each for each in found if math.isfinite(each.level)), key=lambda e: e.level)
    middle = known[len(known) // 2] if known else found[0]
    reason = middle.reason or _NO_NOISE
    level = if_finite(middle.level, middle.error, reason)
    exponent = if_finite(
        *weighted_exponent([(e.exponent, e.exponent_error) for e in found]), reason
    )
    values = {NOISE_LEVEL: level, EXPONENT: exponent}
    if level.value is not None and middle.band:
        values[NOISE_LEVEL] = Estimate(level.value, level.error, band_text(middle.band, len(known)))
        if sensing:
            note = f"{values[NOISE_LEVEL].reason}; the sensor's drift is in it"
            values[NOISE_LEVEL] = Estimate(level.value, level.error, note)
    if exponent.value is not None and middle.exponent_band:
        note = f"from {_hertz_range(middle.exponent_band)}"
        values[EXPONENT] = Estimate(exponent.value, exponent.error, note)

    section: Json = {
        "level": middle.level,
        "level_error": middle.error,
        "band": middle.band,
        "exponent": exponent.value,
        "exponent_error": exponent.error,
        "exponent_band": middle.exponent_band,
    }
    if middle.reason:
        section["reason"] = middle.reason
    section["points"] = [_point_json(each) for each in found]

    blocks: list[Block] = [Rows((), list(_facts(found)))]
    if middle.notes:
        blocks.append(Text(" ".join(middle.notes), quiet=True))
    if found[1:]:
        blocks.append(_table(spread(found, _MOST_ROWS)))
    spectra = [noise_charts.record_spectrum(each) for each in spread(found, _MOST_DRAWN)]
    figures = [Figure("record-spectrum", spectra, "The spectra of up to three records")]
    if isinstance(record := middle.source, TimeRecord):
        figures.append(Figure("record-trace", [noise_charts.record_trace(record)]))
    return Result(
        title="Noise",
        values=values,
        blocks=blocks,
        figures=figures,
        warnings=list(_warnings(found, sensing)),
        json={"noise": section} | _record_json(found[0]),
    )
