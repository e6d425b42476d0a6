"""A made-up transistor, written down here independently of gfetlab's models, and its files."""

import numpy as np

from gfetlab.analysis.current.cleaning import with_drain_bias, worth_fitting
from gfetlab.analysis.current.curves import dirac_point
from gfetlab.importers.contents import read_contents

GATE = np.linspace(-0.4, 0.8, 31).round(6)
LOOP = np.r_[GATE, GATE[::-1]]
PEAK = 3300.0


def ohms(vgs, dirac=0.2):
    return 300 + 3000 / np.sqrt(1 + ((vgs - dirac) / 0.15) ** 2)


def amps(vgs=GATE, vds=0.1, dirac=0.2):
    return vds / ohms(vgs, dirac)


def rows(*columns, separator=",", form="{:.7g}", start=""):
    lines = zip(*np.broadcast_arrays(*columns), strict=True)
    cells = ([c if isinstance(c, str) else form.format(c) for c in line] for line in lines)
    return "".join(start + separator.join(line) + "\n" for line in cells)


def written(folder, text, name="data.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def sweeps(path, columns=None, **given):
    """By device, each gate sweep's direction, Vds, Dirac point and largest resistance."""

    def facts(curve):
        dirac, peak = dirac_point(curve), np.max(curve.vds / curve.current)
        return (
            curve.direction,
            float(f"{curve.vds[0]:.3g}") if curve.vds_known else None,
            None if dirac is None else round(dirac, 2),
            float(f"{peak:.3g}") if curve.resistance_known else None,
        )

    devices = read_contents(path, columns, given).devices
    return {
        d.name: [facts(c) for c in worth_fitting(with_drain_bias(d.curves), "ok")[0]]
        for d in devices
    }


def pink(count, rate, level, exponent=1.0, seed=0):
    """Noise whose density is level / f^exponent."""
    rng = np.random.default_rng(seed)
    frequency = np.fft.rfftfreq(count, 1 / rate)[1:]
    size = np.sqrt(level / frequency**exponent * rate * count / 4)
    phases = rng.normal(size=size.size) + 1j * rng.normal(size=size.size)
    return np.fft.irfft(np.r_[0, size * phases], count)


def telegraph(time, high, low, seed=0):
    """1 or 0 at each time, with exponential stays of these means."""
    rng = np.random.default_rng(seed)
    cycles = int(3 * time[-1] / (high + low)) + 50
    switches = np.cumsum(rng.exponential([high, low], (cycles, 2)).ravel())
    return 1.0 - np.searchsorted(switches, time) % 2
