"""Known parameters are put into traces and spectra, and must come back."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import k

from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.rf.networks import network_from
from gfetlab.analysis.rf.noise import NoiseRecord, fit_drain_noise
from gfetlab.analysis.rf.noise_figure import noise_figure
from gfetlab.analysis.rf.resonance import ResonanceLine, fit_resonance
from gfetlab.analysis.rf.resonator_fit import DrivenLine, fit_resonator
from gfetlab.analysis.rf.tracking import Tracker, expected_line, nears_pull_in
from gfetlab.analysis.rf.transfer import fit_transfer
from gfetlab.analysis.rf.tuning import fit_tuning
from gfetlab.models import high_frequency, two_port
from gfetlab.models.cards import load_card
from gfetlab.models.resonator.card import resonator_results
from gfetlab.models.resonator.membrane import membrane, pull_in
from gfetlab.roles import NetworkTrace, Stimulus

CARD = load_card("lekas2015")
WRONG = CARD.replace(mass_ratio=1.0, strain=0.02)
NOMINAL = (-4.0, -0.4, 0.0)
LINE = ResonanceLine(float(membrane(CARD, -3.8).frequency), 39.0, 0.0)
VC = np.linspace(-1.8, -5.8, 21)


def scattering(frequency, card=CARD, bias=NOMINAL, drive=0.0):
    return two_port.scattering(high_frequency.device_admittance(card, bias, frequency, drive))


def tuning(vc, seed, card=CARD):
    scatter = np.random.default_rng(seed).normal(0, 5e4, vc.size)
    return fit_tuning(WRONG, vc, membrane(card, vc).frequency + scatter, np.full(vc.size, 5e4))


@settings(max_examples=10)
@given(st.floats(1, 30), st.floats(-5, -2.5))
def test_mass_and_strain_come_back_from_any_start(mass_ratio, log_strain):
    card = CARD.replace(mass_ratio=mass_ratio, strain=10**log_strain)
    found = tuning(VC, 0, card)
    assert found.card.mass_ratio == pytest.approx(mass_ratio, rel=4 * found.mass_error)
    assert found.card.strain == pytest.approx(card.strain, rel=4 * found.strain_error)


def test_the_tuning_errors_are_those_that_the_curve_allows():
    whole = tuning(VC, 1)
    assert [whole.mass_error, whole.strain_error] == pytest.approx([4e-4, 9e-4], rel=0.3)
    for seed in range(5):
        # Without the stiffening part, a heavier and tighter drum fits as well.
        flat = tuning(np.linspace(-0.8, -1.8, 21), seed)
        assert abs(np.log(flat.card.mass_ratio / CARD.mass_ratio)) < 2 * flat.mass_error
        assert flat.correlation > 0.999
    assert tuning(np.array([-2.0, 2.0, -3.0]), 1) is None


def test_the_error_of_the_mass_holds_the_gates_offset():
    offset = 5e-3
    lines = [
        DrivenLine(vc, ResonanceLine(float(f), CARD.q, 0.0, frequency_error=1.0, q_error=0.1), 0.0)
        for vc, f in zip(VC, membrane(CARD, VC + offset).frequency, strict=True)
    ]
    blind, told = (fit_resonator(WRONG, lines, [], 0.0, each).parameters for each in (0, offset))
    miss = abs(told["mass_ratio"].value - CARD.mass_ratio)
    assert 3 * blind["mass_ratio"].error < miss < 1.1 * told["mass_ratio"].error


def test_the_drives_pull_on_the_line_is_taken_out():
    vc, drive = VC[::4], two_port.gate_amplitude(-35)
    found = []
    for each in vc:
        f = membrane(CARD, each).frequency * np.linspace(0.87, 1.13, 101)
        found.append(
            fit_resonance(f, scattering(f, bias=(each - 0.2, -0.4, 0), drive=drive)[:, 1, 0])
        )
    arguments = CARD, vc, np.array([x.line.frequency for x in found]), np.full(vc.size, 1e3)
    assert abs(fit_tuning(*arguments).card.strain / CARD.strain - 1) > 3e-3
    corrected = fit_tuning(*arguments, np.full(vc.size, drive))
    assert corrected.card.strain == pytest.approx(CARD.strain, rel=5e-4)


def test_the_electrical_parameters_come_back_from_a_transfer_curve():
    vgs = np.linspace(-8, 8, 81)
    noise = np.random.default_rng(0).normal(1, 1e-6, vgs.size)
    curve = plain_curve("vgs", vgs, 0.01, CARD.operating_point(vgs, 0.01).current * noise)
    fit = fit_transfer(CARD.replace(mobility=2.0, residual_density=1e15), curve, 2.0, 0.0)
    for name, error in fit.errors.items():
        assert getattr(fit.card, name) == pytest.approx(getattr(CARD, name), abs=4 * error)
        assert error < 0.01 * getattr(CARD, name)


def track(card, expected, time_limit=3600.0, floor=1e-5):
    rng, asked = np.random.default_rng(0), []

    def sweep(stimulus):
        asked.append(stimulus)
        noise = rng.normal(0, floor / np.sqrt(stimulus.averages), (stimulus.points, 2, 4))
        s = scattering(stimulus.frequency, card) + noise.view(complex)
        return NetworkTrace(stimulus.frequency, s, -40, -40, 10, stimulus.averages, True)

    trace, line = Tracker(sweep, Stimulus((2e7, 2e8), 101, -40, 10), 10, 0.02, time_limit).measure(
        expected
    )
    assert sum(each.seconds for each in asked) <= time_limit
    return trace, line


@pytest.mark.parametrize(
    ("q", "expected", "floor"),
    [
        (39, None, 1e-5),
        (39, replace(LINE, frequency=1.5e8), 1e-5),
        (39, LINE, 6e-4),
        (1000, LINE, 1e-4),
        (1000, None, 1e-4),
    ],
)
def test_a_line_is_found_framed_and_averaged(q, expected, floor):
    trace, line = track(CARD.replace(q=q), expected, floor=floor)
    assert line.q_error <= 0.02 * line.q
    assert line.q == pytest.approx(q, rel=0.06)
    assert np.ptp(trace.frequency) == pytest.approx(10 * LINE.frequency / q, rel=0.4)


def test_the_time_limit_ends_a_search_and_an_average():
    assert track(CARD.replace(mass_ratio=1e3), LINE, time_limit=200)[1] is None
    line = track(CARD, LINE, time_limit=70, floor=4e-4)[1]
    assert line.q_error > 0.02 * line.q


def lines(card, vc):
    return [(v, ResonanceLine(float(membrane(card, v).frequency), card.q, 0.0)) for v in vc]


def test_the_next_line_is_foretold_even_by_a_wrong_card_or_by_none():
    true = lines(CARD, [-3.8])[0][1]
    for model in (lambda vc: lines(WRONG, [vc])[0][1], lambda vc: None):
        expected = expected_line(-3.8, lines(CARD, [-3.2, -3.4, -3.6]), model)
        assert expected.frequency == pytest.approx(true.frequency, rel=0.003)
    assert expected_line(-3.8, [], lambda vc: None) is None


@pytest.mark.parametrize("card", [CARD, WRONG, CARD.replace(gap=6e-8), CARD.replace(strain=1e-5)])
def test_the_tuning_curve_alone_gives_warning_of_pull_in(card):
    shares = np.arange(0.1, 1, 0.02)
    seen = lines(card, shares * pull_in(card)[0])
    first = next(share for n, share in enumerate(shares, 1) if nears_pull_in(seen[:n]))
    assert 0.75 < first < 0.97


def noise_record(seed, drift=0.0, exponent=1.0):
    """The chain of the paper, worked out here apart from the simulator."""
    edges = [(1e5, 1e6), (1e6, 1e7), (1e7, 1e8), (5.2e7, 6.7e7)]
    f = np.concatenate([np.linspace(*each, 101) for each in edges])
    bandwidth, dwell = np.repeat([1e4, 1e5, 1e5, 1e5], 101), np.full(f.size, 0.2)
    true, gain, g = resonator_results(CARD, -4, -0.4, f), np.full(f.size, 4e5), 4.6e-4
    flicker = true["si_flicker_A2_per_Hz"]
    device = true["si_total_A2_per_Hz"] + flicker * ((f / 10**6.5) ** (1 - exponent) - 1)
    rng = np.random.default_rng(seed)

    def trace(density, share, scale):
        mean = scale * gain * (density * 50 / (1 + 50 * g) ** 2 + k * 200)
        return mean * rng.gamma(bandwidth * dwell * share) / (bandwidth * dwell * share)

    traces = (
        trace(device, 0.5, 1 - drift),
        trace(4 * k * 293.15 * g, 1, 1),
        trace(device, 0.5, 1 + drift),
    )
    return NoiseRecord(f, *traces, bandwidth, dwell, gain, 0.0, float(true["id_A"][0]), g, g)


TRUE = {key: float(value) for key, value in resonator_results(CARD, -4, -0.4).items()}
PARTS = {
    "flicker": CARD.flicker_amplitude * TRUE["id_A"] ** 2 / 10**6.5,
    "white": TRUE["si_johnson_A2_per_Hz"] + TRUE["si_contact_A2_per_Hz"],
    "peak": TRUE["si_brownian_A2_per_Hz"],
}


def test_the_noise_parts_come_back_with_errors_that_are_their_scatter():
    fits = [fit_drain_noise(noise_record(seed), 293.15, LINE, True) for seed in range(30)]
    for name, true in PARTS.items():
        pulls = [(getattr(fit.parts, name) - true) / fit.error(name) for fit in fits]
        # 30 draws know an rms to 13 %, and the errors also allow for a ripple that is not here.
        assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.3
        assert fits[0].error(name) < 0.06 * true


@pytest.mark.parametrize("changes", [{"drift": 0.02}, {"exponent": 1.1}])
def test_drift_spurs_and_another_exponent_leave_the_white_noise_alone(changes):
    record = noise_record(0, **changes)
    record.before[[250, 290]] *= 3
    fit = fit_drain_noise(record, 293.15, LINE, True)
    assert fit.parts.white == pytest.approx(PARTS["white"], rel=0.1, abs=0)
    assert fit.parts.exponent == pytest.approx(changes.get("exponent", 1), abs=0.005)
    assert not fit.used[[250, 290]].any()


def test_a_brownian_peak_is_found_near_a_guess_and_not_invented():
    found = fit_drain_noise(noise_record(1), 293.15, ResonanceLine(5e7, 80, 0.0)).parts
    assert found.line.frequency == pytest.approx(LINE.frequency, abs=0.1 * LINE.width)
    assert found.peak == pytest.approx(PARTS["peak"], rel=0.15, abs=0)
    assert fit_drain_noise(noise_record(1), 293.15, ResonanceLine(5e6, 40, 0.0)).parts.line is None


def test_noise_figure_and_loss_are_the_models_whatever_the_pads():
    f = np.linspace(5.2e7, 6.7e7, 201)
    y = high_frequency.device_admittance(CARD, NOMINAL, f)
    fit, true = (
        fit_drain_noise(noise_record(2), 293.15, LINE, True),
        resonator_results(CARD, -4, -0.4, f),
    )
    for pads in (two_port.Pads(feed_through=1e-12), two_port.Pads()):
        found = noise_figure(fit, network_from(f, two_port.scattering(pads.around(y, f))))
        assert found.figure == pytest.approx(true["nf_dB"], abs=0.3)
        assert found.with_flicker == pytest.approx(true["nf_with_flicker_dB"], abs=0.1)
        assert found.loss == pytest.approx(true["loss_dB"], abs=0.2)
    assert noise_figure(fit, network_from(10 * f, two_port.scattering(y))) is None


@pytest.mark.parametrize("name", ["sg2018-L23", "tian2015-fig6"])
def test_an_ordinary_card_is_a_two_port_with_its_own_slopes_and_less_than_its_plate(name):
    card = load_card(name).as_wired()
    bias = (card.flat_band + 0.3, 0.05, 0.0)
    y, point = (
        high_frequency.device_admittance(card, bias, np.array([1.0]))[0],
        card.operating_point(*bias),
    )
    assert y[1].real == pytest.approx([point.gm, point.gds], rel=1e-6)
    assert 0.3 < y[0, 0].imag / (2 * np.pi) / (card.gate_capacitance * card.area) < 1
