"""Other programs replace, cut, edit and delete a run's files while it writes them."""

import shutil
import sys
import time

import pytest
from bench_helpers import TRANSFER, bench_table, files, rows

import gfetlab
from gfetlab.basics.clock import WallClock
from gfetlab.storage.marks import bench_time, publish_clock

pytestmark = [pytest.mark.bench, pytest.mark.usefixtures("no_figures")]
HOLD = {"procedure": "time", "vgs": 0.1, "vds": 0.04, "duration": 180, "interval": 10}
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows protects a file that is open")


def smus():
    return {key: bench_table()[key] for key in ("gate", "drain", "simulation")}


def replace_by_a_copy(path):
    shutil.copy(path, path.with_suffix(".tmp")).replace(path)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:200])


def edit(path):
    path.write_bytes(path.read_bytes().replace(b",0.04,", b",0.05,"))


def delete(path):
    path.unlink()


def run_with(tmp_path, step, meddle, pattern):
    def after_the_first_point(point):
        if point.done == 1:
            meddle(next((tmp_path / "run").glob(pattern)))

    controls = gfetlab.Controls(on_point=after_the_first_point)
    return gfetlab.run(*files(tmp_path, [step], smus()), controls=controls)


@pytest.mark.parametrize("meddle", [replace_by_a_copy, cut_short, edit, delete])
def test_readings_are_written_again_from_the_journal(tmp_path, meddle):
    run = run_with(tmp_path, HOLD, meddle, "A1/01-time/readings.csv")
    found = gfetlab.load(run).readings()
    assert found["Reading"].tolist() == list(range(18)) and set(found["Vds set (V)"]) == {0.04}
    assert (run / "A1/01-time/readings.edited-1.csv").exists() == (meddle is edit)
    assert ("had been edited" in str(gfetlab.status(run).events)) == (meddle is edit)


def test_a_report_brings_back_readings_that_were_deleted_after_the_run(tmp_path):
    run = gfetlab.run(*files(tmp_path, [HOLD], smus()))
    before = (path := run / "A1/01-time/readings.csv").read_bytes()
    path.unlink()
    gfetlab.write_report(run)
    assert path.read_bytes() == before


@posix
@pytest.mark.parametrize("meddle", [replace_by_a_copy, delete])
def test_a_journal_that_is_lost_in_mid_run_is_put_back(tmp_path, meddle):
    run = run_with(tmp_path, TRANSFER, meddle, "journal/*.jsonl")
    assert "was written again" in gfetlab.status(run).events[0].text
    again = gfetlab.replay(run, tmp_path / "again")
    assert rows(again / "A1/01-transfer.csv")["Point"].tolist() == list(range(9))


def test_the_time_of_a_mark_does_not_follow_the_time_of_day(tmp_path, monkeypatch):
    (tmp_path / "journal").mkdir()
    publish_clock(tmp_path, clock := WallClock(start=100.0))
    monkeypatch.setattr(time, "time", lambda: 0.0)
    assert 100 <= bench_time(tmp_path) <= clock.now()


def test_a_mark_long_after_the_run_is_refused(tmp_path):
    run = gfetlab.run(*files(tmp_path, [HOLD], smus()))
    with pytest.raises(gfetlab.InputError, match="after the run's last reading"):
        gfetlab.mark(run, "dose", at="1e9 h")
