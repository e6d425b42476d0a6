"""Doses in other programs' files: with slow binding, with a broken sweep, and with no clock."""

import numpy as np
import pandas as pd
import pytest
from made_up import GATE, amps
from sensor_campaign import binding_record

import gfetlab
from gfetlab.blocks import Rows
from gfetlab.experiments.summary import Summary
from gfetlab.results.estimate import Estimate
from gfetlab.results.quantity import Quantity
from gfetlab.setup.device import Device
from gfetlab.study.overview import overview_tables


def sweep(dirac, seed, gate=GATE):
    noise = 1 + 5e-4 * np.random.default_rng(seed).normal(size=gate.size)
    return amps(gate, dirac=dirac) * noise


def saved(folder, name, columns):
    pd.DataFrame(columns).to_csv(path := folder / f"{name}.csv", index=False)
    return path


def test_a_slow_sensor_gives_its_rates_and_no_warning_about_its_spectrum():
    time, volts, marks = binding_record(np.random.default_rng(1), 1e-8, 1 / 150)
    frame = pd.DataFrame({"Time (s)": time, "Id (A)": 1e-5 * (1 + volts)})
    (device,) = gfetlab.analyze(frame, mark=[(m.time, str(m.dose)) for m in marks])["devices"]
    truth = {"half_dose": 1e-8, "kon": 1e8 / 150, "koff": 1 / 150, "dissociation_constant": 1e-8}
    for key, true in truth.items():
        found = device["values"][key]
        assert abs(found["value"] - true) < 3 * found["error"] < 0.5 * true
    assert device["warnings"] == []


def test_files_without_a_clock_give_shifts_less_the_control_and_a_dose_response(tmp_path):
    doses, paths = np.array([0, 1, 3, 10, 30, 100]), []
    bound, drift = 0.06 * doses / (10 + doses), 0.005 * np.arange(6)
    for n in range(6):
        currents = {"Id A (A)": 0.2 + drift[n] + bound[n], "Id B (A)": 0.17 + drift[n]}
        columns = {name: sweep(dirac, [n, len(paths)]) for name, dirac in currents.items()}
        paths.append(saved(tmp_path, f"dose{n}", {"Vgs (V)": GATE} | columns))
    options = {"doses": [f"{dose}nM" for dose in doses], "control": "B", "model": "two-carrier"}
    found = gfetlab.analyze(*paths, report=tmp_path / "report.html", **options)["tracking"]
    (response,) = found["devices"]["A"]
    for shift, true in zip(response["shifts"], np.diff(bound), strict=True):
        assert abs(shift["value"] - true) < 2 * shift["error"] < 0.012
    assert response["dose_response"]["responses"] == pytest.approx(bound[1:], abs=3e-3)
    assert found["marks"][0]["time"] is None and "no correction for drift" in found["notes"][0]


def test_a_sweep_that_was_broken_off_takes_no_value_from_beyond_the_mark(tmp_path):
    paths = []
    for n, gates in enumerate([[GATE] * 6 + [GATE[:8]], [GATE] * 6]):
        columns = {"Time (s)": np.arange(sum(map(len, gates))), "Vgs (V)": np.hstack(gates)}
        for device in (1, 2):
            currents = (sweep(0.2 - 0.025 * n, [n, device, k], g) for k, g in enumerate(gates))
            columns[f"Id{device} (A)"] = np.hstack(list(currents))
        paths.append(saved(tmp_path, f"part{n}", columns))
    (mean,) = gfetlab.analyze(*paths, in_a_row=True, model="two-carrier")["tracking"]["mean"]
    assert mean["shifts"][0]["value"] == pytest.approx(-0.025, abs=2e-3)
    assert mean["shifts"][0]["response"]


def test_a_control_does_not_enter_the_median_of_the_sensors():
    shift = Quantity("shift_1", "Shift", "V", ("mV", 1e3))
    summaries = [
        Summary(Device(name=name, control=not volts), "ok", values={shift: Estimate(volts, 1e-4)})
        for name, volts in (("A", 4e-3), ("B", 0.0))
    ]
    tables = [each for each in overview_tables(summaries) if isinstance(each, Rows) and each.rows]
    assert float(tables[0].rows[0][1]) == 4 and "without the controls" in tables[0].headings[0]
