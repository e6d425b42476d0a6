"""A column's stated unit is never overruled, and each verdict has its rule."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_up import GATE, amps, rows, written

import gfetlab
from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.current.output_resistance import output_resistance
from gfetlab.analysis.current.verdict import RULES, Evidence, status_of
from gfetlab.errors import InputError

NOISE = np.random.default_rng(0).normal(size=401)


def device(path, **options):
    (found,) = gfetlab.analyze(path, **options)["devices"]
    return found


def test_the_manual_lists_the_rules_in_their_order():
    manual = (Path(__file__).parents[2] / "docs" / "files.md").read_text("utf-8")
    listed = re.findall(r"^\| ([A-Z][\w' ]+) \| `([a-z-]+)` \|", manual, re.MULTILINE)
    assert listed[:-2] == [(rule.name.capitalize(), rule.status) for rule in RULES]


@pytest.mark.parametrize("name", ["C [F]", "Cp (pF)", "C_pF", "Capacitance", "P (mW)", "Vxx_X_V"])
def test_neither_the_reader_nor_its_hint_makes_a_current_of_another_quantity(tmp_path, name):
    path = written(tmp_path, f"Vg (V),{name}\n" + rows(GATE, amps()))
    with pytest.raises(InputError) as refusal:
        gfetlab.analyze(path)
    assert "as in --columns" not in str(refusal.value)
    with pytest.raises(InputError, match="and so no drain current"):
        gfetlab.analyze(path, columns="vgs,id")


def test_no_hint_makes_a_current_of_a_hall_voltage(tmp_path):
    with pytest.raises(InputError, match="in their order, with --columns"):
        gfetlab.analyze(written(tmp_path, "VB_V,Vxy_X_V\n" + rows(GATE, amps())))


def test_a_unit_in_the_columns_option_overrules_the_file(tmp_path):
    path = written(tmp_path, "Vg (V),Amplifier (V)\n" + rows(GATE, 1e4 * amps()))
    found = device(path, columns="vgs,id:1e-4A", model="two-carrier")
    assert found["values"]["dirac_point"]["value"] == pytest.approx(0.2, abs=0.005)


def test_a_copy_of_the_current_is_no_second_sweep(tmp_path):
    path = written(tmp_path, "GateV,DrainI,ID\n" + rows(GATE, amps(), amps()))
    assert len(device(path, model="two-carrier")["sweeps"]) == 1


@pytest.mark.parametrize("bend", [1e3, 2.0, 0.7])
def test_an_output_curve_gives_its_resistance_at_zero_bias(bend):
    vds = np.linspace(0, 4, 41)
    current = bend * np.tanh(vds / bend) / 1e3 + 2e-7 * NOISE[:41]
    ohms, error = output_resistance(plain_curve("vds", 0.0, vds, current))
    assert abs(ohms - 1e3) < 2 * error < 200


def test_transistors_that_are_not_graphene_get_their_verdicts():
    vds, vgs = np.linspace(0, 80, 41), np.linspace(-15, 49, 65)

    def family(sizes):
        currents = [size * vds + 3e-10 * NOISE[n : n + 41] for n, size in enumerate(sizes)]
        return [plain_curve("vds", 20.0 * n, vds, each) for n, each in enumerate(currents)]

    assert status_of(Evidence(family([5e-9, 2e-9, 6e-10, 2e-10]))) == "not-graphene"
    assert status_of(Evidence(family([2e-10] * 4))) == "open"
    assert status_of(Evidence(family([1e-4, 2e-4, 3e-4]))) == "no-dirac-point"
    assert status_of(Evidence(family([2e-4, 1e-4, 3e-4]))) == "ok"
    on_off_300 = plain_curve("vgs", vgs, 0.1, 3e-5 * np.logaddexp(0, (vgs - 2) / 5))
    assert status_of(Evidence([on_off_300])) == "not-graphene"


@pytest.mark.parametrize(("wait", "status"), [(1.0, "damaged"), (60.0, "ok")])
def test_traps_that_catch_up_during_a_long_wait_are_no_damage(wait, status):
    vgs = np.linspace(-0.4, 0.6, 51)
    late = vgs > 0.25
    curve = plain_curve("vgs", vgs, 0.04, 2e-4 * np.hypot(vgs - 0.08 - 0.06 * late, 0.08))
    time = np.cumsum(np.where(np.diff(late, prepend=False), wait, 1.0))
    assert status_of(Evidence([replace(curve, time=time)])) == status


def test_satellite_peaks_and_a_stretch_of_no_resistance_leave_the_dirac_point(tmp_path):
    vgs = np.linspace(-4, 4, 401)
    ohms = 450 + 11e3 / (1 + (vgs / 0.1) ** 2) + 1500 * np.exp(-(((abs(vgs) - 3) / 0.3) ** 2))
    ohms = ohms * np.clip(3 * abs(vgs - 1.8) - 1, 0.01, 1) + 0.5 * NOISE
    found = device(written(tmp_path, "Vg (V),Rxx (ohm)\n" + rows(vgs, ohms)))
    assert found["status"] == "no-model"
    assert found["values"]["dirac_point"]["value"] == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize(
    ("name", "status", "sweeps"),
    [
        ("saturating-fet-called-ok.csv", "no-dirac-point", 0),
        ("on-off-300-not-called-semiconductor.csv", "not-graphene", 4),
        ("weak-transistor-called-open.csv", "not-graphene", 0),
        ("satellite-peaks-called-damaged.csv", "no-model", 1),
        ("copied-current-doubles-the-sweeps.csv", "ok", 4),
    ],
)
def test_other_labs_files_get_their_status(shared_data, name, status, sweeps):
    found = device(shared_data / "misread" / name)
    assert (found["status"], len(found.get("sweeps", []))) == (status, sweeps)


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        ("resistance-of-a-bent-output-curve.csv", 1288, 5000),
        ("saturating-fet-called-ok.csv", 893, 6250),
    ],
)
def test_other_labs_output_curves_give_their_resistance_at_zero(shared_data, name, least, most):
    found = device(shared_data / "misread" / name, model="two-carrier")
    ohms = [each["resistance"] for each in found["output_sweeps"]]
    assert (min(ohms), max(ohms)) == pytest.approx((least, most), rel=0.03)


def understood(path, **options):
    found = gfetlab.analyze(path, model="two-carrier", **options)
    return " ".join(found["files"][0]["understood"]), found["devices"][0]


def test_what_overrules_the_file_is_said(tmp_path):
    path = written(tmp_path, "Vg (V),Id (A),Vds (mV)\n" + rows(GATE, amps(), 10))
    said, _ = understood(path, columns="vgs:V,id:mA,vds", vds="100 mV")
    assert 'overrules the file\'s own unit of "Id (A)".' in said
    assert "Vds 10 mV (but 100 mV is used" in said


def test_the_voltage_between_two_probes_is_not_the_drains(tmp_path):
    inner = 0.05 - 200 * amps()
    path = written(tmp_path, "Vg,Id,Vds,Vxx\n" + rows(GATE, amps(), 0.05, inner))
    said, found = understood(path)
    assert 'Not used: "Vxx"' in said and found["sweeps"][0]["vds"] == pytest.approx(0.05)
    said, _ = understood(written(tmp_path, "Vg,Id,Vxx\n" + rows(GATE, amps(), inner)))
    assert "between the voltage probes" in said


def test_a_heading_in_capitals_gives_the_same_capacitance(tmp_path):
    lines = "".join(f"{v / 10},{10 + abs(v - 2)}\n" for v in range(-4, 9))
    found = []
    for heading in ("Vg (V),Cp (pF)", "VG (V),CP (PF)"):
        path = written(tmp_path, f"{heading}\n{lines}")
        found.append(gfetlab.analyze(path)["devices"][0]["values"])
    assert found[0] == found[1] and 1e-11 <= found[0]["whole_capacitance"]["value"] <= 1.6e-11
