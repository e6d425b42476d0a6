"""Tian et al., IEEE Transactions on Electron Devices (2015)."""

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.models import dual_gate_closed
from gfetlab.models.cards import load_card
from gfetlab.models.dual_gate import DualGateCard
from gfetlab.study.runs import RunSource

from .parts import Claim, Findings, about, figure, measured, modelled

_FIGURE_3 = {"electron_mobility": 0.1, "hole_mobility": 0.13, "puddle_energy": 0.03}
_GATES = (-3.0, 3.0)


def _card(number: int) -> DualGateCard:
    card = load_card(f"tian2015-fig{number}")
    assert isinstance(card, DualGateCard)
    return card


def compare(found: RunSource) -> Findings:
    third, sixth = _card(6).replace(**_FIGURE_3, mobility_rolloff=1.0), _card(6)
    for number, name in enumerate(("mobility", "saturation-velocity", "weighting-factor"), start=3):
        yield from figure(str(number), name, modelled({"model": third}))
    both = modelled({"card": sixth}, _GATES, (0.25, 0.5, 0.75))
    yield from figure("6a", "drain-charge", both)
    yield from figure("6b", "closed-form-output", modelled({"card": sixth}, (-2, -1, 0), [1.0]))
    yield from figure("6c", "closed-form-error", both)
    yield from figure("7", "gm", modelled({"card": _card(7)}, _GATES, [1.0]))
    yield from figure("8", "transfer", modelled({"card": _card(8)}, (-20, 45), [0.1]))
    device = measured(found)
    yield from figure("9a", "output", device)
    yield from figure("9b", "transfer", device)
    yield from figure("9c", "gm", device)
    yield from figure(
        "10", "transfer", modelled({"card": _card(10)}, _GATES, (0.1, 0.35, 0.6, 1.1))
    )
    yield from figure("11", "output", modelled({"card": _card(11)}, (-2, -1.5, -1, -0.5), [-1.0]))
    yield from _of_the_approximations(third, sixth)


def _worst(approximate: Array, exact: Array) -> float:
    """(exact - approximate) / exact, in per cent, where it is largest."""
    errors = 100 * (1 - approximate / exact)
    return float(errors[np.abs(errors).argmax()])


def _of_the_approximations(third: DualGateCard, sixth: DualGateCard) -> Findings:
    vch, vgs = np.linspace(-0.5, 0.5, 1000), np.linspace(*_GATES, 301)
    error = abs(_worst(dual_gate_closed.mobility(third, vch), third.local(-vch).mobility))
    yield Claim("The closed form's mobility is within 1.5 %", f"{error:.2f} %", error <= 1.5)
    error = _worst(dual_gate_closed.weighting_factor(third, vch), third.weighting_factor(vch))
    yield Claim(
        "Its weighting factor is off by 12 %", f"{abs(error):.1f} %", about(abs(error), 12, 1.1)
    )
    found = f"{error:+.1f} %: the approximation never exceeds the exact factor" if error > 0 else ""
    yield Claim("That error is negative", found or f"{error:+.1f} %", error < 0)
    for vds in (0.5, 1.0, 2.0):
        both = sixth.results(vgs, np.full_like(vgs, vds), 0 * vgs)
        error = abs(_worst(both["ids_closed_A"], both["ids_exact_A"]))
        yield Claim(
            "Its current is within 2.89 %", f"{error:.2f} % at Vds {vds:g} V", error <= 2.89
        )
    coarse, fine = (
        np.abs(np.diff(_card(7).operating_point(np.linspace(*_GATES, count), 1.0).gm)).max()
        for count in (1001, 2001)
    )
    found = f"Its largest step shrinks {coarse / fine:.2f} times when the gate's step is halved"
    yield Claim("gm is continuous", found, about(coarse / fine, 2, 1.1))
