"""S-parameter files of a transistor, from their comments and ports to the card."""

from dataclasses import replace

import numpy as np
import pytest
from lumped import Transistor
from made_up import rows, written
from rf_data import FREQUENCY, noisy, touchstone_files
from synthetic import RF_TRANSISTOR as CARD

import gfetlab
from gfetlab import InputError
from gfetlab.analysis.rf.networks import network_from
from gfetlab.dataset import MeasuredNetwork
from gfetlab.importers.biases import stated_for
from gfetlab.models.channel import ChannelCard
from gfetlab.models.two_port import matrix, scattering
from gfetlab.storage.touchstone import write_touchstone

SIZES = {"width": "20 um", "length": "1 um"}
ONE = SIZES | {"one_device": True}
BIASES = [(vgs, vds) for vds in (0, 0.5) for vgs in (-1.2, -0.6, 0.1, 0.8, 1.2)]
KEYS = ("gate_resistance", "contact_resistance", "gate_capacitance", "mobility")
FET = Transistor(20e-3, 2e-3, 60e-15, 15e-15)
FT = 20e-3 / (2 * np.pi * 75e-15)


def topics(device):
    return {each["topic"] for each in device["warnings"]}


def assert_true(values, keys=KEYS):
    for key in keys:
        found, true = values[key], getattr(CARD, key)
        assert abs(found["value"] - true) < 3 * found["error"] < 0.3 * true, key


def one_file(folder, y, comments=(), name="fet.s2p"):
    write_touchstone(folder / name, network_from(FREQUENCY, scattering(y)), comments)
    return folder / name


@pytest.mark.parametrize(
    ("text", "stated"),
    [
        ("Vgs (V) = -0.5, Vds (V) = 1e-1, Id (A) = 0.002", (-0.5, 0.1, 0.002)),
        ("bias: VG=\N{MINUS SIGN}1,5V VD = 50 mV\nI_D: 3 mA", (-1.5, 0.05, 0.003)),
        ("V_gs [mV]: 200; vds=0 Vector", (0.2, 0.0, np.nan)),
        ("Vg = 1 V to Vg = 2 V, Vdd = 3 V, avg=16, grid=5", (np.nan, np.nan, np.nan)),
    ],
)
def test_a_comment_gives_the_bias(text, stated):
    found = stated_for(MeasuredNetwork(None), text)
    assert (found.vgs, found.vds, found.current) == pytest.approx(stated, nan_ok=True)


def test_files_with_their_biases_in_comments_are_one_device_with_a_card(tmp_path):
    paths, dummies = touchstone_files(tmp_path, CARD, BIASES)
    saved = tmp_path / "card.toml"
    (device,) = gfetlab.analyze(*paths, **dummies, **ONE, save_card=saved)["devices"]
    assert device["name"] == "T7" and not device["warnings"]
    assert_true(device["values"])
    assert device["parameters"]["mobility"]["value"] == gfetlab.load_card(saved).mobility
    assert device["rf"]["equivalent_circuit"]["of"] == "channel"
    for point in device["rf"]["equivalent_circuit"]["points"]:
        true = gfetlab.evaluate_model(CARD, point["vgs"], point["vds"], frequency=1e9)
        assert abs(point["cdg"] - true["cdg_F"]) < 4 * point["cdg_error"] < 1e-14


def test_options_give_the_biases_and_without_sizes_there_is_still_the_cold_line(tmp_path):
    paths, dummies = touchstone_files(tmp_path, CARD, BIASES, comment="")
    vgs, vds = (",".join(map(str, each)) for each in zip(*BIASES, strict=True))
    (device,) = gfetlab.analyze(*paths, **dummies, vgs=vgs, vds=vds)["devices"]
    assert_true(device["values"], ["gate_resistance"])
    contacts = device["values"]["cold_contact_resistance"]
    assert abs(contacts["value"] - 30) < 2 * contacts["error"] < 15
    assert "width" in device["rf"]["joint_fit"]["reason"]
    assert len(gfetlab.analyze(*paths[:2])["devices"]) == 2
    for options, message in (({"vgs": "0,1", "vds": 1}, "2 values for 10"), ({"vgs": 0}, "--vds")):
        with pytest.raises(InputError, match=message):
            gfetlab.analyze(*paths, **options)


@pytest.mark.parametrize("options", [{}, {"vgs": 1, "vds": 0.5}])
def test_files_are_different_devices_unless_the_user_says_otherwise(tmp_path, options):
    paths, _ = touchstone_files(tmp_path, CARD, [(1, 0.5), (0.6, 0.5), (-0.5, 0.5)])
    found = gfetlab.analyze(*paths, **options)
    assert [each["name"] for each in found["devices"]] == [path.stem for path in paths]
    assert ("--one-device" in found["files"][-1]["understood"][-2]) == (not options)


def test_a_curve_joins_s_parameters_only_on_request_and_they_need_their_biases(tmp_path):
    paths, dummies = touchstone_files(tmp_path, CARD, [(1, 0.5)])
    gate = np.linspace(-1, 1, 21)
    current = CARD.operating_point(gate, 0.05).current
    curve = written(tmp_path, "Vgs (V),Vds (V),Id (A)\n" + rows(gate, 0.05, current, form="{:.7g}"))
    assert len(gfetlab.analyze(curve, *paths)["devices"]) == 2
    with pytest.raises(InputError, match="needs each file's bias"):
        gfetlab.analyze(*dummies.values(), one_device=True)


class WithShortRange(type(CARD)):
    """160 ohm per square, which is 8 ohm that the currents take for contacts."""

    mean_conductance = ChannelCard.mean_conductance

    def local(self, vc):
        own = super().local(vc)
        return replace(own, sheet_conductance=1 / (1 / own.sheet_conductance + 160))


class WithGatedContacts(type(CARD)):
    """Contacts that nearly double toward neutrality, which the currents take for channel."""

    def contacts(self, overdrive):
        bump = 1 / (1 + (overdrive / 0.7) ** 2)
        return 30 + 24 * bump, -48 * overdrive * (bump / 0.7) ** 2


def analysed(folder, kind, vds):
    card = kind.unchecked(**vars(CARD))
    biases = [(vgs, drain) for drain in (0, vds) for vgs in (-1.5, -1, -0.5, 0.6, 1, 1.5)]
    paths, dummies = touchstone_files(folder, card, biases)
    (device,) = gfetlab.analyze(*paths, **dummies, **ONE, model=CARD.model)["devices"]
    return card, device


def test_a_short_range_resistivity_is_not_taken_for_precise_contacts(tmp_path):
    card, device = analysed(tmp_path, WithShortRange, 0.5)
    for key in KEYS:
        found = device["values"][key]
        assert abs(found["value"] - getattr(CARD, key)) < 2.5 * found["error"], key
    assert device["parameters"]["contact_resistance"]["limited_by"] == "the choice of model"
    other = device["rf"]["joint_fit"]["other_physics"]["parameters"]["contact_resistance"]
    assert other["value"] == pytest.approx(30, abs=1.5) and "other physics" in topics(device)
    for point in device["rf"]["equivalent_circuit"]["points"]:
        true = card.operating_point(point["vgs"], point["vds"]).g_drain
        assert abs(point["gds"] - true) < 3 * point["gds_error"] < 0.15 * true


def test_contacts_that_follow_the_gate_are_in_the_mobilitys_error_and_range(tmp_path):
    found = analysed(tmp_path, WithGatedContacts, 0.1)[1]["values"]["mobility"]
    assert 0.2 * CARD.mobility < CARD.mobility - found["value"] < 2 * found["error"]
    assert found["model_range"][0] < CARD.mobility < found["model_range"][1]


def test_traps_and_a_wrong_capacitance_are_named_when_a_transfer_curve_joins(tmp_path):
    paths, dummies = touchstone_files(tmp_path, CARD, BIASES, trapped=0.25)
    gate = np.linspace(-1.5, 1.5, 61)
    current = CARD.operating_point(0.75 * gate, 0.05).current
    curve = written(tmp_path, "Vgs (V),Vds (V),Id (A)\n" + rows(gate, 0.05, current, form="{:.7g}"))
    options = dummies | ONE | {"gate_capacitance": "1 uF/cm2", "model": CARD.model}
    (device,) = gfetlab.analyze(curve, *paths, **options)["devices"]
    assert_true(device["values"])
    assert device["values"]["trapped_share"]["value"] == pytest.approx(0.25, abs=0.01)
    assert topics(device) >= {"DC and RF", "stated value"}
    assert "given" not in device["parameters"]["gate_capacitance"]


def test_one_bias_cannot_tell_the_mobility(tmp_path):
    paths, dummies = touchstone_files(tmp_path, CARD, [(1, 0.5)])
    (device,) = gfetlab.analyze(*paths, **dummies, **SIZES, model=CARD.model)["devices"]
    assert "cannot determine" in device["values"]["mobility"]["reason"]
    with pytest.raises(InputError, match="no card to save"):
        gfetlab.analyze(*paths, **dummies, **SIZES, save_card=tmp_path / "card.toml")


def test_a_fet_that_is_not_graphene_gets_its_circuit_and_no_card(tmp_path):
    paths, rng = [], np.random.default_rng(0)
    for vgs in (0.6, 0.8, 1.0, 1.2):
        y = Transistor(0.02 * vgs, 1e-4, 60e-15, 5e-15).admittance(FREQUENCY)
        paths.append(tmp_path / f"si_{vgs}.s2p")
        write_touchstone(paths[-1], noisy(y, rng, 1e-3), [f"Vg={vgs} Vd=2"])
    (device,) = gfetlab.analyze(*paths, **ONE)["devices"]
    points = device["rf"]["equivalent_circuit"]["points"]
    assert [each["gm"] for each in points] == pytest.approx([0.012, 0.016, 0.02, 0.024], rel=2e-3)
    assert [each["cgs"] for each in points] == pytest.approx([60e-15] * 4, rel=0.02, abs=0)
    assert "mobility" not in device["values"] and "Dirac" in device["rf"]["joint_fit"]["reason"]


def test_a_model_that_does_not_describe_the_s_parameters_gives_no_values(tmp_path):
    paths, _ = touchstone_files(tmp_path, CARD, BIASES[5:])
    (device,) = gfetlab.analyze(*paths, vgs="-1,1,-0.5,0.5,2", vds=0.5, **SIZES)["devices"]
    assert device["values"]["mobility"]["value"] is None and "RF misfit" in topics(device)


@pytest.mark.parametrize(
    ("change", "comment", "gate_port", "said"),
    [
        (lambda y: y[:, ::-1, ::-1], "", None, "ports were exchanged"),
        (lambda y: y[:, ::-1, ::-1], "", 2, "frequencies run"),
        (lambda y: y.swapaxes(1, 2), "f S11 S12 S21 S22", None, "read in its order"),
        (
            lambda y: y,
            "f ReS11 ImS11 ReS12 ImS12 ReS21 ImS21 ReS22 ImS22",
            None,
            "standard's order",
        ),
    ],
)
def test_the_gate_is_found_on_its_port_and_in_its_column(
    tmp_path, change, comment, gate_port, said
):
    path = one_file(tmp_path, change(FET.admittance(FREQUENCY)), [comment])
    found = gfetlab.analyze(path, gate_port=gate_port)
    assert found["devices"][0]["values"]["ft"]["value"] == pytest.approx(FT, rel=0.01)
    assert said in found["files"][0]["understood"][-1] and "ports" not in topics(
        found["devices"][0]
    )


def test_a_backward_gain_that_nothing_explains_is_warned_of(tmp_path):
    path = one_file(tmp_path, FET.admittance(FREQUENCY).swapaxes(1, 2))
    assert "ports" in topics(gfetlab.analyze(path)["devices"][0])


def test_a_base_that_conducts_more_than_its_collector_stays_on_port_1(tmp_path):
    y = Transistor(0.2, 1e-5, 2e-12, 1e-14).admittance(FREQUENCY) + matrix(3e-4, 0, 0, 0)
    found = gfetlab.analyze(one_file(tmp_path, y))["devices"][0]["values"]["ft"]["value"]
    assert found == pytest.approx(0.2 / (2 * np.pi * 2.01e-12), rel=0.02)


@pytest.mark.parametrize("option", [{"vgs": 1}, {"gate_port": 2}, {"vds": "0,05"}])
def test_a_table_refuses_what_is_for_s_parameters(tmp_path, option):
    with pytest.raises(InputError, match=r"needs a Touchstone file|takes one value"):
        gfetlab.analyze(written(tmp_path, "Vgs,Id\n0,1\n1,2\n"), **option)
