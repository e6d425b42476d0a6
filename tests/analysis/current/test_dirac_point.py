from dataclasses import replace

import numpy as np
import pytest

from gfetlab.analysis.current.curves import dirac_point, dirac_point_error, plain_curve
from gfetlab.analysis.current.transconductance import peak_gm

FINE = np.linspace(-1, 1, 200_001)


def conductance(vgs, width, asymmetry):
    """The usual constant-mobility formula, which is none of our models."""
    return 1 / (0.1 + 1 / (np.hypot(vgs, width) + asymmetry * vgs))


@pytest.mark.parametrize("points", [15, 51, 401])
@pytest.mark.parametrize("noise", [1e-5, 2e-3])
def test_the_dirac_points_error_is_honest(points, noise):
    rng, scores = np.random.default_rng(points), []
    for _ in range(150):
        shape = rng.uniform(0.05, 0.4), rng.uniform(-0.25, 0.25)
        vgs = np.linspace(-1, 1, points) + rng.uniform(-0.2, 0.2)
        current = 1e-5 * conductance(vgs, *shape) * (1 + noise * rng.standard_normal(points))
        curve = plain_curve("vgs", vgs, 0.01, current)
        truth = -shape[0] * shape[1] / np.sqrt(1 - shape[1] ** 2)
        scores.append((dirac_point(curve) - truth) / dirac_point_error(curve))
    assert np.mean(np.abs(scores) < 2) >= 0.9
    assert np.sqrt(np.mean(np.square(scores))) > 0.4


@pytest.mark.parametrize("vds", [0.01, -0.01])
def test_each_branch_has_its_peak_gm(vds):
    slope = vds * np.gradient(conductance(FINE, 0.2, 0.25), FINE)
    vgs = np.linspace(-1, 1, 201)
    curve = plain_curve("vgs", vgs, vds, vds * conductance(vgs, 0.2, 0.25))
    for carriers, side in (("holes", -1), ("electrons", 1)):
        peak = np.argmax(side * slope / vds)
        gm, where, *_ = peak_gm(curve, carriers)
        assert gm == pytest.approx(slope[peak], rel=2e-3)
        assert where == pytest.approx(FINE[peak], abs=0.03)
    assert peak_gm(curve) == peak_gm(curve, "electrons")
    holes_only = curve.select(vgs < -0.2)
    assert peak_gm(holes_only, "electrons") is None and dirac_point_error(holes_only) is None
    assert peak_gm(holes_only, "holes") == peak_gm(holes_only)


def test_a_quick_sweeps_short_first_step_does_not_set_the_peak_gm():
    """Behind the gate's filter it is 8.6 mV of the 20, and is rebuilt as 7.5."""
    vgs = np.linspace(-0.1, 0.3, 21)
    vgs_effective, rebuilt = (vgs - lag * (vgs > vgs[0]) for lag in (0.0114, 0.0125))
    curve = replace(
        plain_curve("vgs", vgs, 0.04, 1e-5 + 2e-4 * abs(vgs_effective - 0.11)), vgs=rebuilt
    )
    assert peak_gm(curve, "holes")[0] == pytest.approx(-2e-4, rel=0.01)
