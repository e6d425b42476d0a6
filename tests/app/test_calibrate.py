import numpy as np
import pytest
from bench_helpers import NOISE, bench_table, files, rows, source, terminal_events

import gfetlab
from gfetlab.app.benches import load_bench
from gfetlab.storage.run_folder import RunFolder

pytestmark = pytest.mark.usefixtures("no_figures")


def assert_found(found, truth):
    for name, value in truth.items():
        assert abs(found.values[name][0] - value) < 3.5 * found.values[name][1], name
        assert found.values[name][1] < 0.25 * abs(value), name


def test_a_miswired_bench_is_named_and_its_new_file_measures_right(tmp_path):
    bench = bench_table(
        gain_error=0.07,
        ac_gain_error=-0.04,
        miswired=["reversed", "swapped-inputs"],
        gate={"filter": "none", "noise": 2e-7, "offset": -4e-4},
        drain={"series_resistance": 47, "noise": 2e-6, "offset": 5e-4},
        carry_over=0.004,
        mains=60,
        lines=[{"frequency": 24.6, "current": 1e-10}],
        converter_voltage_noise=8e-9,
        drift=0,
        gate_lag=0,
    )
    bench["simulation"]["terminal_log"] = str(tmp_path / "terminals.csv")
    asked = []
    controls = gfetlab.Controls(operator=asked.append)
    found = gfetlab.calibrate(bench, "1 kohm", tmp_path / "new.toml", controls=controls)
    assert found.values["dc.gain"][0] == pytest.approx(-1.07e4, rel=0.005)
    assert found.values["ac.gain"][0] == pytest.approx(-0.96e6, rel=0.005)
    truth = {"dc.gain": -1.07e4, "ac.gain": -0.96e6, "ac.high_pass": 0.102, "dc.low_pass": 0.102}
    truth |= {"drain.series_resistance": 47, "drain.filter": 1, "drain.noise": 2e-6}
    truth |= {"drain.offset": 5e-4, "gate.offset": -4e-4, "gate.noise": 2e-7, "carry_over": 0.004}
    assert_found(found, truth | {"voltage_noise": 8e-9})
    said = found.report.read_text(encoding="utf-8")
    for words in ("sign is reversed", "swapped", "filter is missing", "60 Hz", "24.", "quietest"):
        assert words in said
    moves = [event for event in terminal_events(tmp_path) if event[1] == "cables"]
    assert len(moves) == len(asked) == 3 and not any(on for *_, on in moves)

    recipe, _, run = files(tmp_path, [NOISE])
    found_rows = rows(gfetlab.run(recipe, found.bench, run) / "A1/01-noise.csv")
    true = gfetlab.evaluate_model("sg2018-L23", found_rows["Vgs (V)"] - 4e-4, found_rows["Vds (V)"])
    np.testing.assert_allclose(found_rows["Id (A)"], true["id_A"], rtol=0.006)
    assert RunFolder.open(run).info.bench.calibration == load_bench(found.bench).calibration
    again = gfetlab.calibrate(found.bench, 1000, tmp_path / "again.toml")
    assert {each.role for each in again.problems} == {"digitizer", "mains"}
    assert "swapped" not in str(again.problems)


def test_a_sound_bench_without_an_smu_has_no_problem(tmp_path):
    bench = bench_table(terminal_log=None, gate={"flicker_noise": 2e-6}, converter_noise=3e-12)
    bench["gate"], bench["drain"] = (source("ni-daq", 1, "unprotected", noise=1e-6) for _ in "gd")
    found = gfetlab.calibrate(bench, "2 kohm +- 0.2 %", tmp_path / "new.toml")
    assert found.problems == []
    truth = {"dc.gain": 1.001e4, "gate.filter": 1, "gate.flicker_noise": 2e-6, "floor": 3e-12}
    assert_found(found, truth | {"drain.noise": 1e-6})


@pytest.mark.parametrize(
    ("resistor", "error", "words"),
    [
        ("1 V", gfetlab.InputError, "ohm"),
        (0, gfetlab.InputError, "from 10 ohm"),
        ("10 kohm", gfetlab.GfetlabError, "but it is 100"),
    ],
)
def test_a_wrong_resistor_is_refused(tmp_path, resistor, error, words):
    bench = bench_table(card=None, resistor=1000.5, terminal_log=None)
    with pytest.raises(error, match=words):
        gfetlab.calibrate(bench, resistor, tmp_path / "new.toml")
    assert not list(tmp_path.iterdir())
