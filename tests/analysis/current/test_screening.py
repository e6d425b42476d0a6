"""Statuses, and the points that are kept from a fit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from made_up import amps

from gfetlab.analysis.current.cleaning import without_bad_points
from gfetlab.analysis.current.curves import dirac_point, plain_curve
from gfetlab.analysis.current.screening import (
    before_collapse,
    collapse,
)
from gfetlab.analysis.current.transconductance import peak_gm
from gfetlab.analysis.current.verdict import Evidence, array_statuses, status_of

GATE = np.linspace(-0.4, 0.8, 121)
NOISE = np.random.default_rng(0).normal(size=GATE.size)


def sweep(current, **changes):
    return replace(plain_curve("vgs", GATE, 0.1, current + 0 * GATE), **changes)


@pytest.mark.parametrize(
    ("curves", "status"),
    [
        ([sweep(amps(GATE))], "ok"),
        ([sweep(1e-11 * NOISE)], "open"),
        ([sweep(1e-7 + 1e-8 * NOISE)], "open"),
        ([sweep(1e-7 + 1e-8 * NOISE, resistance_known=False)], "open"),
        ([sweep(5e-12 * NOISE, gate_current=2e-10 + 0 * GATE).select(slice(7))], "open"),
        ([sweep(1e-9 * GATE, gate_current=-2e-9 * GATE)], "open"),
        ([sweep(0.05)], "short"),
        ([sweep(1e3 * amps(GATE), resistance_known=False)], "ok"),
        ([sweep(amps(GATE), gate_current=5e-5 * GATE)], "leaky"),
        ([sweep(amps(GATE) * np.where(GATE > 0.6, 0.3, 1))], "damaged"),
        ([sweep(amps(GATE)), sweep(amps(GATE) / 20)], "damaged"),
        ([sweep(amps(GATE, dirac=1.0))], "no-dirac-point"),
        ([sweep(1e-4 + 1e-7 * NOISE)], "no-dirac-point"),
        ([plain_curve("vds", 0.0, GATE, GATE / 1e3)], "ok"),
    ],
)
def test_statuses(curves, status):
    assert status_of(Evidence(curves)) == status


def test_neighbours_show_what_a_file_without_vds_cannot():
    currents = [amps(GATE), 1e-7 + 1e-10 * NOISE, 1e-2, amps(GATE) / 50, amps(GATE, dirac=1) / 50]
    devices = [[sweep(each, resistance_known=False)] for each in [amps(GATE), *currents]]
    assert array_statuses(devices) == ["ok", "ok", "open", "short", "ok", "no-dirac-point"]


def test_the_dirac_point_is_sought_before_a_collapse():
    broken = [sweep(amps(GATE) * np.where(GATE > 0.605, 0.1, 1)), sweep(amps(GATE) / 10)]
    first, second = before_collapse(broken)
    assert np.array_equal(first.valid, GATE < 0.605)
    assert not second.valid.any()
    assert dirac_point(first) == pytest.approx(0.2, abs=1e-3)


@example(points=60, sharpness=0.484375, contacts=0.25, dirac=0.0, noise=0, digits=2)
@given(
    points=st.integers(8, 300),
    sharpness=st.floats(0.01, 0.5),
    contacts=st.floats(0.02, 3),
    dirac=st.floats(-1.2, 1.2),
    noise=st.sampled_from([0, 1e-3, 1e-2]),
    digits=st.sampled_from([2, 3, 9]),
)
def test_a_healthy_curve_keeps_every_point(points, sharpness, contacts, dirac, noise, digits):
    gate = np.linspace(-1, 1, points)
    # A minimum that only one point falls into cannot be told from a spike.
    sharpness = max(sharpness, (gate[1] - gate[0]) / 2)
    current = 1e-5 / (contacts + 1 / np.hypot(1, (gate - dirac) / sharpness))
    current *= 1 + noise * np.random.default_rng(points).normal(size=points)
    current = np.array([float(f"{each:.{digits}g}") for each in current])
    curves, warnings = without_bad_points([plain_curve("vgs", gate, 0.1, current)])
    assert not warnings
    assert collapse(curves) is None


def test_spikes_and_a_current_limit_are_left_out():
    current = np.minimum(amps(GATE), 8e-5)
    current[[50, 70]] *= [0.1, 2]
    (curve,), warnings = without_bad_points([sweep(current)])
    assert set(np.flatnonzero(~curve.valid)) == {50, 70, *np.flatnonzero(current == 8e-5)}
    assert [warning.topic for warning in warnings] == ["outliers", "compliance"]
    assert dirac_point(curve) == pytest.approx(0.2, abs=1e-3)


def test_noise_does_not_inflate_the_peak_transconductance():
    true = np.abs(np.gradient(amps(GATE), GATE)).max()
    assert abs(peak_gm(sweep(amps(GATE)))[0]) == pytest.approx(true, rel=0.005)
    assert abs(peak_gm(sweep(amps(GATE) + 4e-7 * NOISE))[0]) == pytest.approx(true, rel=0.06)
