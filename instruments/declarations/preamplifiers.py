"""Current preamplifiers. None can be asked, so the bench file is all that is known of one."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from gfetlab.basics.frequency_response import Response
from gfetlab.basics.schema import Hertz, Ohms, Seconds, Table, Unit, Volts
from gfetlab.basics.uncertain import WithError
from gfetlab.errors import InputError
from gfetlab.setup.declaration import Connection
from gfetlab.setup.role_tables import PreamplifierTable, SignalPaths

from . import DRIVERS, SIMULATORS
from .ni_daq import NiCard

SR570_SENSITIVITIES = tuple(float(f"{m}e{p}") for p in range(-12, -2) for m in (1, 2, 5))[:28]
SR570_CORNERS = tuple(float(f"{m}e{p}") for p in range(-2, 7) for m in (1, 3))[1:-1]
SR570_HIGH_PASS_CORNERS = SR570_CORNERS[:12]
_SR570_OUTPUT_LIMIT = 5.0
# By decade of sensitivity, from 1e-3 down to 1e-12 A/V.
_SR570_INPUT_RESISTANCE = (1, 1, 100, 100, 1e4, 1e4, 1e6, 1e6, 1e6, 1e6)
_SR570_BANDWIDTH = {
    "low-noise": (1e6, 5e5, 2e5, 2e4, 2e3, 200, 15, 10, 10, 10),
    "high-bandwidth": (1e6, 1e6, 8e5, 2e5, 2e4, 2e3, 200, 100, 20, 10),
}


def _not_zero(gain: float) -> float:
    if not 1e-3 <= abs(gain) <= 1e13:
        raise ValueError("a gain's size must be between 1e-3 and 1e13 V/A")
    return gain


Gain = Annotated[float, AfterValidator(_not_zero), Unit("V/A"), WithError("V/A")]


def _keys(path: Response) -> dict[str, Any]:
    return {k: v for k in ("gain", "high_pass", "low_pass") if (v := getattr(path, k))}


class DcPath(Table):
    gain: Gain
    low_pass: Hertz | None = None


class AcPath(DcPath):
    high_pass: Hertz | None = None


class TwoPath(PreamplifierTable):
    """The papers' preamplifier."""

    implementation = f"{DRIVERS}.preamplifiers:TwoPathPreamplifier"

    dc: DcPath
    ac: AcPath
    output_limit: Annotated[Volts, Field(gt=0)] = 10.0
    input_resistance: Ohms = 0.0
    carries_bias: Annotated[bool, Field(strict=True)] = False

    @property
    def paths(self) -> SignalPaths:
        dc, ac = Response(**dict(self.dc)), Response(**dict(self.ac))
        return SignalPaths(
            dc, ac, self.input_resistance, self.output_limit, carries_bias=self.carries_bias
        )

    def keys_for(self, dc: Response, ac: Response) -> dict[str, Any]:
        return {"dc": _keys(dc), "ac": _keys(ac)}


_Lines = tuple[Annotated[int, Field(ge=0, le=31, strict=True)], ...]


class Switched(TwoPath, NiCard):
    """A board with one input for each device, which a DAQ's digital lines switch between paths."""

    implementation = f"{DRIVERS}.ni_daq:SwitchedBoard"

    lines: Annotated[int, Field(ge=1, le=32, strict=True)]
    """How many of port0, from line 0."""
    dc_lines: _Lines
    ac_lines: _Lines
    gate_lines: _Lines = ()
    """Those that are high for each path, and for the gate's current."""
    switching_time: Annotated[Seconds, Field(le=0.5)] = 0.02

    @property
    def paths(self) -> SignalPaths:
        return replace(super().paths, one_output=True)

    @property
    def channel_count(self) -> float:
        return math.inf

    @property
    def outlet(self) -> tuple[str, str]:
        return super().outlet[0], "port0"

    def check(self) -> None:
        states = [set(each) for each in (self.dc_lines, self.ac_lines, self.gate_lines)]
        if max(set().union(*states), default=0) >= self.lines or states[0] == states[1]:
            raise InputError(
                f"dc_lines: it must differ from ac_lines, and all be below {self.lines}."
            )


class Manual(PreamplifierTable):
    """One that is set by hand and has one output, such as a Femto."""

    implementation = f"{DRIVERS}.preamplifiers:ManualPreamplifier"

    gain: Gain
    low_pass: Hertz | None = None
    ac: AcPath | None = None
    """Another setting for noise steps, which the operator is asked for."""
    output_limit: Annotated[Volts, Field(gt=0)] = 10.0
    input_resistance: Ohms = 0.0

    @property
    def paths(self) -> SignalPaths:
        dc = Response(self.gain, low_pass=self.low_pass)
        ac = Response(**dict(self.ac)) if self.ac else dc
        by_hand = self.ac is not None
        return SignalPaths(dc, ac, self.input_resistance, self.output_limit, True, by_hand=by_hand)

    def keys_for(self, dc: Response, ac: Response) -> dict[str, Any]:
        return _keys(dc) | ({"ac": _keys(ac)} if self.ac else {})


class Sr570(PreamplifierTable, Connection):
    implementation = f"{DRIVERS}.preamplifiers:Sr570Preamplifier"
    simulator = f"{SIMULATORS}.sr570:Sr570Simulator"

    sensitivity: Annotated[float, Field(gt=0), Unit("A/V")]
    gain_mode: Literal["low-noise", "high-bandwidth"] = "low-noise"
    high_pass: Hertz = 0.1
    low_pass: Hertz = 10e3
    invert: bool = False
    input_resistance: Ohms | None = None
    """In place of the manual's figure."""
    dc: DcPath | None = None
    ac: AcPath | None = None
    """As they were measured at these settings."""

    @property
    def decade(self) -> int:
        """The column of the manual's table. Settings between two decades take the coarser one."""
        return min(max(-math.ceil(math.log10(self.sensitivity) - 1e-9) - 3, 0), 9)

    @property
    def paths(self) -> SignalPaths:
        gain = (-1 if self.invert else 1) / self.sensitivity
        bandwidth, resistance = _SR570_BANDWIDTH[self.gain_mode][self.decade], self.input_resistance
        return SignalPaths(
            replace(Response(gain, bandwidth=bandwidth), **dict(self.dc or {})),
            replace(
                Response(gain, self.high_pass, self.low_pass, bandwidth), **dict(self.ac or {})
            ),
            _SR570_INPUT_RESISTANCE[self.decade] if resistance is None else resistance,
            _SR570_OUTPUT_LIMIT,
            one_output=True,
        )

    def keys_for(self, dc: Response, ac: Response) -> dict[str, Any]:
        return {"dc": _keys(dc), "ac": _keys(ac)}

    def check(self) -> None:
        dc, ac = self.paths.dc, self.paths.ac
        ratios = [abs(path.gain) * self.sensitivity for path in (dc, ac)]
        ratios += [(ac.high_pass or 0) / self.high_pass, (ac.low_pass or 0) / self.low_pass]
        if not all(0.7 < ratio < 1.4 for ratio in ratios):
            raise InputError(
                "dc, ac: they were measured at other settings. Remove them, or calibrate again."
            )
        for key, unit, choices in (
            ("sensitivity", "A/V", SR570_SENSITIVITIES),
            ("high_pass", "Hz", SR570_HIGH_PASS_CORNERS),
            ("low_pass", "Hz", SR570_CORNERS),
        ):
            value = getattr(self, key)
            if value not in choices:
                nearest = min(choices, key=lambda choice: max(choice / value, value / choice))
                raise InputError(
                    f"{key}: the SR570 has no {value:g} {unit}; the nearest is {nearest:g} {unit}."
                )
