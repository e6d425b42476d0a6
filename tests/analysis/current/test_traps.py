"""The trap shift, against traps that are integrated here, some of shapes that the fit lacks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import fftconvolve, lsim

from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.current.gate_path import GatePath
from gfetlab.analysis.current.traps import Reference, with_traps

TICK, SLEW, VDS = 0.01, 5.0, 0.02
SLOW = np.linspace(-0.4, 0.6, 41)
QUICK = np.r_[SLOW[::-1], SLOW[1:]]
SLOW_TIMES = 5.0 * np.arange(1, SLOW.size + 1)
QUICK_TIMES = SLOW_TIMES[-1] + 0.05 * np.arange(1, QUICK.size + 1)
TIME = np.arange(0, QUICK_TIMES[-1] + TICK, TICK)


def gate_voltage():
    """Each level is applied as soon as the one before it has been read."""
    times, levels = np.r_[SLOW_TIMES, QUICK_TIMES], np.r_[SLOW, QUICK]
    return levels[np.searchsorted(times, TIME - TICK / 2).clip(max=levels.size - 1)]


def linear(step_response):
    return fftconvolve(np.diff(gate_voltage(), prepend=0), step_response(TIME))[: TIME.size]


def asymmetric(share, capture, emission):
    shift, shifts = 0.0, []
    for target in (share * gate_voltage()).tolist():
        shift += (target - shift) * TICK / (capture if target > shift else emission)
        shifts.append(shift)
    return np.array(shifts)


TRAPS = {
    "none": lambda: 0 * TIME,
    "one lag": lambda: linear(lambda t: 0.2 * -np.expm1(-t / 8)),
    "stretched": lambda: linear(lambda t: 0.2 * -np.expm1(-np.sqrt(t / 20))),
    "logarithmic": lambda: linear(lambda t: 0.03 * np.log1p(t / 2)),
    "slow to empty": lambda: asymmetric(0.2, capture=5, emission=50),
    "slow to fill": lambda: asymmetric(0.2, capture=30, emission=4),
}


def sweep(rng, levels, times, shift, gated=True):
    overdrive = levels - np.interp(times, TIME, shift) - 0.15 - VDS / 2
    resistance = 300 + 400 / np.hypot(overdrive if gated else 0 * levels, 0.12)
    current = VDS / resistance * (1 + 3e-4 * rng.normal(size=levels.size))
    return replace(plain_curve("vgs", levels, VDS, current), time=times)


def measured(shift, gated=True):
    rng = np.random.default_rng(0)
    slow = sweep(rng, SLOW, SLOW_TIMES, shift, gated)
    quick = sweep(rng, QUICK, QUICK_TIMES, shift, gated)
    path = GatePath.through([(SLOW_TIMES, SLOW), (QUICK_TIMES, QUICK)], SLEW, 0.0)
    return with_traps([slow], [Reference(quick, np.zeros(QUICK.size))], path)


@pytest.mark.parametrize("kind", TRAPS)
def test_the_screened_share_is_found_within_an_error_that_is_not_wide(kind):
    shift = TRAPS[kind]()
    truth = np.polyfit(SLOW, np.interp(SLOW_TIMES, TIME, shift), 1)[0]
    (curve,), found = measured(shift)
    assert abs(found.share - truth) < 2 * found.share_error < 0.01 + truth / 2
    assert np.polyfit(SLOW, curve.trap_shift, 1)[0] == pytest.approx(found.share)


def test_a_resistor_has_no_traps():
    (curve,), found = measured(TRAPS["one lag"](), gated=False)
    assert found is None and not curve.trap_shift.any()


def test_a_lag_of_the_path_is_that_of_scipys_filter():
    path = GatePath(np.array([0.0, 1.0, 3.0, 3.5, 8.0]), np.array([0.0, 0.4, 0.4, -0.2, 0.1]))
    time, constants = np.linspace(0, 8, 161), np.array([0.1, 2.0, 50.0])
    volts = np.interp(time, path.time, path.volts)
    expected = [lsim(([1], [constant, 1]), volts, time)[1] for constant in constants]
    assert pytest.approx(np.array(expected), abs=1e-9) == path.lagged(time, constants).T


def test_the_gate_rests_at_zero_during_a_long_pause():
    times, levels = np.array([1.0, 2.0, 3.0, 1000.0, 1001.0]), np.full(5, 0.5)
    path = GatePath.through([(times, levels)], slew=1.0, delay=0.0)
    assert np.interp([2.5, 500, 1000], path.time, path.volts).tolist() == [0.5, 0.0, 0.5]
