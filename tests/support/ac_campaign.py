"""Drawn devices on drawn benches, with no capacitance given, and what an ac step makes of them.

The true gm(f) is worked out here, from the uniform channel's closed form.
"""

from dataclasses import dataclass

import numpy as np
from bench_helpers import bench_table
from scipy.constants import e, k
from scipy.integrate import quad
from scipy.optimize import brentq

import gfetlab
from gfetlab.basics.uncertain import Uncertain
from gfetlab.models.channel import K

SIGNAL = {"driver": "ni-daq", "divider": 100, "limit": 0.03, "monitor": "ai7", "filter": 1e4}
STILL = {"drift": 0, "gate_lag": 0}


def signal_bench(channels=1, signal=(), **simulation):
    bench = bench_table(channels, **{"card": "sg2020-50"} | simulation)
    keys = SIGNAL | {"lead_capacitance": 1e-12} | dict(signal)
    return bench | {"gate_signal": {key: each for key, each in keys.items() if each is not None}}


def quantum_capacitance(card, overdrive):
    """Fang et al.'s form, with the charge by quadrature."""
    thermal = k * card.temperature / e

    def at(potential):
        return K * thermal * np.log(2 + 2 * np.cosh(potential / thermal))

    def excess(potential):
        return potential + quad(at, 0, potential)[0] / card.gate_capacitance - abs(overdrive)

    return at(brentq(excess, 0, 1))


def true_response(card, vgs, vds, frequency, exponent=1.0, solution=0.0):
    """The complex gm at this bias, and the whole gate's admittance at Vds = 0."""
    jw = 2j * np.pi * np.asarray(frequency)
    layer = card.gate_capacitance * (jw / (2e3 * np.pi)) ** (exponent - 1)

    def at(drain):
        quantum = quantum_capacitance(card, vgs - drain / 2 - card.flat_band)
        whole = 1 / (1 / layer + 1 / quantum)
        channel = 1 / float(card.operating_point(vgs, drain).gds) - card.contact_resistance
        theta = np.sqrt(channel * card.area * jw * whole) / 2
        drawn = 1 / (solution + card.contact_resistance / 4 + channel / 4 / np.tanh(theta) / theta)
        return drawn / (jw * card.area) * (1 / card.gate_capacitance + 1 / quantum), drawn

    return float(card.operating_point(vgs, vds).gm) * at(vds)[0], at(0.0)[1]


def complex_gm(spectrum):
    return (spectrum["gm real (S)"] + 1j * spectrum["gm imaginary (S)"]).to_numpy()


@dataclass(frozen=True)
class Outcome:
    kind: str
    gm: np.ndarray
    """The measured over the true, at each tone of each bias."""
    gm_sigmas: np.ndarray
    values: dict
    """By key, the value, its error and the truth."""

    @property
    def gm_is_right(self):
        size, phase = np.abs(np.abs(self.gm) - 1), np.abs(np.angle(self.gm, deg=True))
        return size.max() <= 0.02 and phase.max() <= 1


def drawn(seed):
    """The card, the bench, and what a user cannot know of the interface."""
    rng = np.random.default_rng([seed, 27])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    card = gfetlab.load_card("sg2020-50").replace(
        width=between(30e-6, 100e-6),
        length=between(40e-6, 100e-6),
        mobility=between(0.1, 0.5),
        gate_capacitance=between(0.01, 0.03),
        flat_band=float(rng.uniform(0.1, 0.4)),
        residual_density=between(2e15, 8e15),
        contact_resistance=between(300, 1000),
    )
    leads, has_monitor = between(0.5e-12, 5e-12), bool(seed % 4)
    truth = {
        "cpe_exponent": min(float(rng.uniform(0.85, 1.03)), 1.0),
        "solution_resistance": between(2e3, 2e4),
        "lead_capacitance": leads + float(rng.normal(0, 3e-14)),
        "divider_error": float(rng.normal(0, 0.01)),
    }
    signal = {"lead_capacitance": f"{leads} +- 3e-14"}
    if not has_monitor:
        # As on the noise papers' boards: the bare output, with no monitor, divider or filter.
        signal |= {"monitor": None, "divider": None, "filter": None}
    bench = signal_bench(
        signal=signal,
        card=card.as_table(),
        seed=seed,
        ac=truth,
        gain_error=float(rng.normal(0, 0.005)),
        ac_gain_error=float(rng.normal(0, 0.005)),
        corner_error=float(rng.normal(0, 0.015)),
        drain={"offset": float(rng.normal(0, 2e-4))},
    )
    for path in (bench["preamplifier"]["dc"], bench["preamplifier"]["ac"]):
        path["gain"] = Uncertain(path["gain"], 0.005 * path["gain"])
    del bench["simulation"]["terminal_log"]
    return card, bench, "with a monitor" if has_monitor else "the bare output"


def one_device(folder, seed, calibrated=False):
    card, bench, kind = drawn(seed)
    truth, vds = bench["simulation"]["ac"], 0.05
    if calibrated:
        folder = folder / "calibrated"
        bench = gfetlab.calibrate(bench, "10 kohm", folder / f"bench-{seed}.toml").bench
    span = {"start": -0.4, "stop": 0.4, "step": 0.025}
    common = {"vds": vds, "relative_to": "dirac-point"}
    steps = [
        {"procedure": "transfer", "vgs": {**span, "start": -0.2, "stop": 0.7}, "vds": vds},
        {"procedure": "ac", "vgs": [-0.35, -0.2, -0.1, 0.1, 0.3], "frequency": [2, 5e3], **common},
    ]
    device = {"name": "A", "width": card.width, "length": card.length}
    run = gfetlab.run({"device": device, "step": steps}, bench, folder / f"run-{seed}")
    data, ratios, sigmas = gfetlab.load(run), [], []
    interface = truth["cpe_exponent"], truth["solution_resistance"]
    for point, row in data.table(2).iterrows():
        tones = data.spectrum(2, point)

        # Traps and drift have moved the curve. The settled current says where it now lies.
        def excess(vgs, row=row):
            return float(card.operating_point(vgs, row["Vds (V)"]).current) - row["Id (A)"]

        felt = brentq(excess, row["Vgs (V)"] - 0.03, row["Vgs (V)"] + 0.03)
        gm, _ = true_response(card, felt, row["Vds (V)"], tones["Frequency (Hz)"], *interface)
        ratios.append(ratio := complex_gm(tones) / gm)
        # The path's own error is smooth in frequency, and the noise is what is left.
        left = ratio - np.polyval(np.polyfit(tones.iloc[:, 0], ratio, 2), tones.iloc[:, 0])
        sigmas.append((left * np.abs(gm) / tones["gm error (S)"].to_numpy()).imag)
    found = gfetlab.analyze(run)["devices"][0]["values"]
    wanted = {
        "measured_capacitance": card.gate_capacitance,
        "cpe_exponent": truth["cpe_exponent"],
        "mobility": card.mobility,
    }
    values = {key: (found[key]["value"], found[key]["error"], true) for key, true in wanted.items()}
    return Outcome(kind, np.array(ratios), np.array(sigmas), values)


def small_device(folder, seed):
    """The capacitance, its error and the truth, with the step's defaults. Each tone is noisy."""
    card, bench, _ = drawn(seed)
    card = card.replace(width=card.width / 2, length=card.length / 4)
    bench["simulation"]["card"] = card.as_table()
    step = {"procedure": "ac", "vgs": list(card.flat_band + np.arange(-3, 4) / 10), "vds": 0.04}
    recipe = {"device": {"width": card.width, "length": card.length}, "step": [step]}
    run = gfetlab.run(recipe, bench, folder / f"small-{seed}")
    found = gfetlab.analyze(run)["devices"][0]["values"]["measured_capacitance"]
    return found["value"], found["error"], card.gate_capacitance
