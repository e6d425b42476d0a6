"""Transfer and output curves."""

import numpy as np

from gfetlab.analysis.current.curves import Curve, measured_slopes
from gfetlab.basics.arrays import Array
from gfetlab.charts.chart import Axis, Chart, Page
from gfetlab.models.interface import OperatingPoint

from .scene import NO_MODEL, NO_POINTS, Family, Scene
from .specimen import Sweep


def is_transfer(sweep: Sweep) -> bool:
    return sweep.curve.swept == "vgs"


def is_output(sweep: Sweep) -> bool:
    return sweep.curve.swept == "vds"


def _model(scene: Scene, sweep: Sweep, at: Curve) -> OperatingPoint | None:
    card = scene.fitted.card_for(sweep)
    biases = (np.nan_to_num(each) for each in (at.vgs, at.vds, at.vbs))
    return card.operating_point(*biases) if card else None


def _measure(family: Family) -> tuple[Axis, bool]:
    """What a file's curves give, and whether that is the current over a stand-in for Vds."""
    curve = family.sweeps[0].curve if family.sweeps else None
    if curve is None or curve.vds_known == curve.resistance_known:
        return Axis("Id", "A"), False
    return (Axis("Signal"), False) if curve.vds_known else (Axis("Conductance", "S"), True)


def current_chart(scene: Scene, family: Family, title: str) -> Chart:
    y, per_volt = _measure(family)

    def data(sweep: Sweep) -> Array:
        return sweep.curve.current / (sweep.curve.vds if per_volt else 1)

    def model(sweep: Sweep) -> Array | None:
        found = _model(scene, sweep, sweep.line)
        return found.current / (sweep.line.vds if per_volt else 1) if found else None

    series = [*family.lines(model), *family.points(y, data)]
    return Chart(title + family.note, family.x, y, series, empty=NO_POINTS)


def _residuals(scene: Scene, family: Family) -> Chart:
    def residual(sweep: Sweep) -> Array | None:
        if (found := _model(scene, sweep, sweep.curve)) is None:
            return None
        known = (sweep.curve.vds_set != 0) & (found.current != 0)
        return 100 * (sweep.curve.current / np.where(known, found.current, np.nan) - 1)

    y = Axis("Residual", "%")
    series = family.points(y, residual, overlaid=False, listed=False)
    empty = NO_MODEL if family.chosen else NO_POINTS
    title = "Data over model, less 1"
    return Chart(title, family.x, y, series, strip=(-0.1, 0.1), empty=empty, small=True)


def _transconductance(scene: Scene, family: Family) -> Chart:
    def data(sweep: Sweep) -> Array | None:
        enough = sweep.curve.biased.sum() > 2
        return np.array([slopes.gm for slopes in measured_slopes(sweep.curve)]) if enough else None

    def model(sweep: Sweep) -> Array | None:
        found = _model(scene, sweep, sweep.line)
        return found.gm if found else None

    y, known = Axis("gm", "S"), _measure(family)[0].unit == "A"
    series = [*family.lines(model), *family.points(y, data, listed=False)] if known else []
    empty = NO_POINTS if known else "It needs the current and the drain voltage."
    return Chart("Transconductance", family.x, y, series, empty=empty)


def _leakage(family: Family) -> Chart:
    y = Axis("Ig", "A")
    series = family.points(y, lambda sweep: sweep.curve.gate_current, listed=False)
    empty = "It was not measured." if family.chosen else NO_POINTS
    return Chart("Gate leakage", family.x, y, series, empty=empty)


def transfer_page(scene: Scene, family: Family) -> Page:
    curves = [current_chart(scene, family, "Transfer curves"), _residuals(scene, family)]
    return [curves, [_transconductance(scene, family), _leakage(family)]]


def output_page(scene: Scene, family: Family) -> Page:
    return [[current_chart(scene, family, "Output curves"), _residuals(scene, family)]]
