import json
import signal
import sys
import threading

import pytest
from bench_helpers import (
    NOISE,
    TRANSFER,
    audit,
    bench_table,
    command,
    files,
    rows,
    terminal_events,
    wait_until,
    write,
)
from kill_campaign import campaign

import gfetlab
from gfetlab.basics.interrupts import awake
from gfetlab.errors import Stopped

pytestmark = pytest.mark.usefixtures("no_figures")


def stopped_run(folder, steps=(TRANSFER,), after=3, **more):
    stop, arguments = threading.Event(), files(folder, list(steps), **more)
    controls = gfetlab.Controls(on_point=lambda p: p.done == after and stop.set(), stop=stop)
    with pytest.raises(Stopped):
        gfetlab.run(*arguments, controls=controls)
    return arguments


def as_if_killed(run):
    info = json.loads((run / "run.json").read_text())
    (run / "run.json").write_text(json.dumps(info | {"status": "running"}))


def test_kills_at_random_moments_lose_nothing(tmp_path):
    struck, left_on = campaign(tmp_path, kills=3, dies=3, seed=1)
    assert struck >= 2 and left_on >= 1


@pytest.mark.parametrize("cut", [1, 30, 250])
def test_torn_rows_are_made_whole_and_not_measured_again(tmp_path, cut):
    run = stopped_run(tmp_path, after=4)[2]
    path = run / "A1/01-transfer.csv"
    whole = path.read_bytes()
    path.write_bytes(whole[:-cut])
    with next((run / "journal").iterdir()).open("a") as journal:
        journal.write('{"point": 9, "rea')
    as_if_killed(run)
    assert gfetlab.status(run).status == "killed"
    gfetlab.resume(run)
    assert path.read_bytes().startswith(whole)
    found = rows(path)
    assert found["Point"].tolist() == list(range(9)) and found["Time (s)"].is_monotonic_increasing


def test_a_changed_recipe_is_refused_but_a_comment_is_no_change(tmp_path):
    recipe, _, run = stopped_run(tmp_path)
    original, moves = recipe.read_text(), terminal_events(tmp_path)
    recipe.write_text(original.replace("0.04", "0.05"))
    with pytest.raises(gfetlab.InputError, match=r"has changed .* step\[1\].vds"):
        gfetlab.resume(run)
    assert terminal_events(tmp_path) == moves
    recipe.write_text("# For the night.\n" + original.replace("0.04", '"40 mV"'))
    assert gfetlab.status(gfetlab.resume(run)).status == "complete"


def test_as_started_ignores_the_files_but_not_an_edited_run(tmp_path):
    recipe, _, run = stopped_run(tmp_path)
    recipe.write_text("not a recipe")
    stored = (run / "run.json").read_text()
    (run / "run.json").write_text(stored.replace("0.04", "0.4"))
    with pytest.raises(gfetlab.InputError, match="was changed"):
        gfetlab.resume(run, as_started=True)
    (run / "run.json").write_text(stored)
    gfetlab.resume(run, as_started=True)
    assert set(rows(run / "A1/01-transfer.csv")["Vds set (V)"]) == {0.04}


def test_a_bench_may_be_mended_but_not_changed(tmp_path):
    _, path, run = stopped_run(tmp_path)
    bench = bench_table()
    bench["preamplifier"]["dc"]["gain"] = 1e5
    write(path, bench)
    with pytest.raises(gfetlab.InputError, match=r"preamplifier\.dc\.gain"):
        gfetlab.resume(run)
    bench = bench_table()
    bench["gate"]["limits"] = [-0.4, 0.4]
    write(path, bench)
    with pytest.raises(gfetlab.InputError, match="beyond the bench's gate limits"):
        gfetlab.resume(run)


def test_a_live_run_can_be_read_but_not_resumed(tmp_path):
    arguments, seen = files(tmp_path, [TRANSFER]), []

    def look(progress):
        if progress.done == 8:
            seen.append(gfetlab.status(arguments[2]))
            seen.append(gfetlab.analyze(arguments[2])["devices"][0])
            gfetlab.write_report(arguments[2])
            with pytest.raises(gfetlab.InputError, match="still alive"):
                gfetlab.resume(arguments[2])

    gfetlab.run(*arguments, controls=gfetlab.Controls(on_point=look))
    assert (seen[0].status, seen[0].points_done, seen[0].points) == ("running", 8, 9)
    assert seen[1]["parameters"]["mobility"]["value"] == pytest.approx(0.325, rel=0.05)


def test_resuming_a_complete_run_moves_nothing(tmp_path):
    run = gfetlab.run(*files(tmp_path, [TRANSFER]))
    moves = terminal_events(tmp_path)
    gfetlab.resume(run)
    assert terminal_events(tmp_path) == moves


def test_a_resumed_run_replays(tmp_path):
    run = gfetlab.resume(stopped_run(tmp_path, [NOISE | {"keep": "full"}], after=1)[2])
    again = gfetlab.replay(run, tmp_path / "again")
    old, new = (rows(each / "A1/01-noise.csv")["Noise"].tolist() for each in (run, again))
    assert new == pytest.approx(old, rel=1e-9, abs=0)


def test_a_pause_waits_with_the_outputs_off(tmp_path):
    pause, during = threading.Event(), []

    def go_on(event):
        during.append({terminal: (v, on) for _, terminal, v, on in terminal_events(tmp_path)})
        pause.clear()

    controls = gfetlab.Controls(
        on_point=lambda point: point.done == 2 and pause.set(), on_event=go_on, pause=pause
    )
    run = gfetlab.run(*files(tmp_path, [TRANSFER]), controls=controls)
    assert during == [{"gate": (0, False), "drain": (0, False)}]
    assert rows(run / "A1/01-transfer.csv")["Point"].tolist() == list(range(9))


def test_an_exception_leaves_the_outputs_off_and_the_points_saved(tmp_path):
    controls = gfetlab.Controls(on_point=lambda point: 1 / (3 - point.done))
    with pytest.raises(ZeroDivisionError):
        gfetlab.run(*files(tmp_path, [TRANSFER]), controls=controls)
    audit(tmp_path)
    found = gfetlab.status(tmp_path / "run")
    assert (found.status, found.points_done) == ("failed", 3)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these to one process")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_in_a_record_ramps_down_even_when_repeated(tmp_path, name):
    recipe, bench, run = files(tmp_path, [NOISE | {"record": 3000, "sample_rate": 1000}])
    with command("run", recipe, "--bench", bench, "--out", run, "--speed", 10) as process:
        biased = lambda: any(v == 0.04 for _, _, v, _ in terminal_events(tmp_path))  # noqa: E731
        wait_until(lambda: (run / "run.log").exists() and biased(), process)
        for _ in range(3):
            process.send_signal(getattr(signal, name))
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and "Stopped" in errors and "Traceback" not in errors
    assert gfetlab.status(run).status == "aborted"
    audit(tmp_path, timed=False)


@pytest.mark.parametrize("setting", ["WAKEPY_FAKE_SUCCESS", "WAKEPY_FORCE_FAILURE"])
def test_a_computer_that_cannot_be_kept_awake_is_only_warned_of(monkeypatch, setting):
    monkeypatch.setenv(setting, "yes")
    with awake(real=True) as held:
        assert held == (setting == "WAKEPY_FAKE_SUCCESS")


def test_what_changed_on_the_bench_is_on_record(tmp_path):
    _, path, run = stopped_run(tmp_path)
    bench = bench_table()
    bench["drain"]["current_limit"] = 2e-3
    write(path, bench)
    (event,) = gfetlab.status(gfetlab.resume(run)).events
    assert "drain.current_limit is now 0.002" in event.text
