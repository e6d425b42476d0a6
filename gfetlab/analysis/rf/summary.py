"""One trace's RF results as plain values, for `analyze --json`."""

from typing import Any

from gfetlab.models.two_port import decibels

from .gains import Gains
from .resonance import Resonance

_DISTORTED = (
    "The trace departs from the shape of one linear resonance by {:.0%} of its size, so Q is less "
    "certain than its error says. Look for a second line, or lower the drive."
)
_NOT_DE_EMBEDDED = "No dummies were given, so fT and fmax include the pads, and are too low."


def gains_summary(gains: Gains) -> dict[str, Any]:
    """The `rf` section. An error here is the spread over the region, in Hz."""
    summary: dict[str, Any] = {}
    missing = []
    for name, found, gain in (("ft", gains.ft, "|h21|"), ("fmax", gains.fmax, "U")):
        summary |= {
            name: found and found.frequency,
            f"{name}_error": found and found.spread,
            f"{name}_region": found and list(found.region),
        }
        missing += [] if found else [gain]
    if missing:
        summary["reason"] = (
            f"no stretch of {' or of '.join(missing)} falls by 20 dB a decade over an octave"
        )
    frequency = gains.network.f
    return summary | {
        "de_embedding": gains.de_embedding,
        "frequencies": frequency.size,
        "band": [float(frequency[0]), float(frequency[-1])],
        "stable_share": float(gains.stable.mean()),
    }


def gains_warnings(gains: Gains) -> list[str]:
    return [_NOT_DE_EMBEDDED] if gains.de_embedding is None and (gains.ft or gains.fmax) else []


def resonance_summary(resonance: Resonance) -> dict[str, Any]:
    """The `resonance` section. Q is the loaded one."""
    line = resonance.line
    if line is None:
        empty = dict.fromkeys(("frequency", "frequency_error", "q", "q_error"))
        return empty | {"reason": resonance.reason}
    centre, background = abs(line.background + line.amplitude), abs(line.background)
    return {
        "frequency": float(line.frequency),
        "frequency_error": float(line.frequency_error),
        "q": float(line.q),
        "q_error": float(line.q_error),
        "kind": "peak" if centre > background else "notch",
        "amplitude_dB": float(decibels(abs(line.amplitude) ** 2)),
        "background_dB": float(decibels(background**2)) if background else None,
        "misfit": float(line.misfit),
    }


def resonance_warnings(resonance: Resonance) -> list[str]:
    line = resonance.line
    return [_DISTORTED.format(line.misfit)] if line and line.distorted else []
