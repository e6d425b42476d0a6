"""What every chart shares: the Smith grid, subscripts, and files that are fit to publish."""

import numpy as np
import pytest

from gfetlab.charts.scales import typeset
from gfetlab.charts.smith import smith_chart


def test_each_line_of_the_smith_grid_has_one_resistance_or_one_reactance():
    found = set()
    for line in smith_chart([]).series:
        s = (line.x + 1j * line.y)[1:-1]
        z = (1 + s) / (1 - s)
        part = "r" if np.ptp(z.real) < 1e-9 else "x"
        values = z.real if part == "r" else z.imag
        assert np.ptp(values) < 1e-9
        found.add((part, round(values[0], 6)))
    assert {("r", 0), ("r", 1), ("r", 5), ("x", 0), ("x", 1), ("x", -0.2)} <= found


@pytest.mark.parametrize(
    ("text", "marked"),
    [
        ("Vgs − V_Dirac", "V[gs] − V[Dirac]"),
        ("Vds -20 mV", "V[ds] = −20 mV"),
        ("|S21|", "|S[21]|"),
        ("A_left, Idle", "A_left, Idle"),
    ],
)
def test_symbols_get_subscripts_and_names_do_not(text, marked):
    assert typeset(text, str, "{}[{}]".format) == marked
