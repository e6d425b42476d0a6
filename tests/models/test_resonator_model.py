import json
import math
from pathlib import Path

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st
from lumped import Transistor
from scipy.constants import k
from scipy.integrate import quad

from gfetlab.models import two_port
from gfetlab.models.cards import load_card
from gfetlab.models.contacts import solve_series
from gfetlab.models.resonator.bistability import bistability_onset, driven_compliance
from gfetlab.models.resonator.card import resonator_results
from gfetlab.models.resonator.channel import operating_point
from gfetlab.models.resonator.membrane import gate_force, membrane, pull_in, spring_force
from gfetlab.models.resonator.small_signal import (
    admittance,
    drain_noise,
    motional_gm,
    position_noise,
)
from gfetlab.models.resonator.time_domain import PullIn, simulate_resonator, sweep_resonator

REFERENCE = json.loads((Path(__file__).parents[1] / "reference/resonator.json").read_text("utf-8"))
CARD = load_card("lekas2015")
KEYS = {"temperature_K": "temperature", "z0_m": "gap", "mobility_m2_per_Vs": "mobility"}
NOMINAL = operating_point(CARD, -4, -0.4)
F0 = float(NOMINAL.membrane.frequency)


def card_for(point):
    return CARD.replace(**{KEYS.get(key, key): v for key, v in point["overrides"].items()})


def assert_matches(results, expected):
    """To the reference's own tolerances: 1e-6 relative, and 1e-4 dB."""
    for name in expected.keys() - {"vgs_V", "vds_V", "overrides", "f_Hz"}:
        if expected[name] is None:
            assert np.isnan(results[name]), name
        else:
            tolerance = {"abs": 1e-4} if name.endswith("dB") else {"rel": 1e-6, "abs": 0}
            assert results[name] == pytest.approx(expected[name], **tolerance), name


@pytest.mark.parametrize("point", REFERENCE["points"])
def test_reference_points(point):
    assert_matches(resonator_results(card_for(point), point["vgs_V"], point["vds_V"]), point)


@pytest.mark.parametrize("sample", REFERENCE["trace"]["samples"])
def test_reference_trace(sample):
    assert_matches(resonator_results(CARD, -4, -0.4, sample["f_Hz"]), sample)


def test_reference_constants():
    derived = {
        "mass_kg": CARD.mass,
        "k1_N_per_m": CARD.linear_stiffness,
        "k3_N_per_m3": CARD.cubic_stiffness,
        "rc_each_ohm": CARD.contact_resistance / 2,
        "f0_unbiased_Hz": membrane(CARD, 0).frequency,
        "pull_in_vc_V": pull_in(CARD)[0],
        "pull_in_z_m": pull_in(CARD)[1],
    }
    assert_matches(derived, REFERENCE["derived"])


@pytest.mark.parametrize("point", REFERENCE["must_report_pull_in"])
def test_pull_in_is_a_state_and_no_number(point):
    results = resonator_results(card_for(point), [point["vgs_V"], -1], point["vds_V"])
    assert results.pop("pull_in").tolist() == [True, False]
    assert all(np.isnan(pair[0]) and np.isfinite(pair[1]) for pair in results.values())


def test_loss_is_undefined_where_the_drain_reflects_more_than_it_gets():
    frequency = F0 * np.linspace(0.9998, 1.0002, 101)
    results = resonator_results(CARD.replace(q=1e4), -4, -0.4, frequency)
    active = np.hypot(results["s22_re"], results["s22_im"]) >= 1
    assert active.any()
    assert np.array_equal(np.isnan(results["loss_dB"]), active)


@given(st.floats(30e-9, 400e-9), st.floats(-6, -1.5), st.floats(-0.9999, 0.9999))
def test_the_drum_rests_where_the_forces_balance_stably(gap, log_strain, share):
    card = CARD.replace(gap=gap, strain=10**log_strain)
    vc = np.array(share * pull_in(card)[0])
    drum = membrane(card, vc)
    assert spring_force(card, drum.z) == pytest.approx(gate_force(card, vc, drum.z), 1e-9, 1e-300)
    assert drum.stiffness > 0


@given(st.floats(-10, 10), st.floats(0.01, 1), st.sampled_from([-1, 1]))
def test_slow_admittances_are_the_slopes_of_the_current(vgs, size, sign):
    vds, step = size * sign, np.array([-1e-4, 1e-4])
    point = operating_point(CARD, vgs, vds)
    y = admittance(CARD, point, 1.0).real
    gm = np.diff(operating_point(CARD, vgs + step, vds).current)[0] / 2e-4
    gds = np.diff(operating_point(CARD, vgs, vds + step).current)[0] / 2e-4
    assert [y[1, 0], y[1, 1]] == pytest.approx([gm, gds], rel=1e-6, abs=1e-12)
    assert [point.gm, point.gds] == pytest.approx([gm, gds], rel=1e-6, abs=1e-12)


def test_brownian_motion_holds_half_kt():
    def density(x):
        return F0 * float(position_noise(CARD, NOMINAL, x * F0))

    expected = k * CARD.temperature / float(NOMINAL.membrane.stiffness)
    parts = [quad(lambda x: density(x) / expected, *ends)[0] for ends in ((0, 1), (1, np.inf))]
    assert sum(parts) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("vgs", [-6, 0, 2.5])
def test_an_unbiased_channel_is_as_noisy_as_a_resistor(vgs):
    point = operating_point(CARD, vgs, 0)
    noise = drain_noise(CARD, point, 1e3)
    resistor = 4 * k * CARD.temperature * admittance(CARD, point, 1e3)[1, 1].real
    assert (noise.johnson + noise.contact) / resistor == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize(("amplitude", "tolerance"), [(1e-4, 1e-6), (1e-3, 1e-4)])
def test_a_gentle_drive_in_time_gives_the_small_signal_answer(amplitude, tolerance):
    sweep = sweep_resonator(CARD, -4, -0.4, amplitude, [0.99 * F0, F0], precision=1e-7)
    drum = NOMINAL.membrane
    z = amplitude * drum.coupling * drum.compliance(sweep.frequency)
    current = amplitude * (NOMINAL.fixed_gm + motional_gm(NOMINAL, sweep.frequency))
    assert np.abs(sweep.z / z - 1).max() < tolerance
    assert np.abs(sweep.current / current - 1).max() < tolerance


@pytest.mark.parametrize("sample", REFERENCE["bistability_onset"]["samples"])
def test_reference_onset_of_bistability(sample):
    onset = bistability_onset(CARD, sample["vgs_V"] + 0.2)
    assert onset == pytest.approx(sample["gate_amplitude_V"], rel=0.03)


@pytest.mark.parametrize(
    ("vgs", "drive", "band"), [(-6, 0.7, (0.96, 1.0)), (-6, 2, (0.88, 1.0)), (-4, 2, (1.0, 1.12))]
)
def test_up_and_down_sweeps_part_only_beyond_the_onset(vgs, drive, band):
    vc = vgs + 0.2
    amplitude, drum = drive * bistability_onset(CARD, vc), membrane(CARD, vc)
    frequency = float(drum.frequency) * np.linspace(*band, 7)
    up = sweep_resonator(CARD, vgs, -0.4, amplitude, frequency, 1e-3).z
    down = sweep_resonator(CARD, vgs, -0.4, amplitude, frequency[::-1], 1e-3).z[::-1]
    parting = np.abs([down / up, up / down]).max()
    assert parting > 1.5 if drive > 1 else parting < 1.01
    # Harmonic balance is another method, and must find the same rising sweep.
    balanced = amplitude * drum.coupling * driven_compliance(CARD, vc, amplitude, frequency)
    assert np.median(np.abs(balanced / up - 1)) < 0.01


def test_a_step_can_throw_the_drum_in_below_the_static_limit():
    time = np.linspace(0, 1e-7, 50)
    assert simulate_resonator(CARD, 0, 0, lambda t: 9.0, time).z.max() < 0.6 * CARD.gap
    with pytest.raises(PullIn):
        simulate_resonator(CARD, 0, 0, lambda t: 12.5, time)


def test_the_improved_design_folds_at_a_few_millivolts():
    card = card_for(REFERENCE["points"][-1])
    assert 1.5e-3 < bistability_onset(card, -3.8) < 3e-3
    assert math.isnan(bistability_onset(card, -8.0))


def test_the_conversions_agree_with_scikit_rf():
    y = Transistor(2e-3, 1.5e-3, 60e-15, 30e-15, 120, 15).admittance([1e8, 1e10])
    assert two_port.scattering(y) == pytest.approx(skrf.network.y2s(y), abs=1e-12)
    assert two_port.admittance(two_port.scattering(y)) == pytest.approx(y, abs=1e-15)


def test_a_voltage_that_has_decayed_to_nothing_is_solved_at_once():
    calls = []

    def channel(current):
        calls.append(current)
        return (vds - 95 * current) / 2170, 1 + 95 / 2170

    vds = np.linspace(1e-320, 2e-320, 64)
    assert solve_series(channel, vds, 95.0) == pytest.approx(0, abs=1e-300)
    assert len(calls) == 1


def test_drive_levels():
    assert two_port.gate_amplitude(-30) == pytest.approx(0.02)
    assert two_port.drive_power(0.02) == pytest.approx(-30)
