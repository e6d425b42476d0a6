"""A value with its error, as people read it."""

import math


def with_error(value: float, error: float) -> str:
    """Rounded to two digits of the error."""
    if not error:
        return f"{value:.4g}"
    power = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -1 <= power <= 4 else power
    decimals = min(1 + power - math.floor(math.log10(error)), 8)
    text = " ± ".join(
        f"{round(x / 10**power, decimals):.{max(decimals, 0)}f}" for x in (value, error)
    )
    return f"({text})e{power}" if power else text
