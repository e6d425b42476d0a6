"""Drawn transistors of `boltzmann`, and what gfetlab reports of them against the truth."""

from dataclasses import dataclass, replace

import numpy as np
from boltzmann import OXIDE, Transistor, behind_traps, semiconductor

from gfetlab.analysis import mobilities
from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.current.transconductance import device_gm
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.dataset import Dataset, sweeps_from
from gfetlab.experiments.catalogue import analyse
from gfetlab.experiments.experiment import DeviceResult
from gfetlab.experiments.lengths import across_lengths
from gfetlab.experiments.summary import summary_of
from gfetlab.results.estimate import Estimate
from gfetlab.setup.device import Device

SIDES = {"holes": -1, "electrons": 1}

GATES = {
    "oxide": (OXIDE, 50.0, 0.05),
    "hBN": (1.2e-3, 5.0, 0.02),
    "electrolyte": (0.018, 0.55, 0.02),
}
"""The capacitance, how far the sweep reaches from neutrality, and the drain voltage."""
CONTACTS = ("constant", "modes", "line", "fading")


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def contacts_of(rng, kind, ohms):
    """They are about `ohms` at high density. Holes or electrons also meet a junction."""
    scale, junction = log_uniform(rng, 3e15, 1.2e16), rng.uniform(-0.15, 0.15)
    more = rng.uniform(0.5, 3.0)

    def shape(n):
        if kind == "modes":
            # The carriers enter through as many modes as the channel has: Landauer's resistance.
            return 0.5 + 0.7 * more / np.sqrt(0.7 + np.logaddexp(n / scale, -n / scale))
        if kind == "line":
            # A transmission line under the metal, whose sheet follows the gate in part.
            return np.sqrt(1 + more * (2 + more) / (1 + (n / scale) ** 2))
        return 1 + (
            more * np.exp(-np.logaddexp(n / scale, -n / scale) + 0.7) if kind == "fading" else 0
        )

    return lambda n: ohms * (shape(n) + junction * np.tanh(n / scale))


@dataclass(frozen=True)
class Draw:
    device: Transistor
    gate: str
    contacts: str
    vgs: np.ndarray
    vds: float
    felt: np.ndarray
    """The gate voltage behind the slow traps."""
    noise: float
    rng: np.random.Generator

    def noisy(self, values):
        return values * (1 + self.noise * self.rng.standard_normal(values.size))

    def current(self, **changes):
        return self.noisy(replace(self.device, **changes).current(self.felt, self.vds))

    @property
    def has_traps(self):
        return self.felt is not self.vgs

    @property
    def contact_share(self):
        """The largest part of the resistance that the contacts have, anywhere in the sweep."""
        conductance = self.device.current(self.vgs, self.vds) / self.vds
        return float(np.max(conductance * self.device.contact_resistance(self.vgs)))


def draw(seed):
    rng = np.random.default_rng(seed)
    gate, kind = str(rng.choice(list(GATES))), str(rng.choice(CONTACTS))
    capacitance, reach, vds = GATES[gate]
    reach *= rng.uniform(0.8, 1.4)
    device = Transistor(
        mobility=log_uniform(rng, 0.1, 1.0),
        asymmetry=rng.uniform(-0.1, 0.1),
        short_range=rng.uniform(0, 80),
        puddles=rng.uniform(0.03, 0.08),
        effective_medium=rng.random() < 0.3,
        capacitance=capacitance,
        neutral=reach * rng.uniform(-0.2, 0.2),
        length=log_uniform(rng, 3e-6, 6e-5),
        contacts=contacts_of(rng, kind, log_uniform(rng, 30, 300)),
    )
    vgs = felt = np.linspace(-reach, reach, int(rng.choice([51, 101, 201])))
    if rng.random() < 0.3:
        vgs = np.r_[vgs, vgs[::-1]]
        time = vgs.size * log_uniform(rng, 0.2, 3)
        felt = behind_traps(vgs, rng.uniform(0.01, 0.08), time, rng.uniform(0.4, 0.8))
    return Draw(device, gate, kind, vgs, vds, felt, log_uniform(rng, 1e-4, 2e-3), rng)


def analysed(sizes, vgs, vds, current, status="ok"):
    """As a file's device is, once it has been read and screened."""
    turn = int(np.argmax(vgs)) + 1
    parts = [part for part in (slice(turn), slice(turn, None)) if vgs[part].size]
    curves = [plain_curve("vgs", vgs[part], vds, current[part]) for part in parts]
    return analyse(
        DeviceResult(Dataset(Device(**sizes), status=status, sweeps=sweeps_from(curves)))
    )


def true_mobility(drawn, side=0):
    return drawn.device.mobility * (1 + side * drawn.device.asymmetry)


def one_device(drawn):
    """Yields each value's key, its estimate and the truth, from two terminals and four probes."""
    device = drawn.device
    found = analysed(device.sizes, drawn.vgs, drawn.vds, drawn.current())
    for key in ("mobility", "constant_mobility"):
        yield key, found.value(key), device.mobility
    analysis = found.finding(DeviceAnalysis)
    sheet = drawn.noisy(1 / device.sheet(drawn.felt))
    probes = mobilities.four_probes(analysis, np.array_split(sheet, len(analysis.curves)))
    fine = np.linspace(drawn.vgs.min(), drawn.vgs.max(), 2001)
    per_gm = device.length / device.width / device.capacitance / drawn.vds
    for name, side in SIDES.items():
        mobility = mobilities.four_probe_mobility(analysis, probes, name)
        yield "four_probe_mobility", mobility, true_mobility(drawn, side)
        # With traps the peak depends on the sweep, and the device has no one true value.
        if not drawn.has_traps:
            peak = per_gm * np.max(side * device.gm(fine, drawn.vds))
            yield "field_effect_mobility", found.value(f"field_effect_mobility_{name}"), peak


def several_lengths(drawn):
    """Five devices, whose mobilities and contacts each scatter by 1 %."""
    summaries = []
    for length in drawn.device.length * np.array([0.25, 0.5, 1, 1.5, 2]):
        faster, worse = 1 + 0.01 * drawn.rng.standard_normal(2)
        own = {"length": length, "mobility": faster * drawn.device.mobility}
        current = drawn.current(**own, contacts=lambda n, by=worse: by * drawn.device.contacts(n))
        sizes = drawn.device.sizes | {"length": length}
        summaries.append(summary_of(analysed(sizes, drawn.vgs, drawn.vds, current)))
    result = across_lengths(summaries)
    values = {quantity.key: each for quantity, each in result.values.items()} if result else {}
    for name, side in SIDES.items():
        yield "lengths", values.get(f"mobility_{name}", Estimate(None)), true_mobility(drawn, side)


def gm_at_noise_biases(drawn):
    """A few biases, measured after the device has drifted, and with a meter of another gain."""
    rng, reach = drawn.rng, drawn.vgs.max()
    turn = int(np.argmax(drawn.vgs)) + 1
    transfer = plain_curve("vgs", drawn.vgs[:turn], drawn.vds, drawn.current()[:turn])
    later = replace(drawn.device, neutral=drawn.device.neutral + reach * rng.normal(0, 0.02))
    vgs = np.sort(rng.uniform(-0.9, 0.9, int(rng.choice([1, 3, 7, 11])))) * reach
    vds, gain = drawn.vds * rng.choice([1, 2]), 1 + rng.normal(0, 0.01)
    points = plain_curve("vgs", vgs, vds, gain * drawn.noisy(later.current(vgs, vds)))
    truth = gain * later.gm(vgs, vds)
    yield from (
        ("gm", Estimate(*each), true)
        for *each, true in zip(*device_gm(points, [transfer]), truth, strict=True)
    )
    if vgs.size > 4:
        alone = zip(*device_gm(points), truth, strict=True)
        yield from (("gm without a transfer curve", Estimate(*each), true) for *each, true in alone)


def channel_that_turns_off(seed):
    """The truth is each definition, applied to a fine curve without noise."""
    rng = np.random.default_rng(seed)
    side, vds = int(rng.choice([-1, 1])), 0.05
    on, swing = log_uniform(rng, 1e-6, 1e-4), log_uniform(rng, 0.3, 2.5)
    shape = (
        rng.uniform(-10, 10),
        swing,
        on / 30,
        on / log_uniform(rng, 1e3, 1e7),
        rng.uniform(0, 0.02),
    )
    vgs, fine = np.linspace(-30, 30, int(rng.choice([121, 301, 601]))), np.linspace(-30, 30, 60001)
    current = vds * semiconductor(side * (vgs - vds / 2), *shape)
    current *= 1 + log_uniform(rng, 1e-4, 3e-3) * rng.standard_normal(vgs.size)
    current += log_uniform(rng, 1e-14, 1e-11) * rng.standard_normal(vgs.size)
    sizes = {"width": 1e-5, "length": 5e-6, "gate_capacitance": OXIDE}
    found = analysed(sizes, vgs, vds, current, "not-graphene")
    smooth = semiconductor(fine, *shape)
    slope = np.gradient(smooth, fine)
    peak = int(np.argmax(slope))
    truths = {
        "threshold_voltage": side * (fine[peak] - smooth[peak] / slope[peak]),
        "subthreshold_swing": 1 / np.gradient(np.log10(smooth), fine).max(),
        "on_off_ratio": semiconductor(30 - side * vds / 2, *shape) / smooth.min(),
    }
    yield from ((key, found.value(key), truth) for key, truth in truths.items())
    key = "field_effect_mobility_" + ("electrons" if side > 0 else "holes")
    yield "field_effect_mobility, with a gap", found.value(key), slope[peak] / 2 / OXIDE


@dataclass(frozen=True)
class Tally:
    """Of the values that came with an error. Errors are relative to the truth."""

    count: int
    without: int
    covered: float
    pull: float
    median_error: float
    within_5_percent: float


def tally(pairs):
    known = [(each.value, each.error, truth) for each, truth in pairs if each.error is not None]
    value, error, truth = np.array(known, float).T
    assert (error > 0).all()
    pulls, off = np.abs(value - truth) / error, np.abs(value / truth - 1)
    shares = np.mean(pulls < 2), np.sqrt(np.mean(pulls**2)), np.median(off), np.mean(off < 0.05)
    return Tally(len(known), len(pairs) - len(known), *map(float, shares))


def holds(estimate, truth):
    return estimate.model_range[0] <= truth <= estimate.model_range[1]


def span(estimate):
    """Of the model range, as a part of the value."""
    return (estimate.model_range[1] - estimate.model_range[0]) / estimate.value
