"""Current and noise against the gate's distance from the Dirac point, as in the noise papers."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np

from gfetlab.analysis.current.curves import Curve, dirac_point
from gfetlab.basics.arrays import Array
from gfetlab.models import channel_noise
from gfetlab.models.channel import ChannelCard, ChannelPoint

from . import current, noise
from .chart import Axis, Chart, Series, Stroke
from .data import Sweep, biases
from .family import Family, chart, key

OVERDRIVE = Axis("Vgs − V_Dirac", "V")
AREA_NOISE = Axis("W L f S/I²", "µm²", log=True)
PER_SQUARE_MICRON = 1e12

OfAPoint = Callable[[ChannelCard, ChannelPoint], Array | None]


def dirac_of(sweep: Sweep) -> float | None:
    """The sweep's own, or else its model's."""
    if (measured := dirac_point(sweep.curve)) is not None:
        return measured
    if not isinstance(card := sweep.card, ChannelCard) or not sweep.line.vgs.size:
        return None
    vds, vbs = (float(np.median(each)) for each in biases(sweep.line)[1:])
    neutral = float(vds / 2 - card.overdrive(0.0, vbs)) * card.capacitance / card.gate_capacitance
    trial = neutral + np.ptp(sweep.line.vgs) * np.linspace(-0.1, 0.1, 401)
    return float(trial[np.argmin(np.abs(card.operating_point(trial, vds, vbs).current))])


def about_dirac(family: Family) -> Family:
    moved, origin = copy(family), cache(dirac_of)
    moved.x = OVERDRIVE
    moved.position = lambda sweep, at: None if (v := origin(sweep)) is None else at.vgs - v
    return moved


def styled(family: Family, curves: dict[str, tuple[Stroke, OfAPoint]]) -> list[Series]:
    """Draw what each sweep's card gives, in that sweep's colour. The strokes are named once."""
    found, used = [], {}
    for sweep in family.sweeps:
        x, card = family.position(sweep, sweep.line), sweep.card
        if x is None or not isinstance(card, ChannelCard):
            continue
        point = sweep.data.model.point(sweep, sweep.line)
        for name, (stroke, values) in curves.items():
            if isinstance(point, ChannelPoint) and (y := values(card, point)) is not None:
                label, used[name] = f"{name}, {family.label(sweep)}", stroke
                found.append(Series(x, y, family.colour(sweep), label, stroke=stroke, listed=False))
    return found + [key(name, stroke=stroke) for name, stroke in used.items()]


def colour_keys(family: Family) -> list[Series]:
    return [key(family.label(sweep), colour=family.colour(sweep)) for sweep in family.sweeps]


def _levels(family: Family, y: Axis, scale: Callable[[Sweep], float | None]) -> Chart:
    def scaled(sweep: Sweep, values: Array | None) -> Array | None:
        factor = scale(sweep)
        return None if values is None or factor is None else factor * values

    return family.chart(
        "Noise",
        y,
        lambda sweep: scaled(sweep, sweep.curve.noise),
        lambda sweep: scaled(sweep, sweep.curve.noise_error),
        lambda sweep, at: scaled(sweep, noise.total(sweep, at)),
    )


@chart("transfer-dirac", "Transfer")
def transfer(family: Family) -> Chart:
    """Drain current against Vgs minus the Dirac point"""
    return current.curves(about_dirac(family))


@chart("noise-dirac", "Noise")
def levels(family: Family) -> Chart:
    """1/f noise against Vgs minus the Dirac point"""
    return _levels(about_dirac(family), noise.LEVEL, lambda _: 1.0)


@chart("area-noise", "Noise")
def area_levels(family: Family) -> Chart:
    """1/f noise times the area, against Vgs minus the Dirac point"""

    def area(sweep: Sweep) -> float | None:
        device, card = sweep.data.device, sweep.card
        if not sweep.size and isinstance(card, ChannelCard):
            return PER_SQUARE_MICRON * card.area
        return device.width and device.length and PER_SQUARE_MICRON * device.width * device.length

    return _levels(about_dirac(family), AREA_NOISE, area)


@chart("noise-parts", "Noise")
def parts(family: Family) -> Chart:
    """The noise with the number, mobility and contact parts of each curve"""

    def part(name: str) -> OfAPoint:
        def values(card: ChannelCard, point: ChannelPoint) -> Array | None:
            found: Array = getattr(channel_noise.noise(card, point), name)
            return found if found.any() else None

        return values

    curves = {name: (stroke, part(name)) for name, stroke in noise.PARTS.items()}
    whole = levels(family)
    # Beside a measurement, the model's line has its name already.
    total = [key("total")] if not any(sweep.size for sweep in family.sweeps) else []
    return noise.with_parts(whole, total + styled(about_dirac(family), curves), room=30)


def _uniform_forms(family: Family) -> list[Series]:
    def plain(card: ChannelCard, point: ChannelPoint) -> Array | None:
        return channel_noise.uniform_number_noise(card, point) if card.trap_density else None

    def correlated(card: ChannelCard, point: ChannelPoint) -> Array | None:
        alpha = card.scattering_coefficient
        return channel_noise.uniform_number_noise(card, point, alpha) if alpha else None

    return styled(
        family,
        {
            "(gm/Id)²": ("dots", plain),
            "with \N{GREEK SMALL LETTER ALPHA}_c": ("dashes", correlated),
        },
    )


@chart("noise-forms", "Noise")
def forms(family: Family) -> Chart:
    """The noise beside the (gm/Id)² form, and that with the card's scattering_coefficient"""
    return noise.with_parts(levels(family), _uniform_forms(about_dirac(family)), room=10)


@chart("noise-current", "Noise")
def against_current(family: Family) -> Chart:
    """1/f noise against the drain current, with the (gm/Id)² forms"""

    def position(sweep: Sweep, at: Curve) -> Array | None:
        if at is sweep.curve:
            return np.abs(at.current)
        return np.abs(found.current) if (found := sweep.data.model.point(sweep, at)) else None

    moved = copy(family)
    moved.x, moved.position = Axis("|Id|", "A", log=True), position
    return noise.with_parts(_levels(moved, noise.LEVEL, lambda _: 1.0), _uniform_forms(moved), 10)


def _of_the_model(
    family: Family, title: str, y: Axis, curves: dict[str, tuple[Stroke, OfAPoint]]
) -> Chart:
    series = styled(about_dirac(family), curves)
    series = [replace(s, listed=s.listed and len(curves) > 1) for s in series]
    return Chart(title, OVERDRIVE, y, [*series, *colour_keys(family)])


@chart("potential", "Transfer")
def potential(family: Family) -> Chart:
    """The model's chemical potential at the source and at the drain"""
    ends: dict[str, tuple[Stroke, OfAPoint]] = {
        "at the source": ("line", lambda _, point: point.vc_source),
        "at the drain": ("dashes", lambda _, point: point.vc_drain),
    }
    return _of_the_model(family, "Chemical potential", Axis("Vc", "V"), ends)


@chart("drain-charge", "Transfer")
def drain_charge(family: Family) -> Chart:
    """The model's charge at the drain end of the channel"""
    charge: OfAPoint = lambda card, point: 100 * card.local(point.vc_drain).charge  # noqa: E731
    return _of_the_model(family, "Charge", Axis("Q_gr", "µC/cm²"), {"Q_gr": ("line", charge)})
