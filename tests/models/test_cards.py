"""Card files, and `gfetlab model`."""

import json

import pytest
from synthetic import ASYMMETRIC

from gfetlab import InputError, evaluate_model, load_card
from gfetlab.basics.schema import validate
from gfetlab.cli.main import app
from gfetlab.models.cards import built_in_cards, card_text, save_card
from gfetlab.setup.simulation import Simulation


def model(capsys, *words):
    app(["model", *words], standalone_mode=False)
    return capsys.readouterr().out


@pytest.mark.parametrize("card", [ASYMMETRIC, *map(load_card, built_in_cards())])
def test_a_saved_card_reads_back_equal(tmp_path, card):
    save_card(card, tmp_path / "card.toml")
    assert load_card(tmp_path / "card.toml") == card


def test_saving_overwrites_nothing_and_names_a_missing_folder(tmp_path):
    (path := tmp_path / "card.toml").write_text("mine", "utf-8")
    with pytest.raises(InputError, match="exists"):
        save_card(ASYMMETRIC, path)
    assert path.read_text("utf-8") == "mine"
    with pytest.raises(InputError, match="Cannot write"):
        save_card(ASYMMETRIC, tmp_path / "nowhere" / "card.toml")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("sg2018-L23", "\nmobility", "\nmobilty", "Did you mean 'mobility'"),
        ("sg2018-L23", "= 0.325", '= "3250 cm^2"', "wrong unit"),
        ("sg2018-L23", "= 0.325", "= -1", "mobility: must be above 0"),
        ("sg2018-L23", "chemical-potential", "dualgate", "Did you mean 'dual-gate'"),
        ("tian2015-fig8", "\nback_gate_capacitance", "\n#", "give a gate_capacitance"),
        # Two poles of the closed form meet here.
        ("tian2015-fig6", "rolloff = 0.1", "rolloff = 0.1838", "singular"),
    ],
)
def test_a_wrong_card_is_refused_with_the_cause(tmp_path, name, old, new, message):
    text = card_text(load_card(name)).replace("quadrature", "closed-form")
    (path := tmp_path / "card.toml").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        load_card(path)


def test_the_command_evaluates_every_combination(capsys):
    words = "tian2015-fig6", "--vgs=-1:1:500mV", "--vds", "0,0.5", "--vbs", "11"
    points = json.loads(model(capsys, *words, "--json"))
    assert [(p["vds_V"], p["vgs_V"]) for p in points] == [
        (vds, vgs) for vds in (0, 0.5) for vgs in (-1, -0.5, 0, 0.5, 1)
    ]
    assert points[-1]["id_A"] == pytest.approx(evaluate_model(words[0], 1, 0.5, 11)["id_A"])
    heading, *rows = model(capsys, *words).splitlines()
    assert heading.split()[:4] == ["vgs_V", "vds_V", "vbs_V", "id_A"] and len(rows) == 10


def test_a_back_gate_that_is_the_only_gate_answers_to_either_name():
    by_vgs = evaluate_model("tian2015-fig8", [0, 30], 0.1)["id_A"]
    assert by_vgs == pytest.approx(evaluate_model("tian2015-fig8", 0, 0.1, [0, 30])["id_A"])


def test_a_resonator_beyond_pull_in_has_nulls_and_no_current_on_the_bench(capsys):
    words = "lekas2015", "--vgs=-4,-20", "--vds=-0.4", "--frequency", "50MHz", "--json"
    held, snapped = json.loads(model(capsys, *words))
    assert held["pull_in"] is False and held["f_Hz"] == 50e6 and held["id_A"] < 0
    assert snapped["pull_in"] is True and snapped["id_A"] is None
    currents = load_card("lekas2015").operating_point([-4, -20], -0.4).current
    assert currents.tolist() == [pytest.approx(held["id_A"]), 0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sg2018-L32 --vgs 0 --vds 0", "Did you mean"),
        ("sg2018-L23 --vgs 0,05 --vds 0", "decimal comma"),
        ("sg2018-L23 --vgs 0:1:0 --vds 0", "step is zero"),
        ("sg2018-L23 --vgs 0:1:1e-3 --vds 0:1:1e-3", "limit"),
        ("sg2018-L23 --vgs 1A --vds 0", "wrong unit"),
        ("sg2018-L23 --vgs 0 --vds 1e9", "within"),
        ("sg2018-L23 --vgs 0 --vds 0 --vbs 1", "no back_gate_capacitance"),
        ("sg2018-L23 --vgs 0 --vds 0 --frequency 2THz", "at most"),
        ("lekas2015 --vgs 0 --vds 0 --frequency 0", "above 0"),
    ],
)
def test_the_command_refuses_bad_input(capsys, words, message):
    with pytest.raises(InputError, match=message):
        model(capsys, *words.split())


def test_the_simulated_leakage_is_also_read_under_its_first_name():
    table = {"resistor": "1 kohm", "Gate_Resistance": "2 Gohm"}
    assert validate(Simulation, table, "it").gate_leakage_resistance == 2e9
    with pytest.raises(InputError, match="not both"):
        validate(Simulation, table | {"gate_leakage_resistance": 1e9}, "it")
