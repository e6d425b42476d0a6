"""The quick look that each device gets first, and what it decides."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from gfetlab.analysis.current.curves import curves_of, dirac_point
from gfetlab.analysis.current.verdict import Evidence, status_of
from gfetlab.basics import columns
from gfetlab.basics.columns import Flag, Row
from gfetlab.dataset import StepData
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.steps import SettleRate
from gfetlab.storage.events import Outcome

from . import public_name
from .current import Rate, TransferStep
from .engine.meters import is_open

_VERDICTS = {
    "open": "No current flows through it.",
    "short": "It is a short circuit, or draws more than the bench can give or read.",
    "leaky": "Its gate current is over a tenth of its drain current.",
    "damaged": "Its conductance collapsed during the screen.",
}
# A Dirac point is no better known, and a round number reads better in the files.
_DIRAC_DECIMALS = 4
# Of a step that has tracked it for hours, only the end counts.
_LATEST_SWEEPS = 20


class ScreenStep(TransferStep):
    """A quick transfer curve, which finds dead devices and the Dirac point of the others."""

    procedure: Literal["screen"] = "screen"
    settle_rate: SettleRate = Field(2e-6, title="Settled below")
    rate: Rate | None = Field("fastest", title="Sweep rate")


def verdict(rows: Sequence[Row], device: Device, bench: Bench) -> Outcome | None:
    """Say why a device is not worth measuring, or return None if it is."""
    curves = curves_of(rows, "vgs")
    if device.array:
        # The gate's current is that of the whole array, and is judged by its limit alone.
        curves = [replace(curve, gate_current=0 * curve.current) for curve in curves]
    biased = [row for row in rows if row[columns.VDS_SET]]
    # An array's compliance may be a neighbour's doing; a short shows on its own channel.
    limits = {Flag.CLIPPED} if device.array else {Flag.COMPLIANCE, Flag.CLIPPED}
    pinned = all(limits & columns.flags_of(row) for row in biased)
    status = status_of(Evidence(curves, False, pinned, is_open(biased, device, bench)))
    return Outcome(status=status, text=_VERDICTS[status]) if status in _VERDICTS else None


def last_dirac_point(steps: Sequence[StepData]) -> float | None:
    """Find the Dirac point at zero Vds, as the mean over the latest step that passed it."""
    for step in reversed(steps):
        curves = curves_of(step.rows, step.settings.swept)[-_LATEST_SWEEPS:]
        found = [at - c.vds_set[0] / 2 for c in curves if (at := dirac_point(c)) is not None]
        if found:
            return float(np.mean(found))
    return None


def shared_dirac_point(points: Sequence[float]) -> float:
    """The devices of an array have one gate grid."""
    return round(float(np.median(points)), _DIRAC_DECIMALS)


__getattr__ = public_name
