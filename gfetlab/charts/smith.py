"""The Smith chart: its grid is made of plain lines, so whoever draws charts can draw it."""

from collections.abc import Sequence

import numpy as np

from .chart import GREY, PALE, Axis, Chart, Series

_STEPS = (0.2, 0.5, 1.0, 2.0, 5.0)
_RIM = 1.12


def smith_chart(series: Sequence[Series], caption: str = "") -> Chart:
    """The series hold the real and imaginary parts of reflection coefficients."""
    half = np.tan(np.linspace(0, np.pi / 2, 46))
    impedances = [r + 1j * (1 + r) * np.r_[-half[::-1], half] for r in (0, *_STEPS)]
    impedances += [half + 1j * x for x in (0, *_STEPS, *np.negative(_STEPS))]
    grid = [
        Series(point.real, point.imag, PALE if index else GREY, stroke="thin")
        for index, point in enumerate((z - 1) / (z + 1) for z in impedances)
    ]
    texts = [((r - 1) / (r + 1) - 0.06, 0.05, f"{r:g}") for r in _STEPS]
    for x in (*_STEPS, *np.negative(_STEPS)):
        place = _RIM * (1j * x - 1) / (1j * x + 1)
        texts.append((place.real, place.imag, f"{'+' if x > 0 else '−'}j{abs(x):g}"))
    # A gate can give back more than it takes, and then lies outside the rim.
    reach = max(_RIM, *(np.nanmax(np.hypot(s.x, s.y), initial=0) for s in series if s.sets_span), 0)
    x_axis, y_axis = (Axis(f"{part} S", span=(-reach, reach)) for part in ("Re", "Im"))
    return Chart(
        "Smith chart",
        x_axis,
        y_axis,
        [*grid, *series],
        square=True,
        caption=caption,
        texts=texts,
        framed=False,
    )
