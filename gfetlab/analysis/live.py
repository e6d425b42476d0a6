"""The model beside a running measurement: from the recipe's card, and then from a running fit."""

import logging
import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from gfetlab.basics.columns import Row
from gfetlab.errors import InputError, suggest
from gfetlab.models.cards import (
    CHANNEL_MODELS,
    DEFAULT_MODEL,
    channel_model,
    checked_value,
    convention_of,
)
from gfetlab.models.channel import ChannelCard
from gfetlab.models.interface import Card
from gfetlab.results.estimate import Estimate
from gfetlab.setup.device import GIVEN_KEYS, HELD_KEYS, Device
from gfetlab.setup.steps import Swept

from .current.agreement import Agreement, agreement
from .current.curves import Curve, curve_from_rows, dirac_point
from .current.fit import CurrentFit, fit_current, gate_scale_error, thinned
from .current.parameters import estimates
from .current.stability import stability
from .current.systematics import of_given
from .device import card_if_determined, with_unfitted_keys
from .noise.fit import NAMES, fit_noise

# A refit sees only so much, and in a long run comes less often, so that its cost stays bounded.
_MOST_CURVES, _MOST_POINTS = 12, 400
_GROWTH_BEFORE_REFIT, _GROWTH_IF_QUICK = 1.005, 1.2
_POINTS_TO_REPLACE_A_CARD = 12
# Output curves do not show their Dirac point, so they must be more than this many.
_FAMILY = 3

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prediction:
    current: float = math.nan
    noise: float = math.nan
    source: str = ""
    """Whether the current is from the "card" or from the "fit"."""


@dataclass(frozen=True)
class LiveFit:
    """The model at one moment. It never changes, so it can be handed to another thread."""

    card: Card | None = None
    """The model of the current, with the flat band of the latest sweep."""
    noise_card: Card | None = None
    """The model of the noise. It is the recipe's card until there are enough levels to fit."""
    source: str = ""
    flat_bands: dict[Hashable, float] = field(default_factory=dict)
    """The flat-band voltage of each of the latest sweeps, by its key."""
    parameters: dict[str, Estimate] = field(default_factory=dict)
    """Empty until there is a fit."""
    agreement: Agreement = field(default_factory=Agreement)

    def fitted_card(self) -> ChannelCard:
        """Return the card to save, or raise an InputError that says why there is none."""
        card = self.card if isinstance(self.card, ChannelCard) else None
        return card_if_determined(card, self.parameters)


class LiveModel:
    """A point is predicted before it is added, so the comparison is a real test.

    Adding a point is cheap: the fit is redone when it is next asked for. Use it from one thread.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self._model = device.model.model if device.model else DEFAULT_MODEL
        self._held = device.given()
        self._sweeps: dict[Hashable, tuple[Swept, list[Row]] | Curve] = {}
        self._count = self._count_at_fit = 0
        self._latest: dict[bool, LiveFit] = {}
        self._condition: Hashable = None

    @property
    def model(self) -> str:
        return self._model

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys that can be held. A resonator's card is compared with as it is, and has none."""
        kind = CHANNEL_MODELS.get(self._model)
        return (*kind.FITTED, *kind.HIGH_FIELD, "flat_band", *NAMES, *GIVEN_KEYS) if kind else ()

    @property
    def held(self) -> dict[str, float]:
        """The held values. At first they are the sizes and capacitances that the device states."""
        return dict(self._held)

    def use_model(self, name: str) -> None:
        """Fit another model. Held keys that it lacks are released."""
        channel_model(name)
        self._model = name
        self._set_held({key: value for key, value in self._held.items() if key in self.keys})

    def use_card(self, card: Card) -> None:
        """Compare with this card until there is a fit, and fit its model."""
        self._device = self._device.model_copy(update={"model": card.as_wired()})
        self._model = card.model
        self._set_held({key: value for key, value in self._held.items() if key in self.keys})

    def hold(self, key: str, value: float | str | None = None) -> None:
        """Keep a parameter at its present value, or at another: in SI units, or with its unit."""
        if key not in self.keys:
            raise InputError(f"The {self._model} model has no '{key}'. {suggest(key, self.keys)}")
        if value is None:
            now = self._fit(errors=False)
            value = getattr(now.noise_card if key in NAMES else now.card, key, None)
        if value is None:
            raise InputError(f"There is no {key} to hold yet. Give a value.")
        self._set_held(self._held | {key: checked_value(channel_model(self._model), key, value)})

    def release(self, key: str) -> None:
        self._set_held({name: value for name, value in self._held.items() if name != key})

    def turn_to(self, condition: Hashable, temperature: float) -> None:
        """Begin anew at another condition, where the earlier points would mislead the fit."""
        if condition != self._condition:
            self._condition = condition
            self._device = self._device.model_copy(update={"temperature": temperature})
            self._sweeps.clear()
            self._latest.clear()
            self._count = self._count_at_fit = 0

    def _set_held(self, held: dict[str, float]) -> None:
        self._held = held
        self._latest.clear()

    def add(self, sweep: Hashable, swept: Swept, row: Row, quick: bool = False) -> None:
        """Add one point. `sweep` is any key that the rows of one sweep share.

        Points that are `quick` come faster than a fit can follow, so the fit is redone less often.
        """
        entry = self._sweeps.get(sweep)
        if not isinstance(entry, tuple):
            entry = self._sweeps[sweep] = swept, []
        entry[1].append(row)
        self._added(1, _GROWTH_IF_QUICK if quick else _GROWTH_BEFORE_REFIT)

    def add_curve(self, sweep: Hashable, curve: Curve) -> None:
        """Add a whole sweep, as from a file."""
        self._sweeps[sweep] = curve
        self._added(curve.vgs.size)

    def _added(self, points: int, growth: float = _GROWTH_BEFORE_REFIT) -> None:
        if len(self._sweeps) > _MOST_CURVES:
            del self._sweeps[next(iter(self._sweeps))]
        self._count += points
        if self._count >= self._count_at_fit * growth:
            self._count_at_fit = self._count
            self._latest.clear()

    def predict(self, vgs: float, vds: float, vbs: float) -> Prediction:
        """Predict the current in A and the noise f S/I^2 at a bias in V. What is unknown is NaN."""
        now = self._fit(errors=False)
        if now.card is None:
            return Prediction()
        level = float(now.noise_card.noise(vgs, vds, vbs).total) if now.noise_card else math.nan
        current = float(now.card.operating_point(vgs, vds, vbs).current)
        return Prediction(current, level or math.nan, now.source)

    def fit(self) -> LiveFit:
        """Return the present model, its parameters with errors, and how well the data agrees.

        It is `fit_current` and `fit_noise` on the latest twelve sweeps, thinned to about 400
        points. It allows neither for measured traps nor for the bench's errors, so the run's final
        analysis may differ.
        """
        return self._fit(errors=True)

    def _fit(self, errors: bool) -> LiveFit:
        if errors not in self._latest:
            try:
                self._latest[errors] = self._latest.get(True) or self._refit(errors)
            except (ArithmeticError, ValueError, RuntimeError):
                # A solver that fails must not cost the point that is being measured, nor the night.
                _log.exception("The live fit failed; the recipe's card stands in for it.")
                self._latest[errors] = self._unfitted()
        return self._latest[errors]

    def _curves(self) -> list[Curve]:
        sweeps = self._sweeps.values()
        count = sum(each.vgs.size if isinstance(each, Curve) else len(each[1]) for each in sweeps)
        stride = 1 + count // _MOST_POINTS
        # Rows are thinned from the end, so that the latest point is always there.
        return [
            thinned(each, math.ceil(each.vgs.size / stride))
            if isinstance(each, Curve)
            else curve_from_rows(each[1][::-stride][::-1], each[0])
            for each in sweeps
        ]

    def _expected(self) -> Card | None:
        card = self._device.expected_card()
        if card is None or card.model != self._model:
            return card
        return card.replace(**self._held) if self.keys else card

    def _unfitted(self) -> LiveFit:
        expected = self._expected()
        return LiveFit(expected, expected, "card" if expected else "")

    def _refit(self, errors: bool) -> LiveFit:
        curves, expected = self._curves(), self._expected()
        fit = self._fit_current(curves, errors)
        if fit is None:
            now = self._unfitted()
        else:
            convention = convention_of(expected)
            noise = fit_noise(curves, fit, convention, self._held)
            flat_bands = (fit.card.flat_band + fit.shifts).tolist()
            card = (noise or fit).card.replace(flat_band=flat_bands[-1])
            card = with_unfitted_keys(card, expected)
            by_sweep = dict(zip(self._sweeps, flat_bands, strict=True))
            now = LiveFit(card, card if noise else expected, "fit", by_sweep)
            if errors:
                # The keys carry no suffix here: they are the card's, in the card's convention.
                found = estimates(curves, self._held, fit, {"apparent": noise} if noise else {})
                now = replace(now, parameters=found)
        if errors and now.card is not None:
            shifts = fit.shifts - fit.shifts[-1] if fit else np.zeros(len(curves))
            now = replace(now, agreement=agreement(curves, shifts, now.card, now.noise_card))
        return now

    def _fit_current(self, curves: list[Curve], errors: bool) -> CurrentFit | None:
        if self._model not in CHANNEL_MODELS or not curves:
            return None
        # Until the data has passed the Dirac point, a fit knows less than any card.
        if self._device.model is not None and self._device.model.model == self._model:
            family = sum(curve.swept == "vds" for curve in curves) > _FAMILY
            passed = family or any(dirac_point(curve) is not None for curve in curves)
            if not passed or self._count < _POINTS_TO_REPLACE_A_CARD:
                return None
        device = self._device.model_copy(update=dict.fromkeys(HELD_KEYS))
        scale_error = gate_scale_error(stability(curves)) if errors else None
        systematics = [
            systematic for systematic in of_given(self._device) if systematic.key in self._held
        ]
        return fit_current(
            curves, device, self._model, scale_error, self._held, systematics=systematics
        )
