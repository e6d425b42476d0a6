"""Mavredakis et al., Nanoscale 10, 14947 (2018)."""

from functools import partial

import numpy as np

from gfetlab.analysis.current.curves import Curve, dirac_point
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.noise.fit import has_noise
from gfetlab.basics.shown import with_error
from gfetlab.basics.uncertain import Uncertain
from gfetlab.blocks import Heading, Rows, Text
from gfetlab.charts.scales import number_text
from gfetlab.models.cards import load_card
from gfetlab.models.channel import ChannelCard
from gfetlab.models.profile import unevenness
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import column
from gfetlab.results.parameters import CONTACT_RESISTANCE, parameter
from gfetlab.setup.options import Options
from gfetlab.study.figures import Gallery
from gfetlab.study.runs import RunSource
from gfetlab.study.study import Study

from .parts import Claim, Findings, about, figure, measured, modelled, rough

_CONTACTS, _SCATTERING = 120.0, 450.0
_ENDS, _GATES = (0.02, 0.06), (-0.4, 0.6)
_DENSITIES = (0.0, 4.6e10, 3e11, 4.6e11)  # cm^-2
# In ohm^2. The paper gives no value; this equals the channel's noise at the sweep's ends.
_CONTACT_NOISE = 5e-6
# Other laboratories' devices, of which only the paper's parameters are known.
_OTHERS = {
    "5a": ("top-gate-li2014", 0.2),
    "5b": ("back-gate-stolyarov2015", 0.01),
    "5c": ("back-gate-takeshita2016", 6e-4),
}


def compare(found: RunSource) -> Findings:
    contacts = next(
        (each.result.values[CONTACT_RESISTANCE] for each in Study([found]).across), None
    )
    if contacts is None or contacts.value is None or contacts.error is None:
        yield Text("Too few devices have been measured for the transfer-length method.")
        return
    ohms, error = contacts.value, contacts.error
    said = f"{with_error(ohms, error)} Ω by the transfer-length method, held in every fit here"
    yield Claim("The contacts have 120 Ω", said, abs(ohms - _CONTACTS) < 2 * error, put_in=True)
    held = RunSource(found.run, Options(contact_resistance=Uncertain(ohms, error)))
    analyses = (held.results(i)[0].finding(DeviceAnalysis) for i in range(len(held.devices)))
    fits = {each.device.name: each for each in analyses if each and each.noise_fit}

    def of(*names: str, vds: tuple[float, ...] = (), gates: tuple[float, ...] = ()) -> Gallery:
        fitted = [name for name in names or fits if name in fits]
        return measured(held, fitted, vds, gates) if fitted else Gallery()

    yield from figure("1e", "transfer-dirac", of(vds=_ENDS[:1]))
    yield from figure("1f", "transfer-dirac", of("L43", "L5.5"))
    gates = tuple(np.linspace(-0.4, 0.4, 9).tolist())
    yield from figure("2a", "spectra", of("L23", vds=(0.04,), gates=gates), "L23")
    if "L23" in fits and isinstance(card := fits["L23"].fitted_card(), ChannelCard):
        yield from _inside_the_channel(card)
        yield from _of_the_channel(card)
        yield from _of_the_shape(fits["L23"])
    yield from figure("4a", "noise-parts", of("L43", vds=_ENDS), "L43")
    yield from figure("4a", "noise-forms", of("L43", vds=_ENDS), "L43, beside the (gm/Id)² form")
    yield from figure("4b", "noise-parts", of("L5.5", vds=_ENDS), "L5.5")
    yield from figure("4c", "noise-dirac", of("L23", "L8"))
    noisy = {"L5.5": load_card("sg2018-L5.5").replace(contact_noise=_CONTACT_NOISE)}
    assumed = f"L5.5 with an assumed contact noise of {number_text(_CONTACT_NOISE)} Ω²"
    yield from figure("4d", "noise-parts", modelled(noisy, _GATES, _ENDS[:1]), assumed)
    for number, (name, vds) in _OTHERS.items():
        yield from figure(number, "noise-parts", modelled({name: load_card(name)}, vds=[vds]), name)
    yield from figure("S5c", "area-noise", of(vds=_ENDS[1:]))
    yield from figure("", "lengths", measured(found))
    yield from _of_all_lengths(fits)


def _inside_the_channel(card: ChannelCard) -> Findings:
    at = partial(modelled, vgs=_GATES)
    both = at({"L23": card}, vds=_ENDS)
    yield from figure("2c", "potential", both, "L23")
    yield from figure("2c", "charge-change", both, "L23")
    densities = {
        f"\N{GREEK SMALL LETTER RHO}_0 = {number_text(n)} cm⁻²": card.replace(
            residual_density=1e4 * n
        )
        for n in _DENSITIES
    }
    yield from figure("3a", "noise-parts", at(densities, vds=_ENDS[:1]))
    yield from figure("3b", "noise-parts", both, "L23")
    along = modelled({"L23": card}, vds=_ENDS)
    yield from figure("3c", "channel-noise", along, "L23")
    yield from figure("", "channel-potential", along, "L23")
    yield from figure("", "channel-charge", along, "L23")
    correlated = {"L23": card.replace(scattering_coefficient=_SCATTERING)}
    yield from figure("", "noise-forms", at(correlated, vds=_ENDS[1:]), "beside the (gm/Id)² forms")


def _of_the_channel(card: ChannelCard) -> Findings:
    charge = 1e-4 * float(card.local(card.potential(np.array(0.5))).charge)
    said = "The charge is 0.6 to 0.65 µC/cm² at 0.5 V from the Dirac point"
    yield Claim(said, f"{1e6 * charge:.2f} µC/cm²", 6e-7 <= charge <= 6.5e-7)
    for vds, peak, middle in zip(_ENDS, (6, 20), (1, 4), strict=True):
        gates = card.flat_band + vds / 2 + np.linspace(0, 0.2, 41)
        change = [100 * abs(unevenness(card, vgs, vds)) for vgs in gates.tolist()]
        said = f"At {1e3 * vds:g} mV, the charge changes from source to middle by"
        yield Claim(
            f"{said} at most about {peak} %", f"{max(change):.1f} %", about(max(change), peak)
        )
        at_dirac = f"{said} about {middle} % at the Dirac point"
        yield Claim(at_dirac, f"{change[0]:.1f} %", about(change[0], middle, 1.5))


def _dip(curve: Curve) -> tuple[float, float]:
    """The noise at the Dirac point, and the lesser of the peaks on its two sides."""
    distance = curve.vgs - (dirac_point(curve) or 0.0)
    peaks = (np.nanmax(curve.noise[side * distance > 0], initial=0) for side in (-1, 1))
    return float(curve.noise[np.abs(distance).argmin()]), float(min(peaks))


def _of_the_shape(fit: DeviceAnalysis) -> Findings:
    curves = [each for each in fit.curves if has_noise(each).any()]
    (low, peak), (high, _) = _dip(curves[0]), _dip(curves[-1])
    found = f"L23 at 20 mV: the peaks are at least {peak / low:.1f} times the dip"
    yield Claim("The noise has an M shape, with a dip at the Dirac point", found, peak > 1.5 * low)
    found = f"L23: {high / low:.1f} times from 20 to 60 mV"
    yield Claim("The dip rises with the drain voltage", found, high > 1.2 * low)


def _of_all_lengths(fits: dict[str, DeviceAnalysis]) -> Findings:
    areas = {n: (f.device.width or 0) * (f.device.length or 0) for n, f in fits.items()}
    levels = [1e12 * areas[name] * curve.noise for name in fits for curve in fits[name].curves]
    low, high = np.nanpercentile(np.concatenate([[np.nan], *levels]), (5, 95))
    found = f"{rough(low)} to {rough(high)} µm² for 90 % of the points"
    said = "W L f S/I² lies between 10⁻⁷ and 10⁻⁶ µm² for all lengths"
    yield Claim(said, found, about(low, 1e-7, 2) and about(high, 1e-6, 2))
    table, pulls = {"Device": list(fits)}, []
    for key in ("mobility", "residual_density", "trap_density", "hooge"):
        own = [fit.parameters[key] for fit in fits.values()]
        stated = [Estimate(getattr(fit.device.model, key), None) for fit in fits.values()]
        heading, cells = column(parameter(key), own + stated)
        table[heading] = [f"{a} ({b})" for a, b in zip(cells, cells[len(own) :], strict=False)]
        pulls += [
            abs(a.value - (b.value or 0)) / a.error if a.value and a.error else np.inf
            for a, b in zip(own, stated, strict=True)
        ]
    within = sum(pull < 2 for pull in pulls)
    found = f"{within} of {len(pulls)} fitted values are within two errors of it"
    recovered = within >= 0.8 * len(pulls) > 0
    yield Claim("Table 1, of the five devices' parameters", found, recovered, put_in=True)
    yield Heading("Table 1, with the paper's values in brackets")
    yield Rows(list(table), list(zip(*table.values(), strict=True)))
    yield Text(
        "These fits hold the contacts at what the five lengths give, as the paper does. Each "
        "device's own section fits them from its one length, so its mobility there is another, "
        "with a far larger error.",
        quiet=True,
    )
