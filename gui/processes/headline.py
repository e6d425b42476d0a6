"""The few numbers that stand above the transfer curves."""

from collections.abc import Iterator
from dataclasses import dataclass

from gfetlab.analysis.current.curves import Curve, dirac_point, dirac_point_error
from gfetlab.analysis.current.stability import loop_widths
from gfetlab.analysis.current.transconductance import peak_gm
from gfetlab.basics.columns import Flag, flags_of
from gfetlab.basics.quantities import format_quantity
from gfetlab.charts.family import Family
from gfetlab.experiments.current import DIRAC_POINT, HYSTERESIS, PEAK_GM
from gfetlab.experiments.summary import Summary
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import RANGE_NOTE
from gfetlab.results.parameters import MOBILITY
from gfetlab.setup.device import Device

from .fitting import Fitted
from .messages import HeadlineValue

_SIZES = ("width", "length", "gate_capacitance")


@dataclass(frozen=True)
class Passage:
    """The sweep that the headline is of: the chosen one, or the last that passed a Dirac point."""

    curves: list[Curve]
    """It, and those before it."""
    dirac_point: float
    label: str


def missing_sizes(device: Device) -> list[str]:
    """List what a mobility needs, and this device lacks."""
    return [key for key in _SIZES if key not in device.given()]


def latest_passage(family: Family) -> Passage | None:
    if family.chosen is None:
        return None
    so_far = [
        each for each in family.own[: family.own.index(family.chosen[0]) + 1] if each.size > 2
    ]
    for place, sweep in reversed(list(enumerate(so_far))):
        if (voltage := dirac_point(sweep.curve)) is not None:
            label = f"Sweeping {sweep.curve.direction}, {sweep.label}."
            return Passage([each.curve for each in so_far[: place + 1]], voltage, label)
    return None


def _mobility(family: Family, fitted: Fitted, final: Summary | None) -> HeadlineValue:
    """The finished analysis's, as on the Results page; or until there is one, the running fit's."""
    if final is not None and (found := final.known(MOBILITY)):
        note = f"As on the Results page. {RANGE_NOTE if found.model_range else ''}"
        label = "Mobility [range over other models]" if found.model_range else "Mobility"
        return HeadlineValue(label, MOBILITY.text(found), note)
    running = fitted.now.parameters.get("mobility")
    if "mobility" in fitted.held:
        text = MOBILITY.text(Estimate(fitted.held["mobility"]))
        return HeadlineValue("Mobility, fixed", text, "It is fixed on the Model tab.")
    if running is not None and running.value is not None:
        note = "From the quick fit on the Model tab. The Results page has the full analysis."
        return HeadlineValue("Mobility, running fit", MOBILITY.text(running), note)
    if fitted.held.keys() >= set(missing_sizes(family.data.device)):
        return HeadlineValue(
            "Mobility", "–", (running and running.reason) or "There is no fit yet."
        )
    note = "Give the width, the length and the gate capacitance."
    return HeadlineValue("Mobility", "needs the sizes", note)


def final_headline(family: Family, fitted: Fitted, final: Summary) -> Iterator[HeadlineValue]:
    """Give a finished analysis's values, which are those of the Results page and the tables."""
    note = "As on the Results page. Click a point to see the values of its own sweep."
    for quantity in (DIRAC_POINT, HYSTERESIS, *PEAK_GM.values()):
        if found := final.known(quantity):
            yield HeadlineValue(quantity.label, quantity.text(found), note)
        if quantity == DIRAC_POINT:
            yield _mobility(family, fitted, final)


def transfer_headline(
    family: Family, passage: Passage | None, fitted: Fitted, final: Summary | None
) -> Iterator[HeadlineValue]:
    if passage is None:
        yield HeadlineValue(DIRAC_POINT.label, "–", "No sweep has passed a Dirac point.")
        yield _mobility(family, fitted, final)
        return
    curve = passage.curves[-1]
    found = Estimate(passage.dirac_point, dirac_point_error(curve))
    label = f"{DIRAC_POINT.label}, this sweep"
    yield HeadlineValue(label, DIRAC_POINT.text(found), passage.label)
    yield _mobility(family, fitted, final)
    for _, width in loop_widths(passage.curves)[-1:]:
        note = "The Dirac point sweeping down, minus that sweeping up."
        yield HeadlineValue(HYSTERESIS.label, HYSTERESIS.text(Estimate(*width)), note)
    for side in ("holes", "electrons"):
        if peak := peak_gm(curve, side):
            yield HeadlineValue(f"Peak gm, {side}", format_quantity(peak[0], "S"), passage.label)


def compliance_text(family: Family) -> str:
    rows = [row for sweep in family.own for row in sweep.rows]
    if not (count := sum(Flag.COMPLIANCE in flags_of(row) for row in rows)):
        return ""
    return f"{count} of these {len(rows)} points were at the current limit, and are not fitted."
