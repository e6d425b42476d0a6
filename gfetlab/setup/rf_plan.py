"""The plan's RF part: what the steps ask of the analyzers, and whether a drum can take it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from gfetlab.analysis.rf.chain import check_chain, check_coverage
from gfetlab.analysis.rf.gains import check_dummies
from gfetlab.analysis.rf.resonance import Line
from gfetlab.basics.arrays import Array
from gfetlab.errors import InputError
from gfetlab.models.interface import Card
from gfetlab.models.resonator.bistability import bistability_onset
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.channel import operating_point
from gfetlab.models.resonator.membrane import actuation, membrane, pull_in
from gfetlab.models.resonator.small_signal import motional_gm
from gfetlab.models.two_port import REFERENCE_IMPEDANCE, drive_power, watts
from gfetlab.roles import Hookup, NetworkAnalyzer, Span, Station, Stimulus
from gfetlab.storage.touchstone import read_touchstone

from .bench import Bench, Velox
from .device import Device
from .recipe import Recipe
from .steps import (
    MEASURE,
    STATED,
    NetworkStep,
    ResonanceStep,
    RfNoiseStep,
    RfStep,
    SParameterStep,
    Step,
)
from .wafer import Visit

PULL_IN_SHARE = 0.9
"""No bias may take more of the predicted pull-in voltage."""
BISTABLE_SHARE = 1 / 3
"""A drive is near bistability above this share of its onset."""
_SEARCH_BEYOND = 2.0
_NOISE_POINTS = 101
_LINE_WIDTHS = 10
_RESOLUTION = 0.1
"""Of a segment's lowest frequency, or of the line's width."""
_ONSETS_CHECKED = 5
# For the estimate only: a receiver's noise in dBm in 1 Hz, and the relative variance of Q from a
# trace that has one point in a line's width and as much noise as line.
_TYPICAL_NOISE, _Q_VARIANCE = -125.0, 3.0
# In dBm: far below where an amplifier or a receiver compresses.
_THROUGH_POWER, _CHAIN_OUTPUT = -25.0, -15.0
# With what the journal keeps of the sweeps.
_TOUCHSTONE_ROW_BYTES, _NOISE_FILE_BYTES = 1000, 90_000


def check_pull_in(
    card: Card | None, vgs: Sequence[float], vds: Sequence[float], drive: float
) -> None:
    """Of every pair of these voltages, and of the way there, on which the drain is still at 0 V."""
    if not isinstance(card, ResonatorCard):
        return
    corners = [(gate, drain) for gate in (min(vgs), max(vgs)) for drain in (0, min(vds), max(vds))]
    gate, drain = max(corners, key=lambda bias: abs(float(actuation(*bias))))
    reached, limit = abs(float(actuation(gate, drain))) + drive, pull_in(card)[0]
    if reached > PULL_IN_SHARE * limit:
        raise InputError(
            f"vgs = {gate:g} V puts {reached:.3g} V across the gap, and the drum is predicted to "
            f"pull in at {limit:.3g} V. Keep it within {PULL_IN_SHARE * limit:.3g} V"
        )


def bistability_warning(step: Step, device: Device) -> str | None:
    card = device.expected_card()
    if not (isinstance(step, NetworkStep) and isinstance(card, ResonatorCard)):
        return None
    sizes = np.abs(actuation(np.array(step.vgs)[:, None], [min(step.vds), max(step.vds)]))
    tried = np.linspace(sizes.min(), sizes.max(), _ONSETS_CHECKED).tolist()
    onset = min(bistability_onset(card, vc) for vc in tried)
    if step.drive <= BISTABLE_SHARE * onset:
        return None
    return (
        f"power = {step.power:g} dBm is near or beyond the {drive_power(onset):.0f} dBm at which "
        f"the drum is predicted to turn bistable, so its line will be bent. Use "
        f"{math.floor(drive_power(BISTABLE_SHARE * onset))} dBm or less."
    )


def stimulus_for(step: NetworkStep, device: Device) -> Stimulus:
    """For a resonance, it spans the whole band in which the line is sought."""
    if isinstance(step, SParameterStep):
        settings = step.points, step.power, step.if_bandwidth, step.averages, step.spacing
        return Stimulus(step.frequency, *settings)
    assert isinstance(step, ResonanceStep)
    return Stimulus(
        step.frequency or _likely_band(step, device), step.points, step.power, step.if_bandwidth
    )


def _likely_band(step: ResonanceStep, device: Device) -> tuple[float, float]:
    card = device.expected_card()
    if not isinstance(card, ResonatorCard):
        raise InputError(
            'say where to look, as in frequency = ["30 MHz", "150 MHz"], or give the device a '
            "resonator card as its model"
        )
    # From no bias to the highest allowed, so that it does not depend on the Dirac point.
    tuned = membrane(card, np.linspace(0, PULL_IN_SHARE, 10) * pull_in(card)[0]).frequency
    return float(tuned.min()) / _SEARCH_BEYOND, float(tuned.max()) * _SEARCH_BEYOND


def noise_spans(step: RfNoiseStep, line: Line | None) -> list[Span]:
    """The analyzer sweeps linearly, so the band is cut into decades. The line gets one more."""
    low, high = step.frequency
    edges: Array = np.geomspace(low, high, 1 + max(math.ceil(math.log10(high / low) - 1e-9), 1))
    bands = [(a, b, _RESOLUTION * min(a, (b - a) / 9)) for a, b in pairwise(edges.tolist())]
    if line is not None and low < line.frequency < high:
        half = _LINE_WIDTHS / 2 * line.width
        ends = max(line.frequency - half, low), min(line.frequency + half, high)
        bands.append((*ends, _RESOLUTION * line.width))
    return [Span((a, b), _NOISE_POINTS, width, step.sweep_time) for a, b, width in bands]


def chain_stimuli(
    step: RfNoiseStep, bench: Bench, limits: tuple[float, float]
) -> dict[Hookup, Stimulus]:
    """The two sweeps that measure the gain, on an analyzer with these frequency limits."""
    assert bench.network_analyzer is not None and bench.rf_amplifier is not None
    check_coverage(limits, step.frequency, "the network analyzer")
    low, high = np.clip(step.frequency, *limits).tolist()
    band = min(low, high / 2), max(high, 2 * limits[0])
    power = min(_THROUGH_POWER, bench.network_analyzer.power_limit)
    through = Stimulus((max(band[0], limits[0]), band[1]), 201, power, 100.0, spacing="log")
    highest = max(gain for _, gain in bench.rf_amplifier.gain)
    return {
        "through": through,
        "chain": replace(through, power=min(power, _CHAIN_OUTPUT - highest)),
    }


def _check_each(recipe: Recipe, check: Callable[[Step, Device], None]) -> None:
    # Of a device, only its card matters here.
    for device in {each.model: each for each in recipe.devices}.values():
        for number, step in enumerate(recipe.step, start=1):
            try:
                check(step, device)
            except InputError as error:
                raise InputError(f"step[{number}]: {error}") from error


def check_files(recipe: Recipe, bench: Bench) -> None:
    """The dummies and the chain. Only for a new run: one that goes on has its own copies."""

    def check(step: Step, device: Device) -> None:
        if isinstance(step, SParameterStep):
            named = [text for text in (step.open, step.short) if text not in ("", MEASURE)]
            check_dummies([*map(read_touchstone, named)], stimulus_for(step, device).frequency)
        elif isinstance(step, RfNoiseStep) and step.gain not in (MEASURE, STATED):
            check_chain(bench, read_touchstone(step.gain), step.frequency)

    _check_each(recipe, check)


def check_analyzers(recipe: Recipe, station: Station) -> None:
    """Every step, before the first begins."""
    if (analyzer := station.network_analyzer) is not None:
        _check_each(recipe, partial(check_analyzer, bench=station.bench, analyzer=analyzer))


def check_analyzer(step: Step, device: Device, bench: Bench, analyzer: NetworkAnalyzer) -> None:
    """Against the limits that only the instrument knows."""
    if isinstance(step, NetworkStep):
        analyzer.check(stimulus_for(step, device))
    elif isinstance(step, RfNoiseStep) and step.gain == MEASURE:
        for stimulus in chain_stimuli(step, bench, analyzer.frequency_limits()).values():
            analyzer.check(stimulus)


def check_rf_step(step: RfStep, visit: Visit, bench: Bench) -> None:
    if len(visit) > 1:
        raise InputError(f"{step.procedure} measures one device at a time, and no array")
    roles = ["spectrum_analyzer", "rf_amplifier"] if isinstance(step, RfNoiseStep) else []
    for role in [*(roles or ["network_analyzer"]), "bias_tees"]:
        if getattr(bench, role) is None:
            raise InputError(f"the {step.procedure} procedure needs [{role}] in the bench file")
    if isinstance(step, NetworkStep):
        assert bench.network_analyzer is not None
        bench.network_analyzer.check_power(step.power)
        stimulus_for(step, visit[0])
    if isinstance(step, SParameterStep) and MEASURE in (step.open, step.short):
        if isinstance(bench.prober, Velox):
            raise InputError("with an automatic prober, give the dummies as Touchstone files")
    elif isinstance(step, RfNoiseStep):
        assert bench.spectrum_analyzer is not None
        bench.spectrum_analyzer.needs_dc_coupling(step.frequency[0])
        if step.gain == MEASURE and bench.network_analyzer is None:
            raise InputError(
                "gain: measuring it needs a [network_analyzer]. Give a Touchstone file of the "
                'chain instead, or "stated" for the figures in [rf_amplifier]'
            )


def rf_seconds(step: RfStep, device: Device, vgs: Array, vds: Array) -> Array:
    """What the analyzers take at each of these biases."""
    if isinstance(step, RfNoiseStep):
        return np.full(vgs.size, 2 * step.sweep_time * (len(noise_spans(step, None)) + 1))
    sweep, card = stimulus_for(step, device).seconds, device.expected_card()
    if isinstance(step, SParameterStep):
        return np.full(vgs.size, sweep)
    needed = np.full(vgs.size, np.inf)
    if isinstance(card, ResonatorCard):
        point = operating_point(card, vgs, vds)
        line = 2 * REFERENCE_IMPEDANCE * np.abs(motional_gm(point, point.membrane.frequency))
        noise = watts(_TYPICAL_NOISE) * step.if_bandwidth / watts(step.power)
        wanted = (step.precision * line) ** 2 * step.points / step.span
        needed = sweep * np.ceil(_Q_VARIANCE * noise / np.maximum(wanted, 1e-30))
    return np.maximum(np.minimum(needed, step.time_limit), sweep)


def rf_bytes(step: RfStep) -> int:
    return (
        _TOUCHSTONE_ROW_BYTES * step.points if isinstance(step, NetworkStep) else _NOISE_FILE_BYTES
    )
