"""How responsive the window is: its stalls, Outputs off, and its memory over a long run.

Needs a screen, such as `xvfb-run -s "-screen 0 1920x1080x24"`, and psutil. Name any of "stalls",
"traces", "off" and "sweeps" to run only those.
"""

import gc
import multiprocessing
import sys
import tempfile
import threading
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from PyQt5.QtCore import QEventLoop, QSettings, Qt, QTimer
from PyQt5.QtTest import QTest

import gfetlab
from gfetlab.app.starters import BENCHES, EXAMPLES
from gfetlab.gui.application import application, workers
from gfetlab.gui.processes.bench import RecordPiece

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from bench_helpers import DEVICE, bench_table, write

HEARTBEAT = 2  # ms
PRESSES, SWEEPS, READINGS = 12, 500, 432_000


def wait(condition):
    loop, poll = QEventLoop(), QTimer(interval=10)
    poll.timeout.connect(lambda: condition() and loop.quit())
    poll.start()
    loop.exec()


def start(window, speed):
    window.bench.set_speed(speed)
    QTest.mouseClick(window.header.start, Qt.LeftButton)
    wait(lambda: window.manager.busy)


def stalls(window, folder):
    """The gaps of a heartbeat, from the click on Start to the finished report."""
    window.editor.use_example(EXAMPLES["noise"])
    wait(lambda: window.viewer.settled and window.editor.settled)
    with heartbeat("153 records of 13 s at 50 kHz"):
        start(window, "fastest")
        wait(lambda: not window.manager.busy and window.viewer.settled)


def traces(window, folder):
    """A short hold on 16 channels, whose readings are carried on to 12 hours at 10 Hz."""
    bench = tomllib.loads(BENCHES["board-16"].bench.read_text(encoding="utf-8"))
    bench["simulation"] = {"card": "sg2018-L23", "wafer": {"dead": 0}}
    recipe = {
        "wafer": {"devices": [{"name": f"D{n}", "array": "a"} for n in range(16)]},
        "screen": {"vgs": "0:0.2:0.05", "vds": 0.04},
        "step": [{"procedure": "time", "vgs": 0.1, "vds": 0.04, "duration": 30, "interval": 0.1}],
    }
    run, rng = gfetlab.run(recipe, bench, folder / "hold"), np.random.default_rng(0)
    for path in run.rglob("readings.csv"):
        short = pd.read_csv(path)
        long = short.iloc[np.full(READINGS, -1)].reset_index(drop=True)
        long["Reading"], long["Held (s)"] = long.index, (0.1 * long.index).round(1)
        long["Time (s)"] += long["Held (s)"]
        long["Id (A)"] *= (
            1 + 1e-4 * rng.normal(size=READINGS).cumsum() + rng.normal(0, 3e-3, READINGS)
        )
        long.to_csv(path, index=False, float_format="%.9g")
    with heartbeat("16 traces of 12 hours, opened and then drawn 30 times"):
        window.opener.open_run(run)
        wait(lambda: window.viewer.view.page == "Time" and window.viewer.settled)
        for _ in range(30):
            window.viewer.refresh()
            wait(lambda: window.viewer.settled)
    lines = [each for each in window.viewer.grid.every[0].chart.series if each.x.size]
    assert len(lines) == 16 and np.nanmax(lines[0].x) > 11.9  # h


@contextmanager
def heartbeat(what):
    beats, heart = [], QTimer(interval=HEARTBEAT, timerType=Qt.PreciseTimer)
    heart.timeout.connect(lambda: beats.append((time.perf_counter(), time.thread_time())))
    heart.start()
    yield
    heart.stop()
    print(f"Stalls over {what}, in {beats[-1][0] - beats[0][0]:.0f} s:")
    for name, gaps in zip(("wall", "own CPU"), 1e3 * np.diff(beats, axis=0).T, strict=True):
        # A long gap is one beat, but is more likely to meet a click.
        waits = np.concatenate([np.arange(gap, 0, -0.25) for gap in gaps])
        click = f"; of the wait of a click at any moment {np.percentile(waits, 99):.0f} ms"
        print(
            f"  {name}: longest {gaps.max():.0f} ms, 99th percentile "
            f"{np.percentile(gaps, 99):.0f} ms" + click * (name == "wall")
        )


def off(window, folder):
    """In real time, from the press to the first step down in the simulator's own record."""
    bench = bench_table()
    # Quick filters only shorten the wait for the record.
    bench["preamplifier"]["dc"]["low_pass"] = bench["preamplifier"]["ac"]["high_pass"] = 2.0
    step = {"procedure": "noise", "vgs": 0.2, "vds": 0.04}
    window.editor.use({"device": DEVICE, "step": [step]}, folder)
    window.bench.choose(str(write(folder / "bench.toml", bench)))
    log, pieces, delays = folder / "terminals.csv", [], []
    window.manager.news.connect(lambda news: isinstance(news, RecordPiece) and pieces.append(news))

    def watch(size, pressed):
        while log.stat().st_size == size:
            time.sleep(0.001)
        delays.append(1e3 * (time.perf_counter() - pressed))

    for moment in np.random.default_rng(0).uniform(0.5, 3, PRESSES):
        pieces.clear()
        start(window, "1")
        wait(lambda: pieces)
        due = time.perf_counter() + moment
        wait(lambda due=due: time.perf_counter() > due)
        watcher = threading.Thread(target=watch, args=(log.stat().st_size, time.perf_counter()))
        watcher.start()
        QTest.mouseClick(window.header.off, Qt.LeftButton)
        wait(lambda: not window.manager.busy)
        watcher.join()
    print(
        f"Outputs off to the ramp, {PRESSES} presses in mid-record: median "
        f"{np.median(delays):.0f} ms, longest {max(delays):.0f} ms"
    )


def sweeps(window, folder):
    """One device, whose every sweep is at another drain voltage."""
    drain = np.linspace(0.01, 0.06, SWEEPS).round(6).tolist()
    step = {"procedure": "transfer", "vgs": "-0.3:0.5:0.2", "vds": drain}
    window.editor.use({"device": DEVICE, "step": [step]}, folder)
    window.bench.choose("sim:sg2018-L23")
    start(window, "fastest")
    children = sorted(multiprocessing.active_children(), key=lambda each: each.name)
    processes = [psutil.Process(), *(psutil.Process(each.pid) for each in children)]
    print("Sweeps   MB: window    bench  analysis   redraw of four charts (ms of CPU)")
    for done in (50, 150, 300, SWEEPS - 1):
        wait(lambda done=done: window.header.bar.value() >= 5 * done)
        memory = "".join(f"{each.memory_info().rss / 1e6:9.1f}" for each in processes)
        charts, times = [each for each in window.viewer.grid.every if each.chart], []
        for _ in range(9):
            began = time.thread_time()
            for widget in charts:
                widget.draw(widget.chart)
                widget.plot.redraw()
            times.append(1e3 * (time.thread_time() - began))
        print(f"{done:6d}    {memory}   {np.median(times):.1f}")
    wait(lambda: not window.manager.busy)


if __name__ == "__main__":
    from gfetlab.gui.window import Window

    running = application()
    with workers() as both, tempfile.TemporaryDirectory() as scratch:
        made = Window(both, QSettings(f"{scratch}/window.ini", QSettings.IniFormat))
        made.bench.folder.setText(scratch)
        made.showNormal()
        made.resize(made.screen().size())
        gc.freeze()
        wait(lambda: all(each.idle for each in both) and made.viewer.settled)
        for part in (stalls, traces, off, sweeps):
            if part.__name__ in sys.argv or not sys.argv[1:]:
                part(made, Path(scratch))
                load = psutil.getloadavg()[0]
                print(f"  ({made.width()} x {made.height()}, load {load:.1f})", flush=True)
