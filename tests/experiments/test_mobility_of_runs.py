"""What only a run has: four probes, a screen, noise biases beside a transfer curve, a default."""

from dataclasses import replace

import numpy as np
import pytest
from boltzmann import Transistor
from stored_runs import STORED

import gfetlab
from gfetlab.analysis.current.curves import plain_curve
from gfetlab.dataset import sweeps_from
from gfetlab.experiments.catalogue import analyse
from gfetlab.experiments.experiment import DeviceResult
from gfetlab.setup.device import Device
from gfetlab.study.study import open_study

CARD = gfetlab.load_card("sg2018-L23")
"""That of the stored runs."""


def results_of(name, index=0):
    return open_study([STORED / name]).sources[0].results(index)


def test_four_probes_give_the_mobility_and_the_contacts():
    cold, warm = results_of("temperatures")
    # The simulated sheet is faster in the cold, by the ratio of its resistances.
    far_out = [each.data.sweeps[0].rows[0]["Sheet resistance (ohm)"] for each in (cold, warm)]
    for found, truth in ((cold, CARD.mobility * far_out[1] / far_out[0]), (warm, CARD.mobility)):
        for side in ("holes", "electrons"):
            mobility = found.value(f"four_probe_mobility_{side}")
            assert abs(mobility.value - truth) < min(2 * mobility.error, 0.05 * truth)
        figures = {each.name: each.charts[0] for each in found.results["mobility"].figures}
        contacts = figures["contacts-gate"].series[0].y
        assert contacts == pytest.approx(1e6 * CARD.contact_resistance * CARD.width, rel=0.03)
        assert "Drude, four probes" in figures["mobility-density"].legend()


def test_a_four_probe_mobility_that_no_graphene_has_is_warned_of():
    data = results_of("temperatures")[1].data
    name, probes = next(each for each in data.bench.readouts.items() if each[1].probe_spacing)
    for spacing, count in ((probes.probe_spacing, 0), (1e3 * probes.probe_spacing, 1)):
        table = probes.model_copy(update={"probe_spacing": spacing})
        bench = data.bench.model_copy(update={"readout": {name: table}})
        found = analyse(DeviceResult(replace(data, bench=bench)))
        assert sum("by four probes" in each.text for each in found.warnings) == count


def test_lengths_give_the_mobility():
    found = gfetlab.analyze(STORED / "lengths")["transfer_length"]
    for side in ("holes", "electrons"):
        assert found[side]["parameters"]["mobility"]["value"] == pytest.approx(0.325, rel=0.03)
    assert not found["warnings"]


def test_noise_biases_take_their_gm_from_the_transfer_curve():
    found = gfetlab.analyze(STORED / "noise")["devices"][0]
    points = {
        key: np.array([p[key] for p in found["noise"]["points"]])
        for key in ("vgs", "vds", "gm", "gm_error", "gate_rms_error")
    }
    true = CARD.operating_point(points["vgs"], points["vds"]).gm
    assert (np.abs(points["gm"] - true) < 3 * points["gm_error"]).all()
    assert (
        np.median(np.abs(points["gm"] / true - 1)) < 0.03 and (points["gate_rms_error"] > 0).all()
    )


def test_a_bent_screen_spoils_neither_the_fit_nor_the_dirac_point():
    (sound,) = results_of("lengths")
    screen, *others = sound.data.sweeps
    bent = screen.curve.current * (1 + 0.03 * np.sin(9 * screen.curve.vgs))
    sweeps = [replace(screen, curve=replace(screen.curve, current=bent)), *others]
    found = analyse(DeviceResult(replace(sound.data, sweeps=sweeps)))
    for key in ("mobility", "dirac_point", "peak_gm_holes"):
        assert found.value(key) == sound.value(key)
    mobility = found.value("mobility")
    assert abs(mobility.value - CARD.mobility) < 2 * mobility.error < 0.02 * CARD.mobility
    assert found.results["curves"].json["sweeps"][0]["dirac_point"] is not None


def test_a_run_without_a_model_leaves_a_default_that_misfits():
    device, vgs = Transistor(asymmetry=0.1), np.linspace(-50, 50, 51)
    (stored,) = results_of("lengths")
    data = replace(
        stored.data,
        device=Device(**device.sizes),
        steps=(),
        sweeps=sweeps_from([plain_curve("vgs", vgs, 0.05, device.current(vgs, 0.05))]),
    )
    found = analyse(DeviceResult(data))
    assert stored.results["model fit"].json["model"] == "chemical-potential"
    assert found.results["model fit"].json["model"] == "two-carrier"
    assert found.value("mobility").value == pytest.approx(0.4, rel=0.03)
    named = replace(data, device=Device(**device.sizes, model=CARD))
    assert analyse(DeviceResult(named)).results["model fit"].json["model"] == "chemical-potential"
