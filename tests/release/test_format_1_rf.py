"""Runs of the three RF steps as the first release wrote them, each stopped before its last point.

Never write them again. Every later release must open them, resume them and replay them.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import gfetlab

pytestmark = pytest.mark.usefixtures("no_figures")

# The points that each has, those that it needs, and the columns that a replay must give back.
RUNS = {
    "sparameters": (2, 3, ["Id (A)", "fT (Hz)", "fmax (Hz)"]),
    "resonance": (4, 5, ["Id (A)", "f0 (Hz)", "Q"]),
    "rf-noise": (2, 3, ["Id (A)", "Noise figure (dB)"]),
}


def copy(kind, folder):
    return shutil.copytree(Path(__file__).parent / "format-1-rf" / kind, folder / "run")


def analysed(kind, folder):
    (device,) = gfetlab.analyze(copy(kind, folder))["devices"]
    return device


def rows(run, kind):
    (path,) = run.glob(f"*/*-{kind}.csv")
    return pd.read_csv(path, comment="#")


def within(value, error):
    """The release's value and its stated error, which leaves room for a better analysis."""
    return pytest.approx(value, rel=0, abs=2 * error)


def test_sparameters_give_the_released_cutoffs(tmp_path):
    found = analysed("sparameters", tmp_path)["rf"]
    assert (found["de_embedding"], found["frequencies"]) == ("open-short", 41)
    assert [(point["ft"], point["fmax"]) for point in found["points"]] == [
        (within(2.490e9, 1.6e7), within(3.623e9, 1.4e7)),
        (within(3.149e9, 2.2e7), within(4.919e9, 2.1e7)),
    ]


def test_resonances_give_the_released_lines_and_drum(tmp_path):
    found = analysed("resonance", tmp_path)
    assert [(point["frequency"], point["q"]) for point in found["resonance"]["points"]] == [
        (within(54.163e6, 2.0e4), within(40.3, 1.1)),
        (within(59.221e6, 2.0e4), within(39.0, 1.0)),
        (within(67.886e6, 2.6e4), within(37.9, 1.0)),
        (within(78.389e6, 2.4e4), within(39.2, 0.9)),
    ]
    # Their stated errors are the fit's alone, and smaller than a change of the model would be.
    assert found["parameters"]["mass_ratio"]["value"] == pytest.approx(6.535, rel=0.01)
    assert found["parameters"]["strain"]["value"] == pytest.approx(7.713e-4, rel=0.01)


def test_rf_noise_gives_the_released_levels(tmp_path):
    found = analysed("rf-noise", tmp_path)["rf_noise"]
    assert found["flicker_amplitude"] == within(7.80e-8, 3.9e-9)
    assert found["white"] == within(8.05e-24, 6.2e-25)
    assert found["brownian_peak"] == within(7.00e-24, 4.4e-25)
    assert found["noise_figure_dB"] == within(46.96, 0.33)
    assert found["loss_dB"] == pytest.approx(43.76, abs=0.5)


@pytest.mark.parametrize("kind", RUNS)
def test_it_resumes_and_then_replays(kind, tmp_path):
    run, (done, points, columns) = copy(kind, tmp_path), RUNS[kind]
    found = gfetlab.status(run)
    assert (found.status, found.points_done, found.points) == ("aborted", done, points)
    tables = {path: path.read_bytes() for path in run.glob("*/*.csv")}
    arrays = {path: path.read_bytes() for path in run.glob("*/*/*")}

    found = gfetlab.status(gfetlab.resume(run))
    assert (found.status, found.points_done) == ("complete", points)
    assert all(path.read_bytes().startswith(content) for path, content in tables.items())
    assert all(path.read_bytes() == content for path, content in arrays.items())

    again = gfetlab.replay(run, tmp_path / "again")
    assert gfetlab.status(again).points_done == points
    for column in columns:
        old, new = (rows(each, kind)[column].tolist() for each in (run, again))
        tolerance = {"Id (A)": 1e-6, "f0 (Hz)": 1e-3, "Q": 0.05}.get(column, 0.015)
        assert new == pytest.approx(old, rel=tolerance, abs=0, nan_ok=True), column
