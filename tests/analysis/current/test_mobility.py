"""Mobilities and gm on the physics of `boltzmann`. benchmarks/mobility.py has the campaign."""

from collections import defaultdict
from dataclasses import replace

import mobility_campaign as campaign
import numpy as np
import pytest
from boltzmann import OXIDE, Transistor, as_table, semiconductor
from scipy.constants import e

import gfetlab
from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.current.low_field import LowFieldSweep
from gfetlab.analysis.current.mobility import sheet_mobility
from gfetlab.analysis.current.transconductance import best_peak, device_gm, peak_gm
from gfetlab.setup.recipe import SCREEN

VGS, VDS = np.linspace(-50, 50, 101), 0.05
FOLLOWING = Transistor(contacts=lambda n: 200 + 600 / np.sqrt(1 + (n / 5e15) ** 2))
LENGTHS = (2e-6, 4e-6, 8e-6, 16e-6)


def noisy(values, noise=1e-3, seed=0):
    return values * (1 + noise * np.random.default_rng(seed).standard_normal(values.size))


def table_of(device, vgs=VGS):
    return as_table(vgs, VDS, noisy(device.current(vgs, VDS)))


def analysed(device, **changes):
    return gfetlab.analyze(table_of(device), **device.sizes | changes)["devices"][0]


def of_lengths(device, sweeps=(VGS,) * 4, **changes):
    pairs = zip(LENGTHS, sweeps, strict=True)
    tables = [table_of(replace(device, length=length), vgs) for length, vgs in pairs]
    sizes = device.sizes | {"length": list(LENGTHS)} | changes
    return gfetlab.analyze(*tables, **sizes)["transfer_length"]


@pytest.fixture(scope="module")
def drawn():
    """A slice of the campaign, on seeds that set no constant."""
    found = defaultdict(list)
    for seed in range(2000, 2024):
        draw = campaign.draw(seed)
        values = [*campaign.one_device(draw), *campaign.gm_at_noise_biases(draw)]
        for key, *pair in [*values, *campaign.channel_that_turns_off(seed)]:
            found[key].append(pair)
    return found


@pytest.mark.parametrize(
    "key",
    [
        *("field_effect_mobility", "four_probe_mobility", "gm", "gm without a transfer curve"),
        *("threshold_voltage", "subthreshold_swing", "on_off_ratio"),
        "field_effect_mobility, with a gap",
    ],
)
def test_the_truth_lies_within_two_errors(drawn, key):
    found = campaign.tally(drawn[key])
    # Of 24 draws that each hold with a chance of 0.93, under 0.8 do so once in forty.
    assert found.covered >= 0.8 and found.pull > 0.5
    # Only an on/off ratio comes without an error, as a lower limit.
    limits = [(each.value, truth) for each, truth in drawn[key] if each.error is None]
    assert all(key == "on_off_ratio" and value < truth for value, truth in limits)


def test_the_model_range_holds_the_drawn_mobility(drawn):
    assert np.mean([campaign.holds(*pair) for pair in drawn["mobility"]]) >= 0.8


def test_contacts_that_follow_the_gate_are_within_the_range(tmp_path):
    found = analysed(FOLLOWING)
    mobility = found["parameters"]["mobility"]
    low, high = mobility["model_range"]
    assert low < mobility["value"] < 0.35 and 0.4 < high < 0.5
    assert found["values"]["mobility"]["model_range"] == [low, high]
    table_of(FOLLOWING).to_csv(tmp_path / "curve.csv", index=False)
    (row,) = gfetlab.table(tmp_path / "curve.csv", **FOLLOWING.sizes).to_dict("records")
    assert (row["mobility_model_low"], row["mobility_model_high"]) == pytest.approx((low, high))


def test_the_range_is_narrow_where_the_contacts_are_small():
    device = Transistor(contacts=lambda n: 30 + 0 * n)
    low, high = analysed(device)["parameters"]["mobility"]["model_range"]
    assert low < 0.4 < high < 1.15 * low


def test_the_mobility_against_the_density_is_drawn_for_a_file():
    made = gfetlab.plot(table_of(FOLLOWING), figure="mobility-density", **FOLLOWING.sizes)
    density, mobility = made.axes[0].lines[0].get_data()
    assert density.max() == pytest.approx(1e-16 * 50 * OXIDE / e, rel=0.01)
    assert mobility.max() == pytest.approx(
        1e4 * FOLLOWING.gm(VGS, VDS).max() / VDS / OXIDE, rel=0.03
    )


def test_the_constant_mobility_fit_gives_back_its_own_formula():
    """Kim et al., Applied Physics Letters 94, 062107 (2009), with their quantum capacitance."""
    density = np.linspace(-3e16, 3e16, 101)
    vgs = e * density / OXIDE + np.sign(density) * 1.0546e-28 * np.sqrt(np.pi * abs(density)) / e
    current = VDS / (500 + 1 / (e * 0.4 * np.hypot(density, 4e15)))
    found = gfetlab.analyze(as_table(vgs, VDS, current), **FOLLOWING.sizes)["devices"][0]
    assert found["values"]["constant_mobility"]["value"] == pytest.approx(0.4, rel=1e-3)


def test_lengths_see_past_the_contacts_and_warn_that_the_fits_disagree():
    found = of_lengths(FOLLOWING, gate_capacitance=f"{OXIDE} +- 10 %")
    for side in ("holes", "electrons"):
        mobility = found[side]["parameters"]["mobility"]
        assert mobility["value"] == pytest.approx(0.4, rel=0.03)
        assert mobility["limited_by"] == "the given gate capacitance"
    (warning,) = found["warnings"]
    assert warning["topic"] == "lengths disagree" and "four probes" in warning["text"]
    assert found["holes"]["overdrive"] == -found["electrons"]["overdrive"]


def test_like_lengths_agree_and_an_unfinished_sweep_is_left_out():
    found = of_lengths(Transistor(), [VGS, VGS[:66], VGS, VGS])
    assert [each["topic"] for each in found["warnings"]] == ["short sweeps"]
    assert len(found["devices"]) == 3 and found["electrons"]["overdrive"] > 40


@pytest.mark.parametrize("name", ["sg2018-L23", "top-gate-li2014", "tian2015-fig8"])
def test_a_sheet_of_our_own_models_gives_their_mobility(name):
    card = gfetlab.load_card(name).as_wired()
    card = card.replace(mobility_rolloff=None) if card.HIGH_FIELD else card
    gate = (0.3 + 10 * e * card.residual_density / card.capacitance) * np.linspace(-1, 1, 41)
    sheet = 1 / card.local(card.potential(gate)).sheet_conductance
    sides = sheet_mobility(LowFieldSweep(gate, sheet, card.capacitance)).sides
    assert np.mean([value for value, _ in sides.values()]) == pytest.approx(card.mobility, rel=0.04)


def test_the_field_effect_mobility_is_at_the_devices_own_drain_voltage():
    """A resistor in the drain's line takes up to a half of the source's voltage."""
    device = Transistor()
    conductance = device.current(VGS, 1e-3) / 1e-3
    vds = 1e-3 / (1 + 600 * conductance)
    curve = replace(plain_curve("vgs", VGS, 1e-3, vds * conductance), vds=vds)
    peak = peak_gm(curve, "electrons")
    assert peak.vds < 0.85e-3
    assert peak.gm / peak.vds == pytest.approx(device.gm(VGS, 1e-3).max() / 1e-3, rel=0.01)


def test_neither_noise_nor_an_unsettled_start_inflates_the_peak():
    device, vgs = Transistor(), np.linspace(-50, 50, 401)
    clean, truth = device.current(vgs, VDS), device.gm(vgs, VDS).min()
    start = 1 + 0.1 * np.exp(-np.arange(vgs.size) / 0.7)
    found = [
        peak_gm(plain_curve("vgs", vgs, VDS, start * noisy(clean, 3e-3, seed)), "holes").gm
        for seed in range(20)
    ]
    assert np.gradient(noisy(clean, 3e-3), vgs).min() < 1.15 * truth
    assert np.mean(found) == pytest.approx(truth, rel=0.015)


def test_a_sweep_of_another_device_lends_no_slope():
    few = plain_curve("vgs", VGS[::20], VDS, Transistor().current(VGS[::20], VDS))
    other = plain_curve("vgs", VGS, VDS, Transistor(puddles=0.02, length=3e-5).current(VGS, VDS))
    assert np.array_equal(device_gm(few, [other]), device_gm(few))


def test_a_coarse_sweep_gives_the_gm_that_the_gates_noise_meets():
    """Differences are 15 % low beside the Dirac point, which leaves some of that noise in N_T."""
    card = gfetlab.load_card("sg2020-100")
    vgs = card.flat_band + 0.025 + np.linspace(-0.25, 0.25, 11)
    true = card.operating_point(vgs, 0.05)
    found, _ = device_gm(plain_curve("vgs", vgs, 0.05, true.current))
    assert found == pytest.approx(true.gm, abs=0.01 * true.gm.max())


@pytest.mark.parametrize("side", [1, -1])
def test_a_file_of_a_channel_that_turns_off(side):
    vgs = np.linspace(-30, 30, 241)
    current = VDS * semiconductor(side * (vgs - VDS / 2), 4.0, 0.8, 0.003 * OXIDE, 1e-11, 0.0)
    found = gfetlab.analyze(as_table(vgs, VDS, current), **FOLLOWING.sizes)["devices"][0]
    values = {key: each["value"] for key, each in found["values"].items()}
    ours, other = ("electrons", "holes")[::side]
    assert found["status"] == "not-graphene" and values[f"field_effect_mobility_{other}"] is None
    assert values[f"field_effect_mobility_{ours}"] == pytest.approx(0.003, rel=0.005)
    assert values["threshold_voltage"] == pytest.approx(4.0 * side, abs=0.02)
    assert values["subthreshold_swing"] == pytest.approx(0.8, rel=0.05)
    assert values["on_off_ratio"] == pytest.approx(0.003 * OXIDE * 26 / 1e-11, rel=0.01)


def test_an_off_current_in_the_noise_gives_a_lower_limit():
    vgs = np.linspace(-30, 30, 241)
    current = VDS * semiconductor(vgs, 4.0, 0.8, 1e-6, 0.0, 0.0)
    current += 1e-11 * np.random.default_rng(0).standard_normal(vgs.size)
    values = gfetlab.analyze(as_table(vgs, VDS, current))["devices"][0]["values"]
    assert values["on_off_ratio"]["reason"].startswith("at least")
    assert 1e5 < values["on_off_ratio"]["value"] < 1e6
    assert "width" in values["field_effect_mobility_electrons"]["reason"]


def turning_off(vgs, threshold=4.0, noise=1e-13, relative=0.005):
    draws = np.random.default_rng(0).standard_normal((2, vgs.size))
    current = VDS * semiconductor(vgs - VDS / 2, threshold, 1.5, 1e-6, 0.0, 0.0)
    return current * (1 + relative * draws[0]) + noise * draws[1]


def values_of(vgs, current):
    return gfetlab.analyze(as_table(vgs, VDS, current))["devices"][0]["values"]


@pytest.mark.parametrize(
    ("points", "relative", "saved"),
    [
        pytest.param(121, 0.005, lambda amps: amps - 5e-12, id="an offset"),
        pytest.param(121, 0.005, lambda amps: abs(amps - 5e-12), id="an offset, without the sign"),
        pytest.param(121, 0.005, abs, id="noise without its sign"),
        pytest.param(1801, 0.02, lambda amps: amps, id="fine and noisy"),
    ],
)
def test_the_meter_neither_steepens_the_swing_nor_sets_the_off_current(points, relative, saved):
    vgs = np.linspace(-30, 30, points)
    values = values_of(vgs, saved(turning_off(vgs, relative=relative)))
    assert values["subthreshold_swing"]["value"] == pytest.approx(1.5, rel=0.06)
    assert values["on_off_ratio"]["reason"].startswith("at least")


def test_a_channel_that_turns_off_has_the_hysteresis_of_its_threshold():
    up = np.linspace(-30, 30, 121)
    current = np.r_[turning_off(up, -5.0), turning_off(up[::-1], 10.0)]
    found = values_of(np.r_[up, up[::-1]], current)["hysteresis"]
    assert abs(found["value"] - 15) < 3 * found["error"] < 3


@pytest.mark.parametrize(("threshold", "cut_off"), [(29.0, True), (4.0, False)])
def test_a_peak_beyond_the_sweep_says_so(threshold, cut_off):
    vgs = np.linspace(-30, 30, 121)
    found = values_of(vgs, turning_off(vgs, threshold))["peak_gm_electrons"]
    assert ("does not resolve" in found["reason"]) == cut_off


@pytest.mark.parametrize(("points", "is_screens"), [(5, True), (11, False), (41, False)])
def test_a_screen_gives_the_peak_in_place_of_a_few_biases_only(points, is_screens):
    def swept(count, step):
        vgs = np.linspace(-0.4, 0.4, count)
        return replace(plain_curve("vgs", vgs, VDS, 1e-4 * np.hypot(vgs, 0.1)), step=step)

    curve, _ = best_peak([swept(21, SCREEN), swept(points, 1)], "holes")
    assert curve.is_screen == is_screens
