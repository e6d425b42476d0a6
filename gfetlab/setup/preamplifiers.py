"""What a preamplifier's table in the bench file says about its signal paths."""

import math
from dataclasses import dataclass

from gfetlab.basics.frequency_response import Response
from gfetlab.roles import PathName

from .bench import Sr570, TwoPath

SR570_SENSITIVITIES = tuple(float(f"{m}e{p}") for p in range(-12, -2) for m in (1, 2, 5))[:28]
SR570_CORNERS = tuple(float(f"{m}e{p}") for p in range(-2, 7) for m in (1, 3))[1:-1]
SR570_HIGH_PASS_CORNERS = SR570_CORNERS[:12]
SR570_OUTPUT_LIMIT = 5.0
# By decade of sensitivity, from 1e-3 down to 1e-12 A/V.
_SR570_INPUT_RESISTANCE = (1, 1, 100, 100, 1e4, 1e4, 1e6, 1e6, 1e6, 1e6)
_SR570_BANDWIDTH = {
    "low-noise": (1e6, 5e5, 2e5, 2e4, 2e3, 200, 15, 10, 10, 10),
    "high-bandwidth": (1e6, 1e6, 8e5, 2e5, 2e4, 2e3, 200, 100, 20, 10),
}


@dataclass(frozen=True)
class SignalPaths:
    dc: Response
    ac: Response
    input_resistance: float
    output_limit: float

    @property
    def full_scale(self) -> float:
        """The largest current that it can take. Beyond that its input is no virtual ground."""
        return self.output_limit / abs(self.dc.gain)

    def response(self, path: PathName) -> Response:
        return self.dc if path == "dc" else self.ac


def sr570_decade(sensitivity: float) -> int:
    """The column of the manual's table. Settings between two decades take the coarser one."""
    return min(max(-math.ceil(math.log10(sensitivity) - 1e-9) - 3, 0), 9)


def signal_paths(settings: TwoPath | Sr570) -> SignalPaths:
    if isinstance(settings, TwoPath):
        return SignalPaths(
            Response(settings.dc.gain, low_pass=settings.dc.low_pass),
            Response(settings.ac.gain, settings.ac.high_pass, settings.ac.low_pass),
            settings.input_resistance,
            settings.output_limit,
        )
    decade = sr570_decade(settings.sensitivity)
    gain = (-1 if settings.invert else 1) / settings.sensitivity
    bandwidth = _SR570_BANDWIDTH[settings.gain_mode][decade]
    resistance = settings.input_resistance
    return SignalPaths(
        Response(gain, bandwidth=bandwidth),
        Response(gain, settings.high_pass, settings.low_pass, bandwidth),
        _SR570_INPUT_RESISTANCE[decade] if resistance is None else resistance,
        SR570_OUTPUT_LIMIT,
    )
