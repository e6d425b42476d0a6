"""Records that drift and flicker, made without any of gfetlab's code."""

import numpy as np

DRIFTS = {
    "logarithm": lambda t, rng: np.log1p(t / 10 ** rng.uniform(-2.5, -0.5)) / 3,
    "exponential": lambda t, rng: -np.expm1(-t / rng.uniform(0.05, 0.5)),
    "root": lambda t, rng: np.sqrt(t),
    "swing": lambda t, rng: np.sin(2 * np.pi * (rng.uniform(0.3, 2) * t + rng.uniform())) / 2,
    "walk": lambda t, rng: np.cumsum(rng.normal(size=t.size)) / np.sqrt(t.size),
}


def flicker(rng, count, exponent=1.0):
    """One part of a record eight times as long, so that the slowest noise is there too."""
    frequency = np.fft.rfftfreq(8 * count)[1:]
    amplitudes = rng.normal(size=(frequency.size, 2)) @ [1, 1j] * frequency ** (-exponent / 2)
    values = np.fft.irfft(np.append(0, amplitudes))[:count]
    return values / values.std()


def drifting_record(rng, step=0.0):
    """Times, volts, the marks' times, and the true steps, of about this size."""
    count, marks = int(10 ** rng.uniform(1.7, 3.7)), int(rng.integers(1, 6))
    time = np.linspace(0, 1, count)
    moments = (np.arange(marks) + 1 + rng.uniform(-0.2, 0.2, marks)) / (marks + 1)
    sizes = step * rng.normal(size=marks)
    response_time = rng.choice([1e-9, rng.uniform(0.01, 0.15) / (marks + 1)])
    response_time *= rng.uniform(0.7, 1.3, (marks, 1))
    volts = sizes @ -np.expm1(-np.maximum(time - moments[:, None], 0) / response_time)
    volts += (
        rng.choice([-1, 1])
        * 10 ** rng.uniform(-3, -1.3)
        * rng.choice(list(DRIFTS.values()))(time, rng)
    )
    volts += 10 ** rng.uniform(-4, -3) * flicker(rng, count, rng.uniform(0.8, 1.3))
    volts += 10 ** rng.uniform(-4.5, -3) * rng.normal(size=count)
    return 3600 * time, volts, 3600 * moments, sizes
