"""Files that invite a confident wrong answer. All numbers are from formulas that are not ours."""

import os
import re

import numpy as np
import pandas as pd
import pytest
from made_up import GATE, LOOP, PEAK, amps, ohms, pink, rows, sweeps, written

import gfetlab
from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.current.verdict import Evidence, status_of
from gfetlab.errors import InputError

UP = ("up", 0.1, 0.2, PEAK)
HEAD = "# Vds = 0.1 V\nVg (V),Id (A)\n"


def device(folder, text, name="data.csv", **options):
    (found,) = gfetlab.analyze(written(folder, text, name), **options)["devices"]
    return found


def damaged(rng, kind, current):
    place, current = int(rng.integers(4, current.size - 6)), current.copy()
    match kind:
        case "dip":
            current[place : place + rng.integers(1, 4)] *= rng.uniform(0.1, 0.8)
        case "drop":
            current[place:] *= rng.uniform(0.02, 0.7)
        case "dead":
            current = rng.normal(rng.normal(0, 1e-9), 1e-9, current.size)
        case "rounding":
            current = np.array([float(f"{each:.{2 + place % 2}g}") for each in current])
        case "scale":
            current *= 1e6
    return current


@pytest.mark.parametrize("kind", ["none", "dip", "drop", "dead", "rounding", "scale"])
def test_a_dirac_point_is_right_within_its_error_or_withheld_with_a_reason(tmp_path, kind):
    rng, scores, count = np.random.default_rng(sum(map(ord, kind))), [], 16
    gate, columns, truths = np.linspace(-0.6, 1.0, 81), [], []
    for _ in range(count):
        dirac, width, skew = rng.uniform([-0.1, 0.06, -0.15], [0.5, 0.25, 0.15])
        density = np.hypot(gate - dirac, width) + skew * (gate - dirac)
        current = 0.1 / (rng.uniform(100, 600) + rng.uniform(1e3, 5e3) * width / density)
        current *= 1 + 10 ** rng.uniform(-4, -2.4) * rng.normal(size=gate.size)
        columns.append(damaged(rng, kind, current))
        truths.append(dirac - width * skew / np.sqrt(1 - skew**2))
    paths = [
        written(tmp_path, "# Vds = 0.1 V\nVg,Id\n" + rows(gate, current), f"{n}.csv")
        for n, current in enumerate(columns)
    ]
    for found, truth in zip(gfetlab.analyze(*paths)["devices"], truths, strict=True):
        (sweep,) = found["sweeps"]
        if sweep["dirac_point"] is None:
            assert found["status"] != "ok" or found["warnings"]
        else:
            scores.append((sweep["dirac_point"] - truth) / sweep["dirac_point_error"])
        assert (found["status"] == "open") == (kind == "dead")
        if kind == "scale":
            assert found["parameters"]["contact_resistance"]["value"] is None
    least = {"dead": 0, "drop": 2, "dip": 0.75 * count}.get(kind, count)
    assert len(scores) >= least and all(abs(each) < 4 for each in scores)


def test_a_read_back_drain_voltage_does_not_hide_hysteresis(tmp_path):
    vds, dirac = np.repeat([0.1, 0.0999999], GATE.size), np.repeat([0.2, 0.28], GATE.size)
    found = device(tmp_path, "Vg,Vd,Id\n" + rows(LOOP, vds, amps(LOOP, vds, dirac)))
    assert found["hysteresis"] == pytest.approx(0.08, abs=2e-3)


def test_rounded_times_and_an_impossible_scale_leave_the_level(tmp_path):
    current = 14 * (1 + pink(4000, 1.0, 1e-6))
    time = [f"{each:.2e}" for each in range(4000)]
    found = gfetlab.analyze(written(tmp_path, "Time,Id\n" + rows(time, current)))
    record, noise = (found["devices"][0][key] for key in ("record", "noise"))
    assert record["unit"] is None and "scale" in str(found["files"][0]["warnings"])
    assert record["sample_rate"] == pytest.approx(1, rel=0.01)
    assert noise["level"] == pytest.approx(1e-6, abs=3 * noise["level_error"])


def test_a_transistor_with_a_gap_is_neither_leaky_nor_fitted(tmp_path):
    rng, gate = np.random.default_rng(1), np.linspace(-1, 3, 81)
    current = 1e-5 * np.log1p(np.exp(10 * (gate - 1))) ** 2 / 100 + rng.normal(0, 1e-10, 81)
    found = device(
        tmp_path, "# Vds = 1 V\nVg,Id,Ig\n" + rows(gate, current, rng.normal(0, 1e-10, 81))
    )
    assert found["status"] == "not-graphene"
    assert all(each["value"] is None for each in found["parameters"].values())


def test_a_curve_that_no_model_describes_gets_no_parameters(tmp_path):
    gate = np.linspace(-1, 1, 101)
    found = device(tmp_path, HEAD + rows(gate, 1e-5 * (2 + abs(gate) + 0.8 * np.sin(9 * gate))))
    assert found["status"] == "no-model" and found["parameters"]["flat_band"]["value"] is None


def test_a_repeated_frequency_is_read_with_a_warning(tmp_path):
    frequency = np.r_[np.linspace(0.1, 1, 10), np.linspace(1, 10, 10)]
    text = "# GHz S RI R 50\n" + rows(frequency, 0.5, 0, separator=" ")
    found = gfetlab.analyze(written(tmp_path, text, "a.s1p"), resonance=True)["files"][0]
    assert "19 frequencies" in found["format"] and "1 GHz comes twice" in found["warnings"][0]


TIME, FREQUENCY = 0.1 * np.arange(400), 250.0 * np.arange(100)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        (rows("", FREQUENCY, -95 - FREQUENCY / 1e4, separator="\t"), "_,f,psd:dBV/rtHz"),
        (rows(FREQUENCY + 1, 4e-18 / (FREQUENCY + 1)), "f,psd"),
        (rows(np.arange(1, 32), 0.3 * np.arange(31), GATE, amps()), "_,t,vgs,id"),
        (rows(amps(), 0.1, GATE), "id,vds,vgs"),
        (rows(GATE, GATE / 750), "vds,id"),
        (rows(TIME, 1e-5 * (1 + pink(400, 10, 1e-7))), "t,id"),
        (rows(GATE, 1e6 * amps(), 2e6 * amps()), "vgs,id:uA..."),
    ],
    ids=lambda each: each if len(each) < 20 else "",
)
def test_a_hint_is_worked_out_from_the_numbers_and_works(tmp_path, text, hint):
    with pytest.raises(InputError, match=f"--columns {re.escape(hint)}[.,]"):
        gfetlab.analyze(path := written(tmp_path, text))
    assert {each["status"] for each in gfetlab.analyze(path, columns=hint)["devices"]} == {"ok"}


def test_numbers_that_leave_no_doubt_are_read(tmp_path):
    path = written(tmp_path, rows(GATE, 1e-10 * GATE, 0.1, amps()))
    assert sweeps(path) == {"data": [UP]}
    assert "--columns vgs,ig,vds,id" in gfetlab.analyze(path)["files"][0]["understood"][0]


@pytest.mark.parametrize("edit", [lambda row: row, lambda row: row[::-1], lambda row: [*row, "ok"]])
def test_a_header_of_several_rows_as_pandas_writes_it(tmp_path, edit):
    gates, drain = [-0.4, 0.0, 0.4], np.linspace(0, 0.5, 11)
    columns = pd.MultiIndex.from_product([["ID"], gates], names=[None, "VG"])
    table = pd.DataFrame(amps(np.array(gates), drain[:, None]), pd.Index(drain, name="VD"), columns)
    text = "".join(",".join(edit(row.split(","))) + "\n" for row in table.to_csv().splitlines())
    found = sorted(device(tmp_path, text)["output_sweeps"], key=lambda each: each["vgs"])
    assert [each["vgs"] for each in found] == gates
    assert [each["resistance"] for each in found] == pytest.approx(ohms(np.array(gates)), rel=1e-3)


@pytest.mark.parametrize("more", [(), (0.1 + 0 * GATE,)])
def test_a_table_on_its_side(tmp_path, more):
    text = rows(*np.transpose([GATE, amps(), *more]), separator=" ")
    assert sweeps(written(tmp_path, text), "vgs,id" + ",vds" * len(more), vds=0.1) == {"data": [UP]}


@pytest.mark.parametrize("names", ["Id (uA),Id (A)", "Id (uA),Id"])
def test_one_current_in_two_units_is_one_device(tmp_path, names):
    text = f"# Vds = 0.1 V\nVg,{names}\n" + rows(GATE, (1e6 * amps()).round(2), amps())
    assert sweeps(written(tmp_path, text)) == {"data": [UP]}


def test_kickstart(tmp_path):
    drain, kinds = (
        np.linspace(2, 20, 19),
        ("Time (s)", "Voltage (V)", "Current (A)", "Resistance (Ω)"),
    )
    head = ",".join(["Index", *(f"SMU-1 {kind}" for kind in kinds)])
    text = head + "\n" + rows(np.arange(1, 20), 0.3 * np.arange(19), drain, drain / 860, 860)
    assert device(tmp_path, text)["output_sweeps"][0]["resistance"] == pytest.approx(860, rel=1e-3)


def test_a_b1500_test_that_steps_the_drain_without_a_column(tmp_path):
    text = (
        "SetupTitle, Id-Vg\nApplicationTest, Id-Vg, Public\n"
        "TestParameter, Name, VgStart, VgStop, VgStep, VdStart, VdStop, VdStep\n"
        "TestParameter, Value, -0.4, 0.8, 0.04, 0.05, 0.1, 0.05\nDataName, Vgate, Idrain\n"
    )
    for vds in (0.05, 0.1):
        text += rows(GATE, amps(vds=vds), separator=", ", start="DataValue, ")
    assert sweeps(written(tmp_path, text)) == {"data": [("up", 0.05, 0.2, PEAK), UP]}


def test_too_many_devices_are_refused_before_their_rows_are_read(tmp_path, monkeypatch):
    text = "Device,Vg,Id\n" + "".join(f"D{n},{v},1e-5\n" for n in range(11_000) for v in range(4))
    monkeypatch.setattr("gfetlab.importers.contents._read_table", None)
    with pytest.raises(InputError, match="limit of 10,000 devices"):
        sweeps(written(tmp_path, text))


def test_a_coarse_uneven_sweep_of_a_sharp_curve_is_not_damaged():
    rng = np.random.default_rng(17)
    for _ in range(1000):
        # The steps of a quick screen behind a filter.
        gate = np.cumsum(rng.uniform(0.017, 0.033, 29))
        dirac, width = rng.uniform([0.25, 0.03], [0.45, 0.08])
        current = 0.05 / (700 + 5500 * width / np.hypot(gate - dirac, width))
        curve = plain_curve("vgs", gate, np.full(1, 0.05), current, np.zeros(1))
        assert status_of(Evidence([curve])) == "ok"


@pytest.mark.skipif(os.name == "nt", reason="Windows has no /dev/fd")
def test_a_pipe_is_not_used_up_in_telling_its_format():
    out, into = os.pipe()
    with os.fdopen(out, "rb"):
        with os.fdopen(into, "w", encoding="utf-8") as pipe:
            pipe.write(HEAD + rows(GATE, amps()))
        (found,) = gfetlab.analyze(f"/dev/fd/{out}")["devices"]
    assert found["sweeps"][0]["dirac_point"] == pytest.approx(0.2, abs=2e-3)
