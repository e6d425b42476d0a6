"""The numerical code of the ac step, on arrays, against time-domain and closed-form truths."""

from dataclasses import replace

import numpy as np
import pytest
from ac_campaign import quantum_capacitance, true_response
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lsim

import gfetlab
from gfetlab.analysis.ac.admittance import CAPACITOR, RESISTOR, SmallSignal, Staircase
from gfetlab.analysis.ac.capacitance import CapacitancePoints, Known, fit_interface
from gfetlab.analysis.ac.spectra import bandwidth, gate_referred
from gfetlab.analysis.ac.tones import Tones, tone_record
from gfetlab.basics.frequency_response import Response
from gfetlab.instruments.sim.bench.gate_interface import gate_response
from gfetlab.models.gate_admittance import GateInterface
from gfetlab.setup.simulation import AcSimulation

CARD = gfetlab.load_card("sg2020-50")
TONES, RATE = Tones.spread((10, 1e3), 8, 1e-3, 0.6), 1e4


def record_of(volts, tones=TONES, rate=RATE, decay=0.0):
    sent, whole = tones.waveform(rate)
    clipped = np.zeros(len(volts), bool)
    return tone_record(tones, sent[whole], volts[:, whole], None, clipped, rate, 0.0, decay)


@given(st.floats(5, 500), st.floats(1.2, 30), st.integers(2, 30), st.floats(4, 9))
def test_a_waveform_keeps_to_its_peak_its_band_and_odd_bins(low, ratio, count, samples):
    tones = Tones.spread((low, low * ratio), count, 1e-3, 0.2)
    waveform, _ = tones.waveform(samples * low * ratio)
    assert np.abs(waveform).max() <= tones.peak * (1 + 1e-12) and not waveform[[0, -1]].any()
    assert len(set(tones.harmonics)) == count and all(each % 2 for each in tones.harmonics)
    assert low * 0.999 <= tones.frequency[0] < tones.frequency[-1] <= low * ratio * 1.001


def test_a_tones_error_is_its_scatter_under_a_large_transient():
    sent, _ = TONES.waveform(RATE)
    noise = np.random.default_rng(0).normal(0, 1e-3, (60, sent.size))
    transient = 2 * np.exp(-np.arange(sent.size) / RATE / 1.02)
    found = record_of(100 * sent + noise + transient, decay=1.0)
    misses = (found.volts - 100 * found.sent) / found.error
    assert np.std([misses.real, misses.imag]) == pytest.approx(1, abs=0.12)
    assert found.distortion.mean() < 1e-3


def test_distortion_is_told_apart_by_its_order():
    sent, whole = TONES.waveform(RATE)
    found = record_of(np.array([sent + 20 * sent**2, sent + 2e3 * sent**3]))
    # All of a square but its mean is distortion. Some of it lies above the highest tone.
    most = 20 * np.std(sent[whole] ** 2) / np.std(sent[whole])
    assert 0.7 * most < found.distortion[0, 0] < most and found.distortion[1, 1] > 0.005
    assert found.distortion[0, 1] < 1e-3 and found.distortion[1, 0] < 1e-3


def test_noise_that_rises_steeply_toward_zero_is_no_distortion():
    sent, _ = TONES.waveform(RATE)
    walks = np.cumsum(np.random.default_rng(0).normal(0, 3e-5, (100, sent.size)), axis=1)
    assert np.mean(record_of(sent + walks).distortion[:, 1] > 0.01) < 0.05


def test_the_images_leave_no_bias_in_the_mean_of_weak_readings():
    frequency, rng = np.geomspace(2, 2e3, 20), np.random.default_rng(0)
    record = replace(record_of(TONES.waveform(RATE)[0][None]), frequency=frequency, rate=2e4)
    stairs = Staircase.through(Response(1.0, low_pass=7e3), 1e4, record, 0.0)
    size, noise = 2 * np.pi * 5e-12, np.full(frequency.size, 3e-9)
    clean = size * (stairs.direct * CAPACITOR.at(frequency) + stairs.from_images(CAPACITOR))
    readings = clean + noise * (rng.normal(size=(150, 20)) + 1j * rng.normal(size=(150, 20)))
    found = [stairs.admittance(each, noise, CAPACITOR, 1e5)[0][-1].imag for each in readings]
    assert np.mean(found) == pytest.approx(size * frequency[-1], rel=0.03)


@pytest.mark.parametrize("part", [0.25, 0.75])
def test_the_staircase_agrees_with_an_integration_in_time(part):
    """A resistor and a capacitor into a 2 kHz preamplifier, sampled within each held step."""
    sent, _ = TONES.waveform(RATE)
    time, pole = np.arange(4 * sent.size) / (4 * RATE), 2 * np.pi * 2e3
    poles = np.polymul([1 / pole, 1], [1 / (2 * np.pi * 5e5), 1])
    for law, top, truth in ((RESISTOR, [1], 1), (CAPACITOR, [1, 0], 2j * np.pi * TONES.frequency)):
        volts = lsim((top, poles), sent.repeat(4), time, interp=False)[1][round(4 * part) :: 4]
        found = record_of(volts[None])
        stairs = Staircase.through(Response(1.0, low_pass=2e3), None, found, part / RATE)
        seen = found.volts[0] / found.sent
        assert stairs.unfolded(seen, np.ones(8), law)[0] == pytest.approx(truth, rel=3e-3)
    # Without the images, the capacitor would be a quarter wrong.
    assert np.abs(seen / stairs.direct / truth - 1).min() > 0.25


def test_the_quantum_capacitance_is_that_of_fermi_statistics():
    for kelvin, overdrive in ((300, 0.0), (300, 0.1), (77, -0.3)):
        truth = quantum_capacitance(CARD.replace(temperature=kelvin), overdrive)
        found = GateInterface(0.02, 1.0, kelvin).quantum_capacitance(np.array(overdrive))
        assert found == pytest.approx(truth, rel=1e-5)


def test_the_simulators_ladder_is_the_closed_form_of_a_uniform_channel():
    frequency, vgs = np.geomspace(10, 3e6, 12), CARD.flat_band - 0.1
    truth = AcSimulation(cpe_exponent=0.9, solution_resistance=5760)
    found = gate_response(CARD, truth, (vgs, 0, 0), (0.0, np.zeros(12, complex)), frequency)
    assert found.drawn == pytest.approx(true_response(CARD, vgs, 0, frequency, 0.9, 5760)[1], 2e-3)
    assert found.by_source == pytest.approx(found.drawn / 2)


def test_a_constant_phase_element_comes_back_through_leads_and_a_leak():
    frequency, rng, parts = np.geomspace(20, 2e4, 12), np.random.default_rng(1), []
    for vgs in np.linspace(-0.1, 0.6, 8):
        whole = true_response(CARD, vgs, 0, frequency, 0.9, 3e4)[1] + 2e-9
        whole = whole / (2 * np.pi * frequency) + 3e-12j + rng.normal(0, 2e-14, 24).view(complex)
        ones = np.ones(12)
        read = whole.imag, whole.real, 2e-14 * ones, 2e3 * ones
        parts.append(CapacitancePoints(vgs * ones, frequency, *read))
    points, known = CapacitancePoints.joined(parts), (CARD.area, 0.0)
    fit = fit_interface(points, Known(known, 300, None, (3e-12, 0.0), 0.0))
    assert fit.interface.capacitance == pytest.approx(0.02, rel=2e-3)
    assert fit.interface.exponent == pytest.approx(0.9, abs=2e-3)
    assert (fit.neutrality, fit.series) == pytest.approx((CARD.flat_band, 3e4), rel=0.03)
    one_side = points.select(points.vgs < 0.15)
    assert "Dirac point" in fit_interface(one_side, Known(known, 300, None, (3e-12, 0.0), 0.0))


def test_one_pole_gives_its_bandwidth_and_raises_the_referred_noise():
    frequency = np.geomspace(2, 5e3, 40)
    gm, error = 1e-4 / (1 + 1j * frequency / 700), np.full(40, 1e-8)
    assert bandwidth(frequency, gm, error)[0] == pytest.approx(700, rel=0.01)
    assert np.isnan(bandwidth(frequency[:20], gm[:20], error[:20])[0])
    squared = 1 + (5e3**2 - 5**2) / (2 * 700**2) / np.log(1e3)
    found = gate_referred(frequency, SmallSignal(gm, error, gm, error), (5, 5e3), 1.0)[0]
    assert found == pytest.approx(np.sqrt(squared) / 1e-4, rel=0.02)
