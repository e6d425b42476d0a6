"""The model panel's fit: what the user holds, and what the data makes of the rest."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gfetlab.analysis.current.agreement import Agreement, agreement
from gfetlab.analysis.current.fit import gate_scale_error
from gfetlab.analysis.current.model_choice import ModelFit
from gfetlab.analysis.current.stability import stability
from gfetlab.analysis.device import DeviceAnalysis, with_unfitted_keys
from gfetlab.analysis.live import LiveFit, LiveModel
from gfetlab.analysis.noise.fit import NAMES, has_noise
from gfetlab.analysis.rf import points
from gfetlab.analysis.rf.joint_parameters import RF_KEYS, joint_estimates
from gfetlab.analysis.rf.resonator_fit import DrivenLine, fit_resonator, quick_curves, with_flicker
from gfetlab.analysis.rf.running_fit import RunningFit
from gfetlab.analysis.rf.transfer import FITTED
from gfetlab.basics import columns
from gfetlab.basics.quantities import with_unit
from gfetlab.basics.shown import with_error
from gfetlab.charts.chart import SweepKey, spread
from gfetlab.charts.data import DeviceData, Model, Sweep
from gfetlab.dataset import FILE_STEP, NO_SETPOINT, Setpoint
from gfetlab.errors import InputError
from gfetlab.models.cards import CARD_TYPES, CHANNEL_MODELS, checked_value, unit_of
from gfetlab.models.channel import ChannelCard
from gfetlab.models.interface import Card
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.results.parameters import parameter
from gfetlab.setup.device import Device

from .messages import ModelState, ParameterRow
from .rf_fitting import fit_sparameters, has_sparameters

_MOST_FITTED, _MOST_WITH_NOISE = 12, 6
_RESONATOR_KEYS = (
    *("mass_ratio", "strain", "q", *FITTED, "flicker_amplitude"),
    *("gap", "diameter", "pad_capacitance"),
)


@dataclass(frozen=True)
class Choices:
    """What the user has changed in the panel."""

    model: str | None = None
    card: Card | None = None
    held: dict[str, float | None] = field(default_factory=dict)
    """None releases a size that the device states."""


@dataclass(frozen=True)
class Fitted(Model):
    model: str
    keys: tuple[str, ...]
    held: dict[str, float]
    now: LiveFit
    own_cards: dict[SweepKey, Card] = field(default_factory=dict)
    """Where each direction was fitted by itself."""
    rf: RunningFit = field(default_factory=RunningFit)
    joint: ChannelCard | None = None
    """The card for the currents and the S-parameters together, once they determine one."""

    @property
    def name(self) -> str:
        return f"{self.model} {'fit' if self.now.source == 'fit' else 'card'}"

    def _shifted(self, card: Card | None, sweep: Sweep) -> Card | None:
        """With the sweep's own flat band, or else that of the last one fitted before it."""
        bands: dict[Hashable, float] = self.now.flat_bands
        if card is None or card is not self.now.card or not bands:
            return card
        earlier = [key for key in bands if isinstance(key, tuple) and key <= sweep.key]
        return card.replace(flat_band=bands[max(earlier) if earlier else next(iter(bands))])

    def card_for(self, sweep: Sweep) -> Card | None:
        return self.own_cards.get(sweep.key) or self._shifted(self.now.card, sweep)

    def rf_card_for(self, sweep: Sweep) -> Card | None:
        mobility = self.now.parameters.get("mobility")
        sized = mobility is None or mobility.value is not None
        return self.joint or (self.card_for(sweep) if sized else sweep.device.expected_card())

    def noise_card_for(self, sweep: Sweep) -> Card | None:
        return self._shifted(self.now.noise_card, sweep)

    def value(self, key: str) -> float | None:
        """What the curves are drawn with."""
        card = self.now.noise_card if key in NAMES else self.joint or self.now.card
        return self.held.get(key, getattr(card, key, None))

    def card_to_save(self) -> Card:
        if self.joint is not None:
            return self.joint
        if self.now.card is not None and not self.now.flat_bands:
            return self.now.card
        return self.now.fitted_card()


def _to_fit(sweeps: list[Sweep]) -> list[Sweep]:
    """Noise takes longest to measure, so later curves must not push it out of the fit."""
    usable = [sweep for sweep in sweeps if sweep.curve.biased.any()]
    noisy = [sweep for sweep in usable if has_noise(sweep.curve).any()][-_MOST_WITH_NOISE:]
    others = [sweep for sweep in usable if sweep not in noisy]
    chosen = noisy + (spread(others, _MOST_FITTED - len(noisy)) if others else [])
    return [sweep for sweep in usable if sweep in chosen]


def _as_analysed(analysis: DeviceAnalysis, found: ModelFit, live: LiveModel) -> Fitted:
    """Until the user changes something, a file shows just what `gfetlab analyze` reports."""
    keys = [(FILE_STEP, index) for index in range(len(analysis.curves))]
    joint, noise = found.joint, analysis.noise_fit
    card = (noise or joint).card
    bands: dict[Hashable, float] = dict(zip(keys, joint.card.flat_band + joint.shifts, strict=True))
    own: dict[SweepKey, Card] = {
        key: part.card.replace(flat_band=part.card.flat_band + part.shifts[index])
        for index, (key, part) in enumerate(zip(keys, found.by_curve, strict=True))
    }
    warning = " ".join(warning.text for warning in analysis.warnings[:1])
    agreement = Agreement(found.rms_error, warning=warning)
    now = LiveFit(card, card if noise else None, "fit", bands, analysis.parameters, agreement)
    return Fitted(live.model, live.keys, live.held, now, own)


def _flicker_levels(sweeps: Sequence[Sweep]) -> list[tuple[float, float]]:
    levels = (
        (float(row.get(columns.FLICKER, math.nan)), float(row.get(columns.FLICKER_ERROR, math.nan)))
        for sweep in sweeps
        for row in sweep.rows
    )
    return [pair for pair in levels if math.isfinite(sum(pair))]


def _fit_resonator(card: ResonatorCard, sweeps: Sequence[Sweep], held: dict[str, float]) -> LiveFit:
    """A held geometry enters the fit. Any other held value replaces the fitted one afterwards."""
    lines = [
        DrivenLine(points.vc_of(row), line, sweep.step.drive)
        for sweep in sweeps
        for row in sweep.rows
        if sweep.step and (line := points.line_of(row))
    ]
    slow = {sweep.key[0] for sweep in sweeps if sweep.step and sweep.step.is_slow}
    curves = quick_curves([sweep.curve for sweep in sweeps if sweep.curve.biased.any()], slow)
    found = fit_resonator(card.replace(**held), lines, curves, gate_scale_error(stability(curves)))
    if levels := _flicker_levels(sweeps):
        found = with_flicker(found, levels)
    assert found.card is not None
    fitted = found.card.replace(**held)
    known = {key: each for key, each in found.parameters.items() if each.value is not None}
    agrees = agreement(curves, np.zeros(len(curves)), fitted, None)
    return LiveFit(fitted, fitted, "fit" if known else "card", parameters=known, agreement=agrees)


def by_condition(data: DeviceData) -> dict[Setpoint, list[Sweep]]:
    """Each is fitted by itself. Sweeps for which none was set count only if there are no others."""
    found: dict[Setpoint, list[Sweep]] = {}
    for sweep in data.sweeps:
        found.setdefault(sweep.condition, []).append(sweep)
    return {key: own for key, own in found.items() if key} or {NO_SETPOINT: data.sweeps}


def _with_sparameters(fitted: Fitted, sweeps: list[Sweep], earlier: RunningFit) -> Fitted:
    """Where the S-parameters determine a value, it replaces that of the currents alone."""
    running = fit_sparameters(sweeps, fitted.model, fitted.held, earlier)
    fitted = replace(fitted, rf=running)
    if running.fit is None or (found := joint_estimates(running.fit))["mobility"].value is None:
        return fitted
    now = replace(fitted.now, source="fit", parameters=fitted.now.parameters | found)
    return replace(fitted, now=now, joint=with_unfitted_keys(running.fit.card, fitted.now.card))


def fit(
    data: DeviceData,
    sweeps: list[Sweep],
    choices: Choices,
    dead: bool,
    earlier: Fitted | None = None,
) -> Fitted:
    """The sweeps are of one condition. A `dead` device is only compared with its card.

    `earlier` is the fit to fewer of the same sweeps, with the same choices.
    """
    live = LiveModel(sweeps[-1].device if sweeps else data.device)
    analysis = data.finding(DeviceAnalysis)
    if choices.card is not None:
        live.use_card(choices.card)
    elif model := choices.model or (analysis and analysis.model):
        live.use_model(model)
    if analysis and analysis.model_fit and choices == Choices():
        return _as_analysed(analysis, analysis.model_fit, live)
    card = choices.card or data.device.expected_card()
    if isinstance(card, ResonatorCard) and live.model == card.model:
        keys = _RESONATOR_KEYS
        held = {
            key: value for key, value in choices.held.items() if key in keys and value is not None
        }
        return Fitted(card.model, keys, held, _fit_resonator(card, sweeps, held))
    for key, value in choices.held.items():
        if value is None:
            live.release(key)
        elif key in live.keys:
            live.hold(key, value)
    if not dead:
        for sweep in _to_fit(sweeps):
            live.add_curve(sweep.key, sweep.curve)
    fitted = Fitted(live.model, live.keys, live.held, live.fit())
    if dead or not (live.keys and any(map(has_sparameters, sweeps))):
        return fitted
    own = {key: value for key in RF_KEYS if (value := choices.held.get(key)) is not None}
    fitted = replace(fitted, keys=(*fitted.keys, *RF_KEYS), held=fitted.held | own)
    return _with_sparameters(fitted, sweeps, earlier.rf if earlier else RunningFit())


def _shown(model: str, key: str) -> tuple[str, str, float]:
    quantity = parameter(key, unit_of(CARD_TYPES[model], key))
    return quantity.label, *(quantity.shown or (quantity.unit, 1.0))


def with_held(choices: Choices, fitted: Fitted, key: str, text: str | None) -> Choices:
    """Without a text, at its present value. A bare number is in the unit that the panel shows."""
    value: float | str | None = fitted.value(key) if text is None else text
    label, unit, _ = _shown(fitted.model, key)
    if value is None:
        raise InputError(f"{label} has no value to fix yet. Type one.")
    if text is not None:
        value = with_unit(text, unit)
    try:
        held = checked_value(CARD_TYPES[fitted.model], key, value)
    except InputError as error:
        raise InputError(str(error).replace(f"The model: {key}", label, 1)) from None
    return replace(choices, held=choices.held | {key: held})


def with_model(choices: Choices, name: str, device: Device) -> Choices:
    if name in CHANNEL_MODELS:
        return replace(choices, model=name, card=None)
    if not any(card and card.model == name for card in (choices.card, device.model)):
        raise InputError(f"The {name} model needs the drum's sizes: load a {name} card.")
    kept = choices.card if choices.card and choices.card.model == name else None
    return replace(choices, model=None, card=kept)


def with_card(card: Card, device: Device) -> Choices:
    """All its values are held, except for the sizes that the device states."""
    live = LiveModel(device)
    live.use_card(card)
    own = (*live.keys, *RF_KEYS) if live.keys else _RESONATOR_KEYS
    keys = [key for key in own if key not in device.given()]
    held = {key: value for key in keys if (value := getattr(card, key, None)) is not None}
    return Choices(card=card, held=held)


def _row(fitted: Fitted, key: str) -> ParameterRow:
    label, unit, scale = _shown(fitted.model, key)
    value, estimate = fitted.value(key), fitted.now.parameters.get(key)
    shown = None if value is None else scale * value
    text, note = "" if shown is None else f"{shown:.4g}", "From the model card, and not fitted."
    if key in fitted.held:
        note = "Fixed."
    elif estimate is not None and estimate.value is None:
        text, note = "", f"Unknown: {estimate.reason}."
    elif estimate is not None and estimate.value is not None:
        text = with_error(scale * estimate.value, scale * (estimate.error or 0.0))
        note = f"Fitted: {estimate.reason or 'the error is one standard deviation'}."
    elif fitted.now.flat_bands and (key not in NAMES or fitted.now.noise_card is None):
        text, note = "", "Not fitted to this data."
    elif value is None:
        note = "Not known."
    unfitted = bool(text) and estimate is None and key not in fitted.held
    from_card = unfitted and fitted.now.source == "fit"
    return ParameterRow(key, label, unit, shown, text, key in fitted.held, note, from_card)


def model_state(fitted: Fitted, condition: Setpoint = NO_SETPOINT) -> ModelState:
    now, agreement = fitted.now, fitted.now.agreement
    said = {
        "fit": "Lines show the running fit. Its errors hold only if this model is right.",
        "card": "Lines show the model card until there is a fit.",
        "": "There is no fit yet, and no model card to compare with.",
    }[now.source]
    if condition:
        said += f" These values are at {condition}; click a point to choose another."
    misses: list[tuple[float, Callable[[float], str]]] = [
        (agreement.current, lambda miss: f"Current: off by {100 * miss:.2g} % rms"),
        (agreement.noise, lambda miss: f"Noise: off by {miss:.2g} error bars rms"),
        (fitted.rf.latest, lambda miss: f"S-parameters: the latest are off by {miss:.2g} rms"),
    ]
    said = "\n".join([said, *(words(miss) for miss, words in misses if math.isfinite(miss))])
    rows = tuple(_row(fitted, key) for key in fitted.keys)
    return ModelState(fitted.model, said, agreement.warning or fitted.rf.warning, rows)
