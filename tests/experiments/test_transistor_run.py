"""The demo of an RF transistor: its results, its figures, its export, and the window beside it."""

import json
import shutil

import numpy as np
import pytest
from spice import ngspice
from synthetic import RF_TRANSISTOR as CARD

import gfetlab
from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.device import analyse_curves
from gfetlab.charts.data import DeviceData
from gfetlab.gui.processes import fitting
from gfetlab.setup.device import Device
from gfetlab.storage import layout
from gfetlab.storage.run_folder import RunFolder
from gfetlab.study.figures import Gallery
from gfetlab.study.study import open_study

KEYS = ("gate_resistance", "contact_resistance", "gate_capacitance", "mobility")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gfetlab.report.html.pictures", lambda charts: [])
        return gfetlab.demo(tmp_path_factory.mktemp("demo") / "run", kind="transistor", seed=1)


def test_the_demo_finds_its_card_and_exports_it(demo, tmp_path):
    (device,) = json.loads((demo / "analysis.json").read_text("utf-8"))["devices"]
    values = device["values"]
    assert not device["warnings"]
    for key, true in (
        *((key, getattr(CARD, key)) for key in KEYS),
        ("cold_contact_resistance", 30),
    ):
        assert abs(values[key]["value"] - true) < 3 * values[key]["error"] < 0.3 * true, key
    true = gfetlab.evaluate_model(CARD, device["rf"]["vgs"], device["rf"]["vds"], frequency=1e9)
    for key in ("ft", "fmax"):
        assert values[key]["value"] == pytest.approx(true[f"{key}_Hz"], rel=0.04)
    assert "ddt" in (demo / "fitted.va").read_text("ascii")
    assert ".subckt gfet_fitted" in (demo / "fitted.lib").read_text("ascii")
    circuit = ["Vg g 0 1", "Vd d 0 0.5", "X1 d g 0 gfet"]
    card = gfetlab.load_card(demo / "fitted.toml")
    current = -ngspice(tmp_path, card, circuit, ["op", "print i(Vd)"])["i(vd)"]
    assert current == pytest.approx(CARD.operating_point(1, 0.5).current, rel=0.01)


def test_the_map_and_the_elements_are_drawn_with_the_fit(demo):
    gallery = Gallery(open_study([demo]))
    image = gallery.required("ft-bias").charts[0].image
    true = gfetlab.evaluate_model(CARD, -1.5, 0.555, frequency=1e9)["ft_Hz"]
    assert image.values.shape == (3, 13) and image.y == pytest.approx((0.1, 0.7))
    assert image.values[-1, 0] == pytest.approx(true, rel=0.04)
    series = {each.label: each for each in gallery.required("rf-cgs").charts[0].series}
    data, line = series["Vds 600 mV"], series["model, Vds 600 mV"]
    assert np.interp(data.x, line.x, line.y) == pytest.approx(data.y, rel=0.02, abs=0)


def followed(folder, points, choices=fitting.Choices()):  # noqa: B008
    """The window's fit after each of these numbers of S-parameter sweeps."""
    run = RunFolder.open(folder)
    data, fitted = DeviceData(run.info.recipe.devices[0], run.info.recipe.steps, run), None
    for row in run.read_step("T1", 1).rows:
        data.add_row(1, row)
    for count, row in enumerate(run.read_step("T1", 2).rows, start=1):
        data.add_row(2, row)
        if count in points:
            yield (fitted := fitting.fit(data, data.sweeps, choices, False, fitted))


def test_the_window_compares_each_sweep_and_warns_when_they_part(demo, tmp_path):
    folder = shutil.copytree(demo, tmp_path / "run")
    step = RunFolder.open(folder).step_folder("T1", 2)
    # From the 25th sweep on, the probes are as good as lifted.
    for point in (24, 25, 26):
        shutil.copy(step / "open.s2p", layout.touchstone_path(step, point))
    sound, later, parted = followed(folder, (22, 23, 27))
    assert later.rf.fit is sound.rf.fit and later.rf.latest < 2e-3
    state = fitting.model_state(later)
    shown = {row.key: row.value for row in state.rows}
    assert not state.warning and shown["gate_resistance"] == pytest.approx(10, rel=0.05)
    assert later.card_to_save().gate_capacitance == pytest.approx(CARD.gate_capacitance, rel=0.01)
    assert "latest sweeps miss the model" in fitting.model_state(parted).warning


def test_a_card_that_is_loaded_in_the_window_is_compared_with_as_it_is(demo):
    device = RunFolder.open(demo).info.recipe.devices[0]
    for card, parts in ((CARD, False), (CARD.replace(gate_resistance=200.0), True)):
        (fitted,) = followed(demo, (20,), fitting.with_card(card, device))
        assert bool(fitting.model_state(fitted).warning) == parts
        assert fitted.card_to_save().gate_resistance == pytest.approx(card.gate_resistance)


def test_a_saved_card_keeps_what_the_recipes_card_has_and_no_fit_found():
    stated = CARD.replace(mobility=0.5, hooge=2e-3, hooge_density=1e16)
    device = Device(width="20 um", length="1 um", gate_capacitance="0.8 uF/cm2", model=stated)
    gate = np.linspace(-1, 1, 41)
    curve = plain_curve("vgs", gate, 0.05, CARD.operating_point(gate, 0.05).current)
    card = analyse_curves(device, [curve], "ok", "two-carrier").fitted_card()
    assert card.mobility == pytest.approx(CARD.mobility, rel=0.01) and card.model == "two-carrier"
    for key in ("gate_resistance", "overlap_capacitance", "hooge", "hooge_density"):
        assert getattr(card, key) == getattr(stated, key)
