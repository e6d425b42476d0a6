"""One RF point, analysed and set against the model. The live rows and the report both use these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import skrf

from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Row
from gfetlab.models import high_frequency, two_port
from gfetlab.models.high_frequency import Bias
from gfetlab.models.interface import Card
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import actuation, membrane

from .gains import Gains, analyse_gains
from .networks import network_from
from .noise import NoiseRecord, RfNoiseFit, fit_drain_noise
from .noise_figure import NoiseFigure, noise_figure
from .resonance import ResonanceLine
from .tuning import Tuning, fit_tuning

_SAME_BIAS = 1e-6
_TOP_SHARE = 0.1


def bias_of(row: Row) -> Bias:
    vgs, vds, vbs = (float(row[name]) for name in (columns.VGS, columns.VDS, columns.VBS))
    return vgs, vds, 0.0 if math.isnan(vbs) else vbs


def vc_of(row: Row) -> float:
    return float(actuation(*bias_of(row)[:2]))


def model_network(card: Card, bias: Bias, frequency: Array) -> skrf.Network:
    y = high_frequency.device_admittance(card, bias, frequency)
    return network_from(frequency, two_port.scattering(y), "model")


def model_gains(card: Card | None, bias: Bias, frequency: Array) -> Gains | None:
    """Apply `analyse_gains` to a card's S-parameters. A drum that has pulled in has none."""
    network = None if card is None else model_network(card, bias, frequency)
    return None if network is None or np.isnan(network.s).any() else analyse_gains(network)


@dataclass(frozen=True)
class ModelGains:
    """What a fit gives for the one trace of another program's files that is drawn."""

    gains: Gains | None


def model_line(card: Card | None, vc: float) -> ResonanceLine | None:
    """Return a resonator card's line at `vc` V, or None for any other card or beyond pull-in."""
    if not isinstance(card, ResonatorCard):
        return None
    frequency = float(membrane(card, vc).frequency)
    return ResonanceLine(frequency, card.q, 0.0) if frequency > 0 else None


def line_of(row: Row) -> ResonanceLine | None:
    """Read back the line that a resonance step entered in a row. Other steps' rows have none."""
    if not row.keys() >= {columns.F0, columns.Q, columns.F0_ERROR, columns.Q_ERROR}:
        return None
    frequency, q, frequency_error, q_error = (
        float(row[name]) for name in (columns.F0, columns.Q, columns.F0_ERROR, columns.Q_ERROR)
    )
    if math.isnan(frequency) or not columns.is_valid(row):
        return None
    return ResonanceLine(frequency, q, 0.0, frequency_error=frequency_error, q_error=q_error)


def mean_q(lines: Sequence[ResonanceLine]) -> tuple[float, float]:
    """Average the loaded Q of several lines, and return it with its standard error.

    It is the inverse-variance mean of ln Q. The error is widened by the root of the reduced
    chi-square, as where Q changes with the bias.
    """
    logs, weights = np.log([x.q for x in lines]), np.array([x.q / x.q_error for x in lines]) ** 2
    mean = np.average(logs, weights=weights)
    chi_square = np.sum(weights * (logs - mean) ** 2) / max(len(lines) - 1, 1)
    return float(np.exp(mean)), float(np.exp(mean) * np.sqrt(max(chi_square, 1) / weights.sum()))


def mean_flicker(values: Array, errors: Array) -> tuple[float, float]:
    """Average the 1/f levels f S/I^2 of several biases, and return that with its standard error.

    The gain's error is common to all biases, so their mean error is kept, and their scatter is
    added.
    """
    scatter = values.std() / np.sqrt(values.size)
    return float(values.mean()), float(np.hypot(errors.mean(), scatter))


def tuning_of(
    card: Card | None, lines: Sequence[tuple[float, ResonanceLine]], drive: Array | None = None
) -> Tuning | None:
    """Apply `fit_tuning` to lines, each with its Vc, at their mean Q."""
    if not (isinstance(card, ResonatorCard) and lines):
        return None
    vc, frequency, error = np.array([(v, x.frequency, x.frequency_error) for v, x in lines]).T
    return fit_tuning(card.replace(q=mean_q([x for _, x in lines])[0]), vc, frequency, error, drive)


def at_same_bias(row: Row, other: Row) -> bool:
    def levels(each: Row) -> list[float]:
        return [float(each[columns.VGS_SET]), float(each[columns.VDS_SET]), bias_of(each)[2]]

    return math.dist(levels(other), levels(row)) < _SAME_BIAS


def measured_line(partners: Sequence[tuple[Row, skrf.Network]]) -> ResonanceLine | None:
    """Return the latest line that any of these points has found."""
    lines = [line_of(row) for row, _ in partners]
    return next(filter(None, reversed(lines)), None)


@dataclass(frozen=True)
class RfNoise:
    """One bias of an rf-noise step."""

    record: NoiseRecord
    fit: RfNoiseFit
    figures: list[NoiseFigure]
    """One for each S-parameter trace of the same bias."""

    @property
    def flicker(self) -> tuple[float, float]:
        """The 1/f level f S/I^2 at the band's geometric centre, and its standard error."""
        scale = self.fit.parts.middle / self.record.current**2
        return scale * self.fit.parts.flicker, scale * self.fit.error("flicker")

    def headline(self) -> dict[str, float] | None:
        """Return the noise figure and the loss in dB at the line's frequency.

        Without a line, it is the point of median noise figure in the top tenth of the frequencies.
        """
        line = self.fit.parts.line
        around = [
            x for x in self.figures if line and x.frequency[0] < line.frequency < x.frequency[-1]
        ]
        if line is not None and around:
            return min(around, key=lambda x: np.diff(x.frequency).mean()).at(line.frequency)
        if not self.figures:
            return None
        figure = max(self.figures, key=lambda each: each.frequency[-1])
        top = np.flatnonzero(np.isfinite(figure.figure))
        top = top[-math.ceil(_TOP_SHARE * figure.frequency.size) :]
        if not top.size:
            return None
        return figure.at(figure.frequency[top[np.argsort(figure.figure[top])[top.size // 2]]])


def analyse_rf_noise(
    record: NoiseRecord,
    temperature: float,
    partners: Sequence[tuple[Row, skrf.Network]],
    predicted: ResonanceLine | None,
) -> RfNoise:
    """Split one bias's RF noise into its parts, and work out its noise figure.

    Parameters
    ----------
    record, temperature
        As for `fit_drain_noise`.
    partners
        The S-parameter points of the same bias. The latest line among them shapes the Brownian
        peak.
    predicted
        Where to look for the peak if none of them has a line.

    Returns
    -------
    RfNoise
        The fit in A^2/Hz, and a `noise_figure` in dB for each partner that shares its frequencies.
    """
    line = measured_line(partners)
    fit = fit_drain_noise(record, temperature, line or predicted, measured=line is not None)
    figures = [noise_figure(fit, network) for _, network in partners]
    return RfNoise(record, fit, [each for each in figures if each is not None])


def model_noise_figure(card: Card, bias: Bias, frequency: Array) -> tuple[Array, Array]:
    """Predict a card's noise figure without 1/f noise, and its loss, in dB at `frequency` Hz."""
    y = high_frequency.device_admittance(card, bias, frequency)
    thermal = high_frequency.thermal_drain_noise(card, bias, frequency)
    figure = two_port.noise_figure(thermal, two_port.transconductance(y))
    return figure, two_port.loss(two_port.scattering(two_port.without_feed_through(y)))
