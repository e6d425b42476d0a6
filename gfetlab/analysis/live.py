"""The model's value for each new point: from the recipe's card, and then from a running fit."""

import math
from dataclasses import dataclass

from ..columns import Row
from ..models.cards import convention_of
from ..models.interface import Card
from ..recipe import Device, Swept
from .current_fit import fit_current
from .curves import curve_from_rows, dirac_point
from .noise_fit import fit_noise

# A refit sees only so much, and in a long run comes less often, so that its cost stays bounded.
_MOST_CURVES, _MOST_POINTS = 12, 400
_GROWTH_BEFORE_REFIT = 1.005
_POINTS_TO_REPLACE_A_CARD = 12


@dataclass(frozen=True)
class Prediction:
    current: float = math.nan
    noise: float = math.nan
    source: str = ""
    """Whether the current is from the "card" or from the "fit"."""


class LiveModel:
    """A point is predicted before it is added, so the comparison is a real test."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._expected = device.expected_card()
        self._rows: dict[tuple[object, Swept], list[Row]] = {}
        self._count = self._count_at_fit = 0
        self.current_card: Card | None = None
        self.noise_card: Card | None = None

    def predict(self, vgs: float, vds: float, vbs: float) -> Prediction:
        card = self.current_card or self._expected
        if card is None:
            return Prediction()
        current = float(card.operating_point(vgs, vds, vbs).current)
        level = math.nan
        if noisy := self.noise_card or self._expected:
            level = float(noisy.noise(vgs, vds, vbs).total) or math.nan
        return Prediction(current, level, "fit" if self.current_card else "card")

    def add(self, sweep: object, swept: Swept, row: Row) -> None:
        """`sweep` is any key that the rows of one sweep share."""
        self._rows.setdefault((sweep, swept), []).append(row)
        if len(self._rows) > _MOST_CURVES:
            del self._rows[next(iter(self._rows))]
        self._count += 1
        if self._count >= self._count_at_fit * _GROWTH_BEFORE_REFIT:
            self._count_at_fit = self._count
            self._refit()

    def _refit(self) -> None:
        count = sum(map(len, self._rows.values()))
        stride = 1 + count // _MOST_POINTS
        curves = [curve_from_rows(rows[::stride], swept) for (_, swept), rows in self._rows.items()]
        # Until the sweep has passed the Dirac point, a fit knows less than any card.
        if self._expected is not None and (
            count < _POINTS_TO_REPLACE_A_CARD or all(dirac_point(c) is None for c in curves)
        ):
            return
        fit = fit_current(curves, self._device)
        if fit is None:
            return
        latest = fit.card.flat_band + float(fit.shifts[-1])
        self.current_card = fit.card.replace(flat_band=latest)
        convention = convention_of(self._expected)
        if noisy := fit_noise(curves, fit, convention):
            self.noise_card = noisy.card.replace(flat_band=latest)
