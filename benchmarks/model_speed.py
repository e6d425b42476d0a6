"""The models' speed: against adaptive quadrature, in the live refit, and in a device's analysis."""

import time
from dataclasses import replace
from itertools import product
from math import sqrt

import numpy as np
from scipy.constants import e
from scipy.integrate import quad
from scipy.optimize import brentq

from gfetlab import evaluate_model, load_card
from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.device import analyse_curves
from gfetlab.analysis.live import LiveModel
from gfetlab.basics import columns
from gfetlab.experiments.model_fit import fit_result
from gfetlab.models.channel import K
from gfetlab.models.channel_noise import active_traps
from gfetlab.setup.device import Device

CARD = load_card("sg2018-L23")
STATED = Device(width=CARD.width, length=CARD.length, gate_capacitance=CARD.gate_capacitance)
RNG = np.random.default_rng(0)


def seconds(work, repeats=5):
    """The median processor time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return np.median(times)


def by_quadrature(vgs, vds, c=CARD.gate_capacitance, shape=CARD.width / CARD.length):
    """Current and noise from the local definitions, in plain floats, at SciPy's own tolerances."""
    overdrive, residual = vgs - CARD.flat_band, e * CARD.residual_density
    half, gain = CARD.contact_resistance / 2, CARD.mobility * shape

    def potential(v):
        u = overdrive - v
        return 2 * c * u / (c + sqrt(c * c + 2 * K * c * abs(u)))

    def charge(v):
        return K * potential(v) ** 2 / 2 + residual

    def trapped(v):
        quantum = K * abs(potential(v))
        return (e * quantum / (quantum + c)) ** 2 / charge(v)

    def along(function, current):
        return quad(function, current * half, vds - current * half, epsabs=0)[0]

    current = brentq(lambda i: gain * along(charge, i) - i, 0, vds / (2 * half), xtol=1e-15)
    number = active_traps(CARD) * along(trapped, current)
    mobility = CARD.hooge * e * (vds - 2 * half * current)
    return current, (number + mobility) * gain / (current * CARD.area)


def bias_points():
    vgs, vds = RNG.uniform(-0.4, 0.6, 100_000), RNG.uniform(0.01, 0.1, 100_000)
    sample = list(zip(vgs[::100].tolist(), vds[::100].tolist(), strict=True))
    # In turns, so that a busy machine slows both alike.
    works = (
        lambda: [by_quadrature(*bias) for bias in sample],
        lambda: evaluate_model(CARD, vgs, vds),
    )
    slow, fast = np.median([[seconds(work, 1) for work in works] for _ in range(9)], axis=0) * (
        100,
        1,
    )
    found = evaluate_model(CARD, vgs[::100], vds[::100])
    truth = np.transpose([by_quadrature(*bias) for bias in sample])
    worst = np.abs([found["id_A"], found["noise"]] / truth - 1).max()
    print(f"100,000 bias points: {fast:.2f} s; by quadrature {slow:.1f} s, from every 100th point")
    print(f"  {slow / fast:.0f} times faster; they differ by at most {worst:.0e}")


def live_refit():
    live = LiveModel(STATED)
    for vds, vgs in product((0.02, 0.04, 0.06), np.linspace(-0.4, 0.6, 51)):
        noise = CARD.noise(vgs, vds).total * RNG.normal(1, 0.055)
        row = {
            **dict.fromkeys((columns.VGS, columns.VGS_SET), vgs),
            **dict.fromkeys((columns.VDS, columns.VDS_SET), vds),
            columns.ID: CARD.operating_point(vgs, vds).current * RNG.normal(1, 1e-3),
            columns.NOISE: noise,
            columns.NOISE_ERROR: 0.055 * noise,
        }
        live.add(vds, "vgs", row)
    for model in ("chemical-potential", "dual-gate", "two-carrier"):
        # Naming the model discards the latest fit.
        plain = 1e3 * seconds(lambda m=model: (live.use_model(m), live.predict(0, 0.04, 0)), 15)
        whole = 1e3 * seconds(lambda m=model: (live.use_model(m), live.fit()), 15)
        print(f"Live refit of 153 points, {model}: {plain:.0f} ms; with errors {whole:.0f} ms")


def whole_device():
    vgs = np.linspace(-0.4, 0.6, 151)
    # No model has this shape, as none has that of a real device.
    current = CARD.operating_point(vgs, 0.05).current * (1 - 0.1 * np.tanh(8 * vgs - 1))
    curve = plain_curve("vgs", vgs, 0.05, current * RNG.normal(1, 2e-3, vgs.size))
    for label, device in (("its sizes given", STATED), ("nothing given", Device())):
        took = seconds(lambda d=device: fit_result(analyse_curves(d, [replace(curve)], "ok")), 9)
        print(f"All models fitted to 151 points, {label}: {1e3 * took:.0f} ms")


if __name__ == "__main__":
    bias_points()
    live_refit()
    whole_device()
