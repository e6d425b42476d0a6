"""Lekas et al., IEEE Transactions on Electron Devices (2015)."""

import math
from functools import partial

import numpy as np

from gfetlab.analysis.rf.resonator_fit import ResonatorFit
from gfetlab.models.cards import load_card
from gfetlab.models.evaluate import evaluate_model
from gfetlab.models.interface import Card
from gfetlab.study.runs import RunSource

from .parts import Claim, Findings, about, figure, maps_alike, measured, modelled

_VGS, _VDS = -4.0, -0.4
_IMPROVED = {"gap": 60e-9, "mass_ratio": 1.0, "q": 1500.0, "strain": 0.01, "mobility": 1.0}
_UHF = 300e6


def compare(found: RunSource) -> Findings:
    drum = measured(found, gates=[_VGS])
    yield from figure("2a", "output", drum)
    yield from figure("2b", "transfer", drum)
    yield from maps_alike(drum, ("3a", "tuning"), ("3b", "s21-map-model"))
    yield from figure("4a", "s21", drum)
    yield from figure("4b", "s21-phase", drum)
    yield from maps_alike(drum, ("5b", "noise-map"), ("5c", "noise-map-model"))
    yield from figure("6a", "rf-spectrum", measured(found, gates=[0.0]))
    yield from figure("6b", "thermal-noise", drum)
    yield from figure("7a", "y21", drum)
    yield from figure("8", "noise-figure", drum)
    card = load_card("lekas2015")
    yield from _designs(card)
    if fit := found.results(0)[0].finding(ResonatorFit):
        yield from _of_the_run(fit)
    yield from _of_the_model(card)


def _designs(card: Card) -> Findings:
    at, sharp = partial(modelled, vgs=[_VGS], vds=[_VDS]), card.replace(q=1000.0)
    for number, name, base, varied in (
        (9, "gap", card, {f"z_0 = {z} nm": card.replace(gap=z * 1e-9) for z in (115, 87)}),
        (10, "q", card, {f"Q = {q}": card.replace(q=float(q)) for q in (39, 1000)}),
        (11, "mass", sharp, {f"m = {m} m_0": sharp.replace(mass_ratio=m) for m in (6.53, 1)}),
    ):
        yield from figure(f"{number}a", f"noise-figure-{name}", at({"drum": base}))
        yield from figure(f"{number}b", "noise-figure-model", at(varied))
    better = {"as made": card, "Q = 1500": card.replace(q=1500.0)}
    better["improved"] = card.replace(**_IMPROVED)
    yield from figure("12a", "noise-figure-mobility", at(better))
    yield from figure(
        "12b",
        "noise-figure-model",
        at({"improved": better["improved"]}),
        "improved, at 10⁴ cm²/V/s",
    )


def _of_the_run(fit: ResonatorFit) -> Findings:
    if len(fit.lines) > 1:
        # At one drain voltage, the voltage that pulls the drum moves with the gate's.
        vgs, f0 = np.array([(each.vc, each.line.frequency) for each in fit.lines]).T
        slope = abs(np.polyfit(vgs, f0, 1)[0]) / 1e6
        yield Claim("The gate tunes it by more than 1 MHz/V", f"{slope:.1f} MHz/V", slope > 1)
    for key, said, published in (("q", "Q", 39), ("mass_ratio", "The mass ratio m/m₀", 6.53)):
        if key in fit.parameters and (value := fit.parameters[key].value):
            yield Claim(
                f"{said} is {published}", f"{value:.3g}", about(value, published, 1.05), put_in=True
            )


def _of_the_model(card: Card) -> Findings:
    def at_f0(name: str, **changes: float) -> float:
        return float(evaluate_model(card.replace(**changes), _VGS, _VDS)[name])

    def slope(key: str, one: float, other: float, **more: float) -> float:
        ends = [at_f0("nf_dB", **more, **{key: value}) for value in (one, other)]
        return abs((ends[1] - ends[0]) / math.log10(other / one))

    phase = math.degrees(math.atan2(at_f0("s21_im"), at_f0("s21_re")))
    said = "The phase of S21 is about 100° at resonance"
    yield Claim(said, f"{phase:.0f}° at f0, with its minimum just above f0", about(phase, 100, 1.1))
    excess = at_f0("nf_dB") - at_f0("loss_dB")
    yield Claim("The noise figure is a few dB above the loss", f"{excess:.1f} dB", 1 < excess < 6)
    others = at_f0("si_johnson_A2_per_Hz") + at_f0("si_contact_A2_per_Hz")
    ratio = at_f0("si_brownian_A2_per_Hz") / others
    found = f"{ratio:.2f} times the Johnson noise of channel and contacts"
    yield Claim("Brownian noise dominates at resonance", found, ratio > 1)
    for name, published, where, value in (
        ("the gap", 40, "from 115 to 87 nm", slope("gap", 115e-9, 87e-9)),
        ("Q", 10, "from 39 to 1000", slope("q", 39, 1000)),
        ("the mass", 5, "down to m₀, at Q = 1000", slope("mass_ratio", 6.53, 1, q=1000)),
    ):
        said = f"The noise figure changes by {published} dB for a decade of {name}"
        yield Claim(said, f"{value:.1f} dB {where}", about(value, published))
    rise = at_f0("f0_Hz", mass_ratio=1) / at_f0("f0_Hz")
    yield Claim(
        "A clean sheet's f0 is about 3 times higher", f"{rise:.2f} times", about(rise, 3, 1.1)
    )
    f0, loss = (at_f0(name, **_IMPROVED) for name in ("f0_Hz", "loss_dB"))
    yield Claim("The improved design reaches UHF", f"{f0 / 1e6:.0f} MHz", f0 > _UHF)
    yield Claim("Its loss approaches 0 dB", f"{loss:.1f} dB", loss < 3)
