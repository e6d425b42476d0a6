"""How closely each model, and the usual constant-mobility formula, fits measured transfer curves.

Give it the files: python benchmarks/real_curves.py FILE... Each full sweep of each device whose
status is "ok" is one curve. Nothing is told to the fits: no geometry, capacitance or start.
"""

import sys
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from gfetlab.analysis.current.curves import dirac_point
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.models.cards import CHANNEL_MODELS
from gfetlab.study.study import open_study


def constant_mobility(curve):
    """The rms error of R = Rc + R0/sqrt(1 + ((Vgs - Vd)/w)^2), at its best of several starts."""
    used = curve.select(curve.biased)
    resistance, span = used.vds / used.current, np.ptp(used.vgs)

    def misfit(x):
        fitted = x[0] + x[1] / np.hypot(1, (used.vgs - x[2]) / (x[3] * span))
        return resistance / (fitted * resistance.max()) - 1

    starts = [(c, 1 - c, dirac_point(curve), w) for c, w in product((0.0, 0.3), (0.02, 0.2))]
    return min(np.sqrt(np.mean(least_squares(misfit, start).fun ** 2)) for start in starts)


def row(label, errors, note=""):
    print(f"{label:28}", *(f"{100 * error:18.2f}" for error in errors), "", note)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    print(
        f"{'rms error, %':28}",
        *(f"{n:>18}" for n in ("constant mobility", *CHANNEL_MODELS, "chosen")),
    )
    table = []
    results = (source.results(index)[0] for source, index in open_study(sys.argv[1:]).places())
    for analysis in filter(None, (each.finding(DeviceAnalysis) for each in results)):
        for index, curve in enumerate(analysis.curves):
            if analysis.status == "ok" and dirac_point(curve) is not None:
                models = [analysis.fits[name].rms_errors[index] for name in CHANNEL_MODELS]
                table.append(
                    [constant_mobility(curve), *models, analysis.model_fit.rms_errors[index]]
                )
                row(f"{analysis.device.name}, {curve.direction}", table[-1], analysis.model)
    row(f"Median of {len(table)}", np.median(table, axis=0))
    row("Worst", np.max(table, axis=0))
