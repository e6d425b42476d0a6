"""Spectra, their statistics, their lines and their floors, from records that are made here."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_noise import assert_honest, gaussian
from scipy import signal

from gfetlab.analysis.noise import lines
from gfetlab.analysis.noise.floor import Spectrum
from gfetlab.analysis.noise.level import bin_variance
from gfetlab.analysis.noise.settling import end_value, input_slope, without_transients
from gfetlab.analysis.noise.spectrum import Welch, density, plan_welch, sum_error, window_bias
from gfetlab.analysis.noise.white_floor import white_floor
from gfetlab.basics.frequency_response import Response

RATE, COUNT = 1000.0, 8192
WELCH = plan_welch(COUNT, RATE, 10)
TIME = np.arange(COUNT) / RATE


@given(st.integers(2000, 60_000), st.integers(1, 20), st.integers(0, 99))
def test_the_spectrum_is_scipys(samples, segments, seed):
    record = np.random.default_rng(seed).standard_normal(samples).cumsum() + 5
    welch = plan_welch(samples, 4000.0, segments)
    assert welch.segments >= segments
    frequency, expected = signal.welch(record, 4000.0, nperseg=welch.length, detrend="linear")
    kept = slice(1, welch.frequency.size + 1)
    np.testing.assert_allclose(welch.frequency, frequency[kept])
    np.testing.assert_allclose(density(record, welch), expected[kept], rtol=1e-7)


def test_the_published_protocol_has_ten_segments_of_116640():
    welch = plan_welch(650_000, 50e3, 10)
    assert (welch.length, welch.segments) == (116_640, 10)


def test_a_tone_keeps_its_power_and_a_drift_adds_none():
    record = 3 * np.sin(2 * np.pi * 123.4 * TIME) + 50 + 20 * TIME
    assert density(record, WELCH).sum() * WELCH.spacing == pytest.approx(3**2 / 2, rel=1e-4)


def test_a_sum_of_bins_scatters_as_predicted():
    rng, chosen = np.random.default_rng(0), slice(20, 60)
    sums = [density(rng.normal(size=COUNT), WELCH)[chosen].sum() for _ in range(400)]
    expected = np.full(40, 2 / RATE)
    assert_honest(sums, [sum_error(expected, WELCH.segments)] * 400, expected.sum())


def test_the_windows_bias_is_that_of_its_lobe_on_one_over_f():
    """The Hann window's transform is a sum of three sincs."""
    offset = np.linspace(-2.5, 2.5, 2001)
    lobe = (np.sinc(offset) + (np.sinc(offset - 1) + np.sinc(offset + 1)) / 2) ** 2
    for number in (3, 5, 20):
        smeared = np.average(number / (number + offset), weights=lobe)
        # The bias is a second-order expansion, and the next order is a tenth of it at bin 3.
        assert window_bias(WELCH)[number - 1] - 1 == pytest.approx(smeared - 1, rel=0.12)


@pytest.mark.parametrize("mains", [50.0, 60.0])
@pytest.mark.parametrize("stated", [50.0, 60.0])
def test_lines_are_told_from_the_mains_whichever_is_stated(mains, stated):
    record = gaussian(np.random.default_rng(1), lambda f: 1 / f, COUNT, RATE)
    for frequency in (mains, 3 * mains, 137.0):
        record += 2 * np.sin(2 * np.pi * frequency * TIME)
    found = lines.peaks(density(record, WELCH), WELCH.segments)
    assert lines.mains_seen(WELCH, found, stated) == mains
    assert lines.others(WELCH, found, stated) == pytest.approx([137.0], abs=WELCH.spacing)


def test_a_short_floor_shows_its_lines_and_invents_none():
    rng, welch = np.random.default_rng(0), Welch(1000.0, 512, 2, 400.0)
    flat, tone = np.ones(welch.frequency.size), 2 * np.sin(2 * np.pi * 0.125 * np.arange(768))

    def others(record):
        floor = density(record, welch)
        return lines.lines_in(Spectrum(welch, Response(1.0), flat, floor, 0.0), 50.0).others

    assert others(rng.normal(size=768) + tone) == (125.0,)
    # Without the margin for few segments, about one in a hundred has a line.
    assert sum(bool(others(rng.normal(size=768))) for _ in range(1000)) <= 2


def test_plain_noise_has_no_lines():
    rng = np.random.default_rng(2)
    records = (gaussian(rng, lambda f: 1 / f, COUNT, RATE) for _ in range(100))
    assert not any(lines.peaks(density(each, WELCH), WELCH.segments).any() for each in records)


@pytest.mark.parametrize("floor", [0.0, 0.01, 0.1])
def test_a_white_floor_is_found_and_none_is_invented(floor):
    rng, frequency = np.random.default_rng(3), WELCH.frequency[2:]
    weights = (frequency > 5) & (frequency < 20)
    for _ in range(10):
        values = density(gaussian(rng, lambda f: 1 / f + floor, COUNT, RATE), WELCH)[2:]
        found, error = white_floor(
            frequency, values, weights / weights.sum(), bin_variance(WELCH.segments)
        )
        assert abs(found - floor) <= 2 * error <= (floor or 1e-3)
    # Without a floor none is removed, and the error says how high a one could be hidden.
    assert bool(found) == bool(floor)


def test_a_reading_behind_a_slow_filter_is_extrapolated():
    samples = 2.0 - 0.5 * np.exp(-TIME[:500] / 1.6)
    assert samples.max() < 1.7 and end_value(samples, RATE, 1.6) == pytest.approx(2.0)


def test_a_transient_is_removed_though_its_corner_is_off():
    tone = 1e-3 * np.sin(2 * np.pi * 25 * TIME)
    left = without_transients(tone + np.exp(-TIME / 1.65) + 0.1 * TIME, RATE, [1.6])
    assert np.abs(left - tone).max() < 1e-4


def test_a_drift_is_seen_through_a_high_pass_filter():
    """A ramp of slope r comes out as r tau (1 - exp(-t/tau)), beside the decay of a step."""
    time = 0.02 * np.arange(20)
    output = 0.3 * 1.6 * -np.expm1(-time / 1.6) + 2 * np.exp(-time / 1.6)
    assert input_slope(output, 0.02, 1.6)[0] == pytest.approx(0.3, rel=0.01)
