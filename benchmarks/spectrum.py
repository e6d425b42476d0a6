"""One 13 s record to its spectrum, and the memory for 16 channels, against scipy.signal.welch."""

import timeit
import tracemalloc

import numpy as np
from scipy.signal import welch as scipy_welch

from gfetlab.analysis.noise.spectrum import density, plan_welch

RATE, SAMPLES, PUBLISHED_LENGTH, CHANNELS = 50e3, 650_000, 118_181, 16


def best_times(*calls):
    """Taken in turns, so that all meet the same load."""
    return np.min([[timeit.timeit(call, number=1) for call in calls] for _ in range(15)], axis=0)


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    records = np.random.default_rng(0).standard_normal((CHANNELS, SAMPLES))
    record, plan = records[0], plan_welch(SAMPLES, RATE, 10)
    # SciPy with its default detrending, which is its fastest.
    ours, published, equal = best_times(
        lambda: density(record, plan),
        lambda: scipy_welch(record, RATE, nperseg=PUBLISHED_LENGTH),
        lambda: scipy_welch(record, RATE, nperseg=plan.length),
    )
    print(f"one record: {1e3 * ours:.1f} ms")
    print(f"  {published / ours:.1f} times faster than SciPy at {PUBLISHED_LENGTH}")
    print(f"  {equal / ours:.1f} times faster than SciPy at {plan.length}")
    used = peak_memory(lambda: [density(each, plan) for each in records])
    theirs = peak_memory(lambda: scipy_welch(records, RATE, nperseg=plan.length))
    print(f"{CHANNELS} channels: {used / 1e6:.1f} MB, {used / theirs:.3f} of SciPy's")


if __name__ == "__main__":
    main()
