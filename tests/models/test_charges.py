"""Charges, capacitances and the two-port, against reference values and conservation laws."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import ASYMMETRIC

from gfetlab import evaluate_model, load_card
from gfetlab.analysis.rf.points import model_gains
from gfetlab.instruments.sim.bench.ladder import ladder_admittance
from gfetlab.models.charges import terminal_charges
from gfetlab.models.chemical_potential import ChemicalPotentialCard
from gfetlab.models.distributed import two_port_at

REFERENCE = json.loads((Path(__file__).parents[1] / "reference/charges.json").read_text("utf-8"))
KEYS = {
    "width": "width_m",
    "length": "length_m",
    "mobility": "mobility_m2_Vs",
    "gate_capacitance": "gate_capacitance_F_m2",
    "flat_band": "flat_band_V",
    "residual_density": "residual_density_m2",
    "contact_resistance": "contact_resistance_total_ohm",
    "gate_resistance": "gate_resistance_ohm",
}


def reference_card(name):
    values = REFERENCE[name]["parameters"]
    return ChemicalPotentialCard(**{key: values.get(own, 0.0) for key, own in KEYS.items()})


STRAYS = {"gate_resistance": 300.0, "overlap_capacitance": 2e-15}
CARDS = {
    "rf-1um": reference_card("rf-1um"),
    "two-carrier": ASYMMETRIC.replace(back_gate_capacitance=4e-3, back_flat_band=1.0, **STRAYS),
    "dual-gate": load_card("tian2015-fig10").replace(**STRAYS),
    "saturating": load_card("tian2015-fig11").as_wired().replace(length=0.5e-6),
}
BIASES = given(
    name=st.sampled_from(list(CARDS)),
    swing=st.floats(-1.5, 1.5),
    vds=st.just(0.0) | st.floats(-1, 1),
)
QUICK = settings(max_examples=40, deadline=None, derandomize=True)


@pytest.mark.parametrize("name", REFERENCE)
def test_charges_capacitances_and_cutoffs_equal_the_reference(name):
    card = reference_card(name)
    for point in REFERENCE[name]["points"]:
        found = evaluate_model(card, point["vgs_V"], point["vds_V"], frequency=1e9)
        for key in ("qg_C", "qd_C", "cgs_F", "cgd_F", "cdg_F", "cdd_F"):
            assert found[key] == pytest.approx(point[key], rel=1e-7, abs=1e-24), key
        assert found["ft_Hz"] == pytest.approx(point.get("ft_Hz", 0), rel=1e-6, abs=1)
        # The reference's line was solved numerically, to about four digits.
        wanted = point.get("fmax_distributed_Hz", 0)
        assert found["fmax_Hz"] == pytest.approx(wanted, rel=1e-3, abs=1)


@QUICK
@BIASES
def test_the_capacitances_are_the_slopes_of_charges_that_add_up_to_zero(name, swing, vds):
    card, step = CARDS[name], 1e-6

    def charges(gate=0.0, drain=0.0, source=0.0):
        vgs = card.flat_band + swing + gate
        channel = card.channel(card.overdrive(vgs, 0.0) - source, np.array(vds + drain - source))
        return terminal_charges(card, channel, vgs)

    def slope(charge, terminal):
        up, down = (getattr(charges(**{terminal: each}), charge) for each in (step, -step))
        return (up - down) / (2 * step)

    here, plate = charges(), card.area * card.capacitance
    assert abs(here.gate + here.back_gate + here.drain + here.source) < 1e-12 * plate
    found = [-slope("gate", "source"), -slope("gate", "drain")]
    found += [-slope("drain", "gate"), slope("drain", "drain")]
    # At neutrality the capacitance has a corner, which a difference rounds off.
    assert found == pytest.approx([here.cgs, here.cgd, here.cdg, here.cdd], abs=3e-5 * plate)


@QUICK
@BIASES
def test_the_two_port_has_the_dc_slopes_and_agrees_with_the_simulators_ladder(name, swing, vds):
    card = CARDS[name]
    bias = card.flat_band + swing, vds, 0.0
    device = two_port_at(card, *bias)
    slopes = [device.point.gm, device.point.gds]
    assert device.admittance(1e-3)[1].real == pytest.approx(slopes, rel=1e-8, abs=1e-12)
    conductance = max(device.point.g_source, device.point.g_drain)
    corner = conductance / (2 * np.pi * card.area * card.capacitance)
    frequency = corner * np.geomspace(1e-3, 30, 12)
    model, ladder = device.admittance(frequency), ladder_admittance(card, bias, frequency)
    # The ladder's 64 sections limit this.
    largest = np.abs(ladder).max(axis=(1, 2), keepdims=True)
    assert np.abs((model - ladder) / largest).max() < 1e-3


def test_without_drain_bias_it_is_a_uniform_line_behind_its_resistors():
    card, frequency = CARDS["rf-1um"], np.geomspace(1e8, 1e12, 9)
    point = REFERENCE["rf-1um"]["points"][0]
    r = 1 / point["gds_inner_S"]
    gamma = np.sqrt(2j * np.pi * frequency * r * point["cgg_F"])
    t = r * np.tanh(gamma / 2) / gamma
    z = np.moveaxis([[25 + r / np.tanh(gamma) / gamma, 15 + t], [15 + t, 30 + 2 * t]], 2, 0)
    for y in (
        two_port_at(card, 1.0, 0.0).admittance(frequency),
        ladder_admittance(card, (1.0, 0.0, 0.0), frequency),
    ):
        np.testing.assert_allclose(np.linalg.inv(y), z, rtol=1e-5)


def test_the_cutoffs_are_those_that_a_sweep_of_the_model_gives():
    card = CARDS["rf-1um"].replace(overlap_capacitance=5e-15)
    gains = model_gains(card, (0.5, 0.5, 0.0), np.geomspace(1e6, 1e8, 21))
    found = evaluate_model(card, 0.5, 0.5, frequency=1e9)
    assert found["ft_Hz"] == pytest.approx(gains.ft.frequency, rel=1e-4)
    assert found["fmax_Hz"] == pytest.approx(gains.fmax.frequency, rel=1e-4)
    assert found["ft_Hz"] < 0.95 * REFERENCE["rf-1um"]["points"][2]["ft_Hz"]


def test_an_empty_channel_and_a_slow_one_give_numbers():
    empty = load_card("sg2018-L23").replace(residual_density=0.0, contact_resistance=0.0)
    found = evaluate_model(empty, [empty.flat_band, 0.5], 0.0, frequency=1e12)
    assert found["qg_C"][0] == found["cgs_F"][0] == found["ft_Hz"][0] == 0
    assert np.all(np.hypot(found["s11_re"], found["s11_im"]) <= 1)
