"""The three transistor models against reference values, SciPy and their own symmetries."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import e
from scipy.integrate import quad, trapezoid
from scipy.optimize import brentq
from synthetic import ASYMMETRIC, GATE

from gfetlab import channel_profile, evaluate_model, load_card
from gfetlab.models.channel import K

REFERENCE = Path(__file__).parents[1] / "reference"
NOISE = json.loads((REFERENCE / "noise.json").read_text("utf-8"))
DUAL_GATE = json.loads((REFERENCE / "dual-gate.json").read_text("utf-8"))
L23 = load_card("sg2018-L23")
NOISY = {"trap_density": 1e26, "hooge": 1e-3, "contact_noise": 1e-5}
ONE_OF_EACH = [
    L23.replace(back_gate_capacitance=1e-3, **NOISY),
    load_card("tian2015-fig10").replace(**NOISY),
    ASYMMETRIC.replace(back_gate_capacitance=1e-3, **NOISY),
]
each_model = pytest.mark.parametrize("card", ONE_OF_EACH, ids=lambda card: card.model)
volts = st.floats(-2, 2, allow_subnormal=False)


def columns(points):
    return {key: np.array([point[key] for point in points]) for key in points[0]}


@pytest.mark.parametrize("name", NOISE)
def test_the_published_cards_match_the_reference(name):
    wanted = columns(NOISE[name]["points"])
    found = evaluate_model(name, wanted["vgs_V"], wanted["vds_V"])
    assert ("sigma_ln" in wanted) == name.startswith("sg2020")
    for key, values in wanted.items():
        # At the Dirac point gm is zero but for rounding.
        floor = 1e-12 * np.abs(values).max() * (key == "gm_S")
        np.testing.assert_allclose(found[key], values, rtol=1e-6, atol=floor, err_msg=key)


@pytest.mark.parametrize("name", DUAL_GATE["parameter_sets"])
def test_the_dual_gate_cards_match_the_reference(name):
    wanted = columns([point for point in DUAL_GATE["points"] if point["set"] == name])
    bias = wanted["vgs_V"], wanted["vds_V"], wanted["vbs_V"]
    found = evaluate_model(f"tian2015-{name}", *bias)
    np.testing.assert_allclose(found["id_A"], wanted["ids_exact_A"], rtol=1e-8)
    np.testing.assert_allclose(found["ids_closed_A"], wanted["ids_closed_A"], rtol=1e-6)
    for key in ("vds_intrinsic_exact_V", "vch_source_exact_V", "vch_drain_exact_V"):
        np.testing.assert_allclose(found[key], wanted[key], atol=1e-8, rtol=0)
    closed = evaluate_model(load_card(f"tian2015-{name}").replace(method="closed-form"), *bias)
    np.testing.assert_allclose(closed["id_A"], wanted["ids_closed_A"], rtol=1e-6)


@pytest.mark.parametrize("sharpness", [0.75, 1.8, 5.0])
@pytest.mark.parametrize(("vgs", "vds"), [(-0.3, 0.05), (0.12, 0.05), (0.4, 0.8), (0.0, -0.3)])
def test_two_carrier_equals_adaptive_quadrature_of_its_definition(sharpness, vgs, vds):
    card = ASYMMETRIC.replace(sharpness=sharpness)
    c, overdrive = card.gate_capacitance, vgs - card.flat_band

    def electrons_and_holes(u):
        vc = 2 * c * u / (c + np.sqrt(c**2 + 2 * K * c * abs(u)))
        net = c * (u - vc) / e
        total = (abs(net) ** sharpness + card.residual_density**sharpness) ** (1 / sharpness)
        return np.array([total + net, total - net]) / 2

    middle = electrons_and_holes(overdrive - vds / 2)
    contacts = [card.electron_contact_resistance, card.hole_contact_resistance]
    half = middle @ contacts / middle.sum() / 2

    def sheet(v):
        return e * electrons_and_holes(overdrive - v) @ [card.electron_mobility, card.hole_mobility]

    def excess(current):
        ends = current * half, vds - current * half
        return card.width / card.length * quad(sheet, *ends, epsabs=0, epsrel=1e-9)[0] - current

    wanted = brentq(excess, 0, vds / (2 * half), xtol=1e-18)
    assert card.operating_point(vgs, vds).current == pytest.approx(wanted, rel=2e-5)


def test_two_carrier_contains_the_chemical_potential_model():
    values = ASYMMETRIC.resembling(L23.mobility, L23.residual_density, L23.contact_resistance)
    shared = {key: value for key, value in L23 if key in dict(ASYMMETRIC) and key != "model"}
    same = ASYMMETRIC.replace(**shared | values | {"sharpness": 1.0})
    found, wanted = (evaluate_model(card, GATE, 0.06) for card in (same, L23))
    for key in ("id_A", "gm_S", "gds_S", "noise"):
        np.testing.assert_allclose(found[key], wanted[key], rtol=1e-7, atol=1e-20)


@each_model
@given(vgs=volts, vds=volts, vbs=volts)
def test_exchanging_source_and_drain_reverses_the_current_and_keeps_the_noise(card, vgs, vds, vbs):
    one, other = (vgs, vds, vbs), (vgs - vds, -vds, vbs - vds)
    current = card.operating_point(*one).current
    assert current == pytest.approx(-card.operating_point(*other).current, rel=1e-7, abs=1e-18)
    assert current * vds >= 0
    assert card.noise(*one).total == pytest.approx(card.noise(*other).total, rel=1e-6, abs=0)


@each_model
@pytest.mark.parametrize("vds", [-0.5, 0.03, 1.0])
def test_the_slopes_are_those_of_the_current(card, vds):
    bias, step = np.array(np.broadcast_arrays(3 * GATE, vds, 0.5)), 1e-5
    point = card.operating_point(*bias)
    for axis, slope in enumerate((point.gm, point.gds, point.gmb)):
        nudge = step * np.eye(3)[axis, :, None]
        up, down = (card.operating_point(*(bias + each)).current for each in (nudge, -nudge))
        np.testing.assert_allclose((up - down) / (2 * step), slope, atol=1e-4 * abs(slope).max())


@each_model
def test_zero_drain_bias_is_the_limit_of_a_small_one(card):
    zero, small = (evaluate_model(card, GATE + 0.003, vds) for vds in (0.0, 1e-9))
    assert not zero["id_A"].any() and not zero["gm_S"].any()
    np.testing.assert_allclose(zero["gds_S"], small["id_A"] / 1e-9, rtol=1e-5)
    np.testing.assert_allclose(zero["noise"], small["noise"], rtol=1e-5)


def test_zero_residual_density_is_the_limit_of_a_small_one():
    card = load_card("sg2020-20")
    vgs = card.flat_band + np.array([-0.3, 0.02, 0.3])
    zero, small = (evaluate_model(card.replace(residual_density=n), vgs, 0.05) for n in (0.0, 1e5))
    for key in ("id_A", "gm_S", "noise_number", "noise_mobility", "noise_contact"):
        np.testing.assert_allclose(zero[key], small[key], rtol=1e-3, err_msg=key)
    # The variances truly diverge where the channel crosses neutrality.
    assert np.isinf(zero["sigma_ln"]).tolist() == [False, True, False]
    empty = evaluate_model(card.replace(residual_density=0.0), card.flat_band, 0.0)
    assert empty["id_A"] == 0 and np.isnan(empty["noise"])


@each_model
def test_intrinsic_noise_is_shunted_by_the_contacts(card):
    apparent = evaluate_model(card, GATE, 0.05)
    intrinsic = evaluate_model(card.replace(noise_parameters="intrinsic"), GATE, 0.05)
    assert apparent["feedback"].min() > 1.02
    for key, power in (("noise_number", 2), ("noise_mobility", 2), ("noise_contact", 0)):
        np.testing.assert_allclose(intrinsic[key] * apparent["feedback"] ** power, apparent[key])


@each_model
def test_the_local_noise_averages_to_the_channels(card):
    vgs = card.flat_band + 0.05
    profile, parts = channel_profile(card, vgs, 0.2, points=2001), card.noise(vgs, 0.2)
    assert profile.position[[0, -1]].tolist() == [0, 1]
    for local, whole in (
        (profile.noise_number, parts.number),
        (profile.noise_mobility, parts.mobility),
    ):
        assert trapezoid(local, profile.position) == pytest.approx(whole, rel=1e-4, abs=0)


def test_the_uniform_forms_hold_at_small_drain_bias_without_contacts():
    found = evaluate_model(L23.replace(contact_resistance=0.0), GATE + 0.003, 1e-5)
    for part in ("noise_number", "noise_mobility"):
        np.testing.assert_allclose(found[f"{part}_uniform"], found[part], rtol=1e-3)


def test_the_m_shape_has_the_published_peak_and_dip():
    scaled = 1e12 * L23.area * L23.noise(GATE, [[0.02], [0.06]]).total
    assert scaled[0].max() == pytest.approx(1.2e-6, rel=0.05)
    at_dirac_point = 1e12 * L23.area * L23.noise([0.1, 0.12], [0.02, 0.06]).total
    assert at_dirac_point == pytest.approx([3.3e-7, 5.5e-7], rel=0.03)
