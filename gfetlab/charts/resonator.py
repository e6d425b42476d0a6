"""A resonator's compact model: beside what was measured, and as its design is varied."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import skrf

from gfetlab.analysis.rf import points
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.models import two_port
from gfetlab.models.resonator.card import ResonatorCard, resonator_results

from .chart import INK, Axis, Chart, Series, Stroke, spread
from .data import Sweep
from .family import ChartType, Family, chart, key
from .rf import FREQUENCY, files_of, rf_noise_of, size_of, specks, tuning_curve, with_map
from .scales import darker

_NEEDS_A_DRUM = "It needs a resonator's card."
_PASSIVE = "Pad and fixture parasitics that the model omits appear in S21, but cancel in Y21 − Y12."
_IN_DECIBELS = Axis("Noise figure, loss", "dB")
_WIDTHS, _FREQUENCIES, _COLUMNS, _VALUES = 5, 601, 61, 41


@dataclass(frozen=True)
class _Drum:
    """One device at one bias."""

    label: str
    colour: str
    card: ResonatorCard
    bias: tuple[float, float, float]
    where: str
    network: skrf.Network | None = None

    @property
    def frequency(self) -> Array:
        if self.network is not None:
            return np.linspace(float(self.network.f[0]), float(self.network.f[-1]), _FREQUENCIES)
        centre = float(resonator_results(self.card, *self.bias[:2])["f0_Hz"])
        reach = min(_WIDTHS / self.card.q, 0.9)
        return centre * np.linspace(1 - reach, 1 + reach, _FREQUENCIES)


def _drums(family: Family) -> Iterator[_Drum]:
    """Yield each drum at the chosen point, or the gate voltage asked for, or in mid-sweep."""
    for sweep in family.sweeps:
        if not isinstance(card := sweep.card, ResonatorCard):
            continue
        own = partial(_Drum, family.label(sweep), family.colour(sweep), card)
        if family.chosen and family.chosen[0] is sweep and sweep.rows:
            row = sweep.rows[family.chosen[1]]
            network = files_of(sweep).network(int(row[columns.POINT]))
            yield own(points.bias_of(row), sweep.where(family.chosen[1]), network)
        elif not sweep.size:
            gates = sweep.data.gates or sweep.line.vgs
            vgs = float(np.mean([min(gates), max(gates)]))
            where = f"Vgs {format_quantity(vgs, 'V')}, {sweep.label}"
            yield own((vgs, float(sweep.line.vds[0]), 0.0), where)


def _bias_note(drums: list[_Drum]) -> str:
    said = {drum.where for drum in drums}
    return said.pop() if len(said) == 1 else ""


def _against_frequency(
    family: Family, title: str, y: Axis, part: Callable[[skrf.Network], Array]
) -> Chart:
    series, drums = [], list(_drums(family))
    for drum in drums:
        f, colour, label = drum.frequency, drum.colour, drum.label
        if drum.network is not None:
            series.append(specks(drum.network.f, part(drum.network), colour, "measured"))
            colour, label = darker(colour), "compact model"
        if np.isfinite(f).all():
            series.append(
                Series(f, part(points.model_network(drum.card, drum.bias, f)), colour, label)
            )
    caption = _PASSIVE * any(drum.network is not None for drum in drums)
    note = _bias_note(drums)
    return Chart(title, FREQUENCY, y, series, empty=_NEEDS_A_DRUM, note=note, caption=caption)


@chart("s21", "Resonance", at_point=True, overlays="cards")
def transmission(family: Family) -> Chart:
    """|S21| against the compact model"""
    y = Axis("|S21|", "dB")
    return _against_frequency(family, "S21", y, lambda network: size_of(network.s[:, 1, 0]))


@chart("s21-phase", "Resonance", at_point=True, overlays="cards")
def phase(family: Family) -> Chart:
    """The phase of S21 against the compact model"""

    def degrees(network: skrf.Network) -> Array:
        return np.degrees(np.angle(network.s[:, 1, 0])) % 360

    return _against_frequency(family, "Phase of S21", Axis("Phase of S21", "°"), degrees)


@chart("y21", "Resonance", at_point=True, overlays="cards")
def transconductance(family: Family) -> Chart:
    """|Y21 − Y12|, the total transconductance, against the compact model"""

    def total(network: skrf.Network) -> Array:
        return np.abs(two_port.transconductance(two_port.admittance(network.s)))

    return _against_frequency(family, "Total transconductance", Axis("|Y21 − Y12|", "S"), total)


def _modelled_map(
    family: Family, colour: Axis, values: Callable[[dict[str, Array]], Array]
) -> Chart:
    found = Chart("", family.x, FREQUENCY, empty=_NEEDS_A_DRUM)
    sweep: Sweep | None = family.chosen[0] if family.chosen else next(iter(family.own), None)
    if sweep is None or not isinstance(card := sweep.card, ResonatorCard):
        return found
    f0, vds = tuning_curve(sweep, sweep.line), float(sweep.line.vds[0])
    if f0 is None or not np.isfinite(f0).any():
        return found
    f = np.linspace(0.85 * np.nanmin(f0), 1.15 * np.nanmax(f0), _FREQUENCIES)
    gates = np.linspace(sweep.line.vgs.min(), sweep.line.vgs.max(), _COLUMNS).tolist()
    traces = [(vgs, f, values(resonator_results(card, vgs, vds, f))) for vgs in gates]
    line = Series(sweep.line.vgs, f0, INK, f"f0, {sweep.data.model.name}", stroke="thin")
    return with_map(replace(found, series=[line], note=sweep.label), colour, traces)


@chart("s21-map-model", "Resonance", overlays="none")
def transmission_map(family: Family) -> Chart:
    """The model's |S21| over frequency and gate voltage"""
    found = _modelled_map(
        family, Axis("|S21|", "dB"), lambda r: size_of(r["s21_re"] + 1j * r["s21_im"])
    )
    return replace(found, title="Modelled |S21|")


_DENSITY = Axis("S", "A²/Hz", log=True)


@chart("noise-map-model", "Resonance", overlays="none")
def modelled_noise_map(family: Family) -> Chart:
    """The model's drain noise over frequency and gate voltage"""
    found = _modelled_map(family, _DENSITY, lambda r: r["si_total_A2_per_Hz"])
    # A line at f0 would hide the Brownian peak.
    return replace(found, title="Modelled drain noise", series=())


@chart("noise-map", "RF noise", overlays="none")
def noise_map(family: Family) -> Chart:
    """The drain's noise over frequency and gate voltage"""
    traces = []
    if family.chosen:
        sweep = family.chosen[0]
        for row in filter(columns.is_valid, spread(sweep.rows, _COLUMNS)):
            found = rf_noise_of(sweep, row, int(row[columns.POINT])).fit.spectrum
            # Lower down, the 1/f noise would take all the colours.
            upper = np.flatnonzero(found.frequency > 0.3 * found.frequency.max())
            upper = upper[np.argsort(found.frequency[upper])]
            traces.append((float(row[columns.VGS]), found.frequency[upper], found.density[upper]))
    whole = Chart("Drain noise", family.x, FREQUENCY, empty="It needs several gate voltages.")
    return with_map(whole, _DENSITY, traces)


def _figure_and_loss(drum: _Drum, x: Array, results: list[dict[str, Array]]) -> list[Series]:
    parts: dict[str, tuple[str, Stroke]] = {
        "noise figure": ("nf_dB", "line"),
        "loss": ("loss_dB", "dashes"),
    }
    series = [key(drum.label, colour=drum.colour)]
    for name, (result, stroke) in parts.items():
        y = np.hstack([each[result] for each in results])
        series.append(
            Series(x, y, drum.colour, f"{name}, {drum.label}", stroke=stroke, listed=False)
        )
    return series


def _with_keys(title: str, x: Axis, drums: list[_Drum], series: list[Series]) -> Chart:
    series = [each for each in series if each.x.size or len(drums) > 1]
    keys = [key("noise figure"), key("loss", stroke="dashes")]
    return Chart(title, x, _IN_DECIBELS, series + keys, empty=_NEEDS_A_DRUM, note=_bias_note(drums))


@chart("noise-figure-model", "Resonance", at_point=True, overlays="cards")
def modelled_figure(family: Family) -> Chart:
    """The model's noise figure and loss against frequency"""
    series, drums = [], list(_drums(family))
    every = np.concatenate([[], *(drum.frequency for drum in drums)])
    every = every[np.isfinite(every)]
    if every.size:
        # Narrow lines that lie far apart would otherwise sit on the frame.
        room = 0.15 * np.ptp(every) if drums[1:] else 0.0
        whole = np.linspace(
            max(every.min() - room, every.min() / 2), every.max() + room, _FREQUENCIES
        )
        for drum in drums:
            f = np.union1d(drum.frequency, whole)
            series += _figure_and_loss(drum, f, [resonator_results(drum.card, *drum.bias[:2], f)])
    return _with_keys("Noise figure and loss", FREQUENCY, drums, series)


def _varying(name: str, field: str, x: Axis, shown: float, ends: tuple[float, float]) -> ChartType:
    """`ends` are in parts of the first card's own value."""

    def draw(family: Family) -> Chart:
        series, drums = [], list(_drums(family))
        for drum in drums:
            values = getattr(drums[0].card, field) * np.geomspace(*ends, _VALUES)
            cards = (drum.card.replace(**{field: value}) for value in values.tolist())
            results = [resonator_results(card, *drum.bias[:2]) for card in cards]
            series += _figure_and_loss(drum, shown * values, results)
        return _with_keys(f"Noise figure and loss at f0, against {name}", x, drums, series)

    draw.__doc__ = f"The model's noise figure and loss at resonance, against {name}"
    return chart(f"noise-figure-{name.lower()}", "Resonance", at_point=True, overlays="cards")(draw)


against_gap = _varying("gap", "gap", Axis("Gap z_0", "m", log=True), 1.0, (0.6, 2.0))
against_q = _varying("Q", "q", Axis("Q", log=True), 1.0, (0.5, 50.0))
against_mass = _varying("mass", "mass_ratio", Axis("Mass / m_0", log=True), 1.0, (0.15, 2.0))
against_mobility = _varying(
    "mobility", "mobility", Axis("Mobility", "cm²/V/s", log=True), 1e4, (0.3, 60.0)
)
