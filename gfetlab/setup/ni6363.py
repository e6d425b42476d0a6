"""The NI 6363's limits, which the plan, the driver and the simulator all need."""

import math
from collections.abc import Sequence

from gfetlab.errors import InputError

INPUT_RANGES = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
DIFFERENTIAL_INPUTS = frozenset(f"ai{n}" for n in (*range(8), *range(16, 24)))
SINGLE_ENDED_INPUTS = frozenset(f"ai{n}" for n in range(32))
OUTPUTS = frozenset(f"ao{n}" for n in range(4))
OUTPUT_RANGE = 10.0
OUTPUT_STEP = 2 * OUTPUT_RANGE / 2**16
SINGLE_RATE = 2e6
AGGREGATE_RATE = 1e6
_TIMEBASE = 100e6


def real_rate(rate: float) -> float:
    """The rate that a request gives: the timebase's divisor is rounded down."""
    return _TIMEBASE / max(1, math.floor(_TIMEBASE / rate + 1e-9))


def highest_rate(channels: int) -> float:
    return SINGLE_RATE if channels == 1 else AGGREGATE_RATE / channels


def check_rate(rate: float, inputs: Sequence[str]) -> None:
    """Beyond its aggregate rate the card may only warn, and give wrong values."""
    if real_rate(rate) > highest_rate(len(inputs)):
        raise InputError(
            f"a sample_rate of {rate:g} Hz is beyond the NI 6363, which gives at most "
            f"{highest_rate(len(inputs)):g} Hz with {len(inputs)} channel(s)"
        )
