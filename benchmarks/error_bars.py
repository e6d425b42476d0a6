"""Do the error bars hold, on drawn devices and benches? python benchmarks/error_bars.py [RUNS]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from coverage_campaign import KEYS, one_run, tally


def main(runs=100):
    for rough in (False, True):
        with ProcessPoolExecutor() as pool:
            results = [each for _, each in pool.map(one_run, range(runs), [rough] * runs)]
        print(f"{runs} runs on the {'rough' if rough else 'well-kept'} bench")
        print(f"{'':<20} in 2 sigma  rms pull  rms error  unknown  not fitting")
        for key in KEYS:
            covered, pull, error, unknown, unfit = tally([each[key] for each in results])
            print(f"{key:<20} {covered:10.0%} {pull:9.2f} {error:10.2%} {unknown:8} {unfit:12}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
