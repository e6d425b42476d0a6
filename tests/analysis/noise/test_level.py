"""The noise level and its error bar, from records with a known spectrum."""

from dataclasses import replace

import numpy as np
import pytest
from made_noise import BAND, DEVICE, LEVEL, SLOPES, assert_honest, bench, spectrum

from gfetlab.analysis.noise.adaptive import examine, judged_level, pool
from gfetlab.analysis.noise.level import mean_exponent, noise_level, wiring_feedback
from gfetlab.basics.columns import Flag

BENCH = bench()


def levels(count, on=BENCH, **made):
    rng = np.random.default_rng(0)
    return [noise_level(spectrum(rng, **made), SLOPES, on, DEVICE, BAND) for _ in range(count)]


def examined(count, **made):
    rng = np.random.default_rng(0)
    return [examine(spectrum(rng, **made), SLOPES, BENCH, DEVICE, BAND) for _ in range(count)]


def power_law(exponent):
    """S/I^2, with the mean of f S/I^2 over the band at `LEVEL`."""
    mean = np.mean(np.linspace(*BAND, 1001) ** (1 - exponent))
    return lambda f: LEVEL / mean * f**-exponent


@pytest.mark.parametrize(("floor", "is_near"), [(1e-22, False), (1.5e-20, True)])
def test_the_level_is_unbiased_and_its_error_honest(floor, is_near):
    found = levels(100, floor=floor)
    assert_honest([each.level for each in found], [each.error for each in found], LEVEL)
    assert {Flag.NEAR_FLOOR in each.flags for each in found} == {is_near}


@pytest.mark.parametrize("exponent", [0.6, 1.0, 1.4])
def test_the_exponent_is_found_and_its_error_honest(exponent):
    found = levels(40, relative=power_law(exponent))
    errors = [each.exponent_error for each in found]
    # Aliases are corrected as those of 1/f. At this low sample rate they are strong, and a
    # departure from 1 reads up to 4 % too large.
    bias = 0.04 * abs(exponent - 1)
    assert_honest([each.exponent for each in found], errors, exponent, bias)
    assert {Flag.NOT_ONE_OVER_F in each.flags for each in found} == {exponent != 1}


def test_the_rms_noise_is_the_integral_of_the_spectrum():
    found = levels(20)
    current = SLOPES.current * np.sqrt(LEVEL * np.log(BAND[1] / BAND[0]))
    # One record's rms is good to 3.5 %, so the mean of twenty is good to 0.8 %.
    assert np.mean([each.current_rms for each in found]) == pytest.approx(current, rel=0.025)
    assert found[0].gate_rms == pytest.approx(found[0].current_rms / SLOPES.gm)


def test_the_gates_noise_is_subtracted_where_the_bench_states_it():
    stated, unstated = (levels(40, on, gate_noise=1e-7) for on in (bench(1e-7), BENCH))
    added = (1e-7 * SLOPES.gm / SLOPES.current) ** 2 * np.mean(BAND)
    # The mean of forty levels is good to 1.5 %.
    assert np.mean([each.level for each in stated]) == pytest.approx(LEVEL, rel=0.045)
    assert np.mean([each.level for each in unstated]) == pytest.approx(LEVEL + added, rel=0.045)
    assert all(Flag.SOURCE_NOISE in each.flags for each in stated)


def test_a_line_in_the_band_is_left_out_and_named():
    """It holds ten times the power of the band's noise."""
    found = levels(40, tones=[(23.0, 2e-9)])
    assert_honest([each.level for each in found], [each.error for each in found], LEVEL)
    assert all(each.other_lines == pytest.approx([23.0], abs=0.7) for each in found)


def test_a_series_resistor_divides_the_noise_as_kirchhoff_says():
    device, line = 1000.0, 250.0
    wired = BENCH.model_copy(
        update={"drain": BENCH.drain.model_copy(update={"series_resistance": line})}
    )
    seen = type(SLOPES)(current=1e-5, gm=0.0, gds=1 / (device + line))
    assert wiring_feedback(seen, wired) == pytest.approx((device + line) / device)


@pytest.mark.parametrize("exponent", [1.0, 1.25])
def test_the_whole_spectrum_gives_a_better_level_than_the_band(exponent):
    points = examined(40, relative=power_law(exponent))
    together = pool(points)
    assert together.is_power_law and together.exponent == pytest.approx(exponent, abs=0.01)
    found = [judged_level(point, together) for point in points]
    assert_honest([each.level for each in found], [each.error for each in found], LEVEL)
    assert np.std([e.level for e in found]) < np.std([point.direct.level for point in points])


def test_a_trap_is_found_and_the_level_then_comes_from_the_band():
    corner, plateau = 80.0, 1e-11
    points = examined(6, relative=lambda f: LEVEL / f + plateau / (1 + (f / corner) ** 2))
    # One record gives each to about 7 %.
    assert np.mean([p.lorentzian.corner for p in points]) == pytest.approx(corner, rel=0.1)
    assert np.mean([p.lorentzian.plateau for p in points]) == pytest.approx(plateau, rel=0.1)
    found = judged_level(points[0], pool(points))
    assert found.level == points[0].direct.level and Flag.NOT_ONE_OVER_F in found.flags


def test_a_level_that_is_lost_in_its_error_has_no_say_in_the_exponent():
    (clear,) = levels(1)
    lost = replace(clear, own_error=clear.level / 2, exponent=2.0)
    assert mean_exponent([clear, lost]) == mean_exponent([clear])
