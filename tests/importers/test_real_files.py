"""Other laboratories' files give the answers that come with them."""

import numpy as np
import pytest

import gfetlab
from gfetlab.analysis.rf.gains import Gains
from gfetlab.setup.options import Options
from gfetlab.storage.touchstone import read_touchstone
from gfetlab.study.files import FileSource
from gfetlab.tables.formats import read_tables


def devices(folder, name, **options):
    (path,) = folder.glob(f"*/{name}")
    return gfetlab.analyze(path, **options)["devices"]


@pytest.mark.parametrize(
    ("name", "options", "status", "vds", "dirac_points", "step"),
    [
        ("hbn-transfer.csv", {}, "ok", 0.1, {"up": 0, "down": -0.05}, 0.05),
        ("hbn-hysteresis.csv", {}, "ok", 0.1, {"up": 0.05, "down": 0.85}, 0.05),
        ("hbn-breakdown.csv", {}, "damaged", 0.1, {"up": 1.0}, 0.1),
        ("leaky-gate.csv", {}, "leaky", 0.2, {"up": 0.51, "down": 0.49}, 0.01),
        ("b1500*.csv", {}, "ok", 0.05, {"up": 12}, 1),
        ("keithley4200.xls", {}, "ok", 0.2, {"up": -2}, 1),
        ("quick-iv-aborted.csv", {}, "ok", 0.01, {"up": 0.26, "down": 0.32}, 0.02),
        ("no-header-resistance.dat", {"columns": "vgs,r"}, "ok", None, {"down": 2}, 0.5),
        ("spreadsheet-decimal-comma.csv", {}, "ok", None, {"up": 0.44}, 0.02),
    ],
)
def test_transfer_curves(shared_data, name, options, status, vds, dirac_points, step):
    (device,) = devices(shared_data, name, **options)
    assert device["status"] == status
    assert [(s["direction"], s["vds"]) for s in device["sweeps"]] == [
        (d, vds) for d in dirac_points
    ]
    found = {sweep["direction"]: sweep["dirac_point"] for sweep in device["sweeps"]}
    assert found == pytest.approx(dirac_points, abs=step)
    assert all(sweep["rms_error"] > 0 for sweep in device["sweeps"])


def test_arrays(shared_data):
    twelve = devices(shared_data, "array-12.txt", model="two-carrier")
    assert [device["name"] for device in twelve] == [f"{r}{c}" for r in "AB" for c in range(1, 7)]
    for (sweep,) in (device["sweeps"] for device in twelve):
        assert (sweep["vds"], sweep["dirac_point"]) == (0.05, pytest.approx(0.51, abs=0.02))
    for vds in (None, 0.1):
        four = devices(shared_data, "array-dead-channel.csv", vds=vds, model="two-carrier")
        assert [device["status"] for device in four] == ["ok", "ok", "open", "ok"]
        found = [s["dirac_point"] for d in four if d["status"] == "ok" for s in d["sweeps"]]
        assert found == pytest.approx([0.30, 0.34, 0.32, 0.36, 0.36, 0.40], abs=0.02)


def test_a_file_without_names_is_ambiguous(shared_data):
    with pytest.raises(gfetlab.InputError, match=r"ambiguous.*--columns vgs,r"):
        devices(shared_data, "no-header-resistance.dat")


def test_an_output_curve(shared_data):
    (device,) = devices(shared_data, "hbn-output.csv")
    assert [s["resistance"] for s in device["output_sweeps"]] == [pytest.approx(14790, rel=2e-3)]


@pytest.mark.parametrize("band", [None, (0.05, 2)])
def test_an_uneven_record(shared_data, band):
    (device,) = devices(shared_data, "hbn-current-record.csv", band=band)
    assert device["noise"]["band"] == [0.05, 2]
    assert device["noise"]["level"] == pytest.approx(2e-8, rel=0.05)
    assert device["noise"]["exponent"] == pytest.approx(1.05, abs=0.07)
    said = gfetlab.analyze(shared_data / "measured" / "hbn-current-record.csv", band=band)["files"]
    assert "levels off at its top" in str(said)


def test_waveform_files(shared_data):
    seven = devices(shared_data, "seven-channels.tdms")
    records = [(d["record"]["samples"], d["record"]["sample_rate"]) for d in seven]
    assert records == [(2000, pytest.approx(50e3))] * 7
    time, first, _ = read_tables(shared_data / "measured/decimal-comma.lvm")[1][0].columns
    assert time.values == pytest.approx(3.90625e-5 * np.arange(10))
    assert first.values[0] == 0.914018


def test_de_embedding(shared_data):
    folder = shared_data / "measured"
    options = Options(open=folder / "hbt-open.s2p", short=folder / "hbt-short.s2p")
    (device,) = FileSource([folder / "hbt-raw.s2p"], options).results(0)
    theirs = read_touchstone(folder / "hbt-deembedded.s2p")
    assert np.abs(device.finding(Gains).network.s - theirs.s).max() < 2e-4
    assert device.value("ft").value == pytest.approx(347e9, rel=0.03)


@pytest.mark.parametrize(
    ("name", "columns", "frequency", "q"),
    [
        ("resonator-transmission.txt", "f,re,im", 3.987848e9, 7454),
        ("resonator-notch.txt", "f:GHz,re,im", 6.07225567e9, 56020),
    ],
)
def test_resonances(shared_data, name, columns, frequency, q):
    (device,) = devices(shared_data, name, columns=columns, resonance=True)
    assert device["resonance"]["frequency"] == pytest.approx(frequency, rel=0.02 / q)
    assert device["resonance"]["q"] == pytest.approx(q, rel=0.02)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("measured/wincal.S2P", "-0.185189+0.176741j"),
        ("measured/version2.ts", "-3.2862+1.39491j"),
        ("layouts/indented-option-line.s2p", "-40 dB at 178°"),
    ],
)
def test_touchstone_files(shared_data, name, first):
    assert first in gfetlab.analyze(shared_data / name)["files"][0]["understood"][0]
