"""A run's RF results as plain values: the sections `rf`, `resonance` and `rf_noise`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gfetlab.models.resonator.membrane import pull_in

from .device import Point, RfAnalysis, T
from .points import RfNoise
from .summary import gains_summary, resonance_summary

_GAIN_KEYS = ("ft", "ft_error", "fmax", "fmax_error")
_LINE_KEYS = ("frequency", "frequency_error", "q", "q_error", "reason")


def _where(point: Point[Any]) -> dict[str, Any]:
    vgs, vds, vbs = point.bias
    return {"step": point.step.number, "vgs": vgs, "vds": vds} | ({"vbs": vbs} if vbs else {})


def best_gains(analysis: RfAnalysis) -> Point[Any]:
    """That of the highest fT, or else of the highest fmax."""

    def rank(point: Point[Any]) -> list[float]:
        return [each.frequency if each else 0 for each in (point.result.ft, point.result.fmax)]

    return max(analysis.gains, key=rank)


def middle_line(analysis: RfAnalysis) -> Point[Any]:
    """That of the median gate voltage."""
    found = sorted(analysis.lines or analysis.resonances, key=lambda point: point.bias)
    return found[len(found) // 2]


def best_noise(analysis: RfAnalysis) -> Point[RfNoise]:
    """That of the least noise figure."""
    figures = [(point.result.headline() or {}).get("figure", np.nan) for point in analysis.noise]
    return analysis.noise[int(np.argmin(np.nan_to_num(figures, nan=np.inf)))]


def rf_sections(analysis: RfAnalysis) -> dict[str, Any]:
    """Each tells of one bias, and lists all under `points`."""
    sections: dict[str, Any] = {}
    if analysis.gains:
        sections["rf"] = _section(analysis.gains, best_gains(analysis), gains_summary, _GAIN_KEYS)
    if analysis.resonances:
        middle = middle_line(analysis)
        sections["resonance"] = _section(analysis.resonances, middle, resonance_summary, _LINE_KEYS)
    if analysis.noise:
        sections["rf_noise"] = _section(analysis.noise, best_noise(analysis), _noise_summary)
    if tuning := analysis.tuning:
        found = [each for each in sections["resonance"]["points"] if each["frequency"] is not None]
        for point, shift in zip(found, tuning.shifts.tolist(), strict=True):
            point["drive_shift"] = shift
        sections["resonance"]["tuning"] = {
            "reduced_chi_square": tuning.reduced_chi_square,
            "correlation": tuning.correlation,
            "pull_in": pull_in(tuning.card)[0],
        }
    return sections


def _section(
    found: Sequence[Point[T]],
    chosen: Point[T],
    summary: Callable[[T], dict[str, Any]],
    listed_keys: Sequence[str] = (),
) -> dict[str, Any]:
    def listed(point: Point[T]) -> dict[str, Any]:
        whole = summary(point.result)
        return _where(point) | {key: whole[key] for key in listed_keys or whole if key in whole}

    return summary(chosen.result) | _where(chosen) | {"points": [*map(listed, found)]}


def _noise_summary(noise: RfNoise) -> dict[str, Any]:
    fit, headline = noise.fit, noise.headline() or {}
    line = fit.parts.line
    summary: dict[str, Any] = {
        "flicker_amplitude": noise.flicker[0],
        "flicker_amplitude_error": noise.flicker[1],
        "exponent": fit.parts.exponent if fit.exponent_error else None,
        "exponent_error": fit.exponent_error,
        "white": fit.parts.white,
        "white_error": fit.error("white"),
        "brownian_peak": line and fit.parts.peak,
        "brownian_peak_error": line and fit.error("peak"),
        "brownian_frequency": line and float(line.frequency),
        "frequency": headline.get("frequency"),
        "noise_figure_dB": headline.get("figure"),
        "noise_figure_error_dB": headline.get("error"),
        "noise_figure_with_flicker_dB": headline.get("with_flicker"),
        "loss_dB": headline.get("loss"),
        "reduced_chi_square": fit.reduced_chi_square,
    }
    if not noise.figures:
        summary["reason"] = "no S-parameters were measured at this bias, within the noise's band"
    elif not headline.get("figure", np.nan) > 0:
        summary["reason"] = "the thermal noise or the transconductance is lost in its own scatter"
    elif np.isnan(headline["loss"]):
        summary["reason"] = "the drain reflects more than it receives here, so there is no loss"
    return summary
