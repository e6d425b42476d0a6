"""The model panel's fit to a run's S-parameters."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gfetlab.analysis.rf.joint_fit import JointFit, fit_jointly
from gfetlab.analysis.rf.points import bias_of
from gfetlab.analysis.rf.running_fit import LATEST, RunningFit, follow
from gfetlab.analysis.rf.sweeps import Sweeps, condensed, together
from gfetlab.basics import columns
from gfetlab.basics.columns import Flag, Row
from gfetlab.charts.chart import spread
from gfetlab.charts.data import Sweep
from gfetlab.charts.rf import files_of
from gfetlab.errors import InputError
from gfetlab.experiments.sparameters import SPARAMETERS

# A refit sees only so many biases, so that its cost stays bounded.
_MOST_FITTED = 16

Point = tuple[int, Row]
"""The number of its sweep, and its row."""


def has_sparameters(sweep: Sweep) -> bool:
    return sweep.step is not None and sweep.step.EXPERIMENT is SPARAMETERS


def _read(sweep: Sweep, row: Row) -> Sweeps | None:
    files = files_of(sweep)
    try:
        dummies = sweep.data.remembered(("dummies", sweep.key[0]), files.dummies)
        return condensed(bias_of(row), files.network(int(row[columns.POINT])), *dummies)
    except InputError:
        # The charts of that point say what is wrong with its file.
        return None


def _loaded(sweeps: Sequence[Sweep], points: Sequence[Point]) -> list[tuple[int, Sweeps]]:
    found = []
    for number, row in points:
        sweep = sweeps[number]
        place = ("condensed", sweep.key, row[columns.POINT])
        if own := sweep.data.remembered(place, partial(_read, sweep, row)):
            found.append((number, own))
    return found


def fit_sparameters(
    sweeps: Sequence[Sweep], model: str, held: dict[str, float], earlier: RunningFit
) -> RunningFit:
    """The sweeps are all of one condition. `earlier` was made with the same model and holds."""
    points = [
        (number, row)
        for number, sweep in enumerate(sweeps)
        if has_sparameters(sweep)
        for row in sweep.rows
        if columns.is_valid(row) and Flag.UNCALIBRATED not in columns.flags_of(row)
    ]
    sizes = {key: held.get(key) for key in ("width", "length")}
    if not (all(sizes.values()) and (latest := _loaded(sweeps, points[-LATEST:]))):
        return RunningFit()

    def refit() -> JointFit | None:
        chosen = _loaded(sweeps, spread(points[:-LATEST], _MOST_FITTED - LATEST)) + latest
        groups, parts = zip(*chosen, strict=True)
        curves = {number: sweep.curve for number, sweep in enumerate(sweeps)}
        device = sweeps[-1].device.model_copy(update=sizes)
        return fit_jointly(together(parts), np.array(groups), curves, device, model, held=held)

    # A long run drops its older sweeps, so the points are counted by their numbers.
    last = {sweeps[number].key[0]: int(row[columns.POINT]) + 1 for number, row in points}
    return follow(earlier, sum(last.values()), together([own for _, own in latest]), refit)
