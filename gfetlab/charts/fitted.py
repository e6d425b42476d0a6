"""What the lines of a finished analysis are drawn from."""

from collections.abc import Mapping, Sequence

from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.dataset import Setpoint
from gfetlab.models.interface import Card, Noise, OperatingPoint

from .chart import SweepKey
from .data import Model, Sweep


class FittedModel(Model):
    """The channel's fit, with each sweep's own flat band."""

    def __init__(self, analysis: DeviceAnalysis, keys: Sequence[SweepKey]) -> None:
        """`keys` are those of the analysis's curves."""
        super().__init__()
        self._analysis, self._index = analysis, {key: index for index, key in enumerate(keys)}

    @property
    def name(self) -> str:
        return f"{self._analysis.model} fit" if self._analysis.model_fit else ""

    def card_for(self, sweep: Sweep) -> Card | None:
        # A run that only held a bias has no curve, and its charts have the planned one.
        found, index = self._analysis, self._index.get(sweep.key)
        if found.current_fit is None or index is None:
            return None
        card = (found.noise_fit or found.current_fit).card
        shift = found.current_fit.shifts[index] + found.curves[index].trap_shift.mean()
        return card.replace(flat_band=card.flat_band + shift)

    def rf_card_for(self, sweep: Sweep) -> Card | None:
        mobility = self._analysis.parameters.get("mobility")
        return self.card_for(sweep) if mobility and mobility.value else None

    def point(self, sweep: Sweep, at: Curve) -> OperatingPoint | None:
        fit, index = self._analysis.model_fit, self._index.get(sweep.key)
        return fit.by_curve[index].at(index, at) if fit and index is not None else None

    def noise(self, sweep: Sweep, at: Curve) -> Noise | None:
        noise, current = self._analysis.noise_fit, self._analysis.current_fit
        if not (noise and current and sweep.key in self._index):
            return None
        return noise.parts(current.at(self._index[sweep.key], at))

    def card_to_save(self) -> Card:
        return self._analysis.fitted_card()


class _WithCard(Model):
    def __init__(self, earlier: Model, card: Card, fitted: bool) -> None:
        super().__init__(card)
        self._earlier, self._own, self._fitted = earlier, card, fitted

    @property
    def name(self) -> str:
        return f"{self._own.model} fit" if self._fitted else self._earlier.name or super().name

    def point(self, sweep: Sweep, at: Curve) -> OperatingPoint | None:
        return self._earlier.point(sweep, at) or super().point(sweep, at)

    def noise(self, sweep: Sweep, at: Curve) -> Noise | None:
        return self._earlier.noise(sweep, at)

    def card_to_save(self) -> Card:
        return self._own if self._fitted else self._earlier.card_to_save()


def with_card(model: Model, card: Card | None, fitted: bool = False) -> Model:
    """The RF charts get this card. The currents and the noise keep any fit of their own."""
    if card is None:
        return model
    while isinstance(model, _WithCard):
        model = model._earlier
    return _WithCard(model, card, fitted)


class ByCondition(Model):
    """Each sweep has the model of its own condition, such as its temperature."""

    def __init__(self, models: Mapping[Setpoint, Model]) -> None:
        super().__init__()
        self._models = models

    @property
    def name(self) -> str:
        return next((each.name for each in self._models.values() if each.name), "")

    def _of(self, sweep: Sweep) -> Model:
        return self._models.get(sweep.condition) or Model()

    def card_for(self, sweep: Sweep) -> Card | None:
        return self._of(sweep).card_for(sweep)

    def rf_card_for(self, sweep: Sweep) -> Card | None:
        return self._of(sweep).rf_card_for(sweep)

    def noise_card_for(self, sweep: Sweep) -> Card | None:
        return self._of(sweep).noise_card_for(sweep)

    def point(self, sweep: Sweep, at: Curve) -> OperatingPoint | None:
        return self._of(sweep).point(sweep, at)

    def noise(self, sweep: Sweep, at: Curve) -> Noise | None:
        return self._of(sweep).noise(sweep, at)
