"""`gfetlab analyze` of a wafer's run folder, on two cores against one: the whole command."""

import subprocess
import sys
import time


def seconds(folder, jobs):
    words = [sys.executable, "-m", "gfetlab", "analyze", folder, "--json", "--jobs", str(jobs)]
    start = time.perf_counter()
    subprocess.run(words, check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    one, two = map(
        min, zip(*([seconds(sys.argv[1], n) for n in (1, 2)] for _ in range(2)), strict=True)
    )
    print(f"{one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f} times")
