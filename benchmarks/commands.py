"""`gfetlab --help` against importing PyMeasure, and what the demos cost."""

import subprocess
import sys
import time

import psutil
from protocol import scratch

from gfetlab.app.starters import PAPERS


def seconds(*words):
    start = time.perf_counter()
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    pairs = [
        (seconds("-m", "gfetlab", "--help"), seconds("-c", "import pymeasure.experiment"))
        for _ in range(7)
    ]
    ours, theirs = map(min, zip(*pairs, strict=True))
    print(f"--help: {ours:.2f} s, {ours / theirs:.2f} of importing PyMeasure")
    with scratch() as folder:
        words = [sys.executable, "-m", "gfetlab", "demo", "--out", folder / "demo"]
        start, peak = time.perf_counter(), 0
        with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as demo:
            while demo.poll() is None:
                peak = max(peak, demo.memory_info().rss)
                time.sleep(0.02)
        assert demo.returncode == 0
        wall = time.perf_counter() - start
        disk = sum(path.stat().st_size for path in folder.rglob("*"))
    print(f"demo: {wall:.0f} s")
    print(f"  {peak / 1e6:.0f} MB of memory, {disk / 1e6:.0f} MB on disk")
    with scratch() as folder:
        for paper in PAPERS:
            taken = seconds("-m", "gfetlab", "demo", "--paper", paper, "--out", folder / paper)
            print(f"{paper}: {taken:.0f} s", flush=True)


if __name__ == "__main__":
    main()
