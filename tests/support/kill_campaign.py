"""Kill a wafer run at random moments, resume it each time, and check that nothing suffered."""

import json
import random
import time

from bench_helpers import (
    NOISE,
    audit,
    bench_table,
    command,
    files,
    rows,
    served,
    terminal_events,
    wait_until,
)

SCREEN = {"vgs": "-0.2:0.4:0.1", "vds": 0.04}


def committed(run):
    """Each results file as far as its last whole line."""
    return {path: path.read_bytes().rpartition(b"\n")[0] for path in run.glob("*/*.csv")}


def outputs_are_on(folder):
    last = {terminal: on for _, terminal, _, on in terminal_events(folder)}
    return last.get("gate", False)


def campaign(folder, kills, dies, seed):
    """Returns how many kills struck a live run, and how many of those left an output on."""
    chance = random.Random(seed)
    sites = [{"name": name, "array": "pair"} for name in "ab"]
    wafer = {"dies": [[x, 0] for x in range(dies)], "sites": sites}
    bench = bench_table(2, wafer={"dead": 0}) | {"prober": {"driver": "velox"}}
    recipe, bench, run = files(folder, [NOISE], bench, wafer=wafer, screen=SCREEN)
    log, struck, left_on, before = run / "run.log", 0, 0, {}
    with served(folder, bench, "--recipe", recipe, "--speed", 100) as bench:
        words = ["run", recipe, "--bench", bench, "--out", run]
        while struck < kills:
            changes = len(terminal_events(folder))
            with command(*words) as process:
                # From the first move on, which after a kill is the ramp down.
                wait_until(
                    lambda n=changes: log.exists() and len(terminal_events(folder)) > n, process
                )
                time.sleep(chance.uniform(0, 1.5))
                process.kill()
                process.communicate()
            if json.loads((run / "run.json").read_text())["status"] == "complete":
                break
            struck, left_on, words = struck + 1, left_on + outputs_are_on(folder), ["resume", run]
            now = committed(run)
            assert all(now[path].startswith(text) for path, text in before.items())
            before = now
            if before and chance.random() < 0.3:
                with chance.choice(sorted(before)).open("ab") as file:
                    file.write(b"17,0,81.2")
        with command("resume", run) as process:
            errors = process.communicate()[1]
        assert process.returncode == 0, errors

    assert all(path.read_bytes().startswith(text) for path, text in before.items())
    devices = json.loads((run / "analysis.json").read_text())["devices"]
    assert [device["status"] for device in devices] == ["ok"] * 2 * dies
    for device in devices:
        for name, count in (("00-screen", 7), ("01-noise", 4)):
            assert rows(run / device["name"] / f"{name}.csv")["Point"].tolist() == list(
                range(count)
            )
        assert len(list((run / device["name"] / "01-noise").iterdir())) == 4
    # Commands reach another process with a jitter, so only the ramp steps' heights are checked.
    audit(folder, timed=False)
    return struck, left_on
