"""Known parameters come back, with honest errors, and what the data lacks is null."""

import json
from dataclasses import replace

import numpy as np
import pytest
from fit_json import across_lengths, summarise, summarise_lengths
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from synthetic import ASYMMETRIC, GATE, protocol, stated, sweep, with_noise

from gfetlab import InputError, analyze, load_card
from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.current.fit import fit_current
from gfetlab.analysis.device import analyse_curves
from gfetlab.analysis.noise.fit import fit_noise
from gfetlab.models.cards import CHANNEL_MODELS, save_card
from gfetlab.setup.device import Device

L23, FIG10 = load_card("sg2018-L23"), load_card("tian2015-fig10")
ONE_GATE = FIG10.replace(back_gate_capacitance=0.0, back_flat_band=0.0)
WIDE = np.linspace(-2, 4, 61)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def assert_recovered(parameters, card, keys, rel):
    for key in keys:
        found, truth = parameters[key], getattr(card, key)
        assert found.value == pytest.approx(truth, rel=rel, abs=0), key
        assert abs(found.value - truth) < 4 * found.error, key


def unknown(analysis):
    return {key: each.reason for key, each in analysis.parameters.items() if each.value is None}


@pytest.mark.parametrize(
    ("card", "vgs"),
    [(L23, GATE), (ONE_GATE.replace(mobility_rolloff=None), WIDE), (ASYMMETRIC, GATE)],
)
def test_the_true_model_is_chosen_and_its_card_comes_back(tmp_path, rng, card, vgs):
    curves = [sweep(card, vgs, vds, scatter=1e-3, rng=rng) for vds in (-0.02, 0.05)]
    analysis = analyse_curves(stated(card), curves, "ok")
    assert analysis.model == card.model and not analysis.warnings
    assert_recovered(analysis.parameters, card, (*card.FITTED, "flat_band"), 0.02)
    summary = summarise(analysis)
    assert summary["alternatives"].keys() == CHANNEL_MODELS.keys() - {card.model}
    assert summary["model_choice"]["score"] == 0
    assert "information criterion" in summary["model_choice"]["reason"]
    save_card(analysis.fitted_card(), tmp_path / "card.toml")
    saved = load_card(tmp_path / "card.toml").operating_point(vgs, 0.1).current
    np.testing.assert_allclose(saved, card.operating_point(vgs, 0.1).current, rtol=2e-3)


def test_a_model_that_is_asked_for_is_kept_and_the_better_one_named():
    analysis = analyse_curves(stated(ASYMMETRIC), [sweep(ASYMMETRIC)], "ok", "chemical-potential")
    assert analysis.model == "chemical-potential"
    assert "two-carrier model fits better" in analysis.choice
    assert [warning.topic for warning in analysis.warnings] == ["current misfit"]


@settings(max_examples=30)
@given(st.sampled_from(list(CHANNEL_MODELS)), st.integers(0, 10**6), st.booleans())
def test_no_starting_values_are_needed(model, seed, described):
    rng = np.random.default_rng(seed)
    low, high = np.log([(1e-4, 0.03), (0.03, 2), (2e15, 2e16), (0.1, 10), (4, 15), (0.02, 0.5)]).T
    capacitance, mobility, density, shape, reach, contacts = np.exp(rng.uniform(low, high))
    span = 0.3 + reach * 1.6e-19 * density / capacitance
    kind = CHANNEL_MODELS[model]
    values = kind.resembling(mobility, density, contacts / (shape * 1.6e-19 * mobility * density))
    card = kind(
        width=1e-5 * shape,
        length=1e-5,
        gate_capacitance=capacitance,
        flat_band=span * rng.uniform(-0.4, 0.4),
        **{key: value * rng.uniform(0.75, 1.3) for key, value in values.items()},
    )
    curve = sweep(card, np.linspace(-span, span, 61), 0.02, scatter=2e-3, rng=rng)
    fit = fit_current([curve], stated(card) if described else Device(), model)
    assert np.std(fit.at(0, curve).current / curve.current) < 2.8e-3


def test_an_output_family_gives_the_high_field_parameters(rng):
    card = ONE_GATE.replace(length=1e-6, contact_resistance=800.0)
    drain = np.linspace(0, 2, 41)
    family = [sweep(card, vgs, drain, scatter=3e-4, rng=rng) for vgs in WIDE[::10]]
    analysis = analyse_curves(stated(card), family, "ok")
    assert analysis.model == "dual-gate"
    keys = (*card.FITTED, *card.HIGH_FIELD, "flat_band")
    assert_recovered(analysis.parameters, card, keys, 0.05)


def test_at_low_field_the_rolloff_is_not_claimed_and_a_recipes_is_held():
    curves = [sweep(ONE_GATE, WIDE, 0.05)]
    alone = analyse_curves(stated(ONE_GATE), curves, "ok", "dual-gate")
    assert "acts like contact resistance" in unknown(alone)["mobility_rolloff"]
    with_card = analyse_curves(stated(ONE_GATE, model=ONE_GATE), curves, "ok", "dual-gate")
    assert "held at 0.1" in unknown(with_card)["mobility_rolloff"]
    assert_recovered(with_card.parameters, ONE_GATE, ONE_GATE.FITTED, 2e-3)


@pytest.mark.parametrize("swept", ["vgs", "vds"])
def test_a_two_gate_map_gives_the_back_gates_capacitance(rng, swept):
    sweeps = (
        [(WIDE, 0.05)] if swept == "vgs" else [(v, np.linspace(0.02, 0.2, 7)) for v in WIDE[::15]]
    )
    curves = [sweep(FIG10, *each, vbs, 3e-4, rng) for vbs in (-40, 0, 40) for each in sweeps]
    analysis = analyse_curves(stated(FIG10, model=FIG10), curves, "ok", "dual-gate")
    keys = (*FIG10.FITTED, "back_gate_capacitance", "flat_band")
    assert_recovered(analysis.parameters, FIG10, keys, 0.03)


def test_a_back_gate_that_is_not_swept_is_held_as_in_the_recipes_card():
    curves = [sweep(FIG10, WIDE, vds) for vds in (0.1, 1.5)]
    analysis = analyse_curves(stated(FIG10, model=FIG10), curves, "ok", "dual-gate")
    assert analysis.model_fit.rms_error < 1e-4
    assert_recovered(analysis.parameters, FIG10, (*FIG10.FITTED, "flat_band"), 2e-3)
    assert "held as in the card" in unknown(analysis)["back_gate_capacitance"]


def test_each_direction_is_fitted_on_its_own():
    down = L23.replace(mobility=0.28, flat_band=0.12)
    analysis = analyse_curves(stated(L23), [sweep(L23), sweep(down, GATE[::-1])], "ok")
    summary = summarise(analysis)
    for direction, card in (("up", L23), ("down", down)):
        found = summary["directions"][direction]["parameters"]
        for key in (*card.FITTED, "flat_band"):
            assert found[key]["value"] == pytest.approx(getattr(card, key), rel=1e-3)
    assert max(each["rms_error"] for each in summary["sweeps"]) < 1e-4
    assert analysis.parameters["mobility"].error >= 0.99 * (0.325 - 0.28) / 2


def test_each_of_many_cycles_has_its_own_flat_band(rng):
    shifts = rng.uniform(-0.03, 0.03, 60)
    curves = [sweep(L23.replace(flat_band=shift)) for shift in shifts]
    curves[7] = replace(curves[7], valid=np.zeros(GATE.size, bool))
    fit = fit_current(curves, stated(L23))
    found = np.delete(fit.card.flat_band + fit.shifts - shifts, 7)
    assert np.abs(found).max() < 1e-5


def test_what_was_not_stated_is_null_with_its_reason(rng):
    curve = sweep(L23, scatter=1e-3, rng=rng)
    sizeless = analyse_curves(Device(gate_capacitance=0.019), [curve], "ok", L23.model)
    assert unknown(sizeless) == {"mobility": "it needs the width and length"}
    assert_recovered(sizeless.parameters, L23, ("residual_density", "contact_resistance"), 0.03)
    with pytest.raises(InputError, match="width and length"):
        sizeless.fitted_card()

    stand_in = replace(curve, vds=curve.vds / 40, vds_known=False, resistance_known=False)
    unbiased = analyse_curves(stated(L23), [stand_in], "ok", "chemical-potential")
    assert unknown(unbiased) == dict.fromkeys(
        ("mobility", "contact_resistance"), "it needs the drain voltage"
    )
    (facts,) = summarise(unbiased)["sweeps"]
    assert facts["vds"] is None and facts["rms_error"] < 0.02


def test_a_thick_oxide_does_not_tell_its_capacitance(rng):
    card = L23.replace(gate_capacitance=1.2e-4, flat_band=5.0)
    curve = sweep(card, np.linspace(-40, 40, 81), scatter=1e-3, rng=rng)
    analysis = analyse_curves(stated(card, gate_capacitance=None), [curve], "ok")
    assert unknown(analysis).keys() == {"gate_capacitance", "mobility", "residual_density"}
    assert_recovered(analysis.parameters, card, ["contact_resistance"], 0.1)


@pytest.mark.parametrize("bias", [(np.linspace(-0.6, -0.1, 30), 0.04), (0.4, GATE / 10)])
def test_without_a_dirac_point_nothing_is_claimed(bias):
    analysis = analyse_curves(stated(L23), [sweep(L23, *bias)], "no-dirac-point")
    assert analysis.model_fit.rms_errors[0] < 5e-3
    known = {key for key, each in analysis.parameters.items() if each.value is not None}
    assert known == {"width", "length", "gate_capacitance"}


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_nonsense_gives_an_answer_and_no_exception(seed):
    rng = np.random.default_rng(seed)
    x = np.linspace(-1, 1, rng.choice([1, 3, 7, 12, 40]))
    shapes = [1 + 0 * x, rng.standard_normal(x.size), abs(x), np.exp(15 * x), 2 - x**2, 1 + (x > 0)]
    current = shapes[rng.integers(len(shapes))] * 10 ** rng.uniform(-13, 0)
    curve = plain_curve(
        "vgs", x * 10 ** rng.uniform(-3, 2), rng.choice([0, 1e-6, 0.1, 30]), current
    )
    summary = summarise(analyse_curves(stated(L23) if seed % 2 else Device(), [curve], "ok"))
    json.dumps(summary, allow_nan=False)
    for each in summary["parameters"].values():
        assert each["value"] is not None or each["reason"]


@pytest.mark.parametrize("likeness", [0.0, 0.9])
def test_errors_of_the_current_allow_for_correlated_residuals(rng, likeness):
    clean, sigmas = sweep(L23, np.linspace(-0.4, 0.6, 201)), []
    for _ in range(100):
        scatter = lfilter([1e-3], [1, -likeness], rng.standard_normal(301))[100:]
        curve = replace(clean, current=clean.current * (1 + scatter))
        fit = fit_current([curve], stated(L23), scale_error=0.0)
        sigmas += [(getattr(fit.card, k) - getattr(L23, k)) / fit.error(k) for k in L23.FITTED]
    # Taking correlated readings as independent would cover only about a third.
    assert 0.88 < np.mean(np.abs(sigmas) < 2) < 0.99


def test_the_noise_parameters_error_bars_cover_95_per_cent(rng):
    sigmas, extras = [], 0
    for _ in range(150):
        curves = protocol(L23, rng)
        fit = fit_noise(curves, fit_current(curves, stated(L23), scale_error=0.0), "apparent")
        sigmas.append(
            [(fit.values[k] - getattr(L23, k)) / fit.errors[k] for k in ("trap_density", "hooge")]
        )
        extras += fit.contact_kept or fit.separate_sides
    # 300 draws at 95.4 % scatter by 1.2 %, and the mean of 150 by 0.08 sigma.
    assert 0.92 < np.mean(np.abs(sigmas) < 2) < 0.985
    assert np.abs(np.mean(sigmas, axis=0)).max() < 0.3
    assert extras <= 2


@pytest.mark.parametrize(
    ("card", "suffix"),
    [
        (L23.replace(contact_noise=2e-5), ""),
        (ASYMMETRIC.replace(noise_parameters="intrinsic", contact_noise=2e-5), "_intrinsic"),
    ],
)
def test_all_three_noise_parameters_come_back(rng, card, suffix):
    found = analyse_curves(stated(card), protocol(card, rng), "ok").parameters
    keys = ("trap_density", "hooge", "contact_noise")
    assert_recovered({key: found[key + suffix] for key in keys}, card, keys, 0.2)


def test_holes_and_electrons_get_their_own_noise_where_they_differ(rng):
    electrons, curves = L23.replace(trap_density=2e26), []
    for vds in (0.02, 0.04, 0.06):
        levels = (card.noise(GATE, vds).total for card in (electrons, L23))
        level = np.where(L23.flat_band < GATE - vds / 2, *levels)
        curves.append(with_noise(sweep(L23, GATE, vds), level, rng))
    analysis = analyse_curves(stated(L23), curves, "ok")
    for side, card in (("hole", L23), ("electron", electrons)):
        found = {key: analysis.parameters[f"{side}_{key}"] for key in ("trap_density", "hooge")}
        assert_recovered(found, card, found, 0.2)
    assert not analysis.warnings


def ladder(card, lengths, vgs=GATE, **changes):
    cards = [card.replace(length=n, flat_band=card.flat_band + 1e3 * n) for n in lengths]
    return [analyse_curves(stated(c, **changes), [sweep(c, vgs)], "ok", card.model) for c in cards]


def test_several_lengths_tell_the_contacts_from_the_mobilitys_fall():
    analyses = ladder(ONE_GATE, [5e-6, 1e-5, 2e-5], WIDE)
    assert analyses[0].parameters["contact_resistance"].value > 1.5 * 4000
    found = summarise_lengths(across_lengths(analyses))["parameters"]
    assert found["contact_resistance"]["value"] == pytest.approx(4000, rel=0.01)
    assert found["contact_resistance_width"]["value"] == pytest.approx(4e-3, rel=0.01)


def test_several_lengths_give_each_sides_contacts_or_say_what_is_missing():
    analyses = ladder(ASYMMETRIC, [5e-6, 1e-5, 4e-5], width=None)
    found = summarise_lengths(across_lengths(analyses))
    assert found["parameters"]["contact_resistance"]["value"] == pytest.approx(200, rel=0.005)
    for side in ("holes", "electrons"):
        parameters, (truth, _) = (
            found[side]["parameters"],
            ASYMMETRIC.contacts(found[side]["overdrive"]),
        )
        assert abs(truth - 200) > 55
        assert parameters["contact_resistance"]["value"] == pytest.approx(truth, rel=0.005)
        assert parameters["sheet_resistance"]["value"] is None
    assert across_lengths(analyses[:2]).contact.error is None
    assert across_lengths([analyses[0], replace(analyses[1], status="leaky")]) is None


def test_real_curves_are_fitted_to_one_per_cent(shared_data):
    names = "hbn-transfer.csv", "hbn-hysteresis.csv", "array-12.txt"
    devices = analyze(*(shared_data / "measured" / name for name in names))["devices"]
    errors = [sweep["rms_error"] for device in devices for sweep in device["sweeps"]]
    assert len(errors) >= 16 and np.median(errors) <= 0.01 and max(errors) <= 0.03
    # The files give no capacitance, and a misfit of a per cent must not pass for one.
    assert all(device["parameters"]["gate_capacitance"]["value"] is None for device in devices)
