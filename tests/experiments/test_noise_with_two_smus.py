"""A time step's readings give the device's 1/f noise."""

import numpy as np
import pytest
from bench_helpers import TRANSFER, bench_table, files
from made_up import pink

import gfetlab
from gfetlab.analysis.noise.records import RecordBias, TimeRecord, analyse_noise
from gfetlab.app.plot import gallery_of

GATES = [-0.3, -0.1, 0.0, 0.2, 0.3, 0.5]


def test_the_levels_are_the_cards_and_enter_the_noise_fit(tmp_path, no_figures):
    bench = {key: bench_table(seed=1)[key] for key in ("gate", "drain", "simulation")}
    held = {"procedure": "time", "vgs": GATES, "vds": 0.05, "duration": 40, "interval": 0.05}
    steps = [TRANSFER | {"vgs": "-0.4:0.6:0.05", "vds": 0.05}, held]
    run = gfetlab.run(*files(tmp_path, steps, bench))
    (device,) = gfetlab.analyze(run)["devices"]
    truth = gfetlab.evaluate_model("sg2018-L23", GATES, 0.05)["noise"]
    levels, errors = np.array([(p["level"], p["error"]) for p in device["noise"]["points"]]).T
    assert np.abs((levels - truth) / errors).max() < 3 and np.median(errors / truth) < 0.3
    assert {"trap_density", "hooge", "noise_level"} <= device["values"].keys()
    listed = gfetlab.list_figures(run)
    assert {"noise", "noise-residual", "record-spectrum", "spectra"} <= listed.keys()
    for vgs in (-0.3, 0.5):
        (chart,) = gallery_of([run], vgs=vgs).required("spectrum").charts
        assert f"Vgs {1e3 * vgs:.0f} mV" in chart.note


@pytest.mark.parametrize(("exponent", "white"), [(1, 0), (1, 5e-5), (0.9, 5e-5), (1.2, 5e-5)])
def test_the_errors_cover_aliases_and_the_meters_white_noise(exponent, white):
    """A reading every 50 ms is the mean over 20 ms."""
    time, pulls = np.arange(2400) / 20, []
    for seed in range(30):
        readings = pink(24_000, 200, 1e-9, exponent, seed).reshape(-1, 10)[:, :4].mean(axis=1)
        readings += 1 + np.random.default_rng([seed, 1]).normal(0, white, time.size)
        record = TimeRecord(time, readings, "A", RecordBias())
        found = analyse_noise(record, None, lambda frequency: np.sinc(0.02 * frequency) ** 2)
        truth = 1e-9 * np.mean(np.linspace(*found.band) ** (1 - exponent))
        pulls.append((found.level - truth) / found.error)
    assert np.mean(np.abs(pulls) < 2) >= 0.85 and np.std(pulls) > 0.5
