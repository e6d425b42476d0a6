"""A run folder as the first release wrote it: a simulated wafer, stopped on its second device.

Never write it again. Every later release must open it, resume it and replay it.
"""

import json
import shutil
from pathlib import Path

import pytest
from bench_helpers import rows

import gfetlab

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "run")


def test_it_opens_whole(run):
    first, second = gfetlab.analyze(run)["devices"]
    assert [(each["name"], each["points"]) for each in (first, second)] == [("A1", 15), ("B/1", 4)]
    stored = [*rows(run / "A1/02-noise.csv")["Noise"], *rows(run / "A1/03-noise.csv")["Noise"]]
    # Worked out again from the spectra, with better slopes than the rows had.
    assert [p["level"] for p in first["noise"]["points"]] == pytest.approx(stored, rel=0.03, abs=0)
    assert first["parameters"]["mobility"]["value"] == pytest.approx(0.393, rel=0.02)
    assert gfetlab.status(run).status == "aborted"


def test_it_resumes_and_then_replays(run, tmp_path):
    before = {path: path.read_bytes() for path in run.glob("*/*.csv")}
    found = gfetlab.status(gfetlab.resume(run))
    assert (found.status, found.points_done) == ("complete", 30)
    assert all(path.read_bytes().startswith(content) for path, content in before.items())
    again = gfetlab.replay(run, tmp_path / "again")
    old, new = (rows(each / "A1/02-noise.csv")["Noise"].tolist() for each in (run, again))
    assert new == pytest.approx(old, rel=2e-5, abs=0)


def test_a_newer_format_says_so(run):
    info = json.loads((run / "run.json").read_text())
    (run / "run.json").write_text(json.dumps(info | {"format_version": 99}))
    with pytest.raises(gfetlab.InputError, match="newer gfetlab"):
        gfetlab.analyze(run)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("run.json", "damaged"), ("events.jsonl", "damaged"), ("journal/00001-02.jsonl", "line 6")],
)
def test_damage_is_named(run, name, cause):
    lines = (run / name).read_text().splitlines() if (run / name).exists() else []
    (run / name).write_text("\n".join([*lines[:21], "garbage", *lines[21:], ""]))
    with pytest.raises(gfetlab.InputError, match=f"{Path(name).name}.*{cause}"):
        gfetlab.analyze(run)


def test_a_damaged_spectrum_costs_only_itself(run):
    (run / "A1/02-noise/000001.h5").write_bytes(b"not HDF5")
    first = gfetlab.analyze(run)["devices"][0]
    assert "missing spectra" in [warning["topic"] for warning in first["warnings"]]
    assert first["parameters"]["trap_density"]["value"] > 0


@pytest.mark.parametrize(("cut", "points"), [(1, 15), (30, 14)])
def test_without_the_journal_a_last_line_counts_if_it_is_whole(run, cut, points):
    shutil.rmtree(run / "journal")
    path = run / "A1/02-noise.csv"
    path.write_bytes(path.read_bytes()[:-cut])
    assert gfetlab.status(run).points_done == points + 4
