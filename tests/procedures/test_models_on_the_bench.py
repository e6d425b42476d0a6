"""The dual-gate and two-carrier models, from the simulated bench to the report."""

import json

import pytest
from synthetic import ASYMMETRIC

from gfetlab import load_card, run
from gfetlab.models.cards import save_card

RECIPE = """
[device]
width = {card.width}
length = {card.length}
gate_capacitance = {card.gate_capacitance}
model = "card.toml"

[[step]]
procedure = "transfer"
{sweeps}
"""


@pytest.mark.parametrize(
    ("card", "sweeps"),
    [
        (ASYMMETRIC, 'vgs = "-0.5:0.7:0.04"\nvds = 0.05'),
        (load_card("tian2015-fig10"), 'vgs = "-1.5:3.5:0.2"\nvds = 0.1\nvbs = [-20, 20]'),
    ],
    ids=["two-carrier", "dual-gate"],
)
def test_a_simulated_device_comes_back(tmp_path, card, sweeps):
    save_card(card, tmp_path / "card.toml")
    (recipe := tmp_path / "recipe.toml").write_text(
        RECIPE.format(card=card, sweeps=sweeps), "utf-8"
    )
    folder = run(recipe, f"sim:{tmp_path / 'card.toml'}", tmp_path / "run", seed=1)
    (device,) = json.loads((folder / "analysis.json").read_text("utf-8"))["devices"]
    assert device["model"] == card.model and device["model_choice"]["score"] == 0
    assert device["alternatives"]["chemical-potential"]["rms_error"] > 5 * device["rms_error"]
    for key in (*card.FITTED, *["back_gate_capacitance"] * bool(card.back_gate_capacitance)):
        found, truth = device["parameters"][key], getattr(card, key)
        assert found["value"] == pytest.approx(truth, rel=0.05, abs=0), key
        assert abs(found["value"] - truth) < 3 * found["error"], key
    assert f"Parameters of the {card.model} model" in (folder / "report.html").read_text("utf-8")
