"""The exported charges and gate resistance, run by ngspice."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import k
from scipy.optimize import brentq
from spice import ngspice, run_netlist
from synthetic import ASYMMETRIC, RF_TRANSISTOR

from gfetlab import load_card
from gfetlab.models.distributed import two_port_at

STRAYS = {"gate_resistance": 300.0, "overlap_capacitance": 2e-15}
CARDS = {
    "chemical-potential": RF_TRANSISTOR,
    "no resistors": load_card("top-gate-li2014"),
    "two-carrier": ASYMMETRIC.replace(back_gate_capacitance=4e-3, **STRAYS),
    "dual-gate": load_card("tian2015-fig10").replace(back_flat_band=0.0, length=1e-6, **STRAYS),
}
# The gate from the flat band, and the drain: each side, across neutrality, reversed, and none.
BIASES = [(1.0, 0.5), (0.5, 0.5), (0.1, 0.5), (-0.5, 1.0), (-1.0, -0.5), (0.6, 0.0), (0.0, 0.0)]


def instance(card, keys=""):
    return f"X1 d g 0 {'0' if card.back_gate_capacitance else ''} gfet {keys}"


def admittances(folder, card, points, keys=""):
    """Y at each Vgs, Vds and frequency."""
    control = []
    for vgs, vds, frequency in points:
        control += [f"alter Vg dc = {vgs}", f"alter Vd dc = {vds}"]
        for driven, quiet in ("gd", "dg"):
            control += [f"alter V{driven} ac = 1", f"alter V{quiet} ac = 0"]
            control += [f"ac lin 1 {frequency} {frequency}"]
            control += [f"print {part}(i(V{pin}))" for pin in "gd" for part in ("real", "imag")]
    found = ngspice(folder, card, ["Vg g 0 0", "Vd d 0 0", instance(card, keys)], control)
    into = [-found[f"real(i(v{pin}))"] - 1j * found[f"imag(i(v{pin}))"] for pin in "gd"]
    return np.reshape(into, (2, -1, 2)).swapaxes(0, 1)


@pytest.mark.parametrize("name", CARDS)
def test_each_entry_of_y_agrees_with_pythons_at_a_quarter_of_ft(tmp_path, name):
    card = CARDS[name]
    swing, vds = np.transpose(BIASES)
    device = two_port_at(card, card.flat_band + swing, vds)
    ft = device.cutoffs()[0]
    frequency = np.where(vds == 0, ft.max(), ft) / 4
    found = admittances(tmp_path, card, zip(card.flat_band + swing, vds, frequency, strict=True))
    np.testing.assert_allclose(found, device.admittance(frequency), rtol=0.01, atol=1e-9)


def test_m_scales_the_charges_and_charge_0_leaves_them_out(tmp_path):
    card, point = CARDS["two-carrier"], [(0.6, 0.3, 1e7)]
    one, four, without = (
        admittances(tmp_path, card, point, key) for key in ("", "m=4", "charge=0")
    )
    np.testing.assert_allclose(four, 4 * one, rtol=1e-4)
    dc = card.operating_point(0.6, 0.3)
    np.testing.assert_allclose(without[0], [[0, 0], [dc.gm, dc.gds]], rtol=1e-4, atol=1e-12)


def test_the_gate_resistance_has_its_thermal_noise(tmp_path):
    card = RF_TRANSISTOR.replace(gate_resistance=1e4, hooge=0.0)
    circuit = ["Vd d 0 0.5", "Vg g 0 dc 1 ac 1", "Hout out 0 Vd 1"]
    control = ["noise v(out) Vg dec 1 1 10", "setplot previous", "print onoise_spectrum[0]"]
    noisy, quiet = (
        ngspice(tmp_path, card, [*circuit, instance(card, key)], control)["onoise_spectrum[0]"]
        for key in ("", "charge=0")
    )
    wanted = 4 * k * 300 * 1e4 * card.operating_point(1.0, 0.5).gm ** 2
    assert noisy - quiet == pytest.approx(wanted, rel=1e-3, abs=0)


def test_a_stage_follows_edges_far_faster_than_its_channel(tmp_path):
    circuit = ["Vin in 0 pulse(-1 1.5 1p 1p 1p 0.2n)", "Rs in g 50", "Vs top 0 1", "RL top d 200"]
    control = ["tran 20p 0.5n", "wrdata edges v(d)"]
    ngspice(tmp_path, RF_TRANSISTOR, [*circuit, instance(RF_TRANSISTOR)], control)
    drain = np.loadtxt(tmp_path / "edges")[:, 1]
    assert np.ptp(drain) > 0.5 and drain[-1] == pytest.approx(drain[0], rel=1e-2)


def test_a_loop_of_bias_through_neutrality_and_zero_vds_gains_no_charge(tmp_path):
    card = RF_TRANSISTOR
    circuit = [
        f"Vg g 0 sin({card.flat_band + 0.2} 0.8 1g)",
        "Vd d 0 sin(0 0.5 1g 0 0 90)",
        instance(card),
    ]
    ngspice(tmp_path, card, circuit, ["tran 20p 2.25n", "wrdata loop v(d) i(Vg)"])
    time, vds, _, current = np.loadtxt(tmp_path / "loop").T
    charge = -np.cumsum(np.diff(time) * (current[1:] + current[:-1]) / 2)
    before, after = np.interp([1.25e-9, 2.25e-9], time[1:], charge)
    assert vds.min() < -0.49 and np.ptp(charge) > card.area * card.gate_capacitance / 2
    assert abs(after - before) < 1e-3 * np.ptp(charge)


def example(folder, title):
    manual = (Path(__file__).parents[2] / "docs" / "export.md").read_text("utf-8")
    return run_netlist(
        folder, "rf-example", re.search(rf"```spice\n({title}.*?)```", manual, re.S)[1]
    )


def test_the_manuals_amplifier_has_the_gain_and_bandwidth_of_the_two_port(tmp_path):
    drain = brentq(lambda v: RF_TRANSISTOR.operating_point(1, v).current - (6.9 - v) / 500, 0, 6.9)
    device = two_port_at(RF_TRANSISTOR, 1.0, drain)

    def gain(frequency):
        return abs(np.linalg.inv(np.eye(2) + 500 * device.admittance(frequency))[1, 0])

    found = example(tmp_path, "An amplifier")
    corner = brentq(lambda frequency: gain(frequency) / gain(1e7) - 0.7071, 1e7, 1e11)
    assert found["gain"] == pytest.approx(gain(1e7), rel=1e-3)
    assert found["corner"] == pytest.approx(corner, rel=0.01)


def test_the_manuals_doubler_follows_the_dc_curve_and_then_rolls_off(tmp_path):
    slow, fast = example(tmp_path, "A frequency doubler").values()
    phase = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    drain = np.full_like(phase, 0.4)
    for _ in range(20):
        point = RF_TRANSISTOR.operating_point(0.22 + 0.5 * np.sin(phase), drain)
        drain -= (drain + 50 * point.current - 0.6) / (1 + 50 * point.gds)
    assert slow == pytest.approx(2 * abs(np.mean(drain * np.exp(2j * phase))), rel=0.03)
    assert fast < slow / 2
