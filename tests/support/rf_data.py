"""S-parameters and currents of a card, from the simulator's ladder, with imperfect dummies."""

from dataclasses import astuple

import numpy as np

from gfetlab.analysis.current.curves import plain_curve
from gfetlab.analysis.rf.networks import network_from
from gfetlab.analysis.rf.sweeps import condensed, together
from gfetlab.instruments.sim.bench.ladder import ladder_admittance
from gfetlab.models.two_port import Pads, in_series, matrix, scattering
from gfetlab.storage.touchstone import write_touchstone

FREQUENCY = np.linspace(2e8, 2e10, 100)
PADS = Pads(25e-15, 10e-15, 1.5, 40e-12)


def noisy(y, rng, noise, frequency=FREQUENCY):
    scatter = rng.normal(size=(frequency.size, 2, 4)).view(complex) / np.sqrt(2)
    return network_from(frequency, scattering(y) + noise * scatter)


def dummies(rng, noise, error=0.02):
    """The open and the short, whose pads and leads are each off by `error`."""
    opened, shorted = (Pads(*rng.lognormal(0, error, 4) * astuple(PADS)) for _ in range(2))
    strap = 2j * np.pi * FREQUENCY * 50 * error * 1e-12
    short = in_series(matrix(1e6, 0, 0, 1e6), matrix(strap, strap, strap, strap))
    return noisy(opened.open(FREQUENCY), rng, noise), noisy(
        shorted.around(short, FREQUENCY), rng, noise
    )


def networks(card, biases, rng, noise=1e-3, trapped=0.0):
    """At each Vgs and Vds. Traps take a share of the bias, and none of the signal."""
    for vgs, vds in biases:
        felt = vgs - trapped * (vgs - card.flat_band)
        y = ladder_admittance(card, (felt, vds, 0.0), FREQUENCY)
        yield noisy(PADS.around(y, FREQUENCY), rng, noise)


def measured(card, vgs, vds, seed=0, noise=1e-3, trapped=0.0, with_dummies=True):
    """A gate sweep at each Vds: the sweeps, the group of each, and the groups' currents."""
    rng, vgs = np.random.default_rng(seed), np.asarray(vgs, float)
    pair = dummies(rng, noise) if with_dummies else ()
    biases = [(gate, drain) for drain in vds for gate in vgs]
    found = zip(biases, networks(card, biases, rng, noise, trapped), strict=True)
    sweeps = together([condensed((*bias, 0.0), network, *pair) for bias, network in found])
    curves = {}
    for number, drain in enumerate(vds):
        current = card.operating_point(vgs - trapped * (vgs - card.flat_band), drain).current
        curves[number] = plain_curve("vgs", vgs, drain, current * rng.normal(1, 1e-3, vgs.size))
    return sweeps, np.repeat(np.arange(len(vds)), vgs.size), curves


def touchstone_files(folder, card, biases, comment="Vgs={vgs}V Vds={vds}V", trapped=0.0):
    """A file for each bias, and the options that name the dummies' files."""
    rng, paths = np.random.default_rng(0), []
    options = {name: folder / f"{name}.s2p" for name in ("open", "short")}
    for path, dummy in zip(options.values(), dummies(rng, 1e-3), strict=True):
        write_touchstone(path, dummy)
    found = zip(biases, networks(card, biases, rng, trapped=trapped), strict=True)
    for number, ((vgs, vds), network) in enumerate(found):
        paths.append(folder / f"T7_{number:02}.s2p")
        write_touchstone(paths[-1], network, [comment.format(vgs=vgs, vds=vds)])
    return paths, options
