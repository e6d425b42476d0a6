"""The fits to S-parameters, on data from the simulator's ladder and from a textbook FET."""

import numpy as np
import pytest
from lumped import Transistor
from rf_data import FREQUENCY, PADS, dummies, measured, noisy
from synthetic import RF_TRANSISTOR

from gfetlab.analysis.rf.cold_line import fit_cold_line
from gfetlab.analysis.rf.equivalent_circuit import equivalent_circuits, model_elements
from gfetlab.analysis.rf.joint_fit import fit_jointly, is_ambipolar
from gfetlab.analysis.rf.joint_parameters import joint_estimates
from gfetlab.analysis.rf.networks import network_from
from gfetlab.analysis.rf.parasitics import FittedParasitics, Parasitics
from gfetlab.analysis.rf.solver import Block, Unknown, solve
from gfetlab.analysis.rf.sweeps import condensed, together
from gfetlab.models.two_carrier import TwoCarrierCard
from gfetlab.models.two_port import scattering
from gfetlab.setup.device import Device

CARD = RF_TRANSISTOR.replace(flat_band=0.1)
SIZED = Device(width=CARD.width, length=CARD.length)
GATE = np.linspace(-1.5, 1.5, 7)
KEYS = ("gate_resistance", "contact_resistance", "gate_capacitance", "mobility")
FET = Transistor(8e-3, 1e-3, 60e-15, 20e-15)
UNEVEN = TwoCarrierCard(
    **{key: getattr(CARD, key) for key in ("width", "length", "gate_capacitance")},
    electron_mobility=0.18,
    hole_mobility=0.22,
    residual_density=8e15,
    electron_contact_resistance=36,
    hole_contact_resistance=24,
    gate_resistance=10,
)


@pytest.fixture(scope="module")
def data():
    return measured(CARD, GATE, [0, 0.5])


@pytest.fixture(scope="module")
def joint(data):
    return fit_jointly(*data, SIZED, CARD.model)


@pytest.mark.parametrize("spacing", [np.linspace, np.geomspace])
def test_a_condensed_sweep_keeps_its_values_and_knows_its_noise(spacing):
    frequency = spacing(1e8, 2e10, 401)
    network = noisy(FET.admittance(frequency), np.random.default_rng(1), 1e-2, frequency)
    network.renormalize(75)
    sweep = condensed((0, 0, 0), network)
    scores = sweep.weighted((sweep.s - scattering(FET.admittance(sweep.frequency)))[None])
    assert scores.std() == pytest.approx(1, abs=0.25) and np.median(sweep.noise) < 3e-3


def test_the_dummies_noise_does_not_average_out_over_the_biases():
    rng, y = np.random.default_rng(2), PADS.around(FET.admittance(FREQUENCY), FREQUENCY)
    pair = dummies(rng, 1e-2, error=0.0)
    sweeps = together([condensed((0, 0, 0), noisy(y, rng, 1e-3), *pair) for _ in range(20)])
    misfit = Parasitics().around(FET.admittance(sweeps.frequency), sweeps) - sweeps.s
    assert np.abs(misfit / sweeps.noise).mean() > 5
    assert sweeps.weighted(misfit[None]).std() == pytest.approx(1, abs=0.2)


def test_too_few_frequencies_give_no_sweep():
    few = FREQUENCY[:15]
    assert condensed((0, 0, 0), network_from(few, scattering(FET.admittance(few)))) is None


def test_a_textbook_fet_gives_its_elements_within_their_errors():
    rng, y = np.random.default_rng(3), FET.admittance(FREQUENCY)
    sweeps = together([condensed((0, 1, 0), noisy(y, rng, 1e-3)) for _ in range(40)])
    found = equivalent_circuits(sweeps, FittedParasitics(Parasitics()))
    true = {"gm": 8e-3, "gds": 1e-3, "cgs": 60e-15, "cgd": 20e-15, "cdg": 20e-15, "cdd": 20e-15}
    for name, value in true.items():
        scores = (found.values[name] - value) / found.errors[name]
        assert 0.4 < np.sqrt(np.mean(scores**2)) < 1.3, name
        assert found.errors[name].max() < 0.05 * value


def test_inside_the_fitted_parasitics_lie_the_channels_own_elements(data, joint):
    sweeps = data[0]
    found = equivalent_circuits(sweeps, joint.parasitics(sweeps))
    for name, true in model_elements(CARD, *sweeps.bias.T).items():
        assert np.all(np.abs(found.values[name] - true) < 4 * found.errors[name]), name
        assert np.median(found.errors[name]) < 0.02 * np.abs(true).max()


def test_the_cold_line_gives_each_side_its_own_contacts():
    sweeps = measured(UNEVEN, np.linspace(-1.5, 1.5, 13), [0])[0]
    solution = fit_cold_line(sweeps).solution
    for key, true in (("contacts", [24.1, 35.9]), ("gate_resistance", 10)):
        error = solution.error(lambda values, key=key: values[key])
        assert np.all(np.abs(solution.values[key] - true) < 2.5 * error)
        assert np.all(error < 0.1 * np.array(true))


def test_one_gate_voltage_cannot_tell_the_contacts_and_a_drain_bias_gives_no_line():
    solution = fit_cold_line(measured(CARD, [1.0], [0])[0]).solution
    assert solution.error(lambda values: values["contacts"]) > 15
    assert fit_cold_line(measured(CARD, [1.0], [0.1])[0]) is None


@pytest.mark.parametrize("case", ["all", "no currents", "no dummies", "traps"])
def test_the_joint_fit_finds_the_card(case):
    trapped = 0.2 * (case == "traps")
    sweeps, groups, curves = measured(
        CARD, GATE, [0, 0.5], seed=4, trapped=trapped, with_dummies=case != "no dummies"
    )
    # The capacitance that is stated is wrong, and is not held.
    device = SIZED.model_copy(update={"gate_capacitance": 0.02})
    fit = fit_jointly(sweeps, groups, {} if case == "no currents" else curves, device, CARD.model)
    for key in KEYS:
        assert abs(getattr(fit.card, key) - getattr(CARD, key)) < 3 * fit.error(key), key
        assert fit.error(key) < (0.25 if case == "no dummies" else 0.02) * getattr(CARD, key)
    assert fit.solution.values["trapped"] == pytest.approx(trapped, abs=0.005)
    assert fit.rms_misfit < 1e-3


def test_sweeps_at_the_dirac_point_are_compared_but_not_fitted(data, joint):
    assert data[0].vgs[~joint.used].tolist() == [0.0, 0.5] and joint.misfit.max() < 2e-3


def test_a_width_that_is_given_with_an_error_enters_the_capacitance(data, joint):
    fit = fit_jointly(*data, Device(width="20 um +- 1 um", length="1 um"), CARD.model)
    wider = fit_jointly(*data, Device(width="20.01 um", length="1 um"), CARD.model)
    change = 100 * abs(wider.card.gate_capacitance - joint.card.gate_capacitance)
    assert fit.error("gate_capacitance") == pytest.approx(change, rel=0.1)
    # That part cancels when two measurements of the device are compared.
    shared = dict(joint_estimates(fit)["gate_capacitance"].shared)
    assert shared == {"the given width": pytest.approx(change, rel=0.1)}


def test_a_fit_that_starts_on_a_limit_still_moves():
    x = np.linspace(0, 1, 20)
    block = Block(lambda v: (v["a"] - 2) + (v["b"] - 3) * x, lambda each: 1e3 * each, x.shape)
    found = solve([block], {"a": Unknown(0.0, 1.0, (0, np.inf)), "b": Unknown(0.0, 1.0)}).values
    assert (found["a"], found["b"]) == pytest.approx((2, 3), abs=1e-3)


def test_contacts_that_follow_the_gate_are_removed_with_their_own_gain():
    sweeps, groups, curves = measured(UNEVEN, [-1.2, -0.8, -0.3, 0.8, 1.2], [0, 0.5])
    fit = fit_jointly(sweeps, groups, curves, SIZED, UNEVEN.model)
    found = equivalent_circuits(sweeps, fit.parasitics(sweeps))
    true = model_elements(UNEVEN, *sweeps.bias.T)["gm"]
    assert found.values["gm"] == pytest.approx(true, abs=0.01 * np.abs(true).max())


def test_a_wrong_model_has_a_large_misfit_and_wide_errors():
    fit = fit_jointly(*measured(UNEVEN, GATE, [0, 0.5]), SIZED, "chemical-potential")
    assert fit.rms_misfit > 0.02
    assert abs(fit.card.gate_capacitance - UNEVEN.gate_capacitance) < 2 * fit.error(
        "gate_capacitance"
    )


def test_a_fit_predicts_other_biases_and_notices_another_device(joint):
    same, other = (measured(card, [1.2], [0.3])[0] for card in (CARD, CARD.replace(mobility=0.1)))
    assert joint.compared_with(same) < 3e-3 and joint.compared_with(other) > 0.03


def test_graphene_is_ambipolar_and_a_resistors_noise_is_not(data):
    rng, y = np.random.default_rng(5), Transistor(0.0, 5e-3, 0.0, 0.0).admittance(FREQUENCY)
    resistor = [condensed((vgs, vds, 0), noisy(y, rng, 1e-4)) for vgs, vds, _ in data[0].bias]
    assert not is_ambipolar(together(resistor))
    assert all(is_ambipolar(data[0].select(part)) for part in (data[0].cold, ~data[0].cold))
    assert not is_ambipolar(data[0].select(data[0].vgs < 0))


def test_a_back_gate_that_is_stated_is_held_while_the_gate_is_fitted():
    card = CARD.replace(back_gate_capacitance=2e-3)
    device = SIZED.model_copy(update={"back_gate_capacitance": 2e-3})
    fit = fit_jointly(*measured(card, GATE, [0, 0.5]), device, card.model)
    assert fit.card.back_gate_capacitance == 2e-3
    assert fit.card.gate_capacitance == pytest.approx(card.gate_capacitance, rel=0.01)
