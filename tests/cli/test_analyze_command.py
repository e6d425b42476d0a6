"""`gfetlab analyze`, from the arguments to what is printed and written."""

import json

import numpy as np
import pytest
from made_up import GATE, amps, pink, rows, written

import gfetlab
from gfetlab.cli.main import main

SIZES = ["--width", "40um", "--length", "20um", "--gate-capacitance", "15nF/cm2"]


@pytest.fixture
def analyze(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as end:
            main(["analyze", *map(str, arguments)])
        printed = capsys.readouterr()
        assert end.value.code == status, printed.err
        return printed.err if status else printed.out

    return run


@pytest.fixture
def transfer(tmp_path):
    return written(tmp_path, "Vg,Id\n" + rows(GATE, amps(vds=0.01)))


def test_it_says_what_it_understood_and_what_is_lacking(analyze, transfer):
    printed = analyze(transfer)
    for words in (
        'gate voltage in "Vg"',
        "--vds",
        "--gate-capacitance",
        "data: ok",
        "200.00 ± 0.34",
    ):
        assert words in printed
    (device,) = json.loads(analyze(transfer, "--json"))["devices"]
    (sweep,) = device["sweeps"]
    assert (sweep["vds"], sweep["rms_error"] < 0.01) == (None, True)
    assert device["parameters"]["mobility"]["value"] is None
    assert device["parameters"]["mobility"]["reason"]


def test_the_saved_card_gives_the_file_back(analyze, tmp_path):
    # A thick oxide, beside which the quantum capacitance does not count.
    transfer = written(tmp_path, "Vg,Id\n" + rows(100 * GATE, amps(vds=0.01)))
    card = tmp_path / "card.toml"
    assert "width" in analyze(transfer, "--save-card", card, status=2)
    options = [*SIZES, "--vds", "10mV", "--model", "two-carrier", "--save-card", card]
    (device,) = json.loads(analyze(transfer, "--json", *options))["devices"]
    # The made-up device has 3000 ohm in half a square at the density that 15 V induces.
    mobility = 0.5 / (3000 * 1.5e-4 * 15)
    assert device["parameters"]["mobility"]["value"] == pytest.approx(mobility, rel=0.02)
    assert device["parameters"]["contact_resistance"]["value"] == pytest.approx(300, rel=0.03)
    modelled = gfetlab.evaluate_model(card, vgs=100 * GATE, vds=0.01)
    assert np.ravel(modelled["id_A"]) == pytest.approx(amps(vds=0.01), rel=0.005)
    assert "exists" in analyze(transfer, *options, status=2)


def test_lengths_give_the_contact_resistance(analyze, tmp_path):
    lengths = np.array([5, 10, 20, 40])
    channel = 0.01 / amps(vds=0.01) - 300
    currents = [0.01 / (300 + channel * length / 20) for length in lengths]
    path = written(tmp_path, "Vds=10mV\nVg,a,b,c,d\n" + rows(GATE, *currents))
    arguments = [path, "--model", "two-carrier", "--length"]
    found = json.loads(analyze(*arguments, "5um,10um,20um,40um", "--json"))["transfer_length"]
    assert found["parameters"]["contact_resistance"]["value"] == pytest.approx(300, rel=0.01)
    assert "2 values for 4 devices" in analyze(*arguments, "5um,10um", status=2)


def test_the_report_keeps_names_as_text(analyze, tmp_path):
    names = "Vg,Id <script>x</script>,Id [/red] $\\bad{$\n"
    array = written(tmp_path, names + rows(GATE, amps(), 1e-12 + 0 * GATE))
    np.save(record := tmp_path / "noise.npy", 1e-5 + pink(3000, 100, 1e-18))
    report = tmp_path / "report.html"
    printed = analyze(array, record, "--sample-rate", "100Hz", "--report", report)
    assert "<script>x</script>: ok" in printed
    page = report.read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    for title in ("All devices", "Transfer curves", "Noise"):
        assert f'<img alt="{title}' in page


def test_several_processes_give_what_one_does(tmp_path):
    path = written(tmp_path, "Vg,a,b\n" + rows(GATE, amps(), amps(dirac=0.3)))
    one, two = (gfetlab.analyze(path, model="two-carrier", jobs=jobs) for jobs in (1, 2))
    assert [device["name"] for device in two["devices"]] == ["a", "b"]
    for first, second in zip(one["devices"], two["devices"], strict=True):
        assert first["sweeps"][0] == pytest.approx(second["sweeps"][0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--vds", "0"], "vds: it must not be zero"),
        (["--vds", "5 um"], "wrong unit"),
        (["--width", "40"], "width"),
        (["--band", "40", "10"], "lower frequency first"),
        (["--model", "two-carier"], "Did you mean 'two-carrier'"),
        (["--jobs", "0"], "--jobs must be from 1"),
        (["--resonance"], "--columns f,re,im"),
        (["--open", "open.s2p"], "need a Touchstone file"),
        (["--report", "data.csv"], ".html"),
        (["--report", "nowhere/report.html"], "no folder"),
        (["missing.csv"], "Cannot read missing.csv"),
    ],
)
def test_bad_input_names_its_cause(analyze, transfer, arguments, cause):
    assert cause in analyze(transfer, *arguments, status=2)
