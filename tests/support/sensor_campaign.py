"""Sensors' records, noise and resonances from formulas that share no code with the analysis.

A case draws one data set, and gives (value, error, truth) for each number that is reported.
"""

from functools import partial

import numpy as np
from drifting import DRIFTS, flicker
from made_up import pink, telegraph

from gfetlab.analysis.noise.records import RecordBias, TimeRecord, analyse_noise
from gfetlab.analysis.noise.telegraph import find_trap
from gfetlab.analysis.rf.resonance import fit_resonance
from gfetlab.analysis.tracking.doses import dose_response
from gfetlab.analysis.tracking.marks import Dose, Mark
from gfetlab.analysis.tracking.response import analyse_tracks
from gfetlab.analysis.tracking.tracks import Track

SAMPLES = 16_000


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def trap_record(rng, high, low, white, slow=0.0, count=SAMPLES):
    """A step of 1 on 100, with stays in samples. Each sample is a mean, as a meter's is."""
    fine = telegraph(np.arange(8 * count) / 8, high, low, rng)
    noise = white * rng.normal(size=count) + slow * flicker(rng, count, rng.uniform(0.9, 1.2))
    return 100 + fine.reshape(-1, 8).mean(axis=1) + noise


def a_trap(rng, stays, white, slow):
    high, low = rng.permutation([shorter := between(rng, *stays), shorter * between(rng, 1, 4)])
    values = trap_record(rng, high, low, between(rng, *white), slow * rng.uniform(0.5, 1))
    truth = {"high_dwell": high, "low_dwell": low, "step": 1.0}
    if (trap := find_trap(values, 1.0)) is None:
        return {key: (None, None, true) for key, true in truth.items()}
    found = vars(trap.telegraph)
    return {key: (found[key], found[f"{key}_error"], true) for key, true in truth.items()}


def no_trap(rng, kind):
    """Noise that a plain hidden Markov model would split into two levels."""
    count = int(between(rng, 500, SAMPLES))
    values = flicker(rng, count, rng.uniform(0.8, 2.0))
    if kind == "bursts":
        values *= np.exp(0.5 * flicker(rng, count, 1.5))
    if kind == "spikes":
        values += 0.3 * rng.standard_t(3, count)
    if kind == "hum":
        values += 3 * np.sin(rng.uniform(0.05, 1) * np.arange(count)) ** 3
    return values + between(rng, 0.01, 0.5) * rng.normal(size=count)


def _noise_of(values, rate):
    time = np.arange(values.size) / rate
    return analyse_noise(TimeRecord(time, values, "A", RecordBias()))


def a_floor(rng, corners):
    """1/f noise that meets a white floor at this part of the sample rate."""
    rate, count = rng.choice([200.0, 2000.0]), int(between(rng, 2e4, 1e5))
    white = np.sqrt(1e-8 / between(rng, *corners) / 2) * rng.normal(size=count)
    found = _noise_of(1 + pink(count, rate, 1e-8, seed=rng) + white, rate)
    return {
        "level": (found.level, found.error, 1e-8),
        "exponent": (found.exponent, found.exponent_error, 1.0),
    }


def a_sparse_trap(rng):
    """The level of a record with some tens of switches, against the Lorentzian's formula."""
    high, low = between(rng, 100, 300), between(rng, 300, 900)
    found = _noise_of(trap_record(rng, high, low, 0.003), 1e3)
    f, tau = np.linspace(10, 40), 1e-3 / (1 / high + 1 / low)
    density = 4e3 * tau**2 / (high + low) / (1 + (2 * np.pi * f * tau) ** 2)
    return {"level": (found.level, found.error, np.mean(f * density) / found.mean**2)}


def hill_steps(rng):
    """Exact steps with so little noise that a fixed grid would hold them in one cell."""
    doses, sigma = np.logspace(-10, -6, 7), between(rng, 1e-7, 1e-4)
    half, exponent = between(rng, 2e-9, 5e-8), rng.uniform(0.6, 1.6)
    responses = 0.04 / (1 + (half / doses) ** exponent) + sigma * rng.normal(size=7)
    found = dose_response(doses, responses, sigma**2 * np.eye(7)).parameters
    truth = {"half_dose": half, "hill_exponent": exponent, "saturation": 0.04}
    return {key: (found[key].value, found[key].error, true) for key, true in truth.items()}


def binding_record(rng, half, koff, late=0.0, mixing=0.0, doses=(1e-9, 3e-9, 1e-8, 3e-8, 1e-7)):
    """Langmuir's equation in small time steps, with a dose every 600 s, drift and noise."""
    moments, tick = 600.0 * np.arange(1, len(doses) + 1), 0.05
    fine = np.arange(0, moments[-1] + 600, tick)
    # A front crosses the cell at a steady speed, so the mean concentration rises along a line.
    arrived = np.clip((fine - moments[:, None] - late) / max(mixing, tick), 0, 1)
    bound, occupied = 0.0, []
    for seen in (np.diff(doses, prepend=0) @ arrived).tolist():
        occupied.append(bound)
        bound += tick * koff * (seen / half * (1 - bound) - bound)
    time, volts = fine[20::100], 0.04 * np.array(occupied)[20::100]
    drift = rng.choice(list(DRIFTS.values()))(time / time[-1], rng)
    volts += rng.normal(0, 1e-3) * drift + between(rng, 3e-5, 3e-4) * flicker(rng, time.size)
    volts += between(rng, 3e-5, 3e-4) * rng.normal(size=time.size)
    return time, volts, [Mark(t, "dose", Dose(c, "M")) for t, c in zip(moments, doses, strict=True)]


def binding(rng, late=0.0, mixing=0.0):
    half, koff = between(rng, 5e-9, 2e-8), 1 / between(rng, 30, 200)
    time, volts, marks = binding_record(rng, half, koff, late * rng.uniform(0.3, 1), mixing)
    track = Track("key", "held", "dirac_shift", time, volts, 0 * time)
    (response,) = analyse_tracks({"a": [track]}, marks).devices["a"]
    found = response.doses.parameters | response.kinetics | {"last_shift": response.shifts[-1]}
    last = np.diff([0.04 / (1 + half / mark.dose.value) for mark in marks])[-1]
    truth = {"half_dose": half, "last_shift": last, "kon": koff / half, "koff": koff}
    return {
        key: (found[key].value, found[key].error, true) if key in found else (None, None, true)
        for key, true in truth.items()
    }


def a_rippled_resonance(rng):
    """A line behind a cable whose two ends reflect, which gives a ripple of up to 5 %."""
    f, q = np.linspace(5e7, 7e7, 401), between(rng, 25, 80)
    line = 0.2 * np.exp(6j * rng.uniform()) + 1 / (1 + 1j * q * (f / 6e7 - 6e7 / f))
    round_trip = np.exp(-2j * np.pi * (f * between(rng, 5e-8, 5e-7) + rng.uniform()))
    trace = line * np.exp(-2j * np.pi * f * 2e-8) / (1 - rng.uniform(0.01, 0.05) * round_trip)
    trace += rng.normal(0, between(rng, 2e-3, 2e-2), 2 * f.size).view(complex)
    if (found := fit_resonance(f, trace).line) is None:
        return {"q": (None, None, q), "frequency": (None, None, 6e7)}
    return {
        "q": (found.q, found.q_error, q),
        "frequency": (found.frequency, found.frequency_error, 6e7),
    }


CASES = {
    "Hill steps with little noise": hill_steps,
    "Langmuir binding": binding,
    "Binding that begins up to 60 s late": partial(binding, late=60.0),
    "Binding in a cell that fills in 20 s": partial(binding, mixing=20.0),
    "A floor near the sampling limit": partial(a_floor, corners=(0.1, 2.0)),
    "No floor": partial(a_floor, corners=(1e3, 1e4)),
    "The level of a sparse trap": a_sparse_trap,
    "A trap in white noise": partial(a_trap, stays=(10, 100), white=(0.05, 0.5), slow=0.0),
    "A trap as large as the noise": partial(a_trap, stays=(60, 120), white=(0.8, 1), slow=0.0),
    "A trap in 1/f noise": partial(a_trap, stays=(10, 100), white=(0.05, 0.3), slow=0.3),
    "A trap in twice that": partial(a_trap, stays=(10, 60), white=(0.05, 0.3), slow=0.7),
    "A quick trap": partial(a_trap, stays=(3, 10), white=(0.05, 0.2), slow=0.0),
    "A resonance behind cable ripple": a_rippled_resonance,
}
NO_TRAPS = ("1/f", "bursts", "spikes", "hum")


def pulls(case, seed, draws):
    """By key, each draw's error over its sigma, and its relative error. NaN is "unknown"."""
    found = [CASES[case](np.random.default_rng([seed, draw])) for draw in range(draws)]
    columns = {key: np.array([each[key] for each in found], float).T for key in found[0]}
    return {
        key: ((value - true) / error, value / true - 1)
        for key, (value, error, true) in columns.items()
    }


def false_traps(kind, seed, draws):
    records = (no_trap(np.random.default_rng([seed, draw]), kind) for draw in range(draws))
    return sum(find_trap(values, 1.0) is not None for values in records)
