"""The noise of other programs' records and spectra as plain values, for `analyze --json`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gfetlab.analysis.diagnostics import ResultWarning
from gfetlab.basics.quantities import format_quantity

from .records import RecordNoise, TimeRecord

_EXPONENT_TOLERANCE = 0.2
_PARTS, _LARGEST_MOVEMENT = 20, 0.1


def record_summary(record: TimeRecord, rate: float) -> dict[str, Any]:
    return {
        "samples": record.values.size,
        "sample_rate": float(rate),
        "unit": record.unit or None,
        "mean": float(record.values.mean()),
        "rms": float(record.values.std()),
    }


def noise_summary(found: Sequence[RecordNoise]) -> dict[str, Any]:
    """Of several, the one with the median level speaks for all."""
    known = sorted((each for each in found if math.isfinite(each.level)), key=lambda e: e.level)
    middle = known[len(known) // 2] if known else found[0]
    summary: dict[str, Any] = {
        "level": middle.level,
        "level_error": middle.error,
        "band": middle.band,
        "exponent": math.nan,
        "exponent_error": math.nan,
        "exponent_band": middle.exponent_band,
    }
    if sloped := [each for each in found if each.exponent_error > 0]:
        exponents = np.array([each.exponent for each in sloped])
        weights = np.array([each.exponent_error for each in sloped]) ** -2.0
        summary["exponent"] = mean = float(np.average(exponents, weights=weights))
        chi_square = np.sum(weights * (exponents - mean) ** 2) / max(exponents.size - 1, 1)
        summary["exponent_error"] = math.sqrt(max(chi_square, 1) / weights.sum())
    if middle.reason:
        summary["reason"] = middle.reason
    summary["points"] = [
        {
            "vgs": each.source.bias.vgs,
            "vds": each.source.bias.vds,
            "level": each.level,
            "error": each.error,
            "exponent": each.exponent,
            "floor": each.floor_level,
        }
        for each in found
    ]
    return summary


def _movement(found: RecordNoise) -> str:
    """A sentence on a record whose steady part is not one level."""
    record = found.source
    if not isinstance(record, TimeRecord) or not math.isfinite(found.level):
        return ""
    levels = np.array([np.median(part) for part in np.array_split(record.values, _PARTS)])
    if np.ptp(levels) < _LARGEST_MOVEMENT * found.mean:
        return ""
    in_turn = levels[sorted([levels.argmin(), levels.argmax()])]
    first, then, mean = (
        format_quantity(value, record.unit) if record.unit in ("A", "V") else f"{value:.3g}"
        for value in (*in_turn, record.values.mean())
    )
    verb = "steps" if np.abs(levels[2:] - levels[:-2]).max() > np.ptp(levels) / 2 else "drifts"
    return (
        f"The record {verb} from {first} to {then}; its mean is {mean}. That change is in the "
        "spectrum, so the level is not that of the device's noise."
    )


def noise_warnings(found: Sequence[RecordNoise]) -> Iterator[ResultWarning]:
    def where(count: int) -> str:
        return "The spectrum" if len(found) == 1 else f"At {count} of {len(found)} biases it"

    if moved := [text for each in found if (text := _movement(each))]:
        yield ResultWarning("unsteady", moved[0])
    odd = sum(abs(e.exponent - 1) > _EXPONENT_TOLERANCE + 2 * e.exponent_error for e in found)
    if odd:
        yield ResultWarning(
            "not-1/f", f"{where(odd)} is clearly not 1/f: the level depends on the band."
        )
    if low := sum(each.floor * sum(each.band or ()) / 2 > each.power for each in found):
        yield ResultWarning(
            "near-floor", f"{where(low)} is mostly white in the band. Choose a lower --band."
        )
